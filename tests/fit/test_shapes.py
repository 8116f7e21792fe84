"""Curves of different lengths, images, and models with arguments that are no parameters."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot
from numba import njit

import jitde
from jitde import each

from .models import BOUNDS, T, assert_same_fit, decay, decays

LENGTHS = [21, 8, 30, 8, 0, 13]
TIMES, CURVES = [T[:n] for n in LENGTHS], [y[:n] for y, n in zip(decays(6), LENGTHS, strict=True)]
SIGMAS = [0.05 + 0.01 * t for t in TIMES]


def from_the_end(t, height, rate, floor):
    return height * np.exp(rate * (t[-1] - t) - rate * t.mean()) + floor


def ragged(model=decay, **options):
    return jitde.fit(model, each(TIMES), CURVES, BOUNDS, sigma=SIGMAS, seed=1, **options)


@pytest.mark.parametrize("model", [decay, from_the_end], ids=["pointwise", "across samples"])
def test_curves_of_different_lengths_repeat_alone(model):
    fits = ragged(model, x0={"rate": each(np.linspace(1, 2, 6))})
    assert fits.stop[4] == "no_data"
    assert [len(curve) for curve in fits.predict()] == LENGTHS
    assert fits.predict([0, 1]).shape == (6, 2)
    for k in (0, 1, 2, 3, 5):
        options = {"sigma": SIGMAS[k], "seed": int(fits.seed[k]), "x0": {"rate": np.linspace(1, 2, 6)[k]}}
        alone = jitde.fit(model, TIMES[k], CURVES[k], BOUNDS, **options)
        np.testing.assert_array_equal(alone.cov, fits.cov[k])
        np.testing.assert_array_equal(alone.predict(), fits.predict()[k])
        assert fits.dof[k] == LENGTHS[k] - 3


def test_curves_of_different_lengths_are_sent_stored_and_drawn(tmp_path):
    fits = ragged()
    with ThreadPoolExecutor(2) as pool:
        assert_same_fit(ragged(executor=pool), fits)
    for _ in range(2):
        assert_same_fit(ragged(checkpoint=tmp_path / "kept"), fits)
    fits.save(tmp_path / "fit")
    for copy in (jitde.Fit.load(tmp_path / "fit", decay), pickle.loads(pickle.dumps(fits))):
        np.testing.assert_array_equal(np.concatenate(copy.predict()), np.concatenate(fits.predict()))
    np.testing.assert_array_equal(jitde.plot.fit(fits, 5).lines[1].get_ydata(), CURVES[5])
    pyplot.close("all")


def test_the_groups_of_a_long_table():
    y = pd.Series(CURVES, list("abcdef"))
    fits = jitde.fit(decay, each(pd.Series(TIMES, y.index)[::-1]), y, BOUNDS, sigma=each(SIGMAS), seed=1)
    assert_same_fit(fits, ragged())
    assert fits.to_pandas().index.equals(y.index)
    t, y = [pd.Series(t)[::-1] for t in TIMES], [pd.Series(y) for y in CURVES]
    assert_same_fit(jitde.fit(decay, each(t), y, BOUNDS, sigma=SIGMAS, seed=1), fits)


@njit
def spot(grid, height, across, down):
    X, Y = grid
    return height * np.exp(-((X - across) ** 2 + (grid[1] - down) ** 2) / 6) + 0 * Y


GRIDS = np.meshgrid(np.arange(7.0), np.arange(5.0))
SPOT_BOUNDS, SPOTS = {"height": (0, 9), "across": (0, 6), "down": (0, 4)}, [[4, 2.5, 1.2], [2, 4.1, 3.3]]
IMAGES = np.array([spot.py_func(GRIDS, *x) for x in SPOTS])


@pytest.mark.parametrize("model", [spot, spot.py_func], ids=["compiled", "Python"])
def test_images(model, tmp_path):
    masked = np.ma.masked_greater(np.where(GRIDS[0] == 3, 99, IMAGES), 50)
    fits = jitde.fit(model, GRIDS, masked, SPOT_BOUNDS, sigma=1 + GRIDS[0], seed=1)
    np.testing.assert_allclose(fits.x, SPOTS)
    np.testing.assert_allclose(fits.predict(), IMAGES)
    assert fits.dof.tolist() == [27, 27]
    assert ("SIMD" in fits.path) == (model is spot)
    labelled = xr.DataArray(IMAGES, dims=("frame", "y", "x")).transpose("y", "frame", "x")
    for t, y in [
        (np.meshgrid(range(7), range(5), sparse=True), IMAGES),
        (np.array(GRIDS), IMAGES.reshape(2, -1)),
        (each([GRIDS, GRIDS]), IMAGES),
        (("x", "y"), labelled),
        (("x", "y"), labelled.chunk({"frame": 1})),
    ]:
        np.testing.assert_allclose(jitde.fit(model, t, y, SPOT_BOUNDS, seed=1).x, SPOTS)
    jitde.fit(model, GRIDS, IMAGES[0], SPOT_BOUNDS, seed=1, checkpoint=tmp_path / "kept").save(tmp_path / "fit")
    loaded = jitde.Fit.load(tmp_path / "fit", model)
    np.testing.assert_allclose(loaded.predict(np.array(GRIDS)[:, :2]), IMAGES[0, :2])
    np.testing.assert_array_equal(jitde.plot.fit(loaded).lines[1].get_ydata(), IMAGES[0].ravel())
    pyplot.close("all")


def test_a_compiled_model_gets_the_shape_of_its_image():
    @njit
    def by_row(grid, slope):
        return (slope * grid[0] * np.arange(grid.shape[1]).reshape(-1, 1)).T.copy().T

    assert jitde.fit(by_row, GRIDS, 3 * GRIDS[0] * GRIDS[1], {"slope": (0, 9)}).x == pytest.approx([3])


TWO = {"height": (0, 10), "rate": (0, 5)}


def harmonics(t, height, rate, terms=2, is_even=False, weights=np.ones(4), shape="cos", cap=None):  # noqa: B008
    total = np.zeros_like(t)
    for k in range(terms):
        total += weights[k] * (np.cos(k * t) if shape == "cos" and not is_even and cap is None else t)
    return height * total * np.exp(-rate * t)


@pytest.mark.parametrize("model", [harmonics, njit(harmonics)], ids=["Python", "compiled"])
def test_defaults_reach_the_model_as_they_are(model, tmp_path):
    found = jitde.fit(model, T, harmonics(T, 2.5, 0.7), TWO, seed=1)
    assert found.params == pytest.approx({"height": 2.5, "rate": 0.7, "terms": 2})
    assert ("as Python" in found.path) == (model is harmonics)
    found.save(tmp_path / "fit")
    np.testing.assert_allclose(jitde.Fit.load(tmp_path / "fit", model).predict(), harmonics(T, 2.5, 0.7))


def test_a_default_may_be_replaced():
    assert jitde.fit(harmonics, T, harmonics(T, 2, 1, 4), TWO | {"terms": 4}, seed=1).x == pytest.approx([2, 1, 4])
    found = jitde.fit(lambda t, a, kind="", b=0: a * t + b, T, 2 * T + 0.5, {"a": (0, 9), "b": (0, 1)}, seed=1)
    assert found.params == pytest.approx({"a": 2, "b": 0.5})


def test_a_model_of_one_number_runs_through_np_vectorize():
    model = np.vectorize(lambda t, height, rate: height * math.exp(-rate * t))
    for bounds in (TWO, {"p1": (0, 5), "p0": (0, 10)}):
        assert jitde.fit(model, T, 2 * np.exp(-T), bounds, seed=1).x == pytest.approx([2, 1])


def scaled(scale, t, floor, height, *, rate, power=1.0):
    return scale * (floor + height * np.exp(-rate * t**power))


@pytest.mark.parametrize("function", [scaled, njit(scaled)], ids=["Python", "compiled"])
def test_partial_and_keyword_only_parameters(function, tmp_path):
    model, y = partial(function, 2.0, floor=0.4), scaled(2.0, T, 0.4, 1.5, rate=0.8)
    found = jitde.fit(model, T, y, TWO, seed=1)
    assert found.params == pytest.approx({"height": 1.5, "rate": 0.8})
    assert ("SIMD" in found.path) == (function is not scaled)
    found.save(tmp_path / "fit")
    for copy in (jitde.Fit.load(tmp_path / "fit", model), pickle.loads(pickle.dumps(found))):
        np.testing.assert_allclose(copy.predict(), y)


def test_a_partials_array_needs_one_compilation_and_is_never_stale():
    @njit
    def offset(t, slope, table):
        return slope * t + table[0]

    table = np.array([1.0])
    for level in (1.0, 3.0):
        table[0] = level
        for _ in range(2):
            assert jitde.fit(partial(offset, table=table), T, 2 * T + level, [(0, 9)]).x == pytest.approx([2])
    assert [kept[2] for kept in offset._jitde_adapters.values()] == [None]
