"""`auto` evaluates its best point once more, to find noise that the user did not declare."""

import math

from ..._runtime.records import Record
from ..._runtime.stages import call, compact_stage
from ..auto.episode import Episode
from ..core.pool import Pool, copy_member
from ..core.settings import Settings, Stages
from ..core.space import Space
from ..core.state import MAX_EVALS, REMEASURE, RUNNING, State
from ..core.stopping import evaluation_budget, search_budget

# Rounding may differ between calls, as in a threaded sum. It is allowed these shares of the value, which covers
# float32, and of the fall from the first sample, which covers a value near zero.
_ROUNDING, _ROUNDING_OF_FALL = 1e-6, 1e-12


class Recheck(Record):
    """The search as it was left, since a larger budget takes it up again."""

    phase: int
    size: int
    is_pending: int


@compact_stage
def recheck(
    settings: Settings,
    stages: Stages,
    space: Space,
    pool: Pool,
    state: State,
    episode: Episode,
    left: Recheck,
) -> int:
    """Called when the search stops, and after the one evaluation. Return the run's stop."""
    best, again = pool.values[pool.best], pool.values[pool.trials]
    if not state.polishing:
        stop, state.budget = call(stages.conclude_search, stages), evaluation_budget(settings, space.dim)
        if space.dim == 0 or best == -math.inf or state.nfev >= state.budget:
            return stop
        left.phase, left.size, left.is_pending = state.phase, pool.size, episode.is_pending
        state.polishing, state.phase, pool.size, episode.is_pending = stop, REMEASURE, 1, 0
        copy_member(pool, pool.best, pool.trials)
        return RUNNING
    fall = episode.first_value - best
    rounding = _ROUNDING * abs(best) + (_ROUNDING_OF_FALL * fall if 0 < fall < math.inf else 0.0)
    state.fun_stderr = abs(again - best) if abs(again - best) > rounding else 0.0
    stop, state.polishing = state.polishing, 0
    state.phase, pool.size, episode.is_pending = left.phase, left.size, left.is_pending
    if stages.record:
        call(stages.record, stages)
    if stop == MAX_EVALS and state.nfev < search_budget(settings, space.dim):  # the budget has been raised
        state.budget = search_budget(settings, space.dim)
        return RUNNING
    return stop
