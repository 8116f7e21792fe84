"""Whole powers, for the kernels' scalars and for vectors alike."""

import operator
from collections.abc import Callable
from typing import Any

HIGHEST_WRITTEN_OUT = 64


def by_squaring(base: Any, exponent: int, multiply: Callable[[Any, Any], Any] = operator.mul) -> Any:
    """For a positive exponent. From its lowest bit up, which is the order in which Numba rounds."""
    product = None
    for bit in range(exponent.bit_length()):
        if exponent >> bit & 1:
            product = base if product is None else multiply(product, base)
        base = multiply(base, base)
    return product
