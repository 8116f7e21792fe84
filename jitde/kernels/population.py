"""A population's life: its size, its first sample, and its shrinking."""

import math

from .archive import renew_top
from .control import remember
from .lowlevel.lanes import LANES, counting, lesser, load, store
from .lowlevel.stages import inlined, stage
from .members import copy_member
from .randomness import RETRY, SAMPLE, below, fraction, uniform, word
from .ranking import rank_population
from .run import GIVEN, LATIN_HYPERCUBE, SOBOL, UNSET, Run, Settings
from .space import encode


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
def skewed(run: Run, j: int, share: float) -> float:
    """Crowd a uniform share of a range toward its end nearer zero, if `state.skew` says so.

    A range such as (0, 1000) often stands for a magnitude that is not known, and a uniform sample has few small ones.
    """
    if run.state.skew == 1 or run.space.low[j] < 0 < run.space.high[j]:
        return share
    return share**run.state.skew if run.space.low[j] >= 0 else 1 - share**run.state.skew


@inlined
def _sample_column(run: Run, j: int, init: int) -> None:
    state, strata, size = run.state, run.work.ranked_rows, run.state.size
    pool, trials, low, high = state.pool, run.work.trials, run.space.low[j], run.space.high[j]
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
            share = fraction(run.problem.sobol[i, j] ^ word(key, index))
        else:
            share = uniform(word(key, index + i))
        pool[trials + i, j] = lesser(low + skewed(run, j, share) * (high - low), high)


@stage
def scatter(run: Run) -> None:
    """Write a new population into the trials' rows, and forget what the last one learnt."""
    state, settings, space, memory = run.state, run.settings, run.space, run.state.memory
    is_first = state.generations == 1
    init = settings.init if is_first else LATIN_HYPERCUBE
    for i in range(state.size):
        trial = state.pool[run.work.trials + i]
        if space.width:
            store(trial, space.width - LANES, 0.0)
        if init == GIVEN:
            encode(run, run.problem.given[i], trial)
    for j in range(0 if init == GIVEN else space.dim):
        _sample_column(run, j, init)
    if is_first and settings.has_x0:
        for j in range(0, space.width, LANES):
            store(state.pool[run.work.trials], j, load(space.anchor, j))
    for at in range(0, state.size, LANES):
        store(state.plan.target, at, counting(at))
        store(memory.member_F, at, settings.initial_F)
        store(memory.member_CR, at, settings.initial_CR)
    for slot in range(settings.memory_size):
        remember(memory, slot, settings.initial_F, settings.initial_CR)
    memory.next_slot, memory.front_cursor, memory.success_rate = 0, 0, 0.5
    state.archived, state.archive_capacity = 0, archive_capacity(settings, state.size)
    state.episode_size, state.equal_for, state.reference_gap = state.size, 0, 0.0


@inlined
def _shrink(run: Run, rounding: float) -> None:
    """Linear population size reduction: drop the worst, and keep the rest in order."""
    state, memory, dropped = run.state, run.state.memory, run.work.sort_rows[0]
    least = run.settings.min_members
    size = max(least, int(state.episode_size + (least - state.episode_size) * state.progress + rounding))
    if size >= state.size:
        return
    for k in range(state.size):
        dropped[state.order[k]] = k >= size
    moved_to, kept = run.work.sort_rows[1], 0
    for i in range(state.size):
        if not dropped[i]:
            if kept < i:
                copy_member(run, i, kept)
                memory.member_F[kept], memory.member_CR[kept] = memory.member_F[i], memory.member_CR[i]
            moved_to[i] = kept
            kept += 1
    for k in range(size):
        state.order[k] = moved_to[state.order[k]]
    state.size, state.members, state.archive_capacity = size, size, archive_capacity(run.settings, size)
    state.archived = lesser(state.archived, state.archive_capacity)


@stage
def renew_ranked(run: Run, is_new: int) -> None:
    """Get a population ready for its next generation."""
    rank_population(run)
    if run.settings.shrinks and not is_new:
        _shrink(run, 0.5)


@stage
def renew_front_and_top(run: Run, is_new: int) -> None:
    state, old_size = run.state, run.state.size
    rank_population(run)
    if is_new:
        for k in range(state.size):
            state.memory.top_order[k] = run.work.archive + k
            copy_member(run, state.order[k], run.work.archive + k)
    else:
        _shrink(run, 0.0)
        renew_top(run, old_size)
