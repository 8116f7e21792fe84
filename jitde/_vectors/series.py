"""The constants and polynomials of the vector functions, worked out in exact fractions from their power series."""

import functools
import math
from collections.abc import Callable
from decimal import Context
from fractions import Fraction

_TERMS = 40
_PRECISION = 1 << 192


def _arctan_of_inverse(n: int) -> Fraction:
    one = 1 << 256
    return Fraction(sum((-1) ** k * (one // ((2 * k + 1) * n ** (2 * k + 1))) for k in range(56)), one)


PI = 16 * _arctan_of_inverse(5) - 4 * _arctan_of_inverse(239)
LN2, LN10 = (Fraction(Context(prec=60).ln(n)) for n in (2, 10))
_ROOT_OF_PI = Fraction(math.isqrt(round(PI * _PRECISION**2)), _PRECISION)
ERFCX_CENTRE = 2.5


def pieces(number: Fraction, *lengths: int) -> list[float]:
    """Doubles that add up to the number: some of so many bits, whose small multiples are exact, and then the rest."""
    found = []
    for length in lengths:
        unit = Fraction(2) ** (math.frexp(number)[1] - length)
        found.append(float(round(number / unit) * unit))
        number -= Fraction(found[-1])
    return [*found, float(number)]


def _fitted(function: Callable[[Fraction], Fraction], low: float, high: float, degree: int) -> list[float]:
    """The polynomial that meets a function at Chebyshev's nodes, which is close to the best of its degree."""
    angles = (math.pi * (k + 0.5) / (degree + 1) for k in range(degree + 1))
    nodes = [Fraction(round(4096 * (low + (high - low) * (1 + math.cos(angle)) / 2)), 4096) for angle in angles]
    differences = [Fraction(round(function(node) * _PRECISION), _PRECISION) for node in nodes]
    for order in range(1, len(nodes)):  # Newton's divided differences
        for k in reversed(range(order, len(nodes))):
            differences[k] = (differences[k] - differences[k - 1]) / (nodes[k] - nodes[k - order])
    result: list[Fraction] = []
    for node, difference in zip(reversed(nodes), reversed(differences), strict=True):
        result = [
            lower - node * same for lower, same in zip([difference, *result], [*result, Fraction(0)], strict=True)
        ]
    return [float(coefficient) for coefficient in result]


def _erf_term(k: int) -> Fraction:
    return 2 * (-1) ** k / (_ROOT_OF_PI * math.factorial(k) * (2 * k + 1)) - (k == 0)


# What is left of each function after its leading terms, with z for x * x: (term k, lowest x or z, highest, degree).
_SERIES: dict[str, tuple[Callable[[int], Fraction], float, float, int]] = {
    "exp": (lambda k: Fraction(1, math.factorial(k + 2)), -0.347, 0.347, 9),  # 1 + x + z P(x)
    "expm1": (lambda k: Fraction(1, math.factorial(k + 3)), -0.347, 0.347, 9),  # x + z / 2 + x z P(x)
    "sinh": (lambda k: Fraction(1, math.factorial(2 * k + 3)), 0, 1, 6),  # x + x z P(z)
    "sin": (lambda k: Fraction((-1) ** (k + 1), math.factorial(2 * k + 3)), 0, 0.617, 6),  # x + x z P(z)
    "cos": (lambda k: Fraction((-1) ** k, math.factorial(2 * k + 4)), 0, 0.617, 5),  # 1 - z / 2 + z z P(z)
    "arctan": (lambda k: Fraction((-1) ** (k + 1), 2 * k + 3), 0, 0.25, 12),  # x + x z P(z)
    "arcsin": (lambda k: Fraction(math.comb(2 * k + 2, k + 1), 4 ** (k + 1) * (2 * k + 3)), 0, 0.25, 12),  # the same
    "erf": (_erf_term, 0, 1, 12),  # x + x P(z)
    "log": (lambda k: Fraction(2, 2 * k + 3), 0, 0.0295, 6),  # 2 artanh(x) = 2 x + x z P(z)
    "long log": (lambda k: Fraction(2, 2 * k + 5), 0, 0.0295, 7),  # 2 x + 2 x z / 3 + x z z P(z)
}


@functools.cache
def coefficients(name: str) -> list[float]:
    term = _SERIES[name][0]
    series = [round(term(k) * _PRECISION) for k in reversed(range(_TERMS))]

    def summed(x: Fraction) -> Fraction:
        total = 0
        for each in series:
            total = total * x.numerator // x.denominator + each
        return Fraction(total, _PRECISION)

    return _fitted(summed, *_SERIES[name][1:])


@functools.cache
def erfcx_coefficients() -> list[float]:
    """Of exp(x x) erfc(x) from 1 to 6, in (x - ERFCX_CENTRE) / (x + ERFCX_CENTRE)."""

    def erfcx(mapped: Fraction) -> Fraction:
        x = Fraction(ERFCX_CENTRE) * (1 + mapped) / (1 - mapped)
        tail = _PRECISION
        for k in range(1200, 0, -1):  # Laplace's continued fraction
            tail = x.numerator * _PRECISION // x.denominator + k * _PRECISION**2 // (2 * tail)
        return _PRECISION / (_ROOT_OF_PI * tail)

    return _fitted(erfcx, -0.43, 0.42, 15)
