"""The value and the derivative of each function that a model may call."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

from ..._runtime.powers import HIGHEST_WRITTEN_OUT
from ..._vectors import complex_vectors, exponentials, trigonometry
from ..._vectors.complex_vectors import Complex
from ..._vectors.powers import whole_power
from ..._vectors.vector import Vector
from .duals import Dual, chain


def _linear(function: Callable[[Any], Any]) -> Callable[[Dual], Dual]:
    return lambda x: Dual(function(x.value), {k: function(slope) for k, slope in x.slopes.items()}, x.has_zeros)


negative = _linear(operator.neg)


def _flag(flags: Vector) -> Dual:
    return Dual(flags.select(1, 0), {})


def _either(real: Callable[..., Any], complex_: Callable[..., Any], *values: Any) -> Any:
    return (complex_ if any(isinstance(value, Complex) for value in values) else real)(*values)


def add(x: Dual, y: Dual) -> Dual:
    return chain(x.value + y.value, (x, None), (y, None))


def subtract(x: Dual, y: Dual) -> Dual:
    return chain(x.value - y.value, (x, None), (negative(y), None))


def multiply(x: Dual, y: Dual) -> Dual:
    return chain(x.value * y.value, (x, lambda: y.value), (y, lambda: x.value))


def divide(x: Dual, y: Dual, by_inverse: bool = False) -> Dual:
    inverse = 1 / y.value
    quotient = x.value * inverse if by_inverse or isinstance(y.value, Complex) else x.value / y.value
    return chain(quotient, (x, lambda: inverse), (y, lambda: -quotient * inverse))


def _constant(x: Dual, number: float) -> Dual:
    return Dual(x.value.constant(number), {})


def power(x: Dual, y: Dual) -> Dual:
    base, exponent, known = x.value, y.value, y.value.known()
    if known is not None and abs(known) <= HIGHEST_WRITTEN_OUT and not y.slopes:
        if known == 0:
            return _constant(x, 1)
        if known == int(known):
            return chain(whole_power(base, int(known)), (x, lambda: whole_power(base, int(known) - 1) * known))
        if 2 * known == int(2 * known):
            root, halves = sqrt(x).value, int(2 * known)
            return chain(whole_power(root, halves), (x, lambda: whole_power(root, halves - 2) * known), singular=True)
    if y.whole is not None and isinstance(base, Vector):
        whole = base.new(y.whole)
        return chain(
            whole_power(base, whole),
            (x, lambda: exponent.is_zero().select(0, whole_power(base, whole - 1) * exponent)),
        )
    result, logarithm = _either(exponentials.power_and_log, complex_vectors.power_and_log, base, exponent)

    def by_base() -> Any:
        at_zero = ((exponent.real > 1) | exponent.is_zero()).select(0, exponent.equals(1).select(1, math.inf))
        return base.is_zero().select(at_zero, exponent * result / base)

    return chain(result, (x, by_base), (y, lambda: result.is_zero().select(0, result * logarithm)), singular=True)


def sqrt(x: Dual) -> Dual:
    root = _either(lambda value: value.intrinsic("sqrt"), complex_vectors.sqrt, x.value)
    return chain(root, (x, lambda: 0.5 / root), singular=True)


def _smooth(real: Any, complex_: Any, slope: Callable[[Any, Any], Any]) -> Callable[[Dual], Dual]:
    def rule(x: Dual) -> Dual:
        result = _either(real, complex_, x.value)
        return chain(result, (x, lambda: slope(x.value, result)))

    return rule


def _of_a_pair(real: Any, complex_: Any, which: int, sign: int = 1) -> Callable[[Dual], Dual]:
    """One of two functions that are computed together, and are each other's derivative."""

    def rule(x: Dual) -> Dual:
        both = _either(real, complex_, x.value)
        return chain(both[which], (x, lambda: both[1 - which] * sign))

    return rule


sin = _of_a_pair(trigonometry.sin_cos, complex_vectors.sin_cos, 0)
real, imag = _linear(lambda z: z.real), _linear(lambda z: z.imag)


def hypot(x: Dual, y: Dual) -> Dual:
    length = exponentials.hypot(x.value, y.value)
    return chain(length, (x, lambda: x.value / length), (y, lambda: y.value / length), singular=True)


def arctan2(y: Dual, x: Dual) -> Dual:
    inverse = 1 / (x.value * x.value + y.value * y.value)
    terms = (y, lambda: x.value * inverse), (x, lambda: -y.value * inverse)
    return chain(trigonometry.arctan2(y.value, x.value), *terms, singular=True)


def _sign(x: Vector) -> Vector:
    return (x > 0).select(1, (x < 0).select(-1, x))


def absolute(x: Dual) -> Dual:
    if isinstance(x.value, Complex):
        return hypot(real(x), imag(x))
    return chain(abs(x.value), (x, lambda: _sign(x.value)))


def choose(flags: Vector, x: Dual, y: Dual) -> Dual:
    slopes = {k: flags.select(x.slopes.get(k, 0), y.slopes.get(k, 0)) for k in sorted({*x.slopes, *y.slopes})}
    return Dual(flags.select(x.value, y.value), slopes, True)


def maximum(x: Dual, y: Dual) -> Dual:
    return choose((x.value >= y.value) | x.value.is_nan(), x, y)


def minimum(x: Dual, y: Dual) -> Dual:
    return choose((x.value <= y.value) | x.value.is_nan(), x, y)


def sinc(x: Dual) -> Dual:
    angle = multiply(x, _constant(x, math.pi))
    return choose(x.value.is_zero(), _constant(x, 1), divide(sin(angle), angle))


# By NumPy's names. These take complex operands too.
COMPLEX_RULES: dict[str, Callable[..., Dual]] = {
    "add": add,
    "subtract": subtract,
    "multiply": multiply,
    "divide": divide,
    "negative": negative,
    "positive": lambda x: x,
    "reciprocal": lambda x: divide(_constant(x, 1), x),
    "square": lambda x: power(x, _constant(x, 2)),
    "power": power,
    "sqrt": sqrt,
    "exp": _smooth(exponentials.exp, complex_vectors.exp, lambda x, y: y),
    "log": _smooth(exponentials.log, complex_vectors.log, lambda x, y: 1 / x),
    "log10": _smooth(
        exponentials.log10, lambda z: complex_vectors.log(z) / math.log(10), lambda x, y: math.log10(math.e) / x
    ),
    "sin": sin,
    "cos": _of_a_pair(trigonometry.sin_cos, complex_vectors.sin_cos, 1, -1),
    "tan": _smooth(trigonometry.tan, complex_vectors.tan, lambda x, y: 1 + y * y),
    "sinh": _of_a_pair(exponentials.sinh_cosh, complex_vectors.sinh_cosh, 0),
    "cosh": _of_a_pair(exponentials.sinh_cosh, complex_vectors.sinh_cosh, 1),
    "tanh": _smooth(exponentials.tanh, complex_vectors.tanh, lambda x, y: (1 - y) * (1 + y)),
    "absolute": absolute,
    "real": real,
    "imag": imag,
    "angle": lambda z: arctan2(imag(z), real(z)),
    "conjugate": _linear(lambda z: Complex(z.real, -z.imag) if isinstance(z, Complex) else z),
    "where": lambda flags, x, y: choose(~flags.value.is_zero(), x, y),
    "equal": lambda x, y: _flag(x.value.real.equals(y.value.real) & x.value.imag.equals(y.value.imag)),
    "not_equal": lambda x, y: _flag(~(x.value.real.equals(y.value.real) & x.value.imag.equals(y.value.imag))),
}
RULES: dict[str, Callable[..., Dual]] = COMPLEX_RULES | {
    "exp2": _smooth(exponentials.exp2, None, lambda x, y: y * math.log(2)),
    "expm1": _smooth(exponentials.expm1, None, lambda x, y: exponentials.exp(x)),
    "log2": _smooth(exponentials.log2, None, lambda x, y: math.log2(math.e) / x),
    "log1p": _smooth(exponentials.log1p, None, lambda x, y: 1 / (1 + x)),
    "arctan": _smooth(lambda x: trigonometry.arctan2(x, x.constant(1)), None, lambda x, y: 1 / (1 + x * x)),
    "arctan2": arctan2,
    "hypot": hypot,
    "sinc": sinc,
    "radians": _linear(lambda x: x * (math.pi / 180)),
    "degrees": _linear(lambda x: x * (180 / math.pi)),
    "complex": lambda x, y: add(x, _linear(lambda part: Complex(part.constant(0), part))(y)),
    "sign": lambda x: Dual(_sign(x.value), {}),
    "maximum": maximum,
    "minimum": minimum,
    "fmax": lambda x, y: choose((x.value >= y.value) | y.value.is_nan(), x, y),
    "fmin": lambda x, y: choose((x.value <= y.value) | y.value.is_nan(), x, y),
    "max": lambda *operands: functools.reduce(lambda x, y: choose(y.value > x.value, y, x), operands),
    "min": lambda *operands: functools.reduce(lambda x, y: choose(y.value < x.value, y, x), operands),
    "clip": lambda x, low, high: minimum(maximum(x, low), high),
    "less": lambda x, y: _flag(x.value < y.value),
    "less_equal": lambda x, y: _flag(x.value <= y.value),
    "greater": lambda x, y: _flag(x.value > y.value),
    "greater_equal": lambda x, y: _flag(x.value >= y.value),
    "logical_and": lambda x, y: _flag(~(x.value.is_zero() | y.value.is_zero())),
    "logical_or": lambda x, y: _flag(~(x.value.is_zero() & y.value.is_zero())),
    "logical_xor": lambda x, y: _flag(x.value.is_zero() ^ y.value.is_zero()),
    "logical_not": lambda x: _flag(x.value.is_zero()),
    "isnan": lambda x: _flag(x.value.is_nan()),
    "isinf": lambda x: _flag(abs(x.value).equals(math.inf)),
    "isfinite": lambda x: _flag(abs(x.value) < math.inf),
}


def _bell(x: Vector) -> Vector:
    return exponentials.exp(-(x * x)) * (2 / math.sqrt(math.pi))


# For real functions that are called lane by lane: the partial derivatives, from the result and the operands.
PARTIALS: dict[str, Callable[..., tuple[Vector, ...]]] = {
    "erf": lambda y, x: (_bell(x),),
    "erfc": lambda y, x: (-_bell(x),),
    "arcsin": lambda y, x: (1 / ((1 - x) * (1 + x)).intrinsic("sqrt"),),
    "arccos": lambda y, x: (-1 / ((1 - x) * (1 + x)).intrinsic("sqrt"),),
    "arcsinh": lambda y, x: (1 / exponentials.hypot(x, x.constant(1)),),
    "arccosh": lambda y, x: (1 / ((x - 1) * (x + 1)).intrinsic("sqrt"),),
    "arctanh": lambda y, x: (1 / ((1 - x) * (1 + x)),),
    "cbrt": lambda y, x: (1 / (3 * y * y),),
    "logaddexp": lambda y, a, b: (exponentials.exp(a - y), exponentials.exp(b - y)),
    "copysign": lambda y, a, b: (_sign(a) * _sign(y), y.constant(0)),
    **dict.fromkeys(("remainder", "fmod"), lambda y, a, b: (y.constant(1), (y - a) / b)),
}
