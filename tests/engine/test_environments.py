"""Threads, forks, caches and limits, each in a process of its own."""

import gc
import os
import pickle
import shutil
import sys
import weakref
from pathlib import Path

import joblib
import numpy as np
import pytest
from numba import njit

import jitde

from ..support import ROOT, assert_same_run, box, distance, finish_script, rosenbrock, run_script, start_script

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="forks, memory caps and OpenMP differ elsewhere")


@pytest.mark.parametrize("layer", ["workqueue", "omp", "tbb"])
def test_threads_and_forks(layer):
    libraries = Path(sys.prefix) / "lib"
    if layer == "tbb" and not any(libraries.glob("libtbb.so*")):
        pytest.skip("TBB is not installed")
    environment = {"NUMBA_THREADING_LAYER": layer, "NUMBA_NUM_THREADS": 3}
    if layer == "tbb":
        environment["LD_LIBRARY_PATH"] = f"{libraries}:{os.environ.get('LD_LIBRARY_PATH', '')}"
    assert run_script("from tests.threaded_use import main; main()", **environment) == layer


SOLVE = """
import jitde
result = jitde.minimize(jitde.problems.rosenbrock.fun, [(-5, 5)] * 2, variant="rand/1/bin", max_evals=500, seed=1)
print(repr(result.fun))
"""


def solved_here():
    return repr(jitde.minimize(rosenbrock, box(2), variant="rand/1/bin", max_evals=500, seed=1).fun)


@pytest.fixture
def install(tmp_path):
    shutil.copytree(ROOT / "jitde", tmp_path / "jitde", ignore=shutil.ignore_patterns("__pycache__"))
    return tmp_path


def test_no_folder_can_be_written(install):
    for package in install.rglob("__init__.py"):
        package.with_name("__pycache__").touch()  # a file in the folder's place stops root as well
    nowhere = install / "jitde" / "__pycache__" / "cache"
    assert (
        run_script(SOLVE, cwd=install, HOME=nowhere, XDG_CACHE_HOME=nowhere, NUMBA_CACHE_DIR=nowhere) == solved_here()
    )
    assert not list(install.rglob("*.nbi"))


def test_a_cache_that_is_raced_for_then_damaged_then_stale(install):
    options = {"cwd": install, "NUMBA_CACHE_DIR": install / "cache"}
    racers = [start_script(SOLVE, **options) for _ in range(2)]
    assert {finish_script(racer) for racer in racers} == {solved_here()}
    for pattern in ("*track_best*.nbi", "*plan_rand1*.nbc"):
        (damaged,) = install.rglob(pattern)
        damaged.write_bytes(damaged.read_bytes()[:100])
    assert run_script(SOLVE, **options) == solved_here()
    callee = install / "jitde" / "kernels" / "core" / "randomness.py"
    callee.write_text(callee.read_text().replace("word(word(seed, 1), generation)", "word(word(seed, 2), generation)"))
    assert run_script(SOLVE, **options) != solved_here()


def test_with_the_jit_off():
    script = """
        import jitde, numpy as np
        from scipy.optimize import LinearConstraint
        from tests.support import SAMPLE_VARIANTS, box, distance
        options = dict(max_evals=200, pop_size=10, seed=1, constraints=LinearConstraint([1, 1], ub=1))
        for variant in SAMPLE_VARIANTS:
            result = jitde.minimize(distance, box(2), args=(np.ones(2),), variant=variant, **options)
            assert result.fun == distance(result.x, np.ones(2)) < 4 and result.violation == 0, variant
        assert jitde.sweep(distance, box(2), args=(jitde.each(np.eye(2)),), **options).fun.max() < 1
        assert jitde.differential_evolution(distance, box(2), args=(np.ones(2),), maxiter=3, rng=1).fun < 1e-9
        assert jitde.operators.best1(np.eye(3), 0, 0.0, np.ones(3), jitde.operators.random_state(1)).sum() == 3
    """
    run_script(script, NUMBA_DISABLE_JIT=1, PYTHONWARNINGS="error::RuntimeWarning")
    assert run_script(SOLVE, NUMBA_DISABLE_JIT=1) == solved_here()


def test_import_compiles_nothing_and_loads_no_optional_package():
    script = """
        import sys
        from numba.core import event
        with event.install_recorder("numba:compile") as compilations:
            import jitde
        heavy = {"matplotlib", "pandas", "xarray", "dask", "distributed", "tqdm", "scipy.optimize", "scipy.stats"}
        print(len(compilations.buffer), sorted(heavy & set(sys.modules)))
    """
    assert run_script(script) == "0 []"


def test_a_missing_extra_says_what_to_install(monkeypatch):
    runs = jitde.sweep(rosenbrock, box(2), repeats=2, max_evals=10)
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ImportError, match=r"jitde\[tables\]"):
        runs.to_xarray()


def test_what_cannot_fit_under_a_memory_cap_is_refused_before_it_is_allocated():
    script = """
        import resource, jitde
        mapped = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (mapped + 10**9,) * 2)
        for call, options in ((jitde.minimize, {"pop_size": 10**6}), (jitde.sweep, {"repeats": 2 * 10**6})):
            try:
                call(sum, [(0, 1)] * 100, variant="rand/1/bin", **options)
            except MemoryError as error:
                print(error)
    """
    run, sweep = run_script(script).splitlines()
    assert "1,000,000 members in 100 dimensions would need about" in run
    assert "2,000,000 runs in 100 dimensions would need about 1.72 GB" in sweep


def test_nothing_is_kept_of_data_or_functions():
    data, compiled, plain = np.ones(2), njit(lambda x, centre: distance(x, centre)), lambda x, centre: x[0]
    for fun in (compiled, plain):
        jitde.minimize(fun, box(2), args=(data,), max_evals=50)
        jitde.sweep(fun, box(2), args=(data,), max_evals=50, repeats=2)
    references = [weakref.ref(data), weakref.ref(plain), weakref.ref(compiled)]
    del data, compiled, plain, fun
    for _ in range(3):
        gc.collect()
    assert [reference() for reference in references] == [None] * 3


def test_thousands_of_calls_leak_nothing():
    def call(count):
        for k in range(count):
            jitde.minimize(distance, box(2), args=(np.full(2, k / 7),), max_evals=30, target=-k)
            jitde.minimize(lambda x, k=k: x[0] + k, box(2), max_evals=30)
        gc.collect()
        return sys.getallocatedblocks()

    before = call(500)
    assert call(2000) - before < 500


def test_variants_options_and_results_pass_through_joblib():
    options = {"variant": jitde.Variant("best/2", "exp"), "F": jitde.linear(1, 0.3), "max_evals": 300, "seed": 1}
    (result,) = joblib.Parallel(2)([joblib.delayed(jitde.minimize)(rosenbrock, box(2), **options)])
    assert_same_run(result, jitde.minimize(rosenbrock, box(2), **options))
    assert pickle.loads(pickle.dumps(jitde.each([1, 2], "a"))).name == "a"
