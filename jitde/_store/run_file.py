"""Save a run's state, and take it up again."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._engine.engine import Engine
from .._objective.adapters import from_python
from .._objective.several import as_objectives, as_rows
from .._request.options import Config, linear
from .._request.variants import Variant
from .._runtime.stages import invoke
from ..kernels.auto.portfolio import begin_episode
from ..kernels.core.settings import CONSTANT, LINEAR
from ..kernels.core.state import CONVERGED, MAX_EVALS, PROBE, RUNNING, SCATTER
from ..kernels.core.stopping import search_budget
from ..kernels.evolution.population import first_size
from . import container
from .entries import fill, option_places, places, search_places
from .identity import STORED_ARRAYS, STORED_FLAGS, STORED_OPTIONS, digests_of_code, identify, looks_same, require_same
from .same_objective import FAR_POINTS, Sample, require_same_objective, require_still_feasible

_KIND = "run"


def describe(engine: Engine) -> dict[str, Any]:
    """What tells this run from others. It is taken once, since hashing the data takes time."""
    config = engine.config
    return {
        "identity": identify(config, engine.table),
        **digests_of_code(engine.fun, config),
        "names": config.names,
        "other_options": {
            "max_time": config.max_time,
            "vectorized": config.vectorized,
            "variant_name": config.variant.name,
        },
    }


def far_points(engine: Engine) -> np.ndarray:
    """A few members, each with its value last. Taken from the first generation, they lie far from the optimum."""
    values = engine.pool.values[: engine.pool.members]
    rows = np.argsort(~np.isfinite(values), kind="stable")[:FAR_POINTS].tolist()
    return np.array([np.append(engine.points(row, row + 1), engine.config.sign * values[row]) for row in rows])


def save(path: Path, engine: Engine, description: dict[str, Any], far: np.ndarray | None) -> None:
    config = engine.config
    arrays = {
        name: value for name in (*STORED_ARRAYS, "init") if isinstance(value := getattr(config, name), np.ndarray)
    }
    arrays["history"] = engine.history_rows
    if far is not None:
        arrays["far_points"] = far
    scalars = {}
    for full_name, (record, name) in (places(engine.run) | search_places(engine) | option_places(engine)).items():
        value = getattr(record, name)
        if not isinstance(value, np.ndarray):
            scalars[full_name] = value.hex() if isinstance(value, float) else value
        elif value.size:
            arrays[full_name] = value
    container.write(path, _KIND, {**description, "scalars": scalars}, arrays)


class Checkpoint:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._header, self._arrays = container.read(path, _KIND)
        with container.refusing_damage(path):
            self._identity = dict(self._header["identity"])
            self.seed = int(self._identity["seed"])
            self.bounds: Any = self._arrays["bounds"]
            self.far_points = self._arrays.get("far_points")
            if names := self._header.get("names"):
                self.bounds = dict(zip(names, self.bounds, strict=True))

    def options(self, variant: Variant | None) -> dict[str, Any]:
        """The options that the run was made with."""
        with container.refusing_damage(self._path):
            options = {name: self._identity[name] for name in (*STORED_OPTIONS, "init")}
            options |= {
                name: array for name in (*STORED_ARRAYS[1:], "init") if (array := self._arrays.get(name)) is not None
            }
            options |= {name: True for name in STORED_FLAGS if name in self._identity} | self._header["other_options"]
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

    def _is_exceeded_by(self, config: Config) -> bool:
        """Whether a call has a larger budget than the stored run. One that `auto` ended by itself has what it spent."""
        with container.refusing_damage(self._path):
            scalars, named = self._header["scalars"], self._identity["max_evals"]
            has_ended = config.variant.control == "auto" and scalars["stop"] != RUNNING
            return (config.max_evals or 0) > (named or scalars["nfev" if has_ended else "budget"])

    def _lengthen(self, engine: Engine) -> None:
        settings, state, pool, config = engine.run.settings, engine.state, engine.pool, engine.config
        is_auto = config.variant.control == "auto"
        if (settings.shrinks and not is_auto) or LINEAR in (settings.F.kind, settings.CR.kind) or config.noisy:
            paced = f"variant {config.variant.name!r}" if settings.shrinks else "a linear schedule"
            paced = "noisy=True" if config.noisy else paced
            raise ValueError(
                f"checkpoint {self._path} cannot go on with max_evals={config.max_evals}, since {paced} paces itself "
                "by the budget. It was left untouched; start a new run with x0=result.x, on another path"
            )
        state.budget = settings.max_evals if state.polishing else search_budget(settings, engine.run.space.dim)
        has_ended_by_itself = is_auto and state.stop == CONVERGED and not config.stop_early and engine.run.space.dim
        if (state.stop == MAX_EVALS or has_ended_by_itself) and state.nfev < state.budget:
            state.stop = RUNNING
            if has_ended_by_itself or (is_auto and state.phase != PROBE and pool.size < settings.min_members):
                invoke(begin_episode, engine.run, -1)
            elif state.phase == SCATTER and pool.size < settings.min_members:  # the budget ended in the first sample
                pool.size = first_size(settings, engine.run.space.dim)

    def restore(self, engine: Engine, description: dict[str, Any]) -> None:
        budgets = self._identity.get("max_evals"), engine.config.max_evals
        is_longer = budgets[0] != budgets[1] and self._is_exceeded_by(engine.config)
        identity = description["identity"] | ({"max_evals": budgets[0]} if is_longer else {})
        require_same(self._path, "problem", self._identity, identity)
        with container.refusing_damage(self._path):
            fill(engine, self._header["scalars"] | self._arrays)
            engine.history_rows = self._arrays["history"]
        if is_longer:
            self._lengthen(engine)
        if engine.fun is None or not engine.state.nfev:
            return
        config, is_same_code = engine.config, looks_same(self._header, description)
        for row in range(engine.pool.members) if config.front else [engine.best_row()]:
            if engine.table and row >= 0 and engine.pool.violations[row] == 0 and not config.noisy:
                require_still_feasible(self._path, engine.table, engine.points(row, row + 1)[0], config.args)
        for fun, samples in _samples_of_front(engine) if config.front else [(engine.fun, self._samples(engine))]:
            require_same_objective(
                self._path, fun, samples, lambda _: config.args, lambda _: config, is_same_code, engine.table
            )

    def _samples(self, engine: Engine) -> list[Sample]:
        rows, sign = sorted({engine.best_row(), engine.pool.members - 1} - {-1}), engine.config.sign
        samples = [(0, engine.points(row, row + 1)[0], sign * float(engine.pool.values[row])) for row in rows]
        return samples + [(0, row[:-1], float(row[-1])) for row in (() if self.far_points is None else self.far_points)]


def _samples_of_front(engine: Engine) -> Iterator[tuple[Any, list[Sample]]]:
    """Each objective as a function of its own, with its values at a member and at a few of the first points."""
    pool, objectives, fun = engine.pool, engine.run.objectives, from_python(engine.fun)
    first = pool.archive if pool.members else pool.trials
    rows = [*range(first, first + min(FAR_POINTS, engine.state.nfev)), *[0] * bool(pool.members)]
    points = {row: engine.points(row, row + 1)[0] for row in rows if np.isfinite(pool.values[row])}
    known: dict[bytes, np.ndarray] = {}

    def objective(j: int, asked: set[bytes], x: np.ndarray, *args: Any) -> np.ndarray:
        """One call serves all the objectives, unless one of them asks again."""
        key = x.tobytes()
        if key in asked or key not in known:
            known[key] = as_rows(fun(x, *args), 1)[0] if engine.config.vectorized else as_objectives(fun(x, *args))
        asked.add(key)
        return known[key][j : j + 1] if len(known[key]) == objectives.count else np.full(1, np.nan)

    for j in range(objectives.count):
        values = objectives.signs[j] * objectives.values[:, j]
        yield partial(objective, j, set()), [(0, x, values.item(row)) for row, x in points.items()]
