"""Numba freezes a function's globals when it compiles it. A twin is compiled later, and must not see other values."""

import inspect
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._runtime.numba_api import numba_ir as ir
from ..._runtime.numba_api import types
from ..refusal import Refusal

_STEADY_PACKAGES = {"builtins", "cmath", "math", "numba", "numpy", "operator", "_operator"}


def _is_steady(value: Any) -> bool:
    """Whether this is a library's module or function, which nobody changes."""
    name = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", None)
    if isinstance(value, np.ufunc) or str(name).startswith("jitde._compiler."):  # what a rewritten function calls
        return True
    return (inspect.ismodule(value) or inspect.isroutine(value) or inspect.isclass(value)) and (
        str(name).partition(".")[0] in _STEADY_PACKAGES
    )


def _has_record(compiled: Any) -> bool:
    return hasattr(compiled.type_annotation, "blocks")  # code from the disk cache has only a text


def versions_called(helper: Any, callers: list[Any]) -> list[Any]:
    """The compiled versions of a helper that went into these compiled functions. Empty if that is not known."""
    if helper.targetoptions.get("inline") == "always":
        return callers
    linked = [library for caller in callers for library in caller.library._linking_libraries]
    return with_records([each for each in helper.overloads.values() if each.library in linked])


def with_records(versions: list[Any]) -> list[Any]:
    return versions if all(map(_has_record, versions)) else []


def _assignments(blocks: dict[int, Any]) -> Iterator[Any]:
    return (statement for block in blocks.values() for statement in block.find_insts(ir.Assign))


def _globals(blocks: dict[int, Any]) -> list[Any]:
    return [each.value for each in _assignments(blocks) if isinstance(each.value, ir.Global | ir.FreeVar)]


def _is_same(old: Any, new: Any) -> bool:
    return old is new or (isinstance(old, int | float | complex | str | np.number) and repr(old) == repr(new))


def require_same_globals(blocks: dict[int, Any], typemap: dict[str, Any], versions: list[Any]) -> None:
    """Refuse a twin that reads a global which has changed since `versions` were compiled."""
    frozen = [each for version in versions for each in _globals(version.type_annotation.blocks)]
    for read in _globals(blocks):
        earlier = [each.value for each in frozen if each.name == read.name]
        if not all(_is_same(value, read.value) for value in earlier):
            raise Refusal(f"the global {read.name} has changed since it was compiled")
    seen = [kind for version in versions for kind in version.type_annotation.typemap.values()]
    for statement in _assignments(blocks):
        read, kind = statement.value, typemap[statement.target.name]
        owner = typemap[read.value.name] if isinstance(read, ir.Expr) and read.op == "getattr" else None
        if not isinstance(owner, types.Module) or _is_steady(owner.pymod):
            continue
        if versions and isinstance(kind, types.Callable | types.Module) and kind not in seen:
            raise Refusal(f"{owner.pymod.__name__}.{read.attr} has changed since it was compiled")
