"""Curves of different lengths. Those of one length are fitted together, so no model ever sees padding."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._sweep.axes import each
from .curves import Curves, as_floats
from .labels import is_from


def entries_of(value: Any) -> list[Any] | None:
    """The arrays in a list, or in an array or Series of objects. None if it is anything else."""
    value = value.given if isinstance(value, each) else value
    is_list = isinstance(value, list | tuple)
    if not (is_list or (getattr(value, "dtype", None) == np.dtype(object) and value.ndim == 1)):
        return None
    first = next(iter(value.values if is_from(value, "xarray", "DataArray") else value), None)
    return list(value if is_list else np.asarray(value)) if np.iterable(first) and not isinstance(first, str) else None


def differ_in_length(entries: list[Any] | None) -> bool:
    return entries is not None and len({np.shape(entry)[-1:] for entry in entries}) > 1


def as_objects(arrays: Sequence[np.ndarray]) -> np.ndarray:
    return np.fromiter(arrays, object, len(arrays))


def equal_ranges(rows: Sequence[np.ndarray], first: int = 0) -> Iterator[tuple[int, int]]:
    """The runs, counted from `first`, over which the rows have one shape."""
    for _, group in itertools.groupby(rows, np.shape):
        yield first, (first := first + sum(1 for _ in group))


class RaggedCurves(Curves):
    """Rows of one length come as an array, and others as a list. An empty curve gets one sample, of `filling`."""

    def __init__(self, arrays: Sequence[np.ndarray], order: np.ndarray, filling: float) -> None:
        super().__init__(None, (len(arrays),), order, [len(arrays)])
        rows = (arrays[place] for place in order.tolist())
        self._rows = [as_floats(row if row.size else np.full((*row.shape[:-1], 1), filling, row.dtype)) for row in rows]

    def ranges(self) -> Iterator[tuple[int, int]]:
        return equal_ranges(self._rows)

    def __getitem__(self, runs: Any) -> Any:
        if np.ndim(runs) == 0:
            return self._rows[runs]
        rows = [self._rows[run] for run in runs.tolist()]
        return np.array(rows) if len({row.shape for row in rows}) == 1 else rows
