"""Try every point of a small box of integers."""

import math

from ..._runtime.records import Record
from ..._runtime.stages import compact_stage, inlined
from ..core.pool import Pool
from ..core.space import Problem, Space, encoded, range_of
from ..core.state import PROBE, State
from .episode import GOING, OVER, Episode, Search


class Grid(Record):
    tried: int


@inlined
def grid_points(problem: Problem, space: Space) -> float:
    """How many points the box has."""
    count = 1.0 if space.integers == space.dim else math.inf
    for j in range(space.integers):
        low, high = range_of(problem, space.free[j])
        count *= high - low + 1
    return count


@compact_stage
def begin_grid(pool: Pool, state: State, grid: Grid) -> None:
    state.phase, state.leaderless, pool.epsilon, grid.tried = PROBE, 1, 0.0, 0


@compact_stage
def propose_grid(problem: Problem, space: Space, pool: Pool, grid: Grid) -> None:
    pool.size = min(int(grid_points(problem, space)) - grid.tried, 128)
    for i in range(pool.size):
        digits = grid.tried + i
        for j in range(space.dim):
            low, high = range_of(problem, space.free[j])
            digits, digit = divmod(digits, int(high - low) + 1)
            pool.vectors[pool.trials + i, j] = encoded(problem, space, j, low + digit)


@compact_stage
def grid_is_done(problem: Problem, space: Space, pool: Pool, episode: Episode, grid: Grid) -> int:
    grid.tried, episode.resolution, episode.reach = grid.tried + pool.size, 0.0, 0.0
    return OVER if grid.tried >= grid_points(problem, space) else GOING


GRID = Search(begin_grid, propose_grid, None, grid_is_done, (Grid,))
