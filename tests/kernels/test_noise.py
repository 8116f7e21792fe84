"""`noisy=True`, and the warning without it."""

import warnings

import numpy as np
import pytest
from numba import njit
from scipy.optimize import LinearConstraint

import jitde
from jitde._engine.engine import Engine

from ..support import Recorder, assert_same_run, box, sphere

pytestmark = pytest.mark.kernels


@njit
def rough_bowl(x, noise):
    return 5 + np.sum((x - 1) ** 2) + noise * noise_source()


@njit
def noise_source():
    return np.random.normal(0, 1)


@njit
def seed_noise(seed):
    np.random.seed(seed)


@pytest.fixture(autouse=True)
def _seeded():
    seed_noise(1)


@pytest.mark.parametrize("variant", ["auto", "jde"])
def test_the_mean_is_minimised_and_fairly_estimated(variant):
    runs = jitde.sweep(
        rough_bowl, box(4), args=(0.5,), noisy=True, max_evals=10_000, variant=variant, repeats=100, threads=1, seed=1
    )
    regret = np.sum((runs.x - 1) ** 2, axis=-1)
    luck = (runs.fun - 5 - regret) / runs.fun_stderr
    assert np.median(regret) < 0.03  # a sixteenth of the noise
    assert abs(luck.mean()) < 0.4
    assert 0.75 < luck.std() < 1.25
    assert (runs.nfev == 10_000).all()


def test_the_estimate_is_of_the_last_evaluations():
    recorder = Recorder(lambda x: -rough_bowl(x, 0.5))
    result = jitde.minimize(recorder, box(2), noisy=True, maximize=True, max_evals=1000, history=True, seed=1)
    is_elsewhere = (np.array(recorder.points) != result.x).any(axis=1)
    fresh = np.array(recorder.values[np.flatnonzero(is_elsewhere)[-1] + 1 :])
    candidates = [(fresh[k:].mean(), fresh[k:].std(ddof=1) / np.sqrt(len(fresh) - k)) for k in range(len(fresh) - 50)]
    assert any(np.allclose(pair, (result.fun, result.fun_stderr), rtol=1e-12) for pair in candidates)
    assert result.history["fun"][-1] == result.fun
    assert "fun_stderr" in repr(result)


def test_without_noise_it_loses_nothing():
    result = jitde.minimize(rough_bowl, box(3), args=(0.0,), noisy=True, seed=1)
    assert (result.fun, result.fun_stderr, result.success) == (pytest.approx(5, abs=1e-12), 0, True)


def test_constraints_integers_and_fixed_parameters():
    options = {"args": (0.3,), "noisy": True, "seed": 1}
    limit = LinearConstraint([0, 1, 0], lb=2)
    result = jitde.minimize(rough_bowl, box(3), integrality=[1, 0, 0], constraints=limit, max_evals=20_000, **options)
    assert result.violation == 0
    np.testing.assert_allclose(result.x, [1, 2, 1], atol=0.2)
    fixed = jitde.minimize(rough_bowl, [(1, 1)], **options)
    assert abs(fixed.fun - 5) < 4 * fixed.fun_stderr < 0.1


@pytest.mark.parametrize("budget", [1, 2, 3, 7, 30, 101])
def test_small_budgets_are_kept(budget):
    recorder = Recorder(lambda x: rough_bowl(x, 1.0))
    result = jitde.minimize(recorder, box(2), noisy=True, max_evals=budget, seed=1)
    assert result.nfev == len(recorder.values) == budget
    assert np.isnan(result.fun_stderr) == ("single draw" in result.message)


def test_a_lucky_draw_does_not_reach_the_target():
    options = {"args": (1.0,), "noisy": True, "max_evals": 3000, "seed": 1}
    assert jitde.minimize(rough_bowl, box(2), target=4, **options).stop == "max_evals"
    assert jitde.minimize(rough_bowl, box(2), target=6, **options).stop == "target"


@pytest.mark.parametrize("slowdown", [1, 2])
def test_a_time_limit_leaves_room_for_the_estimate(monkeypatch, slowdown):
    """On a clock of the test's own, by which evaluations may grow slower once the search is over."""
    options, ticks = {"noisy": True, "max_evals": 10**12, "seed": 1}, [0]

    def slow(x):
        ticks[0] += 1000 * (slowdown if ticks[0] > 4e6 else 1)
        return rough_bowl(x, 1.0)

    monkeypatch.setattr("jitde._solver.SLICE", 0)  # Python looks at the time after each evaluation
    monkeypatch.setattr(Engine, "clock", lambda engine: ticks[0])
    result = jitde.minimize(slow, box(2), max_time=0.01, **options)
    assert (result.stop, result.fun_stderr > 0) == ("max_time", True)
    assert ticks[0] <= 1e7
    runs = jitde.sweep(rough_bowl, box(2), args=(1.0,), repeats=2, max_time=0.02, **options)
    assert (runs.fun_stderr > 0).all()


def test_a_resume_at_any_step_changes_nothing(tmp_path):
    def finish(path):
        solver, rng = jitde.Solver(None, box(2), noisy=True, max_evals=600, seed=1), np.random.default_rng(1)
        while not solver.done:
            solver.tell([sphere(x) + rng.normal() for x in solver.ask()])
            if path and solver.result().nfev > 230:
                solver.save(path)
                solver = jitde.Solver.load(path, None)
        return solver.result()

    resumed, whole = finish(tmp_path / "run"), finish(None)
    assert_same_run(resumed, whole)
    assert resumed.fun_stderr == whole.fun_stderr > 0


def test_noise_that_was_not_declared_is_pointed_out():
    with pytest.warns(UserWarning, match="noisy=True") as caught:
        result = jitde.minimize(rough_bowl, box(2), args=(0.1,), max_evals=500, seed=1)
    assert [one.filename for one in caught] == [__file__]
    assert (result.nfev, result.fun_stderr) == (500, 0)
    with pytest.warns(UserWarning, match="in 2 of 4 runs"):
        jitde.sweep(rough_bowl, box(2), args=(jitde.each([0.0, 0.1]),), repeats=2, max_evals=500, seed=1)


@pytest.mark.parametrize("floor", [0, 5])
def test_rounding_is_no_noise(floor):
    with warnings.catch_warnings(action="error"):
        jitde.minimize(lambda x: floor + sphere(x) + 1e-15 * noise_source(), box(2), max_evals=500, seed=1)
