"""Models in lanes: the user's values, exact derivatives, and no lanes where they would change the meaning."""

import gc
import math
import types
import weakref

import numpy as np
import pytest
from numba import njit, vectorize

from jitde._objective.lane_model import lane_model
from jitde._runtime.model_calls import call_model

from ..lanes import evaluate, lanes_of, needs_jit

pytestmark = needs_jit
T = np.linspace(0, 3, 13)
GRID = np.array([T, np.cos(5 * T)])
POINT = (1.3, 0.6, 2.2)
COEFFICIENTS = np.array([0.5, -0.2, 0.03])
GAIN = 1.5


@njit
def bump(t, centre, width=0.7):
    return np.exp(-(((t - centre) / width) ** 2))


@njit(inline="always")
def line(t, slope, offset=1):
    return slope * t + offset


@njit("float64(float64, int64)")
def rising(a, count):
    product = 1.0
    for k in range(count):
        product *= a + k
    return product


@njit
def doubled_in_place(y):
    y *= 2
    return y


@njit
def itself(y):
    return y


@vectorize
def error_function(x):
    return math.erf(x)


@vectorize(["float64(float64, float64)"])
def ramp(x, knee):
    return x * x if x < knee else knee * x


@vectorize
def log_gamma(x):
    return math.lgamma(x)


library = types.ModuleType("library")
library.bump, library.SHIFT = bump, 0.25


def damped(t, a, b, c):
    return a * np.exp(-t / b) * np.sin(c * t + math.cos(a)) + GAIN * np.tanh(t - c) / math.sqrt(b)


def many_functions(t, a, b, c):
    first = np.log1p(a * t) + np.expm1(-b * t) + np.log10(c + t) + np.log2(a + t) + np.exp2(b * t) + np.tan(t / c / 2)
    return first + np.arctan(a * t) * np.cosh(b * t) + np.sinc(c * t) + np.hypot(t, b) + np.arctan2(t - a, c)


def powers_from_zero(t, a, b, c):
    return t**b + (a * t) ** b + np.sqrt(c * t) + (t + a) ** -2 + (c * t) ** 1.5 + c**t + a**b


def choices(t, a, b, c):
    after = np.maximum(t - b, 0) ** 0.7 + np.where(t > a, np.log(t - a), b * t) + (t < c) * a
    return (
        after
        + np.clip(t, b, c) * np.clip(t - a, 0, None) ** 1.5
        + np.abs(t - a) * np.sign(t - c)
        + np.minimum(t, c)
        + max(a, b, 1)
        + t % c
    )


def helpers(t, a, b, c):
    y = bump(t, a)
    y += library.bump(t, width=b, centre=c) + library.SHIFT
    y *= line(t, a)
    return y + rising(b, 3) + error_function(c * t) + ramp(t, a)


def accumulators(t, a, b, c):
    y, z = np.zeros_like(t), np.ones(t.shape)
    for k in range(COEFFICIENTS.size):
        y += a * COEFFICIENTS[k] * (b * t) ** k
    for height, rate in ((a, b), (b, c)):
        z -= height * np.exp(-rate * t)
    z[t > 2.1] = c
    return y * z + np.full(len(t), b) + np.zeros(t.size)


def branches_on_parameters(t, a, b, c):
    y, term = t.copy(), a
    while term > 0.01:
        y += term * np.cos(term * t)
        term *= b
    if c > 2 and a != 0:
        return y * int(c)
    return np.ones_like(t) * c


def starred(t, *params):
    y = params[-1] * t
    for k in range(len(params) - 1):
        y = y + np.sin(params[k] * t)
    for value in params:
        y = y * value
    return y


def long_series(t, a, b, c):
    y = np.zeros_like(t)
    for k in range(1, int(700 * a)):  # more calls on the parameters than the tape holds
        y += math.cos(k * 0.01 * b) * c ** (1 / k) * np.exp(-t * k / 900) / 900
    return y


def ignores_a_parameter(t, a, b, c):
    return a * t


def two_coordinates(xy, a, b, c):
    x, y = xy
    return a * x + np.exp(b * y) * xy[0] + c * xy[1, :] ** 2 + np.zeros(xy.shape[1])


def complex_functions(t, a, b, c):
    z = a + 1j * (t - b)
    y = np.zeros_like(t, dtype=np.complex128)
    y += np.exp(-z * c) + np.sqrt(z - 2) / z + (1j * t) ** b + z**2 + np.log(z) + c ** (1j * t) + 1 / complex(a, b)
    return y + np.tanh(z) * np.cos(z) + np.conj(z) * np.abs(z) + z.real * z.imag + np.angle(z)


def explicit_loop(t, a, b, c):
    count = len(t)
    out = np.empty(count)
    for i in range(count):
        x = t[i] - c
        out[i] = a * math.exp(-b * x * x)
        for k in range(2):
            out[i] += max(x, k) / b
    return out


def explicit_loop_on_coordinates(xy, a, b, c):
    out = np.zeros_like(xy[0])
    for i, x in enumerate(xy[0]):
        out[i] = a * x + b * xy[1, i] + c * xy[1][i] ** 2
    return out


def explicit_branch(t, a, b, c):
    out = np.zeros(t.size)
    for i in range(t.size):
        if t[i] > a:
            out[i] = b * (t[i] - a) ** c
    return out


def assert_values_and_derivatives(model, t, lanes, point):
    expected = model(t, *point)
    is_complex = np.iscomplexobj(expected)
    (values,) = evaluate(lanes.values, t, point, 1, is_complex)
    rows = evaluate(lanes.derivatives, t, point, 1 + len(point), is_complex)
    np.testing.assert_allclose(values, expected, rtol=1e-13, atol=1e-14, equal_nan=False)
    assert np.array_equal(rows[0], values)
    for row, step in zip(rows[1:], 1e-6 * np.eye(len(point)), strict=True):
        differences = (model(t, *(point + step)) - model(t, *(point - step))) / 2e-6
        np.testing.assert_allclose(row, differences, rtol=1e-6, atol=1e-7, equal_nan=False)


@pytest.mark.parametrize(
    "source",
    [
        *(damped, many_functions, powers_from_zero, choices, helpers, accumulators, branches_on_parameters, starred),
        *(long_series, ignores_a_parameter, two_coordinates, complex_functions),
        *(explicit_loop, explicit_loop_on_coordinates, explicit_branch),
    ],
)
def test_values_and_derivatives(source):
    model, t = njit(source), GRID if "coordinates" in source.__name__ else T
    _, lanes = lanes_of(model, t, POINT)
    assert "one sample at a time" in lanes.reason if source is explicit_branch else lanes.reason == ""
    for point in POINT * np.random.default_rng(1).uniform(0.8, 1.2, (5, 3)):
        assert_values_and_derivatives(model, t, lanes, point)


def test_a_function_with_no_known_derivative_still_gives_values():
    expected, lanes = lanes_of(njit(lambda t, a: log_gamma(a + t) + log_gamma(t + 1)), T, (1.3,))
    assert not lanes.derivatives
    assert "derivative of log_gamma" in lanes.reason
    np.testing.assert_allclose(evaluate(lanes.values, T, (1.3,))[0], expected, rtol=1e-14)


def rarely_centred(t, a):
    return a * t if a < 1e9 else t - np.mean(t)


def changes_an_alias(t, a):
    y = a * t
    z = itself(y)
    y += 1
    return z


def changes_t(t, a):
    t -= a
    return t


def carries(t, a):
    out, total = np.empty(t.size), 0.0
    for i in range(t.size):
        total += t[i]
        out[i] = a * total
    return out


def keeps_the_last(t, a):
    last = 0.0
    for i in range(t.size):
        last = t[i]
    return a * t / last


def looks_back(t, a):
    out = np.zeros(t.size)
    for i in range(t.size):
        out[i] = a * out[i - 1] + t[i]
    return out


def stops_early(t, a):
    out = np.zeros(t.size)
    for i in range(t.size):
        if t[i] > a:
            break
        out[i] = a
    return out


def swaps(t, a):
    y, z = a * t, t + 1
    for i in range(t.size):
        y[i] = 0
        y, z = z, y
    return y


def convolves(t, a):
    out = np.zeros(t.size)
    for i in range(t.size):
        for k in range(t.size):
            out[i] += a * t[k]
    return out


def counts_turns(t, a):
    out = np.zeros(t.size)
    for k, i in enumerate(range(t.size)):
        out[i] = a * k
    return out


def writes_through_a_ufunc(t, a):
    y = a * t
    np.exp(t, y)
    return y


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (rarely_centred, "mean"),
        (lambda t, a: a * t / t.max(), ".max"),
        (lambda t, a: a * t / max(t), "max over"),
        (lambda t, a: a * (t - t[0]), "picks out samples"),
        (lambda t, a: a * t[::-1], "picks out samples"),
        (lambda t, a: a * t / t.size, "number of samples"),
        (lambda t, a: a * np.cumsum(t), "cumsum"),
        (lambda t, a: a * t + T, "not made from the samples"),
        (lambda t, a: a * t + np.random.random(), "random"),
        (lambda t, a: doubled_in_place(a * t), "in place"),
        (lambda t, a: a, "one array"),
        (changes_an_alias, "in place"),
        (changes_t, "in place"),
        (carries, "total carries"),
        (keeps_the_last, "last carries"),
        (counts_turns, "turns"),
        (looks_back, "position"),
        (stops_early, "early"),
        (swaps, "loop over the samples|carries"),
        (convolves, "inside another"),
        (writes_through_a_ufunc, "exp"),
    ],
)
def test_what_is_not_pointwise_runs_as_written(source, words):
    lanes = lane_model(njit(source), 0, 1)
    assert lanes[:2] == (0, 0)
    assert any(word in lanes.reason for word in words.split("|")), lanes.reason


def test_a_model_that_raises_says_so():
    @njit
    def model(t, a, b):
        if a < 0:
            raise ValueError("negative", a)
        return t / a + 1 / b

    _, lanes = lanes_of(model, T, (1.0, 1.0))
    for address in lanes[:2]:
        assert evaluate(address, T, (-1, 1), 3) is None
        assert evaluate(address, T, (1, 0), 3) is None
        assert np.isinf(evaluate(address, T, (0, 1), 3)[0, 1])  # arrays divide by zero as NumPy does


def test_a_kernel_calls_by_address():
    expected, lanes = lanes_of(njit(lambda t, a: a * t), T[:8], (2.0,))
    point, out = np.array([2.0]), np.zeros(8)
    kernel = njit(lambda address, point, t, out: call_model(address, point, t, 8, out))
    assert kernel(lanes.values, point.ctypes.data, T.ctypes.data, out.ctypes.data) == 0
    assert np.array_equal(out, expected)


def test_the_users_functions_are_left_as_they_were():
    inner = njit(lambda a: a + 1)
    outer = njit(lambda t, a: inner(a) * t + inner(2.0))
    model = njit(lambda t, a: outer(t, a))
    model(T, 1.0)
    before = [list(function.signatures) for function in (inner, outer, model)]
    assert lane_model(model, 0, 1).derivatives
    assert [function.signatures for function in (inner, outer, model)] == before


def test_lanes_do_not_keep_the_model():
    model = njit(lambda t, a: a * t)
    _, lanes = lanes_of(model, T, (2.0,))
    reference, model = weakref.ref(model), None
    gc.collect()
    assert reference() is None
    assert evaluate(lanes.values, T, (2.0,))[0, -1] == 6


def test_a_global_that_changed_since_compiling_is_noticed(monkeypatch):
    helper = njit(lambda t: GAIN * t)
    model = njit(lambda t, a: a * helper(t))
    model(T, 1.0)
    monkeypatch.setitem(globals(), "GAIN", 2.0)
    assert "GAIN has changed" in lane_model(model, 0, 1).reason


def test_anything_else_gets_a_reason():
    assert "@njit" in lane_model(damped, 0, 3).reason
    assert lane_model(njit(damped), 0, 2)[:2] == (0, 0)
