"""Open bounds: a descent from the guess, and then searches in ever wider boxes round it.

A wider box's fit is taken only if it is better, so of equal minima the one that the guess leads to stays.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...kernels.core.state import ERROR, NO_DATA, NO_PROGRESS
from ..task import Arrays, Task, fit_each, inner_point
from .local import LocalFits
from .scatter import plain_variance

_REACHES = (0.5, 10.0, 1e3, 1e30)  # in sizes of the guess; the first is round the end of the descent
_SHARES = (2, 8, 8, 8)  # each search gets this fraction of max_evals, and the descent what is left
_FAR_GAIN = (
    9.0  # in variances. So far out, rounding alone makes some copy of a periodic model's minimum a little better
)


class _Lenient(NamedTuple):
    """A Python model that is NaN where it raises, since the user has promised nothing of an open range."""

    model: Any
    nan: complex

    def __call__(self, t: np.ndarray, *x: float) -> Any:
        try:
            return self.model(t, *x)
        except Exception:
            return np.full(t.shape[t.ndim > 1 :], self.nan)


def _descend(task: Task, guesses: np.ndarray, most_evals: int) -> tuple[np.ndarray, np.ndarray]:
    ends, nfev = guesses.copy(), np.zeros(len(guesses), np.int64)
    for runs in task.data.ranges():
        local = LocalFits(task.part(runs))
        moving = np.flatnonzero((local.task.boxes()[..., 0] < local.task.boxes()[..., 1]).any(axis=0))
        if most_evals > 1 + 2 * len(moving):
            found = local.descend(runs - runs[0], guesses[runs], moving, first_damping=1e-3, most_evals=most_evals)
            ends[runs], nfev[runs] = found.x, local.nfev
    return ends, nfev


def _box_round(box: np.ndarray, centre: np.ndarray, reach: np.ndarray) -> np.ndarray:
    is_open = np.isinf(box).any(axis=-1, keepdims=True)
    ends = np.clip(np.stack([centre - reach, centre + reach], axis=-1), -1e300, 1e300)
    return np.where(is_open, np.clip(ends, box[..., :1], box[..., 1:]), box)


def _stage(task: Task, turn: int, centre: np.ndarray, reach: np.ndarray) -> Task:
    config = task.config
    if config.checkpoint:
        config.checkpoint.mkdir(parents=True, exist_ok=True)
    box = _box_round(task.box, centre, reach)
    return task._replace(box=box, x0=np.where(box[..., 0] < box[..., 1], centre, np.nan)).with_options(
        max_evals=max(1, (config.max_evals or 0) // _SHARES[turn]),
        max_time=config.max_time and config.max_time / len(_REACHES),
        checkpoint=config.checkpoint and config.checkpoint / f"box-{turn}",
    )


def _is_at_wall(x: np.ndarray, box: np.ndarray, open_box: np.ndarray) -> np.ndarray:
    """For each parameter: whether it lies at an end of the searched box that is none of the user's."""
    return ((abs(x[..., None] - box) <= 1e-9 * (box[..., 1:] - box[..., :1])) & (box != open_box)).any(axis=-1)


def fit_widening(task: Task, fit_within: Callable[[Task, bool], Arrays], is_joint: bool) -> Arrays:
    """If the fit `is_joint`, all the curves take a box's result together."""
    guess, count = inner_point(task.box, task.x0), task.count_of_curves
    strict, nan = task, complex(np.nan, np.nan) if task.data.is_complex else np.nan
    task = task if task.compiled else task._replace(model=_Lenient(task.model, nan))
    size, stages = np.where(guess == 0, 1.0, abs(guess)), []
    nfev = np.zeros(count, np.int64)
    if not is_joint:
        most_evals = int((task.config.max_evals or 0) * (1 - sum(1 / share for share in _SHARES)))
        ends, nfev = _descend(task, np.broadcast_to(guess, task.boxes().shape[:2]), most_evals)
        ends = ends if task.data.shape else ends[0]
        stages.append(_stage(task, 0, ends, _REACHES[0] * np.maximum(abs(ends), 1e-3 * size)))
    for turn, reach in enumerate(_REACHES[1:], 1):
        stages.append(_stage(task, turn, guess, reach * (np.maximum(size, 1) if reach == _REACHES[-1] else size)))
    best, rounding = fit_within(stages[0], True), 1e-22 * task.data.used_and_size()[1]
    at_wall, nfev = _is_at_wall(best["x"], stages[0].box, task.box), nfev + best["nfev"]
    for stage in stages[1:]:
        found = fit_within(stage._replace(present=lambda arrays: task.present(best)), True)
        nfev, is_fitted = nfev + found["nfev"], (best["stop"] != ERROR) & (best["stop"] != NO_DATA)
        old, new = best["fun"], np.where(found["stop"] == ERROR, np.inf, found["fun"])
        is_rescued = (best["stop"] == ERROR) & (found["stop"] != ERROR)
        dof, floor, is_free = best["dof"], rounding, ~at_wall.any(axis=1)
        if is_joint:
            old, new, dof, floor = (one[is_fitted].sum() for one in (old, new, dof, floor))
            is_free = is_free.all()
        with np.errstate(invalid="ignore"):
            variance = np.minimum(plain_variance(old, dof), old / 100)
            least = np.where(is_free & (stage is stages[-1]), _FAR_GAIN * variance, 1e-7 * old) + floor
            better = (is_fitted & (new < old - least)) | is_rescued
        better = np.full(count, better.any()) if is_joint else better
        for name in best:
            best[name][better] = found[name][better]
        at_wall[better] = _is_at_wall(found["x"], stage.box, task.box)[better]
    if (best["stop"] == ERROR).any():  # once more, to tell the user what the model raises
        first = stages[0]._replace(model=strict.model, present=lambda _: task.present(best))
        fit_each(first.with_options(checkpoint=None, progress=False))
    runs_away = (at_wall & np.isfinite(np.diagonal(best["cov"], axis1=1, axis2=2))).any(axis=1) & best["success"]
    best["success"][runs_away], best["stop"][runs_away] = False, NO_PROGRESS
    return best | {"nfev": nfev}
