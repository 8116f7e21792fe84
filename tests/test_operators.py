"""The stand-alone operators, and users' own kernels."""

import pickle

import numpy as np
import pytest
from numba import njit

import jitde
from jitde import operators

from . import reference
from .support import assert_same_run, box, sphere

pytestmark = pytest.mark.kernels
POPULATION = np.random.default_rng(1).uniform(-1, 1, (6, 5))
BEST = POPULATION[4].copy()
CROSSOVERS = {"bin": operators.binomial, "exp": operators.exponential, "exp-nowrap": operators.exponential_nowrap}


@pytest.mark.parametrize("name", reference.MUTATIONS)
def test_mutation_follows_its_formula(name):
    kernel, rng = getattr(operators, name.replace("/", "").replace("-", "_")), operators.random_state(1)
    for target in range(6):
        possible = reference.possible_mutants(name, POPULATION, target, BEST, 0.7)
        mutants = np.array([kernel(POPULATION, target, 0.7, BEST, rng) for _ in range(20)])
        assert all(reference.is_among(mutant, possible) for mutant in mutants)
        assert len(np.unique(mutants, axis=0)) > 5


def test_best1_clips_to_its_bounds():
    bounds = np.array(box(5, 0.5))
    free = operators.best1(POPULATION, 0, 1.5, BEST, operators.random_state(3))
    clipped = operators.best1(POPULATION, 0, 1.5, BEST, operators.random_state(3), bounds)
    assert (np.abs(free) > 0.5).any()
    np.testing.assert_array_equal(clipped, free.clip(-0.5, 0.5))


def test_K_is_the_weight_of_the_target():
    def mutant(K):
        return operators.current_to_rand1(POPULATION, 2, 0.5, BEST, operators.random_state(1), K=K)

    np.testing.assert_array_equal(mutant(1.0), POPULATION[2])
    np.testing.assert_array_equal(mutant(0.0), operators.rand1(POPULATION, 2, 0.5, BEST, operators.random_state(1)))


def test_mutation_refuses_what_it_cannot_use():
    rng = operators.random_state(1)
    with pytest.raises(ValueError, match="too small"):
        operators.best1(POPULATION[:2], 0, 0.5, BEST, rng)
    with pytest.raises(IndexError, match="target"):
        operators.best1(POPULATION, 6, 0.5, BEST, rng)
    with pytest.raises(ValueError, match="best must"):
        operators.best1(POPULATION, 0, 0.5, BEST[:3], rng)


@pytest.mark.parametrize("name", CROSSOVERS)
def test_crossover_takes_coordinates_as_the_reference_does(name):
    rng = operators.random_state(2)
    masks = np.array([CROSSOVERS[name](np.zeros(5), np.ones(5), 0.6, rng) for _ in range(5000)])
    reference.assert_masks_follow(name, masks.astype(bool), 0.6)


def test_eigenvector_crossover_takes_whole_axes():
    basis, rng = np.linalg.qr(POPULATION[:5])[0].copy(), operators.random_state(1)
    target, mutant = POPULATION[:2]
    trials = np.array([operators.eigenvector(target, mutant, 0.5, rng, basis=basis) for _ in range(200)])
    shares = (trials - target) @ basis / ((mutant - target) @ basis)
    np.testing.assert_allclose(shares, shares.round().clip(0, 1), atol=1e-9)
    assert shares.mean() == pytest.approx(0.6, abs=0.05)


@njit
def toward_best(population, target, F, best, rng, bounds, out):
    a, b, _, _, _ = operators.donors(rng, len(population), target)
    for j in range(out.size):
        out[j] = (population[target, j] + best[j]) / 2 + 1.5 * F * (population[a, j] - population[b, j])


@njit
def blend(target, mutant, CR, rng, out):
    for j in range(out.size):
        out[j] = mutant[j] if operators.uniform(rng) < CR else (mutant[j] + target[j]) / 2


@njit
def faulty(population, target, F, best, rng, bounds, out):
    raise KeyError("no mutant")


def test_own_kernels_follow_their_formula():
    solver = jitde.Solver(None, box(5, 100), variant=jitde.Variant(toward_best, blend), init=POPULATION, F=0.4, CR=0)
    solver.ask()
    solver.tell([1, 1, 1, 1, 0, 1])
    for target, trial in enumerate(solver.ask()):
        x = POPULATION[target]
        mutants = reference.possible_mutants("best/1", POPULATION, target, (x + BEST) / 2, 0.6)
        assert reference.is_among(trial, (mutants + x) / 2)


@pytest.mark.parametrize("control", ["fixed", "jde", "lshade"])
def test_own_kernels_solve_and_repeat(control):
    options = {"variant": jitde.Variant(toward_best, blend, control), "seed": 1, "pop_size": 60}
    result = jitde.minimize(sphere, box(3), threads=1, **options)
    assert result.fun < 1e-8
    assert_same_run(result, jitde.minimize(sphere, box(3), threads=2, **options))
    assert_same_run(result, jitde.minimize(sphere.py_func, box(3), **options))


def test_built_in_kernels_make_the_named_variant():
    variant = jitde.Variant(operators.best1, operators.exponential)
    assert variant == jitde.Variant("best/1", "exp") == pickle.loads(pickle.dumps(variant))
    assert variant.name == "best/1/exp"


def test_own_kernel_errors_are_clear():
    with pytest.raises(KeyError, match="no mutant"):
        jitde.minimize(sphere, box(2), variant=jitde.Variant(faulty))
    with pytest.raises(TypeError, match="population, target, F, best, rng, bounds, out"):
        jitde.minimize(sphere, box(2), variant=jitde.Variant(blend))
    with pytest.raises(TypeError, match="njit"):
        jitde.Variant(toward_best.py_func)
