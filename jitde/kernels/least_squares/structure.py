"""Find the parameters that can be solved for outright: those that enter linearly, and the phases of such amplitudes.

They are told by the model's values at one point, so any model will do. The point depends on the box alone, so curves
that share t and the box share the answer. A descent that finds it untrue goes on without.
"""

import math

from ..._runtime.records import IntVector, Record, Vector, array
from ..._runtime.stages import compact_stage, inlined
from ..._vectors.lanes import floor
from ..._vectors.splitmix import word
from ..auto.episode import GOING, OVER, Search
from ..core.curve import Curve
from ..core.pool import Pool
from ..core.randomness import uniform
from ..core.space import Problem, Space, clamp
from ..core.state import PROBE, State
from .jacobian import Jacobian
from .magnitudes import is_generous

NONLINEAR, LINEAR, PHASE, AMPLITUDE = range(4)  # an amplitude is linear, and has a phase
_STRAIGHT = 1e-7  # the most that a test may miss by, as a share of the change that it predicts
_HALF_TURNED = 1e-4  # the same for a phase, which may be added to an angle with few digits left
_NEARLY_A_TURN = 0.99  # people write 3.14


class Structure(Record):
    is_known: int  # for this t and box
    cost: int  # in evaluations
    found: int  # parameters that are not NONLINEAR
    solved: int  # the same, or 0 once this curve has shown otherwise
    testing: int  # the parameter that is tried together with those taken before it; -1 at first
    tested: int  # how many came before it
    roles: IntVector = array("width")
    order: IntVector = array("width")  # those that are solved for come first
    partners: IntVector = array("width")  # of an amplitude, its phase; of a phase, its amplitude
    turns: Vector = array("width")  # the period that each would have, were it a phase; or 0
    point: Vector = array("width")
    steps: Vector = array("width")


@inlined
def role_of(structure: Structure, j: int) -> int:
    return structure.roles[j] if structure.solved else NONLINEAR


@inlined
def into_range(space: Space, structure: Structure, j: int, place: float) -> float:
    """A phase goes on from the other end of its range."""
    low, high = space.low[j], space.high[j]
    if role_of(structure, j) == PHASE and not low <= place <= high:
        place -= structure.turns[j] * floor((place - (low + high) / 2) / structure.turns[j] + 0.5)
    return clamp(place, low, high)


@inlined
def _turn_for(span: float) -> float:
    """Degrees, radians or whole turns, whichever fits into the range and fills it best."""
    turns = span / _NEARLY_A_TURN
    return 360.0 if 360 <= turns < 1000 else 2 * math.pi if turns >= 2 * math.pi else 1.0 if turns >= 1 else 0.0


@compact_stage
def begin_structure(space: Space, state: State, structure: Structure) -> None:
    state.phase, structure.testing = PROBE, -1
    for j in range(space.width):
        low, high, share = space.low[j], space.high[j], uniform(word(2, j))
        place, step, turn = low + (0.15 + 0.2 * share) * (high - low), 0.3 * (high - low), _turn_for(high - low)
        if is_generous(low, high):  # a model is flat far out
            place = (0.3 + 0.4 * share) * (1 if high > 0 else -1) + 2 * clamp(0.0, low, high)
            step = place
        structure.point[j], structure.turns[j], structure.roles[j] = place, turn, NONLINEAR
        structure.steps[j] = math.copysign(turn / 4, step) if turn and abs(step) < 1e6 * turn else step


@compact_stage
def propose_structure(space: Space, pool: Pool, structure: Structure) -> None:
    """The point, and two steps along each parameter. Later, one step along several."""
    pool.size = 2 * space.dim + 1 if structure.testing < 0 else 1
    for i in range(pool.size):
        for j in range(space.width):
            is_joined = j == structure.testing or structure.roles[j] == LINEAR
            steps = 2 - i % 2 if (i + 1) // 2 == j + 1 else int(is_joined)
            place = structure.point[j] + steps * structure.steps[j]
            pool.vectors[pool.trials + i, j] = clamp(place, space.low[j], space.high[j])


@inlined
def _is_multiple(
    curve: Curve, jacobian: Jacobian, change: Vector, factor: float, other: Vector, tolerance: float
) -> bool:
    """Whether one change of the model is this multiple of another, and stands clear of rounding."""
    miss = size = whole = 0.0
    for first in range(0, len(curve.y), curve.stride):
        for i in range(first, first + curve.samples):
            if abs(jacobian.centre[i]) < math.inf:
                miss, size = miss + (change[i] - factor * other[i]) ** 2, size + change[i] ** 2
                whole += jacobian.centre[i] ** 2
    rounding = (30 * curve.precision) ** 2 * (whole + size)
    return miss <= tolerance**2 * size + rounding and 1e6 * rounding < size < math.inf


@inlined
def _find_phases(problem: Problem, space: Space, curve: Curve, jacobian: Jacobian, structure: Structure) -> None:
    """Half a turn of a phase does what changing the sign of its amplitude does."""
    for k in range(space.dim):
        structure.partners[k], factor = -1, -2 * structure.point[k] / structure.steps[k]
        for j in range(space.dim):
            may_be = j != k and 4 * abs(structure.steps[j]) == structure.turns[j]
            may_be &= structure.partners[k] < 0 and not problem.logarithmic[space.free[j]]
            if may_be and _is_multiple(curve, jacobian, jacobian.basis[j], factor, jacobian.rows[k], _HALF_TURNED):
                structure.partners[k] = j


@inlined
def _pair_phases(space: Space, structure: Structure) -> None:
    roles = structure.roles
    for k in range(space.dim):
        j = structure.partners[k]
        if roles[k] == LINEAR and j >= 0 and roles[j] == NONLINEAR:
            roles[j], roles[k], structure.partners[j] = PHASE, AMPLITUDE, k


@inlined
def _put_first(space: Space, structure: Structure, marks: IntVector, unmarked: int) -> int:
    """Order the parameters. Return how many are marked."""
    count = marked = 0
    for wanted in (True, False):
        marked = count
        for j in range(space.dim):
            if (marks[j] != unmarked) == wanted:
                structure.order[count], count = j, count + 1
    return marked


@inlined
def assume_none(space: Space, structure: Structure) -> None:
    for j in range(space.dim):
        structure.roles[j], structure.order[j] = NONLINEAR, j
    structure.found = structure.solved = structure.is_known = 0


@compact_stage
def go_on_structure(
    problem: Problem, space: Space, state: State, curve: Curve, jacobian: Jacobian, structure: Structure
) -> int:
    """The Jacobian's rows hold each parameter's change in one step, and its basis that in two, then their sum."""
    rows, dim, j, taken = curve.predictions, space.dim, structure.testing, 0
    joint, expected = jacobian.basis[dim], jacobian.rows[dim]
    if j < 0:
        for i in range(len(curve.y)):
            jacobian.centre[i], expected[i] = rows[0, i], 0.0
            for k in range(dim):
                jacobian.rows[k, i] = rows[1 + 2 * k, i] - rows[0, i]
                jacobian.basis[k, i] = rows[2 + 2 * k, i] - rows[0, i]
        _find_phases(problem, space, curve, jacobian, structure)
        _put_first(space, structure, structure.partners, -1)  # of a product's factors, this one brings its phase along
        structure.tested = 0
    else:
        for i in range(len(curve.y)):
            joint[i] = rows[0, i] - jacobian.centre[i] - expected[i]
    for place in range(structure.tested, dim):
        k = structure.order[place]
        if k == j:
            is_linear = _is_multiple(curve, jacobian, joint, 1.0, jacobian.rows[k], _STRAIGHT)
        else:
            is_linear = _is_multiple(curve, jacobian, jacobian.basis[k], 2.0, jacobian.rows[k], _STRAIGHT)
        if is_linear and k != j and (taken or j >= 0):  # each of a product's factors is linear, but not both at once
            structure.testing, structure.tested = k, place
            return GOING
        if is_linear:
            structure.roles[k], taken = LINEAR, 1
            for i in range(len(curve.y)):
                expected[i] += jacobian.rows[k, i]
    _pair_phases(space, structure)
    structure.found = _put_first(space, structure, structure.roles, NONLINEAR)
    structure.is_known, structure.cost = 1, state.nfev
    return OVER


STRUCTURE = Search(begin_structure, propose_structure, None, go_on_structure, (Structure,))
