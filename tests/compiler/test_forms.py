"""The forms of a function against the function itself."""

import math

import numpy as np
import pytest
from numba import njit

from jitde import special
from jitde._compiler.refusal import Refusal
from jitde._compiler.ssa.machine import has_opaque_pointers
from jitde._runtime import frames

from ..lanes import needs_jit
from ..support import run_script
from ..vectors.test_vector_maths import pairs
from . import programs
from .forms import Forms

pytestmark = [needs_jit, pytest.mark.skipif(not has_opaque_pointers(), reason="this Numba's LLVM is too old")]
POINTS = np.random.default_rng(1).uniform(-2, 2, (45, 4))


@pytest.mark.parametrize("seed", [2, 3, 7, 12, 17])
def test_generated_programs(seed):
    programs.check(seed)


def test_a_machine_without_avx():
    script = """
        from tests.compiler import programs, test_forms
        programs.check(4)
        test_forms.test_vector_functions_are_within_two_ulp()
    """
    run_script(script, NUMBA_CPU_NAME="generic")


def test_vector_functions_are_within_two_ulp():
    @njit
    def functions(x):
        a, b = x[0], x[1]
        exponentials = math.exp(a), np.exp2(a), math.expm1(a), math.sinh(a), math.cosh(a), math.tanh(a), math.asinh(a)
        logarithms = math.log(a), np.log2(a), math.log10(a), math.log1p(a), math.hypot(a, b)
        angles = math.sin(a), math.cos(a), math.cos(b), math.tan(a), math.asin(a), math.acos(a), math.atan(a)
        powers = a**b, a**2.5, a**-0.25, a**1.5, a**-1.5, a**0.75, a**3.0, a**0.3, a**-0.5, a**-4.0, a**7.25, a**-7.75
        return exponentials + logarithms + angles + powers + (math.atan2(a, b), math.erf(a), math.erfc(a))

    points = pairs(np.random.default_rng(3)).T
    points = np.concatenate([points[:20_000:3], points[20_000::40]])
    expected, forms = np.array([functions(x) for x in points]), Forms(functions, count=34)
    found, _ = forms.values(points, True, frames.EVERYWHERE)
    np.testing.assert_array_equal(forms.values(points[::9], False, frames.EVERYWHERE)[0], found[::9])
    np.testing.assert_array_equal(np.isnan(found), np.isnan(expected))
    np.testing.assert_array_equal(np.isinf(found), np.isinf(expected))
    found[np.isnan(found)] = expected[np.isnan(expected)] = 0
    np.testing.assert_array_equal(np.signbit(found), np.signbit(expected))
    apart = abs(found.view(np.int64) - expected.view(np.int64))
    assert apart.max() <= 2, (apart.max(axis=0), points[apart.max(axis=1).argmax()].tolist())


def test_idle_lanes_neither_divide_nor_index_nor_raise():
    @njit
    def guarded(x, table):
        whole, far, total = int(x[0]), int(x[1] * 1e15), 0.0
        if whole != 0:
            total += 7 // whole + 7 % whole
        if 0 <= far < table.size:
            total += table[far]
        if x[2] > 100:
            total += table[2**60] / x[3]
        return total + (1 / x[3] if x[3] != 0 else 0.0)

    points = POINTS.copy()
    points[::3, 1], points[::4, 3] = 2e-15, 0
    assert Forms(guarded, np.arange(5.0)).assert_faithful(points) == 0


def test_arrays_that_outlive_a_round_of_their_loop():
    @njit
    def remembering(x):
        best, before, state, kept = x, x, x.copy(), [x.copy()]
        for step in range(12):
            before, state = state, 0.9 * state + before[step % 4] * 0.1
            if state[0] > best[1]:
                best = state
            if step % 3 == 0 and x[2] > 0:
                kept.append(before)
            if state[1] > 1.2:
                break
        return best[0], before[1], state[2], kept[len(kept) // 2][3], float(len(kept))

    Forms(remembering, count=5).assert_faithful(POINTS)


def test_narrow_types_and_lengths_that_depend_on_x():
    @njit
    def narrow(x):
        count = 2 + int(9 * abs(x[0]))
        flags, small, single = np.zeros(count, np.bool_), np.empty(count, np.int16), np.empty(count, np.complex64)
        for k in range(count):
            flags[k], small[k], single[k] = x[k % 4] > 0, 100 * x[k % 4], complex(x[1], k)
        total = np.float32(0)
        for k in range(count):
            total += single[count - 1 - k].real * small[k] if flags[k] else np.exp(single[k].imag)
        return np.array([total, small[-1]])

    Forms(narrow, count=2).assert_faithful(POINTS)


def test_linear_algebra_is_called_for_each_lane():
    @njit
    def algebra(x, matrix):
        if x[0] > 1:
            return x @ x + np.linalg.norm(matrix * x[1])
        own = matrix.ravel().copy().reshape(matrix.shape)
        own[0] = x
        return (own.T @ own @ x)[1] + (x[:3] @ own)[2] + abs(complex(x[0], x[1]) ** complex(0.5, x[2]))

    Forms(algebra, np.random.default_rng(2).normal(size=(3, 4))).assert_faithful(POINTS)


def test_special_functions_are_called_for_each_lane():
    @njit
    def line(x):
        return special.wofz(complex(x[0], x[1])).imag + (special.j0(x[2]) if x[3] > 0 else math.lgamma(x[2]))

    Forms(line).assert_faithful(POINTS)


def test_the_arena_grows_and_slots_are_reused():
    @njit
    def stepping(x, steps):
        state = np.full(3000, x[0])
        for _ in range(steps):
            state = state * 0.99 + x[1]
        return state[7]

    forms = Forms(stepping, 2000)  # which would take 48 MB for one trial
    forms.assert_faithful(POINTS[:9])
    assert 0 < forms.frame[frames.ARENA_OF_LANES] < 2**21


def writes_through_a_view(x, scratch):
    target = scratch[1:] if x[0] > 0 else np.empty(3)
    target[0] = x[1]
    return target[0]


def draws(x, scratch):
    return x[0] + np.random.random()


def prints(x, scratch):
    print(x[0])
    return x[0]


def writes_by_blas(x, scratch):
    return np.dot(np.ones((4, 4)), x, scratch)[0]


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        (writes_through_a_view, "writes to its arguments"),
        (writes_by_blas, "writes to its arguments"),
        (draws, "draws random numbers"),
        (prints, "prints"),
    ],
)
def test_a_function_with_effects_has_no_forms(source, reason):
    with pytest.raises(Refusal, match=reason):
        Forms(njit(source), np.zeros(4))


def test_machine_code_and_modules_can_be_collected_in_a_cycle():
    script = """
        import gc
        from jitde._compiler.ssa.machine import Loaded, object_code, parse
        for age in range(300):
            module = parse("define i64 @one() { ret i64 1 }")
            cycle = [module, Loaded([object_code(module)])]
            cycle.append(cycle)
            del module
            if age % 2:
                gc.collect(0)
            del cycle
            gc.collect(1)
    """
    run_script(script)
