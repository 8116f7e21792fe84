"""What the incumbent says of itself: how well each parameter is pinned down, and whether anything is left to explain.

If its residuals look like noise and every parameter is pinned down, another minimum has next to nothing to gain, and
the search can end early. Residuals that follow a course are no evidence either way: few models are true.
"""

import math

from ..._runtime.records import IntVector, Matrix, Record, Vector, array
from ..._runtime.stages import compact_stage, inlined
from ..._vectors.lanes import LANES, greater, lesser, load, store
from ..core.curve import Curve
from ..core.space import Problem, Space, clamp, width_at
from .jacobian import Jacobian, find_gram, keep_sizes
from .magnitudes import Magnitudes, review_ranges
from .projection import Survey, is_quadratic
from .structure import NONLINEAR, Structure
from .tableau import Tableau, load_tableau, sweep

# Box and Pierce's statistic over three lags, as a root. Noise exceeds the first one time in 1,000.
_LIKE_A_COURSE, _TELLING = 4.0, 7.0
_MUCH_LEFT = 0.25  # of the data's sum of squares
_OUTLIER = 6.0  # standard deviations of the other residuals
_CLIP, _FALSE_BUMPS = 3.5, 0.02  # one wild sample is no bump; noise makes one in well under this share of curves
_LOOSEST = 0.1  # a standard error as a share of the range; a parameter on a bound counts as this loose
_PINNED_VALUE, _PINNED_RANGE = 0.1, 0.005  # a standard error within either share
_MANY_SIGNS = 8  # changes of sign in a derivative
_EXACT = 1e-24  # of the data's sum of squares


class Appraisal(Record):
    is_exact: int  # whether the residuals are rounding alone
    is_noise: int  # whether they look like noise, beside data that do not
    has_terms: int  # several, each with nonlinear parameters of its own
    is_pinned: int
    is_on_bound: int  # with a nonlinear parameter, as a term is that has found nothing of its own to fit
    errors: Vector = array("width")  # as shares of the ranges
    companions: IntVector = array("width")  # of each nonlinear parameter, the one that acts on the same samples
    valleys: Matrix = array(2, "width")  # a step of one standard error in each of the two loosest, as the rest follow


@inlined
def _correlation(curve: Curve, values: Vector) -> tuple[float, float]:
    """How far the samples in use go with their neighbours, and their sum of squares about the mean."""
    mean = count = squares = first = second = third = last = before = earlier = 0.0
    for i in range(len(values)):
        mean, count = mean + values[i], count + (curve.weights[i] > 0)
    mean /= count
    for i in range(len(values)):
        if curve.weights[i] > 0:
            own = values[i] - mean
            squares, first = squares + own * own, first + own * last
            second, third = second + own * before, third + own * earlier
            last, before, earlier = own, last, before
    return math.sqrt(count * ((first / squares) ** 2 + (second / squares) ** 2 + (third / squares) ** 2)), squares


@inlined
def _stands_out(curve: Curve, residuals: Vector, squares: float) -> bool:
    """Whether one sample does, as beside a step that is one sample off; or three neighbours, as under a narrow peak."""
    variance = squares / greater(curve.dof, 1)
    most, largest, tallest, last, before = _CLIP * math.sqrt(variance), 0.0, 0.0, 0.0, 0.0
    for i in range(len(residuals)):
        own, largest = clamp(residuals[i], -most, most), greater(residuals[i] ** 2, largest)
        tallest, last, before = greater(abs(own + last + before), tallest), own, last
    has_bump = tallest**2 > 3 * variance * 2 * math.log(len(residuals) / _FALSE_BUMPS)
    return has_bump or largest * curve.dof > _OUTLIER**2 * (squares - largest)


@inlined
def _oscillates(space: Space, curve: Curve, jacobian: Jacobian) -> bool:
    most = 0
    for j in range(space.dim):
        row, changes = jacobian.rows[j], 0
        for i in range(1, curve.samples):
            changes += row[i] * row[i - 1] < 0
        most = greater(changes, most)
    return most > _MANY_SIGNS


@inlined
def _find_companions(
    space: Space, jacobian: Jacobian, structure: Structure, survey: Survey, appraisal: Appraisal
) -> None:
    """Such as a peak's place and its width, by the overlap of their derivatives' magnitudes."""
    first, count, overlap = structure.found, space.dim - structure.found, survey.gram
    for k in range(count):
        row = jacobian.rows[structure.order[first + k]]
        for at in range(0, len(row), LANES):
            store(survey.rows[k], at, greater(load(row, at), 0.0 - load(row, at)))
    find_gram(survey.rows, overlap, count)
    for k in range(count):
        most, j = 0.0, structure.order[first + k]
        for other in range(count):
            share = overlap[greater(k, other), lesser(k, other)] ** 2 / overlap[other, other]
            if other != k and share > most:
                most, appraisal.companions[j] = share, structure.order[first + other]


@inlined
def _find_errors(
    space: Space,
    curve: Curve,
    jacobian: Jacobian,
    structure: Structure,
    tableau: Tableau,
    appraisal: Appraisal,
    value: float,
) -> None:
    dim, inverse, loosest, second = space.dim, tableau.matrix, 0.0, 0.0
    load_tableau(tableau, jacobian.gram, dim)
    appraisal.is_pinned = 1
    for j in range(dim):
        appraisal.valleys[0, j] = appraisal.valleys[1, j] = 0.0
        if 0 < tableau.diagonal[j] < math.inf:
            inverse[j, j] = abs(inverse[j, j]) + 1e-12 * tableau.diagonal[j]
            sweep(tableau, j, 1.0)
    for j in range(dim):
        error = math.sqrt(-inverse[j, j] * value / greater(curve.dof, 1)) if inverse[j, j] < 0 else math.inf
        place = jacobian.point[j]
        is_inside, share = space.low[j] < place < space.high[j], error / width_at(space, j, place)
        appraisal.errors[j] = lesser(share, _LOOSEST) if is_inside else _LOOSEST
        if structure.roles[j] == NONLINEAR:  # a weak term shows in the errors of these
            appraisal.is_pinned &= is_inside and (error < _PINNED_VALUE * abs(place) or share < _PINNED_RANGE)
        if second < share < math.inf:
            for i in range(dim):
                appraisal.valleys[1, i] = appraisal.valleys[0, i]
                appraisal.valleys[int(share < loosest), i] = inverse[j, i] * error / inverse[j, j]
            loosest, second = greater(share, loosest), lesser(share, loosest)


@compact_stage
def appraise(
    problem: Problem,
    space: Space,
    curve: Curve,
    jacobian: Jacobian,
    tableau: Tableau,
    magnitudes: Magnitudes,
    structure: Structure,
    survey: Survey,
    appraisal: Appraisal,
) -> None:
    """From the Jacobian that the descent to it has left."""
    dim, value = space.dim, jacobian.gram[space.dim, space.dim]
    _find_errors(space, curve, jacobian, structure, tableau, appraisal, value)
    appraisal.is_on_bound = 0
    for j in range(dim):
        appraisal.companions[j] = j
        appraisal.is_on_bound |= (
            structure.roles[j] == NONLINEAR and not space.low[j] < jacobian.point[j] < space.high[j]
        )
    appraisal.has_terms = structure.found > 1 and dim - structure.found > 3
    if appraisal.has_terms:
        _find_companions(space, jacobian, structure, survey, appraisal)
    is_on_plateau = False  # some parameter can cross its range and not change the fit by the noise of one sample
    keep_sizes(space, jacobian)
    for j in range(dim):
        is_on_plateau |= not jacobian.gram[j, j] * width_at(space, j, jacobian.point[j]) ** 2 * curve.dof > value
    if not is_quadratic(curve):
        for i in range(len(curve.y)):
            survey.weights[i] = curve.factors[i] if curve.factors[i] > 0 else 0.0
    course, left = _correlation(curve, jacobian.rows[dim])
    for first in range(0, len(curve.y), curve.stride):
        mean = weight = 0.0
        for i in range(first, first + curve.stride):
            mean, weight = mean + curve.y[i] * curve.factors[i] ** 2, weight + curve.factors[i] ** 2
        for i in range(first, first + curve.stride):
            curve.residuals[i] = (curve.y[i] - mean / weight) * curve.factors[i]
    data_course, whole = _correlation(curve, curve.residuals)
    explains_little = left > _MUCH_LEFT * whole  # a weak signal hides in residuals that look like noise
    may_be_noise = course < _LIKE_A_COURSE and data_course > _TELLING  # else the samples may be in no order
    if may_be_noise and magnitudes.is_irregular:  # an alias leaves what looks like noise too
        may_be_noise = not _oscillates(space, curve, jacobian)
    appraisal.is_noise = may_be_noise and not explains_little and not _stands_out(curve, jacobian.rows[dim], left)
    appraisal.is_exact = value <= _EXACT * curve.size
    is_convincing = appraisal.is_exact != 0 or (appraisal.is_noise & appraisal.is_pinned) != 0
    review_ranges(problem, space, jacobian.point, structure.roles, is_convincing, is_on_plateau, explains_little)
