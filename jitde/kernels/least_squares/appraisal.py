"""What a fit's best point says of itself: whether a better one is likely, and which parameters are to blame.

Residuals that follow a course speak of a better minimum elsewhere. If they look like noise, and every parameter is
pinned down, there is next to nothing left for another minimum to explain.
"""

import math

from ..._runtime.records import Vector
from ..._runtime.stages import compact_stage, inlined
from ..._vectors.lanes import greater, lesser
from ..auto.episode import Episode
from ..core.curve import Curve
from ..core.matrices import solve_symmetric
from ..core.pool import Pool
from ..core.space import Problem, Space, clamp, width_at
from .jacobian import Jacobian
from .magnitudes import review_ranges
from .stopping import Appraisal

# Box and Pierce's statistic over three lags, as a root. Noise exceeds the first one time in 20, the second in 1,000.
_LIKE_NOISE, _LIKE_A_COURSE, _TELLING = 2.8, 4.0, 7.0
_MUCH_EFFORT, _SOME_EFFORT, _LITTLE_EFFORT = 8.0, 4.0, 0.25
_MUCH_LEFT = 0.25  # of the data's sum of squares
_OUTLIER = 6.0  # standard deviations of the other residuals
_CLIP, _FALSE_BUMPS = 3.5, 0.05  # one wild sample is no bump; noise makes one in well under this share of curves
_RIVAL = 25  # in chi-square: another minimum this close fits nearly as well
_LOOSEST = 0.1  # a standard error as a share of the range; a parameter on a bound counts as this loose
_PINNED_VALUE, _PINNED_RANGE = 0.1, 0.005  # a standard error within either share


@inlined
def _correlation(curve: Curve, values: Vector) -> tuple[float, float]:
    """How far the samples in use go with their neighbours, and their sum of squares about the mean."""
    mean = count = squares = first = second = third = last = before = earlier = 0.0
    for i in range(len(values)):
        mean, count = mean + values[i], count + (curve.weights[i] > 0)
    for i in range(len(values)):
        if curve.weights[i] > 0:
            own = values[i] - mean / count
            squares, first, second, third = (
                squares + own * own,
                first + own * last,
                second + own * before,
                third + own * earlier,
            )
            last, before, earlier = own, last, before
    return math.sqrt(count * ((first / squares) ** 2 + (second / squares) ** 2 + (third / squares) ** 2)), squares


@inlined
def _has_bump(residuals: Vector, deviation: float) -> bool:
    """Whether three neighbours stand out together, as under a narrow peak, which hardly shows in the correlation."""
    most, tallest, last, before = _CLIP * deviation, 0.0, 0.0, 0.0
    for i in range(len(residuals)):
        own = clamp(residuals[i], -most, most)
        tallest, last, before = greater(abs(own + last + before), tallest), own, last
    return tallest**2 > 3 * deviation**2 * 2 * math.log(len(residuals) / _FALSE_BUMPS)


@compact_stage
def appraise(
    problem: Problem, space: Space, pool: Pool, episode: Episode, appraisal: Appraisal, curve: Curve, jacobian: Jacobian
) -> None:
    dim, gram, value, is_pinned = space.dim, jacobian.gram, pool.values[pool.leader], True
    loosest = second = largest = 0.0
    is_on_plateau = False  # some parameter can cross its range and not change the fit by the noise of one sample
    jacobian.best_magnitude, episode.first_line = jacobian.magnitude, 0
    for j in range(dim):
        appraisal.valleys[0, j] = appraisal.valleys[1, j] = 0.0
    for j in range(dim):
        for i in range(dim):
            for k in range(i + 1):
                jacobian.system[i, k] = gram[i, k] * (1 + 1e-12 * (i == k))
            jacobian.solution[i] = i == j
        solve_symmetric(jacobian.system, jacobian.solution, dim)
        error = (
            math.sqrt(jacobian.solution[j] * value / greater(curve.dof, 1)) if jacobian.solution[j] > 0 else math.inf
        )
        is_inside = space.low[j] < jacobian.point[j] < space.high[j]
        width = width_at(space, j, jacobian.point[j])
        share = error / width
        appraisal.errors[j] = lesser(share, _LOOSEST) if is_inside else _LOOSEST
        is_pinned &= is_inside and (error < _PINNED_VALUE * abs(jacobian.point[j]) or share < _PINNED_RANGE)
        is_on_plateau |= not gram[j, j] * width**2 * curve.dof > value
        if second < share < math.inf:
            for i in range(dim):
                appraisal.valleys[1, i] = appraisal.valleys[0, i]
                appraisal.valleys[int(share < loosest), i] = jacobian.solution[i] * error / jacobian.solution[j]
            loosest, second = greater(share, loosest), lesser(share, loosest)
        episode.first_line = j + 1 if gram[j, j] == 0 else episode.first_line
        jacobian.best_sizes[j] = jacobian.sizes[j]
    course, left = _correlation(curve, jacobian.rows[dim])
    for i in range(len(curve.y)):
        curve.residuals[i], largest = curve.y[i] * curve.factors[i], greater(jacobian.rows[dim, i] ** 2, largest)
    data_course, whole = _correlation(curve, curve.residuals)
    appraisal.effort = _MUCH_EFFORT if course > _LIKE_A_COURSE else 1.0
    has_outlier = largest * curve.dof > _OUTLIER**2 * (left - largest)  # as a step that is one sample off leaves
    if course < _LIKE_A_COURSE and not has_outlier and data_course > _TELLING:  # else the samples may be in no order
        appraisal.effort = (0.0 if course < _LIKE_NOISE else _LITTLE_EFFORT / 2) if is_pinned else _LITTLE_EFFORT
    if _has_bump(jacobian.rows[dim], math.sqrt(left / greater(curve.dof, 1))):  # or the noise is larger there
        appraisal.effort = greater(_SOME_EFFORT, appraisal.effort)
    if left > _MUCH_LEFT * whole:  # a weak signal hides in residuals that look like noise
        appraisal.effort = greater(_MUCH_EFFORT * lesser(2 * left / whole, 1.0), appraisal.effort)
    appraisal.effort *= value > 1e-24 * curve.size
    review_ranges(problem, space, appraisal, jacobian.point, is_on_plateau, left > _MUCH_LEFT * whole)
    appraisal.rival_value = value * (1 + _RIVAL / greater(curve.dof, _RIVAL))
