"""The classic variants in pure, vectorised NumPy, to compare the compiled engine against."""

import math
from collections.abc import Callable
from time import perf_counter
from typing import Any, Unpack, cast

import numpy as np

from ._engine.assembly import write_settings
from ._engine.engine import HISTORY, check_objective
from ._engine.memory import require_room, sizes_of, sobol_points
from ._objective.python import as_value, as_values
from ._request.box import count_free
from ._request.config import check_options
from ._request.options import Config, Options, Schedule
from ._request.variants import mutation_of
from ._result import Result
from .kernels.core import stopping
from .kernels.core.settings import DITHERED, Settings
from .kernels.evolution import mutation, population

__all__ = ["minimize"]

_UNSUPPORTED = (
    "maximize",
    "noisy",
    "integrality",
    "log_scale",
    "constraints",
    "executor",
    "checkpoint",
    "progress",
    "callback",
    "stall_generations",
    "polish",
)
_BUDGETS = ("max_evals", "max_generations", "max_time")


class _Run:
    def __init__(self, fun: Callable[..., Any], config: Config) -> None:
        self.fun, self.config, self.rng = fun, config, np.random.default_rng(config.seed)
        self.formula = cast(mutation.Formula, mutation_of(config.variant).formula)
        self.settings = Settings()
        write_settings(self.settings, config)
        self.low, self.high = config.bounds.T.copy()
        self.scale = 1 / np.where(self.high > self.low, self.high - self.low, 1)
        self.dim, free = len(self.low), max(1, int(count_free(config.bounds, None)))
        require_room(sizes_of(config, free), self.dim)
        self.size, self.budget = (
            population.first_size(self.settings, free),
            stopping.evaluation_budget(self.settings, free),
        )
        self.rows, self.columns = np.arange(self.size), np.arange(self.dim)
        self.donor_ranges = self.size - 1 - np.arange(self.formula.donors)[:, None]
        self.archive_size = population.archive_capacity(self.settings, self.size)
        self.pool = np.empty((self.size + self.archive_size, self.dim))  # the members, then the archive
        self.archive, self.archive_values = self.pool[:0], np.empty(0)
        # Fresh arrays of this size would cost more in page faults than in arithmetic.
        self.trials, self.plus, self.minus = np.empty((3, self.size, self.dim))
        self.nfev = self.nit = 0
        self.pool[: self.size] = self._first_members()
        self.members = self.pool[: min(self.size, self.budget)]
        self.values = self._evaluate(self.members)

    def _first_members(self) -> np.ndarray:
        init, shape = self.config.init, (self.size, self.dim)
        if isinstance(init, np.ndarray):
            members = init.copy()
        else:
            shares = self.rng.random(shape)
            if init == "lhs":
                shares = (self.rng.permuted(np.broadcast_to(self.rows[:, None], shape), axis=0) + shares) / self.size
            elif init == "sobol":
                shares = (sobol_points(*shape) ^ self.rng.integers(2**32, size=self.dim)) / 2**32
            members = np.minimum(self.low + shares * (self.high - self.low), self.high)
        if self.config.x0 is not None:
            members[0] = self.config.x0
        return members

    def _evaluate(self, points: np.ndarray) -> np.ndarray:
        """The values, with NaN as +inf so that it ranks worst."""
        args, count = self.config.args, len(points)
        if self.config.vectorized:
            values = as_values(self.fun(points.copy(), *args), count, "the vectorized objective must return")
        else:
            values = np.array([as_value(self.fun(x, *args)) for x in points.copy()])
        self.nfev += count
        return np.fmin(values, np.inf)

    def _scheduled(self, schedule: Schedule) -> float:
        kind, start, end = schedule
        if start == end:
            return start
        progress = max(self.nfev / self.budget, self.nit / (self.config.max_generations or math.inf))
        return start + (end - start) * (self.rng.random() if kind == DITHERED else progress)

    def _donors(self) -> np.ndarray:
        """Each is drawn among the members still left, then stepped over the earlier draws."""
        picks = (self.rng.random((len(self.donor_ranges), self.size)) * self.donor_ranges).astype(np.intp)
        for k in range(len(picks) - 2, -1, -1):
            picks[k + 1 :] += picks[k + 1 :] >= picks[k]
        picks += picks >= self.rows
        return picks

    def _gather(self, rows: Any, out: np.ndarray) -> np.ndarray:
        return self.pool.take(rows, 0, out, "clip") if np.ndim(rows) else self.pool[rows]

    def _mutants(self, F: float, K: float) -> np.ndarray:
        base, *terms = self.formula.terms(self.rows, self._base(), self._donors(), F, K)
        mutants = self._gather(base, self.trials)
        for plus, minus, weight in (terms[:3], terms[3:])[: 1 + self.formula.two_differences]:
            step = np.subtract(self._gather(plus, self.plus), self._gather(minus, self.minus), out=self.plus)
            step *= weight
            mutants = np.add(mutants, step, out=self.trials)
        return mutants

    def _kept_coordinates(self, CR: float) -> np.ndarray:
        crossover, start = self.config.variant.crossover, (self.rng.random(self.size) * self.dim).astype(np.intp)
        if crossover == "bin":
            draws = self.rng.bit_generator.random_raw(-(-self.trials.size // 4)).view(np.uint16)  # four to a word
            kept = (draws[: self.trials.size] >= round(CR * 2**16)).reshape(self.trials.shape)
            kept[self.rows, start] = False
            return kept
        length = self.rng.geometric(1 - CR, (self.size, 1)) if CR < 1 else self.dim
        offset = self.columns - start[:, None]
        return offset % self.dim >= length if crossover == "exp" else (offset < 0) | (offset >= length)

    def _repair(self, trials: np.ndarray) -> None:
        outside = np.flatnonzero((trials < self.low) | (trials > self.high))
        if not outside.size:
            return
        column, rule = outside % self.dim, self.config.repair
        value, low, high = trials.take(outside), self.low[column], self.high[column]
        repaired = np.clip(value, low, high)
        if rule == "midpoint":
            repaired = (repaired + self.members.take(outside)) / 2
        elif rule == "random":
            repaired = low + self.rng.random(outside.size) * (high - low)
        elif rule == "reflect":
            repaired = high - np.abs((value - low) * self.scale[column] % 2 - 1) * (high - low)
        trials.put(outside, repaired if rule == "clip" else np.clip(repaired, low, high))

    def _base(self) -> Any:
        best = self.values.argmin()
        if not len(self.archive):
            return best
        guided = self.rng.random(self.size) < mutation.ARCHIVE_GUIDED_SHARE
        return np.where(guided, self.size + self.rng.integers(len(self.archive), size=self.size), best)

    def _crowd_into_archive(self, points: np.ndarray, values: np.ndarray) -> None:
        held = len(self.archive)
        if room := self.archive_size - held:
            self.archive_values = np.append(self.archive_values, values[:room])
            self.archive = self.pool[self.size :][: len(self.archive_values)]
            self.archive[held:] = points[:room]
        if len(points) > room:
            worst_first = room + np.argsort(-values[room:])  # of several that claim one place, the best is written last
            points, values = points[worst_first], values[worst_first]
            own, others = (points - points[0]) * self.scale, (self.archive - points[0]) * self.scale
            nearest = ((others * others).sum(axis=1) - 2 * own @ others.T).argmin(axis=1)
            wins = values < self.archive_values[nearest]
            self.archive[nearest[wins]], self.archive_values[nearest[wins]] = points[wins], values[wins]

    def evolve(self, F: Schedule, CR: Schedule, K: float) -> None:
        variant, trials = self.config.variant, self._mutants(self._scheduled(F), K)
        np.putmask(trials, self._kept_coordinates(self._scheduled(CR)), self.members)
        self._repair(trials)
        values = self._evaluate(trials[: self.budget - self.nfev])
        old = self.values[: len(values)]
        (won,) = (values <= old if variant.ties else values < old).nonzero()
        self.members[won], self.values[won] = trials[won], values[won]
        if self.archive_size and won.size:
            self._crowd_into_archive(trials[won], values[won])
        self.nit += 1

    def spread(self) -> float:
        return float((np.ptp(self.members, axis=0) * self.scale).max())

    def reason_to_stop(self, deadline: float, tol: float) -> str | None:
        config = self.config
        if config.target is not None and self.values.min() <= config.target:
            return "target"
        if tol and len(self.members) == self.size:
            if np.abs((self.members[0] - self.members[1]) * self.scale).max() <= tol and self.spread() <= tol:
                return "converged"
            least, most = float(self.values.min()), float(self.values.max())
            if self.nit > 10 and most - least <= stopping.ROUNDING * abs(least):
                return "stalled"
        if self.nfev >= self.budget:
            return "max_evals"
        return (
            "max_generations"
            if self.nit == config.max_generations
            else "max_time"
            if perf_counter() >= deadline
            else None
        )


def _check(bounds: Any, options: Any) -> Config:
    config = check_options(bounds, {"variant": "rand/1/bin", **options})
    variant = config.variant
    if (
        variant.control != "fixed"
        or mutation_of(variant).formula is None
        or variant.crossover not in ("bin", "exp", "exp-nowrap")
    ):
        raise ValueError(
            "the baseline has only the classic variants, such as 'rand/1/bin', not "
            f"{variant.name!r}; jitde.minimize has all"
        )
    unsupported = [
        name for name in _UNSUPPORTED if getattr(config, name) is not None and getattr(config, name) is not False
    ]
    unsupported = [name for name in unsupported if name != "constraints" or config.constraints]
    if unsupported or config.updating != "deferred":
        raise ValueError(
            f"the baseline does not take {unsupported[0] if unsupported else 'immediate updating'}; jitde.minimize does"
        )
    return config


def minimize(fun: Callable[..., Any], bounds: Any, **options: Unpack[Options]) -> Result:
    """`jitde.minimize` for the classic variants, with deferred updating, in NumPy alone. The default is "rand/1/bin".

    Pass `vectorized=True` and a `fun` that takes points as rows to keep Python out of the loop over members. Options
    about constraints, kinds of parameter, callbacks and checkpoints are refused.

    Args:
        fun, bounds, options: As for `jitde.minimize`.

    Example:
        >>> jitde.baseline.minimize(problems.sphere.numpy, [(-5, 5)] * 2, vectorized=True, seed=1).stop
        'converged'
    """
    check_objective(fun)
    config = _check(bounds, options)
    deadline = math.inf if config.max_time is None else perf_counter() + config.max_time
    run, history = _Run(fun, config), []
    settings, first_value = run.settings, run.values.max()
    F, CR = (Schedule(schedule.kind, schedule.start, schedule.end) for schedule in (settings.F, settings.CR))
    K, tol = settings.K, settings.tol
    while True:
        if config.history:
            history.append((run.nit, run.nfev, run.values.min(), run.spread()))
        if stop := run.reason_to_stop(deadline, tol):
            break
        run.evolve(F, CR, K)
    best = run.values.argmin()
    value = float(run.values[best])
    return Result(
        x=run.members[best].copy(),
        fun=value,
        nfev=run.nfev,
        nit=run.nit,
        success=stop not in _BUDGETS and math.isfinite(value) and bool(stop != "stalled" or value < first_value),
        stop=stop,
        message=f"Used all of {stop}. Raise it to search for longer." if stop in _BUDGETS else f"Stopped: {stop}.",
        seed=config.seed,
        violation=0.0,
        population=run.members,
        values=run.values,
        archive=run.archive[np.argsort(run.archive_values)],
        history=np.array(history, HISTORY).view(np.recarray) if config.history else None,
        _names=config.names,
    )
