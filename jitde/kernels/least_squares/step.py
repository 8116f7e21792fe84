"""The Levenberg-Marquardt step within the box: from the normal equations, or by QR where those have lost their digits.

Linear parameters are solved for first and not damped, so the step is that of variable projection (Kaufman 1975).
"""

import math

from ..._runtime.records import IntVector, Record, Vector, array
from ..._runtime.spans import columns
from ..._runtime.stages import call, compact_stage, inlined
from ..._vectors.lanes import greater
from ..core.matrices import add_multiple, dot
from ..core.settings import Stages
from ..core.space import Space, width_at
from .jacobian import Jacobian, substitute_back
from .structure import PHASE, Structure, role_of
from .tableau import FEW_DIGITS, Tableau, admit, fall_of, load_tableau

_BOX_DAMPING = 1.0  # a step across the whole range weighs as much as the whole loss
_NEAR_BOUND, _TO_BOUND = 1e-2, 0.7  # from further off than this share of the box, a step goes only so much of the way


class Step(Record):
    solved: int  # as in `Structure`, for this descent
    damps_all: int  # since a step has failed, under a loss that is not quadratic in the linear parameters
    is_ill_conditioned: int  # whether the normal equations cannot tell the linear parameters apart
    value: float  # the loss at the Jacobian's point
    damping: float
    promise: float  # the fall that the step is expected to bring
    vector: Vector = array("width")
    stiffness: Vector = array("width")  # of the damping
    is_held: IntVector = array("width")


@inlined
def _room(space: Space, structure: Structure, j: int, place: float, bound: float) -> float:
    room = bound - place
    if role_of(structure, j) == PHASE:
        return math.copysign(structure.turns[j], bound - (space.low[j] + space.high[j]) / 2)
    return room * (_TO_BOUND if abs(room) > _NEAR_BOUND * width_at(space, j, place) else 1 + 1e-12)


@inlined
def _solve_linear(
    stages: Stages, space: Space, jacobian: Jacobian, structure: Structure, tableau: Tableau, step: Step
) -> None:
    load_tableau(tableau, jacobian.gram, space.dim)
    if step.solved:
        for k in range(step.solved):
            j = structure.order[k]
            room = math.inf if structure.roles[j] == PHASE else 0.0
            admit(tableau, j, space.low[j] - jacobian.point[j] - room, space.high[j] - jacobian.point[j] + room)
            step.stiffness[j] = (1.0 if step.damps_all else FEW_DIGITS) * tableau.diagonal[j]
            tableau.matrix[j, j] += step.damping * step.stiffness[j] if step.damps_all else 0.0
        call(stages.settle, stages)


@inlined
def find_step(
    stages: Stages, space: Space, jacobian: Jacobian, structure: Structure, tableau: Tableau, step: Step
) -> None:
    _solve_linear(stages, space, jacobian, structure, tableau, step)
    step.is_ill_conditioned = tableau.least_pivot < FEW_DIGITS
    for k in range(step.solved, space.dim):
        j = structure.order[k]
        place = jacobian.point[j]
        step.stiffness[j] = abs(tableau.matrix[j, j]) + _BOX_DAMPING * step.value / width_at(space, j, place) ** 2
        tableau.matrix[j, j] += step.damping * step.stiffness[j]
        lower, upper = _room(space, structure, j, place, space.low[j]), _room(space, structure, j, place, space.high[j])
        admit(tableau, j, lower, upper)
    call(stages.settle, stages)
    for j in range(space.dim):
        step.vector[j] = tableau.step[j]
    if tableau.least_pivot < FEW_DIGITS:
        call(stages.solve_by_qr, stages)
    else:
        step.promise = fall_of(jacobian.gram, space.dim, step.vector)


@inlined
def _fall_from_rows(space: Space, jacobian: Jacobian, step: Step) -> float:
    """The Gram matrix would give rounding here, and a good step would pass for the end of the descent."""
    change, length = jacobian.basis[0], columns(jacobian.rows)
    for at in range(length):
        change[at] = 0.0
    for j in range(space.dim):
        if step.vector[j] != 0:
            add_multiple(change, step.vector[j], jacobian.rows[j], length)
    return -2 * dot(change, jacobian.rows[space.dim], length) - dot(change, change, length)


@compact_stage
def solve_by_qr(stages: Stages, space: Space, jacobian: Jacobian, tableau: Tableau, step: Step) -> None:
    """Hold a parameter that the step takes out of its room, and solve again."""
    dim, length, basis, solution = space.dim, columns(jacobian.rows), jacobian.basis, jacobian.solution
    for j in range(dim):
        presses = tableau.lower[j] >= 0 if jacobian.gram[dim, j] > 0 else tableau.upper[j] <= 0
        step.is_held[j], step.vector[j] = presses or not 0 < jacobian.gram[j, j] < math.inf, 0.0
    for _ in range(dim):
        for j in range(dim, -1, -1):
            is_held = j < dim and step.is_held[j] != 0
            for at in range(length + space.width):
                basis[j, at] = jacobian.rows[j, at] if at < length and not is_held else 0.0
            if is_held and step.vector[j] != 0:
                add_multiple(basis[dim], step.vector[j], jacobian.rows[j], length)
            elif j < dim and not is_held:
                basis[j, length + j] = math.sqrt(greater(step.damping * step.stiffness[j], 1e-28 * jacobian.gram[j, j]))
        jacobian.tolerance = 0.0
        rank = call(stages.orthogonalise, stages, dim, length + space.width)
        for k in range(dim):
            solution[jacobian.pivots[k]] = -jacobian.triangle[k, dim] if k < rank else 0.0
        substitute_back(jacobian, rank, solution)
        first, least, stop = -1, 1.0, 0.0
        for j in range(dim):
            if not step.is_held[j]:
                step.vector[j], room = solution[j], tableau.upper[j] if solution[j] > 0 else tableau.lower[j]
                if abs(room) < least * abs(solution[j]):
                    first, least, stop = j, abs(room / solution[j]), room
        if first < 0:
            break
        step.is_held[first], step.vector[first] = 1, stop
    step.promise = _fall_from_rows(space, jacobian, step)
