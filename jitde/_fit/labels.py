"""The labels of xarray and pandas objects: values for each curve are matched by them, and results carry them."""

import sys
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._sweep.axes import each


class Labels(NamedTuple):
    """Of the curves' axes."""

    names: tuple[Any, ...]
    coords: dict[Any, tuple[tuple[Any, ...], np.ndarray]]  # for each: its dimensions and its values
    index: Any = None  # a DataFrame's own


def is_from(value: Any, package: str, kind: str) -> bool:
    return isinstance(value, getattr(sys.modules.get(package), kind, ()))


def along(t: Any, y: Any, sigma: Any) -> tuple[Any, Any, Any]:
    """A DataArray with the dimension to fit along moved last, that dimension's coordinate, and sigma to match."""
    if not (is_from(y, "xarray", "DataArray") and y.ndim):
        if isinstance(t, str):
            raise TypeError(f"t = {t!r} names a dimension, so y must be an xarray DataArray; else give t as an array")
        return t, y, sigma
    xarray, labelled = sys.modules["xarray"], t.given if isinstance(t, each) else t
    if not isinstance(sigma, each | xarray.DataArray) and np.ndim(sigma) == y.ndim > 1:
        sigma = xarray.DataArray(sigma, dims=y.dims).squeeze(
            [y.dims[k] for k, size in enumerate(np.shape(sigma)) if size == 1]
        )
    if isinstance(t, str):
        if t not in y.dims:
            raise ValueError(f"t = {t!r} is no dimension of y, which has {list(y.dims)}")
        t, y = y[t], y.transpose(..., t)
    elif is_from(labelled, "xarray", "DataArray") and labelled.ndim == 1 and labelled.dims[0] in y.dims:
        y = y.transpose(..., labelled.dims[0])
    if is_from(sigma, "xarray", "DataArray"):
        if not set(sigma.dims) <= set(y.dims):
            raise ValueError(f"sigma has the dimensions {list(sigma.dims)}, but y has only {list(y.dims)}")
        sigma = xarray.align(y, sigma, join="left", copy=False)[1]
        sigma = sigma.expand_dims([dim for dim in y.dims if dim not in sigma.dims]).transpose(*y.dims)
    return t, y, sigma


def matched(value: Any, y: Any) -> Any:
    """The value, with every labelled `each` in it put in the order of the curves of y."""
    if isinstance(value, Mapping):
        return {name: matched(entry, y) for name, entry in value.items()}
    if isinstance(value, list | tuple) and any(isinstance(entry, each) for entry in value[:1000]):
        return [matched(entry, y) for entry in value]
    given: Any = value.given if isinstance(value, each) else None
    if is_from(given, "xarray", "DataArray") and is_from(y, "xarray", "DataArray") and set(given.dims) & set(y.dims):
        given = sys.modules["xarray"].align(y, given, join="left", copy=False)[1]
        given = given.expand_dims({dim: y.sizes[dim] for dim in y.dims[:-1] if dim not in given.dims})
        return each(given.transpose(*y.dims[:-1], ..., y.dims[-1], missing_dims="ignore").values)
    has_index = is_from(given, "pandas", "Series") or is_from(given, "pandas", "DataFrame")
    if has_index and is_from(y, "pandas", "DataFrame") and given.index.is_unique and y.index.isin(given.index).all():
        return each(given.loc[y.index].to_numpy(float, na_value=np.nan))
    return value


def labels_of(y: Any, shape: tuple[int, ...]) -> Labels:
    if is_from(y, "xarray", "DataArray"):
        kept = {name: (one.dims, one.values) for name, one in y.coords.items() if y.dims[-1] not in one.dims}
        return Labels(tuple(y.dims[:-1]), kept)
    if is_from(y, "pandas", "DataFrame"):
        name = y.index.name or "curve"
        return Labels((name,), {name: ((name,), y.index.to_numpy())}, y.index)
    return Labels(("curve",) if len(shape) == 1 else tuple(f"axis{k}" for k in range(len(shape))), {})
