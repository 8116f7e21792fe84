"""Check a fit's t, y and sigma, and note the labels that came with them."""

import math
import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._request.limits import require_memory
from .._request.values import shown, unmasked
from .._sweep.axes import each
from .curves import Coordinates, Curves, HeldCurves, as_floats, chunk_order, is_chunked
from .labels import Labels, is_from, labels_of
from .matching import Matcher, axes_of, matched_curve, oriented
from .ragged import RaggedCurves, as_objects, differ_in_length, entries_of

_MOST_COPIED = 16 << 20  # bytes of an array that a result copies and stores


class Data(NamedTuple):
    t: np.ndarray | Curves
    y: np.ndarray | Curves
    sigma: np.ndarray | Curves
    shape: tuple[int, ...]  # of the curves
    samples: int  # of the longest curve
    coordinates: int
    grid: tuple[int, ...]  # an image's shape, or else empty
    is_complex: bool
    order: np.ndarray | None
    labels: Labels
    whole_t: np.ndarray  # a copy, with the curves' axes first if each has its own; objects if their lengths differ
    whole_y: Any
    whole_sigma: Any  # None if there is none

    def given_t(self) -> Any:
        """As `fit` takes it."""
        return each(self.whole_t) if isinstance(self.t, Curves) else self.whole_t

    def in_places(self, rows: np.ndarray) -> np.ndarray:
        """From the order of the runs to that of the curves."""
        return rows if self.order is None else rows[np.argsort(self.order)]

    def ranges(self) -> Iterator[np.ndarray]:
        """Blocks of runs that are small enough to read at once, and of one length."""
        return (np.arange(*pair) for pair in (self.y.ranges() if isinstance(self.y, Curves) else [(0, 1)]))

    def used_and_size(self) -> tuple[np.ndarray, np.ndarray]:
        """For each run: how many samples it uses, and the sum of their weighted squares."""
        used, sizes = [], []
        for runs in self.ranges():
            y, sigma = (part[runs] if isinstance(part, Curves) else part[None] for part in (self.y, self.sigma))
            with np.errstate(all="ignore"):
                squares = (y.reshape(len(y), 1 + self.is_complex, -1) / sigma[:, None]) ** 2
            used.append(np.count_nonzero(~np.isnan(y), axis=1))
            sizes.append(np.nansum(squares, axis=(1, 2)))
        return np.concatenate(used), np.concatenate(sizes)

    def in_memory(self) -> "Data":
        t, y, sigma = (one.holding(one.rows()) if type(one) in (Curves, Coordinates) else one for one in self[:3])  # type: ignore[union-attr]
        return self._replace(t=t, y=y, sigma=sigma)

    def part(self, runs: np.ndarray) -> "Data":
        """These runs, in rising order, in memory and without labels."""
        if not isinstance(self.y, Curves):
            return self
        t, y, sigma = (_held(one[runs]) if isinstance(one, Curves) else one for one in (self.t, self.y, self.sigma))
        samples = y[len(runs) - 1].size // (1 + self.is_complex)
        return self._replace(t=t, y=y, sigma=sigma, shape=(len(runs),), samples=samples, order=None)


def _held(rows: Any) -> Curves:
    if isinstance(rows, list):
        return RaggedCurves(rows, np.arange(len(rows)), math.nan)
    return HeldCurves(np.ascontiguousarray(rows), (len(rows),), None, [len(rows)])


def as_numbers(name: str, value: Any, kinds: str = "biuf") -> Any:
    """An array of numbers, without a copy or a read where it is one already."""
    if is_from(value, "xarray", "DataArray"):
        value = value.data
    elif is_from(value, "pandas", "DataFrame") or is_from(value, "pandas", "Series"):
        value = value.to_numpy()
        if value.dtype.kind == "O":  # pandas' own missing values
            value = np.where(sys.modules["pandas"].isna(value), np.nan, value)
    try:
        array = value if is_chunked(value) or isinstance(value, np.ma.MaskedArray) else np.asarray(unmasked(value))
        array = array.astype(float) if array.dtype.kind == "O" else array
    except (TypeError, ValueError):
        array = np.array("")
    if array.dtype.kind not in kinds:
        hint = "; give times as numbers, such as seconds from the start" * (array.dtype.kind in "mM")
        raise TypeError(
            f"{name} must be an array of {'real or complex' if 'c' in kinds else 'real'} numbers, not "
            f"{shown(value)}{hint}"
        )
    return array


def as_coordinates(t: Any) -> np.ndarray:
    """A copy in float64. Grids are broadcast against each other, as those of a sparse meshgrid need."""
    if isinstance(t, list | tuple) and t and np.ndim(t[0]) > 1:
        grids = [as_floats(as_numbers("t", grid)) for grid in t]
        try:
            return np.array(np.broadcast_arrays(*grids))
        except ValueError:
            raise ValueError(f"the grids in t must have one shape, not {[grid.shape for grid in grids]}") from None
    if isinstance(t, list | tuple) and differ_in_length(entries_of(t)):
        raise ValueError(
            "the arrays in t differ in length. For a t for each curve, put jitde.each round them; for the axes of an "
            "image, give np.meshgrid of them"
        )
    return as_floats(as_numbers("t", t)).copy()


def own_coordinates(t: each, shape: tuple[int, ...]) -> np.ndarray:
    """A copy of each curve's t, as objects if their lengths differ."""
    entries = entries_of(t)
    if entries and (len(entries),) == shape:
        own = [as_coordinates(entry) for entry in entries]
        return as_objects(own) if differ_in_length(own) else np.array(own)
    return each_values("t", t, shape, tuple(range(1, 33))).copy()


def each_values(name: str, given: each, shape: tuple[int, ...], own_dims: tuple[int, ...]) -> np.ndarray:
    """What `each` holds: the curves' shape, and then one of so many further dimensions."""
    values = as_floats(as_numbers(name, given.values))
    if values.shape[: len(shape)] != shape or values.ndim - len(shape) not in own_dims or not shape:
        raise ValueError(
            f"each(...) in {name} has the shape {values.shape}, but it needs an entry for each curve, in the "
            f"shape {shape}"
        )
    return values


def _refuse_where(bad: np.ndarray, values: np.ndarray, data: Data, first: int, name: str, fault: str) -> None:
    if bad.any():
        run, sample = np.argwhere(bad)[0]
        within = np.unravel_index(sample, data.grid) if data.grid else [sample]
        curve = data.y.index_of(first + run) if isinstance(data.y, Curves) else ()
        place = map(int, (*curve, *within))
        raise ValueError(
            f"{name} is {np.broadcast_to(values, bad.shape)[run, sample]} at [{', '.join(map(str, place))}], but "
            f"{fault}"
        )


def check_values(data: Data, are_counts: bool, has_sigma: bool) -> None:
    if are_counts and (has_sigma or data.is_complex):
        raise ValueError("loss='poisson' takes real counts and no sigma, since a count's variance is its mean")
    is_sound = data.whole_y.dtype.kind in ("bu" if are_counts else "biu")
    has_sound_t = data.whole_t.dtype.kind != "O" and np.isfinite(data.whole_t).all()
    if is_sound and has_sound_t and not has_sigma:
        return
    for first, last in data.y.ranges() if isinstance(data.y, Curves) else [(0, 1)]:
        runs = np.arange(first, last)
        y, sigma = (part[runs] if isinstance(part, Curves) else part[None] for part in (data.y, data.sigma))
        parts = y.reshape(len(y), 1 + data.is_complex, -1)
        used = ~np.isnan(parts[:, 0])
        for part in parts.swapaxes(0, 1):
            _refuse_where(np.isinf(part), part, data, first, "y", "data must be finite; mark a missing sample with NaN")
        if are_counts:
            _refuse_where(y < 0, y, data, first, "y", "loss='poisson' takes counts, which cannot be negative")
        if not has_sound_t:
            t = data.t[runs] if isinstance(data.t, Curves) else data.t[None]
            for row in t.reshape(len(t), -1, used.shape[1]).swapaxes(0, 1):
                fault = "it must be finite wherever y is used; make y NaN there to skip that sample"
                _refuse_where(used & ~np.isfinite(row), row, data, first, "t", fault)
        if has_sigma:
            bad = used & ~((sigma > 0) & (sigma < np.inf))
            _refuse_where(bad, sigma, data, first, "sigma", "it must be above zero and finite wherever y is used")


def _check_lengths(t_shape: tuple[int, ...], y_shape: tuple[int, ...]) -> None:
    samples = y_shape[-1]
    if not t_shape or not t_shape[0]:
        raise ValueError(f"t has the shape {t_shape}, but it must be (n,), or (k, n) for k coordinates")
    if len(t_shape) > 2:
        if y_shape[1 - len(t_shape) :] != t_shape[1:] and samples != math.prod(t_shape[1:]):
            hint = "; see np.meshgrid's `indexing`" * (y_shape[1 - len(t_shape) :] == t_shape[:0:-1])
            raise ValueError(f"t holds grids of shape {t_shape[1:]}, but y's shape {y_shape} does not end so{hint}")
        return
    if t_shape == y_shape and samples == 1 < y_shape[0]:
        raise ValueError(f"t and y are columns of shape {t_shape}, but samples go along the last axis; ravel them")
    if t_shape[-1] != samples:
        hint = f"; several coordinates go in rows, as (k, {samples})" if len(t_shape) > 1 else ""
        hint = "; if the curves are its columns, transpose y" if t_shape[-1] in y_shape[:-1] else hint
        raise ValueError(
            f"t has {t_shape[-1]} samples (shape {t_shape}), but y has {samples} along its last axis (shape "
            f"{y_shape}){hint}"
        )


def is_small(array: Any) -> bool:
    size = sum(getattr(one, "nbytes", 8) for one in array.ravel()) if array.dtype.kind == "O" else array.nbytes
    return size <= _MOST_COPIED and not is_chunked(array)


def kept_copy(array: Any, is_one_curve: bool = False) -> Any:
    """What a result keeps: a copy, unless the array is large."""
    if is_one_curve and is_chunked(array):
        return array.compute()
    return array.copy() if is_one_curve or is_small(array) else array


def _curves_shape(t_shape: tuple[int, ...], y_shape: tuple[int, ...]) -> tuple[int, ...]:
    """Where each curve has its own t. If that is of grids, it has the shape of y with their number put in."""
    ends = [k for k in range(1, len(y_shape)) if t_shape[:k] + t_shape[k + 1 :] == y_shape]
    return y_shape[: max(ends, default=-1)]


def _check_one_of_many(k: int, t: Any, y: Any, sigma: Any) -> tuple[np.ndarray, Any, np.ndarray]:
    try:
        t, sigma = matched_curve(t, y, sigma)
        t, y = as_coordinates(t), as_numbers("y", y, "biufc")
        sigma = as_floats(as_numbers("sigma", 1.0 if sigma is None else sigma))
        if y.ndim != 1 or t.ndim > 2:
            raise ValueError(f"curves of different lengths must be 1-D, but y has the shape {y.shape} and t {t.shape}")
        if t.shape[-1:] != y.shape or sigma.shape not in ((1,), y.shape):
            name, other = ("t", t) if t.shape[-1:] != y.shape else ("sigma", sigma)
            raise ValueError(f"{name} has the shape {other.shape}, but y has {len(y)} samples")
    except (TypeError, ValueError) as error:
        raise type(error)(f"in curve {k}, {error}") from None
    return t, y, np.broadcast_to(sigma, y.shape)


def _check_list(t: Any, y: Any, sigma: Any, curves: list[Any]) -> tuple[Any, Any, Any]:
    """Lists of t, y and sigma, from curves that may each have their own length and labels."""
    count, matcher = len(curves), Matcher(y, 0)

    def for_each(name: str, value: Any) -> list[Any]:
        if isinstance(value, each) or (name == "sigma" and entries_of(value)):
            value = matcher.entry(name, value if isinstance(value, each) else each(value))
            if len(value.values) != count:
                raise ValueError(f"{name} has {len(value.values)} entries, but y has {count} curves")
            return list(value.values)
        if differ_in_length(curves) and (name == "t" or np.ndim(value)):
            raise ValueError(f"the curves in y differ in length, so give each its own {name}, as jitde.each(list)")
        return [value] * count

    checked = map(_check_one_of_many, range(count), for_each("t", t), curves, for_each("sigma", sigma))
    times, values, spreads = zip(*checked, strict=True)
    if len(rows := {one.shape[:-1] for one in times}) > 1:
        raise ValueError(f"every curve's t must have the same number of coordinates, not {sorted(rows)}")
    return times, values, spreads


def _ragged_data(times: Any, values: Any, spreads: Any, labels: Labels, has_sigma: bool) -> Data:
    is_complex = any(one.dtype.kind == "c" for one in values)
    values = [one.astype(complex if is_complex else float) for one in values]
    lengths = [len(one) for one in values]
    order = np.argsort(lengths, kind="stable")
    return Data(
        RaggedCurves(times, order, 0.0),
        RaggedCurves(values, order, math.nan),
        RaggedCurves(spreads, order, 1.0),
        (len(values),),
        max(lengths),
        len(times[0]) if times[0].ndim == 2 else 0,
        (),
        is_complex,
        order,
        labels,
        as_objects(times),
        as_objects(values),
        as_objects([np.array(one) for one in spreads]) if has_sigma else None,
    )


def check_data(t: Any, y: Any, sigma: Any) -> tuple[Data, Matcher]:
    """And what matches further values to the curves."""
    y = y.given if isinstance(y, each) and axes_of(y.given) else y.values if isinstance(y, each) else y
    curves = None if type(y) is np.ndarray and y.dtype.kind != "O" else entries_of(y)
    if curves and (differ_in_length(curves) or len(axes_of(curves[0])) == 1 or not isinstance(y, list | tuple)):
        times, values, spreads = _check_list(t, y, sigma, curves)
        labels, matcher = labels_of(y, (len(curves),)), Matcher(y, 0)
        if differ_in_length(curves):
            return _ragged_data(times, values, spreads, labels, sigma is not None), matcher
        is_shared = not isinstance(t, each) and all(np.array_equal(one, times[0], True) for one in times)
        t, sigma = times[0] if is_shared else each(times), None if sigma is None else spreads
        return _check_arrays(t, values, sigma)._replace(labels=labels), matcher
    t, y, sigma, sample_axes = oriented(t, y, sigma)
    matcher = Matcher(y, sample_axes)
    return _check_arrays(matcher.t(t), y, matcher.sigma(sigma, t)), matcher


def _check_arrays(t: Any, y: Any, sigma: Any) -> Data:
    values = as_numbers("y", y, "biufc")
    if values.ndim == 0 or 0 in values.shape:
        raise ValueError(f"y must hold one curve or more, with the samples last, but it has the shape {values.shape}")
    if isinstance(t, each):
        shape = _curves_shape((len(t.values), *np.shape(t.values[0])), values.shape)
        if (whole_t := own_coordinates(t, shape)).dtype.kind == "O":
            raise ValueError(f"the arrays in t differ in length, but every curve in y has {values.shape[-1]} samples")
        t_shape = whole_t.shape[len(shape) :]
        _check_lengths(t_shape, values.shape)
    else:
        t_shape = (whole_t := as_coordinates(t)).shape
        _check_lengths(t_shape, values.shape)
        is_image = len(t_shape) > 2 and values.shape[1 - len(t_shape) :] == t_shape[1:]
        shape = values.shape[: 1 - len(t_shape) if is_image else -1]
    own_shape = values.shape[len(shape) :]
    require_memory(100 * math.prod(shape), f"the results of {math.prod(shape):,} curves", "split the work into parts")
    order, ends = chunk_order(values, shape) if shape and is_chunked(values) else (None, [math.prod(shape)])

    def rows(array: Any) -> np.ndarray | Curves:
        if shape:
            return Curves(array, shape, order, ends)
        return as_floats((array.compute() if is_chunked(array) else array).reshape(-1))

    if isinstance(sigma, each):
        sigma = each_values("sigma", sigma, shape, (0, len(own_shape)))
        sigma = sigma.reshape(sigma.shape + (1,) * (values.ndim - sigma.ndim))
    spread = np.ones(own_shape) if sigma is None else as_numbers("sigma", sigma)
    if spread.ndim > values.ndim or any(
        own not in (1, full) for own, full in zip(spread.shape[::-1], values.shape[::-1], strict=False)
    ):
        raise ValueError(
            f"sigma has the shape {spread.shape}, which does not broadcast against y's {values.shape}; a "
            "covariance matrix goes in covariance=..."
        )
    if isinstance(spread, np.ma.MaskedArray) or (is_chunked(spread) and not is_chunked(values)):
        spread = as_floats(spread)
    if sigma is None:
        sigma_rows: Any = spread.reshape(-1)
    elif math.prod(spread.shape[: -len(own_shape)]) == 1:
        sigma_rows = as_floats(np.broadcast_to(spread.reshape(spread.shape[-len(own_shape) :]), own_shape)).reshape(-1)
    else:
        sigma_rows = rows(np.broadcast_to(spread, values.shape))
    kept = kept_copy(values, not shape)
    return Data(
        Coordinates(whole_t, shape, order, ends) if isinstance(t, each) else whole_t,
        rows(kept),
        sigma_rows,
        shape,
        math.prod(own_shape),
        t_shape[0] if len(t_shape) > 1 else 0,
        t_shape[1:] if len(t_shape) > 2 else (),
        values.dtype.kind == "c",
        order,
        labels_of(y, shape),
        whole_t,
        kept,
        None if sigma is None else kept_copy(spread, not shape),
    )


def are_empty(data: Data, places: np.ndarray) -> bool:
    """Whether the curves at these flat indices have no sample at all."""
    if not isinstance(data.y, Curves):
        return False
    runs = np.sort(places if data.order is None else np.argsort(data.order)[places])
    parts = np.array_split(
        runs, runs.size if isinstance(data.y, RaggedCurves) else 1 + runs.size * data.samples // 500_000
    )
    return all(np.isnan(data.y[part]).all() for part in parts if part.size)
