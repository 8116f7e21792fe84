"""Test functions, compiled and in NumPy form, with their usual bounds and their optimum.

    >>> result = jitde.minimize(problems.rastrigin.fun, problems.rastrigin.bounds(10))

The definitions and bounds are those of Yao, Liu and Lin (1999), with Schwefel's function shifted to a minimum of 0.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numba import njit

from ._request.values import choice, whole_number

__all__ = ["Problem", "ackley", "get", "griewank", "names", "rastrigin", "rosenbrock", "schwefel", "sphere"]

_SCHWEFEL_X = 420.9687463599820
_SCHWEFEL_DEPTH = _SCHWEFEL_X * math.sin(math.sqrt(_SCHWEFEL_X))


@dataclass(frozen=True)
class Problem:
    """A test function of any dimension.

    Attributes:
        fun: The compiled form, of one point.
        numpy: The NumPy form, of one point or of points as rows.
        minimum: The least value within the bounds.

    Example:
        >>> problems.sphere.fun(problems.sphere.optimum(3)), problems.sphere.bounds(1)
        (0.0, [(-100.0, 100.0)])
    """

    name: str
    fun: Callable[..., float] = field(repr=False)
    numpy: Callable[[np.ndarray], Any] = field(repr=False)
    _edge: float = field(repr=False)
    _best: float = field(default=0.0, repr=False)
    minimum: float = 0.0

    def bounds(self, dim: int) -> list[tuple[float, float]]:
        """The usual (low, high) pair for each of `dim` parameters."""
        return [(-self._edge, self._edge)] * whole_number("dim", dim, 1)

    def optimum(self, dim: int) -> np.ndarray:
        """The point where the minimum is."""
        return np.full(whole_number("dim", dim, 1), self._best)


@njit
def _sphere(x: np.ndarray) -> float:
    total = 0.0
    for j in range(x.size):
        total += x[j] * x[j]
    return total


def _sphere_rows(x: np.ndarray) -> Any:
    return (x * x).sum(axis=-1)


@njit
def _rosenbrock(x: np.ndarray) -> float:
    total = 0.0
    for j in range(x.size - 1):
        total += 100 * (x[j + 1] - x[j] ** 2) ** 2 + (x[j] - 1) ** 2
    return total


def _rosenbrock_rows(x: np.ndarray) -> Any:
    return (100 * (x[..., 1:] - x[..., :-1] ** 2) ** 2 + (x[..., :-1] - 1) ** 2).sum(axis=-1)


@njit
def _rastrigin(x: np.ndarray) -> float:
    total = 0.0
    for j in range(x.size):
        total += x[j] * x[j] + (10 - 10 * math.cos(2 * math.pi * x[j]))
    return total


def _rastrigin_rows(x: np.ndarray) -> Any:
    return (x * x + (10 - 10 * np.cos(2 * np.pi * x))).sum(axis=-1)


@njit
def _schwefel(x: np.ndarray) -> float:
    total = 0.0
    for j in range(x.size):
        total += _SCHWEFEL_DEPTH - x[j] * math.sin(math.sqrt(abs(x[j])))
    return total


def _schwefel_rows(x: np.ndarray) -> Any:
    return (_SCHWEFEL_DEPTH - x * np.sin(np.sqrt(np.abs(x)))).sum(axis=-1)


@njit(error_model="numpy")
def _ackley(x: np.ndarray) -> float:
    squares = cosines = 0.0
    for j in range(x.size):
        squares += x[j] * x[j]
        cosines += math.cos(2 * math.pi * x[j])
    return (20 - 20 * math.exp(-0.2 * math.sqrt(squares / x.size))) + (math.e - math.exp(cosines / x.size))


def _ackley_rows(x: np.ndarray) -> Any:
    return (20 - 20 * np.exp(-0.2 * np.sqrt((x * x).mean(axis=-1)))) + (
        np.e - np.exp(np.cos(2 * np.pi * x).mean(axis=-1))
    )


@njit(error_model="numpy")
def _griewank(x: np.ndarray) -> float:
    squares, product = 0.0, 1.0
    for j in range(x.size):
        squares += x[j] * x[j]
        product *= math.cos(x[j] / math.sqrt(j + 1))
    return squares / 4000 + (1 - product)


def _griewank_rows(x: np.ndarray) -> Any:
    return (x * x).sum(axis=-1) / 4000 + (1 - np.cos(x / np.sqrt(np.arange(1, x.shape[-1] + 1))).prod(axis=-1))


sphere = Problem("sphere", _sphere, _sphere_rows, 100.0)
rosenbrock = Problem("rosenbrock", _rosenbrock, _rosenbrock_rows, 30.0, 1.0)
rastrigin = Problem("rastrigin", _rastrigin, _rastrigin_rows, 5.12)
schwefel = Problem("schwefel", _schwefel, _schwefel_rows, 500.0, _SCHWEFEL_X)
ackley = Problem("ackley", _ackley, _ackley_rows, 32.0)
griewank = Problem("griewank", _griewank, _griewank_rows, 600.0)
_ALL = {problem.name: problem for problem in (sphere, rosenbrock, rastrigin, schwefel, ackley, griewank)}


def names() -> list[str]:
    """The names that `get` takes.

    Example:
        >>> problems.names()[:2]
        ['sphere', 'rosenbrock']
    """
    return list(_ALL)


def get(name: str) -> Problem:
    """The `Problem` called `name`.

    Example:
        >>> problems.get("ackley").minimum
        0.0
    """
    return _ALL[choice("the problem", name, _ALL)]
