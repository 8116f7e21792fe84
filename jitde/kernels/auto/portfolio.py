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
    GOING,
    HANDED_OVER,
    IS_WITNESS,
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
    rugged_effort,
    take_testimony,
    wants_valley_hop,
    weigh_evidence,
    witnesses_needed,
)
from .grid import grid_points
from .table import ROWS

_FINDER_BONUS = 3.0  # times the share, for the kinds that reached the best point
_SMOOTH_BONUS = 10.0  # the same for local searches, while they could soon show that there are few minima
_SMOOTH_EFFORT = 0.25
_AGREEING_AT_THE_CAP = 2
_SAME_CONSTRAINED_VALUE = 1e-6  # as a share of the typical difference between the values of two random points
_WIDE, _DESCEND, _SAMPLE, _SCAN, _GRID, _VALLEY = (
    ROWS[name] for name in ("wide", "descend", "sample", "scan", "grid", "valley")
)


class Portfolio(Record):
    kind: int  # the row that the present episode began with
    started_at: int
    tried: int  # a bit for each kind that has ended
    idle_scans: int  # since the best point was found
    spent: IntVector = array("kinds")
    uses: IntVector = array("kinds")


@inlined
def _may_stop(settings: Settings, state: State) -> bool:
    return (settings.max_evals == UNSET or settings.stop_early != 0) and settings.tol > 0 and state.varied != 0


@inlined
def _next_kind(
    settings: Settings, space: Space, kinds: Kinds, episode: Episode, portfolio: Portfolio, evidence: Evidence
) -> int:
    """The kind of episode that is furthest behind its share of the evaluations."""
    chosen, least, column = 0, math.inf, BUDGETED_SHARE if is_budgeted(settings) else OPEN_SHARE
    for kind in range(len(kinds.table)):
        share = kinds.shares[kind, column] * (
            _FINDER_BONUS
            if evidence.agreeing_kinds >> kind & 1
            and (column == OPEN_SHARE or not (kinds.shares[_WIDE, column] and portfolio.uses[_WIDE] == 0))
            else 1.0
        )
        if kind == _SAMPLE and column == OPEN_SHARE and episode.doubt <= 1:
            cost = (
                witnesses_needed(kinds.rules, episode, evidence)
                * portfolio.spent[kind]
                / greater(portfolio.uses[kind], 1)
            )
            share *= (
                _SMOOTH_BONUS
                if cost < _SMOOTH_EFFORT * rugged_effort(kinds.rules, episode, space.dim) + kinds.rules.least_evals
                else 1.0
            )
        if kind == _SCAN:  # the same lines again seldom show anything new
            share /= 1 + portfolio.idle_scans**2
        turn = (portfolio.spent[kind] + kinds.shares[kind, DELAY] * space.dim) / share
        if turn < least:
            chosen, least = kind, turn
    return chosen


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
    if state.generations == 0:
        for k in range(len(kinds.table)):
            portfolio.spent[k] = portfolio.uses[k] = 0
        episode.number = evidence.witnesses = evidence.distinct = evidence.agreeing = evidence.agreeing_kinds = 0
        evidence.listed = evidence.is_exhaustive = portfolio.idle_scans = portfolio.tried = 0
        episode.doubt, episode.valley_hops, episode.is_rough, episode.unseen = 1.0, 0, 0, 0
        for j in range(space.dim):
            episode.looseness[j] = episode.valleys[0, j] = episode.valleys[1, j] = 0.0
    elif kind < 0 and (episode.number == 0 or beats(pool, pool.best, pool.champion, 0.0)):
        copy_member(pool, pool.best, pool.leader)  # no search has followed it up
        kind, episode.reach = _DESCEND, 1e-3
    elif kind < 0 and wants_valley_hop(episode, evidence):
        kind = _VALLEY
    kind = _next_kind(settings, space, kinds, episode, portfolio, evidence) if kind < 0 else kind
    portfolio.kind, portfolio.started_at, episode.uses = kind, state.nfev, portfolio.uses[kind]
    episode.row, episode.is_pending = kind, 1
    portfolio.uses[kind] += 1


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
    if state.generations == 1:
        evidence.first_value = score(pool, pool.leader)
        evidence.leeway = _SAME_CONSTRAINED_VALUE * typical_difference(pool) if pool.constrained else 0.0
    row, kind, following = kinds.table[episode.row], portfolio.kind, -1
    ending = call(row[FINISHED], kinds)
    if ending == STUCK:  # what it still hoped to gain is no measure of precision, for it or for a scan that follows
        episode.resolution = 0.0
    if row[SEQUEL] >= 0 and (
        ending == HANDED_OVER
        or (ending == STUCK and holds_best(pool, episode) and abs(pool.values[pool.leader]) < math.inf)
    ):
        episode.row, episode.is_pending, ending = row[SEQUEL], 1, GOING
    if ending != GOING:
        cost, is_witness = state.nfev - portfolio.started_at, kinds.table[kind, IS_WITNESS] != 0
        take_testimony(settings, space, pool, state, episode, evidence, kind, cost, is_witness, ending == STUCK)
        portfolio.spent[kind] += cost
        portfolio.tried |= 1 << kind
        portfolio.idle_scans = 0 if evidence.found_at == state.nfev else portfolio.idle_scans + (kind == _SCAN)
        evidence.is_exhaustive |= kind == _GRID
        verdict = (
            weigh_evidence(space, pool, state, kinds.rules, episode, evidence)
            if _may_stop(settings, state)
            else NOT_ENOUGH
        )
        if episode.unseen and episode.doubt > 0 and not portfolio.idle_scans:
            verdict, following = NOT_ENOUGH, _SCAN
        untried = kinds.rules.must_try & ~portfolio.tried
        if verdict == ENOUGH or (verdict == ENOUGH_AFTER_POPULATIONS and not untried):
            return CONVERGED
        for kind in range(len(kinds.table) if verdict == ENOUGH_AFTER_POPULATIONS else 0):
            following = kind if untried >> kind & 1 else following
    # Once the search has cost half of what trying every point would, that is the better bet.
    may_try_all = space.integers != 0 and not portfolio.uses[_GRID]
    if may_try_all and grid_points(problem, space) <= lesser(2 * state.nfev, state.budget - state.nfev):
        call(stages.begin, stages, _GRID)
    elif ending != GOING:
        call(stages.begin, stages, following)
    return RUNNING


@compact_stage
def conclude_at_cap(settings: Settings, state: State, evidence: Evidence) -> int:
    """A best point that has stood until the default cap needs fewer witnesses."""
    is_at_cap = state.stop == MAX_EVALS and settings.max_evals == UNSET and _may_stop(settings, state)
    return CONVERGED if is_at_cap and evidence.agreeing >= _AGREEING_AT_THE_CAP else state.stop
