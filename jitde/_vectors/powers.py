"""Whole powers of vectors, real or complex."""

from typing import Any

from .._runtime.numba_api import cgutils
from .._runtime.powers import by_squaring
from .vector import Vector


def whole_power(base: Any, exponent: int | Vector) -> Any:
    """An exponent that is not known yet, such as the counter of a loop over coefficients, needs a real base."""
    if isinstance(exponent, Vector):
        is_negative = exponent < 0
        product = _squaring_loop(base, is_negative.select(0 - exponent, exponent))
        return is_negative.select(1 / product, product)
    if exponent == 0:
        return base.constant(1)
    product = by_squaring(base, abs(exponent))
    return product if exponent > 0 else 1 / product


def _squaring_loop(base: Vector, exponent: Vector) -> Vector:
    """`by_squaring`, with its loop left for run time."""
    builder, starts = base.builder, (exponent.value, base.constant(1).widened(base.width), base.value)
    slots = [cgutils.alloca_once_value(builder, start) for start in starts]
    body, done = builder.append_basic_block(), builder.append_basic_block()
    builder.branch(body)
    builder.position_at_end(body)
    bits, product, square = (base.new(builder.load(slot)) for slot in slots)
    product = (bits & 1).is_zero().select(product, product * square)
    for slot, value in zip(slots, (bits >> 1, product, square * square), strict=True):
        builder.store(value.value, slot)
    builder.cbranch((bits >> 1).is_zero().value, done, body)
    builder.position_at_end(done)
    return product
