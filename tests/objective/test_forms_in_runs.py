"""Runs whose objective goes through its faster forms: the same answers, exceptions and repeats as without."""

import gc
import math
import weakref

import numpy as np
import pytest
from numba import njit
from scipy.optimize import NonlinearConstraint

import jitde
from jitde._compiler.ssa.machine import has_opaque_pointers

from ..lanes import needs_jit
from ..support import assert_same_run, assert_same_sweep, box, run_script

pytestmark = [needs_jit, pytest.mark.skipif(not has_opaque_pointers(), reason="this Numba's LLVM is too old")]
TIMES = np.linspace(0, 4, 21)
DATA = TIMES, 2 * np.exp(-0.7 * TIMES) + 0.01 * np.cos(9 * TIMES)
BOUNDS = [(0, 5), (0, 3), (-1, 1)]
WEIGHT = 0.3


@njit
def decay(x, t, y, power=2):
    if x[2] > 0.95:
        return math.nan
    return np.sum((x[0] * np.exp(-x[1] * t) + x[2] - y) ** power)


@njit
def limits(x, t, y):
    return [math.exp(x[1]) - 1.9, x[2] - x[0]]


def as_python(function):
    return lambda x, *args: function(x, *args)


@pytest.mark.parametrize("variant", ["auto", "lshade"])
def test_without_simd_a_run_is_that_of_ask_and_tell(variant):
    options = {"args": DATA, "variant": variant, "max_evals": 1500, "seed": 1}
    plain = jitde.minimize(decay, BOUNDS, simd=False, **options)
    assert_same_run(plain, jitde.minimize(as_python(decay), BOUNDS, **options))
    assert "SIMD" not in plain.path


@pytest.mark.parametrize("variant", ["auto", "lshade"])
def test_threads_steps_and_resumes_change_nothing(variant, tmp_path):
    options = {"args": DATA, "variant": variant, "max_evals": 3000, "seed": 2, "history": True}
    result = jitde.minimize(decay, BOUNDS, threads=1, **options)
    assert "SIMD lanes" in result.path
    assert result.fun == decay(result.x, *DATA) == result.history.fun[-1]
    assert_same_run(result, jitde.minimize(decay, BOUNDS, threads=2, **options))

    def stop(so_far):
        assert so_far.fun == decay(so_far.x, *DATA)
        return so_far.nfev > 700

    assert jitde.minimize(decay, BOUNDS, callback=stop, checkpoint=tmp_path / "run", **options).stop == "callback"
    assert_same_run(result, jitde.minimize(decay, BOUNDS, checkpoint=tmp_path / "run", **options))


def test_a_sweep_reports_own_values_and_repeats_alone():
    options = {"args": DATA, "variant": "rand/1/bin", "max_evals": 300, "maximize": True}
    swept = jitde.sweep(decay, BOUNDS, seed=jitde.each(range(40)), **options)
    assert list(swept.fun) == [decay(x, *DATA) for x in swept.x]
    assert swept.fun[7] == jitde.minimize(decay, BOUNDS, seed=7, **options).fun
    assert_same_sweep(swept, jitde.sweep(decay, BOUNDS, seed=jitde.each(range(40)), threads=1, **options))


def test_scipys_call_reports_an_own_value():
    for seed in range(10):
        result = jitde.differential_evolution(
            decay, BOUNDS, DATA, maxiter=30, updating="deferred", polish=False, rng=seed
        )
        assert result.fun == decay(result.x, *DATA)


def test_only_an_own_value_reaches_a_target():
    for seed in range(30):
        options = {"args": DATA, "variant": "rand/1/bin", "max_evals": 200, "seed": seed}
        best = jitde.minimize(decay, BOUNDS, **options).fun
        result = jitde.minimize(decay, BOUNDS, target=np.nextafter(best, 0), **options)
        assert result.stop == "max_evals"


def test_constraints_keep_their_own_bits():
    options = {"args": DATA, "constraints": limits, "variant": "lshade", "seed": 1}
    result = jitde.minimize(decay, BOUNDS, max_evals=6000, **options)
    assert "SIMD lanes" in result.path
    assert -1e-6 < max(limits(result.x, *DATA)) <= 0
    plain = jitde.minimize(decay, BOUNDS, max_evals=600, simd=False, **options)
    assert_same_run(plain, jitde.minimize(as_python(decay), BOUNDS, max_evals=600, **options))


@njit
def inverse(x):
    if x[1] > 4:
        raise ValueError("too high:", x[1])
    return 1 / x[0] + x[1]


def test_an_exception_names_its_own_point():
    start = np.column_stack([np.arange(-11.0, 5) / 3, np.zeros(16)])
    with pytest.raises(ZeroDivisionError) as raised:
        jitde.minimize(inverse, box(2), variant="rand/1/bin", init=start)
    assert "x = [0.0, 0.0]" in raised.value.__notes__[0]
    assert (raised.value.result.nfev, raised.value.result.fun) == (11, -3)
    start[[5, 6], 1] = 4.25, 4.5
    with pytest.raises(ValueError, match=r"4\.25"):
        jitde.minimize(inverse, box(2), variant="rand/1/bin", init=start)


def test_no_lane_runs_where_a_constraint_bars_the_objective():
    options = {"variant": "rand/1/bin", "pop_size": 30, "max_evals": 900, "seed": 1}
    options["constraints"] = NonlinearConstraint(njit(lambda x: x[1]), -2, 2, keep_feasible=True)
    result = jitde.minimize(inverse, [(1, 5), (-5, 5)], **options)
    assert "SIMD lanes" in result.path
    assert_same_run(result, jitde.minimize(as_python(inverse), [(1, 5), (-5, 5)], **options))


def test_an_objective_with_effects_is_called_once_for_each_trial():
    @njit
    def counting(x, calls):
        calls[0] += 1
        return x[0] ** 2

    calls = np.zeros(1)
    result = jitde.minimize(counting, box(2), args=(calls,), variant="lshade", max_evals=500, seed=1)
    assert calls[0] == result.nfev
    assert result.path == "The objective runs as written, since it writes to its arguments."


def test_temporaries_too_large_for_the_arena():
    @njit
    def large(x, count):
        return np.full(count, x[0])[-1] ** 2

    for count, words in (1_000_000, "one trial at a time"), (5_000_000, "runs as written"):
        result = jitde.minimize(
            large, box(1), args=(count,), variant="rand/1/bin", pop_size=20, max_evals=20, threads=1, seed=1
        )
        assert words in result.path
        assert "31 MB" in result.path
        assert list(result.values) == [x * x for x in result.population[:, 0]]


def test_a_chaotic_objective_is_not_taken_for_a_noisy_or_another_one(tmp_path, recwarn):
    @njit
    def chaotic(x):
        state = x[0]
        for _ in range(200):
            state = math.sin(7 * state + x[1])
        return state

    for _ in range(2):
        result = jitde.minimize(chaotic, box(2), max_evals=2000, seed=1, checkpoint=tmp_path / "run")
        assert result.fun == chaotic(result.x)
    assert not [each for each in recwarn if "noisy" in str(each.message)]


def test_the_forms_run_the_code_that_numba_froze_and_go_with_it(monkeypatch):
    fun = njit(inline="always")(lambda x: (x[0] - WEIGHT) ** 2)
    fun(np.ones(1))
    monkeypatch.setitem(globals(), "WEIGHT", 2.0)
    assert jitde.minimize(fun, box(1), seed=1).x[0] == pytest.approx(0.3)
    fun.recompile()
    assert jitde.minimize(fun, box(1), seed=1).x[0] == pytest.approx(2.0)
    reference, fun = weakref.ref(fun), None
    for _ in range(3):
        gc.collect()
    assert reference() is None


def test_the_forms_are_cached_beside_a_cached_objective(tmp_path):
    source = "import math, numba\n@numba.njit(cache=True)\ndef fun(x):\n    return math.cosh(x[0] - {})\n"
    script = """
        import sys, jitde
        from jitde._compiler.trials import build
        sys.path.insert(0, sys.argv[1])
        from cached import fun
        compile_forms, calls = build._compile, []
        build._compile = lambda *args: calls.append(1) or compile_forms(*args)
        result = jitde.minimize(fun, [(-5, 5)], variant="rand/1/bin", seed=1)
        print(len(calls), round(result.x[0], 3), "SIMD lanes" in result.path)
    """
    (tmp_path / "cached.py").write_text(source.format(1))
    assert [run_script(script, tmp_path) for _ in range(2)] == ["1 1.0 True", "0 1.0 True"]
    (tmp_path / "cached.py").write_text(source.format(2.5))
    assert run_script(script, tmp_path) == "1 2.5 True"
