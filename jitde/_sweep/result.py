"""What a sweep returns."""

import functools
import os
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._request.config import check_path
from .._request.values import optional_module
from .._result import NAMES_BY_CODE, Result, count_stops, parameter_names
from .._store import container
from .._tables import Table, as_html, as_text
from ..kernels.core.state import TARGET
from .axes import RESULT_FIELDS
from .outputs import DTYPES


@dataclass(frozen=True, eq=False, repr=False)
class BestRun(Result):
    """The best run of a sweep. `index` says where it is in the arrays, and `setting` gives each axis's value there."""

    index: tuple[int, ...]
    setting: dict[str, Any]

    def _rows(self) -> list[tuple[str, Any]]:
        return [*self.setting.items(), *super()._rows()]


class Sweep:
    """The results of a sweep, as arrays with a dimension for each axis. `jitde.sweep` and `Sweep.load` make one.

    Attributes:
        axes: Each axis's name and values, in order. An axis over data or bounds has the indices 0, 1, ... as values.
        x: Each run's best point; it has one more dimension.
        params: The same as a dict of arrays, by the parameters' names.
        fun, fun_stderr, nfev, nit, success, stop, violation: As in `Result`. A run that raised, or saw no finite value,
            has the stop "error"; one that did not finish has "interrupted".
        seed: With these, `minimize` repeats each run.

    Example:
        >>> runs = jitde.sweep(lambda x, c: (x[0] - c) ** 2, [(-5, 5)], args=(jitde.each([1, 2]),), max_evals=900)
        >>> runs.save("runs.jitde")
        >>> jitde.Sweep.load("runs.jitde").fun.shape
        (2,)
    """

    # For pickles from before these existed.
    _names: tuple[str, ...] = ()
    _maximize = False
    _stderr: np.ndarray | None = None

    def __init__(
        self,
        axes: dict[str, np.ndarray],
        arrays: dict[str, np.ndarray],
        repeated: list[str],
        has_target: bool,
        names: tuple[str, ...] = (),
        maximize: bool = False,
    ) -> None:
        self.axes = axes
        shape = tuple(len(values) for values in axes.values())
        shaped = {name: array.reshape(shape + array.shape[1:]) for name, array in arrays.items()}
        self.x, self.fun, self.violation = shaped["x"], shaped["fun"], shaped["violation"]
        self.nfev, self.nit, self.seed, self.success = shaped["nfev"], shaped["nit"], shaped["seed"], shaped["success"]
        self._codes, self._repeated, self._has_target = shaped["stop"], repeated, has_target
        self._names, self._maximize, self._stderr = names, maximize, shaped.get("fun_stderr")

    @property
    def params(self) -> dict[str, np.ndarray]:
        return {name: self.x[..., j] for j, name in enumerate(parameter_names(self._names, self.x.shape[-1]))}

    @property
    def fun_stderr(self) -> np.ndarray:
        return np.zeros_like(self.fun) if self._stderr is None else self._stderr

    @functools.cached_property
    def stop(self) -> np.ndarray:
        return np.asarray(NAMES_BY_CODE[self._codes])

    @property
    def best(self) -> BestRun:
        """The least violating run, and of those the one with the best value. It has no population."""
        values = -self.fun if self._maximize else self.fun
        flat = np.lexsort((values.ravel(), self.violation.ravel(), np.isnan(self.fun).ravel()))[0]
        at = tuple(int(place) for place in np.unravel_index(flat, self.fun.shape))
        no_points = np.empty((0, self.x.shape[-1]))
        return BestRun(
            x=self.x[at].copy(),
            **{name: getattr(self, name)[at].item() for name in RESULT_FIELDS if name not in ("x", "stop")},
            stop=str(NAMES_BY_CODE[self._codes[at]]),
            message=f"The best of {self.fun.size} runs, at index {at}.",
            population=no_points,
            values=np.empty(0),
            archive=no_points,
            history=None,
            fun_stderr=0.0 if self._stderr is None else self._stderr[at].item(),
            _names=self._names,
            index=at,
            setting={name: values[place].item() for (name, values), place in zip(self.axes.items(), at, strict=True)},
        )

    def _by_setting(self, array: np.ndarray) -> np.ndarray:
        """The array with its repeats, over "repeat" and a seed axis, gathered in the last dimension."""
        repeated = [position for position, name in enumerate(self.axes) if name in self._repeated]
        moved = np.moveaxis(array, repeated, range(-len(repeated), 0))
        return moved.reshape(*moved.shape[: array.ndim - len(repeated)], -1)

    def _settings(self) -> dict[str, np.ndarray]:
        return {name: values for name, values in self.axes.items() if name not in self._repeated}

    def _statistics(self) -> dict[str, np.ndarray]:
        finished = self._by_setting(self._codes) != 0
        runs = finished.sum(axis=-1)
        # A failed or infeasible run ranks worst, and an unfinished one is left out.
        worst = -np.inf if self._maximize else np.inf
        values = self._by_setting(np.where(np.isnan(self.fun) | (self.violation > 0), worst, self.fun))
        ordered = np.sort(np.where(finished, values, np.nan), axis=-1)
        reached = (self._by_setting(self._codes) == TARGET).sum(axis=-1)
        with np.errstate(divide="ignore", invalid="ignore"):
            expected = self._by_setting(self.nfev).sum(axis=-1) / reached
            return {
                "runs": runs,
                **{
                    name: _quantile(ordered, runs, share)
                    for name, share in (("median", 0.5), ("q25", 0.25), ("q75", 0.75))
                },
                "success_rate": self._by_setting(self.success).sum(axis=-1) / runs,
                "target_rate": np.where(self._has_target, reached / runs, np.nan),
                "expected_evals": np.where(self._has_target, expected, np.nan),
            }

    def summary(self) -> np.recarray:
        """A table with a row for each setting, over its repeats and seeds. `pandas.DataFrame` takes it as it is.

        After the axes come `runs`; the `median`, `q25` and `q75` of the value; the `success_rate`; and, if there was a
        `target`, the `target_rate` that reached it and the `expected_evals` to do so: all evaluations, divided by the
        number of runs that reached it.
        """
        columns = _grid(self._settings()) | {name: np.ravel(values) for name, values in self._statistics().items()}
        dtype = [(name, values.dtype) for name, values in columns.items()]
        return np.rec.fromarrays(list(columns.values()), dtype=dtype).view(Table)

    def _variables(self) -> dict[str, np.ndarray]:
        variables = {"run_seed" if name in self.axes else name: getattr(self, name) for name in RESULT_FIELDS[1:]}
        return variables if self._stderr is None else variables | {"fun_stderr": self._stderr}

    def to_pandas(self) -> Any:
        """A `DataFrame` with a row for each run: the axes, the results, and the parameters as in `params`."""
        pandas = optional_module("pandas", "tables")
        points = self.x.reshape(self.fun.size, -1)
        columns = _grid(self.axes) | {name: array.ravel() for name, array in self._variables().items()}
        names = parameter_names(self._names, points.shape[1], columns)
        return pandas.DataFrame(columns | dict(zip(names, points.T, strict=True)))

    def to_xarray(self) -> Any:
        """An `xarray.Dataset` with the axes as coordinates. `x` has the further dimension "parameter"."""
        xarray, names = optional_module("xarray", "tables"), list(self.axes)
        variables = {name: (names, array) for name, array in self._variables().items()}
        coords = self.axes | ({"parameter": np.array(self._names)} if self._names else {})
        return xarray.Dataset({"x": ([*names, "parameter"], self.x), **variables}, coords=coords)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the sweep to one file, atomically."""
        arrays = {name: self._codes if name == "stop" else getattr(self, name) for name in DTYPES}
        arrays |= {} if self._stderr is None else {"fun_stderr": self._stderr}
        flat = {name: array.reshape(self.fun.size, *array.shape[self.fun.ndim :]) for name, array in arrays.items()}
        header = {"axes": list(self.axes), "repeated": self._repeated, "has_target": self._has_target}
        header |= {"names": self._names, "maximize": self._maximize}
        axes = {f"axis{position}": values for position, values in enumerate(self.axes.values())}
        container.write(check_path("path", path), "sweep", header, flat | axes)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read what `save` wrote."""
        checked = check_path("path", path)
        if checked.is_dir():
            raise IsADirectoryError(f"{checked} is a folder; to read a checkpoint, repeat the sweep that made it")
        header, arrays = container.read(checked, "sweep")
        with container.refusing_damage(checked):
            axes = {name: arrays[f"axis{position}"] for position, name in enumerate(header["axes"])}
            results = {name: arrays[name] for name in (*DTYPES, *arrays.keys() & {"fun_stderr"})}
            names, maximize = tuple(header.get("names", ())), header.get("maximize", False)
            return cls(axes, results, header["repeated"], header["has_target"], names, maximize)

    def _rows(self) -> list[tuple[str, Any]]:
        best = self.best
        return [
            ("runs", f"{self.fun.size:,}, of shape {self.fun.shape}"),
            *((f"axis {name}", values) for name, values in self.axes.items()),
            *[("parameters", ", ".join(self._names))] * bool(self._names),
            ("success", f"{np.count_nonzero(self.success):,}"),
            ("stop", count_stops(self._codes)),
            ("nfev", f"{self.nfev.sum():,} in all"),
            ("best", f"{best.fun:.8g} at index {best.index}"),
        ]

    def __repr__(self) -> str:
        return as_text(self._rows())

    def _repr_html_(self) -> str:
        return as_html(self._rows())


def _grid(axes: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name: grid.ravel() for name, grid in zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True)}


def _quantile(ordered: np.ndarray, counts: np.ndarray, share: float) -> np.ndarray:
    """As NumPy's, over the first `counts` of each sorted row, but an infinite value gives infinity and not NaN."""
    place = share * np.maximum(counts - 1, 0)
    low, high = (
        np.take_along_axis(ordered, np.asarray(edge(place), int)[..., None], -1)[..., 0] for edge in (np.floor, np.ceil)
    )
    return np.where((low == high) | np.isinf(low), low, low + (place % 1) * (high - low))
