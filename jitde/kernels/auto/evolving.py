"""Differential evolution as a kind of search: L-SHADE, with the variant's own operators."""

from ..._runtime.stages import call, compact_stage
from ..._vectors.splitmix import word
from ..core.pool import Pool
from ..core.randomness import RESTART, uniform
from ..core.settings import Settings, Stages
from ..core.space import Space
from ..core.state import SCATTER, State, Workspace
from ..core.stopping import ROUNDING, is_within, value_gap, values_have_met
from .episode import (
    GOING,
    HANDED_OVER,
    OVER,
    STRETCH,
    Episode,
    Search,
    draw_skew,
    is_budgeted,
    is_lost,
    largest_population,
    whole_blocks,
)

(
    QUICK,  # short, with few members
    DEEP,  # long, and twice as long at each use
    SMALL,  # with the fewest members, which soon settle in one basin
    BUBBLE,  # the same, from a box round a minimum (as in Vasile, Minisci and Locatelli 2011)
) = range(4)

_QUICK_EVALS_PER_DIM, _SMALL_EVALS_PER_DIM, _DEEP_EVALS_PER_DIM = 150, 300, 3000
_MOST_MEMBERS, _FEWEST_DEEP = 100, 12
_FULL_DEPTH = 10  # with fewer parameters and no budget, the first deep search is shorter: the problem may be easy
_GENERATIONS, _GENERATIONS_PER_DIM = 400, 10  # that a deep search's first population could last for
_WIDEST_BUBBLE, _NARROWEST_BUBBLE = 0.25, 0.1  # as shares of the box
_HOPE = 30  # times the spread of the population's values
_EVOLVING_SHARE = 0.8  # of the budget that is left; the finish needs the rest
# At this spread DE leaves the rest to the Gaussian search, which is the faster of the two except against a constraint.
_HAND_OVER_SPREAD, _CONSTRAINED_HAND_OVER_SPREAD = 1e-4, 1e-10


@compact_stage
def begin_evolving(settings: Settings, space: Space, pool: Pool, state: State, episode: Episode, style: int) -> None:
    dim, left = space.dim, _EVOLVING_SHARE * (state.budget - state.nfev)
    if style == QUICK:
        size = pool.size if state.generations == 0 else whole_blocks(min(10 + 4 * dim, _MOST_MEMBERS))
        budget = min(max(_QUICK_EVALS_PER_DIM * dim, 10 * size), state.budget // 3) + 0.0
    elif style >= SMALL:
        size, budget = whole_blocks(min(dim, _MOST_MEMBERS)), _SMALL_EVALS_PER_DIM * dim + 0.0
        if style == BUBBLE:
            episode.radius = _WIDEST_BUBBLE * (_NARROWEST_BUBBLE / _WIDEST_BUBBLE) ** uniform(word(state.key, RESTART))
    else:
        may_be_easy = not is_budgeted(settings) and not pool.constrained
        budget = (
            _DEEP_EVALS_PER_DIM
            * dim
            * (min(1.0, dim / _FULL_DEPTH) if may_be_easy else 1.0)
            * (1 << min(episode.uses, 20))
        )
        budget = left if budget * STRETCH > left else budget
        generations = (
            _GENERATIONS * (1.0 if pool.constrained else min(1.0, dim / _FULL_DEPTH)) + _GENERATIONS_PER_DIM * dim
        )
        size = min(whole_blocks(max(int(budget / generations), _FEWEST_DEEP)), largest_population(settings, dim))
    draw_skew(state, episode.uses * (style != BUBBLE))
    state.phase, pool.size, state.episode_start, state.progress, state.leaderless = SCATTER, size, state.nfev, 0.0, 1
    state.episode_budget = max(size, int(min(budget, left)))


@compact_stage
def evolving_is_over(
    settings: Settings, stages: Stages, space: Space, pool: Pool, state: State, episode: Episode, work: Workspace
) -> int:
    spread = _CONSTRAINED_HAND_OVER_SPREAD if pool.constrained else _HAND_OVER_SPREAD
    settled = pool.epsilon == 0 and (
        is_within(stages, space, pool, work, spread) or values_have_met(settings, stages, pool, state, work, ROUNDING)
    )
    if pool.epsilon == 0 and state.generations % 4 == 0 and is_lost(space, pool, episode, _HOPE * value_gap(pool)):
        call(stages.spread, stages)
        episode.reach, episode.resolution = work.widest, value_gap(pool)
        return OVER
    return HANDED_OVER if settled or state.progress >= 1 else GOING


EVOLVING = Search(begin_evolving, None, None, evolving_is_over, jobs=tuple(Stages.fields))
