"""Carry out a job, here or on an executor, with its checkpoint, its progress bar and its failures."""

import inspect
import itertools
import traceback
import warnings
from collections.abc import Callable
from time import perf_counter_ns
from typing import Any, TypeVar

import numpy as np

from .._engine.progress import SLICE, Bar, CompileNotice, Watcher, hand_over
from .._request.limits import require_memory
from ..kernels.core.state import ERROR
from .checkpoint import Store
from .cluster import ClusterRunner
from .job import Job
from .outputs import Outputs, bytes_of

Outcome = TypeVar("Outcome")


def _work(job: Job, outputs: Outputs, make_runner: Callable[..., Any], save: Callable[[], None]) -> None:
    if outputs.count_finished() == job.count:
        return
    config = job.config
    runner = (
        make_runner(job, outputs, config.threads)
        if config.executor is None
        else ClusterRunner(job, outputs, make_runner)
    )
    bar = Bar(job.count, " curves", "fit") if config.curve else Bar(job.count, " runs", "sweep")
    watcher = Watcher(config.progress, bar, save, perf_counter_ns())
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
    for array in outputs.arrays.values():
        if array.dtype.kind == "f":
            array[unfinished] = np.nan


def _report_failures(job: Job, outputs: Outputs, shape: tuple[int, ...], result: Any) -> None:
    failed = outputs.arrays["stop"] == ERROR
    if not (count := int(np.count_nonzero(failed))):
        return
    runs, function = ("fits", "model") if job.config.curve else ("runs", "objective")
    index, error = outputs.error or (
        int(failed.argmax()),
        ValueError(f"the {function} was NaN or {'-inf' if job.config.maximize else '+inf'} at every point tried"),
    )
    at = tuple(int(place) for place in np.unravel_index(job.place_of(index), shape))
    if count == failed.size:
        note = f"all {count} {runs} of the sweep failed; this is the error of the one at index {at}"
        hand_over(error, result, note if shape or not job.config.curve else "", lambda: None)
        raise error
    message = (
        f"{count} of {failed.size} {runs} failed and have stop == 'error'. The first error, at index {at}: "
        f"{type(error).__name__}: {error}"
    )
    frames = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(inspect.currentframe()))
    own_frames = sum(1 for _ in itertools.takewhile(lambda name: name.startswith("jitde."), frames))
    warnings.warn(message, RuntimeWarning, stacklevel=own_frames + 1)


def require_room_for_results(job: Job) -> None:
    what = f"{job.count:,} {'curves' if job.config.curve else 'runs'} in {len(job.config.bounds):,} dimensions"
    require_memory(job.count * (bytes_of(job.fields) + 10), f"the results of {what}", "split the work into parts")


def carry_out(
    job: Job,
    lengths: dict[str, int],
    seed_is_free: bool,
    make_runner: Callable[..., Any],
    present: Callable[[dict[str, np.ndarray]], Outcome],
    is_quiet: bool = False,
) -> Outcome:
    """`present` makes what the user gets from the flat arrays of results, whether or not all runs have finished."""
    outputs, store = Outputs.blank(0, job.count, job.fields), None
    if job.config.checkpoint is not None:
        store = Store(job.config.checkpoint, job, lengths, seed_is_free)
        store.load(outputs)
        job = store.job
    job = job.with_seeds()

    def save() -> None:
        if store:
            store.save(outputs)

    try:
        with CompileNotice(job.config.progress):
            _work(job, outputs, make_runner, save)
    except BaseException as error:
        _mark_unfinished(outputs)
        finished = outputs.count_finished()
        note = f"{finished} of {job.count} runs had finished; the exception's `result` attribute holds them"
        hand_over(error, present(dict(outputs.arrays)), note if finished else "", save)
        raise
    result = present(dict(outputs.arrays))
    if not is_quiet:
        _report_failures(job, outputs, tuple(lengths.values()), result)
    return result
