"""The noise in a model's values, from a table of differences along a line (after Moré and Wild 2011).

A model that rounds, looks values up or computes in single precision has more than its dtype tells.
"""

import math

from ..._runtime.stages import inlined
from ..._vectors.lanes import greater, lesser
from ..core.curve import Curve
from ..core.pool import Pool
from ..core.space import Space, width_at
from .jacobian import Jacobian

NOISE_STEPS = (1e-4, 1e-2)  # as shares of each parameter
_PROBES = 4


@inlined
def place_noise_probes(space: Space, pool: Pool, jacobian: Jacobian, test: int) -> None:
    pool.size = _PROBES
    for j in range(space.width):
        here, width = jacobian.point[j], width_at(space, j, jacobian.point[j])
        step = NOISE_STEPS[test] * greater(lesser(abs(here), width), 0.01 * width)
        step = step if here + _PROBES * step < space.high[j] else -step
        for i in range(_PROBES):
            pool.vectors[pool.trials + i, j] = here + (i + 1) * step


@inlined
def measured_noise(curve: Curve, jacobian: Jacobian) -> float:
    """Its weighted length, or 0. Noise is as strong in third differences as in fourth and, unlike a kink, spread."""
    rows, change, thirds, fourths, peaks = curve.predictions, 0.0, 0.0, 0.0, 0.0
    for i in range(len(curve.y)):
        if curve.weights[i] > 0:
            centre, weight = jacobian.centre[i], curve.factors[i]
            third = (rows[2, i] - 3 * rows[1, i] + 3 * rows[0, i] - centre) * weight
            fourth = (rows[3, i] - 3 * rows[2, i] + 3 * rows[1, i] - rows[0, i]) * weight - third
            change += ((rows[3, i] - centre) * weight) ** 2
            thirds, fourths, peaks = thirds + third**2 / 20, fourths + fourth**2 / 70, peaks + (fourth**2 / 70) ** 2
    is_widespread = fourths**2 > greater(0.08 * (curve.dof + len(curve.cov)), 2.0) * peaks
    return math.sqrt(fourths) if is_widespread and thirds < 4 * fourths and fourths < 0.01 * change else 0.0
