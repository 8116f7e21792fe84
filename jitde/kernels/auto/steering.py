"""`auto`: episodes of several kinds take turns, until the evidence is in or the budget ends."""

import math

from ..._runtime.stages import call, compact_stage, inlined
from ..._vectors.lanes import greater, lesser
from ..core.pool import Pool, copy_member
from ..core.settings import UNSET, Settings, Stages
from ..core.space import Problem, Space
from ..core.state import CONVERGED, MAX_EVALS, RUNNING, State
from ..core.stopping import typical_difference
from .episode import (
    FINISHED,
    GOING,
    HANDED_OVER,
    OVER,
    REFINES,
    RESTARTS,
    ROLE,
    SEQUEL,
    STUCK,
    Episode,
    Kinds,
    holds_best,
    is_budgeted,
    score,
)
from .evidence import Evidence, is_enough, record_outcome
from .grid import grid_points
from .minima import Minima, is_in_best_basin
from .portfolio import POLISH, Portfolio, credit_episode
from .table import ROWS

_GRID = ROWS["grid"]
_SAME_CONSTRAINED_VALUE = 1e-6  # as a share of the typical difference between the values of two random points
_MOSTLY = 0.75  # of the first sample
_FULL_TURN = 4  # one episode in so many goes on in the incumbent's basin, in case that is only a ledge


@inlined
def _may_stop(settings: Settings, state: State) -> bool:
    return not is_budgeted(settings) and settings.tol > 0 and state.varied != 0


@inlined
def _read_first_sample(pool: Pool, episode: Episode, minima: Minima) -> None:
    worst, count = -math.inf, 0
    for i in range(pool.size):
        value = lesser(pool.values[i], math.inf)
        worst, count = greater(value, worst), 1 if value > worst else count + (value == worst)
    episode.first_value, episode.is_mostly_barred = score(pool, pool.leader), count >= _MOSTLY * pool.size
    minima.leeway = _SAME_CONSTRAINED_VALUE * typical_difference(pool) if pool.constrained else 0.0


@inlined
def _ending(
    settings: Settings, space: Space, pool: Pool, kinds: Kinds, episode: Episode, evidence: Evidence, role: int
) -> int:
    """Let the search go on, or hand over to its sequel, or end the episode."""
    row = kinds.table[episode.row]
    ending, leads = call(row[FINISHED], kinds), holds_best(pool, episode)
    may_join = role != REFINES and episode.uses % _FULL_TURN != _FULL_TURN - 1 and not is_budgeted(settings)
    if may_join and not leads and is_in_best_basin(space, pool, episode):
        copy_member(pool, pool.incumbent, pool.leader)
        episode.resolution = episode.reach = 0.0
        return OVER
    if ending == STUCK:  # what it still hoped to gain is no measure of precision, for it or for a scan that follows
        episode.resolution = 0.0
        is_early = evidence.restarts < 2 or is_budgeted(
            settings
        )  # then a better basin may yet make the polish needless
        can_wait = is_early and episode.may_stay_rough != 0 and not space.guessed
        has_sequel = leads and abs(pool.values[pool.leader]) < math.inf and not can_wait
    else:
        has_sequel = ending == HANDED_OVER
    if has_sequel and row[SEQUEL] >= 0:
        episode.row, episode.is_pending = row[SEQUEL], 1
        return GOING
    return ending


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
    minima: Minima,
) -> int:
    """After each generation: go on, begin another episode, or stop."""
    if state.generations == 1:
        _read_first_sample(pool, episode, minima)
    role, following = kinds.table[portfolio.kind, ROLE], -1
    ending = _ending(settings, space, pool, kinds, episode, evidence, role)
    if ending != GOING:
        outcome = record_outcome(
            settings, space, pool, state, episode, evidence, minima, role == RESTARTS, ending == STUCK
        )
        credit_episode(settings, space, state, episode, portfolio, evidence, outcome)
        evidence.is_exhaustive |= portfolio.kind == _GRID
        if portfolio.kind == POLISH or evidence.is_exhaustive:
            evidence.is_rough, evidence.is_polished = 0, 1
        if _may_stop(settings, state) and is_enough(space, state, evidence, True):
            if evidence.is_polished and not evidence.is_rough:
                return CONVERGED
            following = POLISH
    # Once the search has cost half of what trying every point would, that is the better bet.
    may_try_all = space.integers != 0 and not portfolio.uses[_GRID]
    if may_try_all and grid_points(problem, space) <= lesser(2 * state.nfev, state.budget - state.nfev):
        call(stages.begin, stages, _GRID)
    elif ending != GOING:
        call(stages.begin, stages, following)
    return RUNNING


@compact_stage
def conclude_at_cap(settings: Settings, space: Space, state: State, evidence: Evidence) -> int:
    """The default cap falls within an episode, so the evidence is weighed once more."""
    is_at_cap = state.stop == MAX_EVALS and settings.max_evals == UNSET and _may_stop(settings, state)
    return CONVERGED if is_at_cap and is_enough(space, state, evidence, False) else state.stop
