"""A masked value is NaN, wherever it is returned."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import jitde

from ..support import box

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def fun(x):
    return 1 + np.ma.log(x[0] / 2) ** 2


def told():
    solver = jitde.Solver(None, box(1), max_evals=600, seed=1)
    while not solver.done:
        solver.tell([fun(x) for x in solver.ask()])
    return solver.result()


@pytest.mark.parametrize(
    "solve",
    [
        lambda: jitde.minimize(fun, box(1), max_evals=600, seed=1),
        lambda: jitde.minimize(lambda x: [fun(x)], box(1), max_evals=600, seed=1),
        lambda: jitde.minimize(lambda points: fun(points.T), box(1), vectorized=True, max_evals=600, seed=1),
        lambda: jitde.differential_evolution(fun, box(1), rng=1),
        lambda: jitde.differential_evolution(fun, box(1), vectorized=True, rng=1),
        told,
    ],
)
def test_a_masked_value_ranks_worst(solve):
    assert solve().x[0] == pytest.approx(2, abs=1e-2)


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_masked_constraint_is_not_met(vectorized):
    limit = NonlinearConstraint(lambda x: np.ma.sqrt(x[0]) - 9, -np.inf, 0)
    assert jitde.minimize(lambda x: x[0], box(1), constraints=limit, max_evals=300, seed=1).x[0] >= 0
    options = {"constraints": limit, "vectorized": vectorized, "maxiter": 10, "polish": False, "rng": 1}
    assert jitde.differential_evolution(lambda x: x[0], box(1), **options).x[0] >= 0
