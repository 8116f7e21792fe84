"""Exponentials, logarithms and powers of vectors, without a branch or a table, and within 2 ulp of libm."""

import math
from fractions import Fraction
from typing import Any

from .series import LN2, LN10, coefficients, pieces
from .vector import Pair, Vector, exact_product, exact_sum, ordered_sum, pair_quotient, polynomial, routine

ROUNDER = 1.5 * 2.0**52  # adding it rounds to a whole number, and leaves that number in the low bits
_LN2_HIGH, _LN2_LOW = pieces(LN2, 41)
_BIAS, _FRACTION_BITS = 1023, 52
_ROOT_HALF_BITS = (_BIAS - 1 << _FRACTION_BITS) + int((math.sqrt(2) - 1) * 2**_FRACTION_BITS)


def _reduced(x: Vector, offset: int) -> tuple[Vector, Vector, Vector]:
    """For x = k ln 2 + high + low: bits that end in k + offset, high and low."""
    rounded = x.times_plus(float(1 / LN2), ROUNDER + offset)
    k = rounded - (ROUNDER + offset)
    return rounded.bits(), k.times_plus(-_LN2_HIGH, x), k * -_LN2_LOW


def _exp(x: Vector, tail: Vector | None = None, doublings: int = 0) -> Vector:
    exponent, high, low = _reduced(x.clamped(-1000, 720), 2 * _BIAS + doublings)
    r = high + (low if tail is None else low + tail)
    near_one = (r * r).times_plus(polynomial(r, coefficients("exp")), r) + 1
    # Two factors, since 2**k itself may be out of range where the result is subnormal or all but infinite.
    half = exponent >> 1
    return near_one * (half << _FRACTION_BITS).doubles() * (exponent - half << _FRACTION_BITS).doubles()


@routine("exp")
def exp(x: Vector) -> Vector:
    return _exp(x)


@routine("exp2")
def exp2(x: Vector) -> Vector:
    x, (ln2, rest) = x.clamped(-1400, 1030), pieces(LN2, 53)
    product, lost = exact_product(x, x.constant(ln2))
    return _exp(product, x.times_plus(rest, lost))


def _half_expm1(x: Vector) -> Pair:
    exponent, high, low = _reduced(x, _BIAS - 1)
    r, lost = ordered_sum(high, low)
    square, scale = r * r, (exponent << _FRACTION_BITS).doubles()
    rest = (square * r).times_plus(polynomial(r, coefficients("expm1")), lost.times_plus(r, lost))
    leading, lost = ordered_sum(r, square * 0.5)
    base, base_lost = exact_sum(scale, -0.5)
    total, total_lost = ordered_sum(base, scale * leading)
    return total, scale.times_plus(rest + lost, total_lost + base_lost)


@routine("expm1")
def expm1(x: Vector) -> Vector:
    high, low = _half_expm1(x.clamped(-50, 710))
    return (abs(x) < 2.0**-54).select(x, (high + low) * 2)


@routine("tanh")
def tanh(x: Vector) -> Vector:
    top = ordered_sum(*_half_expm1((abs(x) * 2).clamped(0, 50)))
    bottom, lost = exact_sum(top[0], 1)
    high, low = pair_quotient(top, (bottom, lost + top[1]))
    return (abs(x) < 2.0**-28).select(x, (high + low).flipped_by(x.bits()))


@routine("sinh", "cosh")
def sinh_cosh(x: Vector) -> Pair:
    size, z = abs(x), x * x
    rising = _exp(size, doublings=-1)
    falling = 0.25 / rising
    small = (size * z).times_plus(polynomial(z, coefficients("sinh")), size)
    return (size < 1).select(small, rising - falling).flipped_by(x.bits()), rising + falling


def _split(x: Vector) -> Pair:
    """k and f, for a positive x = 2**k (1 + f) with 1 + f between the roots of a half and of two."""
    is_subnormal = x < 2.0**-1022
    bits = is_subnormal.select(x * 2.0**54, x).bits() + ((_BIAS << _FRACTION_BITS) - _ROOT_HALF_BITS)
    # Only AVX-512 converts 64-bit integers, so the exponent is put into the low bits of 2**52.
    shifted = (bits >> _FRACTION_BITS | _BIAS + _FRACTION_BITS << _FRACTION_BITS).doubles()
    k = shifted - is_subnormal.select(2.0**52 + _BIAS + 54, 2.0**52 + _BIAS)
    return k, ((bits & (1 << _FRACTION_BITS) - 1) + _ROOT_HALF_BITS).doubles() - 1


def _with_limits(x: Vector, logarithm: Vector) -> Vector:
    limit = x.is_zero().select(-math.inf, (x < 0).select(math.nan, x))
    return ((x > 0) & (x < math.inf)).select(logarithm, limit)


def log_plus(x: Vector, tail: Any = None) -> Vector:
    """log(x) + tail, with one rounding."""
    k, f = _split(x)
    s, half_square = f / (f + 2), f * f * 0.5
    z = s * s
    small = k * _LN2_LOW if tail is None else k.times_plus(_LN2_LOW, tail)
    small = s.times_plus(z.times_plus(polynomial(z, coefficients("log")), half_square), small)
    return _with_limits(x, k.times_plus(_LN2_HIGH, f - (half_square - small)))


@routine("log")
def log(x: Vector) -> Vector:
    return log_plus(x)


@routine("log1p")
def log1p(x: Vector) -> Vector:
    total, lost = exact_sum(x, 1)
    return (abs(x) < 2.0**-54).select(x, log_plus(total, lost / total))


def _long_log(x: Vector) -> Pair:
    """To about 64 bits, since a power multiplies the error by up to 745."""
    k, f = _split(x)
    s, s_low = pair_quotient((f, 0), ordered_sum(2, f))
    z, z_low = exact_product(s, s)
    cube, cube_low = exact_product(z, s)
    two_thirds, rest = pieces(Fraction(2, 3), 53)
    cubic, cubic_low = exact_product(cube, x.constant(two_thirds))
    cubic_low = z_low.times_plus(s, cube_low).times_plus(two_thirds, cube.times_plus(rest, cubic_low))
    small = (s_low * 2).times_plus(z.times_plus(z, z) + 1, k.times_plus(_LN2_LOW, cubic_low))
    small = (cube * z).times_plus(polynomial(z, coefficients("long log")), small)
    total, lost = ordered_sum(k * _LN2_HIGH, s * 2)
    total, lost_too = ordered_sum(total, cubic)
    return ordered_sum(total, small + (lost + lost_too))


def _scaled_log(x: Vector, factor: Fraction) -> Vector:
    (high, low), (leading, rest) = _long_log(x), pieces(factor, 53)
    product, lost = exact_product(high, x.constant(leading))
    return _with_limits(x, product + high.times_plus(rest, low.times_plus(leading, lost)))


@routine("log10")
def log10(x: Vector) -> Vector:
    return _scaled_log(x, 1 / LN10)


@routine("log2")
def log2(x: Vector) -> Vector:
    return _scaled_log(x, 1 / LN2)


def _is_whole(size: Vector) -> Vector:
    return (size >= 2.0**52) | ((size + 2.0**52) - 2.0**52).equals(size)


@routine("pow", "log")
def power_and_log(x: Vector, y: Vector) -> Pair:
    """x**y, and log(x), which its derivative needs."""
    size = abs(x)
    high, low = _long_log(size)
    high = _with_limits(size, high)
    product, lost = exact_product(y, high)
    is_one = size.equals(1) | y.is_zero()
    tail = ((abs(product) < 1000) & ~is_one).select(y.times_plus(low, lost), 0)
    result = _exp(is_one.select(0, product), tail)
    is_whole = _is_whole(abs(y))
    result = (is_whole & ~_is_whole(abs(y) * 0.5)).select(result.flipped_by(x.bits()), result)
    is_undefined = (x < 0) & (x > -math.inf) & ~is_whole
    return is_undefined.select(math.nan, result), (x < 0).select(math.nan, high)


def inverse_scale(x: Vector, y: Vector) -> Vector:
    """A power of two that brings the larger of two numbers near 1, so that its square stays in range."""
    larger = abs(x).greater(abs(y)).clamped(2.0**-1000, 2.0**1000)
    return (2 * _BIAS - (larger.bits() >> _FRACTION_BITS) << _FRACTION_BITS).doubles()


@routine("hypot")
def hypot(x: Vector, y: Vector) -> Vector:
    scale = inverse_scale(x, y)
    a, b = x * scale, y * scale
    length = a.times_plus(a, b * b).intrinsic("sqrt") * ((2 * _BIAS << _FRACTION_BITS) - scale.bits()).doubles()
    return (abs(x).equals(math.inf) | abs(y).equals(math.inf)).select(math.inf, length)
