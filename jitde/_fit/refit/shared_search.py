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
        alone = fit_each(task.with_options(max_evals=_EVALS_ALONE * boxes.shape[1]), is_quiet=True)
        is_fitted = np.isfinite(alone["fun"]) & np.isfinite(alone["x"]).all(axis=1) & (alone["stop"] != ERROR)
        self._starts = np.where(is_fitted[:, None], alone["x"], inner_point(boxes, task.x0))
        self.fallback, self.local = int(alone["fallback"].max()), LocalFits(task, int(alone["fallback"].max()))
        self.local.nfev += alone["nfev"]
        curves = np.flatnonzero(is_fitted | (alone["dof"] < 0))
        free = (boxes[curves, :, 0] < boxes[curves, :, 1]).sum() - len(shared) * (len(curves) - 1)
        self.joint = Joint(self.local, curves, shared, int(used[curves].sum() - free))
        found = random.permutation(alone["x"][is_fitted][:, shared])
        self.suggestions = [*np.median(found, axis=0, keepdims=True), *found[:_MOST_SUGGESTIONS]] if len(found) else []
        self.minima: list[Minimum] = []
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

    def _note(self, points: Points, hits: int) -> None:
        """Two ends are one minimum if their values are equal, as by symmetry, or if they lie within their errors."""
        for total, x, triangle in zip(points.total, points.x, points.triangle, strict=True):
            new = Minimum(total, x, triangle, hits)
            for k, old in enumerate(self.minima):
                better, worse = sorted((old, new), key=lambda one: one.total)
                gap = better.triangle[:-1, :-1] @ (worse.x[0] - better.x[0])[self._shared]
                is_near = 0 < gap @ gap < 4 * self.variance(worse.total)
                if is_near or worse.total - better.total < 0.1 * self.variance(better.total):
                    self.minima[k] = better._replace(hits=old.hits + hits)
                    break
            else:
                self.minima += [new] * bool(total < math.inf)
        self.minima.sort(key=lambda one: one.total)

    def _search_own_parameters(self, minimum: Minimum) -> None:
        """A descent may have left a curve's own parameters in a poor basin."""
        curves = self.joint.curves
        x = self._starts.copy()
        x[curves] = minimum.x
        task = with_shared_at(self.task, self._shared, minimum.x[0, self._shared], x)
        found = fit_each(task.with_options(max_evals=_EVALS_ALONE * x.shape[1]), is_quiet=True)
        self.local.nfev += found["nfev"]
        x = np.where(np.isfinite(found["fun"]) & (found["stop"] != ERROR), found["x"].T, x.T).T
        self._note(self.joint.descend(x[None, curves], tolerance=1e-3, most_steps=50), 0)

    def run(self, guesses: list[np.ndarray], budget: float) -> bool:
        """Return whether the best minimum was found often enough."""
        joint, suggested = self.joint, [*guesses, *self.suggestions]
        count, searched = (64 if self.task.compiled else 16) * len(self._shared), math.inf
        for turn in range(99 if joint.curves.size else 0):
            candidates = np.vstack([*suggested, _sample(joint.low, joint.high, count, self._random)])
            totals = self._screen(candidates)
            ranked = np.argsort(totals, kind="stable")
            drawn = ranked[ranked >= len(suggested)]
            self.typical = self.typical if turn else totals[drawn[len(drawn) // 2]]
            chosen = np.union1d(np.append(ranked[: _DESCENTS - 3], np.arange(len(guesses) * (turn == 0))), drawn[:3])
            chosen = np.union1d(chosen, ranked[~np.isin(ranked, chosen)][: max(0, _DESCENTS - len(chosen))])
            self._note(joint.descend(self._at(candidates[chosen]), tolerance=1e-3, most_steps=50), 1)
            if joint.own.size and self.minima and self.minima[0].total < searched:
                for minimum in self.minima[:_MOST_FINALISTS]:
                    self._search_own_parameters(minimum)
                searched = self.minima[0].total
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
        search = _Search(
            task.part(runs).with_options(progress=False, stop_early=task.config.stop_early), shared, random
        )
        is_sure = search.run(guesses, budget - nfev.sum())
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
