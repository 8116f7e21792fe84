"""Whether models can run in lanes on this Numba. It imports nothing that they need until it tries them."""

import numpy as np
from numba import njit

from ..._runtime.checks import FastPath, require
from ..._runtime.model_calls import call_model

MODELS_IN_LANES = FastPath("runs models as written, and not in SIMD lanes,")


@MODELS_IN_LANES.check
def _check_lanes() -> None:
    from ..._vectors.vector import machine_width
    from .native import compile_model

    def sample(t: np.ndarray, height: float, rate: float) -> np.ndarray:
        values = np.zeros_like(t)
        for k in range(1, 3):
            values += height * np.exp(-k * rate * t)
        return np.where(t < 1, values, 0.0)

    t, point, found = np.linspace(0, 2, 16), np.array([3.0, 0.5]), np.zeros((3, 16))
    (_, with_slopes), _code = compile_model(njit(sample), 0, 2, machine_width(), True)
    raised = call_model(with_slopes, point.ctypes.data, t.ctypes.data, len(t), found.ctypes.data)
    once, twice = np.exp(-0.5 * t) * (t < 1), np.exp(-t) * (t < 1)
    expected = [3 * (once + twice), once + twice, -3 * t * (once + 2 * twice)]
    require(not raised and np.allclose(found, expected, rtol=1e-12, atol=0), "a model in lanes gives wrong values")
