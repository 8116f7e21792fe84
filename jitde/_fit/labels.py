"""The labels of the curves, from xarray and pandas objects, as results carry and store them."""

import contextlib
import datetime
import sys
from typing import Any, NamedTuple

import numpy as np

Arrays = dict[str, np.ndarray]


class Labels(NamedTuple):
    """Of the curves' axes."""

    names: tuple[Any, ...]
    coords: dict[Any, tuple[tuple[Any, ...], np.ndarray]]  # for each: its dimensions and its values
    index: Any = None  # a DataFrame's own
    indexes: tuple[Any, ...] = ()  # a DataArray's own, for each axis; None where `coords` says it all

    def pandas_indexes(self) -> tuple[Any, ...]:
        return self.indexes or (self.index,) * len(self.names)


def is_from(value: Any, package: str, kind: str) -> bool:
    return isinstance(value, getattr(sys.modules.get(package), kind, ()))


def _unless_plain(index: Any) -> Any:
    is_plain = index is None or (index.nlevels == 1 and isinstance(index.dtype, np.dtype) and index.dtype.kind != "O")
    return None if is_plain else index


def labels_of(y: Any, shape: tuple[int, ...]) -> Labels:
    if is_from(y, "xarray", "DataArray"):
        dims = y.dims[: len(shape)]
        kept = {name: (one.dims, one.values.copy()) for name, one in y.coords.items() if set(one.dims) <= set(dims)}
        return Labels(dims, kept, None, tuple(_unless_plain(y.indexes.get(dim)) for dim in dims))
    if len(shape) == 1 and (is_from(y, "pandas", "DataFrame") or is_from(y, "pandas", "Series")):
        name = y.index.name or "curve"
        return Labels((name,), {name: ((name,), y.index.to_numpy(copy=True))}, y.index.copy())
    return Labels(("curve",) if len(shape) == 1 else tuple(f"axis{k}" for k in range(len(shape))), {})


def _without_objects(labels: np.ndarray) -> np.ndarray:
    """Labels as numbers or dates if they are such, and else as text."""
    if labels.dtype.kind not in "OT":
        return labels
    with contextlib.suppress(ValueError):
        if (plain := np.array(labels.tolist())).dtype.kind != "O" and plain.shape == labels.shape:
            return plain
    return np.array([str(label) for label in labels.ravel()]).reshape(labels.shape)


def _to_json(label: Any) -> Any:
    label = label.item() if isinstance(label, np.number | np.bool_) else label
    if label is None or label is sys.modules["pandas"].NA:
        return None
    if isinstance(label, tuple):
        return list(map(_to_json, label))
    for kind in ("datetime", "date", "time"):
        if isinstance(label, getattr(datetime, kind)) and label == label:
            return {kind: label.isoformat()}
    return label if isinstance(label, str | int | float) else str(label)


def _from_json(label: Any) -> Any:
    if isinstance(label, dict):
        ((kind, text),) = label.items()
        return getattr(datetime, kind).fromisoformat(text)
    return tuple(map(_from_json, label)) if isinstance(label, list) else label


def _zone_name(index: Any) -> str:
    """A zone that has no name gives way to UTC, with the same instants."""
    for name in (str(index.tz), f"dateutil/{getattr(index.tz, '_filename', '').rpartition('zoneinfo/')[2]}"):
        with contextlib.suppress(Exception):
            if index.tz_convert(name).tz_localize(None).equals(index.tz_localize(None)):
                return name
    return "UTC"


def _describe(index: Any, arrays: Arrays) -> dict[str, Any]:
    """A pandas index as JSON, which names the arrays that it adds."""
    pandas = sys.modules["pandas"]

    def kept(array: Any) -> str:
        arrays[name := f"index{len(arrays)}"] = np.asarray(array)
        return name

    parts: dict[str, Any]
    if isinstance(index, pandas.MultiIndex):
        parts = {"levels": [_describe(level, arrays) for level in index.levels], "codes": kept(index.codes)}
    elif isinstance(index, pandas.CategoricalIndex):
        categories = _describe(index.categories, arrays)
        parts = {"categories": categories, "codes": kept(index.codes), "ordered": bool(index.ordered)}
    elif isinstance(index, pandas.IntervalIndex):
        parts = {"ends": [_describe(end, arrays) for end in (index.left, index.right)], "closed": index.closed}
    elif isinstance(index, pandas.PeriodIndex):
        parts = {"ordinals": kept(index.asi8), "period": index.freqstr}
    elif getattr(index, "tz", None) is not None:
        parts = {"values": kept(index.tz_convert(None)), "zone": _zone_name(index)}
    elif isinstance(index.dtype, np.dtype) and index.dtype.kind != "O":
        parts = {"values": kept(index)}
    else:
        parts = {"items": list(map(_to_json, index)), "dtype": str(index.dtype)}
    return parts | {"name": _to_json(index.name)}


def _rebuild(parts: dict[str, Any], arrays: Arrays, pandas: Any) -> Any:
    if "levels" in parts:
        levels = [_rebuild(level, arrays, pandas) for level in parts["levels"]]
        return pandas.MultiIndex(levels, list(arrays[parts["codes"]]), names=[level.name for level in levels])
    if "categories" in parts:
        categories = _rebuild(parts["categories"], arrays, pandas)
        index = pandas.Index(pandas.Categorical.from_codes(arrays[parts["codes"]], categories, parts["ordered"]))
    elif "ends" in parts:
        ends = (_rebuild(end, arrays, pandas) for end in parts["ends"])
        index = pandas.IntervalIndex.from_arrays(*ends, parts["closed"])
    elif "ordinals" in parts:
        index = pandas.PeriodIndex.from_ordinals(arrays[parts["ordinals"]], freq=parts["period"])
    elif "values" in parts:
        index = pandas.Index(arrays[parts["values"]])
        index = index.tz_localize("UTC").tz_convert(parts["zone"]) if "zone" in parts else index
    else:
        index = pandas.Index(list(map(_from_json, parts["items"])), dtype=object, tupleize_cols=False)
        with contextlib.suppress(TypeError, ValueError, ImportError):  # a dtype that this pandas lacks
            index = index.astype(parts["dtype"])
    return index.rename(_from_json(parts["name"]))


def stored_labels(labels: Labels) -> tuple[dict[str, Any], Arrays]:
    """Entries for a file's header, and its arrays."""
    arrays = {f"label{k}": _without_objects(values) for k, (_, values) in enumerate(labels.coords.values())}
    header = {
        "dims": list(map(str, labels.names)),
        "labels": {str(name): list(map(str, dims)) for name, (dims, _) in labels.coords.items()},
        "indexes": [None if index is None else _describe(index, arrays) for index in labels.pandas_indexes()],
    }
    return header, arrays


def loaded_labels(header: dict[str, Any], arrays: Arrays) -> Labels:
    coords = {name: (tuple(dims), arrays[f"label{k}"]) for k, (name, dims) in enumerate(header["labels"].items())}
    indexes: tuple[Any, ...] = ()
    if any(described := header.get("indexes", ())):
        with contextlib.suppress(ImportError):  # without pandas, nothing could show them
            import pandas

            indexes = tuple(parts and _rebuild(parts, arrays, pandas) for parts in described)
    return Labels(tuple(header["dims"]), coords, None, indexes)
