"""A model with all that is not t or a parameter bound to it, so that the rest of a fit sees `model(t, *x)`.

Numbers that may change from call to call become further, fixed parameters at the end of x. These are called hidden.
So they need no new compilation, may differ between curves, and leave the model in its lanes.
"""

import functools
import inspect
import math
import types
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numba import njit, typeof
from numba.extending import is_jitted

from .._objective.adapters import remembered
from .._objective.arguments import is_inert
from .._objective.model import WithArrays
from .parameters import Signature


class Own(NamedTuple):
    """An argument's value for each curve, in the flat order of the curves."""

    values: np.ndarray


class Slot(NamedTuple):
    """Stands for an argument that comes with each call: t at 0, and then the parameters."""

    place: int
    is_whole: bool = False

    def pick(self, given: Sequence[Any]) -> Any:
        return int(given[self.place]) if self.is_whole else given[self.place]


class Row(NamedTuple):
    """Stands for the row of a table whose number comes with each call."""

    table: np.ndarray
    place: int

    def pick(self, given: Sequence[Any]) -> Any:
        row = self.table[int(given[self.place])]
        return row.item() if self.table.dtype.kind in "bU" and self.table.ndim == 1 else row


class Finish(NamedTuple):
    """What is done to the model's values, with a second argument."""

    in_python: Callable[[Any, Any], Any]
    compiled: Any
    argument: Any


def _picked(one: Any, given: Sequence[Any]) -> Any:
    return one.pick(given) if type(one) in (Slot, Row) else one


class BoundModel(NamedTuple):
    """Each of `positional` and `keywords` is a `Slot`, a `Row`, or a value that reaches the function as it is."""

    function: Any
    positional: tuple[Any, ...]
    keywords: dict[str, Any]
    parameters: int  # that are not hidden
    hidden: tuple[Any, ...] = ()  # for each, a number or one for each curve
    finish: Finish | None = None

    def __call__(self, *given: Any) -> Any:
        positional = [_picked(one, given) for one in self.positional]
        values = self.function(*positional, **{name: _picked(one, given) for name, one in self.keywords.items()})
        return values if self.finish is None else self.finish.in_python(values, _picked(self.finish.argument, given))

    def hiding(self, value: Any) -> tuple["BoundModel", int]:
        """With one more hidden parameter, and its place."""
        return self._replace(hidden=(*self.hidden, value)), 1 + self.parameters + len(self.hidden)

    def compiled(self, compile_for_use: Callable[[Any], Any]) -> Any:
        """The same call in compiled code. None if Python has to make it."""
        if not is_jitted(self.function):
            return None
        call = _Call()
        try:
            text = f"function({', '.join(map(call.spelt, self.positional))})"
            if self.finish:
                text = f"{call.spelt(self.finish.compiled)}({text}, {call.spelt(self.finish.argument)})"
            taken = [f"given{k}" for k in range(1 + self.parameters + len(self.hidden))]
            text = f"def model({', '.join(taken + [f'array{k}' for k in range(len(call.arrays))])}): return {text}"
            hash(key := (text, _key_of(tuple(call.constants)), tuple(map(typeof, call.arrays))))
        except (TypeError, ValueError):
            return None

        def with_arrays(function: Any) -> Any:
            return WithArrays(function, tuple(call.arrays)) if call.arrays else function

        def build() -> Any:
            scope = {"__name__": __name__, "np": np, "function": self.function}
            scope |= {f"constant{k}": value for k, value in enumerate(call.constants)}
            exec(text, scope)  # Numba needs the call spelt out. Nothing of the user's goes into this text.
            try:  # within `remembered`, which notes the code that this gives the function
                compile_for_use(with_arrays(function := njit(scope["model"])))
            except TypeError:
                return None
            return function

        function = remembered(self.function, key, build)
        return function and with_arrays(function)


class _Call:
    """Sorts the arguments of a compiled call into constants and arrays."""

    def __init__(self) -> None:
        self.constants: list[Any] = []
        self.arrays: list[Any] = []

    def spelt(self, one: Any) -> str:
        if type(one) is Slot:  # the floor tells the lanes that it has no slope
            return f"int(np.floor(given{one.place}))" if one.is_whole else f"given{one.place}"
        if type(one) is Row:
            return self._row(one.table, f"int(given{one.place})")
        if not is_inert(typeof(one)):
            raise TypeError("threads could change it")
        kept, name = (self.arrays, "array") if _holds_array(one) else (self.constants, "constant")
        kept.append(_read_only(one))
        return f"{name}{len(kept) - 1}"

    def _row(self, table: np.ndarray, index: str) -> str:
        if table.dtype.kind in "biufc":
            return f"{self.spelt(table)}[{index}]"
        if not all(isinstance(row, np.ndarray) and row.ndim and row.dtype == table[0].dtype for row in table):
            raise TypeError("it holds objects")
        ends = self.spelt(np.cumsum([0, *map(len, table)]))
        return f"{self.spelt(np.concatenate(list(table)))}[{ends}[{index}] : {ends}[{index} + 1]]"


def _holds_array(value: Any) -> bool:
    return isinstance(value, np.ndarray) or (isinstance(value, tuple) and any(map(_holds_array, value)))


def _read_only(value: Any) -> Any:
    """A model that writes to an array then fails to compile, and is called from Python on one thread."""
    if isinstance(value, tuple):
        return getattr(type(value), "_make", tuple)(map(_read_only, value))
    if isinstance(value, np.ndarray):
        (value := np.asarray(value).view()).flags.writeable = False
    return value


def _key_of(value: Any) -> Any:
    if isinstance(value, tuple):
        return type(value), *map(_key_of, value)
    return type(value), value.hex() if isinstance(value, float) else value


def _without_keyword_only(function: Any) -> Any:
    """Numba mixes up keyword-only arguments, so this compiles the same code to take them by position."""
    plain, code = function.py_func, function.py_func.__code__
    code = code.replace(co_argcount=code.co_argcount + code.co_kwonlyargcount, co_kwonlyargcount=0)
    options = {name: value for name, value in function.targetoptions.items() if name != "nopython"}
    twin = types.FunctionType(code, plain.__globals__, plain.__name__, None, plain.__closure__)
    return njit(locals=function.locals, **options)(twin)


def _has_keyword_only(function: Any) -> bool:
    return hasattr(function, "py_func") and is_jitted(function) and function.py_func.__code__.co_kwonlyargcount > 0


def _fits_a_parameter(values: Any) -> bool:
    if isinstance(values, np.ndarray):
        is_exact = values.dtype == float or (values.dtype == int and abs(values).max() < 2**53)
        return values.ndim == 1 and is_exact and bool((abs(values) < 1e300).all())
    return (isinstance(values, float) and abs(values) < 1e300) or (
        type(values) in (int, np.int64) and abs(values) < 2**53
    )


def bind(
    model: Any,
    signature: Signature,
    names: Sequence[str],
    whole: Sequence[str],
    args: Mapping[str, Any],
    hides_partials: bool = True,
) -> Any:
    """The parameters in `whole` are passed as integers."""
    is_plain = not (whole or args or type(model) is functools.partial or _has_keyword_only(model))
    if is_plain and all(
        signature.positional[1 + j : 2 + j] == (name,) for j, name in enumerate(names) if name in signature.order
    ):
        return model
    inner = model
    while type(inner) is functools.partial:
        inner = inner.func
    bound = BoundModel(inner, (), {}, len(names))

    def stand_in(value: Any) -> Any:
        nonlocal bound
        numbers = value.values if type(value) is Own else value
        if _fits_a_parameter(numbers) and (numbers is not value or (is_jitted(inner) and not np.ndim(value))):
            bound, place = bound.hiding(numbers)
            return Slot(place, np.asarray(numbers).dtype.kind == "i")
        if numbers is value:
            return value
        bound, place = bound.hiding(np.arange(len(numbers)))
        return Row(numbers, place)

    given = {name: Slot(1 + j, name in whole) for j, name in enumerate(names)} | {signature.t: Slot(0)}
    given |= {name: stand_in(value) for name, value in args.items()}
    starred = [given.pop(name) for name in names if name not in signature.order]
    last = math.inf if starred else max(k for k, name in enumerate(signature.positional) if name in given)
    known = signature.optional | given
    positional = [known[name] for k, name in enumerate(signature.positional) if k <= last] + starred
    keywords = {name: value for name, value in given.items() if name not in signature.positional}
    fixed = stand_in if hides_partials else lambda value: value
    while type(model) is functools.partial:
        keywords |= {name: fixed(value) for name, value in model.keywords.items() if name not in keywords}
        model, positional = model.func, [*map(fixed, model.args), *positional]
    if not is_jitted(model) or not hasattr(model, "py_func"):
        return bound._replace(positional=tuple(positional), keywords=keywords)
    call = inspect.signature(model.py_func).bind(*positional, **keywords)
    call.apply_defaults()
    named = model.py_func.__code__.co_argcount
    if _has_keyword_only(model):
        model = remembered(model, ("by position",), functools.partial(_without_keyword_only, model))
    return bound._replace(function=model, positional=(*call.args[:named], *call.kwargs.values(), *call.args[named:]))


def as_bound(model: Any, count: int) -> BoundModel:
    return model if isinstance(model, BoundModel) else BoundModel(model, tuple(map(Slot, range(1 + count))), {}, count)


def hidden_of(model: Any) -> np.ndarray:
    """One row, or a row for each curve."""
    hidden = model.hidden if isinstance(model, BoundModel) else ()
    return np.stack(np.broadcast_arrays(*hidden), axis=-1, dtype=float) if hidden else np.empty(0)
