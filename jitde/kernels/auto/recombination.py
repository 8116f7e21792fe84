"""A memetic search: breed from a population of local minima, and take each child down to a minimum of its own.

A child copies some parameters from other members, or has a few drawn anew. Its way down is a compass search, which
needs no slopes, and so copes with kinks, steps and flats. This finds the best combination where each parameter has a
few good places, as in a dispatch, a portfolio or a layout. Eight walkers work side by side, to fill a block of trials.
"""

import math

from ..._runtime.records import IntVector, Matrix, Record, Vector, array
from ..._runtime.stages import call, compact_stage, inlined
from ..._vectors.lanes import greater, lesser
from ..._vectors.splitmix import word
from ..core.pool import Pool
from ..core.randomness import RESTART, RETRY, below, fraction
from ..core.settings import Stages
from ..core.space import Problem, Space, clamp
from ..core.state import PROBE, SEARCH, State
from .episode import BLOCK, GOING, HANDED_OVER, Episode, Search, draw_skew

_FIRST_MEMBERS, _MEMBERS_PER_DIM, _MOST_MEMBERS = 12, 3, 48  # the first use is a cheap trial; so few soon inbreed
_EFFORT, _LEAST_EFFORT = 4.0, 2.5  # evaluations for each parameter, times the members squared
_SHARE = 0.9  # of the budget that is left; the finish needs the rest
_IDLE_CHILDREN = 3  # for each member: so many in a row that add nothing to the population end the search
_FIRST_STEP, _CHILD_STEP, _LAST_STEP = 0.3, 0.03, 3e-4  # as shares of the box
_LONGER, _SHORTER = 1.5, 0.25  # a step after it has gained, and after it has failed both ways
_SAME_BASIN = 0.1  # as a share of the box, in every parameter
_HOPE = 0.3  # what a walker may yet gain, as a share of how much the value varied in its last sweep
_COPIED = 0.5  # the share of a child's parameters
_MUTANTS, _MUTANT_DRAWS = 0.2, 4  # the share of children with parameters drawn anew; each is the best of so many
_MOST_REDRAWS = 4  # of a child that falls in a member's basin


class Recombination(Record):
    members: int
    sent: int  # walkers so far; the first ones start from the members themselves
    idle: int
    last_evaluation: int
    points: Matrix = array(BLOCK, "width")  # from here on, a row for each walker
    steps: Matrix = array(BLOCK, "width")  # signed; 0 where it is done
    values: Vector = array(BLOCK)
    swings: Vector = array(BLOCK)  # the sum of the changes in value over this sweep
    home: IntVector = array(BLOCK)  # the member that it is refining, or its parent
    is_child: IntVector = array(BLOCK)
    is_mutant: IntVector = array(BLOCK)
    draws_left: IntVector = array(BLOCK)  # it starts from the best of these
    turn: IntVector = array(BLOCK)  # twice the parameter, plus one if its first direction has failed


@compact_stage
def begin_recombination(space: Space, pool: Pool, state: State, episode: Episode, search: Recombination) -> None:
    wanted = min(4 + _MEMBERS_PER_DIM * space.dim, _MOST_MEMBERS if episode.uses else _FIRST_MEMBERS)
    fitting = math.sqrt((state.budget - state.nfev) / (_LEAST_EFFORT * space.dim))
    search.members, search.sent, search.idle = int(greater(lesser(fitting, wanted + 0.0), BLOCK + 0.0)), 0, 0
    search.last_evaluation = state.nfev + min(
        int(_EFFORT * search.members**2 * space.dim), int(_SHARE * (state.budget - state.nfev))
    )
    state.phase, state.leaderless, pool.size, pool.epsilon = SEARCH, 1, search.members, 0.0
    draw_skew(state, 0)


@inlined
def _member_beside(space: Space, pool: Pool, search: Recombination, point: Vector) -> int:
    for member in range(search.members):
        j = 0
        while j < space.dim and abs(point[j] - pool.vectors[member, j]) * space.scale[j] < _SAME_BASIN:
            j += 1
        if j == space.dim:
            return member
    return -1


@inlined
def _breed(space: Space, pool: Pool, search: Recombination, walker: int, key: int) -> None:
    child, parent = pool.vectors[pool.trials + walker], pool.vectors[search.home[walker]]
    for redraw in range(_MOST_REDRAWS):
        forced = below(word(key, redraw * RETRY + space.dim), space.dim)
        is_mutant = search.is_mutant[walker] != 0 or redraw == _MOST_REDRAWS - 1
        for j in range(space.dim):
            bits, child[j] = word(key, redraw * RETRY + j), parent[j]
            if is_mutant and (j == forced or fraction(bits) * space.dim < 1):
                child[j] = lesser(space.low[j] + fraction(bits >> 32) * (space.high[j] - space.low[j]), space.high[j])
            elif not is_mutant and fraction(bits) < _COPIED:
                child[j] = pool.vectors[below(bits >> 32, search.members), j]
        if _member_beside(space, pool, search, child) < 0:
            return


@inlined
def _probe(space: Space, search: Recombination, walker: int) -> float:
    j = search.turn[walker] // 2
    place = search.points[walker, j] + search.steps[walker, j] * (space.high[j] - space.low[j])
    return clamp(place, space.inner_low[j], space.inner_high[j])


@compact_stage
def propose_recombination(stages: Stages, space: Space, pool: Pool, state: State, search: Recombination) -> None:
    if state.phase == SEARCH:
        call(stages.scatter, stages)
        return
    for walker in range(BLOCK):
        trial = pool.vectors[pool.trials + walker]
        for j in range(space.width):
            trial[j] = search.points[walker, j]
        if search.draws_left[walker]:
            _breed(space, pool, search, walker, word(state.key, RESTART + walker))
        else:
            trial[search.turn[walker] // 2] = _probe(space, search, walker)


@inlined
def _least_step(problem: Problem, space: Space, j: int) -> float:
    is_even = problem.integral[space.free[j]] and not problem.logarithmic[space.free[j]]
    return greater(space.scale[j], _LAST_STEP) if is_even else _LAST_STEP


@inlined
def _send(problem: Problem, space: Space, pool: Pool, search: Recombination, walker: int, bits: int) -> None:
    is_child = search.sent >= search.members
    home = below(bits, search.members) if is_child else search.sent
    search.home[walker], search.is_child[walker], search.turn[walker], search.swings[walker] = home, is_child, 0, 0.0
    search.is_mutant[walker] = fraction(bits >> 32) < _MUTANTS
    search.draws_left[walker] = is_child * (_MUTANT_DRAWS if search.is_mutant[walker] else BLOCK + 2 * space.dim)
    search.values[walker] = math.inf if is_child else lesser(pool.values[home], math.inf)
    for j in range(space.width):
        search.points[walker, j] = pool.vectors[home, j]
    for j in range(space.dim):
        search.steps[walker, j] = greater(_CHILD_STEP if is_child else _FIRST_STEP, _least_step(problem, space, j))
    search.sent += 1


@inlined
def _worst_member(pool: Pool, search: Recombination) -> int:
    worst = 0
    for member in range(search.members):
        worst = member if lesser(pool.values[member], math.inf) > pool.values[worst] else worst
    return worst


@inlined
def _settle(space: Space, pool: Pool, search: Recombination, walker: int) -> None:
    """A child competes with the member in its basin if there is one, which keeps the population diverse."""
    rival, point = search.home[walker], search.points[walker]
    if search.is_child[walker]:
        rival, search.idle = _member_beside(space, pool, search, point), search.idle + 1
        if rival < 0:
            rival = _worst_member(pool, search)
            search.idle *= not search.values[walker] < pool.values[rival]
    if not search.values[walker] >= pool.values[rival]:
        pool.values[rival] = search.values[walker]
        for j in range(space.dim):
            pool.vectors[rival, j] = point[j]


@inlined
def _turn_back(problem: Problem, space: Space, search: Recombination, walker: int) -> None:
    """After a step that has failed."""
    j = search.turn[walker] // 2
    step, least = -search.steps[walker, j], _least_step(problem, space, j)
    if search.turn[walker] % 2:
        step = math.copysign(greater(_SHORTER * abs(step), least), step) if abs(step) > least else 0.0
    search.steps[walker, j] = step
    search.turn[walker] += 1


@inlined
def _find_probe(problem: Problem, space: Space, pool: Pool, search: Recombination, walker: int) -> bool:
    """Pass over the steps that lead nowhere. Return False if the walker has arrived, or cannot join the population."""
    while search.values[walker] < math.inf:
        j = search.turn[walker] // 2
        if j == space.dim:
            hope, swing = search.values[walker] - _HOPE * search.swings[walker], search.swings[walker]
            if swing == 0 or (search.is_child[walker] and hope > pool.values[_worst_member(pool, search)]):
                break
            search.turn[walker], search.swings[walker] = 0, 0.0
        elif search.steps[walker, j] and _probe(space, search, walker) != search.points[walker, j]:
            return True
        else:
            _turn_back(problem, space, search, walker)
    return False


@inlined
def _take_value(problem: Problem, space: Space, pool: Pool, search: Recombination, walker: int) -> None:
    row, j = pool.trials + walker, search.turn[walker] // 2
    value, old = lesser(pool.values[row], math.inf), search.values[walker]
    if value < old:
        search.values[walker] = value
        for k in range(space.dim):
            search.points[walker, k] = pool.vectors[row, k]
    if search.draws_left[walker]:
        search.draws_left[walker] -= 1
        return
    search.swings[walker] += abs(value - old) / (1 if value < old else 2)
    if value < old:
        search.steps[walker, j], search.turn[walker] = clamp(_LONGER * search.steps[walker, j], -1.0, 1.0), 2 * j + 2
    else:
        _turn_back(problem, space, search, walker)


@compact_stage
def go_on_recombining(
    problem: Problem, space: Space, pool: Pool, state: State, episode: Episode, search: Recombination
) -> int:
    for walker in range(BLOCK):
        is_out = state.phase == PROBE
        if is_out:
            _take_value(problem, space, pool, search, walker)
        while not (is_out and (search.draws_left[walker] or _find_probe(problem, space, pool, search, walker))):
            if is_out:
                _settle(space, pool, search, walker)
            _send(problem, space, pool, search, walker, word(state.key, RESTART + RETRY + search.sent))
            is_out = True
    state.phase, pool.size = PROBE, BLOCK
    if search.idle < _IDLE_CHILDREN * search.members and state.nfev < search.last_evaluation:
        return GOING
    episode.reach = _CHILD_STEP / 10
    return HANDED_OVER


RECOMBINATION = Search(begin_recombination, propose_recombination, None, go_on_recombining, (Recombination,))
