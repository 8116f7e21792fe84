"""A finished fit, as bands and intervals start from it."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..._request.values import is_number, shown
from ...kernels.core.state import ERROR
from ..sources import Setup
from ..task import LOSSES, Arrays, Task
from .scatter import is_scaled


def check_level(level: Any) -> float:
    if not (is_number(level) and 0 < level < 1):
        hint = f"; for {level:g}%, give {level / 100:g}" if is_number(level) and 1 < level < 100 else ""
        raise (ValueError if is_number(level) else TypeError)(
            f"level must be a number between 0 and 1, such as 0.95, not {shown(level)}{hint}"
        )
    return float(level)


class Estimate(NamedTuple):
    """In the order of a task's runs, and with its hidden parameters."""

    x: np.ndarray
    cov: np.ndarray
    own_fun: np.ndarray
    fun: np.ndarray  # with shared parameters, these two are of all the curves together
    dof: np.ndarray
    is_fitted: np.ndarray
    quantile: np.ndarray  # so many standard errors reach the level


def estimate_of(task: Task, arrays: Arrays, setup: Setup, level: float) -> Estimate:
    runs = slice(None) if task.data.order is None else task.data.order
    x, cov, fun, dof = (arrays[name][runs] for name in ("x", "cov", "fun", "dof"))
    is_fitted, own_fun = np.isfinite(x).all(axis=1) & np.isfinite(fun) & (arrays["stop"][runs] != ERROR), fun
    if extra := task.box.shape[-2] - x.shape[1]:
        x, cov = np.hstack([x, task.boxes()[:, -extra:, 0]]), np.pad(cov, ((0, 0), (0, extra), (0, extra)))
    if setup.shared:
        fun, dof = np.full_like(fun, fun[is_fitted].sum()), np.full_like(dof, dof[is_fitted].sum() - len(setup.shared))
    quantile = np.full(len(x), -special.ndtri((1 - level) / 2))
    if is_scaled(LOSSES[setup.loss], setup.absolute_sigma):
        distinct, places = np.unique(dof, return_inverse=True)
        quantile = np.where(distinct > 0, -special.stdtrit(np.maximum(distinct, 1), (1 - level) / 2), np.inf)[places]
    return Estimate(x, cov, own_fun, fun, dof, is_fitted, quantile)
