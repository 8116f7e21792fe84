"""Where a fit's descents start. Hops go where the incumbent is poorly determined."""

import math

from ..._runtime.stages import call, compact_stage, inlined
from ..._vectors.lanes import greater
from ..._vectors.splitmix import word
from ..auto.episode import STYLE, Episode, Kinds, Search
from ..auto.starts import HOP, choose_start, even_chance, keep_unless_redrawn, open_sample
from ..core.pool import Pool
from ..core.randomness import RESTART, uniform
from ..core.settings import Stages
from ..core.space import Space, clamp, width_at
from ..core.state import State
from .stopping import Appraisal

VALLEY = HOP + 1  # some way along the valley that the incumbent lies in, where minima of nearly its value would be

_LOOSE_REDRAWN = 4.0  # parameters, on average
_VALLEY_SHARES = (0.3, 0.0, 0.55, 0.25, 0.7, 0.05)  # of the box, each way in turn; and at least two standard errors


@compact_stage
def begin_fit_start(space: Space, pool: Pool, state: State, episode: Episode, style: int) -> None:
    open_sample(space, pool, state, episode, space.least_starts // 2)
    pool.size = 1 if style == VALLEY else pool.size


@inlined
def _hop_along_valley(space: Space, pool: Pool, state: State, appraisal: Appraisal) -> None:
    turn, error, is_on_bound, incumbent = appraisal.valley_hops, 1e-300, False, pool.vectors[pool.incumbent]
    valley = appraisal.valleys[turn // 4 % 2 if space.dim > 1 else 0]
    for j in range(space.dim):
        error = greater(abs(valley[j]) / width_at(space, j, incumbent[j]), error)
        is_on_bound |= not space.low[j] < incumbent[j] < space.high[j]
    length = greater(_VALLEY_SHARES[turn // 2 % 6] / error, 2.0) * (1 - turn % 2 * 2)
    length *= 0.5 + uniform(word(state.key, RESTART)) if turn >= 12 else 1.0
    for j in range(space.dim):
        here, step = incumbent[j], length * valley[j]
        # Positive parameters tend to make up for each other as factors, which is a straight line in their logarithms.
        place = here * math.exp(step / here) if space.low[j] >= 0 and abs(step) < here else here + step
        if is_on_bound and turn % 12 == 3:  # a phase may go on from the other end of its range
            place = space.high[j] if here <= space.low[j] else space.low[j] if here >= space.high[j] else here
        pool.vectors[pool.trials, j] = clamp(place, space.inner_low[j], space.inner_high[j])
    appraisal.valley_hops += 1


@compact_stage
def propose_fit_start(
    stages: Stages, space: Space, pool: Pool, state: State, kinds: Kinds, episode: Episode, appraisal: Appraisal
) -> None:
    call(stages.scatter, stages)
    if kinds.table[episode.row, STYLE] == VALLEY:
        _hop_along_valley(space, pool, state, appraisal)
    if kinds.table[episode.row, STYLE] == HOP:
        errors = 0.0
        for j in range(space.dim):
            errors += appraisal.errors[j]
        is_guided = errors > 0 and episode.uses % 4 < 3
        for j in range(space.dim):
            chance = _LOOSE_REDRAWN * appraisal.errors[j] / errors if is_guided else even_chance(space, state, j)
            keep_unless_redrawn(pool, state, j, chance)


@compact_stage
def fit_start_is_chosen(space: Space, pool: Pool, state: State, episode: Episode, appraisal: Appraisal) -> int:
    return choose_start(space, pool, state, episode.uses % 4 >= (3 if appraisal.errors[0] else 2))


FIT_STARTS = Search(begin_fit_start, propose_fit_start, None, fit_start_is_chosen, (Appraisal,))
