"""Evaluating four trials at once: the same bits where it is used, and not used where it would show."""

import math

import numpy as np
import pytest
from numba import config, njit

import jitde

from ..support import assert_same_run, box

pytestmark = pytest.mark.skipif(bool(config.BOUNDSCHECK), reason="bounds checking turns it off")
DATA = np.float32([0.1, 0.7, 1.9])
WEIGHT = 0.3


def is_abreast(fun, *args):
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


@pytest.mark.parametrize("source", [powers, roots])
def test_arithmetic_gives_the_same_bits(source):
    fun = njit(source)
    assert is_abreast(fun, DATA)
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


@pytest.mark.parametrize("source", [counts, counts_in_place, writes_through_a_ufunc, branches, draws, ignores_x])
def test_anything_else_is_called_once_for_each_trial(source):
    assert not is_abreast(njit(source), np.zeros(1))


def test_a_global_that_changed_after_compiling_stays_as_numba_froze_it(monkeypatch):
    fun = njit(lambda x: (x[0] - WEIGHT) ** 2)
    fun(np.ones(1))
    monkeypatch.setitem(globals(), "WEIGHT", 2.0)
    assert jitde.minimize(fun, box(1), seed=1).x[0] == pytest.approx(0.3)


def test_division_by_zero_is_raised_for_the_trial_that_caused_it():
    fun, start = njit(lambda x: 1 / x[0]), np.arange(-6.0, 4)[:, None] / 2
    assert is_abreast(fun)
    with pytest.raises(ZeroDivisionError) as raised:
        jitde.minimize(fun, box(1), init=start)
    assert "x = [0.0]" in raised.value.__notes__[0]
    assert raised.value.result.nfev == 6
