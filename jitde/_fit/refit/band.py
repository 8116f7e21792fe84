"""Confidence and prediction bands, by the delta method."""

import math
import warnings
from typing import Any

import numpy as np

from ..._objective.model import model_values
from ..._sweep.axes import each
from ...kernels.core.curve import LINEAR_LOSS, POISSON
from ..curves import Curves
from ..data import Data, check_data, check_values
from ..sources import Sources
from ..task import LOSSES, Arrays, Task
from .estimate import Estimate, estimate_of
from .local import LocalFits
from .scatter import is_scaled, plain_variance, scatter_of


def _variances_of_samples(sources: Sources, arrays: Arrays) -> np.ndarray:
    """For each curve, of a sample whose sigma is 1."""
    setup = sources.required_setup()
    loss, count = LOSSES[setup.loss], len(arrays["fun"])
    if not is_scaled(loss, setup.absolute_sigma):
        return np.ones(count)
    if loss == LINEAR_LOSS:
        is_fitted = np.isfinite(arrays["x"]).all(axis=1) & np.isfinite(arrays["fun"])
        fun, dof = arrays["fun"], arrays["dof"]
        if setup.shared:
            fun, dof = fun[is_fitted].sum(), dof[is_fitted].sum() - len(setup.shared)
        return np.ones(count) * plain_variance(fun, dof)
    if sources.y is None:
        raise ValueError("a prediction band under a robust loss needs y, which was too large to store; repeat the fit")
    task = sources.task(sources.data(None, None))
    estimate, variances = estimate_of(task, arrays, setup, 0.5), np.full(count, np.nan)
    for runs in [np.arange(count)] if setup.shared else task.data.ranges():
        if (runs := runs[estimate.is_fitted[runs]]).size:
            found = estimate.x[runs], estimate.fun[runs], estimate.dof[runs], bool(setup.shared)
            variances[runs] = scatter_of(LocalFits(task.part(runs)), np.arange(len(runs)), *found).variance
    return task.data.in_places(variances)


def _level_of(sigma: np.ndarray, sample_axes: int) -> np.ndarray:
    rows = sigma.reshape(*sigma.shape[: max(0, sigma.ndim - sample_axes)], -1)
    levels = np.fmax.reduce(rows, axis=-1, initial=np.nan)
    if (rows < levels[..., None]).any():
        raise ValueError(
            "sigma differs from sample to sample, so a prediction band at a new t needs it there too; pass sigma=..."
        )
    return levels


def _sigma_of_new_samples(sources: Sources, data: Data, is_at_samples: bool) -> Any:
    setup, t = sources.required_setup(), sources.t
    sigma = setup.sigma if setup.covariance is None else np.sqrt(setup.covariance.diagonal())
    if isinstance(sigma, str):
        raise ValueError("this Fit was stored without its sigma, for its size; pass sigma=... for the new samples")
    if sigma is None:
        return None
    if sigma.dtype.kind == "O":
        return list(sigma) if is_at_samples else each([_level_of(one, 1) for one in sigma])
    own = t.shape[len(data.shape) * sources.has_own_t :]
    if len(own := own[len(own) > 1 :]) > 1 and sigma.shape[-1:] == (math.prod(own),):  # images that came as rows
        sigma = sigma.reshape(*sigma.shape[:-1], *own)
    if is_at_samples:
        return sigma
    levels = np.broadcast_to(_level_of(np.asarray(sigma), len(own)), data.shape)
    return each(levels.ravel() if data.whole_t.dtype.kind == "O" else levels) if data.shape else levels


def _roots(sources: Sources, places: np.ndarray, x: np.ndarray, cov: np.ndarray) -> np.ndarray:
    """Of these curves' covariances, from their Jacobians at the data. NaN where those give none."""
    roots, setup = np.full(cov.shape, np.nan), sources.required_setup()
    if sources.y is None or isinstance(setup.sigma, str) or setup.shared or setup.covariance is not None:
        return roots
    task, dim = sources.task(sources.data(None, None)), x.shape[1]
    runs = task.data.in_places(np.arange(task.count_of_curves))[places]
    local = LocalFits(task.part(np.sort(runs)), setup.fallback)
    upper = local.descend(np.argsort(np.argsort(runs)), x, range(dim), is_for_errors=1).blocks[:, :-1, :-1]
    variances, is_missing = np.diagonal(cov, axis1=1, axis2=2), np.diagonal(upper, axis1=1, axis2=2) == 0
    inverse = np.linalg.inv(upper + is_missing[:, None] * np.eye(dim)) * ~is_missing[:, None]
    with np.errstate(all="ignore"):
        scales = np.fmax.reduce(variances / (inverse**2).sum(axis=2), axis=1)
    is_sound = ~(is_missing & (variances > 0)).any(axis=1) & np.isfinite(scales)
    roots[is_sound] = inverse[is_sound] * np.sqrt(scales[is_sound, None, None])
    return roots


def _propagate(sources: Sources, task: Task, estimate: Estimate, runs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values and their variances, by run, part and sample."""
    local = LocalFits(task.part(runs), sources.required_setup().fallback)
    fitted, rules = np.flatnonzero(estimate.is_fitted[runs]), local.task.rules
    values, variances = np.full((2, len(runs), rules.parts * rules.samples), np.nan)
    if fitted.size:
        x, cov = estimate.x[runs[fitted]], estimate.cov[runs[fitted]]
        values[fitted], variances[fitted] = local.values_and_variances(fitted, x, cov)
        for k in np.flatnonzero(np.isnan(values[fitted]).all(axis=1))[:1]:  # to let out what the model raised there
            t = local.task.data.t
            model_values(task.model, t[fitted[k]] if isinstance(t, Curves) else t, x[k], rules.parts == 2)
        variances[fitted[np.isnan(cov).any(axis=(1, 2))]] = np.nan
    if (lost := np.flatnonzero((variances < 0).any(axis=1))).size:
        x, places = estimate.x[runs[lost]], runs[lost] if task.data.order is None else task.data.order[runs[lost]]
        roots = _roots(sources, places, x, estimate.cov[runs[lost]])
        if (is_sound := np.isfinite(roots).all(axis=(1, 2))).any():
            variances[lost[is_sound]] = local.values_and_variances(lost[is_sound], x[is_sound], roots[is_sound], True)[
                1
            ]
    return values.reshape(len(runs), rules.parts, -1), variances.reshape(len(runs), rules.parts, -1)


def _ends(values: np.ndarray, variances: np.ndarray, quantile: np.ndarray) -> list[np.ndarray]:
    with np.errstate(invalid="ignore"):
        reach = np.where(variances == 0, 0, quantile[:, None, None] * np.sqrt(variances))
    ends = [np.ascontiguousarray(end.swapaxes(1, 2)) for end in (values - reach, values + reach)]
    return [end.view(complex if end.shape[-1] == 2 else float)[..., 0] for end in ends]


def band_of_one(sources: Sources, arrays: Arrays, place: int, t: np.ndarray) -> list[np.ndarray]:
    """The 95% confidence band of one of the curves, as rows."""
    setup, runs = sources.required_setup(), np.array([place])
    task = sources.task(sources.blank_data(t, False, (len(arrays["x"]),)), is_weighted=False)
    estimate = estimate_of(task, arrays, setup, 0.95)
    values, variances = _propagate(sources, task, estimate, runs)
    return [end[0] for end in _ends(values, variances, estimate.quantile[runs])]


def band(
    sources: Sources, arrays: Arrays, data: Data, level: float, is_prediction: bool, sigma: Any, is_at_samples: bool
) -> tuple[Any, Any]:
    """At the samples of `data`."""
    setup, noise, spread = sources.required_setup(), None, data.sigma
    if sigma is not None and not (is_prediction and LOSSES[setup.loss] != POISSON):
        raise ValueError("sigma is for a band with kind='prediction', under any loss but 'poisson'")
    if is_prediction and LOSSES[setup.loss] != POISSON:
        given = _sigma_of_new_samples(sources, data, is_at_samples) if sigma is None else sigma
        weighted = check_data(data.given_t(), data.whole_y, given)[0]
        if sigma is not None:
            check_values(weighted, False, True)
        noise, spread = _variances_of_samples(sources, arrays), weighted.sigma
        noise = noise if data.order is None else noise[data.order]
    task = sources.task(data, is_weighted=False)
    estimate, lost, blocks = estimate_of(task, arrays, setup, level), 0, []
    for runs in data.ranges():
        values, variances = _propagate(sources, task, estimate, runs)
        lost += int(np.count_nonzero(is_lost := variances < 0))
        variances[is_lost] = np.nan
        if noise is not None:
            variances += (
                noise[runs, None, None] * (spread[runs][:, None] if isinstance(spread, Curves) else spread) ** 2
            )
        elif is_prediction:
            variances += np.maximum(values, 0)
        blocks.append(_ends(values, variances, estimate.quantile[runs]))
    if lost:
        warnings.warn(
            f"the band is NaN at {lost:,} samples, where the parameters are so correlated that rounding swallows its "
            "width; measure t from a point within the data",
            RuntimeWarning,
            stacklevel=3,
        )
    low, high = (_in_shape(rows, data) for rows in zip(*blocks, strict=True))
    return low, high


def _in_shape(blocks: tuple[np.ndarray, ...], data: Data) -> Any:
    if data.whole_t.dtype.kind != "O":
        return data.in_places(np.concatenate(blocks)).reshape(data.shape + (data.grid or (data.samples,)))
    rows = [row for block in blocks for row in block]
    return [rows[run][: t.shape[-1]] for run, t in zip(data.in_places(np.arange(len(rows))), data.whole_t, strict=True)]
