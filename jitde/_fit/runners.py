"""Fit a range of curves in this process. Their data are read and converted a block at a time."""

from dataclasses import replace
from time import perf_counter_ns
from typing import Any

import numpy as np

from .._engine.engine import Engine
from .._engine.threads import launch_permit, most_threads
from .._objective.adapters import Adapter
from .._objective.compiled import CompiledProblem
from .._objective.model import CompiledModel, CurveEvaluator, compile_curve_model, precision_of
from .._request.options import Config
from .._runtime.packing import PackedValues
from .._runtime.stages import address
from .._sweep.axes import Swept
from .._sweep.job import Job
from .._sweep.outputs import Outputs
from .._sweep.runners import CompiledRunner, PythonRunner
from ..kernels.core.curve import MOST_THREADS
from ..kernels.core.settings import NEVER
from ..kernels.fit_threads import evaluate_part, evaluate_parts, share_trials
from ..kernels.fitting import evaluate_curve
from ..kernels.run import Run
from .curves import Curves
from .ragged import equal_ranges

# In nanoseconds: how long a fit runs on one thread first; and the serial work that is worth a launch, with that for
# each byte of the run, which the other threads copy.
_SLOW_FIT, _LAUNCH, _COPY = 40_000_000, 30_000, 0.2


class _PythonFits(PythonRunner):
    def _make_engine(self, config: Config) -> Engine:
        return Engine(self._job.fun, config, CurveEvaluator)


class _CompiledFits(CompiledRunner):
    def __init__(self, job: Job, outputs: Outputs, model: CompiledModel, threads: int | None) -> None:
        self._model, self._time_alone, self._copies = model, 0, np.empty(0, np.int64)
        objective = Adapter(address(evaluate_curve), model.as_written.is_parallel, None)
        super().__init__(
            job, outputs, CompiledProblem(objective, [], PackedValues((), ()), [], objective.is_parallel), threads
        )

    def _make_runs(self, count: int) -> list[Run]:
        runs, model = super()._make_runs(count), self._model
        self._tables += (
            shared := [None if part is None else np.ascontiguousarray(part) for part in self._job.config.args]
        )
        for run in runs:
            model.attach_forms(run)
            curve = run.curve
            curve.as_written, curve.precision = model.as_written.address, precision_of(model.dtype)
            curve.arrays_at = model.arrays_at
            curve.offered_values, curve.offered_slopes = model.lanes.values, model.lanes.derivatives
            curve.t_at, curve.y_at, curve.sigma_at = (0 if part is None else part.ctypes.data for part in shared)
        return runs

    def _work_serially(self, deadline: int) -> None:
        """A single curve that has turned out to be slow gets the other threads too."""
        (run, *others), began = self._runs, perf_counter_ns()
        if others or self._problem.is_parallel or self._time_alone < _SLOW_FIT or most_threads(self._threads) == 1:
            nfev = run.state.nfev
            super()._work_serially(deadline)
            if perf_counter_ns() >= deadline and run.state.nfev > nfev:
                self._time_alone += (took := perf_counter_ns() - began)
                sample_cost = took / ((run.state.nfev - nfev) * run.curve.samples)
                run.crew.least_samples = int((_LAUNCH + run.words.nbytes * _COPY) / sample_cost)
            return
        with launch_permit(self._threads) as count:
            self._form_crew(run, min(count, MOST_THREADS))
            try:
                super()._work_serially(deadline)
            finally:
                run.work.parallel_from = NEVER

    def _form_crew(self, run: Run, count: int) -> None:
        crew, work, words = run.crew, run.work, len(run.words)
        if len(self._copies) < (count - 1) * words:
            self._copies = np.empty((count - 1) * words, np.int64)
        crew.threads, crew.copies_at, crew.run_bytes = count, self._copies.ctypes.data, 8 * words
        if count > 1:
            work.parallel, work.share, crew.launch = map(address, (share_trials, evaluate_part, evaluate_parts))
            work.parallel_from = 1

    def _argument_patch(self, position: int, values: Any, run: Run) -> tuple[int, np.ndarray, int]:
        return run.curve.offset_of(("t_at", "y_at", "sigma_at")[position]), np.ascontiguousarray(values), 0


def _rows_of(swept: Swept, first: int, last: int) -> Swept:
    if isinstance(swept.values, list):
        return replace(swept, values=np.array(swept.values[first - swept.shift : last - swept.shift]), shift=first)
    return swept.part(first, last) if isinstance(swept.values, Curves) else swept


def _block_of(job: Job, first: int, last: int) -> Job:
    """The job with the data of these curves, which all have one length."""
    if job.config.args[1] is not None:  # one curve
        return job
    swept, rules = [_rows_of(one, first, last) for one in job.swept], job.fun.rules
    samples = next(one.values.shape[-1] for one in swept if one.target == 1) // rules.parts
    return replace(job, swept=swept, config=job.config._replace(curve=rules._replace(samples=samples)))


class FitRunner:
    def __init__(self, job: Job, outputs: Outputs, threads: int | None) -> None:
        self._job, self._outputs, self._threads = job, outputs, threads
        self._model = compile_curve_model(
            job.fun.model, job.fun.rules.coordinates, len(job.config.bounds), job.fun.grid
        )
        y = next((swept.values for swept in job.swept if swept.target == 1), None)
        if isinstance(y, list):  # a worker's share of curves of different lengths
            self._blocks = equal_ranges(y, outputs.first)
        else:
            self._blocks = y.ranges() if isinstance(y, Curves) else iter([(outputs.first, outputs.last)])
        self._runner: PythonRunner | CompiledRunner | None = None

    def _begin_block(self) -> None:
        outputs = self._outputs
        for first, last in self._blocks:
            rows = slice(first - outputs.first, last - outputs.first)
            self._block = Outputs(first, last, {name: array[rows] for name, array in outputs.arrays.items()})
            if self._block.count_finished() < last - first:
                job = _block_of(self._job, first, last)
                self._runner = (
                    _CompiledFits(job, self._block, self._model, self._threads)
                    if self._model
                    else _PythonFits(job, self._block)
                )
                return

    def work(self, deadline: int) -> bool:
        """Return whether curves remain."""
        if self._runner is None:
            self._begin_block()
        if self._runner is None:
            return False
        if not self._runner.work(deadline):
            self._runner = None
        if self._block.error:
            self._outputs.note_error(*self._block.error)
        return self._runner is not None or self._block.last < self._outputs.last
