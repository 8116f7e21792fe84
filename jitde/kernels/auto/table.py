"""The table of `auto`'s episodes. A new kind of search is a file in this folder and a row here."""

from typing import Any, NamedTuple

from . import evolving, gaussian, scan, starts
from .constrained_descent import CONSTRAINED_DESCENT
from .descent import DESCENT
from .episode import HANDED_OVER, HOPS, OVER, REFINES, RESTARTS, Search
from .evolving import EVOLVING
from .gaussian import GAUSSIAN
from .grid import GRID
from .recombination import RECOMBINATION
from .scan import SCAN
from .starts import STARTS


class Kind(NamedTuple):
    search: Search
    style: int = 0
    sequel: str = ""  # the row that it hands over to
    shares: tuple[float, float] = (0, 0)  # of the evaluations, with no budget and with one; 0 if it only follows others
    delay: float | tuple[float, float] = 0  # evaluations for each parameter that it counts as having had at the start
    role: int = RESTARTS

    @property
    def weights(self) -> tuple[float, ...]:
        """Its row of `Kinds.shares`."""
        return *self.shares, *(self.delay if isinstance(self.delay, tuple) else (self.delay, self.delay))


# Checkpoints know a row by its place, so new ones go last. Evidence needs many short episodes, and a budget is best
# spent on long ones.
_UNCONSTRAINED = {
    "quick": Kind(EVOLVING, evolving.QUICK, "finish", (0.7, 0.6), 220),
    "local": Kind(GAUSSIAN, gaussian.LOCAL, "", (0.2, 0.2), 300),
    "deep": Kind(EVOLVING, evolving.DEEP, "finish", (1.1, 1.7), 600),
    "wide": Kind(GAUSSIAN, gaussian.WIDE, "", (0.6, 1.3), (400, 170)),
    "hop": Kind(GAUSSIAN, gaussian.HOP, "", (0.1, 0.1), 200, HOPS),
    "finish": Kind(GAUSSIAN, gaussian.FINISH),
    "near": Kind(GAUSSIAN, gaussian.NEAR, role=REFINES),
    "descend": Kind(DESCENT, OVER, "near", role=REFINES),
    "sample": Kind(STARTS, starts.SAMPLE, "descend", (0.8, 0.35)),
    "redraw": Kind(STARTS, starts.HOP, "descend", (0.5, 0.15), (38, 15), HOPS),
    "grid": Kind(GRID, role=REFINES),
    "scan": Kind(SCAN, scan.FROM_INCUMBENT, "descend", (0.2, 0.3), 12, REFINES),
    # From a random point, descents and scans take turns for as long as a scan gains.
    "alternate": Kind(STARTS, starts.SAMPLE, "descend, to scan", (0.7, 0.1), (260, 150)),
    "descend, to scan": Kind(DESCENT, HANDED_OVER, "scan, to descend"),
    "scan, to descend": Kind(SCAN, scan.FROM_LEADER, "descend, to scan"),
    "bubble": Kind(EVOLVING, evolving.BUBBLE, "finish", (0.6, 0.5), (150, 250), HOPS),
    "recombine": Kind(RECOMBINATION, 0, "near", (1.5, 0.5), (500, 330)),
    "small": Kind(EVOLVING, evolving.SMALL, "finish", (0.8, 0.35), 190),
}
ROWS = {name: row for row, name in enumerate(_UNCONSTRAINED)}


def _changed(**rows: dict[str, Any]) -> list[Kind]:
    return [kind._replace(**rows.get(name, {})) for name, kind in _UNCONSTRAINED.items()]


# A Gaussian search is slow to slide along a constraint, and one that moves a parameter at a time cannot.
_UNUSED = {"shares": (0, 0)}
_CONSTRAINED: dict[str, dict[str, Any]] = {
    "quick": {"shares": (0.3, 0.3), "delay": 30, "sequel": "descend"},
    "local": {"shares": (0.1, 0.1), "delay": 30},
    "deep": {"shares": (2, 2), "delay": 300, "sequel": "descend"},
    "wide": {"shares": (0.3, 0.3), "delay": 50},
    "hop": {"shares": (0.1, 0.1), "delay": 30},
    "descend": {"search": CONSTRAINED_DESCENT},
    "sample": {"shares": (1, 1)},
    "redraw": {"shares": (0.3, 0.3), "delay": 15},
    "bubble": {"shares": (0.2, 0.2), "delay": 250, "sequel": "descend"},
    **dict.fromkeys(("scan", "alternate", "recombine", "small"), _UNUSED),
}
_MANY_CONSTRAINED: dict[str, Any] = {
    "descend": {"search": GAUSSIAN, "style": gaussian.NEAR},
    "sample": _UNUSED,
    "redraw": _UNUSED,
}
AUTO_TABLES = {
    "unconstrained": _changed(),
    "constrained": _changed(**_CONSTRAINED),
    "constrained, in many dimensions": _changed(**_CONSTRAINED | _MANY_CONSTRAINED),
}
