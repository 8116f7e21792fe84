"""What a user's compiled function may do beside returning a value, read from the code that Numba made of it."""

import contextlib
import inspect
from collections.abc import Iterator
from typing import Any, NamedTuple

from numba import njit

from ..._runtime.checks import FastPath, require
from ..._runtime.layouts import array_fields
from ..._runtime.numba_api import CFunc, Dispatcher, cpu_target, types
from .inspection import COMPILER_LOCK, compiled_signature

Path = tuple[int, ...]  # an argument's position, then positions within tuples

_VALUES = (
    *(types.Number, types.Boolean, types.NoneType, types.Omitted, types.UnicodeType, types.NPDatetime),
    *(types.NPTimedelta, types.Dispatcher, types.FunctionType, types.EnumMember, types.DType, types.NumberClass),
)

ANALYSIS = FastPath("takes every function to write to its arguments")


class Effects(NamedTuple):
    written: frozenset[Path]
    raised: frozenset[Path]  # what an exception may hold


def _parts(kinds: Any, path: Path = ()) -> Iterator[tuple[Path, Any]]:
    for position, kind in enumerate(kinds):
        if isinstance(kind, types.BaseTuple):
            yield from _parts(kind, (*path, position))
        else:
            yield (*path, position), kind


def llvm_code(function: Any, kinds: tuple[Any, ...]) -> tuple[str, str, tuple[Any, ...]]:
    """LLVM's text with all that the function calls, the function's name in it, and the types that it takes."""
    with COMPILER_LOCK:
        if isinstance(function, CFunc):
            library, name, taken = function._library, function.native_name.removeprefix("cfunc."), function._sig.args
        else:
            compiled = function.overloads[tuple(compiled_signature(function, kinds).args)]
            library, name, taken = compiled.library, compiled.fndesc.llvm_func_name, compiled.fndesc.argtypes
        # Unlike `inspect_llvm`, this also has the code of a function that came from the disk cache.
        return str(library._get_module_for_linking()), name, taken


def _may_name(function: Any, kinds: tuple[Any, ...], symbol: str) -> bool:
    try:
        return symbol in llvm_code(function, kinds)[0]
    except Exception:  # code that cannot be read may do anything
        return True


def _follow(module: str, name: str, taken: tuple[Any, ...]) -> Effects:
    from .pointer_flow import PointerFlow

    flow, places = PointerFlow(module, name), {}
    returned, exception, *fields = flow.parameters
    flow.point(returned)
    raised = flow.point(exception)
    for path, kind in _parts(taken):
        count = len(cpu_target.target_context.get_arg_packer([kind]).argument_types)
        own, fields = fields[:count], fields[count:]
        if isinstance(kind, types.Array):
            places[path] = flow.point(own[array_fields(kind)["data"]])  # an array is passed word by word
        elif not isinstance(kind, _VALUES):
            places[path] = sum(flow.point(field, not isinstance(kind, types.Record)) for field in own)
    if fields:
        raise ValueError("the function takes more than its types account for")
    written = flow.solve()
    found = written, flow.reached_from(raised)
    return Effects(*(frozenset(path for path, place in places.items() if place & among) for among in found))


def effects_of(function: Any, kinds: tuple[Any, ...]) -> Effects:
    """For a dispatcher or a cfunc. It is compiled as a call with these types would compile it, and in no other way."""
    given = dict(_parts(kinds))
    # Code that cannot be read may do anything.
    effects = Effects(*[frozenset(path for path, kind in given.items() if not isinstance(kind, _VALUES))] * 2)
    if ANALYSIS.is_on():
        with contextlib.suppress(Exception):
            effects = _follow(*llvm_code(function, kinds))
    # In terms of what is given: the function may have packed it into *args, or taken a tuple as one optional value.
    code = getattr(function, "py_func", None) and function.py_func.__code__
    star = code.co_argcount if code and code.co_flags & inspect.CO_VARARGS else -1

    def as_given(paths: frozenset[Path]) -> frozenset[Path]:
        paths |= {(star + path[1], *path[2:]) for path in paths if path[0] == star and len(path) > 1}
        return frozenset(path for path in given if any(path[: len(part)] == part for part in paths))

    frozen = {path for path, kind in given.items() if isinstance(kind, types.Array) and not kind.mutable}
    return Effects(as_given(effects.written) - frozen, as_given(effects.raised))


def can_write(function: Any, kinds: tuple[Any, ...], position: int) -> bool:
    """Whether a call with these types may write to the argument at `position`, or to any part of it. True if unsure."""
    return any(path[0] == position for path in effects_of(function, kinds).written)


def can_raise_with(function: Any, kinds: tuple[Any, ...], position: int) -> bool:
    """Whether an exception from such a call may hold that argument, or a view of it."""
    # Only an exception with computed arguments holds anything.
    if isinstance(function, CFunc) or (ANALYSIS.is_on() and not _may_name(function, kinds, "excinfo_unwrap_args")):
        return False
    return (position,) in effects_of(function, kinds).raised


@ANALYSIS.check
def _check_analysis() -> None:
    def sample(read: Any, written: Any, raised: Any) -> None:
        written[1:][0] = read[0]
        if read[1] > 0:
            raise ValueError(raised)

    function, kinds = njit(sample), (types.float64[::1],) * 3
    effects = _follow(*llvm_code(function, kinds))
    require((1,) in effects.written and (0,) not in effects.written, "its writes cannot be told from its reads")
    require(can_raise_with(function, kinds, 2), "what an exception holds cannot be seen")


def _named_by(function: Any) -> list[Any]:
    codes, names = [function.__code__], []
    for code in codes:
        codes += [constant for constant in code.co_consts if inspect.iscode(constant)]
        names += code.co_names
    named = [function.__globals__.get(name) for name in names]
    named += [cell.cell_contents for cell in function.__closure__ or () if cell != type(cell)()]
    modules = [vars(value) for value in named if inspect.ismodule(value)]
    return named + [module.get(name) for module in modules for name in names]


def launches_through_pointers(*values: Any) -> bool:
    """Whether parallel code is among these values or the functions that they name.

    A cfunc, or a function in a tuple, is called by its address, so its code is no part of its caller's.
    """
    waiting, seen = list(values), set()
    for value in waiting:
        if isinstance(value, tuple):
            waiting += value
        elif callable(value) and isinstance(value, CFunc | Dispatcher) and id(value) not in seen:
            seen.add(id(value))
            if isinstance(value, CFunc):
                known = vars(value)
                if "_jitde_launches" not in known:
                    known["_jitde_launches"] = _may_name(value, (), "numba_parallel_for")
                if known["_jitde_launches"]:
                    return True
            elif value.targetoptions.get("parallel"):
                return True
            waiting += _named_by(value._pyfunc if isinstance(value, CFunc) else value.py_func)
    return False
