"""Constrained problems: five of CEC 2006 (Liang et al. 2006), the pressure vessel and the welded beam."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import njit
from scipy.optimize import LinearConstraint, NonlinearConstraint


class Design(NamedTuple):
    fun: Any
    bounds: list
    constraints: Any
    minimum: float
    integrality: Any = None


def _g01_constraint():
    matrix = np.zeros((9, 13))
    for row, (a, b) in enumerate([(0, 1), (0, 2), (1, 2)]):
        matrix[row, [a, b, 9 + a, 9 + b]] = 2, 2, 1, 1
        matrix[3 + row, [row, 9 + row]] = -8, 1
        matrix[6 + row, [3 + 2 * row, 4 + 2 * row, 9 + row]] = -2, -1, 1
    return LinearConstraint(matrix, ub=[10] * 3 + [0] * 6)


@njit
def g01(x):
    total = 0.0
    for j in range(13):
        total += 5 * (x[j] - x[j] ** 2) if j < 4 else -x[j]
    return total


@njit
def g04(x):
    return 5.3578547 * x[2] ** 2 + 0.8356891 * x[0] * x[4] + 37.293239 * x[0] - 40792.141


@njit
def g04_values(x):
    return (
        85.334407 + 0.0056858 * x[1] * x[4] + 0.0006262 * x[0] * x[3] - 0.0022053 * x[2] * x[4],
        80.51249 + 0.0071317 * x[1] * x[4] + 0.0029955 * x[0] * x[1] + 0.0021813 * x[2] ** 2,
        9.300961 + 0.0047026 * x[2] * x[4] + 0.0012547 * x[0] * x[2] + 0.0019085 * x[2] * x[3],
    )


@njit
def g06(x):
    return (x[0] - 10) ** 3 + (x[1] - 20) ** 3


@njit
def g06_limits(x):
    return 100 - (x[0] - 5) ** 2 - (x[1] - 5) ** 2, (x[0] - 6) ** 2 + (x[1] - 5) ** 2 - 82.81


@njit(error_model="numpy")
def g08(x):
    return -(math.sin(2 * math.pi * x[0]) ** 3) * math.sin(2 * math.pi * x[1]) / (x[0] ** 3 * (x[0] + x[1]))


@njit
def g08_limits(x):
    return x[0] ** 2 - x[1] + 1, 1 - x[0] + (x[1] - 4) ** 2


@njit
def g11(x):
    return x[0] ** 2 + (x[1] - 1) ** 2


@njit
def g11_equality(x):
    return x[1] - x[0] ** 2


@njit
def vessel(x):
    shell, head, radius, length = x[0] / 16, x[1] / 16, x[2], x[3]
    return (
        0.6224 * shell * radius * length
        + 1.7781 * head * radius**2
        + 3.1661 * shell**2 * length
        + 19.84 * shell**2 * radius
    )


@njit
def vessel_limits(x):
    volume = math.pi * x[2] ** 2 * x[3] + 4 / 3 * math.pi * x[2] ** 3
    return 0.0193 * x[2] - x[0] / 16, 0.00954 * x[2] - x[1] / 16, 1296000 - volume


@njit
def beam(x):
    return 1.10471 * x[0] ** 2 * x[1] + 0.04811 * x[2] * x[3] * (14 + x[1])


@njit
def beam_limits(x):
    h, weld, t, b = x[0], x[1], x[2], x[3]
    load, length, young, shear = 6000.0, 14.0, 3e7, 1.2e7
    radius = math.sqrt(weld**2 / 4 + (h + t) ** 2 / 4)
    moment = 2 * math.sqrt(2) * h * weld * (weld**2 / 12 + (h + t) ** 2 / 4)
    direct, twisting = load / (math.sqrt(2) * h * weld), load * (length + weld / 2) * radius / moment
    buckling = 4.013 * young * t * b**3 / (6 * length**2) * (1 - t / (2 * length) * math.sqrt(young / (4 * shear)))
    return (
        math.sqrt(direct**2 + direct * twisting * weld / radius + twisting**2) - 13600,
        6 * load * length / (b * t**2) - 30000,
        4 * load * length**3 / (young * b * t**3) - 0.25,
        0.125 - h,
        h - b,
        0.10471 * h**2 + 0.04811 * t * b * (14 + weld) - 5,
        load - buckling,
    )


DESIGNS = {
    "g01": Design(g01, [(0, 1)] * 9 + [(0, 100)] * 3 + [(0, 1)], _g01_constraint(), -15.0),
    "g04": Design(
        g04,
        [(78, 102), (33, 45)] + [(27, 45)] * 3,
        NonlinearConstraint(g04_values, [0, 90, 20], [92, 110, 25]),
        -30665.53867178332,
    ),
    "g06": Design(g06, [(13, 100), (0, 100)], g06_limits, -6961.81387558015),
    "g08": Design(g08, [(0, 10)] * 2, g08_limits, -0.0958250414180359),
    "g11": Design(g11, [(-1, 1)] * 2, NonlinearConstraint(g11_equality, 0, 0), 0.75),
    "vessel": Design(vessel, [(1, 99)] * 2 + [(10, 200)] * 2, vessel_limits, 6059.714335048436, [1, 1, 0, 0]),
    "beam": Design(beam, [(0.1, 2), (0.1, 10), (0.1, 10), (0.1, 2)], beam_limits, 1.72485230859736),
}
