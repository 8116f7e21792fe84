"""Choose among points of which none dominates another."""

import math

from ..._runtime.records import Vector
from ..._runtime.stages import call, compact_stage, inlined
from ..._vectors.lanes import LANES, any_lane, broadcast, counting, greater, lesser, load, smallest, store, where
from ..._vectors.splitmix import word
from ..core.randomness import below
from ..core.settings import Stages
from .sorting import Cloud

BY_VOLUME, BY_CROWDING = range(2)
REFERENCE = 1.1  # the corner that volumes are measured from; the front reaches to 1
_NONE = -1
_SWEEPS = 20


@inlined
def end_of(cloud: Cloud, objective: int) -> int:
    values, end = cloud.points[objective], cloud.order[0]
    for k in range(cloud.live):
        end = cloud.order[k] if values[cloud.order[k]] < values[end] else end
    return end


@inlined
def _keep_marked(cloud: Cloud, marks: Vector) -> None:
    kept = 0
    for k in range(cloud.live):
        point = cloud.order[k]
        cloud.order[kept] = point
        kept += marks[point] != 0
    cloud.live = kept


@compact_stage
def thin(cloud: Cloud, cells_across: int) -> None:
    """Keep the ends, and the foremost point in each cell of a grid that lies across the front. It takes O(n)."""
    points, table, cell_of, depths, marks = cloud.points, cloud.cells, cloud.ranks[0], cloud.keys[0], cloud.keys[1]
    places, density = 4 * cloud.live, cells_across / 1024
    for place in range(places):
        table[place] = _NONE
    for k in range(cloud.live):
        point, depth, cell = cloud.order[k], 0.0, 0
        for j in range(cloud.dim):
            depth += points[j, point]
        for j in range(cloud.dim - 1):
            cell = word(cell, int((points[j, point] - depth / cloud.dim + 1) * density))
        place = below(cell, places)
        while table[place] != _NONE and cell_of[table[place]] != cell:
            place = place + 1 if place + 1 < places else 0
        cell_of[point], depths[point], marks[point] = cell, depth, 0.0
        rival = point if table[place] == _NONE else table[place]
        if depth <= depths[rival]:
            marks[rival] = 0.0
            table[place], marks[point] = point, 1.0
    for j in range(cloud.dim):
        marks[end_of(cloud, j)] = 1.0
    _keep_marked(cloud, marks)


@inlined
def _area(cloud: Cloud, point: int, below: int, above: int) -> float:
    """What a point alone dominates, between its neighbours in the first objective."""
    right = cloud.points[0, above] if above != _NONE else REFERENCE
    top = cloud.points[1, below] if below != _NONE else REFERENCE
    return (right - cloud.points[0, point]) * (top - cloud.points[1, point])


@inlined
def _add_step(cloud: Cloud, steps: int, x: float, y: float) -> int:
    """Put a corner into a staircase that falls to the right. Return how many steps it then has."""
    xs, ys, at = cloud.stairs[0], cloud.stairs[1], 0
    while at < steps and xs[at] < x:
        at += 1
    if (at and ys[at - 1] <= y) or (at < steps and xs[at] == x and ys[at] <= y):
        return steps
    end = at
    while end < steps and ys[end] >= y:
        end += 1
    for k in range(steps - end):
        source = steps - 1 - k if end == at else end + k
        xs[source + at + 1 - end], ys[source + at + 1 - end] = xs[source], ys[source]
    xs[at], ys[at] = x, y
    return steps + at + 1 - end


@inlined
def _volume(cloud: Cloud, place: int) -> float:
    """What a point alone dominates in three objectives: slice by slice, as the others cut into its rectangle."""
    xs, ys, zs = cloud.packed[0], cloud.packed[1], cloud.packed[2]
    x, y, z, rights, tops = xs[place], ys[place], zs[place], broadcast(REFERENCE), broadcast(REFERENCE)
    for at in range(0, place, LANES):
        is_lower, other_x, other_y = counting(at) < place, load(xs, at), load(ys, at)
        rights = lesser(where(is_lower & (other_y <= y), other_x, REFERENCE), rights)
        tops = lesser(where(is_lower & (other_x <= x), other_y, REFERENCE), tops)
    right, top, steps, volume, other = smallest(rights), smallest(tops), 0, 0.0, 0
    while right > x:
        while other < cloud.live and not any_lane((load(xs, other) < right) & (load(ys, other) < top)):
            other += LANES
        while other < cloud.live and (xs[other] >= right or ys[other] >= top):
            other += 1
        next_z = zs[other] if other < cloud.live else REFERENCE
        if next_z > z:
            left, height = x, top - y
            for k in range(steps):
                if cloud.stairs[0, k] < right:
                    volume += (cloud.stairs[0, k] - left) * height * (next_z - z)
                    left, height = cloud.stairs[0, k], lesser(cloud.stairs[1, k] - y, height)
            volume, z = volume + (right - left) * height * (next_z - z), next_z
        if other >= cloud.live:
            break
        if other != place:
            if ys[other] <= y:
                right = xs[other]
            elif xs[other] <= x:
                top = ys[other]
            else:
                steps = _add_step(cloud, steps, xs[other], ys[other])
        other += 1
    return volume


@inlined
def _lead(cloud: Cloud, place: int) -> float:
    """How far the nearest point is from dominating it (Li, Yang and Liu 2014): volumes cost too much beyond three."""
    least = broadcast(math.inf)
    for at in range(0, cloud.live, LANES):
        squares = where(counting(at) == place, math.inf, 0.0)
        for j in range(cloud.dim):
            behind = greater(load(cloud.packed[j], at) - cloud.packed[j, place], 0.0)
            squares = squares + behind * behind
        least = lesser(squares, least)
    return smallest(least)


@inlined
def _link_at(cloud: Cloud, objective: int, point: int) -> int:
    """Where a point's neighbour below is noted. The one above comes next."""
    return 2 * (objective * cloud.size + point)


@inlined
def _crowding(cloud: Cloud, point: int) -> float:
    distance = 0.0
    for j in range(cloud.dim):
        below, above = cloud.links[_link_at(cloud, j, point)], cloud.links[_link_at(cloud, j, point) + 1]
        if below == _NONE or above == _NONE:
            return 1e300
        distance += cloud.points[j, above] - cloud.points[j, below]
    return distance


@inlined
def _link(stages: Stages, cloud: Cloud, lists: int) -> None:
    for j in range(lists - 1, -1, -1):
        call(stages.sort_cloud, stages, j)
        for k in range(cloud.live):
            at = _link_at(cloud, j, cloud.order[k])
            cloud.links[at] = cloud.order[k - 1] if k else _NONE
            cloud.links[at + 1] = cloud.order[k + 1] if k + 1 < cloud.live else _NONE


@inlined
def _unlink(cloud: Cloud, lists: int, point: int) -> None:
    for j in range(lists):
        below, above = cloud.links[_link_at(cloud, j, point)], cloud.links[_link_at(cloud, j, point) + 1]
        if below != _NONE:
            cloud.links[_link_at(cloud, j, below) + 1] = above
        if above != _NONE:
            cloud.links[_link_at(cloud, j, above)] = below


@inlined
def _pack(stages: Stages, cloud: Cloud) -> None:
    """By the third objective. `links` then has each point's place, and a point that has gone lies at infinity."""
    call(stages.sort_cloud, stages, 2)
    for j in range(cloud.dim):
        for k in range(cloud.live):
            cloud.packed[j, k], cloud.links[cloud.order[k]] = cloud.points[j, cloud.order[k]], k
        store(cloud.packed[j], cloud.live, math.inf)


@inlined
def _sink(cloud: Cloud, size: int, at: int, worth: float, point: int) -> None:
    """Put a point into the heap, from a place on downward."""
    worths, heap = cloud.keys[0], cloud.ranks[0]
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += (child + 1 < size) & (worths[child + 1] < worths[child])
        if not worths[child] < worth:
            break
        worths[at], heap[at], at = worths[child], heap[child], child
    worths[at], heap[at] = worth, point


@inlined
def _shift_along(cloud: Cloud, marks: Vector) -> None:
    """Move each point that is kept to the best place between its neighbours, until none moves."""
    order = cloud.order
    for _ in range(_SWEEPS):
        moves, below, at = 0, _NONE, _NONE
        for above in range(cloud.live):
            if marks[order[above]]:
                if below != _NONE:
                    best, most = at, _area(cloud, order[at], order[below], order[above])
                    for k in range(below + 1, above):
                        area = _area(cloud, order[k], order[below], order[above])
                        best, most = (k, area) if area > most else (best, most)
                    marks[order[at]] = 0.0
                    marks[order[best]], moves, at = 1.0, moves + (best != at), best
                below, at = at, above
        if not moves:
            return


@compact_stage
def prune(stages: Stages, cloud: Cloud, wanted: int, measure: int) -> None:
    """Take out the point that is worth least, again and again, until so many are left. The ends stay.

    No point loses worth when another goes, so the heap may hold stale figures: only its top is worked out anew.
    """
    if cloud.live <= wanted:
        return
    lists = cloud.dim if measure == BY_CROWDING else int(cloud.dim == 2)
    if lists:
        _link(stages, cloud, lists)
    else:
        _pack(stages, cloud)
    worths, heap, marks, size = cloud.keys[0], cloud.ranks[0], cloud.keys[1], cloud.live
    for k in range(size):
        worths[k], heap[k], marks[cloud.order[k]] = -1.0, cloud.order[k], 1.0
    for j in range(cloud.dim if wanted >= cloud.dim else 0):
        marks[end_of(cloud, j)] = math.inf
    while size > wanted:
        point = heap[0]
        if marks[point] == math.inf:
            worth = math.inf
        elif measure == BY_CROWDING:
            worth = _crowding(cloud, point)
        elif cloud.dim == 2:
            worth = _area(cloud, point, cloud.links[2 * point], cloud.links[2 * point + 1])
        else:
            worth = _volume(cloud, cloud.links[point]) if cloud.dim == 3 else _lead(cloud, cloud.links[point])
        if worth > worths[0]:
            _sink(cloud, size, 0, worth, point)
            if heap[0] != point:
                continue
        marks[point], size = 0.0, size - 1
        _sink(cloud, size, 0, worths[size], heap[size])
        if lists:
            _unlink(cloud, lists, point)
        else:
            cloud.packed[0, cloud.links[point]] = cloud.packed[1, cloud.links[point]] = math.inf
    if measure == BY_VOLUME and cloud.dim == 2:
        _shift_along(cloud, marks)
    _keep_marked(cloud, marks)
