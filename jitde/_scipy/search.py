"""The engine, stepped and read in SciPy's way."""

import contextlib
import multiprocessing
import multiprocessing.pool
import os
import threading
from collections.abc import Callable, Iterator
from time import perf_counter_ns
from typing import Any

import numpy as np

from .._compiler.analysis.effects import launches_through_pointers
from .._compiler.analysis.inspection import is_compiled
from .._engine.engine import Engine
from .._engine.errors import Carrier
from .._engine.progress import SLICE
from .._engine.threads import launches_of_objective, most_threads
from .._objective.compiled import compile_problem
from .._objective.copies import ThreadArguments
from .._objective.python import Evaluator, as_value
from .._request.options import Config
from .._request.values import NotOneNumber, unmasked
from .._runtime.stages import invoke
from ..kernels.core.settings import NEVER
from ..kernels.core.space import write_points
from ..kernels.core.state import EVOLVE
from ..kernels.evolution import repair
from .polish import violations


class _InAnotherProcess:
    def __init__(self, func: Callable[..., Any], args: tuple[Any, ...]) -> None:
        self.func, self.args = func, args

    def __call__(self, x: np.ndarray) -> Any:
        try:
            return self.func(x, *self.args)
        except Exception as error:
            if multiprocessing.parent_process() is None:
                raise
            raise Carrier(error) from error


class _WithArgs:
    """The objective as a map-like callable gets it. It pickles if the objective does."""

    def __init__(self, func: Callable[..., Any], args: tuple[Any, ...]) -> None:
        self.func, self.args = func, args
        self._caller, self._of_others = threading.get_ident(), ThreadArguments([func], args)
        self._is_parallel = launches_through_pointers(func, args)

    def __reduce__(self) -> tuple[Any, ...]:
        return _InAnotherProcess, (self.func, self.args)

    def __call__(self, x: np.ndarray) -> Any:
        if threading.get_ident() == self._caller:
            return self.func(x, *self.args)
        args, turn = self._of_others.own()
        with turn, launches_of_objective(self._is_parallel):
            return self.func(x, *args)


@contextlib.contextmanager
def mapper_for(workers: Any, func: Any, config: Config, own_strategy: bool) -> Iterator[Any]:
    """The map-like callable that `workers` stands for, or None if the engine evaluates."""
    if callable(workers):
        yield workers
    elif int(workers) == 1 or (not own_strategy and compile_problem(func, config)):
        yield None
    else:
        method = multiprocessing.get_start_method(allow_none=True) or ("forkserver" if os.name == "posix" else None)
        make_pool: Any = (
            multiprocessing.pool.ThreadPool if is_compiled(func) else multiprocessing.get_context(method).Pool
        )
        with make_pool(None if int(workers) == -1 else int(workers)) as pool:
            yield pool.map


def threads_for(workers: Any) -> int:
    return 1 if callable(workers) else most_threads(None) if int(workers) == -1 else int(workers)


class Search:
    def __init__(self, func: Any, config: Config, mapper: Any, strategy: Any, generator: Any) -> None:
        self._func, self._config, self._mapper = func, config, mapper
        self._strategy, self._generator = strategy if callable(strategy) else None, generator
        self._vectorized_calls, self._with_args = 0, _WithArgs(func, config.args) if mapper else None
        if mapper or config.vectorized:
            self.engine = Engine(self._values_of, config._replace(vectorized=True, args=()))
        else:
            self.engine = Engine(func, config, Evaluator if self._strategy else None)

    def _values_of(self, points: np.ndarray) -> Any:
        if self._mapper is None:
            self._vectorized_calls += 1
            values = np.squeeze(unmasked(self._func(points.T, *self._config.args)))
            if values.size != len(points):
                raise RuntimeError(
                    "The vectorized function must return an array of shape (S,) when given an "
                    "array of shape (len(x), S)"
                )
            return values
        try:
            returned = list(self._mapper(self._with_args, points))
        except (TypeError, ValueError) as error:
            raise RuntimeError(
                "The map-like callable must be of the form f(func, iterable), returning a sequence of numbers the "
                "same length as 'iterable'"
            ) from error
        if len(returned) != len(points):
            raise NotOneNumber(f"the map gave {len(returned)} values for {len(points)} points")
        return [as_value(value) for value in returned]

    def value_at(self, x: np.ndarray, *args: Any) -> float:
        """For polishing. A polisher of the user's may pass `args` itself, as it has to in SciPy."""
        if (self._mapper or self._config.vectorized) and not args:
            return float(np.ravel(self._values_of(np.atleast_2d(x)))[0])
        return as_value(self._func(x, *(args or self._config.args)))

    def run_to(self, generation: int) -> None:
        engine, state = self.engine, self.engine.state
        while engine.is_running and (state.count or state.generations <= generation):
            if self._strategy and engine.evaluator:
                self._try_own_trials(self._strategy, engine.evaluator)
            else:
                engine.advance(NEVER if engine.evaluator else perf_counter_ns() + SLICE, generation)

    def _best_member(self) -> int:
        pool = self.engine.pool
        return int(np.lexsort((pool.values[: pool.members], pool.violations[: pool.members]))[0])

    def _try_own_trials(self, strategy: Any, evaluator: Evaluator) -> None:
        engine, state, pool, run = self.engine, self.engine.state, self.engine.pool, self.engine.run
        count, first = engine.ask(), state.evaluated
        if state.phase == EVOLVE:
            best = self._best_member()
            for array in (pool.vectors, pool.values, pool.violations, pool.excess):  # a strategy finds the best first
                array[[0, best]] = array[[best, 0]]
            population, free = engine.points(0, pool.members), run.space.free[: run.space.dim]
            for candidate in range(first, first + count):
                trial = np.asarray(strategy(candidate, population, rng=self._generator))
                if trial.shape != population.shape[1:]:
                    raise RuntimeError(
                        "strategy must have signature f(candidate: int, population: np.ndarray, rng=None) "
                        "returning an array of shape (N,)"
                    )
                pool.vectors[pool.trials + candidate, : len(free)] = trial[free]
            invoke(repair.repairer(repair.redraw), run, first, first + count)
            invoke(write_points, run, pool.trials + first, pool.trials + first + count)
        evaluator.evaluate(count, NEVER)
        engine.take_evaluated(evaluator)

    def result(self, message: str, success: bool) -> Any:
        from scipy.optimize import OptimizeResult

        engine, state, pool = self.engine, self.engine.state, self.engine.pool
        population, energies = engine.points(0, pool.members), pool.values[: pool.members].copy()
        best = self._best_member()
        if pool.members:
            energies[best] = engine.own_value(best)
        for array in (population, energies):
            array[[0, best]] = array[[best, 0]]
        nfev = self._vectorized_calls if self._config.vectorized else state.nfev - state.skipped
        fields = {"x": population[0].copy(), "fun": energies[0], "nfev": nfev, "nit": state.nit}
        result = OptimizeResult(
            **fields, message=message, success=success, population=population, population_energies=energies
        )
        self.add_violations(result)
        return result

    def add_violations(self, result: Any) -> None:
        if self._config.constraints:
            result.constr = violations(self._config, result.x)
            result.constr_violation = result.maxcv = np.concatenate(result.constr).max(initial=0.0)
            result.success = result.success and bool(result.maxcv == 0)
