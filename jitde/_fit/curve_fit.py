"""SciPy's `curve_fit`, with a global search where the bounds allow one or its descent fails."""

import contextlib
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from .._compiler.analysis.inspection import is_compiled
from ..kernels.core.curve import LINEAR_LOSS, robust_terms
from .call import fit
from .parameters import signature_of
from .result import Fit
from .task import LOSSES

_NO_COVARIANCE = "Covariance of the parameters could not be estimated"
_NO_START = "Residuals are not finite in the initial point"


def _sides(bounds: Any) -> tuple[Any, Any]:
    return (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds


def _clean_data(xdata: Any, ydata: Any, sigma: Any, nan_policy: Any) -> tuple[Any, np.ndarray, Any]:
    """As SciPy hands them to the model."""
    xdata = np.asarray(xdata, float) if isinstance(xdata, list | tuple | np.ndarray) else xdata
    ydata, sigma = np.asarray(ydata, float), None if sigma is None else np.asarray(sigma, float)
    if nan_policy == "omit":
        kept = ~(np.isnan(xdata).reshape(-1, len(ydata)).any(axis=0) | np.isnan(ydata))
        if not kept.all():
            sigma = sigma if sigma is None or sigma.size == 1 else sigma[np.ix_(*[kept] * sigma.ndim)]
            xdata, ydata = xdata[..., kept], ydata[kept]
    return xdata, ydata, sigma


def _search(f: Any, xdata: Any, ydata: Any, p0: Any, given: dict[str, Any]) -> Fit | None:
    """None if the call is of a form that only SciPy takes."""
    xdata, ydata, sigma = _clean_data(xdata, ydata, given["sigma"], given["nan_policy"])
    loss, is_plain = given.get("loss", "linear"), isinstance(xdata, np.ndarray) and xdata.shape[-1:] == ydata.shape
    if loss not in ("linear", "soft_l1", "huber", "cauchy") or ydata.ndim != 1 or not np.isfinite(ydata).all():
        return None
    names = list(signature_of(f).positional[1:])
    box = np.empty((len(names) if p0 is None else np.size(p0), 2))
    box[:, 0], box[:, 1] = low, high = _sides(given["bounds"])
    if p0 is None:  # SciPy's own start, where one is needed
        p0 = np.where(
            np.isfinite(box).all(axis=1),
            np.nan,
            np.where(np.isfinite(low), np.add(low, 1), np.where(np.isfinite(high), np.add(high, -1), 1)),
        )
    options: Any = {"x0": np.ravel(p0), "loss": loss, "f_scale": given.get("f_scale", 1.0), "seed": 0}
    options |= {"absolute_sigma": bool(given["absolute_sigma"]), "progress": False}
    if sigma is not None:
        options |= {"covariance": sigma} if sigma.ndim == 2 and sigma.size > 1 else {"sigma": abs(sigma).ravel()}
    if np.isinf(options.get("sigma", 1)).any():  # SciPy gives such a sample no weight, but counts it
        ydata = np.where(np.isinf(options["sigma"]), np.nan, ydata)
    if is_compiled(f) and is_plain and len(names) == len(box):
        with contextlib.suppress(Exception):  # from Python, it is called just as SciPy calls it
            return fit(f, xdata, ydata, dict(zip(names, box, strict=True)), **options)

    def model(_: Any, *x: float) -> Any:
        """SciPy never tries most of these points, so what the model raises there only rules them out."""
        try:
            return np.broadcast_to(f(xdata, *x), ydata.shape)
        except Exception:
            return np.full(ydata.shape, np.nan)

    t = xdata.reshape(-1, len(ydata))[0] if is_plain and np.isfinite(xdata).all() else np.arange(len(ydata))
    try:
        return fit(model, t, ydata, {f"p{k}": pair for k, pair in enumerate(box)}, **options)
    except ValueError:
        return None


def _loss_of(found: Any, given: dict[str, Any]) -> float:
    if isinstance(found, Exception):
        return np.inf
    loss, scale = LOSSES[given.get("loss", "linear")], given.get("f_scale", 1.0)
    squares = (found[2]["fvec"] / scale) ** 2
    return scale**2 * sum(squares if loss == LINEAR_LOSS else (robust_terms(loss, one)[0] for one in squares))


def _better(local: Any, best: Fit, descend: Callable[[Any], Any], given: dict[str, Any]) -> Any:
    """SciPy finishes the search's fit, so that its report is of the answer. Of equal minima, that of p0 stays."""
    found, size = descend(best.x), best._sources.data(None, None).used_and_size()[1][0]
    if not _loss_of(local, given) > (1 + 1e-7) * _loss_of(found, given) + 1e-22 * size:
        found = local
    if isinstance(found, Exception) or given.get("loss", "linear") != "linear" or not np.isfinite(best.cov).all():
        return found
    # SciPy's differences and its pseudo-inverse go wrong where the parameters' sizes differ widely.
    is_there = (abs(found[0] - best.x) <= 0.01 * np.sqrt(best.cov.diagonal()) + 1e-9 * abs(best.x)).all()
    counts_alike = best.dof == len(found[2]["fvec"]) - len(best.x)
    return (found[0], best.cov, *found[2:]) if is_there and counts_alike else found


def curve_fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: Any,
    p0: Any = None,
    sigma: Any = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = (-np.inf, np.inf),
    method: str | None = None,
    jac: Any = None,
    *,
    full_output: bool = False,
    nan_policy: str | None = None,
    **kwargs: Any,
) -> Any:
    """`scipy.optimize.curve_fit`, with its arguments, results, warnings and errors.

    If a parameter has two finite bounds, or SciPy's descent from `p0` fails, `fit` searches for the best minimum.

    Example:
        >>> t = np.linspace(0, 9, 60)
        >>> jitde.curve_fit(lambda t, omega: np.sin(omega * t), t, np.sin(7 * t), bounds=(0, 10))[0].round(6)
        array([7.])
    """
    from scipy import optimize

    given = {"sigma": sigma, "absolute_sigma": absolute_sigma, "check_finite": check_finite, "bounds": bounds}
    given |= {"method": method, "jac": jac, "nan_policy": nan_policy} | kwargs

    def descend(start: Any) -> Any:
        """SciPy's results, or its error if it found no minimum."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", _NO_COVARIANCE, module=__name__)
            try:
                return optimize.curve_fit(f, xdata, ydata, start, full_output=True, **given)
            except (RuntimeError, ValueError) as error:
                if not str(error).startswith(("Optimal parameters not found", _NO_START)):
                    raise
                return error

    found, (low, high) = descend(p0), _sides(bounds)
    has_failed = isinstance(found, Exception)
    if has_failed and isinstance(found, RuntimeError) and (kwargs.get("maxfev") or kwargs.get("max_nfev")):
        raise found
    has_box = (np.isfinite(low) & np.isfinite(high)).any()
    is_lost = has_failed or (np.isinf(found[1]).any() and np.size(found[2]["fvec"]) > len(found[0]))
    if (has_box or is_lost) and (best := _search(f, xdata, ydata, p0, given)) and np.isfinite(best.fun):
        found = _better(found, best, descend, given)
    if isinstance(found, Exception):
        raise found
    if np.isinf(found[1]).all():
        warnings.warn(_NO_COVARIANCE, optimize.OptimizeWarning, stacklevel=2)
    return found if full_output else found[:2]
