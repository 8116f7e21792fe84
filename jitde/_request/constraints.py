"""Constraints as the user gives them, and as a table of limits for the kernels."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .values import float_array, shown, unmasked

EQUALITY_TOL = 1e-6
_ROUNDING = 1e-9


class Constraint(NamedTuple):
    """lower <= values <= upper, where the values come from `function` or else from `matrix`."""

    name: str
    lower: np.ndarray
    upper: np.ndarray
    function: Callable[..., Any] | None = None
    matrix: np.ndarray | None = None
    takes_args: bool = False
    vectorized: bool = False
    keep_feasible: np.ndarray = np.array(False)

    def values(self, x: np.ndarray, args: tuple[Any, ...]) -> np.ndarray:
        if self.function is None:
            return self.matrix @ x
        returned = self.function(x.copy(), *args) if self.takes_args else self.function(x.copy())
        values = unmasked(returned)
        if values.dtype.kind not in "iuf":
            raise TypeError(
                f"{self.name} must return a number or several, to be compared with its limits; it "
                f"returned {shown(returned)}"
            )
        return values if self.vectorized and x.ndim == 2 else values.ravel()


class ConstraintTable(NamedTuple):
    """The values of all constraints side by side: first the functions', then the linear ones'."""

    constraints: list[Constraint]
    spans: list[slice]
    limits: np.ndarray  # a row for each value: lower, upper, slack
    linear: np.ndarray
    probed: np.ndarray  # the values at one point
    barring: np.ndarray  # for each value, whether the objective is never called where it is broken

    @property
    def functions(self) -> list[tuple[Constraint, slice]]:
        return [pair for pair in zip(self.constraints, self.spans, strict=True) if pair[0].function is not None]

    @property
    def has_equalities(self) -> bool:
        return bool((self.limits[:, 0] == self.limits[:, 1]).any())

    def bars(self, x: np.ndarray, args: tuple[Any, ...]) -> bool:
        """For points outside of a run, which measures its own."""
        if not self.barring.any():
            return False
        values = np.concatenate([constraint.values(x, args) for constraint in self.constraints])
        return bool((self.barring & ~((self.limits[:, 0] <= values) & (values <= self.limits[:, 1]))).any())

    def is_broken(self, x: np.ndarray, args: tuple[Any, ...]) -> bool:
        """By more than rounding."""
        values = np.concatenate([constraint.values(x, args) for constraint in self.constraints])
        low, high, slack = self.limits.T
        slack = slack + _ROUNDING * np.nan_to_num(np.fmax(abs(values), abs(self.probed)), posinf=0)
        return not ((low - slack <= values) & (values <= high + slack)).all()

    def name_of(self, column: int) -> str:
        constraint, span = next(
            pair for pair in zip(self.constraints, self.spans, strict=True) if column < pair[1].stop
        )
        return constraint.name + (f", value {column - span.start}" if span.stop - span.start > 1 else "")


def _checked(given: Any, name: str, dim: int) -> Constraint:
    function = getattr(given, "fun", given)
    if callable(function) and getattr(function, "__name__", "<lambda>") != "<lambda>":
        name += f" ({function.__name__})"
    if not (hasattr(given, "lb") and hasattr(given, "ub")):
        if not callable(given):
            raise TypeError(
                f"{name} must be a function g(x, *args) whose values are to be at most 0, or SciPy's LinearConstraint "
                f"or NonlinearConstraint; not {shown(given)}"
            )
        return Constraint(name, np.array(-np.inf), np.array(0.0), given, takes_args=True)
    lower, upper = (float_array(f"each limit of {name}", limit, "a number") for limit in (given.lb, given.ub))
    if not (lower.size == upper.size or 1 in (lower.size, upper.size)) or not (lower.ravel() <= upper.ravel()).all():
        raise ValueError(
            f"{name} needs lb <= ub for each value, not lb={shown(lower.tolist())} and ub={shown(upper.tolist())}"
        )
    kept = np.asarray(getattr(given, "keep_feasible", False), bool)
    if callable(function):
        return Constraint(name, lower, upper, function, keep_feasible=kept)
    matrix = given.A if hasattr(given, "A") else np.eye(dim)
    matrix = np.atleast_2d(float_array(name, matrix.toarray() if hasattr(matrix, "toarray") else matrix, "numbers"))
    if matrix.shape[1:] != (dim,) or not np.isfinite(matrix).all():
        raise ValueError(
            f"{name} needs a finite matrix with a column for each of the {dim} parameters, not {shown(matrix.tolist())}"
        )
    return Constraint(name, lower, upper, matrix=matrix, keep_feasible=kept)


def check_constraints(given: Any, dim: int) -> tuple[Constraint, ...]:
    listed = given if isinstance(given, list | tuple) else [given]
    return tuple(_checked(constraint, f"constraints[{k}]", dim) for k, constraint in enumerate(listed))


def _warn_of_tiny_equality(name: str, targets: np.ndarray) -> None:
    tiny = targets[(targets != 0) & (abs(targets) < 100 * EQUALITY_TOL)]
    if tiny.size:
        message = (
            f"{name} is to equal {tiny[0]:g}, but the default equality_tol={EQUALITY_TOL:g} is absolute, and large "
            f"beside that; give equality_tol={abs(tiny[0]) * EQUALITY_TOL:.0e}, or rescale the constraint"
        )
        warnings.warn(message, RuntimeWarning, stacklevel=2)


def tabulate(
    constraints: tuple[Constraint, ...], point: np.ndarray, args: tuple[Any, ...], equality_tol: float
) -> ConstraintTable:
    """Call each constraint once, to learn how many values it has."""
    ordered = sorted(constraints, key=lambda constraint: constraint.function is None)
    spans, limits, probed, barring, start = [], [], [], [], 0
    for constraint in ordered:
        try:
            with np.errstate(all="ignore"):
                values = constraint.values(point, args)
        except Exception as error:
            error.add_note(f"jitde: raised by {constraint.name} at x = {point.tolist()}")
            raise
        if {constraint.lower.size, constraint.upper.size} - {1, values.size}:
            raise ValueError(
                f"{constraint.name} has {values.size} values, but limits of sizes {constraint.lower.size} "
                f"and {constraint.upper.size}"
            )
        if constraint.keep_feasible.size not in (1, values.size):
            raise ValueError(
                f"{constraint.name} has {values.size} values, but {constraint.keep_feasible.size} of keep_feasible"
            )
        lower, upper = (np.broadcast_to(limit.ravel(), values.size) for limit in (constraint.lower, constraint.upper))
        if equality_tol == EQUALITY_TOL:
            _warn_of_tiny_equality(constraint.name, lower[lower == upper])
        limits.append(np.column_stack([lower, upper, np.where(lower == upper, equality_tol, 0.0)]))
        spans.append(slice(start, start + values.size))
        probed.append(values)
        barring.append(constraint.keep_feasible.ravel() & (lower < upper))  # as in SciPy, not for an equality
        start += values.size
    matrices = [constraint.matrix for constraint in ordered if constraint.matrix is not None]
    linear = np.vstack([np.empty((0, point.size)), *matrices])
    return ConstraintTable(
        ordered, spans, np.vstack(limits), linear, np.concatenate(probed).astype(float), np.concatenate(barring)
    )
