"""Repair: where a coordinate goes that has left the box. NaN counts as below the box."""

import functools
from collections.abc import Callable
from typing import Any

from .lowlevel.lanes import LANES, Lanes, counting, floor, greater, lesser, load, store, where
from .lowlevel.stages import inlined, stage
from .randomness import REPAIR, uniform, word
from .run import Run


@inlined
def clamp(value: Lanes, low: Lanes, high: Lanes) -> Lanes:
    return lesser(greater(value, low), high)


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
def fold(value: Lanes, low: Lanes, high: Lanes) -> Lanes:
    """Mirror a value at the bounds, as often as it takes."""
    period = 2.0 * (high - low)
    beyond = greater(greater(low - value, value - high), 0.0)
    beyond = where(beyond < period, beyond, beyond - period * floor(beyond / period))
    beyond = lesser(period - beyond, beyond)
    return clamp(where(value < low, low + beyond, where(value > high, high - beyond, value)), low, high)


@inlined
def reflect(value: Lanes, target: Lanes, low: Lanes, high: Lanes, bits: Lanes) -> Lanes:
    return fold(value, low, high)


@functools.cache
def repairer(rule: Callable[..., Lanes]) -> Any:
    def repair(run: Run, first: int, last: int) -> None:
        pool, targets, key, trials = run.state.pool, run.state.plan.target, run.state.key, run.work.trials
        lows, highs, width = run.space.low, run.space.high, run.space.width
        for i in range(first, last):
            trial, target = pool[trials + i], pool[targets[i]]
            j = 0
            while j < width:
                value, low, high = load(trial, j), load(lows, j), load(highs, j)
                repaired = rule(value, load(target, j), low, high, word(key, counting(REPAIR + i * width + j)))
                store(trial, j, where(clamp(value, low, high) == value, value, repaired))
                j += LANES

    repair.__name__ = f"repair_{rule.__name__}"
    return stage(repair)
