"""The archive: the best of all the points that were found, from which the front is chosen."""

import math

from ..._runtime.records import IntVector, Matrix, Record, array
from ..._runtime.stages import call, compact_stage, inlined
from ..._vectors.lanes import greater, lesser
from ..core.pool import Pool
from ..core.settings import Stages
from ..core.state import State
from .objectives import MOST_OBJECTIVES, Objectives, copy_point, is_usable, locate, locate_two
from .pruning import BY_VOLUME
from .sorting import Cloud, add, empty

_FINEST = 1 << 40
_ROUNDING, _ORDERS = 2.0**-44, 1000.0


class Archive(Record):
    size: int  # of the front that is returned
    keeps: int  # the most points after a tidying
    held: int
    tidied_at: int  # evaluations
    cells_across: int  # of the grid that last thinned it, in 1024ths
    rows: IntVector = array("front_rows")  # of the pool: those that are held, then those that are free
    frame: Matrix = array(2, MOST_OBJECTIVES)  # the search's, while the front is chosen in its own


@inlined
def enter(pool: Pool, objectives: Objectives, archive: Archive, row: int) -> None:
    """A point is sorted out only at the next tidying. The caller sees to it that there is room."""
    copy_point(pool, objectives, row, archive.rows[archive.held])
    archive.held += 1


@inlined
def has_room_for(archive: Archive, count: int) -> bool:
    return archive.held + count <= len(archive.rows)


@inlined
def _gather(objectives: Objectives, archive: Archive, cloud: Cloud) -> None:
    empty(cloud, objectives.count)
    for k in range(archive.held):
        cloud.rows[k], cloud.order[k] = archive.rows[k], k
    cloud.size = cloud.live = archive.held


@inlined
def _below_penalty(objectives: Objectives, cloud: Cloud, j: int, low: float, high: float) -> float:
    """An objective's highest value short of a constant penalty, which would flatten all the rest.

    A penalty is about the worst value ever seen, as no far corner of the real front is, and orders above the others.
    """
    foot, below = objectives.worst[j] - (objectives.worst[j] - low) / _ORDERS, low
    if high < foot:
        return high
    for k in range(cloud.live):
        value = objectives.values[cloud.rows[cloud.order[k]], j]
        below = greater(value, below) if value < foot else below
    if below == low:
        below += 1 / objectives.scale[j] if objectives.scale[j] else math.inf
    return below if high - low > _ORDERS * (below - low) else high


@inlined
def _fit_frame(objectives: Objectives, cloud: Cloud, step: int, is_gradual: bool) -> None:
    """An objective that does not vary keeps the scale that it had.

    The search's frame only halves, unless it is out by orders, so that one lucky cluster does not draw all to itself.
    """
    for j in range(objectives.count if cloud.live else 0):
        low, high, old = math.inf, -math.inf, objectives.scale[j]
        for k in range(0, cloud.live, step):
            value = objectives.values[cloud.rows[cloud.order[k]], j]
            low, high = lesser(value, low), greater(value, high)
        high = _below_penalty(objectives, cloud, j, low, high)
        objectives.low[j], new = low, 1 / (high - low) if high - low > _ROUNDING * abs(low) else 0.0
        if 0 < new < math.inf:
            most = old * greater(2.0, math.sqrt(new / old / _ORDERS)) if is_gradual and old else math.inf
            objectives.scale[j] = lesser(new, most)
        elif not old and abs(low) > 1e-300:
            objectives.scale[j] = 1 / abs(low)


@inlined
def _relocate(objectives: Objectives, cloud: Cloud) -> None:
    points, order, rows, count = cloud.points, cloud.order, cloud.rows, objectives.count
    for k in range(cloud.live):
        point = order[k]
        if count == 2:
            points[0, point], points[1, point] = locate_two(objectives, rows[point])
        else:
            locate(objectives, rows[point])
            for j in range(count):
                points[j, point] = objectives.place[j]


@compact_stage
def sift(stages: Stages, objectives: Objectives, cloud: Cloud, is_gradual: int) -> None:
    """Leave the points of the cloud that none dominates, in a frame that is fitted to them."""
    is_known = True
    for j in range(objectives.count):
        is_known &= objectives.scale[j] != 0
    if not is_known:
        _fit_frame(objectives, cloud, 1, True)
    _relocate(objectives, cloud)
    call(stages.drop_dominated, stages)
    is_line = objectives.count == 2  # which is sorted, so its extremes are its first and last points
    _fit_frame(objectives, cloud, greater(cloud.live - 1, 1) if is_line else 1, is_gradual != 0)
    if not (is_line and is_gradual):  # thinning a line can do with the last frame
        _relocate(objectives, cloud)


@compact_stage
def tidy(stages: Stages, state: State, objectives: Objectives, archive: Archive, cloud: Cloud) -> None:
    """Keep what is not dominated, thinned if it is too much, and fit the frame to it. The cloud is left holding it."""
    archive.tidied_at = state.nfev
    _gather(objectives, archive, cloud)
    call(stages.sift, stages, 1)
    if archive.cells_across == 0 and cloud.live:
        archive.cells_across = int(1024 * 2 * archive.keeps ** (1 / (cloud.dim - 1)))
    if cloud.live > archive.keeps:
        call(stages.thin, stages, archive.cells_across)
        if 2 * cloud.live < archive.keeps:
            archive.cells_across = lesser(int(archive.cells_across * 1.5 ** (1 / (cloud.dim - 1))) + 1, _FINEST)
    while cloud.live > archive.keeps:
        excess = 1.1 * cloud.live / archive.keeps
        archive.cells_across = int(archive.cells_across / excess ** (1 / (cloud.dim - 1)))
        call(stages.thin, stages, archive.cells_across)
    is_kept, free = cloud.ranks[0], cloud.live
    for point in range(cloud.size):
        is_kept[point] = 0
    for k in range(cloud.live):
        archive.rows[k], is_kept[cloud.order[k]] = cloud.rows[cloud.order[k]], 1
    for point in range(cloud.size):
        if not is_kept[point]:
            archive.rows[free], free = cloud.rows[point], free + 1
    archive.held = cloud.live


@compact_stage
def choose_front(
    stages: Stages, pool: Pool, state: State, objectives: Objectives, archive: Archive, cloud: Cloud
) -> None:
    """Leave the front in the cloud, with the trials of an unfinished generation. The run is not changed."""
    _gather(objectives, archive, cloud)
    for row in range(pool.trials + state.settled, pool.trials + (state.evaluated if state.count else 0)):
        if is_usable(pool, row):
            add(cloud, objectives.values[row], row)
    for j in range(objectives.count):
        archive.frame[0, j], archive.frame[1, j] = objectives.low[j], objectives.scale[j]
    call(stages.sift, stages, 0)
    call(stages.prune, stages, archive.size, BY_VOLUME)
    for j in range(objectives.count):
        objectives.low[j], objectives.scale[j] = archive.frame[0, j], archive.frame[1, j]
