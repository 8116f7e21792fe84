"""Models that are not pointwise take several sets of parameters at a time, and fit as they do without that."""

import numpy as np
import pytest
from numba import njit

import jitde
from jitde._compiler.ssa.machine import has_opaque_pointers

from ..lanes import needs_jit

pytestmark = [needs_jit, pytest.mark.skipif(not has_opaque_pointers(), reason="this Numba's LLVM is too old")]
T = np.linspace(0, 6, 37)
GRID = np.indices((5, 7), float)
BOX = {"a": (0, 5), "b": (0, 3), "c": (-2, 2)}


def filtered(t, a, b, c):
    t -= 0.5  # on its own copy
    level, out = 0.0, np.empty(t.size, np.complex128)
    for i in range(t.size):
        level += (np.exp(-t[i] / b) - level) * 0.4
        out[i] = complex(a * level, c * level * t[i])
    return out


def image(grid, a, b, c, dark):
    blob = np.exp(-((grid[0] - 2) ** 2 + (grid[1] - 3 - c) ** 2) / (1 + b))
    return a * blob / blob.max() + dark


@pytest.mark.parametrize(("source", "t", "args"), [(filtered, T, {}), (image, GRID, {"dark": 0.1 * GRID[1]})])
def test_the_same_answers_and_errors_as_from_python(source, t, args):
    model = njit(source)
    clean = model(t.copy(), 2.0, 1.3, 0.6, **args)
    y = clean + np.random.default_rng(1).normal(0, 0.02, (3, *clean.shape))
    fits = jitde.fit(model, t, y, BOX, args=args, seed=1)
    plain = jitde.fit(source, t, y[0], BOX, args=args, seed=1)
    assert "eight trials at a time" in fits.path
    assert fits.success.all()
    np.testing.assert_allclose(fits.x[0], plain.x, rtol=1e-6)
    np.testing.assert_allclose(fits.cov[0], plain.cov, rtol=1e-4, atol=1e-10)
    np.testing.assert_array_equal(fits.x, jitde.fit(model, t, y, BOX, args=args, seed=1, threads=1).x)
