"""What a fit adds to a run: reading its curve, evaluating the model, and its last steps."""

import math

from .._runtime import frames
from .._runtime.model_calls import call_model
from .._runtime.records import Vector
from .._runtime.spans import flat, start_address
from .._runtime.stages import attempt, call, compact_stage, discard, inlined
from .._vectors.lanes import greater, lesser
from . import loop
from .auto.episode import FINISHED, GOING, STUCK, Episode, Kinds
from .core.curve import AS_OFFERED, CAP_TOO_SMALL, VALUES_DIFFER, Curve
from .core.pool import Pool, copy_member
from .core.settings import Settings, Stages
from .core.space import Problem, Space
from .core.state import MAX_TIME, NO_DATA, RUNNING, State, Workspace
from .evolution.population import scatter
from .least_squares.appraisal import appraise
from .least_squares.chain import DESCENT_ROW, ERRORS_ROW, steer_fit
from .least_squares.collinearity import find_collinear
from .least_squares.covariance import evaluations_kept_back
from .least_squares.jacobian import Jacobian, keep_sizes, orthogonalise
from .least_squares.levenberg_marquardt import EXACT, LeastSquares, plan_step
from .least_squares.magnitudes import Magnitudes, measure_magnitudes, scatter_at_all_magnitudes
from .least_squares.projection import project
from .least_squares.proof import Proof, is_like_the_last, prove_lanes, slope_holds
from .least_squares.step import solve_by_qr
from .least_squares.strategy import begin_fit, next_chain
from .least_squares.structure import Structure, assume_none
from .least_squares.subset import narrow, read_t, subset_size, widen
from .least_squares.tableau import settle
from .least_squares.weights import RIGID, TEMPERED, weigh_samples

_LAST_STEPS = 20  # kept back for a last descent, where the search saw other weights or fewer samples


@inlined
def _kept_for_last_descent(space: Space) -> int:
    return _LAST_STEPS * (space.dim + 1)


@compact_stage
def read_curve(
    settings: Settings,
    stages: Stages,
    problem: Problem,
    space: Space,
    state: State,
    episode: Episode,
    curve: Curve,
    jacobian: Jacobian,
    magnitudes: Magnitudes,
    structure: Structure,
    proof: Proof,
) -> None:
    if curve.all_samples:  # the last curve ended in an error
        call(stages.widen, stages)
    read_t(curve)
    if not is_like_the_last(problem, curve, proof):
        assume_none(space, structure)
        proof.is_done = 0
    has_room = space.dim > 0 and curve.cap > 4 * _kept_for_last_descent(space)
    curve.is_tempered = call(stages.weigh_samples, stages, TEMPERED if has_room else RIGID) * has_room
    measure_magnitudes(problem, space, curve, magnitudes)
    for at in range(len(flat(curve.cov))):
        flat(curve.cov)[at] = math.nan
    for j in range(space.dim):
        jacobian.best_sizes[j] = math.inf
    jacobian.best_magnitude, curve.noise, episode.uses = curve.size, 0.0, 0
    curve.wants_slopes = curve.is_cut_short = curve.projected = curve.is_unscored = curve.unscanned = 0
    curve.fallback, curve.distrust = curve.distrust, AS_OFFERED
    if curve.dof < 0 or curve.dof + space.dim == 0:
        state.stop = NO_DATA
    elif curve.offered_values and curve.cap <= 4 * space.dim + 4:
        curve.fallback = CAP_TOO_SMALL
    elif curve.offered_values:
        curve.fallback = greater(call(stages.prove_lanes, stages), curve.fallback)
    curve.lane_values = curve.offered_values * (curve.fallback < VALUES_DIFFER)
    curve.lane_slopes = curve.offered_slopes * (curve.fallback == AS_OFFERED)
    kept = evaluations_kept_back(space, curve)
    if curve.is_tempered or (has_room and settings.stop_early and subset_size(space, curve)):
        kept += _kept_for_last_descent(space)
    settings.max_evals = curve.cap - kept if curve.cap > kept else curve.cap


@inlined
def is_on_bound(problem: Problem, point: Vector) -> bool:
    """A model may be singular there, as at a width of zero. What it raises there only rules the point out."""
    found = False
    for j in range(len(problem.bounds)):
        low, high = problem.bounds[j, 0], problem.bounds[j, 1]
        found |= low < high and not low < point[j] < high
    return found


@inlined
def _call_as_written(problem: Problem, curve: Curve, point: Vector, row: int) -> None:
    if not (curve.all_samples or is_on_bound(problem, point)):
        call(curve.as_written, curve, start_address(point), row)
    elif curve.all_samples or discard(attempt(curve.as_written, curve, start_address(point), row)):
        for i in range(len(curve.y)):
            curve.predictions[row, i] = math.nan


@inlined
def predict_rows(
    problem: Problem, state: State, curve: Curve, work: Workspace, slot: int, count: int, row: int
) -> None:
    """Evaluate the model as it is written at so many of the workspace's points, into predictions from `row` on."""
    done, index = 0, slot // work.block
    frame = work.frames[index]
    while done < count:
        if work.run_forms:
            # Differences need all their points rounded alike. The last steps have the model's own bits.
            frame[frames.ROUNDING] = frames.AS_LIBM if state.polishing else frame[frames.FOR_MANY]
            frame[frames.ARGS], frame[frames.T_AT] = start_address(frame) + 8 * frames.T_AT, curve.t_at
            frame[frames.COUNT], frame[frames.STRIDE] = curve.samples, curve.stride
            frame[frames.POINTS] = start_address(work.points[slot + done])
            frame[frames.OUTS] = start_address(curve.predictions[row + done])
            done += call(work.run_forms, work, index, count - done)
        if done < count:
            _call_as_written(problem, curve, work.points[slot + done], row + done)
            done += 1


@inlined
def _predict_in_lanes(problem: Problem, curve: Curve, point: Vector, row: int, has_slopes: bool) -> None:
    lanes, out = curve.lane_slopes if has_slopes else curve.lane_values, start_address(curve.predictions[row])
    if call_model(lanes, start_address(point), start_address(curve.t), curve.stride, out):
        if has_slopes:  # it raised, so there are none
            for i in range(len(curve.y), len(flat(curve.predictions))):
                flat(curve.predictions)[i] = math.nan
        _call_as_written(problem, curve, point, row)


@compact_stage
def evaluate_curve(
    stages: Stages,
    problem: Problem,
    pool: Pool,
    state: State,
    curve: Curve,
    work: Workspace,
    first: int,
    last: int,
    slot: int,
) -> None:
    """The objective of a compiled model. As far as there is room, a trial's values stay in its row of predictions."""
    rows = len(curve.predictions)
    for row in range(first, last):
        trial, at = row - pool.trials, slot + row - first
        kept, is_projected = trial % rows if trial >= rows else trial, trial < curve.projected
        if curve.lane_values:
            work.evaluating[slot], kept = row, 0 if is_projected else kept
            has_slopes = curve.lane_slopes != 0 and (is_projected or curve.wants_slopes != 0)
            _predict_in_lanes(problem, curve, work.points[at], kept, has_slopes)
        elif kept == 0 or row == first:
            work.evaluating[slot] = row
            predict_rows(problem, state, curve, work, at, lesser(last - row, rows - kept), kept)
        if not curve.is_unscored:
            call(stages.loss, stages, kept)
        pool.values[row] = math.inf if curve.is_unscored else curve.value
        if is_projected:
            call(stages.project, stages, trial)
    if last - pool.trials == state.count:
        curve.wants_slopes = curve.projected = curve.is_unscored = 0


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
    stages: Stages,
    space: Space,
    pool: Pool,
    state: State,
    kinds: Kinds,
    episode: Episode,
    curve: Curve,
    jacobian: Jacobian,
    search: LeastSquares,
) -> int:
    """Called when the search stops, and after each generation from then on. Return the run's stop.

    A last descent takes the best point to its last digit, on all samples at their full weights. Then come the errors.
    """
    last_evaluation = curve.cap - evaluations_kept_back(space, curve)
    if not state.polishing:
        stop, is_subset = MAX_TIME if curve.is_cut_short else state.stop, curve.all_samples != 0
        if not pool.values[pool.best] < math.inf or state.nfev >= curve.cap:
            return stop
        if is_subset:
            call(stages.widen, stages)
        if is_subset or curve.is_tempered:
            call(stages.weigh_samples, stages, RIGID)
        if curve.is_cut_short or state.nfev >= last_evaluation or not space.dim:
            return _begin_last(state, episode, ERRORS_ROW, stop, curve.cap)
        copy_member(pool, pool.best, pool.leader)
        pool.values[pool.best] = pool.values[pool.incumbent] = math.inf
        search.care = EXACT
        return _begin_last(state, episode, DESCENT_ROW, stop, last_evaluation)
    if episode.row == DESCENT_ROW:
        has_time = state.nfev < state.budget and not curve.is_cut_short
        if has_time and call(kinds.table[DESCENT_ROW, FINISHED], kinds) == GOING:
            return RUNNING
        if has_time and pool.values[pool.best] < math.inf:
            keep_sizes(space, jacobian)
        return _begin_last(state, episode, ERRORS_ROW, state.polishing, curve.cap)
    ending = call(kinds.table[ERRORS_ROW, FINISHED], kinds)
    if ending == STUCK and curve.is_cut_short:  # there is time only for the errors, from the user's own function
        curve.fallback, curve.distrust = curve.distrust, AS_OFFERED
        return _begin_last(state, episode, ERRORS_ROW, MAX_TIME, curve.cap) if state.nfev < curve.cap else MAX_TIME
    if ending == STUCK:  # what was spent was not spent on the user's model, so the whole budget is there again
        call(stages.start, stages)
        return RUNNING
    return RUNNING if ending == GOING and state.nfev < curve.cap else state.polishing


FIT_STAGES = {
    "start": loop.start,
    "conclude": conclude_fit,
    "scatter": scatter_at_all_magnitudes,
    "scatter_evenly": scatter,
    **{stage.__name__: stage for stage in (read_curve, weigh_samples, prove_lanes, slope_holds, cut_short)},
    **{stage.__name__: stage for stage in (project, settle, plan_step, solve_by_qr, orthogonalise, appraise)},
    **{stage.__name__: stage for stage in (find_collinear, next_chain, narrow, widen)},
}
AUTO_STAGES = {"begin": begin_fit, "converged": steer_fit}
