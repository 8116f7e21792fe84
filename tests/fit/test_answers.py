"""What a fit finds, and its errors, against SciPy, a certified result and the scatter of simulated curves."""

import numpy as np
import pytest
from numba import njit
from scipy import optimize, special

import jitde

from ..support import SAMPLE_VARIANTS, run_script
from .models import BOUNDS, T, decay, decays, errors

both_paths = pytest.mark.parametrize("model", [decay, decay.py_func], ids=["compiled", "Python"])
Y = decays()


@pytest.mark.kernels
@both_paths
@pytest.mark.parametrize("absolute_sigma", [False, True])
@pytest.mark.parametrize("log_scale", [None, ["rate"]])
def test_agrees_with_curve_fit(model, absolute_sigma, log_scale):
    weights = {"sigma": np.linspace(0.02, 0.1, 30), "absolute_sigma": absolute_sigma}
    x, cov = optimize.curve_fit(decay, T, Y, [3, 1, 0], xtol=1e-14, ftol=1e-14, **weights)
    fit = jitde.fit(model, T, Y, BOUNDS | {"rate": (1e-3, 5)}, log_scale=log_scale, seed=1, **weights)
    np.testing.assert_allclose(fit.x, x, rtol=1e-6)
    np.testing.assert_allclose(fit.cov, cov, rtol=1e-4)
    assert fit.fun == pytest.approx(np.sum(((decay(T, *fit.x) - Y) / weights["sigma"]) ** 2), rel=1e-13)
    assert (fit.dof, fit.success, fit.stop, fit.seed) == (27, True, "converged", 1)


def test_a_certified_regression():
    """Misra1a, of NIST's Statistical Reference Datasets: D. Misra's measurements (1978)."""
    x = [77.6, 114.9, 141.1, 190.8, 239.9, 289.0, 332.8, 378.4, 434.8, 477.3, 536.8, 593.1, 689.1, 760.0]
    y = [10.07, 14.73, 17.94, 23.93, 29.61, 35.18, 40.02, 44.82, 50.76, 55.05, 61.01, 66.40, 75.47, 81.78]
    fit = jitde.fit(lambda x, b1, b2: b1 * (1 - np.exp(-b2 * x)), x, y, [(0, 5000), (0, 0.1)], seed=1)
    np.testing.assert_allclose(fit.x, [2.3894212918e02, 5.5015643181e-04], rtol=1e-6)
    np.testing.assert_allclose(errors(fit), [2.7070075241, 7.2668688436e-06], rtol=1e-5)


@pytest.mark.parametrize("loss", ["linear", "soft_l1", "huber", "cauchy", "poisson"])
def test_errors_match_the_scatter(loss):
    rng, truth = np.random.default_rng(1), decay(T, 30, 1.2, 2)
    noise = rng.normal(0, 0.5, (1500, 30)) * np.where(rng.random((1500, 30)) < 0.1 * (loss != "linear"), 10, 1)
    y = rng.poisson(truth, (1500, 30)) if loss == "poisson" else truth + noise
    fits = jitde.fit(decay, T, y, [(0, 100), (0, 5), (0, 10)], loss=loss, seed=1)
    assert fits.success.mean() > 0.99
    spread = np.subtract(*np.quantile(fits.x, [0.8413, 0.1587], axis=0)) / 2
    np.testing.assert_allclose(np.median(errors(fits), axis=0), spread, rtol=0.2)


@pytest.mark.kernels
@both_paths
@pytest.mark.parametrize("loss", ["soft_l1", "huber", "cauchy"])
def test_robust_losses_are_scipys(model, loss):
    y = Y + 2 * (np.arange(30) % 9 == 4)
    tight = {"xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15}
    expected = optimize.least_squares(lambda x: decay(T, *x) - y, [3, 1, 0.2], loss=loss, f_scale=0.1, **tight)
    fit = jitde.fit(model, T, y, BOUNDS, loss=loss, f_scale=0.1, seed=1)
    assert fit.fun == pytest.approx(2 * expected.cost, rel=1e-10)
    np.testing.assert_allclose(fit.x, expected.x, rtol=1e-5)


@both_paths
def test_poisson_gives_the_deviance_and_the_inverse_information(model):
    counts = np.random.default_rng(1).poisson(decay(T, 9, 1.2, 0.3))

    def deviance(x):
        return 2 * special.kl_div(counts, decay(T, *x)).sum()

    fit = jitde.fit(model, T, counts, [(0, 50), (0, 5), (-1, 5)], loss="poisson", seed=1)
    assert fit.fun == pytest.approx(deviance(fit.x), rel=1e-12)
    assert fit.fun <= optimize.minimize(deviance, [9, 1.2, 0.3], method="Nelder-Mead", tol=1e-12).fun + 1e-9
    slopes = optimize.approx_fprime(fit.x, lambda x: decay(T, *x))
    np.testing.assert_allclose(fit.cov, np.linalg.inv(slopes.T / fit.predict() @ slopes), rtol=1e-5)


@pytest.mark.kernels
@pytest.mark.parametrize("wrap", [njit, lambda model: model], ids=["compiled", "Python"])
def test_complex_data_in_two_coordinates(wrap):
    def wave(xy, size, k):
        return size * np.exp(1j * k * xy[0]) * xy[1]

    rng = np.random.default_rng(1)
    xy = rng.uniform(0, 3, (2, 21))
    y = wave(xy, 2, 7.5) + rng.normal(0, 0.1, 42).view(complex)
    x, cov = optimize.curve_fit(
        lambda _, *x: np.delete(wave(xy, *x), 3).view(float), 0, np.delete(y, 3).view(float), [2, 7.5]
    )
    y[3] = complex(1, np.nan)
    fit = jitde.fit(wrap(wave), xy, y, {"size": (0, 9), "k": (0, 20)}, seed=1)
    np.testing.assert_allclose(fit.x, x, rtol=1e-6)
    np.testing.assert_allclose(fit.cov, cov, rtol=1e-3, atol=1e-9)
    assert (fit.dof, fit.predict().dtype) == (38, complex)


@pytest.mark.parametrize("wrap", [njit, lambda model: model], ids=["compiled", "Python"])
def test_what_the_data_cannot_determine_has_no_finite_error(wrap):
    def redundant(t, a, b, rate, unused, floor):
        return a * b * np.exp(-rate * t) + floor

    fit = jitde.fit(wrap(redundant), T, Y, [(0.5, 5), (0.5, 5), (0, 5), (0, 1), (-1, 1)], seed=1)
    plain = jitde.fit(decay, T, Y, BOUNDS, seed=1)
    assert np.isinf(errors(fit)).tolist() == [True, True, False, True, False]
    np.testing.assert_allclose(errors(fit)[[2, 4]], errors(plain)[1:] * np.sqrt(27 / 25), rtol=1e-5)
    assert "not determined" in repr(fit)


@both_paths
def test_fixed_parameters_bounds_and_no_freedom(model):
    fixed = jitde.fit(model, T, Y, BOUNDS | {"floor": 0.2}, seed=1)
    x, cov = optimize.curve_fit(lambda t, a, b: decay(t, a, b, 0.2), T, Y)
    np.testing.assert_allclose(fixed.cov, np.pad(cov, (0, 1)), rtol=1e-4)
    assert (fixed.dof, fixed.params["floor"], fixed.at_bound["floor"]) == (28, 0.2, False)
    pressed = jitde.fit(model, T, Y, BOUNDS | {"height": (0, 2)}, seed=1)
    assert (pressed.params["height"], pressed.at_bound, pressed.dof) == (
        2,
        {"height": True, "rate": False, "floor": False},
        27,
    )
    assert 0 < pressed.stderr["height"] < 1
    assert "at bound" in repr(pressed).splitlines()[1]
    assert np.isinf(errors(jitde.fit(model, T[::10], Y[::10], BOUNDS, seed=1))).all()
    known = jitde.fit(model, T, Y, {"height": 3, "rate": x[1], "floor": 0}, seed=1)
    assert (known.success, known.dof, known.cov.any()) == (True, 30, False)


def test_an_ill_conditioned_fit_holds_its_digits():
    def polynomial(t, a, b, c, d, e, f):
        return a + t * (b + t * (c + t * (d + t * (e + t * f))))

    t = np.linspace(10, 12, 40)
    y = np.cos(t) + np.random.default_rng(1).normal(0, 1e-6, 40)
    expected = np.polynomial.Polynomial.fit(t, y, 5).convert().coef
    fit = jitde.fit(njit(polynomial), t, y, [(-1e4, 1e4)] * 6, seed=1)
    np.testing.assert_allclose(fit.x, expected, rtol=1e-5)
    assert np.isfinite(fit.cov).all()


@njit(error_model="numpy")
def two_tones(t, a, f, b, g):
    return a * np.sin(f * t) + b * np.cos(g * t)


def test_finds_the_best_of_many_minima():
    rng, t = np.random.default_rng(1), np.linspace(0, 6, 90)
    truths = rng.uniform([1, 2, 0.5, 2], [3, 28, 2, 28], (100, 4))
    clean = np.array([two_tones(t, *truth) for truth in truths])
    y = clean + rng.normal(0, 0.2, clean.shape)
    fits = jitde.fit(two_tones, t, y, [(0, 9), (0, 30)] * 2, seed=1)
    assert (fits.fun <= np.sum((y - clean) ** 2, axis=1)).sum() >= 99


def test_a_guess_is_refined_where_the_search_would_be_lost():
    t = np.sort(np.random.default_rng(1).uniform(0, 1e4, 50))
    bounds, guess = {"a": (0, 9), "f": (0, 300), "b": 0, "g": 0}, {"f": 123.45601, "a": 1}
    assert jitde.fit(two_tones, t, 2 * np.sin(123.456 * t), bounds, x0=guess, seed=1).fun < 1e-12


@pytest.mark.parametrize("variant", SAMPLE_VARIANTS[1::3])
def test_least_squares_finishes_a_named_variant(variant):
    fit = jitde.fit(decay, T, Y, BOUNDS, variant=variant, max_evals=600, seed=1)
    np.testing.assert_allclose(fit.cov, jitde.fit(decay, T, Y, BOUNDS, seed=1).cov, rtol=1e-5)
    assert fit.nfev <= 600


@pytest.mark.kernels
@pytest.mark.parametrize("cap", [1, 5, 8, 17, 60, 3000])
def test_every_evaluation_counts_toward_the_cap(cap):
    calls = []
    options = {"max_evals": cap, "stop_early": False, "seed": 1}
    plain = jitde.fit(lambda t, *x: calls.append(1) or decay(t, *x), T, Y, list(BOUNDS.values()), **options)
    compiled = jitde.fit(decay, T, Y, BOUNDS, **options)
    assert len(calls) == plain.nfev == compiled.nfev == cap
    assert (compiled.stop, compiled.success, plain.names) == ("max_evals", False, ("p0", "p1", "p2"))
    assert compiled.fun == pytest.approx(np.sum((compiled.predict() - Y) ** 2), rel=1e-13)


@both_paths
def test_a_fit_that_runs_out_of_time_still_has_errors(model):
    fit = jitde.fit(model, T, Y, BOUNDS, max_time=0.05, max_evals=10**9, stop_early=False, seed=1)
    assert (fit.stop, fit.success, np.isfinite(fit.cov).all()) == ("max_time", False, True)


@pytest.mark.parametrize("wrap", [njit, lambda model: model], ids=["compiled", "Python"])
def test_a_model_may_raise_on_a_bound_and_change_its_t(wrap):
    def by_lifetime(t, height, lifetime, floor):
        t *= -1 / float(lifetime)
        return height * np.exp(t) + floor

    t = T.copy()
    fits = jitde.fit(wrap(by_lifetime), t, [Y, 3.0 * (T == 0)], [(0, 9), (0, 9), (-1, 1)], seed=1)
    assert 1 / fits.x[0, 1] == pytest.approx(jitde.fit(decay, T, Y, BOUNDS).params["rate"])
    assert fits.fun[1] < 1e-12
    assert (t == T).all()


def test_a_model_that_is_not_pointwise_runs_as_written():
    @njit
    def centred(t, slope, bend):
        return slope * (t - np.mean(t)) + bend * t**2 / np.max(t)

    fit = jitde.fit(centred, T, centred(T, 2, -1), ([-5, -5], 5), seed=1)
    np.testing.assert_allclose(fit.x, [2, -1], rtol=1e-9)
    assert "as written" in fit.path
    assert "SIMD lanes" in jitde.fit(decay, T, Y, BOUNDS).path


COEFFICIENTS = np.array([1.0])


def test_lanes_that_differ_from_the_users_function_are_given_up():
    model = njit(lambda t, a: a * COEFFICIENTS[0] * t)
    model(T, 1.0)
    COEFFICIENTS[0] = 2.0  # the compiled function keeps the old value
    try:
        fit = jitde.fit(model, T, 3 * T + 0.01 * np.sin(9 * T), {"a": (0, 9)}, seed=1)
    finally:
        COEFFICIENTS[0] = 1.0
    assert (fit.params["a"], fit.success) == (pytest.approx(3, abs=0.01), True)


def test_a_derivative_that_is_not_finite_gives_way_to_differences():
    hill = njit(error_model="numpy")(lambda dose, half, power: 1 / (1 + (half / dose) ** power))
    y = hill(T, 1.5, 2) + np.random.default_rng(1).normal(0, 0.01, 30)
    with np.errstate(all="ignore"):
        x, cov = optimize.curve_fit(hill, T, y, [1.5, 2])
    fit = jitde.fit(hill, T, y, {"half": (0.1, 9), "power": (0.1, 9)}, seed=1)
    np.testing.assert_allclose(fit.x, x, rtol=1e-6)
    np.testing.assert_allclose(fit.cov, cov, rtol=1e-3)


def test_searches_run_with_the_jit_disabled():
    source = """
        import jitde, numpy as np
        from tests.fit.models import BOUNDS, T, decay, decays
        print(*(jitde.fit(decay, T, decays(), BOUNDS, loss=loss, seed=1).success for loss in ("linear", "huber")))
        for options in ({}, {"constraints": lambda x: 1 - x.sum()}, {"integrality": [True, False]}, {"x0": [0, 0]}):
            for fun in (jitde.problems.rastrigin.fun, lambda x: 1.0):
                print(jitde.minimize(fun, [(-3, 3)] * 2, max_evals=700, seed=1, **options).nfev, end=" ")
    """
    assert run_script(source, NUMBA_DISABLE_JIT=1).split() == ["True"] * 2 + ["700"] * 8


@pytest.mark.parametrize("wrap", [njit, lambda model: model], ids=["compiled", "Python"])
@pytest.mark.parametrize("start", [2_460_000, 1e7])
def test_a_line_against_dates(wrap, start):
    slope, cov = np.polyfit(T, Y, 1, cov=True)
    fit = jitde.fit(wrap(lambda t, a, b: a + b * t), T + start, Y, {"a": (-1e8, 1e8), "b": (-5, 5)}, seed=1)
    assert fit.params["b"] == pytest.approx(slope[0], rel=1e-3)
    assert fit.stderr["b"] == pytest.approx(np.sqrt(cov[0, 0]), rel=1e-2)


@both_paths
def test_a_large_baseline_leaves_the_errors_as_they_are(model):
    fit = jitde.fit(model, T, Y + 1e8, BOUNDS | {"floor": (0, 2e8)}, seed=1)
    np.testing.assert_allclose(errors(fit), errors(jitde.fit(decay, T, Y, BOUNDS, seed=1)), rtol=1e-2)


@pytest.mark.parametrize(("count", "noise"), [(40, 0), (40, 0.05), (400, 0.05)])
def test_a_step_is_put_between_the_right_samples(count, noise):
    step, t = njit(lambda t, before, after, edge: np.where(t < edge, before, after)), np.linspace(0, 4, count)
    offsets = np.random.default_rng(1).normal(0, noise, (60, count))
    fits = jitde.fit(step, t, step(t, 1.0, 2.0, 2.2) + offsets, [(0, 5), (0, 5), (0, 4)], seed=1)
    assert (fits.fun <= np.sum(offsets**2, axis=1) + 1e-20).all()


@pytest.mark.parametrize("loss", ["huber", "soft_l1"])
def test_robust_errors_where_the_noise_dwarfs_f_scale(loss):
    y = decay(T, 3, 1.2, 0.2) + np.random.default_rng(1).normal(0, 0.05, (300, 30))
    fits = jitde.fit(decay, T, y, BOUNDS, loss=loss, f_scale=1e-4, seed=1)
    np.testing.assert_allclose(np.median(errors(fits), axis=0), fits.x.std(axis=0), rtol=0.35)


@njit
def two_peaks(t, first, at, width, second, also_at, also_width):
    return first * np.exp(-0.5 * ((t - at) / width) ** 2) + second * np.exp(-0.5 * ((t - also_at) / also_width) ** 2)


def test_a_narrow_peak_that_barely_correlates_the_residuals_is_found():
    t = np.linspace(0, 100, 200)
    clean = two_peaks(t, 10, 30, 5, 1, 70, 0.7)
    curves = clean + np.random.default_rng(1).normal(0, 0.2, (4000, t.size))
    fits = jitde.fit(two_peaks, t, curves, [(0, 100), (0, 100), (0.1, 50)] * 2, seed=1)
    assert np.sum(fits.fun > np.sum((curves - clean) ** 2, axis=1) + 10 * 0.2**2) <= 8
