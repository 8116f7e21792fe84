"""Differential evolution as a kind of search: L-SHADE, with the variant's own operators."""

from ..._runtime.stages import compact_stage
from ..core.pool import Pool
from ..core.settings import Settings, Stages
from ..core.space import Space
from ..core.state import SCATTER, State, Workspace
from ..core.stopping import ROUNDING, is_within, values_have_met
from .episode import GOING, HANDED_OVER, STRETCH, Episode, Search, draw_skew, is_budgeted, largest_population

QUICK, DEEP = range(2)  # a short one with few members; a long one, twice as long at each use

_QUICK_EVALS_PER_DIM = 150
_DEEP_EVALS_PER_DIM = 2500
_EVOLVING_SHARE = 0.8  # of the budget that is left; the finish needs the rest
# At this spread DE leaves the rest to the Gaussian search, which is the faster of the two except against a constraint.
_HAND_OVER_SPREAD, _CONSTRAINED_HAND_OVER_SPREAD = 1e-4, 1e-10


@compact_stage
def begin_evolving(settings: Settings, space: Space, pool: Pool, state: State, episode: Episode, style: int) -> None:
    dim, left = space.dim, _EVOLVING_SHARE * (state.budget - state.nfev)
    if style == QUICK:
        size = pool.size if state.generations == 0 else min(10 + 4 * dim, 100)
        budget = min(max(_QUICK_EVALS_PER_DIM * dim, 10 * size), state.budget // 3) + 0.0
    else:
        may_be_easy = not is_budgeted(settings) and not pool.constrained  # then it should end early
        budget = _DEEP_EVALS_PER_DIM * dim * (min(1.0, dim / 10) if may_be_easy else 1.0) * (1 << min(episode.uses, 20))
        budget = left if budget * STRETCH > left else budget
        generations = (400 if pool.constrained else min(40 * dim, 400)) + 10 * dim
        size = min(max(int(budget / generations), 12), largest_population(settings, dim))
    draw_skew(state, episode.uses)
    state.phase, pool.size, state.episode_start, state.progress, state.leaderless = SCATTER, size, state.nfev, 0.0, 1
    state.episode_budget = max(size, int(min(budget, left)))


@compact_stage
def evolving_is_over(
    settings: Settings, stages: Stages, space: Space, pool: Pool, state: State, work: Workspace
) -> int:
    spread = _CONSTRAINED_HAND_OVER_SPREAD if pool.constrained else _HAND_OVER_SPREAD
    settled = pool.epsilon == 0 and (
        is_within(stages, space, pool, work, spread) or values_have_met(settings, stages, pool, state, work, ROUNDING)
    )
    return HANDED_OVER if settled or state.progress >= 1 else GOING


EVOLVING = Search(begin_evolving, None, None, evolving_is_over, jobs=tuple(Stages.fields))
