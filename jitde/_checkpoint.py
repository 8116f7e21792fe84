"""Save a run's state, and take it up again."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from . import _identity, _storage
from ._engine import Engine
from ._options import linear
from ._variants import Variant
from .kernels.lowlevel.records import Record
from .kernels.run import CONSTANT, LINEAR

_KIND = "run"


def _fields(record: Record, prefix: str = "state") -> Iterator[tuple[str, Record, str, Any]]:
    for name in record.fields:
        value = getattr(record, name)
        if isinstance(value, Record):
            yield from _fields(value, f"{prefix}.{name}")
        else:
            yield f"{prefix}.{name}", record, name, value


def describe(engine: Engine) -> dict[str, Any]:
    """What tells this run from others. It is taken once, since hashing the data takes time."""
    config = engine.config
    return {
        "identity": _identity.identify(config, engine.table),
        "code": _identity.digest_of_code(engine.fun, config),
        "other_options": {
            "max_time": config.max_time,
            "vectorized": config.vectorized,
            "variant_name": config.variant.name,
        },
    }


def save(path: Path, engine: Engine, description: dict[str, Any]) -> None:
    config = engine.config
    arrays = {
        name: value
        for name in (*_identity.STORED_ARRAYS, "init")
        if isinstance(value := getattr(config, name), np.ndarray)
    }
    arrays["history"] = engine.history_rows
    scalars = {}
    for full_name, _, _, value in _fields(engine.state):
        if not isinstance(value, np.ndarray):
            scalars[full_name] = value.hex() if isinstance(value, float) else value
        elif value.size:
            arrays[full_name] = value
    _storage.write(path, _KIND, {**description, "scalars": scalars}, arrays)


class Checkpoint:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._header, self._arrays = _storage.read(path, _KIND)
        with _storage.refusing_damage(path):
            self._identity = dict(self._header["identity"])
            self.seed = int(self._identity["seed"])
            self.bounds = self._arrays["bounds"]

    def options(self, variant: Variant | None) -> dict[str, Any]:
        """The options that the run was made with."""
        with _storage.refusing_damage(self._path):
            options = {name: self._identity[name] for name in (*_identity.STORED_OPTIONS, "init")}
            options |= {
                name: array
                for name in (*_identity.STORED_ARRAYS[1:], "init")
                if (array := self._arrays.get(name)) is not None
            }
            options |= self._header["other_options"]
            name, recipe = options.pop("variant_name"), self._identity["variant"]
            for option in ("F", "CR"):
                if options[option] is not None:
                    kind, start, end = options[option]
                    options[option] = (
                        start if kind == CONSTANT else linear(start, end) if kind == LINEAR else (start, end)
                    )
        if variant is None and any(isinstance(part, dict) for part in recipe.values()):
            raise ValueError(
                f"{self._path} was saved with your own kernels, in variant {name!r}; pass that Variant as variant="
            )
        return options | {"variant": variant or Variant(**recipe, name=name)}

    def restore(self, engine: Engine, description: dict[str, Any]) -> None:
        _identity.require_same(self._path, "problem", self._identity, description["identity"])
        with _storage.refusing_damage(self._path):
            for full_name, record, name, value in _fields(engine.state):
                if not isinstance(value, np.ndarray):
                    stored = self._header["scalars"][full_name]
                    setattr(record, name, float.fromhex(stored) if isinstance(value, float) else stored)
                elif value.size:
                    if self._arrays[full_name].shape != value.shape:
                        raise ValueError(f"{full_name} has the wrong shape")
                    value[...] = self._arrays[full_name]
            engine.history_rows = self._arrays["history"]
        if engine.fun is not None and engine.state.nfev and self._header.get("code") != description["code"]:
            for row in {engine.best_row(), engine.state.members - 1} - {-1}:
                x, stored = engine.points(row, row + 1)[0], float(engine.state.values[row])
                _identity.require_same_value(self._path, engine.fun, engine.config, x, stored)
