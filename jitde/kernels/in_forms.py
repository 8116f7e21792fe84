"""A block of trials whose objective and constraints all have forms."""

import math

from .._runtime import frames
from .._runtime.primitives import copy_bytes
from .._runtime.records import address_of
from .._runtime.spans import columns, start_address
from .._runtime.stages import attempt, call, compact_stage, discard, inlined
from .core.constraints import is_barred
from .core.pool import Pool
from .core.settings import Settings, Stages
from .core.space import Problem, Space, copy_points
from .core.state import State, Workspace, is_one_by_one
from .forms import is_of_use
from .pareto.objectives import Objectives
from .trials import as_written


@inlined
def _run(work: Workspace, index: int, row: int, count: int, slot: int) -> int:
    """The function of this frame on so many points from a slot on, for the rows from `row` on."""
    frame = work.frames[index]
    frame[frames.ARGS], frame[frames.POINTS] = start_address(work.arguments), start_address(work.points[slot])
    frame[frames.OUTS] = address_of(work) + frame[frames.SINK] + row * frame[frames.OUT_STEP]
    return call(work.run_forms, work, index, count)


@inlined
def _where_allowed(problem: Problem, pool: Pool, work: Workspace, index: int, row: int, count: int, slot: int) -> int:
    """The objective on the trials that no constraint bars it from, which are moved together to fill the lanes."""
    allowed, point_bytes = 0, 8 * columns(work.points)
    for k in range(count):
        if not is_barred(problem, pool, row + k):
            if allowed < k:
                copy_bytes(
                    start_address(work.points[slot + allowed]), start_address(work.points[slot + k]), point_bytes
                )
            allowed += 1
    done, frame = _run(work, index, row, allowed, slot), work.frames[index]
    outs, step = frame[frames.OUTS], frame[frames.OUT_STEP]
    for k in range(count - 1, -1, -1):
        if is_barred(problem, pool, row + k):
            pool.values[row + k] = math.inf
        else:
            allowed -= 1
            count = k if allowed >= done else count
            if allowed < k:
                copy_bytes(outs + k * step, outs + allowed * step, 8 * frame[frames.COUNT])
    return count


@inlined
def _in_forms(
    settings: Settings, stages: Stages, problem: Problem, pool: Pool, work: Workspace, row: int, count: int, thread: int
) -> int:
    """Return how many trials are done, up to the first that has to be run as written."""
    slot, index = thread * work.block, thread * (1 + len(work.constraints))
    if pool.constrained:
        for k in range(len(work.constraints)):
            count = _run(work, index + 1 + k, row, count, slot)
        call(stages.measure, stages, row, row + count, slot)
    frame = work.frames[index]
    if frame[frames.COUNT] > 1:  # as the stage of several objectives does
        for k in range(count):
            pool.values[row + k] = frame[frames.COUNT]
    if settings.feasible_only:
        count = _where_allowed(problem, pool, work, index, row, count, slot)
    else:
        count = _run(work, index, row, count, slot)
    if work.own_value and settings.target > -math.inf:  # only the function's own value may end a run
        for k in range(count):
            if work.sign * pool.values[row + k] <= settings.target and pool.violations[row + k] == 0:
                return k
    return count


@compact_stage
def block_in_forms(
    settings: Settings,
    stages: Stages,
    problem: Problem,
    space: Space,
    pool: Pool,
    state: State,
    objectives: Objectives,
    work: Workspace,
    first: int,
    last: int,
    thread: int,
) -> int:
    """Return the end of the trials that have their values."""
    slot, index, is_used = thread * work.block, thread * (1 + len(work.constraints)), False
    together = 1 if is_one_by_one(settings, state) else pool.size
    for k in range(1 + len(work.constraints)):
        is_used |= is_of_use(work.frames[index + k], together)
    for k in range(1 + len(work.constraints)):
        is_used &= work.frames[index + k, frames.ARENA_OF_ONE] <= frames.LARGEST_ARENA
    if len(objectives.values):  # forms have to be told how many objectives there are
        work.frames[index, frames.COUNT] = objectives.settled_count
        is_used &= objectives.settled_count != 0
    if not is_used:
        return as_written(stages, pool, work, first, last, thread)
    while True:
        first += _in_forms(settings, stages, problem, pool, work, pool.trials + first, last - first, thread)
        if first == last:
            return last
        copy_points(stages, space, pool, work, pool.trials + first, pool.trials + first + 1, slot)
        if as_written(stages, pool, work, first, first + 1, thread) == first:
            return first
        first += 1
        copy_points(stages, space, pool, work, pool.trials + first, pool.trials + last, slot)


@compact_stage
def plain_block_in_forms(
    settings: Settings,
    stages: Stages,
    space: Space,
    pool: Pool,
    state: State,
    work: Workspace,
    first: int,
    last: int,
    thread: int,
) -> int:
    """The same for one objective, with no constraints and no target to confirm."""
    slot, frame = thread * work.block, work.frames[thread]
    while first < last and is_of_use(frame, 1 if is_one_by_one(settings, state) else pool.size):
        first += _run(work, thread, pool.trials + first, last - first, slot)
        if first == last:
            return last
        copy_points(stages, space, pool, work, pool.trials + first, pool.trials + last, slot)
        if frame[frames.ARENA_OF_ONE] > frames.LARGEST_ARENA:
            break
        if as_written(stages, pool, work, first, first + 1, thread) == first:
            return first
        first += 1
        copy_points(stages, space, pool, work, pool.trials + first, pool.trials + last, slot)
    return as_written(stages, pool, work, first, last, thread)


@compact_stage
def own_value(
    stages: Stages, problem: Problem, space: Space, pool: Pool, state: State, work: Workspace, row: int
) -> None:
    """Put the value that the objective as written gives in place of a form's. If it raises, that is NaN."""
    if state.nfev and not (math.isnan(pool.values[row]) or is_barred(problem, pool, row)):
        copy_points(stages, space, pool, work, row, row + 1, 0)
        has_raised = discard(attempt(work.objective, work, row, row + 1, 0))
        pool.values[row] = math.nan if has_raised else work.sign * pool.values[row]
