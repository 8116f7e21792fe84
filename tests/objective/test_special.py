"""SciPy's special functions in compiled code."""

import subprocess
import sys

import numpy as np
import pytest
import scipy.special
from numba import njit
from scipy.optimize import curve_fit
from scipy.special import erf as scipys_erf

import jitde
from jitde import special
from jitde._compiler.derivatives.special import COMPLEX_PARTIALS, PARTIALS
from jitde._objective.lane_model import lane_model
from jitde._runtime.model_calls import call_model
from jitde._vectors.special import FORMS

from ..support import ROOT

SAMPLES = {"l": 2, "d": 0.4, "z": 0.4 + 0.3j}


def define(arguments, *lines):
    scope = {"special": special, "np": np}
    exec(f"def function({arguments}):\n    " + "\n    ".join(lines), scope)
    return scope["function"]


@pytest.mark.filterwarnings("ignore")
def test_every_function_gives_scipys_value():
    calls = [
        f"special.{name}({', '.join(repr(SAMPLES[code] * (1 + k)) for k, code in enumerate(form.takes))} * sign)"
        for name in special.__all__
        for form in FORMS.get(name, ())
    ]
    function = define("out, sign", *(f"out[{k}] = {call}" for k, call in enumerate(calls)))
    compiled, plain, twin = *np.zeros((2, len(calls)), complex), njit(function)
    for sign in (-1, 1):
        twin(compiled, sign)
        function(plain, sign)
        # Older versions of SciPy do not continue these to negative numbers.
        known = ~(np.isnan(plain) & np.char.startswith(calls, "special.spherical_"))
        np.testing.assert_allclose(compiled[known], plain[known], rtol=1e-13)
    assert np.isfinite(plain).sum() > 200


def test_arrays_are_broadcast():
    @njit
    def mixed(column, row, counts):
        return special.voigt_profile(column, row, 1), special.wofz(column), special.gammaln(counts.T)

    column, row, counts = np.linspace(-1, 1, 6)[::2, None], np.float32([1, 2]), np.arange(1, 7).reshape(2, 3)
    for found, expected in zip(mixed(column, row, counts), mixed.py_func(column, row, counts), strict=True):
        np.testing.assert_array_equal(found, expected, strict=True)
    with pytest.raises(ValueError, match="broadcast"):
        mixed(np.ones((3, 3)), row, counts)


def values_and_slopes(model, t, x, parts=1):
    lanes, x = lane_model(model, 0, len(x)), np.array(x)
    assert lanes.derivatives, lanes.reason
    out = np.zeros((1 + len(x), parts, len(t)))
    assert call_model(lanes.derivatives, x.ctypes.data, t.ctypes.data, len(t), out.ctypes.data) == 0
    return out[:, 0] + 1j * out[:, -1] * (parts - 1)


def assert_exact(model, t, x, parts=1, rtol=1e-6):
    values, *slopes = values_and_slopes(model, t, x, parts)
    np.testing.assert_allclose(values, model.py_func(t, *x), rtol=1e-12)
    for step, slope in zip(1e-5 * np.eye(len(x)), slopes, strict=True):
        difference = (model.py_func(t, *(x + step)) - model.py_func(t, *(x - step))) / 2e-5
        np.testing.assert_allclose(slope, difference, rtol=rtol, atol=1e-9 * abs(difference).max())


@pytest.mark.parametrize(("table", "shift"), [(PARTIALS, ""), (COMPLEX_PARTIALS, " + 0.3j")], ids=["real", "complex"])
def test_derivatives_in_lanes(table, shift):
    """In one sum, since each model takes a second to compile."""
    terms = [
        f"special.{name}({'1.5, ' * (len(partials) - 1)}a * t{shift})"
        for name, partials in table.items()
        if len(partials) < 3
    ]
    assert_exact(njit(define("t, a", "return " + " + ".join(terms))), np.linspace(0.1, 0.9, 8), [0.9], 2)


@njit
def voigt(t, area, centre, sigma, gamma):
    return area * special.voigt_profile(t - centre, sigma, gamma)


@pytest.mark.parametrize("sigma", [0.7, 0.02])
def test_the_slopes_of_a_voigt_line_near_and_far(sigma):
    assert_exact(voigt, np.linspace(-9, 9, 16), [2.0, 0.3, sigma, 0.5], rtol=1e-5)


def test_slopes_far_out_and_of_a_number():
    @njit
    def tails(t, a):
        return special.erfcx(a * t) + special.wofz(a * t + 1j).imag + special.i1e(-a * t) * special.jv(2, a)

    assert_exact(tails, np.geomspace(1, 1e4, 8), [1.1])


def test_a_voigt_line_is_fitted_in_lanes():
    t = np.linspace(-6, 6, 80)
    y = voigt.py_func(t, 2, 0.4, 0.8, 0.5) + np.random.default_rng(1).normal(0, 0.005, t.size)
    found = jitde.fit(voigt, t, y, [(0, 9), (-5, 5), (0, 3), (0, 3)], seed=1)
    x, cov = curve_fit(voigt.py_func, t, y, [2, 0.4, 0.8, 0.5])
    assert "exact derivatives." in found.path
    np.testing.assert_allclose(found.x, x, rtol=1e-5)
    np.testing.assert_allclose(found.cov, cov, rtol=1e-3, atol=1e-11)


def test_a_derivative_without_a_formula_is_left_to_differences():
    lanes = lane_model(njit(lambda t, a: special.gammainc(a, t)), 0, 1)
    assert lanes.values and "derivative of gammainc by its first argument" in lanes.reason


@pytest.mark.parametrize("objective", [lambda x: scipys_erf(x[0]), lambda x: scipy.special.j0(x[0])])
def test_numbas_refusal_points_here(objective):
    with pytest.raises(TypeError, match=r"jitde\.special"):
        jitde.minimize(njit(objective), [(0, 1)])
    with pytest.raises(AttributeError, match="return one number"):
        special.fresnel  # noqa: B018


CACHED = """
import jitde, numba, numpy as np

@numba.njit(cache=True)
def well(x):
    return jitde.special.j0(x)[0] + jitde.special.wofz(x[0]).real

print(well(np.ones(1)), len(well.stats.cache_hits))
"""


def test_cached_and_pickled_functions_run_in_a_new_process(tmp_path):
    def run(*arguments, given=None):
        return subprocess.run(
            [sys.executable, *arguments], input=given, cwd=ROOT, capture_output=True, check=True
        ).stdout

    (script := tmp_path / "cached.py").write_text(f"import sys; sys.path.insert(0, {str(ROOT)!r})" + CACHED)
    expected = scipy.special.j0(1) + scipy.special.wofz(1).real
    assert [list(map(float, run(script).split())) for _ in range(2)] == [[expected, 0], [expected, 1]]
    erf = special.erf
    sent = pytest.importorskip("cloudpickle").dumps(njit(lambda x: erf(x) + special.j0(x)))  # as Dask sends it
    received = run("-c", "import pickle, sys; print(pickle.load(sys.stdin.buffer)(1.0))", given=sent)
    assert float(received) == scipys_erf(1) + scipy.special.j0(1)
