"""`auto`: episodes of several kinds take turns, until enough of them agree or the budget ends."""

import math

from ..core.pool import Pool, beats, copy_member
from ..core.settings import UNSET, Settings, Stages
from ..core.space import Space
from ..core.state import CONVERGED, RUNNING, State
from ..core.stopping import ROUNDING, value_gap
from ..lowlevel.lanes import greater, lesser
from ..lowlevel.records import IntVector, Record, array
from ..lowlevel.stages import call, inlined, stage
from .episode import BEGIN, FINISHED, IS_WITNESS, SEQUEL, STYLE, Episode, Kinds, score
from .table import ROWS

_FINDER_BONUS = 3.0  # times the share, for the kinds that reached the best point

_DEEP, _WIDE = ROWS["deep"], ROWS["wide"]
_AGREEING_EPISODES, _AGREEING_AT_THE_CAP = 4, 2
_LEAST_EVALS_PER_DIM = 2_000
_MANY_EPISODES, _FEW_EPISODES_EVALS_PER_DIM = 7, 15_000  # the first few can all fall into one wide, wrong basin
_DOUBT_EVALS_PER_DIM = 60_000  # more, if every episode ended somewhere else
# Two episodes ended at the same point, as a share of the box. Searches end less sharply against a constraint.
_SAME_POINT, _SAME_CONSTRAINED_POINT = 1e-7, 1e-3
_SAME_CONSTRAINED_VALUE = 1e-6  # as a share of the typical difference between the values of two random points


class Portfolio(Record):
    """What `auto` remembers of its episodes."""

    kind: int  # the row that the present episode began with
    started_at: int
    spent: IntVector = array("kinds")
    uses: IntVector = array("kinds")
    agreeing: int
    agreeing_kinds: int  # a bit for each
    dissenting: int
    found_at: int
    champion_resolution: float
    leeway: float  # how much further apart two constrained episodes may end, and still agree


@inlined
def _typical_difference(pool: Pool) -> float:
    """Between neighbouring members' values. A geometric mean, so that a few huge values do not set it."""
    logarithms, count = 0.0, 0
    for i in range(1, pool.size):
        difference = abs(pool.values[i] - pool.values[i - 1])
        if 0 < difference < math.inf:
            logarithms, count = logarithms + math.log(difference), count + 1
    return math.exp(logarithms / count) if count else 0.0


@inlined
def _agrees_with_champion(settings: Settings, space: Space, pool: Pool, episode: Episode, portfolio: Portfolio) -> bool:
    leader, champion = pool.leader, pool.champion
    if (pool.violations[leader] > 0) != (pool.violations[champion] > 0):
        return False
    distance = 0.0
    for j in range(space.dim):
        distance = greater(abs(pool.vectors[leader, j] - pool.vectors[champion, j]) * space.scale[j], distance)
    if distance <= greater(_SAME_CONSTRAINED_POINT if pool.constrained else _SAME_POINT, 4 * settings.tol):
        return True
    best = score(pool, champion)
    allowance = 4 * lesser(episode.resolution, portfolio.champion_resolution) + 128 * ROUNDING * abs(best)
    allowance += portfolio.leeway if pool.violations[champion] == 0 else 0.0
    return abs(score(pool, leader) - best) <= allowance < math.inf


@inlined
def _conclude_episode(
    kinds: Kinds, settings: Settings, space: Space, pool: Pool, state: State, episode: Episode, portfolio: Portfolio
) -> None:
    portfolio.spent[portfolio.kind] += state.nfev - portfolio.started_at
    if not episode.resolution >= 0:
        episode.resolution = value_gap(pool)
    is_better = episode.number == 0 or beats(pool, pool.leader, pool.champion, 0.0)
    if episode.number > 0 and _agrees_with_champion(settings, space, pool, episode, portfolio):
        if kinds.table[portfolio.kind, IS_WITNESS]:
            portfolio.agreeing += 1
            portfolio.agreeing_kinds |= 1 << portfolio.kind
    elif is_better:
        portfolio.dissenting += portfolio.agreeing
        portfolio.agreeing, portfolio.agreeing_kinds, portfolio.found_at = 1, 1 << portfolio.kind, state.nfev
    else:
        portfolio.dissenting += 1
    if is_better:
        copy_member(pool, pool.leader, pool.champion)
        portfolio.champion_resolution = episode.resolution
    episode.number += 1


@inlined
def _may_stop(settings: Settings, state: State) -> bool:
    return settings.max_evals == UNSET and settings.tol > 0 and state.varied != 0


@inlined
def _has_evidence(space: Space, state: State, episode: Episode, portfolio: Portfolio) -> bool:
    """The more episodes ended elsewhere, and the later the best point came, the longer it has to stand."""
    dim = space.dim
    room = min(1.0, dim * dim / 49)  # few dimensions hide few minima
    doubt = room * portfolio.dissenting / episode.number
    effort = _LEAST_EVALS_PER_DIM * dim + greater(_DOUBT_EVALS_PER_DIM * dim * doubt, 2 * portfolio.found_at)
    if portfolio.agreeing < _MANY_EPISODES:
        effort = greater(effort, _FEW_EPISODES_EVALS_PER_DIM * dim * room)
    tried_long_kinds = portfolio.uses[_DEEP] > 0 and portfolio.uses[_WIDE] > 0
    return tried_long_kinds and portfolio.agreeing >= _AGREEING_EPISODES and state.nfev >= effort


@inlined
def _next_kind(settings: Settings, pool: Pool, kinds: Kinds, portfolio: Portfolio) -> int:
    """The kind of episode that is furthest behind its share of the evaluations."""
    chosen, least, column = 0, math.inf, 2 if pool.constrained else int(settings.max_evals != UNSET)
    for kind in range(len(kinds.table)):
        share = kinds.shares[kind, column] * (_FINDER_BONUS if portfolio.agreeing_kinds >> kind & 1 else 1.0)
        if portfolio.spent[kind] / share < least:
            chosen, least = kind, portfolio.spent[kind] / share
    return chosen


@inlined
def _begin_search(kinds: Kinds, episode: Episode, row: int) -> None:
    episode.row, episode.resolution, episode.is_abandoned = row, -1.0, 0
    call(kinds.table[row, BEGIN], kinds, kinds.table[row, STYLE])


@stage
def begin_episode(state: State, kinds: Kinds, episode: Episode, portfolio: Portfolio, kind: int) -> None:
    if state.generations == 0:
        for k in range(len(kinds.table)):
            portfolio.spent[k] = portfolio.uses[k] = 0
        episode.number = portfolio.agreeing = portfolio.dissenting = 0
    portfolio.kind, portfolio.started_at, episode.uses = kind, state.nfev, min(portfolio.uses[kind], 20)
    portfolio.uses[kind] += 1
    _begin_search(kinds, episode, kind)


@stage
def steer(
    settings: Settings,
    stages: Stages,
    space: Space,
    pool: Pool,
    state: State,
    kinds: Kinds,
    episode: Episode,
    portfolio: Portfolio,
) -> int:
    """After each generation: go on, move to the episode's next phase, begin another episode, or stop."""
    if state.generations == 1:
        portfolio.leeway = _SAME_CONSTRAINED_VALUE * _typical_difference(pool) if pool.constrained else 0.0
    if state.nfev >= state.budget:  # a best point that has stood until the cap needs fewer witnesses
        return CONVERGED if _may_stop(settings, state) and portfolio.agreeing >= _AGREEING_AT_THE_CAP else RUNNING
    if episode.is_abandoned:
        call(stages.begin, stages, _next_kind(settings, pool, kinds, portfolio))
    elif call(kinds.table[episode.row, FINISHED], kinds):
        if kinds.table[episode.row, SEQUEL] >= 0:
            _begin_search(kinds, episode, kinds.table[episode.row, SEQUEL])
            return RUNNING
        _conclude_episode(kinds, settings, space, pool, state, episode, portfolio)
        if _may_stop(settings, state) and _has_evidence(space, state, episode, portfolio):
            return CONVERGED
        call(stages.begin, stages, _next_kind(settings, pool, kinds, portfolio))
    return RUNNING
