"""Whole runs under `prange`. Each thread has a run's memory to reuse, and takes the next run when it is free."""

import math
from typing import Any

from numba import prange

from .._runtime.primitives import clock, copy_bytes
from .._runtime.records import IntMatrix, IntVector, Record, address_of, array
from .._runtime.spans import claim, start_address
from .._runtime.stages import call, compact_stage, discard, inlined, parallel_stage, pointer
from .core.constraints import is_barred
from .core.randomness import generation_key
from .core.settings import NEVER, NOISY_SEARCH_SHARE
from .core.space import failed_on_wall
from .core.state import ERROR, MAX_TIME, NO_DATA
from .core.stopping import succeeded
from .loop import FAILED, NEEDS_STAGES, PAUSED
from .run import Run, run_at

IDLE = -1
NO_LIMIT = 10**18  # nanoseconds
SEED_BITS = 2**63 - 1

# The columns of `Batch.patches`. A run's place on an axis is (index // PERIOD - SHIFT) % LENGTH. SIZE bytes are
# copied from SOURCE + place * STRIDE to OFFSET in the run; if SIZE is 0, that address itself is written there.
OFFSET, SOURCE, STRIDE, SIZE, PERIOD, SHIFT, LENGTH = range(7)
# The columns of `Batch.threads`.
RUN, INDEX, TIME_LEFT, FAILED_INDEX, FAILURE = range(5)
# The rows of `Batch.outputs`: the address of each array of results, from the batch's first run on.
OUTPUTS = ("x", "fun", "violation", "nfev", "nit", "seed", "stop", "success")
_STOP = OUTPUTS.index("stop")


class Batch(Record):
    first: int
    last: int
    next_index: IntVector = array(1)
    seed: int
    seeds_given: int  # whether the seed is an axis
    repeats: int  # 0 if there is no such axis
    patches: IntMatrix = array("patches", 7)
    threads: IntMatrix = array("threads", 16)  # each on cache lines of its own
    outputs: IntVector = array(len(OUTPUTS))
    extras: IntMatrix = array("extras", 3)  # further results: their address, their offset in the run, and their size
    scratch: IntMatrix = array("threads", 16)
    needs_python: int  # a run waits for a kind of search to be loaded, or to hear what kind its exception is
    start: int  # stages
    advance: int
    write_points: int
    best_so_far: int
    work_through: int


@inlined
def run_seed(sweep_seed: int, index: Any) -> Any:
    return generation_key(sweep_seed, -1 - index) & SEED_BITS


@inlined
def _is_done(batch: Batch, index: int, thread: int) -> bool:
    """Whether the run's result came from a checkpoint."""
    held = batch.scratch[thread]
    held[0] = 0
    copy_bytes(start_address(held), batch.outputs[_STOP] + index - batch.first, 1)
    return held[0] != 0


@inlined
def _begin(batch: Batch, run: Run, index: int, thread: int) -> None:
    for k in range(len(batch.patches)):
        patch, held = batch.patches[k], batch.scratch[thread]
        held[0] = patch[SOURCE] + (index // patch[PERIOD] - patch[SHIFT]) % patch[LENGTH] * patch[STRIDE]
        copy_bytes(address_of(run) + patch[OFFSET], held[0] if patch[SIZE] else start_address(held), patch[SIZE] or 8)
    if not batch.seeds_given:
        run.settings.seed = run_seed(batch.seed, index)
    elif batch.repeats:
        run.settings.seed = run_seed(run.settings.seed, index % batch.repeats)
    call(batch.start, run)
    batch.threads[thread, INDEX] = index
    share = NOISY_SEARCH_SHARE if run.settings.noisy else 1.0
    batch.threads[thread, TIME_LEFT] = int(min(share * run.settings.max_time, 1e9) * 1e9)


@inlined
def _report(batch: Batch, run: Run, thread: int, stop: int) -> None:
    state, pool, outputs, held = run.state, run.pool, batch.outputs, batch.scratch[thread]
    best = call(batch.best_so_far, run)
    if run.work.own_value:
        call(run.work.own_value, run, best)
        state.fun_stderr = 0.0  # a pure function has no noise, though it may magnify rounding
    at, point_bytes = batch.threads[thread, INDEX] - batch.first, 8 * len(run.problem.bounds)
    if not pool.values[best] < math.inf and stop != NO_DATA and not is_barred(run.problem, pool, best):
        stop = ERROR
    call(batch.write_points, run, best, best + 1)
    if state.nfev == 0:
        for j in range(len(run.problem.bounds)):
            run.work.points[0, j] = math.nan
    held[0], held[1], held[2] = state.nfev - state.skipped, state.nit, run.settings.seed
    held[3], held[4] = stop, succeeded(run.space, pool, state, stop)
    copy_bytes(outputs[0] + at * point_bytes, start_address(run.work.points), point_bytes)
    copy_bytes(outputs[1] + 8 * at, start_address(pool.values) + 8 * best, 8)
    copy_bytes(outputs[2] + 8 * at, start_address(pool.violations) + 8 * best, 8)
    for k in range(len(batch.extras)):
        extra = batch.extras[k]
        copy_bytes(extra[0] + at * extra[2], address_of(run) + extra[1], extra[2])
    for k in range(3):
        copy_bytes(outputs[3 + k] + 8 * at, start_address(held) + 8 * k, 8)
    for k in range(3, 5):
        copy_bytes(outputs[3 + k] + at, start_address(held) + 8 * k, 1)


@inlined
def _may_be_spared(run: Run) -> bool:
    in_operator = run.work.failures[0, 2]
    return not in_operator and failed_on_wall(run.settings, run.problem, run.space, run.pool, run.state)


@compact_stage
def work_through(batch: Batch, thread: int, deadline: int) -> None:
    """Do runs until none is left or the deadline passes. An unfinished run waits in the thread's memory."""
    own, run, now = batch.threads[thread], run_at(batch.threads[thread, RUN]), clock()
    while True:
        if own[INDEX] == IDLE:
            index = claim(batch.next_index, 1)
            if index >= batch.last:
                return
            if _is_done(batch, index, thread):
                continue
            _begin(batch, run, index, thread)
        began = now
        outcome = call(batch.advance, run, min(deadline, now + own[TIME_LEFT]), NEVER, 0)
        now = clock()
        own[TIME_LEFT] -= now - began
        if outcome == NEEDS_STAGES or (outcome == FAILED and _may_be_spared(run)):
            batch.needs_python = 1
            return
        if outcome == FAILED and not own[FAILURE]:
            own[FAILED_INDEX], own[FAILURE] = own[INDEX], run.work.failures[0, 1]
        elif outcome == FAILED:
            discard(run.work.failures[0, 1])
        if outcome == PAUSED and own[TIME_LEFT] <= 0 and run.settings.stages.cut_short:
            own[TIME_LEFT] = NO_LIMIT
            call(run.settings.stages.cut_short, run)
        if outcome != PAUSED or own[TIME_LEFT] <= 0:
            _report(
                batch, run, thread, ERROR if outcome == FAILED else MAX_TIME if outcome == PAUSED else run.state.stop
            )
            own[INDEX] = IDLE
        if now >= deadline or batch.needs_python:
            return


@parallel_stage
def work_in_parallel(batch: Batch, threads: int, deadline: int) -> None:
    work, batch_address = batch.work_through, address_of(batch)
    for thread in prange(threads):
        call(work, pointer(batch_address), thread, deadline)
