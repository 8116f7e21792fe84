"""Bad input gets an error that names the option, the value and what would do."""

import re

import numpy as np
import pytest
from numba import njit

import jitde

from ..support import box, distance, picky, sphere

CLASSIC = {"variant": "rand/1/bin"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variant": "lshad"}, "did you mean 'lshade'"),
        ({"variant": "best/1/bim"}, "'best/1/bin'"),
        ({"variant": 3}, "variant must be a name"),
        ({"max_eval": 5}, "did you mean 'max_evals'"),
        ({"popsize": 5}, "did you mean 'pop_size'"),
        ({"args": np.ones(3)}, "args=(data,)"),
        ({"args": [1]}, "args=(data,)"),
        ({"variant": "rand/2/bin", "pop_size": 5}, "5 members, but variant 'rand/2/bin' needs at least 6"),
        ({**CLASSIC, "F": 2.5}, "F must be a number from 0 to 2, not 2.5"),
        ({**CLASSIC, "F": (1, 0.5)}, "reversed"),
        ({**CLASSIC, "CR": np.nan}, "CR must be a number from 0 to 1, not nan"),
        ({**CLASSIC, "CR": jitde.linear(0, 2)}, "the end of CR"),
        ({"variant": "current-to-rand/1", "K": -1}, "K must be a number from 0 to 1, not -1"),
        ({"F": 0.5}, "F is not used by variant 'auto': it is for the classic variants"),
        ({**CLASSIC, "K": 0.5}, "current-to-rand/1"),
        ({**CLASSIC, "archive_size": 5}, "best/1/z"),
        ({"x0": [0, 6]}, "x0[1] = 6.0"),
        ({"x0": [np.nan, 0]}, "x0[0] = nan"),
        ({"x0": [0]}, "each of the 2 parameters, not 1"),
        ({"x0": [0.5, 0], "integrality": [1, 0]}, "whole number"),
        ({"init": "halton"}, "'lhs', 'random', 'sobol', not 'halton'"),
        ({"init": np.full((9, 2), 7)}, "init[0, 0] = 7.0"),
        ({"repair": "wrap"}, "'midpoint'"),
        ({"max_evals": 0}, "max_evals must be a whole number of at least 1, not 0"),
        ({"max_evals": 10.5}, "not 10.5"),
        ({"tol": -1}, "tol must be"),
        ({"target": np.nan}, "target must be"),
        ({"threads": 0}, "threads must be"),
        ({"seed": -1}, "seed must be at least 0"),
        ({"seed": 1.5}, "seed must be an integer"),
        ({"callback": 1}, "callback must be a function"),
        ({"executor": 4}, "executor must be"),
        ({"log_scale": [False, True]}, "parameter 1 has log_scale, so its bounds must be positive"),
        ({"integrality": [True] * 3}, "each of the 2 parameters"),
        ({"constraints": {"type": "ineq"}}, "LinearConstraint"),
        ({**CLASSIC, "F": jitde.each([0.5])}, "jitde.sweep"),
    ],
)
def test_bad_option(options, message):
    with pytest.raises((TypeError, ValueError), match=re.escape(message)):
        jitde.minimize(sphere, box(2), **options)


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ([(0, 1), (2, 1)], "parameter 1 has its low bound above"),
        ([(0, np.inf)], "parameter 0 needs finite bounds"),
        ([(0, 1), (np.nan, 1)], "parameter 1 needs finite bounds"),
        ([(0, 1), (None, 1)], "parameter 1 needs finite bounds"),
        ([(-1e308, 1e308)], "too wide"),
        ((0, 1), "(low, high) pairs"),
        ([], "(low, high) pairs"),
        ([(0, 1), (0,)], "(low, high) pairs"),
        ([("a", "b")], "(low, high) pairs"),
    ],
)
def test_bad_bounds(bounds, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        jitde.minimize(sphere, bounds)


@pytest.mark.parametrize("compile_it", [njit, lambda function: function], ids=["compiled", "python"])
@pytest.mark.parametrize(
    ("fun", "message"), [(lambda x: x, "array"), (lambda x: None, "None"), (lambda x: x[0] * 1j, "real number")]
)
def test_objective_must_return_one_number(fun, message, compile_it):
    with pytest.raises(TypeError, match=message):
        jitde.minimize(compile_it(fun), box(2))


def test_vectorized_objective_must_return_a_value_a_row():
    with pytest.raises(ValueError, match=r"shape \(20,\).*shape \(2,\)"):
        jitde.minimize(lambda points: points.sum(axis=0), box(2), vectorized=True, pop_size=20)


def test_failure_to_compile_shows_the_reason_and_a_hint():
    with pytest.raises(TypeError) as raised:
        jitde.minimize(njit(lambda x: x.no_such_attribute), box(2))
    text = str(raised.value)
    assert "no_such_attribute" in text
    assert "Hint" in text
    assert "_adapters" not in text
    assert len(text.splitlines()) < 20


def test_too_few_bounds_for_a_compiled_function():
    with pytest.raises(ValueError, match="objective reads 4 parameters, but bounds has 3"):
        jitde.minimize(njit(lambda x: x[0] + x[3]), box(3))
    assert jitde.minimize(njit(lambda x: x[3] if x.size > 3 else x[-2]), box(2), max_evals=9).nfev == 9


@pytest.mark.parametrize("dtype", ["float16", ">f8", object])
def test_data_that_numba_cannot_read(dtype):
    with pytest.raises(TypeError, match=r"args\[0\].*astype"):
        jitde.minimize(distance, box(2), args=(np.ones(2, dtype),))


def test_a_small_population_with_a_large_basis_is_checked_for_room(monkeypatch):
    monkeypatch.setattr("jitde._request.limits.available_memory", lambda: 1e7)
    with pytest.raises(MemoryError, match="4 members in 2,000 dimensions"):
        jitde.Solver(sphere, box(2000), variant="rand/1/eig", pop_size=4)


def test_wrong_args_are_explained():
    with pytest.raises(TypeError, match="args follow it"):
        jitde.minimize(picky, box(2))
    with pytest.raises(TypeError, match=r"args\[0\].*dict"):
        jitde.minimize(picky, box(2), args=({},))


@pytest.mark.parametrize(("fun", "threads"), [(picky, 1), (picky, 2), (picky.py_func, None)])
def test_an_exception_comes_out_as_itself_with_its_point_and_the_best_so_far(fun, threads):
    members = np.random.default_rng(1).uniform(-3, 3, (400, 2))
    members[300], centre = (4.25, 1.5), np.array([-200.0, 0])
    with pytest.raises(ArithmeticError, match="too far out") as raised:
        jitde.minimize(fun, box(2), args=(centre,), init=members, threads=threads)
    assert "x = [4.25, 1.5]" in raised.value.__notes__[0]
    assert raised.value.result.nfev == 300
    assert raised.value.result.fun == min(picky(x, centre) for x in members[:300])


def test_an_exception_keeps_a_message_made_at_run_time():
    @njit
    def fussy(x):
        if x[0] > 0:
            raise ValueError("positive", int(x[0] > 0))
        return x[0]

    with pytest.raises(ValueError, match="positive") as raised:
        jitde.minimize(fussy, box(2), threads=2)
    assert raised.value.args == ("positive", 1)


def test_an_exception_in_the_callback_keeps_the_best_so_far():
    with pytest.raises(ZeroDivisionError) as raised:
        jitde.minimize(sphere, box(2), callback=lambda so_far: 0 / (3 - so_far.nit))
    assert raised.value.result.nit == 3
