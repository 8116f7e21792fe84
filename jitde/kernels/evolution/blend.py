"""Mutate and cross a block of trials in one pass, as the plan says. Most of the engine's time is spent here."""

import functools
from typing import Any

from ..._runtime.spans import columns, flat
from ..._runtime.stages import inlined, stage
from ..._vectors.lanes import LANES, any_lane, broadcast, load, quarters_at_most, store, where
from ..core.pool import Pool
from ..core.space import Space, clamp
from ..core.state import Workspace
from .plan import Plan
from .repair import midpoint


@functools.cache
def blender(two_differences: bool, repairs: bool) -> Any:
    """A stage that writes trials to the pool and to `points`, and returns whether any is outside the box.

    With `repairs` it applies the default repair as it goes, which is cheaper than a second pass.
    """

    @inlined
    def blend_rows(
        space: Space,
        pool: Pool,
        plan: Plan,
        work: Workspace,
        first: int,
        last: int,
        slot: int,
        width: int,
        step: int,
        stride: int,
    ) -> bool:
        vectors, points = flat(pool.vectors), flat(work.points)
        lows, highs, draws = space.low, space.high, flat(plan.draws)
        targets, bases, pluses, minuses, weights = plan.target, plan.base, plan.plus, plan.minus, plan.weight
        pluses2, minuses2, weights2, limits = plan.plus2, plan.minus2, plan.weight2, plan.limit
        trial, point, outside = (pool.trials + first) * stride, slot * stride, broadcast(False)
        for i in range(first, last):
            target, base, plus, minus = targets[i] * stride, bases[i] * stride, pluses[i] * stride, minuses[i] * stride
            plus2, minus2, weight, weight2 = pluses2[i] * stride, minuses2[i] * stride, weights[i], weights2[i]
            limit, draw, j = limits[i], i * (stride >> 2), 0
            while j < width:
                mutant = load(vectors, base + j) + weight * (load(vectors, plus + j) - load(vectors, minus + j))
                if two_differences:
                    mutant = mutant + weight2 * (load(vectors, plus2 + j) - load(vectors, minus2 + j))
                parent, low, high = load(vectors, target + j), load(lows, j), load(highs, j)
                value = where(quarters_at_most(draws[draw], limit), mutant, parent)
                strays = clamp(value, low, high) != value
                if repairs:
                    value = where(strays, midpoint(value, parent, low, high, 0), value)
                else:
                    outside = outside | strays
                store(vectors, trial + j, value)
                store(points, point + j, value)
                j, draw = j + step, draw + 1
            trial, point = trial + stride, point + stride
        return any_lane(outside)

    def blend(space: Space, pool: Pool, plan: Plan, work: Workspace, first: int, last: int, slot: int) -> int:
        stride = columns(pool.vectors)
        if stride == LANES:  # with constants, the loop over a row goes
            return int(blend_rows(space, pool, plan, work, first, last, slot, LANES, LANES, LANES))
        return int(blend_rows(space, pool, plan, work, first, last, slot, space.width, space.step, stride))

    blend.__name__ = f"blend_{1 + two_differences}{'_repairing' * repairs}"
    return stage(blend)
