"""Evaluate four trials in one call, in SIMD lanes, where that cannot be told from four calls.

That holds for an objective that only does arithmetic: it writes nothing, calls nothing, and does not branch on x. Such
an objective is compiled a second time, for lanes. Any other is left alone.
"""

import builtins
import dis
import inspect
import math
import re
from typing import Any

import numpy as np
from numba import config, njit
from numba.extending import is_jitted

from ..kernels.lowlevel.lane_numbers import FOUR_POINTS, LANE_NUMBER, UNARY, as_points, lane_of
from ..kernels.lowlevel.lanes import LANES, lesser, load, store, transpose
from ..kernels.lowlevel.packing import unpacker
from ..kernels.lowlevel.spans import start_address
from ..kernels.lowlevel.stages import NO_WRAPPERS
from ..kernels.run import Run
from .arguments import is_inert

_HARMLESS_OPTIONS = {"nopython", "nogil", "error_model", "inline", "forceinline"}
_HARMLESS_GLOBALS = (range, len, enumerate, zip, math, np, *UNARY)
_HARMLESS_ATTRIBUTES = {"size", "shape", "pi", "e", "sqrt", "abs", "fabs"}
_DATA = (int, float, np.number, np.ndarray)
_WRITE = r"store (?!.*(%retptr|%excinfo),)|atomicrmw"
_CALL = r"(tail )?call (?!.*@llvm\.(fabs|sqrt|[su]min|[su]max|assume))"
_SIDE_EFFECT = re.compile(rf"^\s*(%\S+ = )?({_WRITE}|{_CALL})", re.MULTILINE)  # in LLVM's text


def looks_like_arithmetic(function: Any) -> bool:
    """A quick look, which saves compiling most of the objectives that will not do. Take it before compiling any."""
    if not is_jitted(function) or config.BOUNDSCHECK or function.locals or not function._can_compile:
        return False
    if any(value and name not in _HARMLESS_OPTIONS for name, value in function.targetoptions.items()):
        return False
    # Numba froze the globals when it compiled the function. If that was earlier, they may have changed since.
    takes_data = not function.signatures and function.stats.cache_path is None
    source = function.py_func
    named = list(inspect.getclosurevars(source).nonlocals.values())
    for step in dis.get_instructions(source):
        if step.opname in ("LOAD_ATTR", "LOAD_METHOD") and step.argval not in _HARMLESS_ATTRIBUTES:
            return False
        if step.opname in ("STORE_SUBSCR", "MAKE_FUNCTION"):
            return False
        if step.opname == "LOAD_GLOBAL":
            named.append(source.__globals__.get(step.argval, getattr(builtins, step.argval, None)))
    return all(
        any(value is known for known in _HARMLESS_GLOBALS) or (takes_data and isinstance(value, _DATA))
        for value in named
    )


def _compile_for_lanes(function: Any, kinds: tuple[Any, ...]) -> Any:
    error_model = function.targetoptions.get("error_model", "python")
    twin = njit(error_model=error_model, _nrt=False, **NO_WRAPPERS)(function.py_func)
    try:
        twin.get_call_template((FOUR_POINTS, *kinds), {})
    except Exception:  # whatever the reason, the plain objective serves
        return None
    ((arguments, compiled),) = twin.overloads.items()
    is_pure = not _SIDE_EFFECT.search(twin.inspect_llvm(arguments))
    return twin if is_pure and compiled.signature.return_type == LANE_NUMBER else None


def four_trials_stage(function: Any, kinds: tuple[Any, ...]) -> Any:
    """The function for a stage that evaluates a block of trials, or None."""
    twin = _compile_for_lanes(function, kinds) if all(map(is_inert, kinds)) else None
    if twin is None:
        return None
    unpack = unpacker(kinds)

    def evaluate_four(run: Run, first: int, last: int, thread: int) -> None:
        work, values, dim = run.work, run.pool.values, len(run.problem.bounds)
        args, points, turned = unpack(start_address(work.arguments)), work.points, work.four_points[thread]
        shift, end = thread * work.block - first, last - 1
        for row in range(first, last, LANES):
            # A short last group repeats its last trial.
            second, third, fourth = lesser(row + 1, end), lesser(row + 2, end), lesser(row + 3, end)
            a, b, c, d = points[shift + row], points[shift + second], points[shift + third], points[shift + fourth]
            j = 0
            while j < dim:
                columns = transpose(load(a, j), load(b, j), load(c, j), load(d, j))
                for k in range(LANES):
                    store(turned, LANES * (j + k), columns[k])
                j += run.space.step
            found = twin(as_points(turned, dim), *args)
            values[row], values[second] = lane_of(found, 0), lane_of(found, 1)
            values[third], values[fourth] = lane_of(found, 2), lane_of(found, 3)

    return evaluate_four
