"""What Python looks after between slices of work: the progress bar, word of compiling, checkpoints and interrupts."""

import contextlib
import io
import sys
import warnings
from collections.abc import Callable
from time import perf_counter
from typing import Any, NamedTuple

from .._runtime.disk_cache import on_compiled

SLICE = 50_000_000  # nanoseconds between returns to Python, which is where Ctrl-C is seen
_QUIET_SECONDS = 2.0
_COMPILING = "jitde is compiling its kernels. They will be cached on disk, so later runs start sooner."
_SHORTEST_SAVE_GAP, _LONGEST_SAVE_GAP = 0.25, 30.0


def _has_viewer() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


class CompileNotice:
    """Within it, say once in the process that kernels are being compiled, if that takes long and a bar would show."""

    _seconds, _is_said = 0.0, False

    def __init__(self, wants_bar: bool | None) -> None:
        self._wants_bar = wants_bar

    def __enter__(self) -> None:
        self._outer = on_compiled.set(self._count)

    def __exit__(self, *_: object) -> None:
        on_compiled.reset(self._outer)

    def _count(self, seconds: float) -> None:
        CompileNotice._seconds += seconds
        if self._is_said or self._seconds < _QUIET_SECONDS:
            return
        if _has_viewer() if self._wants_bar is None else self._wants_bar:
            CompileNotice._is_said = True
            from tqdm import tqdm  # whose `write` keeps clear of a bar

            with contextlib.suppress(OSError, ValueError):  # stderr may be closed
                tqdm.write(_COMPILING, file=sys.stderr or io.StringIO())


class Bar(NamedTuple):
    """As tqdm names them."""

    total: int | None
    unit: str
    desc: str


class Watcher:
    """Draws the bar once there is something to show, and saves the checkpoint when that is due."""

    def __init__(self, wants_bar: bool | None, bar: Bar, save: Callable[[], None], began: int) -> None:
        self._wants_bar, self._bar, self._save, self._began = wants_bar, bar, save, began / 1e9
        self._drawn: Any = None
        self._save_due = self._began + _SHORTEST_SAVE_GAP

    def look(self, done: Callable[[], int], note: Callable[[], str] = str) -> None:
        now = perf_counter()
        if self._wants_bar is None and now - self._began > _QUIET_SECONDS:
            self._wants_bar = _has_viewer()
        if self._wants_bar:
            self._draw(done(), note())
        if now >= self._save_due:
            # Often at first and every half minute later, but never for over a twentieth of the time.
            started = perf_counter()
            self._save()
            now = perf_counter()
            gap = min((now - self._began) / 10, _LONGEST_SAVE_GAP)
            self._save_due = now + max(gap, _SHORTEST_SAVE_GAP, 20 * (now - started))

    def _draw(self, done: int, note: str) -> None:
        if self._drawn is None:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # in a notebook without widgets, tqdm warns and falls back on text
                from tqdm.auto import tqdm
            self._drawn = tqdm(initial=done, unit_scale=True, **self._bar._asdict())
        self._drawn.set_postfix_str(note, refresh=False)
        self._drawn.update(done - self._drawn.n)

    def close(self) -> None:
        if self._drawn is not None:
            self._drawn.close()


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
