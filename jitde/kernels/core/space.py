"""Between the user's parameters and the box that is searched."""

import math

from ..._runtime.records import IntMatrix, IntVector, Matrix, Record, Vector, array
from ..._runtime.spans import columns, flat
from ..._runtime.stages import call, inlined, stage
from ..._vectors.lanes import LANES, Lanes, floor, greater, lesser, load, store, where
from .pool import Pool
from .settings import GIVEN, Settings, Stages
from .state import State, Workspace


class Problem(Record):
    """The caller's problem, in the caller's units."""

    bounds: Matrix = array("dim", 2)
    integral: IntVector = array("dim")
    logarithmic: IntVector = array("dim")
    x0: Vector = array("dim")
    given: Matrix = array("given_members", "dim")
    sobol: IntMatrix = array("sobol_members", "dim")
    limits: Matrix = array("constraint_values", 3)  # lower limit, upper limit, slack
    barring: IntVector = array("constraint_values")  # whether the objective is never called where it is broken
    linear: Matrix = array("linear_values", "dim")  # the coefficients of the last constraint values


class Space(Record):
    """The box that is searched: free parameters only, some as logarithms, padded with zeros to whole lanes."""

    dim: int
    width: int
    step: int  # LANES, where LLVM cannot see it and so does not unroll loops over short rows
    transformed: int
    guessed: int  # whether x0 gives any parameter
    integers: int  # how many of the free parameters are
    free: IntVector = array("width")
    low: Vector = array("width")
    high: Vector = array("width")
    inner_low: Vector = array("width")  # a hair inside, for searches that would land on a bound, where 1 / x may raise
    inner_high: Vector = array("width")
    scale: Vector = array("width")  # 1 / (high - low)
    anchor: Vector = array("width")  # x0; NaN where there is no guess
    is_wide: IntVector = array("width")  # in a fit: whether the range says nothing of the parameter's magnitude
    least_magnitude: float  # below which such a parameter is as good as zero
    least_starts: int  # that such ranges call for


@inlined
def clamp(value: Lanes, low: Lanes, high: Lanes) -> Lanes:
    return lesser(greater(value, low), high)


@inlined
def width_at(space: Space, j: int, place: float) -> float:
    """What steps and gaps are measured against: the range, or ten times the parameter where the range dwarfs it."""
    span, own = space.high[j] - space.low[j], 10 * greater(abs(place), space.least_magnitude)
    return own if space.is_wide[j] and 10 * own < span else span


@inlined
def fold(value: Lanes, low: Lanes, high: Lanes) -> Lanes:
    """Mirror a value at the bounds, as often as it takes."""
    period = 2.0 * (high - low)
    beyond = greater(greater(low - value, value - high), 0.0)
    beyond = where(beyond < period, beyond, beyond - period * floor(beyond / period))
    beyond = lesser(period - beyond, beyond)
    return clamp(where(value < low, low + beyond, where(value > high, high - beyond, value)), low, high)


@inlined
def allowed_range(low: Lanes, high: Lanes, is_integral: Lanes) -> tuple[Lanes, Lanes]:
    return where(is_integral, 0.0 - floor(-low), low), where(is_integral, floor(high), high)


@inlined
def range_of(problem: Problem, parameter: int) -> tuple[float, float]:
    return allowed_range(problem.bounds[parameter, 0], problem.bounds[parameter, 1], problem.integral[parameter] != 0)


@inlined
def encoded(problem: Problem, space: Space, j: int, value: float) -> float:
    return clamp(math.log(value) if problem.logarithmic[space.free[j]] else value, space.low[j], space.high[j])


@inlined
def lay_out_space(settings: Settings, problem: Problem, space: Space) -> None:
    for j in range(len(space.low)):
        space.low[j] = space.high[j] = space.inner_low[j] = space.inner_high[j] = space.scale[j] = space.anchor[j] = 0.0
    dim = space.transformed = space.integers = space.guessed = 0
    for parameter in range(len(problem.bounds)):
        low, high = range_of(problem, parameter)
        space.transformed |= (low == high) | problem.integral[parameter] | problem.logarithmic[parameter]
        if low < high:
            if problem.integral[parameter]:  # every integer gets a cell of the same width
                low, high, space.integers = low - 0.5, high + 0.5, space.integers + 1
            if problem.logarithmic[parameter]:
                low, high = math.log(low), math.log(high)
            space.free[dim], space.low[dim], space.high[dim] = parameter, low, high
            hair = lesser(2.0**-51 * greater(abs(low), abs(high)), (high - low) / 4)
            space.inner_low[dim], space.inner_high[dim] = low + hair, high - hair
            space.scale[dim] = 1 / max(high - low, 1e-308)
            dim += 1
    space.dim, space.width, space.step = dim, (dim + 3) & ~3, LANES
    if settings.has_x0:
        for j in range(dim):
            guess = problem.x0[space.free[j]]
            space.anchor[j] = encoded(problem, space, j, guess) if guess == guess else guess
            space.guessed |= guess == guess


@inlined
def decoded(settings: Settings, problem: Problem, space: Space, j: int, value: float) -> float:
    parameter = space.free[j]
    if problem.logarithmic[parameter]:
        # exp(log(x0)) is not always x0.
        value = problem.x0[parameter] if settings.has_x0 and value == space.anchor[j] else math.exp(value)
    if problem.integral[parameter]:
        whole = floor(value)
        value = whole + 1.0 if value - whole >= 0.5 else whole + 0.0
    low, high = range_of(problem, parameter)
    return clamp(value, low, high)


@stage
def decode(
    settings: Settings,
    problem: Problem,
    space: Space,
    pool: Pool,
    work: Workspace,
    first_row: int,
    last_row: int,
    slot: int,
) -> None:
    for row in range(first_row, last_row):
        point = work.points[slot + row - first_row]
        if space.dim < len(problem.bounds):
            for parameter in range(len(problem.bounds)):
                point[parameter] = range_of(problem, parameter)[0]
        for j in range(space.dim):
            point[space.free[j]] = decoded(settings, problem, space, j, pool.vectors[row, j])


@inlined
def skewed(space: Space, state: State, j: int, share: float) -> float:
    """Crowd a uniform share of a range toward its end nearer zero, if `state.skew` says so.

    A range such as (0, 1000) often stands for a magnitude that is not known, and a uniform sample has few small ones.
    """
    if state.skew == 1 or space.low[j] < 0 < space.high[j]:
        return share
    return share**state.skew if space.low[j] >= 0 else 1 - share**state.skew


@inlined
def failed_on_wall(settings: Settings, problem: Problem, space: Space, pool: Pool, state: State) -> bool:
    """Whether the search put the next trial on a wall. The user's own points, and an integer's ends, do not count."""
    is_given = settings.init == GIVEN or (space.guessed != 0 and state.evaluated == 0)
    if not settings.spares_walls or (is_given and state.nfev == state.evaluated):
        return False
    point, found = pool.vectors[pool.trials + state.evaluated], False
    for j in range(space.dim):
        found |= not (problem.integral[space.free[j]] or space.inner_low[j] < point[j] < space.inner_high[j])
    return found


@inlined
def copy_points(
    stages: Stages, space: Space, pool: Pool, work: Workspace, first_row: int, last_row: int, slot: int
) -> None:
    """Write rows of the pool to `points` in the user's units. The user's functions only ever see this copy."""
    if space.transformed:
        call(stages.decode, stages, first_row, last_row, slot)
    else:
        vectors, points, stride = flat(pool.vectors), flat(work.points), columns(pool.vectors)
        for at in range(0, (last_row - first_row) * stride, LANES):
            store(points, slot * stride + at, load(vectors, first_row * stride + at))


@stage
def write_points(stages: Stages, space: Space, pool: Pool, work: Workspace, first_row: int, last_row: int) -> None:
    copy_points(stages, space, pool, work, first_row, last_row, 0)
