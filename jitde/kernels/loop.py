"""The generation loop: propose, evaluate, accept. Every variant and every kind of objective runs through it."""

import math

from .episodes import QUICK
from .lowlevel.lanes import greater, lesser
from .lowlevel.primitives import clock
from .lowlevel.stages import call, inlined, stage
from .members import copy_member
from .population import first_size
from .randomness import generation_key
from .run import EVOLVE, REFINE, RUNNING, SCATTER, Run
from .space import lay_out_space
from .stopping import evaluation_budget, reached_target, reason_to_stop

# `advance` returns one of these, or the number of trials that wait for Python to evaluate them.
FINISHED, PAUSED, FAILED = 0, -1, -2

_SIP_NANOSECONDS = 4_000_000
_LARGEST_SIP = 256


@stage
def start(run: Run) -> None:
    """Begin a run from its settings, whatever its memory held before."""
    state, settings, work = run.state, run.settings, run.work
    lay_out_space(run)
    state.size = first_size(settings, run.space.dim) if run.space.dim else 1
    state.budget = evaluation_budget(settings, run.space.dim)
    state.phase, state.stop, state.generations, state.count, state.evaluated, state.settled = (
        SCATTER,
        RUNNING,
        0,
        0,
        0,
        0,
    )
    state.nfev, state.skipped, state.nit, state.varied, state.improved_at, state.leaderless = 0, 0, 0, 0, 1, 1
    state.episode_start, state.episode_budget, state.progress, state.epsilon = 0, state.budget, 0.0, 0.0
    state.values[work.best], state.violations[work.best] = math.nan, 0.0
    work.recorded, work.sip, state.members, state.skew = 0, 1, 0, 1.0
    if settings.stages.restart and run.space.dim:
        call(settings.stages.restart, run, QUICK)
    for thread in range(len(work.failures)):
        work.failures[thread, 1] = 0


@inlined
def _is_one_by_one(run: Run) -> bool:
    return run.settings.immediate != 0 and run.state.phase == EVOLVE


@inlined
def _open_generation(run: Run) -> None:
    state, stages = run.state, run.settings.stages
    state.key = generation_key(run.settings.seed, state.generations)
    state.generations += 1
    if state.phase == EVOLVE:
        call(stages.control, run)
        call(stages.mutation, run)
        call(stages.crossover, run)
        if stages.expose:
            call(stages.expose, run, 0, state.size)
    else:
        call(stages.scatter if state.phase == SCATTER else stages.sample, run)
    state.count, state.evaluated, state.settled, state.wins = lesser(state.size, state.budget - state.nfev), 0, 0, 0


@inlined
def _accept(run: Run, first: int, last: int) -> None:
    state, stages = run.state, run.settings.stages
    call(stages.track, run, first, last)
    if run.settings.feasible_only:
        for trial in range(first, last):
            state.skipped += state.violations[run.work.trials + trial] > 0
    if state.phase != EVOLVE:
        for trial in range(first, last):
            copy_member(run, run.work.trials + trial, trial)
        state.size = state.members = last
        return
    earlier_wins = state.wins
    call(stages.judge, run, first, last)
    if state.wins > earlier_wins:
        if stages.archive:
            call(stages.archive, run, earlier_wins, state.wins)
        if stages.replace:
            call(stages.replace, run, earlier_wins, state.wins)
        if stages.expose and last < state.count:
            call(stages.expose, run, first, last)


@inlined
def _close_generation(run: Run) -> None:
    state, settings, stages = run.state, run.settings, run.settings.stages
    state.count, state.nit = 0, state.generations - 1
    state.progress = (state.nfev - state.episode_start) / state.episode_budget
    if settings.max_generations > 0:
        state.progress = greater(state.progress, state.nit / settings.max_generations)
    convergence = RUNNING
    if state.size >= settings.min_members:  # else the budget ended within the sample, or nothing is free
        if state.phase == REFINE:
            call(stages.learn, run)
        else:
            is_new = int(state.phase == SCATTER)
            state.phase = EVOLVE
            if stages.adapt and not is_new:
                call(stages.adapt, run)
            if stages.relax:
                call(stages.relax, run, is_new)
            if stages.renew:
                call(stages.renew, run, is_new)
        if stages.converged:
            convergence = call(stages.converged, run)
    if stages.record:
        call(stages.record, run)
    state.stop = reason_to_stop(run, convergence)


@inlined
def _evaluate(run: Run, last: int) -> int:
    """Evaluate trials up to `last`, or as many as fit between two looks at the clock. Return how many."""
    work, first = run.work, run.state.evaluated
    last = lesser(last, first + work.sip * work.threads)
    if last - first >= work.parallel_from:
        return call(work.parallel, run, first, last) - first
    return call(run.settings.stages.trial_block, run, first, last, 0) - first


@inlined
def _has_failed(run: Run) -> bool:
    failures = 0
    for thread in range(run.work.threads):
        failures |= run.work.failures[thread, 1]
    return failures != 0


@stage
def advance(run: Run, deadline: int, last_generation: int, done: int) -> int:
    """Take in `done` trials that Python has evaluated, then go on until the run ends or has to come back to Python.

    It can come back after any evaluation, and where it does has no effect on the result.
    """
    state, work = run.state, run.work
    looked_at, unclocked = clock() if work.objective else 0, 0
    for k in range(done):
        state.values[work.trials + state.evaluated + k] = work.told[k]
    while state.stop == RUNNING:
        state.evaluated += done
        state.nfev += done
        if state.count and (state.evaluated == state.count or (done and _is_one_by_one(run))):
            _accept(run, state.settled, state.evaluated)
            state.settled = state.evaluated
            if state.settled == state.count or reached_target(run):
                _close_generation(run)
        if state.stop != RUNNING:
            break
        if _has_failed(run):
            return FAILED
        unclocked += done
        if work.objective and unclocked >= lesser(work.sip, _LARGEST_SIP):
            now = clock()
            fitting = _SIP_NANOSECONDS * unclocked // (greater(now - looked_at, 1) * work.threads)
            work.sip, looked_at, unclocked = greater(1, lesser(fitting, 16 * work.sip)), now, 0
            if now >= deadline:
                return PAUSED
        if state.count == 0:
            if state.generations > last_generation or work.recorded == len(work.history):
                return PAUSED
            _open_generation(run)
        last = state.evaluated + 1 if _is_one_by_one(run) else state.count
        if not work.objective:
            proposed = call(run.settings.stages.trial_block, run, state.evaluated, last, 0)
            return last - state.evaluated if proposed == last else FAILED
        done = _evaluate(run, last)
    return FINISHED
