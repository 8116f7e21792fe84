"""Make the forms of a function, or take them from the disk."""

import contextlib
import functools
import hashlib
import os
import pickle
import re
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite

from ..._runtime.disk_cache import without_collections
from ..analysis.effects import llvm_code
from ..analysis.inspection import compiled_signature
from ..refusal import Refusal, reason_for
from ..ssa.kinds import is_vector
from ..ssa.machine import Loaded, has_opaque_pointers, object_code, processor
from .callees import HIDDEN, MATH
from .entry import Call, ModelCall, entry_code
from .form import IN_LANES, ONE_TRIAL, for_one_trial, in_lanes
from .preparation import prepared


class Traits(NamedTuple):
    allocates: bool  # as Numba compiled it
    has_functions: bool  # that have vector forms
    has_vector_loops: bool  # that call them
    is_fast_math: bool
    no_lanes: str  # why not, or empty


class Built(NamedTuple):
    one_trial: int  # addresses
    in_lanes: int
    traits: Traits
    code: Loaded


@without_collections()
def build(function: Any, call: Call | ModelCall, simd: bool) -> Built:
    """Raises a `Refusal` if the function has to run as written."""
    if not has_opaque_pointers():
        raise Refusal("the faster forms need Numba 0.62 or later")
    compiled = function.overloads[tuple(compiled_signature(function, call.argument_types).args)]
    code, name, _ = llvm_code(function, call.argument_types)
    entry, path = entry_code(function, compiled, call), _cache_file(function, call, simd)
    key = _key(code, entry) if path else b""
    if not (path and (found := _read(path, key))):
        found = _compile(code, name, entry, simd)
        if path:
            _write(path, key, found)
    objects, traits = found
    loaded = Loaded(objects)
    return Built(loaded.address(ONE_TRIAL), 0 if traits.no_lanes else loaded.address(IN_LANES), traits, loaded)


def _compile(code: str, name: str, entry: str, simd: bool) -> tuple[list[bytes], Traits]:
    function, allocates = prepared(code, name, entry)
    calls = [each for each in function if each.calls(MATH)]
    traits = Traits(allocates, bool(calls), any(is_vector(each.type) for each in calls), function.is_fast_math, "")
    if not simd:
        # LLVM takes a sine and a cosine from one call of libm's if they lie close together, and that rounds otherwise.
        named = {re.sub(r"\.\w+$", "", each.detail).rpartition(".")[2] for each in function if each.calls(MATH, HIDDEN)}
        if function.is_fast_math or {"sin", "cos"} <= named:
            raise Refusal("simd=False asks for that")
        return [object_code(for_one_trial(function))], traits._replace(no_lanes="simd=False asks for that")
    objects = [object_code(for_one_trial(function))]
    try:
        return [*objects, object_code(in_lanes(function))], traits
    except Exception as error:  # whatever the reason, the form for one trial serves
        return objects, traits._replace(no_lanes=reason_for(error))


def _cache_file(function: Any, call: Call | ModelCall, simd: bool) -> Path | None:
    """Beside the function's own, if it has `cache=True`."""
    if not (folder := function.stats.cache_path):
        return None
    source = function.py_func.__code__
    which = hashlib.sha256(f"{function.__qualname__} {source.co_firstlineno} {call} {simd}".encode()).hexdigest()[:16]
    return Path(folder, f"{Path(source.co_filename).stem}.jitde-{which}.forms")


@functools.cache
def _compiler_digest() -> bytes:
    digest = hashlib.sha256(f"{llvmlite.__version__} {processor()}".encode())
    for folder in ("_compiler/ssa", "_compiler/trials", "_runtime", "_vectors"):
        for source in sorted((Path(__file__).parents[2] / folder).glob("*.py")):
            digest.update(source.read_bytes())
    return digest.digest()


def _key(code: str, entry: str) -> bytes:
    """Of the code itself, so that no edit is overlooked. Numba's cache changes its comments and attributes."""
    bare = re.sub(r"^(?:;|source_filename|attributes).*\n| +; preds = .*| #\d+", "", code, flags=re.MULTILINE)
    return hashlib.sha256(_compiler_digest() + (bare + entry).encode()).digest()


def _read(path: Path, key: bytes) -> tuple[list[bytes], Traits] | None:
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        if stored[:32] == hashlib.sha256(key + stored[32:]).digest():  # damaged machine code must never run
            return pickle.loads(stored[32:])
    return None


def _write(path: Path, key: bytes, found: tuple[list[bytes], Traits]) -> None:
    content = pickle.dumps(found)
    with contextlib.suppress(OSError), tempfile.TemporaryDirectory(dir=path.parent) as folder:
        Path(folder, path.name).write_bytes(hashlib.sha256(key + content).digest() + content)
        os.replace(Path(folder, path.name), path)
