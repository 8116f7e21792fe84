"""Arrays in args that are written to are never shared between threads, and those that are read always are."""

import time
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
from numba import njit, typed

import jitde
from jitde import each
from jitde._objective.copies import own_copy

from ..support import assert_same_run, assert_same_sweep, box

pytestmark = pytest.mark.skipif(numba.config.NUMBA_NUM_THREADS < 2, reason="needs two threads")
OPTIONS = {"variant": "rand/1/bin", "max_generations": 15, "seed": 1}
CENTRES = np.linspace(-3, 3, 12)


@njit(nogil=True)
def tidy(x, centre, scratch):
    """It needs zeros, and leaves zeros, so that no look at the array shows a write."""
    for k in range(scratch.size):
        scratch[k] += np.sin(x[0] - centre + 1e-9 * k)
    total = np.mean(scratch**2)
    scratch[:] = 0
    return total


def in_python(x, centre, scratch):
    scratch[0] = x[0] - centre
    time.sleep(1e-5)
    return scratch[0] ** 2


@njit
def counting(x, calls):
    calls[0] += 1
    return np.sum(np.cos(x[0] * np.arange(500)))


@pytest.fixture
def pool():
    with ThreadPoolExecutor(2) as executor:
        yield executor


@pytest.mark.parametrize(("fun", "way"), [(tidy, None), (tidy, 2), (tidy, "pool"), (in_python, "pool")])
def test_one_run(fun, way, pool):
    call = {"args": (1.0, np.zeros(3000)), **OPTIONS}
    spread = jitde.minimize(fun, box(2), **call, **({"executor": pool} if way == "pool" else {"threads": way}))
    assert_same_run(spread, jitde.minimize(fun, box(2), threads=1, **call))


@pytest.mark.parametrize("way", [None, 2, "pool"])
@pytest.mark.parametrize("scratch", ["shared", "repeated", "listed"])
def test_a_sweep(way, scratch, pool):
    call = {
        "shared": {"args": (each(CENTRES), np.zeros(1000))},
        "repeated": {"args": (1.0, each(np.zeros((2, 1000)))), "repeats": 6},
        "listed": {"args": (each(CENTRES, "k"), each([np.zeros(1000)] * 12, "k"))},
    }[scratch] | OPTIONS
    spread = jitde.sweep(tidy, box(1), **call, **({"executor": pool} if way == "pool" else {"threads": way}))
    assert_same_sweep(spread, jitde.sweep(tidy, box(1), threads=1, **call))


def test_the_drop_in(pool):
    def solve(fun, workers):
        options = {"updating": "deferred", "maxiter": 10, "polish": False, "rng": 1}
        result = jitde.differential_evolution(fun, box(2), (1.0, np.zeros(3000)), workers=workers, **options)
        return result.population_energies.tolist()

    assert solve(tidy, 2) == solve(tidy, pool.map) == solve(tidy, 1)
    assert solve(in_python, pool.map) == solve(in_python, 1)


def test_a_counter_counts():
    calls = np.zeros((5, 1), int)
    assert jitde.minimize(counting, box(1), args=(calls[0],), max_evals=3000).nfev == calls[0, 0]
    calls[:] = 0
    assert jitde.sweep(counting, box(1), args=(calls[0],), repeats=8, **OPTIONS).nfev.sum() == calls[0, 0]
    calls[:] = 0
    assert (jitde.sweep(counting, box(1), args=(each(calls),), threads=2, **OPTIONS).nfev == calls[:, 0]).all()


def test_a_container_that_is_written_to_gets_one_thread_and_a_warning():
    calls = typed.List([0])
    with pytest.warns(RuntimeWarning, match=r"args\[0\] may be written"):
        result = jitde.minimize(counting, box(1), args=(calls,), threads=2, **OPTIONS)
    assert result.nfev == calls[0]


def test_data_that_is_read_is_not_copied(pool):
    data, address = np.ones(3), njit(lambda x, data: float(data.ctypes.data))
    for way in ({"threads": 2}, {"executor": pool}):
        assert jitde.minimize(address, box(1), args=(data,), **way, **OPTIONS).fun == data.ctypes.data
        assert (jitde.sweep(address, box(1), args=(data,), repeats=4, **way, **OPTIONS).fun == data.ctypes.data).all()


def test_copies_keep_their_strides_and_overlaps():
    whole, other = np.arange(12.0), np.ones(2)
    backward, (same, untouched) = own_copy((whole[::-2], (whole, other)), {(0,)})
    backward[0] = -1
    assert (backward.tolist(), same[-1], whole[-1]) == ([-1, 9, 7, 5, 3, 1], -1, 11)
    assert untouched is other
