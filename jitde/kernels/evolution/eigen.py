"""Eigenvector crossover: binomial crossover along the principal axes of the better half of the population.

The axes are found in units of the box, so they do not depend on the parameters' own units.
"""

from ..._runtime.primitives import call_fortran
from ..._runtime.records import IntVector, Matrix, Record, Vector, array
from ..._runtime.spans import columns, start_address
from ..._runtime.stages import call, inlined, stage
from ..._vectors.lanes import LANES, load, quarters_at_most, store, where
from ..._vectors.splitmix import word
from ..core.matrices import combine_rows
from ..core.pool import Pool
from ..core.randomness import ROTATE, uniform
from ..core.settings import Stages
from ..core.space import Space
from ..core.state import State, Workspace
from .crossover import TAKE_ALL, draw_limit
from .plan import Plan

ROTATED_SHARE = 0.4  # of the generations


class Rotation(Record):
    rotated: int  # whether this generation is
    basis: Matrix = array("width", "width")
    basis_transposed: Matrix = array("width", "width")
    lapack: Vector = array(lambda n: 66 * n.width)
    lapack_integers: IntVector = array(6)


@inlined
def _diagonalise(stages: Stages, space: Space, rotation: Rotation, work: Workspace) -> bool:
    """Replace the symmetric matrix in `rotation.basis` by its eigenvectors, as rows."""
    basis, integers, lapack = rotation.basis, rotation.lapack_integers, rotation.lapack
    integers[0], integers[1], integers[2] = 86, 76, space.dim  # "V" for vectors, "L" for the lower triangle
    integers[3], integers[4], integers[5] = columns(basis), len(lapack), 0
    at, matrix, values = start_address(integers), start_address(basis), start_address(work.scratch)
    solver = stages.eigen_solver
    call_fortran(solver, at, at + 8, at + 16, matrix, at + 24, values, start_address(lapack), at + 32, at + 40)
    return integers[5] == 0


@inlined
def _find_axes(stages: Stages, space: Space, pool: Pool, rotation: Rotation, work: Workspace) -> bool:
    mean, offset, half = work.scratch[0], work.scratch[1], max(2, (pool.size + 1) // 2)
    for j in range(0, space.width, LANES):
        store(mean, j, 0.0)
        for k in range(space.width):
            store(rotation.basis[k], j, 0.0)
            store(rotation.basis_transposed[k], j, 0.0)
        for place in range(half):
            store(mean, j, load(mean, j) + load(pool.vectors[pool.order[place]], j) * (1 / half))
    for place in range(half):
        for j in range(0, space.width, LANES):
            store(offset, j, (load(pool.vectors[pool.order[place]], j) - load(mean, j)) * load(space.scale, j))
        for k in range(space.dim):
            for j in range(k & ~3, space.width, LANES):
                store(rotation.basis[k], j, load(rotation.basis[k], j) + offset[k] * load(offset, j))
    if not _diagonalise(stages, space, rotation, work):
        return False
    for k in range(space.dim):
        for j in range(space.dim):
            rotation.basis_transposed[j, k] = rotation.basis[k, j] * space.scale[j]
            rotation.basis[k, j] *= space.high[j] - space.low[j]
    return True


@stage
def plan_eigenvector(
    stages: Stages, space: Space, pool: Pool, state: State, plan: Plan, rotation: Rotation, work: Workspace
) -> None:
    call(stages.binomial, stages)
    rotation.rotated = uniform(word(state.key, ROTATE)) < ROTATED_SHARE and _find_axes(
        stages, space, pool, rotation, work
    )
    if rotation.rotated:
        for at in range(0, pool.size, LANES):
            store(plan.limit, at, TAKE_ALL)


@stage
def cross_rotated(
    space: Space, pool: Pool, plan: Plan, rotation: Rotation, work: Workspace, first: int, last: int, thread: int
) -> None:
    vectors, dim, width = pool.vectors, space.dim, space.width
    if not rotation.rotated:
        return
    step, rotated = work.scratch[2 * thread], work.scratch[2 * thread + 1]
    for i in range(first, last):
        target, trial, limit = vectors[plan.target[i]], vectors[pool.trials + i], draw_limit(plan.CR[i])
        for j in range(0, width, LANES):
            store(step, j, load(trial, j) - load(target, j))
        combine_rows(rotated, step, rotation.basis_transposed, dim, width)
        for j in range(0, width, LANES):
            store(rotated, j, where(quarters_at_most(plan.draws[i, j >> 2], limit), load(rotated, j), 0.0))
        combine_rows(step, rotated, rotation.basis, dim, width)
        for j in range(0, width, LANES):
            store(trial, j, load(target, j) + load(step, j))
