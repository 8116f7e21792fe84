"""`sweep`."""

from collections.abc import Callable, Mapping
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from .._engine.engine import check_objective
from .._engine.outcome import warn_of_noise
from .._request.limits import MAX_RUNS
from .._request.options import CommonOptions, linear
from .._request.values import whole_number
from .._request.variants import Variant
from .axes import each
from .driver import carry_out, require_room_for_results
from .job import make_job
from .result import Sweep
from .runners import make_runner


class SweepOptions(CommonOptions, total=False):
    variant: str | Variant | each
    pop_size: int | each | None
    F: float | tuple[float, float] | linear | each | None
    CR: float | tuple[float, float] | linear | each | None
    K: float | each | None
    x0: ArrayLike | Mapping[str, float] | each | None
    max_evals: int | each | None
    max_generations: int | each | None
    max_time: float | each | None
    target: float | each | None
    stall_generations: int | each | None
    seed: int | np.random.Generator | each | None


def sweep(
    fun: Callable[..., Any], bounds: Any, *, repeats: int | None = None, **options: Unpack[SweepOptions]
) -> Sweep:
    """Do many independent runs, on all cores or on an executor.

    It takes the arguments of `minimize`, but for `callback` and `history`. Put `each` round `bounds`, an element of
    `args`, or one of `variant`, `F`, `CR`, `K`, `pop_size`, `x0`, `seed`, a budget or `target` to make it an axis.

    Args:
        repeats: Do each setting this many times with different seeds, as a last axis named "repeat".
        executor: A Dask `Client` or a `concurrent.futures.Executor`, to send blocks of runs to.
        checkpoint: A folder for finished runs. The same call again does only what is missing.

    A run that fails gets `stop == "error"`, and one warning tells of them all; if all fail, the first error is raised.
    After Ctrl-C, the exception's `result` attribute holds the runs that had finished.

    Example:
        >>> runs = jitde.sweep(lambda x, c: (x[0] - c) ** 2, [(-5, 5)], args=(jitde.each([1, 2]),), max_evals=900)
        >>> runs.x.round(2).tolist()
        [[1.0], [2.0]]
    """
    check_objective(fun)
    repeats = None if repeats is None else whole_number("repeats", repeats, 1, MAX_RUNS)
    job, lengths, labels = make_job(fun, bounds, repeats, options)
    require_room_for_results(job)
    axes = {name: labels[name] if name in labels else np.arange(length) for name, length in lengths.items()}
    repeated, has_target = [name for name in axes if name in ("repeat", "seed")], job.config.target is not None
    config, changes = job.config, []

    def present(arrays: dict[str, np.ndarray]) -> Sweep:
        if not config.noisy:
            changes.append(arrays.pop("fun_stderr"))
        if config.maximize:
            arrays["fun"] = -arrays["fun"]
        return Sweep(axes, arrays, repeated, has_target, config.names, config.maximize)

    result = carry_out(job, lengths, options.get("seed") is None, make_runner, present)
    if changes and (count := np.count_nonzero(changes[0])):
        warn_of_noise(changes[0].max(), f"in {count:,} of {job.count:,} runs ", 2)
    return result
