"""Spread blocks of a sweep's runs over an executor or a Dask cluster."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from time import perf_counter, perf_counter_ns
from typing import Any

import numpy as np

from .._engine.progress import SLICE
from .._engine.remote import Parcel, Remote, Task, shares_memory
from .._objective.copies import own_copy, parts, turn_for, written_parts
from .axes import Swept
from .job import Job
from .outputs import Outputs, bytes_of
from .sharing import shared_between_runs, unswept, with_own_axes

BLOCK_SECONDS = 0.5
_BLOCK_BYTES = 4 << 20
_PLAIN: Any = ("C_CONTIGUOUS", "WRITEABLE", "ENSUREARRAY")


def _of_one_type(swept: Swept) -> Swept:
    """Arrays arrive read-only or not, as the transport pleases; a new type would compile the objective anew."""
    values = swept.values
    if isinstance(values, np.ndarray):
        return replace(swept, values=np.require(values, requirements=_PLAIN))
    return replace(
        swept,
        values=[np.require(value, requirements=_PLAIN) if isinstance(value, np.ndarray) else value for value in values],
    )


def _beside_other_blocks(job: Job, first: int, apart: set[int]) -> tuple[Job, Any]:
    """The job with its own copies of what may be written to, and a context to run it in."""
    takers = [job.fun, *(constraint.function for constraint in job.config.constraints if constraint.takes_args)]
    args = job.args_of(first)
    written = frozenset(path for path in written_parts(takers, args) if path[0] not in apart)
    config = job.config._replace(args=own_copy(job.config.args, unswept(job, written)))
    return with_own_axes(replace(job, config=config), written), turn_for(args, written)


def run_block(shared: Parcel, block: tuple[int, int, list[Swept]]) -> tuple[Outputs, float]:
    """On a worker. The executor already runs a block for each core, so a block has one thread unless told otherwise."""
    first, last, swept = block
    job, make_runner, is_threaded, apart = shared.contents
    job = replace(job, swept=[_of_one_type(one) for one in swept])
    job, turn = _beside_other_blocks(job, first, apart) if is_threaded else (job, contextlib.nullcontext())
    outputs = Outputs.blank(first, last, job.fields)
    runner = make_runner(job, outputs, job.config.threads or 1)
    began = perf_counter()
    with turn:
        while runner.work(perf_counter_ns() + SLICE) and not shared.abandoned:
            pass
    return outputs, perf_counter() - began


def _gaps(finished: np.ndarray) -> Iterator[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(finished, prepend=True, append=True)).tolist()
    return zip(edges[::2], edges[1::2], strict=True)


class ClusterRunner:
    def __init__(self, job: Job, outputs: Outputs, make_runner: Callable[..., Any]) -> None:
        self._job, self._outputs = job, outputs
        swept_args = {swept.target for swept in job.swept}
        args = tuple(None if position in swept_args else value for position, value in enumerate(job.config.args))
        shared = replace(job, swept=[], order=None, config=job.config._replace(args=args, executor=None))
        every_part = frozenset(() if job.config.curve else (path for path, _ in parts(job.config.args)))
        apart = {path[0] for path in every_part - shared_between_runs(job, every_part)}
        self._remote = Remote(
            job.config.executor,
            (shared, make_runner, shares_memory(job.config.executor) and not job.config.curve, apart),
        )
        self._gaps = list(_gaps(outputs.arrays["stop"] != 0))[::-1]
        self._unsent = job.count - outputs.count_finished()
        self._tasks: set[Task] = set()
        self._size, self._slots, self._slots_counted = 1, 1, -1e9
        self._in_flight = 1  # blocks for each worker
        run_bytes = sum(getattr(swept.values[0], "nbytes", 8) / swept.period for swept in job.swept)
        self._largest = max(1, int(_BLOCK_BYTES / (run_bytes + bytes_of(job.fields))))

    def _send(self) -> None:
        if perf_counter() - self._slots_counted > 2:  # workers come and go
            self._slots, self._slots_counted = self._remote.slots(), perf_counter()
        while self._gaps and len(self._tasks) < self._in_flight * self._slots:
            # Blocks shrink toward the end, so that the workers finish together.
            size = min(self._size, max(self._size // 8, self._unsent // (2 * self._slots), 1))
            first, end = self._gaps.pop()
            last = min(end, first + size)
            if last < end:
                self._gaps.append((last, end))
            self._unsent -= last - first
            self._tasks.add(
                self._remote.submit(run_block, (first, last, [swept.part(first, last) for swept in self._job.swept]))
            )

    def work(self, deadline: int) -> bool:
        """Return whether runs remain."""
        self._send()
        for task in (
            self._remote.wait(self._tasks, max(0.001, (deadline - perf_counter_ns()) / 1e9)) if self._tasks else ()
        ):
            self._tasks.remove(task)
            block, seconds = self._remote.result(task)
            if block.error:
                self._outputs.note_error(*block.error)
            self._outputs.put(slice(block.first, block.last), block.arrays)
            # A second block hides the round trip, but a pool may start it after Ctrl-C, so it has to be short.
            self._in_flight = 2 if seconds < 4 * BLOCK_SECONDS else 1
            count = block.last - block.first
            self._size = max(
                1,
                min(int(count * BLOCK_SECONDS / max(seconds, 1e-6)), 32 * max(count, self._size // 32), self._largest),
            )
        return bool(self._tasks or self._gaps)

    def close(self) -> None:
        self._remote.close()
