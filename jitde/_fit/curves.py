"""An array of curves of any kind and size, read in place and handed out as rows of float64."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._store.identity import LazyRows

_BLOCK_BYTES = 4 << 20


def is_chunked(array: Any) -> bool:
    return hasattr(array, "dask")


def chunk_order(array: Any, shape: tuple[int, ...]) -> tuple[np.ndarray, list[int]]:
    """The curves' flat indices, one Dask chunk after another, and where each chunk ends."""
    places = np.arange(math.prod(shape)).reshape(shape)
    cuts = [
        [slice(*pair) for pair in itertools.pairwise(np.cumsum((0, *sizes)))] for sizes in array.chunks[: len(shape)]
    ]
    chunks = [places[where].ravel() for where in itertools.product(*cuts)]
    return np.concatenate(chunks), np.cumsum([len(chunk) for chunk in chunks]).tolist()


def as_floats(block: Any) -> np.ndarray:
    """With NaN for what is masked. Complex rows become their real parts, and then their imaginary parts."""
    values, mask = np.asarray(block), np.ma.getmask(block)
    if values.dtype.kind == "c":
        lacking = np.isnan(values) | mask
        return np.concatenate(
            [np.where(lacking, np.nan, part) for part in (values.real, values.imag)], axis=-1, dtype=np.float64
        )
    values = np.ascontiguousarray(values, np.float64)
    return values if mask is np.ma.nomask else np.where(mask, np.nan, values)


class Curves(LazyRows):
    """Row `run` is the curve at the flat index `order[run]` of the array's leading `shape`. An image is one row."""

    def __init__(self, array: Any, shape: tuple[int, ...], order: np.ndarray | None, ends: list[int]) -> None:
        self._array, self._shape, self._order, self._ends = array, shape, order, ends
        self._held: tuple[int, np.ndarray, Any] = -1, np.empty(0), None  # a chunk: its number, corner and values

    def __len__(self) -> int:
        return self._ends[-1]

    def ranges(self) -> Iterator[tuple[int, int]]:
        size = max(4, _BLOCK_BYTES // (8 * math.prod(self._array.shape[len(self._shape) :])))
        for start, end in itertools.pairwise((0, *self._ends)):
            yield from ((first, min(end, first + size)) for first in range(start, end, size))

    def blocks(self) -> Iterator[np.ndarray]:
        return (self[np.arange(first, last)] for first, last in self.ranges())

    def rows(self) -> Any:
        return self[np.arange(len(self))]

    def holding(self, rows: np.ndarray) -> "Curves":
        """The same curves with these rows, which are in the order of the runs."""
        return HeldCurves(rows, self._shape, self._order, [len(rows)])

    def index_of(self, runs: Any) -> tuple[Any, ...]:
        return np.unravel_index(runs if self._order is None else self._order[runs], self._shape)

    def __getitem__(self, runs: Any) -> np.ndarray:
        if not is_chunked(self._array):
            return self._as_rows(self._array[self.index_of(runs)], np.shape(runs))
        if np.ndim(runs) == 0:
            return self[np.array([runs])][0]
        chunks = np.searchsorted(self._ends, runs, "right")
        return np.concatenate([self._from_chunk(chunk, runs[chunks == chunk]) for chunk in np.unique(chunks).tolist()])

    def _from_chunk(self, chunk: int, runs: np.ndarray) -> np.ndarray:
        if self._held[0] != chunk:
            first, last = (np.array(self.index_of(run)) for run in ((0, *self._ends)[chunk], self._ends[chunk] - 1))
            self._held = chunk, first, self._array[tuple(map(slice, first, last + 1))].compute()
        _, corner, values = self._held
        return self._as_rows(values[tuple(np.array(self.index_of(runs)) - corner[:, None])], runs.shape)

    def _as_rows(self, block: Any, runs_shape: tuple[int, ...]) -> np.ndarray:
        return as_floats(block.reshape(*runs_shape, -1))


class Coordinates(Curves):
    """Each curve's own t, which keeps its shape."""

    def _as_rows(self, block: Any, runs_shape: tuple[int, ...]) -> np.ndarray:
        return as_floats(block)


class HeldCurves(Curves):
    """Rows of float64 in memory."""

    def ranges(self) -> Iterator[tuple[int, int]]:
        return itertools.pairwise([*range(0, len(self), max(4, _BLOCK_BYTES // self._array[0].nbytes)), len(self)])

    def rows(self) -> np.ndarray:
        return self._array

    def __getitem__(self, runs: Any) -> np.ndarray:
        return self._array[runs]
