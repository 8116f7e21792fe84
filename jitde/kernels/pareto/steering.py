"""The stages that the loop calls in a run with several objectives."""

import math

from ..._runtime.stages import call, compact_stage, inlined
from ..._vectors.lanes import greater, lesser
from ..auto.episode import FINISHED, GOING, Episode, Kinds
from ..core.constraints import is_barred
from ..core.pool import Pool
from ..core.settings import Stages
from ..core.space import Problem, Space
from ..core.state import ERROR, EVOLVE, RUNNING, SCATTER, State
from .archive import Archive, enter, has_room_for
from .descents import DESCEND, Descents, begin_descent, smooth_score
from .moves import FIRST_MEMBERS
from .objectives import MOST_OBJECTIVES, Objectives, copy_point, is_usable
from .subproblems import Subproblems

# Few members reach the front sooner, and many cover it better. So they grow with the root of the evaluations.
MOST_MEMBERS, _MEMBERS_PER_ROOT = 300, 0.3
_TIDYING_INTERVAL = 0.25  # as a share of the evaluations so far
_DESCENT_STEPS = 15  # each takes an evaluation for each parameter, and about two along a line
# Of the evaluations. A curved equality is left by nearly every trial of evolution, so there descents do the work.
_DESCENTS_SHARE, _DESCENTS_SHARE_WITH_EQUALITIES = 0.1, 0.8


@compact_stage
def receive(problem: Problem, pool: Pool, objectives: Objectives, descents: Descents, first: int, last: int) -> None:
    """Put one value in the place of each count of values: NaN if any is not finite, else what a descent follows."""
    for row in range(pool.trials + first, pool.trials + last):
        if is_barred(problem, pool, row):
            continue
        count, values, zero = int(pool.values[row]), objectives.values[row], 0.0
        if objectives.count == 0 and 2 <= count <= MOST_OBJECTIVES:
            objectives.count = count
        if count != objectives.count or count == 0:
            objectives.odd_count, zero = objectives.odd_count or count + 1, math.nan
        for j in range(objectives.count):
            values[j] *= objectives.signs[j]
            zero += 0.0 * values[j]
        pool.values[row] = zero + (smooth_score(objectives, descents, row) if descents.is_under_way else values[0])


@compact_stage
def track(
    stages: Stages, pool: Pool, state: State, objectives: Objectives, archive: Archive, first: int, last: int
) -> None:
    """Samples and probes go to the archive here; evolution's trials only if their judge sends them."""
    has_varied, values = state.varied != 0, objectives.values
    call(stages.track_best, stages, first, last)
    if not has_varied:  # `pool.values` vary with what a descent follows, too
        known = pool.trials if state.phase == SCATTER else pool.archive
        for row in range(pool.trials + first, pool.trials + last):
            has_varied |= pool.violations[row] != pool.violations[known]
            for j in range(objectives.count):
                has_varied |= values[row, j] != values[known, j]
        state.varied = has_varied
    for j in range(objectives.count):
        worst = objectives.worst[j] if objectives.settled_count else -math.inf
        for row in range(pool.trials + first, pool.trials + last):
            worst = greater(values[row, j], worst) if is_usable(pool, row) else worst
        objectives.worst[j] = worst
    objectives.settled_count = objectives.count
    if state.phase == EVOLVE:
        return
    least = pool.values[pool.leader]  # of a descent's probes, an archive that is filling up takes only the best
    for trial in range(first, last):
        row = pool.trials + trial
        is_wanted = state.phase == SCATTER or 3 * archive.held < archive.keeps or pool.values[row] == least
        if is_usable(pool, row) and is_wanted:
            enter(pool, objectives, archive, row)
        if state.phase == SCATTER:
            copy_point(pool, objectives, row, trial)
            copy_point(pool, objectives, row, pool.archive + lesser(trial, FIRST_MEMBERS - 1))


@inlined
def _is_untidy(pool: Pool, state: State, archive: Archive) -> bool:
    is_due = state.nfev - archive.tidied_at >= _TIDYING_INTERVAL * archive.tidied_at
    return is_due or not has_room_for(archive, len(pool.order))


@compact_stage
def steer_gde3(stages: Stages, pool: Pool, state: State, objectives: Objectives, archive: Archive) -> int:
    if objectives.odd_count:
        return ERROR
    if not _is_untidy(pool, state, archive):
        return RUNNING
    call(stages.tidy, stages)
    return call(stages.has_stagnated, stages)


@inlined
def _has_equalities(problem: Problem) -> bool:
    found = False
    for k in range(len(problem.limits)):
        found |= problem.limits[k, 0] == problem.limits[k, 1]
    return found


@compact_stage
def steer(
    stages: Stages,
    problem: Problem,
    space: Space,
    pool: Pool,
    state: State,
    kinds: Kinds,
    episode: Episode,
    objectives: Objectives,
    archive: Archive,
    subproblems: Subproblems,
    descents: Descents,
) -> int:
    """After each generation of the default: end a descent, tidy up, stop, or begin a descent."""
    if objectives.odd_count:
        return ERROR
    is_untidy = _is_untidy(pool, state, archive) or descents.is_under_way != 0
    if descents.is_under_way:
        spent = state.nfev - descents.began_at
        may_go_on = spent < _DESCENT_STEPS * (space.dim + 2) and has_room_for(archive, len(pool.order))
        if may_go_on and call(kinds.table[DESCEND, FINISHED], kinds) == GOING:
            return RUNNING
        descents.is_under_way, descents.spent = 0, descents.spent + spent
    state.phase, pool.size = EVOLVE, pool.members
    if is_untidy:
        wanted = int(_MEMBERS_PER_ROOT * math.sqrt(state.nfev * greater(objectives.count - 1, 1)))
        call(stages.tidy, stages)
        call(stages.reseat, stages, lesser(greater(wanted, pool.members), MOST_MEMBERS))
        stop = call(stages.has_stagnated, stages)
        if stop != RUNNING:
            return stop
    share = _DESCENTS_SHARE_WITH_EQUALITIES if _has_equalities(problem) else _DESCENTS_SHARE
    is_due = descents.begun < objectives.count or descents.spent < share * state.nfev
    if is_due and objectives.count and descents.are_possible:
        begin_descent(pool, state, episode, objectives, subproblems, descents)
    return RUNNING
