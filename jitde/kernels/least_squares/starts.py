"""Choose where a descent starts: the best of a few points, each with its linear parameters solved for."""

import math

from ..._runtime.records import IntVector, Record, Vector, array
from ..._runtime.stages import compact_stage, inlined
from ..._vectors.lanes import floor, greater, lesser
from ..._vectors.splitmix import word
from ..auto.episode import GOING, OVER, Search
from ..core.curve import Curve
from ..core.pool import Pool
from ..core.randomness import RESTART, RETRY, below, uniform
from ..core.settings import Stages
from ..core.space import Problem, Space, clamp, width_at
from ..core.state import PROBE, State
from .appraisal import Appraisal
from .jacobian import Jacobian
from .magnitudes import Magnitudes, draw_magnitude, is_drawn_by_magnitude
from .projection import Survey, close_survey, copy_vector, most_points, open_survey
from .structure import AMPLITUDE, LINEAR, NONLINEAR, Structure, into_range, role_of

(
    GUESS,  # x0, as far as it goes
    SAMPLE,  # anywhere in the box
    HOP,  # the incumbent, with some parameters drawn anew
    VALLEY,  # where a minimum akin to the incumbent would be: along its valley, or with its terms swapped or split
) = range(4)

_VALLEY_SHARES = (0.3, 0.0, 0.55, 0.25, 0.7, 0.05)  # of the box, each way in turn; and at least two standard errors
_SWAP_PERIOD = 7  # of so many hops along the valley, the first swaps parameters instead
_LEAST_SPLIT = 0.003  # of a range, and up to ten times that
_WIDE_RATIO, _MOST_RATIO = 10.0, 1e4  # of a range's ends, from which and up to which its logarithm is sampled too
_FEWEST_POINTS, _HOP_POINTS = 2, 2  # a restart has one more for each parameter that it draws
_MORE_DRAWN = 0.5  # parameters in a hop, on average, beside the one that always is
_CANCELLING = 1e6  # the squares of the terms over that of the data
_GOLDEN = (math.sqrt(5) - 1) / 2
_PRIMES = (2, 3, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53)


class Starts(Record):
    style: int
    turn: int  # how many of this style there have been
    left: int  # points
    key: int
    shares: Vector = array("width")  # of the last point of an even sequence (Richtmyer's)
    is_drawn: IntVector = array("width")
    is_logarithmic: IntVector = array("width")
    base: Vector = array("width")
    value: float
    point: Vector = array("width")  # the best so far


@inlined
def _are_twins(space: Space, i: int, j: int) -> bool:
    """Parameters with one range often belong to terms of one kind."""
    return i != j and space.low[i] == space.low[j] and space.high[i] == space.high[j]


@inlined
def _split_term(space: Space, structure: Structure, appraisal: Appraisal, starts: Starts) -> bool:
    """Put the least determined term beside another of its kind, since two peaks may have been taken for one."""
    weakest, other, most, base = -1, -1, 0.0, starts.base
    for k in range(structure.solved, space.dim):
        j = structure.order[k]
        claim = appraisal.errors[j] * (1 + uniform(word(starts.key, j)))
        weakest, most = (j, claim) if claim > most else (weakest, most)
    if weakest < 0 or appraisal.companions[weakest] == weakest:
        return False
    companion, most = appraisal.companions[weakest], 0.0
    for k in range(structure.solved, space.dim):
        j = structure.order[k]
        is_alike = _are_twins(space, weakest, j) and _are_twins(space, companion, appraisal.companions[j])
        claim = is_alike * uniform(word(starts.key, RETRY + j))
        other, most = (j, claim) if claim > most else (other, most)
    if other < 0:
        return False
    for moved, kept in ((weakest, other), (companion, appraisal.companions[other])):
        gap = _LEAST_SPLIT * 10 ** uniform(word(starts.key, 2 * RETRY + kept)) * width_at(space, kept, base[kept])
        base[moved] = clamp(base[kept] + gap, space.low[kept], space.high[kept])
        base[kept] = clamp(base[kept] - gap, space.low[kept], space.high[kept])
    return True


@inlined
def _swap_twins(space: Space, structure: Structure, starts: Starts) -> bool:
    """So that two terms trade roles: the first time all pairs, and later one. Return whether there were any."""
    base, count, found = starts.base, space.dim - structure.solved, False
    first = below(starts.key, count)
    for k in range(count):
        j = structure.order[structure.solved + (first + k) % count]
        for later in range(k + 1, count):
            i = structure.order[structure.solved + (first + later) % count]
            is_taken = starts.is_drawn[i] or starts.is_drawn[j] or (found and starts.turn)
            if _are_twins(space, i, j) and not is_taken:
                base[i], base[j], starts.is_drawn[i], starts.is_drawn[j], found = base[j], base[i], 1, 1, True
    for j in range(space.dim):
        starts.is_drawn[j] = 0
    return found


@inlined
def _along_valley(space: Space, structure: Structure, appraisal: Appraisal, starts: Starts) -> None:
    error, is_on_bound, base = 1e-300, False, starts.base
    turn = starts.turn - 1 - starts.turn // _SWAP_PERIOD if starts.turn % _SWAP_PERIOD else starts.turn + 12
    valley = appraisal.valleys[turn // 4 % 2 if space.dim > 1 else 0]
    for j in range(space.dim):
        if role_of(structure, j) == NONLINEAR:
            error = greater(abs(valley[j]) / width_at(space, j, base[j]), error)
            is_on_bound |= not space.low[j] < base[j] < space.high[j]
    length = greater(_VALLEY_SHARES[turn // 2 % 6] / error, 2.0) * (1 - turn % 2 * 2)
    length *= 0.5 + uniform(starts.key) if turn >= 12 else 1.0
    for k in range(structure.solved, space.dim):
        j = structure.order[k]
        here, step = base[j], length * valley[j]
        # Positive parameters tend to make up for each other as factors, which is a straight line in their logarithms.
        place = here * math.exp(step / here) if space.low[j] >= 0 and abs(step) < here else here + step
        if is_on_bound and turn % 12 == 3:  # an angle may go on from the other end of its range
            place = space.high[j] if here <= space.low[j] else space.low[j] if here >= space.high[j] else here
        base[j] = clamp(place, space.inner_low[j], space.inner_high[j])


@inlined
def _choose_for_hop(space: Space, structure: Structure, appraisal: Appraisal, starts: Starts) -> None:
    """Each goes with its companion. Half of the time, those that the data pin down the least are favoured."""
    count, whole = space.dim - structure.solved, 0.0
    for k in range(structure.solved, space.dim):
        whole += appraisal.errors[structure.order[k]]
    is_guided, mark = whole > 0 and below(starts.key, 2) == 0, uniform(starts.key)
    for k in range(structure.solved, space.dim):
        j = structure.order[k]
        share = appraisal.errors[j] / whole if is_guided else 1 / count
        if 0 <= mark < share or uniform(word(starts.key, j)) < _MORE_DRAWN * share:
            starts.is_drawn[j] = starts.is_drawn[appraisal.companions[j]] = 1
        mark -= share


@compact_stage
def begin_start(
    space: Space,
    pool: Pool,
    state: State,
    curve: Curve,
    jacobian: Jacobian,
    structure: Structure,
    magnitudes: Magnitudes,
    appraisal: Appraisal,
    survey: Survey,
    starts: Starts,
) -> None:
    """The caller has set `style` and `turn`."""
    style, turn, drawn, has_incumbent = starts.style, starts.turn, 0, pool.values[pool.incumbent] < math.inf
    state.phase, starts.key, starts.value, survey.seen = PROBE, word(state.key, RESTART), math.inf, 0
    cancels = jacobian.best_magnitude > _CANCELLING * curve.size  # a projection from there would lose its digits
    for j in range(space.width):
        role, low, high = role_of(structure, j) if j < space.dim else -1, space.low[j], space.high[j]
        base = (
            pool.vectors[pool.incumbent, j]
            if has_incumbent and not (cancels and role == LINEAR)
            else clamp(0.0, low, high)
        )
        is_guessed = style == GUESS and space.anchor[j] == space.anchor[j]
        base = space.anchor[j] if is_guessed else base
        if role == AMPLITUDE and base == 0:
            base = clamp(math.copysign(magnitudes.y_size, high + low), low / 2, high / 2)
        starts.base[j], starts.is_drawn[j] = base, role == NONLINEAR and style <= SAMPLE and not is_guessed
        starts.is_logarithmic[j] = turn % 3 == 1 or (turn % 3 == 2 and below(word(starts.key, RETRY + j), 2) == 0)
        if not has_incumbent:
            starts.shares[j] = uniform(word(starts.key, 2 * RETRY + j))
    if style == HOP:
        _choose_for_hop(space, structure, appraisal, starts)
    elif style == VALLEY:
        has_moved = turn % _SWAP_PERIOD == 0 and _swap_twins(space, structure, starts)
        if not (has_moved or (turn % 3 != 2 and _split_term(space, structure, appraisal, starts))):
            _along_valley(space, structure, appraisal, starts)
    for j in range(space.dim):
        drawn += starts.is_drawn[j]
    # The best of many tends to lie in the widest basin, so some descents start from a point that was not chosen.
    many = _HOP_POINTS if style == HOP else _FEWEST_POINTS + drawn + space.least_starts // 2
    starts.left = 1 if drawn == 0 or (turn % 4 >= 2 and not space.least_starts) else many


@inlined
def _next_share(starts: Starts, j: int, place: int, key: int) -> float:
    if starts.style != SAMPLE or place >= len(_PRIMES):
        return uniform(key)
    share = starts.shares[j] + (math.sqrt(_PRIMES[place - 1]) if place else _GOLDEN)
    starts.shares[j] = share - floor(share)
    return starts.shares[j]


@inlined
def _place_of(problem: Problem, space: Space, starts: Starts, j: int, share: float) -> float:
    low, high = space.low[j], space.high[j]
    near, far = (low, high) if low >= 0 else (high, low)
    is_skewed = starts.is_logarithmic[j] != 0 and not problem.logarithmic[space.free[j]]
    if is_skewed and (low >= 0 or high <= 0) and _WIDE_RATIO * abs(near) < abs(far):
        return far * (greater(near / far, 1 / _MOST_RATIO)) ** share
    return low + share * (high - low)


@compact_stage
def propose_start(
    problem: Problem,
    space: Space,
    pool: Pool,
    state: State,
    curve: Curve,
    structure: Structure,
    magnitudes: Magnitudes,
    survey: Survey,
    starts: Starts,
) -> None:
    survey.count, survey.watched = lesser(starts.left, most_points(curve, pool, structure)), -1
    for i in range(survey.count):
        trial, key = pool.vectors[pool.trials + i], word(starts.key, 3 * RETRY + starts.left - i)
        copy_vector(space, starts.base, trial)
        for k in range(structure.solved, space.dim):
            j, place = structure.order[k], k - structure.solved
            if starts.is_drawn[j]:
                drawn = _place_of(problem, space, starts, j, _next_share(starts, j, place, word(key, j)))
                if is_drawn_by_magnitude(space, j, starts.turn, starts.key):
                    drawn = draw_magnitude(space, curve, magnitudes, j, word(key, RETRY + j), drawn)
                trial[j] = into_range(space, structure, j, drawn)
    open_survey(space, pool, state, curve, structure, survey)


@compact_stage
def go_on_starting(
    stages: Stages, space: Space, pool: Pool, curve: Curve, structure: Structure, survey: Survey, starts: Starts
) -> int:
    close_survey(stages, space, pool, curve, structure, survey)
    for i in range(survey.count):
        if survey.values[i] < starts.value:
            starts.value = survey.values[i]
            copy_vector(space, survey.points[i], starts.point)
    starts.left -= survey.count
    return GOING if starts.left else OVER


STARTS = Search(begin_start, propose_start, None, go_on_starting, (Starts, Survey))
