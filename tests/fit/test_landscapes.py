"""Projection, scans, subsets and stopping, on data that do not follow their model as well as data that do."""

import numba
import numpy as np
import pytest
from numba import njit
from scipy import optimize

import jitde
from jitde._fit import runners

from .models import BOUNDS, T, assert_same_fit, decay, decays

TURN = (-np.pi, np.pi)
DAYS = 50_000 + np.sort(np.random.default_rng(1).uniform(0, 400, 120))
WAVE_BOUNDS = {"size": (0, 5), "frequency": (0.01, 3), "phase": TURN, "mean": (-20, 20)}


@njit(error_model="numpy")
def wave(t, size, frequency, phase, mean):
    return mean + size * np.sin(2 * np.pi * frequency * t + phase)


@njit(error_model="numpy")
def bands(x, a, c, w, b, d, v, base):
    return base + a / (1 + ((x - c) / w) ** 2) + b / (1 + ((x - d) / v) ** 2)


def sawtooth(t, frequency, noise=0.2):
    return 10 + (frequency * t) % 1 + np.random.default_rng(2).normal(0, noise, np.shape(frequency * t))


def least_over(frequencies, t, y):
    """A periodogram by linear least squares."""
    angles = 2 * np.pi * np.outer(frequencies, t)
    basis = np.linalg.qr(np.stack([np.ones_like(angles), np.sin(angles), np.cos(angles)], axis=-1))[0]
    return np.min(y @ y - np.sum((y @ basis) ** 2, axis=-1))


@pytest.mark.kernels
def test_the_right_period_among_thousands():
    frequencies = np.random.default_rng(3).uniform(0.1, 2.9, 20)
    curves = sawtooth(DAYS, frequencies[:, None])
    fits = jitde.fit(wave, DAYS, curves, WAVE_BOUNDS, seed=1)
    np.testing.assert_allclose(fits.params["frequency"], frequencies, atol=1e-3)
    assert fits.fun[0] <= least_over(np.arange(0.01, 3, 2e-4), DAYS, curves[0])
    assert fits.success.all()
    assert fits.nfev.max() < 4000  # there are some 2,000 basins
    assert_same_fit(jitde.fit(wave, DAYS, curves[7], WAVE_BOUNDS, seed=int(fits.seed[7])), part(fits, 7))


@pytest.mark.parametrize("loss", ["huber", "cauchy"])
def test_outliers_do_not_hide_the_period(loss):
    frequencies = np.linspace(0.3, 2.8, 5)
    curves = sawtooth(DAYS, frequencies[:, None], 0.1) + 20 * (np.arange(DAYS.size) % 25 == 7)
    fits = jitde.fit(wave, DAYS, curves, WAVE_BOUNDS, loss=loss, f_scale=0.3, seed=1)
    np.testing.assert_allclose(fits.params["frequency"], frequencies, atol=1e-3)
    assert fits.success.all()


def part(fits, index):
    fields = ("x", "cov", "fun", "dof", "nfev", "stop", "success", "seed")
    return type("One", (), {field: getattr(fits, field)[index] for field in fields})


def test_a_period_and_a_phase_in_degrees_from_python():
    def by_period(t, size, period, degrees, mean):
        return mean + size * np.cos(2 * np.pi * t / period - np.radians(degrees))

    t = DAYS[:40] - DAYS[0]
    fit = jitde.fit(by_period, t, sawtooth(t, 1 / 3.3, 0.1), [(0, 5), (1, 100), (0, 360), (0, 20)], seed=1)
    assert fit.params["period"] == pytest.approx(3.3, abs=0.02)
    assert fit.success
    assert fit.nfev < 3000


def test_a_scan_that_the_budget_cannot_cover_is_no_success(tmp_path):
    fit = jitde.fit(wave, DAYS, sawtooth(DAYS, 0.7), WAVE_BOUNDS | {"frequency": (0.01, 300)}, max_evals=5000, seed=1)
    assert (fit.success, fit.stop) == (False, "max_evals")
    assert "'frequency' has more basins" in fit.message
    assert "'frequency' has more basins" in repr(fit)
    fit.save(tmp_path / "fit")
    assert jitde.Fit.load(tmp_path / "fit").message == fit.message
    assert jitde.fit(decay, T, decays(), BOUNDS).message == "The search converged."


def test_evenly_spaced_samples_end_a_scan_of_aliases():
    t = np.arange(60.0)
    y = sawtooth(t, 0.17)
    fit = jitde.fit(wave, t, y, WAVE_BOUNDS | {"frequency": (0, 1000)}, seed=1)
    assert fit.success
    assert fit.fun <= least_over(np.arange(1e-3, 0.5, 1e-4), t, y)


def test_linear_parameters_are_solved_for_within_their_bounds():
    rng = np.random.default_rng(1)
    for _ in range(10):
        columns, y = rng.normal(size=(6, 12)) + 1, rng.normal(size=12)
        expected = optimize.lsq_linear(columns.T, y, (-0.1, 0.3), method="bvls")
        fit = jitde.fit(lambda t, *x: x @ t, columns, y, [(-0.1, 0.3)] * 6, seed=1)
        np.testing.assert_allclose(fit.x, expected.x, atol=1e-7)
        assert fit.nfev < 100


def test_a_parameter_that_is_linear_only_in_part_of_its_range():
    def saturating(t, height, rate):
        return np.minimum(height * np.exp(-rate * t), 9.7)

    fits = jitde.fit(saturating, T, [saturating(T, 9.95, 0.05), saturating(T, 3, 1)], [(0, 10), (0, 5)], seed=1)
    np.testing.assert_allclose(fits.x, [[9.95, 0.05], [3, 1]], rtol=1e-6)


def test_a_wrong_model_costs_little_more_than_the_right_one():
    right = jitde.fit(decay, T, decays(50), BOUNDS, seed=1)
    wrong = jitde.fit(decay, T, decays(50) + 0.3 * np.sin(3 * T), BOUNDS, seed=1)
    assert wrong.success.all()
    assert wrong.nfev.mean() < min(5 * right.nfev.mean(), 200)


def test_two_peaks_that_overlap_are_told_apart():
    x, rng = np.linspace(0, 100, 200), np.random.default_rng(1)
    clean = np.array([bands(x, 4, centre, 2, 3, centre + 4, 1.5, 0.5) for centre in rng.uniform(10, 85, 100)])
    curves = clean + rng.normal(0, 0.05, clean.shape)
    fits = jitde.fit(bands, x, curves, [*[(0, 10), (0, 100), (0.3, 15)] * 2, (-2, 2)], seed=1)
    assert (fits.fun <= np.sum((curves - clean) ** 2, axis=1)).all()


@pytest.mark.kernels
@pytest.mark.parametrize("cap", [None, 300])
def test_a_long_curve_is_finished_on_all_its_samples(cap):
    t = np.linspace(0, 30, 3001)
    curves = np.where(np.arange(t.size) % 7 == 3, np.nan, sawtooth(t, np.array([[0.9], [2.1]])))
    fits = jitde.fit(wave, t, curves, WAVE_BOUNDS, max_evals=cap, seed=1)
    np.testing.assert_allclose(fits.fun, np.nansum((fits.predict() - curves) ** 2, axis=1), rtol=1e-12)
    assert (fits.dof == np.isfinite(curves[0]).sum() - 4).all()
    assert_same_fit(jitde.fit(wave, t, curves[1], WAVE_BOUNDS, max_evals=cap, seed=int(fits.seed[1])), part(fits, 1))
    if cap is None:
        x, cov = optimize.curve_fit(wave, t, curves[1], [0.3, 2.1, fits.x[1, 2], 10], nan_policy="omit")
        np.testing.assert_allclose(fits.x[1], x, rtol=1e-5)
        np.testing.assert_allclose(np.diag(fits.cov[1]), np.diag(cov), rtol=1e-3)


def test_what_a_subset_cannot_show_is_found_on_all_samples():
    x, rng = np.linspace(0, 100, 2000), np.random.default_rng(1)
    clean = bands(x, 4, 30, 5, 6, 71.3, 0.05, 0.5)
    curves = clean + rng.normal(0, 0.1, (10, x.size))
    fits = jitde.fit(bands, x, curves, [*[(0, 10), (0, 100), (0.02, 15)] * 2, (-2, 2)], seed=1)
    assert (fits.fun <= np.sum((curves - clean) ** 2, axis=1)).all()
    weak = jitde.fit(wave, x, wave(x, 0.25, 1.37, 1, 0) + rng.normal(0, 1, (10, x.size)), WAVE_BOUNDS, seed=1)
    np.testing.assert_allclose(weak.params["frequency"], 1.37, atol=5e-3)


@njit
def drifting(t, size, frequency, phase, mean):
    if 2.98 < frequency < 3 and mean == 77:
        raise ValueError("too fast")
    return wave(t - np.mean(t), size, frequency, phase, mean)


@pytest.mark.skipif(numba.config.NUMBA_NUM_THREADS < 2, reason="needs two threads")
@pytest.mark.parametrize("model", [wave, drifting])
def test_threads_that_share_one_curve_change_nothing(model, monkeypatch):
    y, shared = sawtooth(DAYS, 0.7), []
    expected = jitde.fit(model, DAYS, y, WAVE_BOUNDS, seed=1, threads=1)
    form_crew = runners._CompiledFits._form_crew
    monkeypatch.setattr(runners, "_SLOW_FIT", 0)
    monkeypatch.setattr(runners._CompiledFits, "_form_crew", lambda *args: shared.append(args[1]) or form_crew(*args))
    assert_same_fit(jitde.fit(model, DAYS, y, WAVE_BOUNDS, seed=1, threads=2), expected)
    assert shared[0].crew.parts == 2
    if model is drifting:
        with pytest.raises(ValueError, match="too fast"):
            jitde.fit(model, DAYS, y + 67, WAVE_BOUNDS | {"mean": 77}, seed=1, threads=2)
