"""Checks of single values. Each error names the option, the value given and what would do."""

import difflib
import importlib
import math
import numbers
import reprlib
from collections.abc import Iterable
from types import ModuleType
from typing import Any

import numpy as np

_PLAIN_NUMBERS = {float, int, np.float64}
_short = reprlib.Repr()
_short.maxstring = _short.maxother = 80


class NotOneNumber(TypeError):
    """The objective returned something else."""


class WrongShape(ValueError):
    """A model's values do not match the samples. It would be so for every curve."""


def shown(value: Any) -> str:
    return " ".join(_short.repr(value.item() if isinstance(value, np.generic) else value).split())


def format_point(x: np.ndarray) -> str:
    """Exactly, so that it can be pasted; a long one is cut short."""
    return str(x.tolist()) if x.size <= 100 else f"{str(x[:100].tolist())[:-1]}, ...]"


def note_point(error: BaseException, x: np.ndarray) -> None:
    error.add_note(f"jitde: raised at x = {format_point(x)}")
    if type(error) is ValueError and not error.args:
        error.add_note(f"jitde: Numba gives no message if `a, b = x` has too few or too many names; x has {x.size}")


def nearest(word: str, known: Iterable[str], count: int = 1) -> list[str]:
    return difflib.get_close_matches(word, list(known), count, cutoff=0.55)


def is_number(value: Any) -> bool:
    return type(value) in (float, int) or (isinstance(value, numbers.Real) and not isinstance(value, bool))


def whole_number(name: str, value: Any, least: int, most: int = 2**62) -> int:
    """An integer. A float such as 1e6 will do if it is whole."""
    if is_number(value) and least <= value <= most and value == int(value):
        return int(value)
    wanted = (
        f"from {least} to {most:,}" if most < 2**62 or (is_number(value) and value > most) else f"of at least {least}"
    )
    raise (ValueError if is_number(value) else TypeError)(f"{name} must be a whole number {wanted}, not {shown(value)}")


def number(name: str, value: Any, least: float = -math.inf, most: float = math.inf) -> float:
    if is_number(value) and least <= value <= most:
        return float(value)
    wanted = (
        f" from {least:g} to {most:g}" if most < math.inf else f" of at least {least:g}" if least > -math.inf else ""
    )
    raise (ValueError if is_number(value) else TypeError)(f"{name} must be a number{wanted}, not {shown(value)}")


def flag(name: str, value: Any) -> bool:
    if isinstance(value, bool | np.bool_) or (isinstance(value, int) and value in (0, 1)):
        return bool(value)
    raise TypeError(f"{name} must be True or False, not {shown(value)}")


def choice(name: str, value: Any, known: Iterable[str]) -> str:
    if isinstance(value, str) and value.lower() in known:
        return value.lower()
    raise ValueError(f"{name} must be one of {', '.join(map(repr, known))}, not {shown(value)}")


def unmasked(value: Any) -> np.ndarray:
    """As an array, with NaN for what is masked. `np.asarray` would give whatever lies under the mask."""
    if type(value) is np.ndarray and value.dtype.kind != "O":
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufO" and np.any(mask := getattr(value, "mask", False)):
        return np.where(mask, np.nan, np.asarray(value))
    if isinstance(value, list | tuple) and not _PLAIN_NUMBERS.issuperset(map(type, value)):
        return np.asarray([item if type(item) in _PLAIN_NUMBERS else unmasked(item) for item in value])
    return np.asarray(value)


def float_array(name: str, value: Any, wanted: str) -> np.ndarray:
    try:
        array = np.asarray(value) if isinstance(value, list | tuple) else unmasked(value)
        if array.dtype.kind in "biufO":
            return np.array(array, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError(f"{name} must be {wanted}, not {shown(value)}")


def optional_module(name: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        package = name.partition(".")[0]
        raise ImportError(
            f"this needs {package}: pip install {package}, or install jitde with its extra, jitde[{extra}]"
        ) from error
