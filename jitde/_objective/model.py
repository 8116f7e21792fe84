"""A user's model of a curve: as compiled stages, and as calls from Python."""

import math
import re
from collections.abc import Callable
from time import perf_counter_ns
from typing import Any, NamedTuple

import numpy as np
from numba import njit, typeof, types

from .._compiler.analysis.inspection import (
    COMPILE_ERRORS,
    as_compiled,
    cfunc_arguments,
    compiled_signature,
    is_compiled,
)
from .._request.options import Config, CurveRules
from .._request.units import unit_of
from .._request.values import WrongShape, shown, unmasked
from .._runtime import frames
from .._runtime.packing import PackedValues, unpacker
from .._runtime.primitives import copy_bytes
from .._runtime.spans import as_array, start_address
from .._runtime.stages import NO_WRAPPERS, address, bind, inlined
from ..kernels.core.curve import (
    LINEAR_LOSS,
    POISSON,
    Curve,
    poisson_deviance,
    reweighted_loss,
    robust_terms,
    sum_of_squares,
)
from ..kernels.fitting import is_on_bound
from ..kernels.forms import run_forms
from ..kernels.run import Run
from .adapters import Adapter, make_adapter, numbas_reason, remembered
from .forms import Forms, forms_of_model
from .lane_model import LaneModel, lane_model
from .python import Evaluator

# What NumPy says when an array is used as one number.
_TAKES_ONE_NUMBER = re.compile("arrays can be converted to Python scalars|truth value of an array")
_WITH_ARRAYS = LaneModel(0, 0, "The model runs as written, since args or covariance give it an array.", None)


class CompiledModel(NamedTuple):
    as_written: Adapter
    lanes: LaneModel
    dtype: np.dtype
    forms: Forms  # for a model that has no lanes across its samples
    arrays: PackedValues | None = None

    @property
    def arrays_at(self) -> int:
        return self.arrays.words.ctypes.data if self.arrays else 0

    def attach_forms(self, run: Run) -> None:
        if not self.forms.built:
            return
        work = run.work
        work.run_forms, work.frames[:] = address(run_forms), self.forms.frame(True)
        work.frames[:, frames.DIM], work.frames[:, frames.POINT_STEP] = len(run.problem.bounds), work.points.strides[0]
        work.frames[:, frames.OUT_STEP], work.frames[:, frames.ARRAYS_AT] = (
            run.curve.predictions.strides[0],
            self.arrays_at,
        )
        work.group = frames.TRIALS_AT_ONCE if self.forms.built.in_lanes else 1


class WithArrays(NamedTuple):
    """A compiled function that takes these after t and the parameters."""

    function: Any
    arrays: tuple[Any, ...]

    def __call__(self, *given: Any) -> Any:
        return self.function(*given, *self.arrays)


def _writer(coordinates: int, grid: tuple[int, ...], is_complex: bool, arrays: tuple[Any, ...]) -> Callable[..., Any]:
    def make(model: Any, kinds: tuple[Any, ...]) -> Any:
        model, unpack, unpack_arrays = as_compiled(model), unpacker(kinds), unpacker(arrays)
        shape_of: Any = _rows_shape if coordinates else _line_shape
        if grid:
            model = _on_grid(model, (coordinates, *grid))

        def predict(curve: Curve, point: int, row: int) -> None:
            count, out = curve.samples, curve.predictions[row]
            copy_bytes(start_address(curve.model_t), curve.t_at, 8 * len(curve.t) * count)
            values = model(as_array(curve.model_t, *shape_of(curve)), *unpack(point), *unpack_arrays(curve.arrays_at))
            if values.size != count:
                raise ValueError("the model must return one value for each sample, at all parameters")
            for i in range(count):
                out[i] = values[i].real
                if is_complex:
                    out[curve.stride + i] = values[i].imag

        return predict

    return make


def _on_grid(model: Any, shape: tuple[int, ...]) -> Any:
    """Kernels keep an image as one row."""

    def on_rows(t: Any, *x: Any) -> Any:
        return model(t.reshape(shape), *x).ravel()

    return njit(**NO_WRAPPERS)(on_rows)


@inlined
def _line_shape(curve: Curve) -> Any:
    return (curve.samples,)


@inlined
def _rows_shape(curve: Curve) -> Any:
    return len(curve.t), curve.samples


def uncompilable(arguments: str, error: Exception) -> TypeError:
    return TypeError(
        f"Numba cannot compile the model for {arguments}:\n{numbas_reason(error)}\n"
        "Hint: t is an array, so write np.exp and np.where in place of math.exp and if. Call the model "
        "yourself with such values to see Numba's whole report, or remove its decorator to run it as Python."
    )


def compile_curve_model(model: Any, coordinates: int, count: int, grid: tuple[int, ...] = ()) -> CompiledModel | None:
    """None if it has to be called from Python. `grid` is the shape of an image."""
    model, values = model if isinstance(model, WithArrays) else (model, ())
    if not is_compiled(model) or cfunc_arguments(model):
        return None
    arrays = tuple(map(typeof, values))

    def build() -> CompiledModel | None:
        t, kinds = types.Array(types.float64, 1 + (len(grid) or bool(coordinates)), "C"), (types.float64,) * count
        try:
            returned = compiled_signature(model, (t, *kinds, *arrays)).return_type
        except COMPILE_ERRORS as error:
            raise uncompilable(f"t of type {t} and {count} numbers", error) from None
        is_array = isinstance(returned, types.Array) and returned.ndim in (1, len(grid) or 1)
        if not (is_array and isinstance(returned.dtype, types.Number)):
            return None  # Python can make an array of a list, and says what is wrong with the rest
        as_written = make_adapter(
            _writer(coordinates, grid, isinstance(returned.dtype, types.Complex), arrays), model, kinds
        )
        lanes = (
            _WITH_ARRAYS
            if arrays
            else remembered(model, ("lanes", coordinates, count), lambda: lane_model(model, coordinates, count))
        )
        if not as_written.address:
            return None
        leading = (coordinates, *grid[:-1]) if coordinates else ()
        forms = Forms(None) if lanes.values else forms_of_model(model, leading, count, arrays)
        return CompiledModel(as_written, lanes, np.dtype(returned.dtype.name), forms)

    compiled = remembered(model, ("model", coordinates, count, grid, arrays), build)
    return compiled._replace(arrays=PackedValues(values, arrays)) if compiled and arrays else compiled


def model_values(model: Any, t: np.ndarray, x: np.ndarray, is_complex: bool) -> np.ndarray:
    """The model gets a copy of t, and its result is checked. An image comes back as one row."""
    try:
        returned = model(t.copy(), *x)
    except (TypeError, ValueError) as error:
        if type(error) not in (TypeError, ValueError) or not _TAKES_ONE_NUMBER.search(str(error)):
            raise
        raise type(error)(
            f"{error}\nHint: the model gets all of t as an array, not one number at a time. Write np.exp and np.where "
            "in place of math.exp and if, or wrap the model in np.vectorize."
        ) from error
    if type(returned) is not np.ndarray and (unit := unit_of(returned)):
        raise WrongShape(f"the model returns values with the unit {unit}; return plain numbers, in the unit of y")
    values, shape = unmasked(returned), t.shape[t.ndim > 1 :]
    if (values.shape != shape and values.shape != (math.prod(shape),)) or values.dtype.kind not in "biufc":
        what = f"the shape {values.shape}" if values.ndim and values.dtype.kind in "biufc" else shown(returned)
        raise WrongShape(
            f"the model must return a value for each of the {math.prod(shape)} samples, of shape {shape}, but it "
            f"returned {what}"
        )
    if is_complex != (values.dtype.kind == "c"):
        kinds = ("real", "complex") if is_complex else ("complex", "real")
        raise WrongShape("the model returns {} values, but y is {}; make them both real or both complex".format(*kinds))
    return values.ravel() if t.ndim > 2 else values


def precision_of(dtype: np.dtype) -> float:
    return max(float(np.finfo(dtype).eps) if dtype.kind in "fc" else 0.0, 2.0**-52)


class Misfit:
    """A curve's loss as an objective `fun(x, t, y, sigma)`. In y, all real parts come before all imaginary ones."""

    def __init__(self, model: Any, rules: CurveRules, grid: tuple[int, ...]) -> None:
        self.model, self.rules, self.grid = model, rules, grid

    def __call__(self, x: np.ndarray, t: np.ndarray, y: np.ndarray, sigma: np.ndarray) -> float:
        """In NumPy, to hold a model against a checkpoint."""
        if np.isnan(x).any():
            return math.nan
        rules, used = self.rules, ~np.isnan(y)
        with np.errstate(all="ignore"):
            values = model_values(self.model, t, x, rules.parts == 2)
            values, y = np.concatenate([values.real, values.imag][: rules.parts])[used], y[used]
            if rules.loss == POISSON:
                return float(sum(map(poisson_deviance, values, y)))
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
        self._rows = run.curve.predictions.reshape(-1, fun.rules.parts, run.curve.stride)[:, :, : run.curve.samples]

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
