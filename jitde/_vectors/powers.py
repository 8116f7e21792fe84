"""Powers of vectors by multiplication: whole ones, real or complex, and those in quarters."""

import math
from typing import Any

from .._runtime.numba_api import cgutils
from .._runtime.powers import by_squaring
from .vector import Pair, Vector, exact_product, mended, pair_quotient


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


MOST_QUARTERS = 32
_SAFE = 2.0**100  # no product or rounding error leaves the range of doubles within it


def _times(pair: Pair | None, factor: Vector) -> Pair:
    if pair is None:
        return factor, factor.constant(0)
    product, lost = exact_product(pair[0], factor)
    return product, lost if pair[1].known() == 0 else pair[1].times_plus(factor, lost)


def power_in_quarters(x: Vector, quarters: int) -> Vector:
    """x**(quarters / 4) within 2 ulp of libm: the roots are off by at most 1.5 half-ulps, and all else rounds once."""
    whole, rest = divmod(quarters + 1, 4)  # so that the rest is -1, 0, 1 or 2 quarters
    root = x.intrinsic("sqrt") if rest == 3 else x.intrinsic("sqrt").intrinsic("sqrt")
    if quarters < 0 and rest == 3:
        whole, rest = whole + 1, -1
    sides: list[Pair | None] = [None, None]  # above and below the line
    for side, factor in [(whole < 0, x)] * abs(whole) + [(rest < 1, root)] * (rest != 1):
        sides[side] = _times(sides[side], factor)
    top, bottom = sides[0] or (x.constant(1), x.constant(0)), sides[1]
    if bottom and top[1].known() == bottom[1].known() == 0:
        result = top[0] / bottom[0]
    else:
        high, low = pair_quotient(top, bottom) if bottom else top
        result = high + low
    at_zero = x.new(x.constant(0.0 if quarters > 0 else math.inf).widened(x.width))
    result = x.is_zero().select(at_zero.flipped_by(x.bits()) if quarters % 8 == 4 else at_zero, result)
    is_extreme = (abs(x) > _SAFE) | ((abs(x) < 1 / _SAFE) & ~x.is_zero())
    return mended(is_extreme, x, x.constant(quarters / 4), pow=result)[0]
