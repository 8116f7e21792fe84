"""Small matrix products, where a call to BLAS would cost more than the arithmetic."""

from typing import Any

from ..lowlevel.lanes import LANES, Lanes, broadcast, load, multiply_add, store
from ..lowlevel.spans import columns, flat
from ..lowlevel.stages import inlined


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
