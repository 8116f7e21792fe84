"""SciPy's special functions under their own names, for numbers and arrays in `@njit` code.

Each runs SciPy's own compiled code, from `scipy.special.cython_special`. From Python it is SciPy's ufunc.

Example:
    >>> import numba
    >>> numba.njit(lambda t: jitde.special.voigt_profile(t, 1.0, 0.5))(np.arange(2.0)).round(4)
    array([0.279 , 0.2002])
"""

from collections.abc import Callable
from typing import Any

import scipy.special

from ._compiler.special_calls import make_compilable
from ._vectors.special import FORMS


def _define(name: str) -> Callable[..., Any]:
    def function(*args: Any, **options: Any) -> Any:
        return getattr(scipy.special, name)(*args, **options)

    function.__name__ = function.__qualname__ = name
    function.__doc__ = f"`scipy.special.{name}`, which `@njit` code can call."
    make_compilable(function)
    return function


_FUNCTIONS = {name: _define(name) for name in FORMS if hasattr(scipy.special, name)}
_FUNCTIONS |= {"digamma": _FUNCTIONS["psi"], "jn": _FUNCTIONS["jv"]}
__all__ = sorted(_FUNCTIONS)
globals().update(_FUNCTIONS)


def __getattr__(name: str) -> Any:
    hint = "; only those that SciPy compiles, and that return one number, are here" * (name in scipy.special.__all__)
    raise AttributeError(f"jitde.special has no function {name!r}{hint}")
