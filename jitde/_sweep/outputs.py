"""The results of a range of runs, as flat arrays that are filled in as the runs finish."""

import pickle
from collections.abc import Mapping

import numpy as np

from .._request.limits import require_memory

DTYPES = {
    **dict.fromkeys(("x", "fun", "violation"), np.float64),
    **dict.fromkeys(("nfev", "nit", "seed"), np.int64),
    "stop": np.int8,  # 0 until the run has finished
    "success": np.bool_,
}


def require_room_for_results(count: int, dim: int) -> None:
    size = count * (8 * dim + 52)
    require_memory(size, f"the results of {count:,} runs in {dim:,} dimensions", "split the sweep")


class Outputs:
    def __init__(self, first: int, last: int, dim: int) -> None:
        self.first, self.last = first, last
        self.arrays: dict[str, np.ndarray] = {
            name: np.zeros((last - first, dim) if name == "x" else last - first, dtype)
            for name, dtype in DTYPES.items()
        }
        self.error: tuple[int, BaseException] | None = None  # what the earliest run to raise raised

    def note_error(self, index: int, error: BaseException) -> None:
        if self.error is None or index < self.error[0]:
            self.error = index, error

    def put(self, indices: slice | np.ndarray, arrays: Mapping[str, np.ndarray]) -> None:
        for name in sorted(DTYPES, key=lambda name: name == "stop"):  # last, so that an interrupt leaves no half result
            self.arrays[name][indices] = arrays[name]

    def count_finished(self) -> int:
        return int(np.count_nonzero(self.arrays["stop"]))

    def make_portable(self) -> None:
        """Some exceptions do not survive pickling."""
        if self.error is not None:
            index, error = self.error
            try:
                pickle.loads(pickle.dumps(error))
            except Exception:
                self.error = index, RuntimeError(f"{type(error).__name__}: {error}")
