"""Small matrix products, where a call to BLAS would cost more than the arithmetic."""

from typing import Any

from .lowlevel.lanes import LANES, broadcast, load, multiply_add, store
from .lowlevel.stages import inlined


@inlined
def multiply(out: Any, kept: float, left: Any, right: Any, rows: int, inner: int, width: int) -> None:
    """out = kept * out + left @ right. Rows are done four at a time, so `rows` is rounded up."""
    for i in range(0, rows, 4):
        for j in range(0, width, LANES):
            a = b = c = d = broadcast(0.0)
            if kept != 0:
                a, b = kept * load(out[i], j), kept * load(out[i + 1], j)
                c, d = kept * load(out[i + 2], j), kept * load(out[i + 3], j)
            for k in range(inner):
                shared = load(right[k], j)
                a, b = multiply_add(left[i, k], shared, a), multiply_add(left[i + 1, k], shared, b)
                c, d = multiply_add(left[i + 2, k], shared, c), multiply_add(left[i + 3, k], shared, d)
            store(out[i], j, a)
            store(out[i + 1], j, b)
            store(out[i + 2], j, c)
            store(out[i + 3], j, d)


@inlined
def combine_rows(out: Any, weights: Any, matrix: Any, count: int, width: int) -> None:
    """out = weights @ matrix."""
    for j in range(0, width, LANES):
        combined = broadcast(0.0)
        for k in range(count):
            combined = multiply_add(weights[k], load(matrix[k], j), combined)
        store(out, j, combined)
