"""How far the weighted samples scatter round a fit: what scales its errors."""

from typing import NamedTuple

import numpy as np

from ...kernels.core.curve import LINEAR_LOSS, POISSON
from .local import LocalFits

_LEAST_INSIDE = 0.25  # of the residuals, within a robust loss's scale


class Scatter(NamedTuple):
    """For each curve."""

    variance: np.ndarray  # times the inverse of J'J, it is the covariance
    bend: np.ndarray  # the loss's mean curvature, beside that of the sum of squares


def is_scaled(loss: int, absolute_sigma: bool) -> bool:
    return not absolute_sigma and loss != POISSON


def plain_variance(fun: np.ndarray, dof: np.ndarray) -> np.ndarray:
    return np.where(dof > 0, fun / np.maximum(dof, 1), np.inf)


def scatter_of(
    local: LocalFits, curves: np.ndarray, x: np.ndarray, fun: np.ndarray, dof: np.ndarray, is_pooled: bool
) -> Scatter:
    """If it is pooled, `fun` and `dof` are those of all the curves together. A robust loss gets Huber's estimate."""
    rules, ones = local.task.rules, np.ones(len(curves))
    if rules.loss in (LINEAR_LOSS, POISSON):
        return Scatter(ones * (plain_variance(fun, dof) if is_scaled(rules.loss, rules.absolute_sigma) else 1), ones)
    used = local.task.data.used_and_size()[0][curves]
    count = ones * used.sum() if is_pooled else used
    free, sums, open_, scale = count - dof, np.zeros((len(curves), 4)), np.arange(len(curves)), rules.loss_scale
    while open_.size and scale < np.inf:
        found = local.robust_sums(curves[open_], x[open_], scale)
        sums[open_], scale = found.sum(axis=0) if is_pooled else found, 2 * scale
        open_ = np.flatnonzero((sums[:, 0] < free + _LEAST_INSIDE * dof) & np.isfinite(sums[:, 1]))
    with np.errstate(all="ignore"):
        bend = sums[:, 2] / count
        correction = 1 + free / count * (sums[:, 3] / count / bend**2 - 1)
        variance = 1 / bend if rules.absolute_sigma else (correction / bend) ** 2 * plain_variance(sums[:, 1], dof)
    return Scatter(np.where(bend > 0, variance, np.inf), bend)
