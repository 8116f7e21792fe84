"""The weights of a fit's samples, of which a few may be so large that they pin the curve.

A descent cannot follow the thin curved valley that a pin makes, and the pin's rounding would drown the other samples.
So the search sees pins tempered, and a last descent sees them as stiff as double precision can tell from rigid.
"""

import math

from ..._runtime.primitives import copy_bytes
from ..._runtime.spans import start_address
from ..._runtime.stages import compact_stage, inlined
from ..._vectors.lanes import greater, lesser
from ..core.curve import POISSON, Curve
from ..core.space import Space

TEMPERED, RIGID = 300, 10**7  # times the weight of the heaviest sample that no parameter is left to meet


@inlined
def _ranked(curve: Curve, rank: int, is_relative: bool) -> float:
    """The weight, or weighted datum, that has so many above it."""
    ceiling, above = math.inf, 0
    while above <= rank and ceiling > 0:
        largest, count = 0.0, 0
        for i in range(len(curve.y)):
            own = curve.weights[i] * (abs(curve.y[i]) if is_relative else 1.0)
            if largest <= own < ceiling:
                largest, count = own, count + 1 if own == largest else 1
        ceiling, above = largest, above + count
    return ceiling


@compact_stage
def weigh_samples(space: Space, curve: Curve, stiffness: int) -> int:
    """Read y and sigma. Return whether any weight was cut down to this stiffness."""
    count, used, lightest, heaviest, is_cut = curve.samples, 0, math.inf, 0.0, False
    for first in range(0, len(curve.y), curve.stride):
        copy_bytes(start_address(curve.y) + 8 * first, curve.y_at + 8 * count * (first // curve.stride), 8 * count)
        copy_bytes(start_address(curve.weights) + 8 * first, curve.sigma_at, 8 * count)
        for i in range(first, first + count):
            is_used = curve.y[i] == curve.y[i]
            weight = curve.weights[i] = 1 / curve.weights[i] if is_used else 0.0
            curve.y[i], used = curve.y[i] if is_used else 0.0, used + is_used
            lightest, heaviest = lesser(weight if is_used else math.inf, lightest), greater(weight, heaviest)
    if heaviest > stiffness * lightest and used > space.dim:
        usual, signal = _ranked(curve, space.dim, False), _ranked(curve, space.dim, True)
        for i in range(len(curve.y)):  # a sigma that is small because its y is, as in a tail, is no pin
            most = stiffness * greater(signal / abs(curve.y[i]) if curve.y[i] != 0 else 0.0, usual)
            is_cut |= curve.weights[i] > most
            curve.weights[i] = lesser(curve.weights[i], most)
    size = 0.0
    for i in range(len(curve.y)):
        curve.factors[i] = curve.weights[i]
        size += curve.y[i] if curve.loss == POISSON else (curve.y[i] * curve.weights[i]) ** 2
    curve.size, curve.dof = size, used - space.dim
    return int(is_cut)
