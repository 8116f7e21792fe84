"""Between the user's parameters and the box that is searched."""

import math
from typing import Any

from .lowlevel.lanes import LANES, floor
from .lowlevel.stages import inlined, stage
from .repair import clamp
from .run import Problem, Run


@inlined
def _allowed_range(problem: Problem, parameter: int) -> tuple[float, float]:
    low, high = problem.bounds[parameter, 0], problem.bounds[parameter, 1]
    return (0.0 - floor(-low), floor(high)) if problem.integral[parameter] else (low, high)


@inlined
def encode(run: Run, point: Any, row: Any) -> None:
    space = run.space
    for j in range(space.dim):
        value = point[space.free[j]]
        row[j] = clamp(
            math.log(value) if run.problem.logarithmic[space.free[j]] else value, space.low[j], space.high[j]
        )


@inlined
def lay_out_space(run: Run) -> None:
    problem, space = run.problem, run.space
    for j in range(len(space.low)):
        space.low[j] = space.high[j] = space.scale[j] = space.anchor[j] = 0.0
    dim, space.transformed = 0, 0
    for parameter in range(len(problem.bounds)):
        low, high = _allowed_range(problem, parameter)
        space.transformed |= (low == high) | problem.integral[parameter] | problem.logarithmic[parameter]
        if low < high:
            if problem.integral[parameter]:  # every integer gets a cell of the same width
                low, high = low - 0.5, high + 0.5
            if problem.logarithmic[parameter]:
                low, high = math.log(low), math.log(high)
            space.free[dim], space.low[dim], space.high[dim] = parameter, low, high
            space.scale[dim] = 1 / max(high - low, 1e-308)
            dim += 1
    space.dim, space.width, space.step = dim, (dim + 3) & ~3, LANES
    if run.settings.has_x0:
        encode(run, problem.x0, space.anchor)


@inlined
def decoded(run: Run, j: int, value: float) -> float:
    problem, parameter = run.problem, run.space.free[j]
    if problem.logarithmic[parameter]:
        # exp(log(x0)) is not always x0.
        value = problem.x0[parameter] if run.settings.has_x0 and value == run.space.anchor[j] else math.exp(value)
    if problem.integral[parameter]:
        whole = floor(value)
        value = whole + 1.0 if value - whole >= 0.5 else whole + 0.0
    low, high = _allowed_range(problem, parameter)
    return clamp(value, low, high)


@stage
def decode(run: Run, first_row: int, last_row: int, slot: int) -> None:
    space, problem = run.space, run.problem
    for row in range(first_row, last_row):
        point = run.work.points[slot + row - first_row]
        if space.dim < len(problem.bounds):
            for parameter in range(len(problem.bounds)):
                point[parameter] = _allowed_range(problem, parameter)[0]
        for j in range(space.dim):
            point[space.free[j]] = decoded(run, j, run.state.pool[row, j])
