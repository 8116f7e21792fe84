"""Propose a block of trials, and have compiled functions evaluate it."""

from numba import prange

from .lowlevel.lanes import LANES, lesser, load, store
from .lowlevel.records import address_of
from .lowlevel.spans import claim, columns, flat
from .lowlevel.stages import attempt, call, inlined, parallel_stage, pointer, stage, throw
from .run import EVOLVE, Run


@inlined
def show(run: Run, first_row: int, last_row: int, slot: int) -> None:
    """Write rows of the pool to `points` in the user's units. The user's functions only ever see this copy."""
    if run.space.transformed:
        call(run.settings.stages.decode, run, first_row, last_row, slot)
    else:
        pool, points, stride = flat(run.state.pool), flat(run.work.points), columns(run.state.pool)
        for at in range(0, (last_row - first_row) * stride, LANES):
            store(points, slot * stride + at, load(pool, first_row * stride + at))


@inlined
def fail(run: Run, thread: int, trial: int, failure: int, in_operator: bool) -> int:
    noted = run.work.failures[thread]
    noted[0], noted[1], noted[2] = trial, failure, in_operator
    return trial


@inlined
def _attempt_block(run: Run, first: int, last: int, thread: int) -> int:
    """Evaluate trials. Return the end of those that have their values."""
    work, slot = run.work, thread * run.work.block
    if len(run.problem.limits):
        return call(run.settings.stages.constrained_block, run, first, last, thread)
    first_row, last_row, abreast = work.trials + first, work.trials + last, work.objective_abreast
    if abreast and last - first > 1 and not attempt(abreast, run, first_row, last_row, thread):
        return last
    failure = attempt(work.objective, run, first_row, last_row, slot)  # also finds which of four trials raised
    return fail(run, thread, work.evaluating[slot] - work.trials, failure, False) if failure else last


@stage
def trial_block(run: Run, first: int, last: int, thread: int) -> int:
    """Propose trials and, unless Python does that, evaluate them. Return the end of those that are done."""
    stages, work, slot = run.settings.stages, run.work, thread * run.work.block
    while first < last:
        end, is_shown = lesser(last, first + work.block), False
        if run.state.phase == EVOLVE:
            failure = attempt(stages.own_mutation, run, first, end, thread) if stages.own_mutation else 0
            is_outside = call(stages.blend, run, first, end, slot)
            if stages.recombine and not failure:
                failure = attempt(stages.recombine, run, first, end, thread)
            if failure:
                return fail(run, thread, first, failure, True)
            if is_outside or stages.recombine:
                call(stages.repair, run, first, end)
            else:
                is_shown = not run.space.transformed
        if not is_shown:
            show(run, work.trials + first, work.trials + end, slot)
        first = _attempt_block(run, first, end, thread) if work.objective else end
        if first < end:
            break
    return first


@stage
def take_share(run: Run, last: int, thread: int, size: int) -> None:
    """One thread's part of a generation. Shares are taken in order, so all trials before a failure get done."""
    work = run.work
    while True:
        first = claim(work.next_row, size)
        end = lesser(last, first + size)
        if first >= last:
            return
        if call(run.settings.stages.trial_block, run, first, end, thread) < end:
            claim(work.next_row, last)
            return


@parallel_stage
def trials_in_parallel(run: Run, first: int, last: int) -> int:
    work = run.work
    share, run_address, size = work.share, address_of(run), max(1, (last - first) // (8 * work.threads))
    work.next_row[0] = first
    for thread in prange(work.threads):
        call(share, pointer(run_address), last, thread, size)
    for thread in range(work.threads):
        if work.failures[thread, 1]:
            last = min(last, work.failures[thread, 0])
    return last


@stage
def raise_failure(run: Run, failure: int) -> None:
    throw(failure)


@stage
def reveal(run: Run, first_row: int, last_row: int) -> None:
    show(run, first_row, last_row, 0)
