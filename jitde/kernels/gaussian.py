"""A search that adapts the covariance of a Gaussian, for `auto`.

It is the matrix adaptation evolution strategy (Beyer and Sendhoff 2017), with the negative weights and constants of
Hansen's CMA-ES. It learns a square root of the covariance directly, so it needs no decomposition and copes with very
narrow valleys. Samples are mirrored into the box. Above `MAX_FULL_DIM` it learns only the diagonal.
"""

import math

from .lowlevel.lanes import LANES, any_lane, broadcast, counting, greater, lesser, load, store, total, where
from .lowlevel.records import Vector
from .lowlevel.spans import columns, flat
from .lowlevel.stages import inlined, stage
from .matrices import combine_rows, multiply
from .randomness import SAMPLE, bell, word
from .ranking import rank_population
from .repair import clamp, fold
from .run import Run

MAX_FULL_DIM = 64


@inlined
def _is_full(run: Run) -> bool:
    return run.space.dim <= MAX_FULL_DIM


@inlined
def _learning_rates(run: Run) -> tuple[float, float]:
    """For the rank-one and the rank-mu update."""
    dim, parents = run.space.dim, run.state.gaussian.effective_parents
    faster = 1.0 if _is_full(run) else (dim + 2) / 3
    rank_one = faster * 2 / ((dim + 1.3) ** 2 + parents)
    return rank_one, min(1 - rank_one, faster * 2 * (parents - 1.75 + 1 / parents) / ((dim + 2) ** 2 + parents))


@stage
def centre(run: Run, active: int) -> None:
    """Start a search of `state.size` samples at `gaussian.mean`, with the deviations in `work.scratch[0]`."""
    gaussian, size, dim = run.state.gaussian, run.state.size, run.space.dim
    weights, deviations = gaussian.rank_weights, run.work.scratch[0]
    positive = negative = squares = 0.0
    for k in range(size):
        weights[k] = math.log((size + 1) / (2 * k + 2))
        positive, negative = positive + greater(weights[k], 0.0), negative - lesser(weights[k], 0.0)
        squares += greater(weights[k], 0.0) ** 2
    gaussian.effective_parents, gaussian.step_size = positive * positive / squares, 1.0
    rank_one, rank_mu = _learning_rates(run)
    negative_share = min(1 + rank_one / rank_mu, (1 - rank_one - rank_mu) / (dim * rank_mu)) if active else 0.0
    for k in range(size):
        weights[k] *= 1 / positive if weights[k] > 0 else negative_share / negative
    for j in range(0, run.space.width, LANES):
        store(gaussian.step_path, j, 0.0)
        store(gaussian.shape_path, j, 0.0)
        deviation = where(counting(j) < dim, load(deviations, j), 0.0)
        if _is_full(run):
            for k in range(run.space.width):
                store(gaussian.shape[k], j, where(counting(j) == k, deviation, 0.0))
        else:
            store(gaussian.shape[0], j, deviation)


@stage
def sample(run: Run) -> None:
    state, space, gaussian = run.state, run.space, run.state.gaussian
    size, dim, width, key, stride = state.size, space.dim, space.width, state.key, columns(state.pool)
    normals, steps, pool, diagonal = flat(gaussian.normals), flat(gaussian.steps), flat(state.pool), gaussian.shape[0]
    means, lows, highs, step_size, trials = gaussian.mean, space.low, space.high, gaussian.step_size, run.work.trials
    for j in range(0, width, LANES):
        is_free = counting(j) < dim
        for i in range(size):
            store(normals, i * stride + j, where(is_free, bell(word(key, counting(SAMPLE + i * width + j))), 0.0))
    if _is_full(run):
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
            store(pool, (trials + i) * stride + j, point)


@inlined
def _adapt_shape(run: Run, weights: Vector) -> None:
    """`weights` are by sample. The path joins the samples as one more row, so that one product does both updates."""
    gaussian, size, dim, width = run.state.gaussian, run.state.size, run.space.dim, run.space.width
    normals, steps, shape = gaussian.normals, gaussian.steps, gaussian.shape
    rank_one, rank_mu = _learning_rates(run)
    kept = 1 - rank_one / 2
    for i in range(size):
        kept -= rank_mu / 2 * weights[i]
        weights[i] *= rank_mu / 2
    for k in range(size // 2, size if gaussian.rank_weights[size - 1] < 0 else 0):
        i, squares, j = run.state.order[k], broadcast(1e-300), 0
        while j < width:
            squares, j = squares + load(normals[i], j) * load(normals[i], j), j + run.space.step
        weights[i] *= dim / total(squares)
    weights[size] = rank_one / 2
    for j in range(0, width, LANES):
        store(normals[size], j, load(gaussian.shape_path, j))
    if _is_full(run):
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
def learn(run: Run) -> None:
    state, gaussian, dim, width = run.state, run.state.gaussian, run.space.dim, run.space.width
    rank_population(run)
    weights, parents = run.work.sort_keys[0], gaussian.effective_parents
    step_rate = (parents + 2) / (dim + parents + 5)
    shape_rate = (4 + parents / dim) / (dim + 4 + 2 * parents / dim)
    step_gain, shape_gain = (
        math.sqrt(parents * step_rate * (2 - step_rate)),
        math.sqrt(parents * shape_rate * (2 - shape_rate)),
    )
    squares = broadcast(0.0)
    for j in range(0, width, LANES):
        mean_normal = mean_step = broadcast(0.0)
        for k in range(state.size // 2):
            mean_normal = mean_normal + gaussian.rank_weights[k] * load(gaussian.normals[state.order[k]], j)
            mean_step = mean_step + gaussian.rank_weights[k] * load(gaussian.steps[state.order[k]], j)
        store(gaussian.mean, j, load(gaussian.mean, j) + gaussian.step_size * mean_step)
        store(gaussian.shape_path, j, (1 - shape_rate) * load(gaussian.shape_path, j) + shape_gain * mean_normal)
        path = (1 - step_rate) * load(gaussian.step_path, j) + step_gain * mean_normal
        store(gaussian.step_path, j, path)
        squares = squares + path * path
    for k in range(state.size):
        weights[state.order[k]] = gaussian.rank_weights[k]
    _adapt_shape(run, weights)
    expected_length = math.sqrt(dim) * (1 - 1 / (4 * dim) + 1 / (21 * dim * dim))
    damping = 1 + step_rate + 2 * max(0.0, math.sqrt((parents - 1) / (dim + 1)) - 1)
    gaussian.step_size *= math.exp(min(1.0, step_rate / damping * (math.sqrt(total(squares)) / expected_length - 1)))
