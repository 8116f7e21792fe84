"""Evaluate the trials of one run on an executor."""

from collections import deque
from time import perf_counter_ns
from typing import Any

import numpy as np

from .._compiler.analysis.effects import launches_through_pointers
from .._objective.copies import ThreadArguments
from .._objective.python import BARRED, BatchEvaluator, Evaluator, as_value
from .._objective.several import as_objectives
from .._request.constraints import ConstraintTable
from .._request.options import Config
from .._request.values import note_point
from ..kernels.run import Run
from .remote import Parcel, Remote, Task, shares_memory
from .threads import launches_of_objective


def _evaluate_remotely(shared: Parcel, x: np.ndarray) -> tuple[Any, list[np.ndarray]]:
    fun, arguments, functions, is_parallel, checked = shared.contents
    args, turn = arguments.own()
    try:
        with turn, launches_of_objective(is_parallel):
            return checked(fun(x.copy(), *args)), [constraint.values(x, args) for constraint in functions]
    except Exception as error:
        note_point(error, x)
        raise


class ExecutorEvaluator(Evaluator):
    """Sends each point of a generation to an executor, and takes the answers in order."""

    knows_failing_point = False  # the executor may be at fault, so the worker says where the objective was

    def __init__(self, fun: Any, config: Config, table: ConstraintTable | None, run: Run) -> None:
        super().__init__(fun, config, table, run)
        self._executor = config.executor
        self._remote: Remote | None = None
        self._tasks: deque[Task | Exception | None] = deque()  # None where the objective is barred
        self._measures_here = bool(run.settings.feasible_only)

    def evaluate(self, count: int, deadline: int) -> None:
        if self._remote is None:
            constraints = [constraint for constraint, _ in self._functions]
            constraints *= not self._measures_here
            takers = [self._fun, *(constraint.function for constraint in constraints if constraint.takes_args)]
            arguments = ThreadArguments(takers, self._args, shares_memory(self._executor))
            is_parallel = launches_through_pointers(self._fun, self._args, *(one.function for one in constraints))
            self._remote = Remote(
                self._executor,
                (self._fun, arguments, constraints, is_parallel, as_objectives if self._front else as_value),
            )
        if not self._tasks:
            self._tasks.extend(self._submit(self._remote, k, x) for k, x in enumerate(self.points(count)))
        while self._tasks and (left := deadline - perf_counter_ns()) > 0:
            task = self._tasks[0]
            if isinstance(task, Task) and not self._remote.wait([task], min(left / 1e9, 0.1)):
                continue
            self._tasks.popleft()
            if isinstance(task, Exception):
                raise task
            value, constraint_values = self._remote.result(task) if task else (BARRED, [])
            if not self._measures_here:
                self._note_constraints(self.done, constraint_values)
            self._keep(self.done, value)

    def _submit(self, remote: Remote, k: int, x: np.ndarray) -> Task | Exception | None:
        """Constraints that bar the objective are evaluated here, before anything is sent."""
        if self._measures_here:
            try:
                if not self._note_constraints(k, [one.values(x, self._args) for one, _ in self._functions]):
                    return None
            except Exception as error:
                note_point(error, x)
                return error
        return remote.submit(_evaluate_remotely, x)

    def close(self) -> None:
        if self._remote is not None:
            self._remote.close()
        self._remote = None
        self._tasks.clear()


def evaluator_for(fun: Any, config: Config) -> type[Evaluator]:
    if fun is None or config.vectorized:
        return BatchEvaluator
    return Evaluator if config.executor is None else ExecutorEvaluator
