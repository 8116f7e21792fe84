"""Whether the forms work on this Numba. It imports nothing that they need until it tries them."""

import numpy as np
from numba import njit

from ..._runtime import frames
from ..._runtime.checks import FastPath, require
from ..._runtime.model_calls import call_model

FORMS = FastPath("runs objectives as written, and not in SIMD lanes,")


@FORMS.check
def _check_forms() -> None:
    from .build import build
    from .entry import Call

    def sample(x: np.ndarray) -> float:
        state, seen = x.copy(), [1.0]
        while state[0] < 4:
            state = state * 2 + np.exp(-state[1])
            seen.append(state[1])
        return sum(seen) / x[1]

    built, frame = build(njit(sample), Call(()), True), np.zeros(frames.FRAME_WORDS, np.int64)
    frame[[frames.DIM, frames.COUNT, frames.POINT_STEP, frames.OUT_STEP]] = 4, 1, 32, 8
    points = np.linspace(0.1, 5, 4 * frames.TRIALS_AT_ONCE).reshape(-1, 4)
    for form, count in (built.one_trial, 1), (built.in_lanes, len(points)):
        found = np.zeros(count)
        status = call_model(form, frame.ctypes.data, points.ctypes.data, found.ctypes.data, count) if form else -1
        expected = [sample(x) for x in points[:count]]
        require(status == frames.DONE and np.allclose(found, expected, rtol=1e-12), "its forms give wrong values")
    points[0, 1] = 0
    status = call_model(built.in_lanes, frame.ctypes.data, points.ctypes.data, found.ctypes.data, len(points))
    require(status == frames.GAVE_UP, "its forms overlook an exception")
