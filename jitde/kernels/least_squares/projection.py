"""Variable projection (Golub and Pereyra 1973): rate a point by its loss with the linear parameters at their best.

A survey is a generation of trials that are rated so. In lanes the linear parameters' columns come with each trial.
Else they take an evaluation each, so such a survey is of one point and its probes.
"""

import math

from ..._runtime.records import IntVector, Matrix, Record, Vector, array
from ..._runtime.stages import call, compact_stage, inlined
from ..._vectors.lanes import greater, lesser, load, store, whole_lanes
from ..core.curve import LINEAR_LOSS, POISSON, Curve
from ..core.matrices import add_multiple, dot
from ..core.pool import Pool
from ..core.settings import Stages
from ..core.space import Problem, Space, clamp, width_at
from ..core.state import State
from .jacobian import find_gram, weigh_row
from .structure import AMPLITUDE, PHASE, Structure, into_range
from .tableau import FEW_DIGITS, Tableau, admit, can_sweep, fall_of, load_tableau, sweep

MOST_POINTS = 64  # in a survey
_RELAXED_DAMPING, _RELAXED_ROOM = 0.01, 0.3  # a first-order step holds over no more than this share of a parameter
_SAME_COLUMN = 1e-7
_PHASE_STEP = 1e-3  # of a turn; long, since the angle that it is added to may have few digits left


class Survey(Record):
    count: int
    seen: int  # surveys in this series; set to 0 to begin one
    is_constant: IntVector = array("width")  # whether a column was the same in the first two, and needs no more probes
    is_relaxed: int  # whether the other parameters may give way too, to first order; only in lanes
    watched: int  # the parameter whose speed is wanted at the first point, or -1
    watched_step: float  # for a difference
    speed: float  # the length of its weighted derivative, less what the linear parameters can make up for
    values: Vector = array(MOST_POINTS)
    points: Matrix = array(MOST_POINTS, "width")  # with the linear parameters at their best
    weights: Vector = array("length")  # a sum of squares with these stands in for another loss
    has_target: int  # whether the model is matched to these, in place of the data
    target: Vector = array("length")
    target_weights: Vector = array("length")
    rows: Matrix = array(lambda n: whole_lanes(n.dim + 1), "length")
    gram: Matrix = array(lambda n: whole_lanes(n.dim + 1), lambda n: whole_lanes(n.dim + 1))


@inlined
def is_quadratic(curve: Curve) -> bool:
    """Whether one set of weights stands in for the loss everywhere. A robust loss has those of the incumbent."""
    return curve.loss == LINEAR_LOSS or curve.loss == POISSON


@inlined
def weigh_for_surveys(curve: Curve, survey: Survey) -> None:
    for i in range(len(curve.y)):
        weight = curve.weights[i]
        survey.weights[i] = weight / math.sqrt(greater(curve.y[i], 1.0)) if curve.loss == POISSON else weight


@inlined
def most_points(curve: Curve, pool: Pool, structure: Structure) -> int:
    """That one survey can rate."""
    if curve.lane_slopes:
        return lesser(MOST_POINTS, pool.trials - 1)
    return 1 if structure.solved else lesser(len(curve.predictions), pool.trials) - 1


@inlined
def copy_vector(space: Space, source: Vector, destination: Vector) -> None:
    j = 0
    while j < space.width:
        store(destination, j, load(source, j))
        j += space.step


@inlined
def _probe_step(space: Space, structure: Structure, j: int, place: float) -> float:
    step = _PHASE_STEP * structure.turns[j] if structure.roles[j] == PHASE else width_at(space, j, place) / 8
    return step if place + step <= space.high[j] else -step


@inlined
def open_survey(space: Space, pool: Pool, state: State, curve: Curve, structure: Structure, survey: Survey) -> None:
    """The first `survey.count` trials hold its points."""
    solved, first, pool.size = structure.solved, pool.vectors[pool.trials], survey.count
    curve.is_unscored = solved > 0 and state.varied != 0
    if curve.lane_slopes:
        curve.projected = survey.count if solved else int(survey.watched >= 0)
        return
    for k in range(solved + (survey.watched >= 0)):
        if k < solved and survey.seen > 1 and survey.is_constant[k]:
            continue
        j, probe = structure.order[k] if k < solved else survey.watched, pool.vectors[pool.trials + pool.size]
        step = _probe_step(space, structure, j, first[j]) if k < solved else survey.watched_step
        copy_vector(space, first, probe)
        probe[j] += step if k < solved or first[j] + step <= space.high[j] else -step
        pool.size += 1


@inlined
def _parameter_of(space: Space, structure: Structure, survey: Survey, k: int) -> int:
    """Of a column that is not the watched parameter's."""
    return structure.order[space.dim - 1 if structure.order[k] == survey.watched else k]


@inlined
def _weigh_columns(
    problem: Problem,
    space: Space,
    pool: Pool,
    curve: Curve,
    structure: Structure,
    survey: Survey,
    free: int,
    count: int,
) -> None:
    rows, first, row = curve.predictions, pool.vectors[pool.trials], survey.count
    target, weights = (survey.target, survey.target_weights) if survey.has_target else (curve.y, survey.weights)
    for k in range(count):
        j, column = _parameter_of(space, structure, survey, k) if k < free else survey.watched, survey.rows[k]
        if curve.lane_slopes:
            chain = math.exp(first[j]) if problem.logarithmic[space.free[j]] else 1.0
            weigh_row(column, rows[1 + space.free[j]], rows[0], 0.0, chain, weights)
        elif k == structure.solved or survey.seen < 2 or not survey.is_constant[k]:
            factor, length = 1 / (pool.vectors[pool.trials + row, j] - first[j]), len(curve.y)
            if survey.seen == 1:
                new = survey.rows[count]
                weigh_row(new, rows[row], rows[0], 1.0, factor, weights)
                add_multiple(column, -1.0, new, length)
                survey.is_constant[k] = dot(column, column, length) < _SAME_COLUMN**2 * dot(new, new, length)
            weigh_row(column, rows[row], rows[0], 1.0, factor, weights)
            row += 1
    survey.seen += 1
    weigh_row(survey.rows[count], rows[0], target, 1.0, 1.0, weights)


@inlined
def _move(space: Space, curve: Curve, structure: Structure, tableau: Tableau, point: Vector) -> None:
    """To first order an amplitude and its phase span a plane, in which the best is found exactly."""
    steps = tableau.pivot_row
    for k in range(structure.solved):
        steps[structure.order[k]] = tableau.step[k]
    for k in range(structure.solved):
        j = structure.order[k]
        if structure.roles[j] == AMPLITUDE:
            phase, sign = structure.partners[j], 1.0 if space.high[j] >= -space.low[j] else -1.0
            radian = structure.turns[phase] / (2 * math.pi)
            along, across = sign * (point[j] + steps[j]), sign * point[j] * steps[phase] / radian
            if not curve.lane_slopes:  # the column was a chord, not the tangent
                angle = _probe_step(space, structure, phase, point[phase]) / radian
                along, across = along - across * angle / 2, across * (1 - angle * angle / 6)
            point[j] = clamp(sign * math.hypot(along, across), space.low[j], space.high[j])
            point[phase] = into_range(space, structure, phase, point[phase] + radian * math.atan2(across, along))
        elif structure.roles[j] != PHASE:
            point[j] = clamp(point[j] + steps[j], space.low[j], space.high[j])


@inlined
def _speed(survey: Survey, tableau: Tableau, solved: int, watched: int) -> float:
    for k in range(solved):
        if can_sweep(tableau, k):  # not if it is swept already
            sweep(tableau, k, 1.0)
    if not tableau.matrix[watched, watched] < FEW_DIGITS * tableau.diagonal[watched]:
        return math.sqrt(abs(tableau.matrix[watched, watched]))
    square = 0.0
    for i in range(len(survey.weights)):
        left = survey.rows[watched, i]
        for k in range(solved):
            left -= tableau.matrix[k, watched] * survey.rows[k, i] if tableau.matrix[k, k] < 0 else 0.0
        square += left * left
    return math.sqrt(square)


@compact_stage
def project(
    stages: Stages,
    problem: Problem,
    space: Space,
    pool: Pool,
    curve: Curve,
    structure: Structure,
    survey: Survey,
    tableau: Tableau,
    trial: int,
) -> None:
    """Rate a trial, from the predictions as they stand."""
    solved, point, gram = structure.solved, survey.points[trial], survey.gram
    free = space.dim - 1 if survey.is_relaxed and survey.watched >= 0 else solved
    count = free + (trial == 0 and survey.watched >= 0)
    copy_vector(space, pool.vectors[pool.trials + trial], point)
    _weigh_columns(problem, space, pool, curve, structure, survey, free, count)
    find_gram(survey.rows, gram, count + 1)
    if count > free > solved:
        load_tableau(tableau, gram, count)
        survey.speed = _speed(survey, tableau, solved, free)
    load_tableau(tableau, gram, count)
    for k in range(free):
        j = _parameter_of(space, structure, survey, k)
        low, high = space.low[j] - point[j], space.high[j] - point[j]
        if k >= solved:
            room = _RELAXED_ROOM * lesser(abs(point[j]), width_at(space, j, point[j]))
            low, high = greater(low, -room), lesser(high, room)
            tableau.matrix[k, k] *= 1 + _RELAXED_DAMPING
        elif structure.roles[j] == PHASE:
            low, high = -math.inf, math.inf
        elif structure.roles[j] == AMPLITUDE:  # half a turn of its phase stands in for its sign
            most = greater(space.high[j], -space.low[j])
            low, high = -most - point[j], most - point[j]
        admit(tableau, k, low, high)
    call(stages.settle, stages)
    if count > free == solved:
        survey.speed = _speed(survey, tableau, solved, free)
    rounding = gram[count, count]
    for k in range(free):
        rounding += tableau.step[k] ** 2 * gram[k, k] if tableau.step[k] != 0 else 0.0
    value = abs(gram[count, count] - fall_of(gram, count, tableau.step)) + 1e-15 * rounding
    survey.values[trial] = lesser(value, math.inf)
    for k in range(solved, free):
        j = _parameter_of(space, structure, survey, k)
        point[j] = clamp(point[j] + tableau.step[k], space.low[j], space.high[j])
    _move(space, curve, structure, tableau, point)


@inlined
def close_survey(stages: Stages, space: Space, pool: Pool, curve: Curve, structure: Structure, survey: Survey) -> None:
    if not curve.lane_slopes and (structure.solved or survey.watched >= 0):
        call(stages.project, stages, 0)
    if not structure.solved:
        for i in range(survey.count):
            survey.values[i] = lesser(pool.values[pool.trials + i], math.inf)
            copy_vector(space, pool.vectors[pool.trials + i], survey.points[i])
