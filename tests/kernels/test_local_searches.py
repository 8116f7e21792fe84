"""The quasi-Newton searches, the scan and the grid, through what they let `auto` and `polish` do."""

from types import SimpleNamespace

import numpy as np
import pytest
from numba import njit
from scipy import optimize

import jitde
from jitde.kernels.auto.quadratic_program import Program, solve_program
from jitde.kernels.core.matrices import solve_symmetric
from jitde.kernels.core.space import Space

from ..design_problems import DESIGNS
from ..support import SAMPLE_VARIANTS, Recorder, assert_same_run, box, distance, rastrigin, rosenbrock, sphere

pytestmark = pytest.mark.kernels


def reaches(fun, bounds, target, evaluations, **options):
    runs = [
        jitde.minimize(fun, bounds, target=target, max_evals=evaluations, seed=seed, **options) for seed in range(5)
    ]
    return all(run.success for run in runs)


def test_solve_symmetric_agrees_with_numpy():
    rng = np.random.default_rng(1)
    root, vector = rng.normal(size=(9, 6)), rng.normal(size=6)
    matrix, expected = root.T @ root, np.linalg.solve(root.T @ root, vector)
    assert 0 < solve_symmetric(matrix, vector, 6) < 1
    np.testing.assert_allclose(vector, expected, rtol=1e-10)


@pytest.mark.parametrize("seed", range(4))
def test_the_quadratic_program_agrees_with_scipy(seed):
    rng, sizes = np.random.default_rng(seed), SimpleNamespace(dim=4, width=4, constraint_values=2)
    space, program, root = Space(Space.layout(sizes)), Program(Program.layout(sizes)), rng.normal(size=(6, 4))
    space.dim = space.width = 4
    program.hessian[:], program.slope[:] = root.T @ root, 5 * rng.normal(size=4)
    program.normals[:] = np.vstack([rng.normal(size=(2, 4)), np.eye(4)])
    program.lower[:], program.upper[:] = [0.1, -np.inf, -1, -1, -1, -1], [0.1, 0, 1, 1, 1, 1]
    assert solve_program(space, program, 6) < 1e-9
    limits = optimize.LinearConstraint(program.normals, program.lower, program.upper)
    quadratic = lambda d: program.slope @ d + d @ program.hessian @ d / 2  # noqa: E731
    expected = optimize.minimize(quadratic, np.zeros(4), constraints=limits, method="trust-constr", tol=1e-12)
    np.testing.assert_allclose(program.solution, expected.x, atol=1e-4)


def test_a_narrow_rotated_valley_takes_few_evaluations():
    axes = np.linalg.qr(np.random.default_rng(1).normal(size=(8, 8)))[0] * np.logspace(0, 3, 8)
    assert reaches(lambda x: np.sum(((x - 1) @ axes) ** 2), box(8), 1e-10, 600)


@pytest.mark.parametrize(
    ("fun", "bounds", "least", "evaluations"),
    [
        (lambda x: np.sum((x - [7, 0, -9]) ** 2), box(3), 20, 100),
        (lambda x: np.sum((x / [1e-9, 1, 1e9] - 1) ** 2), [(0, 1e-8), (0, 10), (0, 1e10)], 0, 100),
        (lambda x: np.sum((x - 1) ** 2) if x.sum() < 3.01 else np.nan, box(3), 0, 300),
        (lambda x: np.sum(np.abs(x - 1)), box(3), 0, 4000),
        (lambda x: float(f"{5 + np.sum(np.cosh(x - 1)):.9g}"), box(3), 8, 600),
    ],
    ids=["on the bounds", "badly scaled", "beside NaN", "kinked", "nine digits"],
)
def test_awkward_objectives(fun, bounds, least, evaluations):
    assert reaches(fun, bounds, least + 1e-8, evaluations)


def test_integers_among_the_parameters():
    def mixed(x):
        return (x[0] - 31.3) ** 2 + (x[1] - x[0] / 7) ** 2 + (x[2] + 0.25) ** 2

    assert reaches(mixed, box(3, 100), 0.09 + 1e-9, 800, integrality=[True, False, False])


def test_noise_does_not_hold_the_search_up():
    rng = np.random.default_rng(1)
    result = jitde.minimize(lambda x: np.sum((x - 1) ** 2) + 1e-3 * rng.normal(), box(3), seed=1)
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=0.1)


def test_hundreds_of_parameters():
    weights = np.logspace(0, 2, 300)
    coupled = njit(lambda x, w: np.sum(w * (x - 1) ** 2) + np.sum(np.diff(x) ** 2))
    assert jitde.minimize(coupled, box(300), args=(weights,), target=1e-10, max_evals=30_000, seed=1).success


def test_a_scan_puts_each_parameter_in_its_best_dip():
    assert reaches(lambda x: rastrigin(x - 1.3), box(6), 1e-8, 3000)


def test_a_guess_is_refined_at_its_own_scale():
    def needle(x):
        return -np.exp(-np.sum((x - 2.00002) ** 2) / 1e-8)

    assert reaches(needle, box(4), -1 + 1e-10, 400, x0=[2] * 4)


def test_a_guess_where_the_value_is_zero():
    assert reaches(lambda x: x @ x - 2 * x.sum(), box(4), -4 + 1e-10, 60, x0=np.zeros(4))


def test_a_row_of_nan_is_no_guess():
    guesses, options = np.array([[np.nan] * 2, [1, 2], [np.nan] * 2]), {"max_evals": 200, "variant": "jde"}
    runs = jitde.sweep(rastrigin, box(2), x0=jitde.each(guesses), seed=1, **options)
    for k, x0 in enumerate([None, [1, 2], None]):
        assert jitde.minimize(rastrigin, box(2), x0=x0, seed=int(runs.seed[k]), **options).fun == runs.fun[k]


def test_a_small_grid_is_tried_once():
    table = np.random.default_rng(1).random((5, 6, 7))
    result = jitde.minimize(lambda x: table[*x.astype(int)], [(0, 4), (0, 5), (0, 6)], integrality=True, seed=1)
    assert (result.fun, result.success) == (table.min(), True)
    assert result.nfev < 2 * table.size
    assert "every point" in result.message


@pytest.mark.parametrize("name", ["g04", "g06", "g11", "beam"])
def test_constrained_problems_take_few_evaluations(name):
    fun, bounds, constraints, minimum, _ = DESIGNS[name]
    assert reaches(fun, bounds, minimum + 1e-4, 1500, constraints=constraints)


@pytest.mark.parametrize("variant", SAMPLE_VARIANTS[1:])
def test_polish(variant):
    options = {"variant": variant, "max_generations": 8, "history": True, "seed": 1}
    rough, polished = (jitde.minimize(rosenbrock, [(0, 2)] * 4, polish=on, **options) for on in (False, True))
    assert polished.fun < 1e-10 < rough.fun
    assert (polished.nit, polished.stop, polished.history["fun"][-1]) == (8, rough.stop, polished.fun)
    np.testing.assert_array_equal(polished.history[:-1], rough.history[:-1])


@pytest.mark.parametrize("budget", [1, 7, 30, 400])
def test_polish_keeps_within_the_budget_and_resumes(budget, tmp_path):
    recorder, options = Recorder(sphere), {"variant": "rand/1/bin", "max_evals": budget, "polish": True, "seed": 1}
    whole = jitde.minimize(recorder, box(3), **options)
    assert whole.nfev == len(recorder.values) <= budget
    assert (whole.fun < 1e-12) == (budget == 400)
    solver = jitde.Solver(None, box(3), **options)
    while not solver.done:
        solver.tell([sphere(x) for x in solver.ask()])
        solver.save(tmp_path / "run")
        solver = jitde.Solver.load(tmp_path / "run", None)
    assert_same_run(whole, solver.result())


def test_polish_with_a_constraint_and_in_a_sweep_of_variants():
    options = {"args": (np.zeros(2),), "constraints": optimize.LinearConstraint([1, 1], lb=1), "max_generations": 5}
    runs = jitde.sweep(distance, box(2), variant=jitde.each(["jde", "best/1/bin"]), polish=True, seed=1, **options)
    np.testing.assert_allclose(runs.x, 0.5, atol=1e-6)
