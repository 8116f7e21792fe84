"""Evaluate four trials in one call, in SIMD lanes, where that cannot be told from four calls.

That holds for an objective that only computes with numbers: it writes nothing, allocates nothing, and does not branch
on x. Such an objective is compiled a second time, for lanes. Any other is left alone.
"""

import weakref
from typing import Any

from numba import config
from numba.extending import is_jitted

from .._runtime.packing import unpacker
from .._runtime.spans import start_address
from .._vectors.lanes import LANES, lesser, load, store, transpose
from ..kernels.run import Run
from .arguments import is_inert

_HARMLESS_OPTIONS = {"nopython", "nogil", "error_model", "inline", "forceinline"}
_fresh: weakref.WeakSet[Any] = weakref.WeakSet()  # objectives that had never been compiled at the last quick look


def looks_like_arithmetic(function: Any) -> bool:
    """A quick look at the objective's options. Take it just before compiling the objective."""
    if not is_jitted(function) or config.BOUNDSCHECK or not getattr(function, "_can_compile", False):
        return False
    # Numba copies global arrays when it compiles a function. If that was earlier, they may have changed since.
    (_fresh.discard if function.signatures else _fresh.add)(function)
    return not any(value and name not in _HARMLESS_OPTIONS for name, value in function.targetoptions.items())


def four_trials_stage(function: Any, kinds: tuple[Any, ...]) -> Any:
    """The function for a stage that evaluates a block of trials, or None."""
    if not all(map(is_inert, kinds)):
        return None
    try:
        from .._compiler.lanes.exact_twins import ExactTwin

        twin = ExactTwin(function, kinds, function in _fresh)
    except Exception:  # whatever the reason, the plain objective serves
        return None
    unpack, evaluate = unpacker(kinds), twin.evaluate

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
            values[row], values[second], values[third], values[fourth] = evaluate(turned, dim, args)

    evaluate_four.__dict__["twin"] = twin  # alive until the stage is compiled
    return evaluate_four
