"""Put what is labelled in the order of y, or of the parameters, and take its labels off."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._request.values import shown
from .._sweep.axes import each
from .labels import is_from

Places = tuple[int | None, ...]  # for each axis of a value, the axis of y that it runs along, if any


class Axis(NamedTuple):
    dim: Any  # a DataArray's name for it
    labels: Any  # a pandas Index, or None
    size: int


def _is_array(value: Any) -> bool:
    return is_from(value, "xarray", "DataArray")


def axes_of(value: Any) -> list[Axis]:
    """Empty for what has no labels."""
    if isinstance(value, np.ndarray | tuple | dict | float | None):
        return []
    if _is_array(value):
        return [Axis(dim, value.indexes.get(dim), size) for dim, size in value.sizes.items()]
    if is_from(value, "pandas", "Series") or is_from(value, "pandas", "DataFrame"):
        return [Axis(None, labels, len(labels)) for labels in value.axes]
    return []


def _values(value: Any) -> Any:
    if _is_array(value):
        return value.data
    values = value.to_numpy()
    return np.where(sys.modules["pandas"].isna(values), np.nan, values) if values.dtype.kind == "O" else values


def _only_counts(labels: Any) -> bool:
    """Whether these are the labels that pandas gives when it is given none."""
    return labels is None or (labels.dtype.kind == "i" and np.array_equal(labels, np.arange(len(labels))))


def _are_same_set(first: Any, second: Any) -> bool:
    if first is None or second is None or len(first) != len(second) or first.nlevels != second.nlevels:
        return False
    return bool(first.isin(second).all() and second.isin(first).all())


def _indexer(name: str, own: Axis, wanted: Axis) -> Any:
    """Where in `own` each label of y is. None if that is its own place."""
    given, labels = own.labels, wanted.labels
    if given is None or labels is None:
        return None
    if given.nlevels > 1 and None not in given.names and set(given.names) == set(labels.names):
        given = given.reorder_levels(labels.names)
    if given.equals(labels):
        return None
    if not given.is_unique:
        fault = f"has the label {shown(given[given.duplicated()][0])} more than once"
    else:
        found = given.get_indexer(labels) if given.nlevels == labels.nlevels else np.full(len(labels), -1)
        if found.min(initial=0) >= 0:
            return found
        fault = f"lacks y's label {shown(labels[found.argmin()])}"
        if others := given[~np.isin(np.arange(len(given)), found)][:1].tolist():
            fault += f", and has {shown(others[0])}, which y lacks"
    raise ValueError(
        f"{name} is matched to y by its labels, but its index{f' along {own.dim!r}' if own.dim else ''} {fault}. "
        "Give it the labels of y, or use .to_numpy() to go by position"
    )


def _is_unlabelled_pair(own: Axis, wanted: Axis) -> bool:
    """Whether one only counts the samples, while the other has labels that cannot be such counts."""
    pairs = (own.labels, wanted.labels), (wanted.labels, own.labels)
    return own.size == wanted.size and any(_only_counts(a) and b.dtype.kind not in "iu" for a, b in pairs)


def _placed(name: str, value: Any, axes: list[Axis], curves: int, choices: list[Places]) -> tuple[Any, Places]:
    """The value's numbers in the order of y's labels. Dimensions go by name; else the first choice that fits holds."""
    own, dims = axes_of(value), [axis.dim for axis in axes]
    if any(axis.dim is not None and axis.dim in dims for axis in own):
        choices = [tuple(dims.index(axis.dim) if axis.dim in dims else None for axis in own)]
    choices = [places for places in choices if len(places) == len(own)]
    choices.sort(key=lambda places: sum(k is not None and own[j].size != axes[k].size for j, k in enumerate(places)))
    errors = []
    for is_lenient in (False, True):
        for places in choices:
            values = _values(value)
            for j, k in enumerate(places):
                try:
                    if k is not None and (found := _indexer(name, own[j], axes[k])) is not None:
                        values = values[(slice(None),) * j + (found,)]
                except ValueError as error:
                    if not (is_lenient and k is not None and k >= curves and _is_unlabelled_pair(own[j], axes[k])):
                        errors.append(error)
                        break
            else:
                return values, places
    if errors:
        raise errors[0]
    raise ValueError(f"{name} has {len(own)} labelled axes, which cannot be matched to y's; use .to_numpy()")


def _laid_out(name: str, values: Any, places: Places, layout: list[int | None]) -> Any:
    """With its axes as in `layout`, where None stands for those of its own. An axis that it lacks has length 1."""
    if not set(places) <= set(layout):
        raise ValueError(f"{name} has a dimension along which it cannot vary; check its dimensions against those of y")
    order, shape = [], []
    for k in layout:
        found = [j for j, place in enumerate(places) if place == k]
        order += found
        shape += [values.shape[j] for j in found] or [1] * (k is not None)
    return values.transpose(order).reshape(shape)


def _evidence(t: Any, labels: Any) -> int:
    """How strongly t points to an axis with these labels."""
    if labels is None:
        return 0
    if t is labels:
        return 4
    if not isinstance(t, each) and np.ndim(t) == 1 and not _only_counts(labels):
        with np.errstate(all="ignore"):
            if _are_same_set(sys.modules["pandas"].Index(np.asarray(t)), labels):
                return 3
    if len(own := axes_of(t)) == 1 and _are_same_set(own[0].labels, labels):
        return 1 if _only_counts(labels) else 2
    return 0


def _as_times(labels: Any) -> np.ndarray | None:
    """None if they are names."""
    try:
        return (
            labels.asi8.astype(float)
            if labels.dtype.kind in "mM"
            else np.array(labels.tolist(), float).reshape(len(labels))
        )
    except (TypeError, ValueError):
        return None


def _follows(t: Any, labels: Any) -> bool:
    """Whether these could be t in another unit, and do more than number the entries."""
    if labels is None or isinstance(t, each) or np.shape(t) != labels.shape or (times := _as_times(labels)) is None:
        return False
    if (np.diff(times) == 1).all() or (t := np.asarray(t)).dtype.kind not in "iuf":
        return False
    with np.errstate(all="ignore"):
        return bool(abs(np.corrcoef(times, t)[0, 1]) > 0.999)


def _has_time_down_rows(t: Any, y: Any) -> bool:
    if isinstance(t, list | tuple) and np.ndim(t[0] if t else 0):
        t = t[0]
    rows, columns = _evidence(t, y.index), _evidence(t, y.columns)
    if len(y.index) != len(y.columns):
        return rows > columns
    if max(rows, columns) > 1 and rows != columns:
        return rows > columns
    is_bare = _only_counts(y.index) and _only_counts(y.columns) and not rows
    if is_bare or _as_times(y.index) is None or (_follows(t, y.columns) and not _follows(t, y.index)):
        return False
    raise ValueError(
        "y is a square table, and its labels do not tell whether t runs along its index or its columns. Make t the "
        "labels of one of them, or give y.to_numpy() with a curve in each row"
    )


def _sample_dims(t: Any, y: Any) -> list[Any]:
    """The dimensions of a DataArray that t runs along, if it tells."""
    given = t.given if isinstance(t, each) else t
    if _is_array(given) and (given.ndim == 1 or given is t):
        own = given.dims[given.ndim > 1 and set(given.dims) <= set(y.dims) :]
        if dims := [dim for dim in own if dim in y.dims]:
            return dims
    scores = [_evidence(t, y.indexes.get(dim)) for dim in y.dims]
    if max(scores) > 1:
        return [] if scores[-1] == max(scores) else [y.dims[scores.index(max(scores))]]
    last = y.indexes.get(y.dims[-1])
    for dim in y.dims[:-1] if y.shape[-1:] == _shape_of(t) and not _is_time(y.dims[-1]) else ():
        is_likelier = _is_time(dim) or (
            last is not None and _as_times(last) is None and _follows(t, y.indexes.get(dim))
        )
        if y.sizes[dim] == y.shape[-1] and is_likelier:
            raise ValueError(
                f"t could run along y's dimension {dim!r} or {y.dims[-1]!r}, and is the index of neither. Give the "
                "dimension's name as t, or t as a DataArray along it"
            )
    return []


def _is_time(dim: Any) -> bool:
    return str(dim).lower() in ("t", "time")


def _coordinate(dim: str, y: Any) -> Any:
    if not _is_array(y):
        raise TypeError(f"t = {dim!r} names a dimension, so y must be an xarray DataArray; else give t as an array")
    if dim not in y.dims:
        raise ValueError(f"t = {dim!r} is no dimension of y, which has {list(y.dims)}")
    return y[dim]


def oriented(t: Any, y: Any, sigma: Any) -> tuple[Any, Any, Any, int]:
    """With y's samples along its last axes, and the number of those. A sigma without labels is turned with y."""
    if isinstance(t, str):
        t = _coordinate(t, y)
    elif isinstance(t, list | tuple) and t and all(isinstance(dim, str) for dim in t) and _is_array(y):
        t = [_coordinate(dim, y) for dim in t]
    if not (axes := axes_of(y)):
        return t, y, sigma, 1
    order, count = list(range(len(axes))), 1
    if _is_array(y):
        if isinstance(t, list | tuple) and t and all(_is_array(one) and set(one.dims) <= set(y.dims) for one in t):
            dims = [dim for dim in y.dims if any(dim in one.dims for one in t)]
        else:
            dims = _sample_dims(t, y)
        order.sort(key=lambda k: y.dims[k] in dims)
        y, count = y.transpose(*(y.dims[k] for k in order)), max(1, len(dims))
    elif len(axes) == 2 and len(_shape_of(t)) == 3 and not isinstance(t, each):
        count = 2
    elif len(axes) == 2 and _has_time_down_rows(t, y):
        y, order = y.T, [1, 0]
    if not (isinstance(sigma, each) or axes_of(sigma)) and np.ndim(sigma) == len(order) > 1:
        sigma = np.transpose(sigma, order)
    return t, y, sigma, count


def _shape_of(t: Any) -> tuple[int, ...]:
    return (len(t), *_shape_of(t[0])) if isinstance(t, list | tuple) and t else getattr(t, "shape", ())


class Matcher:
    """For a y whose last axes, so many of them, run over the samples."""

    def __init__(self, y: Any, sample_axes: int) -> None:
        self._y, self._axes = y, axes_of(y)
        self._count = count = len(self._axes) - sample_axes
        self._curves: Any = tuple(range(count))
        self._samples: Any = tuple(range(count, len(self._axes)))

    def sample_labels(self) -> Any:
        return self._axes[-1].labels if len(self._samples) == 1 and self._axes else None

    def _broadcast(self, values: Any, axes: Any) -> Any:
        """Along the leading ones of y's axes that it lacks."""
        lead = [self._axes[k].size if size == 1 else size for k, size in zip(axes, values.shape, strict=False)]
        return np.broadcast_to(values, (*lead, *values.shape[len(lead) :]))

    def _arranged(self, name: str, value: Any, choices: list[Places], layout: Any) -> Any:
        choices = [*choices, *(places[::-1] for places in choices)]
        return _laid_out(name, *_placed(name, value, self._axes, self._count, choices), list(layout))

    def t(self, t: Any) -> Any:
        curves, samples = self._curves, self._samples
        if not self._axes:
            return t
        if isinstance(t, each):
            if not axes_of(t.given):
                return t
            choices = [curves + samples, (*curves, None, *samples)]
            return each(self._broadcast(self._arranged("t", t.given, choices, choices[1]), curves))
        if isinstance(t, list | tuple) and t and axes_of(t[0]):
            return [self._broadcast(self.t(row), samples) if axes_of(row) else row for row in t]
        if is_from(t, "pandas", "Index") and _are_same_set(t, self._axes[-1].labels):
            return self._axes[-1].labels
        return self._arranged("t", t, [samples, (None, *samples)], (None, *samples)) if axes_of(t) else t

    def sigma(self, sigma: Any, t: Any) -> Any:
        given, every = sigma.given if isinstance(sigma, each) else sigma, self._curves + self._samples
        if not (own := axes_of(given)):
            return sigma
        if not self._axes:
            first, second = own[-1].labels, (axes_of(t) or own)[-1].labels
            if _are_same_set(first, second) and not first.equals(second):
                raise ValueError("the index of sigma is in another order than that of t, and y has none to go by")
            return sigma
        if _is_array(given) and _is_array(self._y):
            if not (set(given.dims) <= set(self._y.dims) or isinstance(sigma, each)):
                raise ValueError(f"sigma has the dimensions {list(given.dims)}, but y has only {list(self._y.dims)}")
            if len(units := {str(one.attrs["units"]) for one in (given, self._y) if "units" in one.attrs}) > 1:
                raise ValueError(f"y and sigma have the units {' and '.join(sorted(units))}; convert them to one")
        choices = [self._curves, every] if isinstance(sigma, each) else [self._samples, every, self._curves]
        return self._arranged("sigma", given, choices, every)

    def argument(self, value: Any) -> Any:
        """It keeps its type. An axis with the labels of y's samples takes their order."""
        for j, own in enumerate(axes_of(value)):
            for wanted in self._axes[self._count :]:
                is_rival = None not in (own.dim, wanted.dim) and own.dim != wanted.dim
                if _are_same_set(own.labels, wanted.labels) and not is_rival:
                    if (found := _indexer("an entry of args", own, wanted)) is not None:
                        value = (value if _is_array(value) else value.iloc)[(slice(None),) * j + (found,)]
                    break
        return value

    def _is_for_curves(self, value: Any) -> bool:
        """Whether its labels show that it holds something for each curve, though `each` does not say so."""
        return any(
            (own.dim is not None and own.dim == axis.dim)
            or (_are_same_set(own.labels, axis.labels) and not (_only_counts(own.labels) and own.size == 2))
            for own in axes_of(value)
            for axis in self._axes[: self._count]
        )

    def entry(self, name: str, value: Any, is_end: bool = False) -> Any:
        """Of bounds or x0."""
        if isinstance(value, list | tuple):
            return value if is_end or len(value) != 2 else tuple(self.entry(name, end, True) for end in value)
        given = value.given if isinstance(value, each) else value
        if self._count < 1 or not axes_of(given) or not (given is not value or is_end or self._is_for_curves(given)):
            return value
        choices = [self._curves, (*self._curves, None)]
        return each(self._broadcast(self._arranged(name, given, choices, choices[1]), self._curves))

    def by_parameter(self, option: str, value: Any, names: Sequence[str]) -> Any:
        """bounds or x0, as a dict if its labels name parameters, with every entry in the order of the curves."""
        given = value.given if isinstance(value, each) else value
        if (named := self._by_name(option, given, names, given is not value)) is not None:
            value = named if given is value else {name: each(entry) for name, entry in named.items()}
        elif option == "bounds" and isinstance(value, list | tuple):
            sides = [self._by_name(option, side, names, False) for side in value] if len(value) == 2 else []
            if all(side is None for side in sides):
                return [self.entry(option, entry) for entry in value] if self._axes else value
            value = _paired(value, sides)
        if not self._axes:
            return value
        if isinstance(value, Mapping):
            return {name: self.entry(f"{option}[{name!r}]", entry) for name, entry in value.items()}
        return self.entry(option, value) if isinstance(value, each) or len(axes_of(value)) > 1 else value

    def _by_name(self, option: str, value: Any, names: Sequence[str], is_each: bool) -> dict[str, Any] | None:
        axes = [(k, axis) for k, axis in enumerate(axes_of(value)) if axis.labels is not None]
        found = [(k, axis) for k, axis in axes if any(label in names for label in axis.labels[:1000])]
        if not found and axes and not (is_each and len(axes_of(value)) <= max(1, self._count)):
            k, axis = axes[-1 if option == "x0" else 0]
            is_text = all(isinstance(label, str) for label in axis.labels)
            is_of_curves = is_each and (not self._axes or axis.dim in [one.dim or () for one in self._axes])
            found = [(k, axis)] * (is_text and not is_of_curves and (option == "x0" or len(axes) == 1))
        if not found:
            return None
        k, axis = found[-1]
        if not axis.labels.is_unique:
            raise ValueError(f"{option} has the label {axis.labels[axis.labels.duplicated()][0]!r} more than once")
        picked = value if _is_array(value) else value.iloc
        return {label: picked[(slice(None),) * k + (j,)] for j, label in enumerate(axis.labels)}


def _paired(given: Any, sides: list[Any]) -> dict[str, Any]:
    """curve_fit's (lows, highs), of which one or both go by name."""
    names = [name for side in sides for name in side or ()]
    for side, named in zip(given, sides, strict=True):
        if named is None and np.ndim(side):
            raise ValueError("of the lows and highs in bounds, only one has labels; give both the parameters' names")
        if named is not None and (lacking := [name for name in names if name not in named]):
            raise ValueError(f"of the lows and highs in bounds, only one has the label {lacking[0]!r}")
    return {
        name: tuple(side if named is None else named[name] for side, named in zip(given, sides, strict=True))
        for name in names
    }


def matched_curve(t: Any, y: Any, sigma: Any) -> tuple[Any, Any]:
    """The t and sigma of one curve in a list."""
    matcher = Matcher(y, 1)
    return matcher.t(t), matcher.sigma(sigma, t)
