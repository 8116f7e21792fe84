"""The model's derivatives at a task's point, and the triangular factor of its weighted Jacobian."""

import math

from ..._runtime.stages import call, compact_stage, inlined
from ..._vectors.lanes import LANES, greater, lesser, load, store, where
from ..core.curve import POISSON, Curve
from ..core.matrices import add_multiple, dot
from .tasks import Refit

_RUNGS, _RUNG = 21, 30.0  # the steps that are tried for a difference lie this far apart, on both sides of the first
_STRAIGHT = 1e-3  # two secants that agree so well give a slope within about its square
_ROUNDING = 1e-12


@inlined
def _try_step(refit: Refit, curve: Curve, j: int, step: float, least_doubt: float) -> float:
    """Return how far the two secants are from a slope, by curvature or noise. Keep it if it is the best so far."""
    rows, dim, here = curve.predictions, len(refit.bounds), refit.point[j]
    low, high = refit.bounds[j, 0], refit.bounds[j, 1]
    near = here + step if here + step <= high else here - step
    far = 2 * here - near if low <= 2 * here - near <= high else 2 * near - here
    if not (low <= near <= high and low <= far <= high and near != here != far):
        return math.inf
    for k in range(2):
        refit.probe[j] = far if k else near
        call(refit.evaluate, refit, dim + 1 + k, 0)
    refit.probe[j], near, far = here, near - here, far - here
    size = change = bend = 0.0
    for i in range(len(curve.y)):
        if curve.weights[i] > 0 and abs(rows[0, i]) < math.inf:
            one, other = (rows[dim + 1, i] - rows[0, i]) / near, (rows[dim + 2, i] - rows[0, i]) / far
            rows[dim + 1, i] = one - near * (one - other) / (near - far)
            size += (rows[0, i] * curve.weights[i]) ** 2
            change += ((one + other) / 2 * curve.weights[i]) ** 2
            bend += ((one - other) * curve.weights[i]) ** 2
    doubt = (bend + (_ROUNDING / near) ** 2 * size) / change
    if doubt < least_doubt:
        refit.steps[j], refit.gaps[j] = step, math.sqrt(bend / change)
        for i in range(len(curve.y)):
            rows[1 + j, i] = rows[dim + 1, i]
    return doubt


@inlined
def _needs_differences(refit: Refit, curve: Curve, j: int) -> bool:
    """An exact derivative may be infinite, or lose a kink that lies on a bound."""
    if not refit.has_slopes:
        return True
    if refit.bounds[j, 0] < refit.point[j] < refit.bounds[j, 1]:
        return False
    square = 0.0
    for i in range(len(curve.y)):
        square += curve.predictions[1 + j, i] ** 2 if curve.weights[i] > 0 else 0.0
    return not 0 < square < math.inf


@compact_stage
def differentiate(refit: Refit, curve: Curve, j: int) -> None:
    """Into row 1 + j of the predictions, whose row 0 holds the model at the point. Steps follow its response."""
    here, span = refit.point[j], refit.bounds[j, 1] - refit.bounds[j, 0]
    if span > 0 and not _needs_differences(refit, curve, j):
        return
    for i in range(len(curve.y)):
        curve.predictions[1 + j, i] = 0.0
    if span > 0:
        first = refit.steps[j] if refit.steps[j] > 0 else 1e-5 * lesser(abs(here) if here != 0 else 1.0, span)
        least, factor = 1.0, 1.0
        for rung in range(1 if refit.is_rough[j] else _RUNGS):
            factor *= _RUNG if rung % 2 else 1.0
            least = lesser(_try_step(refit, curve, j, first * factor if rung % 2 else first / factor, least), least)
            if least < _STRAIGHT**2 or refit.nfev + 2 > refit.most_evals:
                return
        refit.is_rough[j] = 1


@compact_stage
def triangulate(refit: Refit, length: int) -> None:
    """Modified Gram-Schmidt on `rows`, in their order. One that depends on those before it gets a row of zeros."""
    rows, triangle, count = refit.rows, refit.triangle, refit.columns + 1
    for k in range(count):
        refit.lengths[k] = dot(rows[k], rows[k], length)
        if not refit.lengths[k] < math.inf:
            for i in range(length):
                rows[k, i] = 0.0
    for k in range(count):
        square = dot(rows[k], rows[k], length)
        is_new = square > refit.tolerance**2 * refit.lengths[k] + 1e-300
        for other in range(count):
            triangle[k, other] = 0.0
        if is_new:
            triangle[k, k] = math.sqrt(square)
            for other in range(k + 1, count):
                share = dot(rows[k], rows[other], length) / square
                add_multiple(rows[other], -share, rows[k], length)
                triangle[k, other] = share * triangle[k, k]


@inlined
def rounding_of_slopes(refit: Refit, curve: Curve) -> float:
    """As a share of a column. A model is rounded as coarsely as its largest term is, such as w t in sin(w t)."""
    magnitude = worst = 0.0
    for k in range(refit.columns):
        magnitude += refit.point[refit.order[k]] ** 2 * refit.lengths[k] if refit.lengths[k] < math.inf else 0.0
    for k in range(refit.columns):
        j = refit.order[k]
        if refit.gaps[j] > 0 and refit.lengths[k] > 0:
            share = curve.precision * math.sqrt(magnitude / refit.lengths[k]) / refit.steps[j]
            worst = greater(lesser(share, refit.gaps[j]), worst)
    return worst


@compact_stage
def linearise(refit: Refit, curve: Curve) -> None:
    """Fill `jacobian`, after the model and the loss were taken at the point."""
    count, length = refit.columns, len(curve.y)
    weights = curve.weights if refit.is_for_errors and curve.loss != POISSON else curve.factors
    for k in range(count):
        call(refit.differentiate, refit, refit.order[k])
        slopes = curve.predictions[1 + refit.order[k]]
        for i in range(0, length, LANES):
            store(refit.rows[k], i, where(load(weights, i) > 0, load(slopes, i) * load(weights, i), 0.0))
    for i in range(0, length, LANES):
        store(refit.rows[count], i, load(curve.residuals, i))
    call(refit.triangulate, refit, length)
    for k in range(count + 1):
        for other in range(count + 1):
            refit.jacobian[k, other] = refit.triangle[k, other]
