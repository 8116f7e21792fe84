"""A user's model of a curve: as compiled stages, and as calls from Python."""

import math
from collections.abc import Callable
from time import perf_counter_ns
from typing import Any, NamedTuple

import numpy as np
from numba import types

from .._request.options import Config, CurveRules
from .._request.values import WrongShape, shown, unmasked
from ..kernels.core.curve import LINEAR_LOSS, POISSON, Curve, reweighted_loss, robust_terms, sum_of_squares
from ..kernels.fitting import is_on_bound
from ..kernels.lowlevel.inspection import COMPILE_ERRORS, as_compiled, cfunc_arguments, compiled_signature, is_compiled
from ..kernels.lowlevel.packing import unpacker
from ..kernels.lowlevel.primitives import copy_bytes
from ..kernels.lowlevel.spans import as_array, start_address
from ..kernels.lowlevel.stages import bind, inlined
from ..kernels.run import Run
from .adapters import Adapter, make_adapter, numbas_reason, remembered
from .lane_model import LaneModel, lane_model
from .python import Evaluator


class CompiledModel(NamedTuple):
    as_written: Adapter
    lanes: LaneModel
    dtype: np.dtype


def _writer(coordinates: int, is_complex: bool) -> Callable[[Any, tuple[Any, ...]], Any]:
    def make(model: Any, kinds: tuple[Any, ...]) -> Any:
        model, unpack = as_compiled(model), unpacker(kinds)
        shape_of: Any = _rows_shape if coordinates else _line_shape

        def predict(curve: Curve, point: int, row: int) -> None:
            count, out = curve.samples, curve.predictions[row]
            copy_bytes(start_address(curve.model_t), curve.t_at, 8 * len(curve.t) * count)
            values = model(as_array(curve.model_t, *shape_of(curve)), *unpack(point))
            if values.size != count:
                raise ValueError("the model must return one value for each sample, at all parameters")
            for i in range(count):
                out[i] = values[i].real
                if is_complex:
                    out[curve.stride + i] = values[i].imag

        return predict

    return make


@inlined
def _line_shape(curve: Curve) -> Any:
    return (curve.samples,)


@inlined
def _rows_shape(curve: Curve) -> Any:
    return len(curve.t), curve.samples


def compile_curve_model(model: Any, coordinates: int, count: int) -> CompiledModel | None:
    """None if it has to be called from Python."""
    if not is_compiled(model) or cfunc_arguments(model):
        return None

    def build() -> CompiledModel | None:
        t, kinds = types.Array(types.float64, 2 if coordinates else 1, "C"), (types.float64,) * count
        try:
            returned = compiled_signature(model, (t, *kinds)).return_type
        except COMPILE_ERRORS as error:
            raise TypeError(
                f"Numba cannot compile the model for t of type {t} and {count} numbers:\n{numbas_reason(error)}\n"
                "Hint: t is an array, so write np.exp and np.where in place of math.exp and if. Call the model "
                "yourself with such values to see Numba's whole report, or remove its decorator to run it as Python."
            ) from None
        if not (isinstance(returned, types.Array) and returned.ndim == 1 and isinstance(returned.dtype, types.Number)):
            return None  # Python can make an array of a list, and says what is wrong with the rest
        as_written = make_adapter(_writer(coordinates, isinstance(returned.dtype, types.Complex)), model, kinds)
        lanes = lane_model(model, coordinates, count)
        return CompiledModel(as_written, lanes, np.dtype(returned.dtype.name)) if as_written.address else None

    return remembered(model, ("model", coordinates, count), build)


def model_values(model: Any, t: np.ndarray, x: np.ndarray, is_complex: bool) -> np.ndarray:
    """The model gets a copy of t, and its result is checked."""
    returned = model(t.copy(), *x)
    values, count = unmasked(returned), t.shape[-1]
    if values.shape != (count,) or values.dtype.kind not in "biufc":
        what = f"the shape {values.shape}" if values.ndim and values.dtype.kind in "biufc" else shown(returned)
        raise WrongShape(
            f"the model must return a value for each of the {count} samples, of shape ({count},), but it returned "
            f"{what}"
        )
    if is_complex != (values.dtype.kind == "c"):
        kinds = ("real", "complex") if is_complex else ("complex", "real")
        raise WrongShape("the model returns {} values, but y is {}; make them both real or both complex".format(*kinds))
    return values


def precision_of(dtype: np.dtype) -> float:
    return max(float(np.finfo(dtype).eps) if dtype.kind in "fc" else 0.0, 2.0**-52)


class Misfit:
    """A curve's loss as an objective `fun(x, t, y, sigma)`. In y, all real parts come before all imaginary ones."""

    def __init__(self, model: Any, rules: CurveRules) -> None:
        self.model, self.rules = model, rules

    def __call__(self, x: np.ndarray, t: np.ndarray, y: np.ndarray, sigma: np.ndarray) -> float:
        """In NumPy, to hold a model against a checkpoint."""
        if np.isnan(x).any():
            return math.nan
        rules, used = self.rules, ~np.isnan(y)
        with np.errstate(all="ignore"):
            values = model_values(self.model, t, x, rules.parts == 2)
            values, y = np.concatenate([values.real, values.imag][: rules.parts])[used], y[used]
            if rules.loss == POISSON:
                return 2 * float(np.sum(values - y + np.where(y > 0, y * np.log(y / values), 0.0)))
            squares = ((values - y) / np.tile(sigma, rules.parts)[used] / rules.loss_scale) ** 2
            if rules.loss != LINEAR_LOSS:
                squares = np.array([robust_terms(rules.loss, square)[0] for square in squares])
            return rules.loss_scale**2 * float(squares.sum())


class CurveEvaluator(Evaluator):
    """Calls a Python model, and leaves its values where the kernels read them."""

    def __init__(self, fun: Misfit, config: Config, table: None, run: Run) -> None:
        super().__init__(fun, config, table, run)
        self._data = [np.ascontiguousarray(part) for part in config.args]
        run.curve.t_at, run.curve.y_at, run.curve.sigma_at = (part.ctypes.data for part in self._data)
        self._loss = bind(sum_of_squares if fun.rules.loss == LINEAR_LOSS else reweighted_loss, run)
        self._rows = run.curve.predictions.reshape(-1, fun.rules.parts, run.curve.stride)[:, :, : fun.rules.samples]

    def evaluate(self, count: int, deadline: int) -> None:
        run, is_complex = self._run, self._fun.rules.parts == 2
        with np.errstate(all="ignore"):  # a search meets overflow in the corners of the box
            for k, x in enumerate(self.points(count)):
                row = min(run.state.evaluated + k, len(self._rows) - 1)
                try:
                    values = model_values(self._fun.model, self._data[0], x, is_complex)
                except Exception as error:
                    if isinstance(error, WrongShape) or not is_on_bound(run.problem, x):
                        raise
                    values = np.full(self._rows.shape[-1], np.nan)
                self._rows[row] = (values.real, values.imag) if is_complex else values
                if values.dtype.char not in "dD":
                    run.curve.precision = precision_of(values.dtype)
                self._loss(row, 0, 0)
                self._told[k], self.done = run.curve.value, k + 1
                if perf_counter_ns() >= deadline:
                    return
