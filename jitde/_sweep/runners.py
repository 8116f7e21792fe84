"""Do a range of a sweep's runs in this process, a slice of time at a time."""

import functools
import math
import threading
from time import perf_counter_ns
from types import SimpleNamespace
from typing import Any

import numpy as np

from .._engine.assembly import features_of, write_settings
from .._engine.engine import Engine, take_failure
from .._engine.loading import Kernels, kernels_of
from .._engine.memory import allocate, require_room
from .._engine.threads import launch_permit, launches_of_objective, most_threads, pool_is_contested
from .._engine.walls import rule_out
from .._objective.arguments import type_of
from .._objective.compiled import CompiledProblem, compile_problem
from .._request.options import Config, seed_key
from .._request.values import WrongShape, unmasked
from .._runtime.packing import DATA_POINTER_OFFSET, PackedValues, slot_offsets, slot_words
from .._runtime.records import Layout, Record
from .._runtime.stages import address, invoke
from ..kernels import loop
from ..kernels import sweep as kernel
from ..kernels.core.best import best_so_far
from ..kernels.core.constraints import is_barred
from ..kernels.core.settings import NOISY_SEARCH_SHARE, Settings
from ..kernels.core.space import write_points
from ..kernels.core.state import ERROR, MAX_TIME, NO_DATA
from ..kernels.fitting import cut_short
from ..kernels.noise.settling import hurry
from ..kernels.run import Run
from .axes import Swept
from .job import Job
from .outputs import DTYPES, Outputs
from .sharing import shared_between_runs, unswept, with_copies_for_runs


def _holder(run: Run, result: str) -> Record:
    """The record that has a result beyond those of every run."""
    return run.state if result in run.state.fields else run.curve


class PythonRunner:
    def __init__(self, job: Job, outputs: Outputs) -> None:
        self._job, self._outputs, self._index = job, outputs, outputs.first
        self._engine: Engine | None = None
        self._time_left = math.inf

    def work(self, deadline: int) -> bool:
        """Return whether runs remain."""
        outputs = self._outputs
        while self._index < outputs.last:
            if outputs.arrays["stop"][self._index - outputs.first] == 0:
                self._go_on(deadline)
            if self._engine is None:
                self._index += 1
            if perf_counter_ns() >= deadline:
                break
        return self._index < outputs.last

    def _make_engine(self, config: Config) -> Engine:
        return Engine(self._job.fun, config, table=self._job.table)

    def _go_on(self, deadline: int) -> None:
        if self._engine is None:
            config = self._job.config_of(self._index)._replace(threads=1)
            self._engine = self._make_engine(config)
            self._time_left = math.inf if config.max_time is None else config.max_time * 1e9
            self._time_left *= NOISY_SEARCH_SHARE if config.noisy else 1
        began = self._engine.clock()
        try:
            self._engine.advance(int(min(deadline, perf_counter_ns() + self._time_left)))
        except WrongShape:
            raise
        except Exception as error:
            self._outputs.note_error(self._index, error)
            self._finish(self._engine, ERROR)
            return
        self._time_left -= self._engine.clock() - began
        if self._time_left <= 0 and (self._job.config.curve or self._job.config.noisy):
            self._time_left = math.inf
            invoke(cut_short if self._job.config.curve else hurry, self._engine.run)
        if not self._engine.is_running or self._time_left <= 0:
            self._finish(self._engine, self._engine.state.stop or MAX_TIME)

    def _finish(self, engine: Engine, stop: int) -> None:
        state, pool, best = engine.state, engine.pool, engine.best_row()
        if not (pool.values[best] < math.inf or stop == NO_DATA or is_barred(engine.run.problem, pool, best)):
            stop = ERROR
        result = {
            "x": engine.best_point(),
            "fun": pool.values[best],
            "violation": pool.violations[best],
            "nfev": state.nfev - state.skipped,
            "nit": state.nit,
            "seed": engine.config.seed,
            "stop": stop,
            "success": engine.succeeded(stop),
        }
        result |= {name: getattr(_holder(engine.run, name), name) for name in self._outputs.arrays.keys() - result}
        at = self._index - self._outputs.first
        self._outputs.put(slice(at, at + 1), result)
        self._engine = None


@functools.lru_cache(maxsize=64)
def _batch_layout(patches: int, extras: int, threads: int) -> Layout:
    return kernel.Batch.layout(SimpleNamespace(patches=patches, extras=extras, threads=threads))


class CompiledRunner:
    def __init__(self, job: Job, outputs: Outputs, problem: CompiledProblem, threads: int | None) -> None:
        self._job, self._outputs, self._problem = job, outputs, problem
        self._threads = problem.threads_allowed(threads)
        self._tables: list[Any] = []  # the kernels read these by address
        count = min(most_threads(self._threads), outputs.last - outputs.first)
        written = shared_between_runs(job, problem.written()) if count > 1 else frozenset()
        if written:  # by default one thread has the user's own arrays; threads that were asked for get copies
            copied = with_copies_for_runs(job, written, outputs.first, outputs.last) if self._threads else None
            self._job, count = (copied, count) if copied else (job, 1)
        self._runs = self._make_runs(count)
        if count > 1 and (written := unswept(job, written)):
            for run in self._runs:
                self._tables.append(own := problem.own_arguments(written))
                run.work.arguments[:] = own.words
        self._batch = self._make_batch()

    def _kernels_of(self, config: Config) -> Kernels:
        return kernels_of(config.variant, features_of(config, self._job.table, self._job.any_fixed))

    def _make_runs(self, count: int) -> list[Run]:
        job = self._job
        require_room(job.sizes, len(job.config.bounds), count)
        run = allocate(job.config, job.table, job.sizes, 1, len(self._problem.arguments.words))
        has_target = job.config.target is not None or any(swept.target == "target" for swept in job.swept)
        self._problem.attach(run, job.table, has_target)
        write_settings(run.settings, job.config)
        self._kernels = self._kernels_of(job.config)
        self._kernels.write(run)
        return [run, *(run.copy() for _ in range(count - 1))]

    def _argument_patch(self, position: int, values: Any, run: Run) -> tuple[int, np.ndarray, int]:
        kinds = self._problem.arguments.kinds
        offset, kind = run.work.offset_of("arguments") + 8 * slot_offsets(kinds)[position], kinds[position]
        if isinstance(values, np.ndarray) and values.ndim > 1:
            # Only the array's data pointer moves, so its shape and strides must be those of these very rows.
            first = PackedValues([values[0]], (kind,))
            for one in self._runs:
                one.words[offset // 8 :][: len(first.words)] = first.words
            return offset + DATA_POINTER_OFFSET, values, 0
        if isinstance(values, np.ndarray) and values.dtype.kind in "biufc" and values.dtype.isnative:
            if (numbers := unmasked(values)).dtype != values.dtype:
                raise TypeError(
                    f"the axis in args[{position}] has masked values, which as NaN need float64, not {values.dtype}"
                )
            return offset, numbers, values.itemsize
        for place, value in enumerate(values):
            if (other := type_of(value, position)) != kind:
                raise TypeError(
                    f"the values of the axis in args[{position}] must all have one type, but the first is {kind} and "
                    f"the one at {place} is {other}"
                )
        packed = PackedValues(values, (kind,) * len(values))
        self._tables.append(packed)
        return offset, packed.words.reshape(len(values), -1), 8 * slot_words(kind)

    def _patch(self, swept: Swept) -> list[int]:
        run, table = self._runs[0], swept.values
        if isinstance(swept.target, int):
            offset, table, size = self._argument_patch(swept.target, swept.values, run)
        else:
            if swept.target == "variant":
                headers = {variant: Settings() for variant in swept.values}
                for variant, settings in headers.items():
                    config = self._job.config._replace(variant=variant)
                    kernels = self._kernels_of(config)
                    kernels.load_all()  # these settings take the place of a run's, so nothing can be added later
                    write_settings(settings, config)
                    kernels.write_stages(settings)
                    for one in self._runs:
                        kernels.write_kinds(one)
                offset, table = 0, np.array([headers[variant].header for variant in swept.values])
            else:
                offset = (run.problem if swept.target in ("bounds", "x0") else run.settings).offset_of(swept.target)
            table = np.ascontiguousarray(self._job.config.sign * table if swept.target == "target" else table)
            size = table.nbytes // len(table)
        self._tables.append(table)
        return [
            offset,
            table.ctypes.data,
            table.strides[0],
            size,
            swept.period,
            swept.shift % swept.length,
            swept.length,
        ]

    def _make_batch(self) -> kernel.Batch:
        job, threads = self._job, len(self._runs)
        # A variant brings all the settings with it, so the other axes go on top.
        patches = [self._patch(swept) for swept in sorted(job.swept, key=lambda swept: swept.target != "variant")]
        run, arrays = self._runs[0], self._outputs.arrays
        extras = [
            (arrays[name].ctypes.data, _holder(run, name).offset_of(name), arrays[name][0].nbytes)
            for name in arrays
            if name not in DTYPES
        ]
        batch = kernel.Batch(_batch_layout(len(patches), len(extras), threads))
        if extras:
            batch.extras[:] = extras
        batch.patches[:] = np.reshape(patches, (-1, 7))
        batch.first, batch.last, batch.next_index[0] = self._outputs.first, self._outputs.last, self._outputs.first
        batch.seed, batch.seeds_given, batch.repeats = (
            seed_key(job.config.seed),
            job.values_of("seed") is not None,
            job.repeats,
        )
        batch.outputs[:] = [self._outputs.arrays[name].ctypes.data for name in kernel.OUTPUTS]
        batch.threads[:, kernel.RUN], batch.threads[:, kernel.INDEX] = [run.address for run in self._runs], kernel.IDLE
        batch.start, batch.advance, batch.write_points = (
            address(loop.start),
            address(loop.advance),
            address(write_points),
        )
        batch.best_so_far, batch.work_through = address(best_so_far), address(kernel.work_through)
        return batch

    def work(self, deadline: int) -> bool:
        """Return whether runs remain."""
        batch, threads = self._batch, self._batch.threads
        if len(threads) == 1:
            self._work_serially(deadline)
        elif pool_is_contested():
            self._work_on_python_threads(deadline)
        else:
            with launch_permit(self._threads) as count:
                if count > 1 and (threads[count:, kernel.INDEX] == kernel.IDLE).all():
                    invoke(kernel.work_in_parallel, batch, min(count, len(threads)), deadline)
                else:
                    self._work_serially(deadline)
        if batch.needs_python:
            batch.needs_python = 0
            self._judge_failures()
            self._load_searches()
        for own in threads[threads[:, kernel.FAILURE] != 0].tolist():
            self._outputs.note_error(own[kernel.FAILED_INDEX], take_failure(self._runs[0], own[kernel.FAILURE]))
        threads[:, kernel.FAILURE] = 0
        return bool(batch.next_index[0] < batch.last or (threads[:, kernel.INDEX] != kernel.IDLE).any())

    def _judge_failures(self) -> None:
        """Only Python can tell what kind an exception is."""
        for run, index in zip(self._runs, self._batch.threads[:, kernel.INDEX].tolist(), strict=True):
            if index != kernel.IDLE and (failure := int(run.work.failures[0, 1])):
                run.work.failures[0, 1] = 0
                if not rule_out(run, error := take_failure(run, failure)):
                    self._outputs.note_error(index, error)
                    run.state.stop = ERROR

    def _load_searches(self) -> None:
        if self._job.values_of("variant") is not None:  # all were loaded at the start
            return
        for run in self._runs:
            if run.episode.is_pending:
                self._kernels.load(run.episode.row)
        for run in self._runs:
            self._kernels.write(run)

    def _work_on_python_threads(self, deadline: int) -> None:
        """Whole runs need nothing of Numba's pool, since stages release the GIL."""
        threads = [
            threading.Thread(target=self._work_through, args=(thread, deadline)) for thread in range(len(self._runs))
        ]
        try:
            for thread in threads:
                thread.start()
            for thread in threads:
                thread.join()
        finally:  # after Ctrl-C too, so that no result is read while it is written
            for thread in threads:
                if thread.ident:
                    thread.join()

    def _work_through(self, thread: int, deadline: int) -> None:
        invoke(kernel.work_through, self._batch, thread, deadline)

    def _work_serially(self, deadline: int) -> None:
        unfinished = np.flatnonzero(self._batch.threads[:, kernel.INDEX] != kernel.IDLE)
        with launches_of_objective(self._problem.is_parallel):
            self._work_through(int(unfinished[-1]) if unfinished.size else 0, deadline)


def make_runner(job: Job, outputs: Outputs, threads: int | None) -> PythonRunner | CompiledRunner:
    problem = compile_problem(job.fun, job.config_of(outputs.first))
    return CompiledRunner(job, outputs, problem, threads) if problem else PythonRunner(job, outputs)
