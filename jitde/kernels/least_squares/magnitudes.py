"""Ranges that say nothing of a parameter's magnitude, such as (0, 1e10) for "positive", and starts within them.

An even sample of such a range lies where the model has long ceased to respond. A parameter is far more likely to be
a place along t, a length or a rate in t, a height in y, or a plain number.
"""

import math

from ..._runtime.records import Record, Vector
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
from .stopping import Appraisal

# `Space.is_wide`, if not 0: by the bounds alone or the best fit's place in them; because that fit is on a plateau;
# or because it explains little. The weaker the sign, the later and the fewer the samples that follow it.
_SURELY, _LIKELY, _PERHAPS = 1, 2, 4
_GENEROUS, _MANY_ORDERS = 1e5, 1e7  # a bound, and the ratio of two
_SMALL = 1e-3  # beside the far end of a range
_STARTS, _STARTS_ON_A_PLATEAU = 8, 30  # for each wide range, unless the best fit is beyond question


class Magnitudes(Record):
    """Of the samples in use."""

    count: int  # up to the last of them
    t_span: float
    y_size: float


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
    appraisal: Appraisal,
    best: Vector,
    is_on_plateau: bool,
    explains_little: bool,
) -> None:
    """Decide from the best fit which ranges are wide. Descents that agree on a plateau show only that it is large."""
    sure, suspicion = 0, 0 if appraisal.effort < 1 else _LIKELY if is_on_plateau else _PERHAPS * explains_little
    for j in range(space.dim):
        near, far = _ends(space.low[j], space.high[j])
        is_dwarfed = 0 < abs(best[j]) < _SMALL * far and (appraisal.effort >= 1 or abs(best[j]) < _SMALL**2 * far)
        is_sure = is_generous(space.low[j], space.high[j]) or is_dwarfed
        may_be = near < _SMALL * far and not problem.logarithmic[space.free[j]]
        space.is_wide[j] = 0 if not may_be else _SURELY if is_sure else suspicion
        sure += is_generous(space.low[j], space.high[j]) and may_be
    space.least_starts = sure * (_STARTS_ON_A_PLATEAU if is_on_plateau else _STARTS if appraisal.effort > 0 else 0)


@inlined
def measure_magnitudes(problem: Problem, space: Space, curve: Curve, magnitudes: Magnitudes) -> None:
    first, last, size = math.inf, -math.inf, 0.0
    for i in range(curve.samples):
        if curve.weights[i] > 0:
            first, last, magnitudes.count = lesser(curve.t[0, i], first), greater(curve.t[0, i], last), i + 1
            size = greater(abs(curve.y[i]), size)
    span = magnitudes.t_span = last - first if 0 < last - first < math.inf else 1.0
    magnitudes.y_size = size if size > 0 else 1.0
    space.least_magnitude, space.least_starts = _SMALL * lesser(lesser(span, 1 / span), magnitudes.y_size), 0
    for j in range(space.dim):
        space.is_wide[j] = _SURELY * (
            is_generous(space.low[j], space.high[j]) and not problem.logarithmic[space.free[j]]
        )


@inlined
def _draw(space: Space, curve: Curve, magnitudes: Magnitudes, j: int, key: int, even: float) -> float:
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


@compact_stage
def scatter_at_all_magnitudes(
    stages: Stages, space: Space, pool: Pool, state: State, episode: Episode, curve: Curve, magnitudes: Magnitudes
) -> None:
    call(stages.scatter_evenly, stages)
    key = word(state.key, RESTART + 2 * RETRY)
    for j in range(space.dim):
        sign = space.is_wide[j]
        if sign == _SURELY or (sign and episode.number >= sign * sign and below(key, sign) == 0):
            is_guessed = state.generations == 1 and space.guessed != 0 and space.anchor[j] == space.anchor[j]
            for i in range(int(is_guessed), pool.size):
                trial = pool.vectors[pool.trials + i]
                trial[j] = _draw(space, curve, magnitudes, j, word(key, j * RETRY + i), trial[j])
