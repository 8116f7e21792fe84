"""Eigenvector crossover: binomial crossover along the principal axes of the better half of the population.

The axes are found in units of the box, so they do not depend on the parameters' own units.
"""

import ctypes
from typing import Any

from llvmlite import ir
from numba.core import types

from .crossover import TAKE_ALL, ticket_limit
from .lowlevel.lanes import LANES, load, quarters_at_most, store, where
from .lowlevel.primitives import BYTES, primitive
from .lowlevel.spans import columns, start_address
from .lowlevel.stages import call, inlined, stage
from .matrices import combine_rows
from .randomness import ROTATE, uniform, word
from .run import Run

ROTATED_SHARE = 0.4  # of the generations


def _emit_call_fortran(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    routine, *addresses = args
    prototype = ir.FunctionType(ir.VoidType(), [BYTES] * len(addresses))
    builder.call(builder.inttoptr(routine, prototype.as_pointer()), [builder.inttoptr(a, BYTES) for a in addresses])
    return context.get_dummy_value()


@primitive(types.none, _emit_call_fortran)
def _call_fortran(routine: int, *addresses: int) -> None:
    ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(addresses))(routine)(*addresses)


@inlined
def _diagonalise(run: Run) -> bool:
    """Replace the symmetric matrix in `plan.basis` by its eigenvectors, as rows."""
    basis, integers, lapack = run.state.plan.basis, run.work.lapack_integers, run.work.lapack
    integers[0], integers[1], integers[2] = 86, 76, run.space.dim  # "V" for vectors, "L" for the lower triangle
    integers[3], integers[4], integers[5] = columns(basis), len(lapack), 0
    at, matrix, values = start_address(integers), start_address(basis), start_address(run.work.scratch)
    solver = run.settings.stages.eigen_solver
    _call_fortran(solver, at, at + 8, at + 16, matrix, at + 24, values, start_address(lapack), at + 32, at + 40)
    return integers[5] == 0


@inlined
def _find_axes(run: Run) -> bool:
    state, space, plan = run.state, run.space, run.state.plan
    mean, offset, half = run.work.scratch[0], run.work.scratch[1], max(2, (state.size + 1) // 2)
    for j in range(0, space.width, LANES):
        store(mean, j, 0.0)
        for k in range(space.width):
            store(plan.basis[k], j, 0.0)
            store(plan.basis_transposed[k], j, 0.0)
        for place in range(half):
            store(mean, j, load(mean, j) + load(state.pool[state.order[place]], j) * (1 / half))
    for place in range(half):
        for j in range(0, space.width, LANES):
            store(offset, j, (load(state.pool[state.order[place]], j) - load(mean, j)) * load(space.scale, j))
        for k in range(space.dim):
            for j in range(k & ~3, space.width, LANES):
                store(plan.basis[k], j, load(plan.basis[k], j) + offset[k] * load(offset, j))
    if not _diagonalise(run):
        return False
    for k in range(space.dim):
        for j in range(space.dim):
            plan.basis_transposed[j, k] = plan.basis[k, j] * space.scale[j]
            plan.basis[k, j] *= space.high[j] - space.low[j]
    return True


@stage
def plan_eigenvector(run: Run) -> None:
    state = run.state
    call(run.settings.stages.binomial, run)
    state.plan.rotated = uniform(word(state.key, ROTATE)) < ROTATED_SHARE and _find_axes(run)
    if state.plan.rotated:
        for at in range(0, state.size, LANES):
            store(state.plan.limit, at, TAKE_ALL)


@stage
def cross_rotated(run: Run, first: int, last: int, thread: int) -> None:
    plan, pool, dim, width = run.state.plan, run.state.pool, run.space.dim, run.space.width
    if not plan.rotated:
        return
    step, rotated = run.work.scratch[2 * thread], run.work.scratch[2 * thread + 1]
    for i in range(first, last):
        target, trial, limit = pool[plan.target[i]], pool[run.work.trials + i], ticket_limit(plan.CR[i])
        for j in range(0, width, LANES):
            store(step, j, load(trial, j) - load(target, j))
        combine_rows(rotated, step, plan.basis_transposed, dim, width)
        for j in range(0, width, LANES):
            store(rotated, j, where(quarters_at_most(plan.tickets[i, j >> 2], limit), load(rotated, j), 0.0))
        combine_rows(step, rotated, plan.basis, dim, width)
        for j in range(0, width, LANES):
            store(trial, j, load(target, j) + load(step, j))
