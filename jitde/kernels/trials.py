"""Build a block of trials from the plan, and have compiled functions evaluate it."""

from numba import prange

from .lowlevel.lanes import (
    LANES,
    any_lane,
    broadcast,
    from_bits,
    greater,
    lesser,
    load,
    quarters_at_most,
    store,
    to_bits,
    where,
)
from .lowlevel.records import address_of
from .lowlevel.spans import claim, columns, flat
from .lowlevel.stages import attempt, call, inlined, parallel_stage, pointer, stage, throw
from .run import EVOLVE, Run

_UNEVALUATED = 0x7FF8_0000_DEAD_0001  # a NaN that arithmetic does not make: it shows how far a failed block got


@inlined
def _blend(run: Run, first: int, last: int) -> bool:
    """Mutate and cross in one pass. Return whether any trial is outside the box."""
    plan, pool, trials, two_differences = run.state.plan, run.state.pool, run.work.trials, run.settings.two_differences
    low, high, width = run.space.low, run.space.high, run.space.width
    targets, bases, pluses, minuses, weights = plan.target, plan.base, plan.plus, plan.minus, plan.weight
    pluses2, minuses2, weights2, all_tickets, limits = plan.plus2, plan.minus2, plan.weight2, plan.tickets, plan.limit
    outside = broadcast(False)
    for i in range(first, last):
        target, trial, tickets, limit = pool[targets[i]], pool[trials + i], all_tickets[i], limits[i]
        base, plus, minus, weight = pool[bases[i]], pool[pluses[i]], pool[minuses[i]], weights[i]
        plus2, minus2, weight2 = plus, minus, weight
        if two_differences:
            plus2, minus2, weight2 = pool[pluses2[i]], pool[minuses2[i]], weights2[i]
        j = 0
        while j < width:
            mutant = load(base, j) + weight * (load(plus, j) - load(minus, j))
            if two_differences:
                mutant = mutant + weight2 * (load(plus2, j) - load(minus2, j))
            value = where(quarters_at_most(tickets[j >> 2], limit), mutant, load(target, j))
            store(trial, j, value)
            outside = outside | (lesser(greater(value, load(low, j)), load(high, j)) != value)
            j += LANES
    return any_lane(outside)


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
    work, values, slot = run.work, run.state.values, thread * run.work.block
    rows = work.trials
    if len(run.problem.limits):
        return call(run.settings.stages.constrained_block, run, first, last, thread)
    for row in range(rows + first, rows + last):
        values[row] = from_bits(_UNEVALUATED)
    failure = attempt(work.objective, run, rows + first, rows + last, slot)
    if not failure:
        return last
    while first < last - 1 and to_bits(values[rows + first]) != _UNEVALUATED:
        first += 1
    return fail(run, thread, first, failure, False)


@stage
def trial_block(run: Run, first: int, last: int, thread: int) -> int:
    """Propose trials and, unless Python does that, evaluate them. Return the end of those that are done."""
    stages, work = run.settings.stages, run.work
    while first < last:
        end = lesser(last, first + work.block)
        if run.state.phase == EVOLVE:
            failure = attempt(stages.own_mutation, run, first, end, thread) if stages.own_mutation else 0
            outside = _blend(run, first, end)
            if stages.recombine and not failure:
                failure = attempt(stages.recombine, run, first, end, thread)
            if failure:
                return fail(run, thread, first, failure, True)
            if outside or stages.recombine:
                call(stages.repair, run, first, end)
        show(run, work.trials + first, work.trials + end, thread * work.block)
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
