"""A model with all that is not t or a parameter bound to it, so that the rest of a fit sees `model(t, *x)`."""

import functools
import inspect
import types
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numba.extending import is_jitted

from .._objective.adapters import remembered
from .._store.identity import digest_of
from .parameters import Signature


class Slot(NamedTuple):
    """Stands for an argument that comes with each call: t at 0, and then the parameters."""

    place: int


class BoundModel:
    """Each of `positional` and `keywords` is a `Slot`, or a value that reaches the function as it is."""

    def __init__(self, function: Any, positional: Sequence[Any], keywords: Mapping[str, Any], count: int) -> None:
        self.function, self.positional, self.keywords, self.count = function, tuple(positional), dict(keywords), count

    def __call__(self, *given: Any) -> Any:
        positional = [given[one.place] if type(one) is Slot else one for one in self.positional]
        keywords = {name: given[one.place] if type(one) is Slot else one for name, one in self.keywords.items()}
        return self.function(*positional, **keywords)

    def compiled(self, compile_for_use: Callable[[Any], Any]) -> Any:
        """The same call as an @njit function, with the values as constants. None if they cannot be such."""
        if not is_jitted(self.function):
            return None
        try:
            hash(key := ("bound", self.count, _key_of(self.positional)))
        except TypeError:
            return None

        def build() -> Any:
            try:  # within `remembered`, which notes the code that this gives the function
                compile_for_use(function := self._as_function())
            except TypeError:
                return None
            return function

        return remembered(self.function, key, build)

    def _as_function(self) -> Any:
        scope = {"__name__": __name__, "function": self.function}
        scope |= {f"value{k}": _frozen(one) for k, one in enumerate(self.positional) if type(one) is not Slot}
        passed = (f"given{one.place}" if type(one) is Slot else f"value{k}" for k, one in enumerate(self.positional))
        taken = (f"given{place}" for place in range(1 + self.count))
        # Numba needs the call spelt out. Nothing of the user's goes into this text.
        exec(f"def model({', '.join(taken)}): return function({', '.join(passed)})", scope)
        return njit(scope["model"])


def _key_of(value: Any) -> Any:
    if isinstance(value, tuple):
        return type(value), *map(_key_of, value)
    return type(value), digest_of(value) if isinstance(value, np.ndarray | float) else value


def _frozen(value: Any) -> Any:
    """Numba reads a large constant array in place, where its owner could change it."""
    if type(value) is tuple:
        return tuple(map(_frozen, value))
    return value.copy() if isinstance(value, np.ndarray) else value


def _without_keyword_only(function: Any) -> Any:
    """Numba mixes up keyword-only arguments, so this compiles the same code to take them by position."""
    plain, code = function.py_func, function.py_func.__code__
    code = code.replace(co_argcount=code.co_argcount + code.co_kwonlyargcount, co_kwonlyargcount=0)
    options = {name: value for name, value in function.targetoptions.items() if name != "nopython"}
    twin = types.FunctionType(code, plain.__globals__, plain.__name__, None, plain.__closure__)
    return njit(locals=function.locals, **options)(twin)


def _has_keyword_only(function: Any) -> bool:
    return hasattr(function, "py_func") and is_jitted(function) and function.py_func.__code__.co_kwonlyargcount > 0


def bind(model: Any, signature: Signature, names: Sequence[str], values: Mapping[str, Any]) -> Callable[..., Any]:
    """`values` holds arguments by name. One that is among the parameters' `names` takes the place of its number."""
    is_partial = type(model) is functools.partial
    if not (values or is_partial or _has_keyword_only(model) or signature.keywords.intersection(names)):
        return model
    given = {name: Slot(1 + j) for j, name in enumerate(names)} | dict(values)
    positional = [Slot(0), *(given.pop(name) for name in names if name not in signature.keywords)]
    while type(model) is functools.partial:
        model, positional, given = model.func, [*model.args, *positional], model.keywords | given
    if not is_jitted(model):
        return BoundModel(model, positional, given, len(names))
    call = inspect.signature(model.py_func).bind(*positional, **given)
    call.apply_defaults()
    named = model.py_func.__code__.co_argcount
    positional = [*call.args[:named], *call.kwargs.values(), *call.args[named:]]
    if _has_keyword_only(model):
        model = remembered(model, ("by position",), functools.partial(_without_keyword_only, model))
    return BoundModel(model, positional, {}, len(names))
