"""Keep track of the population's leader and of the best point ever."""

import math

from ..._runtime.records import Vector
from ..._runtime.stages import inlined, stage
from ..._vectors.lanes import LANES, broadcast, counting, lesser, load, smallest, where
from .constraints import is_barred
from .pool import Pool, beats, copy_member
from .settings import Settings
from .space import Problem
from .state import REMEASURE, State


@inlined
def wins_against(settings: Settings, pool: Pool, row: int, rival: int) -> bool:
    return (not beats(pool, rival, row, pool.epsilon)) if settings.ties else beats(pool, row, rival, pool.epsilon)


@inlined
def _consider(settings: Settings, pool: Pool, state: State, row: int) -> None:
    if wins_against(settings, pool, row, pool.leader):
        copy_member(pool, row, pool.leader)
    if beats(pool, row, pool.best, 0.0):
        copy_member(pool, row, pool.best)
        state.improved_at = state.generations


@inlined
def _least_value(values: Vector, first: int, last: int) -> float:
    """Infinity if all are NaN."""
    least = broadcast(math.inf)
    for at in range(first, last, LANES):
        least = lesser(where(counting(at) < last, load(values, at), math.inf), least)
    return smallest(least)


@stage
def negate(problem: Problem, pool: Pool, first: int, last: int) -> None:
    """`maximize=True`: the kernels only ever minimise."""
    for row in range(pool.trials + first, pool.trials + last):
        if not is_barred(problem, pool, row):
            pool.values[row] = -pool.values[row]


@stage
def track_best(settings: Settings, pool: Pool, state: State, first: int, last: int) -> None:
    """Keep the population's leader and the best point ever up to date with a range of trials."""
    values = pool.values
    first, last = pool.trials + first, pool.trials + last
    if state.leaderless:
        copy_member(pool, pool.trials, pool.leader)
        state.leaderless = 0
        if state.generations == 1:
            copy_member(pool, pool.trials, pool.best)
    if not state.varied:
        for row in range(first, last):
            both_nan = math.isnan(values[row]) and math.isnan(values[pool.best])
            differs = values[row] != values[pool.best] and not both_nan
            state.varied |= differs or pool.violations[row] != pool.violations[pool.best]
    if not pool.constrained and not math.isnan(values[pool.leader]):  # then only the least can matter
        least = _least_value(values, first, last)
        if least > values[pool.leader] or (least == values[pool.leader] and not settings.ties):
            return
        while first < last - 1 and values[first] != least:
            first += 1
        last = first + 1
    for row in range(first, last):
        _consider(settings, pool, state, row)


@stage
def best_so_far(pool: Pool, state: State) -> int:
    """The row of the best point evaluated, counting the trials of an unfinished generation."""
    best = pool.best
    if state.count and state.phase != REMEASURE:
        if state.generations == 1 and state.evaluated and not state.polishing:
            best = pool.trials
        for row in range(pool.trials + state.settled, pool.trials + state.evaluated):
            best = row if beats(pool, row, best, 0.0) else best
    return best
