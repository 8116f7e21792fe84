"""An episode is one search from start to end. This is what all kinds of search share with the portfolio.

It is a restart if it begins independently of the others, and a hop if it begins from the incumbent, which is the best
point at which an episode has ended.

Every constant of a search is a count, a share of the box or a ratio of differences between values, so none depends on
units or on the objective's offset or scale. They were chosen by experiment on BBOB, NIST's regressions and CEC 2006.
"""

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

_HOPELESS_RATIO = 1e-3
_SAME_DIGITS, _SAME_POINT = 1e-4, 1e-9
MOST_PROBES = 256  # in one generation

# The columns of `Kinds.table` and `Kinds.shares`.
BEGIN, PROPOSE, LEARN, FINISHED, STYLE, SEQUEL, IS_RESTART = range(7)
OPEN_SHARE, BUDGETED_SHARE, DELAY = range(3)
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


class Rules(Record):
    """How much evidence it takes to stop."""

    unseen_share: float  # of the box, that may still lead to other minima
    evals_per_dim: float  # on a landscape where every search ends somewhere else
    least_evals: float  # that local searches may have before populations get their turn
    bowl_evals: float  # the least if all end at one value, so that a small well still has its chance
    must_try: int  # a bit for each kind of episode that such a landscape has to see


class Kinds(Record):
    """The table of episodes, as kernels read it."""

    table: IntMatrix = array("kinds", 7)
    shares: Matrix = array("kinds", 3)
    rules: Rules


class Episode(Record):
    row: int  # of the search under way, in the table
    number: int  # of episodes before this one
    uses: int  # of its kind before this one
    resolution: float  # how far apart the values of a converged search still are; negative if not known
    reach: float  # how far it may still be from its minimum, as a share of the box
    first_line: int  # one more than the parameter that a scan should begin with; 0 for any
    is_pending: int  # whether the search has yet to begin


@inlined
def draw_skew(state: State, turn: int) -> None:
    state.skew = 2 + 4 * uniform(word(state.key, RESTART + RETRY)) if turn % 2 else 1.0


@inlined
def largest_population(settings: Settings, dim: int) -> int:
    return max(min(60 * dim + 100, 1200), settings.pop_size)


@inlined
def score(pool: Pool, row: int) -> float:
    """The value of a feasible member, else its violation."""
    return pool.violations[row] if pool.violations[row] > 0 else pool.values[row]


@inlined
def is_hopeless(pool: Pool, episode: Episode, gap: float) -> bool:
    """Whether the episode's values vary by far less than they trail an earlier episode's."""
    comparable = episode.number > 0 and pool.violations[pool.leader] == 0 and pool.violations[pool.incumbent] == 0
    return comparable and gap < _HOPELESS_RATIO * (pool.values[pool.leader] - pool.values[pool.incumbent])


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
def holds_best(pool: Pool, episode: Episode) -> bool:
    return episode.number == 0 or beats(pool, pool.leader, pool.incumbent, 0.0)


@inlined
def is_negligible(settings: Settings, step: float, place: float) -> bool:
    """Whether a step is within `tol`, and small beside the parameter too. Both are shares of its range."""
    tol = settings.tol if settings.tol > 0 else 1e-15
    return step <= tol and (settings.tol > DEFAULT_TOL or step <= greater(1e-8 * abs(place), DEFAULT_TOL**2))


@inlined
def is_budgeted(settings: Settings) -> bool:
    """Whether the run will spend all of its budget."""
    return settings.max_evals != UNSET and not settings.stop_early
