"""Thin compiled stages round the user's functions: all that has to be compiled for a new problem."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from numba import literal_unroll, njit, types
from numba.extending import overload

from .._compiler.analysis.effects import can_raise_with, launches_through_pointers
from .._compiler.analysis.inspection import (
    COMPILE_ERRORS,
    COMPILER_LOCK,
    as_compiled,
    cfunc_arguments,
    compiled_signature,
    edition,
)
from .._compiler.releasing import releasing_call
from .._request.values import NotOneNumber
from .._runtime.packing import slot_offsets, unpacker
from .._runtime.primitives import REALS
from .._runtime.spans import as_array, start_address
from .._runtime.stages import JIT_DISABLED, NO_WRAPPERS, calling_stage, inlined, uncached_address
from .._vectors.special import FORMS
from ..kernels.core.state import Workspace
from ..kernels.evolution import own_operators
from ..kernels.run import Run
from .arguments import is_inert
from .indices import parameters_needed
from .several import wrong_count

POINT = types.float64[::1]
Kept = TypeVar("Kept")


class Adapter(NamedTuple):
    address: int  # 0 if the function has to be called from Python after all
    is_parallel: bool  # whether the function launches threads of its own
    code: Any  # Numba's library. Its dispatcher would keep the user's function alive for good, through a finalizer
    parameters: int = 0  # how many its literal indices need


def _code_of(kernel: Any) -> Any:
    return kernel if JIT_DISABLED else kernel.overloads[kernel.signatures[0]].library


def numbas_reason(error: Exception) -> str:
    """Numba's explanation, without its colours, its pipeline's steps and our own frames."""
    lines = re.sub(r"\x1b\[[0-9;]*m", "", str(error)).splitlines()
    kept = [line for line in lines if line.strip() and not re.match(r"Failed in |During: ", line)]
    end = next(
        (k for k, line in enumerate(kept) if re.search(r'File ".*jitde[/\\](kernels|_\w+)[/\\]', line)), len(kept)
    )
    hint = "\nHint: Numba cannot call scipy.special. The same functions are in jitde.special, which it can."
    return "\n".join(kept[: min(end, 14)]) + hint * _is_about_scipy_special("\n".join(kept))


def _is_about_scipy_special(report: str) -> bool:
    untyped = re.search(r"Untyped global name '(\w+)'.*?(numpy\.ufunc|$)", report, re.MULTILINE)
    return bool(re.search(r"module 'scipy(\.special)?'", report) and "special" in report) or bool(
        untyped and (untyped[2] or untyped[1] in FORMS)
    )


def _name(function: Any) -> str:
    return getattr(function, "__name__", type(function).__name__)


def _return_type(function: Any, role: str, kinds: tuple[Any, ...]) -> Any:
    """Compile the user's function alone first, so that a failure is reported in its terms."""
    try:
        return compiled_signature(function, kinds).return_type
    except COMPILE_ERRORS as error:
        raise TypeError(
            f"Numba cannot compile {role} {_name(function)}({', '.join(map(str, kinds))}):\n{numbas_reason(error)}\n"
            "Hint: x is a 1-D float64 array, and args follow it. Call the function yourself with such values to see "
            "Numba's whole report, or remove its decorator to run it as Python."
        ) from None


def _is_real(kind: Any) -> bool:
    return isinstance(kind, REALS)


def _as_value(returned: Any) -> Any:
    raise NotImplementedError("compiled code only")


@overload(_as_value)
def _compile_as_value(returned: Any) -> Callable[[Any], float]:
    def from_array(returned: Any) -> float:
        if returned.size != 1:
            raise NotOneNumber(
                "the objective must return one number, not an array; sum the squares of residuals yourself"
            )
        return float(returned.item())

    def from_optional(returned: Any) -> float:
        if returned is None:
            raise NotOneNumber("the objective must return a number, but it returned None")
        return returned + 0.0

    return from_optional if isinstance(returned, types.Optional) else from_array


def _write_values(returned: Any, out: Any, start: int, count: int) -> None:
    raise NotImplementedError("compiled code only")


@overload(_write_values)
def _compile_write_values(returned: Any, out: Any, start: Any, count: Any) -> Callable[..., None]:
    def from_number(returned: Any, out: Any, start: Any, count: Any) -> None:
        out[start] = returned

    def from_tuple(returned: Any, out: Any, start: Any, count: Any) -> None:
        for value in literal_unroll(returned):
            out[start] = value
            start += 1

    def from_list(returned: Any, out: Any, start: Any, count: Any) -> None:
        if len(returned) != count:
            raise ValueError("a constraint must return the same number of values at every point")
        for value in returned:
            out[start] = value
            start += 1

    def from_array(returned: Any, out: Any, start: Any, count: Any) -> None:
        _write_values(returned.ravel(), out, start, count)

    if isinstance(returned, types.Array) and returned.ndim != 1:
        return from_array
    return from_number if _is_real(returned) else from_tuple if isinstance(returned, types.Tuple) else from_list


@inlined
def _arguments_of(work: Workspace, slot: int, words: int) -> int:
    """The address of a thread's arguments. There is one set for all, unless some of them are written to."""
    start = start_address(work.arguments)
    return start + 8 * words * (slot // work.block) if words and len(work.arguments) > words else start


def _may_keep_point(function: Any, kinds: tuple[Any, ...]) -> bool:
    """Whether a container or an exception could keep x, which then cannot be a view of the run's memory."""
    return not all(map(is_inert, kinds)) or can_raise_with(function, (POINT, *kinds), 0)


def _objective_stage(function: Any, kinds: tuple[Any, ...]) -> Any:
    returned = _return_type(function, "the objective", (POINT, *kinds))
    is_number = _is_real(returned)
    if not (
        is_number
        or _is_real(getattr(returned, "type", None))
        or (isinstance(returned, types.Array) and _is_real(returned.dtype))
    ):
        shown = "None" if returned == types.none else returned
        raise NotOneNumber(f"the objective {_name(function)} must return one real number, but it returns {shown}")
    unpack, words = unpacker(kinds), slot_offsets(kinds)[-1]
    as_value: Any = float if is_number else _as_value
    may_keep, releasing = _may_keep_point(function, kinds), releasing_call(function, (POINT, *kinds))
    function = as_compiled(function)

    def evaluate(run: Run, first: int, last: int, slot: int) -> None:
        args, values, points = unpack(_arguments_of(run.work, slot, words)), run.pool.values, run.work.points
        evaluating, dim = run.work.evaluating, len(run.problem.bounds)
        for row in range(first, last):
            evaluating[slot] = row
            values[row] = as_value(function(as_array(points[slot + row - first], dim), *args))

    def evaluate_copies(run: Run, first: int, last: int, slot: int) -> None:
        work = run.work
        args, dim = unpack(_arguments_of(work, slot, words)), len(run.problem.bounds)
        for row in range(first, last):
            work.evaluating[slot] = row
            run.pool.values[row] = as_value(releasing(_copied(work.points[slot + row - first], dim), args))

    return evaluate_copies if may_keep else evaluate


def _write_objectives(returned: Any, out: Any) -> int:
    raise NotImplementedError("compiled code only")


@overload(_write_objectives)
def _compile_write_objectives(returned: Any, out: Any) -> Callable[[Any, Any], int]:
    """Write the values if there is room for them, and return how many there are."""

    def from_sequence(returned: Any, out: Any) -> int:
        if len(returned) <= len(out):
            _write_values(returned, out, 0, len(returned))
        return len(returned)

    def from_array(returned: Any, out: Any) -> int:
        return _write_objectives(returned.ravel(), out)

    return from_array if isinstance(returned, types.Array) and returned.ndim != 1 else from_sequence


def _objectives_stage(function: Any, kinds: tuple[Any, ...]) -> Any:
    """For `pareto`. In place of a trial's value comes the count of its values."""
    returned = _return_type(function, "the objective", (POINT, *kinds))
    if _is_real(returned):
        raise wrong_count(1)
    parts = returned if isinstance(returned, types.BaseTuple) else [getattr(returned, "dtype", None)]
    if not (len(parts) and all(map(_is_real, parts))):
        raise TypeError(
            f"the objective {_name(function)} must return a tuple or an array of real numbers, not {returned}"
        )
    unpack, words = unpacker(kinds), slot_offsets(kinds)[-1]
    may_keep, releasing = _may_keep_point(function, kinds), releasing_call(function, (POINT, *kinds))
    function = as_compiled(function)

    def evaluate(run: Run, first: int, last: int, slot: int) -> None:
        work = run.work
        args, dim = unpack(_arguments_of(work, slot, words)), len(run.problem.bounds)
        for row in range(first, last):
            work.evaluating[slot] = row
            values = function(as_array(work.points[slot + row - first], dim), *args)
            run.pool.values[row] = _write_objectives(values, run.objectives.values[row])

    def evaluate_copies(run: Run, first: int, last: int, slot: int) -> None:
        work = run.work
        args, dim = unpack(_arguments_of(work, slot, words)), len(run.problem.bounds)
        for row in range(first, last):
            work.evaluating[slot] = row
            values = releasing(_copied(work.points[slot + row - first], dim), args)
            run.pool.values[row] = _write_objectives(values, run.objectives.values[row])

    return evaluate_copies if may_keep else evaluate


@njit(**NO_WRAPPERS)
def _copied(point: Any, dim: int) -> Any:
    return as_array(point, dim).copy()


def _constraint_stage(function: Any, kinds: tuple[Any, ...]) -> Any:
    _return_type(function, "the constraint", (POINT, *kinds))
    unpack, words = unpacker(kinds), slot_offsets(kinds)[-1]
    may_keep, releasing = _may_keep_point(function, kinds), releasing_call(function, (POINT, *kinds))
    function = as_compiled(function)

    def constrain(run: Run, row: int, slot: int, index: int) -> None:
        work = run.work
        x, args = as_array(work.points[slot], len(run.problem.bounds)), unpack(_arguments_of(work, slot, words))
        _write_values(function(x, *args), run.pool.excess[row], work.constraints[index, 1], work.constraints[index, 2])

    def constrain_copy(run: Run, row: int, slot: int, index: int) -> None:
        work = run.work
        x, args = _copied(work.points[slot], len(run.problem.bounds)), unpack(_arguments_of(work, slot, words))
        _write_values(releasing(x, args), run.pool.excess[row], work.constraints[index, 1], work.constraints[index, 2])

    return constrain_copy if may_keep else constrain


def _calling(function: Any) -> Any:
    """An `@njit` function that calls a cfunc, and hands it x as a pointer if it takes one."""
    takes_pointer = isinstance(cfunc_arguments(function)[0], types.CPointer)
    native: Any = function.ctypes if takes_pointer else None

    def by_pointer(x: Any, *args: Any) -> Any:
        return native(x.ctypes, *args)

    def by_array(x: Any, *args: Any) -> Any:
        return function(x, *args)

    caller = by_pointer if takes_pointer else by_array
    caller.__name__ = _name(function)
    return njit(caller)


def remembered(function: Any, key: Any, build: Callable[[], Kept]) -> Kept:
    """What `build` made of the function's present code. It is kept on the function, so the two are freed together."""
    known = function.__dict__.setdefault("_jitde_adapters", {})
    kept = known.get(key)
    if kept is None or kept[0] is not edition(function):
        with COMPILER_LOCK:
            kept = known.get(key)
            if kept is None or kept[0] is not edition(function):
                built = build()
                kept = known[key] = edition(function), built, kept  # an open run may still call the earlier one
    return kept[1]


def from_python(function: Any) -> Any:
    """A function that takes x as an array, even if this one is a cfunc that takes a pointer."""
    is_cfunc = cfunc_arguments(function) and not JIT_DISABLED
    return remembered(function, "caller", lambda: _calling(function)) if is_cfunc else function


def make_adapter(make: Callable[..., Any], function: Any, kinds: tuple[Any, ...]) -> Adapter:
    kernel = calling_stage(make(from_python(function), kinds))
    address = uncached_address(kernel)
    code = kernel.inspect_llvm(kernel.signatures[0])
    # An `objmode` block needs the GIL and raises Python's own errors, so it may as well be called from Python.
    address = 0 if "ObjModeLiftedWith" in code else address
    is_parallel = "numba_parallel_for" in code or launches_through_pointers(function)
    return Adapter(address, is_parallel, _code_of(kernel), parameters_needed(function))


def objective_adapter(function: Any, kinds: tuple[Any, ...]) -> Adapter:
    return remembered(function, ("objective", kinds), lambda: make_adapter(_objective_stage, function, kinds))


def objectives_adapter(function: Any, kinds: tuple[Any, ...]) -> Adapter:
    return remembered(function, ("objectives", kinds), lambda: make_adapter(_objectives_stage, function, kinds))


def constraint_adapter(function: Any, kinds: tuple[Any, ...]) -> Adapter:
    return remembered(function, ("constraint", kinds), lambda: make_adapter(_constraint_stage, function, kinds))


_MATRIX, _STREAM = types.float64[:, ::1], types.int64[::1]
_OPERATORS = {
    "mutation": (
        own_operators.mutating_with,
        (_MATRIX, types.int64, types.float64, POINT, _STREAM, _MATRIX, POINT),
        "population, target, F, best, rng, bounds, out",
    ),
    "crossover": (
        own_operators.crossing_with,
        (POINT, POINT, types.float64, _STREAM, POINT),
        "target, mutant, CR, rng, out",
    ),
}


def operator_address(role: str, kernel: Any) -> int:
    """The stage that applies a user's own mutation or crossover."""
    make, kinds, parameters = _OPERATORS[role]

    def build() -> Adapter:
        if not JIT_DISABLED:
            try:
                _return_type(kernel, f"the {role}", kinds)
            except TypeError as error:
                reason = str(error).rpartition("\nHint:")[0]
                raise TypeError(
                    f"{reason}\nHint: a {role} is called as kernel({parameters}), and writes to out."
                ) from None
        stage = make(as_compiled(kernel))
        return Adapter(uncached_address(stage), False, _code_of(stage))

    return remembered(kernel, role, build).address
