"""Small matrix products, where a call to BLAS would cost more than the arithmetic."""

from typing import Any

from ..._runtime.records import Matrix, Vector
from ..._runtime.spans import columns, flat
from ..._runtime.stages import inlined
from ..._vectors.lanes import LANES, Lanes, broadcast, lesser, load, multiply_add, store, total


@inlined
def _four_rows(out: Any, kept: float, at: int, stride: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    if kept == 0:  # whatever `out` held, NaN too
        return broadcast(0.0), broadcast(0.0), broadcast(0.0), broadcast(0.0)
    first, second = load(out, at), load(out, at + stride)
    return kept * first, kept * second, kept * load(out, at + 2 * stride), kept * load(out, at + 3 * stride)


@inlined
def _add_products(sums: Any, factors: Any, shared: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    first, second = multiply_add(factors[0], shared, sums[0]), multiply_add(factors[1], shared, sums[1])
    return first, second, multiply_add(factors[2], shared, sums[2]), multiply_add(factors[3], shared, sums[3])


@inlined
def multiply(out: Any, kept: float, left: Any, transposed: bool, right: Any, shape: tuple[int, int, int]) -> None:
    """out = kept * out + left @ right, for a `shape` of rows, inner size and width. Rows are rounded up to fours.

    All three matrices have the same number of columns in memory. Four rows by two lanes at a time make eight sums,
    which is what it takes to keep the processor's multipliers busy.
    """
    (rows, inner, width), stride = shape, columns(out)
    outs, lefts, rights = flat(out), flat(left), flat(right)
    down, across = (1, stride) if transposed else (stride, 1)
    for i in range(0, rows, 4):
        for j in range(0, width, 2 * LANES):
            beside = LANES if j + LANES < width else 0  # an odd last lane is simply done twice
            near, far = (
                _four_rows(outs, kept, i * stride + j, stride),
                _four_rows(outs, kept, i * stride + j + beside, stride),
            )
            for k in range(inner):
                at = i * down + k * across
                factors = lefts[at], lefts[at + down], lefts[at + 2 * down], lefts[at + 3 * down]
                near = _add_products(near, factors, load(rights, k * stride + j))
                far = _add_products(far, factors, load(rights, k * stride + j + beside))
            for row in range(4):
                store(outs, (i + row) * stride + j, near[row])
                store(outs, (i + row) * stride + j + beside, far[row])


@inlined
def combine_rows(out: Any, weights: Any, matrix: Any, count: int, width: int) -> None:
    """out = weights @ matrix."""
    for j in range(0, width, LANES):
        combined = broadcast(0.0)
        for k in range(count):
            combined = multiply_add(weights[k], load(matrix[k], j), combined)
        store(out, j, combined)


@inlined
def weighted_dot(first: Vector, second: Vector, weights: Vector, width: int) -> float:
    sums, j = broadcast(0.0), 0
    while j < width:
        sums, j = multiply_add(load(first, j) * load(weights, j), load(second, j), sums), j + LANES
    return total(sums)


@inlined
def add_multiple(out: Vector, factor: float, addend: Vector, width: int) -> None:
    j = 0
    while j < width:
        store(out, j, multiply_add(factor, load(addend, j), load(out, j)))
        j += LANES


@inlined
def dot(first: Vector, second: Vector, width: int) -> float:
    sums, j = broadcast(0.0), 0
    while j < width:
        sums, j = multiply_add(load(first, j), load(second, j), sums), j + LANES
    return total(sums)


@inlined
def solve_symmetric(matrix: Matrix, vector: Vector, size: int) -> float:
    """Overwrite `vector` with the solution, and the lower triangle with its L D L' factors (1 / D on the diagonal).

    A pivot that rounding has used up gets a solution of 0. Return the least share of its diagonal that a pivot kept.
    """
    least = 1.0
    for i in range(size):
        row, pivot, known = matrix[i], matrix[i, i], vector[i]
        for j in range(i):
            rest, above = row[j], matrix[j]
            for k in range(j):
                rest -= row[k] * above[k]
            row[j] = rest
        for j in range(i):
            factor = row[j] * matrix[j, j]
            pivot, known, row[j] = pivot - factor * row[j], known - factor * vector[j], factor
        least = lesser(pivot / row[i], least)
        row[i], vector[i] = 1 / pivot if pivot > 1e-15 * row[i] + 1e-300 else 0.0, known
    for i in range(size - 1, -1, -1):
        rest = vector[i] * matrix[i, i]
        for k in range(i + 1, size):
            rest -= matrix[k, i] * vector[k]
        vector[i] = rest
    return least
