"""Bring what an earlier release stored up to the present format, a version at a time."""

from typing import Any

import numpy as np

_GAUSSIAN_PHASE, _WIDE_ROW, _FINISH_ROW = 2, 3, 5
_NEW_COUNTS_IN_2 = (
    *(
        "halved_at",
        "polishing",
        "probed",
        "episode.uses",
        "episode.is_rough",
        "episode.unseen",
        "episode.valley_hops",
        "episode.is_pending",
        "portfolio.idle_scans",
        "portfolio.tried",
    ),
    *("evidence.agreeing_evals", "evidence.is_exhaustive", "evidence.listed"),
)
_MOVED_IN_2 = {
    "plan.tickets": "plan.draws",
    "portfolio.episodes": "episode.number",
    "portfolio.resolution": "episode.resolution",
    **{
        f"portfolio.{name}": f"evidence.{name}"
        for name in ("agreeing", "agreeing_kinds", "found_at", "champion_resolution", "leeway")
    },
    **{
        f"portfolio.{name}": f"gaussian.{name}"
        for name in ("checked_at", "checked_value", "window_value", "hopeless_for")
    },
}


def _run_from_1(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    scalars = header["scalars"]
    for entries in (scalars, arrays):
        for name in [name for name in entries if name.startswith("state.")]:
            short = name.removeprefix("state.")
            entries[_MOVED_IN_2.get(short, short)] = entries.pop(name)
    kind = scalars["portfolio.kind"]
    is_finishing = scalars["phase"] == _GAUSSIAN_PHASE and kind in (0, 2)  # those two began by evolving
    scalars |= {
        "episode.row": _FINISH_ROW if is_finishing else kind,
        "evidence.witnesses": scalars["episode.number"],
        "evidence.distinct": 1 + scalars["portfolio.dissenting"],
        "evidence.first_value": "-inf",
        "episode.doubt": "1",
    }
    scalars |= dict.fromkeys(_NEW_COUNTS_IN_2, 0) | dict.fromkeys(
        ("first_gap", "last_gap", "last_best", "episode.rival_value", "episode.reach"), "0"
    )
    scalars["gaussian.widest_allowed"] = (0.6 if kind == _WIDE_ROW else 0.2).hex()
    for name in (
        "portfolio.spent",
        "portfolio.uses",
        "evidence.resolutions",
        "evidence.reaches",
        "constraint_values",
        "episode.looseness",
        "episode.valleys",
    ):
        arrays.setdefault(name, np.zeros(0, np.int64))


_RENAMED_IN_3 = {
    "evidence.witnesses": "evidence.restarts",
    "evidence.distinct": "evidence.basins",
    "evidence.agreeing": "evidence.hits",
    "evidence.first_value": "episode.first_value",
    "portfolio.started_at": "episode.started_at",
    **{f"evidence.{name}": f"minima.{name}" for name in ("listed", "resolutions", "reaches", "leeway")},
    "evidence.champion_resolution": "evidence.incumbent_resolution",
}
_NEW_COUNTS_IN_3 = (
    *(f"episode.{name}" for name in ("is_from_challenger", "may_stay_rough", "is_rough", "is_mostly_barred")),
    *(f"evidence.{name}" for name in ("is_rough", "is_revisited", "is_rugged", "has_challenger", "idle_evals")),
    *("episode.may_confirm", "evidence.is_polished", "gaussian.crawled"),
)


def _run_from_2(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    scalars = header["scalars"]
    for entries in (scalars, arrays):
        entries |= {new: entries.pop(old) for old, new in _RENAMED_IN_3.items() if old in entries}
    scalars |= dict.fromkeys(_NEW_COUNTS_IN_3, 0) | {"gaussian.least_fall": "inf"}
    scalars |= dict.fromkeys(("gaussian.last_evaluation", "gaussian.extended_to"), 2**63 - 1)
    arrays["portfolio.gains"] = np.zeros(0)
    scalars |= {"fun_stderr": "0", "recheck.phase": 0, "recheck.size": 0, "recheck.is_pending": 0}


_STEPS = {("run", 1): _run_from_1, ("run", 2): _run_from_2}


def migrate(header: dict[str, Any], arrays: dict[str, np.ndarray], version: int) -> None:
    for older in range(header["version"], version):
        if step := _STEPS.get((header["kind"], older)):
            step(header, arrays)
