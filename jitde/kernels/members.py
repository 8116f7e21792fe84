"""Compare and move members, which are rows of the pool with their values and violations."""

import math

from .lowlevel.lanes import load, store
from .lowlevel.spans import columns
from .lowlevel.stages import inlined
from .run import Run, State


@inlined
def handicap(state: State, row: int, epsilon: float) -> float:
    """What a member is ranked by before its value: its violation beyond epsilon. NaN comes after every number."""
    violation = state.violations[row]
    return math.inf if math.isnan(state.values[row]) else violation if violation > epsilon else 0.0


@inlined
def beats(state: State, row: int, rival: int, epsilon: float) -> bool:
    own, other = handicap(state, row, epsilon), handicap(state, rival, epsilon)
    return (own < other) | ((own == other) & (state.values[row] < state.values[rival]))


@inlined
def gain(state: State, row: int, rival: int) -> float:
    """How much better a member is than its rival, in whichever measure decides between them."""
    fall = handicap(state, rival, state.epsilon) - handicap(state, row, state.epsilon)
    new, old = state.values[row], state.values[rival]
    return fall if fall > 0 else 0.0 if new == old else old - new


@inlined
def copy_member(run: Run, source: int, destination: int) -> None:
    state = run.state
    point, copy, width, step = state.pool[source], state.pool[destination], run.space.width, run.space.step
    state.values[destination] = state.values[source]
    j = 0
    while j < width:
        store(copy, j, load(point, j))
        j += step
    if columns(state.excess):
        state.violations[destination] = state.violations[source]
        k = 0
        while k < columns(state.excess):
            store(state.excess[destination], k, load(state.excess[source], k))
            k += step
