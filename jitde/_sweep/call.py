"""`sweep`."""

import warnings
from collections.abc import Callable
from time import perf_counter_ns
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from .._engine.engine import check_objective
from .._engine.progress import SLICE, Bar, Watcher, hand_over
from .._request.limits import MAX_RUNS
from .._request.options import CommonOptions, linear
from .._request.values import whole_number
from .._request.variants import Variant
from ..kernels.core.state import ERROR
from .axes import each
from .checkpoint import Store
from .cluster import ClusterRunner
from .job import Job, make_job
from .outputs import Outputs, require_room_for_results
from .result import Sweep
from .runners import make_runner


class SweepOptions(CommonOptions, total=False):
    variant: str | Variant | each
    pop_size: int | each | None
    F: float | tuple[float, float] | linear | each | None
    CR: float | tuple[float, float] | linear | each | None
    K: float | each | None
    x0: ArrayLike | each | None
    max_evals: int | each | None
    max_generations: int | each | None
    max_time: float | each | None
    target: float | each | None
    stall_generations: int | each | None
    seed: int | np.random.Generator | each | None


def _work(job: Job, outputs: Outputs, save: Callable[[], None]) -> None:
    if outputs.count_finished() == job.count:
        return
    runner = (
        make_runner(job, outputs, job.config.threads) if job.config.executor is None else ClusterRunner(job, outputs)
    )
    watcher = Watcher(job.config.progress, Bar(job.count, " runs", "sweep"), save, perf_counter_ns())
    try:
        remaining = True
        while remaining:
            remaining = runner.work(perf_counter_ns() + 2 * SLICE)
            watcher.look(outputs.count_finished)
    finally:
        watcher.close()
        if isinstance(runner, ClusterRunner):
            runner.close()
    save()


def _mark_unfinished(outputs: Outputs) -> None:
    unfinished = outputs.arrays["stop"] == 0
    for name in ("x", "fun", "violation"):
        outputs.arrays[name][unfinished] = np.nan


def _report_failures(outputs: Outputs, result: Sweep) -> None:
    failed = outputs.arrays["stop"] == ERROR
    if not (count := int(np.count_nonzero(failed))):
        return
    index, error = outputs.error or (
        int(failed.argmax()),
        ValueError("the objective was NaN or +inf at every point tried"),
    )
    at = tuple(int(place) for place in np.unravel_index(index, result.fun.shape))
    if count == failed.size:
        hand_over(
            error,
            result,
            f"all {count} runs of the sweep failed; this is the error of the one at index {at}",
            lambda: None,
        )
        raise error
    message = (
        f"{count} of {failed.size} runs failed and have stop == 'error'. The first error, at index {at}: "
        f"{type(error).__name__}: {error}"
    )
    warnings.warn(message, RuntimeWarning, stacklevel=3)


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
    require_room_for_results(job.count, len(job.config.bounds))
    outputs, store = Outputs(0, job.count, len(job.config.bounds)), None
    if job.config.checkpoint is not None:
        store = Store(job.config.checkpoint, job, lengths, options.get("seed") is None)
        store.load(outputs)
        job = store.job
    axes = {name: labels[name] if name in labels else np.arange(length) for name, length in lengths.items()}
    result = Sweep(
        axes, outputs.arrays, [name for name in axes if name in ("repeat", "seed")], job.config.target is not None
    )

    def save() -> None:
        if store:
            store.save(outputs)

    try:
        _work(job, outputs, save)
    except BaseException as error:
        _mark_unfinished(outputs)
        if finished := outputs.count_finished():
            note = f"{finished} of {job.count} runs had finished; the exception's `result` attribute holds them"
        hand_over(error, result, note if finished else "", save)
        raise
    _report_failures(outputs, result)
    return result
