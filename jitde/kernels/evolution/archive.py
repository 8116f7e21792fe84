"""Archives: of replaced parents (JADE and its heirs), of diverse good points (best/1/z), and L-SRTDE's top."""

import math

from ..._runtime.stages import call, inlined, stage
from ..._vectors.lanes import LANES, broadcast, lesser, load, multiply_add, total, where
from ..._vectors.splitmix import word
from ..core.pool import Pool, beats, copy_member
from ..core.randomness import ARCHIVE, below
from ..core.settings import Stages
from ..core.space import Space
from ..core.state import State, Workspace
from .plan import Memory

# The most archive members that a winner is compared with, so that a generation stays linear in the population.
CROWDING_WINDOW = 128


@stage
def archive_parents(pool: Pool, state: State, first: int, last: int) -> None:
    capacity = pool.archive_capacity
    if capacity == 0:
        return
    for k in range(first, last):
        if state.gains[k] != 0:  # a tie replaces its parent, but is no success
            place = pool.archived
            if place < capacity:
                pool.archived += 1
            else:
                place = below(word(state.key, ARCHIVE + state.winners[k]), capacity)
            copy_member(pool, state.winners[k], pool.archive + place)


@inlined
def _nearest_archived(space: Space, pool: Pool, state: State, row: int) -> int:
    vectors, scale, width = pool.vectors, space.scale, space.width
    window = lesser(pool.archived, CROWDING_WINDOW)
    start = pool.archive + below(word(state.key, ARCHIVE + row - pool.trials), pool.archived - window + 1)
    nearest, least, point = start, math.inf, vectors[row]
    for other in range(start, start + window):
        squares, j = broadcast(0.0), 0
        while j < width:
            gap = (load(point, j) - load(vectors[other], j)) * load(scale, j)
            squares, j = multiply_add(gap, gap, squares), j + LANES
        distance = total(squares)
        nearest, least = where(distance < least, other, nearest), lesser(distance, least)
    return nearest


@stage
def archive_by_crowding(space: Space, pool: Pool, state: State, first: int, last: int) -> None:
    for k in range(first, last):
        row = pool.trials + state.winners[k]
        if pool.archived < pool.archive_capacity:
            copy_member(pool, row, pool.archive + pool.archived)
            pool.archived += 1
        elif pool.archived:
            nearest = _nearest_archived(space, pool, state, row)
            if beats(pool, row, nearest, pool.epsilon):
                copy_member(pool, row, nearest)


@inlined
def renew_top(stages: Stages, pool: Pool, state: State, memory: Memory, work: Workspace, old_size: int) -> None:
    """Make the top the best of itself and this generation's winners, as many as the front now has."""
    ranked, top = work.ranked_rows, memory.top_order
    for k in range(old_size):
        ranked[k] = top[k]
    for k in range(state.wins):
        ranked[old_size + k] = pool.trials + state.winners[k]
    call(stages.rank, stages, old_size + state.wins)
    dropped = pool.size
    for k in range(pool.size):
        top[k] = ranked[k]
        if top[k] < pool.archive:
            while ranked[dropped] < pool.archive:
                dropped += 1
            top[k] = ranked[dropped]
            copy_member(pool, ranked[k], top[k])
            dropped += 1
