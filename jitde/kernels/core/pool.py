"""The pool holds every member with its value and violation. Here they are compared and moved."""

import math

from ..._runtime.records import IntVector, Matrix, Record, Vector, array
from ..._runtime.spans import columns
from ..._runtime.stages import inlined
from ..._vectors.lanes import load, store, whole_lanes


class Pool(Record):
    """Rows for the population, the trials, four single members, the archive, then the minima that were found."""

    vectors: Matrix = array("rows", "width")
    values: Vector = array("rows")
    violations: Vector = array("rows")
    excess: Matrix = array("rows", lambda n: whole_lanes(n.constraint_values))  # how far each is out of its limits
    constraint_values: Matrix = array("slots", "constraint_values")  # of the trials
    order: IntVector = array("slots")  # the population, best first
    size: int  # of the next generation
    members: int  # of the population as it stands
    archived: int
    archive_capacity: int
    epsilon: float  # a violation up to this counts as none
    first_epsilon: float
    trials: int  # first rows
    leader: int  # the best of this population
    best: int  # the best ever
    incumbent: int  # the best of `auto`'s finished episodes
    challenger: int  # the best elsewhere, of late
    archive: int
    minima: int
    constrained: int
    width: int  # as in `Space`
    step: int


@inlined
def handicap(pool: Pool, row: int, epsilon: float) -> float:
    """What a member is ranked by before its value: its violation beyond epsilon. NaN comes after every number."""
    violation = pool.violations[row]
    return math.inf if math.isnan(pool.values[row]) else violation if violation > epsilon else 0.0


@inlined
def beats(pool: Pool, row: int, rival: int, epsilon: float) -> bool:
    own, other = handicap(pool, row, epsilon), handicap(pool, rival, epsilon)
    return (own < other) | ((own == other) & (pool.values[row] < pool.values[rival]))


@inlined
def gain(pool: Pool, row: int, rival: int) -> float:
    """How much better a member is than its rival, in whichever measure decides between them."""
    fall = handicap(pool, rival, pool.epsilon) - handicap(pool, row, pool.epsilon)
    new, old = pool.values[row], pool.values[rival]
    return fall if fall > 0 else 0.0 if new == old else old - new


@inlined
def copy_member(pool: Pool, source: int, destination: int) -> None:
    point, copy, width, step = pool.vectors[source], pool.vectors[destination], pool.width, pool.step
    pool.values[destination] = pool.values[source]
    j = 0
    while j < width:
        store(copy, j, load(point, j))
        j += step
    if pool.constrained:
        pool.violations[destination] = pool.violations[source]
        k = 0
        while k < columns(pool.excess):
            store(pool.excess[destination], k, load(pool.excess[source], k))
            k += step
