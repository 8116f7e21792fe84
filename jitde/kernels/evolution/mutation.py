"""Mutation: which rows make each mutant, and with what weights.

A formula returns the terms of base + weight (plus - minus) + weight2 (plus2 - minus2). `jitde.operators` applies one to
a single target; `planner` makes the stage that applies it to a generation.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

from ..._runtime.stages import inlined, stage
from ..._vectors.lanes import LANES, Lanes, any_lane, counting, gather, greater, lesser, load, store, truncate, where
from ..._vectors.splitmix import word, words
from ..core.pool import Pool
from ..core.randomness import (
    BASE,
    DONORS,
    MORE_DONORS,
    RETRY,
    TARGETS,
    Donors,
    below,
    draw_donors_in_lanes,
    fraction,
    log,
)
from ..core.settings import Settings
from ..core.state import State
from .plan import Memory, Plan

Terms = tuple[Lanes, Lanes, Lanes, Lanes, Lanes, Lanes, Lanes]

# A larger share explores better, but at 0.75 a sphere takes over twice the evaluations of best/1/bin.
ARCHIVE_GUIDED_SHARE = 0.5


@inlined
def rand1(target: Lanes, best: Lanes, r: Donors, F: Lanes, K: float) -> Terms:
    return r[0], r[1], r[2], F, target, target, 0.0


@inlined
def rand2(target: Lanes, best: Lanes, r: Donors, F: Lanes, K: float) -> Terms:
    return r[0], r[1], r[2], F, r[3], r[4], F


@inlined
def best1(target: Lanes, best: Lanes, r: Donors, F: Lanes, K: float) -> Terms:
    return best, r[0], r[1], F, target, target, 0.0


@inlined
def best2(target: Lanes, best: Lanes, r: Donors, F: Lanes, K: float) -> Terms:
    return best, r[0], r[1], F, r[2], r[3], F


@inlined
def current_to_best1(target: Lanes, best: Lanes, r: Donors, F: Lanes, K: float) -> Terms:
    return target, best, target, F, r[0], r[1], F


@inlined
def rand_to_best1(target: Lanes, best: Lanes, r: Donors, F: Lanes, K: float) -> Terms:
    return r[0], best, r[0], F, r[1], r[2], F


@inlined
def current_to_rand1(target: Lanes, best: Lanes, r: Donors, F: Lanes, K: float) -> Terms:
    # Starting from the end that weighs more keeps both K = 0 and K = 1 exact.
    near, far = where(K > 0.5, target, r[0]), where(K > 0.5, r[0], target)
    return near, far, near, lesser(K, 1.0 - K), r[1], r[2], (1.0 - K) * F


class Formula(NamedTuple):
    """The one definition of a classic mutation. Its stage, its public operator and its NumPy form all come from it."""

    terms: Callable[..., Terms]
    donors: int
    two_differences: bool
    text: str


FORMULAS = {
    "rand/1": Formula(rand1, 3, False, "r1 + F (r2 - r3)"),
    "rand/2": Formula(rand2, 5, True, "r1 + F (r2 - r3) + F (r4 - r5)"),
    "best/1": Formula(best1, 2, False, "best + F (r1 - r2)"),
    "best/2": Formula(best2, 4, True, "best + F (r1 - r2) + F (r3 - r4)"),
    "current-to-best/1": Formula(current_to_best1, 2, True, "x + F (best - x) + F (r1 - r2)"),
    "rand-to-best/1": Formula(rand_to_best1, 3, True, "r1 + F (best - r1) + F (r2 - r3)"),
    "current-to-rand/1": Formula(current_to_rand1, 3, True, "K x + (1 - K) (r1 + F (r2 - r3))"),
}


@inlined
def _write(plan: Plan, at: int, terms: Terms, two_differences: int) -> None:
    store(plan.base, at, terms[0])
    store(plan.plus, at, terms[1])
    store(plan.minus, at, terms[2])
    store(plan.weight, at, terms[3])
    if two_differences:
        store(plan.plus2, at, terms[4])
        store(plan.minus2, at, terms[5])
        store(plan.weight2, at, terms[6])


@functools.cache
def planner(formula: Callable[..., Terms]) -> Any:
    def plan_mutants(settings: Settings, pool: Pool, state: State, plan: Plan) -> None:
        key, size = state.key, pool.size
        best, K, two_differences = pool.leader, settings.K, settings.two_differences
        for at in range(0, size, LANES):
            donors = draw_donors_in_lanes(key, at, size)
            _write(plan, at, formula(counting(at), best, donors, load(plan.F, at), K), two_differences)

    plan_mutants.__name__ = f"plan_{formula.__name__}"
    return stage(plan_mutants)


@stage
def plan_archive_guided(pool: Pool, state: State, plan: Plan) -> None:
    """best/1, with a member of the archive in place of the best for a share of the trials."""
    for at in range(0, pool.size, LANES):
        target = counting(at)
        bits = words(state.key, BASE + at)
        guided = (fraction(bits >> 32) < ARCHIVE_GUIDED_SHARE) & (pool.archived > 0)
        base = where(guided, pool.archive + below(bits, pool.archived), pool.leader)
        donors = draw_donors_in_lanes(state.key, at, pool.size)
        _write(plan, at, best1(target, base, donors, load(plan.F, at), 0.0), 0)


@inlined
def toward_elite(target: Lanes, elite: Lanes, size: int, archived: int, bits: Lanes, F: Lanes, pull: float) -> Terms:
    """current-to-pbest/1. The last donor counts through the population and then the archive."""
    first, second = below(bits, size - 1), below(bits >> 32, size + archived - 2)
    second = second + (second >= first)
    return target, elite, target, pull * F, first + (first >= target), second + (second >= target), F


@stage
def plan_current_to_pbest(settings: Settings, pool: Pool, state: State, plan: Plan) -> None:
    key, size, progress = state.key, pool.size, state.progress
    share, pull = settings.pbest_share, 1.0
    if settings.staged:
        share *= 1.0 - progress / 2
        pull = 0.7 if progress < 0.2 else 0.8 if progress < 0.4 else 1.2
    avoid_target = settings.staged != 0 and progress < 0.5
    for at in range(0, size, LANES):
        target = counting(at)
        bits = words(key, BASE + at)
        wanted = where(share > 0, share * size, 2.0 + (0.2 * size - 2.0) * fraction(bits >> 32))
        elites = greater(truncate(wanted + 0.5), 2)
        elite = gather(pool.order, below(bits, elites))
        index = BASE + target
        while avoid_target and any_lane(elite == target):
            index = index + RETRY
            elite = where(elite == target, gather(pool.order, below(word(key, index), elites)), elite)
        t = toward_elite(target, elite, size, pool.archived, words(key, DONORS + at), load(plan.F, at), pull)
        last = where(t[5] < size, t[5], t[5] + (pool.archive - size))
        _write(plan, at, (t[0], t[1], t[2], t[3], t[4], last, t[6]), 1)


@stage
def plan_front_to_top(pool: Pool, state: State, plan: Plan, memory: Memory) -> None:
    """L-SRTDE's mutation. The front is the population, and the top is kept in the archive's rows."""
    top = memory.top_order
    key, size = state.key, pool.size
    elites = max(2, int(0.7 * size * math.exp(-7 * memory.success_rate)))
    for at in range(0, size, LANES):
        trial = counting(at)
        bits = words(key, TARGETS + at)
        target = below(bits, size)
        elite = below(bits >> 32, elites - (target < elites))
        elite = elite + (elite >= target)
        donor, index = elite, DONORS + trial
        while any_lane(donor == elite):
            # The inverse distribution function of the rank weights exp(-3 rank / size).
            rank = truncate(log(1.0 - fraction(word(key, index)) * (1 - math.exp(-3.0))) * (-size / 3))
            donor = where(donor == elite, gather(pool.order, lesser(rank, size - 1)), donor)
            index = index + RETRY
        other = below(words(key, MORE_DONORS + at), size - 2)
        other = other + (other >= lesser(elite, donor))
        other = other + (other >= greater(elite, donor))
        F = load(plan.F, at)
        store(plan.target, at, target)
        _write(plan, at, (target, gather(top, elite), target, F, donor, gather(top, other), F), 1)


@stage
def plan_own(pool: Pool, plan: Plan) -> None:
    """A user's kernel writes the mutant into the trial's row, which then passes through unchanged."""
    for at in range(0, pool.size, LANES):
        target = counting(at)
        _write(plan, at, (pool.trials + target, target, target, 0.0, target, target, 0.0), 0)
