"""Confidence intervals by profiling: how far a parameter can go while the others are fitted anew."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..sources import Setup
from ..task import Arrays, Task
from .escape import escape_bounds
from .estimate import Estimate, estimate_of
from .joint import Joint
from .local import LocalFits
from .scatter import scatter_of

_TOLERANCE = 1e-5  # of the rise's root
_MOST_STEPS, _MOST_GROWTH = 100, 4.0
_FAR = 1e15  # first steps; beyond it, a profile that has not risen never will
_MOST_JOINT_WORK = 400_000  # samples in all the profiles of own parameters that move the shared ones too

# From the numbers of some profiles and their starting points: the points with the others fitted, and their losses.
Refit = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
# The same for points that have been refitted, and their losses: those that ran into a bound are searched anew.
Escape = Callable[[np.ndarray, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


class Profiles(NamedTuple):
    """Each has a fit's point, flattened; the places in it that are moved together; and what the loss may rise to."""

    x: np.ndarray
    is_moved: np.ndarray
    fun: np.ndarray
    rise: np.ndarray
    guess: np.ndarray  # of the distance
    bounds: np.ndarray

    def root(self, chosen: np.ndarray, fun: np.ndarray) -> np.ndarray:
        return np.asarray(np.sqrt(np.maximum(fun - self.fun[chosen], 0) / self.rise[chosen]))


def _find_ends(profiles: Profiles, refit: Refit, escape: Escape | None, side: int) -> np.ndarray:
    """The root of the rise is nearly linear in the distance, so secants find where it reaches 1.

    Only the end is checked for a trap, since that is costly. Once a profile has met one, all its points are.
    """
    x, is_moved, bound, sign = profiles.x.copy(), profiles.is_moved, profiles.bounds[:, side], 2 * side - 1
    start = x[np.arange(len(x)), is_moved.argmax(axis=1)]
    room, is_guessed = abs(bound - start), (profiles.guess > 0) & (profiles.guess < np.inf)
    first = np.where(is_guessed, profiles.guess, 0.01 * np.where(start == 0, np.minimum(room, 1), abs(start)))
    first = np.maximum(first, 4 * np.spacing(abs(start)))
    inner, inner_root, outer_root, outer = np.zeros(len(x)), np.zeros(len(x)), np.zeros(len(x)), np.full(len(x), np.inf)
    last, last_root, retries = np.zeros(len(x)), np.zeros(len(x)), np.zeros(len(x), int)
    ends, going = (
        np.where(np.isnan(profiles.rise), np.nan, bound),
        np.flatnonzero((room > 0) & (profiles.rise < np.inf)),
    )
    distance, is_wary = np.minimum(first, room), np.zeros(len(x), bool)
    for turn in range(_MOST_STEPS):
        if not going.size:
            break
        here = distance[going]
        place = np.where(here >= room[going], bound[going], start[going] + sign * here)
        points, fun = refit(going, np.where(is_moved[going], place[:, None], x[going]))
        if escape and (wary := is_wary[going]).any():
            points[wary], fun[wary] = escape(going[wary], points[wary], fun[wary])
        root = profiles.root(going, fun)
        inside, outside = going[root < 1], going[~(root < 1)]
        x[inside], inner[inside], inner_root[inside] = points[root < 1], distance[inside], root[root < 1]
        outer[outside], outer_root[outside] = distance[outside], root[~(root < 1)]
        outer[inside[outer[inside] <= inner[inside]]] = np.inf
        low, high = inner[going], outer[going]
        secant = here + (1 - root) * (here - last[going]) / (root - last_root[going])
        last[going], last_root[going] = here, root
        is_tight = high - low <= _TOLERANCE * low + 4 * np.spacing(abs(place))
        # A jump may be a descent that failed from afar, so that point is tried again from next to it.
        is_doubted = is_tight & (inner_root[going] < 0.99) & (retries[going] < 3)
        retries[going] += is_doubted
        is_found = (abs(root - 1) <= _TOLERANCE) | (is_tight & ~is_doubted)
        is_wary[going[is_doubted]] = True
        if escape and (checked := np.flatnonzero(is_found & ~is_wary[going])).size:
            lower = profiles.root(going[checked], escape(going[checked], points[checked], fun[checked])[1])
            trapped = checked[lower < root[checked] - 10 * _TOLERANCE]
            is_found[trapped], is_doubted[trapped], high[trapped] = False, True, here[trapped]
            is_wary[going[trapped]], inner[going[trapped]], outer[going[trapped]] = True, 0.0, np.inf
        is_open = ~is_found & (root < 1) & (here >= np.minimum(room[going], _FAR * first[going]))
        ends[going] = np.where(is_open, bound[going], place)
        is_apt = (low < secant) & (secant < high) & ((turn < 6) | (turn % 2 == 0))
        between = np.where(is_apt, secant, np.where(low > 0, (low + high) / 2, high / 10))
        beyond = np.where(secant > low, np.minimum(secant, _MOST_GROWTH * low), _MOST_GROWTH * low)
        distance[going] = np.minimum(np.where(is_doubted, high, np.where(high < np.inf, between, beyond)), room[going])
        going = going[~(is_found | is_open)]
    return ends


def _both_ends(profiles: Profiles, refit: Refit, escape: Escape | None) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.stack([_find_ends(profiles, refit, escape, side) for side in (0, 1)], axis=-1)


def _require_same_data(task: Task, estimate: Estimate) -> None:
    fun = LocalFits(task).losses(np.arange(task.count_of_curves), estimate.x)
    slack = 1e-6 * estimate.own_fun + 1e-18 * task.data.used_and_size()[1]
    if (differs := ~(abs(fun - estimate.own_fun) <= slack)).any():
        k = differs.argmax()
        raise ValueError(
            f"the model, y or sigma are not those of the fit: they give a loss of {fun[k]:.7g} where it found "
            f"{estimate.own_fun[k]:.7g}"
        )


def _joint_ends(joint: Joint, profiles: Profiles) -> np.ndarray:
    """Of profiles in which all the curves are fitted anew."""
    is_moved = profiles.is_moved.reshape(len(profiles.x), len(joint.curves), -1)
    held = np.where(is_moved.any(axis=2), is_moved.argmax(axis=2), -1)

    def refit(chosen: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        found = joint.descend(x.reshape(-1, *is_moved.shape[1:]), held[chosen], tolerance=1e-6)
        return found.x.reshape(len(x), -1), found.total

    return _both_ends(profiles, refit, None)


def _own_ends(local: LocalFits, profiles: Profiles, curves: np.ndarray, shared: np.ndarray) -> np.ndarray:
    """Of profiles that each belong to one curve."""
    held = profiles.is_moved.argmax(axis=1)
    moving, is_held = np.unique(held), profiles.is_moved | np.isin(np.arange(profiles.x.shape[1]), shared)

    def refit(chosen: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return local.descend(curves[chosen], x, moving, held=held[chosen])[:2]

    def escape(chosen: np.ndarray, x: np.ndarray, fun: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return escape_bounds(local, curves[chosen], profiles.x[chosen], x, fun, is_held[chosen])

    return _both_ends(profiles, refit, escape)


def _intervals_of_part(task: Task, estimate: Estimate, setup: Setup) -> np.ndarray:
    """For curves that all have a fit. Those of fixed parameters are their values."""
    _require_same_data(task, estimate)
    local, boxes, (count, dim) = LocalFits(task, setup.fallback), task.boxes(), estimate.x.shape
    curves, shared = np.arange(count), np.array(setup.shared, int)
    scatter = scatter_of(local, curves, estimate.x, estimate.fun, estimate.dof, bool(setup.shared))
    with np.errstate(invalid="ignore"):
        variances = np.diagonal(estimate.cov, axis1=1, axis2=2)
        guesses = estimate.quantile[:, None] * np.sqrt(variances)
        rise = estimate.quantile**2 * scatter.variance * np.where(scatter.bend > 0, scatter.bend, 1)
    is_free, ends = boxes[..., 0] < boxes[..., 1], np.repeat(estimate.x[..., None], 2, axis=-1)
    is_free[:, shared] = False
    at, held = np.nonzero(is_free)
    rises = rise[at] + 1e-300
    if setup.shared:
        joint = Joint(local, curves, shared, int(estimate.dof[0]))
        is_exact = len(at) * count * task.data.samples <= _MOST_JOINT_WORK
        which = np.append(np.zeros_like(shared), at if is_exact else []).astype(int)
        parameters = np.append(shared, held if is_exact else []).astype(int)
        is_held = (curves == which[:, None]) | (np.arange(len(which)) < len(shared))[:, None]
        is_moved = (is_held[..., None] & (np.arange(dim) == parameters[:, None, None])).reshape(len(which), -1)
        start, own = np.tile(estimate.x.ravel(), (len(which), 1)), (which, parameters)
        profiles = Profiles(start, is_moved, estimate.fun[which], rise[which] + 1e-300, guesses[own], boxes[own])
        found = _joint_ends(joint, profiles)
        ends[own], ends[:, shared] = found, found[: len(shared)]
        if is_exact:
            return ends
        # Among so many curves the shared values are well known. Their doubt widens a profile as it does an error.
        linked = estimate.cov[:, :, shared]
        with np.errstate(all="ignore"):
            block = linked[0, shared] / np.outer(*[np.sqrt(variances[0, shared])] * 2)
            scaled = linked / np.sqrt(variances[0, shared])
            explained = np.einsum(
                "cjs,st,cjt->cj", scaled, np.linalg.pinv(np.nan_to_num(block), hermitian=True), scaled
            )
            widening = (variances / (variances - explained))[at, held]
        is_tied = np.isinf(variances[at, held]) & np.isinf(variances[0, shared]).any()
        rises = np.where(is_tied, np.inf, rises * np.where(widening > 1, widening, 1))
    is_moved = np.arange(dim) == held[:, None]
    profiles = Profiles(estimate.x[at], is_moved, estimate.own_fun[at], rises, guesses[at, held], boxes[at, held])
    ends[at, held] = _own_ends(local, profiles, at, shared)
    return ends


def intervals(task: Task, arrays: Arrays, setup: Setup, level: float) -> np.ndarray:
    """`(curves, parameters, 2)`, in the order of the curves."""
    estimate = estimate_of(task, arrays, setup, level)
    ends = np.full((*estimate.x.shape, 2), np.nan)
    for runs in [np.arange(len(ends))] if setup.shared else task.data.ranges():
        if (runs := runs[estimate.is_fitted[runs]]).size:
            ends[runs] = _intervals_of_part(task.part(runs), Estimate(*(part[runs] for part in estimate)), setup)
            ends[:, setup.shared] = ends[runs[0], setup.shared]
    return task.data.in_places(ends)
