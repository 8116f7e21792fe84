"""Points at which an objective cannot be evaluated: beyond a `keep_feasible` constraint, and on the box's walls."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numba import njit
from scipy.optimize import LinearConstraint, NonlinearConstraint

import jitde

from ..support import Recorder, assert_same_run, assert_same_sweep, box

IN_ORDER = LinearConstraint([1, -1], ub=0, keep_feasible=True)
SHORT = {"max_evals": 1500, "seed": 1}
WALL = 2.0**-51  # searches stay this far inside the unit box


@njit
def root(x):
    if x[0] > x[1]:
        raise ValueError("out of order")
    return np.sqrt(x[1] - x[0]) + (x[0] - 1) ** 2


def test_every_way_of_evaluating_keeps_to_the_constraint(tmp_path):
    options, recorder = SHORT | {"constraints": IN_ORDER}, Recorder(root)
    compiled = jitde.minimize(root, box(2), checkpoint=tmp_path / "run", **options)
    assert_same_run(compiled, jitde.minimize(recorder, box(2), **options))
    assert compiled.nfev == len(recorder.points) < 1500
    assert_same_run(compiled, jitde.minimize(root, box(2), checkpoint=tmp_path / "run", **options))
    assert_same_run(compiled, jitde.minimize(lambda xs: [*map(root, xs)], box(2), vectorized=True, **options))
    with ThreadPoolExecutor(2) as executor:
        assert_same_run(compiled, jitde.minimize(root, box(2), executor=executor, **options))
    solver = jitde.Solver(None, box(2), **options)
    while not solver.done:
        solver.tell([root(x) for x in solver.ask()])
    assert_same_run(compiled, solver.result())


def test_the_optimum_on_the_constraint_is_found():
    assert jitde.minimize(root, box(2), constraints=IN_ORDER, seed=1).fun < 1e-3


def test_a_sweep_and_its_checkpoint_keep_to_it(tmp_path):
    options, recorder = SHORT | {"constraints": IN_ORDER, "repeats": 4}, Recorder(root)
    runs = jitde.sweep(recorder, box(2), checkpoint=tmp_path, **options)
    assert all(x[0] <= x[1] for x in recorder.points)
    assert_same_sweep(runs, jitde.sweep(root, box(2), **options))


def test_only_the_marked_values_bar():
    recorder = Recorder(lambda x: x @ x)
    both = NonlinearConstraint(lambda x: x, [1, 1], np.inf, keep_feasible=[True, False])
    jitde.minimize(recorder, box(2), constraints=both, **SHORT)
    least = np.min(recorder.points, axis=0)
    assert least[1] < 1 <= least[0]


def test_with_no_feasible_point_it_is_never_called():
    options = {"constraints": LinearConstraint([1, 1], lb=20, keep_feasible=True), "max_evals": 200}
    result = jitde.minimize(root, box(2), **options)
    assert (result.nfev, result.success) == (0, False)
    assert "No feasible point" in result.message
    assert jitde.sweep(root, box(2), repeats=2, **options).stop.tolist() == ["max_evals"] * 2


@njit
def singular(x, fault):
    """Its minimum is on a wall, where it raises."""
    if x[0] <= WALL and fault == 1:
        raise KeyError("no arithmetic")
    if (x[0] <= WALL and fault == 0) or (0.4 < x[0] < 0.6 and fault == 2):
        raise ZeroDivisionError("singular")
    return x[0] + (x[1] - 0.5) ** 2


UNIT = [(0, 1)] * 2


@pytest.mark.parametrize(
    "options", [{}, {"variant": "best/1/bin", "repair": "clip", "updating": "immediate"}], ids=["auto", "clip"]
)
def test_an_arithmetic_error_on_a_wall_counts_as_nan(options):
    recorder, options = Recorder(lambda x: np.nan if x[0] <= WALL else singular(x, 0)), options | SHORT
    expected = jitde.minimize(recorder, UNIT, **options)
    assert np.isnan(recorder.values).any()
    for fun in (singular, singular.py_func):
        assert_same_run(jitde.minimize(fun, UNIT, args=(0,), threads=2, **options), expected)
    runs = jitde.sweep(singular, UNIT, args=(0,), **options | {"seed": jitde.each([2, 1])})
    assert (runs.fun[1], runs.nfev[1]) == (expected.fun, expected.nfev)


def test_the_same_on_an_executor_and_in_a_constraint():
    with ThreadPoolExecutor(2) as executor:
        spread = jitde.minimize(singular, UNIT, args=(0,), executor=executor, **SHORT)
    assert_same_run(spread, jitde.minimize(singular, UNIT, args=(0,), **SHORT))
    result = jitde.minimize(lambda x: x[0], UNIT, constraints=lambda x: singular(x, 0) - 2, **SHORT)
    assert result.violation == 0 < result.fun < 1e-3


@pytest.mark.parametrize(
    ("options", "kind"),
    [
        ({"args": (1,)}, KeyError),
        ({"args": (2,)}, ZeroDivisionError),
        ({"args": (0,), "x0": [0, 0.5]}, ZeroDivisionError),
        ({"args": (0,), "integrality": [True, False]}, ZeroDivisionError),
    ],
    ids=["another kind", "inside", "the user's point", "an integer's end"],
)
def test_other_errors_come_out(options, kind):
    with pytest.raises(kind):
        jitde.minimize(singular, UNIT, **options, **SHORT)
    with pytest.raises(kind):
        jitde.sweep(singular, UNIT, repeats=2, **options, **SHORT)
