"""`differential_evolution` beside SciPy's own."""

import inspect
import re
import warnings

import numpy as np
import pytest
import scipy
from numba import njit
from scipy import optimize, stats
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, rosen

import jitde

from ..support import Recorder, box, distance, rastrigin, rosenbrock, sphere

ours, theirs = jitde.differential_evolution, optimize.differential_evolution
current_scipy = pytest.mark.skipif(np.lib.NumpyVersion(scipy.__version__) < "1.17.0", reason="it follows SciPy 1.17")
STRATEGIES = [
    first + second
    for first in ("best1", "best2", "rand1", "rand2", "randtobest1", "currenttobest1")
    for second in ("bin", "exp")
]


@current_scipy
def test_signature():
    def described(function):
        return [(one.name, one.kind, one.default) for one in inspect.signature(function).parameters.values()]

    assert described(ours) == described(theirs)


def greedy_strategy(candidate, population, rng=None):
    first, second = rng.choice(len(population), 2, replace=False)
    mutant = population[0] + 0.7 * (population[first] - population[second])
    return np.where(rng.uniform(size=mutant.size) < 0.8, mutant, population[candidate])


def powell(fun, x0, **options):
    return optimize.minimize(fun, x0, method="Powell", bounds=options["bounds"])


@current_scipy
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"polish": False, "maxiter": 3},
        {"polish": False, "maxiter": 0},
        {"polish": powell},
        {"strategy": greedy_strategy},
        {"strategy": greedy_strategy, "updating": "deferred"},
        {"init": "sobol", "popsize": 7},
        {"init": "halton"},
        {"init": "random", "popsize": 1, "maxiter": 2, "polish": False},
        {"init": np.random.default_rng(1).uniform(-9, 9, (25, 2)), "x0": [1, 1]},
        {"bounds": Bounds([-5, 1], [5, 1]), "maxiter": 4, "polish": False},
        {"integrality": [True, False]},
        {"integrality": [True, True]},
        {"vectorized": True, "updating": "deferred", "maxiter": 5, "polish": False},
        {"workers": map, "updating": "deferred"},
        {"constraints": LinearConstraint([[1, 1]], -np.inf, 1.9)},
        {"constraints": [NonlinearConstraint(lambda x: [x[0], x[1] ** 2], 0, 0.8), LinearConstraint(np.eye(2), 0)]},
        {
            "constraints": Bounds([0, 0], [0.5, 9]),
            "init": np.random.default_rng(1).uniform(0, 0.5, (9, 2)),
            "maxiter": 0,
            "polish": False,
        },
        {"constraints": NonlinearConstraint(lambda x: x[:1] + x[1:], 0, 1), "vectorized": True},
        {"constraints": NonlinearConstraint(lambda x: x[0], 8, 9), "maxiter": 3, "polish": False},
        {"callback": lambda x, convergence: True, "polish": False},
        {"tol": 0, "atol": 1e9, "polish": False},
    ],
)
def test_the_same_fields_and_outcome(options):
    mine, reference = (
        solve(lambda x: ((x - 1) ** 2).sum(axis=0) + 1, **{"bounds": box(2), "rng": 1} | options)
        for solve in (ours, theirs)
    )
    assert isinstance(mine, optimize.OptimizeResult)
    assert set(mine) - {"jac"} == set(reference) - {"jac"}
    assert (mine.success, mine.message[:40]) == (reference.success, reference.message[:40])
    for field in ("x", "fun", "population", "population_energies"):
        assert np.shape(mine[field]) == np.shape(reference[field])
    np.testing.assert_array_equal(mine.population[0], mine.x)
    if options.get("polish") is False:
        assert (mine.nit, mine.nfev) == (reference.nit, reference.nfev)
    else:
        assert mine.fun == pytest.approx(reference.fun, abs=0.02)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_evaluation_counts_agree_statistically(strategy):
    options = {"args": (np.arange(3.0),), "strategy": strategy, "popsize": 5, "atol": 1e-3, "polish": False}
    mine = [ours(distance, box(3), seed=seed, **options).nfev for seed in range(200)]
    reference = [theirs(distance, box(3), seed=seed, **options).nfev for seed in range(15)]
    assert np.mean(mine) == pytest.approx(np.mean(reference), rel=0.15)


def test_success_rates_agree_statistically():
    def solved(solve, count):
        hits = sum(solve(rastrigin, box(2), popsize=5, seed=seed, polish=False).fun < 1e-6 for seed in range(count))
        return hits, count - hits

    mine = solved(ours, 1000)
    assert min(mine) > 100
    assert stats.fisher_exact([mine, solved(theirs, 60)]).pvalue > 0.005


@current_scipy
@pytest.mark.parametrize(
    "options",
    [
        {"strategy": "best3bin"},
        {"mutation": 2.0},
        {"mutation": (0.5, np.nan)},
        {"bounds": [(0, np.inf)]},
        {"bounds": [(0, 1, 2)]},
        {"init": "grid"},
        {"init": np.zeros((4, 2))},
        {"x0": [9, 9]},
        {"bounds": [(0.2, 0.8)], "integrality": [True]},
        {"func": lambda x: x},
        {"workers": lambda fun, points: [1.0], "updating": "deferred"},
        {"func": lambda x: x, "vectorized": True, "updating": "deferred"},
        {"strategy": lambda candidate, population, rng=None: np.zeros(5)},
        {"polish": lambda fun, x0, **options: None, "maxiter": 1},
        {"rng": 1, "seed": 1},
    ],
)
def test_the_same_errors(options):
    options = {"func": rosen, "bounds": box(2)} | options
    with pytest.raises((TypeError, ValueError, RuntimeError)) as reference:
        theirs(**options)
    with pytest.raises(reference.type, match=re.escape(str(reference.value)[:40])):
        ours(**options)


@pytest.mark.parametrize("options", [{"workers": map}, {"vectorized": True}, {"workers": map, "vectorized": True}])
def test_the_same_warnings(options):
    def warned(solve):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            solve(rosen, box(2), maxiter=1, **options)
        return [(one.category, str(one.message)) for one in caught]

    assert warned(ours) == warned(theirs) != []


def test_both_forms_of_callback():
    seen = []

    def new_form(intermediate_result):
        seen.append(intermediate_result)
        if len(seen) == 3:
            raise StopIteration

    result = ours(rosen, box(2), callback=new_form, rng=1)
    assert [(one.nit, one.nfev, one.fun) for one in seen] == [(k, 30 * k + 30, rosen(seen[k - 1].x)) for k in (1, 2, 3)]
    assert (result.nit, result.success) == (3, False)
    assert result.fun < seen[-1].fun  # it is polished all the same
    shares = []
    ours(lambda x: sphere(x) + 1, box(2), callback=lambda xk, convergence: shares.append(convergence), rng=1)
    assert shares[-2] < 1 <= shares[-1]


def test_disp(capsys):
    result = ours(rosen, box(2), maxiter=2, disp=True, polish=False, rng=1)
    assert capsys.readouterr().out.splitlines()[1] == f"differential_evolution step 2: f(x)= {result.fun}"


def test_seeds_repeat():
    def run(**options):
        return ours(rosenbrock, box(2), maxiter=3, polish=False, **options).fun

    assert run(rng=1) == run(rng=np.random.default_rng(1)) != run(rng=2)
    np.random.seed(4)
    assert run() == run(seed=4) == run(seed=np.random.RandomState(4))


def test_workers_change_nothing():
    options = {"updating": "deferred", "maxiter": 5, "rng": 1, "polish": False}
    compiled = njit(lambda x: rosenbrock(x))
    values = {ours(compiled, box(2), workers=workers, **options).fun for workers in (1, 2, -1, map)}
    assert len(values) == 1
    assert ours(rosen, box(2), workers=2, **options).fun == ours(rosen, box(2), **options).fun


@pytest.mark.filterwarnings("ignore")
def test_polishing_stays_in_the_box_and_counts_its_evaluations():
    recorder, limit = Recorder(lambda x: -x.sum()), Recorder(lambda x: x[0] - x[1])
    result = ours(recorder, [(0, 1)] * 2, constraints=NonlinearConstraint(limit, 0.25, 9), rng=1)
    assert 0 <= np.min(recorder.points + limit.points) <= np.max(recorder.points + limit.points) <= 1
    assert (result.maxcv, result.nfev) == (0, len(recorder.values))


@pytest.mark.filterwarnings("ignore")
def test_a_polish_that_meets_an_equality_to_rounding_is_kept():
    circle = NonlinearConstraint(sphere, 1, 1)
    for seed in range(3):
        result = ours(distance, box(2), args=(np.array([1.0, 2]),), constraints=circle, rng=seed)
        assert result.fun == pytest.approx((5**0.5 - 1) ** 2, abs=1e-4)


def test_bounds_as_a_constraint():
    assert ours(sphere, box(1), constraints=Bounds(2, 3), rng=1).x[0] == pytest.approx(2, abs=1e-3)


def test_a_worse_polish_is_not_kept():
    def spoil(fun, x0, **options):
        return optimize.OptimizeResult(x=x0 * 0, fun=fun(x0 * 0), success=True, nfev=1)

    assert ours(rosen, box(2), polish=spoil, rng=1).fun == ours(rosen, box(2), polish=False, rng=1).fun


@pytest.mark.parametrize("options", [{"maxiter": 2**63 - 1}, {"maxiter": 10**30}, {"x0": [[1.0, 2.0]]}])
def test_sound_input_that_scipy_takes(options):
    assert jitde.differential_evolution(lambda x: x @ x, [(-5, 5)] * 2, rng=1, **options).fun < 1e-12
