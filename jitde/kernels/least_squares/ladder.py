"""The Jacobian at a fit's answer by differences of second order, with steps chosen by how the model responds.

The first rung takes the step that suits a smooth model. If that will not do, the steps go down from long ones, and
each parameter keeps the slopes that agree best with those of the next rung, where neither bends nor noise tell much.
"""

import math

from ..._runtime.records import IntVector, Matrix, Record, Vector, array
from ..._runtime.stages import inlined
from ..._vectors.lanes import greater, lesser
from ..core.curve import Curve
from ..core.pool import Pool
from ..core.space import Space
from .jacobian import Jacobian, difference_step

MOST_RUNGS = 24
WORST_ERROR = 0.2  # slopes that are less sure than this are of no use
_RATIO = 6.0
_OTHER_SIDE = 0.618  # steps of equal length would hide a staircase whenever they span as many stairs
_FINE = 1e-12


class Ladder(Record):
    rung: int  # how many have been taken
    steps: Vector = array("width")
    errors: Vector = array("width")  # of the slopes in `Jacobian.rows`, as shares of their length
    last_gaps: Vector = array("width")
    is_settled: IntVector = array("width")
    last: Matrix = array("dim", "length")  # the slopes of the last rung


@inlined
def begin_ladder(space: Space, curve: Curve, jacobian: Jacobian, ladder: Ladder) -> None:
    ladder.rung, precision = 0, greater(curve.precision, curve.noise)
    for j in range(space.dim):
        ladder.steps[j] = difference_step(space, jacobian, j, jacobian.best_sizes[j], math.inf, precision, 2)
        ladder.is_settled[j], ladder.last_gaps[j] = 0, math.inf


@inlined
def place_probes(space: Space, pool: Pool, jacobian: Jacobian, ladder: Ladder, j: int) -> None:
    """One on each side, or both on the side that has room."""
    here, step = jacobian.point[j], ladder.steps[j]
    step = step if here + 2 * step < space.high[j] else -step
    other = here - _OTHER_SIDE * step
    pool.vectors[pool.trials + 1 + 2 * j, j] = here + step
    pool.vectors[pool.trials + 2 + 2 * j, j] = other if space.low[j] < other < space.high[j] else other + 2.25 * step


@inlined
def take_rung(space: Space, pool: Pool, curve: Curve, jacobian: Jacobian, ladder: Ladder) -> bool:
    """Return whether shorter steps have nothing to add."""
    rows, all_settled = curve.predictions, True
    for j in range(space.dim):
        if ladder.is_settled[j]:
            continue
        here, square, bend, gap = jacobian.point[j], 0.0, 0.0, 0.0
        near, far = pool.vectors[pool.trials + 1 + 2 * j, j] - here, pool.vectors[pool.trials + 2 + 2 * j, j] - here
        slopes = jacobian.basis[j]
        for i in range(len(curve.y)):
            first, second = (rows[1 + 2 * j, i] - rows[0, i]) / near, (rows[2 + 2 * j, i] - rows[0, i]) / far
            slopes[i], weight = first - near * (first - second) / (near - far), curve.factors[i]
            if weight > 0:
                square, bend = square + (slopes[i] * weight) ** 2, bend + ((first - second) * weight) ** 2
                gap += ((slopes[i] - ladder.last[j, i]) * weight) ** 2
        gap = math.sqrt((gap if ladder.rung else bend) / square)
        gap += curve.precision * math.sqrt(jacobian.best_magnitude / square) / abs(near)
        gap = gap if gap < math.inf and ladder.rung != 1 else math.inf
        if ladder.rung == 0 or gap < ladder.errors[j]:
            ladder.errors[j] = gap
            for i in range(len(curve.y)):
                jacobian.rows[j, i] = ladder.last[j, i] if ladder.rung else slopes[i]
        for i in range(len(curve.y)):
            ladder.last[j, i] = slopes[i]
        if ladder.rung == 0:
            ladder.steps[j] = lesser(greater(abs(here), jacobian.best_sizes[j]), space.high[j] - space.low[j]) / 4
        else:
            is_past_best = ladder.last_gaps[j] < lesser(gap, 0.1 * WORST_ERROR)
            is_lowest = square == 0 or ladder.steps[j] < 1e-14 * abs(here)
            ladder.is_settled[j], ladder.last_gaps[j] = is_past_best or is_lowest or gap < _FINE, gap
            ladder.steps[j] /= 1.0 if ladder.is_settled[j] else _RATIO
        all_settled &= ladder.is_settled[j] != 0
    ladder.rung += 1
    return all_settled
