"""Ways for Python to evaluate the trials that the loop hands over."""

from collections.abc import Callable
from time import perf_counter_ns
from typing import Any

import numpy as np

from .._request.constraints import Constraint, ConstraintTable
from .._request.options import Config
from .._request.values import NotOneNumber, shown, unmasked
from .._runtime.stages import bind
from ..kernels.core.constraints import is_barred, measure
from ..kernels.run import Run
from .several import as_objectives, as_rows, wrong_count

BARRED = float("inf")  # the value where a constraint bars the objective; known by its identity


def as_value(returned: Any) -> float:
    if isinstance(returned, float):
        return returned
    try:
        array = unmasked(returned)
        if array.size == 1 and array.dtype.kind in "biufO":
            return float(array.item())
    except (TypeError, ValueError):
        array = np.empty(0)
    what = f"an array of shape {array.shape}" if array.size > 1 else shown(returned)
    hint = "; sum the squares of residuals yourself, or pass vectorized=True if it takes many points" * (array.size > 1)
    raise NotOneNumber(f"the objective must return one real number, but it returned {what}{hint}")


def as_values(returned: Any, count: int, source: str) -> np.ndarray:
    values = unmasked(returned)
    if values.dtype.kind not in "biuf":
        raise TypeError(f"{source} {count} real numbers, one for each point, not {shown(returned)}")
    if values.size != count or (count not in values.shape and values.ndim):
        raise ValueError(
            f"{source} an array of shape ({count},), a value for each row of points, not one of shape {values.shape}"
        )
    return values.ravel()


class Evaluator:
    """Calls the user's functions on one point after another.

    `evaluate` leaves values in `work.told`, and keeps `done` right even when it ends with an exception.
    """

    fails_at_one_point = knows_failing_point = True

    def __init__(self, fun: Any, config: Config, table: ConstraintTable | None, run: Run) -> None:
        self.done = 0
        self._fun, self._args, self._table, self._run = fun, config.args, table, run
        self._points = run.work.points[:, : len(config.bounds)]
        self._first_point = self._points[0]
        self._told: Any = run.work.told.data  # a memoryview takes a number faster than an array does
        self._functions = table.functions if table else []
        self._measure = bind(measure, run) if table else None
        self._front, self._count = config.front, 0  # of objectives

    def points(self, count: int) -> np.ndarray:
        """A fresh copy, which the user may write into or keep."""
        return self._points[:count].copy()

    def evaluate(self, count: int, deadline: int) -> None:
        fun, args, told = self._call_with_constraints if self._measure else self._fun, self._args, self._told
        if self._front:
            for k, x in enumerate(self.points(count)):
                self._keep(k, fun(x, *args))
                if perf_counter_ns() >= deadline:
                    break
            return
        if count == 1:
            value = fun(self._first_point.copy(), *args)
            told[0], self.done = value if isinstance(value, float) else as_value(value), 1
            return
        for k, x in enumerate(self._points[:count].copy()):
            value = fun(x, *args) if args else fun(x)
            told[k] = value if isinstance(value, float) else as_value(value)
            self.done = k + 1
            if perf_counter_ns() >= deadline:
                return

    def close(self) -> None:
        """Give up any work that is under way."""

    def _keep(self, k: int, returned: Any) -> None:
        """Take in what the objective gave for the k-th point."""
        if self._front and returned is not BARRED:
            self._keep_objectives(np.array([k]), as_objectives(returned)[None])
        else:
            self._told[k] = as_value(returned)
        self.done = k + 1

    def _keep_objectives(self, places: np.ndarray, values: np.ndarray) -> None:
        """As a compiled stage does: the values go to their own rows, and their count is told."""
        run, count = self._run, values.shape[1]
        if not 2 <= count <= run.objectives.values.shape[1] or self._count not in (0, count):
            raise wrong_count(count, self._count)
        self._count = count
        run.objectives.values[run.pool.trials + run.state.evaluated + places, :count] = values
        run.work.told[places] = count

    def _call_with_constraints(self, x: np.ndarray, *args: Any) -> Any:
        is_wanted = self._note_constraints(self.done, [constraint.values(x, args) for constraint, _ in self._functions])
        return self._fun(x, *args) if is_wanted else BARRED

    def _note_constraints(self, k: int, returned: list[np.ndarray]) -> bool:
        """Take in the constraint values of the k-th point. Return whether the objective is wanted there."""
        state, pool = self._run.state, self._run.pool
        row = pool.trials + state.evaluated + k
        for (constraint, span), values in zip(self._functions, returned, strict=True):
            if values.size != span.stop - span.start:
                raise ValueError(
                    f"{constraint.name} returned {values.size} values here, but {span.stop - span.start} before"
                )
            pool.excess[row, span] = values
        if self._measure:
            self._measure(row, row + 1, k)
        return not (self._run.settings.feasible_only and is_barred(self._run.problem, pool, row))


class BatchEvaluator(Evaluator):
    """For a `fun(points)` that gives the values of all points in one call."""

    fails_at_one_point = knows_failing_point = False
    _wanted: np.ndarray | None = None

    def evaluate(self, count: int, deadline: int) -> None:
        if not self._front:
            self.take(count, lambda points: self._fun(points, *self._args), "the vectorized objective must return")
            return
        places = np.flatnonzero(self.wanted(count)) if self._measure else np.arange(count)
        self._run.work.told[:count] = BARRED
        if len(places):
            self._keep_objectives(places, as_rows(self._fun(self.points(count)[places], *self._args), len(places)))
        self.done, self._wanted = count, None

    def take(self, count: int, values_of: Callable[[np.ndarray], Any], source: str) -> None:
        points, told = self.points(count), self._run.work.told[:count]
        if not self._measure:
            told[:] = as_values(values_of(points), count, source)
        else:
            wanted, told[:] = self.wanted(count), np.inf
            if wanted.any():
                told[wanted] = as_values(values_of(points[wanted]), int(wanted.sum()), source)
        self.done, self._wanted = count, None

    def wanted(self, count: int) -> np.ndarray:
        """Evaluate the constraints, once, and say at which of the points the objective may be called."""
        if self._wanted is None:
            points = self.points(count)
            columns = [self._constraint_rows(constraint, points) for constraint, _ in self._functions]
            self._wanted = np.array([self._note_constraints(k, [rows[k] for rows in columns]) for k in range(count)])
        return self._wanted

    def _constraint_rows(self, constraint: Constraint, points: np.ndarray) -> Any:
        if constraint.vectorized:
            return constraint.values(points, self._args)
        return [constraint.values(x, self._args) for x in points]
