"""A population's life: its size, its first sample, and its shrinking."""

import math

from ..._runtime.stages import compact_stage, inlined, stage
from ..._vectors.lanes import LANES, counting, greater, lesser, store
from ..._vectors.splitmix import word
from ..core.pool import Pool, copy_member
from ..core.randomness import RETRY, SAMPLE, below, fraction, uniform
from ..core.ranking import rank_population
from ..core.settings import GIVEN, LATIN_HYPERCUBE, SOBOL, UNSET, Settings, Stages
from ..core.space import Problem, Space, encoded, skewed
from ..core.state import State, Workspace
from .archive import renew_top
from .control import remember
from .plan import Memory, Plan


@inlined
def first_size(settings: Settings, dim: int) -> int:
    if settings.pop_size != UNSET:
        return settings.pop_size
    wanted = settings.members_per_dim * dim + settings.members_per_root_log * math.sqrt(dim) * math.log(max(dim, 1))
    return min(max(int(wanted + 0.5), settings.members_floor), settings.members_ceiling)


@inlined
def archive_capacity(settings: Settings, size: int) -> int:
    if settings.sizeable_archive and settings.archive_size != UNSET:
        return settings.archive_size
    return int(settings.archive_ratio * size + 0.5)


@inlined
def _sample_column(
    problem: Problem, space: Space, pool: Pool, state: State, work: Workspace, j: int, init: int
) -> None:
    strata, size = work.ranked_rows, pool.size
    vectors, trials, low, high = pool.vectors, pool.trials, space.low[j], space.high[j]
    key, index = state.key, SAMPLE + j * RETRY
    if init == LATIN_HYPERCUBE:
        for i in range(size):
            other = below(word(key, index + i), i + 1)
            strata[i] = strata[other]
            strata[other] = i
    for i in range(size):
        if init == LATIN_HYPERCUBE:
            share = (strata[i] + fraction(word(key, index + i) >> 32)) * (1 / size)
        elif init == SOBOL:  # a random digital shift keeps the sequence's balance
            share = fraction(problem.sobol[i, j] ^ word(key, index))
        else:
            share = uniform(word(key, index + i))
        vectors[trials + i, j] = lesser(low + skewed(space, state, j, share) * (high - low), high)


@compact_stage
def scatter(
    settings: Settings,
    problem: Problem,
    space: Space,
    pool: Pool,
    state: State,
    plan: Plan,
    memory: Memory,
    work: Workspace,
) -> None:
    """Write a new population into the trials' rows, and forget what the last one learnt."""
    is_first = state.generations == 1
    init = settings.init if is_first else LATIN_HYPERCUBE
    for i in range(pool.size):
        trial = pool.vectors[pool.trials + i]
        if space.width:
            store(trial, space.width - LANES, 0.0)
        if init == GIVEN:
            for j in range(space.dim):
                trial[j] = encoded(problem, space, j, problem.given[i, space.free[j]])
    if init != GIVEN:
        for j in range(space.dim):
            _sample_column(problem, space, pool, state, work, j, init)
    if is_first and space.guessed:
        for j in range(space.dim):
            if space.anchor[j] == space.anchor[j]:
                pool.vectors[pool.trials, j] = space.anchor[j]
    for at in range(0, pool.size, LANES):
        store(plan.target, at, counting(at))
        store(memory.member_F, at, settings.initial_F)
        store(memory.member_CR, at, settings.initial_CR)
    for slot in range(settings.memory_size):
        remember(memory, slot, settings.initial_F, settings.initial_CR)
    memory.next_slot, memory.front_cursor, memory.success_rate = 0, 0, 0.5
    pool.archived, pool.archive_capacity = 0, archive_capacity(settings, pool.size)
    state.episode_size, state.equal_for, state.reference_gap = pool.size, 0, 0.0


@inlined
def _shrink(settings: Settings, pool: Pool, state: State, memory: Memory, work: Workspace, rounding: float) -> None:
    """Linear population size reduction: drop the worst, and keep the rest in order."""
    dropped = work.sort_rows[0]
    least = settings.min_members
    size = max(least, int(state.episode_size + (least - state.episode_size) * state.progress + rounding))
    size = -(-size // greater(settings.shrinks, 1)) * greater(settings.shrinks, 1)
    if size >= pool.size:
        return
    for k in range(pool.size):
        dropped[pool.order[k]] = k >= size
    moved_to, kept = work.sort_rows[1], 0
    for i in range(pool.size):
        if not dropped[i]:
            if kept < i:
                copy_member(pool, i, kept)
                memory.member_F[kept], memory.member_CR[kept] = memory.member_F[i], memory.member_CR[i]
            moved_to[i] = kept
            kept += 1
    for k in range(size):
        pool.order[k] = moved_to[pool.order[k]]
    pool.size, pool.members, pool.archive_capacity = size, size, archive_capacity(settings, size)
    pool.archived = lesser(pool.archived, pool.archive_capacity)


@stage
def renew_ranked(
    settings: Settings, stages: Stages, pool: Pool, state: State, memory: Memory, work: Workspace, is_new: int
) -> None:
    """Get a population ready for its next generation."""
    rank_population(stages, pool, work)
    if settings.shrinks and not is_new:
        _shrink(settings, pool, state, memory, work, 0.5)


@stage
def renew_front_and_top(
    settings: Settings, stages: Stages, pool: Pool, state: State, memory: Memory, work: Workspace, is_new: int
) -> None:
    old_size = pool.size
    rank_population(stages, pool, work)
    if is_new:
        for k in range(pool.size):
            memory.top_order[k] = pool.archive + k
            copy_member(pool, pool.order[k], pool.archive + k)
    else:
        _shrink(settings, pool, state, memory, work, 0.0)
        renew_top(stages, pool, state, memory, work, old_size)
