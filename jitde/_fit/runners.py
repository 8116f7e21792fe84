"""Fit a range of curves in this process. Their data are read and converted a block at a time."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._engine.engine import Engine
from .._objective.adapters import Adapter
from .._objective.compiled import CompiledProblem
from .._objective.model import CompiledModel, CurveEvaluator, compile_curve_model, precision_of
from .._request.options import Config
from .._sweep.job import Job
from .._sweep.outputs import Outputs
from .._sweep.runners import CompiledRunner, PythonRunner
from ..kernels.fitting import evaluate_curve
from ..kernels.lowlevel.packing import PackedValues
from ..kernels.lowlevel.stages import address
from ..kernels.run import Run
from .curves import Curves


class _PythonFits(PythonRunner):
    def _make_engine(self, config: Config) -> Engine:
        return Engine(self._job.fun, config, CurveEvaluator)


class _CompiledFits(CompiledRunner):
    def __init__(self, job: Job, outputs: Outputs, model: CompiledModel, threads: int | None) -> None:
        self._model = model
        objective = Adapter(address(evaluate_curve), model.as_written.is_parallel, None)
        super().__init__(
            job, outputs, CompiledProblem(objective, [], PackedValues((), ()), [], objective.is_parallel), threads
        )

    def _make_runs(self, count: int) -> list[Run]:
        runs, model = super()._make_runs(count), self._model
        self._tables += (
            shared := [None if part is None else np.ascontiguousarray(part) for part in self._job.config.args]
        )
        for curve in (run.curve for run in runs):
            curve.as_written, curve.precision = model.as_written.address, precision_of(model.dtype)
            curve.offered_values, curve.offered_slopes = model.lanes.values, model.lanes.derivatives
            curve.t_at, curve.y_at, curve.sigma_at = (0 if part is None else part.ctypes.data for part in shared)
        return runs

    def _argument_patch(self, position: int, values: Any, run: Run) -> tuple[int, np.ndarray, int]:
        return run.curve.offset_of(("t_at", "y_at", "sigma_at")[position]), np.ascontiguousarray(values), 0


class FitRunner:
    def __init__(self, job: Job, outputs: Outputs, threads: int | None) -> None:
        self._job, self._outputs, self._threads = job, outputs, threads
        self._model = compile_curve_model(job.fun.model, job.fun.rules.coordinates, len(job.config.bounds))
        lazy = [swept.values for swept in job.swept if isinstance(swept.values, Curves)]
        self._blocks = iter(lazy[0].ranges() if lazy else [(outputs.first, outputs.last)])
        self._runner: PythonRunner | CompiledRunner | None = None

    def _begin_block(self) -> None:
        outputs = self._outputs
        for first, last in self._blocks:
            rows = slice(first - outputs.first, last - outputs.first)
            self._block = Outputs(first, last, {name: array[rows] for name, array in outputs.arrays.items()})
            if self._block.count_finished() < last - first:
                parts = [one.part(first, last) if isinstance(one.values, Curves) else one for one in self._job.swept]
                job = replace(self._job, swept=parts)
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
