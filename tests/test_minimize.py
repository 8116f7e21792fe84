"""Options, stopping rules and results of one run."""

import pickle
import time

import numpy as np
import pytest
from scipy.optimize import Bounds

import jitde
from jitde import problems

from .support import SAMPLE_VARIANTS, Recorder, assert_same_run, box, distance, rastrigin, rosenbrock, sphere


@pytest.mark.parametrize("variant", jitde.variants())
def test_every_variant_solves_a_bowl(variant):
    wide = {"F": 1.5} if variant.startswith("current-to-rand") else {}  # K = 0.5 halves its steps
    result = jitde.minimize(
        distance, box(3), args=(np.array([1.0, -2, 3]),), variant=variant, seed=1, pop_size=60, **wide
    )
    assert result.success
    np.testing.assert_allclose(result.x, [1, -2, 3], atol=1e-5)


@pytest.mark.kernels
@pytest.mark.parametrize("updating", ["deferred", "immediate"])
@pytest.mark.parametrize("variant", SAMPLE_VARIANTS)
def test_every_way_of_evaluating_gives_the_same_run(variant, updating):
    options = {"variant": variant, "updating": updating, "max_evals": 2500, "seed": 3}
    compiled = jitde.minimize(rosenbrock, box(5), threads=1, **options)
    assert_same_run(compiled, jitde.minimize(rosenbrock, box(5), threads=2, **options))
    assert_same_run(compiled, jitde.minimize(lambda x: rosenbrock(x), box(5), **options))
    rows = jitde.minimize(lambda points: [rosenbrock(x) for x in points], box(5), vectorized=True, **options)
    assert_same_run(compiled, rows)


@pytest.mark.parametrize(
    ("spelling", "name"),
    [
        ("DE/Best/1/Bin", "best/1/bin"),
        ("best1bin", "best/1/bin"),
        ("rand/1", "rand/1/bin"),
        ("randtobest1exp", "rand-to-best/1/exp"),
        ("DE/randbest/1", "rand-to-best/1/bin"),
        ("c-to-r/1", "current-to-rand/1/bin"),
        ("L-SHADE", "lshade"),
    ],
)
def test_spellings(spelling, name):
    assert_same_run(*(jitde.minimize(sphere, box(3), variant=one, max_evals=300, seed=1) for one in (spelling, name)))


@pytest.mark.parametrize(
    "bounds", [((-5, 5), (0, 3)), np.array([[-5, 5], [0, 3]], np.float32), Bounds([-5, 0], [5, 3]), [[-5, 5], (0, 3.0)]]
)
def test_forms_of_bounds(bounds):
    assert_same_run(jitde.minimize(sphere, bounds, seed=1), jitde.minimize(sphere, [(-5.0, 5.0), (0.0, 3.0)], seed=1))


@pytest.mark.parametrize("seed", [None, np.random.default_rng(1), 2**200, np.uint8(3)])
def test_the_reported_seed_repeats_the_run(seed):
    result = jitde.minimize(rastrigin, box(3), max_evals=500, seed=seed)
    assert type(result.seed) is int
    assert_same_run(result, jitde.minimize(rastrigin, box(3), max_evals=500, seed=result.seed))
    assert result.fun != jitde.minimize(rastrigin, box(3), max_evals=500, seed=result.seed + 1).fun


def classic(fun=rosenbrock, **options):
    return jitde.minimize(fun, box(4), variant="rand/1/bin", F=0.7, pop_size=40, seed=1, **options)


def test_budgets():
    by_evals, by_generations = classic(max_evals=1001), classic(max_generations=7)
    assert (by_evals.stop, by_evals.nfev, by_evals.success) == ("max_evals", 1001, False)
    assert (by_generations.stop, by_generations.nit, by_generations.nfev) == ("max_generations", 7, 320)
    assert "max_evals" in by_evals.message
    assert "max_generations" in by_generations.message


def test_naming_generations_lifts_the_default_budget():
    assert classic(tol=0).nfev == 400_000
    assert classic(tol=0, max_generations=11_000).nit == 11_000


def test_target():
    result = classic(target=0.5, history=True)
    assert (result.stop, result.success) == ("target", True)
    assert result.history.fun[-1] <= 0.5 < result.history.fun[-2]


def test_stall_generations():
    result = classic(stall_generations=25, tol=0, fun=rastrigin, history=True)
    assert result.stop == "stalled"
    assert result.history.fun[-27] > result.history.fun[-26] == result.fun


def test_tol_is_a_share_of_the_range():
    result = classic(tol=1e-3, history=True)
    assert (result.stop, result.success) == ("converged", True)
    assert result.history.spread[-1] == pytest.approx(np.ptp(result.population, axis=0).max() / 10)
    assert result.history.spread[-1] <= 1e-3 < result.history.spread[-2]


def test_max_time_ends_a_compiled_run():
    result = jitde.minimize(rastrigin, box(20), max_time=0.1, max_evals=10**15)
    assert (result.stop, result.success) == ("max_time", False)
    assert result.fun == rastrigin(result.x)


def test_max_time_ends_a_slow_run_within_its_first_population():
    result = jitde.minimize(lambda x: time.sleep(0.02) or sphere(x), box(2), pop_size=100, max_time=0.05)
    assert result.stop == "max_time"
    assert 1 <= result.nfev <= 3
    assert result.fun == sphere(result.x)


def test_callback_sees_each_generation_and_can_stop():
    seen = []
    result = classic(callback=lambda so_far: seen.append(so_far) or so_far.nit == 5)
    assert [so_far.nit for so_far in seen] == [1, 2, 3, 4, 5]
    assert (result.stop, result.nit, result.success) == ("callback", 5, False)
    np.testing.assert_array_equal(seen[2].population, classic(max_generations=3).population)


def test_watching_changes_nothing():
    watched = jitde.minimize(rastrigin, box(2), seed=1, callback=lambda so_far: None, history=True, progress=True)
    assert_same_run(watched, jitde.minimize(rastrigin, box(2), seed=1))


def test_history_is_complete():
    result = classic(max_generations=9000, tol=0, history=True)
    np.testing.assert_array_equal(result.history.nit, np.arange(9001))
    np.testing.assert_array_equal(result.history.nfev, 40 * np.arange(1, 9002))
    assert (np.diff(result.history.fun) <= 0).all()
    assert classic(max_evals=50).history is None


def test_progress_bar_shows_the_cap_only_when_asked(capsys):
    jitde.minimize(sphere, box(2))
    assert capsys.readouterr().err == ""
    jitde.minimize(sphere, box(2), progress=True)
    assert "/200k" in capsys.readouterr().err


@pytest.mark.parametrize("variant", ["auto", "lshade"])
def test_x0_is_evaluated_exactly(variant):
    recorder, x0 = Recorder(sphere), [5.0, -5.0, 0.1]
    jitde.minimize(recorder, box(3), x0=x0, variant=variant, max_evals=30)
    assert recorder.points[0].tolist() == x0


@pytest.mark.parametrize("variant", SAMPLE_VARIANTS)
def test_a_given_population_is_evaluated_first(variant):
    recorder, members = Recorder(sphere), np.random.default_rng(1).uniform(-5, 5, (9, 2))
    jitde.minimize(recorder, box(2), variant=variant, init=members, max_evals=2000)
    np.testing.assert_array_equal(recorder.points[:9], members)


def test_result_prints_and_pickles():
    result = classic(max_evals=100, history=True)
    assert len(repr(result).splitlines()) < 12
    assert "max_evals" in repr(result)
    assert result._repr_html_().startswith("<table")
    assert_same_run(result, pickle.loads(pickle.dumps(result)))
    assert pickle.loads(pickle.dumps(jitde.linear(1, 0))) == jitde.linear(1, 0)


def test_new_data_and_options_compile_nothing():
    from numba.core import event

    jitde.minimize(distance, box(3), args=(np.ones(3),), variant="rand/1/bin", threads=1)
    with event.install_recorder("numba:compile") as compiled:
        jitde.minimize(distance, box(7, 9), args=(np.zeros(7),), variant="rand/1/bin", F=(0.4, 1), target=1, threads=1)
    assert compiled.buffer == []


@pytest.mark.parametrize("name", problems.names())
def test_problems_agree_with_their_numpy_forms_and_optima(name):
    problem = problems.get(name)
    points = np.random.default_rng(1).uniform(*np.transpose(problem.bounds(7)), (50, 7))
    np.testing.assert_allclose([problem.fun(x) for x in points], problem.numpy(points), rtol=1e-12)
    assert problem.fun(problem.optimum(7)) == pytest.approx(problem.minimum, abs=1e-11)
    assert problem.numpy(points).min() > problem.minimum
