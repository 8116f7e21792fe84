"""`Solver` and `minimize`."""

import os
from collections.abc import Callable
from time import perf_counter_ns
from typing import Any, NoReturn, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ._engine.engine import Engine, check_objective
from ._engine.outcome import report, warn_of_noise
from ._engine.progress import SLICE, Bar, CompileNotice, Watcher, hand_over
from ._objective.python import BatchEvaluator, as_values
from ._request.config import check_options, check_path, refuse_unknown
from ._request.options import Config, Options
from ._request.values import format_point, whole_number
from ._result import Result
from ._runtime.stages import invoke
from ._store import run_file
from .kernels.core.settings import NEVER, NOISY_SEARCH_SHARE
from .kernels.core.state import CALLBACK, INTERRUPTED, MAX_TIME, RUNNING
from .kernels.core.stopping import evaluation_budget
from .kernels.noise.settling import hurry

Objective = Callable[..., Any]
_ESTIMATE_SHARE = 0.15  # of max_time
_SESSION_OPTIONS = [
    "variant",
    "max_evals",
    "max_time",
    "threads",
    "vectorized",
    "executor",
    "callback",
    "progress",
    "checkpoint",
]


class Solver:
    """One run, held open. It takes the arguments of `minimize`, and gives the same result however it is stepped.

    With `fun=None` you evaluate the points: `ask` for them, and `tell` their values, until `done`.

    Args:
        fun: The objective, or None.
        bounds, options: As for `minimize`.

    Example:
        >>> solver = jitde.Solver(None, [(-5, 5)] * 2, max_evals=300, seed=1)
        >>> while not solver.done:
        ...     solver.tell([x @ x for x in solver.ask()])
        >>> solver.result().nfev
        300
    """

    _depth = 4  # of the user's call in the stack, for warnings

    def __init__(self, fun: Objective | None, bounds: Any, **options: Unpack[Options]) -> None:
        config = check_options(bounds, options)
        if fun is not None:
            check_objective(fun)
        elif config.executor is not None or config.vectorized:
            raise ValueError(
                "executor and vectorized say how to call fun, but fun is None; leave them out for ask and tell"
            )
        self._open(fun, config, options.get("seed") is None)

    def _open(self, fun: Objective | None, config: Config, seed_is_free: bool) -> None:
        path = config.checkpoint
        stored = run_file.Checkpoint(path) if path is not None and path.exists() else None
        if stored and seed_is_free:
            config = config._replace(seed=stored.seed)
        with CompileNotice(config.progress):
            self._engine = Engine(fun, config)
        self._description: dict[str, Any] | None = None
        self._halt = RUNNING  # a stop that the kernels know nothing of, and that a checkpoint does not keep
        self._time_left = NEVER if config.max_time is None else int(min(config.max_time, 1e9) * 1e9)
        # The times left at which a noisy run is hurried on: to its estimate, and before that out of its search.
        shares = (_ESTIMATE_SHARE, 1 - NOISY_SEARCH_SHARE) if config.noisy and config.max_time else ()
        self._alarms = [0, *(int(share * self._time_left) for share in shares)]
        self._asked, self._asked_at = 0, 0
        self._far_points: np.ndarray | None = None  # what a saved run knows its objective by
        self._wants_far_points = True
        if stored:
            self._restore(stored)
        elif path is not None:
            self.save(path)  # so that a path that cannot be written fails now, not after the work
        self._reported = self._engine.state.nit

    @property
    def done(self) -> bool:
        """Whether the run has ended."""
        return not self._engine.is_running or self._halt in (MAX_TIME, CALLBACK)

    def result(self) -> Result:
        """The result so far."""
        return report(self._engine, self._engine.state.stop or self._halt)

    def run(self) -> Result:
        """Go on to the end."""
        self._work_until(NEVER)
        return self.result()

    def step(self, generations: int = 1) -> Result:
        """Go on for some generations, or to the end if that comes first."""
        self._work_until(self._engine.state.nit + whole_number("generations", generations, 0))
        return self.result()

    def ask(self) -> np.ndarray:
        """The points to evaluate next, as rows. Until `tell`, it gives the same ones again."""
        evaluator = self._teller("ask")
        if self.done:
            raise RuntimeError("the run has ended, so there is nothing to ask for; check Solver.done first")
        with CompileNotice(self._engine.config.progress):
            self._asked, self._asked_at = self._engine.ask(), self._asked_at or self._engine.clock()
        points = evaluator.points(self._asked)
        return points[evaluator.wanted(self._asked)] if self._engine.run.settings.feasible_only else points

    def tell(self, values: ArrayLike) -> None:
        """Take the values of the points that `ask` gave, in their order. Give NaN for a point that failed."""
        evaluator, engine = self._teller("tell"), self._engine
        if not self._asked and (self.done or not engine.state.count):
            raise RuntimeError("no points wait for values: call ask() before each tell()")
        count = engine.ask()  # a loaded solver may be told of points that were asked for before it was saved
        wanted = int(evaluator.wanted(count).sum()) if engine.run.settings.feasible_only else count
        checked = as_values(values, wanted, "tell needs")
        try:
            evaluator.take(count, lambda points: checked, "tell needs")
            engine.take_evaluated(evaluator)
            now = engine.clock()
            self._asked, self._time_left, self._asked_at = 0, self._time_left - (now - (self._asked_at or now)), now
            self._look_round()
        except BaseException as error:
            self._hand_over(error)
            raise
        self._save_checkpoint()
        self._point_out_noise(3)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the run's state and options to a file, atomically. Functions and `args` are not stored."""
        run_file.save(check_path("path", path), self._engine, self._describe(), self._far_points)

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        fun: Objective | None,
        args: tuple[Any, ...] = (),
        constraints: Any = (),
        **options: Any,
    ) -> Self:
        """Take up a saved run, given the same functions and data.

        `options` may be those that do not change a result: `max_time`, `threads`, `vectorized`, `executor`,
        `callback`, `progress` and `checkpoint`; `variant`, if it holds kernels of your own; and a larger `max_evals`.
        """
        for name in options:
            refuse_unknown(name, _SESSION_OPTIONS)
        stored, checkpoint = run_file.Checkpoint(check_path("path", path)), options.pop("checkpoint", None)
        merged: dict[str, Any] = stored.options(options.pop("variant", None)) | {
            "args": args,
            "constraints": constraints,
        }
        if fun is None:
            merged["vectorized"] = False
        solver = cls(fun, stored.bounds, **(merged | options))
        solver._restore(stored)
        solver._reported = solver._engine.state.nit
        if checkpoint is not None:
            solver._engine.config = solver._engine.config._replace(checkpoint=check_path("checkpoint", checkpoint))
        return solver

    def __reduce__(self) -> NoReturn:
        raise TypeError("a Solver cannot be pickled or copied; use save(path) and Solver.load(path, fun)")

    def _restore(self, stored: run_file.Checkpoint) -> None:
        stored.restore(self._engine, self._describe())
        self._far_points, self._wants_far_points = stored.far_points, stored.far_points is None

    def _describe(self) -> dict[str, Any]:
        self._description = self._description or run_file.describe(self._engine)
        return self._description

    def _save_checkpoint(self) -> None:
        if (path := self._engine.config.checkpoint) is not None:
            self.save(path)

    def _teller(self, method: str) -> BatchEvaluator:
        if self._engine.fun is not None or not isinstance(self._engine.evaluator, BatchEvaluator):
            raise RuntimeError(
                f"{method}() is for a Solver made with fun=None; this one evaluates fun itself, in step() or run()"
            )
        return self._engine.evaluator

    def _look_round(self) -> None:
        """Between slices of work: call the callback if a generation has ended, and mind the time."""
        engine, callback = self._engine, self._engine.config.callback
        if self._wants_far_points and engine.state.generations and engine.pool.members:
            self._far_points, self._wants_far_points = run_file.far_points(engine), False
        if callback is not None and engine.state.nit > self._reported:
            self._reported = engine.state.nit
            if callback(self.result()):
                self._halt = CALLBACK
        if len(self._alarms) > 1 and self._time_left <= self._alarms[-1]:
            self._alarms.pop()
            invoke(hurry, engine.run)
        if self._time_left <= 0 and self._halt == RUNNING:
            self._halt = MAX_TIME

    def _work_until(self, last_generation: int) -> None:
        engine, state, config = self._engine, self._engine.state, self._engine.config
        if engine.fun is None:
            raise RuntimeError("this Solver was made with fun=None, so it cannot evaluate points; use ask() and tell()")
        if self.done:
            return
        began, watcher = perf_counter_ns(), None
        self._halt = RUNNING
        try:
            while state.count or state.probed or state.generations <= last_generation:
                self._work_a_slice(min(last_generation, state.nit + 1) if config.callback else last_generation)
                if self.done and not (watcher or config.progress):  # a short run is spared the cost of making one
                    break
                watcher = watcher or self._watcher(began)
                watcher.look(lambda: state.nfev, self._status)
                if self.done:
                    break
            self._save_checkpoint()
        except BaseException as error:
            self._hand_over(error)
            raise
        finally:
            if watcher:
                watcher.close()
            if engine.evaluator:
                engine.evaluator.close()
        self._point_out_noise(self._depth)

    def _point_out_noise(self, stacklevel: int) -> None:
        engine = self._engine
        if engine.state.fun_stderr and not (engine.is_running or engine.config.noisy or engine.run.work.own_value):
            warn_of_noise(engine.state.fun_stderr, "", stacklevel)

    def _work_a_slice(self, last_generation: int) -> None:
        began = self._engine.clock()
        if self._wants_far_points and not self._engine.state.generations:
            last_generation = 0
        try:
            with CompileNotice(self._engine.config.progress):
                self._engine.advance(
                    perf_counter_ns() + min(SLICE, self._time_left - self._alarms[-1]), last_generation
                )
            self._look_round()
        finally:
            self._time_left -= self._engine.clock() - began
        self._look_round()

    def _watcher(self, began: int) -> Watcher:
        most = evaluation_budget(self._engine.run.settings, self._engine.run.space.dim)
        budget = None if most == NEVER else most
        bar = Bar(budget, " evals", "evaluations, at most" if budget else "evaluations")
        return Watcher(self._engine.config.progress, bar, self._save_checkpoint, began)

    def _hand_over(self, error: BaseException) -> None:
        """Whatever is raised leaves with the best point so far, and the checkpoint is brought up to date."""
        self._halt = INTERRUPTED
        result = self.result()
        note = f"{self._summary(result)}; the exception's `result` attribute holds it"
        hand_over(error, result, note if result.nfev else "", self._save_checkpoint)

    def _status(self) -> str:
        """For the progress bar."""
        engine = self._engine
        return f"best {engine.config.sign * engine.pool.values[engine.best_row()]:.6g}"

    def _summary(self, result: Any) -> str:
        return f"the best of {result.nfev} evaluations so far is fun = {result.fun!r} at x = {format_point(result.x)}"


def minimize(fun: Objective, bounds: Any, **options: Unpack[Options]) -> Result:
    """Find the minimum of `fun(x, *args)` within `bounds`, by differential evolution.

    Args:
        fun: Takes a 1-D float64 array and returns a number. If it is compiled with Numba, no Python runs in the loop.
        bounds: A (low, high) pair for each parameter, or a `scipy.optimize.Bounds`. Equal bounds fix a parameter.
            Or a dict from name to pair or fixed number; `fun` gets the parameters in its order.
        args: A tuple of further arguments for `fun`.
        maximize: Find the maximum. Every value that you give or see keeps its own sign.
        noisy: Optimise the mean of a random objective, and estimate it from fresh evaluations.
        variant: "auto" (the default), another of `variants()`, or a `Variant`.
        pop_size, F, CR, K, archive_size, updating, repair: The variant's own settings.
        init, x0: The first population ("lhs", "random", "sobol" or an array), and a known point to put in it.
        integrality, log_scale: One flag for each parameter, or a list of names.
        constraints, equality_tol: Functions `g(x, *args)` that must be at most 0, or SciPy's constraint objects.
        max_evals, max_generations, max_time, target, stall_generations, tol: Stop at whichever comes first. By default
            "auto" stops when independent searches agree, or at 100,000 evaluations for each parameter.
        stop_early: With `max_evals`, let "auto" stop as soon as its searches agree.
        polish: Finish a named variant with a local search.
        seed: Fixes the result, bit for bit.
        threads, vectorized, executor: How points are evaluated. None of them changes the result.
        simd: With False, a compiled objective gives its own values to the last bit, and takes one trial at a time.
        callback, history, progress, checkpoint: Watch the run, record it, and save it as it goes.

    If `fun` raises or you press Ctrl-C, the exception's `result` attribute holds the best point so far.

    Example:
        >>> jitde.minimize(lambda x: (x[0] - 1) ** 2, [(-5, 5)], seed=1).x.round(6)
        array([1.])
    """
    check_objective(fun)
    solver = Solver(fun, bounds, **options)
    solver._wants_far_points &= solver._engine.config.checkpoint is not None  # nothing else can save it
    solver._depth += 1
    return solver.run()
