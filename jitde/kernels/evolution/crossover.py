"""Crossover: which coordinates each trial takes from its mutant, written as draws (see `Plan`)."""

import numpy as np

from ..._runtime.spans import columns, flat
from ..._runtime.stages import inlined, stage
from ..._vectors.lanes import LANES, Lanes, greater, lesser, load, store, truncate, where
from ..._vectors.splitmix import words
from ..core.pool import Pool
from ..core.randomness import CROSSOVER, CUT, below, fraction, log
from ..core.space import Space
from ..core.state import State, Workspace
from .plan import Plan

TAKE_ALL = 0x7FFF
DRAW_BITS = 0x7FFF7FFF7FFF7FFF  # four drawn draws; only a forced one is negative
_SIGNS = np.uint64(0x8000800080008000)


@inlined
def draw_limit(CR: Lanes) -> Lanes:
    return truncate(CR * 32768.0 + 0.5) - 1


@stage
def plan_binomial(space: Space, pool: Pool, state: State, plan: Plan, work: Workspace) -> None:
    key, size, dim = state.key, pool.size, space.dim
    draws, row_words, CR, limit = flat(plan.draws), columns(plan.draws), plan.CR, plan.limit
    forced = work.ranked_rows
    if row_words == 1:  # a word for each trial, so one pass does it
        for at in range(0, size, LANES):
            bits = words(key, CROSSOVER + at)
            cut = bits >> 32 if dim < LANES else words(key, CUT + at)  # an unused draw will do
            store(draws, at, bits & DRAW_BITS | 0x8000 << (below(cut, dim) << 4))
            store(limit, at, draw_limit(load(CR, at)))
        return
    for at in range(0, size * row_words, LANES):
        store(draws, at, words(key, CROSSOVER + at) & DRAW_BITS)
    for at in range(0, size, LANES):
        store(limit, at, draw_limit(load(CR, at)))
        store(forced, at, below(words(key, CUT + at), dim))
    for trial in range(size):
        j = forced[trial]
        draws[trial * row_words + (j >> 2)] |= _sign_mask(j & 3, 1)


@inlined
def _sign_mask(first: int, count: int) -> np.int64:
    """The sign bits of `count` draws in a word, from draw `first` on."""
    return np.int64((_SIGNS >> np.uint64(64 - 16 * count)) << np.uint64(16 * first))


@inlined
def exponential_run(bits: Lanes, CR: Lanes, dim: int, wraps: bool) -> tuple[Lanes, Lanes]:
    """Where the run starts, and its length: geometric, so one draw stands for a draw at each step."""
    start = below(bits, dim)
    further = where(CR < 1.0, log(fraction(bits >> 32)) / log(greater(CR, 1e-300)), dim)
    return start, lesser(1 + truncate(lesser(further, dim)), where(wraps, dim, dim - start))


@inlined
def _plan_runs(space: Space, pool: Pool, state: State, plan: Plan, work: Workspace, wraps: bool) -> None:
    key, size, dim = state.key, pool.size, space.dim
    draws, row_words = flat(plan.draws), columns(plan.draws)
    starts, lengths = work.sort_rows[0], work.sort_rows[1]
    for at in range(0, size * row_words, LANES):
        store(draws, at, 0)
    for at in range(0, size, LANES):
        start, length = exponential_run(words(key, CUT + at), load(plan.CR, at), dim, wraps)
        store(starts, at, start)
        store(lengths, at, length)
        store(plan.limit, at, -1)
    for trial in range(size):
        j, left = starts[trial], lengths[trial]
        while left > 0:
            count = lesser(lesser(left, LANES - (j & 3)), dim - j)
            draws[trial * row_words + (j >> 2)] |= _sign_mask(j & 3, count)
            j, left = where(j + count == dim, 0, j + count), left - count


@stage
def plan_exponential(space: Space, pool: Pool, state: State, plan: Plan, work: Workspace) -> None:
    _plan_runs(space, pool, state, plan, work, True)


@stage
def plan_exponential_nowrap(space: Space, pool: Pool, state: State, plan: Plan, work: Workspace) -> None:
    _plan_runs(space, pool, state, plan, work, False)


@stage
def plan_whole_mutants(pool: Pool, plan: Plan) -> None:
    """Leave crossover to a later stage, which finds the mutant in the trial's row."""
    for at in range(0, pool.size, LANES):
        store(plan.limit, at, TAKE_ALL)
