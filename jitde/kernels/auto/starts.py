"""Searches of one generation, which choose where a local search starts."""

import math

from ..core.pool import Pool, copy_member
from ..core.randomness import RESTART, below, fraction
from ..core.settings import Stages
from ..core.space import Space
from ..core.state import SEARCH, State
from ..lowlevel.splitmix import word
from ..lowlevel.stages import call, stage
from .episode import HANDED_OVER, STUCK, STYLE, Episode, Kinds, Search, draw_skew

SAMPLE, HOP = range(2)  # the best of a few random points; or of a few near the best point, with parameters drawn anew

_FEWEST, _MOST_EXTRA = 4, 24
_REDRAWN = 1.0  # parameters, on average, beside the one that always is


@stage
def begin_start(space: Space, pool: Pool, state: State, episode: Episode, style: int) -> None:
    if state.generations:
        pool.size = min(_FEWEST + space.dim + episode.uses % _MOST_EXTRA, 100)
    draw_skew(state, episode.uses)
    state.phase, state.leaderless, pool.epsilon = SEARCH, 1, 0.0


@stage
def propose_start(stages: Stages, space: Space, pool: Pool, state: State, kinds: Kinds, episode: Episode) -> None:
    call(stages.scatter, stages)
    if kinds.table[episode.row, STYLE] == HOP:
        for i in range(pool.size):
            # All trials redraw the same parameters. Else the one that changed the least would win, and fall back.
            forced = below(word(state.key, RESTART), space.dim)
            for j in range(space.dim):
                if j != forced and fraction(word(state.key, RESTART + 1 + j)) * space.dim >= _REDRAWN:
                    pool.vectors[pool.trials + i, j] = pool.vectors[pool.champion, j]


@stage
def start_is_chosen(space: Space, pool: Pool, state: State, episode: Episode) -> int:
    # The best of a sample tends to lie in the widest basin, so some searches start from a point that was not chosen.
    if space.guessed if state.generations == 1 else (episode.uses % 4 >= 2 and pool.values[0] < math.inf):
        copy_member(pool, 0, pool.leader)
    return HANDED_OVER if abs(pool.values[pool.leader]) < math.inf else STUCK


STARTS = Search(begin_start, propose_start, None, start_is_chosen)
