"""Exceptions outlive the run and the process that they were raised in."""

import gc
import multiprocessing
import sys
import weakref
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from numba import njit, typed

import jitde

from ..support import box


class Diverged(Exception):
    def __init__(self, step, size):
        super().__init__(f"step {step} has size {size}")
        self.step = step


def diverging(x):
    raise Diverged(3, 0.5)


@njit
def refusing(x, data):
    if x[0] > 0:
        raise ValueError("bad point", x, data[1:])
    return x[0]


@pytest.mark.parametrize("call", [jitde.minimize, jitde.sweep])
def test_an_exception_owns_its_arrays(call):
    data = np.arange(3.0)
    with pytest.raises(ValueError, match="bad point") as raised:
        call(refusing, [(1, 2)] * 2, args=(data,), seed=1)
    _, x, rest = raised.value.args
    data[:] = -1
    assert x.flags.owndata and ((x >= 1) & (x <= 2)).all()
    assert rest.tolist() == [1, 2]


def test_a_failed_run_is_freed_without_a_collection():
    solver = jitde.Solver(refusing, [(1, 2)], args=(np.zeros(2),))
    engine = weakref.ref(solver._engine)
    gc.disable()
    try:
        try:
            solver.run()
        except ValueError:
            del solver
        assert engine() is None
    finally:
        gc.enable()


def test_a_failed_run_lets_go_of_its_arguments():
    @njit
    def failing(x, pair, log, scale=2.0):
        if x[0] > 0:
            raise ValueError("no")
        return None if x[0] < -9 else scale * pair[0][0] + log[0]

    data, log = np.ones(2), typed.List([1.0])
    assert jitde.minimize(failing, [(-2, -1)], args=((data, 1), log), max_evals=9).fun == 3
    with pytest.raises(TypeError, match="None"):
        jitde.minimize(failing, [(-20, -10)], args=((data, 1), log))
    gc.collect()
    before = sys.getrefcount(data), log._opaque.refcount
    for _ in range(3):
        with pytest.raises(ValueError, match="no"):
            jitde.minimize(failing, [(1, 2)], args=((data, 1), log))
    gc.collect()
    assert (sys.getrefcount(data), log._opaque.refcount) == before


def test_an_exception_of_two_arguments_leaves_a_process_pool_whole():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        with pytest.raises(Diverged, match=r"step 3 has size 0\.5") as raised:
            jitde.minimize(diverging, box(1), executor=pool)
        assert raised.value.step == 3
        with pytest.raises(Diverged):
            jitde.differential_evolution(diverging, box(1), updating="deferred", workers=pool.map)
        with pytest.raises(Exception, match="step 3"):
            jitde.sweep(diverging, box(1), repeats=2, executor=pool)
        assert pool.submit(abs, -1).result() == 1
