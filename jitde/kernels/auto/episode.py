"""An episode is one search from start to end. This is what all kinds of search share with the portfolio.

Every constant of a search is a count, a share of the box or a ratio of differences between values, so none depends on
units or on the objective's offset or scale. They were chosen by experiment on BBOB, NIST's regressions and CEC 2006.
"""

from typing import Any, NamedTuple

from ..core.pool import Pool
from ..core.randomness import RESTART, RETRY, uniform
from ..core.settings import Settings
from ..core.state import State
from ..lowlevel.records import IntMatrix, Matrix, Record, array
from ..lowlevel.splitmix import word
from ..lowlevel.stages import inlined

DEFAULT_TOL = 1e-12
STRETCH = 1.5  # an episode that would leave too little of the budget for another takes it all

# The columns of `Kinds.table`.
BEGIN, PROPOSE, LEARN, FINISHED, STYLE, SEQUEL, IS_WITNESS = range(7)


class Search(NamedTuple):
    """A kind of search: its stages, and its own record."""

    begin: Any  # given a style, sets `state.phase` and `pool.size`
    propose: Any  # writes `pool.size` trials; None if the variant's own operators do
    learn: Any  # takes in their values
    finished: Any  # returns whether the search is over, with its best point in the pool's leader
    record: type[Record] | None = None


class Kinds(Record):
    """The table of episodes, as kernels read it."""

    table: IntMatrix = array("kinds", 7)
    shares: Matrix = array("kinds", 3)


class Episode(Record):
    row: int  # of the search under way, in the table
    number: int  # of episodes before this one
    uses: int  # of its kind before this one
    resolution: float  # how far apart the values of a converged search still are; negative if not known
    is_abandoned: int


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
    comparable = episode.number > 0 and pool.violations[pool.leader] == 0 and pool.violations[pool.champion] == 0
    return comparable and gap < 1e-3 * (pool.values[pool.leader] - pool.values[pool.champion])
