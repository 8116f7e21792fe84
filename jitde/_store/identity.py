"""Tell whether a checkpoint belongs to a call.

Options, bounds and data must be the same. Functions and other objects have no such lasting identity: an edit to a
message or a new Python changes them. So the objective is asked for values that are stored: see `same_objective`.
"""

import functools
import hashlib
import random
import types
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._request.constraints import ConstraintTable
from .._request.options import Config
from .._request.variants import Variant

STORED_OPTIONS = (
    *("seed", "pop_size", "F", "CR", "K", "archive_size", "updating", "repair", "equality_tol", "tol"),
    *("max_evals", "max_generations", "target", "stall_generations", "history"),
)
STORED_FLAGS = ("stop_early", "polish", "maximize", "noisy")  # only where they are on
STORED_ARRAYS = ("bounds", "x0", "integrality", "log_scale")
_CHUNK = 1 << 20
_MOST_DEPTH = 8


class LazyRows:
    """Rows that are read only as they are asked for, by an index or an array of them."""

    def __len__(self) -> int:
        raise NotImplementedError

    def __getitem__(self, rows: Any) -> np.ndarray:
        raise NotImplementedError

    def blocks(self) -> Iterator[np.ndarray]:
        raise NotImplementedError


def _feed_array(digest: Any, array: np.ndarray) -> None:
    digest.update(f"{array.dtype.str}{array.shape}".encode())
    flags: Any = ["external_loop", "buffered", "zerosize_ok"]
    for chunk in np.nditer(array, flags, order="C", buffersize=_CHUNK):
        digest.update(chunk.tobytes())  # type: ignore[attr-defined]


def _parts(value: Any) -> Iterable[Any]:
    """What an object is made of, as far as that can be seen."""
    value = getattr(value, "py_func", getattr(value, "_pyfunc", value))
    if isinstance(value, types.FunctionType):
        code = value.__code__
        used = [cell.cell_contents for cell in value.__closure__ or () if cell != types.CellType()]
        used += [value.__globals__.get(name) for name in code.co_names]
        holders = [holder for holder in used if isinstance(holder, types.ModuleType | type)]
        settings = [vars(holder).get(name) for holder in holders for name in code.co_names]
        return code, value.__defaults__, tuple(used), tuple(filter(_is_data, settings))
    if isinstance(value, types.CodeType):
        return value.co_code, value.co_consts, value.co_names
    if isinstance(value, types.MethodType):
        return value.__func__, value.__self__
    if isinstance(value, functools.partial):
        return value.func, value.args, value.keywords
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, Sequence) or (isinstance(value, np.ndarray) and value.ndim):
        return value
    if hasattr(value, "__array__") and not isinstance(value, type | np.ndarray):
        return (np.asarray(value),)
    if isinstance(value, types.ModuleType | type | types.BuiltinFunctionType):
        return (value.__name__,)
    fields = getattr(getattr(value, "_numba_type_", None), "struct", None) or getattr(value, "__dict__", {})
    return (
        type(value).__name__,
        type(value).__dict__.get("__call__"),
        tuple((name, getattr(value, name, None)) for name in fields),
        tuple((name, shared) for name, shared in vars(type(value)).items() if name[0] != "_" and _is_data(shared)),
    )


def _feed(digest: Any, value: Any, path: tuple[int, ...], skipped: tuple[type, ...]) -> None:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | bytes | int | float | complex):
        digest.update(f"{value!r},".encode())
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        _feed_array(digest, value)
    elif isinstance(value, LazyRows):
        for block in value.blocks():
            digest.update(block.tobytes())
    elif id(value) not in path and len(path) < _MOST_DEPTH:
        digest.update(b"(")
        for part in () if isinstance(value, skipped) else _parts(value):
            _feed(digest, part, (*path, id(value)), skipped)
        digest.update(b")")


def digest_of(value: Any, skipped: tuple[type, ...] = ()) -> str:
    digest = hashlib.sha256()
    _feed(digest, value, (), skipped)
    return digest.hexdigest()[:32]


def _is_data(value: Any) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_data, value))
    return value is None or isinstance(value, np.ndarray | np.generic | str | int | float | complex)


def describe_variant(variant: Variant) -> dict[str, Any]:
    """A user's own kernel is known by its name."""
    operators = {role: getattr(variant, role) for role in ("mutation", "crossover")}
    named = {role: part if isinstance(part, str) else {"kernel": part.__name__} for role, part in operators.items()}
    return {**named, "control": variant.control, "ties": variant.ties}


def identify(config: Config, table: ConstraintTable | None) -> dict[str, Any]:
    """All that must match, by name, in a form that survives JSON."""
    identity = {name: getattr(config, name) for name in STORED_OPTIONS}
    identity |= {name: list(identity[name]) for name in ("F", "CR") if identity[name] is not None}
    identity |= {name: None if (array := getattr(config, name)) is None else digest_of(array) for name in STORED_ARRAYS}
    identity |= {name: True for name in STORED_FLAGS if getattr(config, name)}
    if config.front:
        size, method, flags = config.front
        identity |= {"size": size, "method": method, "maximize": list(flags) if isinstance(flags, tuple) else flags}
    identity["init"] = config.init if isinstance(config.init, str) else digest_of(config.init)
    identity["variant"] = describe_variant(config.variant)
    identity["args"] = [digest_of(value) if _is_data(value) else None for value in config.args]
    identity["constraints"] = table and [
        digest_of((table.limits, table.linear)),
        [f"{value:.9g}" for value in table.probed],
    ]
    return identity


def digests_of_code(fun: Any, config: Config) -> dict[str, str]:
    """The second leaves out what a call may change: lists that log or count, and the state of `random`."""
    used = fun, tuple(value for value in config.args if not _is_data(value))
    return {"code": digest_of(used), "steady_code": digest_of(used, (list, random.Random))}


def looks_same(stored: Mapping[str, Any], current: Mapping[str, Any]) -> bool:
    return any(stored.get(name) == current[name] for name in ("code", "steady_code"))


def require_same(path: Path, what: str, stored: dict[str, Any], current: dict[str, Any]) -> None:
    def difference(name: str) -> str:
        if name in (*STORED_OPTIONS, "maximize", "noisy", "size", "method") and name not in ("F", "CR"):
            return f"{name} (there {stored.get(name)}, here {current.get(name)})"
        if what == "fit":  # whose args and covariance are held as parameters that are fixed
            return {"args": "the data in t, y or sigma", "bounds": "bounds, args or covariance"}.get(name, name)
        return "the data in args" if name == "args" else name

    differing = [difference(name) for name in current | stored if stored.get(name) != current.get(name)]
    if differing:
        is_budget = what != "problem" and stored.get("max_evals") != current.get("max_evals")
        why = f" A {what} keeps only the results of its runs, so they cannot go on with another budget." * is_budget
        raise ValueError(
            f"checkpoint {path} is of a different {what}: it differs in {', '.join(differing)}.{why} It was left "
            "untouched; repeat the call that made it, or choose another path"
        )
