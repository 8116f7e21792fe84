"""Parameters that the curves share, against one dense least-squares problem."""

import numpy as np
import pytest
from numba import njit
from scipy.optimize import least_squares

import jitde
from jitde import each

from .models import BOUNDS, T, assert_same_fit, decay, errors


def plate(count, noise=0.05, seed=1):
    rng = np.random.default_rng(seed)
    heights, floors = rng.uniform(1, 5, (count, 1)), rng.uniform(-0.5, 0.5, (count, 1))
    return heights * np.exp(-1.3 * T) + floors + rng.normal(0, noise, (count, T.size))


def dense(y, sigma=1.0, **options):
    """Each curve's parameters, its block of the inverse of J'J, and SciPy's result."""
    count = len(y)
    places = np.column_stack([1 + np.arange(count), np.zeros(count, int), 1 + count + np.arange(count)])

    def residuals(x):
        return ((decay.py_func(T, *x[places].T[..., None]) - y) / sigma)[~np.isnan(y)]

    found = least_squares(residuals, [1] + [3] * count + [0] * count, "3-point", ftol=1e-14, xtol=1e-14, **options)
    return found.x[places], np.linalg.inv(found.jac.T @ found.jac)[places[:, :, None], places[:, None]], found


@pytest.mark.kernels
@pytest.mark.parametrize("model", [decay, decay.py_func], ids=["compiled", "Python"])
@pytest.mark.parametrize("is_absolute", [False, True])
def test_values_and_errors_are_those_of_the_dense_problem(model, is_absolute):
    y, sigma = plate(6), 0.05 + 0.01 * T
    y[2, 5:20] = np.nan
    cube = np.concatenate([y, np.full((2, T.size), np.nan)]).reshape(2, 4, -1)
    fits = jitde.fit(model, T, cube, BOUNDS, shared=["rate"], sigma=sigma, absolute_sigma=is_absolute, seed=1)
    x, cov, found = dense(y, sigma)
    np.testing.assert_allclose(fits.x.reshape(8, 3)[:6], x, rtol=1e-5)
    variance = 1 if is_absolute else 2 * found.cost / (found.fun.size - found.x.size)
    np.testing.assert_allclose(fits.cov.reshape(8, 3, 3)[:6], cov * variance, rtol=1e-4)
    np.testing.assert_allclose(fits.fun.ravel()[:6], np.nansum(((fits.predict() - cube) / sigma) ** 2, -1).ravel()[:6])
    assert fits.dof.ravel()[:6].tolist() == [28, 28, 13, 28, 28, 28]
    assert fits.stop.ravel().tolist() == ["converged"] * 6 + ["no_data"] * 2
    assert np.ptp(fits.params["rate"]) == 0 == np.ptp(fits.stderr["rate"])


def test_as_lmfit_finds_it_with_its_intervals():
    lmfit, y = pytest.importorskip("lmfit"), plate(3, 0.3)
    start = lmfit.create_params(rate=1, **{f"{name}{k}": 1 for name in "hf" for k in range(3)})
    solver = lmfit.Minimizer(
        lambda p: [decay.py_func(T, p[f"h{k}"], p["rate"], p[f"f{k}"]) for k in range(3)] - y, start
    )
    found, fits = solver.minimize(), jitde.fit(decay, T, y, BOUNDS, shared="rate", seed=1)
    theirs, ours = lmfit.conf_interval(solver, found, ["rate", "h1"], [0.95]), fits.interval()
    for name, own in (("rate", "rate"), ("h1", "height")):
        assert (fits.params[own][1], fits.stderr[own][1]) == pytest.approx(
            (found.params[name].value, found.params[name].stderr), rel=1e-3
        )
        assert [end[1] for end in ours[own]] == pytest.approx([theirs[name][0][1], theirs[name][2][1]], rel=1e-3)


def test_a_robust_loss_and_counts():
    y = plate(8)
    y[::2, 4] += 5
    fits = jitde.fit(decay, T, y, BOUNDS, shared="rate", loss="soft_l1", f_scale=0.1, seed=1)
    np.testing.assert_allclose(fits.x, dense(y, loss="soft_l1", f_scale=0.1)[0], rtol=1e-3)
    np.testing.assert_allclose(errors(fits), errors(jitde.fit(decay, T, plate(8), BOUNDS, shared="rate")), rtol=0.3)
    counts = np.random.default_rng(1).poisson(decay(T, 3.0, 1.3, 0.2), (500, T.size))
    fits = jitde.fit(decay, T, counts, BOUNDS | {"floor": (0, 1)}, shared=["rate", "floor"], loss="poisson", seed=1)
    assert (abs(fits.x[0, 1:] - [1.3, 0.2]) < 3 * errors(fits)[0, 1:]).all() and fits.stderr["rate"][0] < 0.03


def test_curves_that_are_too_short_alone():
    rng = np.random.default_rng(2)
    t = [rng.uniform(0, 4, size) for size in rng.integers(1, 3, 200)]
    y = [rng.uniform(1, 5) * np.exp(-1.3 * one) + 0.2 for one in t]
    fits = jitde.fit(decay, each(t), y, BOUNDS, shared=["rate", "floor"], seed=1)
    np.testing.assert_allclose(fits.x[:, 1:], [[1.3, 0.2]] * 200)


@njit
def wave(t, height, omega, phase):
    return height * np.sin(omega * t + phase)


def test_a_frequency_that_no_single_curve_shows():
    rng, t = np.random.default_rng(1), np.sort(np.random.default_rng(0).uniform(0, 20, 40))
    y = 0.35 * np.sin(17.3 * t + rng.uniform(-3, 3, (300, 1))) + rng.normal(0, 1, (300, 40))
    bounds = {"height": (-3, 3), "omega": (1, 40), "phase": (-4, 4)}
    assert np.mean(abs(jitde.fit(wave, t, y[:20], bounds, seed=1).params["omega"] - 17.3) < 0.1) < 0.3
    fits = jitde.fit(wave, t, y, bounds, shared="omega", seed=1)
    assert fits.params["omega"][0] == pytest.approx(17.3, abs=0.03) and fits.success.mean() > 0.9


def test_threads_change_nothing_and_work_grows_with_the_curves():
    y = plate(3000)
    one, two = (jitde.fit(decay, T, y, BOUNDS, shared="rate", seed=1, threads=count) for count in (1, 2))
    assert_same_fit(one, two)
    assert one.nfev.mean() < jitde.fit(decay, T, y[:300], BOUNDS, shared="rate", seed=1).nfev.mean()
    assert abs(one.params["rate"][0] - 1.3) < 3 * one.stderr["rate"][0]


def test_all_shared_with_an_argument_for_each_curve_and_open_bounds():
    def binding(t, on, off, dose):
        return dose * on / (dose * on + off) * -np.expm1(-(dose * on + off) * t)

    doses = [0.1, 0.3, 1.0]
    y = [binding(T, 4.0, 0.5, dose) for dose in doses]
    fits = jitde.fit(binding, T, y, x0=[100, 1], shared=["on", "off"], args={"dose": each(doses)}, seed=1)
    np.testing.assert_allclose(fits.x, [[4, 0.5]] * 3)
    assert fits.success.all()


def test_a_shared_value_at_which_the_model_raises_is_ruled_out():
    def picky(t, height, rate, floor):
        return decay(t, height, rate, floor) if rate < 4 else 1 / 0

    fits = jitde.fit(picky, T, plate(3), BOUNDS, shared="rate", seed=1)
    np.testing.assert_allclose(fits.x, dense(plate(3))[0], rtol=1e-5)
    assert fits.success.all()


def test_what_the_curves_cannot_determine_and_a_bound():
    def scaled(t, gain, height, rate):
        return gain * height * np.exp(-rate * t)

    fits = jitde.fit(scaled, T, plate(3), [(0.5, 2), (0, 20), (0, 5)], shared=["gain", "rate"], seed=1)
    assert np.isinf(errors(fits)).tolist() == [[True, True, False]] * 3
    fits = jitde.fit(decay, T, plate(3), BOUNDS | {"rate": (0, 1)}, shared="rate", seed=1)
    assert fits.at_bound["rate"].all()
    np.testing.assert_allclose(fits.x, jitde.fit(decay, T, plate(3), BOUNDS | {"rate": 1}).x, rtol=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"shared": ["rat"]}, "shared names 'rat'.*did you mean 'rate'"),
        ({"shared": [1]}, "shared must be a list of parameters' names"),
        ({"bounds": BOUNDS | {"rate": each([(0, 5), (0, 4)])}}, "'rate' is shared.*same for all"),
        ({"x0": {"rate": each([1, 2])}}, "'rate' is shared.*same for all"),
        *(
            ({name: 1}, f"{name} cannot be used with shared")
            for name in ("checkpoint", "executor", "max_time", "max_evals")
        ),
    ],
)
def test_bad_input(change, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jitde.fit(**{"model": decay, "t": T, "y": plate(2), "bounds": BOUNDS, "shared": "rate"} | change)
