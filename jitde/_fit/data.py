"""Check a fit's t, y and sigma, and note the labels that came with them."""

import math
import sys
from typing import Any, NamedTuple

import numpy as np

from .._request.limits import require_memory
from .._request.values import shown, unmasked
from .._sweep.axes import each
from .curves import Curves, as_floats, chunk_order, is_chunked
from .labels import Labels, is_from, labels_of


class Data(NamedTuple):
    t: np.ndarray | Curves
    y: np.ndarray | Curves
    sigma: np.ndarray | Curves
    shape: tuple[int, ...]  # of the curves
    samples: int
    coordinates: int
    is_complex: bool
    order: np.ndarray | None
    labels: Labels
    whole_t: np.ndarray  # as given, with the curves' axes first if each has its own
    whole_y: Any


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
        place = (*map(int, data.y.index_of(first + run) if isinstance(data.y, Curves) else ()), sample % data.samples)
        raise ValueError(
            f"{name} is {np.broadcast_to(values, bad.shape)[run, sample]} at [{', '.join(map(str, place))}], but "
            f"{fault}"
        )


def check_values(data: Data, are_counts: bool, has_sigma: bool) -> None:
    is_sound = data.whole_y.dtype.kind in ("bu" if are_counts else "biu")
    has_sound_t = np.isfinite(data.whole_t).all()
    if is_sound and has_sound_t and not has_sigma:
        return
    for first, last in data.y.ranges() if isinstance(data.y, Curves) else [(0, 1)]:
        runs = np.arange(first, last)
        y, sigma = (part[runs] if isinstance(part, Curves) else part[None] for part in (data.y, data.sigma))
        _refuse_where(np.isinf(y), y, data, first, "y", "data must be finite; mark a sample that is missing with NaN")
        if are_counts:
            _refuse_where(y < 0, y, data, first, "y", "loss='poisson' takes counts, which cannot be negative")
        if not has_sound_t:
            t = (data.t[runs] if isinstance(data.t, Curves) else data.t[None]).reshape(
                -1, max(1, data.coordinates), data.samples
            )
            bad = ~np.isnan(y[:, : data.samples]) & np.isnan(t).any(axis=1)
            _refuse_where(bad, np.array(np.nan), data, first, "t", "y is used there; make that sample NaN too")
        if has_sigma:
            bad = ~np.isnan(y[:, : data.samples]) & ~((sigma > 0) & (sigma < np.inf))
            _refuse_where(bad, sigma, data, first, "sigma", "it must be above zero and finite wherever y is used")


def _check_lengths(t_shape: tuple[int, ...], y_shape: tuple[int, ...]) -> None:
    samples = y_shape[-1]
    if len(t_shape) not in (1, 2) or not t_shape[0]:
        raise ValueError(
            f"t has the shape {t_shape}, but it must be (n,), or (k, n) for k coordinates. For an image, give "
            "t=[X.ravel(), Y.ravel()] and y=image.ravel()"
        )
    if t_shape == y_shape and samples == 1 < y_shape[0]:
        raise ValueError(f"t and y are columns of shape {t_shape}, but samples go along the last axis; ravel them")
    if t_shape[-1] != samples:
        hint = f"; several coordinates go in rows, as (k, {samples})" if len(t_shape) > 1 else ""
        hint = "; if the curves are its columns, transpose y" if t_shape[-1] in y_shape[:-1] else hint
        raise ValueError(
            f"t has {t_shape[-1]} samples (shape {t_shape}), but y has {samples} along its last axis (shape "
            f"{y_shape}){hint}"
        )


def check_data(t: Any, y: Any, sigma: Any, are_counts: bool) -> Data:
    values = as_numbers("y", y.values if isinstance(y, each) else y, "biufc")
    if values.ndim == 0 or 0 in values.shape:
        raise ValueError(f"y must hold one curve or more, with the samples last, but it has the shape {values.shape}")
    shape, samples = values.shape[:-1], values.shape[-1]
    whole_t = each_values("t", t, shape, (1, 2)) if isinstance(t, each) else as_floats(as_numbers("t", t))
    t_shape = whole_t.shape[len(shape) * isinstance(t, each) :]
    _check_lengths(t_shape, values.shape)
    if are_counts and (sigma is not None or values.dtype.kind == "c"):
        raise ValueError("loss='poisson' takes real counts and no sigma, since a count's variance is its mean")
    require_memory(100 * math.prod(shape), f"the results of {math.prod(shape):,} curves", "split the work into parts")
    order, ends = chunk_order(values, shape) if shape and is_chunked(values) else (None, [math.prod(shape)])

    def rows(array: Any) -> np.ndarray | Curves:
        return (
            Curves(array, shape, order, ends) if shape else as_floats(array.compute() if is_chunked(array) else array)
        )

    if isinstance(sigma, each):
        sigma = each_values("sigma", sigma, shape, (0, 1)).reshape(*shape, -1)
    spread = np.ones(samples) if sigma is None else as_numbers("sigma", sigma)
    if spread.ndim > values.ndim or any(
        own not in (1, full) for own, full in zip(spread.shape[::-1], values.shape[::-1], strict=False)
    ):
        raise ValueError(
            f"sigma has the shape {spread.shape}, which does not broadcast against y's {values.shape}; a "
            "covariance matrix will not do"
        )
    if isinstance(spread, np.ma.MaskedArray) or (is_chunked(spread) and not is_chunked(values)):
        spread = as_floats(spread)
    is_shared = math.prod(spread.shape[:-1]) == 1
    sigma_rows = (
        as_floats(np.broadcast_to(np.reshape(spread, -1), samples))
        if is_shared
        else rows(np.broadcast_to(spread, values.shape))
    )
    data = Data(
        rows(whole_t) if isinstance(t, each) else whole_t,
        rows(values),
        sigma_rows,
        shape,
        samples,
        t_shape[0] if len(t_shape) == 2 else 0,
        values.dtype.kind == "c",
        order,
        labels_of(y, shape),
        whole_t,
        values,
    )
    return data


def are_empty(data: Data, places: np.ndarray) -> bool:
    """Whether the curves at these flat indices have no sample at all."""
    runs = np.sort(places if data.order is None else np.argsort(data.order)[places])
    return all(
        np.isnan(data.y[part]).all()
        for part in np.array_split(runs, 1 + runs.size * data.samples // 500_000)
        if part.size
    )
