"""Searches of one generation, which choose where a local search starts."""

import math

from ..._runtime.stages import call, compact_stage
from ..._vectors.splitmix import word
from ..core.pool import Pool, copy_member
from ..core.randomness import RESTART, below, fraction
from ..core.settings import Stages
from ..core.space import Space
from ..core.state import SEARCH, State
from .episode import HANDED_OVER, STUCK, STYLE, Episode, Kinds, Search, draw_skew, origin, whole_blocks

(
    SAMPLE,  # the best of a few random points
    HOP,  # the best of a few near a known minimum, with some parameters drawn anew
) = range(2)

_FEWEST, _MOST_EXTRA, _MOST_POINTS = 4, 24, 100  # in a sample, which varies in size so that it favours no one basin
_REDRAWN = 1.0  # parameters, on average, beside the one that always is


@compact_stage
def begin_start(space: Space, pool: Pool, state: State, episode: Episode, style: int) -> None:
    if state.generations:
        pool.size = whole_blocks(min(_FEWEST + space.dim + episode.uses % _MOST_EXTRA, _MOST_POINTS))
    draw_skew(state, episode.uses)
    state.phase, state.leaderless, pool.epsilon = SEARCH, 1, 0.0


@compact_stage
def propose_start(stages: Stages, space: Space, pool: Pool, state: State, kinds: Kinds, episode: Episode) -> None:
    call(stages.scatter, stages)
    if kinds.table[episode.row, STYLE] == HOP:
        # All trials redraw the same parameters. Else the one that changed the least would win, and fall back.
        forced = below(word(state.key, RESTART), space.dim)
        for j in range(space.dim):
            if j != forced and fraction(word(state.key, RESTART + 1 + j)) * space.dim >= _REDRAWN:
                for i in range(pool.size):
                    pool.vectors[pool.trials + i, j] = pool.vectors[origin(pool, episode), j]


@compact_stage
def start_is_chosen(space: Space, pool: Pool, state: State, episode: Episode) -> int:
    """The best of a sample tends to lie in the widest basin, so half of the searches take its first point instead."""
    if space.guessed if state.generations == 1 else (episode.uses % 4 >= 2 and pool.values[0] < math.inf):
        copy_member(pool, 0, pool.leader)
    return HANDED_OVER if abs(pool.values[pool.leader]) < math.inf else STUCK


STARTS = Search(begin_start, propose_start, None, start_is_chosen)
