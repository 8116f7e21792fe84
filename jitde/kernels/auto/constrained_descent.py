"""Sequential quadratic programming from the leader, with Powell's (1978) damped BFGS update and merit function.

It works in shares of the box, on forward differences, which give the constraints' slopes along with the objective's.
It aims a little inside each limit, so that it ends at a feasible point. Integers stay as they are.
"""

import math

from ..._runtime.records import Record, Vector, array
from ..._runtime.stages import compact_stage, inlined
from ..._vectors.lanes import greater, lesser
from ..core.matrices import add_multiple, dot
from ..core.pool import Pool
from ..core.space import Problem, Space, clamp
from ..core.state import PROBE, State
from ..core.stopping import ROUNDING
from .episode import GOING, OVER, STUCK, Episode, Search
from .quadratic_program import Program, solve_program

MOST_DIMENSIONS = 64

_PROBING, _ALONG_LINE = range(2)
_LONGEST_STEP = 0.3
_MARGIN = 1e-13  # as a share of the box
_BOX_WEIGHT = 30.0  # where limits contradict each other, the box gives way last
_MOST_TRIES = 8  # on a line
_MOST_TRUSTED, _TRUSTED_REACH = 6, 1e-3  # steps that may raise the merit, and how short they have to be
_ITERATIONS, _ITERATIONS_PER_DIM = 60, 15
_PROBE = 3e-8  # the root of the rounding error, where a forward difference is at its best
_SOLVED = 1e-8  # a quadratic program that breaks its limits by more says nothing of the Hessian
_ARRIVED_REACH, _ARRIVED_GAIN = 1e-11, 1e-13  # as shares of the box and of the value: nothing is left to gain
_SETTLED_REACH, _SETTLED_GAIN = 1e-6, 1e-9  # the same, where it cannot go on: that is a minimum, and no kink


class ConstrainedDescent(Record):
    doing: int
    iterations: int
    tries: int
    trusted: int
    is_updatable: int  # whether the last step says anything about the Hessian
    point: Vector = array("width")
    value: float
    violation: float
    length: float  # of the step being tried
    merit: float
    promise: float  # the merit's fall over a whole step, to first order
    sizes: Vector = array("constraint_values")  # of each constraint's slope
    penalties: Vector = array("constraint_values")
    turn: Vector = array("width")  # the change in the Lagrangian's slope


@compact_stage
def begin_constrained(space: Space, pool: Pool, state: State, descent: ConstrainedDescent) -> None:
    state.phase, pool.epsilon, descent.doing, descent.iterations, descent.is_updatable = PROBE, 0.0, _PROBING, 0, 0
    descent.trusted = 0
    for j in range(space.width):
        descent.point[j] = pool.vectors[pool.leader, j]
    for k in range(len(descent.penalties)):
        descent.penalties[k] = 0.0


@compact_stage
def propose_constrained(space: Space, pool: Pool, program: Program, descent: ConstrainedDescent) -> None:
    """A probe for each parameter and then the point itself; or one point on the line."""
    pool.size = space.dim + 1 if descent.doing == _PROBING else 1
    for i in range(pool.size):
        for j in range(space.width):
            here, span = descent.point[j], space.high[j] - space.low[j]
            step = descent.length * program.solution[j] * span if descent.doing == _ALONG_LINE else 0.0
            if descent.doing == _PROBING and i == j:
                step = greater(_PROBE * clamp(abs(here), 1e-3 * span, span), 1e-14 * abs(here))
                step = step if here + step <= space.inner_high[j] else -step
            pool.vectors[pool.trials + i, j] = clamp(here + step, space.inner_low[j], space.inner_high[j])


@inlined
def _merit(pool: Pool, descent: ConstrainedDescent, row: int) -> float:
    return pool.values[row] + _penalty(pool, descent, row)


@inlined
def _penalty(pool: Pool, descent: ConstrainedDescent, row: int) -> float:
    penalty = 0.0
    for k in range(len(descent.penalties)):
        penalty += descent.penalties[k] * pool.excess[row, k]
    return penalty


@inlined
def _linearise(problem: Problem, space: Space, pool: Pool, program: Program, descent: ConstrainedDescent) -> None:
    dim, count, values = space.dim, len(problem.limits), pool.constraint_values
    for j in range(space.width):
        is_free = j < dim and not problem.integral[space.free[j]]
        rate = 1 / ((pool.vectors[pool.trials + j, j] - descent.point[j]) * space.scale[j]) if is_free else 0.0
        program.slope[j] = rate * (pool.values[pool.trials + j] - descent.value) if is_free else 0.0
        descent.turn[j] += program.slope[j]
        for k in range(count):
            program.normals[k, j] = rate * (values[j, k] - values[dim, k]) if is_free else 0.0
            descent.turn[j] += program.multipliers[k] / descent.sizes[k] * program.normals[k, j]
        for i in range(dim):
            program.normals[count + i, j] = _BOX_WEIGHT * (i == j)
        if j < dim:
            program.lower[count + j] = _BOX_WEIGHT * greater(
                (space.inner_low[j] - descent.point[j]) * space.scale[j], -_LONGEST_STEP
            )
            program.upper[count + j] = _BOX_WEIGHT * lesser(
                (space.inner_high[j] - descent.point[j]) * space.scale[j], _LONGEST_STEP
            )
    for k in range(count):
        size = math.sqrt(dot(program.normals[k], program.normals[k], space.width))
        size = descent.sizes[k] = size if size > 0 else math.inf
        for j in range(dim):
            program.normals[k, j] /= size
        slack = problem.limits[k, 2]
        low, high = problem.limits[k, 0] - slack - values[dim, k], problem.limits[k, 1] + slack - values[dim, k]
        margin = lesser(_MARGIN + 4 * ROUNDING * abs(values[dim, k]) / size, (high - low) / (2 * size))
        program.lower[k] = low / size + margin if size < math.inf else -math.inf
        program.upper[k] = high / size - margin if size < math.inf else math.inf


@inlined
def _update_hessian(space: Space, program: Program, descent: ConstrainedDescent) -> None:
    width, hessian, move, turn, expected = space.width, program.hessian, program.solution, descent.turn, program.step
    if descent.iterations == 0:
        stiffness = math.sqrt(dot(program.slope, program.slope, width)) / _LONGEST_STEP
        for j in range(width):
            for i in range(width):
                hessian[j, i] = (stiffness if stiffness > 0 else 1.0) * (i == j)
    if not descent.is_updatable:
        return
    for j in range(width):
        expected[j] = dot(hessian[j], move, width)
    old, new = dot(move, expected, width), dot(move, turn, width)
    share = 1.0 if new >= 0.2 * old else 0.8 * old / (old - new)
    for j in range(width):
        turn[j] = share * turn[j] + (1 - share) * expected[j]
    new = dot(move, turn, width)
    if 1e-300 < old < math.inf and 1e-300 < new < math.inf:
        for j in range(space.dim):
            add_multiple(hessian[j], turn[j] / new, turn, width)
            add_multiple(hessian[j], -expected[j] / old, expected, width)


@inlined
def _aim(
    problem: Problem, space: Space, pool: Pool, episode: Episode, program: Program, descent: ConstrainedDescent
) -> None:
    here, count = pool.trials + space.dim, len(problem.limits)
    descent.value, descent.violation = pool.values[here], pool.violations[here]
    _linearise(problem, space, pool, program, descent)
    _update_hessian(space, program, descent)
    descent.is_updatable = solve_program(space, program, count + space.dim) < _SOLVED
    episode.reach = 0.0
    for j in range(space.dim):  # a bound that presses is met exactly, since a slope may be infinite there
        pressure = program.multipliers[count + j]
        if pressure != 0:
            program.solution[j] = (
                (program.upper[count + j] if pressure > 0 else program.lower[count + j]) * (1 + 1e-12) / _BOX_WEIGHT
            )
    for j in range(space.width):
        descent.turn[j], episode.reach = -program.slope[j], greater(abs(program.solution[j]), episode.reach)
    for k in range(count):
        add_multiple(descent.turn, -program.multipliers[k], program.normals[k], space.width)
        needed = 1.5 * abs(program.multipliers[k]) / descent.sizes[k]
        descent.penalties[k] = greater(needed, 0.3 * descent.penalties[k] + 0.5 * needed)
    descent.promise = _penalty(pool, descent, here) - dot(program.slope, program.solution, space.width)
    descent.merit, descent.doing, descent.length, descent.tries = _merit(pool, descent, here), _ALONG_LINE, 1.0, 0
    descent.iterations += 1


@compact_stage
def go_on_constrained(
    problem: Problem, space: Space, pool: Pool, episode: Episode, program: Program, descent: ConstrainedDescent
) -> int:
    if descent.doing == _PROBING:
        _aim(problem, space, pool, episode, program, descent)
        episode.resolution = abs(descent.promise) + 1e-10 * abs(descent.value)
        has_arrived = descent.violation == 0 and (
            episode.reach < _ARRIVED_REACH or descent.promise <= _ARRIVED_GAIN * abs(descent.value)
        )
        if (
            descent.promise == descent.promise
            and not has_arrived
            and descent.iterations < _ITERATIONS + _ITERATIONS_PER_DIM * space.dim
        ):
            return GOING
    else:
        rise = _merit(pool, descent, pool.trials) - descent.merit
        # Near the minimum a good step can raise the merit (the Maratos effect), so a few short ones are taken on trust.
        is_trusted = descent.trusted < _MOST_TRUSTED and episode.reach < _TRUSTED_REACH and rise < math.inf
        if rise < 0 or is_trusted:
            descent.trusted += not rise < 0
            for j in range(space.width):
                program.solution[j] = (pool.vectors[pool.trials, j] - descent.point[j]) * space.scale[j]
                descent.point[j] = pool.vectors[pool.trials, j]
            descent.doing = _PROBING
            return GOING
        fall = descent.promise * descent.length
        descent.length *= clamp(fall / (2 * (fall + rise)), 0.1, 0.5)
        descent.tries += 1
        if descent.tries < _MOST_TRIES:
            return GOING
    is_small = episode.reach < _SETTLED_REACH or abs(descent.promise) <= _SETTLED_GAIN * abs(descent.value)
    is_there = (
        pool.violations[pool.leader] == 0 and abs(pool.values[pool.leader] - descent.value) <= 10 * episode.resolution
    )
    return OVER if is_small and is_there and descent.iterations > 1 else STUCK


CONSTRAINED_DESCENT = Search(
    begin_constrained, propose_constrained, None, go_on_constrained, (Program, ConstrainedDescent)
)
