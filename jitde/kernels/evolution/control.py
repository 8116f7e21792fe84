"""Parameter control: F and CR for each trial, and what is learnt from the winners."""

import math

from ..._runtime.stages import inlined, stage
from ..._vectors.lanes import LANES, broadcast, counting, gather, load, quarters_at_most, store, total, where
from ..._vectors.splitmix import word, words
from ..core.pool import Pool
from ..core.randomness import DRAW_CR, DRAW_F, SLOT, below, cauchy_above, fraction, normal, uniform
from ..core.settings import DITHERED, Schedule, Settings
from ..core.space import Space, clamp
from ..core.state import State
from .plan import Memory, Plan

_SPREAD = 0.1  # of the draws round a memory slot
_JSO_LAST_SLOT = 0.9
_JSO_LAST_ANGLE = math.atan(-_JSO_LAST_SLOT / _SPREAD)


@inlined
def _scheduled(schedule: Schedule, state: State, purpose: int) -> float:
    along = uniform(word(state.key, purpose)) if schedule.kind == DITHERED else state.progress
    return schedule.start + along * (schedule.end - schedule.start)


@stage
def draw_scheduled(settings: Settings, pool: Pool, state: State, plan: Plan) -> None:
    all_F, all_CR = plan.F, plan.CR
    F, CR = _scheduled(settings.F, state, DRAW_F), _scheduled(settings.CR, state, DRAW_CR)
    for at in range(0, pool.size, LANES):
        store(all_F, at, F)
        store(all_CR, at, CR)


@stage
def draw_jde(pool: Pool, state: State, plan: Plan, memory: Memory) -> None:
    for at in range(0, pool.size, LANES):
        for_F, for_CR = words(state.key, DRAW_F + at), words(state.key, DRAW_CR + at)
        new_F, new_CR = 0.1 + 0.9 * fraction(for_F >> 32), fraction(for_CR >> 32)
        store(plan.F, at, where(fraction(for_F) < 0.1, new_F, load(memory.member_F, at)))
        store(plan.CR, at, where(fraction(for_CR) < 0.1, new_CR, load(memory.member_CR, at)))


@stage
def adapt_jde(state: State, plan: Plan, memory: Memory) -> None:
    for k in range(state.wins):
        i = state.winners[k]
        memory.member_F[i], memory.member_CR[i] = plan.F[i], plan.CR[i]


@inlined
def remember(memory: Memory, slot: int, F: float, CR: float) -> None:
    memory.slot_F[slot], memory.slot_CR[slot], memory.slot_angle[slot] = F, CR, math.atan(-F / _SPREAD)


@stage
def draw_from_history(settings: Settings, pool: Pool, state: State, plan: Plan, memory: Memory) -> None:
    """JADE (one slot), SHADE, L-SHADE and jSO."""
    slots = settings.memory_size
    fixed_slot, most_F, least_CR = -1, 1.0, 0.0
    if settings.staged:
        fixed_slot = slots - 1
        most_F = 0.7 if state.progress < 0.6 else 1.0
        least_CR = 0.7 if state.progress < 0.25 else 0.6 if state.progress < 0.5 else 0.0
    for at in range(0, pool.size, LANES):
        bits = words(state.key, DRAW_F + at)
        slot = below(bits >> 32, slots)
        mean_F = where(slot == fixed_slot, _JSO_LAST_SLOT, gather(memory.slot_F, slot))
        mean_CR = where(slot == fixed_slot, _JSO_LAST_SLOT, gather(memory.slot_CR, slot))
        angle = where(slot == fixed_slot, _JSO_LAST_ANGLE, gather(memory.slot_angle, slot))
        CR = where(mean_CR < 0, 0.0, mean_CR + _SPREAD * normal(words(state.key, DRAW_CR + at)))
        store(plan.F, at, clamp(mean_F + _SPREAD * cauchy_above(bits, angle), 1e-9, most_F))
        store(plan.CR, at, clamp(CR, least_CR, 1.0))


@inlined
def _success_sums(state: State, plan: Plan, weighted: bool) -> tuple[float, float, float, float, float]:
    """The weighted sums of 1, F, F^2, CR and CR^2 over the successes."""
    all_gains = 0.0
    for k in range(state.wins):
        all_gains += state.gains[k]
    weighted &= 0 < all_gains < math.inf  # a win over an infinity or a NaN has no size
    weights = sum_F = squares_F = sum_CR = squares_CR = 0.0
    for k in range(state.wins):
        weight = state.gains[k] / all_gains if weighted else where(state.gains[k] != 0, 1.0, 0.0)
        F, CR = plan.F[state.winners[k]], plan.CR[state.winners[k]]
        weights += weight
        sum_F, squares_F = sum_F + weight * F, squares_F + weight * F * F
        sum_CR, squares_CR = sum_CR + weight * CR, squares_CR + weight * CR * CR
    return weights, sum_F, squares_F, sum_CR, squares_CR


@stage
def adapt_history(settings: Settings, state: State, plan: Plan, memory: Memory) -> None:
    weights, sum_F, squares_F, sum_CR, squares_CR = _success_sums(state, plan, settings.weighted_means != 0)
    if weights == 0:
        return
    CR = sum_CR / weights
    if settings.lehmer_CR:
        CR = squares_CR / sum_CR if sum_CR > 0 else -1.0  # a negative slot draws CR = 0
    slot, rate = memory.next_slot, settings.learning_rate
    F = (1 - rate) * memory.slot_F[slot] + rate * squares_F / sum_F
    remember(memory, slot, F, (1 - rate) * memory.slot_CR[slot] + rate * CR)
    memory.next_slot = (slot + 1) % settings.memory_size


@stage
def draw_from_success_rate(settings: Settings, pool: Pool, state: State, plan: Plan, memory: Memory) -> None:
    """L-SRTDE."""
    mean_F = 0.4 + 0.25 * math.tanh(5 * memory.success_rate)
    for at in range(0, pool.size, LANES):
        mean_CR = gather(memory.slot_CR, below(words(state.key, SLOT + at), settings.memory_size))
        store(plan.F, at, mean_F + 0.02 * normal(words(state.key, DRAW_F + at)))
        store(plan.CR, at, clamp(mean_CR + 0.05 * normal(words(state.key, DRAW_CR + at)), 0.0, 1.0))


@stage
def adapt_success_rate(settings: Settings, space: Space, pool: Pool, state: State, plan: Plan, memory: Memory) -> None:
    memory.success_rate = state.wins / pool.size
    if state.wins == 0:
        return
    for k in range(state.wins):  # what is learnt is the share of coordinates really taken, not the CR drawn
        i, taken = state.winners[k], broadcast(0)
        for j in range(0, space.width, LANES):
            taken = taken + (quarters_at_most(plan.draws[i, j >> 2], plan.limit[i]) & (counting(j) < space.dim))
        plan.CR[i] = total(taken) / space.dim
    _, _, _, sum_CR, squares_CR = _success_sums(state, plan, True)
    slot = memory.next_slot
    memory.slot_CR[slot] = (memory.slot_CR[slot] + (squares_CR / sum_CR if sum_CR > 1e-8 else 1.0)) / 2
    memory.next_slot = (slot + 1) % settings.memory_size
