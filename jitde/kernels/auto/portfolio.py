"""`auto`: episodes of several kinds take turns, until the evidence is in or the budget ends."""

import math

from ..._runtime.records import IntVector, Record, array
from ..._runtime.stages import call, compact_stage, inlined
from ..._vectors.lanes import greater, lesser
from ..core.pool import Pool, beats, copy_member
from ..core.settings import UNSET, Settings, Stages
from ..core.space import Problem, Space
from ..core.state import CONVERGED, MAX_EVALS, RUNNING, State
from ..core.stopping import typical_difference
from .episode import (
    BUDGETED_SHARE,
    DELAY,
    FINISHED,
    FIRST_REACH,
    GOING,
    HANDED_OVER,
    IS_RESTART,
    OPEN_SHARE,
    SEQUEL,
    STUCK,
    Episode,
    Kinds,
    holds_best,
    is_budgeted,
    score,
)
from .evidence import (
    ENOUGH,
    ENOUGH_AFTER_POPULATIONS,
    NOT_ENOUGH,
    Evidence,
    record_outcome,
    restarts_needed,
    rugged_effort,
    weigh_evidence,
)
from .grid import grid_points
from .table import ROWS

_FINDER_BONUS = 3.0  # times the share, for the kinds that reached the best point
_SMOOTH_BONUS = 10.0  # the same for local searches, while they could soon show that there are few minima
_SMOOTH_EFFORT = 0.25  # of a rugged landscape's: what "soon" means there
_HITS_AT_THE_CAP = 2
_SAME_CONSTRAINED_VALUE = 1e-6  # as a share of the typical difference between the values of two random points
_WIDE, _DESCEND, _SAMPLE, _SCAN, _GRID = (ROWS[name] for name in ("wide", "descend", "sample", "scan", "grid"))


class Portfolio(Record):
    kind: int  # the row that the present episode began with
    started_at: int
    tried: int  # a bit for each kind that has ended
    idle_scans: int  # since the best point was found
    spent: IntVector = array("kinds")
    uses: IntVector = array("kinds")


@inlined
def may_stop(settings: Settings, state: State) -> bool:
    return (settings.max_evals == UNSET or settings.stop_early != 0) and settings.tol > 0 and state.varied != 0


@inlined
def next_kind(
    settings: Settings, space: Space, kinds: Kinds, portfolio: Portfolio, evidence: Evidence, factor: float
) -> int:
    """The kind of episode that is furthest behind its share of the evaluations. `factor` is on the rules' effort."""
    chosen, least, column = 0, math.inf, BUDGETED_SHARE if is_budgeted(settings) else OPEN_SHARE
    awaits_wide = column == BUDGETED_SHARE and kinds.shares[_WIDE, column] > 0 and portfolio.uses[_WIDE] == 0
    for kind in range(len(kinds.table)):
        share = kinds.shares[kind, column]
        if evidence.hit_kinds >> kind & 1 and not awaits_wide:
            share *= _FINDER_BONUS
        if kind == _SAMPLE and column == OPEN_SHARE and factor <= 1:
            cost = (
                restarts_needed(kinds.rules, evidence, factor)
                * portfolio.spent[kind]
                / greater(portfolio.uses[kind], 1)
            )
            if cost < _SMOOTH_EFFORT * rugged_effort(kinds.rules, space.dim, factor) + kinds.rules.least_evals:
                share *= _SMOOTH_BONUS
        if kind == _SCAN:  # the same lines again seldom show anything new
            share /= 1 + portfolio.idle_scans**2
        turn = (portfolio.spent[kind] + kinds.shares[kind, DELAY] * space.dim) / share
        if turn < least:
            chosen, least = kind, turn
    return chosen


@inlined
def forced_kind(pool: Pool, state: State, episode: Episode, portfolio: Portfolio, evidence: Evidence, kind: int) -> int:
    """Clear the books at a run's start. Later, a best point that no search has followed up calls for a descent."""
    if state.generations == 0:
        for k in range(len(portfolio.spent)):
            portfolio.spent[k] = portfolio.uses[k] = 0
        episode.number = evidence.restarts = evidence.basins = evidence.hits = evidence.hit_kinds = 0
        evidence.listed = evidence.is_exhaustive = portfolio.idle_scans = portfolio.tried = 0
    elif kind < 0 and (episode.number == 0 or beats(pool, pool.best, pool.incumbent, 0.0)):
        copy_member(pool, pool.best, pool.leader)
        kind, episode.reach = _DESCEND, FIRST_REACH
    return kind


@inlined
def open_episode(state: State, episode: Episode, portfolio: Portfolio, kind: int) -> None:
    portfolio.kind, portfolio.started_at, episode.uses = kind, state.nfev, portfolio.uses[kind]
    episode.row, episode.is_pending = kind, 1
    portfolio.uses[kind] += 1


@compact_stage
def begin_episode(
    settings: Settings,
    space: Space,
    pool: Pool,
    state: State,
    kinds: Kinds,
    episode: Episode,
    portfolio: Portfolio,
    evidence: Evidence,
    kind: int,
) -> None:
    """Have the loop begin an episode of this kind or, given -1, of the kind whose turn it is."""
    kind = forced_kind(pool, state, episode, portfolio, evidence, kind)
    kind = next_kind(settings, space, kinds, portfolio, evidence, 1.0) if kind < 0 else kind
    open_episode(state, episode, portfolio, kind)


@inlined
def has_episode_ended(
    settings: Settings,
    space: Space,
    pool: Pool,
    state: State,
    kinds: Kinds,
    episode: Episode,
    portfolio: Portfolio,
    evidence: Evidence,
) -> bool:
    """Let the search go on or hand over to its sequel; or else enter its outcome in the books."""
    if state.generations == 1:
        evidence.first_value = score(pool, pool.leader)
        evidence.leeway = _SAME_CONSTRAINED_VALUE * typical_difference(pool) if pool.constrained else 0.0
    row, kind = kinds.table[episode.row], portfolio.kind
    ending = call(row[FINISHED], kinds)
    if ending == STUCK:  # what it still hoped to gain is no measure of precision, for it or for a scan that follows
        episode.resolution = 0.0
    is_stuck_ahead = ending == STUCK and holds_best(pool, episode) and abs(pool.values[pool.leader]) < math.inf
    if row[SEQUEL] >= 0 and (ending == HANDED_OVER or is_stuck_ahead):
        episode.row, episode.is_pending, ending = row[SEQUEL], 1, GOING
    if ending == GOING:
        return False
    cost, is_restart = state.nfev - portfolio.started_at, kinds.table[kind, IS_RESTART] != 0
    record_outcome(settings, space, pool, state, episode, evidence, kind, cost, is_restart, ending == STUCK)
    portfolio.spent[kind] += cost
    portfolio.tried |= 1 << kind
    portfolio.idle_scans = 0 if evidence.found_at == state.nfev else portfolio.idle_scans + (kind == _SCAN)
    evidence.is_exhaustive |= kind == _GRID
    return True


@inlined
def stop_or_go_on(
    stages: Stages,
    problem: Problem,
    space: Space,
    state: State,
    kinds: Kinds,
    portfolio: Portfolio,
    has_ended: bool,
    verdict: int,
    following: int,
) -> int:
    """Act on a verdict. `following` is the kind to begin next, or -1 for the one whose turn it is."""
    untried = kinds.rules.must_try & ~portfolio.tried
    if verdict == ENOUGH or (verdict == ENOUGH_AFTER_POPULATIONS and not untried):
        return CONVERGED
    if verdict == ENOUGH_AFTER_POPULATIONS:
        for kind in range(len(kinds.table)):
            following = kind if untried >> kind & 1 else following
    # Once the search has cost half of what trying every point would, that is the better bet.
    may_try_all = space.integers != 0 and not portfolio.uses[_GRID]
    if may_try_all and grid_points(problem, space) <= lesser(2 * state.nfev, state.budget - state.nfev):
        call(stages.begin, stages, _GRID)
    elif has_ended:
        call(stages.begin, stages, following)
    return RUNNING


@compact_stage
def steer(
    settings: Settings,
    stages: Stages,
    problem: Problem,
    space: Space,
    pool: Pool,
    state: State,
    kinds: Kinds,
    episode: Episode,
    portfolio: Portfolio,
    evidence: Evidence,
) -> int:
    """After each generation: go on, hand over to another search, begin another episode, or stop."""
    has_ended, verdict = (
        has_episode_ended(settings, space, pool, state, kinds, episode, portfolio, evidence),
        NOT_ENOUGH,
    )
    if has_ended and may_stop(settings, state):
        verdict = weigh_evidence(space, state, kinds.rules, evidence)
    return stop_or_go_on(stages, problem, space, state, kinds, portfolio, has_ended, verdict, -1)


@compact_stage
def conclude_at_cap(settings: Settings, state: State, evidence: Evidence) -> int:
    """An incumbent that has stood until the default cap needs fewer hits."""
    is_at_cap = state.stop == MAX_EVALS and settings.max_evals == UNSET and may_stop(settings, state)
    return CONVERGED if is_at_cap and evidence.hits >= _HITS_AT_THE_CAP else state.stop
