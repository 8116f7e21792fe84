"""Scan one parameter after another over its whole range, and move to the best point on each line.

This finds a parameter that sits in the wrong one of many dips, such as a period or a peak's place, as long as the
others need not move with it. A line gets an even grid. Then each round halves the gaps where a new best
value would take the least curvature (STEP; Swarzberg, Seront and Bersini 1994), and tries the lowest parabola's vertex.
"""

import math

from ..._runtime.records import Record, Vector, array
from ..._runtime.stages import compact_stage, inlined
from ..._vectors.lanes import greater, lesser
from ..._vectors.splitmix import word
from ..core.pool import Pool, copy_member
from ..core.randomness import RESTART, below, uniform
from ..core.space import Space, clamp, width_at
from ..core.state import PROBE, State
from .episode import BLOCK, GOING, HANDED_OVER, OVER, Search

FROM_LEADER, FROM_INCUMBENT = range(2)

_GRID, _GAPS, _ROUNDS = BLOCK, BLOCK - 1, 9  # with the vertex, a round fills a block
_MOST_POINTS = 1 + _GRID + (1 + _GAPS) * _ROUNDS
# As shares of the gap between the grid's two lowest values: how much lower a dip is sought, and what counts as a gain.
_AMBITION, _LEAST_GAIN = 0.03, 1e-2
_LEAST_SHIFT = 1e-3  # of a vertex that is worth trying, as a share of the grid's spacing
_IDLE_LINES = 4  # in a row, that gain nothing, end the scan


class Scan(Record):
    style: int
    lines: int  # done so far
    first: int  # the parameter that it began with
    round: int
    idle: int
    margin: float
    first_value: float  # on this line
    count: int
    places: Vector = array(_MOST_POINTS)  # on this line, in order
    values: Vector = array(_MOST_POINTS)
    ease: Vector = array(_MOST_POINTS)
    next_places: Vector = array(_GRID)


@inlined
def _insert(scan: Scan, place: float, value: float) -> None:
    k = scan.count
    while k and scan.places[k - 1] > place:
        scan.places[k], scan.values[k] = scan.places[k - 1], scan.values[k - 1]
        k -= 1
    scan.places[k], scan.values[k] = place, lesser(value, math.inf)
    scan.count += 1


@inlined
def _plan_round(scan: Scan, best: float) -> int:
    """List the places to try next. Return how many."""
    places, values, ease, lowest, count = scan.places, scan.values, scan.ease, math.inf, 0
    for k in range(1, scan.count - 1):
        if values[k - 1] > values[k] < values[k + 1]:
            left, right = places[k] - places[k - 1], places[k + 1] - places[k]
            falling, rising = (values[k] - values[k - 1]) / left, (values[k + 1] - values[k]) / right
            bend = (rising - falling) / (left + right)
            shift = -(falling + bend * left) / (2 * bend)
            depth = values[k] - bend * shift * shift
            if depth < lowest and abs(shift) > _LEAST_SHIFT * (places[scan.count - 1] - places[0]) / _GRID:
                lowest, scan.next_places[0], count = depth, places[k] + shift, 1
    goal = best - _AMBITION * scan.margin
    for k in range(scan.count - 1):
        ease[k] = (places[k + 1] - places[k]) / (math.sqrt(values[k] - goal) + math.sqrt(values[k + 1] - goal))
    for _ in range(_GAPS):
        easiest = 0
        for k in range(1, scan.count - 1):
            easiest = k if ease[k] > ease[easiest] or ease[easiest] != ease[easiest] else easiest
        if ease[easiest] > 0:
            scan.next_places[count], ease[easiest], count = (places[easiest] + places[easiest + 1]) / 2, 0.0, count + 1
    return count


@compact_stage
def begin_scan(space: Space, pool: Pool, state: State, scan: Scan, style: int) -> None:
    scan.style = style
    if style == FROM_INCUMBENT:
        copy_member(pool, pool.incumbent, pool.leader)
    state.phase, scan.lines, scan.round, scan.idle = PROBE, 0, 0, 0
    scan.first = below(word(state.key, RESTART), space.dim)


@compact_stage
def propose_scan(space: Space, pool: Pool, state: State, scan: Scan) -> None:
    j, leader = (scan.first + scan.lines) % space.dim, pool.vectors[pool.leader]
    if scan.round == 0:
        scan.count, scan.places[0], scan.values[0] = 1, leader[j], pool.values[pool.leader]
        pool.size, offset, scan.first_value = _GRID, uniform(word(state.key, RESTART + 1)), scan.values[0]
        low, high, width = space.low[j], space.high[j], width_at(space, j, leader[j])
        if width < high - low:
            low, high = greater(leader[j] - width, low), lesser(leader[j] + width, high)
        for i in range(_GRID):
            scan.next_places[i] = low + (i + offset) / _GRID * (high - low)
    for i in range(pool.size):
        copy_member(pool, pool.leader, pool.trials + i)
        pool.vectors[pool.trials + i, j] = clamp(scan.next_places[i], space.low[j], space.high[j])


@compact_stage
def go_on_scanning(space: Space, pool: Pool, scan: Scan) -> int:
    best = pool.values[pool.leader]
    for i in range(pool.size):
        _insert(scan, scan.next_places[i], pool.values[pool.trials + i])
    if scan.round == 0:
        scan.margin = math.inf  # between the two lowest values on the grid
        for k in range(scan.count):
            scan.margin = lesser(scan.values[k] - best, scan.margin) if scan.values[k] > best else scan.margin
    pool.size = _plan_round(scan, best) if scan.round < _ROUNDS else 0
    scan.round += 1
    if pool.size == 0:
        scan.idle = 0 if best < scan.first_value - _LEAST_GAIN * scan.margin else scan.idle + 1
        scan.round, scan.lines = 0, scan.lines + 1
    if scan.lines < space.dim and scan.idle < _IDLE_LINES:
        return GOING
    return HANDED_OVER if scan.idle < scan.lines or scan.style == FROM_INCUMBENT else OVER


SCAN = Search(begin_scan, propose_scan, None, go_on_scanning, (Scan,))
