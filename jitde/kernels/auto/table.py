"""The table of `auto`'s episodes. A new kind of search is a file in this folder and a row here."""

from typing import NamedTuple

from . import evolving, gaussian
from .episode import Search
from .evolving import EVOLVING
from .gaussian import GAUSSIAN


class Kind(NamedTuple):
    search: Search
    style: int
    # Its share of the evaluations with no budget, with one, and with constraints. Evidence needs many short episodes;
    # a budget is best spent on long ones; and a Gaussian search is slow to slide along a constraint.
    shares: tuple[float, float, float] = (0, 0, 0)
    sequel: str = ""  # the row that takes over when it is finished
    is_witness: bool = True  # not if it starts next to the best point


# Checkpoints know a row by its place, so new ones go last.
KINDS = {
    "quick": Kind(EVOLVING, evolving.QUICK, (1.0, 0.4, 0.3), "finish"),
    "local": Kind(GAUSSIAN, gaussian.LOCAL, (0.6, 0.4, 0.2)),
    "deep": Kind(EVOLVING, evolving.DEEP, (1.0, 1.0, 4.0), "finish"),
    "wide": Kind(GAUSSIAN, gaussian.WIDE, (1.3, 1.3, 0.5)),
    "hop": Kind(GAUSSIAN, gaussian.HOP, (0.6, 0.2, 0.2), is_witness=False),
    "finish": Kind(GAUSSIAN, gaussian.FINISH),
}
ROWS = {name: row for row, name in enumerate(KINDS)}


SEARCH_RECORDS = {kind.search.record for kind in KINDS.values() if kind.search.record}
