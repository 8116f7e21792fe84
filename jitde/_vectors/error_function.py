"""The error function of vectors, within 2 ulp of libm."""

from .exponentials import exp
from .series import ERFCX_CENTRE, coefficients, erfcx_coefficients
from .vector import Vector, polynomial, routine


@routine("erf")
def erf(x: Vector) -> Vector:
    size = abs(x).clamped(0, 6)  # from where it is 1
    square = size * size
    near_zero = size.times_plus(polynomial(square, coefficients("erf")), size)
    scaled = polynomial((size - ERFCX_CENTRE) / (size + ERFCX_CENTRE), erfcx_coefficients())
    return (size < 1).select(near_zero, (-exp(-square)).times_plus(scaled, 1)).flipped_by(x.bits())
