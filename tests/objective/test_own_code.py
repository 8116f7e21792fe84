"""jitde runs the very code that a call of the user's function runs, and leaves the function as it was."""

import types

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numba import njit

import jitde

from ..support import assert_same_run, box

BODIES = ["(x[0] - SHIFT) ** 2 + a", "np.cosh(x[0] - SHIFT) * a", "helper(x[0]) + SHIFT", "f(x[0]) + a"]


def module_of(source):
    module = types.ModuleType("objectives")
    exec(f"import numpy as np\nSHIFT = 1.0\n{source}", vars(module))
    return module


@settings(max_examples=8, deadline=None, phases=[Phase.generate])
@given(
    st.sampled_from(BODIES),
    st.sampled_from([{}, {"inline": "always"}, {"error_model": "numpy"}]),
    st.lists(st.sampled_from(["edit", "recompile", "recompile helper", "solve"]), max_size=3),
)
def test_the_result_is_a_value_of_the_function(body, options, steps):
    module = module_of(f"def inner(v): return (v - SHIFT) ** 2\ndef fun(x, a, f): return {body}")
    helper, fun = njit(**options)(module.inner), njit(**options)(module.fun)
    module.helper, args, x = helper, (2.0, helper), np.zeros(1)
    for step in ["edit", *steps, "solve"]:
        before = fun(x, *args), helper(0.0), fun.signatures, helper.signatures
        if step == "edit":
            module.SHIFT += 0.5
        elif step == "solve":
            result = jitde.minimize(fun, box(1), args=args, max_evals=100, seed=1)
            assert result.fun == fun(result.x, *args)
            assert (fun(x, *args), helper(0.0), fun.signatures, helper.signatures) == before
        else:
            (fun if step == "recompile" else helper).recompile()


@pytest.mark.parametrize("inline", ["never", "always"])
def test_recompile_is_heeded_in_every_role(inline):
    module = module_of(
        "def fun(x): return np.sqrt(1 + abs(x[0] - SHIFT))\n"
        "def limit(x): return SHIFT - x[1]\n"
        "def mutate(population, target, F, best, rng, bounds, out): out[0] = best[0] + 0.01 * SHIFT * target"
    )

    def solve(fun, limit, mutate):
        options = {"constraints": limit, "variant": jitde.Variant(mutate), "max_generations": 3}
        swept = jitde.sweep(fun, box(2), seed=jitde.each([1]), **options)
        result = jitde.minimize(fun, box(2), seed=1, **options)
        assert swept.x[0].tolist() == result.x.tolist()
        return result

    functions = [njit(inline=inline)(source) for source in (module.fun, module.limit, module.mutate)]
    solve(*functions)
    module.SHIFT = 3.0
    for function in functions:
        function.recompile()
    assert_same_run(solve(*functions), solve(module.fun, module.limit, njit(module.mutate)))


def test_an_index_in_a_loop_counts_only_if_the_loop_runs():
    @njit
    def fun(x, terms):
        total = x[0] ** 2
        for _ in range(terms):
            total += x[2]
        return total

    assert jitde.minimize(fun, box(1), args=(0,), seed=1).fun < 1e-12
    with pytest.raises(ValueError, match="reads 3 parameters"):
        jitde.minimize(fun, box(1), args=(1,))
