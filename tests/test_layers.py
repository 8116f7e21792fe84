"""Each part of the package imports only from those below it."""

import ast
import doctest
import inspect
import re
from collections import Counter
from graphlib import TopologicalSorter
from importlib.util import resolve_name

import numpy as np
import pytest

import jitde
from jitde._runtime.disk_cache import KERNEL_SOURCES

from .support import ROOT

# From the bottom up. Parts on one line may not import each other.
LAYERS = [
    "_version",
    "_runtime",
    "_vectors",
    "kernels.core",
    "kernels.evolution kernels.refit",
    "kernels.auto",
    "kernels.least_squares kernels.noise kernels.pareto",
    "kernels",
    "_compiler.refusal _compiler.derivatives",
    "_compiler.analysis",
    "_compiler.lanes",
    "_compiler",
    "operators special _tables",
    "_request _result",
    "_objective problems",
    "_engine",
    "_store",
    "_solver _sweep _scipy baseline",
    "_fit _pareto",
    "plot _cli",
    "__init__ __main__",
]
HEIGHT = {part: height for height, layer in enumerate(LAYERS) for part in layer.split()}
SOURCES = {
    path.relative_to(ROOT / "jitde").with_suffix(""): path.read_text() for path in (ROOT / "jitde").rglob("*.py")
}


def part_of(names):
    return ".".join(names[:2]) if ".".join(names[:2]) in HEIGHT else names[0]


def imports(path, source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), ".".join(("jitde", *path.parts[:-1])))
            yield from (f"{module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_imports_point_down():
    upward = [
        f"{path} imports {name}"
        for path, source in SOURCES.items()
        for name in imports(path, source)
        if name.startswith("jitde.") and (used := part_of(name.split(".")[1:])) != part_of(path.parts)
        if HEIGHT[used] >= HEIGHT[part_of(path.parts)]
    ]
    assert not upward


def test_no_files_import_each_other_in_a_ring():
    modules = {".".join(("jitde", *path.parts)): path for path in SOURCES}
    graph = {
        module: {used for name in imports(path, SOURCES[path]) for used in (name, name.rpartition(".")[0])} & {*modules}
        for module, path in modules.items()
    }
    assert "jitde._runtime.records" in graph["jitde._runtime.stages"]
    TopologicalSorter(graph).prepare()  # raises, and names the ring


def test_no_folder_is_a_heap():
    counts = Counter(path.parent for path in SOURCES if path.name != "__init__")
    assert not {folder: count for folder, count in counts.items() if count > 20}


def importers(pattern):
    return {path for path, source in SOURCES.items() if any(re.match(pattern, name) for name in imports(path, source))}


def test_numbas_private_names_come_in_through_one_module():
    assert not importers(r"numba\.(?!extending\.)\w+\.|numba\.(core|np|cpython)$")
    low_level = {path.parts[0] for path in importers(r"llvmlite|jitde\._runtime\.numba_api")}
    assert low_level == {"_runtime", "_vectors", "_compiler"}


def test_the_disk_cache_is_named_after_all_that_kernels_are_made_of():
    used = {
        name.split(".")[1]
        for path, source in SOURCES.items()
        for name in imports(path, source)
        if path.parts[0] in KERNEL_SOURCES and name.startswith("jitde.")
    }
    assert used == {*KERNEL_SOURCES, "_version"}


def public_objects():
    for module in (jitde, jitde.operators, jitde.plot, jitde.baseline, jitde.problems):
        for name in module.__all__:
            if callable(value := getattr(module, name)):
                yield pytest.param(value, id=f"{module.__name__}.{name}")


@pytest.mark.parametrize("public", list(public_objects()))
def test_a_public_name_has_an_example_that_runs(public, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scope = {"np": np, "jitde": jitde, "operators": jitde.operators, "problems": jitde.problems}
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(public), scope, "example", None, 0)
    assert example.examples
    assert not doctest.DocTestRunner().run(example).failed
