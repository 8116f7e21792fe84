"""A fit with a shared parameter beside lmfit's, which builds one dense Jacobian."""

from functools import partial

import lmfit
import numpy as np
from numba import njit

import jitde

from .timing import Table, nanoseconds_each

_T = np.linspace(0, 4, 40)
_MOST_FOR_LMFIT = 1000  # its Jacobian then takes 640 MB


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


def shared_fits(counts: tuple[int, ...] = (10, 100, 1000, 100_000)) -> Table:
    random, found = np.random.default_rng(1), {}
    table = [["Curves", "jitde, seconds", "lmfit, seconds", "The rates' gap, in standard errors"]]

    def kept(solve: partial) -> int:
        found[solve.func] = solve()
        return 1

    for count in counts:
        y = random.uniform(1, 5, (count, 1)) * np.exp(-1.3 * _T) + random.normal(0, 0.05, (count, _T.size))
        solvers = [_by_jitde, _by_lmfit][: 1 + (count <= _MOST_FOR_LMFIT)]
        costs = nanoseconds_each(
            {one.__name__: partial(kept, partial(one, y)) for one in solvers}, 5 if count < 1000 else 1
        )
        row = [f"{count:,}", *(f"{cost / 1e9:.3g}" for cost in costs.values())]
        gap = abs(found[_by_jitde][0] - found[_by_lmfit][0]) / found[_by_jitde][1]
        table.append([*row, f"{gap:.1g}"] if _by_lmfit in solvers else [*row, "", ""])
    return table
