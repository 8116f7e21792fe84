"""The results of a range of runs, as flat arrays that are filled in as the runs finish."""

import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from .._engine.errors import Carrier

DTYPES = {
    **dict.fromkeys(("x", "fun", "violation"), np.float64),
    **dict.fromkeys(("nfev", "nit", "seed"), np.int64),
    "stop": np.int8,  # 0 until the run has finished
    "success": np.bool_,
}


Fields = dict[str, tuple[Any, tuple[int, ...]]]  # for each array, its dtype and the shape of one run's part


def run_fields(dim: int) -> Fields:
    return {name: (dtype, (dim,) if name == "x" else ()) for name, dtype in DTYPES.items()}


def bytes_of(fields: Fields) -> int:
    return sum(np.dtype(dtype).itemsize * math.prod(shape) for dtype, shape in fields.values())


class Outputs:
    def __init__(self, first: int, last: int, arrays: dict[str, np.ndarray]) -> None:
        self.first, self.last, self.arrays = first, last, arrays
        self.error: tuple[int, BaseException] | None = None  # what the earliest run to raise raised

    @classmethod
    def blank(cls, first: int, last: int, fields: Fields) -> Self:
        return cls(
            first, last, {name: np.zeros((last - first, *shape), dtype) for name, (dtype, shape) in fields.items()}
        )

    def note_error(self, index: int, error: BaseException) -> None:
        if self.error is None or index < self.error[0]:
            self.error = index, error

    def put(self, indices: slice | np.ndarray, arrays: Mapping[str, np.ndarray]) -> None:
        """An array that an earlier release did not store stays zero."""
        # The stops come last, so that an interrupt leaves no half result.
        for name in sorted(self.arrays.keys() & arrays.keys(), key=lambda name: name == "stop"):
            self.arrays[name][indices] = arrays[name]

    def count_finished(self) -> int:
        return int(np.count_nonzero(self.arrays["stop"]))

    def __getstate__(self) -> dict[str, Any]:
        """Some exceptions do not survive pickling as they are."""
        return vars(self) | {"error": self.error and (self.error[0], Carrier(self.error[1]))}
