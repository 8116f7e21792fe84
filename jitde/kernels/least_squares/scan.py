"""Scan one parameter over its range, finely enough to miss no basin, and list the deepest dips.

The part of the model that a parameter moves has some length, and moves at some speed. A basin is about as wide as the
one over the other: for a frequency, that is one over the record's length; for a peak's place, its width. The scan goes
outward from its origin in steps of that size, measured as it goes, with the linear parameters solved for at each.
"""

import math

from ..._runtime.records import Matrix, Record, Vector, array
from ..._runtime.stages import compact_stage, inlined
from ..._vectors.lanes import greater, lesser
from ..._vectors.splitmix import word
from ..auto.episode import GOING, OVER, Search
from ..core.curve import Curve
from ..core.pool import Pool
from ..core.randomness import RESTART, uniform
from ..core.settings import Stages
from ..core.space import Space, clamp, width_at
from ..core.state import PROBE, State
from .jacobian import Jacobian
from .magnitudes import FAR, Magnitudes
from .projection import Survey, close_survey, copy_vector, most_points, open_survey
from .structure import PHASE, Structure

MOST_DIPS = 12
_MEASURING, _STARTING, _MARCHING, _ZOOMING = range(4)
_FEWEST_STEPS = 6  # across a range
_STEADY = 0.15  # the change in a basin's width over which steps are taken as one block
_IDLE_STEPS = 12  # in a row that cross no basin end the scan of a generous range
_ALIASED = 8  # basins for each sample, beyond which evenly spaced samples only repeat what they have shown
_SMOOTH_RUN, _BOOST = 8, 1.3  # steps without a dip, after which each is this much longer than the last
_FAINT, _FAR_OFF = 1e-3, 4.0  # a dip tells nothing if it is this shallow in chi-square, or this far above the data
_BASELINE = 1e3  # a term this many times the residuals is left as it is, or the projection would lose digits
_ZOOM_POINTS, _ZOOMS = 6, 12
_LONGEST_PROBE = 0.3  # of a step


class LineScan(Record):
    parameter: int  # the caller sets these five, and `origin`
    enough: float  # a dip below this share of the origin's value ends it
    most_evaluations: float
    spacing: float  # in basins
    is_relaxed: int  # as in `Survey`
    basins: float  # that the scan has crossed
    has_enough: int
    is_cut_short: int
    is_blind: int  # whether the parameter changes the model but has no slope, as a step's place
    origin_value: float
    level: float  # a typical value
    dips: int
    dip_values: Vector = array(MOST_DIPS)  # in order
    dip_points: Matrix = array(MOST_DIPS, "width")
    origin: Vector = array("width")
    doing: int
    direction: float
    last_evaluation: int  # that this direction may have
    length: float
    rise: float  # the most that the model has shown of it in this direction
    boost: float  # on the length
    since_dip: int  # steps
    origin_width: float  # of a basin
    place: float  # of the last point
    step: float
    width: float  # of a basin, when it was last measured
    block: int
    idle: int
    points: int
    crossed: float  # basins in this direction
    values: Vector = array(2)  # of the last point and the one before
    last_point: Vector = array("width")


@compact_stage
def begin_scan(
    space: Space,
    pool: Pool,
    state: State,
    jacobian: Jacobian,
    structure: Structure,
    magnitudes: Magnitudes,
    survey: Survey,
    scan: LineScan,
) -> None:
    """A term that is switched off at the origin would not show its speed.

    So for the finest scans all terms are made equally strong, and the fastest, such as an overtone, has its say.
    """
    state.phase, scan.doing, scan.basins, scan.level = PROBE, _MEASURING, 0.0, 0.0
    scan.dips = scan.points = scan.has_enough = scan.is_cut_short = scan.is_blind = survey.seen = 0
    scan.rise, scan.boost = 0.0, 1.0
    survey.is_relaxed = scan.is_relaxed
    for k in range(structure.solved):
        j = structure.order[k]
        even = math.sqrt(jacobian.gram[space.dim, space.dim] / jacobian.gram[j, j])
        if scan.spacing < 1 and structure.roles[j] != PHASE and abs(scan.origin[j]) < _BASELINE * even < math.inf:
            scan.origin[j] = clamp(math.copysign(even, scan.origin[j]), space.low[j], space.high[j])
        if scan.origin[j] == 0 and structure.roles[j] != PHASE:
            least = 1e-3 * lesser(space.high[j] - space.low[j], magnitudes.y_size)
            scan.origin[j] = least if least < space.high[j] else -least


@inlined
def _longest_step(space: Space, j: int, place: float) -> float:
    return width_at(space, j, place) / _FEWEST_STEPS


@compact_stage
def propose_scan(
    space: Space,
    pool: Pool,
    state: State,
    curve: Curve,
    jacobian: Jacobian,
    structure: Structure,
    survey: Survey,
    scan: LineScan,
) -> None:
    j, count = scan.parameter, 4 if scan.doing == _MEASURING else 1 if scan.doing == _STARTING else scan.block
    here, low, high = scan.origin[j], space.low[j], space.high[j]
    for i in range(count):
        trial = pool.vectors[pool.trials + i]
        copy_vector(space, scan.origin, trial)
        if scan.doing == _MEASURING and i:
            near, far = greater(here - width_at(space, j, here), low), lesser(here + width_at(space, j, here), high)
            trial[j] = near + (i - 0.9 + 0.8 * uniform(word(state.key, RESTART + i))) / 3 * (far - near)
        elif scan.doing >= _MARCHING:
            trial[j] = clamp(scan.place + (i + 1) * scan.direction * scan.step, low, high)
    pool.size = survey.count = count
    if scan.doing != _MEASURING:
        place = pool.vectors[pool.trials, j]
        usual = width_at(space, j, place) * 1e-3 if scan.doing == _STARTING else scan.step
        survey.watched = j if scan.doing != _ZOOMING else -1
        rounding = curve.precision * math.sqrt(jacobian.magnitude) / scan.length
        share = lesser((16 * greater(greater(curve.precision, curve.noise), rounding)) ** 0.3, _LONGEST_PROBE)
        survey.watched_step = greater(usual * share, 1e-14 * abs(place))
        open_survey(space, pool, state, curve, structure, survey)


@inlined
def _moving_length(curve: Curve, survey: Survey) -> float:
    """Two terms that have nothing in common differ by root 2 times their length. This is the median of three."""
    rows, least, most, middle = curve.predictions, math.inf, 0.0, 0.0
    for k in range(1, 4):
        square = 0.0
        for i in range(len(curve.y)):
            square += ((rows[k, i] - rows[0, i]) * survey.weights[i]) ** 2 if survey.weights[i] > 0 else 0.0
        square = square if square < math.inf else 0.0
        middle = clamp(square, lesser(least, most), most)
        least, most = lesser(square, least), greater(square, most)
    return math.sqrt((middle if middle > 0 else most) / 2)


@inlined
def _list_dip(space: Space, scan: LineScan, value: float, point: Vector) -> None:
    k = lesser(scan.dips, MOST_DIPS - 1)
    if scan.dips < MOST_DIPS or value < scan.dip_values[k]:
        while k and value < scan.dip_values[k - 1]:
            scan.dip_values[k] = scan.dip_values[k - 1]
            copy_vector(space, scan.dip_points[k - 1], scan.dip_points[k])
            k -= 1
        scan.dip_values[k], scan.dips = value, lesser(scan.dips + 1, MOST_DIPS)
        copy_vector(space, point, scan.dip_points[k])


@inlined
def _take_value(space: Space, curve: Curve, scan: LineScan, value: float, point: Vector) -> None:
    """The last point was a dip if this one is higher. Its depth is that of the parabola through the three."""
    last, before = scan.values[0], scan.values[1]
    scan.since_dip += 1
    if last < before and last <= value:
        is_rounding = before + value - 2 * last < _FAINT * last / greater(curve.dof, 1)
        if not is_rounding and last < _FAR_OFF * (scan.origin_value + curve.size):
            scan.since_dip, scan.boost = 0, greater(scan.boost / 2, 1.0)
        rise = (before - value) ** 2 / (8 * (before - 2 * last + value))
        _list_dip(space, scan, last - (lesser(rise, 0.5 * last) if rise < math.inf else 0.0), scan.last_point)
    scan.values[0], scan.values[1] = value, last
    copy_vector(space, point, scan.last_point)
    if 0 < value < math.inf:
        scan.level, scan.points = scan.level + 1 / value, scan.points + 1


@inlined
def _set_out(space: Space, state: State, scan: LineScan, direction: float) -> bool:
    """Return whether there is room that way. The first direction may have half of what is left, less the descents'."""
    j, left = scan.parameter, lesser(0.8 * (state.budget - state.nfev), scan.most_evaluations)
    scan.doing, scan.direction, scan.place, scan.width = _MARCHING, direction, scan.origin[j], scan.origin_width
    scan.step, scan.block = lesser(scan.origin_width, _longest_step(space, j, scan.place)), 1
    scan.idle, scan.crossed, scan.last_evaluation = (
        0,
        0.0,
        state.nfev + int(left if direction > 0 or left == scan.most_evaluations else left / 2),
    )
    scan.values[0], scan.values[1], scan.rise = scan.origin_value, -math.inf, 0.0
    scan.boost, scan.since_dip = 1.0, 0
    return scan.place < space.high[j] if direction > 0 else scan.place > space.low[j]


@inlined
def _basin_width(survey: Survey, scan: LineScan, place: float) -> float:
    """A model that has gone far beyond the data has no basins of the data's size."""
    rise = math.sqrt(survey.values[0]) - math.sqrt(scan.origin_value)
    scan.rise = greater(0.5 * rise if rise < math.inf else 0.0, scan.rise)
    length = greater(greater(rise, scan.rise), scan.length * scan.boost)
    width = scan.spacing * length / survey.speed
    return greater(width, 1e-12 * abs(place) + 1e-300) if width > 0 else math.inf


@inlined
def _march(
    space: Space, state: State, curve: Curve, magnitudes: Magnitudes, survey: Survey, scan: LineScan, most: int
) -> bool:
    """Take in a block. Return whether this direction goes on."""
    j, low, high = scan.parameter, space.low[scan.parameter], space.high[scan.parameter]
    width = _basin_width(survey, scan, survey.points[0, j])
    if scan.block == 1 and 2 * width < scan.step and scan.step > 1e-3 * scan.width and scan.idle >= 0:
        scan.step, scan.idle = greater(width, scan.step / 4), -1  # the step was too long for where it led
        return True
    for i in range(survey.count):
        if low < scan.place < high or i == 0:
            scan.place = survey.points[i, j]
            _take_value(space, curve, scan, survey.values[i], survey.points[i])
    if scan.since_dip > _SMOOTH_RUN * (1 if scan.spacing > 1 else 3):  # the length was misjudged at the origin
        scan.boost *= _BOOST
    crossed = survey.count * lesser(scan.step / width, 1.0)
    is_steady = (
        abs(width - scan.width) < _STEADY * greater(scan.spacing, 1.0) ** 2 * width < math.inf
        and 2 * crossed > survey.count
    )
    is_idle = 2 * crossed < survey.count or survey.values[0] > 4 * (scan.origin_value + scan.length**2)
    scan.basins, scan.crossed = scan.basins + crossed, scan.crossed + crossed
    scan.idle, scan.width = greater(scan.idle, 0) + 1 if is_idle else 0, width
    is_among_dips = scan.spacing < 1 and scan.dips > 3 and scan.since_dip < _SMOOTH_RUN  # where a lull is chance
    scan.step = lesser(
        lesser(width, (1 + _STEADY if is_among_dips else 2.0) * scan.step), _longest_step(space, j, scan.place)
    )
    room = (high - scan.place if scan.direction > 0 else scan.place - low) / scan.step
    scan.block = int(lesser(1.0 * lesser(2 * scan.block, most), room + 1)) if is_steady else greater(scan.block // 2, 1)
    is_past_dip = lesser(scan.values[0], scan.values[1]) > 2 * scan.dip_values[0]
    scan.has_enough = scan.dips > 0 and is_past_dip and scan.dip_values[0] < scan.enough * scan.origin_value
    is_done = scan.has_enough != 0 or not room > 0 or (space.is_wide[j] != 0 and scan.idle >= _IDLE_STEPS)
    is_aliased = magnitudes.is_even != 0 and scan.crossed * scan.spacing > _ALIASED * magnitudes.count
    if not (is_done or is_aliased) and state.nfev < scan.last_evaluation:
        return True
    # Far from zero, a frequency whose phase is not solved for crosses as many basins by merely turning its wave.
    has_only_turned = magnitudes.is_far != 0 and FAR * abs(scan.place - scan.origin[j]) < abs(scan.origin[j])
    scan.is_cut_short |= not is_done and (has_only_turned or not is_aliased)
    _take_value(space, curve, scan, math.inf, scan.last_point)
    return False


@inlined
def _zoom(space: Space, survey: Survey, scan: LineScan, most: int) -> bool:
    """With no slope to follow, lay ever finer grids round the deepest dip. Return whether to go on."""
    j = scan.parameter
    if scan.doing == _ZOOMING:
        for i in range(survey.count):
            _list_dip(space, scan, survey.values[i], survey.points[i])
            scan.crossed += survey.values[i] != scan.values[0]
        scan.place, scan.idle = scan.place + survey.count * scan.step, scan.idle - survey.count
    else:
        _list_dip(space, scan, scan.origin_value, scan.origin)
        scan.doing, scan.step, scan.direction = _ZOOMING, _longest_step(space, j, scan.dip_points[0, j]), 1.0
        scan.idle, scan.crossed, scan.width = 0, 1.0, scan.step * 3.0**-_ZOOMS
    if scan.idle == 0:
        if not scan.crossed or scan.step < scan.width:
            scan.dips = 1
            return False
        scan.step, scan.idle, scan.crossed, scan.values[0] = scan.step / 3, _ZOOM_POINTS, 0.0, scan.dip_values[0]
        scan.place = scan.dip_points[0, j] - (_ZOOM_POINTS + 1) / 2 * scan.step
    scan.block = lesser(scan.idle, most)
    return True


@compact_stage
def go_on_scanning(
    stages: Stages,
    space: Space,
    pool: Pool,
    state: State,
    curve: Curve,
    structure: Structure,
    magnitudes: Magnitudes,
    survey: Survey,
    scan: LineScan,
) -> int:
    if scan.doing == _MEASURING:
        scan.doing, scan.length = _STARTING, _moving_length(curve, survey)
        survey.is_relaxed *= scan.length > 0
        return GOING if scan.length > 0 else OVER
    close_survey(stages, space, pool, curve, structure, survey)
    most = most_points(curve, pool, structure)
    if scan.doing == _STARTING:
        scan.origin_value, scan.is_blind = survey.values[0], survey.speed == 0
        scan.origin_width = _basin_width(survey, scan, scan.origin[scan.parameter])
        if _set_out(space, state, scan, -1.0):
            return GOING
    elif scan.doing == _MARCHING and _march(space, state, curve, magnitudes, survey, scan, most):
        return GOING
    if scan.direction < 0 and not scan.has_enough and _set_out(space, state, scan, 1.0):
        return GOING
    if scan.is_blind and scan.basins == 0 and _zoom(space, survey, scan, most):
        return GOING
    survey.is_relaxed = 0
    scan.level = scan.points / scan.level
    return OVER


SCAN = Search(begin_scan, propose_scan, None, go_on_scanning, (LineScan, Survey))
