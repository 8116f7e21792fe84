"""`fit`."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, Self, TypedDict, Unpack

import numpy as np
from numba import TypingError

from .._compiler.analysis.inspection import is_compiled
from .._engine.memory import sizes_of
from .._objective.lane_model import describe_path
from .._objective.model import CompiledModel, Misfit, compile_curve_model, model_values, uncompilable
from .._request.box import centre, count_free
from .._request.config import check_each, refuse_unknown
from .._request.options import CurveRules, seed_key
from .._request.values import WrongShape, choice, flag, number
from .._request.variants import Variant
from .._sweep.axes import Swept, each
from .._sweep.driver import carry_out, require_room_for_results
from .._sweep.job import Job
from .._sweep.outputs import Fields, run_fields
from ..kernels.core.curve import CAUCHY, HUBER, LINEAR_LOSS, POISSON, SOFT_L1
from ..kernels.sweep import run_seed
from .binding import BoundModel, bind
from .curves import Curves
from .data import Data, check_data, check_values
from .parameters import check_guess, check_log_scale, check_named_bounds, signature_of, whole_numbers
from .result import AS_PYTHON, Fit, Sources, find_at_bound
from .runners import FitRunner
from .units import refuse_units

LOSSES = {"linear": LINEAR_LOSS, "soft_l1": SOFT_L1, "huber": HUBER, "cauchy": CAUCHY, "poisson": POISSON}
_EVALS_PER_DIM = 20_000
_AS_IN_SWEEP = (
    "variant",
    "max_evals",
    "stop_early",
    "max_time",
    "seed",
    "threads",
    "executor",
    "progress",
    "checkpoint",
)
_CURVE_FITS_NAMES = {"p0": "x0", "maxfev": "max_evals", "max_nfev": "max_evals", "weights": "sigma"}


class FitOptions(TypedDict, total=False):
    sigma: Any
    absolute_sigma: bool
    loss: Literal["linear", "soft_l1", "huber", "cauchy", "poisson"]
    f_scale: float
    x0: Any
    log_scale: Any
    max_evals: int | None
    stop_early: bool
    variant: str | Variant
    max_time: float | None
    seed: int | np.random.Generator | None
    threads: int | None
    executor: Any
    progress: bool | None
    checkpoint: str | os.PathLike[str] | None


@dataclass(frozen=True)
class FitJob(Job):
    @property
    def fields(self) -> Fields:
        dim = len(self.config.bounds)
        return run_fields(dim) | {"cov": (np.float64, (dim, dim)), "dof": (np.int64, ()), "fallback": (np.int8, ())}

    def with_seeds(self) -> Self:
        """One curve takes the seed itself. Of many, each takes that of its place, in whatever order they are done."""
        seed = seed_key(self.config.seed)
        if not any(swept.target == 1 for swept in self.swept):
            return replace(self, swept=[Swept("seed", np.array([seed]))])
        if self.order is None:
            return self
        return replace(self, swept=[*self.swept, Swept("seed", run_seed(seed, self.order), 1, self.count)])


def _check_names(options: Mapping[str, Any]) -> None:
    for name, value in options.items():
        if name in ("constraints", "integrality"):
            raise TypeError(
                f"fit takes no {name}; write the sum of squares yourself, for jitde.minimize or jitde.sweep"
            )
        if name in _CURVE_FITS_NAMES:
            raise TypeError(f"unknown option {name!r}: did you mean {_CURVE_FITS_NAMES[name]!r}?")
        refuse_unknown(name, list(FitOptions.__annotations__))
        if isinstance(value, each) and name not in ("x0", "sigma"):
            raise TypeError(f"in fit, each(...) can mark t, x0 or an entry of bounds, not {name}")


def _check_rules(data: Data, loss: str, options: Mapping[str, Any]) -> CurveRules:
    scale = number("f_scale", options.get("f_scale", 1.0), 0)
    if not 0 < scale < math.inf:
        raise ValueError(f"f_scale must be a finite number above zero, not {scale}")
    is_absolute = flag("absolute_sigma", options.get("absolute_sigma", False))
    return CurveRules(data.samples, data.coordinates, 1 + data.is_complex, LOSSES[loss], scale, is_absolute)


def _try_compiled(model: Any, data: Data, box: np.ndarray) -> None:
    """A wrong shape is found now. Whatever else the model raises here, it may not elsewhere."""
    try:
        model_values(
            model, data.t[len(data.t) - 1] if isinstance(data.t, Curves) else data.t, centre(box, None), data.is_complex
        )
    except WrongShape:
        raise
    except TypingError as error:
        raise uncompilable("the arguments that are bound to it", error) from None
    except Exception:
        return


def _compile(model: Any, data: Data, box: np.ndarray) -> tuple[Any, CompiledModel | None]:
    """The model as the fit calls it, and its stages if it is compiled."""
    shape = data.coordinates, box.shape[-2], data.grid
    if not isinstance(model, BoundModel):
        return model, compile_curve_model(model, *shape)
    function = model.compiled(lambda function: compile_curve_model(function, *shape))
    if function and (compiled := compile_curve_model(function, *shape)):
        return function, compiled
    if is_compiled(model.function):  # Python can pass what cannot be a constant, such as an array that is written to
        _try_compiled(model, data, box)
    return model, None


def _make_job(
    model: Any, data: Data, rules: CurveRules, box: np.ndarray, x0: Any, log_scale: Any, options: Mapping[str, Any]
) -> FitJob:
    boxes, count = box.reshape(-1, *box.shape[-2:]), math.prod(data.shape)
    free = count_free(boxes, None)
    model, compiled = _compile(model, data, boxes[0])
    if compiled:
        _try_compiled(model, data, boxes[0])
        rules = rules._replace(has_exact_slopes=bool(compiled.lanes.derivatives))
    defaults = {"stop_early": True, "max_evals": _EVALS_PER_DIM * boxes.shape[1]}
    config = check_each(
        boxes[0], defaults | {name: options[name] for name in _AS_IN_SWEEP if options.get(name) is not None}
    )
    parts = [data.t, data.y, data.sigma]
    config = config._replace(
        args=tuple(None if isinstance(part, Curves) else part for part in parts),
        x0=None if x0 is None else np.atleast_2d(x0)[0],
        log_scale=log_scale,
        polish=True,
        curve=rules,
    )
    # y comes first, since its blocks are the ones to work by.
    swept = [Swept(k, parts[k], 1, count) for k in (1, 0, 2) if isinstance(parts[k], Curves)]
    for name, values, ndim in (("bounds", box, 3), ("x0", x0, 2)):
        if np.ndim(values) == ndim:
            swept.append(Swept(name, values if data.order is None else values[data.order], 1, count))
    return FitJob(
        Misfit(model, rules, data.grid),
        config,
        swept,
        count,
        0,
        sizes_of(config, int(free.max())),
        bool(free.min() < boxes.shape[1]),
        order=data.order,
    )


def fit(model: Callable[..., Any], t: Any, y: Any, bounds: Any, **options: Unpack[FitOptions]) -> Fit:
    """Fit `model(t, a, b, ...)` to one curve or to many, with no starting point, and find the standard errors.

    Args:
        model: Returns a value for each sample, as for SciPy's `curve_fit`. Compile it with Numba for speed.
        t: The samples' places, `(n,)`, `(k, n)` or an image's grids; or the dimension of a DataArray `y` to fit along.
        y: `(n,)`, or `(..., n)` or a list for a fit to each curve; or images. NaN and masked samples are skipped.
        bounds: A dict from each parameter's name to `(low, high)`, or to a number that fixes it.
        sigma, absolute_sigma: Each sample's standard deviation, and whether its scale is to be believed.
        loss, f_scale: "linear"; "soft_l1", "huber" or "cauchy", which resist outliers beyond `f_scale`; or "poisson".
        x0: A guess, as a dict or an array. It is refined, and the box is searched as well.
        log_scale: The names of parameters whose logarithm is searched.
        max_evals, stop_early: A cap for each curve. With `stop_early=False` it is spent in full.
        variant: "auto", or another that searches before least squares finishes.
        max_time, seed, threads, executor, progress, checkpoint: As for `sweep`.

    `each(values)` gives every curve its own `t`, `x0` or entry of `bounds`.

    Example:
        >>> t = np.linspace(0, 4, 30)
        >>> found = jitde.fit(lambda t, rate: np.exp(-rate * t), t, np.exp(-1.5 * t), {"rate": (0, 10)})
        >>> round(found.params["rate"], 6)
        1.5
    """
    _check_names(options)
    signature, loss = signature_of(model, bounds), choice("loss", options.get("loss", "linear"), LOSSES)
    sigma, x0 = options.get("sigma"), options.get("x0")
    refuse_units(t=t, y=y, sigma=sigma, bounds=bounds, x0=x0)
    data, matcher = check_data(t, y, sigma)
    bounds = matcher.by_parameter("bounds", bounds, signature.order)
    names, box = check_named_bounds(bounds, signature, data)
    x0 = None if x0 is None else check_guess(matcher.by_parameter("x0", x0, names), names, box, data.shape)
    log_scale = check_log_scale(options.get("log_scale"), names, box)
    whole = whole_numbers(bounds, signature, names, box)
    model = bind(model, signature, names, whole)
    job = _make_job(model, data, _check_rules(data, loss, options), box, x0, log_scale, options)
    require_room_for_results(job)
    check_values(data, loss == "poisson", sigma is not None)

    def present(arrays: dict[str, np.ndarray]) -> Fit:
        if data.order is not None:
            runs = np.argsort(data.order)
            arrays = {name: array[runs] for name, array in arrays.items()}
        compiled = compile_curve_model(job.fun.model, data.coordinates, len(names), data.grid)
        path = describe_path(compiled.lanes, arrays["fallback"]) if compiled else AS_PYTHON
        sources = Sources(model, data.whole_t, isinstance(data.t, Curves), data.whole_y, data.labels, whole)
        return Fit(names, data.shape, arrays | {"at_bound": find_at_bound(arrays["x"], box)}, sources, path)

    lengths = {f"axis {k}": length for k, length in enumerate(data.shape)}
    return carry_out(job, lengths, options.get("seed") is None, FitRunner, present)
