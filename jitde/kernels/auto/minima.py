"""The list of minima at which episodes have ended, and when two of them count as one."""

import math

from ..._runtime.records import Record, Vector, array
from ..._runtime.stages import inlined
from ..._vectors.lanes import greater
from ..core.pool import Pool, beats, copy_member
from ..core.space import Space, clamp
from ..core.stopping import ROUNDING
from .episode import Episode, fall_to, is_beside, is_comparable, score, value_scale

MOST_MINIMA = 40

_MARGIN = 4  # on a search's own idea of how far it is from its minimum
_ROUNDINGS = 128  # that a sum over many terms may be off by
_NEARBY = 1e-3  # as a share of the box
_FLOOR_OF_VALUE, _FLOOR_OF_FALL = 1e-10, 1e-14  # on a flat floor, searches overrate their own precision by this much
# A point is in the incumbent's basin if its value is this close, as a share of `value_scale`: anywhere, since a basin
# may have mirror images; or within a share of the box, since a floor may be rippled.
_SAME_VALUE, _SIMILAR_VALUE, _SAME_FLOOR = 2e-4, 1e-3, 0.02
_NEARLY_ZERO, _SAME_PLACE = 1e-5, 1e-4  # a minimum near zero has no scale but the fall to it, and must be met closely


class Minima(Record):
    listed: int  # of the pool's rows for minima
    resolutions: Vector = array(MOST_MINIMA)
    reaches: Vector = array(MOST_MINIMA)
    leeway: float  # how much further apart two constrained episodes may end, and still be level


@inlined
def is_level(space: Space, pool: Pool, episode: Episode, minima: Minima, row: int, resolution: float) -> bool:
    """Whether the leader has the same value as another member, as far as can be told."""
    if (pool.violations[pool.leader] > 0) != (pool.violations[row] > 0):
        return False
    value = score(pool, row)
    allowance = _MARGIN * resolution + _ROUNDINGS * ROUNDING * abs(value) + minima.leeway * (pool.violations[row] == 0)
    if is_beside(space, pool, pool.leader, row, _NEARBY):
        allowance += _FLOOR_OF_VALUE * abs(value) + _FLOOR_OF_FALL * fall_to(episode, value)
    return abs(score(pool, pool.leader) - value) <= allowance < math.inf


@inlined
def is_in_best_basin(space: Space, pool: Pool, episode: Episode) -> bool:
    """Whether the leader has come so near the incumbent that the rest of its way would show nothing new."""
    least = pool.values[pool.incumbent]
    gap, scale = abs(pool.values[pool.leader] - least), value_scale(episode, least)
    if not is_comparable(pool, episode):
        return False
    if gap < _SIMILAR_VALUE * scale:
        return gap < _SAME_VALUE * scale or is_beside(space, pool, pool.leader, pool.incumbent, _SAME_FLOOR)
    is_low = gap < _NEARLY_ZERO * fall_to(episode, least)
    return is_low and is_beside(space, pool, pool.leader, pool.incumbent, _SAME_PLACE)


@inlined
def list_minimum(space: Space, pool: Pool, episode: Episode, minima: Minima) -> bool:
    """Put the leader among the minima. Return whether its value is a new one."""
    is_new, place, worst = True, minima.listed, 0
    for k in range(minima.listed):
        row, reach = pool.minima + k, 0.0
        if is_level(space, pool, episode, minima, row, greater(episode.resolution, minima.resolutions[k])):
            is_new, reach = False, clamp(_MARGIN * (episode.reach + minima.reaches[k]), _NEARBY, _SAME_FLOOR)
        if is_beside(space, pool, pool.leader, row, reach):
            is_new, place = False, k
        worst = k if beats(pool, pool.minima + worst, row, 0.0) else worst
    place = worst if place == MOST_MINIMA else place
    if place == minima.listed or beats(pool, pool.leader, pool.minima + place, 0.0):
        copy_member(pool, pool.leader, pool.minima + place)
        minima.resolutions[place], minima.reaches[place] = episode.resolution, episode.reach
        minima.listed = greater(minima.listed, place + 1)
    return is_new
