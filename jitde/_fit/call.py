"""`fit`."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, TypedDict, Unpack

import numpy as np

from .._compiler.analysis.inspection import is_compiled
from .._objective.lane_model import describe_path
from .._request.config import refuse_unknown
from .._request.limits import require_memory
from .._request.values import choice, flag, number
from .._request.variants import Variant
from .._sweep.axes import each
from .._sweep.outputs import bytes_of
from .arguments import check_args, check_args_form
from .binding import bind
from .curves import Curves
from .data import check_data, check_values
from .parameters import check_guess, check_log_scale, check_named_bounds, check_open_bounds, signature_of, whole_numbers
from .refit.shared import check_shared, fit_shared
from .refit.widening import fit_widening
from .result import Fit, find_at_bound
from .sources import Setup, Sources
from .task import LOSSES, Arrays, Task, fields_of, fit_each, make_task
from .units import refuse_units
from .whitening import check_covariance

_AS_PYTHON = "The model runs as Python, since it is not an @njit function that returns an array."
_FROM_PYTHON = "The model is called from Python, since compiled code cannot safely pass one of its arguments."
_CURVE_FITS_NAMES = {"p0": "x0", "maxfev": "max_evals", "max_nfev": "max_evals", "weights": "sigma"}


class FitOptions(TypedDict, total=False):
    sigma: Any
    absolute_sigma: bool
    covariance: Any
    shared: Sequence[str] | str | None
    args: Mapping[str, Any] | None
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
            raise TypeError(f"in fit, each(...) can mark t, sigma, x0 or an entry of bounds or args, not {name}")


def _check_loss(options: Mapping[str, Any]) -> dict[str, Any]:
    loss, scale = (
        choice("loss", options.get("loss", "linear"), LOSSES),
        number("f_scale", options.get("f_scale", 1.0), 0),
    )
    if not 0 < scale < math.inf:
        raise ValueError(f"f_scale must be a finite number above zero, not {scale}")
    if options.get("covariance") is not None and (options.get("sigma") is not None or loss == "poisson"):
        other = "loss='poisson'" if loss == "poisson" else "sigma"
        raise ValueError(f"covariance cannot be used with {other}, since each says how large the noise is")
    return {
        "loss": loss,
        "f_scale": scale,
        "absolute_sigma": flag("absolute_sigma", options.get("absolute_sigma", False)),
    }


def _path(task: Task, fallbacks: np.ndarray) -> str:
    if task.compiled:
        path, forms = describe_path(task.compiled.lanes, fallbacks), task.compiled.forms
        return f"{path} {forms.describe('It', True)}" if forms.built else path
    return _FROM_PYTHON if is_compiled(getattr(task.model, "function", None)) else _AS_PYTHON


def _shortfall(names: list[str], arrays: Arrays) -> str:
    unscanned = np.unique(arrays["unscanned"][~arrays["success"]])
    ranges = " and ".join(repr(names[place - 1]) for place in unscanned if place)
    advice = "narrow it, or raise max_evals. If t is far from zero, measure it from within the data."
    return ranges and f"The range of {ranges} has more basins than the budget could scan; {advice}"


def _solve(task: Task, shared: list[int]) -> Arrays:
    def fit_within(task: Task, is_quiet: bool) -> Arrays:
        return fit_shared(task, shared, is_quiet) if shared else fit_each(task, is_quiet)

    return fit_widening(task, fit_within, bool(shared)) if np.isinf(task.box).any() else fit_within(task, False)


def fit(model: Callable[..., Any], t: Any, y: Any, bounds: Any = None, **options: Unpack[FitOptions]) -> Fit:
    """Fit `model(t, a, b, ...)` to one curve or to many, with no starting point, and find the standard errors.

    Args:
        model: Returns a value for each sample, as for SciPy's `curve_fit`. Compile it with Numba for speed.
        t: The samples' places, `(n,)`, `(k, n)` or an image's grids; or the dimension of a DataArray `y` to fit along.
        y: `(n,)`, or `(..., n)` or a list for a fit to each curve; or images. NaN and masked samples are skipped.
        bounds: A dict from each parameter's name to `(low, high)`, or to a number that fixes it. Where `x0`
            has a guess, a range may be infinite or left out.
        sigma, absolute_sigma: Each sample's standard deviation, and whether its scale is to be believed.
        covariance: The samples' covariance matrix, `(n, n)`, in place of `sigma`.
        shared: The names of parameters that have one value for all the curves.
        args: A dict of the model's arguments that are no parameters.
        loss, f_scale: "linear"; "soft_l1", "huber" or "cauchy", which resist outliers beyond `f_scale`; or "poisson".
        x0: A guess, as a dict or an array. It is refined, and the box is searched as well.
        log_scale: The names of parameters whose logarithm is searched.
        max_evals, stop_early: A cap for each curve. With `stop_early=False` it is spent in full.
        variant: "auto", or another that searches before least squares finishes.
        max_time, seed, threads, executor, progress, checkpoint: As for `sweep`.

    `each(values)` gives every curve its own `t`, `x0`, or entry of `bounds` or `args`.

    Example:
        >>> t = np.linspace(0, 4, 30)
        >>> found = jitde.fit(lambda t, rate: np.exp(-rate * t), t, np.exp(-1.5 * t), {"rate": (0, 10)})
        >>> round(found.params["rate"], 6)
        1.5
    """
    _check_names(options)
    args, bounds = check_args_form(options.get("args")), {} if bounds is None else bounds
    signature, loss = signature_of(model, bounds, args), _check_loss(options)
    sigma, x0, covariance = options.get("sigma"), options.get("x0"), options.get("covariance")
    refuse_units(t=t, y=y, sigma=sigma, covariance=covariance, bounds=bounds, x0=x0)
    refuse_units(args=[value for value in args.values() if isinstance(value, each) or is_compiled(model)])
    data, matcher = check_data(t, y, sigma)
    bounds, x0 = (matcher.by_parameter(*pair, signature.order) for pair in (("bounds", bounds), ("x0", x0)))
    if both := [name for name in args if isinstance(bounds, Mapping) and name in bounds]:
        raise ValueError(f"{both[0]!r} is in both args and bounds, but it is either a parameter or not")
    names, box = check_named_bounds(bounds, signature, data, x0)
    x0 = check_open_bounds(box, check_guess(x0, names, box, data.shape), names, data)
    log_scale, shared = check_log_scale(options.get("log_scale"), names, box), check_shared(names, box, x0, options)
    count, shared = math.prod(data.shape), shared if data.shape else []
    what = f"the results of {count:,} curves in {len(names):,} dimensions"
    require_memory(count * (bytes_of(fields_of(len(names))) + 10), what, "split the work into parts")
    check_values(data, loss["loss"] == "poisson", sigma is not None)
    covariance = None if covariance is None else check_covariance(covariance, data, matcher.sample_labels())
    whole, args = whole_numbers(bounds, signature, names, box), check_args(args, data, matcher)
    # A checkpoint knows a fit by its box, in which the second release had no partial's numbers.
    model = bind(model, signature, names, whole, args, hides_partials=options.get("checkpoint") is None)
    task = make_task(model, data, box, x0, covariance, {**options, **loss, "log_scale": log_scale})

    def present(arrays: Arrays) -> Fit:
        arrays, dim = {name: data.in_places(array) for name, array in arrays.items()}, len(names)
        arrays["x"], arrays["cov"] = map(np.ascontiguousarray, (arrays["x"][:, :dim], arrays["cov"][:, :dim, :dim]))
        found: Any = {"is_complex": data.is_complex, "fallback": int(arrays["fallback"].max())}
        setup = Setup(box, data.whole_sigma, covariance, shared=shared, args=args, **loss, **found)
        sources = Sources(model, data.whole_t, isinstance(data.t, Curves), data.whole_y, data.labels, whole, setup)
        arrays["at_bound"] = find_at_bound(arrays["x"], box)
        return Fit(names, data.shape, arrays, sources, _path(task, arrays["fallback"]), _shortfall(names, arrays))

    return present(_solve(task._replace(present=present), shared))
