"""Each part of the package imports only from those below it."""

import ast
import doctest
import inspect
import re
from importlib.util import resolve_name

import numpy as np
import pytest

import jitde

from .support import ROOT

# From the bottom up. Parts on one line may not import each other.
LAYERS = [
    "_version",
    "kernels.lowlevel",
    "kernels.core",
    "kernels.evolution",
    "kernels.auto",
    "kernels",
    "operators _tables",
    "_request _result",
    "_objective problems",
    "_engine",
    "_store",
    "_solver _sweep _scipy baseline",
    "_fit",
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


def test_only_the_lowest_layer_touches_numbas_private_parts():
    private = [
        f"{path} imports {name}"
        for path, source in SOURCES.items()
        for name in imports(path, source)
        if re.match(r"llvmlite|numba\.(core|np|cpython)", name) and "lowlevel" not in path.parts
    ]
    assert not private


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
