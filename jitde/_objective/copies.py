"""Copies of the arrays in `args` that a function may write to, so that threads do not share them."""

import contextlib
import ctypes
import threading
import warnings
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np

from .._compiler.analysis.effects import Path, effects_of
from .._compiler.analysis.inspection import is_compiled
from .._request.limits import require_memory
from .adapters import POINT, remembered
from .arguments import type_of

_ALIGNMENT = 64
_one_at_a_time = threading.RLock()


def parts(args: tuple[Any, ...], path: Path = ()) -> Iterator[tuple[Path, Any]]:
    for position, value in enumerate(args):
        if isinstance(value, tuple):
            yield from parts(value, (*path, position))
        else:
            yield (*path, position), value


def written_by(function: Any, kinds: tuple[Any, ...]) -> frozenset[Path]:
    """The parts of `args` that a compiled `function(x, *args)` may write to."""

    def find() -> frozenset[Path]:
        return frozenset((path[0] - 1, *path[1:]) for path in effects_of(function, (POINT, *kinds)).written if path[0])

    return remembered(function, ("written", kinds), find) if kinds else frozenset()


def written_parts(functions: Sequence[Any], args: tuple[Any, ...]) -> frozenset[Path]:
    """The same for any functions. Python's code cannot be read, so it may write to every array that allows it."""
    written: frozenset[Path] = frozenset()
    for function in functions:
        if is_compiled(function):
            with contextlib.suppress(TypeError):  # the call itself will say what is wrong with args
                written |= written_by(function, tuple(type_of(value, k) for k, value in enumerate(args)))
        else:
            written |= {
                path
                for path, value in parts(args)
                if isinstance(value, np.ndarray) and value.flags.writeable and not isinstance(value, np.memmap)
            }
    return written


def can_copy(args: tuple[Any, ...], written: Collection[Path]) -> bool:
    """If not, it warns that threads will be of no use."""
    for path, value in parts(args):
        if path in written and not isinstance(value, np.ndarray | np.void):
            warn_of_one_thread(path[0], f"it holds a {type(value).__name__}, which cannot be copied for each thread")
            return False
    return True


def warn_of_one_thread(position: int, reason: str) -> None:
    message = (
        f"one thread evaluates at a time, since args[{position}] may be written to and {reason}; pass scratch space "
        "as one array, or set threads=1"
    )
    warnings.warn(message, RuntimeWarning, stacklevel=2)


def _byte_bounds(array: np.ndarray) -> tuple[int, int]:
    reaches = [(length - 1) * stride for length, stride in zip(array.shape, array.strides, strict=True)]
    start, back = array.ctypes.data, sum(reach for reach in reaches if reach < 0)
    return start + back, start + sum(reaches) - back + array.itemsize


def overlapping(arrays: dict[Path, np.ndarray]) -> list[tuple[int, int, list[Path]]]:
    """The stretches of memory that the arrays lie in, each with its arrays."""
    stretches: list[tuple[int, int, list[Path]]] = []
    for (low, high), path in sorted((_byte_bounds(array), path) for path, array in arrays.items() if array.size):
        paths: list[Path] = []
        if stretches and low < stretches[-1][1]:
            low, end, paths = stretches.pop()
            high = max(high, end)
        paths.append(path)
        stretches.append((low, high, paths))
    return stretches


def _replaced(args: tuple[Any, ...], copies: dict[Path, Any], path: Path = ()) -> tuple[Any, ...]:
    if not any(copied[: len(path)] == path for copied in copies):
        return args
    values = [
        _replaced(value, copies, (*path, k)) if isinstance(value, tuple) else copies.get((*path, k), value)
        for k, value in enumerate(args)
    ]
    return tuple.__new__(type(args), values)


def own_copy(args: tuple[Any, ...], written: Collection[Path]) -> tuple[Any, ...]:
    """`args`, with the written arrays in new memory. Strides stay, and so do overlaps with other arguments."""
    values = dict(parts(args))
    plain = {
        path: value
        for path, value in values.items()
        if type(value) in (np.ndarray, np.memmap, np.recarray) and not value.dtype.hasobject
    }
    copies = {
        path: values[path].copy()
        for path in written
        if path not in plain and isinstance(values[path], np.ndarray | np.void)
    }
    for low, high, paths in overlapping(plain):
        if any(path in written for path in paths):
            require_memory(
                high - low, f"a thread's copy of args[{paths[0][0]}]", "make it read-only, or use one thread"
            )
            memory = np.empty(high - low + 2 * _ALIGNMENT, np.uint8)  # the margin keeps threads off each other's lines
            start = (low - memory.ctypes.data) % _ALIGNMENT
            ctypes.memmove(memory.ctypes.data + start, low, high - low)
            for path in paths:
                array = plain[path]
                copy = np.ndarray(array.shape, array.dtype, memory, start + array.ctypes.data - low, array.strides)
                copy.flags.writeable = array.flags.writeable
                copies[path] = copy.view(np.recarray) if isinstance(array, np.recarray) else copy
    return _replaced(args, copies)


class ThreadArguments:
    """`args` for functions that someone else's threads call."""

    def __init__(self, functions: Sequence[Any], args: tuple[Any, ...], is_threaded: bool = True) -> None:
        self._functions, self._args, self._is_threaded = functions, args, is_threaded
        self._local = threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return ThreadArguments, (self._functions, self._args, self._is_threaded)

    def own(self) -> tuple[tuple[Any, ...], Any]:
        """The calling thread's `args`, and a context to use them in."""
        if not hasattr(self._local, "own"):
            written = written_parts(self._functions, self._args) if self._is_threaded else frozenset()
            self._local.own = own_copy(self._args, written), turn_for(self._args, written)
        return self._local.own


def turn_for(args: tuple[Any, ...], written: Collection[Path]) -> Any:
    """A context in which threads take turns, if something that is written has no copies."""
    return contextlib.nullcontext() if can_copy(args, written) else _one_at_a_time
