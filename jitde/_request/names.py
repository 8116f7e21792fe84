"""Parameters by name: bounds as a dict, and the options that may then use its keys."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .box import Names
from .options import Axis
from .values import flag, float_array, is_number, nearest, shown


def names_in(bounds: Any) -> tuple[str, ...]:
    names = tuple(bounds) if type(bounds) is not list and isinstance(bounds, Mapping) else ()
    for name in names:
        if not isinstance(name, str):
            raise TypeError(f"the keys of bounds must be the parameters' names, as strings, not {shown(name)}")
    return names


def _require_known(option: str, given: Any, names: Names) -> None:
    if not names:
        raise ValueError(f"{option} names parameters, but bounds does not; give bounds as a dict from name to range")
    for name in given:
        if name not in names:
            near = nearest(str(name), names)
            hint = f"did you mean {near[0]!r}?" if near else f"bounds has {shown(list(names))}"
            raise ValueError(f"{option} names an unknown parameter, {shown(name)}: {hint}")


def _pair(name: str, entry: Any) -> np.ndarray:
    if isinstance(entry, Axis):
        raise TypeError(f"bounds[{name!r}] holds jitde.each(...); in a sweep, put each round a list of whole dicts")
    wanted = "a (low, high) pair, or a number that fixes it"
    pair = float_array(f"bounds[{name!r}]", entry, wanted)
    if pair.shape not in ((), (2,)):
        raise ValueError(f"bounds[{name!r}] must be {wanted}, not {shown(entry)}")
    return np.broadcast_to(pair, 2)


def bounds_in_order(bounds: Any, names: Names) -> Any:
    if not (names and isinstance(bounds, Mapping)):
        return bounds
    if set(bounds) != set(names):
        raise ValueError(f"every box must name the same parameters, not {shown(names)} and {shown(tuple(bounds))}")
    return np.array([_pair(name, bounds[name]) for name in names])


def flags_in_order(option: str, value: Any, names: Names) -> Any:
    """From a name, several, or a dict of flags. Anything else is left as it is."""
    if isinstance(value, Mapping):
        _require_known(option, value, names)
        return [flag(f"{option}[{name!r}]", value.get(name, False)) for name in names]
    listed = [value] if isinstance(value, str) else value
    if not isinstance(listed, list | tuple | set | frozenset):
        return value
    if not (any(isinstance(item, str) for item in listed) or (names and not listed)):
        return value
    _require_known(option, listed, names)
    return [name in listed for name in names]


def point_in_order(x0: Any, names: Names) -> Any:
    """From a dict, or a pandas Series with names. A parameter that it leaves out has no guess."""
    is_named = isinstance(x0, Mapping) or (
        names and hasattr(x0, "keys") and any(isinstance(key, str) for key in x0.keys())  # noqa: SIM118
    )
    if not is_named:
        return x0
    _require_known("x0", x0.keys(), names)
    for name, value in x0.items():
        if not is_number(value):
            raise TypeError(f"x0[{name!r}] must be a number, not {shown(value)}")
    return [x0.get(name, math.nan) for name in names]
