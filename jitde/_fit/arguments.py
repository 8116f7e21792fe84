"""Check `args`: the model's arguments that are neither t nor parameters."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._request.values import shown, unmasked
from .._sweep.axes import each
from .binding import Own
from .data import Data, are_empty, kept_copy
from .matching import Matcher, axes_of
from .ragged import as_objects


def check_args_form(args: Any) -> Mapping[str, Any]:
    if args is not None and not (isinstance(args, Mapping) and all(isinstance(name, str) for name in args)):
        raise TypeError(f"in fit, args must be a dict from the name of an argument to its value, not {shown(args)}")
    return args or {}


def _as_table(values: Any, depth: int) -> np.ndarray:
    """With `depth` leading axes. What makes no plain array stays as it is, in an array of objects."""
    if isinstance(values, np.ndarray):
        return unmasked(values)
    entries = list(values)
    if depth > 1:
        return np.stack([_as_table(entry, depth - 1) for entry in entries])
    if all(isinstance(entry, np.ndarray) for entry in entries):
        is_plain = len({entry.shape for entry in entries}) == 1
    else:
        is_plain = all(isinstance(entry, float | int | complex | np.number | np.bool_) for entry in entries)
    return unmasked(entries) if is_plain else as_objects(entries)


def own_values(name: str, given: each, shape: tuple[int, ...], matcher: Matcher | None) -> Own:
    option = f"args[{name!r}]"
    values = (matcher.entry(option, given) if matcher and axes_of(given.given) else given).values
    try:
        table = _as_table(values, len(shape))
    except (TypeError, ValueError):
        table = np.empty(len(values))
    if table.shape[: len(shape)] != shape or not shape:
        raise ValueError(
            f"each(...) in {option} has the shape {table.shape}, but it needs an entry for each curve, in the "
            f"shape {shape}"
        )
    return Own(kept_copy(np.ascontiguousarray(table.reshape(math.prod(shape), *table.shape[len(shape) :]))))


def check_args(args: Mapping[str, Any], data: Data, matcher: Matcher) -> dict[str, Any]:
    """Arrays are copied, so that a `Fit` does not change with them."""
    checked = {}
    for name, value in args.items():
        if isinstance(value, each):
            value = own_values(name, value, data.shape, matcher)
            if value.values.dtype == float and value.values.ndim == 1:
                lacking = np.isnan(value.values)  # as in a map from an earlier fit
                if lacking.any() and are_empty(data, np.flatnonzero(lacking)):
                    value = Own(np.where(lacking, value.values[lacking.argmin()], value.values))
        checked[name] = kept_copy(value) if type(value) is np.ndarray else matcher.argument(value)
    return checked
