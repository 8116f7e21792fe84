"""The named entries of a stored run, and where each one lies in memory. docs/formats.md says what they mean."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .._engine.engine import Engine
from .._engine.fronts import STORED_RECORDS
from .._runtime.records import Record
from ..kernels.auto.gaussian import Gaussian
from ..kernels.noise.race import Race
from ..kernels.noise.settling import Settling
from ..kernels.run import Run


def _in(part: str, fields: str, prefix: str = "") -> dict[str, tuple[str, str]]:
    return {prefix + field: (part, field) for field in fields.split()}


# A change to these is a new format version.
_ENTRIES = {
    "pool": ("pool", "vectors"),
    **_in("pool", "values violations excess order size members archived archive_capacity epsilon first_epsilon"),
    "constraint_values": ("pool", "constraint_values"),
    **_in("state", "nfev skipped nit budget stop varied improved_at"),
    **_in(
        "state",
        "equal_for reference_gap first_gap last_gap last_best halved_at",
    ),
    **_in("state", "phase leaderless key generations count evaluated settled winners gains wins"),
    **_in("state", "episode_size episode_start episode_budget progress skew polishing probed fun_stderr"),
    **_in("recheck", "phase size is_pending", "recheck."),
    **_in("plan", "F CR target base plus minus weight plus2 minus2 weight2 draws limit", "plan."),
    **_in("rotation", "rotated basis basis_transposed", "plan."),
    **_in("memory", "member_F member_CR slot_F slot_CR slot_angle next_slot", "memory."),
    **_in("memory", "success_rate front_cursor top_order", "memory."),
    **_in("episode", "row number uses resolution reach started_at is_pending is_from_challenger", "episode."),
    **_in("episode", "may_confirm may_stay_rough is_rough first_value is_mostly_barred", "episode."),
    **_in("portfolio", "kind spent uses gains idle_scans", "portfolio."),
    **_in("evidence", "restarts basins hits found_at incumbent_resolution is_exhaustive", "evidence."),
    **_in("evidence", "is_rough is_polished is_revisited is_rugged has_challenger idle_evals", "evidence."),
    **_in("minima", "listed resolutions reaches leeway", "minima."),
}
Places = dict[str, tuple[Record, str]]


def places(run: Run) -> Places:
    return {entry: (getattr(run, part), field) for entry, (part, field) in _ENTRIES.items()}


def search_places(engine: Engine) -> Places:
    """The search under way keeps its own records. A release that cannot read them begins that search afresh."""
    run = engine.run
    records = engine.kernels.kinds[run.episode.row].search.records if engine.kernels.kinds else ()
    return _places_in(run, records)


def option_places(engine: Engine) -> Places:
    """The records that only a noisy run has, or only one with several objectives."""
    config = engine.config
    return _places_in(
        engine.run, STORED_RECORDS if config.front else (Race, Settling, Gaussian) if config.noisy else ()
    )


def _places_in(run: Run, records: Iterable[type[Record]]) -> Places:
    return {f"{one.path[0]}.{field}": (getattr(run, one.path[0]), field) for one in records for field in one.fields}


def _fill(wanted: Places, stored: Mapping[str, Any]) -> None:
    for entry, (record, field) in wanted.items():
        value = getattr(record, field)
        if not isinstance(value, np.ndarray):
            setattr(record, field, float.fromhex(stored[entry]) if isinstance(value, float) else stored[entry])
        elif value.size and len(stored[entry]):
            if stored[entry].shape != value[: len(stored[entry])].shape:  # rows may have been added since
                raise ValueError(f"{entry} has the wrong shape")
            value[: len(stored[entry])] = stored[entry]


def fill(engine: Engine, stored: Mapping[str, Any]) -> None:
    _fill(places(engine.run) | option_places(engine), stored)
    try:
        _fill(search_places(engine), stored)
    except (KeyError, ValueError):
        engine.run.episode.is_pending = True
    if engine.kernels.kinds and (
        engine.run.settings.stages.begin or engine.state.polishing or engine.run.descents.is_under_way
    ):
        engine.load_search()
