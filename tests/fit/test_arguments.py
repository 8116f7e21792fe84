"""`args`, `covariance` and open bounds."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numba import njit
from scipy.optimize import curve_fit

import jitde
from jitde import each

from .models import BOUNDS, T, assert_same_fit, decay, decays

TWO = {"height": (0, 10), "rate": (0, 5)}
Y = decays(3)


def plain_harmonics(kind, t, height, floor, rate, terms):
    total = np.zeros_like(t)
    for k in range(terms):
        total += np.exp(-rate * (k + 1) * t)
    return height * total + (floor if kind else -floor)


harmonics = njit(plain_harmonics)


@pytest.mark.parametrize("model", [harmonics, plain_harmonics], ids=["compiled", "Python"])
def test_arguments_in_any_position_and_for_each_curve(model, tmp_path):
    floors, terms = pd.Series({"b": 0.2, "a": 0.1, "c": 0.3}), [1, 2, 3]
    y = pd.DataFrame([harmonics.py_func(True, T, 3, 0.1 * n, 1.3, n) for n in terms], list("abc"))
    fits = jitde.fit(model, T, y, TWO, args={"kind": True, "floor": each(floors), "terms": each(terms)}, seed=1)
    assert (fits.names, fits.cov.shape) == (("height", "rate"), (3, 2, 2))
    assert ("with exact derivatives" in fits.path) == (model is harmonics)
    np.testing.assert_allclose(fits.x, [[3, 1.3]] * 3)
    fits.save(tmp_path / "fit")
    for copy in (fits, jitde.Fit.load(tmp_path / "fit", model), pickle.loads(pickle.dumps(fits))):
        np.testing.assert_allclose(copy.predict(), y)
    compiled = len(harmonics._jitde_adapters)
    alone = jitde.fit(model, T, y.iloc[1], TWO, args={"kind": True, "floor": 0.2, "terms": 2}, seed=int(fits.seed[1]))
    np.testing.assert_array_equal(alone.cov, fits.cov[1])
    assert len(harmonics._jitde_adapters) == compiled


@njit
def blurred(t, response, height, rate):
    return np.convolve(height * np.exp(-rate * t), response)[: t.size]


@pytest.mark.parametrize("model", [blurred, blurred.py_func], ids=["compiled", "Python"])
def test_arrays_as_arguments(model, tmp_path):
    responses = np.array([[0.5, 0.3, 0.2], [0.1, 0.8, 0.1]])
    y = [blurred.py_func(T, one, 3, 1.3) for one in responses]
    fits = jitde.fit(model, T, y, TWO, args={"response": each(responses)}, seed=1, checkpoint=tmp_path / "kept")
    np.testing.assert_allclose(fits.x, [[3, 1.3]] * 2)
    assert ("as written" in fits.path) == (model is blurred)
    with ThreadPoolExecutor(2) as pool:
        assert_same_fit(jitde.fit(model, T, y, TWO, args={"response": each(responses)}, seed=1, executor=pool), fits)
    responses += 1
    np.testing.assert_allclose(fits.predict(), y)
    with pytest.raises(ValueError, match="left untouched"):
        jitde.fit(model, T, y, TWO, args={"response": each(responses)}, seed=1, checkpoint=tmp_path / "kept")
    uneven = [np.ones(1), np.ones(4)]
    y = [blurred.py_func(T, one, 3, 1.3) for one in uneven]
    np.testing.assert_allclose(jitde.fit(model, T, y, TWO, args={"response": each(uneven)}).x, [[3, 1.3]] * 2)


def test_objects_as_arguments_are_given_again_to_load(tmp_path):
    def model(t, rate, shape, **more):
        return more["height"] * shape(rate * t)

    args = {"shape": each([np.sin, np.tanh]), "height": 2.0}
    y = [2 * np.sin(1.5 * T), 2 * np.tanh(0.5 * T)]
    jitde.fit(model, T, y, {"rate": (0, 3)}, args=args, seed=1).save(tmp_path / "fit")
    with pytest.raises(ValueError, match="does not hold the argument 'shape'"):
        jitde.Fit.load(tmp_path / "fit", model)
    np.testing.assert_allclose(jitde.Fit.load(tmp_path / "fit", model, args={"shape": args["shape"]}).predict(), y)


def test_a_model_that_writes_to_an_argument_is_called_from_python():
    @njit
    def model(t, slope, scratch):
        scratch[0] = slope
        return scratch[0] * t

    fits = jitde.fit(model, T, [T, 2 * T], [(0, 9)], args={"scratch": np.zeros(1)})
    assert fits.x.ravel() == pytest.approx([1, 2]) and "from Python" in fits.path


def test_an_infinite_default_is_no_parameter():
    found = jitde.fit(lambda t, a, cap=np.inf, b=1.0: np.minimum(a * t + b, cap), T, 2 * T + 1, {"a": (0, 9)})
    assert found.params == pytest.approx({"a": 2, "b": 1})


NOISE = 0.05**2 * (0.7 ** abs(np.subtract.outer(range(30), range(30))) + np.diag(T / 4))


@pytest.mark.parametrize("model", [decay, decay.py_func], ids=["compiled", "Python"])
@pytest.mark.parametrize("is_absolute", [False, True])
def test_correlated_noise_as_in_curve_fit(model, is_absolute):
    y = Y.copy()
    y[1, [0, 7, 8]] = y[2, 29] = np.nan
    fits = jitde.fit(model, T, y, BOUNDS, covariance=NOISE, absolute_sigma=is_absolute, seed=1)
    for k, curve in enumerate(y):
        used = ~np.isnan(curve)
        x, cov, report, *_ = curve_fit(
            decay.py_func,
            T[used],
            curve[used],
            [3, 1, 0],
            NOISE[used][:, used],
            is_absolute,
            full_output=True,
            ftol=1e-14,
        )
        np.testing.assert_allclose(fits.x[k], x, rtol=1e-5)
        np.testing.assert_allclose(fits.cov[k], cov, rtol=1e-3)
        assert (fits.fun[k], fits.dof[k]) == pytest.approx((report["fvec"] @ report["fvec"], len(report["fvec"]) - 3))
    alone = jitde.fit(model, T, y[1], BOUNDS, covariance=NOISE, absolute_sigma=is_absolute, seed=int(fits.seed[1]))
    np.testing.assert_array_equal(alone.x, fits.x[1])
    np.testing.assert_array_equal(alone.predict(), model(T, *alone.x))


@pytest.mark.parametrize(
    ("bounds", "x0"),
    [
        (None, [1, 1, 1]),
        ({"rate": (0, 5)}, {"height": 1e-6, "floor": 1e5}),
        ({"height": (0, None), "rate": (0, np.inf), "floor": None}, {"height": 1, "rate": 1e4, "floor": 0}),
        ((-np.inf, np.inf), [-5, 300, 0]),
    ],
)
def test_open_bounds_from_poor_guesses(bounds, x0):
    fits, expected = jitde.fit(decay, T, Y, bounds, x0=x0, seed=1), jitde.fit(decay, T, Y, BOUNDS, seed=1)
    np.testing.assert_allclose(fits.x, expected.x, rtol=1e-4)
    np.testing.assert_allclose(fits.cov, expected.cov, rtol=1e-3)
    assert fits.success.all() and not np.any(list(fits.at_bound.values()))


@pytest.mark.parametrize("scale", [1e-15, 1e15])
def test_open_bounds_reach_any_magnitude(scale):
    found = jitde.fit(decay, T * 1e-7, Y[0] * scale, x0=[1, 1, 0], seed=1)
    np.testing.assert_allclose(found.x, jitde.fit(decay, T, Y[0], BOUNDS, seed=1).x * [scale, 1e7, scale], rtol=1e-4)


def test_open_bounds_leave_a_poor_minimum_but_not_for_an_alias():
    def wave(t, height, omega):
        return height * np.sin(omega * t)

    y = wave(T, 2, 7) + np.random.default_rng(1).normal(0, 0.02, T.size)
    for guess in (1.0, 6.8):
        assert abs(jitde.fit(wave, T, y, x0=[1, guess], seed=1).x) == pytest.approx([2, 7], rel=0.01)
    assert jitde.fit(wave, T, y, x0=[1, 6.8], seed=1).x == pytest.approx([2, 7], rel=0.01)


def test_what_a_model_raises_in_an_open_range_only_rules_points_out():
    def diffusing(t, height, diffusivity, floor):
        return decay(t, height, math.sqrt(diffusivity), floor)

    expected = jitde.fit(decay, T, Y[0], BOUNDS, seed=1)
    assert jitde.fit(diffusing, T, Y[0], x0=[1, 1e4, 0], seed=1).fun == pytest.approx(expected.fun)
    with pytest.raises(KeyError, match="typo"):
        jitde.fit(lambda t, a: {}["typo"], T, Y, x0=[1])


def test_open_bounds_keep_a_default_a_cap_and_a_checkpoint(tmp_path):
    found = jitde.fit(lambda t, slope, offset=2.0: slope * t + offset, T, 3 * T + 2, x0=[1])
    assert found.params == pytest.approx({"slope": 3, "offset": 2}) and found.stderr["offset"] == 0
    options = {"x0": {"height": 1, "rate": each([1, 2, 3]), "floor": 0}, "max_evals": 500, "seed": 1}
    fits = jitde.fit(decay, T, Y, **options)
    assert fits.nfev.max() <= 500
    for _ in range(2):
        assert_same_fit(jitde.fit(decay, T, Y, checkpoint=tmp_path / "kept", **options), fits)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"args": {"flor": 0.0}, "bounds": TWO}, "args names 'flor'.*did you mean 'floor'"),
        ({"args": {"floor": 0.0}}, "'floor' is in both"),
        ({"args": (0.0,)}, "args must be a dict"),
        ({"args": {"floor": each([0.0, 1.0])}, "bounds": TWO}, r"args\['floor'\].*an entry for each curve"),
        ({"covariance": np.eye(3)}, r"covariance must have the shape \(30, 30\)"),
        ({"covariance": np.ones((30, 30)) - np.eye(30) / 2}, "positive definite.*-0.5"),
        ({"covariance": np.tril(NOISE)}, "symmetric"),
        ({"covariance": NOISE * np.nan}, "covariance must be finite"),
        ({"covariance": NOISE, "sigma": 1}, "covariance cannot be used with sigma"),
        ({"covariance": NOISE, "loss": "poisson"}, "covariance cannot be used with loss"),
        ({"bounds": None}, "lacks 'height'.*guess in x0"),
        ({"bounds": BOUNDS | {"rate": (0, None)}, "x0": {"height": 1}}, "is open.*guess for 'rate'"),
        ({"bounds": TWO, "x0": {"floor": each([0, np.nan, 0])}}, "guess for 'floor' in curve 1"),
        ({"bounds": BOUNDS | {"rate": (np.inf, np.inf)}, "x0": {"rate": 1}}, "finite"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jitde.fit(**{"model": decay, "t": T, "y": Y, "bounds": BOUNDS} | change)


def test_a_series_in_args_follows_the_labels_of_y():
    level = pd.Series(np.sin(5 * T), index=np.arange(len(T)) + 100)
    y = (2 * level + 3 * T).iloc[::-1]
    found = jitde.fit(lambda t, a, b, level: a * level + b * t, T[::-1], y, [(0, 9)] * 2, args={"level": level})
    np.testing.assert_allclose(found.x, [2, 3], rtol=1e-6)
