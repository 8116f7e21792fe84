"""One run's kernels and memory, driven from Python a slice of time at a time."""

from time import perf_counter_ns
from typing import Any

import numpy as np

from .._compiler.analysis.inspection import is_compiled
from .._objective.compiled import CompiledProblem, compile_problem
from .._objective.python import Evaluator
from .._objective.several import wrong_count
from .._request.box import centre, count_free
from .._request.constraints import ConstraintTable, tabulate
from .._request.options import Config
from .._request.values import note_point, shown
from .._runtime.stages import address, bind, invoke
from ..kernels import loop, trials
from ..kernels.core.best import best_so_far
from ..kernels.core.settings import NEVER
from ..kernels.core.space import write_points
from ..kernels.core.state import RUNNING
from ..kernels.core.stopping import succeeded
from ..kernels.in_forms import own_value
from ..kernels.run import Run
from .assembly import features_of, write_settings
from .errors import detached
from .executor import evaluator_for
from .last_run import last_run
from .loading import Kernels, kernels_of
from .memory import Sizes, allocate, require_room, sizes_of
from .threads import ThreadChooser, launch_permit, launches_of_objective, most_threads
from .walls import rule_out

HISTORY = np.dtype([("nit", np.int64), ("nfev", np.int64), ("fun", np.float64), ("spread", np.float64)])
_NO_HISTORY = np.empty((0, 4))
_NO_NEW_GENERATION = -1


def check_objective(fun: Any) -> None:
    if not callable(fun):
        raise TypeError(f"fun must be a function fun(x, *args), not {shown(fun)}")


def constraint_table(config: Config) -> ConstraintTable | None:
    if not config.constraints:
        return None
    point = centre(config.bounds, config.integrality) if config.x0 is None or np.isnan(config.x0).any() else config.x0
    table = tabulate(config.constraints, point, config.args, config.equality_tol)
    return table if len(table.limits) else None


def take_failure(run: Run, failure: int) -> BaseException:
    """The exception behind a handle from the kernels."""
    try:
        invoke(trials.raise_failure, run, failure)
    except BaseException as error:
        return detached(error)
    raise AssertionError("a failure that raises nothing")


class Engine:
    def __init__(
        self, fun: Any, config: Config, evaluator: type[Evaluator] | None = None, table: ConstraintTable | None = None
    ) -> None:
        self.fun, self.config = fun, config
        free = int(count_free(config.bounds, config.integrality))
        sizes = sizes_of(config, free)
        require_room(sizes, len(config.bounds))
        self._compiled = None if evaluator or config.executor is not None else compile_problem(fun, config)
        self.table = table or constraint_table(config)
        if self._compiled:
            self._threads = self._compiled.threads_allowed(1 if config.updating == "immediate" else config.threads)
            self._chooser = ThreadChooser(sizes.members, self._compiled.written) if self._threads is None else None
            self.run, self.kernels = self._set_up_for(self._compiled, sizes, free)
        else:
            self.run, self.kernels = self._set_up(sizes, free, 0, 0)
        self.kernels.write(self.run)
        self._loading = 0  # nanoseconds
        self.state, self.pool = self.run.state, self.run.pool
        self.evaluator = (
            None if self._compiled else (evaluator or evaluator_for(fun, config))(fun, config, self.table, self.run)
        )
        self._history = [_NO_HISTORY]
        self._advance = bind(loop.advance, self.run)
        invoke(loop.start, self.run)

    def _set_up(self, sizes: Sizes, free: int, threads: int, argument_words: int) -> tuple[Run, Kernels]:
        config = self.config
        run = allocate(config, self.table, sizes, threads, argument_words)
        write_settings(run.settings, config)
        return run, kernels_of(config.variant, features_of(config, self.table, free < len(config.bounds)))

    def _set_up_for(self, problem: CompiledProblem, sizes: Sizes, free: int) -> tuple[Run, Kernels]:
        """Threads that were asked for get a set of arguments each, if any are written to."""
        threads, words = most_threads(self._threads), len(problem.arguments.words)
        written = problem.written() if words and self._threads and threads > 1 else None
        self._copies = [problem.own_arguments(written) for _ in range(threads)] if written else []
        last = None if written else last_run(self.fun, problem, self.config, free, threads)
        if last and (repeated := last.repeated(problem, self.config)):
            return repeated
        run, kernels = self._set_up(sizes, free, threads, words * threads if written else words)
        problem.attach(run, self.table, self.config.target is not None)
        if written:
            run.work.arguments[:] = np.concatenate([own.words for own in self._copies])
        if last:
            last.keep(run, kernels)
        return run, kernels

    def advance(self, deadline: int, last_generation: int = NEVER) -> None:
        """Go on until the run ends, the generation is done or the deadline has passed; perhaps not as far."""
        try:
            if self.evaluator:
                outcome = self._advance_in_python(self.evaluator, deadline, last_generation)
            else:
                outcome = self._advance_compiled(deadline, last_generation)
        finally:
            self._drain_history()
        self._attend_to(outcome)

    def ask(self) -> int:
        """How many points wait for values."""
        while (outcome := self._advance(0, NEVER, 0)) == loop.NEEDS_STAGES:
            self.load_search()
        self._attend_to(outcome)
        return max(0, outcome)

    def clock(self) -> int:
        """Nanoseconds, without those spent compiling."""
        return perf_counter_ns() - self._loading

    def load_search(self) -> None:
        began = perf_counter_ns()
        self.kernels.load(self.run.episode.row)
        self.kernels.write(self.run)
        self._loading += perf_counter_ns() - began

    def take_evaluated(self, evaluator: Evaluator) -> None:
        done, evaluator.done = evaluator.done, 0
        self._advance(0, _NO_NEW_GENERATION, done)
        self._drain_history()

    def _advance_in_python(self, evaluator: Evaluator, deadline: int, last_generation: int) -> int:
        advance, evaluate = self._advance, evaluator.evaluate
        count = advance(0, last_generation, 0)
        try:
            while count > 0:
                evaluate(count, deadline)
                if perf_counter_ns() >= deadline:
                    break
                done, evaluator.done = evaluator.done, 0
                count = advance(0, last_generation, done)
        except Exception as error:
            if evaluator.done:
                self.take_evaluated(evaluator)
            if evaluator.fails_at_one_point and rule_out(self.run, error):
                return loop.PAUSED
            if evaluator.knows_failing_point:
                self._note_point(error, self.state.evaluated)
            raise
        finally:
            if evaluator.done:
                self.take_evaluated(evaluator)
        return count

    def _advance_compiled(self, deadline: int, last_generation: int) -> int:
        if self._compiled and self._compiled.is_parallel:
            with launches_of_objective(True):
                return self._advance(deadline, last_generation, 0)
        if self._threads == 1:
            return self._advance(deadline, last_generation, 0)
        chooser, work = self._chooser, self.run.work
        parallel_from = chooser.parallel_from if chooser else 2

        def timed_slice() -> int:
            began, evaluations = perf_counter_ns(), self.state.nfev
            outcome = self._advance(min(deadline, began + chooser.slice) if chooser else deadline, last_generation, 0)
            if chooser and outcome == loop.PAUSED:
                chooser.observe(perf_counter_ns() - began, self.state.nfev - evaluations)
            return outcome

        if not parallel_from:
            return timed_slice()
        with launch_permit(self._threads) as threads:
            try:
                if threads > 1:
                    began = perf_counter_ns()
                    work.parallel, work.share = address(trials.trials_in_parallel), address(trials.take_share)
                    self._loading += perf_counter_ns() - began
                    work.threads, work.parallel_from = threads, parallel_from
                return timed_slice()
            finally:
                work.threads, work.parallel_from = 1, NEVER

    def _attend_to(self, outcome: int) -> None:
        if self.config.front:
            self._require_same_count()
        if outcome == loop.NEEDS_STAGES:
            self.load_search()
        if outcome != loop.FAILED:
            return
        failures = self.run.work.failures
        noted = sorted(row[:3] for row in failures.tolist() if row[1])
        failures[:] = 0
        error, *_ = (take_failure(self.run, failure) for _, failure, _ in noted)
        trial, _, in_operator = noted[0]
        if not in_operator and rule_out(self.run, error):
            return
        if in_operator:
            error.add_note(f"jitde: raised by an operator of variant {self.config.variant.name!r}")
        else:
            self._note_point(error, trial)
        try:
            raise error
        finally:
            del error  # its traceback holds this frame, and a cycle would keep the run's memory until a collection

    def _require_same_count(self) -> None:
        """Of the objectives, which the kernels can only note."""
        objectives, rules = self.run.objectives, self.config.front
        if odd_count := objectives.odd_count:
            objectives.odd_count, self.state.stop = 0, RUNNING
            raise wrong_count(odd_count - 1, objectives.count, rules is not None and isinstance(rules.maximize, tuple))

    def _note_point(self, error: BaseException, trial: int) -> None:
        row = self.pool.trials + trial
        note_point(error, self.points(row, row + 1)[0])

    def _drain_history(self) -> None:
        if self.config.history and (count := self.run.work.recorded):
            self._history.append(self.run.work.history[:count].copy())
            self.run.work.recorded = 0

    @property
    def history_rows(self) -> np.ndarray:
        self._drain_history()
        rows = np.concatenate(self._history)
        if len(rows) and len(rows) != rows[-1, 0] + 1:  # after a polish, or an interrupt between a copy and its reset
            rows = rows[::-1][np.unique(rows[::-1, 0], return_index=True)[1]]
        self._history = [rows]
        return rows

    @history_rows.setter
    def history_rows(self, rows: np.ndarray) -> None:
        self._history = [rows]

    @property
    def is_running(self) -> bool:
        return self.state.stop == RUNNING

    def succeeded(self, stop: int) -> bool:
        return bool(succeeded(self.run.space, self.pool, self.state, stop))

    def best_row(self) -> int:
        return invoke(best_so_far, self.run) if self.state.count else self.pool.best

    def own_value(self, row: int) -> float:
        """Of the objective as written, which a SIMD form's may differ from. The run goes on with the form's."""
        found = self.pool.values.item(row)
        if not self.run.work.own_value:
            return found
        invoke(own_value, self.run, row)
        own, self.pool.values[row] = self.pool.values.item(row), found
        return own

    def path(self) -> str:
        if self._compiled and self._compiled.forms:
            return self._compiled.forms.describe(self.run)
        if self.fun is None:
            return "The caller evaluates the points."
        if self.config.vectorized or self.config.executor is not None:
            return f"The objective is called {'on whole generations' if self.config.vectorized else 'by the executor'}."
        part = "a constraint or a part of it" if is_compiled(self.fun) else "it"
        return f"The objective is called from Python, since {part} is not compiled."

    def best_point(self) -> np.ndarray:
        best = self.best_row()
        return self.points(best, best + 1)[0] if self.state.nfev else np.full(len(self.config.bounds), np.nan)

    def points_at(self, rows: np.ndarray) -> np.ndarray:
        if not (self.run.space.transformed and len(rows)):
            return self.pool.vectors[rows, : len(self.config.bounds)]
        return np.concatenate([self.points(row, row + 1) for row in rows.tolist()])

    def points(self, first: int, last: int) -> np.ndarray:
        """Rows of the pool, in the user's units."""
        dim = len(self.config.bounds)
        if not self.run.space.transformed:
            return self.pool.vectors[first:last, :dim].copy()
        scratch, points = self.run.work.points, np.empty((last - first, dim))
        waiting = scratch.copy()
        for start in range(first, last, len(scratch)):
            end = min(last, start + len(scratch))
            invoke(write_points, self.run, start, end)
            points[start - first : end - first] = scratch[: end - start, :dim]
        scratch[:] = waiting
        return points
