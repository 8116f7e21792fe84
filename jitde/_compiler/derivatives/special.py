"""The derivatives of SciPy's special functions, where a formula gives them."""

import math
from collections.abc import Callable
from typing import Any

from ..._vectors import complex_vectors, exponentials
from ..._vectors.complex_vectors import Complex
from ..._vectors.special import special
from ..._vectors.vector import Vector

_ROOT_PI, _ROOT_2 = math.sqrt(math.pi), math.sqrt(2)
_FAR = 50.0  # from there on Faddeeva's differential equation cancels, and four terms of its series are exact


def _exp(x: Any) -> Any:
    return complex_vectors.exp(x) if isinstance(x, Complex) else exponentials.exp(x)


def _bell(x: Any) -> Any:
    return _exp(-(x * x)) * (2 / _ROOT_PI)


def _times_i(z: Any) -> Complex:
    return Complex(-z.imag, z.real)


def _square(z: Any) -> Vector:
    return z.real * z.real + z.imag * z.imag


def _tail(u: Any) -> Any:
    return ((u * 105 + 15) * u + 3) * u + 1


def _wofz_slope(w: Complex, z: Any) -> Complex:
    inverse = 1 / (z * z)
    far = _times_i(inverse * _tail(inverse * 0.5) * (-1 / _ROOT_PI))
    near = w * z * -2 + Complex(z.constant(0), z.constant(2 / _ROOT_PI))
    return ((_square(z) > _FAR**2) & (z.imag >= 0)).select(far, near)


def _erfcx_slope(y: Any, x: Any) -> Any:
    inverse = 1 / (x * x)
    return (x.real > _FAR).select(inverse * _tail(inverse * -0.5) * (-1 / _ROOT_PI), y * x * 2 - 2 / _ROOT_PI)


def _voigt_slopes(x: Vector, sigma: Vector, gamma: Vector) -> tuple[Vector, Vector, Vector]:
    """Far from the centre they come from the series in sigma, which holds at sigma = 0 too."""
    place, scale = Complex(x, gamma), 1 / (sigma * _ROOT_2)
    z = place * scale
    w = special("wofz", z)
    slope, factor, inverse = _wofz_slope(w, z), scale * scale / _ROOT_PI, 1 / place
    ratio, is_far = inverse * inverse * (sigma * sigma), (_square(z) > _FAR**2) & (sigma >= 0) & (gamma >= 0)
    along = is_far.select(_times_i(inverse * inverse * _tail(ratio) * (-1 / math.pi)), slope * factor)
    widening = _times_i(inverse * inverse * inverse * (((ratio * 840 + 90) * ratio + 12) * ratio + 2)) * (
        sigma / math.pi
    )
    return along.real, is_far.select(widening.real, ((z * slope).real + w.real) * factor * -_ROOT_2), -along.imag


def _over(y: Vector, x: Vector) -> Vector:
    """For a function of order one, which starts as x / 2."""
    return x.is_zero().select(0.5, y / x)


def _sign(x: Vector) -> Vector:
    return (x < 0).select(-1, 1)


def _gamma_density(a: Vector, x: Vector) -> Vector:
    return exponentials.exp(special("xlogy", a - 1, x) - x - special("gammaln", a))


def _by_neighbours(name: str, below: float, above: float) -> Callable[..., Any]:
    return lambda y, order, x: special(name, order - 1, x) * below + special(name, order + 1, x) * above


# For each argument: the partial derivative, from the result and the arguments; or None.
Partials = dict[str, tuple[Callable[..., Any] | None, ...]]
COMPLEX_PARTIALS: Partials = {
    "erf": (lambda y, x: _bell(x),),
    "erfc": (lambda y, x: -_bell(x),),
    "erfcx": (_erfcx_slope,),
    "erfi": (lambda y, x: _exp(x * x) * (2 / _ROOT_PI),),
    "wofz": (_wofz_slope,),
    "dawsn": (lambda y, x: 1 - y * x * 2,),
    "ndtr": (lambda y, x: _bell(x * (1 / _ROOT_2)) * (_ROOT_2 / 4),),
    "gamma": (lambda y, x: y * special("psi", x),),
    "loggamma": (lambda y, x: special("psi", x),),
    "exp1": (lambda y, x: -_exp(-x) / x,),
    "expi": (lambda y, x: _exp(x) / x,),
    "expm1": (lambda y, x: _exp(x),),
    "log1p": (lambda y, x: 1 / (x + 1),),
    "wrightomega": (lambda y, x: y / (y + 1),),
    "jv": (None, _by_neighbours("jv", 0.5, -0.5)),
    "yv": (None, _by_neighbours("yv", 0.5, -0.5)),
    "iv": (None, _by_neighbours("iv", 0.5, 0.5)),
    "kv": (None, _by_neighbours("kv", -0.5, -0.5)),
}
PARTIALS: Partials = COMPLEX_PARTIALS | {
    "voigt_profile": (
        lambda y, *given: _voigt_slopes(*given)[0],
        lambda y, *given: _voigt_slopes(*given)[1],
        lambda y, *given: _voigt_slopes(*given)[2],
    ),
    "gammaln": (lambda y, x: special("psi", x),),
    "gammainc": (None, lambda y, a, x: _gamma_density(a, x)),
    "gammaincc": (None, lambda y, a, x: -_gamma_density(a, x)),
    "expit": (lambda y, x: y * special("expit", -x),),
    "log_expit": (lambda y, x: special("expit", -x),),
    "logit": (lambda y, x: 1 / (x * (1 - x)),),
    "log_ndtr": (lambda y, x: (_ROOT_2 / _ROOT_PI) / special("erfcx", x * (-1 / _ROOT_2)),),
    "ndtri": (lambda y, x: exponentials.exp(y * y * 0.5) * (_ROOT_2 * _ROOT_PI),),
    "erfinv": (lambda y, x: 1 / _bell(y),),
    "erfcinv": (lambda y, x: -1 / _bell(y),),
    "j0": (lambda y, x: -special("j1", x),),
    "j1": (lambda y, x: special("j0", x) - _over(y, x),),
    "y0": (lambda y, x: -special("y1", x),),
    "y1": (lambda y, x: special("y0", x) - y / x,),
    "i0": (lambda y, x: special("i1", x),),
    "i1": (lambda y, x: special("i0", x) - _over(y, x),),
    "i0e": (lambda y, x: special("i1e", x) - _sign(x) * y,),
    "i1e": (lambda y, x: special("i0e", x) - _over(y, x) - _sign(x) * y,),
    "k0": (lambda y, x: -special("k1", x),),
    "k1": (lambda y, x: -special("k0", x) - y / x,),
    "k0e": (lambda y, x: y - special("k1e", x),),
    "k1e": (lambda y, x: y - special("k0e", x) - y / x,),
}
