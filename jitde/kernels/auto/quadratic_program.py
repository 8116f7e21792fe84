"""Minimise a convex quadratic under linear limits, by Newton's method on the augmented Lagrangian.

Limits that contradict each other, as linearised ones may, are then met as nearly as they can be.
"""

from ..._runtime.records import Matrix, Record, Vector, array
from ..._runtime.stages import inlined
from ..._vectors.lanes import greater
from ..core.matrices import add_multiple, dot, solve_symmetric
from ..core.space import Space, clamp

_STIFFNESS = 1e5  # of a limit, beside the quadratic
_UPDATES, _NEWTON_STEPS, _BISECTIONS = 3, 30, 44


class Program(Record):
    """Minimise slope @ d + d @ hessian @ d / 2, for lower <= normals @ d <= upper."""

    hessian: Matrix = array("width", "width")
    slope: Vector = array("width")
    normals: Matrix = array(lambda n: n.constraint_values + n.dim, "width")
    lower: Vector = array(lambda n: n.constraint_values + n.dim)
    upper: Vector = array(lambda n: n.constraint_values + n.dim)
    solution: Vector = array("width")
    multipliers: Vector = array(lambda n: n.constraint_values + n.dim)
    system: Matrix = array("width", "width")
    step: Vector = array("width")
    along: Matrix = array(2, lambda n: n.constraint_values + n.dim)  # each limit's value, and its rate along the step


@inlined
def _overshoot(program: Program, k: int, value: float) -> float:
    return value - clamp(value, program.lower[k], program.upper[k])


@inlined
def _newton_step(space: Space, program: Program, count: int, stiffness: float) -> bool:
    """Return whether it went all the way, with the same limits pressing."""
    dim, width, step, values, rates = space.dim, space.width, program.step, program.along[0], program.along[1]
    for j in range(width):
        step[j] = -program.slope[j] - dot(program.hessian[j], program.solution, width) if j < dim else 0.0
        for i in range(width):
            program.system[j, i] = program.hessian[j, i]
    for k in range(count):
        normal = program.normals[k]
        values[k] = dot(normal, program.solution, width) + program.multipliers[k] / stiffness
        if _overshoot(program, k, values[k]) != 0:
            add_multiple(step, -stiffness * _overshoot(program, k, values[k]), normal, width)
            for j in range(dim):
                add_multiple(program.system[j], stiffness * normal[j], normal, width)
    solve_symmetric(program.system, step, dim)
    rate, bend, is_same = dot(program.slope, step, width), 0.0, True
    for j in range(dim):
        change = dot(program.hessian[j], step, width)
        rate, bend = rate + change * program.solution[j], bend + change * step[j]
    for k in range(count):
        rates[k] = dot(program.normals[k], step, width)
        before, after = _overshoot(program, k, values[k]), _overshoot(program, k, values[k] + rates[k])
        is_same &= (before > 0) == (after > 0) and (before < 0) == (after < 0)
    short, long = 0.0, 1.0
    if not is_same:
        for _ in range(_BISECTIONS):
            middle = (short + long) / 2
            incline = rate + middle * bend
            for k in range(count):
                incline += stiffness * rates[k] * _overshoot(program, k, values[k] + middle * rates[k])
            short, long = (short, middle) if incline > 0 else (middle, long)
    add_multiple(program.solution, long, step, width)
    return is_same


@inlined
def solve_program(space: Space, program: Program, count: int) -> float:
    """Return the most by which the solution breaks a limit."""
    stiffness = worst = 0.0
    for j in range(space.width):
        program.solution[j] = 0.0
        stiffness += _STIFFNESS * (program.hessian[j, j] + abs(program.slope[j])) / space.dim
    for k in range(count):
        program.multipliers[k] = 0.0
    for _ in range(_UPDATES):
        for _ in range(_NEWTON_STEPS):
            if _newton_step(space, program, count, stiffness):
                break
        worst = 0.0
        for k in range(count):
            value = dot(program.normals[k], program.solution, space.width)
            program.multipliers[k] = stiffness * _overshoot(program, k, value + program.multipliers[k] / stiffness)
            worst = greater(abs(_overshoot(program, k, value)), worst)
    return worst
