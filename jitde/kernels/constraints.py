"""Constraints: their violations, and the epsilon level that relaxes equalities early in a run."""

import math

from .lowlevel.lanes import lesser
from .lowlevel.stages import attempt, call, inlined, stage
from .members import copy_member
from .ranking import rank_population
from .run import Run
from .trials import fail, show

_WORST = 1e300  # the excess of a NaN; finite, so that sums still order points
_RELAXED_SHARE = 0.6  # of an episode
_RELAXED_POWER = 5


@inlined
def _measure(run: Run, row: int, slot: int) -> None:
    limits, linear, excess = run.problem.limits, run.problem.linear, run.state.excess[row]
    point, violation = run.work.points[slot], 0.0
    for k in range(len(linear)):
        product = 0.0
        for parameter in range(len(run.problem.bounds)):
            product += linear[k, parameter] * point[parameter]
        excess[len(limits) - len(linear) + k] = product
    for k in range(len(limits)):
        value, low, high = excess[k], limits[k, 0], limits[k, 1]
        beyond = low - value if value < low else 0.0 if value <= high else value - high
        excess[k] = max(0.0, lesser(beyond, _WORST) - limits[k, 2])
        violation += excess[k]
    run.state.violations[row] = violation


@stage
def measure(run: Run, first_row: int, last_row: int, slot: int) -> None:
    """Turn the constraint values that the user's functions left in `state.excess` into excesses and their sum."""
    for row in range(first_row, last_row):
        _measure(run, row, slot + row - first_row)


@stage
def constrained_block(run: Run, first: int, last: int, thread: int) -> int:
    """Evaluate constraints and objective, each on a fresh copy of the point. Return the end of the trials done."""
    work, slot = run.work, thread * run.work.block
    for trial in range(first, last):
        row, failure = work.trials + trial, 0
        for k in range(len(work.constraints)):
            show(run, row, row + 1, slot)
            failure = failure or attempt(work.constraints[k, 0], run, row, slot, k)
        if not failure:
            show(run, row, row + 1, slot)
            call(run.settings.stages.measure, run, row, row + 1, slot)
            if run.settings.feasible_only and run.state.violations[row] > 0:
                run.state.values[row] = math.inf
            else:
                failure = attempt(work.objective, run, row, row + 1, slot)
        if failure:
            return fail(run, thread, trial, failure, False)
    return last


@inlined
def _ahead_of_collapse(run: Run, level: float) -> float:
    """A variant that does not pace itself by the budget would converge on the edge of the relaxed band, and be stuck
    there when it narrows. So once the population crowds toward that edge, the level drops to the median violation.
    """
    state = run.state
    state.epsilon = 0.0
    rank_population(run)
    is_crowding = state.violations[state.order[state.size // 10]] > level / 2
    return min(level, state.violations[state.order[state.size // 2]]) if is_crowding else level


@stage
def relax(run: Run, is_new: int) -> None:
    """Takahama and Sakai's schedule: from the violation of the member a fifth down the first ranking, to zero."""
    state = run.state
    if is_new:
        state.epsilon = 0.0
        rank_population(run)
        level = state.violations[state.order[state.size // 5]]
        state.first_epsilon = level if level < _WORST else 0.0
    elif state.epsilon == 0:
        return
    level = state.first_epsilon * max(0.0, 1 - state.progress / _RELAXED_SHARE) ** _RELAXED_POWER
    state.epsilon = level if is_new or run.settings.shrinks else _ahead_of_collapse(run, min(level, state.epsilon))
    rank_population(run)
    copy_member(run, state.order[0], run.work.leader)
