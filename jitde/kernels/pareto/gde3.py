"""The selection of GDE3 (Kukkonen and Lampinen 2005): by dominance, and then by crowding."""

import math

from ..._runtime.stages import call, compact_stage, inlined
from ..._vectors.lanes import greater, lesser
from ..core.pool import Pool
from ..core.settings import Stages
from ..core.space import Problem
from ..core.state import State
from .archive import Archive, enter
from .objectives import Objectives, copy_point, is_no_worse, is_usable
from .pruning import BY_CROWDING
from .sorting import Cloud, add, empty


@inlined
def _replaces(problem: Problem, pool: Pool, objectives: Objectives, row: int, parent: int) -> bool:
    if is_usable(pool, row):
        return not is_usable(pool, parent) or is_no_worse(objectives, row, parent, objectives.count)
    holds = not is_usable(pool, parent) and not math.isnan(pool.values[row])
    for k in range(len(problem.limits)):
        holds &= pool.excess[row, k] <= pool.excess[parent, k] or math.isnan(pool.values[parent])
    return holds


@inlined
def _rescale(cloud: Cloud) -> None:
    for j in range(cloud.dim):
        values, low, high = cloud.points[j], math.inf, -math.inf
        for k in range(cloud.live):
            low, high = lesser(values[cloud.order[k]], low), greater(values[cloud.order[k]], high)
        for k in range(cloud.live):
            values[cloud.order[k]] = (values[cloud.order[k]] - low) / (high - low) if high > low else 0.0


@inlined
def _mark_survivors(stages: Stages, cloud: Cloud, places: int) -> None:
    """Front by front, until there is no more room. The last is pruned."""
    while places and cloud.live:
        dominated = call(stages.drop_dominated, stages)
        if cloud.live > places:
            _rescale(cloud)
            call(stages.prune, stages, places, BY_CROWDING)
        for k in range(cloud.live):
            cloud.cells[cloud.order[k]] = 1
        for k in range(dominated):
            cloud.order[k] = cloud.dropped[k]
        places, cloud.live = places - cloud.live, dominated


@compact_stage
def judge_by_fronts(
    stages: Stages,
    problem: Problem,
    pool: Pool,
    state: State,
    objectives: Objectives,
    archive: Archive,
    cloud: Cloud,
    first: int,
    last: int,
) -> None:
    """A trial that neither dominates its parent nor is dominated joins the population, which is then cut back."""
    empty(cloud, objectives.count)
    for i in range(first, last):
        row = pool.trials + i
        wins = _replaces(problem, pool, objectives, row, i)
        if is_usable(pool, row) and (wins or not is_no_worse(objectives, i, row, objectives.count)):
            enter(pool, objectives, archive, row)
            if not wins:
                add(cloud, objectives.values[row], row)
        if wins:
            copy_point(pool, objectives, row, i)
    joining, vacant, vacancies = cloud.size, state.winners, 0
    for i in range(pool.size):
        if is_usable(pool, i):
            add(cloud, objectives.values[i], i)
        else:
            vacant[vacancies], vacancies = i, vacancies + 1
    for point in range(cloud.size):
        cloud.cells[point] = 0
    _mark_survivors(stages, cloud, pool.size)
    for point in range(joining, cloud.size):
        if not cloud.cells[point]:
            vacant[vacancies], vacancies = cloud.rows[point], vacancies + 1
    for point in range(joining):
        if cloud.cells[point]:
            worst = 0
            for k in range(vacancies if pool.constrained else 0):
                worst = k if pool.violations[vacant[k]] > pool.violations[vacant[worst]] else worst
            copy_point(pool, objectives, cloud.rows[point], vacant[worst])
            vacancies -= 1
            vacant[worst] = vacant[vacancies]
