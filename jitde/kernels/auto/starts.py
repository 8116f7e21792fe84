"""Searches of one generation, which choose where a local search starts."""

import math

from ..._runtime.stages import call, compact_stage, inlined
from ..._vectors.lanes import greater
from ..._vectors.splitmix import word
from ..core.pool import Pool, copy_member
from ..core.randomness import RESTART, below, fraction, uniform
from ..core.settings import Stages
from ..core.space import Space, clamp, width_at
from ..core.state import SEARCH, State
from .episode import HANDED_OVER, STUCK, STYLE, Episode, Kinds, Search, draw_skew

(
    SAMPLE,  # the best of a few random points
    HOP,  # the best of a few near the best point, with some parameters drawn anew
    VALLEY,  # some way along the valley that a fit's best point lies in, where minima of nearly its value would be
) = range(3)

_LOOSE_REDRAWN = 4.0  # the same, where it is known which are loose
_VALLEY_SHARES = (0.3, 0.0, 0.55, 0.25, 0.7, 0.05)  # of the box, each way in turn; and at least two standard errors
_FEWEST, _MOST_EXTRA = 4, 24
_REDRAWN = 1.0  # parameters, on average, beside the one that always is


@compact_stage
def begin_start(space: Space, pool: Pool, state: State, episode: Episode, style: int) -> None:
    if state.generations:
        pool.size = min(_FEWEST + space.dim + episode.uses % _MOST_EXTRA + space.least_starts // 2, 100)
    pool.size = 1 if style == VALLEY else pool.size
    draw_skew(state, episode.uses)
    state.phase, state.leaderless, pool.epsilon = SEARCH, 1, 0.0


@inlined
def _hop_along_valley(space: Space, pool: Pool, state: State, episode: Episode) -> None:
    turn, error, is_on_bound, champion = episode.valley_hops, 1e-300, False, pool.vectors[pool.champion]
    valley = episode.valleys[turn // 4 % 2 if space.dim > 1 else 0]
    for j in range(space.dim):
        error = greater(abs(valley[j]) / width_at(space, j, champion[j]), error)
        is_on_bound |= not space.low[j] < champion[j] < space.high[j]
    length = greater(_VALLEY_SHARES[turn // 2 % 6] / error, 2.0) * (1 - turn % 2 * 2)
    length *= 0.5 + uniform(word(state.key, RESTART)) if turn >= 12 else 1.0
    for j in range(space.dim):
        here, step = champion[j], length * valley[j]
        # Positive parameters tend to make up for each other as factors, which is a straight line in their logarithms.
        place = here * math.exp(step / here) if space.low[j] >= 0 and abs(step) < here else here + step
        if is_on_bound and turn % 12 == 3:  # a phase may go on from the other end of its range
            place = space.high[j] if here <= space.low[j] else space.low[j] if here >= space.high[j] else here
        pool.vectors[pool.trials, j] = clamp(place, space.inner_low[j], space.inner_high[j])
    episode.valley_hops += 1


@compact_stage
def propose_start(stages: Stages, space: Space, pool: Pool, state: State, kinds: Kinds, episode: Episode) -> None:
    call(stages.scatter, stages)
    if kinds.table[episode.row, STYLE] == VALLEY:
        _hop_along_valley(space, pool, state, episode)
    if kinds.table[episode.row, STYLE] == HOP:
        # All trials redraw the same parameters. Else the one that changed the least would win, and fall back.
        forced, looseness = below(word(state.key, RESTART), space.dim), 0.0
        for j in range(space.dim):
            looseness += episode.looseness[j]
        is_guided = looseness > 0 and episode.uses % 4 < 3
        for j in range(space.dim):
            chance = (
                _LOOSE_REDRAWN * episode.looseness[j] / looseness
                if is_guided
                else 1.0
                if j == forced
                else _REDRAWN / space.dim
            )
            for i in range(pool.size if fraction(word(state.key, RESTART + 1 + j)) >= chance else 0):
                pool.vectors[pool.trials + i, j] = pool.vectors[pool.champion, j]


@compact_stage
def start_is_chosen(space: Space, pool: Pool, state: State, episode: Episode) -> int:
    # The best of a sample tends to lie in the widest basin, so some searches start from a point that was not chosen.
    if (
        space.guessed
        if state.generations == 1
        else (episode.uses % 4 >= (3 if episode.looseness[0] else 2) and pool.values[0] < math.inf)
    ):
        copy_member(pool, 0, pool.leader)
    return HANDED_OVER if abs(pool.values[pool.leader]) < math.inf else STUCK


STARTS = Search(begin_start, propose_start, None, start_is_chosen)
