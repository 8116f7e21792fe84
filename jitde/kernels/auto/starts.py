"""Searches of one generation, which choose where a local search starts."""

import math

from ..._runtime.stages import call, compact_stage, inlined
from ..._vectors.splitmix import word
from ..core.pool import Pool, copy_member
from ..core.randomness import RESTART, below, fraction
from ..core.settings import Stages
from ..core.space import Space
from ..core.state import SEARCH, State
from .episode import HANDED_OVER, STUCK, STYLE, Episode, Kinds, Search, draw_skew

(
    SAMPLE,  # the best of a few random points
    HOP,  # the best of a few near the incumbent, with some parameters drawn anew
) = range(2)

_FEWEST, _MOST_EXTRA, MOST_POINTS = 4, 24, 100  # in a sample, which varies in size so that it favours no one basin
_REDRAWN = 1.0  # parameters, on average, beside the one that always is


@inlined
def open_sample(space: Space, pool: Pool, state: State, episode: Episode, extra: int) -> None:
    if state.generations:
        pool.size = min(_FEWEST + space.dim + episode.uses % _MOST_EXTRA + extra, MOST_POINTS)
    draw_skew(state, episode.uses)
    state.phase, state.leaderless, pool.epsilon = SEARCH, 1, 0.0


@compact_stage
def begin_start(space: Space, pool: Pool, state: State, episode: Episode, style: int) -> None:
    open_sample(space, pool, state, episode, 0)


@inlined
def even_chance(space: Space, state: State, j: int) -> float:
    """That a hop redraws a parameter."""
    return 1.0 if j == below(word(state.key, RESTART), space.dim) else _REDRAWN / space.dim


@inlined
def keep_unless_redrawn(pool: Pool, state: State, j: int, chance: float) -> None:
    """All trials redraw the same parameters. Else the one that changed the least would win, and fall back."""
    if fraction(word(state.key, RESTART + 1 + j)) >= chance:
        for i in range(pool.size):
            pool.vectors[pool.trials + i, j] = pool.vectors[pool.incumbent, j]


@compact_stage
def propose_start(stages: Stages, space: Space, pool: Pool, state: State, kinds: Kinds, episode: Episode) -> None:
    call(stages.scatter, stages)
    if kinds.table[episode.row, STYLE] == HOP:
        for j in range(space.dim):
            keep_unless_redrawn(pool, state, j, even_chance(space, state, j))


@inlined
def choose_start(space: Space, pool: Pool, state: State, takes_any: bool) -> int:
    """The best of a sample tends to lie in the widest basin, so some searches take its first point, as x0's does."""
    if space.guessed if state.generations == 1 else (takes_any and pool.values[0] < math.inf):
        copy_member(pool, 0, pool.leader)
    return HANDED_OVER if abs(pool.values[pool.leader]) < math.inf else STUCK


@compact_stage
def start_is_chosen(space: Space, pool: Pool, state: State, episode: Episode) -> int:
    return choose_start(space, pool, state, episode.uses % 4 >= 2)


STARTS = Search(begin_start, propose_start, None, start_is_chosen)
