"""When runs stop, what they say of it, and how a stored one goes on."""

import numpy as np
import pytest
from numba import njit

import jitde

from ..support import Recorder, assert_same_run, box, rastrigin, rosenbrock, sphere

T = np.linspace(0, 4, 40)
CURVES = 3 * np.exp(-1.3 * T) + np.random.default_rng(1).normal(0, 0.05, (12, 40))


@njit
def misfit(p, y, rounding):
    model = p[0] * np.exp(-p[1] * T) + p[2]
    return np.sum((y - (model.astype(np.float32) + 0.0 if rounding == 1 else model)) ** 2) + 1e3 * (rounding == 2)


@pytest.mark.parametrize("rounding", [0, 1, 2], ids=["float64", "float32 inside", "an offset"])
@pytest.mark.parametrize("variant", ["auto", "best/1/bin", "rand/1/bin", "jde", "shade"])
def test_every_variant_stops_at_the_rounding_floor(variant, rounding):
    bounds = [(0, 10), (0, 5), (-1, 1)]
    runs = jitde.sweep(misfit, bounds, args=(jitde.each(CURVES), rounding), variant=variant, seed=1)
    exact = jitde.sweep(misfit, bounds, args=(jitde.each(CURVES), 0), seed=2)
    assert runs.success.all()
    assert runs.nfev.max() < 100_000
    np.testing.assert_allclose(runs.x, exact.x, atol=1e-3)


def test_slow_progress_above_a_large_offset_is_no_floor():
    runs = jitde.sweep(njit(lambda x: 1e4 + rosenbrock(x)), [(-1, 30)] * 6, variant="jde", repeats=8, seed=1)
    assert (runs.fun[runs.success] < 1e4 + 1e-8).all()
    assert runs.success.any()


def test_a_plateau_is_not_taken_for_a_minimum():
    def funnel_in_a_plain(x):
        return min(1.0, np.sum((x - 3) ** 2))

    assert all(jitde.minimize(funnel_in_a_plain, box(3), seed=seed).fun < 1e-12 for seed in range(5))


def test_a_bowl_costs_hundreds_of_evaluations():
    assert jitde.sweep(sphere, box(3), repeats=10, seed=1).nfev.max() < 1000


def test_a_budget_is_a_cap_only_with_stop_early():
    spent, capped = (jitde.minimize(sphere, box(2), max_evals=9000, stop_early=on, seed=1) for on in (False, True))
    assert (spent.nfev, spent.success, capped.success) == (9000, False, True)
    assert capped.nfev < 1000
    assert "searches agreed" in spent.message
    assert "did not agree" in jitde.minimize(rastrigin, box(9), max_evals=400, seed=1).message


def test_minima_are_distinct_true_and_in_order():
    result = jitde.minimize(lambda x: np.sum((x * x - 1) ** 2) + 0.1 * x[0] + 0.2 * x[1], box(2, 2), seed=1)
    minima = result.minima
    assert np.sign(minima.x).tolist() == [[-1, -1], [1, -1], [-1, 1], [1, 1]]
    np.testing.assert_allclose(4 * minima.x * (minima.x**2 - 1) + [0.1, 0.2], 0, atol=0.05)
    assert (minima.fun[0], *minima.x[0]) == (result.fun, *result.x)
    assert 20 < len(jitde.minimize(rastrigin, box(4), seed=1).minima) <= 41
    assert len(jitde.minimize(rastrigin, box(4), variant="jde", seed=1).minima) == 1


@pytest.mark.kernels
@pytest.mark.parametrize("first", [2, 25, 77, 1003])
@pytest.mark.parametrize("options", [{}, {"variant": "jde"}, {"variant": "shade", "polish": True}], ids=str)
def test_a_larger_budget_goes_on_from_the_stored_run(options, first, tmp_path):
    recorder, call = Recorder(rastrigin), {"seed": 1, "checkpoint": tmp_path / "run", **options}
    before = jitde.minimize(recorder, box(12), max_evals=first, **call)
    after = jitde.minimize(recorder, box(12), max_evals=5000, **call)
    assert after.fun < before.fun
    assert 4000 <= after.nfev <= len(recorder.values) <= after.nfev + 5 <= 5005


def test_whole_generations_go_on_as_if_the_budget_had_been_larger(tmp_path):
    options = {"variant": "jde", "pop_size": 20, "seed": 1}
    jitde.minimize(rastrigin, box(5), max_evals=400, checkpoint=tmp_path / "run", **options)
    longer = jitde.Solver.load(tmp_path / "run", rastrigin, max_evals=2000).run()
    assert_same_run(longer, jitde.minimize(rastrigin, box(5), max_evals=2000, **options))


def test_a_converged_run_of_auto_searches_on_when_given_a_budget(tmp_path):
    assert jitde.minimize(sphere, box(2), checkpoint=tmp_path / "run").success
    assert jitde.minimize(sphere, box(2), checkpoint=tmp_path / "run", max_evals=3000).nfev == 3000


@pytest.mark.parametrize(
    ("call", "options", "why"),
    [
        (jitde.minimize, {"variant": "lshade"}, "paces itself"),
        (jitde.minimize, {"variant": "rand/1/bin", "F": jitde.linear(1, 0.5)}, "linear schedule"),
        (jitde.sweep, {"repeats": 2}, "keeps only the results"),
    ],
)
def test_what_cannot_go_on_says_why(call, options, why, tmp_path):
    call(sphere, box(2), max_evals=300, checkpoint=tmp_path / "kept", **options)
    with pytest.raises(ValueError, match=why):
        call(sphere, box(2), max_evals=600, checkpoint=tmp_path / "kept", **options)


def test_a_generation_of_probes_is_as_large_as_a_population():
    solver = jitde.Solver(rosenbrock, box(5), max_generations=12, history=True, seed=1)
    assert [solver.step().nit for _ in range(3)] == [1, 2, 3]
    history = solver.run().history
    assert history["nit"].tolist() == list(range(13))
    assert np.diff(history["nfev"]).min() >= history["nfev"][0]
