"""On a Numba that jitde was not tested with, whatever rests on its internals is tried once before it is used."""

import warnings
from collections.abc import Callable

from . import numba_api
from .numba_api import advice, config, global_compiler_lock


class Checked:
    """Something that rests on Numba's internals. Decorate with `check` a function that raises unless it works."""

    def __init__(self) -> None:
        self._check: Callable[[], None]
        self._verdict: list[Exception | None] = []

    def check(self, function: Callable[[], None]) -> Callable[[], None]:
        self._check = function
        return function

    def fault(self) -> Exception | None:
        if numba_api.IS_TESTED or config.DISABLE_JIT:
            return None
        with global_compiler_lock:
            if not self._verdict:
                self._verdict.append(None)  # the check uses what it checks
                try:
                    self._check()
                except Exception as fault:
                    self._verdict[0] = fault
                except BaseException:  # Ctrl-C proves nothing
                    self._verdict.clear()
                    raise
            return self._verdict[0]


class FastPath(Checked):
    """One that a run can do without. `otherwise` ends the sentence "jitde ...", with what the user gets instead."""

    def __init__(self, otherwise: str) -> None:
        super().__init__()
        self._otherwise, self._has_warned = otherwise, False

    def is_on(self) -> bool:
        fault = self.fault()
        if fault and not self._has_warned:
            self._has_warned = True
            warnings.warn(advice(fault, f"jitde {self._otherwise}"), RuntimeWarning, stacklevel=2)
        return not fault


def require(holds: bool, otherwise: str) -> None:
    if not holds:
        raise RuntimeError(otherwise)


ESSENTIALS = Checked()  # layouts, calls and exceptions, which `assumptions.py` checks


def require_sound_numba() -> None:
    """Call it before anything is compiled."""
    if fault := ESSENTIALS.fault():
        raise RuntimeError(advice(fault)) from fault
