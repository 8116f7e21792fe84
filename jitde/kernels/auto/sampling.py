"""Where `auto`'s samples and first populations lie."""

from ..._runtime.stages import call, compact_stage, inlined
from ..._vectors.lanes import greater, lesser
from ..._vectors.splitmix import word
from ..core.pool import Pool
from ..core.randomness import RESTART, fraction
from ..core.settings import Stages
from ..core.space import Space, clamp
from ..core.state import State
from .episode import Episode, origin

_UNBOUNDED = 0.5  # parameters, on average, that keep their whole range in a bubble
_MOST_SORTED = 256  # parameters: sorting takes their square


@inlined
def _put_in_order(space: Space, pool: Pool, row: int, sign: float, mixes_ranges: bool) -> None:
    """Sort a point's parameters by their shares of their ranges: all of them, or those that have the same range."""
    point = pool.vectors[row]
    for j in range(space.dim):
        for k in range(j):
            own, other = (point[j] - space.low[j]) * space.scale[j], (point[k] - space.low[k]) * space.scale[k]
            is_alike = space.low[j] == space.low[k] and space.high[j] == space.high[k]
            if (is_alike or mixes_ranges) and sign * own < sign * other:
                point[j] = lesser(space.low[j] + other * (space.high[j] - space.low[j]), space.high[j])
                point[k] = lesser(space.low[k] + own * (space.high[k] - space.low[k]), space.high[k])


@compact_stage
def scatter_for_episode(stages: Stages, space: Space, pool: Pool, state: State, episode: Episode) -> None:
    call(stages.scatter_evenly, stages)
    if episode.radius > 0:
        for j in range(space.dim):
            if fraction(word(state.key, RESTART + 1 + j)) * space.dim < _UNBOUNDED:
                continue
            centre, reach = pool.vectors[origin(pool, episode), j], episode.radius * (space.high[j] - space.low[j])
            low, high = greater(centre - reach, space.low[j]), lesser(centre + reach, space.high[j])
            for row in range(pool.trials, pool.trials + pool.size):
                share = (pool.vectors[row, j] - space.low[j]) * space.scale[j]
                pool.vectors[row, j] = clamp(low + share * (high - low), low, high)
    elif episode.is_mostly_barred and space.dim <= _MOST_SORTED:
        # Breakpoints, knots and thresholds have to stay in order, which one random point in dim! does.
        # So a third of the points rise and a third fall; a quarter of those across different ranges too.
        for i in range(pool.size):
            if i % 3:
                _put_in_order(space, pool, pool.trials + i, 1.0 if i % 3 == 1 else -1.0, i % 12 > 8)
    episode.radius = 0.0
