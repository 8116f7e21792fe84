"""An episode is one search from start to end. This is what all kinds of search share with the portfolio.

It is a restart if it begins independently of the others, a hop if it begins near a known minimum, and a refinement if
it goes on from the incumbent, which is the best point at which an episode has ended.

Every constant of a search is a count, a share of the box or a ratio of values, so none depends on units or on the
objective's scale. They were chosen by experiment on BBOB, NIST's regressions, CEC 2006 and two dozen applications.
"""

import math
from typing import Any, NamedTuple

from ..._runtime.records import IntMatrix, Matrix, Record, array
from ..._runtime.stages import inlined
from ..._vectors.lanes import Lanes, greater, lesser
from ..._vectors.splitmix import word
from ..core.pool import Pool, beats
from ..core.randomness import RESTART, RETRY, uniform
from ..core.settings import UNSET, Settings
from ..core.space import Space, width_at
from ..core.state import State

DEFAULT_TOL = 1e-12
FIRST_REACH = 1e-3  # how far a point that no search has refined is taken to be from its minimum
STRETCH = 1.5  # an episode that would leave too little of the budget for another takes it all

_SAME_DIGITS, _SAME_POINT = 1e-4, 1e-9  # as shares of a parameter, and of its range
SAME_REGION = 0.05  # as a share of the box
DIGITS = 1e-8  # to which the best point is located, however wide the box
LEAST_TOL = 1e-15  # for tol=0: rounding lets no search settle more finely
BLOCK = 8  # trials that a compiled objective evaluates at once
MOST_PROBES = 256  # in one generation

# The columns of `Kinds.table` and `Kinds.shares`.
BEGIN, PROPOSE, LEARN, FINISHED, STYLE, SEQUEL, ROLE = range(7)
OPEN_SHARE, BUDGETED_SHARE, DELAY = range(3)  # the delays have two columns too
RESTARTS, HOPS, REFINES = range(3)  # the roles
# What `finished` returns. A search that has handed over is followed by its row's sequel; one that was stuck, by the
# sequel only if it holds the best point.
GOING, OVER, HANDED_OVER, STUCK = range(4)


class Search(NamedTuple):
    """A kind of search: its stages, and its own records."""

    begin: Any  # given a style, sets `state.phase` and `pool.size`
    propose: Any  # writes `pool.size` trials; None if the variant's own operators do
    learn: Any  # takes in their values; None if `finished` does that too
    finished: Any  # returns GOING, or how it ended; its best point is then the pool's leader
    records: tuple[type[Record], ...] = ()
    jobs: tuple[str, ...] = ()  # the variant's stages that it calls


class Kinds(Record):
    """The table of episodes, as kernels read it."""

    table: IntMatrix = array("kinds", 7)
    shares: Matrix = array("kinds", 4)


class Episode(Record):
    row: int  # of the search under way, in the table
    number: int  # of episodes before this one
    uses: int  # of its kind before this one
    resolution: float  # how far apart the values of a converged search still are; negative if not known
    reach: float  # how far it may still be from its minimum, as a share of the box
    started_at: int
    is_from_challenger: int  # whether it is a hop from there, and not from the incumbent
    may_confirm: int  # whether reaching the incumbent would count toward a stop
    radius: float  # of the box round that point in which the next sample is drawn; 0 for the whole box
    may_stay_rough: int  # whether it should leave the last digits to a polish
    is_rough: int  # whether it has
    first_value: float  # the best of the run's first sample
    is_mostly_barred: int  # whether most of that sample had one and the same worst value, such as infinity
    is_pending: int  # whether the search has yet to begin


@inlined
def draw_skew(state: State, turn: int) -> None:
    """Every other sample is crowded toward zero, by a power from 2 to 6."""
    state.skew = 2 + 4 * uniform(word(state.key, RESTART + RETRY)) if turn % 2 else 1.0


@inlined
def whole_blocks(size: int) -> int:
    """The nearest number of trials that leaves no lane idle."""
    return max(BLOCK, (size + BLOCK // 2) // BLOCK * BLOCK)


@inlined
def largest_population(settings: Settings, dim: int) -> int:
    return max(min(60 * dim + 100, 1200), settings.pop_size)


@inlined
def score(pool: Pool, row: int) -> float:
    """The value of a feasible member, else its violation."""
    return pool.violations[row] if pool.violations[row] > 0 else pool.values[row]


@inlined
def origin(pool: Pool, episode: Episode) -> int:
    """The row that a hop starts from."""
    return pool.challenger if episode.is_from_challenger else pool.incumbent


@inlined
def fall_to(episode: Episode, value: float) -> float:
    """From the first sample. If that had no finite value, the value's own size stands in."""
    return greater(episode.first_value - value, 0.0) if episode.first_value < math.inf else abs(value)


@inlined
def value_scale(episode: Episode, value: float) -> float:
    """What differences in value are small beside. The size alone may be an offset, and the fall alone a wide box."""
    return lesser(fall_to(episode, value), abs(value))


@inlined
def is_comparable(pool: Pool, episode: Episode) -> bool:
    """Whether the leader's value can be set against the incumbent's."""
    return episode.number > 0 and pool.violations[pool.leader] == 0 and pool.violations[pool.incumbent] == 0


@inlined
def is_hopeless(pool: Pool, episode: Episode, hope: float) -> bool:
    """Whether the most that the episode can hope to gain leaves it behind the incumbent."""
    return is_comparable(pool, episode) and hope < pool.values[pool.leader] - pool.values[pool.incumbent]


@inlined
def is_close(own: Lanes, other: Lanes, width: Lanes, reach: float) -> Lanes:
    """Whether two coordinates agree to a few digits, give or take a share of their range."""
    return abs(own - other) <= _SAME_DIGITS * lesser(abs(own), width) + (_SAME_POINT + reach) * width


@inlined
def is_beside(space: Space, pool: Pool, row: int, other: int, reach: float) -> bool:
    for j in range(space.dim):
        own = pool.vectors[row, j]
        if not is_close(own, pool.vectors[other, j], width_at(space, j, own), reach):
            return False
    return True


@inlined
def is_lost(space: Space, pool: Pool, episode: Episode, hope: float) -> bool:
    """Whether the episode can neither beat the incumbent nor, however slowly, be on its way there."""
    return is_hopeless(pool, episode, hope) and not (
        episode.may_confirm and is_beside(space, pool, pool.leader, pool.incumbent, SAME_REGION)
    )


@inlined
def holds_best(pool: Pool, episode: Episode) -> bool:
    return episode.number == 0 or beats(pool, pool.leader, pool.incumbent, 0.0)


@inlined
def is_negligible(settings: Settings, step: float, place: float) -> bool:
    """Whether a step is within `tol`, and small beside the parameter too. Both are shares of its range."""
    tol = settings.tol if settings.tol > 0 else LEAST_TOL
    return step <= tol and (settings.tol > DEFAULT_TOL or step <= greater(DIGITS * abs(place), DEFAULT_TOL**2))


@inlined
def is_budgeted(settings: Settings) -> bool:
    """Whether the run will spend all of its budget."""
    return settings.max_evals != UNSET and not settings.stop_early
