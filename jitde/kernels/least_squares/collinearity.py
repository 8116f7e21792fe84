"""Descents in a parameter whose derivative is all but a combination of the linear parameters' derivatives.

Such is the frequency in sin(w t + phase) when t is a Julian date. Nearly all that it does is to turn the phase; the
rest drowns in a difference's rounding, and any useful step turns the phase many times, which no tangent follows. So the
linear parameters are carried along: at each probe and step they are solved for, to match the model as it was or as it
is expected to be. The parameter's row of the Jacobian is what they cannot match.
"""

import math

from ..._runtime.records import Record, Vector, array
from ..._runtime.stages import compact_stage, inlined
from ..._vectors.lanes import greater, lesser
from ..core.curve import Curve
from ..core.matrices import add_multiple, dot
from ..core.space import Problem, Space, width_at
from .jacobian import Jacobian, find_gram
from .projection import Survey
from .structure import Structure
from .tableau import Tableau, can_sweep, load_tableau, sweep

_LEAST_OWN = 1e-6  # the share of a derivative's square that the linear parameters' leave unexplained
MUCH_CANCELLATION = 1e3
_MOST_TRIES, _FAIR_CHANGE = 4, 8.0  # a probe is taken again if it changed the model so many times too much or little


class Collinearity(Record):
    count: int  # of such parameters at the Jacobian's point
    probed: int  # the one whose row is being taken
    tries: int
    change: float  # that a probe should bring to the weighted model
    probe_step: float
    speeds: Vector = array("width")  # the length of each one's row; 0 for other parameters


@inlined
def may_be_collinear(jacobian: Jacobian, value: float) -> bool:
    """Only a parameter that is far from zero, by the measure of its derivative, can turn a phase so often."""
    return jacobian.magnitude > MUCH_CANCELLATION**2 * value


@compact_stage
def find_collinear(
    problem: Problem,
    space: Space,
    curve: Curve,
    jacobian: Jacobian,
    structure: Structure,
    survey: Survey,
    tableau: Tableau,
    collinearity: Collinearity,
) -> None:
    dim, value, speeds = space.dim, jacobian.gram[space.dim, space.dim], collinearity.speeds
    load_tableau(tableau, jacobian.gram, dim)
    for k in range(structure.solved):
        if can_sweep(tableau, structure.order[k]):
            sweep(tableau, structure.order[k], 1.0)
    for k in range(structure.solved, dim):
        j = structure.order[k]
        square, own = jacobian.gram[j, j], abs(tableau.matrix[j, j])
        term = square * (1.0 if problem.logarithmic[space.free[j]] else jacobian.point[j] ** 2)
        if own < _LEAST_OWN * square and MUCH_CANCELLATION**2 * value < term < math.inf:
            speeds[j] = speeds[j] if speeds[j] else math.sqrt(own + curve.precision * square)
            collinearity.count += 1
        else:
            speeds[j] = 0.0
    if collinearity.count:
        rounding = greater(curve.precision * math.sqrt(jacobian.magnitude), curve.noise * math.sqrt(curve.size + value))
        # Halfway, as in any difference, between what rounding does to a match and what the residuals would notice.
        collinearity.change = math.sqrt(1e3 * rounding * (math.sqrt(value) + 1e5 * rounding))
        collinearity.probed = -1
        for i in range(len(curve.y)):
            survey.target[i], survey.target_weights[i] = jacobian.centre[i], curve.factors[i]


@inlined
def choose_probe(space: Space, jacobian: Jacobian, collinearity: Collinearity) -> bool:
    """Go on to the next collinear parameter. Return whether there was one; else the Jacobian is whole."""
    for j in range(collinearity.probed + 1, space.dim):
        if collinearity.speeds[j]:
            collinearity.probed, collinearity.tries = j, 0
            return True
    find_gram(jacobian.rows, jacobian.gram, space.dim + 1)
    return False


@inlined
def place_probe(space: Space, jacobian: Jacobian, collinearity: Collinearity, trial: Vector) -> None:
    j = collinearity.probed
    step = lesser(collinearity.change / collinearity.speeds[j], width_at(space, j, trial[j]) / 4)
    trial[j] += step if trial[j] + step <= space.high[j] else -step
    collinearity.probe_step = trial[j] - jacobian.point[j]


@inlined
def take_probe(
    curve: Curve, jacobian: Jacobian, structure: Structure, survey: Survey, tableau: Tableau, collinearity: Collinearity
) -> bool:
    """From the survey that has just matched it. Return whether its step was of the right size, or has to do."""
    j, miss, length = collinearity.probed, survey.rows[structure.solved], len(jacobian.centre)
    if not dot(miss, miss, length) < MUCH_CANCELLATION**2 * curve.size:  # that was no turn, and a match has no digits
        collinearity.speeds[j], collinearity.count = 0.0, collinearity.count - 1
        return True
    for k in range(structure.solved):
        if tableau.step[k] != 0:
            add_multiple(miss, tableau.step[k], survey.rows[k], length)
    change = math.sqrt(dot(miss, miss, length))
    if not 0 < change < math.inf:
        return True
    for i in range(length):
        jacobian.rows[j, i] = miss[i] / collinearity.probe_step
    collinearity.speeds[j], collinearity.tries = change / abs(collinearity.probe_step), collinearity.tries + 1
    return 1 / _FAIR_CHANGE < change / collinearity.change < _FAIR_CHANGE or collinearity.tries == _MOST_TRIES


@inlined
def aim_at_step(space: Space, jacobian: Jacobian, survey: Survey, step: Vector) -> None:
    for i in range(len(jacobian.centre)):
        change, weight = 0.0, survey.target_weights[i]
        for j in range(space.dim):
            change += step[j] * jacobian.rows[j, i] if step[j] != 0 else 0.0
        survey.target[i] = jacobian.centre[i] + (change / weight if weight > 0 else 0.0)
