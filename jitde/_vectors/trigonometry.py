"""Trigonometric functions of vectors, within 2 ulp of libm."""

from .exponentials import ROUNDER
from .series import PI, coefficients, pieces
from .vector import Pair, Vector, mended, ordered_sum, pair_quotient, polynomial, routine

_LARGEST_ANGLE = 2.0**22  # so the count of quarter turns has 22 bits, and its products with pieces of 31 are exact
_QUARTER_TURN = pieces(PI / 2, 31, 31, 31)
_EIGHTH_TURN = pieces(PI / 4, 50)


def _within_a_quarter(size: Vector) -> tuple[Vector, Pair, Pair]:
    """Bits that end in the nearest count of quarter turns, and the sine and cosine of the angle that is left."""
    rounded = size.times_plus(float(2 / PI), ROUNDER)
    k = rounded - ROUNDER
    r, lost = ordered_sum(k.times_plus(-_QUARTER_TURN[0], size), k * -_QUARTER_TURN[1])
    r, lost_too = ordered_sum(r, k * -_QUARTER_TURN[2])
    low, z = k.times_plus(-_QUARTER_TURN[3], lost + lost_too), r * r
    cosine, lost = ordered_sum(1, z * -0.5)
    sine_rest = (r * z).times_plus(polynomial(z, coefficients("sin")), low * cosine)
    cosine_rest = (z * z).times_plus(polynomial(z, coefficients("cos")), lost - r * low)
    return rounded.bits(), (r, sine_rest), (cosine, cosine_rest)


def _is_odd(count: Vector) -> Vector:
    return count << 63 < 0


@routine("sin", "cos")
def sin_cos(x: Vector) -> tuple[Vector, ...]:
    count, sine_parts, cosine_parts = _within_a_quarter(abs(x))
    sine, cosine, is_odd = sine_parts[0] + sine_parts[1], cosine_parts[0] + cosine_parts[1], _is_odd(count)
    sin = is_odd.select(cosine, sine).flipped_by(count << 62 ^ x.bits())
    cos = is_odd.select(sine, cosine).flipped_by(count + 1 << 62)
    return tuple(mended(abs(x) > _LARGEST_ANGLE, x, sin=sin, cos=cos))


@routine("tan")
def tan(x: Vector) -> Vector:
    count, sine, cosine = _within_a_quarter(abs(x))
    sine, cosine, is_odd = ordered_sum(*sine), ordered_sum(*cosine), _is_odd(count)
    top = is_odd.select(cosine[0], sine[0]), is_odd.select(cosine[1], sine[1])
    bottom = is_odd.select(sine[0], cosine[0]), is_odd.select(sine[1], cosine[1])
    high, low = pair_quotient(top, bottom)
    return mended(abs(x) > _LARGEST_ANGLE, x, tan=(high + low).flipped_by(count << 63 ^ x.bits()))[0]


@routine("atan2")
def arctan2(y: Vector, x: Vector) -> Vector:
    """As a count of eighth turns, plus or minus the arctangent of a ratio of at most a half."""
    is_steep = abs(y) > abs(x)
    small, large = is_steep.select(abs(x), abs(y)), is_steep.select(abs(y), abs(x))
    is_diagonal = small.equals(large)  # also two zeros or two infinities, which have no ratio
    is_near_diagonal = (small * 2 > large) | (is_diagonal & (large > 0))
    shrink = (large > 1).select(0.5, 1)
    top = is_near_diagonal.select((small - large) * shrink, small)
    ratio = is_diagonal.select(0, top / is_near_diagonal.select(small * shrink + large * shrink, large))
    count = is_near_diagonal.select(1, 0)
    count, ratio = is_steep.select(2 - count, count), is_steep.select(-ratio, ratio)
    count, ratio = _is_odd(x.bits() >> 63).select(4 - count, count), ratio.flipped_by(x.bits())
    z = ratio * ratio
    rest = (ratio * z).times_plus(polynomial(z, coefficients("arctan")), count * _EIGHTH_TURN[1])
    total, lost = ordered_sum(count * _EIGHTH_TURN[0], ratio)
    return (total + (rest + lost)).flipped_by(y.bits())
