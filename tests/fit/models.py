"""Models and data that the tests of `fit` share, so that each is compiled once."""

import numpy as np
from numba import njit

T = np.linspace(0, 4, 30)
BOUNDS = {"height": (0, 10), "rate": (0, 5), "floor": (-1, 1)}


@njit
def decay(t, height, rate, floor):
    return height * np.exp(-rate * t) + floor


def decays(*shape, noise=0.05, seed=1):
    rng = np.random.default_rng(seed)
    return 3 * np.exp(-rng.uniform(0.8, 1.6, (*shape, 1)) * T) + 0.2 + rng.normal(0, noise, (*shape, T.size))


def errors(fit):
    return np.stack([fit.stderr[name] for name in fit.names], axis=-1)


def assert_same_fit(first, second):
    for field in ("x", "cov", "fun", "dof", "nfev", "stop", "success", "seed"):
        np.testing.assert_array_equal(getattr(first, field), getattr(second, field), err_msg=field)
