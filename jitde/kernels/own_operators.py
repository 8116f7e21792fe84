"""Stages round a user's own mutation and crossover kernels."""

from typing import Any

from numba import njit

from .lowlevel.spans import as_array, flat
from .lowlevel.stages import NO_WRAPPERS, stage
from .randomness import OWN_CROSSOVER, OWN_MUTATION, word
from .run import Run


@stage
def expose(run: Run, first: int, last: int) -> None:
    """Copy members to where a user's mutation reads them, without padding and out of harm's way."""
    dim, exposed, bounds = run.space.dim, flat(run.work.exposed), flat(run.work.exposed_bounds)
    for i in range(first, last):
        for j in range(dim):
            exposed[i * dim + j] = run.state.pool[i, j]
    for j in range(dim):
        bounds[2 * j], bounds[2 * j + 1] = run.space.low[j], run.space.high[j]


@njit(**NO_WRAPPERS)
def _keep_returned(returned: Any, out: Any) -> None:
    """A kernel may return its result in an array of its own, in place of writing to `out`."""
    if returned is not None:
        if returned.size != out.size:
            raise ValueError("an operator must return one value for each parameter")
        for j in range(out.size):
            out[j] = returned[j]


def mutating_with(kernel: Any) -> Any:
    def mutate(run: Run, first: int, last: int, thread: int) -> None:
        state, work, dim = run.state, run.work, run.space.dim
        population, bounds = as_array(work.exposed, state.size, dim), as_array(work.exposed_bounds, dim, 2)
        best, rng = as_array(work.scratch[2 * thread], dim), as_array(work.streams[thread], 2)
        for j in range(dim):
            work.scratch[2 * thread, j] = state.pool[work.leader, j]
        for i in range(first, last):
            work.streams[thread, 0], work.streams[thread, 1] = word(state.key, OWN_MUTATION + i), 0
            for j in range(dim):
                state.pool[work.trials + i, j] = state.pool[i, j]
            out = as_array(state.pool[work.trials + i], dim)
            _keep_returned(kernel(population, i, state.plan.F[i], best, rng, bounds, out), out)

    return njit(**NO_WRAPPERS)(mutate)


def crossing_with(kernel: Any) -> Any:
    def cross(run: Run, first: int, last: int, thread: int) -> None:
        state, work, dim = run.state, run.work, run.space.dim
        target, mutant, rng = work.scratch[2 * thread], work.scratch[2 * thread + 1], as_array(work.streams[thread], 2)
        for i in range(first, last):
            trial = state.pool[work.trials + i]
            work.streams[thread, 0], work.streams[thread, 1] = word(state.key, OWN_CROSSOVER + i), 0
            for j in range(dim):
                target[j], mutant[j] = state.pool[state.plan.target[i], j], trial[j]
                trial[j] = target[j]
            out = as_array(trial, dim)
            _keep_returned(kernel(as_array(target, dim), as_array(mutant, dim), state.plan.CR[i], rng, out), out)

    return njit(**NO_WRAPPERS)(cross)
