"""Correlated noise. With C = L L', the model and the data are both multiplied by the inverse of L."""

from typing import Any

import numpy as np
from numba import njit
from scipy import linalg

from .._request.limits import require_memory
from .binding import BoundModel, Finish, Row, as_bound
from .curves import Curves, as_floats
from .data import Data, as_numbers
from .matching import axes_of
from .ragged import RaggedCurves


def _whiten_in_python(values: Any, factor: np.ndarray) -> Any:
    """`factor` is the transposed inverse of L, with zeros for skipped samples, where the model may be NaN."""
    if np.size(values) != len(factor):
        return values  # the fit says what is wrong
    return np.where(factor.diagonal() > 0, np.ma.filled(values, np.nan).ravel(), 0.0) @ factor


@njit
def _whiten(values: np.ndarray, factor: np.ndarray) -> np.ndarray:
    flat = values.ravel() * 1.0
    if flat.size != len(factor):
        return flat
    out = np.zeros_like(flat)
    for i in range(flat.size):
        if factor[i, i] > 0:
            value, shares, later = flat[i], factor[i, i:], out[i:]
            for k in range(len(later)):
                later[k] += shares[k] * value
    return out


def check_covariance(covariance: Any, data: Data, sample_labels: Any) -> np.ndarray:
    if isinstance(data.y, RaggedCurves):
        raise ValueError("covariance needs curves of one length; fill the shorter ones with NaN")
    if sample_labels is not None:
        for axis in axes_of(covariance):
            if (
                axis.labels is not None
                and set(axis.labels) == set(sample_labels)
                and not axis.labels.equals(sample_labels)
            ):
                covariance = covariance.loc[sample_labels, sample_labels]
                break
    matrix, count = as_floats(as_numbers("covariance", covariance)).copy(), data.samples
    if matrix.shape != (count, count):
        raise ValueError(f"covariance must have the shape ({count}, {count}) of y's samples, not {matrix.shape}")
    sizes = np.sqrt(abs(matrix.diagonal()))
    if (lopsided := abs(matrix - matrix.T) > 1e-6 * np.outer(sizes, sizes)).any():
        i, j = np.argwhere(lopsided)[0]
        raise ValueError(
            f"covariance must be symmetric and positive definite, but [{i}, {j}] is {matrix[i, j]} and [{j}, {i}] is "
            f"{matrix[j, i]}"
        )
    return matrix


def _factor(covariance: np.ndarray, used: np.ndarray) -> np.ndarray:
    factor, part = np.zeros_like(covariance), np.ix_(used, used)
    if not np.isfinite(covariance[part]).all():
        raise ValueError("covariance must be finite wherever y is used")
    if used.any():
        try:
            lower = linalg.cholesky(covariance[part], lower=True)
        except linalg.LinAlgError:
            least = linalg.eigvalsh(covariance[part])[0]
            raise ValueError(f"covariance must be positive definite, but it has the eigenvalue {least:.3g}") from None
        factor[part] = linalg.solve_triangular(lower, np.eye(len(lower)), lower=True).T
    return factor


def whitened(model: Any, count: int, data: Data, covariance: np.ndarray) -> tuple[BoundModel, Data]:
    """Each pattern of skipped samples has a factor of its own."""
    samples, is_many = data.samples, isinstance(data.y, Curves)
    rows = np.concatenate(list(data.y.blocks())) if isinstance(data.y, Curves) else data.y[None].copy()
    rows = rows.reshape(len(rows), -1, samples)
    used = ~np.isnan(rows[:, 0])
    _, firsts, patterns = np.unique(np.packbits(used, axis=1), True, True, axis=0)
    patterns = patterns.ravel()
    what = f"covariance's factors for {len(firsts):,} patterns of skipped samples"
    require_memory(8 * len(firsts) * samples**2, what, "split the work into parts")
    factors = np.empty((len(firsts), samples, samples))
    members = np.split(np.argsort(patterns, kind="stable"), np.cumsum(np.bincount(patterns))[:-1])
    for factor, first, runs in zip(factors, firsts, members, strict=True):
        factor[:] = _factor(covariance, used[first])
        # Unlike a matrix product, this gives a curve the same bits alone and among many.
        rows[runs] = np.where(used[first], np.einsum("cpi,ik->cpk", np.nan_to_num(rows[runs]), factor), np.nan)
    bound, rows = as_bound(model, count), rows.reshape(len(rows), -1)
    bound, place = bound.hiding(data.in_places(patterns) if len(firsts) > 1 else 0)
    bound = bound._replace(finish=Finish(_whiten_in_python, _whiten, Row(factors, place)))
    return bound, data._replace(y=data.y.holding(rows) if is_many else rows[0])  # type: ignore[union-attr]
