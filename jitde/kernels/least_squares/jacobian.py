"""The weighted Jacobian of a fit, and its two factorisations: a quick one by its Gram matrix, and a careful one."""

import math

from ..._runtime.records import IntVector, Matrix, Record, Vector, array
from ..._runtime.spans import columns, flat
from ..._runtime.stages import compact_stage, inlined
from ..._vectors.lanes import (
    LANES,
    Lanes,
    broadcast,
    greater,
    lesser,
    load,
    multiply_add,
    store,
    transpose,
    where,
    whole_lanes,
)
from ..core.matrices import add_multiple, dot
from ..core.space import Space, width_at


class Jacobian(Record):
    point: Vector = array("width")
    centre: Vector = array("length")  # the model there
    steps: Vector = array("width")  # of finite differences
    sizes: Vector = array("width")  # how far each parameter must move to change the model by its own size
    magnitude: float  # the weighted model's sum of squares, with that of its terms, which may cancel
    best_magnitude: float
    best_sizes: Vector = array("width")
    rows: Matrix = array(lambda n: whole_lanes(n.dim + 1), "length")  # a row for each parameter, then the residuals
    gram: Matrix = array(lambda n: whole_lanes(n.dim + 1), lambda n: whole_lanes(n.dim + 1))  # its lower triangle
    basis: Matrix = array(lambda n: n.dim + 1, lambda n: n.length + n.width)  # such rows, with room for damping
    triangle: Matrix = array("dim", lambda n: n.dim + 1)
    solution: Vector = array("width")
    pivots: IntVector = array(lambda n: n.dim + 1)
    tolerance: float  # a row that has less than this left of its unit length adds nothing to the rank


@inlined
def difference_step(
    space: Space, jacobian: Jacobian, j: int, size: float, reach: float, precision: float, order: int
) -> float:
    """The step at which rounding, which goes with `size`, and curvature are level.

    The model is taken to bend over the parameter's own magnitude, or over `reach` if that is less.
    """
    here, span = abs(jacobian.point[j]), width_at(space, j, jacobian.point[j])
    scale = lesser(lesser(size, reach), greater(lesser(here, span), 1e-4 * span if size < math.inf else 1e-6 * span))
    step = scale * (precision * (size / scale if size < math.inf else 1.0)) ** (1 / (order + 1))
    return lesser(greater(step, 2e-15 * here), span / 4)


@inlined
def keep_sizes(space: Space, jacobian: Jacobian) -> None:
    """Those of the best point, for its standard errors."""
    jacobian.best_magnitude = magnitude = jacobian.magnitude
    for j in range(space.dim):
        square = jacobian.gram[j, j]
        jacobian.best_sizes[j] = math.sqrt(magnitude / square) if square > 0 < magnitude else math.inf


@inlined
def weigh_row(out: Vector, row: Vector, origin: Vector, shift: float, factor: float, weights: Vector) -> None:
    """out = (row - shift * origin) * factor * weights, and 0 for skipped samples whatever the model gave there."""
    at = 0
    while at < len(weights):
        weight, change = load(weights, at), load(row, at) - shift * load(origin, at)
        store(out, at, where(weight > 0, change * factor * weight, 0.0))
        at += LANES


@inlined
def _totals(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> Lanes:
    first, second, third, fourth = transpose(a, b, c, d)
    return (first + second) + (third + fourth)


@inlined
def find_gram(matrix: Matrix, gram: Matrix, count: int) -> None:
    """Two rows by four at a time, which keeps the multipliers busy."""
    rows, length = flat(matrix), columns(matrix)
    for i in range(0, count, 2):
        for j in range(0, i + 2, LANES):
            a = b = c = d = e = f = g = h = broadcast(0.0)
            own, other, end = i * length, j * length, (i + 1) * length
            while own < end:
                upper, lower = load(rows, own), load(rows, own + length)
                p, q = load(rows, other), load(rows, other + length)
                r, s = load(rows, other + 2 * length), load(rows, other + 3 * length)
                a, b, c, d = (
                    multiply_add(upper, p, a),
                    multiply_add(upper, q, b),
                    multiply_add(upper, r, c),
                    multiply_add(upper, s, d),
                )
                e, f, g, h = (
                    multiply_add(lower, p, e),
                    multiply_add(lower, q, f),
                    multiply_add(lower, r, g),
                    multiply_add(lower, s, h),
                )
                own, other = own + LANES, other + LANES
            store(gram[i], j, _totals(a, b, c, d))
            store(gram[i + 1], j, _totals(e, f, g, h))


@compact_stage
def orthogonalise(jacobian: Jacobian, count: int, length: int) -> int:
    """Modified Gram-Schmidt with pivoting on the first rows of `basis`; the next row goes along. Return the rank.

    Row k of `triangle` gets each row's share of the k-th new direction, and `pivots` the order that they were taken in.
    """
    basis, pivots = jacobian.basis, jacobian.pivots
    for k in range(count + 1):
        pivots[k] = k
    for k in range(count):
        longest, square = k, 0.0
        for place in range(k, count):
            own = dot(basis[pivots[place]], basis[pivots[place]], length)
            longest, square = (place, own) if own > square else (longest, square)
        if not math.sqrt(square) > jacobian.tolerance:
            return k
        pivots[k], pivots[longest] = pivots[longest], pivots[k]
        jacobian.triangle[k, pivots[k]] = math.sqrt(square)
        for place in range(k + 1, count + 1):
            share = dot(basis[pivots[k]], basis[pivots[place]], length) / square
            add_multiple(basis[pivots[place]], -share, basis[pivots[k]], length)
            jacobian.triangle[k, pivots[place]] = share * math.sqrt(square)
    return count


@inlined
def substitute_back(jacobian: Jacobian, rank: int, out: Vector) -> None:
    """Solve with the triangle. `out` holds the right side for the first `rank` pivots, at their own places."""
    for k in range(rank - 1, -1, -1):
        j, row = jacobian.pivots[k], jacobian.triangle[k]
        for place in range(k + 1, rank):
            out[j] -= row[jacobian.pivots[place]] * out[jacobian.pivots[place]]
        out[j] /= row[j]
