"""When a population has converged, and when a run ends."""

import math

from ..._runtime.stages import call, inlined, stage
from ..._vectors.lanes import LANES, any_lane, broadcast, greater, lesser, load, store
from .pool import Pool
from .settings import LINEAR, NEVER, NOISY_SEARCH_SHARE, UNSET, Settings, Stages
from .space import Problem, Space, decoded, width_at
from .state import (
    CONVERGED,
    MAX_EVALS,
    MAX_GENERATIONS,
    NO_PROGRESS,
    NOTHING_TO_FOLLOW,
    RUNNING,
    TARGET,
    VALUES_EQUAL,
    State,
    Workspace,
)

ROUNDING = 2.0**-51
_EQUAL_GENERATIONS = 10  # values stay equal this long before a run stalls
_PINNED = 1e-8
_VANISHED = 1e-24
# Rounding errors are taken to be at most these shares of the value, and of the first population's differences.
_COARSEST_ROUNDING, _LEAST_FALL = 1e-5, 1e-5
# Evaluations for each dimension after which a run gives up, if it has seen no finite value, or only one.
_NOT_FINITE_PATIENCE = 1_000
_FLAT_PATIENCE = 10_000
_POLISH_EVALS_PER_DIM = 300
_SCHEDULE_EVALS_PER_DIM = 10_000  # a schedule over the usual budget would barely move before the run converged


@inlined
def evaluation_budget(settings: Settings, dim: int) -> int:
    if settings.max_evals != UNSET:
        return settings.max_evals
    if settings.max_generations != UNSET:
        return NEVER
    scheduled = settings.follows_schedules != 0 and (settings.F.kind == LINEAR or settings.CR.kind == LINEAR)
    return (_SCHEDULE_EVALS_PER_DIM if scheduled else settings.evals_per_dim) * max(dim, 1)


@inlined
def search_budget(settings: Settings, dim: int) -> int:
    """The budget, less what is kept back for a polish or for noise."""
    budget = evaluation_budget(settings, dim)
    if budget == NEVER:
        return budget
    if settings.noisy:
        return greater(int(NOISY_SEARCH_SHARE * budget), 1)
    if settings.rechecks:  # but not at the cost of a first member
        return budget - (budget > greater(settings.pop_size, settings.members_floor))
    is_shared = settings.polish != 0 and settings.max_evals != UNSET
    return budget - is_shared * lesser(budget // 5, _POLISH_EVALS_PER_DIM * (dim + 1))


@stage
def measure_spread(settings: Settings, problem: Problem, space: Space, pool: Pool, work: Workspace) -> None:
    """Leave the least and the greatest spread of a parameter, as shares of its range, in the workspace."""
    least, most = work.scratch[0], work.scratch[1]
    vectors, size = pool.vectors, pool.size
    for j in range(0, space.width, LANES):
        lowest, highest = broadcast(math.inf), broadcast(-math.inf)
        for i in range(size):
            lowest, highest = lesser(load(vectors[i], j), lowest), greater(load(vectors[i], j), highest)
        store(least, j, lowest)
        store(most, j, highest)
    narrowest, widest = math.inf, 0.0
    for j in range(space.dim):
        spread = (most[j] - least[j]) * (1 / width_at(space, j, most[j]) if space.is_wide[j] else space.scale[j])
        if not problem.integral[space.free[j]]:
            narrowest = lesser(spread, narrowest)
        elif decoded(settings, problem, space, j, least[j]) == decoded(settings, problem, space, j, most[j]):
            continue
        widest = greater(spread, widest)
    work.narrowest, work.widest = narrowest, widest


@inlined
def is_within(stages: Stages, space: Space, pool: Pool, work: Workspace, tol: float) -> bool:
    """Whether the population's spread is at most `tol`. Two members nearly always show that it is not."""
    one, other = pool.vectors[0], pool.vectors[1]
    if not space.transformed:
        gap = (load(one, 0) - load(other, 0)) * load(space.scale, 0)
        if any_lane((gap > tol) | (gap < -tol)):
            return False
    call(stages.spread, stages)
    return work.widest <= tol


@inlined
def values_within(pool: Pool, rounding: float, gap: float) -> bool:
    """Whether all values, and all violations, are equal to within a relative and an absolute allowance."""
    value, violation = pool.values[0], pool.violations[0]
    for i in range(1, pool.size):
        if not (pool.values[i] == value or abs(pool.values[i] - value) <= rounding * abs(value) + gap < math.inf):
            return False
        if not abs(pool.violations[i] - violation) <= rounding * violation:
            return False
    return True


@inlined
def value_gap(pool: Pool) -> float:
    least = most = pool.values[0]
    for i in range(1, pool.size):
        least, most = lesser(pool.values[i], least), greater(pool.values[i], most)
    return most - least


@inlined
def values_have_met(
    settings: Settings, stages: Stages, pool: Pool, state: State, work: Workspace, rounding: float
) -> bool:
    """Whether the values have been equal to within rounding for some generations.

    Values that fall toward zero never are: they keep their relative differences until they underflow. So they also
    count as equal once their gap has all but vanished beside what it was when a first parameter was pinned down.
    """
    if state.reference_gap == 0 and state.generations % 16 == 0:
        call(stages.spread, stages)
        if work.narrowest <= _PINNED and value_gap(pool) < math.inf:
            state.reference_gap = value_gap(pool)
    vanished = state.reference_gap * lesser(_VANISHED, settings.tol**2 if settings.tol else 1.0)
    state.equal_for = state.equal_for + 1 if values_within(pool, rounding, vanished) else 0
    return state.equal_for >= _EQUAL_GENERATIONS


@inlined
def typical_difference(pool: Pool) -> float:
    """Between neighbouring members' values. A geometric mean, so that a few huge values do not set it."""
    logarithms, count = 0.0, 0
    for i in range(1, pool.size):
        difference = abs(pool.values[i] - pool.values[i - 1])
        if 0 < difference < math.inf:
            logarithms, count = logarithms + math.log(difference), count + 1
    return math.exp(logarithms / count) if count else 0.0


@inlined
def _is_at_noise_floor(pool: Pool, state: State) -> bool:
    """Whether the values differ only by the objective's own rounding, however coarse that is.

    A gap that has fallen by many orders would halve again, or move down, in a fraction of the time, unless it is noise.
    """
    if state.first_gap == 0:
        state.first_gap = typical_difference(pool)
    gap = value_gap(pool)
    is_small = gap <= lesser(_COARSEST_ROUNDING * abs(pool.values[0]), _LEAST_FALL * state.first_gap)
    if not is_small or gap < state.last_gap / 2 or pool.values[pool.best] < state.last_best - gap:
        state.last_gap, state.last_best, state.halved_at = gap, pool.values[pool.best], state.generations
    quiet = state.generations - state.halved_at
    return quiet >= 2 * _EQUAL_GENERATIONS + state.generations // 5 and values_within(pool, _COARSEST_ROUNDING, 0.0)


@stage
def converged_in_space(
    settings: Settings, stages: Stages, space: Space, pool: Pool, state: State, work: Workspace
) -> int:
    if settings.tol == 0 or not state.varied or pool.epsilon > 0:
        return RUNNING
    if is_within(stages, space, pool, work, settings.tol):
        return CONVERGED
    has_met = values_have_met(settings, stages, pool, state, work, ROUNDING)
    return VALUES_EQUAL if has_met or (state.generations & 7 == 1 and _is_at_noise_floor(pool, state)) else RUNNING


@stage
def converged_in_value(settings: Settings, pool: Pool, state: State) -> int:
    """SciPy's rule: the values' standard deviation is small beside their mean."""
    mean, squares = 0.0, 0.0
    if state.nit == 0:
        return RUNNING
    for i in range(pool.size):
        mean += pool.values[i] - pool.values[0]
    mean = pool.values[0] + mean / pool.size
    for i in range(pool.size):
        squares += (pool.values[i] - mean) * (pool.values[i] - mean)
    close = math.sqrt(squares / pool.size) <= settings.value_atol + settings.value_tol * abs(mean)
    return CONVERGED if close else RUNNING


@inlined
def reached_target(settings: Settings, pool: Pool) -> bool:
    return pool.values[pool.best] <= settings.target and pool.violations[pool.best] == 0 and not settings.noisy


@inlined
def _nothing_to_follow(settings: Settings, space: Space, pool: Pool, state: State) -> bool:
    if settings.tol == 0 or state.nit < 20:
        return False
    if not pool.values[pool.best] < math.inf and pool.violations[pool.best] == 0:
        return state.nfev >= _NOT_FINITE_PATIENCE * space.dim
    unbudgeted = settings.max_evals == UNSET and settings.max_generations == UNSET
    return unbudgeted and not state.varied and state.nfev >= _FLAT_PATIENCE * space.dim


@inlined
def reason_to_stop(settings: Settings, space: Space, pool: Pool, state: State, convergence: int) -> int:
    if reached_target(settings, pool):
        return TARGET
    if space.dim == 0:
        return CONVERGED
    if convergence != RUNNING:
        return convergence
    if settings.stall_generations != UNSET and state.generations - state.improved_at >= settings.stall_generations:
        return NO_PROGRESS
    if state.nfev >= state.budget:
        return MAX_EVALS
    if settings.max_generations != UNSET and state.nit >= settings.max_generations:
        return MAX_GENERATIONS
    return NOTHING_TO_FOLLOW if _nothing_to_follow(settings, space, pool, state) else RUNNING


@inlined
def succeeded(space: Space, pool: Pool, state: State, stop: int) -> bool:
    has_arrived = stop == TARGET or (CONVERGED <= stop <= NO_PROGRESS and (state.varied != 0 or space.dim == 0))
    return has_arrived and math.isfinite(pool.values[pool.best]) and pool.violations[pool.best] == 0


@stage
def record_history(stages: Stages, pool: Pool, state: State, work: Workspace) -> None:
    call(stages.spread, stages)
    row = work.history[work.recorded]
    row[0], row[1], row[2], row[3] = state.nit, state.nfev, pool.values[pool.best], work.widest
    work.recorded += 1
