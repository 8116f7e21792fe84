"""The end of a fit: the user's own model is evaluated at the best point, and the covariance is found there."""

import math

from ..._runtime.records import Matrix, Record, Vector, array
from ..._runtime.spans import flat
from ..._runtime.stages import call, compact_stage, inlined
from ..._vectors.lanes import LANES, greater, lesser, load, store
from ..auto.episode import GOING, OVER, STUCK, Search
from ..core.curve import LINEAR_LOSS, POISSON, SLOPES_DIFFER, VALUES_DIFFER, Curve, robust_terms
from ..core.pool import Pool, copy_member
from ..core.settings import Stages
from ..core.space import Problem, Space
from ..core.state import MAX_EVALS, PROBE, State, Workspace
from .jacobian import Jacobian, substitute_back
from .ladder import MOST_RUNGS, WORST_ERROR, Ladder, begin_ladder, place_probes, take_rung
from .magnitudes import Magnitudes
from .proof import Proof

_IN_LANES, _AS_WRITTEN, _COMPARING = range(3)
_LEAST_INSIDE = 0.25
_GOOD_ENOUGH = 1e-3  # the relative error of a standard error
_MOST_REWEIGHTINGS = 8


class Covariance(Record):
    doing: int
    is_exact: int  # whether the Jacobian is
    rank: int
    lengths: Vector = array("width")  # of its rows
    inverse: Matrix = array("dim", "width")  # of the triangle, by columns


@inlined
def _rungs(space: Space, curve: Curve) -> int:
    """That may be spent on differences: at least one, and else up to an eighth of the cap."""
    return greater(1, lesser(curve.cap // (8 * (2 * space.dim + 1)), MOST_RUNGS))


@inlined
def evaluations_kept_back(space: Space, curve: Curve) -> int:
    return (curve.lane_values != 0) + (1 if curve.lane_slopes else (2 * space.dim + 1) * _rungs(space, curve))


@compact_stage
def begin_covariance(
    space: Space, pool: Pool, state: State, curve: Curve, jacobian: Jacobian, covariance: Covariance, ladder: Ladder
) -> None:
    state.phase, covariance.doing, covariance.is_exact = PROBE, _IN_LANES if curve.lane_values else _AS_WRITTEN, 0
    for j in range(space.width):
        jacobian.point[j] = pool.vectors[pool.best, j]
    begin_ladder(space, curve, jacobian, ladder)


@compact_stage
def propose_covariance(
    space: Space, pool: Pool, curve: Curve, jacobian: Jacobian, covariance: Covariance, ladder: Ladder
) -> None:
    """The point itself and, for differences of second order, two probes for each parameter."""
    curve.wants_slopes = covariance.doing == _IN_LANES
    pool.size = 1 if curve.wants_slopes or covariance.is_exact else 2 * space.dim + 1
    for i in range(pool.size):
        for j in range(0, space.width, LANES):
            store(pool.vectors[pool.trials + i], j, load(jacobian.point, j))
    for j in range(pool.size // 2):
        place_probes(space, pool, jacobian, ladder, j)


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
def _fill_basis(space: Space, curve: Curve, jacobian: Jacobian, covariance: Covariance, ladder: Ladder) -> None:
    """With the weighted derivatives, each scaled to unit length. One that is noise alone, or not finite, is zero."""
    jacobian.tolerance = 1e4 * curve.precision if covariance.is_exact else 1e-12
    for j in range(space.dim):
        square, error = 0.0, 0.0 if covariance.is_exact else ladder.errors[j]
        for i in range(len(curve.y)):
            jacobian.basis[j, i] = jacobian.rows[j, i] * curve.factors[i] if curve.factors[i] > 0 else 0.0
            square += jacobian.basis[j, i] ** 2
        covariance.lengths[j] = math.sqrt(square)
        is_usable = error < WORST_ERROR and 0 < square < math.inf
        jacobian.tolerance = greater(lesser(3 * error, 0.03) if is_usable else 0.0, jacobian.tolerance)
        for i in range(len(curve.y)):
            jacobian.basis[j, i] = jacobian.basis[j, i] / covariance.lengths[j] if is_usable else 0.0


@inlined
def _weigh_for_errors(curve: Curve) -> None:
    for i in range(len(curve.y)):
        variance = greater(curve.predictions[0, i], 1.0) if curve.loss == POISSON else 1.0
        curve.factors[i] = curve.weights[i] / math.sqrt(variance)


@inlined
def _reweigh_counts(curve: Curve, jacobian: Jacobian, rank: int) -> bool:
    """A count's variance is its fitted mean, or that mean's error less the mean: an empty bin proves no zero.

    Return whether a weight has changed.
    """
    has_changed = False
    for i in range(len(curve.y)):
        if curve.weights[i] > 0 and curve.predictions[0, i] < 1:
            leverage, old = 0.0, curve.factors[i]
            for k in range(rank):
                leverage += (jacobian.basis[jacobian.pivots[k], i] / jacobian.triangle[k, jacobian.pivots[k]]) ** 2
            variance = greater(curve.predictions[0, i], math.sqrt(leverage) / old - curve.predictions[0, i])
            curve.factors[i] = 1 / math.sqrt(greater(variance, 1e-300))
            has_changed |= leverage * abs((curve.factors[i] / old) ** 2 - 1) > 1e-7
    return has_changed


@inlined
def _factorise(
    stages: Stages, space: Space, curve: Curve, jacobian: Jacobian, covariance: Covariance, ladder: Ladder
) -> None:
    for turn in range(_MOST_REWEIGHTINGS + 1):
        _fill_basis(space, curve, jacobian, covariance, ladder)
        rank = covariance.rank = call(stages.orthogonalise, stages, space.dim, len(curve.y))
        if curve.loss != POISSON or turn == _MOST_REWEIGHTINGS or not _reweigh_counts(curve, jacobian, rank):
            break


@inlined
def _find_covariance(
    problem: Problem, space: Space, pool: Pool, curve: Curve, jacobian: Jacobian, covariance: Covariance
) -> None:
    """A parameter is not determined if others can make up for it, or if it helps to make up for another."""
    dim, inverse, pivots, lengths = space.dim, covariance.inverse, jacobian.pivots, covariance.lengths
    rank, variance = covariance.rank, _variance(space, curve, pool.values[pool.trials])
    if not (curve.absolute_sigma or curve.loss == POISSON):  # an exact fit is still only as good as its rounding
        variance = greater(curve.precision**2 * curve.size / (4 * (curve.dof + dim)) + 1e-200, variance)
    for place in range(dim):
        column = inverse[place]
        for k in range(dim):
            column[pivots[k]] = (
                0.0 if k >= rank else jacobian.triangle[k, pivots[place]] if place >= rank else 1.0 * (k == place)
            )
        substitute_back(jacobian, rank, column)
        if place >= rank:
            for k in range(rank):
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


@inlined
def _take_lanes(
    stages: Stages, problem: Problem, space: Space, curve: Curve, jacobian: Jacobian, covariance: Covariance
) -> None:
    covariance.is_exact = curve.lane_slopes != 0
    for i in range(len(curve.y)):
        jacobian.centre[i] = curve.predictions[0, i]
    if covariance.is_exact:
        for j in range(space.dim):
            chain = math.exp(jacobian.point[j]) if problem.logarithmic[space.free[j]] else 1.0
            for i in range(len(curve.y)):
                jacobian.rows[j, i] = chain * curve.predictions[1 + space.free[j], i]
                covariance.is_exact &= abs(jacobian.rows[j, i]) < math.inf or curve.weights[i] == 0
            if not call(stages.slope_holds, stages, space.free[j]):
                curve.distrust = SLOPES_DIFFER
    covariance.doing, curve.lane_values, curve.lane_slopes = _COMPARING, 0, 0


@inlined
def _lanes_differ(pool: Pool, curve: Curve, jacobian: Jacobian) -> bool:
    gap = size = 0.0
    for i in range(len(curve.y)):
        if curve.weights[i] > 0:
            gap += ((curve.predictions[0, i] - jacobian.centre[i]) * curve.weights[i]) ** 2
            size += (jacobian.centre[i] * curve.weights[i]) ** 2
    rounding = (30 * curve.precision) ** 2 * jacobian.best_magnitude
    return not gap <= 1e-18 * size + 1e-14 * pool.values[pool.best] + rounding


@compact_stage
def go_on_covariance(
    stages: Stages,
    problem: Problem,
    space: Space,
    pool: Pool,
    state: State,
    work: Workspace,
    curve: Curve,
    jacobian: Jacobian,
    covariance: Covariance,
    ladder: Ladder,
    proof: Proof,
) -> int:
    """It is STUCK if the model in lanes turns out to differ from the user's own, and `curve.distrust` says how."""
    dim, room = space.dim, curve.cap - state.nfev
    if covariance.doing == _IN_LANES:
        for k in range(len(problem.bounds)):
            proof.point[k] = work.points[0, k]
        had_slopes = curve.lane_slopes != 0
        _take_lanes(stages, problem, space, curve, jacobian, covariance)
        if had_slopes and not covariance.is_exact and room < 2 * dim + 1:
            curve.distrust = SLOPES_DIFFER
        return STUCK if curve.distrust else GOING
    copy_member(pool, pool.trials, pool.best)
    if covariance.doing == _COMPARING and _lanes_differ(pool, curve, jacobian):
        curve.distrust = VALUES_DIFFER
        return STUCK
    if state.settled < pool.size:  # the cap came first
        return OVER
    covariance.doing, is_settled = _AS_WRITTEN, True
    _weigh_for_errors(curve)
    if not covariance.is_exact:
        is_settled = take_rung(space, pool, curve, jacobian, ladder)
    may_go_on = not covariance.is_exact and room >= 2 * dim + 1 and ladder.rung < _rungs(space, curve)
    if may_go_on and (
        state.polishing == MAX_EVALS or not (is_settled or ladder.rung == 1)
    ):  # a budget is spent in full
        return GOING
    _factorise(stages, space, curve, jacobian, covariance, ladder)
    if may_go_on and ladder.rung == 1 and dim:
        least = jacobian.triangle[dim - 1, jacobian.pivots[dim - 1]] if covariance.rank == dim else 0.0
        if not jacobian.tolerance < 3 * _GOOD_ENOUGH * least:
            return GOING
    _find_covariance(problem, space, pool, curve, jacobian, covariance)
    return OVER


COVARIANCE = Search(
    begin_covariance, propose_covariance, None, go_on_covariance, (Covariance, Ladder, Magnitudes, Proof)
)
