"""Complex vectors, as a vector of real parts and one of imaginary parts. The other operand may be real."""

from typing import Any

from . import exponentials, trigonometry
from .vector import Vector


class Complex:
    def __init__(self, real: Vector, imag: Vector) -> None:
        self.real, self.imag = real, imag

    def __add__(self, other: Any) -> "Complex":
        return Complex(self.real + other.real, self.imag + other.imag if isinstance(other, Complex) else self.imag)

    def __mul__(self, other: Any) -> "Complex":
        if not isinstance(other, Complex):
            return Complex(self.real * other, self.imag * other)
        return Complex(self.real * other.real - self.imag * other.imag, self.real * other.imag + self.imag * other.real)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Complex":
        return Complex(-self.real, -self.imag)

    def __sub__(self, other: Any) -> "Complex":
        return self + -other

    def __rsub__(self, other: Any) -> "Complex":
        return Complex(other - self.real, 0 - self.imag)  # not -0.0, which lies across the cut of sqrt and log

    def __truediv__(self, other: Any) -> "Complex":
        return self * (1 / other)

    def __rtruediv__(self, other: Any) -> "Complex":
        scale = exponentials.inverse_scale(self.real, self.imag)
        a, b = self.real * scale, self.imag * scale
        factor = scale / a.times_plus(a, b * b)
        return Complex(a * factor, (0 - b) * factor) * other

    def __abs__(self) -> Vector:
        return exponentials.hypot(self.real, self.imag)

    def constant(self, number: float) -> Vector:
        return self.real.constant(number)

    def known(self) -> None:
        return None

    def equals(self, other: Any) -> Vector:
        return self.real.equals(other.real) & self.imag.equals(other.imag)

    def is_zero(self) -> Vector:
        return self.equals(0)


def angle(z: Any) -> Vector:
    return trigonometry.arctan2(z.imag, z.real)


def exp(z: Complex) -> Complex:
    sine, cosine = trigonometry.sin_cos(z.imag)
    return Complex(cosine, sine) * exponentials.exp(z.real)


def log(z: Any) -> Complex:
    return Complex(exponentials.log(exponentials.hypot(z.real, z.imag)), angle(z))


def sqrt(z: Complex) -> Complex:
    larger = (abs(z) * 0.5 + abs(z.real) * 0.5).intrinsic("sqrt")
    smaller, is_left = larger.is_zero().select(0, abs(z.imag) * 0.5 / larger), z.real < 0
    return Complex(is_left.select(smaller, larger), is_left.select(larger, smaller).flipped_by(z.imag.bits()))


def power_and_log(z: Any, exponent: Any) -> tuple[Complex, Complex]:
    logarithm = log(z)
    # At zero the product with the logarithm would be NaN, and its angle would send every lane to libm.
    result = exp(z.is_zero().select(0, logarithm) * exponent)
    at_zero = exponent.is_zero().select(1, (exponent.real > 0).select(0, float("nan")))
    return z.is_zero().select(at_zero, result), logarithm


def sin_cos(z: Complex) -> tuple[Complex, Complex]:
    (sin, cos), (sinh, cosh) = trigonometry.sin_cos(z.real), exponentials.sinh_cosh(z.imag)
    return Complex(sin * cosh, cos * sinh), Complex(cos * cosh, -(sin * sinh))


def sinh_cosh(z: Complex) -> tuple[Complex, Complex]:
    (sinh, cosh), (sin, cos) = exponentials.sinh_cosh(z.real), trigonometry.sin_cos(z.imag)
    return Complex(sinh * cos, cosh * sin), Complex(cosh * cos, sinh * sin)


def tanh(z: Complex) -> Complex:
    sinh, cosh = exponentials.sinh_cosh(z.real.clamped(-300, 300))
    sin, cos = trigonometry.sin_cos(z.imag)
    return Complex(sinh * cosh, sin * cos) / (sinh * sinh + cos * cos)


def tan(z: Complex) -> Complex:
    turned = tanh(Complex(-z.imag, z.real))
    return Complex(turned.imag, -turned.real)
