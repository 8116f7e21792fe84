"""A search that adapts the covariance of a Gaussian, for `auto`.

It is the matrix adaptation evolution strategy (Beyer and Sendhoff 2017), with the negative weights and constants of
Hansen's CMA-ES. It learns a square root of the covariance directly, so it needs no decomposition and copes with very
narrow valleys. Samples are mirrored into the box. Above `MAX_FULL_DIM` it learns only the diagonal.
"""

import math

from ..._runtime.records import Matrix, Record, Vector, array
from ..._runtime.spans import columns, flat
from ..._runtime.stages import call, inlined, stage
from ..._vectors.lanes import LANES, any_lane, broadcast, counting, greater, lesser, load, store, total, where
from ..._vectors.splitmix import word, words
from ..core.matrices import combine_rows, multiply
from ..core.pool import Pool
from ..core.randomness import RESTART, SAMPLE, bell, below, fraction, uniform
from ..core.ranking import rank_population
from ..core.settings import NEVER, Settings, Stages
from ..core.space import Space, clamp, fold, skewed
from ..core.state import SEARCH, State, Workspace
from ..core.stopping import ROUNDING, is_within, value_gap, values_have_met
from .episode import (
    DEFAULT_TOL,
    DIGITS,
    GOING,
    LEAST_TOL,
    OVER,
    STRETCH,
    Episode,
    Search,
    draw_skew,
    fall_to,
    holds_best,
    is_beside,
    is_budgeted,
    is_hopeless,
    is_lost,
    largest_population,
    origin,
    score,
    value_scale,
    whole_blocks,
)

MAX_FULL_DIM = 64


(
    LOCAL,  # narrow, from a random point
    HOP,  # narrow, from a known minimum with a few parameters drawn anew
    WIDE,  # over the whole box, with more samples at each use
    FINISH,  # round the population's leader, shaped like the population
    NEAR,  # round the leader, as far as the search before was from settling
) = range(5)
_FINISH_DEVIATION, _NARROW_DEVIATION, _WIDE_DEVIATION = 0.01, 0.1, 0.2  # the most, as shares of the box
_HOP_REDRAWN = 1.5  # parameters, on average, beside the one that always is
_FEW_SAMPLES = 100  # above this, learning from the worst samples misleads on a rugged slope
_WIDENING, _WIDE_GENERATIONS = 3, 12  # the samples at each use; and times dim + 10, the generations to converge
_WIDEST, _WIDEST_IF_WIDE, _NARROWING = 0.2, 0.6, 0.6  # on a plateau the step would grow until nothing is local
_CONFIRMING_SPREAD, _RESOLVING_SPREAD = 1e-6, 1e-9  # it is at the incumbent; its values show the noise
_HOPE, _HOPELESS_GENERATIONS = 300, 10  # times the spread of the values, for so long
_HOPEFUL_WINDOWS = 20  # at its present pace
# A search crawls if its fall in a window is small, yet has not shrunk as a converging one's does. That leaves it rough
# at once, as a share of the run's fall; and ends a polish in so many windows, as a share of `value_scale`.
_ROUGH_FALL, _ROUGH_SHRINKING = 1e-3, 0.2
_LAST_FALL, _LAST_SHRINKING, _LAST_WINDOWS = 1e-8, 0.5, 6
_FEW_PARAMETERS = 8  # with more, converging takes more windows
# One that may stay rough gets this many evaluations a parameter, or this share of the episode's so far, as a finish.
# With no budget it has to show whether it is a hit, and so gets more, unless it trails by a share of the run's fall.
_FINISH_EVALS, _FINISH_SHARE = 150, 0.3
_MOST_EVALS, _MOST_OF_RUN, _FAR_BEHIND = 1000, 0.25, 1e-2


class Gaussian(Record):
    step_size: float
    effective_parents: float
    mean: Vector = array("width")
    shape: Matrix = array(lambda n: min(n.width, MAX_FULL_DIM), "width")  # a step is normals @ shape, or a diagonal
    step_path: Vector = array("width")
    shape_path: Vector = array("width")
    normals: Matrix = array("slots", "width")
    steps: Matrix = array("slots", "width")
    rank_weights: Vector = array("slots")
    widest_allowed: float
    checked_at: int
    checked_value: float
    window_value: float
    hopeless_for: int
    least_fall: float  # in a window
    crawled: int  # windows in a row
    last_evaluation: int
    extended_to: int  # if it is not far behind then


@inlined
def _is_full(space: Space) -> bool:
    return space.dim <= MAX_FULL_DIM


@inlined
def _learning_rates(space: Space, gaussian: Gaussian) -> tuple[float, float]:
    """For the rank-one and the rank-mu update."""
    dim, parents = space.dim, gaussian.effective_parents
    faster = 1.0 if _is_full(space) else (dim + 2) / 3
    rank_one = faster * 2 / ((dim + 1.3) ** 2 + parents)
    return rank_one, min(1 - rank_one, faster * 2 * (parents - 1.75 + 1 / parents) / ((dim + 2) ** 2 + parents))


@inlined
def start_gaussian(space: Space, pool: Pool, gaussian: Gaussian, work: Workspace, active: bool) -> None:
    """Start a search of `state.size` samples at `gaussian.mean`, with the deviations in `work.scratch[0]`."""
    size, dim = pool.size, space.dim
    weights, deviations = gaussian.rank_weights, work.scratch[0]
    positive = negative = squares = 0.0
    for k in range(size):
        weights[k] = math.log((size + 1) / (2 * k + 2))
        positive, negative = positive + greater(weights[k], 0.0), negative - lesser(weights[k], 0.0)
        squares += greater(weights[k], 0.0) ** 2
    gaussian.effective_parents, gaussian.step_size = positive * positive / squares, 1.0
    rank_one, rank_mu = _learning_rates(space, gaussian)
    negative_share = min(1 + rank_one / rank_mu, (1 - rank_one - rank_mu) / (dim * rank_mu)) if active else 0.0
    for k in range(size):
        weights[k] *= 1 / positive if weights[k] > 0 else negative_share / negative
    for j in range(0, space.width, LANES):
        store(gaussian.step_path, j, 0.0)
        store(gaussian.shape_path, j, 0.0)
        deviation = where(counting(j) < dim, load(deviations, j), 0.0)
        if _is_full(space):
            for k in range(space.width):
                store(gaussian.shape[k], j, where(counting(j) == k, deviation, 0.0))
        else:
            store(gaussian.shape[0], j, deviation)


@inlined
def _place_round_leader(space: Space, pool: Pool, gaussian: Gaussian, work: Workspace) -> None:
    leader, deviations = pool.vectors[pool.leader], work.scratch[0]
    mean_share = 0.0
    for j in range(space.dim):
        squares = 0.0
        for i in range(pool.size):
            offset = (pool.vectors[i, j] - leader[j]) * space.scale[j]
            squares += offset * offset
        deviations[j] = math.sqrt(squares / pool.size)
        mean_share += deviations[j] / space.dim
    floor = mean_share * min(1.0, max(0.1, space.dim / 50))  # a wrong shape takes D squared evaluations to unlearn
    narrowing = min(1.0, _FINISH_DEVIATION / (mean_share + 1e-300))
    for j in range(space.dim):
        deviations[j] = max(max(deviations[j], floor) * narrowing, 1e-13) * (space.high[j] - space.low[j])
    for j in range(space.width):
        gaussian.mean[j] = leader[j]


@inlined
def _place_narrow(
    space: Space, pool: Pool, state: State, episode: Episode, gaussian: Gaussian, work: Workspace, hops: bool
) -> None:
    deviation = _NARROW_DEVIATION * 0.1 ** uniform(word(state.key, RESTART))
    forced = below(word(state.key, RESTART + 1), space.dim)
    for j in range(space.width):
        width, bits = space.high[j] - space.low[j], word(state.key, RESTART + 2 + j)
        if hops and j != forced and fraction(bits >> 32) * space.dim >= _HOP_REDRAWN:
            gaussian.mean[j], work.scratch[0, j] = pool.vectors[origin(pool, episode), j], 0.2 * deviation * width
        else:
            gaussian.mean[j] = space.low[j] + skewed(space, state, j, fraction(bits)) * width
            work.scratch[0, j] = deviation * width


@inlined
def _set_allowance(
    settings: Settings, space: Space, state: State, episode: Episode, gaussian: Gaussian, style: int
) -> None:
    gaussian.last_evaluation = gaussian.extended_to = NEVER
    if episode.may_stay_rough and style >= FINISH:
        allowance = max(_FINISH_EVALS * space.dim, int(_FINISH_SHARE * (state.nfev - episode.started_at)))
        gaussian.last_evaluation = gaussian.extended_to = state.nfev + allowance
    if episode.may_stay_rough and not is_budgeted(settings):
        gaussian.extended_to = state.nfev + max(_MOST_EVALS * space.dim, int(_MOST_OF_RUN * state.nfev))


@stage
def begin_gaussian(
    settings: Settings,
    space: Space,
    pool: Pool,
    state: State,
    episode: Episode,
    gaussian: Gaussian,
    work: Workspace,
    style: int,
) -> None:
    dim = space.dim
    size = 4 + int(3 * math.log(dim))  # Hansen's default for CMA-ES
    if style == FINISH:
        _place_round_leader(space, pool, gaussian, work)
        size = 3 * size // 2
    elif style == NEAR:
        for j in range(space.width):
            gaussian.mean[j] = pool.vectors[pool.leader, j]
            work.scratch[0, j] = clamp(episode.reach, 1e-13, _FINISH_DEVIATION) * (space.high[j] - space.low[j])
    elif style == WIDE:
        for j in range(space.width):
            width, share = space.high[j] - space.low[j], 0.1 + 0.8 * fraction(word(state.key, RESTART + 2 + j))
            gaussian.mean[j], work.scratch[0, j] = space.low[j] + share * width, _WIDE_DEVIATION * width
        wanted = size * min(20, dim + 1) // 2 * _WIDENING ** min(episode.uses, 10)
        fitting = (state.budget - state.nfev) // (_WIDE_GENERATIONS * (dim + 10))
        size = max(size, min(fitting if wanted * STRETCH > fitting else wanted, largest_population(settings, dim)))
    else:
        draw_skew(state, episode.uses + (style == LOCAL))
        _place_narrow(space, pool, state, episode, gaussian, work, style == HOP)
    size = min(whole_blocks(size), largest_population(settings, dim))
    state.phase, pool.size, pool.epsilon, state.equal_for, state.reference_gap = SEARCH, size, 0.0, 0, 0.0
    state.leaderless, gaussian.widest_allowed = int(style < FINISH), _WIDEST_IF_WIDE if style == WIDE else _WIDEST
    gaussian.checked_at, gaussian.checked_value, gaussian.window_value = state.generations, math.inf, math.inf
    _set_allowance(settings, space, state, episode, gaussian, style)
    gaussian.hopeless_for, episode.resolution, gaussian.least_fall, gaussian.crawled = 0, -1.0, math.inf, 0
    start_gaussian(
        space, pool, gaussian, work, (style != WIDE or size < _FEW_SAMPLES) and (style != FINISH or dim <= 4)
    )


@stage
def sample(space: Space, pool: Pool, state: State, gaussian: Gaussian) -> None:
    size, dim, width, key, stride = pool.size, space.dim, space.width, state.key, columns(pool.vectors)
    normals, steps, vectors, diagonal = (
        flat(gaussian.normals),
        flat(gaussian.steps),
        flat(pool.vectors),
        gaussian.shape[0],
    )
    means, lows, highs, step_size, trials = gaussian.mean, space.low, space.high, gaussian.step_size, pool.trials
    for j in range(0, width, LANES):
        is_free = counting(j) < dim
        for i in range(size):
            store(normals, i * stride + j, where(is_free, bell(words(key, SAMPLE + i * width + j)), 0.0))
    if _is_full(space):
        multiply(gaussian.steps, 0.0, gaussian.normals, False, gaussian.shape, (size, dim, width))
    else:
        for i in range(size):
            for j in range(0, width, LANES):
                store(steps, i * stride + j, load(normals, i * stride + j) * load(diagonal, j))
    for j in range(0, width, LANES):
        mean, low, high = load(means, j), load(lows, j), load(highs, j)
        for i in range(size):
            point = mean + step_size * load(steps, i * stride + j)
            if any_lane(clamp(point, low, high) != point):
                point = fold(point, low, high)
            store(vectors, (trials + i) * stride + j, point)


@inlined
def _adapt_shape(space: Space, pool: Pool, gaussian: Gaussian, weights: Vector) -> None:
    """`weights` are by sample. The path joins the samples as one more row, so that one product does both updates."""
    size, dim, width = pool.size, space.dim, space.width
    normals, steps, shape = gaussian.normals, gaussian.steps, gaussian.shape
    rank_one, rank_mu = _learning_rates(space, gaussian)
    kept = 1 - rank_one / 2
    for i in range(size):
        kept -= rank_mu / 2 * weights[i]
        weights[i] *= rank_mu / 2
    if gaussian.rank_weights[size - 1] < 0:
        for k in range(size // 2, size):
            i, squares, j = pool.order[k], broadcast(1e-300), 0
            while j < width:
                squares, j = squares + load(normals[i], j) * load(normals[i], j), j + space.step
            weights[i] *= dim / total(squares)
    weights[size] = rank_one / 2
    for j in range(0, width, LANES):
        store(normals[size], j, load(gaussian.shape_path, j))
    if _is_full(space):
        combine_rows(steps[size], gaussian.shape_path, shape, dim, width)
        for j in range(0, width, LANES):
            for i in range(size + 1):
                store(normals[i], j, weights[i] * load(normals[i], j))
        multiply(shape, kept, normals, True, steps, (dim, size + 1, width))
    else:
        for j in range(0, width, LANES):
            factor = broadcast(kept)
            for i in range(size + 1):
                factor = factor + weights[i] * load(normals[i], j) * load(normals[i], j)
            store(shape[0], j, factor * load(shape[0], j))


@stage
def learn(stages: Stages, space: Space, pool: Pool, gaussian: Gaussian, work: Workspace) -> None:
    dim, width = space.dim, space.width
    rank_population(stages, pool, work)
    weights, parents = work.sort_keys[0], gaussian.effective_parents
    step_rate = (parents + 2) / (dim + parents + 5)
    shape_rate = (4 + parents / dim) / (dim + 4 + 2 * parents / dim)
    step_gain, shape_gain = (
        math.sqrt(parents * step_rate * (2 - step_rate)),
        math.sqrt(parents * shape_rate * (2 - shape_rate)),
    )
    squares = broadcast(0.0)
    for j in range(0, width, LANES):
        mean_normal = mean_step = broadcast(0.0)
        for k in range(pool.size // 2):
            mean_normal = mean_normal + gaussian.rank_weights[k] * load(gaussian.normals[pool.order[k]], j)
            mean_step = mean_step + gaussian.rank_weights[k] * load(gaussian.steps[pool.order[k]], j)
        store(gaussian.mean, j, load(gaussian.mean, j) + gaussian.step_size * mean_step)
        store(gaussian.shape_path, j, (1 - shape_rate) * load(gaussian.shape_path, j) + shape_gain * mean_normal)
        path = (1 - step_rate) * load(gaussian.step_path, j) + step_gain * mean_normal
        store(gaussian.step_path, j, path)
        squares = squares + path * path
    for k in range(pool.size):
        weights[pool.order[k]] = gaussian.rank_weights[k]
    _adapt_shape(space, pool, gaussian, weights)
    expected_length = math.sqrt(dim) * (1 - 1 / (4 * dim) + 1 / (21 * dim * dim))
    damping = 1 + step_rate + 2 * max(0.0, math.sqrt((parents - 1) / (dim + 1)) - 1)
    gaussian.step_size *= math.exp(min(1.0, step_rate / damping * (math.sqrt(total(squares)) / expected_length - 1)))


@inlined
def _has_stagnated(space: Space, pool: Pool, state: State, episode: Episode, gaussian: Gaussian) -> bool:
    """Whether a typical good sample was hardly better in the last window of generations than in the one before."""
    gaussian.window_value = lesser(score(pool, pool.order[pool.size // 4]), gaussian.window_value)
    if state.generations - gaussian.checked_at < 20 + 100 * space.dim // pool.size:
        return False
    fall = gaussian.checked_value - gaussian.window_value
    gaussian.checked_at, gaussian.checked_value = state.generations, gaussian.window_value
    gaussian.window_value = math.inf
    is_provisional, level = episode.may_stay_rough != 0 and holds_best(pool, episode), gaussian.checked_value
    small = _ROUGH_FALL * fall_to(episode, level) if is_provisional else _LAST_FALL * value_scale(episode, level)
    shrinking = (_ROUGH_SHRINKING if is_provisional else _LAST_SHRINKING) ** min(1.0, _FEW_PARAMETERS / space.dim)
    is_slow = shrinking * gaussian.least_fall < fall < small
    gaussian.least_fall, gaussian.crawled = gaussian.least_fall if is_slow else fall, (gaussian.crawled + 1) * is_slow
    episode.is_rough = is_provisional and is_slow
    if not fall > 0 or episode.is_rough or gaussian.crawled > _LAST_WINDOWS:
        return True
    return is_lost(space, pool, episode, _HOPEFUL_WINDOWS * (fall + value_gap(pool)))


@inlined
def _needs_more_digits(settings: Settings, space: Space, pool: Pool, episode: Episode, work: Workspace) -> bool:
    """Whether this is the best point yet, in a box so wide that a small share of it is still large beside the point."""
    if settings.tol > DEFAULT_TOL or work.widest <= DEFAULT_TOL**2:
        return False
    is_coarse = False
    for j in range(space.dim):
        is_coarse |= work.widest > DIGITS * abs(pool.vectors[pool.leader, j]) * space.scale[j]
    return is_coarse and holds_best(pool, episode)


@inlined
def _is_over(
    settings: Settings,
    stages: Stages,
    space: Space,
    pool: Pool,
    state: State,
    episode: Episode,
    gaussian: Gaussian,
    work: Workspace,
) -> bool:
    tol = settings.tol if settings.tol > 0 else LEAST_TOL
    if is_within(stages, space, pool, work, greater(tol, _RESOLVING_SPREAD)):
        if episode.resolution < 0:
            episode.resolution = value_gap(pool)
        if work.widest <= tol and not _needs_more_digits(settings, space, pool, episode, work):
            return True
    if values_have_met(settings, stages, pool, state, work, 4 * ROUNDING) or not 1e-100 < gaussian.step_size < 1e100:
        return True
    is_behind = is_hopeless(pool, episode, _FAR_BEHIND * fall_to(episode, pool.values[pool.incumbent]))
    if state.nfev > gaussian.extended_to or (is_behind and state.nfev > gaussian.last_evaluation):
        episode.is_rough = 1
        return True
    gaussian.hopeless_for = gaussian.hopeless_for + 1 if is_lost(space, pool, episode, _HOPE * value_gap(pool)) else 0
    if state.generations % 8 == 0:
        call(stages.spread, stages)
        if (
            work.widest < _CONFIRMING_SPREAD
            and episode.may_stay_rough
            and not (pool.constrained or holds_best(pool, episode))
            and is_beside(space, pool, pool.leader, pool.incumbent, 0.0)
        ):
            return True
        if work.narrowest > gaussian.widest_allowed:
            gaussian.step_size *= _NARROWING
    return gaussian.hopeless_for >= _HOPELESS_GENERATIONS or _has_stagnated(space, pool, state, episode, gaussian)


@stage
def gaussian_is_over(
    settings: Settings,
    stages: Stages,
    space: Space,
    pool: Pool,
    state: State,
    episode: Episode,
    gaussian: Gaussian,
    work: Workspace,
) -> int:
    if not _is_over(settings, stages, space, pool, state, episode, gaussian, work):
        return GOING
    call(stages.spread, stages)
    episode.reach = work.widest
    if not episode.resolution >= 0:
        episode.resolution = 0.0 if episode.is_rough else value_gap(pool)
    return OVER


GAUSSIAN = Search(begin_gaussian, sample, learn, gaussian_is_over, (Gaussian,), ("rank", "spread"))
