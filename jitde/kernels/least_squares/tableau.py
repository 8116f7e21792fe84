"""The least of a quadratic within a box, by the sweep operator (Goodnight 1979) and an active set.

Sweeping a variable solves for it in terms of the rest, and sweeping it back holds it again. Each is one update of rank
one, so a variable that meets its bound costs no new factorisation, and variables can be let in a few at a time.
"""

import math

from ..._runtime.records import IntVector, Matrix, Record, Vector, array
from ..._runtime.stages import compact_stage, inlined
from ..._vectors.lanes import LANES, counting, greater, lesser, load, multiply_add, store, where
from ..core.matrices import add_multiple

_BARRED, _HELD, _FREE = range(3)
_LEAST_PIVOT = 1e-14  # as a share of its diagonal; with less, a variable is a combination of the free ones
FEW_DIGITS = 1e-12  # such a share, below which the rows have to be gone back to
_ROUNDS = 3


class Tableau(Record):
    count: int
    value: float  # with the free variables at their best
    least_pivot: float
    matrix: Matrix = array("width", "width")
    slope: Vector = array("width")  # half the gradient; for a free variable, how far it is past its best
    diagonal: Vector = array("width")
    lower: Vector = array("width")
    upper: Vector = array("width")
    origin: Vector = array("width")
    step: Vector = array("width")  # the solution
    status: IntVector = array("width")
    pivot_row: Vector = array("width")
    factors: Vector = array("width")


@inlined
def load_tableau(tableau: Tableau, gram: Matrix, count: int) -> None:
    """From the lower triangle of the Gram matrix of so many columns and then the residuals. No variable may move."""
    matrix = tableau.matrix
    for i in range(count):
        store(matrix[i], (count - 1) & -LANES, 0.0)
    for i in range(count):
        for k in range(i + 1):
            matrix[i, k] = matrix[k, i] = gram[i, k]
        tableau.slope[i], tableau.diagonal[i], tableau.status[i] = gram[count, i], gram[i, i], _BARRED
        tableau.origin[i] = tableau.step[i] = 0.0
    tableau.count, tableau.value, tableau.least_pivot = count, gram[count, count], 1.0


@inlined
def admit(tableau: Tableau, k: int, lower: float, upper: float) -> None:
    tableau.lower[k], tableau.upper[k] = lower, upper
    tableau.status[k] = _HELD if 0 < tableau.diagonal[k] < math.inf else _BARRED


@inlined
def sweep(tableau: Tableau, k: int, sign: float) -> None:
    """Forward with a sign of 1, and back with -1."""
    matrix, count, slope, factors, pivot_row = (
        tableau.matrix,
        tableau.count,
        tableau.slope,
        tableau.factors,
        tableau.pivot_row,
    )
    inverse, at = 1 / matrix[k, k], 0
    pull = slope[k] * inverse
    tableau.value -= slope[k] * pull
    while at < count:
        own, is_pivot = load(matrix[k], at), counting(at) == k
        store(factors, at, own * inverse)
        store(pivot_row, at, where(is_pivot, sign, 0.0 - own))
        at += LANES
    at = 0
    while at < count:
        own, is_pivot = load(pivot_row, at), counting(at) == k
        for i in range(count):
            store(matrix[i], at, multiply_add(factors[i], own, where(is_pivot, 0.0, load(matrix[i], at))))
        store(slope, at, multiply_add(pull, own, where(is_pivot, 0.0, load(slope, at))))
        store(matrix[k], at, where(is_pivot, -inverse, sign * load(factors, at)))
        at += LANES


@inlined
def can_sweep(tableau: Tableau, k: int) -> bool:
    return _LEAST_PIVOT * tableau.diagonal[k] < tableau.matrix[k, k] < math.inf


@inlined
def _release(tableau: Tableau) -> bool:
    """Free the held variables that do not press against a bound. Return whether there were any."""
    found = False
    for k in range(tableau.count):
        if tableau.status[k] == _HELD:
            step = tableau.step[k]
            if step > tableau.lower[k] if tableau.slope[k] > 0 else step < tableau.upper[k]:
                tableau.least_pivot = lesser(tableau.matrix[k, k] / tableau.diagonal[k], tableau.least_pivot)
                if can_sweep(tableau, k):
                    sweep(tableau, k, 1.0)
                    tableau.status[k], found = _FREE, True
    return found


@inlined
def _walk(tableau: Tableau) -> bool:
    """Go toward the best of the free variables. Return whether one met its bound on the way, and is now held."""
    first, share, stop, step = -1, 1.0, 0.0, tableau.step
    for k in range(tableau.count):
        goal = tableau.origin[k] - tableau.slope[k]
        if tableau.status[k] == _FREE and (goal < tableau.lower[k] or goal > tableau.upper[k]):
            bound = tableau.lower[k] if goal < tableau.lower[k] else tableau.upper[k]
            own = greater((bound - step[k]) / (goal - step[k]), 0.0)
            if own <= share:
                first, share, stop = k, own, bound
    for k in range(tableau.count):
        if tableau.status[k] == _FREE:
            step[k] += share * (tableau.origin[k] - tableau.slope[k] - step[k])
    if first < 0:
        return False
    sweep(tableau, first, -1.0)
    shift = stop - tableau.origin[first]
    tableau.value += shift * (2 * tableau.slope[first] + shift * tableau.matrix[first, first])
    add_multiple(tableau.slope, shift, tableau.matrix[first], tableau.count)
    tableau.status[first], tableau.origin[first], step[first] = _HELD, stop, stop
    return True


@compact_stage
def settle(tableau: Tableau) -> None:
    """Move `step` to the least over the admitted variables."""
    for _ in range(_ROUNDS):
        if not _release(tableau) or not _walk(tableau):
            return
        while _walk(tableau):
            pass


@inlined
def fall_of(gram: Matrix, count: int, step: Vector) -> float:
    """How far a step lowers the sum of squares, from the Gram matrix itself, whatever rounding did to the step."""
    fall = 0.0
    for j in range(count):
        if step[j] != 0:
            pull = gram[count, j] + 0.5 * gram[j, j] * step[j]
            for k in range(j):
                pull += gram[j, k] * step[k] if step[k] != 0 else 0.0
            fall -= 2 * pull * step[j]
    return fall
