"""When the front has ceased to improve."""

import math

from ..._runtime.records import Record, Vector, array
from ..._runtime.stages import compact_stage, inlined
from ..._vectors.lanes import LANES, broadcast, counting, greater, lesser, load, smallest, where
from ..._vectors.splitmix import word
from ..core.pool import Pool
from ..core.randomness import uniform
from ..core.settings import UNSET, Settings
from ..core.space import Space
from ..core.state import CONVERGED, NOTHING_TO_FOLLOW, RUNNING, State
from .archive import Archive
from .objectives import MOST_OBJECTIVES, Objectives
from .sorting import Cloud

LEAST_ADVANCE = 2e-4  # of the front's extent: a fiftieth of the gap between 100 points on a line
# A window is a third of the run, and no shorter than it takes single jumps to try each parameter's other basins.
_WINDOW, _LEAST_EVALS_PER_DIM = 1 / 3, 2000
_PROBES, _MARGIN = 256, 0.25  # diagonals along which the front is measured, and how far beyond its ends they lie
_LEAST_FALL = 0.99  # of the violation, while no point is feasible


class Stagnation(Record):
    """The front as it stood when the window began."""

    began_at: int
    mean_depth: float
    violation: float
    low: Vector = array(MOST_OBJECTIVES)
    scale: Vector = array(MOST_OBJECTIVES)


@inlined
def _depth(objectives: Objectives, archive: Archive, cloud: Cloud, stagnation: Stagnation) -> float:
    """The mean place at which fixed diagonals meet what the archive dominates, in the window's frame."""
    for k in range(archive.held):
        for j in range(objectives.count):
            cloud.points[j, k] = (objectives.values[archive.rows[k], j] - stagnation.low[j]) * stagnation.scale[j]
    total, anchor = 0.0, objectives.place
    for probe in range(_PROBES):
        for j in range(objectives.count):
            anchor[j] = uniform(word(probe, j + 1)) * (1 + 2 * _MARGIN) - _MARGIN
        least = broadcast(math.inf)
        for at in range(0, archive.held, LANES):
            score = where(counting(at) < archive.held, -math.inf, math.inf)
            for j in range(objectives.count):
                score = greater(load(cloud.points[j], at) - anchor[j], score)
            least = lesser(score, least)
        total += smallest(least)
    return total / _PROBES


@compact_stage
def has_stagnated(
    settings: Settings,
    space: Space,
    pool: Pool,
    state: State,
    objectives: Objectives,
    archive: Archive,
    cloud: Cloud,
    stagnation: Stagnation,
) -> int:
    """Called after a tidying. Return the run's stop. A budget is spent in full."""
    window = greater(_WINDOW * state.nfev, _LEAST_EVALS_PER_DIM * space.dim)
    is_first = stagnation.began_at == 0
    if settings.max_evals != UNSET or (state.nfev - stagnation.began_at < window and not is_first):
        return RUNNING
    if not (is_first or archive.held or pool.violations[pool.best] < _LEAST_FALL * stagnation.violation):
        return NOTHING_TO_FOLLOW
    if not is_first and stagnation.mean_depth - _depth(objectives, archive, cloud, stagnation) < LEAST_ADVANCE:
        return CONVERGED
    for j in range(objectives.count):
        stagnation.low[j], stagnation.scale[j] = objectives.low[j], objectives.scale[j]
    stagnation.began_at, stagnation.violation = state.nfev, pool.violations[pool.best]
    stagnation.mean_depth = _depth(objectives, archive, cloud, stagnation)
    return RUNNING
