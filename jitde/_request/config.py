"""Check a run's options, each by itself and then together."""

import math
import numbers
import os
import secrets
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..kernels.core.settings import CONSTANT, DITHERED, LINEAR
from .box import check_bounds, check_flags, check_inside, check_kinds
from .constraints import check_constraints
from .limits import MAX_MEMBERS
from .names import bounds_in_order, flags_in_order, names_in, point_in_order
from .options import Axis, Config, Schedule, linear
from .values import choice, flag, float_array, is_number, nearest, number, shown, whole_number
from .variants import VARIANT_OPTIONS, Variant, as_variant, mutation_of, require_taker


def check_schedule(name: str, value: Any, most: float) -> Schedule:
    if is_number(value):
        constant = number(name, value, 0, most)
        return Schedule(CONSTANT, constant, constant)
    if isinstance(value, linear):
        return Schedule(
            LINEAR,
            number(f"the start of {name}", value.start, 0, most),
            number(f"the end of {name}", value.end, 0, most),
        )
    if not (isinstance(value, Sequence | np.ndarray) and not isinstance(value, str) and np.shape(value) == (2,)):
        raise TypeError(f"{name} must be a number, a (low, high) range or jitde.linear(start, end), not {shown(value)}")
    low, high = (number(f"each end of {name}", end, 0, most) for end in value)
    if low > high:
        raise ValueError(
            f"{name} = {shown(value)} is reversed: give (low, high), or jitde.linear({low}, {high}) for a schedule"
        )
    return Schedule(DITHERED, low, high)


def check_seed(name: str, value: Any) -> int:
    if type(value) is int and value >= 0:
        return value
    if isinstance(value, np.random.Generator):
        return int(value.integers(2**63))
    if not isinstance(value, numbers.Integral) or isinstance(value, bool):
        raise TypeError(f"{name} must be an integer, a numpy.random.Generator or None, not {shown(value)}")
    if int(value) < 0:
        raise ValueError(f"{name} must be at least 0, not {value}")
    return int(value)


def _check_args(name: str, value: Any) -> tuple[Any, ...]:
    if not isinstance(value, tuple):
        raise TypeError(f"args must be a tuple, not {type(value).__name__}: for one argument write args=(data,)")
    return tuple(value)


def _check_init(name: str, value: Any) -> str | np.ndarray:
    if isinstance(value, str):
        return choice(name, value, ("lhs", "random", "sobol"))
    members = float_array(name, value, "'lhs', 'random', 'sobol' or an array with a row for each member")
    if members.ndim != 2:
        raise ValueError(
            f"init must have a row for each member and a column for each parameter, not the shape {members.shape}"
        )
    return members


def _check_x0(name: str, value: Any) -> np.ndarray:
    point = np.atleast_1d(float_array(name, value, "a point, with one number for each parameter"))
    if point.ndim != 1:
        raise ValueError(f"x0 must be one point, not an array of shape {point.shape}; init takes several")
    return point


def _check_callback(name: str, value: Any) -> Any:
    if not callable(value):
        raise TypeError(f"callback must be a function that takes the Result so far, not {shown(value)}")
    return value


def _check_executor(name: str, value: Any) -> Any:
    if not callable(getattr(value, "submit", None)) or isinstance(value, type):
        raise TypeError(f"executor must be a concurrent.futures.Executor or a Dask Client, not {shown(value)}")
    return value


def check_path(name: str, value: Any) -> Path:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise TypeError(f"{name} must be a path, not {shown(value)}")
    return Path(value).expanduser()


CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "args": _check_args,
    "maximize": flag,
    "noisy": flag,
    "simd": flag,
    "variant": lambda name, value: as_variant(value),
    "pop_size": partial(whole_number, least=1, most=MAX_MEMBERS),
    "F": partial(check_schedule, most=2),
    "CR": partial(check_schedule, most=1),
    "K": partial(number, least=0, most=1),
    "archive_size": partial(whole_number, least=0, most=MAX_MEMBERS),
    "updating": partial(choice, known=("deferred", "immediate")),
    "repair": partial(choice, known=("midpoint", "clip", "random", "reflect")),
    "init": _check_init,
    "x0": _check_x0,
    "equality_tol": partial(number, least=0),
    "max_evals": partial(whole_number, least=1),
    "max_generations": partial(whole_number, least=0),
    "max_time": partial(number, least=0),
    "target": number,
    "stall_generations": partial(whole_number, least=1),
    "tol": partial(number, least=0, most=1),
    "stop_early": flag,
    "polish": flag,
    "seed": check_seed,
    "threads": partial(whole_number, least=1),
    "vectorized": flag,
    "executor": _check_executor,
    "callback": _check_callback,
    "history": flag,
    "progress": flag,
    "checkpoint": check_path,
}
SIZED = ("integrality", "log_scale", "constraints")
_SCIPY_NAMES = {
    "strategy": "variant",
    "maxiter": "max_generations",
    "maxfun": "max_evals",
    "popsize": "pop_size",
    "mutation": "F",
    "recombination": "CR",
    "rng": "seed",
    "workers": "threads",
    "disp": "progress",
}
_SCIPY_CAUTIONS = {
    "popsize": " It is the number of members, not a multiplier.",
    "workers": " For a Python objective, use 'executor'.",
}


def refuse_unknown(name: str, known: list[str]) -> None:
    if name not in known:
        by_case = {option.lower(): option for option in known}
        near = (
            [_SCIPY_NAMES[name]] if name in _SCIPY_NAMES else [by_case[word] for word in nearest(name.lower(), by_case)]
        )
        hint = f"did you mean {near[0]!r}?" if near else f"the options are {', '.join(known)}"
        raise TypeError(f"unknown option {name!r}: {hint}{_SCIPY_CAUTIONS.get(name, '')}")


def check_each(bounds: Any, options: Any) -> Config:
    """Check each option by itself."""
    names = names_in(bounds)
    box = check_bounds(bounds_in_order(bounds, names), names=names)
    checked: dict[str, Any] = {}
    for name, value in options.items():
        if isinstance(value, Axis) or (name == "args" and isinstance(value, tuple) and any(map(is_axis, value))):
            raise TypeError(f"{name} holds jitde.each(...), which is for jitde.sweep; one run takes one value")
        if name not in CHECKS and name not in SIZED:
            refuse_unknown(name, [*CHECKS, *SIZED])
        if value is None:
            continue
        if name in CHECKS:
            checked[name] = CHECKS[name](name, point_in_order(value, names) if name == "x0" else value)
        elif name == "constraints":
            checked[name] = check_constraints(value, len(box))
        elif (flags := check_flags(name, flags_in_order(name, value, names), len(box))).any():
            checked[name] = flags
    if "seed" not in checked:
        checked["seed"] = secrets.randbits(63)
    if "variant" not in checked:
        checked["variant"] = as_variant("auto")
    if checked.get("max_time") == math.inf:
        del checked["max_time"]
    return Config(box, names=names, **checked)


def is_axis(value: Any) -> bool:
    return isinstance(value, Axis)


def check_members(variant: Variant, size: int, source: str) -> None:
    least = min_members(variant)
    if size < least:
        raise ValueError(f"{source} gives {size} members, but variant {variant.name!r} needs at least {least}")


def min_members(variant: Variant) -> int:
    return max(mutation_of(variant).min_members, 0 if variant.control in ("fixed", "jde") else 4)


def check_together(config: Config, variants: list[Variant]) -> None:
    """Check how the options fit each other. In a sweep, an option need only suit one of the variants."""
    for option in VARIANT_OPTIONS:
        if getattr(config, option) is not None:
            require_taker(variants, option)
    check_kinds(config.bounds, config.integrality, config.log_scale, config.names)
    if config.x0 is not None:
        check_inside("x0", config.x0, config.bounds, config.integrality, bool(config.names), config.names)
    size, source = config.pop_size, "pop_size"
    if isinstance(config.init, np.ndarray):
        check_inside("init", config.init, config.bounds, names=config.names)
        if size not in (None, len(config.init)):
            raise ValueError(f"pop_size is {size}, but init has {len(config.init)} members; leave pop_size out")
        size, source = len(config.init), "init"
    for variant in variants if size is not None else ():
        check_members(variant, size or 0, source)


def check_options(bounds: Any, options: Any) -> Config:
    if is_axis(bounds):
        raise TypeError("bounds holds jitde.each(...), which is for jitde.sweep; one run takes one box")
    config = check_each(bounds, options)
    check_together(config, [config.variant])
    if config.executor is not None and config.updating == "immediate":
        raise ValueError(
            "updating='immediate' evaluates one point at a time, so it cannot use an executor; use 'deferred'"
        )
    if config.executor is not None and config.vectorized:
        raise ValueError(
            "a vectorized objective takes a whole generation in one call, so it cannot use an "
            "executor; drop one of the two"
        )
    return config
