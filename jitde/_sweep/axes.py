"""`each`, and the axes of a sweep."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._request.box import check_bounds
from .._request.config import CHECKS
from .._request.options import Axis, seed_key
from .._request.values import float_array, shown
from .._store.identity import LazyRows
from ..kernels.core.settings import CONSTANT

SWEPT_OPTIONS = (
    *("variant", "F", "CR", "K", "pop_size", "x0", "seed"),
    *("max_evals", "max_generations", "max_time", "stall_generations", "target"),
)
_WHOLE = ("pop_size", "seed", "max_evals", "max_generations", "stall_generations")
RESULT_FIELDS = ("x", "fun", "nfev", "nit", "success", "stop", "seed", "violation")
_RESERVED = (
    *RESULT_FIELDS,
    "repeat",
    "parameter",
    "run_seed",
    "runs",
    "median",
    "q25",
    "q75",
    "success_rate",
    "target_rate",
    "expected_evals",
)
SCHEDULE = np.dtype([("kind", np.int64), ("start", np.float64), ("end", np.float64)])


class each(Axis):
    """Marks `bounds`, an element of `args` or an option of `sweep` as an axis, over the first dimension of `values`.

    Axes cross, like a grid. Axes with the same `name` move together.

    Args:
        values: A list or an array.
        name: The axis's name. Default: that of the argument or option.

    Example:
        >>> runs = jitde.sweep(lambda x, c: (x[0] - c) ** 2, [(-5, 5)], args=(jitde.each([1, 2]),), max_evals=900)
        >>> list(runs.axes)
        ['c']
    """

    def __init__(self, values: Any, name: str | None = None) -> None:
        if name is not None and not (isinstance(name, str) and name):
            raise TypeError(f"the name of an axis must be a string that is not empty, not {shown(name)}")
        self.given = values  # with its labels, if it has any
        if hasattr(values, "__array__"):
            values = np.asanyarray(values)
        elif hasattr(values, "__next__") or isinstance(values, range):
            values = list(values)
        if isinstance(values, str | bytes) or not (isinstance(values, Sequence) or np.ndim(values)):
            raise TypeError(f"each needs a list or an array of values, not {shown(values)}")
        if len(values) == 0:
            raise ValueError(
                f"each was given no values{f' for axis {name!r}' if name else ''}; an axis needs at least one"
            )
        self.values, self.name = values, name

    def __repr__(self) -> str:
        return f"each({len(self.values)} values{f', name={self.name!r}' if self.name else ''})"


@dataclass(frozen=True)
class Swept:
    """One thing that changes from run to run. Run number `index` takes `values[self.place(index)]`."""

    target: str | int  # "bounds", an option, or a position in `args`
    values: Any  # checked
    period: int = 1
    length: int = 1  # of the whole axis
    shift: int = 0  # where `values` starts, if it is only a part of the axis

    def place(self, index: int) -> int:
        return (index // self.period - self.shift) % self.length

    def part(self, first: int, last: int) -> "Swept":
        """Only the values that these runs need."""
        start = first // self.period
        count = (last - 1) // self.period - start + 1
        if count >= self.length and not isinstance(self.values, LazyRows):
            return self
        places = np.arange(start, start + count) % self.length
        values = (
            self.values[places] if isinstance(self.values, np.ndarray | LazyRows) else [self.values[k] for k in places]
        )
        return replace(self, values=values, shift=start)


def _check_option_values(name: str, values: Any) -> Any:
    if name == "bounds":
        has_objects = not isinstance(values, np.ndarray) and hasattr(values[0], "lb")
        return check_bounds([check_bounds(box) for box in values] if has_objects else values, ndim=3)
    if name == "x0":
        points = float_array("each x0", values, "a point, with one number for each parameter")
        if points.ndim > 2:
            raise ValueError(f"each x0 must be one point, but the axis has the shape {points.shape}")
        return points.reshape(len(points), -1)
    check = CHECKS[name]
    if name == "variant":
        return [check(name, value) for value in values]
    if isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.kind in ("i" if name in _WHOLE else "if"):
        for extreme in (values.min(), values.max()):  # NaN shows in both
            check(name, extreme)
        checked: Any = values
    else:
        if name == "seed" and any(isinstance(value, np.random.Generator) for value in values):
            raise TypeError("each seed must be an integer, not a Generator")
        checked = [seed_key(check(name, value)) if name == "seed" else check(name, value) for value in values]
    if name not in ("F", "CR"):
        return np.ascontiguousarray(checked, np.int64 if name in _WHOLE else np.float64)
    if isinstance(checked, list):
        return np.array([tuple(schedule) for schedule in checked], SCHEDULE)
    return np.rec.fromarrays([np.full(len(checked), CONSTANT), checked, checked], dtype=SCHEDULE).view(np.ndarray)


def _check_argument_values(values: Any) -> Any:
    if isinstance(values, np.ndarray):
        return values.tolist() if values.dtype.kind in "OUS" and values.ndim == 1 else values
    if all(isinstance(value, int | float | complex | np.number | np.bool_) for value in values):
        return np.array(values)
    if all(isinstance(value, list) for value in values):
        rows = [np.array(value) for value in values]
        if all(row.dtype.kind in "biufc" for row in rows):
            common = np.result_type(*{row.dtype for row in rows})
            return [row.astype(common) for row in rows]
    return list(values)


def _labels(target: str | int, given: Any, checked: Any) -> np.ndarray | None:
    """What stands for each value in tables and plots. Data has no such label."""
    if target == "variant":
        return np.array([variant.name for variant in checked])
    if target in ("F", "CR"):
        if (checked["kind"] == CONSTANT).all():
            return checked["start"].copy()
        return np.array([str(tuple(value.tolist()) if isinstance(value, np.ndarray) else value) for value in given])
    if isinstance(checked, np.ndarray):
        return np.array(checked) if checked.ndim == 1 and checked.dtype.kind in "biufcmM" else None
    return np.array(checked) if all(isinstance(value, str) for value in checked) else None


def _argument_name(fun: Any, position: int, taken: set[str]) -> str:
    try:
        parameter = list(inspect.signature(getattr(fun, "py_func", fun)).parameters.values())[position + 1]
    except (TypeError, ValueError, IndexError):
        return f"args{position}"
    is_plain = parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD)
    return parameter.name if is_plain and parameter.name not in taken else f"args{position}"


def _marked(fun: Any, bounds: Any, options: Mapping[str, Any]) -> list[tuple[str | int, str, each]]:
    """What is marked with `each`, in the order of the axes, with the axis's name."""
    args = options.get("args")
    found: list[tuple[str | int, Any]] = [
        ("bounds", bounds),
        *enumerate(args if isinstance(args, tuple) else ()),
        *options.items(),
    ]
    found = [(target, value) for target, value in found if isinstance(value, each)]
    taken = {*_RESERVED, *(str(target) for target, _ in found), *(value.name for _, value in found)}
    named = []
    for target, value in found:
        if isinstance(target, str) and target not in ("bounds", *SWEPT_OPTIONS):
            hint = (
                "write args=(each(data),) to sweep an argument"
                if target == "args"
                else f"each can mark bounds, an element of args, or {', '.join(SWEPT_OPTIONS)}"
            )
            raise TypeError(f"{target} cannot be swept; {hint}")
        if value.name in _RESERVED and value.name != target:
            raise ValueError(f"an axis cannot be named {value.name!r}, which the results use; choose another name")
        named.append(
            (target, value.name or (target if isinstance(target, str) else _argument_name(fun, target, taken)), value)
        )
    return named


def find_axes(
    fun: Any, bounds: Any, options: Mapping[str, Any], repeats: int | None
) -> tuple[dict[str, int], dict[str, np.ndarray], list[Swept]]:
    """Each axis's length, the labels of those that have any, and what is swept."""
    marked = _marked(fun, bounds, options)
    lengths: dict[str, int] = {}
    for _, name, value in marked:
        if lengths.setdefault(name, len(value.values)) != len(value.values):
            raise ValueError(
                f"the axes named {name!r} move together, so they need the same length, not "
                f"{lengths[name]} and {len(value.values)}"
            )
    if repeats is not None:
        lengths["repeat"] = repeats
    periods, period = {}, 1
    for name in reversed(lengths):
        periods[name], period = period, period * lengths[name]
    labels, swept = {}, []
    for target, name, value in marked:
        checked = (
            _check_option_values(target, value.values)
            if isinstance(target, str)
            else _check_argument_values(value.values)
        )
        swept.append(Swept(target, checked, periods[name], lengths[name]))
        if name not in labels and (found := _labels(target, value.values, checked)) is not None:
            labels[name] = found
    return lengths, labels, swept
