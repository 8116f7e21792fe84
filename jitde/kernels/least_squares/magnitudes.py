"""Ranges that say nothing of a parameter's magnitude, such as (0, 1e10) for "positive", and starts within them.

An even sample of such a range lies where the model has long ceased to respond. A parameter is far more likely to be
a place along t, a length or a rate in t, a height in y, or a plain number.
"""

import math

from ..._runtime.records import IntVector, Record, Vector
from ..._runtime.stages import call, compact_stage, inlined
from ..._vectors.lanes import greater, lesser
from ..._vectors.splitmix import word
from ..auto.episode import Episode
from ..core.curve import Curve
from ..core.pool import Pool
from ..core.randomness import RESTART, RETRY, below, uniform
from ..core.settings import Stages
from ..core.space import Problem, Space, clamp
from ..core.state import State

# `Space.is_wide`, if not 0: by the bounds alone or the best fit's place in them; because that fit is on a plateau;
# or because it explains little. The weaker the sign, the later and the fewer the samples that follow it.
_SURELY, _LIKELY, _PERHAPS = 1, 2, 4
_GENEROUS, _MANY_ORDERS = 1e5, 1e7  # a bound, and the ratio of two
_SMALL = 1e-3  # beside the far end of a range
FAR = 100
_STARTS, _STARTS_ON_A_PLATEAU = 8, 30  # for each wide range, unless the best fit is beyond question


class Magnitudes(Record):
    """Of the samples in use."""

    count: int  # up to the last of them
    t_span: float
    y_size: float
    is_far: int  # whether t is many spans from zero
    is_even: int  # whether t is one row in even steps
    is_irregular: int  # whether most of its steps differ from the one before


@inlined
def _ends(low: float, high: float) -> tuple[float, float]:
    """The least and the greatest magnitude in a range."""
    return abs(clamp(0.0, low, high)), greater(abs(low), abs(high))


@inlined
def is_generous(low: float, high: float) -> bool:
    near, far = _ends(low, high)
    return (far >= _GENEROUS and near < _SMALL * far) or 0 < _MANY_ORDERS * near < far


@inlined
def review_ranges(
    problem: Problem,
    space: Space,
    best: Vector,
    roles: IntVector,
    is_convincing: bool,
    is_on_plateau: bool,
    explains_little: bool,
) -> None:
    """Decide from the best fit which ranges are wide. Descents that agree on a plateau show only that it is large."""
    sure, unsure, suspicion = 0, 0, 0 if is_convincing else _LIKELY if is_on_plateau else _PERHAPS * explains_little
    for j in range(space.dim):
        near, far = _ends(space.low[j], space.high[j])
        is_dwarfed = 0 < abs(best[j]) < _SMALL * far and (not is_convincing or abs(best[j]) < _SMALL**2 * far)
        is_sure = is_generous(space.low[j], space.high[j]) or is_dwarfed
        may_be = near < _SMALL * far and not problem.logarithmic[space.free[j]]
        space.is_wide[j] = 0 if not may_be else _SURELY if is_sure else suspicion
        if may_be and roles[j] == 0:  # a linear parameter is solved for, whatever its range
            sure, unsure = sure + is_generous(space.low[j], space.high[j]), 1
    starts = greater(sure, unsure) * _STARTS_ON_A_PLATEAU if is_on_plateau else sure * _STARTS
    space.least_starts = 0 if is_convincing else starts


@inlined
def measure_magnitudes(problem: Problem, space: Space, curve: Curve, magnitudes: Magnitudes) -> None:
    first, last, size = math.inf, -math.inf, 0.0
    for i in range(curve.samples):
        if curve.weights[i] > 0:
            first, last, magnitudes.count = lesser(curve.t[0, i], first), greater(curve.t[0, i], last), i + 1
            size = greater(abs(curve.y[i]), size)
    span = magnitudes.t_span = last - first if 0 < last - first < math.inf else 1.0
    t, uneven, magnitudes.is_far = curve.t[0], 0, abs(first) > FAR * span
    for i in range(2, curve.samples):
        uneven += not abs(t[i] - 2 * t[i - 1] + t[i - 2]) <= 1e-4 * abs(t[i] - t[i - 1])
    magnitudes.is_even, magnitudes.is_irregular = uneven == 0 and len(curve.t) == 1, 2 * uneven > curve.samples
    magnitudes.y_size = size if size > 0 else 1.0
    space.least_magnitude, space.least_starts = _SMALL * lesser(lesser(span, 1 / span), magnitudes.y_size), 0
    for j in range(space.dim):
        space.is_wide[j] = _SURELY * (
            is_generous(space.low[j], space.high[j]) and not problem.logarithmic[space.free[j]]
        )


@inlined
def draw_magnitude(space: Space, curve: Curve, magnitudes: Magnitudes, j: int, key: int, even: float) -> float:
    kind, share, low, high = below(word(key, 0), 9), uniform(word(key, 1)), space.low[j], space.high[j]
    sign = -1.0 if high <= 0 or (low < 0 and below(word(key, 2), 2) == 0) else 1.0
    row, i = curve.t[below(word(key, 3), len(curve.t))], below(word(key, 4), magnitudes.count)
    place = row[i] + share * (row[greater(i - 1, 0)] - row[i])
    typical = (
        magnitudes.t_span / 10
        if kind == 1
        else 5 / magnitudes.t_span
        if kind == 2
        else magnitudes.y_size / 5
        if kind == 3
        else 1 / abs(place)
        if kind == 4
        else 1.0
    )
    drawn = place if kind == 0 else even if kind == 8 else sign * typical * math.exp(5 * share - 2.5)
    if kind not in (6, 7) and low < drawn < high:
        return drawn
    near, far = _ends(low, high)[0], high if sign > 0 else -low
    near = math.log(greater(near, lesser(space.least_magnitude * _SMALL, far * _SMALL**2)))
    return clamp(sign * math.exp(near + share * (math.log(far) - near)), low, high)


@inlined
def is_drawn_by_magnitude(space: Space, j: int, turn: int, key: int) -> bool:
    sign = space.is_wide[j]
    return sign == _SURELY or (sign != 0 and turn >= sign and below(key, sign) == 0)


@compact_stage
def scatter_at_all_magnitudes(
    stages: Stages, space: Space, pool: Pool, state: State, episode: Episode, curve: Curve, magnitudes: Magnitudes
) -> None:
    call(stages.scatter_evenly, stages)
    key = word(state.key, RESTART + 2 * RETRY)
    for j in range(space.dim):
        if is_drawn_by_magnitude(space, j, episode.uses, key):
            is_guessed = state.generations == 1 and space.guessed != 0 and space.anchor[j] == space.anchor[j]
            for i in range(int(is_guessed), pool.size):
                trial = pool.vectors[pool.trials + i]
                trial[j] = draw_magnitude(space, curve, magnitudes, j, word(key, j * RETRY + i), trial[j])
