"""The local search at the end, by SciPy's `minimize` or the user's own function."""

import copy
import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from .._request.options import Config
from .._request.values import unmasked

_EQUALITY_TOL = 1e-8  # trust-constr's own


def violations(config: Config, x: np.ndarray) -> list[np.ndarray]:
    """By how much each value of each constraint is out of its limits."""
    found = []
    for constraint in config.constraints:
        values = constraint.values(x, ())
        with np.errstate(invalid="ignore"):
            below, above = constraint.lower.ravel() - values, values - constraint.upper.ravel()
        found.append(np.where(np.isnan(values), np.inf, np.fmax(np.fmax(below, above), 0.0)))
    return found


def _total(config: Config, found: list[np.ndarray]) -> float:
    """No local solver meets an equality to the last bit, so one that holds to its tolerance counts as met."""
    total = 0.0
    for constraint, amounts in zip(config.constraints, found, strict=True):
        is_met = (constraint.lower.ravel() == constraint.upper.ravel()) & (amounts <= _EQUALITY_TOL)
        total += np.where(is_met, 0.0, amounts).sum()
    return total


def polish_result(
    result: Any, polish: Any, value_at: Callable[..., Any], config: Config, constraints: Any, disp: bool
) -> None:
    """Improve `result` in place. Integers stay as they are, and no function is called outside the box."""
    from scipy import optimize

    low, high = (
        config.bounds.T if config.integrality is None else np.where(config.integrality, result.x, config.bounds.T)
    )
    if (low == high).all():
        return

    def boxed(function: Any) -> Any:
        return (lambda x, *args: function(np.clip(x, low, high), *args)) if callable(function) else function

    def boxed_constraint(constraint: Any) -> Any:
        if isinstance(constraint, optimize.Bounds):  # which SciPy's local solvers do not take as a constraint
            return optimize.LinearConstraint(np.eye(len(low)), constraint.lb, constraint.ub)
        if hasattr(constraint, "fun"):
            constraint, values = copy.copy(constraint), constraint.fun
            constraint.fun, constraint.jac = boxed(lambda x: unmasked(values(x))), boxed(constraint.jac)
            if not isinstance(constraint.hess, optimize.HessianUpdateStrategy):
                constraint.hess = boxed(constraint.hess)
        return constraint

    found = violations(config, result.x)
    before = _total(config, found)
    if any(amounts.any() for amounts in found):
        message = (
            "differential evolution didn't find a solution satisfying the constraints, attempting to polish from the "
            "least infeasible solution"
        )
        warnings.warn(message, UserWarning, stacklevel=4)
    if not callable(polish):
        method = "trust-constr" if config.constraints else "L-BFGS-B"
        polish = functools.partial(optimize.minimize, method=method)
        if disp:
            print(f"Polishing solution with '{method}'")
    limits = (
        [boxed_constraint(one) for one in constraints]
        if hasattr(constraints, "__len__")
        else boxed_constraint(constraints)
    )
    polished = polish(boxed(value_at), result.x.copy(), bounds=optimize.Bounds(low, high), constraints=limits)
    if not isinstance(polished, optimize.OptimizeResult):
        raise ValueError("The result from a user defined polishing function should return an OptimizeResult.")
    result.nfev += polished.get("nfev", 0)
    x = np.asarray(polished.x, float)
    if not (polished.get("success", True) and ((low <= x) & (x <= high)).all()):
        return
    after = _total(config, violations(config, x))
    if after < before or (after == 0 and polished.fun < result.fun):
        result.update(x=x, fun=polished.fun, jac=polished.get("jac"))
        result.population[0], result.population_energies[0] = x, np.squeeze(polished.fun)
