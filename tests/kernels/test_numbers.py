"""Hostile numbers and unusual objectives."""

from collections import namedtuple

import numba
import numpy as np
import pytest
from numba import cfunc, njit, types
from numba.experimental import jitclass
from numba.typed import Dict, List

import jitde

from ..support import Recorder, assert_same_run, box, rosenbrock, sphere

each_kind = pytest.mark.parametrize("variant", ["auto", "rand/1/bin", "best/1/z", "jde", "lshade", "lsrtde"])


@njit
def left_half_is(x, value):
    return value if x[0] < 0 else (x[0] - 1) ** 2


@njit
def rescaled(x, scale, offset):
    return scale * rosenbrock(x) + offset


@njit
def needle(x, radius):
    return min(sphere(x - 1.0), radius**2)


@njit
def ignores_last(x, offset):
    return (x[0] - 1) ** 2 + (x[1] + 2) ** 2 + offset


@njit
def near(x, centre, unit):
    return abs((x[0] - centre) / unit)


@each_kind
def test_nan_in_half_of_the_box(variant):
    result = jitde.minimize(left_half_is, box(1), args=(np.nan,), variant=variant, seed=1)
    assert result.success
    assert result.x[0] == pytest.approx(1, abs=1e-6)


@each_kind
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_no_finite_value_anywhere(variant, value):
    result = jitde.minimize(left_half_is, [(-5, -1)] * 2, args=(value,), variant=variant, seed=1)
    assert not result.success
    assert result.nfev < 3000
    assert "NaN or +inf" in result.message


@each_kind
def test_minus_infinity(variant):
    result = jitde.minimize(left_half_is, box(1), args=(-np.inf,), variant=variant, seed=1)
    assert (result.fun, result.success, result.nit) == (-np.inf, False, 0)
    assert "-inf" in result.message


@pytest.mark.parametrize("variant", ["auto", "jde", "lshade"])
@pytest.mark.parametrize(("scale", "offset"), [(1.0, 1000.0), (1e-8, 0.0), (1e-200, 0.0), (1e200, 0.0), (1.0, -1000.0)])
def test_offset_and_scale(variant, scale, offset):
    result = jitde.minimize(rescaled, box(3), args=(scale, offset), variant=variant, seed=1)
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=1e-5)


@each_kind
def test_flat_objective(variant):
    result = jitde.minimize(needle, box(2), args=(0.0,), variant=variant, seed=1)
    assert not result.success
    assert result.nfev >= 10_000
    assert "flat" in result.message


@each_kind
def test_keeps_looking_on_a_plateau(variant):
    runs = jitde.sweep(needle, box(2), args=(0.3,), variant=variant, repeats=20, seed=1)
    depth = 0.09 if variant == "lsrtde" else 1e-10  # its paper's rule for ties makes it slow beside a plateau
    assert (runs.fun < depth).mean() >= 0.9


@each_kind
@pytest.mark.parametrize("offset", [0.0, 3.0])
def test_ignored_parameter(variant, offset):
    result = jitde.minimize(ignores_last, box(3), args=(offset,), variant=variant, seed=1)
    assert result.success
    assert result.nfev < 30_000
    np.testing.assert_allclose(result.x[:2], [1, -2], atol=1e-6)


@each_kind
@pytest.mark.parametrize("budget", [1, 3, 100])
def test_tiny_budget(variant, budget):
    recorder = Recorder(sphere)
    result = jitde.minimize(recorder, box(10), max_evals=budget, variant=variant)
    assert result.nfev == len(recorder.values) == budget
    assert result.fun == min(recorder.values) == sphere(result.x)


@each_kind
@pytest.mark.parametrize(
    ("low", "high", "centre"), [(1e-300, 2e-300, 1.25e-300), (1e15, 1e15 + 8, 1e15 + 3), (-1e307, 1e307, 3e306)]
)
def test_extreme_bounds(variant, low, high, centre):
    result = jitde.minimize(near, [(low, high)], args=(centre, high - low), variant=variant, seed=1)
    assert result.success
    assert result.fun < 1e-7


def scribbles(x):
    value = sphere(x)
    x[:] = np.nan
    return value


@pytest.mark.parametrize("fun", [scribbles, njit(scribbles)])
def test_writing_into_x_corrupts_nothing(fun):
    assert_same_run(*(jitde.minimize(one, box(3), seed=1, max_evals=2000) for one in (fun, sphere)))


def keeps(x, kept):
    kept.append(x)
    return sphere(x)


@pytest.mark.parametrize("updating", ["deferred", "immediate"])
@pytest.mark.parametrize("compiled", [False, True])
def test_kept_points_are_not_overwritten(compiled, updating):
    kept, recorder = List.empty_list(types.float64[::1]) if compiled else [], Recorder(sphere)
    options = {"seed": 1, "max_evals": 300, "updating": updating}
    jitde.minimize(njit(keeps) if compiled else keeps, box(3), args=(kept,), **options)
    jitde.minimize(recorder, box(3), **options)
    np.testing.assert_array_equal(list(kept), recorder.points)


def test_an_argument_used_as_scratch_space_stays_on_one_thread():
    @njit
    def with_scratch(x, scratch):
        for k in range(scratch.size):
            scratch[k] = np.sin(k * x[0])
        return scratch.sum() + x[1] ** 2

    options = {"args": (np.zeros(1000),), "variant": "rand/1/bin", "pop_size": 100, "max_evals": 10_000, "seed": 1}
    assert_same_run(
        jitde.minimize(with_scratch, box(2), **options), jitde.minimize(with_scratch, box(2), threads=1, **options)
    )


def bowl(x):
    return (x[0] - 1) ** 2


def in_object_mode(x):
    with numba.objmode(value="float64"):
        value = bowl(x)
    return value


@pytest.mark.parametrize(
    "make",
    [
        lambda: njit("float64(float64[:])")(bowl),
        lambda: njit("float32(float64[::1])")(bowl),
        lambda: njit(lambda x, centre=1.0: (x[0] - centre) ** 2),
        lambda: njit(lambda x: int(1e9 * (x[0] - 1) ** 2)),
        lambda: njit(lambda x: (x - 1) ** 2),
        lambda: njit(fastmath=True)(bowl),
        lambda: njit(in_object_mode),
        lambda: numba.jit(forceobj=True)(bowl),
        lambda: cfunc(types.float64(types.float64[::1]))(bowl),
        lambda: cfunc(types.float64(types.CPointer(types.float64)))(bowl),
        lambda: lambda x: (x - 1) ** 2,
        lambda: lambda x: np.float32(bowl(x)),
    ],
)
def test_kinds_of_objective(make):
    assert jitde.minimize(make(), box(1), seed=1, threads=2).x[0] == pytest.approx(1, abs=1e-4)


def test_a_signature_that_cannot_take_x_is_explained():
    with pytest.raises(TypeError, match="cannot compile"):
        jitde.minimize(njit("float64(float32[:])")(bowl), box(1))


def test_kinds_of_argument():
    @jitclass([("shift", types.float64)])
    class Model:
        def __init__(self, shift):
            self.shift = shift

    @njit
    def fun(x, model, pair, table, label, function, column, flag, small, nothing):
        centre = model.shift + pair.a + pair.b[1] + table[label] + function(column) + flag + small
        return (x[0] - centre) ** 2 if nothing is None else 0.0

    table = Dict()
    table["key"] = 4.0
    pair, column = namedtuple("Pair", "a b")(2, np.arange(3.0)), np.arange(4.0).reshape(2, 2)[:, 1]
    args = (Model(0.5), pair, table, "key", sphere, column, True, np.float32(0.25), None)
    assert jitde.minimize(fun, box(1, 50), args=args, seed=1).x[0] == pytest.approx(18.75)
