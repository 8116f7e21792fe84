import itertools

import numpy as np
import pytest
from numba import njit

import jitde
from jitde import problems

from ..support import Recorder, box, distance, rastrigin, rosenbrock, sphere


@pytest.mark.parametrize("dim", [2, 5, 10])
@pytest.mark.parametrize("name", problems.names())
def test_finds_the_optimum_of_the_classic_problems(name, dim):
    problem = problems.get(name)
    runs = jitde.sweep(problem.fun, problem.bounds(dim), repeats=5, seed=1)
    assert (runs.fun < 1e-8).sum() >= 4


def test_an_easy_problem_ends_early():
    result = jitde.minimize(sphere, box(3), seed=1)
    assert (result.stop, result.success) == ("converged", True)
    assert result.nfev < 30_000


def test_a_budget_is_spent_and_counted():
    recorder = Recorder(sphere)
    result = jitde.minimize(recorder, box(2), max_evals=40_000, seed=1)
    assert result.nfev == len(recorder.values) == 40_000
    assert np.ptp(recorder.points[20_000:], axis=0).min() > 5  # it restarted


def test_ends_at_the_cap_if_no_two_searches_agree():
    calls = itertools.count()

    def drifting(points):
        call = next(calls)
        return (points[:, 0] - np.sin(call / 300)) ** 2 - 100 * call

    result = jitde.minimize(drifting, box(1), vectorized=True, seed=1)
    assert (result.stop, result.nfev) == ("max_evals", 100_000)


@njit
def crease(x):
    return 50 * np.sqrt(abs(x[1] - np.sin(x[0]))) + 0.02 * (x[0] - 1) ** 2


def test_searches_that_stick_all_along_a_crease_seldom_pass_for_agreement():
    runs = jitde.sweep(crease, [(-4, 5)] * 2, repeats=200, seed=1)
    assert np.sum(runs.success & (runs.fun > 1e-5)) <= 8


@njit
def three_decays(p, t, y):
    total = 0.0
    for k in range(t.size):
        total += (y[k] - p[0] * np.exp(-p[1] * t[k]) - p[2] * np.exp(-p[3] * t[k]) - p[4] * np.exp(-p[5] * t[k])) ** 2
    return total


def test_follows_a_very_narrow_valley():
    t = np.linspace(0, 1.2, 24)
    y = 0.2 * np.exp(-t) + 0.9 * np.exp(-2.5 * t) + 1.4 * np.exp(-6 * t)
    result = jitde.minimize(three_decays, [(0, 20), (0, 60)] * 3, args=(t, y), seed=1)
    np.testing.assert_allclose(np.sort(result.x[1::2]), [1, 2.5, 6], rtol=1e-5)


def test_a_box_that_is_far_too_wide():
    result = jitde.minimize(distance, box(2, 1e15), args=(np.array([1.0, 2]),), seed=1)
    np.testing.assert_allclose(result.x, [1, 2], rtol=1e-5)


def test_units_and_scale_change_nothing():
    units = 2.0 ** np.array([-40, 0, 30])  # powers of two leave rounding as it is
    plain = jitde.minimize(rastrigin, box(3), seed=1, max_evals=20_000)
    scaled = jitde.minimize(
        lambda x: rastrigin(x / units) * 2.0**-60, np.array(box(3)) * units[:, None], seed=1, max_evals=20_000
    )
    np.testing.assert_array_equal(scaled.x / units, plain.x)


@pytest.mark.kernels
@pytest.mark.parametrize("dim", [1, 64, 65])
def test_small_and_large_dimensions(dim):
    centre = np.linspace(-3, 2, dim)
    assert jitde.minimize(distance, box(dim), args=(centre,), target=1e-12, max_evals=1000 * dim, seed=1).success


def test_memory_is_linear_in_high_dimensions():
    small, large = (jitde.Solver(rosenbrock, box(dim))._engine.run.words.size for dim in (1000, 4000))
    assert large < 4.1 * small
