"""Hand tables of curves and points to the kernels of `kernels/refit`, on as many threads as pay."""

import contextlib
import ctypes
import itertools
import queue
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from ..._engine.memory import allocate, sizes_of
from ..._engine.threads import launches_of_objective, most_threads
from ..._objective.model import model_values
from ..._request.values import WrongShape
from ..._runtime.stages import address, invoke
from ...kernels.core.curve import AS_OFFERED, LINEAR_LOSS, SLOPES_DIFFER, VALUES_DIFFER, reweighted_loss, sum_of_squares
from ...kernels.refit import descent, slopes, spread, tasks
from ...kernels.run import Run
from ..curves import Curves
from ..task import Task

_MODEL_IN_PYTHON = ctypes.CFUNCTYPE(ctypes.c_int32, *[ctypes.c_int64] * 4)
_SAMPLES_A_CALL = 20_000  # enough to be worth a thread, and few enough for Ctrl-C
_STAGES = {
    "load": tasks.load_task,
    "evaluate": tasks.evaluate_probe,
    "differentiate": slopes.differentiate,
}
_DESCENT_STAGES = {"triangulate": slopes.triangulate, "linearise": slopes.linearise, "solve": descent.solve_step}


class Descents(NamedTuple):
    x: np.ndarray
    fun: np.ndarray  # inf where the model is not finite
    blocks: np.ndarray  # of each Jacobian's triangular factor, with the residuals as the last column
    rounding: np.ndarray  # in its columns, as a share of their lengths; only with `is_for_errors`


def _addresses(rows: Any, count: int, is_own: bool) -> Any:
    if isinstance(rows, list):
        return [row.ctypes.data for row in rows]
    return rows.ctypes.data + np.arange(count) * (rows[0].nbytes if is_own else 0)


class LocalFits:
    """For a task whose curves are in memory. `fallback` is what the search found of the model's lanes."""

    def __init__(self, task: Task, fallback: int = VALUES_DIFFER) -> None:
        self.task, count, data = task, task.count_of_curves, task.data
        self.nfev = np.zeros(count, np.int64)
        parts = [(data.t, isinstance(data.t, Curves)), (data.y, True), (data.sigma, isinstance(data.sigma, Curves))]
        self._rows = [part.rows() if isinstance(part, Curves) else np.ascontiguousarray(part) for part, _ in parts]
        self._has_own_t, self._box, y = parts[0][1], np.ascontiguousarray(task.box), self._rows[1]
        self._curves = np.empty((count, 5), np.int64)
        self._curves[:, tasks.SAMPLES] = (
            [len(row) // task.rules.parts for row in y] if isinstance(y, list) else data.samples
        )
        for column, rows, (_, is_own) in zip((tasks.T_AT, tasks.Y_AT, tasks.SIGMA_AT), self._rows, parts, strict=True):
            self._curves[:, column] = _addresses(rows, count, is_own)
        self._curves[:, tasks.BOX_AT] = _addresses(self._box, count, self._box.ndim == 3)
        self._runs, self._raised = [self._new_run(fallback)], list[BaseException]()
        self.tolerance = self._runs[0].refit.tolerance
        is_threaded = task.compiled and not task.compiled.as_written.is_parallel
        self._threads = most_threads(task.config.threads) if is_threaded else 1

    def _new_run(self, fallback: int) -> Run:
        task, model = self.task, self.task.compiled
        run = allocate(task.config, None, sizes_of(task.config, 1), 1, 0, refits=True)
        curve, refit = run.curve, run.refit
        if model:
            curve.as_written, curve.arrays_at = model.as_written.address, model.arrays_at
            curve.lane_values = model.lanes.values if fallback in (AS_OFFERED, SLOPES_DIFFER) else 0
            curve.lane_slopes = model.lanes.derivatives if fallback == AS_OFFERED else 0
        refit.curves_at, refit.tolerance = self._curves.ctypes.data, 1e-12 if curve.lane_slopes else 3e-7
        for name, kernel in _STAGES.items():
            setattr(refit, name, address(kernel))
        return run

    def _evaluate_in_python(self, row: int, *_: int) -> int:
        """Called from the kernel, through which no exception can pass."""
        try:
            if self._raised:
                return 1
            run, t, parts = self._runs[0], self._rows[0], self.task.rules.parts
            t = t[run.refit.task[tasks.CURVE]] if self._has_own_t else t
            values = model_values(self.task.model, t, run.refit.probe[: self._box.shape[-2]], parts == 2)
            run.curve.predictions[row].reshape(parts, -1)[:, : len(values)] = (values.real, values.imag)[:parts]
            return 0
        except BaseException as error:
            if isinstance(error, WrongShape) or not isinstance(error, Exception):
                self._raised.append(error)
            return 1

    def _work(self, kernel: Any, curves: np.ndarray, x: np.ndarray, size: int, held: Any = -1, **fields: Any) -> Any:
        """Return a row of so many results for each task. `x` is changed in place."""
        table, results = np.empty((len(curves), 2), np.int64), np.empty((len(curves), size))
        table[:, tasks.CURVE], table[:, tasks.HELD] = curves, held
        step = max(1, _SAMPLES_A_CALL // self.task.data.samples)
        ranges = list(itertools.pairwise([*range(0, len(curves), step), len(curves)]))
        threads, order = max(1, min(self._threads, len(ranges))), fields.pop("order", ())
        self._runs += [self._runs[0].copy() for _ in range(threads - len(self._runs))]
        callback: Any = None if self.task.compiled else _MODEL_IN_PYTHON(self._evaluate_in_python)
        fields = {"most_evals": 2**62, "columns": len(order)} | fields
        fields |= {"tasks_at": table.ctypes.data, "points_at": x.ctypes.data, "results_at": results.ctypes.data}
        fields |= {"result_size": size, "in_python": ctypes.cast(callback, ctypes.c_void_p).value or 0}
        idle: queue.SimpleQueue[Run] = queue.SimpleQueue()
        for run in self._runs[:threads]:
            run.refit.order[: len(order)] = order
            for name, value in fields.items():
                setattr(run.curve if name == "loss_scale" else run.refit, name, value)
            idle.put(run)

        def work_through(limits: tuple[int, int]) -> None:
            invoke(kernel, run := idle.get(), *limits)
            idle.put(run)
            if self._raised:
                raise self._raised.pop()

        address(kernel)
        with contextlib.ExitStack() as stack:
            stack.enter_context(np.errstate(all="ignore"))
            stack.enter_context(
                launches_of_objective(bool(self.task.compiled and self.task.compiled.as_written.is_parallel))
            )
            apply = stack.enter_context(ThreadPoolExecutor(threads)).map if threads > 1 else map
            for _ in apply(work_through, ranges):  # type: ignore[operator]
                pass
        return results

    def descend(
        self,
        curves: np.ndarray,
        x: np.ndarray,
        moving: Sequence[int] | np.ndarray,
        beside: Sequence[int] | np.ndarray = (),
        held: Any = -1,
        **fields: Any,
    ) -> Descents:
        """Fit the parameters `moving`, but for each task's `held` one. The blocks are those of the ones `beside`."""
        x, rules = np.array(x, float, order="C"), self.task.rules
        side = len(beside) + len(moving) + 1 if fields.get("is_for_errors") else len(beside) + (len(beside) > 0)
        fields = {"most_steps": 200, "first_damping": 0.0, "is_for_errors": 0} | fields
        fields |= {name: address(kernel) for name, kernel in _DESCENT_STAGES.items()}
        fields |= {"loss": address(sum_of_squares if rules.loss == LINEAR_LOSS else reweighted_loss)}
        fields |= {"loss_scale": rules.loss_scale, "order": [*moving, *beside], "moving": len(moving), "reported": side}
        results = self._work(descent.descend_tasks, curves, x, descent.BLOCK + side**2, held, **fields)
        np.add.at(self.nfev, curves, results[:, descent.NFEV].astype(np.int64))
        blocks = results[:, descent.BLOCK :].reshape(len(x), side, side)
        return Descents(x, results[:, descent.VALUE], blocks, results[:, descent.SLOPE_ROUNDING])

    def losses(self, curves: np.ndarray, x: np.ndarray) -> np.ndarray:
        return self.descend(curves, x, ()).fun

    def values_and_variances(
        self, curves: np.ndarray, x: np.ndarray, cov: np.ndarray, has_roots: bool = False
    ) -> tuple[Any, Any]:
        """Of the model, for curves of one length."""
        cov, length = np.ascontiguousarray(cov), self.task.data.samples * self.task.rules.parts
        order = np.flatnonzero((np.diagonal(cov, axis1=1, axis2=2) != 0).any(axis=0))
        x = np.ascontiguousarray(x)
        results = self._work(
            spread.propagate_errors,
            curves,
            x,
            2 * length,
            order=order,
            covariances_at=cov.ctypes.data,
            has_roots=has_roots,
        )
        return results[:, :length], results[:, length:]

    def robust_sums(self, curves: np.ndarray, x: np.ndarray, scale: float) -> np.ndarray:
        return self._work(spread.sum_robust_terms, curves, np.ascontiguousarray(x), 4, loss_scale=scale)
