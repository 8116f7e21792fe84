"""A quasi-Newton search from the leader: L-BFGS on finite differences, projected on to the box.

Its first guess at the Hessian is the diagonal from a survey, so the units of the box do not matter. Parameters that
press against a bound are left out of the update. Integers move only after a survey, which tries their neighbours.
"""

import math

from ..._runtime.records import Matrix, Record, Vector, array
from ..._runtime.stages import compact_stage, inlined
from ..._vectors.lanes import LANES, greater, lesser, load, store
from ..core.matrices import add_multiple, weighted_dot
from ..core.pool import Pool
from ..core.settings import Settings
from ..core.space import Problem, Space, clamp
from ..core.state import PROBE, State
from ..core.stopping import ROUNDING
from .differences import Differences, plan_slopes, plan_survey, propose_probes, take_probes
from .episode import GOING, OVER, STUCK, Episode, Search, holds_best, is_beside, is_hopeless, is_negligible

_PROBING, _ALONG_LINE = range(2)
_LONGEST_STEP = 0.5  # as a share of the box
_CLOSE_ENOUGH = 0.3  # how far from a step the parabola's minimum may be, as a share of it
_SHORTEST, _LONGEST = 0.1, 10.0  # the next try on a line, beside the last
_MOST_TRIES, _MOST_SURVEYS = 10, 6  # more seldom help, except on a kink, which another search takes better
_ITERATIONS, _ITERATIONS_PER_DIM = 200, 50
_MOST_PAIRS = 100  # four for each parameter make it as good as full BFGS, which takes fewer evaluations
# A search has settled if it expects to gain less than a share of the value, or than the noise if that is slight; or, at
# a minimum near zero, to move less than a share of the box and gain less than a share of its fall.
_SETTLED_VALUE, _SLIGHT_NOISE, _SETTLED_POINT, _SETTLED_FALL = 1e-10, 1e-5, 1e-8, 1e-14
_HOPE, _HOPELESS_REACH = 1000, 1e-3  # times the expected gain, once steps are this short: a ledge looks like a minimum


class Descent(Record):
    ending: int  # what to report at a minimum
    doing: int
    iterations: int
    surveys: int
    first_value: float
    surveyed_value: float
    is_fresh: int  # whether the slopes come from a survey
    direction: Vector = array("width")
    promise: float  # the fall that the model predicts along it
    fall: float  # of the last few steps
    length: float  # of the step being tried, and of the best one, in directions
    best_length: float
    best_value: float
    tries: int
    moves_integers: int
    free: Vector = array("width")  # 1 or 0
    stiffness: Vector = array("width")  # the Hessian's diagonal
    pairs: int
    moves: Matrix = array(lambda n: min(8 + 4 * n.dim, _MOST_PAIRS), "width")
    turns: Matrix = array(lambda n: min(8 + 4 * n.dim, _MOST_PAIRS), "width")  # the slope's change over each move
    weights: Matrix = array(2, _MOST_PAIRS)


@inlined
def _kept_pairs(space: Space) -> int:
    return lesser(8 + 4 * space.dim, _MOST_PAIRS)


@inlined
def _find_direction(problem: Problem, space: Space, at: Differences, descent: Descent) -> None:
    """Nocedal's two loops, over the parameters that are free to move."""
    direction, free, stiffness, width = descent.direction, descent.free, descent.stiffness, space.width
    for j in range(width):
        slope, is_fresh = at.slope[j], descent.is_fresh != 0
        is_held = at.point[j] <= space.inner_low[j] if slope > 0 else at.point[j] >= space.inner_high[j]
        free[j], direction[j] = (
            j < space.dim and not is_held and (is_fresh or not problem.integral[space.free[j]]),
            -slope,
        )
        if is_fresh:
            stiffness[j] = greater(abs(at.curvature[j]), abs(slope) * space.scale[j] / _LONGEST_STEP) * (j < space.dim)
    kept = _kept_pairs(space)
    first, softest = greater(0, descent.pairs - kept), 0.0
    for pair in range(descent.pairs - 1, first - 1, -1):
        k = pair % kept
        move, turn = descent.moves[k], descent.turns[k]
        bend = weighted_dot(move, turn, free, width)
        descent.weights[0, k] = 1 / bend if bend > 1e-300 else 0.0
        descent.weights[1, k] = descent.weights[0, k] * weighted_dot(move, direction, free, width)
        add_multiple(direction, -descent.weights[1, k], turn, width)
        softest = greater(descent.weights[0, k] * weighted_dot(move, move, stiffness, width), softest)
    # BFGS mends steps that are too long far sooner than those that are too short, so the softest move sets the scale.
    for j in range(width):
        direction[j] *= (softest if 0 < softest < math.inf else 1.0) / stiffness[j] if stiffness[j] > 1e-300 else 0.0
    for pair in range(first, descent.pairs):
        k = pair % kept
        excess = descent.weights[1, k] - descent.weights[0, k] * weighted_dot(descent.turns[k], direction, free, width)
        add_multiple(direction, excess, descent.moves[k], width)
    for j in range(width):
        direction[j] *= free[j]


@compact_stage
def begin_descent(
    settings: Settings,
    problem: Problem,
    space: Space,
    pool: Pool,
    state: State,
    at: Differences,
    descent: Descent,
    ending: int,
) -> None:
    state.phase, descent.doing, descent.is_fresh, descent.fall = PROBE, _PROBING, 1, math.inf
    descent.ending = ending
    descent.iterations = descent.surveys = descent.pairs = 0
    descent.first_value = descent.surveyed_value = pool.values[pool.leader]
    plan_survey(settings, problem, space, pool, at, True)


@compact_stage
def propose_descent(space: Space, pool: Pool, at: Differences, descent: Descent) -> None:
    if descent.doing == _PROBING:
        propose_probes(space, pool, at)
        return
    pool.size = 1
    for j in range(0, space.width, LANES):
        ahead = load(at.point, j) + descent.length * load(descent.direction, j)
        store(pool.vectors[pool.trials], j, clamp(ahead, load(space.inner_low, j), load(space.inner_high, j)))


@inlined
def _try_next_length(space: Space, pool: Pool, at: Differences, descent: Descent) -> bool:
    """Go to the minimum of the parabola through the last try. Return False when the line is done."""
    value, expected = pool.values[pool.trials], 0.0
    for j in range(space.dim):
        expected += at.slope[j] * (pool.vectors[pool.trials, j] - at.point[j])
    ratio = (value - at.value) / expected
    is_telling = expected < 0 and ratio == ratio
    factor = clamp(0.5 / greater(1 - ratio, 0.0), _SHORTEST, _LONGEST) if is_telling else _SHORTEST
    descent.tries += 1
    if value < descent.best_value:
        descent.best_value, descent.best_length = value, descent.length
        if abs(factor - 1) <= _CLOSE_ENOUGH or (descent.tries > 1 and factor < 2):
            return False
    elif descent.best_length > 0 or abs(expected) <= at.noise:
        return False
    descent.length *= factor
    return descent.tries < _MOST_TRIES


@inlined
def _move(problem: Problem, space: Space, at: Differences, descent: Descent) -> None:
    k = descent.pairs % _kept_pairs(space)
    for j in range(space.width):
        place = clamp(at.point[j] + descent.best_length * descent.direction[j], space.inner_low[j], space.inner_high[j])
        descent.moves[k, j], descent.turns[k, j], at.point[j] = place - at.point[j], -at.slope[j], place
    fall, size = at.value - descent.best_value, abs(descent.best_value)
    at.noise = greater(at.noise * lesser(size / abs(at.value), 1.0), ROUNDING * size)  # rounding shrinks with the value
    descent.fall = fall + (0.5 * descent.fall if descent.iterations else 0.0)
    at.value, descent.is_fresh, descent.doing = descent.best_value, 0, _PROBING
    descent.iterations += 1
    plan_slopes(problem, space, at)


@inlined
def _aim(
    settings: Settings, problem: Problem, space: Space, pool: Pool, episode: Episode, at: Differences, descent: Descent
) -> bool:
    """Set out along a new line. Return False if there is nothing to gain on it."""
    if not descent.is_fresh:
        add_multiple(descent.turns[descent.pairs % _kept_pairs(space)], 1.0, at.slope, space.width)
        descent.pairs += 1
    _find_direction(problem, space, at, descent)
    reach, is_sharp, descent.moves_integers = 0.0, True, 0
    for j in range(space.dim):
        if problem.integral[space.free[j]]:
            descent.direction[j] *= abs(descent.direction[j]) > at.step[j] / 2
            descent.moves_integers |= descent.direction[j] != 0
        share = abs(descent.direction[j]) * space.scale[j]
        reach = greater(share, reach)
        is_sharp &= is_negligible(settings, share, at.point[j] * space.scale[j])
    descent.promise = -0.5 * weighted_dot(at.slope, descent.direction, descent.free, space.width)
    episode.reach, episode.resolution = reach, abs(descent.promise) + 4 * at.noise
    descent.doing, descent.length = _ALONG_LINE, lesser(1.0, _LONGEST_STEP / reach)
    descent.best_value, descent.best_length, descent.tries = at.value, 0.0, 0
    return descent.promise > at.noise and not (is_sharp and descent.iterations > 0)


@inlined
def _survey_again_or_end(
    settings: Settings, problem: Problem, space: Space, pool: Pool, episode: Episode, at: Differences, descent: Descent
) -> int:
    """One-sided slopes are biased and steps may be stale, so the best point is surveyed until that gains nothing."""
    value, noise = pool.values[pool.leader], 4 * at.noise
    is_settled = episode.resolution <= _SETTLED_VALUE * abs(value) + 2 * noise * (at.noise < _SLIGHT_NOISE * abs(value))
    is_settled |= episode.reach <= _SETTLED_POINT and episode.resolution <= _SETTLED_FALL * (
        descent.first_value - value
    )
    is_done = is_settled and not space.integers and not holds_best(pool, episode)
    if is_done or descent.surveys >= _MOST_SURVEYS or not descent.surveyed_value - value > noise:
        if is_settled and (value < descent.first_value or at.curvature[0] > 0):  # a plateau is no minimum
            return descent.ending
        return STUCK
    descent.doing, descent.is_fresh, descent.surveyed_value = _PROBING, 1, value
    descent.surveys += 1
    descent.pairs *= is_settled and not space.integers
    plan_survey(settings, problem, space, pool, at, False)
    return GOING


@compact_stage
def go_on_descending(
    settings: Settings, problem: Problem, space: Space, pool: Pool, episode: Episode, at: Differences, descent: Descent
) -> int:
    if not abs(at.value) < math.inf:
        return STUCK
    if descent.doing == _PROBING:
        if not take_probes(problem, space, pool, at):
            return GOING
        has_promise = _aim(settings, problem, space, pool, episode, at, descent)
        if descent.iterations > 1 and not holds_best(pool, episode):
            is_lost = episode.reach < _HOPELESS_REACH and is_hopeless(
                pool, episode, _HOPE * (abs(descent.promise) + descent.fall)
            )
            if is_lost or is_beside(space, pool, pool.leader, pool.incumbent, 0.0):
                episode.resolution += descent.fall * is_lost
                return descent.ending if is_lost else OVER
        if has_promise and descent.iterations < _ITERATIONS + _ITERATIONS_PER_DIM * space.dim:
            return GOING
    elif _try_next_length(space, pool, at, descent):
        return GOING
    elif descent.best_length > 0 and not descent.moves_integers:
        _move(problem, space, at, descent)
        return GOING
    return _survey_again_or_end(settings, problem, space, pool, episode, at, descent)


DESCENT = Search(begin_descent, propose_descent, None, go_on_descending, (Differences, Descent))
