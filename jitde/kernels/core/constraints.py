"""Constraints: their violations, and the epsilon level that relaxes equalities early in a run."""

from ..._runtime.stages import inlined, stage
from ..._vectors.lanes import lesser
from .pool import Pool, copy_member
from .ranking import rank_population
from .settings import Settings, Stages
from .space import Problem
from .state import State, Workspace

WORST = 1e300  # the excess of a NaN; finite, so that sums still order points
_RELAXED_SHARE = 0.6  # of an episode
_RELAXED_POWER = 5


@inlined
def _measure(problem: Problem, pool: Pool, work: Workspace, row: int, slot: int) -> None:
    limits, linear, excess = problem.limits, problem.linear, pool.excess[row]
    point, violation = work.points[slot], 0.0
    for k in range(len(linear)):
        product = 0.0
        for parameter in range(len(problem.bounds)):
            product += linear[k, parameter] * point[parameter]
        excess[len(limits) - len(linear) + k] = product
    for k in range(len(limits)):
        value, low, high = excess[k], limits[k, 0], limits[k, 1]
        pool.constraint_values[row - pool.trials, k] = value
        beyond = low - value if value < low else 0.0 if value <= high else value - high
        excess[k] = max(0.0, lesser(beyond, WORST) - limits[k, 2])
        violation += excess[k]
    pool.violations[row] = violation


@stage
def measure(problem: Problem, pool: Pool, work: Workspace, first_row: int, last_row: int, slot: int) -> None:
    """Turn the constraint values that the user's functions left in `state.excess` into excesses and their sum."""
    for row in range(first_row, last_row):
        _measure(problem, pool, work, row, slot + row - first_row)


@inlined
def is_barred(problem: Problem, pool: Pool, row: int) -> bool:
    """Whether the objective must not be called at a trial that has been measured."""
    if pool.violations[row] > 0:
        for k in range(len(problem.barring)):
            if problem.barring[k] and pool.excess[row, k] > 0:
                return True
    return False


@inlined
def _ahead_of_collapse(stages: Stages, pool: Pool, work: Workspace, level: float) -> float:
    """A variant that does not pace itself by the budget would converge on the edge of the relaxed band, and be stuck
    there when it narrows. So once the population crowds toward that edge, the level drops to the median violation.
    """
    pool.epsilon = 0.0
    rank_population(stages, pool, work)
    is_crowding = pool.violations[pool.order[pool.size // 10]] > level / 2
    return min(level, pool.violations[pool.order[pool.size // 2]]) if is_crowding else level


@stage
def relax(settings: Settings, stages: Stages, pool: Pool, state: State, work: Workspace, is_new: int) -> None:
    """Takahama and Sakai's schedule: from the violation of the member a fifth down the first ranking, to zero."""
    if is_new:
        pool.epsilon = 0.0
        rank_population(stages, pool, work)
        level = pool.violations[pool.order[pool.size // 5]]
        pool.first_epsilon = level if level < WORST else 0.0
    elif pool.epsilon == 0:
        return
    level = pool.first_epsilon * max(0.0, 1 - state.progress / _RELAXED_SHARE) ** _RELAXED_POWER
    pool.epsilon = (
        level if is_new or settings.shrinks else _ahead_of_collapse(stages, pool, work, min(level, pool.epsilon))
    )
    rank_population(stages, pool, work)
    copy_member(pool, pool.order[0], pool.leader)
