"""A model in lanes is believed only where it agrees with the user's function, and its derivatives with differences.

The verdict before a fit depends on the model, t and the box alone, so a curve gets the same one alone and among many.
"""

import math

from ..._runtime.model_calls import call_model
from ..._runtime.records import Matrix, Record, Vector, array
from ..._runtime.spans import flat, start_address
from ..._runtime.stages import attempt, call, compact_stage, discard, inlined
from ..._vectors.lanes import greater, lesser
from ..._vectors.splitmix import word
from ..core.curve import AS_OFFERED, SLOPES_DIFFER, VALUES_DIFFER, Curve
from ..core.randomness import below, uniform
from ..core.settings import Stages
from ..core.space import Problem, Space, clamp
from .magnitudes import is_generous

_POINTS = 16  # a power of two, so that any odd stride visits every stratum
_SAME_VALUES, _SAME_SLOPES = 1e-7, 1e-3
_STRAIGHT = 0.03  # the most that two secants may differ, for their step to be a fair test
_FAR_STEEPER = 2.0


class Proof(Record):
    samples: int  # with `t` and `bounds`, what the last curve had
    is_done: int  # for those
    verdict: int
    t: Matrix = array("coordinates", "stride")
    bounds: Matrix = array("dim", 2)
    point: Vector = array("width")  # in the user's units
    moved: Vector = array("width")


@inlined
def _raises(curve: Curve, lanes: int, point: Vector, row: int) -> bool:
    out = start_address(curve.predictions[row])
    return call_model(lanes, start_address(point), start_address(curve.t), curve.stride, out) != 0


@inlined
def _replace(kept: Vector, new: Vector) -> bool:
    """Return whether they were the same."""
    is_same = True
    for at in range(len(kept)):
        is_same &= (kept[at] == new[at]) | ((kept[at] != kept[at]) & (new[at] != new[at]))
        kept[at] = new[at]
    return is_same


@inlined
def is_like_the_last(problem: Problem, curve: Curve, proof: Proof) -> bool:
    """Whether this curve has the t and the box of the one before it."""
    is_same = _replace(flat(proof.t), flat(curve.t)) & _replace(flat(proof.bounds), flat(problem.bounds))
    is_same, proof.samples = is_same and proof.samples == curve.samples, curve.samples
    return is_same


@compact_stage
def slope_holds(problem: Problem, curve: Curve, proof: Proof, parameter: int) -> int:
    """With the lanes' values and derivatives at `proof.point` in the predictions. On a bound it looks into the box.

    The longest step over which the model is straight decides, since a staircase is flat to a short one. But a wave
    may look straight by chance across many turns, so a derivative far steeper than that gets a shorter step too.
    """
    count, rows, here = len(problem.bounds), curve.predictions, proof.point[parameter]
    low, high = problem.bounds[parameter, 0], problem.bounds[parameter, 1]
    step = 0.01 * lesser(abs(here) if here != 0 else 1.0, high - low)
    for k in range(count):
        proof.moved[k] = proof.point[k]
    holds = 1
    for _ in range(7):
        near = step if here + 2 * step < high else -step
        far = -0.6 * near if low < here - 0.6 * near < high else 1.6 * near
        for k in range(2):
            proof.moved[parameter] = here + (far if k else near)
            if _raises(curve, curve.offered_values, proof.moved, count + 1 + k):
                return 1
        to_near, to_far = 1 / (here + near - here), 1 / (here + far - here)
        size = change = bend = gap = 0.0
        for first in range(0, len(curve.y), curve.stride):
            for i in range(first, first + curve.samples):
                one, other = (rows[count + 1, i] - rows[0, i]) * to_near, (rows[count + 2, i] - rows[0, i]) * to_far
                miss = (one - rows[1 + parameter, i]) ** 2
                if miss + other * other < math.inf:
                    size, change = size + rows[0, i] ** 2, change + one * one
                    bend, gap = bend + (one - other) ** 2, gap + miss
        if not change * step * step > 1e10 * curve.precision**2 * size + 1e-200:  # lost in rounding
            break
        if bend < _STRAIGHT**2 * change:
            holds = int(gap <= 25 * bend + _SAME_SLOPES**2 * change)
            if gap < _FAR_STEEPER**2 * change:
                break
        step /= 50
    return holds


@inlined
def _values_hold(problem: Problem, curve: Curve, proof: Proof) -> bool:
    """Where the model loses digits, two right ways to compute it differ by as much as it jitters itself."""
    count, rows = len(problem.bounds), curve.predictions
    if discard(attempt(curve.as_written, curve, start_address(proof.point), count + 1)):
        return True
    size = gap = jitter = 0.0
    for first in range(0, len(curve.y), curve.stride):
        for i in range(first, first + curve.samples):
            if abs(rows[count + 1, i]) < 1e150:
                size, gap = size + rows[count + 1, i] ** 2, gap + (rows[count + 1, i] - rows[0, i]) ** 2
    if gap <= _SAME_VALUES**2 * size + 1e-200:
        return True
    for side in range(2):
        for k in range(count):
            moved = proof.point[k] * (1 + (2 * side - 1) * 1e-4)
            proof.moved[k] = moved if problem.bounds[k, 0] < problem.bounds[k, 1] else proof.point[k]
        if _raises(curve, curve.offered_values, proof.moved, count + 1 + side):
            return False
    for first in range(0, len(curve.y), curve.stride):
        for i in range(first, first + curve.samples):
            bend = (rows[count + 1, i] - 2 * rows[0, i] + rows[count + 2, i]) ** 2
            jitter += bend if bend < math.inf else 0.0
    return gap <= 100 * jitter


@inlined
def _choose_point(problem: Problem, proof: Proof, turn: int) -> None:
    """Of a Latin hypercube. Most are plain numbers where a range is generous, since a model is flat far out."""
    for k in range(len(problem.bounds)):
        low, high, key = problem.bounds[k, 0], problem.bounds[k, 1], word(1, k)
        share = ((turn * (2 * below(key, _POINTS) + 1) + k) % _POINTS + uniform(word(key, turn))) / _POINTS
        place = low * (high / low) ** share if problem.logarithmic[k] else low + share * (high - low)
        plain = math.exp(12 * share - 6) * (-1 if high <= 0 or (low < 0 and turn % 3 == k % 3) else 1)
        is_plain = turn % 4 != 0 and low < plain < high and is_generous(low, high)
        proof.point[k] = plain if is_plain else clamp(place, low, high)


@compact_stage
def prove_lanes(stages: Stages, problem: Problem, space: Space, curve: Curve, proof: Proof) -> int:
    """Return how much of the lanes the fit has to do without."""
    if proof.is_done:
        return proof.verdict
    proof.is_done, proof.verdict = 1, AS_OFFERED
    each = lesser(space.dim, greater(2, space.dim // 4)) if curve.offered_slopes else 0
    for turn in range(_POINTS):
        _choose_point(problem, proof, turn)
        if _raises(curve, curve.offered_slopes or curve.offered_values, proof.point, 0):
            continue
        if not _values_hold(problem, curve, proof):
            proof.verdict = VALUES_DIFFER
            break
        for k in range(each):
            if not call(stages.slope_holds, stages, space.free[(turn * each + k) % space.dim]):
                proof.verdict = SLOPES_DIFFER
    return proof.verdict
