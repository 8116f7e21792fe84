"""The table of a fit's episodes."""

from typing import Any

from ..auto.table import UNUSED, Recipe, changed
from .covariance import COVARIANCE
from .levenberg_marquardt import LEAST_SQUARES
from .starts import FIT_STARTS, VALLEY

# Least squares takes a descent's place, and finishes what evolves.
_FITTING: dict[str, dict[str, Any]] = {
    **dict.fromkeys(("local", "wide", "hop"), UNUSED),
    "quick": {"shares": (0.5, 0.5), "delay": 80, "sequel": "descend"},
    "deep": {"shares": (0.5, 0.5), "delay": 600, "sequel": "descend"},
    "descend": {"search": LEAST_SQUARES, "sequel": ""},
    "descend, to scan": {"search": LEAST_SQUARES},
    "sample": {"search": FIT_STARTS, "shares": (1, 1)},
    "redraw": {"search": FIT_STARTS, "shares": (1, 1), "delay": 5},
    "valley": {
        "search": FIT_STARTS,
        "style": VALLEY,
        "sequel": "descend",
        "is_restart": False,
        "shares": (0.1, 0.1),
        "delay": 3,
    },
    "scan": {"shares": (0.3, 0.3), "delay": 10},
    "alternate": {"search": FIT_STARTS, "shares": (0.6, 0.6), "delay": 50},
    "errors": {"search": COVARIANCE},
}

FIT_RECIPES = {
    "least squares": Recipe(changed(**_FITTING), 0.04, 400, 500, 0, ("quick",)),
    # Each step then takes an evaluation for each parameter.
    "least squares, by differences": Recipe(changed(**_FITTING), 0.04, 1200, 1500, 0, ("quick",)),
}
