"""When launching threads is safe, and when it pays. Neither ever changes a result."""

import contextlib
import math
import os
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba

_FORKED_WITHOUT_EXEC = 0x40  # Linux's PF_FORKNOEXEC
_WORTH_A_LAUNCH = 25_000  # nanoseconds of serial work
_PROBE = 1_000_000
_SLICE = 50_000_000
_HOUSEKEEPERS = ("ipykernel.", "IPython.", "tqdm.")  # their threads run none of the user's code


def _layer() -> str | None:
    try:
        return numba.threading_layer()
    except ValueError:
        return None


def _was_forked() -> bool:
    try:
        return bool(int(Path("/proc/self/stat").read_text().rpartition(")")[2].split()[6]) & _FORKED_WITHOUT_EXEC)
    except (OSError, ValueError, IndexError):
        return False


class _Process:
    """GNU OpenMP kills a forked child at its first launch, if the parent had started it. TBB can hang there."""

    def __init__(self, forked: bool) -> None:
        self.may_launch = not (forked and _layer() in ("omp", "tbb"))
        self.launching = threading.RLock()


_process = _Process(_layer() is not None and _was_forked())
if sys.platform != "win32":
    os.register_at_fork(after_in_child=lambda: _process.__init__(True))  # type: ignore[misc]


def most_threads(requested: int | None) -> int:
    return min(requested or numba.config.NUMBA_NUM_THREADS, numba.config.NUMBA_NUM_THREADS)


def pool_is_contested() -> bool:
    """Whether another Python thread could launch parallel code of its own, at which `workqueue` aborts the process."""
    if threading.active_count() == 1 or not _process.may_launch:
        return False
    numba.get_num_threads()  # has Numba choose its layer
    others = [thread for thread in threading.enumerate() if thread is not threading.current_thread()]
    homes = [getattr(getattr(thread, "_target", None) or thread, "__module__", None) or "" for thread in others]
    return _layer() == "workqueue" and not all(home.startswith(_HOUSEKEEPERS) for home in homes)


@contextlib.contextmanager
def launch_permit(requested: int | None) -> Iterator[int]:
    """How many threads may be used now: 1 if others are using them, since `workqueue` would abort the process."""
    lock = _process.launching
    if pool_is_contested() or not (_process.may_launch and lock.acquire(blocking=False)):
        yield 1
        return
    try:
        before = numba.get_num_threads()
        count = most_threads(requested or before)
        if count == before:
            yield count
        else:
            try:
                numba.set_num_threads(count)
                yield count
            finally:
                numba.set_num_threads(before)
    finally:
        lock.release()


def launches_of_objective(is_parallel: bool) -> Any:
    """A context in which an objective may launch its own threads."""
    return _process.launching if is_parallel and _layer() in (None, "workqueue") else contextlib.nullcontext()


class ThreadChooser:
    """Times a run in slices, on one thread and on several, and keeps to whichever is faster."""

    def __init__(self, members: int, written: Callable[[], Any]) -> None:
        self.parallel_from = 0  # 0 for one thread
        self.slice = _PROBE
        self._members, self._written = members, written  # asked only once threads would pay
        self._serial_cost = self._rest = 0.0
        self._penalty = 4.0 * _PROBE
        self._parallel_slices = 0

    def observe(self, nanoseconds: int, evaluations: int) -> None:
        if evaluations == 0:
            return
        cost = nanoseconds / evaluations
        if self.parallel_from:
            self._parallel_slices += 1
            if cost > 1.1 * self._serial_cost and self._parallel_slices > 1:  # the first slice wakes the threads
                self._rest, self._penalty = self._penalty, min(4 * self._penalty, 1e10)
                self.parallel_from, self.slice = 0, int(min(self._rest, _SLICE))
            elif self._parallel_slices % 32 == 0 and self._serial_cost < _PROBE:  # the cost may have changed
                self.parallel_from, self.slice = 0, 2 * _PROBE
            else:
                self.slice = min(2 * self.slice, _SLICE)
            return
        self._serial_cost, self._rest = cost, self._rest - nanoseconds
        if self._rest > 0 or cost * self._members < 2 * _WORTH_A_LAUNCH:
            self.slice = min(4 * self.slice, _SLICE)
        elif self._written():
            self._rest = math.inf
        else:
            self.parallel_from, self.slice = max(2, math.ceil(_WORTH_A_LAUNCH / cost)), _PROBE
            self._parallel_slices = 0
