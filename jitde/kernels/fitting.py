"""What a fit adds to a run: reading its curve, evaluating the model, and its last steps."""

import math

from .._runtime.model_calls import call_model
from .._runtime.primitives import copy_bytes
from .._runtime.records import Vector
from .._runtime.spans import flat, start_address
from .._runtime.stages import attempt, call, compact_stage, discard, inlined
from .._vectors.lanes import greater, lesser
from .auto.episode import FINISHED, GOING, STUCK, Episode, Kinds
from .auto.table import ROWS
from .core.curve import AS_OFFERED, CAP_TOO_SMALL, VALUES_DIFFER, Curve
from .core.pool import Pool, copy_member
from .core.settings import Settings, Stages
from .core.space import Problem, Space
from .core.state import MAX_TIME, NO_DATA, RUNNING, State, Workspace
from .least_squares.covariance import evaluations_kept_back
from .least_squares.jacobian import Jacobian
from .least_squares.magnitudes import Magnitudes, measure_magnitudes
from .least_squares.stopping import Appraisal
from .least_squares.weights import RIGID, TEMPERED

_ERRORS, _DESCEND = ROWS["errors"], ROWS["descend"]
_STIFFENING_STEPS = 20


@inlined
def _kept_for_stiffening(space: Space) -> int:
    return _STIFFENING_STEPS * (space.dim + 1)


@compact_stage
def read_curve(
    settings: Settings,
    stages: Stages,
    problem: Problem,
    space: Space,
    state: State,
    curve: Curve,
    jacobian: Jacobian,
    magnitudes: Magnitudes,
) -> None:
    count = curve.samples
    for k in range(len(curve.t)):
        copy_bytes(start_address(curve.t[k]), curve.t_at + 8 * k * count, 8 * count)
        for i in range(count, curve.stride):
            curve.t[k, i] = curve.t[k, count - 1]
    may_temper = space.dim > 0 and curve.cap > 4 * _kept_for_stiffening(space)
    curve.is_tempered = call(stages.weigh_samples, stages, TEMPERED if may_temper else RIGID) * may_temper
    measure_magnitudes(problem, space, curve, magnitudes)
    for at in range(len(flat(curve.cov))):
        flat(curve.cov)[at] = math.nan
    for j in range(space.dim):
        jacobian.best_sizes[j] = math.inf
    jacobian.best_magnitude, curve.noise = curve.size, 0.0
    curve.wants_slopes = curve.is_cut_short = curve.is_stiffening = 0
    curve.fallback, curve.distrust = curve.distrust, AS_OFFERED
    if curve.dof < 0 or curve.dof + space.dim == 0:
        state.stop = NO_DATA
    elif curve.offered_values and curve.cap <= 4 * space.dim + 4:
        curve.fallback = CAP_TOO_SMALL
    elif curve.offered_values:
        curve.fallback = greater(call(stages.prove_lanes, stages), curve.fallback)
    curve.lane_values = curve.offered_values * (curve.fallback < VALUES_DIFFER)
    curve.lane_slopes = curve.offered_slopes * (curve.fallback == AS_OFFERED)
    kept = evaluations_kept_back(space, curve) + curve.is_tempered * _kept_for_stiffening(space)
    settings.max_evals = curve.cap - kept if curve.cap > kept else curve.cap


@inlined
def is_on_bound(problem: Problem, point: Vector) -> bool:
    """A model may be singular there, as at a width of zero. What it raises there only rules the point out."""
    found = False
    for j in range(len(problem.bounds)):
        low, high = problem.bounds[j, 0], problem.bounds[j, 1]
        found |= low < high and not low < point[j] < high
    return found


@compact_stage
def evaluate_curve(
    stages: Stages, problem: Problem, pool: Pool, curve: Curve, work: Workspace, first: int, last: int, slot: int
) -> None:
    """The objective of a compiled model."""
    for row in range(first, last):
        at, kept = slot + row - first, lesser(row - pool.trials, len(curve.predictions) - 1)
        point, lanes = (
            start_address(work.points[at]),
            curve.lane_slopes if curve.wants_slopes and curve.lane_slopes else curve.lane_values,
        )
        work.evaluating[slot], curve.wants_slopes = row, 0
        if not lanes or call_model(
            lanes, point, start_address(curve.t), curve.stride, start_address(curve.predictions[kept])
        ):
            if lanes:  # it raised, so there are no derivatives
                for i in range(len(curve.y), len(flat(curve.predictions))):
                    flat(curve.predictions)[i] = math.nan if lanes == curve.lane_slopes else flat(curve.predictions)[i]
            if not is_on_bound(problem, work.points[at]):
                call(curve.as_written, curve, point, kept)
            elif discard(attempt(curve.as_written, curve, point, kept)):
                for i in range(len(curve.y)):
                    curve.predictions[kept, i] = math.nan
        call(stages.loss, stages, kept)
        pool.values[row] = curve.value


@compact_stage
def cut_short(state: State, curve: Curve) -> None:
    """When a fit's time is up, end its search after one more evaluation, so that it still gets its errors."""
    if not curve.is_cut_short:
        curve.is_cut_short = 1
        if not state.polishing:
            state.budget = lesser(state.budget, state.nfev + 1)
            state.count = lesser(state.count, state.evaluated + 1)


@inlined
def _begin_last(state: State, episode: Episode, row: int, stop: int, budget: int) -> int:
    state.polishing, state.budget, episode.row, episode.is_pending = stop, budget, row, 1
    return RUNNING


@compact_stage
def conclude_fit(
    settings: Settings,
    stages: Stages,
    space: Space,
    pool: Pool,
    state: State,
    kinds: Kinds,
    episode: Episode,
    appraisal: Appraisal,
    curve: Curve,
) -> int:
    """Called when the search stops, and after each generation from then on. Return the run's stop."""
    if curve.is_stiffening:
        if state.nfev < state.budget and call(kinds.table[_DESCEND, FINISHED], kinds) == GOING:
            return RUNNING
        curve.is_stiffening = 0
        return _begin_last(state, episode, _ERRORS, state.polishing, curve.cap)
    if not (state.polishing and episode.row == _ERRORS):
        if not (settings.polish or state.polishing):
            state.stop = call(stages.conclude_search, stages)
        is_polished = settings.polish != 0 or state.polishing != 0 or appraisal.is_rough != 0
        stop = MAX_TIME if curve.is_cut_short else call(stages.polish, stages) if is_polished else state.stop
        if stop == RUNNING or not pool.values[pool.best] < math.inf or state.nfev >= curve.cap:
            return stop
        if not curve.is_tempered:
            return _begin_last(state, episode, _ERRORS, stop, curve.cap)
        call(stages.weigh_samples, stages, RIGID)
        pool.values[pool.best], curve.is_stiffening, episode.number = math.inf, 1, 0
        copy_member(pool, pool.best, pool.leader)
        return _begin_last(state, episode, _DESCEND, stop, curve.cap - evaluations_kept_back(space, curve))
    ending = call(kinds.table[_ERRORS, FINISHED], kinds)
    if ending == STUCK and curve.is_cut_short:  # there is time only for the errors, from the user's own function
        curve.fallback, curve.distrust = curve.distrust, AS_OFFERED
        if state.nfev < curve.cap:
            return _begin_last(state, episode, _ERRORS, MAX_TIME, curve.cap)
        return MAX_TIME
    if ending == STUCK:  # what was spent was not spent on the user's model, so the whole budget is there again
        call(stages.start, stages)
        return RUNNING
    return RUNNING if ending == GOING and state.nfev < curve.cap else state.polishing
