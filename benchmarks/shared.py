"""A fit with a shared parameter beside lmfit's, which builds one dense Jacobian."""

from collections.abc import Callable
from time import perf_counter

import lmfit
import numpy as np
from numba import njit

import jitde

from .timing import Table

_T = np.linspace(0, 4, 40)
_MOST_FOR_LMFIT = 1000  # its Jacobian then takes 640 MB, and one fit many minutes


@njit
def _decay(t: np.ndarray, height: float, rate: float, floor: float) -> np.ndarray:
    return height * np.exp(-rate * t) + floor


def _by_jitde(y: np.ndarray) -> tuple[float, float]:
    found = jitde.fit(_decay, _T, y, [(0, 10), (0, 5), (-1, 1)], shared="rate", seed=1, threads=1, progress=False)
    return found.params["rate"][0], found.stderr["rate"][0]


def _by_lmfit(y: np.ndarray) -> tuple[float, float]:
    def residuals(parameters: lmfit.Parameters) -> np.ndarray:
        rate, *own = parameters.valuesdict().values()
        return np.array([_decay(_T, height, rate, floor) for height, floor in np.reshape(own, (-1, 2))]) - y

    own = {f"{name}{k}": value for k, curve in enumerate(y) for name, value in (("height", curve[0]), ("floor", 0.1))}
    rate = lmfit.minimize(residuals, lmfit.create_params(rate=1.0, **own)).params["rate"]
    return rate.value, rate.stderr


def _timed(solve: Callable[[np.ndarray], tuple[float, float]], y: np.ndarray) -> tuple[float, float, float]:
    began, found = perf_counter(), solve(y)
    return perf_counter() - began, *found


def shared_fits(counts: tuple[int, ...] = (10, 100, 1000, 100_000)) -> Table:
    random = np.random.default_rng(1)
    table = [["Curves", "jitde, seconds", "lmfit, seconds", "The rates' gap, in standard errors"]]

    for count in counts:
        y = random.uniform(1, 5, (count, 1)) * np.exp(-1.3 * _T) + random.normal(0, 0.05, (count, _T.size))
        solvers = [_by_jitde, _by_lmfit][: 1 + (count <= _MOST_FOR_LMFIT)]
        turns = [[_timed(solve, y) for solve in solvers] for _ in range(5 if count < _MOST_FOR_LMFIT else 1)]
        (seconds, rate, error), *peer = (min(runs) for runs in zip(*turns, strict=True))
        beside = [f"{peer[0][0]:.3g}", f"{abs(rate - peer[0][1]) / error:.1g}"] if peer else ["", ""]
        table.append([f"{count:,}", f"{seconds:.3g}", *beside])
    return table
