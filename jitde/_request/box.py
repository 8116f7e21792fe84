"""Checks of the bounds, and of points that must lie within them. They take a stack of boxes as well as one."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..kernels.core.space import allowed_range
from .limits import MAX_DIMENSIONS
from .values import float_array, shown

_WANTED = "(low, high) pairs, one for each parameter, such as [(0, 1), (-5, 5)]"
_HUGE = 1e307
_FEW = 100  # for so few parameters, a Python loop is done before NumPy has warmed up
Names = Sequence[str]  # of the parameters, if they have any


def _called(parameter: int, names: Names) -> str:
    return repr(names[parameter]) if names else str(parameter)


def _refuse_where(bad: np.ndarray, bounds: np.ndarray, fault: str, names: Names = ()) -> None:
    if bad.any():
        *stack, parameter = where = tuple(np.argwhere(bad)[0])
        place, name = f" (at place {stack[0]} of the axis)" if stack else "", _called(parameter, names)
        raise ValueError(f"bounds[{name}] = {tuple(bounds[where].tolist())}{place}: parameter {name} {fault}")


def _is_plain_and_sound(bounds: Any) -> bool:
    if type(bounds) is not list or not 0 < len(bounds) <= _FEW:
        return False
    for pair in bounds:
        if type(pair) is not tuple or len(pair) != 2:
            return False
        low, high = pair
        if not (type(low) in (int, float) and type(high) in (int, float) and -_HUGE < low <= high < _HUGE):
            return False
    return True


def check_bounds(bounds: Any, ndim: int = 2, names: Names = ()) -> np.ndarray:
    if ndim == 2 and _is_plain_and_sound(bounds):
        return np.array(bounds, np.float64)
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = np.stack(np.broadcast_arrays(np.atleast_1d(bounds.lb), bounds.ub), axis=-1)
    elif isinstance(bounds, zip | map) or hasattr(bounds, "__next__"):
        bounds = list(bounds)
    if (
        isinstance(bounds, list | tuple | np.ndarray)
        and ndim == 2
        and np.iterable(bounds)
        and len(bounds) > MAX_DIMENSIONS
    ):
        raise ValueError(f"bounds has {len(bounds):,} parameters, but the limit is {MAX_DIMENSIONS:,}")
    box = float_array("bounds", bounds, _WANTED)
    if box.ndim != ndim or box.shape[-1] != 2 or box.size == 0:
        raise ValueError(f"bounds must be {_WANTED}, not {shown(bounds)}")
    low, high = box[..., 0], box[..., 1]
    if not (np.abs(box).max() < _HUGE and (low <= high).all()):
        _refuse_where(~np.isfinite(box).all(axis=-1), box, "needs finite bounds; None, NaN and inf will not do", names)
        _refuse_where(low > high, box, "has its low bound above its high one; give (low, high)", names)
        _refuse_where(
            high / 2 - low / 2 > np.finfo(float).max / 2, box, "has a range too wide for float64; rescale it", names
        )
    return box


def check_flags(name: str, value: Any, dim: int) -> np.ndarray:
    wanted = f"one True or False for each of the {dim} parameters"
    flags = float_array(name, value, wanted)
    if flags.shape not in ((), (dim,)) or not np.isin(flags, (0, 1)).all():
        raise ValueError(f"{name} must be {wanted}, not {shown(value)}")
    return np.broadcast_to(flags, dim).astype(bool)


def allowed_ranges(bounds: np.ndarray, integrality: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    low, high = bounds[..., 0], bounds[..., 1]
    return (low, high) if integrality is None else allowed_range(low, high, integrality)


def count_free(bounds: np.ndarray, integrality: np.ndarray | None) -> Any:
    if integrality is None and bounds.ndim == 2 and len(bounds) <= _FEW:
        return sum([low < high for low, high in bounds.tolist()])
    low, high = allowed_ranges(bounds, integrality)
    return (low < high).sum(axis=-1)


def check_kinds(
    bounds: np.ndarray, integrality: np.ndarray | None, log_scale: np.ndarray | None, names: Names = ()
) -> None:
    if integrality is not None:
        low, high = allowed_ranges(bounds, integrality)
        _refuse_where(low > high, bounds, "has integrality, but no whole number lies within its bounds", names)
    if log_scale is not None:
        _refuse_where(log_scale & (bounds[..., 0] <= 0), bounds, "has log_scale, so its bounds must be positive", names)


def check_inside(
    name: str,
    points: np.ndarray,
    bounds: np.ndarray,
    integrality: np.ndarray | None = None,
    may_lack: bool = False,
    names: Names = (),
) -> None:
    """Points are rows; with `integrality`, they must be whole where it says. With `may_lack`, NaN will do."""
    if points.shape[-1] != bounds.shape[-2]:
        raise ValueError(
            f"{name} needs one value for each of the {bounds.shape[-2]} parameters, not {points.shape[-1]}"
        )
    points, low, high = np.broadcast_arrays(points, bounds[..., 0], bounds[..., 1])
    outside = ~((low <= points) & (points <= high))
    fractional = outside if integrality is None else integrality & (points != np.floor(points))
    for bad, wanted in ((outside, "lie"), (fractional, "be a whole number")):
        bad = bad & ~np.isnan(points) if may_lack else bad
        if bad.any():
            at = tuple(np.argwhere(bad)[0])
            raise ValueError(
                f"{name}[{', '.join(map(str, at))}] = {points[at]}: parameter {_called(at[-1], names)} must {wanted} "
                f"within its bounds ({low[at]}, {high[at]})"
            )


def centre(bounds: np.ndarray, integrality: np.ndarray | None) -> np.ndarray:
    """A valid point near the middle of the box, but off it: models are often singular at zero."""
    low, high = allowed_ranges(bounds, integrality)
    point = low + 0.5625 * (high - low)
    return np.clip(point if integrality is None else np.where(integrality, np.round(point), point), low, high)
