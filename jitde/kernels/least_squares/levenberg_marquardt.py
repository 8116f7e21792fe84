"""A bounded Levenberg-Marquardt search from the leader, for fits.

A step comes from the normal equations, or by QR where those have lost their digits. Derivatives are exact where the
model runs in lanes, and then come with each trial; else a generation of forward differences follows each good step.
"""

import math

from ..._runtime.records import IntVector, Record, Vector, array
from ..._runtime.spans import columns
from ..._runtime.stages import call, compact_stage, inlined
from ..._vectors.lanes import LANES, greater, lesser, load, store, where
from ..auto.episode import GOING, OVER, STUCK, Episode, Search, holds_best
from ..core.curve import LINEAR_LOSS, Curve
from ..core.matrices import add_multiple, solve_symmetric, weighted_dot
from ..core.pool import Pool, copy_member
from ..core.settings import Stages
from ..core.space import Problem, Space, clamp, width_at
from ..core.state import PROBE, State
from .jacobian import Jacobian, difference_step, find_gram, substitute_back, weigh_row
from .noise import NOISE_STEPS, measured_noise, place_noise_probes
from .stopping import Appraisal

_FIRST, _TRYING, _PROBING, _LISTENING = range(4)
_FIRST_DAMPING, _BOX_DAMPING = 0.1, 1.0
_NEAR_BOUND, _TO_BOUND = 1e-2, 0.7  # from further off than this share of the box, a step goes only so much of the way
_SAME_VALUE = 1e-6  # two fits this close in loss are the same to any test
_JOINING_VALUE, _JOINING_ERRORS = 3e-4, 0.2
_MOST_CRAWLED = 6
_HOPELESS = 0.05
_MOST_ITERATIONS, _MOST_IN_THE_LEAD = 100, 3000
_SHRINK = 0.15
_MUCH_CANCELLATION = 1e3


class LeastSquares(Record):
    ending: int  # what to report at a minimum
    doing: int
    iterations: int
    crawled: int  # iterations that promised little
    has_been_undamped: int
    rejections: int  # in a row
    has_long_steps: int  # of differences
    noise_tests: int
    cancellation: float  # how many times larger the model's terms are than their sum
    value: float
    first_value: float
    damping: float
    promise: float  # the fall that the step is expected to bring
    fall: float  # of the last few steps
    step: Vector = array("width")
    last_step: Vector = array("width")
    is_held: IntVector = array("width")
    stiffness: Vector = array("width")  # of the damping


@compact_stage
def begin_least_squares(
    space: Space, pool: Pool, state: State, jacobian: Jacobian, search: LeastSquares, ending: int
) -> None:
    state.phase, search.ending, search.doing, search.damping, search.fall = PROBE, ending, _FIRST, _FIRST_DAMPING, 0.0
    search.iterations = search.rejections = search.crawled = search.has_been_undamped = 0
    search.has_long_steps, search.noise_tests, search.cancellation = 0, 0, 1.0
    for j in range(space.width):
        search.last_step[j] = 0.0
        jacobian.point[j], jacobian.sizes[j], search.step[j] = pool.vectors[pool.leader, j], math.inf, 0.0


@compact_stage
def propose_least_squares(space: Space, pool: Pool, curve: Curve, jacobian: Jacobian, search: LeastSquares) -> None:
    if search.doing == _LISTENING:
        place_noise_probes(space, pool, jacobian, search.noise_tests)
        return
    is_probing, precision = search.doing == _PROBING, 16 * greater(curve.precision, curve.noise)
    pool.size, curve.wants_slopes = space.dim if is_probing else 1, not is_probing
    for i in range(pool.size):
        trial = pool.vectors[pool.trials + i]
        for j in range(0, space.width, LANES):
            ahead = load(jacobian.point, j) + where(is_probing, 0.0, load(search.step, j))
            store(trial, j, clamp(ahead, load(space.low, j), load(space.high, j)))
        if is_probing:
            reach = jacobian.sizes[i] / (1.0 if search.has_long_steps else search.cancellation)
            step = difference_step(space, jacobian, i, jacobian.sizes[i], reach, precision, 1)
            trial[i] += step if trial[i] + step <= space.high[i] else -step
            jacobian.steps[i] = trial[i] - jacobian.point[i]


@inlined
def _take_point(space: Space, pool: Pool, curve: Curve, jacobian: Jacobian, search: LeastSquares) -> None:
    """Move to the trial, whose residuals the loss has just left behind."""
    search.value, residuals = pool.values[pool.trials], jacobian.rows[space.dim]
    for j in range(0, space.width, LANES):
        store(jacobian.point, j, load(pool.vectors[pool.trials], j))
    for at in range(0, len(residuals), LANES):
        store(residuals, at, load(curve.residuals, at))
        store(jacobian.centre, at, load(curve.predictions[0], at))


@inlined
def _take_slopes(
    stages: Stages, problem: Problem, space: Space, curve: Curve, jacobian: Jacobian, search: LeastSquares
) -> bool:
    """Return whether all are finite."""
    is_exact, dim, is_finite = search.doing != _PROBING, space.dim, True
    if not is_exact and curve.loss != LINEAR_LOSS:  # the probes have overwritten the centre's factors
        for at in range(0, len(curve.y), LANES):
            store(curve.predictions[dim], at, load(jacobian.centre, at))
        call(stages.loss, stages, dim)
    for j in range(dim):
        chain = math.exp(jacobian.point[j]) if problem.logarithmic[space.free[j]] else 1.0
        row, factor = (1 + space.free[j], chain) if is_exact else (j, 1 / jacobian.steps[j])
        weigh_row(jacobian.rows[j], curve.predictions[row], jacobian.centre, 1.0 - is_exact, factor, curve.factors)
    find_gram(jacobian, dim + 1)
    jacobian.magnitude = curve.size + search.value
    for j in range(dim):
        term = jacobian.gram[j, j] * (1.0 if problem.logarithmic[space.free[j]] else jacobian.point[j] ** 2)
        jacobian.magnitude += term if term < math.inf else 0.0
    search.cancellation = math.sqrt(jacobian.magnitude / (curve.size + search.value + 1e-300))
    for j in range(dim):
        square = jacobian.gram[j, j]
        is_finite &= square < math.inf
        jacobian.sizes[j] = math.sqrt(jacobian.magnitude / square) if square > 0 < jacobian.magnitude else math.inf
        search.stiffness[j] = square + _BOX_DAMPING * search.value / width_at(space, j, jacobian.point[j]) ** 2
    return is_finite


@inlined
def _solve_by_qr(stages: Stages, space: Space, jacobian: Jacobian, search: LeastSquares) -> None:
    dim, length, basis, solution = space.dim, columns(jacobian.rows), jacobian.basis, jacobian.solution
    for j in range(dim, -1, -1):
        is_held = j < dim and search.is_held[j] != 0
        for at in range(length + space.width):
            basis[j, at] = jacobian.rows[j, at] if at < length and not is_held else 0.0
        if is_held and search.step[j] != 0:
            add_multiple(basis[dim], search.step[j], jacobian.rows[j], length)
        elif j < dim and not is_held:
            basis[j, length + j] = math.sqrt(search.damping * search.stiffness[j])
    jacobian.tolerance = 0.0
    rank = call(stages.orthogonalise, stages, dim, length + space.width)
    for k in range(dim):
        solution[jacobian.pivots[k]] = -jacobian.triangle[k, dim] if k < rank else 0.0
    substitute_back(jacobian, rank, solution)


@inlined
def _find_step(stages: Stages, space: Space, jacobian: Jacobian, search: LeastSquares) -> bool:
    """Hold a parameter that the step takes out of the box, and solve again. Return whether any had to be."""
    dim, gram, step, is_held, solution = space.dim, jacobian.gram, search.step, search.is_held, jacobian.solution
    for j in range(dim):
        presses = jacobian.point[j] <= space.low[j] if gram[dim, j] > 0 else jacobian.point[j] >= space.high[j]
        is_held[j], step[j] = presses or not 0 < gram[j, j] < math.inf, 0.0
    was_stopped = False
    for _ in range(dim):
        for j in range(dim):
            solution[j] = 0.0 if is_held[j] else -gram[dim, j]
            for k in range(j):
                jacobian.system[j, k] = 0.0 if is_held[j] | is_held[k] else gram[j, k]
            jacobian.system[j, j] = 1.0 if is_held[j] else gram[j, j] + search.damping * search.stiffness[j]
            if was_stopped and not is_held[j]:
                for k in range(dim):
                    if is_held[k] and step[k] != 0:
                        solution[j] -= step[k] * gram[greater(j, k), lesser(j, k)]
        if solve_symmetric(jacobian.system, solution, dim) < 1e-11:
            _solve_by_qr(stages, space, jacobian, search)
        first, least, stop = -1, 1.0, 0.0
        for j in range(dim):
            if not is_held[j]:
                step[j] = solution[j]
                room = (space.high[j] if step[j] > 0 else space.low[j]) - jacobian.point[j]
                room *= _TO_BOUND if abs(room) > _NEAR_BOUND * width_at(space, j, jacobian.point[j]) else 1 + 1e-12
                if abs(room) < least * abs(step[j]):
                    first, least, stop = j, abs(room / step[j]), room
        if first < 0:
            break
        is_held[first], step[first], was_stopped = 1, stop, True
    search.promise = 0.0
    for j in range(dim):
        if step[j] != 0:
            pull = gram[dim, j] + 0.5 * gram[j, j] * step[j]
            for k in range(j):
                pull += gram[j, k] * step[k] if step[k] != 0 else 0.0
            search.promise -= 2 * pull * step[j]
    return was_stopped


@inlined
def _is_bold_enough(space: Space, pool: Pool, search: LeastSquares, value: float) -> bool:
    """A step that keeps its direction may go uphill, to cut a narrow valley's bends (Transtrum and Sethna 2012)."""
    step, last, width, weights = search.step, search.last_step, space.width, search.stiffness
    lengths = math.sqrt(weighted_dot(step, step, weights, width) * weighted_dot(last, last, weights, width))
    cosine = weighted_dot(step, last, weights, width) / lengths
    least = pool.values[pool.leader]
    return cosine > 0 and (1 - cosine) ** 2 * value < least and search.promise > 1e-5 * least and search.value <= least


@inlined
def _is_joining_incumbent(
    space: Space, pool: Pool, appraisal: Appraisal, jacobian: Jacobian, search: LeastSquares
) -> bool:
    """Whether the next step is expected to end at the best point's value, and well within its errors."""
    least = pool.values[pool.incumbent]
    if not abs(search.value - search.promise - least) < _JOINING_VALUE * least:
        return False
    for j in range(space.dim):
        gap = abs(jacobian.point[j] + search.step[j] - pool.vectors[pool.incumbent, j])
        width = width_at(space, j, pool.vectors[pool.incumbent, j])
        if not gap <= _JOINING_ERRORS * lesser(appraisal.errors[j], 0.01) * width:
            return False
    return True


@inlined
def _end(
    stages: Stages,
    pool: Pool,
    episode: Episode,
    appraisal: Appraisal,
    search: LeastSquares,
    floor: float,
    is_guess: bool,
) -> int:
    episode.resolution, episode.reach = abs(search.promise) + floor + _SAME_VALUE * search.value, 0.0
    if holds_best(pool, episode):
        call(stages.appraise, stages)
        appraisal.is_rough = 0
    return search.ending if search.value < search.first_value or search.value <= floor or is_guess else STUCK


@inlined
def _probe_again(search: LeastSquares) -> int:
    search.doing, search.damping, search.rejections, search.has_been_undamped = _PROBING, 1e-3, 0, 0
    return GOING


@inlined
def _may_be_noise(space: Space, jacobian: Jacobian, search: LeastSquares) -> bool:
    """Whether steps failed, or a probe changed nothing."""
    found = search.rejections > 0
    for j in range(space.dim):
        found |= jacobian.gram[j, j] == 0
    return found


@compact_stage
def go_on_least_squares(
    stages: Stages,
    problem: Problem,
    space: Space,
    pool: Pool,
    state: State,
    episode: Episode,
    appraisal: Appraisal,
    curve: Curve,
    jacobian: Jacobian,
    search: LeastSquares,
) -> int:
    value = pool.values[pool.trials]
    if search.doing == _FIRST and not value < math.inf:
        return STUCK
    if search.doing == _LISTENING:
        noise = measured_noise(curve, jacobian) / math.sqrt(curve.size + search.value)
        search.noise_tests += 1
        if noise > 10 * greater(curve.precision * search.cancellation, curve.noise):
            curve.noise = noise
            for j in range(space.dim):
                jacobian.sizes[j] = math.inf
            return _probe_again(search)
    elif search.doing == _TRYING and not (value < search.value or _is_bold_enough(space, pool, search, value)):
        search.rejections += 1
        search.damping = greater(search.damping * 3 * search.rejections, 1e-9 if search.rejections > 2 else 0.0)
    else:
        if search.doing == _FIRST:
            search.first_value = value
        elif search.doing == _TRYING:  # Nielsen's rule
            search.fall, ratio = 0.5 * search.fall + abs(search.value - value), (search.value - value) / search.promise
            shrink = _SHRINK**2 if abs(ratio - 1) < 0.05 else _SHRINK
            search.damping *= greater(1 - (2 * ratio - 1) ** 3, shrink) if ratio > 0 else 1.0
            for j in range(0, space.width, LANES):
                store(search.last_step, j, load(search.step, j))
            search.rejections = 0
        if search.doing != _PROBING:
            _take_point(space, pool, curve, jacobian, search)
        is_ready = search.doing == _PROBING or curve.lane_slopes != 0
        if (
            not (is_ready and _take_slopes(stages, problem, space, curve, jacobian, search))
            and search.doing != _PROBING
        ):
            search.doing = _PROBING
            return GOING
    search.doing, search.iterations, leads = _TRYING, search.iterations + 1, holds_best(pool, episode)
    # What rounding in the model does to the loss.
    rounding = curve.precision * math.sqrt(jacobian.magnitude)
    floor = 4 * rounding * (math.sqrt(search.value) + rounding)
    floor += curve.noise * math.sqrt((curve.size + search.value) * search.value / (curve.dof + space.dim))
    least_gain = floor + (0.0 if leads else 0.3 * _SAME_VALUE * search.value)
    for _ in range(12):
        was_stopped = _find_step(stages, space, jacobian, search)
        if search.promise > least_gain:
            break
        if was_stopped and not search.promise > 0:
            search.damping, search.rejections = 10 * search.damping + 1e-6, search.rejections + 1
        elif search.rejections and leads and not search.has_been_undamped:  # damping may hide a very flat valley
            search.damping, search.rejections, search.has_been_undamped = 1e-24, 0, 1
        elif search.rejections or search.damping < (1e-23 if leads else 1e-12):
            break
        else:
            search.damping *= 1e-6
    if not search.promise > least_gain and not curve.lane_slopes and search.value > floor:
        # Large terms may be a narrow line far from zero, which needs short steps, or may cancel, which needs long ones.
        if search.cancellation > _MUCH_CANCELLATION and not search.has_long_steps:
            search.has_long_steps = 1
            return _probe_again(search)
        if leads and search.noise_tests < len(NOISE_STEPS) and _may_be_noise(space, jacobian, search):
            search.doing = _LISTENING
            return GOING
    if not search.promise > least_gain or search.iterations > (_MOST_IN_THE_LEAD if leads else _MOST_ITERATIONS):
        return _end(stages, pool, episode, appraisal, search, floor, space.guessed != 0)
    # Gauss-Newton crawls where the residuals are large. A poor fit is left rough, in the hope of a better one.
    search.crawled += search.promise + search.fall < 1e-3 * search.value
    if leads and search.crawled == _MOST_CRAWLED and not state.polishing:
        call(stages.appraise, stages)
        search.crawled, appraisal.is_rough = search.crawled + 1, appraisal.effort > 1
        if appraisal.is_rough:
            episode.resolution, episode.reach = search.promise + search.fall, 0.0
            return search.ending
    if not leads and _is_joining_incumbent(space, pool, appraisal, jacobian, search):
        copy_member(pool, pool.incumbent, pool.leader)
        episode.resolution = episode.reach = 0.0
        return OVER
    is_lost = search.promise + search.fall < _HOPELESS * (search.value - pool.values[pool.incumbent])
    if is_lost and not leads and search.iterations > 3:
        return _end(stages, pool, episode, appraisal, search, floor, space.guessed != 0)
    return GOING


LEAST_SQUARES = Search(
    begin_least_squares, propose_least_squares, None, go_on_least_squares, (Curve, Jacobian, LeastSquares)
)
