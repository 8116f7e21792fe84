"""Hold an objective against the values that a checkpoint has of it. No digest sees all that a function depends on."""

import contextlib
import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from .._compiler.analysis.inspection import is_compiled
from .._objective.adapters import from_python
from .._objective.python import as_value, as_values
from .._request.constraints import ConstraintTable
from .._request.options import Config

FAR_POINTS = 3  # stored beside the best ones, since two objectives can agree at an optimum
_ROUNDING, _ROUNDING_OF_FLOAT32 = 1e-9, 1e-5
_STEP = 0.01
_REPEATS = 16
_NOISE_RANGES = 5  # a stored value is the luckiest of very many, so it lies well outside the range of a few

Sample = tuple[int, np.ndarray, float]  # a run's index, a point, and its value


def value_at(fun: Any, vectorized: bool, x: np.ndarray, args: tuple[Any, ...]) -> float:
    if vectorized:
        return float(as_values(fun(x[None].copy(), *args), 1, "the vectorized objective must return")[0])
    return as_value(fun(x.copy(), *args))


def _is_close(value: float, stored: float) -> bool:
    if math.isclose(value, stored, rel_tol=_ROUNDING) or (math.isnan(value) and math.isnan(stored)):
        return True
    return math.isclose(value, stored, rel_tol=_ROUNDING_OF_FLOAT32) and all(
        not number.is_integer() and float(np.float32(number)) == number for number in (value, stored)
    )


def _rounding_near(fun: Any, config: Config, table: ConstraintTable | None, x: np.ndarray, value: float) -> float:
    """What rounding can do to a value near zero, judged by how much the objective changes over a short step."""
    low, high = config.bounds.T
    step = _STEP * np.minimum(high - low, np.maximum(abs(x), 1)) / np.sqrt(1 + np.arange(x.size) % 7)
    if config.integrality is not None:
        step = np.where(config.integrality, np.ceil(step), step)
    for sign in (1, -1):
        moved = x + sign * step
        for _ in range(2):  # the other way if that leaves the box, and else not at all
            moved, sign = np.where((low <= moved) & (moved <= high), moved, x - sign * step), 0
        with contextlib.suppress(Exception):
            if table and table.bars(moved, config.args):
                continue
            if math.isfinite(change := abs(value_at(fun, config.vectorized, moved, config.args) - value)):
                return 10 * _ROUNDING * change
    return 0.0


def _within_rounding(x: np.ndarray, config: Config) -> np.ndarray:
    """Points whose values show how far a chaotic objective magnifies the rounding of its SIMD form."""
    ulps = np.random.default_rng(0).integers(-2, 3, (_REPEATS, x.size))
    ulps *= 1 if config.integrality is None else ~config.integrality
    return np.clip(x + ulps * np.spacing(x), *config.bounds.T)


def require_still_feasible(path: Path, table: ConstraintTable, x: np.ndarray, args: tuple[Any, ...]) -> None:
    if table.is_broken(x, args):
        raise ValueError(
            f"checkpoint {path} is of different constraints: these rule out x = {x.tolist()}, which it holds as "
            "feasible. It was left untouched; repeat the call that made it, or choose another path"
        )


def require_same_objective(
    path: Path,
    fun: Any,
    samples: Iterable[Sample],
    args_of: Callable[[int], tuple[Any, ...]],
    config_of: Callable[[int], Config],
    looks_same: bool,
    table: ConstraintTable | None,
) -> None:
    """One evaluation for each sample, and a few more only where a value differs: to measure rounding, then noise.

    Noise hides a small change, so it is allowed for only if the digests of the code say that it `looks_same`.
    """
    has_forms = is_compiled(fun) and not (table and table.barring.any())
    fun, vectorized = from_python(fun), config_of(0).vectorized
    least_rounding, noise = math.inf, 0.0
    for index, x, stored in samples:
        if table and table.bars(x, args_of(index)):
            continue
        value = value_at(fun, vectorized, x, args_of(index))
        if value == stored or _is_close(value, stored):
            continue
        gap = abs(value - stored)
        # Runs may differ in scale, so what was measured for another serves only with a wide margin.
        if gap <= noise or gap <= 1e-6 * least_rounding < math.inf:
            continue
        if gap <= (rounding := _rounding_near(fun, config_of(index), table, x, value)):
            least_rounding = min(least_rounding, rounding)
            continue
        if looks_same:
            points = _within_rounding(x, config_of(index)) if has_forms else [x] * _REPEATS
            again = [value, *(value_at(fun, vectorized, point, args_of(index)) for point in points)]
            finite = [one for one in again if math.isfinite(one)]
            noise = max(noise, _NOISE_RANGES * (max(finite, default=0) - min(finite, default=0)))
            if any(abs(one - stored) <= noise or _is_close(one, stored) for one in again):
                continue
        raise ValueError(
            f"checkpoint {path} is of a different objective: at a stored point it gave {stored!r}, and this one gives "
            f"{value!r}. It was left untouched; repeat the call that made it, or choose another path"
        )
