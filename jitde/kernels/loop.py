"""The generation loop: propose, evaluate, accept. Every variant and every kind of objective runs through it."""

import math

from .._runtime.primitives import clock
from .._runtime.stages import call, compact_stage, inlined
from .._vectors.lanes import greater, lesser
from .._vectors.splitmix import word
from .auto.episode import BEGIN, LEARN, PROPOSE, STYLE, Episode, Kinds
from .core.constraints import is_barred
from .core.pool import Pool, copy_member
from .core.randomness import GENERATION, generation_key
from .core.settings import Settings, Stages
from .core.space import Problem, Space, lay_out_space
from .core.state import EVOLVE, PROBE, REMEASURE, RUNNING, SCATTER, SEARCH, State, Workspace, is_one_by_one
from .core.stopping import reached_target, reason_to_stop, search_budget
from .evolution.population import first_size

# `advance` returns one of these, or the number of trials that wait for Python to evaluate them.
ENDED, PAUSED, FAILED, NEEDS_STAGES = 0, -1, -2, -3

_CLOCK_NANOSECONDS = 4_000_000
_MOST_UNCLOCKED = 256
_GROUP_NANOSECONDS = 100_000_000  # for an evaluation; beyond it, Ctrl-C and max_time would wait too long for a group


@compact_stage
def start(
    settings: Settings,
    stages: Stages,
    problem: Problem,
    space: Space,
    pool: Pool,
    state: State,
    episode: Episode,
    work: Workspace,
) -> None:
    """Begin a run from its settings, whatever its memory held before."""
    lay_out_space(settings, problem, space)
    pool.size = first_size(settings, space.dim) if space.dim else 1
    pool.width, pool.step, state.phase, state.stop = space.width, space.step, SCATTER, RUNNING
    if stages.read_curve:
        call(stages.read_curve, stages)
    state.budget = search_budget(settings, space.dim)
    state.generations = state.count = state.evaluated = state.settled = 0
    state.nfev, state.skipped, state.nit, state.varied, state.improved_at, state.leaderless = 0, 0, 0, 0, 1, 1
    state.episode_start, state.episode_budget, state.progress, pool.epsilon = 0, state.budget, 0.0, 0.0
    pool.values[pool.best], pool.violations[pool.best] = math.nan, 0.0
    work.recorded, work.clock_interval, pool.members, state.skew = 0, 1, 0, 1.0
    episode.is_pending = state.probed = state.polishing = state.halved_at = 0
    state.first_gap = state.last_gap = state.last_best = 0.0
    state.fun_stderr = math.nan if settings.noisy else 0.0
    if stages.begin and space.dim:
        call(stages.begin, stages, -1)
    for thread in range(len(work.failures)):
        work.failures[thread, 1] = 0


@inlined
def _open_generation(
    settings: Settings, stages: Stages, pool: Pool, state: State, kinds: Kinds, episode: Episode
) -> None:
    state.key = generation_key(settings.seed, state.generations)
    if state.probed:
        state.key = word(state.key, GENERATION + state.probed)
    if episode.is_pending:
        episode.is_pending = 0
        call(kinds.table[episode.row, BEGIN], kinds, kinds.table[episode.row, STYLE])
    state.generations += not (state.polishing or state.probed)
    if state.phase == EVOLVE:
        if stages.control:
            call(stages.control, stages)
        call(stages.mutation, stages)
        call(stages.crossover, stages)
        if stages.copy_population:
            call(stages.copy_population, stages, 0, pool.size)
    elif state.phase != REMEASURE:
        call(stages.scatter if state.phase == SCATTER else kinds.table[episode.row, PROPOSE], stages)
    state.count, state.evaluated, state.settled, state.wins = lesser(pool.size, state.budget - state.nfev), 0, 0, 0


@inlined
def _accept(
    settings: Settings, stages: Stages, problem: Problem, pool: Pool, state: State, first: int, last: int
) -> None:
    if settings.feasible_only:
        for trial in range(first, last):
            state.skipped += is_barred(problem, pool, pool.trials + trial)
    if state.phase == REMEASURE:
        return
    call(stages.track, stages, first, last)
    if state.phase != EVOLVE:
        for trial in range(first, first if state.phase == PROBE else last):
            copy_member(pool, pool.trials + trial, trial)
            pool.members = last
        return
    earlier_wins = state.wins
    call(stages.judge, stages, first, last)
    if state.wins > earlier_wins:
        if stages.archive:
            call(stages.archive, stages, earlier_wins, state.wins)
        if stages.replace:
            call(stages.replace, stages, earlier_wins, state.wins)
        if stages.copy_population and last < state.count:
            call(stages.copy_population, stages, first, last)


@inlined
def _close_generation(
    settings: Settings, stages: Stages, space: Space, pool: Pool, state: State, kinds: Kinds, episode: Episode
) -> None:
    state.count = 0
    if state.polishing:
        state.stop = call(stages.conclude, stages)
        return
    # Blocks of probes add up to one generation, so that a count of generations means about the same in any search.
    state.probed += state.settled
    if state.phase != PROBE or state.probed >= first_size(settings, space.dim):
        state.probed, state.nit = 0, state.generations - 1
    state.progress = (state.nfev - state.episode_start) / state.episode_budget
    if settings.max_generations > 0:
        state.progress = greater(state.progress, state.nit / settings.max_generations)
    convergence = RUNNING
    is_whole = state.phase == EVOLVE or state.settled == pool.size  # else the budget ended within it
    if space.dim and is_whole and not episode.is_pending:
        if state.phase >= SEARCH:
            if kinds.table[episode.row, LEARN]:
                call(kinds.table[episode.row, LEARN], kinds)
        else:
            is_new = int(state.phase == SCATTER)
            state.phase = EVOLVE
            if stages.adapt and not is_new:
                call(stages.adapt, stages)
            if stages.relax:
                call(stages.relax, stages, is_new)
            if stages.renew:
                call(stages.renew, stages, is_new)
        if stages.converged:
            convergence = call(stages.converged, stages)
    state.stop = reason_to_stop(settings, space, pool, state, convergence)
    if state.stop != RUNNING:
        state.probed, state.nit = 0, state.generations - 1
    if stages.record and not state.probed:
        call(stages.record, stages)
    if state.stop != RUNNING and stages.conclude:
        state.stop = call(stages.conclude, stages)


@inlined
def _evaluate(stages: Stages, state: State, work: Workspace, last: int) -> int:
    """Evaluate trials up to `last`, or as many as fit between two looks at the clock. Return how many."""
    first = state.evaluated
    last = lesser(last, first + work.clock_interval * work.threads)
    if last - first >= work.parallel_from:
        return call(work.parallel, work, first, last) - first
    return call(stages.trial_block, stages, first, last, 0) - first


@inlined
def _has_failed(work: Workspace) -> bool:
    failures = 0
    for thread in range(work.threads):
        failures |= work.failures[thread, 1]
    return failures != 0


@compact_stage
def advance(
    settings: Settings,
    stages: Stages,
    problem: Problem,
    space: Space,
    pool: Pool,
    state: State,
    kinds: Kinds,
    episode: Episode,
    work: Workspace,
    deadline: int,
    last_generation: int,
    done: int,
) -> int:
    """Take in `done` trials that Python has evaluated, then go on until the run ends or has to come back to Python.

    It can come back after any evaluation, and where it does has no effect on the result.
    """
    looked_at, unclocked = clock() if work.objective else 0, 0
    for k in range(done):
        pool.values[pool.trials + state.evaluated + k] = work.told[k]
    while state.stop == RUNNING:
        if stages.receive and done:
            call(stages.receive, stages, state.evaluated, state.evaluated + done)
        state.evaluated += done
        state.nfev += done
        is_due = state.evaluated == state.count or (state.evaluated > state.settled and is_one_by_one(settings, state))
        if state.count and is_due:
            _accept(settings, stages, problem, pool, state, state.settled, state.evaluated)
            state.settled = state.evaluated
            if state.settled == state.count or reached_target(settings, pool):
                _close_generation(settings, stages, space, pool, state, kinds, episode)
        if state.stop != RUNNING:
            break
        if _has_failed(work):
            return FAILED
        unclocked += done
        if work.objective and unclocked >= lesser(work.clock_interval, _MOST_UNCLOCKED):
            now = clock()
            fitting = _CLOCK_NANOSECONDS * unclocked // (greater(now - looked_at, 1) * work.threads)
            interval = greater(1, lesser(fitting, 16 * work.clock_interval))
            if now - looked_at < _GROUP_NANOSECONDS * unclocked:
                interval += -interval % work.group
            work.clock_interval, looked_at, unclocked = interval, now, 0
            if now >= deadline:
                return PAUSED
        if state.count == 0:
            if state.generations - (state.probed > 0) > last_generation or work.recorded >= len(work.history) - 1:
                return PAUSED
            if episode.is_pending and not kinds.table[episode.row, BEGIN]:
                return NEEDS_STAGES
            _open_generation(settings, stages, pool, state, kinds, episode)
        last = state.evaluated + 1 if is_one_by_one(settings, state) else state.count
        if not work.objective:
            proposed = call(stages.trial_block, stages, state.evaluated, last, 0)
            return last - state.evaluated if proposed == last else FAILED
        done = _evaluate(stages, state, work, last)
    return ENDED
