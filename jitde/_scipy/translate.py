"""SciPy's arguments as the engine's options. The error messages are SciPy's, since programs match on them."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from .._request.box import allowed_ranges, check_bounds
from .._request.constraints import Constraint, check_constraints
from .._request.limits import MAX_MEMBERS
from .._request.values import choice, unmasked, whole_number
from .._request.variants import Variant, as_variant

_STRATEGIES = [
    first + second
    for first in ("best1", "best2", "rand1", "rand2", "randtobest1", "currenttobest1")
    for second in ("bin", "exp")
]
_INITS = {"latinhypercube": "lhs", "random": "random", "sobol": "sobol", "halton": "halton"}
_FEWEST_MEMBERS = 5


def variant_for(strategy: Any) -> Variant:
    if callable(strategy):
        return Variant("best/1", ties=True)  # its trials are overwritten
    if strategy not in _STRATEGIES:
        raise ValueError(
            f"Please select a valid mutation strategy: {strategy!r} is not one of {', '.join(_STRATEGIES)}"
        )
    named = as_variant(strategy)
    return Variant(named.mutation, named.crossover, ties=True)


def resolve_updating(updating: str, workers: Any, vectorized: bool) -> tuple[str, bool]:
    def warn(message: str) -> None:
        warnings.warn(f"differential_evolution: the {message}", UserWarning, stacklevel=5)

    is_immediate = choice("updating", updating, ("immediate", "deferred")) == "immediate"
    if workers != 1 and is_immediate:
        warn("'workers' keyword has overridden updating='immediate' to updating='deferred'")
    if workers != 1 and vectorized:
        warn("'workers' keyword overrides the 'vectorized' keyword")
    elif vectorized and is_immediate:
        warn("'vectorized' keyword has overridden updating='immediate' to updating='deferred'")
    if not callable(workers) and int(workers) < 1 and int(workers) != -1:
        raise RuntimeError("Number of workers specified must be -1, an int >= 1, or an object with a 'map' method")
    return "immediate" if is_immediate and workers == 1 and not vectorized else "deferred", bool(
        vectorized
    ) and workers == 1


def scale_factor(mutation: Any) -> float | tuple[float, float]:
    values = np.asarray(mutation, float).ravel()
    if not (values.size and ((values >= 0) & (values < 2)).all()):
        raise ValueError(
            "The mutation constant must be a float in U[0, 2), or specified as a tuple(min, max) where min < max and "
            "min, max are in U[0, 2)."
        )
    return values[0] if values.size == 1 else (values[:2].min(), values[:2].max())


def box_and_integers(bounds: Any, integrality: Any) -> tuple[np.ndarray, np.ndarray | None]:
    box = np.column_stack([bounds.lb, bounds.ub]).astype(float) if hasattr(bounds, "lb") else np.array(bounds, float)
    if box.ndim != 2 or box.shape[1] != 2 or not np.isfinite(box).all():
        raise ValueError(
            "bounds should be a sequence containing finite real valued (min, max) pairs for each value in x"
        )
    box = check_bounds(box)
    if not np.any(integrality):
        return box, None
    integers = np.broadcast_to(integrality, len(box)).astype(bool)
    low, high = allowed_ranges(box, integers)
    if (low > high).any():
        raise ValueError(
            "One of the integrality constraints does not have any possible integer values "
            "between the lower/upper bounds."
        )
    return box, integers


def first_population(
    init: Any, popsize: int, box: np.ndarray, integers: np.ndarray | None, seed: int
) -> dict[str, Any]:
    if not isinstance(init, str):
        members = np.asarray(init, float)
        if members.ndim != 2 or len(members) < _FEWEST_MEMBERS or members.shape[1] != len(box):
            raise ValueError("The population supplied needs to have shape (S, len(x)), where S > 4.")
        return {"init": np.clip(members, *box.T)}
    if init not in _INITS:
        raise ValueError(
            "The population initialization method must be one of 'latinhypercube' or 'random', or an array of shape "
            "(S, N) where N is the number of parameters and S>5"
        )
    # SciPy widens an integer's bounds before it counts the free parameters, so an integer always counts.
    free = int(((box[:, 0] < box[:, 1]) | (False if integers is None else integers)).sum())
    size = whole_number(
        "popsize times the number of parameters", max(_FEWEST_MEMBERS, popsize * max(1, free)), 1, MAX_MEMBERS
    )
    if init != "halton":
        return {"init": _INITS[init], "pop_size": 1 << (size - 1).bit_length() if init == "sobol" else size}
    from scipy.stats import qmc

    low, high = allowed_ranges(box, integers)
    shares = qmc.Halton(len(box), seed=seed).random(size)
    members = low + shares * (high - low)
    if integers is not None:
        members = np.where(integers, np.floor(low + shares * (high - low + 1)), members)
    return {"init": np.clip(members, low, high)}


def starting_point(x0: Any, box: np.ndarray, integers: np.ndarray | None) -> np.ndarray | None:
    if x0 is None:
        return None
    point = np.empty(len(box))
    point[:] = np.asarray(x0, float)  # as SciPy assigns it, which lets leading dimensions of 1 pass
    if integers is not None:
        point = np.where(integers, np.round(point), point)
    if not ((box[:, 0] <= point) & (point <= box[:, 1])).all():
        raise ValueError("Some entries in x0 lay outside the specified bounds")
    return point


def _by_columns(function: Callable[..., Any]) -> Callable[[np.ndarray], np.ndarray]:
    """A constraint in SciPy's vectorised layout, as one that takes points as rows."""

    def by_rows(points: np.ndarray) -> np.ndarray:
        values = unmasked(function(points.T))
        if points.ndim == 1:
            return values
        if values.ndim > 2 or np.atleast_2d(values).shape[1] != len(points):
            raise RuntimeError(
                "An array returned from a Constraint has the wrong shape. If `vectorized is True` then the Constraint "
                f"must return an array of shape (M, S), with S = {len(points)} here, not {values.shape}."
            )
        return np.atleast_2d(values).T

    return by_rows


def constraints_for(given: list[Any], dim: int, vectorized: bool) -> tuple[Constraint, ...]:
    if not all(hasattr(constraint, "lb") for constraint in given):
        raise ValueError("`constraint` of an unknown type is passed.")
    return tuple(
        one._replace(function=_by_columns(one.function), vectorized=True) if vectorized and one.function else one
        for one in check_constraints(given, dim)
    )


def random_generator(rng: Any) -> Any:
    """What SciPy makes of `seed=`, or of no seed at all: NumPy's legacy generator, unless it is given a new one."""
    if rng is None or rng is np.random:
        return np.random.mtrand._rand
    if isinstance(rng, int | np.integer):
        return np.random.RandomState(rng)
    if not isinstance(rng, np.random.RandomState | np.random.Generator):
        raise ValueError(f"{rng!r} cannot be used to seed a numpy.random.RandomState instance")
    return rng
