"""Keep the runs of a sweep from writing to the same arrays at once."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._compiler.analysis.effects import Path
from .._objective.copies import overlapping, own_copy, parts, warn_of_one_thread
from .axes import Swept
from .job import Job

_MOST_COPIED = 256 << 20  # bytes
_BYTES_OF_A_VIEW = 1000


def within(written: frozenset[Path], position: int | str) -> frozenset[Path]:
    """The written parts of one argument, as those of the tuple of it alone."""
    return frozenset((0, *path[1:]) for path in written if path[0] == position)


def is_for_one_run(job: Job, swept: Swept, written: frozenset[Path]) -> bool:
    """Whether no two runs get the same memory from this axis."""
    if swept.length < job.count:
        return False
    if isinstance(swept.values, np.ndarray):
        step, row = abs(swept.values.strides[0]), swept.values[0]
        return bool(step) and (step >= row.nbytes or not np.shares_memory(swept.values[:1], swept.values[1:]))
    own = within(written, swept.target)
    held = [part for value in swept.values for path, part in parts((value,)) if path in own]
    arrays: dict[Path, np.ndarray] = {
        (k,): np.asarray(part) for k, part in enumerate(held) if isinstance(part, np.ndarray | np.void)
    }
    return len(set(map(id, held))) == len(held) and all(len(paths) == 1 for *_, paths in overlapping(arrays))


def shared_between_runs(job: Job, written: frozenset[Path]) -> frozenset[Path]:
    apart = {one.target for one in job.swept if within(written, one.target) and is_for_one_run(job, one, written)}
    return frozenset(path for path in written if path[0] not in apart)


def unswept(job: Job, written: frozenset[Path]) -> frozenset[Path]:
    return frozenset(path for path in written if all(path[0] != swept.target for swept in job.swept))


def with_copies_for_runs(job: Job, written: frozenset[Path], first: int, last: int) -> Job | None:
    """The job with a copy for each run of what is both swept and written. None, with a warning, if that is too much."""
    axes = []
    for swept in job.swept:
        if isinstance(swept.target, int) and (own := within(written, swept.target)):
            size = sum(getattr(part, "nbytes", 0) for path, part in parts((swept.values[0],)) if path in own)
            if (size + _BYTES_OF_A_VIEW) * (last - first) > _MOST_COPIED:
                warn_of_one_thread(swept.target, "several runs share each of its values, which are too many to copy")
                return None
            values = [own_copy((swept.values[swept.place(index)],), own)[0] for index in range(first, last)]
            swept = Swept(swept.target, values, 1, last - first, first)
        axes.append(swept)
    return replace(job, swept=axes)


def with_own_axes(job: Job, written: frozenset[Path]) -> Job:
    """The job with one copy of each swept value that is written to, for a block that runs beside others."""

    def copied(values: Any, own: frozenset[Path]) -> Any:
        if isinstance(values, np.ndarray):
            return values.copy("K")
        return [own_copy((value,), own)[0] for value in values]

    axes = [
        replace(swept, values=copied(swept.values, own)) if (own := within(written, swept.target)) else swept
        for swept in job.swept
    ]
    return replace(job, swept=axes)
