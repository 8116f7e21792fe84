"""Exceptions that outlive the memory or the process that they were raised in."""

import pickle
from typing import Any

import numpy as np


def _owned(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple.__new__(type(value), map(_owned, value))
    if type(value) is list:
        return list(map(_owned, value))
    return value.copy() if isinstance(value, np.ndarray | np.void) else value


def detached(error: BaseException) -> BaseException:
    """Compiled code gets arrays that have no owner, so an exception must not go on viewing them."""
    error.args = _owned(error.args)
    vars(error).update({name: _owned(value) for name, value in vars(error).items()})
    return error.with_traceback(None)


def _survives(value: Any) -> bool:
    try:
        copy = pickle.loads(pickle.dumps(value))
        return not isinstance(value, BaseException) or (type(copy), str(copy)) == (type(value), str(value))
    except Exception:
        return False


def _rebuild(kind: type[BaseException], args: tuple[Any, ...], state: dict[str, Any]) -> BaseException:
    error = kind.__new__(kind)
    error.args = args
    vars(error).update(state)
    return error


class Carrier(Exception):
    """Unpickles as the exception that it holds.

    Pickle calls an exception's class with its `args`, which fails if the class takes others, and breaks a process pool.
    """

    def __init__(self, error: BaseException) -> None:
        super().__init__(f"{type(error).__name__}: {error}")
        self.error = error

    def __reduce__(self) -> tuple[Any, ...]:
        error = self.error
        if _survives(error):
            return pickle.loads, (pickle.dumps(error),)
        state = {name: value for name, value in vars(error).items() if _survives(value)}
        if not _survives(type(error)):
            return _rebuild, (RuntimeError, self.args, state)
        return _rebuild, (type(error), error.args if _survives(error.args) else (str(error),), state)
