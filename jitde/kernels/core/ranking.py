"""Sort members, best first, with no branch that depends on a value: a mispredicted one costs as much as a trial."""

import math
from typing import Any

from ..._runtime.stages import call, inlined, stage
from ..._vectors.lanes import LANES, broadcast, counting, lesser, load, store, total, where
from .pool import Pool, handicap
from .settings import Stages
from .state import Workspace

_RUN = 64  # this many keys are sorted by counting, for each, the keys below it


@inlined
def _sort_runs(keys: Any, rows: Any, sorted_keys: Any, sorted_rows: Any, count: int) -> None:
    store(keys, count, math.inf)
    for at in range(0, count, LANES):
        store(sorted_rows, at, -1)
    for start in range(0, count, _RUN):
        end = lesser(count, start + _RUN)
        for i in range(start, end):
            key, smaller, at = keys[i], broadcast(0), start
            while at < end:
                smaller = smaller + (load(keys, at) < key)
                at += LANES
            place = start + total(smaller)
            while sorted_rows[place] >= 0:  # equal keys keep their order
                place += 1
            sorted_keys[place], sorted_rows[place] = key, rows[i]


@inlined
def _merge_runs(keys: Any, rows: Any, merged_keys: Any, merged_rows: Any, count: int, length: int) -> None:
    for start in range(0, count, 2 * length):
        middle, end = lesser(count, start + length), lesser(count, start + 2 * length)
        left, right = start, middle
        for place in range(start, end):
            from_right = (right < end) & ((left == middle) | (keys[right] < keys[left]))
            taken = where(from_right, right, left)
            merged_keys[place], merged_rows[place] = keys[taken], rows[taken]
            left, right = left + 1 - from_right, right + from_right


@inlined
def sort_by_keys(keys: Any, rows: Any, ranked: Any, count: int) -> None:
    """Sort `ranked` in place by `keys[1]`. Both rows of `keys` and of `rows` are used up."""
    _sort_runs(keys[1], ranked, keys[0], rows[0], count)
    side, length = 0, _RUN
    while length < count:
        _merge_runs(keys[side], rows[side], keys[1 - side], rows[1 - side], count, length)
        side, length = 1 - side, 2 * length
    for at in range(0, count, LANES):
        store(ranked, at, load(rows[side], at))


@stage
def rank(pool: Pool, work: Workspace, count: int) -> None:
    """Sort the first `count` of `work.ranked_rows` in place, by handicap and then value. Equals keep their order."""
    ranked, keys, rows = work.ranked_rows, work.sort_keys, work.sort_rows
    for by_handicap in range(2 if pool.constrained else 1):
        for i in range(count):
            key = handicap(pool, ranked[i], pool.epsilon) if by_handicap else pool.values[ranked[i]]
            keys[1, i] = lesser(key, math.inf)
        sort_by_keys(keys, rows, ranked, count)


@inlined
def rank_population(stages: Stages, pool: Pool, work: Workspace) -> None:
    """Bring `state.order` up to date."""
    ranked, order, size = work.ranked_rows, pool.order, pool.size
    for at in range(0, size, LANES):
        store(ranked, at, counting(at))
    call(stages.rank, stages, size)
    for at in range(0, size, LANES):
        store(order, at, load(ranked, at))
