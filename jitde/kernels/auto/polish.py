"""`polish=True`: a local search after a named variant. It counts as part of the last generation."""

import math

from ..._runtime.stages import call, compact_stage
from ..core.pool import Pool, copy_member
from ..core.settings import NEVER, UNSET, Settings, Stages
from ..core.space import Space
from ..core.state import EVOLVE, MAX_EVALS, RUNNING, SCATTER, TARGET, State
from ..core.stopping import reached_target, search_budget
from .episode import FINISHED, FIRST_REACH, GOING, Episode, Kinds
from .table import ROWS

_DESCEND = ROWS["descend"]


@compact_stage
def polish(
    settings: Settings, stages: Stages, space: Space, pool: Pool, state: State, kinds: Kinds, episode: Episode
) -> int:
    """Called when the variant stops, and then after each step of the local search. Return the run's stop."""
    if not state.polishing:
        is_worth_it = space.dim > 0 and abs(pool.values[pool.best]) < math.inf and state.varied != 0
        if state.stop == TARGET or not is_worth_it or state.nfev == settings.max_evals:
            return state.stop
        copy_member(pool, pool.best, pool.leader)
        state.polishing, state.budget = state.stop, NEVER if settings.max_evals == UNSET else settings.max_evals
        episode.row, episode.is_pending, episode.number, episode.reach = _DESCEND, 1, 0, FIRST_REACH
        episode.may_stay_rough, episode.may_confirm, episode.first_value = 0, 0, math.inf
        return RUNNING
    is_over = state.nfev >= state.budget or reached_target(settings, pool)
    if not is_over and (episode.is_pending or call(kinds.table[_DESCEND, FINISHED], kinds) == GOING):
        return RUNNING
    stop = TARGET if reached_target(settings, pool) else state.polishing
    state.polishing, state.budget, pool.size = 0, search_budget(settings, space.dim), pool.members
    state.phase = EVOLVE if pool.members >= settings.min_members else SCATTER
    if stages.record:
        call(stages.record, stages)
    return RUNNING if stop == MAX_EVALS and state.nfev < state.budget else stop  # the budget may have been raised
