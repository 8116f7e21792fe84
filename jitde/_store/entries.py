"""The named entries of a stored run, and where each one lies in memory. docs/formats.md says what they mean."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..kernels.auto.portfolio import begin_episode
from ..kernels.auto.table import KINDS, ROWS
from ..kernels.lowlevel.records import Record
from ..kernels.lowlevel.stages import invoke
from ..kernels.run import Run


def _in(part: str, fields: str, prefix: str = "") -> dict[str, tuple[str, str]]:
    return {prefix + field: (part, field) for field in fields.split()}


# A change to these is a new format version.
_ENTRIES = {
    "pool": ("pool", "vectors"),
    **_in("pool", "values violations excess order size members archived archive_capacity epsilon first_epsilon"),
    **_in("state", "nfev skipped nit budget stop varied improved_at equal_for reference_gap"),
    **_in("state", "phase leaderless key generations count evaluated settled winners gains wins"),
    **_in("state", "episode_size episode_start episode_budget progress skew"),
    **_in("plan", "F CR target base plus minus weight plus2 minus2 weight2 draws limit", "plan."),
    **_in("rotation", "rotated basis basis_transposed", "plan."),
    **_in("memory", "member_F member_CR slot_F slot_CR slot_angle next_slot", "memory."),
    **_in("memory", "success_rate front_cursor top_order", "memory."),
    **_in("episode", "row number uses resolution is_abandoned", "episode."),
    **_in("portfolio", "kind started_at spent uses agreeing agreeing_kinds dissenting found_at", "portfolio."),
    **_in("portfolio", "champion_resolution leeway", "portfolio."),
}
Places = dict[str, tuple[Record, str]]


def places(run: Run) -> Places:
    return {entry: (getattr(run, part), field) for entry, (part, field) in _ENTRIES.items()}


def search_places(run: Run) -> Places:
    """The search under way keeps its own record. A release that cannot read it begins another search."""
    record = list(KINDS.values())[run.episode.row].search.record if run.settings.stages.begin else None
    part = record.path[0] if record else ""
    return {f"{part}.{field}": (getattr(run, part), field) for field in (record.fields if record else ())}


def _fill(wanted: Places, stored: Mapping[str, Any]) -> None:
    for entry, (record, field) in wanted.items():
        value = getattr(record, field)
        if not isinstance(value, np.ndarray):
            setattr(record, field, float.fromhex(stored[entry]) if isinstance(value, float) else stored[entry])
        elif value.size:
            value = value[: len(stored[entry])] if entry.startswith("portfolio.") else value  # the table may have grown
            if stored[entry].shape != value.shape:
                raise ValueError(f"{entry} has the wrong shape")
            value[...] = stored[entry]


def fill(run: Run, stored: Mapping[str, Any]) -> None:
    _fill(places(run), stored)
    try:
        _fill(search_places(run), stored)
    except (KeyError, ValueError):
        if run.state.count:  # its trials may have been asked for, so the generation is finished first
            run.episode.is_abandoned = True
        else:
            invoke(begin_episode, run, ROWS["deep"])
