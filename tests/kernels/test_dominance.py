"""Sorting and pruning of fronts, against slow references."""

import itertools

import numpy as np
import pytest

from jitde._engine.engine import Engine
from jitde._pareto.call import _check
from jitde._runtime.stages import invoke
from jitde.kernels.core.settings import NEVER
from jitde.kernels.pareto import pruning, sorting

pytestmark = pytest.mark.kernels


def run_holding(points, variant="auto"):
    run = Engine(lambda x: (0, 0), _check([(0, 1)], {"variant": variant})).run
    cloud, (count, dim) = run.cloud, points.shape
    cloud.dim, cloud.size, cloud.live = dim, count, count
    cloud.points[:dim, :count], cloud.order[:count] = points.T, np.arange(count)
    return run


def left_in(run):
    return run.cloud.order[: run.cloud.live].tolist()


def on_sphere(count, dim, seed):
    points = abs(np.random.default_rng(seed).normal(size=(count, dim)))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def hypervolume(points):
    """By the cells of the grid through all the points."""
    edges = [np.append(np.unique(column), pruning.REFERENCE) for column in points.T]
    corners = np.array(list(itertools.product(*(edge[:-1] for edge in edges))))
    sizes = np.prod(list(itertools.product(*map(np.diff, edges))), axis=1)
    return sizes[(points[:, None] <= corners).all(axis=2).any(axis=0)].sum()


def pruned_slowly(points, wanted, worth):
    kept, ends = list(range(len(points))), set(points.argmin(axis=0).tolist())
    while len(kept) > wanted:
        worths = [np.inf if point in ends else worth(points[kept], k) for k, point in enumerate(kept)]
        del kept[int(np.argmin(worths))]
    return kept


def volume(points, k):
    return hypervolume(points) - hypervolume(np.delete(points, k, axis=0))


def lead(points, k):
    return np.linalg.norm(np.maximum(np.delete(points, k, axis=0) - points[k], 0), axis=1).min()


def crowding(points, k):
    columns = zip(points.T, points[k], strict=True)
    return sum(one[one > own].min(initial=np.inf) - one[one < own].max(initial=-np.inf) for one, own in columns)


@pytest.mark.parametrize("dim", [2, 3, 4, 16])
@pytest.mark.parametrize("levels", [2, 7, 10**9])
@pytest.mark.parametrize("count", [1, 5, 700])
def test_exactly_the_dominated_are_dropped(dim, levels, count):
    points = np.floor(levels * on_sphere(count, dim, levels) * np.random.default_rng(1).uniform(1, 1.3, (count, 1)))
    run = run_holding(points)
    dropped = invoke(sorting.drop_dominated, run)
    is_beaten = ((points[:, None] <= points).all(axis=2) & (points[:, None] < points).any(axis=2)).any(axis=0)
    assert sorted(points[left_in(run)].tolist()) == np.unique(points[~is_beaten], axis=0).tolist()
    assert sorted(left_in(run) + run.cloud.dropped[:dropped].tolist()) == list(range(count))


@pytest.mark.parametrize(
    ("dim", "measure", "worth"),
    [
        (3, pruning.BY_VOLUME, volume),
        (5, pruning.BY_VOLUME, lead),
        (2, pruning.BY_CROWDING, crowding),
        (3, pruning.BY_CROWDING, crowding),
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_pruning_takes_out_the_least_worth_each_time(dim, measure, worth, seed):
    points = on_sphere(16, dim, seed)
    run = run_holding(points, "gde3")
    invoke(pruning.prune, run, 7, measure)
    assert sorted(left_in(run)) == pruned_slowly(points, 7, worth)


@pytest.mark.parametrize("seed", range(3))
def test_on_a_line_no_swap_with_a_neighbour_gains_area(seed):
    points = on_sphere(30, 2, seed)
    points = points[points[:, 0].argsort()]
    run = run_holding(points)
    invoke(pruning.prune, run, 8, pruning.BY_VOLUME)
    kept = left_in(run)
    area = hypervolume(points[kept])
    assert (len(kept), kept[0], kept[-1]) == (8, 0, 29)
    assert area >= hypervolume(points[pruned_slowly(points, 8, volume)])
    for k in range(1, 7):
        others = range(kept[k - 1] + 1, kept[k + 1])
        assert all(hypervolume(points[[*kept[:k], other, *kept[k + 1 :]]]) <= area for other in others)


@pytest.mark.parametrize("dim", [2, 3, 6])
def test_thinning_keeps_the_ends_and_the_foremost_of_each_cell(dim):
    points, across = on_sphere(900, dim, 1), 9
    run = run_holding(points)
    invoke(pruning.thin, run, 1024 * across)
    depths, foremost = points.sum(axis=1), {}
    for k in np.argsort(-depths).tolist():
        foremost[tuple(((points[k, :-1] - depths[k] / dim + 1) * across).astype(int))] = k
    assert set(left_in(run)) == {*foremost.values(), *points.argmin(axis=0).tolist()}


def survivors(values, places):
    """Whole fronts, and then the least crowded of the one that does not fit."""
    is_beaten = ((values[:, None] <= values).all(axis=2) & (values[:, None] < values).any(axis=2)).any(axis=0)
    front = values[~is_beaten]
    if len(front) < places:
        return [*front.tolist(), *survivors(values[is_beaten], places - len(front))]
    return front[pruned_slowly((front - front.min(axis=0)) / np.ptp(front, axis=0), places, crowding)].tolist()


@pytest.mark.parametrize("count", [2, 3])
def test_gde3_selects_as_published(count):
    rng, seen = np.random.default_rng(1), []

    def fun(x):
        seen.append(on_sphere(1, count, rng)[0] * rng.uniform(1, 1.2))
        return seen[-1]

    engine = Engine(fun, _check([(0, 1)], {"variant": "gde3", "pop_size": 30}))
    engine.advance(NEVER, 0)
    population = engine.run.objectives.values[:30, :count]
    for generation in range(1, 6):
        parents = population.copy()
        engine.advance(NEVER, generation)
        trials = np.array(seen[-30:])
        wins, loses = (trials <= parents).all(axis=1), (parents <= trials).all(axis=1)
        assert sorted(population.tolist()) == sorted(survivors(np.vstack([parents[~wins], trials[~loses]]), 30))
