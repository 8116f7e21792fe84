"""Propose a block of trials, and have compiled functions evaluate it."""

import math

from numba import prange

from .._runtime.records import address_of
from .._runtime.spans import claim
from .._runtime.stages import attempt, call, inlined, parallel_stage, pointer, stage, throw
from .._vectors.lanes import lesser
from .core.constraints import is_barred
from .core.pool import Pool
from .core.settings import Stages
from .core.space import Problem, Space, copy_points
from .core.state import EVOLVE, State, Workspace


@inlined
def fail(work: Workspace, thread: int, trial: int, failure: int, in_operator: bool) -> int:
    noted = work.failures[thread]
    noted[0], noted[1], noted[2] = trial, failure, in_operator
    return trial


@stage
def constrained_block(
    problem: Problem, stages: Stages, space: Space, pool: Pool, work: Workspace, first: int, last: int, thread: int
) -> int:
    """Evaluate constraints and objective, each on a fresh copy of the point. Return the end of the trials done."""
    slot = thread * work.block
    for trial in range(first, last):
        row, failure = pool.trials + trial, 0
        for k in range(len(work.constraints)):
            copy_points(stages, space, pool, work, row, row + 1, slot)
            failure = failure or attempt(work.constraints[k, 0], work, row, slot, k)
        if not failure:
            copy_points(stages, space, pool, work, row, row + 1, slot)
            call(stages.measure, stages, row, row + 1, slot)
            if is_barred(problem, pool, row):
                pool.values[row] = math.inf
            else:
                failure = attempt(work.objective, work, row, row + 1, slot)
        if failure:
            return fail(work, thread, trial, failure, False)
    return last


@inlined
def as_written(stages: Stages, pool: Pool, work: Workspace, first: int, last: int, thread: int) -> int:
    """Evaluate trials. Return the end of those that have their values."""
    slot = thread * work.block
    if pool.constrained:
        return call(stages.constrained_block, stages, first, last, thread)
    failure = attempt(work.objective, work, pool.trials + first, pool.trials + last, slot)
    return fail(work, thread, work.evaluating[slot] - pool.trials, failure, False) if failure else last


@stage
def trial_block(
    stages: Stages, space: Space, pool: Pool, state: State, work: Workspace, first: int, last: int, thread: int
) -> int:
    """Propose trials and, unless Python does that, evaluate them. Return the end of those that are done."""
    slot = thread * work.block
    while first < last:
        end, is_copied = lesser(last, first + work.block), False
        if state.phase == EVOLVE:
            failure = attempt(stages.own_mutation, stages, first, end, thread) if stages.own_mutation else 0
            is_outside = call(stages.blend, stages, first, end, slot)
            if stages.recombine and not failure:
                failure = attempt(stages.recombine, stages, first, end, thread)
            if failure:
                return fail(work, thread, first, failure, True)
            if is_outside or stages.recombine:
                call(stages.repair, stages, first, end)
            else:
                is_copied = not space.transformed
        if not is_copied:
            copy_points(stages, space, pool, work, pool.trials + first, pool.trials + end, slot)
        if work.in_forms:
            first = call(work.in_forms, work, first, end, thread)
        else:
            first = as_written(stages, pool, work, first, end, thread) if work.objective else end
        if first < end:
            break
    return first


@stage
def take_share(stages: Stages, work: Workspace, last: int, thread: int, size: int) -> None:
    """One thread's part of a generation. Shares are taken in order, so all trials before a failure get done."""
    while True:
        first = claim(work.next_row, size)
        end = lesser(last, first + size)
        if first >= last:
            return
        if call(stages.trial_block, stages, first, end, thread) < end:
            claim(work.next_row, last)
            return


@parallel_stage
def trials_in_parallel(work: Workspace, first: int, last: int) -> int:
    share, run_address, size = work.share, address_of(work), max(1, (last - first) // (8 * work.threads))
    # Whole groups of lanes, as long as each thread still gets a share.
    size = min(size + -size % work.group, (last - first + work.threads - 1) // work.threads)
    work.next_row[0] = first
    for thread in prange(work.threads):
        call(share, pointer(run_address), last, thread, size)
    for thread in range(work.threads):
        if work.failures[thread, 1]:
            last = min(last, work.failures[thread, 0])
    return last


@stage
def raise_failure(work: Workspace, failure: int) -> None:
    throw(failure)
