"""The forms of bounds, and what is refused."""

import math

import numpy as np
import pytest
from numba import njit
from scipy.optimize import Bounds

import jitde
from jitde import each

from .models import BOUNDS, T, assert_same_fit, decay, decays

Y = decays()


def line(t, slope, offset):
    return slope * t + offset


@pytest.mark.parametrize(
    "bounds",
    [[(0, 5), (0, 10)], (0, [5, 10]), ((0, 5), (0, 10)), Bounds(0, [5, 10]), np.array([[0, 5], [0, 10]])],
)
def test_forms_of_bounds(bounds):
    expected = jitde.fit(line, T, Y, {"offset": (0, 10), "slope": (0, 5)}, seed=1)
    assert_same_fit(jitde.fit(line, T, Y, bounds, seed=1), expected)


def test_bounds_that_read_two_ways_are_refused():
    with pytest.raises(ValueError, match=r"two ways.*'slope': \(0.0, 1.0\).*'slope': \(0.0, 5.0\)"):
        jitde.fit(line, T, Y, ([0, 1], [5, 10]))


def test_a_parameter_with_a_default_may_be_left_out():
    fit = jitde.fit(njit(lambda t, slope, offset=2.0: slope * t + offset), T, 3 * T + 2, {"slope": (0, 9)})
    assert fit.params == pytest.approx({"slope": 3, "offset": 2})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bounds": BOUNDS | {"rat": (0, 1)}}, "'rat'.*did you mean 'rate'"),
        ({"bounds": {"height": (0, 1), "rate": 1}}, "lacks 'floor'"),
        ({"bounds": BOUNDS | {"rate": (0, np.inf)}}, "'rate'.*open.*finite"),
        ({"bounds": BOUNDS | {"rate": (5, 0)}}, "'rate'.*above its high"),
        ({"bounds": BOUNDS | {"rate": each([1, 2])}}, "an entry for each curve"),
        ({"bounds": [(0, 1)] * 4}, "3 parameters.*4 entries"),
        ({"bounds": ([0, 0, 1], [9, 5, 1])}, "every low below its high"),
        ({"x0": {"hieght": 1}}, "did you mean 'height'"),
        ({"x0": {"rate": 7}}, "'rate' must lie"),
        ({"log_scale": ["rate"]}, "'rate' has log_scale"),
        ({"t": T[1:]}, "t has 29 samples.*y has 30"),
        ({"t": np.where(T[3] == T, np.nan, T)}, r"t is nan at \[3\]"),
        ({"t": T[:, None], "y": Y[:, None]}, r"columns of shape \(30, 1\)"),
        ({"y": np.transpose([Y, Y])}, "t has 30 samples.*y has 2.*transpose y"),
        ({"t": np.meshgrid(T, T), "y": np.outer(Y, Y[1:])}, r"grids of shape \(30, 30\).*\(30, 29\)"),
        ({"t": np.where(T[5] == T, np.inf, T)}, r"t is inf at \[5\]"),
        ({"t": each([T, np.append(-np.inf, T[1:])]), "y": [Y, Y]}, r"t is -inf at \[1, 0\]"),
        ({"y": [Y, Y[1:]]}, "differ in length.*own t"),
        ({"t": [T, T[1:]], "y": [Y, Y[1:]]}, "jitde.each"),
        ({"t": each([T, T]), "y": [Y, Y[1:]]}, r"curve 1, t has the shape \(30,\), but y has 29"),
        ({"t": each([T, T[1:]]), "y": [Y, Y[1:]], "sigma": [T + 1, T[1:] * 0]}, r"sigma is 0.0 at \[1, 0\]"),
        ({"model": lambda t, height, rate, floor: math.exp(-rate * t)}, "one number at a time.*np.exp"),
        ({"model": lambda t, height, rate, floor: height if t < rate else floor}, "one number at a time.*np.where"),
        ({"bounds": [3, 1, 0]}, "starting point goes in x0"),
        ({"t": "time"}, "DataArray"),
        ({"y": np.where(T[4] == T, np.inf, [Y, Y])}, r"y is inf at \[0, 4\]"),
        ({"y": ["a"] * 30}, "y must be an array"),
        ({"y": Y * 1j}, "returns real values, but y is complex"),
        ({"sigma": T}, r"sigma is 0.0 at \[0\]"),
        ({"sigma": np.eye(30)}, "covariance matrix"),
        ({"loss": "poisson", "y": Y - 1}, "cannot be negative"),
        ({"loss": "poisson", "sigma": 1}, "no sigma"),
        ({"loss": "l2"}, "loss must be one of"),
        ({"f_scale": 0}, "f_scale"),
        ({"p0": [1, 1, 1]}, "did you mean 'x0'"),
        ({"constraints": []}, "minimize"),
        ({"model": lambda t, height, rate, floor: t[1:], "y": [Y] * 3}, r"30 samples.*\(29,\)"),
        ({"model": njit(lambda t, height, rate, floor: t[1:])}, r"30 samples.*\(29,\)"),
        ({"model": njit(lambda t, height, rate, floor: height)}, "a value for each"),
        ({"model": njit(lambda t, height, rate, floor: t.nothing)}, "cannot compile the model"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jitde.fit(**{"model": decay, "t": T, "y": Y, "bounds": BOUNDS} | change)


def test_results_too_large_for_memory_are_refused_before_the_data_are_read():
    with pytest.raises(MemoryError, match="1,000,000,000,000 curves"):
        jitde.fit(decay, T, np.broadcast_to(Y, (10**6, 10**6, 30)), BOUNDS)
