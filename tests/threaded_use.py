"""Uses of threads that abort or hang a careless Numba program. `test_environments` runs this under each layer."""

import faulthandler
import multiprocessing
import threading
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np

import jitde

from .support import box


def _wavy(x):
    terms = np.empty(200)
    for k in numba.prange(terms.size):
        terms[k] = np.cos(k * x[k % 2]) / (k + 1)
    total = 0.0
    for term in terms:
        total += term
    return total


wavy, parallel_wavy = numba.njit(_wavy), numba.njit(parallel=True)(_wavy)


def solve(threads=2, fun=wavy):
    options = {"variant": "rand/1/bin", "max_generations": 20, "seed": 1, "threads": threads}
    return jitde.minimize(fun, box(2), **options).fun, jitde.sweep(fun, box(2), repeats=4, **options).fun.tolist()


def main():
    faulthandler.dump_traceback_later(240, exit=True)
    expected = solve(1)
    numba.set_num_threads(2)
    with np.errstate(all="raise"):
        assert solve(3) == solve(None) == expected
        assert (numba.get_num_threads(), set(np.geterr().values())) == (2, {"raise"})

    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert pool.map_async(solve, [2, None]).get(120) == [expected] * 2

    assert solve(2, parallel_wavy) == expected
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(solve, [2, None, 3] * 8, [wavy, wavy, wavy, parallel_wavy] * 6)) == [expected] * 24

    through_cfunc = numba.cfunc("float64(float64[::1])")(lambda x: parallel_wavy(x))
    assert solve(2, through_cfunc) == solve(2, numba.njit(lambda x: through_cfunc(x))) == expected

    finished = threading.Event()

    def own_parallel_work():
        while not finished.is_set():
            parallel_wavy(np.ones(2))

    with ThreadPoolExecutor(1) as threads:
        threads.submit(own_parallel_work)
        try:
            assert [solve(2), solve(None)] == [expected] * 2
        finally:
            finished.set()

    def outer(x):
        assert solve() == expected
        return x[0]

    assert jitde.minimize(outer, box(1), max_evals=5).nfev == 5
    print(numba.threading_layer())
