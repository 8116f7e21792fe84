"""What Python looks after between slices of work: the progress bar, checkpoints and interrupts."""

import contextlib
import sys
import warnings
from collections.abc import Callable
from time import perf_counter
from typing import Any

SLICE = 50_000_000  # nanoseconds between returns to Python, which is where Ctrl-C is seen
_QUIET_SECONDS = 2.0


def _has_viewer() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


class Progress:
    """Imports tqdm and draws only once there is something to show."""

    def __init__(self, wanted: bool | None, total: int | None, unit: str, label: str) -> None:
        self._bar: Any = None
        self._wanted, self._began = wanted, perf_counter()
        self._options = {"total": total, "unit": unit, "desc": label, "unit_scale": True}

    def update(self, done: Callable[[], int], note: Callable[[], str] = str) -> None:
        if self._bar is None:
            if self._wanted is None and perf_counter() - self._began > _QUIET_SECONDS:
                self._wanted = _has_viewer()
            if not self._wanted:
                return
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # in a notebook without widgets, tqdm warns and falls back on text
                from tqdm.auto import tqdm
            self._bar = tqdm(initial=done(), **self._options)
        self._bar.set_postfix_str(note(), refresh=False)
        self._bar.update(done() - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


class SavePace:
    """Saves often at first and every half minute later, but never spends over a twentieth of the time on it."""

    def __init__(self, save: Callable[[], None]) -> None:
        self._save, self._began = save, perf_counter()
        self._due = self._began + 0.25

    def save_if_due(self) -> None:
        if (started := perf_counter()) >= self._due:
            self._save()
            now = perf_counter()
            self._due = now + max(min((now - self._began) / 10, 30.0), 0.25, 20 * (now - started))


def hand_over(error: BaseException, result: Any, note: str, save: Callable[[], None]) -> None:
    """Let an exception leave with the work so far, and bring the checkpoint up to date."""
    with contextlib.suppress(AttributeError):
        error.result = result  # type: ignore[attr-defined]
    if note:
        error.add_note(f"jitde: {note}")
    try:
        save()
    except OSError as unsaved:
        error.add_note(f"jitde: the checkpoint could not be brought up to date: {unsaved}")
