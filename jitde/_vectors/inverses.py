"""Inverse trigonometric and hyperbolic functions of vectors, within 2 ulp of libm."""

import math

from .exponentials import log_plus
from .series import LN2, PI, coefficients, pieces
from .trigonometry import arctan2
from .vector import Pair, Vector, exact_product, exact_sum, ordered_sum, polynomial, routine

_QUARTER_TURN = pieces(PI / 2, 53)


def _root(high: Vector, low: Vector | float = 0.0) -> Pair:
    root = high.intrinsic("sqrt")
    square, lost = exact_product(root, root)
    return root, root.is_zero().select(0, (((high - square) - lost) + low) / (root * 2))


@routine("atan")
def arctan(x: Vector) -> Vector:
    return arctan2(x, x.constant(1))


def _small_arcsine(x: Vector) -> tuple[Vector, Vector, Vector]:
    """Whether |x| is over a half; and in two parts the arcsine of |x|, or else that of sqrt((1 - |x|) / 2)."""
    size = abs(x)
    is_large = size > 0.5
    z = is_large.select((1 - size) * 0.5, size * size)
    root, root_low = _root(z)
    leading = is_large.select(root, size)
    rest = (leading * z).times_plus(polynomial(z, coefficients("arcsin")), is_large.select(root_low, 0))
    return is_large, leading, rest


@routine("asin")
def arcsin(x: Vector) -> Vector:
    is_large, leading, rest = _small_arcsine(x)
    high, lost = ordered_sum(_QUARTER_TURN[0], leading * -2)
    return is_large.select(high + rest.times_plus(-2, lost + _QUARTER_TURN[1]), leading + rest).flipped_by(x.bits())


@routine("acos")
def arccos(x: Vector) -> Vector:
    is_large, leading, rest = _small_arcsine(x)
    quarters = is_large.select((x < 0).select(2, 0), 1)
    factor = is_large.select(2, -1).flipped_by(x.bits())
    high, lost = ordered_sum(quarters * _QUARTER_TURN[0], factor * leading)
    return high + factor.times_plus(rest, quarters.times_plus(_QUARTER_TURN[1], lost))


@routine("asinh")
def arcsinh(x: Vector) -> Vector:
    size = abs(x)
    is_huge = size > 2.0**28  # where the root is x itself, and the square may overflow
    square, square_low = exact_product(size, size)
    under, lost = exact_sum(square, 1)
    root, root_low = _root(under, lost + square_low)
    total, lost = ordered_sum(root, size)
    tail = is_huge.select(float(LN2), (lost + root_low) / total)
    result = log_plus(is_huge.select(size, total), tail).flipped_by(x.bits())
    return ((size < 2.0**-28) | size.equals(math.inf)).select(x, result)
