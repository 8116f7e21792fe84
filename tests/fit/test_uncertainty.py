"""Bands and intervals, against formulas, lmfit and simulation."""

import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from matplotlib import pyplot
from numba import njit
from scipy import stats

import jitde
from jitde import each
from jitde._fit import data
from jitde._fit.refit import interval

from ..store.test_formats import STORED
from ..stored.write import line
from ..support import ROOT
from .models import BOUNDS, T, decay, decays, errors

NEW = np.array([0.3, 2.0, 5.0])
LINE = {"slope": (-9, 9), "offset": (-9, 9)}


@pytest.mark.parametrize("is_absolute", [False, True])
def test_a_straight_line_has_the_textbooks_band_and_interval(is_absolute):
    y = decays()
    fit = jitde.fit(line, T, y, LINE, sigma=0.5, absolute_sigma=is_absolute, seed=1)
    quantile = stats.norm.ppf(0.95) if is_absolute else stats.t.ppf(0.95, 28)
    deviation = 0.5 if is_absolute else np.sqrt(np.sum((y - fit.predict()) ** 2) / 28)
    leverage = 1 / 30 + (NEW - T.mean()) ** 2 / np.sum((T - T.mean()) ** 2)
    for kind, own in (("confidence", 0), ("prediction", 1)):
        reach = quantile * deviation * np.sqrt(leverage + own)
        np.testing.assert_allclose(fit.band(NEW, 0.9, kind), fit.predict(NEW) + np.outer([-1, 1], reach))
    expected = fit.x[:, None] + quantile * np.outer(errors(fit), [-1, 1])
    np.testing.assert_allclose(list(fit.interval(0.9).values()), expected, rtol=1e-5)
    assert fit.band(2.0) == pytest.approx([end[1] for end in fit.band(NEW)])


@pytest.mark.kernels
@pytest.mark.parametrize("model", [decay, decay.py_func], ids=["compiled", "Python"])
def test_as_lmfit_finds_them(model):
    lmfit, y = pytest.importorskip("lmfit"), decays(noise=0.3)
    theirs = lmfit.Model(decay.py_func).fit(y, t=T, height=3, rate=1, floor=0.1)
    ours = jitde.fit(model, T, y, BOUNDS, seed=1)
    low, high = ours.band(NEW)
    np.testing.assert_allclose((high - low) / 2, theirs.eval_uncertainty(sigma=0.95, t=NEW), rtol=1e-3)
    for name, ends in theirs.conf_interval(sigmas=[0.95]).items():
        assert ours.interval()[name] == pytest.approx((ends[0][1], ends[2][1]), rel=1e-3, abs=1e-4)


CORRELATED = 0.2**2 * 0.6 ** abs(np.subtract.outer(range(30), range(30)))


def simulate(case, random, truth):
    if case == "poisson":
        return random.poisson(truth), {"loss": "poisson"}
    if case == "covariance":
        return truth + random.multivariate_normal(0 * T, CORRELATED, len(truth)), {"covariance": 9 * CORRELATED}
    if case == "huber":
        return truth + 0.15 * random.standard_t(4, truth.shape), {"loss": "huber", "f_scale": 0.25}
    sigma = 0.1 + 0.05 * T
    return random.normal(truth, sigma), {"sigma": sigma} | {
        "scaled": {},
        "absolute": {"absolute_sigma": True},
        "shared": {"shared": "rate"},
    }[case]


@pytest.mark.parametrize("case", ["scaled", "absolute", "poisson", "huber", "covariance", "shared"])
def test_95_percent_cover_about_95_percent(case):
    """Of 2,000 curves, so a share has a standard error of 0.5%."""
    random, x = np.random.default_rng(5), [60.0, 1.3, 8.0] if case == "poisson" else [5.0, 1.3, 0.2]
    truth = np.tile(decay(T, *x), (2000, 1))
    y, options = simulate(case, random, truth)
    fits = jitde.fit(decay, T, y, [(0, 200), (0, 9), (-9, 50)], seed=1, **options)
    intervals = {name: ends for name, ends in fits.interval().items() if name != options.get("shared")}
    checks = [(x[fits.names.index(name)], ends) for name, ends in intervals.items()]
    checks += [(truth, fits.band()), (simulate(case, random, truth)[0], fits.band(kind="prediction"))]
    shares = [np.mean((low <= value) & (value <= high)) for value, (low, high) in checks]
    if case == "huber":  # its heavy tails are not the normal's
        assert shares.pop() > 0.91
    assert shares == pytest.approx([0.95] * len(shares), abs=0.015)


def test_a_shared_value_is_covered_and_many_curves_have_nearly_the_exact_profiles(monkeypatch):
    y = np.random.default_rng(1).normal(decay(T, 3.0, 1.3, 0.2), 0.2, (60, 4, T.size))
    fits = [jitde.fit(decay, T, plate, BOUNDS, shared="rate", seed=1) for plate in y]
    exact = [fit.interval(0.8) for fit in fits]
    assert 41 <= sum(ends["rate"][0][0] < 1.3 < ends["rate"][1][0] for ends in exact) <= 55
    monkeypatch.setattr(interval, "_MOST_JOINT_WORK", 0)
    np.testing.assert_allclose(list(fits[0].interval(0.8).values()), list(exact[0].values()), atol=3e-3)


def test_an_open_end_is_the_bound():
    y = np.append(3, np.zeros(29)) + np.random.default_rng(1).normal(0, 0.05, 30)
    for high in (500.0, np.inf):
        fit = jitde.fit(decay, T, y, {"height": (0, 9), "rate": (0, high), "floor": 0}, x0={"rate": 9}, seed=1)
        ends = fit.interval()
        assert ends["rate"][1] == high and ends["floor"] == (0, 0)
        at_end = jitde.fit(decay, T, y, {"height": (0, 9), "rate": ends["rate"][0], "floor": 0})
        assert at_end.fun / fit.fun == pytest.approx(1 + stats.f.ppf(0.95, 1, 28) / 28, rel=1e-4)


def test_steps_follow_the_model():
    def lorentzian(t, height, centre):
        return np.round(height / (1 + ((t - centre) / 0.5) ** 2), 7)

    y = lorentzian(T, 1, 2) + decays() - decays(noise=0)
    near, far = (
        jitde.fit(lorentzian, at + T, y, {"height": (0, 2), "centre": (at, at + 4)}, seed=1) for at in (0, 9e9)
    )
    np.testing.assert_allclose(np.subtract(*far.band()), np.subtract(*near.band()), rtol=0.01)
    np.testing.assert_allclose(np.subtract(far.interval()["centre"], 9e9), near.interval()["centre"], atol=1e-4)
    with pytest.warns(RuntimeWarning, match="rounding swallows"):
        assert np.isnan(jitde.fit(line, 1.7e9 + T, y, [(-9, 9), (-1e11, 1e11)], seed=1).band()).all()


def test_exact_slopes_give_a_band_where_the_covariance_has_lost_it():
    y, model = decays(2), njit(line)
    far = jitde.fit(model, 1.7e9 + T, y, [(-9, 9), (-1e11, 1e11)], seed=1)
    near = jitde.fit(line, T, y, LINE, seed=1)
    np.testing.assert_allclose(np.subtract(*far.band()), np.subtract(*near.band()), rtol=2e-3)


def test_shapes_of_all_kinds_match_single_curves():
    y = decays(3)
    y[1] = np.nan
    expected = jitde.fit(decay, T[:20], y[2, :20], BOUNDS, sigma=0.1, seed=1)
    lengths = [30, 9, 20]
    t, ragged = each([T[:n] for n in lengths]), [one[:n] for one, n in zip(y, lengths, strict=True)]
    for fits in (
        jitde.fit(decay, t, ragged, BOUNDS, sigma=each([1, 2, 0.1]), seed=1),
        jitde.fit(decay, T[:20], y[:, :20], BOUNDS, sigma=each([1, 2, 0.1]), seed=1),
    ):
        for at in (None, NEW):
            ends = fits.band(at, kind="prediction")
            np.testing.assert_allclose([end[2] for end in ends], expected.band(at, kind="prediction"), rtol=1e-5)
            assert np.isnan(ends[0][1]).all()
        assert [end[2] for end in fits.interval()["rate"]] == pytest.approx(expected.interval()["rate"], rel=1e-4)
    grids = np.array([T[:20], T[:20]]).reshape(2, 4, 5)
    image = jitde.fit(
        lambda t, *x: decay(t[0].ravel(), *x).reshape(4, 5), grids, y[2, :20].reshape(4, 5), list(BOUNDS.values())
    )
    np.testing.assert_allclose(
        np.reshape(image.band(kind="prediction"), (2, 20)), expected.band(kind="prediction"), rtol=1e-5
    )
    waves = jitde.fit(lambda t, a: a * (1 + 2j) * t, T, (1 + 2j) * T + y[0] / 9, [(0, 2)])
    reach = waves.band()[1] - waves.predict()
    np.testing.assert_allclose(reach, (1 + 2j) * T * waves.stderr["a"] * stats.t.ppf(0.975, 59), atol=1e-9)


def test_a_stored_fit_keeps_what_they_need_or_says_what_to_pass(tmp_path, monkeypatch):
    y, sigma = decays(4), 0.05 + 0 * decays(4) + 0.01 * T
    fits = jitde.fit(decay, T, y, {"height": (0, 9), "rate": (0, 5)}, args={"floor": 0.2}, sigma=sigma, shared="rate")
    fits.save(tmp_path / "fit")
    for copy in (jitde.Fit.load(tmp_path / "fit", decay), pickle.loads(pickle.dumps(fits))):
        np.testing.assert_equal(copy.interval(), fits.interval())
        np.testing.assert_equal(copy.band(kind="prediction"), fits.band(kind="prediction"))
    monkeypatch.setattr(data, "_MOST_COPIED", 100)
    fits.save(tmp_path / "fit")
    loaded = jitde.Fit.load(tmp_path / "fit", decay)
    np.testing.assert_equal(loaded.band(), fits.band())
    np.testing.assert_equal(loaded.interval(y=y, sigma=sigma), fits.interval())
    with pytest.raises(ValueError, match=r"pass y=\.\.\., sigma="):
        loaded.interval()
    with pytest.raises(ValueError, match="not those of the fit"):
        loaded.interval(y=y[::-1], sigma=sigma)
    released = jitde.Fit.load(STORED / "v2" / "fit.jitde", line)
    with pytest.raises(ValueError, match=r"earlier release.*repeat the fit"):
        released.band()
    assert not jitde.plot.fit(released, 0).collections
    pyplot.close("all")


def test_the_plot_draws_the_band():
    fits = jitde.fit(decay, T, decays(2), BOUNDS, seed=1)
    (shade,) = jitde.plot.fit(fits, 1).collections
    assert set(shade.get_paths()[0].vertices[:, 1]) == {value for end in fits.band() for value in end[1]}
    pyplot.close("all")


def test_with_the_jit_off():
    program = (
        "import jitde; t = [0, 1, 2, 3]; y = [[0, 1.1, 2, 3], [0.1, 1, 2, 2.9]]\n"
        "fit = jitde.fit(lambda t, a: a * t, t, y, [(0, 2)], shared='a', seed=1)\n"
        "print(fit.interval()['a'][1][0], fit.band([1])[1][0, 0])"
    )
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, env=environment)
    slope = 27.8 / 28
    error = np.sqrt((0.03 - 28 * (1 - slope) ** 2) / 7 / 28)
    assert list(map(float, printed.split())) == pytest.approx([slope + stats.t.ppf(0.975, 7) * error] * 2)


def test_bad_input():
    fit = jitde.fit(decay, T, decays(), BOUNDS, sigma=1 + T, seed=1)
    for level in (0, 1, 95, np.nan, "high"):
        for method in (fit.band, fit.interval):
            with pytest.raises((TypeError, ValueError), match="level must be a number between 0 and 1"):
                method(level=level)
    with pytest.raises(ValueError, match="kind must be one of"):
        fit.band(kind="credible")
    with pytest.raises(ValueError, match="pass sigma="):
        fit.band(NEW, kind="prediction")
    np.testing.assert_allclose(
        fit.band(T[:3], kind="prediction", sigma=1 + T[:3]), np.array(fit.band(kind="prediction"))[:, :3]
    )


def test_a_band_lets_out_what_the_model_raises():
    def line(t, slope):
        if t.min() < 0:
            raise LookupError("before the start")
        return slope * t

    found = jitde.fit(line, np.arange(4.0), [0, 1.1, 1.9, 3], {"slope": (0, 5)})
    with pytest.raises(LookupError, match="before the start"):
        found.band([-1.0, 1.0])
    with pytest.raises(ValueError, match="t must hold one sample"):
        found.band([])
