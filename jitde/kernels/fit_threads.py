"""One long fit on several threads: they share a scan's points, or a Jacobian's columns.

Evaluating a curve uses much of a run's memory as scratch, so each other thread works in a fresh copy of the run, and
its results are copied back. They are those that one thread would have found.
"""

from numba import prange

from .._runtime.primitives import copy_bytes
from .._runtime.records import Vector, address_of
from .._runtime.spans import start_address
from .._runtime.stages import call, compact_stage, discard, inlined, parallel_stage, pointer
from .._vectors.lanes import greater, lesser
from .core.state import PROBE
from .run import Run, run_at


@inlined
def _start_of(first: int, last: int, part: int, parts: int) -> int:
    return first + (part * (last - first) + parts - 1) // parts


@inlined
def _fetch(own: Vector, first: int, count: int, distance: int) -> None:
    at = start_address(own) + 8 * first
    copy_bytes(at, at + distance, 8 * count)


@compact_stage
def evaluate_part(run: Run, first: int, last: int, part: int) -> None:
    """Leave in `ends` how far it got. The first part is done in the run itself."""
    crew = run.crew
    start, end = _start_of(first, last, part, crew.parts), _start_of(first, last, part + 1, crew.parts)
    if part == 0:
        crew.ends[0] = call(run.settings.stages.trial_block, run, start, end, 0)
        return
    copy = crew.copies_at + (part - 1) * crew.run_bytes
    copy_bytes(copy, address_of(run), crew.run_bytes)
    crew.ends[part] = call(run.settings.stages.trial_block, run_at(copy), start, end, 0)
    if crew.ends[part] < end:  # the run will meet this exception itself
        discard(run_at(copy).work.failures[0, 1])


@parallel_stage
def evaluate_parts(run: Run, first: int, last: int) -> None:
    share, run_address = run.work.share, address_of(run)
    for part in prange(run.crew.parts):
        call(share, pointer(run_address), first, last, part)


@compact_stage
def share_trials(run: Run, first: int, last: int) -> int:
    """In place of `trial_block`. Return the end of the trials that are done."""
    crew, curve, pool, survey = run.crew, run.curve, run.pool, run.survey
    last = lesser(greater(last, first + crew.threads), run.state.count)
    if run.state.phase != PROBE or (last - first) * curve.samples < crew.least_samples or last - first < 2:
        return call(run.settings.stages.trial_block, run, first, last, 0)
    crew.parts = lesser(crew.threads, last - first)
    call(crew.launch, run, first, last)
    for part in range(crew.parts):
        distance = crew.copies_at + (part - 1) * crew.run_bytes - address_of(run)
        for trial in range(_start_of(first, last, part, crew.parts), crew.ends[part] if part else 0):
            _fetch(pool.values, pool.trials + trial, 1, distance)
            if trial < curve.projected:
                _fetch(survey.values, trial, 1, distance)
                _fetch(survey.points[trial], 0, run.space.width, distance)
            elif trial < len(curve.predictions):
                _fetch(curve.predictions[trial], 0, len(curve.y), distance)
        if crew.ends[part] < _start_of(first, last, part + 1, crew.parts):
            return crew.ends[part]
    if last == run.state.count:
        curve.wants_slopes = curve.projected = curve.is_unscored = 0
    return last
