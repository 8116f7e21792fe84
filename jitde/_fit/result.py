"""What `fit` returns."""

import functools
import math
import os
from collections.abc import Callable, Mapping
from typing import Any, Literal, Self

import numpy as np

from .._request.config import check_path
from .._request.values import choice, optional_module, unmasked
from .._result import NAMES_BY_CODE, count_stops
from .._store import container
from .._sweep.axes import each
from .._tables import as_html, as_text
from .arguments import check_args_form, own_values
from .binding import bind, hidden_of
from .data import as_coordinates, own_coordinates
from .matching import Matcher, axes_of
from .parameters import including, refuse_unknown_names, signature_of
from .refit.band import band, band_of_one
from .refit.estimate import check_level
from .refit.interval import intervals
from .sources import Sources
from .storage import loaded_sources, stored_sources
from .task import Arrays
from .units import refuse_units

_KIND = "fit"
_STORED = ("x", "cov", "at_bound", "fun", "dof", "nfev", "seed", "success", "stop")
_SCALARS = ("fun", "dof", "nfev", "success", "stop", "seed")


def find_at_bound(x: np.ndarray, box: np.ndarray) -> np.ndarray:
    found = np.zeros(x.shape, bool)
    for j in range(x.shape[-1]):
        low, high = box[..., j, 0], box[..., j, 1]
        for bound in (low, high):  # a logarithmic scale rounds them
            found[:, j] |= (low < high) & (abs(x[:, j] - bound) <= 1e-13 * abs(bound)) & np.isfinite(bound)
    return found


class Fit:
    """The outcome of `fit`. Below, `...` is the shape of the curves; for one curve, these are plain numbers.

    Attributes:
        x, names: The parameters, `(..., D)`, in the model's order.
        params, stderr, at_bound: Dicts by name, of shape `...`. What the data cannot determine has an error of inf.
        cov: The covariance, `(..., D, D)`.
        fun, dof: The loss at `x`; and the samples used, less the free parameters.
        nfev, success, stop, seed: As in `Sweep`. A curve with too few samples has the stop "no_data".
        message: Whether the search converged, and if not, why.
        path: A sentence on how the model was run, and why.

    Example:
        >>> t = np.arange(5.0)
        >>> lines = jitde.fit(lambda t, slope: slope * t, t, [2 * t, 3 * t], {"slope": (0, 9)})
        >>> lines.params["slope"].round(6), lines.predict([10]).round(6).tolist()
        (array([2., 3.]), [[20.0], [30.0]])
    """

    _shortfall = ""  # what the search could not cover

    def __init__(
        self,
        names: list[str],
        shape: tuple[int, ...],
        arrays: dict[str, np.ndarray],
        sources: Sources,
        path: str,
        shortfall: str = "",
    ) -> None:
        self._shortfall = shortfall
        self.names, self.path, self._shape, self._sources = tuple(names), path, shape, sources
        self._arrays = {name: arrays[name].reshape(shape + arrays[name].shape[1:]) for name in _STORED}
        self.x, self.cov = self._arrays["x"], self._arrays["cov"]
        self.fun, self.dof, self.nfev = (self._plain(self._arrays[name]) for name in ("fun", "dof", "nfev"))
        self.success, self.seed = self._plain(self._arrays["success"]), self._plain(self._arrays["seed"])
        self.params, self.at_bound = self._by_name(self.x), self._by_name(self._arrays["at_bound"])

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_sources": self._sources.without_large_data(not self._shape)}

    @property
    def message(self) -> str:
        stops = self._arrays["stop"][~self._arrays["success"]]
        if stops.size == 0:
            return "The search converged."
        many = f"{stops.size:,} of {self._arrays['stop'].size:,} fits"
        stopped = count_stops(stops) if self._shape else self.stop
        return f"{many if self._shape else 'The search'} did not converge: {stopped}. {self._shortfall}".strip()

    def _flat(self) -> Arrays:
        return {name: array.reshape(-1, *array.shape[len(self._shape) :]) for name, array in self._arrays.items()}

    def _plain(self, array: np.ndarray) -> Any:
        return array if self._shape else array.item()

    def _by_name(self, array: np.ndarray) -> dict[str, Any]:
        return {name: self._plain(array[..., j]) for j, name in enumerate(self.names)}

    @functools.cached_property
    def stderr(self) -> dict[str, Any]:
        return self._by_name(np.sqrt(np.diagonal(self.cov, axis1=-2, axis2=-1)))

    @functools.cached_property
    def stop(self) -> Any:
        return self._plain(np.asarray(NAMES_BY_CODE[self._arrays["stop"]]))

    def _curve_at(self, index: tuple[int, ...], t: np.ndarray, hidden: np.ndarray) -> np.ndarray:
        model, shape = self._sources.required_model(), t.shape[t.ndim > 1 :]
        if np.isnan(self.x[index]).any():
            return np.full(shape, np.nan)
        values = unmasked(model(t.copy(), *self.x[index], *hidden[index]))
        return values.reshape(shape) if t.ndim > 2 and values.size == math.prod(shape) else values

    def _matcher(self, given: Any) -> Matcher | None:
        labels = self._sources.labels
        if not (axes_of(given) and (labels.coords or labels.index is not None)):
            return None
        is_table = axes_of(given)[0].dim is None and len(self._shape) == 1
        return Matcher(self.to_pandas().iloc[:, 0] if is_table else self.to_xarray()[self.names[0]], 0)

    def _samples(self, t: Any) -> tuple[np.ndarray, bool]:
        """And whether each curve has its own."""
        refuse_units(t=t)
        if isinstance(t, each):
            return own_coordinates(
                matcher.entry("t", t) if (matcher := self._matcher(t.given)) else t, self._shape
            ), True
        return (self._sources.t, self._sources.has_own_t) if t is None else (as_coordinates(t), False)

    def predict(self, t: Any = None) -> Any:
        """The fitted curves, `(..., n)`, at the samples or at `t`; a list if their lengths differ. No fit gives NaN."""
        (t, is_own), hidden = self._samples(t), hidden_of(self._sources.model)
        hidden = np.broadcast_to(hidden, (math.prod(self._shape), hidden.shape[-1])).reshape(
            *self._shape, hidden.shape[-1]
        )
        if t.dtype.kind == "O":
            return [self._curve_at((k,), one, hidden) for k, one in enumerate(t)]
        curves: Any = None
        for index in np.ndindex(self._shape):
            curve = self._curve_at(index, t[index] if is_own else t, hidden)
            if curves is None:
                curves = np.empty(self._shape + curve.shape)
            if np.iscomplexobj(curve) and not np.iscomplexobj(curves):
                curves = curves.astype(complex)
            curves[index] = curve
        return curves

    def band(
        self,
        t: Any = None,
        level: float = 0.95,
        kind: Literal["confidence", "prediction"] = "confidence",
        *,
        sigma: Any = None,
    ) -> tuple[Any, Any]:
        """`(low, high)` round `predict(t)`, by the delta method.

        A "confidence" band holds the true curve at each point with this probability, and a "prediction" band a new
        sample. `sigma` is that of the new samples; it is needed if the fit's differs from sample to sample.
        """
        level, is_prediction = check_level(level), choice("kind", kind, ("confidence", "prediction")) == "prediction"
        refuse_units(sigma=sigma)
        samples, is_own = self._samples(t)
        if not samples.size:
            raise ValueError(f"t must hold one sample or more for a band, but it has the shape {samples.shape}")
        data = self._sources.blank_data(samples, is_own, self._shape)
        return band(self._sources, self._flat(), data, level, is_prediction, sigma, is_at_samples=t is None)

    def interval(self, level: float = 0.95, *, y: Any = None, sigma: Any = None) -> dict[str, tuple[Any, Any]]:
        """Each parameter's `(low, high)`, by profiling. An end that the data leave open is the bound.

        `y` and `sigma` are those of the fit, for one that was stored without them.
        """
        level, setup = check_level(level), self._sources.required_setup()
        refuse_units(y=y, sigma=sigma)
        data = self._sources.data(y, sigma)
        if data.shape != self._shape:
            raise ValueError(f"y has curves in the shape {data.shape}, but those of the fit have {self._shape}")
        ends = intervals(self._sources.task(data), self._flat(), setup, level).reshape(*self._shape, -1, 2)
        lows, highs = self._by_name(ends[..., 0]), self._by_name(ends[..., 1])
        return {name: (lows[name], highs[name]) for name in self.names}

    def _one_curve(self, index: tuple[int, ...], t: np.ndarray) -> tuple[np.ndarray, Any]:
        """Its values at t, and its band if it can have one."""
        place, flat = int(np.arange(math.prod(self._shape)).reshape(self._shape)[index]), self._flat()
        hidden = np.broadcast_to(hidden := hidden_of(self._sources.model), (len(flat["x"]), hidden.shape[-1]))
        values = self._curve_at(index, t, hidden.reshape(*self._shape, hidden.shape[-1]))
        return values, self._sources.setup and band_of_one(self._sources, flat, place, t)

    def _variables(self) -> dict[str, Any]:
        variables = self.params | {f"{name}_stderr": error for name, error in self.stderr.items()}
        return variables | {f"fit_{name}" if name in variables else name: getattr(self, name) for name in _SCALARS}

    def to_pandas(self) -> Any:
        """A `DataFrame` with a row for each curve: each parameter, each `<name>_stderr`, then `fun` and the rest."""
        pandas, labels = optional_module("pandas", "tables"), self._sources.labels
        axes = [
            pandas.Index(labels.coords[name][1] if name in labels.coords else np.arange(size), name=name)
            if index is None
            else index
            for name, size, index in zip(labels.names, self._shape, labels.pandas_indexes(), strict=True)
        ]
        index = axes[0] if axes else None
        if len(axes) > 1:
            places = np.indices(self._shape).reshape(len(axes), -1)
            index = pandas.MultiIndex.from_arrays(
                [
                    axis.get_level_values(k)[at]
                    for axis, at in zip(axes, places, strict=True)
                    for k in range(axis.nlevels)
                ]
            )
        return pandas.DataFrame({name: np.ravel(values) for name, values in self._variables().items()}, index=index)

    def to_xarray(self) -> Any:
        """An `xarray.Dataset` of the same variables, with the dimensions and coordinates of `y`."""
        xarray, labels = optional_module("xarray", "tables"), self._sources.labels
        names, variables = labels.names, self._variables()
        coords: Any = dict(labels.coords)
        stacked = []
        for name, index in zip(names, labels.pandas_indexes(), strict=True):
            if index is not None and index.nlevels > 1 and not {name, *variables} & set(index.names):
                stacked.append(xarray.Coordinates.from_pandas_multiindex(index, name))
                coords = {key: value for key, value in coords.items() if key not in stacked[-1]}
            elif index is not None and index.nlevels == 1:
                coords[name] = (name,), index.array if hasattr(index, "categories") or hasattr(index, "tz") else index
        if clash := [name for name in (*names, *coords) if name in variables]:
            raise ValueError(f"{clash[0]!r} names both a parameter and a coordinate of y; rename one of them")
        dataset = xarray.Dataset({name: (names, values) for name, values in variables.items()}, coords=coords)
        return functools.reduce(xarray.Dataset.assign_coords, stacked, dataset)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the results and their input to one file, atomically. The model is not stored, nor data over 16 MB."""
        header, arrays = stored_sources(self._sources.without_large_data(not self._shape))
        header |= {"names": self.names, "shape": self._shape, "path": self.path, "shortfall": self._shortfall}
        container.write(check_path("path", path), _KIND, header, self._flat() | arrays)

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        model: Callable[..., Any] | None = None,
        *,
        args: Mapping[str, Any] | None = None,
    ) -> Self:
        """Read what `save` wrote. All but the numbers needs the `model`, and those of its `args` that no file holds."""
        checked = check_path("path", path)
        if checked.is_dir():
            raise IsADirectoryError(f"{checked} is a folder; to read a checkpoint, repeat the fit that made it")
        header, arrays = container.read(checked, _KIND)
        with container.refusing_damage(checked):
            sources, lacking = loaded_sources(header, arrays)
            loaded = cls(
                header["names"], tuple(header["shape"]), arrays, sources, header["path"], header.get("shortfall", "")
            )
        if model is None:
            return loaded
        given, kept = check_args_form(args), sources.setup.args if sources.setup else {}
        refuse_unknown_names("args", given, list(kept), "argument")
        if lacking := [name for name in lacking if name not in given]:
            raise ValueError(f"{checked} does not hold the argument {lacking[0]!r}; pass it in args, as you did to fit")
        for name, value in given.items():
            is_own = isinstance(value, each)
            kept[name] = own_values(name, value, loaded._shape, loaded._matcher(value.given)) if is_own else value
        own = including(signature_of(model, loaded.params, kept), loaded.names)
        if not own.is_open and tuple(own.names) != loaded.names:
            raise ValueError(
                f"{checked} has the parameters {', '.join(loaded.names)}, but this model has {', '.join(own.names)}"
            )
        loaded._sources = sources._replace(model=bind(model, own, loaded.names, sources.whole or [], kept))
        return loaded

    def _tables(self) -> tuple[list[Any], list[Any]]:
        """A row for each parameter under a heading, and then the rest."""
        rows: list[Any]
        if not self._shape:
            rows = [(name, f"{self.params[name]:.7g}", *self._error_and_note(name)) for name in self.names]
            return [("parameter", "value", "stderr", ""), *rows], [(name, getattr(self, name)) for name in _SCALARS]
        rows = [
            (
                name,
                *_quantiles(self.params[name], (0.05, 0.5, 0.95)),
                *_quantiles(self.stderr[name], (0.5,)),
                f"{np.count_nonzero(self.at_bound[name]):,}",
            )
            for name in self.names
        ]
        rest = [
            ("curves", f"{self.fun.size:,}, of shape {self._shape}"),
            ("success", f"{np.count_nonzero(self.success):,}"),
            ("stop", count_stops(self._arrays["stop"])),
            ("nfev", f"{self.nfev.sum():,} in all"),
        ]
        return [("parameter", "5%", "median", "95%", "median stderr", "at bound"), *rows], rest

    def _error_and_note(self, name: str) -> tuple[str, str]:
        error, j = self.stderr[name], self.names.index(name)
        notes = ["at bound"] * self.at_bound[name] + ["not determined"] * (error == math.inf)
        is_fixed = error == 0 and (self.fun > 0 or self.cov.any()) and not self.cov[j].any()
        return f"{error:.3g}", "fixed" if is_fixed else ", ".join(notes)

    def __repr__(self) -> str:
        return "\n\n".join([*map(as_text, self._tables()), self._shortfall]).rstrip("\n")

    def _repr_html_(self) -> str:
        parameters, rest = self._tables()
        return as_html(parameters, header_row=True) + as_html(rest)


def _quantiles(values: np.ndarray, shares: tuple[float, ...]) -> list[str]:
    known = values[~np.isnan(values)]
    return [f"{np.quantile(known, share, method='nearest') if known.size else math.nan:.5g}" for share in shares]
