"""The global search for shared parameters, on as few of the curves as show them."""

import math
from typing import NamedTuple

import numpy as np

from ...kernels.core.state import ERROR
from ..task import Task, fit_each, inner_point
from .joint import Joint, Points
from .local import LocalFits

_FEWEST_CURVES, _FEWEST_SAMPLES = 16, 500
_MOST_SUGGESTIONS = 16  # from curves that were fitted alone
_EVALS_ALONE = 500  # for each parameter of such a fit
_DESCENTS = 8  # in a round
_HITS = 6  # descents that end at the best minimum; a basin as wide is then missed once in e**6 times
_MOST_FINALISTS = 3
_MOST_IN_A_ROUND, _MOST_AT_ONCE = 70_000, 200_000  # candidates; and fits of a curve
_SAMPLES_COMPILED, _CALLS_IN_PYTHON, _EVALS_A_CURVE = 3e9, 1.5e6, 300  # what the search may spend


class Minimum(NamedTuple):
    total: float
    x: np.ndarray
    triangle: np.ndarray
    hits: int


class Verdict(NamedTuple):
    finalists: list[np.ndarray]  # values of the shared parameters, of which all the curves have to choose one
    is_sure: bool
    fallback: int
    nfev: np.ndarray


def _chosen_curves(usable: np.ndarray, sizes: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """Half by chance, and half for their strength, since most of an image may be background."""
    if 2 * count > len(usable):
        return usable
    by_size = usable[np.argsort(-sizes[usable], kind="stable")]
    return np.sort(np.append(by_size[: count // 2], random.choice(by_size[count // 2 :], count // 2, replace=False)))


def _sample(low: np.ndarray, high: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """A Latin hypercube, in which a range that spans orders of magnitude is often sampled by its logarithm."""
    shares = (np.argsort(random.random((count, len(low))), axis=0) + random.random((count, len(low)))) / count
    near, far = abs(np.clip(0, low, high)), np.maximum(abs(low), abs(high))
    least = np.where(near > 0, near, 1e-4 * np.minimum(far, 1))
    sign = np.where((high <= 0) | ((low < 0) & (random.random(shares.shape) < 0.5)), -1, 1)
    chance = np.where(far > 1e6 * least, 0.8, np.where(far > 30 * least, 0.3, 0))
    drawn = np.where(
        random.random(shares.shape) < chance, sign * least * (far / least) ** shares, low + shares * (high - low)
    )
    return np.clip(drawn, low, high)


def with_shared_at(task: Task, shared: np.ndarray, values: np.ndarray, x0: np.ndarray | None) -> Task:
    box = task.box.copy()
    box[..., shared, :] = values[:, None]
    return task._replace(box=box, x0=x0 if x0 is None else np.where(box[..., 0] < box[..., 1], x0, np.nan))


class _Search:
    """Rounds of candidates, each four times the last. The best few of a round start descents."""

    def __init__(self, task: Task, shared: np.ndarray, random: np.random.Generator) -> None:
        self.task, self._shared, self._random = task, shared, random
        used, boxes = task.data.used_and_size()[0], task.boxes()
        alone = fit_each(task.with_options(stop_early=True, max_evals=_EVALS_ALONE * boxes.shape[1]), is_quiet=True)
        is_fitted = np.isfinite(alone["fun"]) & np.isfinite(alone["x"]).all(axis=1) & (alone["stop"] != ERROR)
        self._starts = np.where(is_fitted[:, None], alone["x"], inner_point(boxes, task.x0))
        self.fallback, self.local = int(alone["fallback"].max()), LocalFits(task, int(alone["fallback"].max()))
        self.local.nfev += alone["nfev"]
        curves = np.flatnonzero((alone["dof"] < 0) | (self.local.losses(np.arange(len(used)), self._starts) < np.inf))
        free = (boxes[curves, :, 0] < boxes[curves, :, 1]).sum() - len(shared) * (len(curves) - 1)
        self.joint = Joint(self.local, curves, shared, int(used[curves].sum() - free), escapes=False)
        found = random.permutation(alone["x"][is_fitted][:, shared])
        self.suggestions = [*np.median(found, axis=0, keepdims=True), *found[:_MOST_SUGGESTIONS]] if len(found) else []
        self.minima: list[Minimum] = []
        self._has_own_basins = False
        self.typical = math.inf  # the loss of a candidate from the first round

    def _at(self, candidates: np.ndarray) -> np.ndarray:
        x = np.repeat(self._starts[None, self.joint.curves], len(candidates), axis=0)
        x[..., self._shared] = candidates[:, None]
        return x

    def _screen(self, candidates: np.ndarray) -> np.ndarray:
        parts = np.array_split(
            candidates, min(len(candidates), 1 + len(candidates) * len(self._starts) // _MOST_AT_ONCE)
        )
        return np.concatenate([self.joint.settle(self._at(part), most_steps=5).total for part in parts])

    def variance(self, total: float) -> float:
        return total / self.joint.dof + 1e6 * self.joint.rounding

    def _are_one(self, first: Minimum, second: Minimum) -> bool:
        """If their values are equal, as by symmetry, or if they lie within four standard errors."""
        better, worse = sorted((first, second), key=lambda one: one.total)
        gap = better.triangle[:-1, :-1] @ (worse.x[0] - better.x[0])[self._shared]
        is_near = 0 < gap @ gap < 16 * self.variance(worse.total)
        return is_near or worse.total - better.total < 0.1 * self.variance(better.total)

    def _note(self, ends: Points) -> None:
        for k in np.argsort(ends.total)[: np.isfinite(ends.total).sum()]:
            new = Minimum(ends.total[k], ends.x[k], ends.triangle[k], 1)
            if self.joint.own.size and not any(self._are_one(old, new) for old in self.minima):
                new = self._finished(new)
            place = next((place for place, old in enumerate(self.minima) if self._are_one(old, new)), None)
            if place is not None:
                old = self.minima.pop(place)
                new = (new if new.total < old.total else old)._replace(hits=old.hits + 1)
            self.minima = sorted([*self.minima, new], key=lambda one: one.total)

    def _descend(self, x: np.ndarray) -> Points:
        return self.joint.descend(x, tolerance=1e-3, most_steps=50)

    def _with_own_searched(self, group: np.ndarray) -> np.ndarray:
        x = self._starts.copy()
        x[self.joint.curves] = group
        task = with_shared_at(self.task, self._shared, group[0, self._shared], x)
        found = fit_each(task.with_options(stop_early=True, max_evals=_EVALS_ALONE * x.shape[1]), is_quiet=True)
        self.local.nfev += found["nfev"]
        return np.where(np.isfinite(found["fun"]) & (found["stop"] != ERROR), found["x"].T, x.T).T[self.joint.curves]

    def _finished(self, end: Minimum) -> Minimum:
        """A descent may leave a curve's own parameters in a poor basin. Once one has, those of all are searched."""
        if not self._has_own_basins and self.minima and end.total > self.minima[0].total:
            return end
        again = self._descend(self._with_own_searched(end.x)[None]).at(0)
        self._has_own_basins |= again.fun.sum() < end.total - self.variance(end.total)
        return Minimum(again.fun.sum(), again.x, again.triangle, 1) if again.fun.sum() < end.total else end

    def run(self, guesses: list[np.ndarray], budget: float) -> bool:
        """Return whether the best minimum was found often enough."""
        joint, suggested = self.joint, [*guesses, *self.suggestions]
        count = (64 if self.task.compiled else 16) * len(self._shared)
        for turn in range(99 if joint.curves.size else 0):
            candidates = np.vstack([*suggested, _sample(joint.low, joint.high, count, self._random)])
            totals = self._screen(candidates)
            ranked = np.argsort(totals, kind="stable")
            drawn = ranked[ranked >= len(suggested)]
            self.typical = self.typical if turn else totals[drawn[len(drawn) // 2]]
            chosen = np.union1d(np.append(ranked[: _DESCENTS - 3], np.arange(len(guesses) * (turn == 0))), drawn[:3])
            chosen = np.union1d(chosen, ranked[~np.isin(ranked, chosen)][: max(0, _DESCENTS - len(chosen))])
            self._note(self._descend(self._at(candidates[chosen])))
            is_sure = bool(self.minima) and self._is_confirmed(self.minima[0], turn)
            suggested, count = [], 4 * count
            if (
                (is_sure and self.task.config.stop_early)
                or count > _MOST_IN_A_ROUND
                or 4 * self.local.nfev.sum() > budget
            ):
                return is_sure
        return False

    def _is_confirmed(self, best: Minimum, turn: int) -> bool:
        """Descents that agree on a plateau show only that it is large."""
        reach = np.linalg.norm(best.triangle[:-1, :-1], axis=0) * np.maximum(
            abs(best.x[0, self._shared]), 1e-4 * (self.joint.high - self.joint.low)
        )
        is_on_plateau = (reach**2 < self.variance(best.total)).any()
        return best.total <= 1e6 * self.joint.rounding or (best.hits >= _HITS and (turn >= 2 or not is_on_plateau))

    def margin(self) -> float:
        """By so much can noise favour one point over another, with each curve's own parameters to fit it."""
        return self.variance(self.minima[0].total) * (25 + 6 * math.sqrt(self.joint.curves.size * self.joint.own.size))


def search_shared(task: Task, shared: np.ndarray, usable: np.ndarray) -> Verdict:
    random, (used, sizes) = np.random.default_rng(task.config.seed), task.data.used_and_size()
    count = max(_FEWEST_CURVES, math.ceil(_FEWEST_SAMPLES / used[usable].mean()))
    budget = _SAMPLES_COMPILED / max(50, task.data.samples) if task.compiled else _CALLS_IN_PYTHON
    budget, nfev = max(budget, _EVALS_A_CURVE * len(usable)), np.zeros(task.count_of_curves, np.int64)
    start = inner_point(task.boxes()[0], None if task.x0 is None else np.atleast_2d(task.x0)[0])[shared]
    guesses = [start] * (task.x0 is not None and not np.isnan(task.x0[..., shared]).all())
    while True:
        runs = _chosen_curves(usable, sizes, count, random)
        search = _Search(task.part(runs).with_options(progress=False), shared, random)
        is_sure = search.run(guesses, (budget - nfev.sum()) / (1 if len(runs) == len(usable) else 2))
        nfev[runs] += search.local.nfev
        if not search.minima:
            return Verdict([start], False, search.fallback, nfev)
        best = search.minima[0].total
        close = [one.x[0, shared] for one in search.minima if one.total <= best + search.margin()]
        if len(runs) == len(usable):
            return Verdict(close[:1], is_sure, search.fallback, nfev)
        # Parameters that have no effect at all will have none among more curves.
        shows = not 0.1 * search.variance(best) < search.typical - best < search.margin()
        is_clear = is_sure and shows and len(close) <= _MOST_FINALISTS
        if is_clear or nfev.sum() + 2 * search.local.nfev.sum() > budget:
            return Verdict(close[:_MOST_FINALISTS], is_clear, search.fallback, nfev)
        count, guesses = 4 * count, close[:1]
