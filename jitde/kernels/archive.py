"""Archives: of replaced parents (JADE and its heirs), of diverse good points (best/1/z), and L-SRTDE's top."""

import math

from .lowlevel.lanes import LANES, broadcast, lesser, load, multiply_add, total, where
from .lowlevel.stages import call, inlined, stage
from .members import beats, copy_member
from .randomness import ARCHIVE, below, word
from .run import Run

# The most archive members that a winner is compared with, so that a generation stays linear in the population.
CROWDING_WINDOW = 128


@stage
def archive_parents(run: Run, first: int, last: int) -> None:
    state, capacity = run.state, run.state.archive_capacity
    if capacity == 0:
        return
    for k in range(first, last):
        if state.gains[k] != 0:  # a tie replaces its parent, but is no success
            place = state.archived
            if place < capacity:
                state.archived += 1
            else:
                place = below(word(state.key, ARCHIVE + state.winners[k]), capacity)
            copy_member(run, state.winners[k], run.work.archive + place)


@inlined
def _nearest_archived(run: Run, row: int) -> int:
    pool, scale, width = run.state.pool, run.space.scale, run.space.width
    window = lesser(run.state.archived, CROWDING_WINDOW)
    start = run.work.archive + below(
        word(run.state.key, ARCHIVE + row - run.work.trials), run.state.archived - window + 1
    )
    nearest, least, point = start, math.inf, pool[row]
    for other in range(start, start + window):
        squares, j = broadcast(0.0), 0
        while j < width:
            gap = (load(point, j) - load(pool[other], j)) * load(scale, j)
            squares, j = multiply_add(gap, gap, squares), j + LANES
        distance = total(squares)
        nearest, least = where(distance < least, other, nearest), lesser(distance, least)
    return nearest


@stage
def archive_by_crowding(run: Run, first: int, last: int) -> None:
    state = run.state
    for k in range(first, last):
        row = run.work.trials + state.winners[k]
        if state.archived < state.archive_capacity:
            copy_member(run, row, run.work.archive + state.archived)
            state.archived += 1
        elif state.archived:
            nearest = _nearest_archived(run, row)
            if beats(state, row, nearest, state.epsilon):
                copy_member(run, row, nearest)


@inlined
def renew_top(run: Run, old_size: int) -> None:
    """Make the top the best of itself and this generation's winners, as many as the front now has."""
    state, work, ranked, top = run.state, run.work, run.work.ranked_rows, run.state.memory.top_order
    for k in range(old_size):
        ranked[k] = top[k]
    for k in range(state.wins):
        ranked[old_size + k] = work.trials + state.winners[k]
    call(run.settings.stages.rank, run, old_size + state.wins)
    dropped = state.size
    for k in range(state.size):
        top[k] = ranked[k]
        if top[k] < work.archive:
            while ranked[dropped] < work.archive:
                dropped += 1
            top[k] = ranked[dropped]
            copy_member(run, ranked[k], top[k])
            dropped += 1
