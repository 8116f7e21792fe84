"""A bounded Levenberg-Marquardt descent from the leader.

Derivatives are exact where the model runs in lanes, and then come with each trial; else a generation of forward
differences follows each good step. A step that fails gets a second chance with its linear parameters solved for anew,
which takes out the bend of most valleys.
"""

import math

from ..._runtime.records import Record, Vector, array
from ..._runtime.stages import call, compact_stage, inlined
from ..._vectors.lanes import LANES, greater, lesser, load, store
from ..auto.episode import GOING, OVER, STUCK, Search
from ..core.curve import LINEAR_LOSS, Curve
from ..core.matrices import weighted_dot
from ..core.pool import Pool
from ..core.settings import Stages
from ..core.space import Problem, Space, width_at
from ..core.state import PROBE, State
from .appraisal import Appraisal
from .collinearity import (
    MUCH_CANCELLATION,
    Collinearity,
    aim_at_step,
    choose_probe,
    may_be_collinear,
    place_probe,
    take_probe,
)
from .evidence import Tally
from .jacobian import Jacobian, difference_step, find_gram, weigh_row
from .noise import NOISE_STEPS, measured_noise, place_noise_probes
from .projection import Survey, close_survey, copy_vector, open_survey
from .step import Step, find_step
from .structure import AMPLITUDE, LINEAR, PHASE, Structure, into_range
from .tableau import Tableau

# How far a descent that beats the incumbent goes: until it crawls; until its value is settled; to the last digit.
ROUGH, SETTLED, EXACT = range(3)
SAME_VALUE = 1e-6  # two fits this close in loss are the same to any test

_FIRST, _TRYING, _PROBING, _LISTENING, _SURVEYING, _CORRECTING, _MATCHING, _CARRYING = range(8)
_FIRST_DAMPING, _POLISHING_DAMPING, _SHRINK = 0.1, 1e-5, 0.15
# A descent has joined a known minimum if its next step misses that by less than this share of the way, give or take
# these shares of the value and of the standard errors.
_AIM, _JOINING_VALUE, _JOINING_ERRORS = 0.25, 3e-4, 0.3
_CRAWL, _MOST_CRAWLED = 1e-3, 4  # a share of the value; and iterations that promise less
_HOPELESS = 0.15  # of the way to the incumbent
_MOST_ITERATIONS, _MOST_IN_THE_LEAD = 100, 3000
_MOST_REJECTIONS = 5  # in a row, before the linear parameters are damped too


class LeastSquares(Record):
    care: int  # set by the caller
    is_rough: int  # whether it was left before its value had settled
    resolution: float  # how far its value may be from the minimum's
    doing: int
    iterations: int
    crawled: int
    has_been_undamped: int
    rejections: int  # in a row
    has_long_steps: int  # of differences
    has_lost_factors: int  # of the loss at its point, to probes that were scored
    noise_tests: int
    cancellation: float  # how many times larger the model's terms are than their sum
    fall: float  # of the last few steps
    last_step: Vector = array("width")


@compact_stage
def begin_least_squares(
    space: Space,
    pool: Pool,
    state: State,
    curve: Curve,
    jacobian: Jacobian,
    structure: Structure,
    survey: Survey,
    collinearity: Collinearity,
    step: Step,
    search: LeastSquares,
) -> None:
    state.phase, search.doing, search.fall, search.resolution, search.cancellation = PROBE, _FIRST, 0.0, 0.0, 1.0
    search.iterations = search.rejections = search.crawled = search.has_been_undamped = search.is_rough = 0
    search.has_long_steps = search.noise_tests = collinearity.count = survey.has_target = 0
    step.solved, step.damps_all = structure.solved, 0
    step.damping = _POLISHING_DAMPING if search.care == EXACT and state.polishing else _FIRST_DAMPING
    pool.values[pool.leader] = math.inf
    for j in range(space.width):
        search.last_step[j] = step.vector[j] = step.stiffness[j] = collinearity.speeds[j] = 0.0
        jacobian.point[j], jacobian.sizes[j] = pool.vectors[pool.leader, j], math.inf


@compact_stage
def propose_least_squares(
    space: Space,
    pool: Pool,
    state: State,
    curve: Curve,
    jacobian: Jacobian,
    structure: Structure,
    survey: Survey,
    collinearity: Collinearity,
    step: Step,
    search: LeastSquares,
) -> None:
    trial, pool.size = pool.vectors[pool.trials], 1
    if search.doing == _LISTENING:
        place_noise_probes(space, pool, jacobian, search.noise_tests)
    elif search.doing == _SURVEYING:  # of the trial that has just failed
        open_survey(space, pool, state, curve, structure, survey)
    elif search.doing in (_MATCHING, _CARRYING):
        copy_vector(space, jacobian.point, trial)
        if search.doing == _MATCHING:
            place_probe(space, jacobian, collinearity, trial)
        else:
            aim_at_step(space, jacobian, survey, step.vector)
            for j in range(space.dim):
                trial[j] = into_range(space, structure, j, trial[j] + step.vector[j])
        survey.count, survey.watched, survey.seen, survey.has_target = 1, -1, 0, 1
        open_survey(space, pool, state, curve, structure, survey)
    elif search.doing == _PROBING:
        pool.size, curve.is_unscored = space.dim, state.varied
        search.has_lost_factors = not (state.varied and curve.as_written)
        precision = 16 * greater(curve.precision, curve.noise)
        for i in range(space.dim):
            trial = pool.vectors[pool.trials + i]
            copy_vector(space, jacobian.point, trial)
            reach = jacobian.sizes[i] / (1.0 if search.has_long_steps else search.cancellation)
            change = difference_step(space, jacobian, i, jacobian.sizes[i], reach, precision, 1)
            if step.solved and structure.roles[i] in (LINEAR, AMPLITUDE):  # only rounding can spoil its difference
                change = greater(lesser(1e-3 * jacobian.sizes[i], width_at(space, i, trial[i]) / 4), change)
            elif step.solved and structure.roles[i] == PHASE:  # a large angle would swallow a short step whole
                most_angle = search.cancellation * math.sqrt(1 + curve.size / step.value)
                change = greater(0.1 * structure.turns[i] * math.sqrt(lesser(precision * most_angle, 1e-6)), change)
            trial[i] += change if trial[i] + change <= space.high[i] else -change
            jacobian.steps[i] = trial[i] - jacobian.point[i]
    else:
        curve.wants_slopes = 1
        copy_vector(space, survey.points[0] if search.doing == _CORRECTING else jacobian.point, trial)
        if search.doing == _TRYING:
            for j in range(space.dim):
                trial[j] = into_range(space, structure, j, trial[j] + step.vector[j])


@inlined
def _take_point(space: Space, pool: Pool, curve: Curve, jacobian: Jacobian, step: Step) -> None:
    """Move to the trial, whose residuals the loss has just left behind."""
    step.value, residuals = pool.values[pool.trials], jacobian.rows[space.dim]
    copy_vector(space, pool.vectors[pool.trials], jacobian.point)
    for at in range(0, len(residuals), LANES):
        store(residuals, at, load(curve.residuals, at))
        store(jacobian.centre, at, load(curve.predictions[0], at))


@inlined
def _take_slopes(
    stages: Stages, problem: Problem, space: Space, curve: Curve, jacobian: Jacobian, step: Step, search: LeastSquares
) -> bool:
    """Return whether all are finite."""
    is_exact, dim, is_finite = search.doing != _PROBING, space.dim, True
    if not is_exact and curve.loss != LINEAR_LOSS and search.has_lost_factors:
        for at in range(0, len(curve.y), LANES):
            store(curve.predictions[dim], at, load(jacobian.centre, at))
        call(stages.loss, stages, dim)
    for j in range(dim):
        chain = math.exp(jacobian.point[j]) if problem.logarithmic[space.free[j]] else 1.0
        row, factor = (1 + space.free[j], chain) if is_exact else (j, 1 / jacobian.steps[j])
        weigh_row(jacobian.rows[j], curve.predictions[row], jacobian.centre, 1.0 - is_exact, factor, curve.factors)
    find_gram(jacobian.rows, jacobian.gram, dim + 1)
    magnitude = curve.size + step.value
    for j in range(dim):
        term = jacobian.gram[j, j] * (1.0 if problem.logarithmic[space.free[j]] else jacobian.point[j] ** 2)
        magnitude += term if term < math.inf else 0.0
        is_finite &= jacobian.gram[j, j] < math.inf
    jacobian.magnitude = magnitude
    if not (is_exact and is_finite):
        search.cancellation = math.sqrt(magnitude / (curve.size + step.value + 1e-300))
        for j in range(dim):
            square = jacobian.gram[j, j]
            jacobian.sizes[j] = math.sqrt(magnitude / square) if square > 0 < magnitude else math.inf
    return is_finite


@inlined
def _is_bold_enough(space: Space, pool: Pool, step: Step, search: LeastSquares, value: float) -> bool:
    """A step that keeps its direction may go uphill, to cut a narrow valley's bends (Transtrum and Sethna 2012)."""
    own, last, width, weights = step.vector, search.last_step, space.width, step.stiffness
    lengths = math.sqrt(weighted_dot(own, own, weights, width) * weighted_dot(last, last, weights, width))
    cosine = weighted_dot(own, last, weights, width) / lengths
    least = pool.values[pool.leader]
    return cosine > 0 and (1 - cosine) ** 2 * value < least and step.promise > 1e-5 * least and step.value <= least


@inlined
def _is_aimed_at(
    space: Space, appraisal: Appraisal, jacobian: Jacobian, step: Step, value: float, point: Vector
) -> bool:
    """Whether the next step aims at a known minimum, in value and in every parameter."""
    if not abs(step.value - step.promise - value) < _JOINING_VALUE * value + _AIM**2 * step.promise:
        return False
    for j in range(space.dim):
        error, gap = lesser(appraisal.errors[j], 0.01) * width_at(space, j, point[j]), jacobian.point[j] - point[j]
        if not abs(gap + step.vector[j]) <= _JOINING_ERRORS * error + _AIM * abs(gap):
            return False
    return True


@inlined
def _probe_again(step: Step, search: LeastSquares) -> int:
    search.doing, step.damping, search.rejections, search.has_been_undamped = _PROBING, 1e-3, 0, 0
    return GOING


@inlined
def _may_be_noise(space: Space, jacobian: Jacobian, search: LeastSquares) -> bool:
    """Whether steps failed, or a probe changed nothing."""
    found = search.rejections > 0
    for j in range(space.dim):
        found |= jacobian.gram[j, j] == 0
    return found


@inlined
def _reject(step: Step, search: LeastSquares) -> None:
    search.rejections += 1
    step.damping = greater(step.damping * 3 * search.rejections, 1e-9 if search.rejections > 2 else 0.0)
    step.solved = step.solved if search.rejections < _MOST_REJECTIONS else 0


@inlined
def _ease_damping(space: Space, step: Step, search: LeastSquares, fall: float) -> None:
    """By Nielsen's rule."""
    ratio = fall / step.promise
    shrink = _SHRINK**2 if abs(ratio - 1) < 0.05 else _SHRINK
    step.damping *= greater(1 - (2 * ratio - 1) ** 3, shrink) if ratio > 0 else 1.0
    step.damps_all &= search.rejections > 0
    search.fall, search.rejections = 0.5 * search.fall + abs(fall), 0
    copy_vector(space, step.vector, search.last_step)


@compact_stage
def plan_step(
    stages: Stages,
    space: Space,
    pool: Pool,
    state: State,
    curve: Curve,
    jacobian: Jacobian,
    structure: Structure,
    tableau: Tableau,
    appraisal: Appraisal,
    tally: Tally,
    collinearity: Collinearity,
    step: Step,
    search: LeastSquares,
) -> int:
    """Find the next step, or return how the descent ends."""
    value, least = step.value, pool.values[pool.incumbent]
    search.doing = _CARRYING if collinearity.count else _TRYING
    search.iterations, leads = search.iterations + 1, pool.values[pool.leader] < least
    rounding = curve.precision * math.sqrt(jacobian.magnitude)
    floor = 4 * rounding * (math.sqrt(value) + rounding)  # what rounding in the model does to the loss
    if curve.noise:
        floor += curve.noise * math.sqrt((curve.size + value) * value / (curve.dof + space.dim))
    is_exacting = leads and search.care == EXACT
    least_gain = floor + (0.0 if is_exacting else (0.1 if leads else 1.0) * SAME_VALUE * value)
    if is_exacting and not search.rejections:  # the floor is a worst case
        least_gain = lesser(floor, 1e-3 * floor + SAME_VALUE * value)
    for _ in range(12):
        find_step(stages, space, jacobian, structure, tableau, step)
        if step.promise > least_gain:
            break
        if step.promise < -least_gain:
            step.damping, search.rejections = 10 * step.damping + 1e-6, search.rejections + 1
        elif search.rejections and leads and not search.has_been_undamped:  # damping may hide a very flat valley
            step.damping, search.rejections, search.has_been_undamped = 1e-24, 0, 1
        elif search.rejections or step.damping < (1e-23 if is_exacting else 1e-10):
            break
        else:
            step.damping *= 1e-12 if tableau.least_pivot > 1e-3 else 1e-6
    is_over = not step.promise > least_gain
    if is_over and not (curve.lane_slopes or collinearity.count) and value > floor:
        # Large terms may be a narrow line far from zero, which needs short steps, or may cancel, which needs long ones.
        if search.cancellation > MUCH_CANCELLATION and not search.has_long_steps:
            search.has_long_steps = 1
            return _probe_again(step, search)
        if leads and search.noise_tests < len(NOISE_STEPS) and _may_be_noise(space, jacobian, search):
            search.doing = _LISTENING
            return GOING
    hope = abs(step.promise) + (0.0 if is_over else search.fall)
    search.resolution = hope + floor + SAME_VALUE * value
    if is_over or search.iterations > (_MOST_IN_THE_LEAD if leads else _MOST_ITERATIONS):
        return OVER
    # Gauss-Newton crawls where the residuals are large. A poor fit is left rough, in the hope of a better one.
    # But damping may be holding back linear parameters that no survey can solve for, such as a line in Unix time has.
    search.crawled += hope < _CRAWL * value and not (step.is_ill_conditioned and step.damping > 1e-10)
    if leads:
        search.is_rough = search.care == ROUGH and search.crawled >= _MOST_CRAWLED
        return OVER if search.is_rough else GOING
    for k in range(0 if state.polishing or tally.is_of_subset else tally.listed):
        if _is_aimed_at(space, appraisal, jacobian, step, tally.values[k], tally.points[k]):
            copy_vector(space, tally.points[k], pool.vectors[pool.leader])
            pool.values[pool.leader], search.resolution = tally.values[k], tally.resolutions[k]
            return OVER
    return OVER if hope < _HOPELESS * (value - least) and search.iterations > 3 else GOING


@compact_stage
def go_on_least_squares(
    stages: Stages,
    problem: Problem,
    space: Space,
    pool: Pool,
    curve: Curve,
    jacobian: Jacobian,
    structure: Structure,
    survey: Survey,
    tableau: Tableau,
    collinearity: Collinearity,
    step: Step,
    search: LeastSquares,
) -> int:
    value, doing = pool.values[pool.trials], search.doing
    if doing == _FIRST and not value < math.inf:
        return STUCK
    may_project = step.solved > 0 and curve.loss == LINEAR_LOSS
    has_failed = doing in (_TRYING, _CORRECTING) and not value < step.value
    if doing == _LISTENING:
        noise = measured_noise(curve, jacobian) / math.sqrt(curve.size + step.value)
        search.noise_tests += 1
        if noise > 10 * greater(curve.precision * search.cancellation, curve.noise):
            curve.noise = noise
            for j in range(space.dim):
                jacobian.sizes[j] = math.inf
            return _probe_again(step, search)
    elif doing in (_MATCHING, _CARRYING):
        close_survey(stages, space, pool, curve, structure, survey)
        survey.has_target = 0
        if doing == _CARRYING:
            search.doing = _CORRECTING
            return GOING
        is_taken = take_probe(curve, jacobian, structure, survey, tableau, collinearity)
        if not is_taken or choose_probe(space, jacobian, collinearity):
            return GOING
    elif has_failed and collinearity.count:
        _reject(step, search)
        step.solved, step.damps_all = structure.solved, 1
    elif doing == _SURVEYING or (has_failed and doing == _TRYING and may_project and value < math.inf):
        survey.count, survey.watched, survey.seen = 1, -1, 0
        if doing == _TRYING and not curve.lane_slopes:
            search.doing = _SURVEYING
            return GOING
        survey.values[0] = math.inf
        if doing == _SURVEYING or curve.lane_slopes:
            call(stages.project, stages, 0)
        if survey.values[0] < step.value - 0.01 * step.promise:
            search.doing = _CORRECTING
            return GOING
        _reject(step, search)
    elif has_failed and (step.solved or not _is_bold_enough(space, pool, step, search, value)):
        step.solved = step.solved if doing == _TRYING else 0  # else they are not as linear here as they seemed
        step.damps_all = curve.loss != LINEAR_LOSS
        _reject(step, search)
    else:
        if doing in (_TRYING, _CORRECTING):
            _ease_damping(space, step, search, step.value - value)
        if doing != _PROBING:
            _take_point(space, pool, curve, jacobian, step)
        is_ready, assumed = doing == _PROBING or curve.lane_slopes != 0, search.cancellation
        if not (is_ready and _take_slopes(stages, problem, space, curve, jacobian, step, search)) and doing != _PROBING:
            search.doing = _PROBING
            return GOING
        if doing == _PROBING and greater(MUCH_CANCELLATION, 10 * assumed) < search.cancellation < math.inf:
            return GOING  # the probes' steps were chosen for far less rounding
        collinearity.count = 0
        if step.solved and may_be_collinear(jacobian, step.value):
            call(stages.find_collinear, stages)
            if collinearity.count and choose_probe(space, jacobian, collinearity):
                search.doing = _MATCHING
                return GOING
    return call(stages.plan_step, stages)


LEAST_SQUARES = Search(
    begin_least_squares,
    propose_least_squares,
    None,
    go_on_least_squares,
    (Curve, Jacobian, Tableau, Collinearity, Step, LeastSquares, Appraisal, Tally),
)
