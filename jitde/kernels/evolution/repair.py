"""Repair: where a coordinate goes that has left the box. NaN counts as below the box."""

import functools
from collections.abc import Callable
from typing import Any

from ..._runtime.stages import inlined, stage
from ..._vectors.lanes import LANES, Lanes, lesser, load, store, where
from ..._vectors.splitmix import words
from ..core.pool import Pool
from ..core.randomness import REPAIR, uniform
from ..core.space import Space, clamp, fold
from ..core.state import State
from .plan import Plan


@inlined
def clip(value: Lanes, target: Lanes, low: Lanes, high: Lanes, bits: Lanes) -> Lanes:
    return clamp(value, low, high)


@inlined
def midpoint(value: Lanes, target: Lanes, low: Lanes, high: Lanes, bits: Lanes) -> Lanes:
    return target + 0.5 * (clamp(value, low, high) - target)


@inlined
def redraw(value: Lanes, target: Lanes, low: Lanes, high: Lanes, bits: Lanes) -> Lanes:
    return lesser(low + uniform(bits) * (high - low), high)


@inlined
def reflect(value: Lanes, target: Lanes, low: Lanes, high: Lanes, bits: Lanes) -> Lanes:
    return fold(value, low, high)


@functools.cache
def repairer(rule: Callable[..., Lanes]) -> Any:
    def repair(space: Space, pool: Pool, state: State, plan: Plan, first: int, last: int) -> None:
        vectors, targets, key, trials = pool.vectors, plan.target, state.key, pool.trials
        lows, highs, width = space.low, space.high, space.width
        for i in range(first, last):
            trial, target = vectors[trials + i], vectors[targets[i]]
            j = 0
            while j < width:
                value, low, high = load(trial, j), load(lows, j), load(highs, j)
                repaired = rule(value, load(target, j), low, high, words(key, REPAIR + i * width + j))
                store(trial, j, where(clamp(value, low, high) == value, value, repaired))
                j += LANES

    repair.__name__ = f"repair_{rule.__name__}"
    return stage(repair)
