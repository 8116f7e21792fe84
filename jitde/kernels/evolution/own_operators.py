"""Stages round a user's own mutation and crossover kernels."""

from typing import Any

from numba import njit

from ..._runtime.records import IntMatrix, Matrix, Record, array
from ..._runtime.spans import as_array, flat
from ..._runtime.stages import NO_WRAPPERS, calling_stage, stage
from ..._vectors.splitmix import word
from ..core.pool import Pool
from ..core.randomness import OWN_CROSSOVER, OWN_MUTATION
from ..core.space import Space
from ..core.state import State, Workspace
from .plan import Plan


class OperatorCopies(Record):
    population: Matrix = array("slots", "dim")
    bounds: Matrix = array("dim", 2)
    streams: IntMatrix = array("threads", 8)


@stage
def copy_population(space: Space, pool: Pool, copies: OperatorCopies, first: int, last: int) -> None:
    """Copy members to where a user's mutation reads them, without padding and out of harm's way."""
    dim, population, bounds = space.dim, flat(copies.population), flat(copies.bounds)
    for i in range(first, last):
        for j in range(dim):
            population[i * dim + j] = pool.vectors[i, j]
    for j in range(dim):
        bounds[2 * j], bounds[2 * j + 1] = space.low[j], space.high[j]


@njit(**NO_WRAPPERS)
def _keep_returned(returned: Any, out: Any) -> None:
    """A kernel may return its result in an array of its own, in place of writing to `out`."""
    if returned is not None:
        if returned.size != out.size:
            raise ValueError("an operator must return one value for each parameter")
        for j in range(out.size):
            out[j] = returned[j]


def mutating_with(kernel: Any) -> Any:
    def mutate(
        space: Space,
        pool: Pool,
        state: State,
        plan: Plan,
        copies: OperatorCopies,
        work: Workspace,
        first: int,
        last: int,
        thread: int,
    ) -> None:
        dim = space.dim
        population, bounds = as_array(copies.population, pool.size, dim), as_array(copies.bounds, dim, 2)
        best, rng = as_array(work.scratch[2 * thread], dim), as_array(copies.streams[thread], 2)
        for j in range(dim):
            work.scratch[2 * thread, j] = pool.vectors[pool.leader, j]
        for i in range(first, last):
            copies.streams[thread, 0], copies.streams[thread, 1] = word(state.key, OWN_MUTATION + i), 0
            for j in range(dim):
                pool.vectors[pool.trials + i, j] = pool.vectors[i, j]
            out = as_array(pool.vectors[pool.trials + i], dim)
            _keep_returned(kernel(population, i, plan.F[i], best, rng, bounds, out), out)

    return calling_stage(mutate)


def crossing_with(kernel: Any) -> Any:
    def cross(
        space: Space,
        pool: Pool,
        state: State,
        plan: Plan,
        copies: OperatorCopies,
        work: Workspace,
        first: int,
        last: int,
        thread: int,
    ) -> None:
        dim = space.dim
        target, mutant, rng = (
            work.scratch[2 * thread],
            work.scratch[2 * thread + 1],
            as_array(copies.streams[thread], 2),
        )
        for i in range(first, last):
            trial = pool.vectors[pool.trials + i]
            copies.streams[thread, 0], copies.streams[thread, 1] = word(state.key, OWN_CROSSOVER + i), 0
            for j in range(dim):
                target[j], mutant[j] = pool.vectors[plan.target[i], j], trial[j]
                trial[j] = target[j]
            out = as_array(trial, dim)
            _keep_returned(kernel(as_array(target, dim), as_array(mutant, dim), plan.CR[i], rng, out), out)

    return calling_stage(cross)
