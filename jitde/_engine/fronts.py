"""What a run with several objectives adds to the engine: its kernels and its memory."""

from typing import Any

import numpy as np

from .._request.options import FrontRules
from ..kernels.core.best import track_best
from ..kernels.pareto import archive, gde3, moves, pruning, sorting, stagnation, steering, subproblems
from ..kernels.pareto.descents import Descents
from ..kernels.pareto.objectives import Objectives
from ..kernels.run import Run

STORED_RECORDS = (Objectives, archive.Archive, subproblems.Subproblems, moves.Moves, Descents, stagnation.Stagnation)
FRONT_RECORDS = (*STORED_RECORDS, sorting.Cloud)
_COMMON = {
    "receive": steering.receive,
    "track": steering.track,
    "track_best": track_best,
    "replace": None,
    "relax": None,
    "sort_cloud": sorting.sort_cloud,
    "drop_dominated": sorting.drop_dominated,
    "thin": pruning.thin,
    "prune": pruning.prune,
    "sift": archive.sift,
    "tidy": archive.tidy,
    "has_stagnated": stagnation.has_stagnated,
}
FRONT_KERNELS: dict[str, dict[str, Any]] = {
    "auto": _COMMON
    | {
        "control": None,
        "mutation": moves.plan_moves,
        "judge": subproblems.judge_by_subproblem,
        "adapt": moves.credit_moves,
        "reseat": subproblems.reseat,
        "converged": steering.steer,
    },
    "gde3": _COMMON | {"judge": gde3.judge_by_fronts, "converged": steering.steer_gde3},
}
_CHOICE = 6  # archived points for each that is returned


def _kept_points(size: int) -> int:
    return _CHOICE * max(size, 80)


def front_sizes(rules: FrontRules, members: int) -> dict[str, Any]:
    """Between two tidyings the archive has room for a few generations."""
    members = max(members, steering.MOST_MEMBERS) if rules.method == "auto" else members
    rows = _kept_points(rules.size) + 4 * (members + 4)
    return {"members": members, "archive": moves.FIRST_MEMBERS + rows, "front_rows": rows}


def lay_out_front(run: Run, rules: FrontRules, has_descents: bool) -> None:
    run.descents.are_possible = has_descents
    objectives, held = run.objectives, run.archive
    held.size, held.keeps = rules.size, _kept_points(rules.size)
    held.rows[:] = np.arange(run.pool.minima - len(held.rows), run.pool.minima)
    if isinstance(rules.maximize, tuple):
        objectives.count = len(rules.maximize)
    objectives.signs[: objectives.count or None] = np.where(rules.maximize, -1.0, 1.0)
