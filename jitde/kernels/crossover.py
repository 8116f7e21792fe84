"""Crossover: which coordinates each trial takes from its mutant, written as tickets (see `Plan`)."""

import numpy as np

from .lowlevel.lanes import LANES, Lanes, counting, greater, lesser, load, store, truncate, where
from .lowlevel.spans import columns, flat
from .lowlevel.stages import inlined, stage
from .randomness import CUT, TICKETS, below, fraction, log, word
from .run import Run

TAKE_ALL = 0x7FFF
TICKET_BITS = 0x7FFF7FFF7FFF7FFF  # four drawn tickets; only a forced one is negative
_SIGNS = np.uint64(0x8000800080008000)


@inlined
def ticket_limit(CR: Lanes) -> Lanes:
    return truncate(CR * 32768.0 + 0.5) - 1


@stage
def plan_binomial(run: Run) -> None:
    plan, key, size, dim = run.state.plan, run.state.key, run.state.size, run.space.dim
    tickets, words, CR, limit = flat(plan.tickets), columns(plan.tickets), plan.CR, plan.limit
    forced = run.work.ranked_rows
    if words == 1:  # a word for each trial, so one pass does it
        for at in range(0, size, LANES):
            bits = word(key, TICKETS + counting(at))
            cut = bits >> 32 if dim < LANES else word(key, CUT + counting(at))  # an unused ticket will do
            store(tickets, at, bits & TICKET_BITS | 0x8000 << (below(cut, dim) << 4))
            store(limit, at, ticket_limit(load(CR, at)))
        return
    for at in range(0, size * words, LANES):
        store(tickets, at, word(key, TICKETS + counting(at)) & TICKET_BITS)
    for at in range(0, size, LANES):
        store(limit, at, ticket_limit(load(CR, at)))
        store(forced, at, below(word(key, CUT + counting(at)), dim))
    for trial in range(size):
        j = forced[trial]
        tickets[trial * words + (j >> 2)] |= _ticket_mask(j & 3, 1)


@inlined
def _ticket_mask(first: int, count: int) -> np.int64:
    """The sign bits of `count` tickets in a word, from ticket `first` on."""
    return np.int64((_SIGNS >> np.uint64(64 - 16 * count)) << np.uint64(16 * first))


@inlined
def exponential_run(bits: Lanes, CR: Lanes, dim: int, wraps: bool) -> tuple[Lanes, Lanes]:
    """Where the run starts, and its length: geometric, so one draw stands for a draw at each step."""
    start = below(bits, dim)
    further = where(CR < 1.0, log(fraction(bits >> 32)) / log(greater(CR, 1e-300)), dim)
    return start, lesser(1 + truncate(lesser(further, dim)), where(wraps, dim, dim - start))


@inlined
def _plan_runs(run: Run, wraps: bool) -> None:
    plan, key, size, dim = run.state.plan, run.state.key, run.state.size, run.space.dim
    tickets, words = flat(plan.tickets), columns(plan.tickets)
    starts, lengths = run.work.sort_rows[0], run.work.sort_rows[1]
    for at in range(0, size * words, LANES):
        store(tickets, at, 0)
    for at in range(0, size, LANES):
        start, length = exponential_run(word(key, CUT + counting(at)), load(plan.CR, at), dim, wraps)
        store(starts, at, start)
        store(lengths, at, length)
        store(plan.limit, at, -1)
    for trial in range(size):
        j, left = starts[trial], lengths[trial]
        while left > 0:
            count = lesser(lesser(left, LANES - (j & 3)), dim - j)
            tickets[trial * words + (j >> 2)] |= _ticket_mask(j & 3, count)
            j, left = where(j + count == dim, 0, j + count), left - count


@stage
def plan_exponential(run: Run) -> None:
    _plan_runs(run, True)


@stage
def plan_exponential_nowrap(run: Run) -> None:
    _plan_runs(run, False)


@stage
def plan_whole_mutants(run: Run) -> None:
    """Leave crossover to a later stage, which finds the mutant in the trial's row."""
    for at in range(0, run.state.size, LANES):
        store(run.state.plan.limit, at, TAKE_ALL)
