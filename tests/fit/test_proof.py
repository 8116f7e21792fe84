"""A model in lanes is checked against the user's function, and `Fit.path` tells what really ran."""

import numpy as np
import pytest
from numba import njit
from scipy.optimize import curve_fit

import jitde

from .models import BOUNDS, T, decay, decays

NOISE = np.random.default_rng(1).normal(0, 0.02, T.size)
BOX = {"height": (0, 10), "rate": (0.1, 20)}
OPTIONS = [{}, {"stop_early": False, "max_evals": 2000}, {"variant": "lshade", "max_evals": 2000}, {"loss": "huber"}]


@njit
def by_bisection(t, height, rate):
    low, high = 0.0, 1.0
    for _ in range(60):
        middle = (low + high) / 2
        if middle * (1 + rate * middle) > 1:
            high = middle
        else:
            low = middle
    return height * np.exp(-low * t) + 0.01 * rate * t


@njit
def gated(t, height, rate):
    return height * ((t > 1) + (t > 2)) * np.exp(-rate * t)


@njit
def gated_in_a_corner(t, height, rate):
    return height * ((t > 1) + (t > (2.0 if 0.69 < rate < 0.71 else 9.0))) * np.exp(-rate * t)


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize(("model", "path"), [(by_bisection, "no exact derivatives"), (gated, "as written")])
def test_lanes_that_mean_something_else_are_not_used(model, path, options):
    y = model(T, 3.0, 0.7) + NOISE
    x, cov = curve_fit(model, T, y, [3, 0.7])
    fit = jitde.fit(model, T, y, BOX, seed=1, **options)
    np.testing.assert_allclose(fit.x, x, rtol=1e-4)
    np.testing.assert_allclose(fit.cov, cov, rtol=0.1 if "loss" in options else 1e-3)
    assert path in fit.path
    assert "SIMD" not in fit.path


@pytest.mark.parametrize("options", OPTIONS[:3])
def test_a_difference_that_shows_only_at_the_answer_is_caught(options):
    curves = 3 * (T > 1) * np.exp(np.outer([-0.7, -0.3], T))
    fits = jitde.fit(gated_in_a_corner, T, curves, {"height": (0, 10), "rate": (0.1, 1)}, seed=1, **options)
    np.testing.assert_allclose(fits.fun, np.sum((fits.predict() - curves) ** 2, axis=1), atol=1e-20)
    np.testing.assert_allclose(abs(fits.x[:, 1] - [0.7, 0.3]), [0.01, 0], atol=2e-3)
    assert "For 1 of 2 curves the model runs as written" in fits.path


def test_a_sound_model_keeps_its_lanes_and_a_tiny_cap_is_told():
    for bounds in (BOUNDS, [(-1e10, 1e10)] * 3):
        assert jitde.fit(decay, T, decays(200), bounds).path == "The model runs in SIMD lanes, with exact derivatives."
    assert "max_evals" in jitde.fit(decay, T, decays(), BOUNDS, max_evals=10).path
