"""The end of a fit: the user's own model is evaluated at the best point, and the covariance is found there."""

import math

from ..core.curve import LINEAR_LOSS, POISSON, Curve, robust_terms
from ..core.pool import Pool, copy_member
from ..core.settings import Stages
from ..core.space import Problem, Space
from ..core.state import PROBE, State
from ..lowlevel.lanes import LANES, greater, load, store
from ..lowlevel.records import Matrix, Record, Vector, array
from ..lowlevel.spans import flat
from ..lowlevel.stages import call, compact_stage, inlined
from .episode import GOING, OVER, STUCK, Search
from .jacobian import Jacobian, difference_step, substitute_back

_IN_LANES, _AS_WRITTEN, _COMPARING = range(3)
_LEAST_INSIDE = 0.25


class Covariance(Record):
    doing: int
    is_exact: int  # whether the Jacobian is
    lengths: Vector = array("width")  # of its rows
    inverse: Matrix = array("dim", "width")  # of the triangle, by columns


@inlined
def evaluations_kept_back(space: Space, curve: Curve) -> int:
    return (curve.lane_values != 0) + (1 if curve.lane_slopes else 2 * space.dim + 1)


@compact_stage
def begin_covariance(
    space: Space, pool: Pool, state: State, curve: Curve, jacobian: Jacobian, covariance: Covariance
) -> None:
    state.phase, covariance.doing, covariance.is_exact = PROBE, _IN_LANES if curve.lane_values else _AS_WRITTEN, 0
    for j in range(space.width):
        jacobian.point[j] = pool.vectors[pool.best, j]


@compact_stage
def propose_covariance(space: Space, pool: Pool, curve: Curve, jacobian: Jacobian, covariance: Covariance) -> None:
    """The point itself and, for differences of second order, two probes for each parameter."""
    curve.wants_slopes = covariance.doing == _IN_LANES
    pool.size = 1 if curve.wants_slopes or covariance.is_exact else 2 * space.dim + 1
    for i in range(pool.size):
        for j in range(0, space.width, LANES):
            store(pool.vectors[pool.trials + i], j, load(jacobian.point, j))
    for j in range(pool.size // 2):
        here, step = (
            jacobian.point[j],
            difference_step(space, jacobian, j, jacobian.best_sizes[j], curve.precision, 2),
        )
        step = step if here + step <= space.high[j] else -step
        pool.vectors[pool.trials + 1 + 2 * j, j] = here + step
        pool.vectors[pool.trials + 2 + 2 * j, j] = (
            here - step if space.low[j] <= here - step <= space.high[j] else here + 2 * step
        )


@inlined
def _variance(space: Space, curve: Curve, value: float) -> float:
    """Of a weighted sample. For a robust loss, Huber's (1981) estimate of what takes its place."""
    count, pulls, bends, squares = curve.dof + space.dim, 0.0, 0.0, 0.0
    if curve.loss == POISSON or curve.loss == LINEAR_LOSS:
        return 1.0 if curve.absolute_sigma or curve.loss == POISSON else value / curve.dof if curve.dof else math.inf
    # The fit itself brings a residual for each parameter near zero. A scale with few others inside it tells nothing.
    scale, inside = curve.loss_scale / 2, -1
    while inside < space.dim + _LEAST_INSIDE * curve.dof and scale < math.inf:
        scale, inside = 2 * scale, 0
        for i in range(len(curve.y)):
            inside += curve.weights[i] > 0 and abs(curve.predictions[0, i] - curve.y[i]) * curve.weights[i] <= scale
    for i in range(len(curve.y)):
        if curve.weights[i] > 0:
            residual = (curve.predictions[0, i] - curve.y[i]) * curve.weights[i]
            _, slope, bend = robust_terms(curve.loss, (residual / scale) ** 2)
            pulls, bends, squares = pulls + (slope * residual) ** 2, bends + bend / count, squares + bend * bend / count
    if not bends > 0 or not (curve.dof or curve.absolute_sigma):
        return math.inf
    correction = 1 + space.dim / count * (squares / bends**2 - 1)
    return 1 / bends if curve.absolute_sigma else (correction / bends) ** 2 * pulls / curve.dof


@inlined
def _fill_basis(space: Space, pool: Pool, curve: Curve, jacobian: Jacobian, covariance: Covariance) -> None:
    """With the weighted derivatives, each scaled to unit length. One that is rounding alone, or not finite, is zero."""
    predictions = curve.predictions
    for j in range(space.dim):
        square = 0.0
        near = pool.vectors[pool.trials + 1 + 2 * j, j] - jacobian.point[j]
        far = pool.vectors[pool.trials + 2 + 2 * j, j] - jacobian.point[j]
        for i in range(len(curve.y)):
            centre, slope = predictions[0, i], jacobian.rows[j, i]
            weight = (
                curve.weights[i] / math.sqrt(greater(centre, 1e-300)) if curve.loss == POISSON else curve.weights[i]
            )
            if not covariance.is_exact and weight > 0:
                first, second = (predictions[1 + 2 * j, i] - centre) / near, (predictions[2 + 2 * j, i] - centre) / far
                slope = first - near * (first - second) / (near - far)
            jacobian.basis[j, i] = slope * weight if weight > 0 else 0.0
            square += jacobian.basis[j, i] ** 2
        covariance.lengths[j] = math.sqrt(square)
        noise = (
            0.0 if covariance.is_exact else curve.precision * math.sqrt(jacobian.best_magnitude / square) / abs(near)
        )
        is_usable = noise < 0.01 and 0 < square < math.inf
        jacobian.tolerance = greater(noise if is_usable else 0.0, jacobian.tolerance)
        for i in range(len(curve.y)):
            jacobian.basis[j, i] = jacobian.basis[j, i] / covariance.lengths[j] if is_usable else 0.0


@inlined
def _find_covariance(
    stages: Stages, problem: Problem, space: Space, pool: Pool, curve: Curve, jacobian: Jacobian, covariance: Covariance
) -> None:
    """A parameter is not determined if others can make up for it, or if it helps to make up for another."""
    dim, inverse, pivots, lengths = space.dim, covariance.inverse, jacobian.pivots, covariance.lengths
    jacobian.tolerance = 1e4 * curve.precision if covariance.is_exact else 4 * math.sqrt(curve.precision)
    _fill_basis(space, pool, curve, jacobian, covariance)
    rank = call(stages.orthogonalise, stages, dim, len(curve.y))
    variance = _variance(space, curve, pool.values[pool.trials])
    for place in range(dim):
        column = inverse[place]
        for k in range(dim):
            column[pivots[k]] = (
                0.0 if k >= rank else jacobian.triangle[k, pivots[place]] if place >= rank else 1.0 * (k == place)
            )
        substitute_back(jacobian, rank, column)
        for k in range(rank if place >= rank else 0):
            if abs(column[pivots[k]]) > greater(
                1e-9, jacobian.tolerance / jacobian.triangle[rank - 1, pivots[rank - 1]]
            ):
                lengths[pivots[k]] = 0.0
        lengths[pivots[place]] = lengths[pivots[place]] if place < rank and variance < math.inf else 0.0
    for j in range(dim):
        lengths[j] /= math.exp(jacobian.point[j]) if problem.logarithmic[space.free[j]] else 1.0
    for at in range(len(flat(curve.cov))):
        flat(curve.cov)[at] = 0.0
    for i in range(dim):
        for j in range(dim):
            product = 0.0
            for place in range(rank):
                product += inverse[place, i] * inverse[place, j]
            is_known = lengths[i] > 0 and lengths[j] > 0
            curve.cov[space.free[i], space.free[j]] = (
                variance * product / (lengths[i] * lengths[j]) if is_known else math.inf
            )


@compact_stage
def go_on_covariance(
    stages: Stages,
    problem: Problem,
    space: Space,
    pool: Pool,
    state: State,
    curve: Curve,
    jacobian: Jacobian,
    covariance: Covariance,
) -> int:
    """It is STUCK if the model in lanes turns out to differ from the user's own."""
    length = len(curve.y)
    if covariance.doing == _IN_LANES:
        covariance.is_exact = curve.lane_slopes != 0
        for i in range(length):
            jacobian.centre[i] = curve.predictions[0, i]
        for j in range(space.dim if covariance.is_exact else 0):
            chain = math.exp(jacobian.point[j]) if problem.logarithmic[space.free[j]] else 1.0
            for i in range(length):
                jacobian.rows[j, i] = chain * curve.predictions[1 + space.free[j], i]
                covariance.is_exact &= abs(jacobian.rows[j, i]) < math.inf or curve.weights[i] == 0
        covariance.doing, curve.lane_values, curve.lane_slopes = _COMPARING, 0, 0
        return GOING
    copy_member(pool, pool.trials, pool.best)
    gap = size = 0.0
    for i in range(length if covariance.doing == _COMPARING else 0):
        if curve.weights[i] > 0:
            gap += ((curve.predictions[0, i] - jacobian.centre[i]) * curve.weights[i]) ** 2
            size += (jacobian.centre[i] * curve.weights[i]) ** 2
    if not gap <= 1e-18 * size + 1e-14 * pool.values[pool.best]:
        return STUCK
    if state.settled == pool.size:  # else the cap came first
        _find_covariance(stages, problem, space, pool, curve, jacobian, covariance)
    return OVER


COVARIANCE = Search(begin_covariance, propose_covariance, None, go_on_covariance, (Covariance,))
