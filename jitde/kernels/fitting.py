"""What a fit adds to a run: reading its curve, evaluating the model, and its last steps."""

import math

from .auto.covariance import evaluations_kept_back
from .auto.episode import FINISHED, GOING, STUCK, Episode, Kinds
from .auto.jacobian import Jacobian
from .auto.table import ROWS
from .core.curve import POISSON, Curve
from .core.pool import Pool
from .core.settings import Settings, Stages
from .core.space import Problem, Space
from .core.state import MAX_EVALS, MAX_TIME, NO_DATA, RUNNING, State, Workspace
from .lowlevel.lanes import lesser
from .lowlevel.model_calls import call_model
from .lowlevel.primitives import copy_bytes
from .lowlevel.records import Vector
from .lowlevel.releasing import discard
from .lowlevel.spans import flat, start_address
from .lowlevel.stages import attempt, call, compact_stage, inlined

_ERRORS = ROWS["errors"]


@compact_stage
def read_curve(
    settings: Settings, space: Space, state: State, episode: Episode, curve: Curve, jacobian: Jacobian
) -> None:
    count, stride, used = curve.samples, curve.stride, 0
    for k in range(len(curve.t)):
        copy_bytes(start_address(curve.t[k]), curve.t_at + 8 * k * count, 8 * count)
        for i in range(count, stride):
            curve.t[k, i] = curve.t[k, count - 1]
    curve.size = 0.0
    for first in range(0, len(curve.y), stride):
        copy_bytes(start_address(curve.y) + 8 * first, curve.y_at + 8 * count * (first // stride), 8 * count)
        copy_bytes(start_address(curve.weights) + 8 * first, curve.sigma_at, 8 * count)
        for i in range(first, first + count):
            is_used = curve.y[i] == curve.y[i]
            curve.weights[i] = curve.factors[i] = 1 / curve.weights[i] if is_used else 0.0
            curve.y[i], used = curve.y[i] if is_used else 0.0, used + is_used
            curve.size += curve.y[i] if curve.loss == POISSON else (curve.y[i] * curve.weights[i]) ** 2
    for at in range(len(flat(curve.cov))):
        flat(curve.cov)[at] = math.nan
    for j in range(space.dim):
        jacobian.best_sizes[j] = math.inf
    jacobian.best_magnitude = curve.size
    curve.dof, curve.wants_slopes, curve.is_cut_short = used - space.dim, 0, 0
    uses_lanes = not curve.is_distrusted and curve.cap > 4 * space.dim + 4
    curve.lane_values, curve.lane_slopes = curve.offered_values * uses_lanes, curve.offered_slopes * uses_lanes
    curve.is_distrusted, kept = 0, evaluations_kept_back(space, curve)
    settings.max_evals = curve.cap - kept if curve.cap > kept else curve.cap
    if curve.dof < 0 or used == 0:
        state.stop = NO_DATA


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


@compact_stage
def conclude_fit(
    settings: Settings, stages: Stages, pool: Pool, state: State, kinds: Kinds, episode: Episode, curve: Curve
) -> int:
    """Called when the search stops, and after each generation from then on. Return the run's stop."""
    if not (state.polishing and episode.row == _ERRORS):
        if not (settings.polish or state.polishing):
            state.stop = call(stages.conclude_search, stages)
        is_polished = settings.polish != 0 or state.polishing != 0 or episode.is_rough != 0
        stop = MAX_TIME if curve.is_cut_short else call(stages.polish, stages) if is_polished else state.stop
        if stop == RUNNING or not pool.values[pool.best] < math.inf or state.nfev >= curve.cap:
            return stop
        state.polishing, state.budget, episode.row, episode.is_pending = stop, curve.cap, _ERRORS, 1
        return RUNNING
    ending, spent = call(kinds.table[_ERRORS, FINISHED], kinds), state.nfev
    if ending == STUCK and spent + 2 * len(curve.cov) + 1 < curve.cap and not curve.is_cut_short:
        curve.is_distrusted = 1
        call(stages.start, stages)
        state.nfev = state.episode_start = spent
        return RUNNING
    return RUNNING if ending == GOING else MAX_EVALS if ending == STUCK else state.polishing
