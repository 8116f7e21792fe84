"""Which episode comes next. Each kind has a share of the evaluations, which grows with what it has gained."""

import math

from ..._runtime.records import IntVector, Record, Vector, array
from ..._runtime.stages import compact_stage, inlined
from ..core.pool import Pool, beats, copy_member
from ..core.settings import Settings
from ..core.space import Space
from ..core.state import State
from .episode import (
    BUDGETED_SHARE,
    DELAY,
    DIGITS,
    FIRST_REACH,
    HOPS,
    OPEN_SHARE,
    RESTARTS,
    ROLE,
    Episode,
    Kinds,
    is_budgeted,
)
from .evidence import HIT, MOVED, Evidence, clear_evidence
from .minima import Minima
from .table import ROWS

POLISH, _DESCEND, _SCAN, _BUBBLE, _WIDE = (ROWS[name] for name in ("near", "descend", "scan", "bubble", "wide"))
_QUICK, _SMALL, _DEEP, _SAMPLE = (ROWS[name] for name in ("quick", "small", "deep", "sample"))

# What a kind adds to its share, as a multiple of it. A hit brings a stop nearer, but does little for a budget.
_GAIN, _FIND_IN_A_BUDGET, _HIT_IN_A_BUDGET = 4.0, 2.0, 0.4
_KEPT = 0.5  # of all gains when the incumbent moves, since they were made on a basin that has been beaten
_FADING = 6000  # evaluations a parameter over which a kind uses up its gains, so that none holds on to the run
_SETTLING_IN = 1500  # evaluations a parameter, within which any landscape turns up new basins
_LATER_DESCENTS = 2.5  # times their share, after that: only many restarts find a narrow basin that no trend leads to
_CHALLENGES, _FRESH_CHALLENGES = 4, 1  # of every six hops start from the challenger; fewer while the incumbent is new
_MANY_PARAMETERS = 12  # beyond this a wide search needs more evaluations for each, and small populations fall behind
_LAST_PART = 0.25  # of a budget, in which each incumbent is polished
_STANDING = 2000  # evaluations a parameter beyond twice what it took to find, after which a rough one is polished


class Portfolio(Record):
    kind: int  # the row that the present episode began with
    idle_scans: int  # since the incumbent was found
    spent: IntVector = array("kinds")
    uses: IntVector = array("kinds")
    gains: Vector = array("kinds")


@inlined
def credit_episode(
    settings: Settings,
    space: Space,
    state: State,
    episode: Episode,
    portfolio: Portfolio,
    evidence: Evidence,
    outcome: int,
) -> None:
    kind, has_budget = portfolio.kind, is_budgeted(settings)
    portfolio.spent[kind] += state.nfev - episode.started_at
    if not has_budget:
        portfolio.gains[kind] *= math.exp((episode.started_at - state.nfev) / (_FADING * space.dim))
    portfolio.idle_scans = 0 if outcome > HIT else portfolio.idle_scans + (kind == _SCAN)
    if outcome == HIT:
        portfolio.gains[kind] += _HIT_IN_A_BUDGET if has_budget else _GAIN
    elif outcome == MOVED and kind != POLISH and not (has_budget and episode.number == 1):  # any kind finds the first
        for k in range(len(portfolio.gains)):
            portfolio.gains[k] *= _KEPT
        portfolio.gains[kind] += _FIND_IN_A_BUDGET if has_budget else _GAIN
        if has_budget and kind in (_QUICK, _SMALL):  # where a short run of DE gains, a long one gains more
            portfolio.gains[_DEEP] += _FIND_IN_A_BUDGET
    if evidence.found_at > _SETTLING_IN * space.dim:  # a basin that was this hard to find may hide a better one nearby
        portfolio.gains[_BUBBLE] = max(portfolio.gains[_BUBBLE], _FIND_IN_A_BUDGET if has_budget else _GAIN)


@inlined
def _next_kind(settings: Settings, space: Space, state: State, kinds: Kinds, portfolio: Portfolio) -> int:
    """The one that is furthest behind its share."""
    chosen, least, column = 0, math.inf, BUDGETED_SHARE if is_budgeted(settings) else OPEN_SHARE
    for kind in range(len(kinds.table)):
        share = kinds.shares[kind, column] * (1 + portfolio.gains[kind])
        if kind == _WIDE and column == BUDGETED_SHARE:
            share *= max(1.0, space.dim / _MANY_PARAMETERS)
        if kind == _SAMPLE and column == BUDGETED_SHARE and state.nfev > _SETTLING_IN * space.dim:
            share *= _LATER_DESCENTS
        if kind == _SCAN:  # the same lines again seldom show anything new
            share /= 1 + portfolio.idle_scans**2
        turn = (portfolio.spent[kind] + kinds.shares[kind, DELAY + column] * space.dim) / share
        if turn < least:
            chosen, least = kind, turn
    return chosen


@inlined
def _is_late(state: State) -> bool:
    return state.budget - state.nfev < _LAST_PART * state.budget


@inlined
def _is_worth_polishing(settings: Settings, space: Space, state: State, evidence: Evidence) -> bool:
    """The last digits can cost more than the search, so they wait until the incumbent is likely to stand."""
    is_confirmed = evidence.is_revisited != 0 and not (evidence.is_rugged and is_budgeted(settings))
    return is_confirmed or _is_late(state) or state.nfev > 2 * evidence.found_at + _STANDING * space.dim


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
    minima: Minima,
    kind: int,
) -> None:
    """Have the loop begin an episode of this kind or, given -1, of the kind whose turn it is."""
    if state.generations == 0:
        for k in range(len(kinds.table)):
            portfolio.spent[k], portfolio.uses[k], portfolio.gains[k] = 0, 0, 0.0
        episode.number = episode.is_mostly_barred = portfolio.idle_scans = 0
        clear_evidence(evidence, minima)
    elif kind < 0 and (episode.number == 0 or beats(pool, pool.best, pool.incumbent, 0.0)):
        kind = _DESCEND  # no search has followed up the best point
    elif kind < 0 and evidence.is_rough and _is_worth_polishing(settings, space, state, evidence):
        kind = POLISH
    if kind < 0:
        kind = _next_kind(settings, space, state, kinds, portfolio)
    if kind in (POLISH, _DESCEND):
        copy_member(pool, pool.best, pool.leader)
        episode.reach = DIGITS if kind == POLISH and not evidence.is_rough else FIRST_REACH
    challenges = _CHALLENGES if state.nfev > 2 * evidence.found_at else _FRESH_CHALLENGES
    may_challenge = kinds.table[kind, ROLE] == HOPS and evidence.has_challenger != 0
    episode.is_from_challenger = may_challenge and portfolio.uses[kind] % 6 < challenges
    is_independent = kinds.table[kind, ROLE] == RESTARTS or episode.is_from_challenger != 0
    episode.may_confirm = is_independent and not is_budgeted(settings)
    episode.may_stay_rough = kind != POLISH and not (_is_late(state) or pool.constrained)
    episode.is_rough, episode.radius = 0, 0.0
    episode.row, episode.is_pending, episode.started_at, episode.uses = kind, 1, state.nfev, portfolio.uses[kind]
    portfolio.kind = kind
    portfolio.uses[kind] += 1
