"""Evaluating four trials at once: the same bits where it is used, and not used where it would show."""

import gc
import math
import types
import weakref

import numpy as np
import pytest
from numba import config, njit

import jitde
from jitde._objective.four_trials import four_trials_stage, looks_like_arithmetic
from jitde._runtime.stages import calling_stage, uncached_address

from ..support import assert_same_run, box

pytestmark = pytest.mark.skipif(bool(config.BOUNDSCHECK), reason="bounds checking turns it off")
DATA = np.float32([0.1, 0.7, 1.9])
WEIGHT = 0.3


def takes_four(fun, *args):
    return bool(jitde.Solver(fun, box(3), args=args)._engine.run.work.four_trials)


def powers(x, data, scale=3):
    total = 0
    for k, value in enumerate(x):
        total += scale * (value - data[k % 3]) ** 6 - value**3 / 7 + WEIGHT * x[-1] ** 0
    return total


def roots(x, data):
    a, b = x[:2]
    total = 1.0
    for t in data:
        total *= math.sqrt(abs(a * t - b)) + np.sqrt(x[len(x) - 1]) / (2 + np.abs(-b)) - np.pi
    return total


@njit
def ripple(value, depth=10.0):
    return value**2 - depth * np.cos(2 * np.pi * value)


@njit(inline="always")
def hinge(x, k):
    return max(x[k], 0.1) - min(x[k], x[0], WEIGHT)


def helpers(x, data):
    total = math.exp(-x[0]) + (x[1] > 0) * data[0] + x[1] ** -2 + x[0] % 0.3
    for k in range(x.size):
        total += ripple(x[k]) + hinge(x, k) * math.atan2(x[k], data[1]) + np.tanh(x[k]) ** (k % 3)
    return total


@pytest.mark.parametrize("source", [powers, roots, helpers])
def test_arithmetic_gives_the_same_bits(source):
    fun = njit(source)
    assert takes_four(fun, DATA)
    for dim, threads in ((2, 1), (5, 2), (300, 1)):
        options = {"args": (DATA,), "variant": "rand/1/bin", "pop_size": 23, "max_evals": 500, "seed": 1}
        one_by_one = jitde.minimize(lambda x, data: fun(x, data), box(dim), **options)
        assert_same_run(jitde.minimize(fun, box(dim), threads=threads, **options), one_by_one)


def counts(x, calls):
    calls[0] += 1
    return x[0] ** 2


def counts_in_place(x, calls):
    calls += 1
    return x[0] ** 2


def writes_through_a_ufunc(x, calls):
    np.abs(calls, calls)
    return x[0] ** 2


def branches(x, calls):
    return x[0] if x[1] > 0 else x[2]


def draws(x, calls):
    return x[0] + np.random.random()


def ignores_x(x, calls):
    return calls[0]


count, loose = njit(counts), njit(fastmath=True)(lambda a, b: a * b + a)


def counts_in_a_helper(x, calls):
    return count(x, calls)


def calls_fastmath(x, calls):
    return loose(x[0], x[1])


@pytest.mark.parametrize(
    "source",
    [counts, counts_in_place, writes_through_a_ufunc, branches, draws, ignores_x, counts_in_a_helper, calls_fastmath],
)
def test_anything_else_is_called_once_for_each_trial(source):
    assert not takes_four(njit(source), np.zeros(1))


def test_a_global_that_changed_after_compiling_stays_as_numba_froze_it(monkeypatch):
    fun = njit(lambda x: (x[0] - WEIGHT) ** 2)
    fun(np.ones(1))
    monkeypatch.setitem(globals(), "WEIGHT", 2.0)
    assert jitde.minimize(fun, box(1), seed=1).x[0] == pytest.approx(0.3)


def test_division_by_zero_is_raised_for_the_trial_that_caused_it():
    fun, start = njit(lambda x: 1 / x[0]), np.arange(-6.0, 4)[:, None] / 2
    assert takes_four(fun)
    with pytest.raises(ZeroDivisionError) as raised:
        jitde.minimize(fun, box(1), init=start)
    assert "x = [0.0]" in raised.value.__notes__[0]
    assert raised.value.result.nfev == 6


def assert_runs_the_users_code(fun, *args):
    result = jitde.minimize(fun, box(2), args=args, variant="rand/1/bin", max_evals=300, seed=1)
    assert result.fun == fun(result.x, *args)


@pytest.mark.filterwarnings("ignore:First-class function")
@pytest.mark.parametrize("changes", [False, True])
def test_a_function_in_args_is_left_as_it_was(changes, monkeypatch):
    helper, fun = njit(lambda value: (value - WEIGHT) ** 2), njit(lambda x, helper: helper(x[0]) + helper(x[1]))
    helper(1.0)
    monkeypatch.setitem(globals(), "WEIGHT", 2.0 if changes else WEIGHT)
    assert takes_four(fun, helper) != changes
    assert_runs_the_users_code(fun, helper)
    assert len(helper.signatures) == 1


def test_a_helper_that_was_compiled_again_or_replaced(monkeypatch):
    library = types.ModuleType("library")
    helper = library.helper = njit(lambda value: (value - WEIGHT) ** 2)
    direct, through_module = njit(lambda x: helper(x[0]) + x[1]), njit(lambda x: library.helper(x[0]) + x[1])
    direct(np.ones(2)), through_module(np.ones(2))
    monkeypatch.setitem(globals(), "WEIGHT", 2.0)
    helper.recompile()
    library.helper = njit(lambda value: value)
    assert_runs_the_users_code(direct)
    assert_runs_the_users_code(through_module)


def test_a_global_array_serves_only_if_it_cannot_have_changed():
    centre = np.array([0.1, 0.2])
    fresh, stale = (njit(lambda x: (x[0] - centre[0]) ** 2 + x[1]) for _ in range(2))
    stale(np.ones(2))
    centre[0] = 1
    assert takes_four(fresh)
    assert_runs_the_users_code(stale)


def test_an_objective_that_is_always_inlined():
    fun = njit(inline="always")(lambda x: x[0] ** 2 + x[1])
    assert looks_like_arithmetic(fun)
    fun(np.ones(2))
    assert uncached_address(calling_stage(four_trials_stage(fun, ())))


def test_the_twin_does_not_keep_the_objective():
    fun = njit(lambda x: x[0] ** 2)
    assert takes_four(fun)
    reference, fun = weakref.ref(fun), None
    for _ in range(3):
        gc.collect()
    assert reference() is None


def test_min_and_max_treat_nan_and_signed_zeros_as_scalars_do():
    @njit
    def fun(x):
        a, b = 0 * np.log(x[0] + 2), 0 * np.log(x[1] + 2)  # each is NaN, 0.0 or -0.0
        return math.copysign(1, max(a, b)) * (max(a, b) == 0) + math.copysign(3, min(a, b)) * (min(a, b) == 0)

    assert takes_four(fun)
    start = np.array([(a, b) for a in (-3.0, -1.5, 0) for b in (-3.0, -1.5, 0)])
    result = jitde.minimize(fun, box(2), variant="rand/1/bin", init=start, max_evals=len(start), seed=1)
    assert list(result.values) == [fun(x) for x in result.population]
