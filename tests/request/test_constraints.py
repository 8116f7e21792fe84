"""Constraints, integers, log scales and fixed parameters."""

import numpy as np
import pytest
from numba import njit
from scipy.optimize import LinearConstraint, NonlinearConstraint

import jitde

from ..design_problems import DESIGNS
from ..support import SAMPLE_VARIANTS, Recorder, assert_same_run, box, distance, sphere


@pytest.mark.parametrize("name", DESIGNS)
def test_defaults_solve_the_published_problems(name):
    fun, bounds, constraints, minimum, integrality = DESIGNS[name]
    runs = jitde.sweep(fun, bounds, constraints=constraints, integrality=integrality, repeats=25, seed=1)
    solved = (runs.violation == 0) & (np.abs(runs.fun - minimum) <= 1e-4)
    assert (solved & runs.success).sum() >= 24


@njit
def at_least_one(x):
    return 1 - x[0] - x[1]


@pytest.mark.kernels
@pytest.mark.parametrize("variant", SAMPLE_VARIANTS)
def test_compiled_and_python_constraints_give_the_same_run(variant):
    def run(wrap, **options):
        constraints = [wrap(at_least_one), LinearConstraint([[0, 1, -1]], 0.5, 0.5)]
        return jitde.minimize(
            sphere, box(3), constraints=constraints, variant=variant, max_evals=1500, seed=1, **options
        )

    compiled = run(lambda function: function, threads=1)
    assert_same_run(compiled, run(lambda function: function, threads=2))
    assert_same_run(compiled, run(lambda function: function.py_func))


@pytest.mark.parametrize(
    "constraint",
    [
        at_least_one,
        njit(lambda x: np.array([1 - x[0] - x[1], -1.0])),
        lambda x: [1 - x[0] - x[1], -1],
        lambda x: 1 - x[0] - x[1] if x[0] > 0 else np.nan,
        LinearConstraint([1, 1], lb=1),
        NonlinearConstraint(at_least_one, 0, 0),
    ],
)
@pytest.mark.parametrize("variant", ["auto", "lshade"])
def test_forms_of_constraint(constraint, variant):
    result = jitde.minimize(sphere, box(2), constraints=constraint, variant=variant, seed=1)
    assert (result.success, result.violation) == (True, 0)
    np.testing.assert_allclose(result.x, 0.5, atol=1e-3)


@pytest.mark.parametrize("variant", ["best/1/bin", "rand/1/bin", "jde"])
def test_a_fast_variant_does_not_collapse_while_an_equality_is_relaxed(variant):
    circle = NonlinearConstraint(sphere, 1, 1)
    runs = jitde.sweep(
        distance, box(2), args=(np.array([1.0, 2]),), constraints=circle, variant=variant, repeats=40, seed=1
    )
    assert np.mean(runs.success & (runs.fun < 1.53)) > 0.6


def test_equality_tol():
    result = jitde.minimize(sphere, box(1), constraints=LinearConstraint([1], 2, 2), equality_tol=0.25, seed=1)
    assert result.x[0] == pytest.approx(1.75)


def test_an_equality_that_the_default_tolerance_would_swallow_is_warned_of():
    with pytest.warns(RuntimeWarning, match="is to equal 1e-06.*equality_tol=1e-12"):
        jitde.minimize(sphere, box(1), constraints=LinearConstraint([1e-6], 1e-6, 1e-6), max_evals=100)


def test_unpacking_too_few_parameters_is_explained():
    @njit
    def three(x):
        a, b, c = x
        return a + b + c

    with pytest.raises(ValueError, match="too few or too many names; x has 2"):
        jitde.minimize(three, box(2))


def test_a_function_gets_the_args():
    limit = njit(lambda x, centre: x[0] - centre[0] + 1)
    assert jitde.minimize(distance, box(1), args=(np.array([3.0]),), constraints=limit, seed=1).x[0] == pytest.approx(2)


def test_nothing_feasible():
    def beyond_reach(x):
        return 7 - x[0]

    result = jitde.minimize(sphere, box(2), constraints=[at_least_one, beyond_reach], seed=1)
    assert not result.success
    assert result.violation == pytest.approx(2)
    assert "constraints[1] (beyond_reach)" in result.message


def test_an_exception_in_a_constraint_comes_out():
    with pytest.raises(ZeroDivisionError) as raised:
        jitde.minimize(sphere, box(2), constraints=njit(lambda x: 1 / max(x[0], 0.0)), seed=1)
    assert "raised at x = [-" in raised.value.__notes__[0]


@pytest.mark.kernels
@pytest.mark.parametrize("init", ["lhs", "random", "sobol"])
def test_integers_start_equally_likely(init):
    points = jitde.Solver(None, [(0.5, 3.5), (1, 3)], integrality=[1, 1], pop_size=3000, init=init, seed=1).ask()
    for column in points.T:
        values, counts = np.unique(column, return_counts=True)
        assert values.tolist() == [1, 2, 3]
        assert counts.min() > 920


@pytest.mark.parametrize("variant", ["auto", "rand/1/bin", "lshade"])
def test_mixed_integer_problem_converges(variant):
    centre = np.array([1.3, -2.6, 0.7])
    result = jitde.minimize(distance, box(3), args=(centre,), integrality=[1, 1, 0], variant=variant, seed=1)
    assert result.success
    assert result.x.tolist() == [1, -3, pytest.approx(0.7)]


def test_an_integer_needs_a_whole_number_in_its_bounds():
    with pytest.raises(ValueError, match="parameter 0 has integrality, but no whole number"):
        jitde.minimize(sphere, [(0.2, 0.8)], integrality=[True])


def test_log_scale_samples_decades_evenly_and_finds_a_tiny_rate():
    recorder = Recorder(lambda x: np.log(x[0] / 3e-9) ** 2)
    result = jitde.minimize(recorder, [(1e-10, 1)], log_scale=[True], x0=[0.3], pop_size=100, seed=1)
    assert recorder.points[0][0] == 0.3
    assert np.histogram(np.log10(recorder.points[:100]), 10, (-10, 0))[0].min() >= 9
    assert result.x[0] == pytest.approx(3e-9, rel=1e-6)


def test_fixed_parameters():
    recorder = Recorder(sphere)
    result = jitde.minimize(recorder, [(0.1, 0.1), *box(3), (7, 7)], variant="rand/1/bin", seed=1)
    assert {(x[0], x[4]) for x in recorder.points} == {(0.1, 7)}
    assert result.population.shape == (30, 5)


@pytest.mark.kernels
@pytest.mark.parametrize("variant", SAMPLE_VARIANTS)
def test_all_parameters_fixed(variant):
    result = jitde.minimize(sphere, [(3, 3), (4, 4)], variant=variant)
    assert (result.x.tolist(), result.fun, result.nfev, result.success) == ([3, 4], 25, 1, True)
