"""When a population has converged, and when a run ends."""

import math

from .lowlevel.lanes import LANES, any_lane, broadcast, greater, lesser, load, store
from .lowlevel.stages import call, inlined, stage
from .run import (
    CONVERGED,
    LINEAR,
    MAX_EVALS,
    MAX_GENERATIONS,
    NEVER,
    NO_PROGRESS,
    NOTHING_TO_FOLLOW,
    RUNNING,
    TARGET,
    UNSET,
    VALUES_EQUAL,
    Run,
    Settings,
    State,
)
from .space import decoded

ROUNDING = 2.0**-51
_EQUAL_GENERATIONS = 10  # values stay equal this long before a run stalls
_PINNED = 1e-8
_VANISHED = 1e-24
# Evaluations for each dimension after which a run gives up, if it has seen no finite value, or only one.
_NOT_FINITE_PATIENCE = 1_000
_FLAT_PATIENCE = 10_000
_SCHEDULE_EVALS_PER_DIM = 10_000  # a schedule over the usual budget would barely move before the run converged


@inlined
def evaluation_budget(settings: Settings, dim: int) -> int:
    if settings.max_evals != UNSET:
        return settings.max_evals
    if settings.max_generations != UNSET:
        return NEVER
    scheduled = settings.follows_schedules != 0 and (settings.F.kind == LINEAR or settings.CR.kind == LINEAR)
    return (_SCHEDULE_EVALS_PER_DIM if scheduled else settings.evals_per_dim) * max(dim, 1)


@stage
def measure_spread(run: Run) -> None:
    """Leave the least and the greatest spread of a parameter, as shares of its range, in the workspace."""
    state, space, least, most = run.state, run.space, run.work.scratch[0], run.work.scratch[1]
    pool, size = state.pool, state.size
    for j in range(0, space.width, LANES):
        lowest, highest = broadcast(math.inf), broadcast(-math.inf)
        for i in range(size):
            lowest, highest = lesser(load(pool[i], j), lowest), greater(load(pool[i], j), highest)
        store(least, j, lowest)
        store(most, j, highest)
    narrowest, widest = math.inf, 0.0
    for j in range(space.dim):
        if not run.problem.integral[space.free[j]]:
            narrowest = lesser((most[j] - least[j]) * space.scale[j], narrowest)
        elif decoded(run, j, least[j]) == decoded(run, j, most[j]):
            continue
        widest = greater((most[j] - least[j]) * space.scale[j], widest)
    run.work.narrowest, run.work.widest = narrowest, widest


@inlined
def is_within(run: Run, tol: float) -> bool:
    """Whether the population's spread is at most `tol`. Two members nearly always show that it is not."""
    space, one, other = run.space, run.state.pool[0], run.state.pool[1]
    if not space.transformed:
        gap = (load(one, 0) - load(other, 0)) * load(space.scale, 0)
        if any_lane((gap > tol) | (gap < -tol)):
            return False
    call(run.settings.stages.spread, run)
    return run.work.widest <= tol


@inlined
def values_within(state: State, rounding: float, gap: float) -> bool:
    """Whether all values, and all violations, are equal to within a relative and an absolute allowance."""
    value, violation = state.values[0], state.violations[0]
    for i in range(1, state.size):
        if not (state.values[i] == value or abs(state.values[i] - value) <= rounding * abs(value) + gap < math.inf):
            return False
        if not abs(state.violations[i] - violation) <= rounding * violation:
            return False
    return True


@inlined
def value_gap(state: State) -> float:
    least = most = state.values[0]
    for i in range(1, state.size):
        least, most = lesser(state.values[i], least), greater(state.values[i], most)
    return most - least


@inlined
def values_have_met(run: Run, rounding: float) -> bool:
    """Whether the values have been equal to within rounding for some generations.

    Values that fall toward zero never are: they keep their relative differences until they underflow. So they also
    count as equal once their gap has all but vanished beside what it was when a first parameter was pinned down.
    """
    state = run.state
    if state.reference_gap == 0 and state.generations % 16 == 0:
        call(run.settings.stages.spread, run)
        if run.work.narrowest <= _PINNED and value_gap(state) < math.inf:
            state.reference_gap = value_gap(state)
    vanished = state.reference_gap * lesser(_VANISHED, run.settings.tol**2 if run.settings.tol else 1.0)
    state.equal_for = state.equal_for + 1 if values_within(state, rounding, vanished) else 0
    return state.equal_for >= _EQUAL_GENERATIONS


@stage
def converged_in_space(run: Run) -> int:
    if run.settings.tol == 0 or not run.state.varied or run.state.epsilon > 0:
        return RUNNING
    if is_within(run, run.settings.tol):
        return CONVERGED
    return VALUES_EQUAL if values_have_met(run, ROUNDING) else RUNNING


@stage
def converged_in_value(run: Run) -> int:
    """SciPy's rule: the values' standard deviation is small beside their mean."""
    state, mean, squares = run.state, 0.0, 0.0
    if state.nit == 0:
        return RUNNING
    for i in range(state.size):
        mean += state.values[i] - state.values[0]
    mean = state.values[0] + mean / state.size
    for i in range(state.size):
        squares += (state.values[i] - mean) * (state.values[i] - mean)
    close = math.sqrt(squares / state.size) <= run.settings.value_atol + run.settings.value_tol * abs(mean)
    return CONVERGED if close else RUNNING


@inlined
def reached_target(run: Run) -> bool:
    return run.state.values[run.work.best] <= run.settings.target and run.state.violations[run.work.best] == 0


@inlined
def _nothing_to_follow(run: Run) -> bool:
    state, settings = run.state, run.settings
    if settings.tol == 0 or state.nit < 20:
        return False
    if not state.values[run.work.best] < math.inf and state.violations[run.work.best] == 0:
        return state.nfev >= _NOT_FINITE_PATIENCE * run.space.dim
    unbudgeted = settings.max_evals == UNSET and settings.max_generations == UNSET
    return unbudgeted and not state.varied and state.nfev >= _FLAT_PATIENCE * run.space.dim


@inlined
def reason_to_stop(run: Run, convergence: int) -> int:
    state, settings = run.state, run.settings
    if reached_target(run):
        return TARGET
    if run.space.dim == 0:
        return CONVERGED
    if convergence != RUNNING:
        return convergence
    if settings.stall_generations != UNSET and state.generations - state.improved_at >= settings.stall_generations:
        return NO_PROGRESS
    if state.nfev >= state.budget:
        return MAX_EVALS
    if settings.max_generations != UNSET and state.nit >= settings.max_generations:
        return MAX_GENERATIONS
    return NOTHING_TO_FOLLOW if _nothing_to_follow(run) else RUNNING


@inlined
def succeeded(run: Run, stop: int) -> bool:
    state = run.state
    found = math.isfinite(state.values[run.work.best]) and state.violations[run.work.best] == 0
    informed = state.varied != 0 or run.space.dim == 0
    return found and (stop == TARGET or (informed and CONVERGED <= stop <= NO_PROGRESS))


@stage
def record_history(run: Run) -> None:
    work, state = run.work, run.state
    call(run.settings.stages.spread, run)
    row = work.history[work.recorded]
    row[0], row[1], row[2], row[3] = state.nit, state.nfev, state.values[work.best], work.widest
    work.recorded += 1
