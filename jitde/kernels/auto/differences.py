"""Slopes and curvatures by finite differences, with steps that suit the objective's scale and its noise.

A survey takes two probes for each parameter, and repeats with other steps those that gave no finite value or drowned
in noise (after Gill, Murray, Saunders and Wright 1983). Between surveys, one probe for each gives the slope.
"""

import math

from ..._runtime.records import IntVector, Record, Vector, array
from ..._runtime.stages import inlined
from ..._vectors.lanes import LANES, greater, lesser, load, store
from ..core.pool import Pool
from ..core.settings import Settings
from ..core.space import Problem, Space, clamp, decoded, encoded
from ..core.stopping import ROUNDING
from .episode import MOST_PROBES

_FIRST_STEP, _LARGEST_STEP = 1e-6, 0.05  # as shares of the parameter's size, and of its range
_CLEAR_CURVATURE, _CLEAR_SLOPE = 30.0, 1e5  # times the noise
_MOST_ROUNDS, _RESCALING = 4, 100.0  # of a survey, each with a step so much longer or shorter
_LEAST_FIRST_STEP, _CLOSER = 1e-2 * _FIRST_STEP, 1e-3  # as shares of the range, and of the last survey's step
_LEAST_STEP = 1e-14  # as a share of the parameter, which would otherwise round it away


class Differences(Record):
    point: Vector = array("width")
    value: float
    slope: Vector = array("width")
    curvature: Vector = array("width")  # 0 where it drowns in noise
    step: Vector = array("width")  # of the survey
    noise: float
    round: int  # of the survey; 0 for slopes alone
    probes: int
    probed: int
    moved: IntVector = array(lambda n: 2 * n.width + 2)  # for each probe: which parameter, to where, and the value
    places: Vector = array(lambda n: 2 * n.width + 2)
    values: Vector = array(lambda n: 2 * n.width + 2)


@inlined
def _add_probe(at: Differences, j: int, place: float) -> None:
    at.moved[at.probes], at.places[at.probes] = j, place
    at.probes += 1


@inlined
def _add_pair(space: Space, at: Differences, j: int) -> None:
    """One on each side, or two on the side that has room."""
    here, step = at.point[j], at.step[j]
    step = step if here + step <= space.inner_high[j] else -step
    other = here - step if space.inner_low[j] <= here - step <= space.inner_high[j] else here + 2 * step
    _add_probe(at, j, clamp(here + step, space.inner_low[j], space.inner_high[j]))
    _add_probe(at, j, clamp(other, space.inner_low[j], space.inner_high[j]))


@inlined
def plan_survey(
    settings: Settings, problem: Problem, space: Space, pool: Pool, at: Differences, is_first: bool
) -> None:
    """Round the leader. Each later survey may look closer, which finds the scale in a box that is far too wide."""
    at.value, at.round, at.probes, at.probed, at.noise = pool.values[pool.leader], 1, 0, 0, 0.0
    for j in range(space.width):
        at.point[j], at.slope[j] = pool.vectors[pool.leader, j], 0.0
    for j in range(space.dim):
        width, here = space.high[j] - space.low[j], at.point[j]
        least = _LEAST_FIRST_STEP * width if is_first else _CLOSER * at.step[j]
        at.step[j] = greater(greater(_FIRST_STEP * lesser(abs(here), width), least), _LEAST_STEP * abs(here))
        if problem.integral[space.free[j]]:
            at.step[j] = math.log1p(math.exp(-here)) if problem.logarithmic[space.free[j]] else 1.0
            at.point[j] = encoded(problem, space, j, decoded(settings, problem, space, j, here))
        _add_pair(space, at, j)


@inlined
def plan_slopes(problem: Problem, space: Space, at: Differences) -> None:
    at.round = at.probes = at.probed = 0
    for j in range(space.dim):
        if not problem.integral[space.free[j]]:
            # The step at which the errors from noise and from curvature are equal.
            step = 2 * math.sqrt(at.noise / abs(at.curvature[j]))
            step = greater(clamp(step, 1e-5 * at.step[j], at.step[j]), 1e-13 * abs(at.point[j]))
            step = step if at.point[j] + step <= space.inner_high[j] else -step
            _add_probe(at, j, greater(at.point[j] + step, space.inner_low[j]))


@inlined
def propose_probes(space: Space, pool: Pool, at: Differences) -> None:
    pool.size = lesser(at.probes - at.probed, MOST_PROBES)
    for i in range(pool.size):
        trial = pool.vectors[pool.trials + i]
        for j in range(0, space.width, LANES):
            store(trial, j, load(at.point, j))
        trial[at.moved[at.probed + i]] = at.places[at.probed + i]


@inlined
def _secant(at: Differences, probe: int) -> float:
    return (at.values[probe] - at.value) / (at.places[probe] - at.point[at.moved[probe]])


@inlined
def _bend(at: Differences, probe: int, other: int) -> float:
    """Half the curvature of the parabola through the point and two probes."""
    return (_secant(at, probe) - _secant(at, other)) / (at.places[probe] - at.places[other])


@inlined
def _read_survey(problem: Problem, space: Space, at: Differences) -> None:
    """Take slopes and curvatures, and leave in the list the probes that are wanted next."""
    count, at.probes, at.probed = at.probes, 0, 0
    for k in range(0, count - 1, 2):
        j, first, second, bend = at.moved[k], _secant(at, k), _secant(at, k + 1), _bend(at, k, k + 1)
        step, widest, change = at.step[j], _LARGEST_STEP * (space.high[j] - space.low[j]), 1.0
        is_curved = abs(bend) * step * step > _CLEAR_CURVATURE * at.noise
        if abs(bend) < math.inf:
            at.slope[j], at.curvature[j] = first - bend * (at.places[k] - at.point[j]), 2 * bend * is_curved
            change = (
                1.0 if is_curved or abs(first) * step > _CLEAR_SLOPE * at.noise else lesser(_RESCALING, widest / step)
            )
        else:
            at.slope[j] = first if abs(first) < math.inf else second if abs(second) < math.inf else 0.0
            at.curvature[j], change = 0.0, 1 / _RESCALING
        if (change > 2 or change == 1 / _RESCALING) and at.round < _MOST_ROUNDS and not problem.integral[space.free[j]]:
            at.step[j] *= change
            _add_pair(space, at, j)
    at.round += 1


@inlined
def take_probes(problem: Problem, space: Space, pool: Pool, at: Differences) -> bool:
    """Return whether the slopes are ready."""
    for i in range(pool.size):
        at.values[at.probed + i] = pool.values[pool.trials + i]
    at.probed += pool.size
    if at.probed < at.probes:
        return False
    if at.round == 0:
        for k in range(at.probes):
            slope = _secant(at, k)
            at.slope[at.moved[k]] = slope if abs(slope) < math.inf else 0.0
        return True
    k = 0
    while k < at.probes - 1 and problem.integral[space.free[at.moved[k]]]:
        k += 2
    j = at.moved[k]
    if at.probes & 1:  # what a parabola misses between its own points is noise
        last = at.probes - 1
        miss = (_bend(at, last, k) - _bend(at, k, k + 1)) * at.step[j] ** 2
        at.noise = greater(abs(miss) if abs(miss) < math.inf else 0.0, ROUNDING * abs(at.value))
    elif at.noise <= ROUNDING * abs(at.value) and k < at.probes:
        _add_probe(at, j, at.point[j] + 0.382 * (at.places[k] - at.point[j]))
        return False
    _read_survey(problem, space, at)
    return at.probes == 0
