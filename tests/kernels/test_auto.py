import itertools
import re

import numpy as np
import pytest
from numba import njit

import jitde
from jitde import problems
from jitde._runtime.stages import invoke
from jitde.kernels.auto.portfolio import begin_episode
from jitde.kernels.auto.table import ROWS

from ..support import Recorder, assert_same_run, box, distance, rastrigin, rosenbrock, sphere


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

    with pytest.warns(UserWarning, match="noisy"):
        result = jitde.minimize(drifting, box(1), vectorized=True, seed=1)
    assert (result.stop, result.nfev) == ("max_evals", 100_000)


@njit
def crease(x):
    return 50 * np.sqrt(abs(x[1] - np.sin(x[0]))) + 0.02 * (x[0] - 1) ** 2


def test_searches_that_stick_all_along_a_crease_seldom_pass_for_agreement():
    runs = jitde.sweep(crease, [(-4, 5)] * 2, repeats=60, seed=1)
    assert np.sum(runs.success & (runs.fun > 1e-5)) <= 1


def test_the_message_gives_the_evidence_that_the_run_stopped_on():
    result = jitde.minimize(rastrigin, box(2), seed=1)
    hits, restarts, basins, percent = map(float, re.findall(r"[\d.]*\d", result.message))
    chance = min(basins, restarts) / (restarts * (hits - 1))
    assert percent == pytest.approx(100 * chance, abs=0.051)
    assert result.success
    assert chance < result.nfev / (100_000 * 2) < 2 * chance


@njit
def in_order(x, sign, penalty):
    if np.any(sign * np.diff(x) <= 0):
        return penalty
    return np.sum((x - sign * np.linspace(-4, 4, x.size)) ** 2)


@pytest.mark.parametrize(("sign", "penalty"), [(1.0, np.inf), (-1.0, np.nan), (1.0, 1e10)])
def test_parameters_that_must_stay_in_order(sign, penalty):
    for seed in range(3):
        result = jitde.minimize(in_order, box(12), args=(sign, penalty), seed=seed)
        assert (result.success, result.fun < 1e-10) == (True, True)


def test_recombination_finds_the_best_of_many_combinations():
    @njit
    def blend(x, prices):  # each amount has cheap places at whole numbers, and the total is all but fixed
        return np.sum(prices * x + 3 * np.abs(np.sin(np.pi * x))) + 5 * abs(x.sum() - 17)

    prices = np.linspace(1, 1.7, 8)
    least = prices @ [4, 4, 4, 4, 1, 0, 0, 0]
    found = []
    for seed in range(6):
        solver = jitde.Solver(blend, [(0, 4)] * 8, args=(prices,), max_evals=25_000, seed=seed)
        solver.step(1)
        run = solver._engine.run
        run.portfolio.uses[ROWS["recombine"]] = 1  # past its first, small trial
        invoke(begin_episode, run, ROWS["recombine"])
        while run.episode.row == ROWS["recombine"]:
            solver.step(20)
        found.append(solver.result().fun)
    assert np.median(found) < least + 0.09  # the next best combination costs 0.1 more


def test_every_kind_of_episode_resumes_and_most_trials_come_in_whole_blocks(tmp_path):
    options, sizes = {"max_evals": 32_000, "seed": 1}, []
    solver = jitde.Solver(None, box(4), **options)
    while not solver.done:
        points = solver.ask()
        sizes.append(len(points))
        solver.tell([rastrigin(x) for x in points])
        if len(sizes) % 97 == 0:
            solver.save(tmp_path / "run")
            solver = jitde.Solver.load(tmp_path / "run", None)
    assert_same_run(jitde.minimize(lambda x: rastrigin(x), box(4), **options), solver.result())
    assert all(solver._engine.run.portfolio.uses[ROWS[name]] for name in ("bubble", "recombine", "wide", "deep"))
    assert sum(size for size in sizes if size % 8 == 0) > 0.8 * sum(sizes)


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
    plain = jitde.minimize(rastrigin, box(3), seed=1, max_evals=20_000, simd=False)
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


def test_a_descent_that_stops_short_in_a_narrow_valley_is_polished():
    t = np.linspace(0, 1.15, 24)
    y = np.round(0.1 * np.exp(-t) + 0.9 * np.exp(-3 * t) + 1.5 * np.exp(-5 * t), 5)
    misfit = njit(
        lambda b: np.sum((b[0] * np.exp(-b[1] * t) + b[2] * np.exp(-b[3] * t) + b[4] * np.exp(-b[5] * t) - y) ** 2)
    )
    runs = jitde.sweep(misfit, [(0, 12), (0, 10), (0, 50), (0, 50), (0, 60), (0, 70)], repeats=12, seed=1)
    assert runs.fun.max() < runs.fun.min() * (1 + 1e-6)
