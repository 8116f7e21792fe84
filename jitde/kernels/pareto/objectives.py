"""The values of several objectives, and the frame in which they are compared whatever their units."""

import math

from ..._runtime.records import Matrix, Record, Vector, array
from ..._runtime.stages import inlined
from ..._vectors.lanes import lesser, load, store
from ..core.pool import Pool, copy_member
from ..core.space import clamp

MOST_OBJECTIVES = 16
# A point that is best in one objective by a hair, and hopeless in another, would stay on the front and set its scale.
# So beyond the frame's middle, each objective counts a little in all the others (after alpha-dominance; Ikeda, Kita and
# Kobayashi 2001). It ceases to far outside, so that a frame that is much too small cannot shut the front out.
_LEAST_TRADE_OFF, _MIDDLE, _FAR_OUTSIDE = 1e-5, 0.5, 100.0


class Objectives(Record):
    """The objective's stage writes a trial's values here, and how many there were to `pool.values`."""

    count: int  # 0 until the first evaluation
    settled_count: int  # the same as of the last whole generation, which no thread's timing can change
    odd_count: int  # one more than a count that cannot be taken, if there was one
    signs: Vector = array(MOST_OBJECTIVES)
    values: Matrix = array("rows", MOST_OBJECTIVES)  # by the pool's rows, and all to be minimised
    worst: Vector = array(MOST_OBJECTIVES)  # of all usable points so far
    low: Vector = array(MOST_OBJECTIVES)  # the front's ideal point
    scale: Vector = array(MOST_OBJECTIVES)  # 1 / its extent; 0 while that is not known
    place: Vector = array(MOST_OBJECTIVES)  # what `locate` found


@inlined
def is_usable(pool: Pool, row: int) -> bool:
    """Whether a point may enter the front. `pool.values` is NaN unless all its objectives are finite."""
    return pool.violations[row] == 0 and pool.values[row] < math.inf


@inlined
def _in_frame(objectives: Objectives, row: int, j: int) -> tuple[float, float]:
    """A coordinate, from 0 to 1 over the front, and what it adds to all of them."""
    place = lesser((objectives.values[row, j] - objectives.low[j]) * objectives.scale[j], 1e100)
    return place, _LEAST_TRADE_OFF * clamp(place - _MIDDLE, 0.0, _FAR_OUTSIDE)


@inlined
def locate(objectives: Objectives, row: int) -> float:
    """Leave a member's coordinates in `place`. Return their sum."""
    total, excess = 0.0, 0.0
    for j in range(objectives.count):
        place, added = _in_frame(objectives, row, j)
        objectives.place[j], total, excess = place, total + place, excess + added
    for j in range(objectives.count):
        objectives.place[j] += excess
    return total


@inlined
def locate_two(objectives: Objectives, row: int) -> tuple[float, float]:
    first, second = _in_frame(objectives, row, 0), _in_frame(objectives, row, 1)
    return first[0] + (first[1] + second[1]), second[0] + (first[1] + second[1])


@inlined
def is_no_worse(objectives: Objectives, row: int, rival: int, count: int) -> bool:
    own, other, holds = objectives.values[row], objectives.values[rival], True
    for j in range(count):
        holds &= own[j] <= other[j]
    return holds


@inlined
def copy_point(pool: Pool, objectives: Objectives, source: int, destination: int) -> None:
    copy_member(pool, source, destination)
    j = 0
    while j < objectives.count:
        store(objectives.values[destination], j, load(objectives.values[source], j))
        j += pool.step
