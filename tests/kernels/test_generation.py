"""The trials that the engine builds, seen through ask and tell, against the references."""

import itertools

import numpy as np
import pytest

import jitde

from .. import reference
from ..support import Recorder, assert_same_run, box, rastrigin, sphere

pytestmark = pytest.mark.kernels


def started(members, values=None, edge=1e3, **options):
    solver = jitde.Solver(None, box(members.shape[1], edge), init=members, seed=1, tol=0, **options)
    np.testing.assert_array_equal(solver.ask(), members)
    solver.tell(np.arange(len(members))[::-1] if values is None else values)
    return solver


def rejected_trials(solver, generations):
    """Every trial loses, so the population stays as it is."""
    trials = []
    for _ in range(generations):
        trials.append(solver.ask())
        solver.tell(np.full(len(trials[-1]), 1e9))
    return np.array(trials)


def random_members(count, dim):
    return np.random.default_rng(count * dim).uniform(-1, 1, (count, dim))


@pytest.mark.parametrize("dim", [1, 4, 7])
@pytest.mark.parametrize("name", reference.MUTATIONS)
def test_mutants_follow_the_formula(name, dim):
    members, K = random_members(6, dim), {"K": 0.3} if name == "current-to-rand/1" else {}
    trials = rejected_trials(started(members, variant=name, F=0.7, CR=1, **K), 10)
    for target in range(6):
        possible = reference.possible_mutants(name, members, target, members[-1], 0.7, 0.3)
        assert all(reference.is_among(trial, possible) for trial in trials[:, target])


def test_every_choice_of_donors_is_equally_likely():
    trials = rejected_trials(started(random_members(5, 2), variant="rand/1", F=0.7, CR=1), 4800)
    for target in range(5):
        _, counts = np.unique(trials[:, target], axis=0, return_counts=True)
        assert len(counts) == 24
        assert 140 < counts.min() <= counts.max() < 260


@pytest.mark.parametrize("CR", [0.0, 0.6, 0.9])
@pytest.mark.parametrize("name", ["bin", "exp", "exp-nowrap"])
def test_crossover_takes_coordinates_as_the_reference_does(name, CR):
    members = random_members(50, 6)
    trials = rejected_trials(started(members, variant=f"rand/1/{name}", CR=CR), 100)
    reference.assert_masks_follow(name, (trials != members).reshape(-1, 6), CR)


def test_eigenvector_crossover_moves_along_the_axes_of_the_better_half():
    members = random_members(20, 3) @ np.array([[1, 1, 0], [0, 0.3, 0.2], [0, 0, 0.05]])
    steps = rejected_trials(started(members, variant="rand/1/eig", CR=0), 400) - members
    axes = np.linalg.eigh(np.cov(members[10:].T))[1]
    rotated, plain = (((np.abs(seen) > 1e-10).sum(axis=2) == 1).all(axis=1) for seen in (steps @ axes, steps))
    assert (rotated != plain).all()
    assert rotated.mean() == pytest.approx(0.4, abs=0.08)


@pytest.mark.parametrize("rule", ["clip", "midpoint", "reflect", "random"])
def test_repair(rule):
    members, options = random_members(40, 5), {"variant": "rand/2", "F": 2, "CR": 0.8}
    mutants = rejected_trials(started(members, **options), 20)
    trials = rejected_trials(started(members, edge=1, repair=rule, **options), 20)
    outside = np.abs(mutants) > 1
    assert 0.3 < outside.mean() < 0.8
    if rule == "random":
        np.testing.assert_array_equal(trials[~outside], mutants[~outside])
        assert np.histogram(trials[outside], 4, (-1, 1))[0] / outside.sum() == pytest.approx([0.25] * 4, abs=0.04)
    else:
        np.testing.assert_allclose(trials, reference.repaired(rule, mutants, members, -1, 1), atol=1e-14)


@pytest.mark.parametrize("ties", [False, True])
def test_selection(ties):
    members = random_members(6, 2)
    solver = started(members, [1, 1, 1, 1, np.nan, np.inf], variant=jitde.Variant("rand/1", ties=ties))
    trials = solver.ask()
    solver.tell([0, 1, 2, np.nan, np.inf, np.nan])
    won = np.array([True, ties, False, False, True, False])
    np.testing.assert_array_equal(solver.result().population, np.where(won[:, None], trials, members))


def test_immediate_updating_uses_the_population_of_the_moment():
    members, recorder = random_members(5, 3), Recorder(sphere)
    options = {"variant": "best/1", "F": 0.6, "CR": 1, "updating": "immediate", "max_generations": 15, "tol": 0}
    result = jitde.minimize(recorder, box(3, 1e3), init=members, seed=1, **options)
    values = np.array(recorder.values[:5])
    for target, trial, value in zip(itertools.cycle(range(5)), recorder.points[5:], recorder.values[5:]):
        best = members[values.argmin()]
        assert reference.is_among(trial, reference.possible_mutants("best/1", members, target, best, 0.6))
        if value < values[target]:
            members[target], values[target] = trial, value
    np.testing.assert_array_equal(result.population, members)


def scale_factors(F):
    """With three members, a best/1 step is F times the difference of the other two."""
    solver = started(np.array([[0.0], [1.0], [0.0]]), variant="best/1", F=F, max_generations=200)
    return np.abs(rejected_trials(solver, 200)[:, [0, 2], 0])


def test_F_as_a_range_is_drawn_each_generation():
    drawn = scale_factors((0.5, 0.9))
    np.testing.assert_array_equal(drawn[:, 0], drawn[:, 1])
    assert 0.5 <= drawn.min() < 0.52
    assert 0.88 < drawn.max() <= 0.9


def test_F_as_a_schedule_moves_over_the_budget():
    np.testing.assert_allclose(scale_factors(jitde.linear(0.9, 0.1))[:, 0], np.linspace(0.9, 0.1, 200), atol=0.005)


def test_best1z_without_an_archive_is_best1bin():
    plain = jitde.minimize(rastrigin, box(5), variant="best/1/bin", seed=4)
    assert_same_run(plain, jitde.minimize(rastrigin, box(5), variant="best/1/z", archive_size=0, seed=4))


def test_best1z_takes_bases_from_its_archive_and_crowds_it():
    members = random_members(12, 2)
    solver = started(members, variant="best/1/z", F=0.5, CR=1)
    first = solver.ask()
    solver.tell([-3, -2, -1] + [1e9] * 9)
    np.testing.assert_array_equal(solver.result().archive, first[:3])
    members[:3] = first[:3]
    trials = rejected_trials(solver, 60)[:, 5]
    by_base = [reference.possible_mutants("best/1", members, 5, base, 0.5) for base in first[:3]]
    uses = np.array([[reference.is_among(trial, possible) for possible in by_base] for trial in trials])
    assert uses.any(axis=1).all()
    assert uses.any(axis=0).all()
    winner = solver.ask()[7]
    solver.tell([1e9] * 7 + [-4] + [1e9] * 4)
    nearest = np.linalg.norm(first[:3] - winner, axis=1).argmin()
    np.testing.assert_array_equal(solver.result().archive, [winner, *np.delete(first[:3], nearest, axis=0)])


@pytest.mark.parametrize("init", ["lhs", "sobol"])
def test_first_population_is_stratified(init):
    points = jitde.Solver(None, [(0, 32)] * 5, variant="rand/1", pop_size=32, init=init, seed=1).ask()
    np.testing.assert_array_equal(np.sort(points.astype(int), axis=0).T, [np.arange(32)] * 5)
    assert not np.array_equal(points[:, 0].argsort(), points[:, 1].argsort())


def test_random_first_population_is_uniform():
    points = jitde.Solver(None, [(2, 6)] * 3, variant="rand/1", pop_size=4000, init="random", seed=1).ask()
    assert np.histogram(points, 4, (2, 6))[0] / points.size == pytest.approx([0.25] * 4, abs=0.02)
    assert np.abs(np.corrcoef(points.T) - np.eye(3)).max() < 0.06
