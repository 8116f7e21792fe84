"""Generous bounds, large and small numbers, rough models, stiff weights, and errors at an edge."""

import numpy as np
import pytest
from numba import njit
from scipy.optimize import curve_fit

import jitde

from .models import BOUNDS, T, decay, decays, errors

both_paths = pytest.mark.parametrize("model", [decay, decay.py_func], ids=["compiled", "Python"])
Y = decays()


def noisy(values, deviation=0.02):
    return values + np.random.default_rng(1).normal(0, deviation, np.shape(values))


def scipys(model, t, y, start, **options):
    x, cov = curve_fit(model, t, y, start, **options)
    return x, np.sqrt(np.diag(cov))


@njit(error_model="numpy")
def line(hertz, height, centre, width):
    return height / (1 + ((hertz - centre) / width) ** 2)


@pytest.mark.parametrize("far", [1e3, 1e6, 1e10, 1e30, 1e300])
@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize("second", [1e-6, 1, 1e4])
def test_generous_bounds_give_the_fit_that_close_ones_do(far, signed, second):
    curves, top = decays(40), far * max(1, 1 / second)
    close = jitde.fit(decay, T, curves, BOUNDS, seed=1)
    wide = jitde.fit(decay, T * second, curves, [(-top * signed, top)] * 2 + [(-top, top)], seed=1)
    np.testing.assert_allclose(wide.fun, close.fun, rtol=1e-6)
    np.testing.assert_allclose(errors(wide) * [1, second, 1], errors(close), rtol=1e-3)
    assert wide.success.all()


@pytest.mark.parametrize("far", [1e4, 1e10])
@pytest.mark.parametrize("model", [line, line.py_func], ids=["compiled", "Python"])
def test_a_peak_is_found_within_generous_bounds(model, far):
    t = np.linspace(400, 700, 80)
    curves = noisy(np.tile(line(t, 300.0, 520.0, 8.0), (20 if model is line else 3, 1)), 5)
    fits = jitde.fit(model, t, curves, [(0, far)] * 3, seed=1)
    np.testing.assert_allclose(fits.params["centre"], 520, atol=1)


@pytest.mark.parametrize("start", [1.7e9, 1.7e12])
def test_a_python_model_of_unix_time(start):
    t = np.arange(50.0) * start / 1.7e9
    y = noisy(20 + 3 * t / t[-1])
    (slope, _), cov = np.polyfit(t, y, 1, cov=True)
    fit = jitde.fit(lambda t, a, b: a + b * t, start + t, y, {"a": (-1e10, 1e10), "b": (-1, 1)}, seed=1)
    assert fit.params["b"] == pytest.approx(slope, rel=1e-3)
    assert fit.stderr["b"] == pytest.approx(cov[0, 0] ** 0.5, rel=0.02)


@pytest.mark.parametrize("far", [1e6, 9.19e9, 4e12])
@pytest.mark.parametrize("model", [line, line.py_func], ids=["compiled", "Python"])
def test_a_narrow_line_far_from_zero(model, far):
    offsets = np.linspace(-50, 50, 101)
    y = noisy(line(offsets, 1.0, 3.0, 4.0))
    x, expected = scipys(line, offsets, y, [1, 3, 4])
    fit = jitde.fit(model, far + offsets, y, [(0, 2), (far - 1e3, far + 1e3), (0.5, 30)], seed=1)
    assert (abs(fit.x - [0, far, 0] - x) < 0.1 * expected).all()
    np.testing.assert_allclose(errors(fit), expected, rtol=0.02)


@pytest.mark.parametrize(
    "roughen",
    [
        lambda y: np.round(y, 3),
        lambda y: np.round(y, 6),
        lambda y: y.astype(np.float32).astype(float),
        lambda y: y + 1e-6 * np.sin(1e12 * y),
    ],
    ids=["3 decimals", "6 decimals", "single precision", "jitter"],
)
def test_a_rough_model_has_the_errors_of_the_smooth_one(roughen):
    x, expected = scipys(decay, T, Y, [3, 1, 0])
    fit = jitde.fit(lambda t, *x: roughen(decay(t, *x)), T, Y, list(BOUNDS.values()), seed=1)
    assert (abs(fit.x - x) < 0.5 * expected).all()
    np.testing.assert_allclose(errors(fit), expected, rtol=0.05)


@both_paths
@pytest.mark.parametrize("tiny", [1e-6, 1e-10, 1e-16, 1e-100])
def test_a_tiny_sigma_pins_the_curve(model, tiny):
    def pinned(t, height, rate):
        return Y[10] + height * (np.exp(-rate * t) - np.exp(-rate * T[10]))

    x, expected = scipys(pinned, T, Y, [3, 1], sigma=np.full(30, 0.05), absolute_sigma=True)
    fit = jitde.fit(model, T, Y, BOUNDS, sigma=np.where(T[10] == T, tiny, 0.05), absolute_sigma=True, seed=1)
    np.testing.assert_allclose(fit.x[:2], x, rtol=1e-4)
    np.testing.assert_allclose(errors(fit)[:2], expected, rtol=0.02)
    assert fit.predict()[10] == pytest.approx(Y[10], abs=1e-8)


@both_paths
def test_weights_that_follow_a_tail_over_many_orders_are_kept(model):
    clean = decay(T, 3.0, 8.0, 0.0)
    y, bounds = clean * noisy(np.ones(30)), {"height": (0, 10), "rate": (0, 20), "floor": 0}
    x, expected = scipys(lambda t, a, b: decay(t, a, b, 0.0), T, y, [3, 8], sigma=clean)
    fit = jitde.fit(model, T, y, bounds, sigma=clean, seed=1)
    np.testing.assert_allclose(fit.x[:2], x, rtol=1e-6)
    np.testing.assert_allclose(errors(fit)[:2], expected, rtol=1e-3)


@pytest.mark.parametrize("wrap", [njit, lambda model: model], ids=["compiled", "Python"])
def test_an_empty_bin_does_not_prove_a_zero(wrap):
    ramp, t = wrap(lambda t, background, slope: background + slope * t), np.arange(20.0)
    counts = np.random.default_rng(3).poisson(0.3 + 0.5 * t, (40, t.size))
    fits = jitde.fit(ramp, t, counts, [(0, 10), (0, 10)], loss="poisson", seed=1)
    assert fits.at_bound["background"].any()
    assert (fits.stderr["background"] > 0.1).all()
    # With no counts at all, the error is about the level that would have given one.
    empty = jitde.fit(ramp, t, np.zeros(20), {"background": (0, 10), "slope": 0}, loss="poisson", seed=1)
    assert empty.stderr["background"] == pytest.approx(1 / 20, rel=0.1)


@both_paths
def test_an_exact_fit_has_errors_above_zero(model):
    fit = jitde.fit(model, T, decay(T, 2.0, 1.0, 0.0), BOUNDS, x0=[2, 1, 0], seed=1)
    assert (errors(fit) > 0).all() & (errors(fit) < 1e-12).all()


@njit
def kinked(t, height, rate, form):
    return height * np.exp(-t) + (abs(rate) if form == 0 else max(rate, 0.0) if form == 1 else -min(rate, 0.0)) * t


@pytest.mark.parametrize(("form", "rates"), [(0, (0, 5)), (0, (-5, 0)), (1, (0, 5)), (2, (-5, 0))])
@pytest.mark.parametrize("model", [kinked, kinked.py_func], ids=["compiled", "Python"])
def test_a_kink_on_a_bound_has_the_slope_from_inside(model, form, rates):
    y = noisy(2 * np.exp(-T)) - 0.02 * T
    fit = jitde.fit(model, T, y, {"height": (0, 10), "rate": rates, "form": form}, seed=1)
    slopes = np.array([np.exp(-T), T])
    assert fit.at_bound["rate"]
    np.testing.assert_allclose(errors(fit)[:2] ** 2, np.diag(np.linalg.inv(slopes @ slopes.T)) * fit.fun / 28, 1e-3)
