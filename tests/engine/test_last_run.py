"""A run that follows another of the same function is the run that it would have been alone."""

import types

import numpy as np
import pytest
from numba import njit

import jitde

from ..lanes import needs_jit
from ..support import assert_same_run, box

pytestmark = needs_jit
FIRST = {"bounds": box(3), "args": (np.ones(3),), "seed": 1, "variant": "rand/1/bin", "max_evals": 600}


@njit
def misfit(x, centre):
    return np.sum((x - centre) ** 2)


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"seed": 2},
        {"args": (np.arange(3.0),)},
        {"bounds": [(2, 3), (-9, 0), (0, 1)]},
        {"bounds": [(2, 2), (-9, 0), (0, 1)]},
        {"max_evals": 900},
        {"F": (0.2, 0.4)},
        {"variant": "auto"},
        {"maximize": True},
        {"x0": np.ones(3)},
    ],
    ids=str,
)
def test_nothing_is_left_of_the_run_before(change):
    jitde.minimize(misfit, **FIRST)
    assert_same_run(jitde.minimize(misfit, **FIRST | change), jitde.minimize(misfit.py_func, **FIRST | change))


def test_the_fixed_parameter_may_be_another():
    for bounds in ([(2, 2), (-9, 0), (0, 1)], [(-9, 0), (0, 1), (2, 2)]):
        options = FIRST | {"bounds": bounds}
        assert_same_run(jitde.minimize(misfit, **options), jitde.minimize(misfit.py_func, **options))


def test_an_operator_that_was_recompiled_in_between():
    module = types.ModuleType("operators")
    exec("STEP = 0.1\ndef mutate(rows, target, F, best, rng, bounds, out): out[:] = best + STEP", vars(module))
    mutate = njit(module.mutate)
    options = FIRST | {"variant": jitde.Variant(mutate)}
    before = jitde.minimize(misfit, **options)
    module.STEP = -0.3
    mutate.recompile()
    after = jitde.minimize(misfit, **options)
    assert after.fun != before.fun
    assert_same_run(after, jitde.minimize(misfit.py_func, **options))
