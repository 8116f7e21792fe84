"""Stepping, ask and tell, and executors."""

from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import jitde

from .support import SAMPLE_VARIANTS, assert_same_run, box, picky, rosenbrock


@pytest.mark.parametrize("updating", ["deferred", "immediate"])
@pytest.mark.parametrize("variant", SAMPLE_VARIANTS)
def test_stepping_and_telling_equal_minimize(variant, updating):
    options = {"variant": variant, "updating": updating, "max_evals": 1234, "seed": 5}
    whole = jitde.minimize(rosenbrock, box(3), **options)
    stepped, told = jitde.Solver(rosenbrock, box(3), **options), jitde.Solver(None, box(3), **options)
    assert stepped.step(3).nit == 3
    while not stepped.done:
        stepped.step()
    while not told.done:
        told.tell([rosenbrock(x) for x in told.ask()])
    assert_same_run(whole, stepped.result())
    assert_same_run(whole, told.result())
    assert_same_run(whole, stepped.run())


def test_a_process_pool_says_what_it_needs():
    with ProcessPoolExecutor(1, get_context("spawn")) as executor, pytest.raises(TypeError, match="top of a module"):
        jitde.minimize(lambda x: x[0], box(1), executor=executor)


def test_result_before_any_step():
    result = jitde.Solver(rosenbrock, box(2)).result()
    assert (result.nfev, result.stop, result.success) == (0, None, False)


def test_misuse_of_ask_and_tell_loses_nothing():
    solver = jitde.Solver(None, box(2), pop_size=10, max_evals=10)
    with pytest.raises(RuntimeError, match="ask"):
        solver.tell(np.zeros(10))
    with pytest.raises(RuntimeError, match="fun=None"):
        solver.run()
    points = solver.ask()
    with pytest.raises(ValueError, match=r"\(10,\)"):
        solver.tell(np.zeros(9))
    np.testing.assert_array_equal(solver.ask(), points)
    solver.tell(np.arange(10))
    np.testing.assert_array_equal(solver.result().x, points[0])
    with pytest.raises(RuntimeError, match="ended"):
        solver.ask()
    with pytest.raises(RuntimeError, match="fun=None"):
        jitde.Solver(rosenbrock, box(2)).ask()


@pytest.mark.parametrize("error", [KeyboardInterrupt, OSError])
@pytest.mark.parametrize("updating", ["deferred", "immediate"])
def test_a_solver_goes_on_after_an_exception(error, updating):
    calls = iter(range(10**6))

    def flaky(x):
        if next(calls) in (7, 333):
            raise error
        return rosenbrock(x)

    options = {"max_evals": 900, "seed": 1, "updating": updating}
    solver = jitde.Solver(flaky, box(3), **options)
    for evaluated in (7, 332):
        with pytest.raises(error) as raised:
            solver.run()
        assert (raised.value.result.nfev, raised.value.result.stop) == (evaluated, "interrupted")
    assert_same_run(solver.run(), jitde.minimize(rosenbrock, box(3), **options))


@pytest.mark.parametrize("make", [ThreadPoolExecutor, lambda count: ProcessPoolExecutor(count, get_context("spawn"))])
def test_an_executor_changes_nothing(make):
    options = {"max_evals": 200, "seed": 1, "constraints": LinearConstraint([1, 1], ub=1)}
    with make(2) as executor:
        spread = jitde.minimize(picky, box(2), args=(np.ones(2),), executor=executor, **options)
        with pytest.raises(ArithmeticError, match="too far out"):
            jitde.minimize(picky, box(2), args=(np.full(2, 200.0),), executor=executor)
    assert_same_run(spread, jitde.minimize(picky, box(2), args=(np.ones(2),), **options))
