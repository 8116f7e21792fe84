"""Which of many points are dominated: in O(n log n) for two and three objectives (Kung, Luccio and Preparata 1975)."""

import math

from ..._runtime.records import IntMatrix, IntVector, Matrix, Record, Vector, array
from ..._runtime.stages import call, compact_stage, inlined, stage
from ..._vectors.lanes import LANES, any_lane, counting, lesser, load, where
from ..core.ranking import sort_by_keys
from ..core.settings import Stages
from .objectives import MOST_OBJECTIVES


class Cloud(Record):
    """Points that are being sorted or pruned. It is scratch memory: nothing here outlasts a stage."""

    dim: int  # objectives
    size: int
    live: int  # how many `order` lists
    points: Matrix = array(MOST_OBJECTIVES, "cloud")  # a column for each
    rows: IntVector = array("cloud")  # where each came from in the pool
    order: IntVector = array("cloud")
    dropped: IntVector = array("cloud")  # what was last taken out of `order`
    keys: Matrix = array(2, "cloud")
    ranks: IntMatrix = array(2, "cloud")
    packed: Matrix = array(MOST_OBJECTIVES, "cloud")  # some of the points, side by side for SIMD
    links: IntVector = array(lambda n: 2 * max(n.cloud, 2 * n.slots * MOST_OBJECTIVES))  # to neighbours, while pruning
    cells: IntVector = array(lambda n: 4 * n.cloud)
    stairs: Matrix = array(2, "cloud")


@inlined
def empty(cloud: Cloud, dim: int) -> None:
    cloud.dim, cloud.size, cloud.live = dim, 0, 0


@inlined
def add(cloud: Cloud, point: Vector, row: int) -> None:
    for j in range(cloud.dim):
        cloud.points[j, cloud.size] = point[j]
    cloud.rows[cloud.size], cloud.order[cloud.live] = row, cloud.size
    cloud.size, cloud.live = cloud.size + 1, cloud.live + 1


@stage
def sort_cloud(cloud: Cloud, objective: int) -> None:
    """Equals keep their order. A start that is in order already, as an archive's older points are, is only merged."""
    values, order, head, count, known = cloud.points[objective], cloud.order, cloud.dropped, cloud.live, 0
    while known < count and (known == 0 or values[order[known - 1]] <= values[order[known]]):
        head[known], known = order[known], known + 1
    rest = count - known
    for k in range(rest):
        order[k] = order[known + k]
        cloud.keys[1, k] = values[order[k]]
    sort_by_keys(cloud.keys, cloud.ranks, order, rest)
    while known and rest:
        older, newer = head[known - 1], order[rest - 1]
        is_newer = values[newer] >= values[older]
        order[known + rest - 1] = where(is_newer, newer, older)
        known, rest = known - 1 + is_newer, rest - is_newer
    for k in range(known):
        order[k] = head[k]


@inlined
def _sweep_two(stages: Stages, cloud: Cloud) -> int:
    call(stages.sort_cloud, stages, 0)
    first, second, order, kept, least = cloud.points[0], cloud.points[1], cloud.order, 0, math.inf
    for k in range(cloud.live):
        point = order[k]
        if second[point] < least or k == 0:
            least = second[point]
            if kept and first[order[kept - 1]] == first[point]:
                order[kept - 1], cloud.dropped[k - kept] = point, order[kept - 1]
            else:
                order[kept], kept = point, kept + 1
        else:
            cloud.dropped[k - kept] = point
    return kept


@inlined
def _sweep_three(stages: Stages, cloud: Cloud) -> int:
    """A Fenwick tree over the ranks of the second objective holds the least third one so far."""
    second, third, order, rank_of = cloud.points[1], cloud.points[2], cloud.order, cloud.links
    call(stages.sort_cloud, stages, 2)
    call(stages.sort_cloud, stages, 1)
    ranks = 0
    for k in range(cloud.live):
        ranks += k == 0 or second[order[k]] != second[order[k - 1]]
        rank_of[order[k]] = ranks
    call(stages.sort_cloud, stages, 0)
    tree, kept = cloud.keys[0], 0
    for node in range(ranks + 1):
        tree[node] = math.nan
    for k in range(cloud.live):
        point = order[k]
        node = rank_of[point]
        while node and not tree[node] <= third[point]:
            node &= node - 1
        if node:
            cloud.dropped[k - kept] = point
            continue
        order[kept], kept, node = point, kept + 1, rank_of[point]
        while node <= ranks:
            tree[node] = lesser(tree[node], third[point])
            node += node & -node
    return kept


@inlined
def _compare_all(stages: Stages, cloud: Cloud) -> int:
    """In lexical order, only an earlier point can dominate a later one."""
    points, order, kept = cloud.points, cloud.order, 0
    for objective in range(cloud.dim - 1, -1, -1):
        call(stages.sort_cloud, stages, objective)
    for k in range(cloud.live):
        point, at, is_dominated = order[k], (kept + 3) & ~3, False
        while at and not is_dominated:
            at -= LANES
            holds = counting(at) < kept
            for j in range(1, cloud.dim):
                holds = holds & (load(cloud.packed[j], at) <= points[j, point])
            is_dominated = any_lane(holds)
        if is_dominated:
            cloud.dropped[k - kept] = point
        else:
            for j in range(cloud.dim):
                cloud.packed[j, kept] = points[j, point]
            order[kept], kept = point, kept + 1
    return kept


@compact_stage
def drop_dominated(stages: Stages, cloud: Cloud) -> int:
    """Leave the points that none dominates, and one of any that are equal, by their first objective.

    Return how many were dropped.
    """
    before = cloud.live
    if cloud.dim == 2:
        cloud.live = _sweep_two(stages, cloud)
    else:
        cloud.live = _sweep_three(stages, cloud) if cloud.dim == 3 else _compare_all(stages, cloud)
    return before - cloud.live
