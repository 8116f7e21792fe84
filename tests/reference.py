"""Slow, obvious versions of the operators."""

import itertools

import numpy as np

# Name: the number of donors, and the mutant.
MUTATIONS = {
    "rand/1": (3, lambda x, best, r, F, K: r[0] + F * (r[1] - r[2])),
    "rand/2": (5, lambda x, best, r, F, K: r[0] + F * (r[1] - r[2]) + F * (r[3] - r[4])),
    "best/1": (2, lambda x, best, r, F, K: best + F * (r[0] - r[1])),
    "best/2": (4, lambda x, best, r, F, K: best + F * (r[0] - r[1]) + F * (r[2] - r[3])),
    "current-to-best/1": (2, lambda x, best, r, F, K: x + F * (best - x) + F * (r[0] - r[1])),
    "rand-to-best/1": (3, lambda x, best, r, F, K: r[0] + F * (best - r[0]) + F * (r[1] - r[2])),
    "current-to-rand/1": (3, lambda x, best, r, F, K: K * x + (1 - K) * (r[0] + F * (r[1] - r[2]))),
}


def possible_mutants(name, population, target, best, F, K=0.5):
    """One for every choice of donors that differ from each other and from the target."""
    count, formula = MUTATIONS[name]
    others = [i for i in range(len(population)) if i != target]
    choices = itertools.permutations(others, count)
    return np.array([formula(population[target], best, population[list(r)], F, K) for r in choices])


def is_among(point, points):
    return bool(np.isclose(points, point, rtol=0, atol=1e-11).all(axis=1).any())


def crossover_mask(name, dim, CR, rng):
    taken, j = np.zeros(dim, bool), rng.integers(dim)
    taken[j] = True
    if name == "bin":
        return taken | (rng.random(dim) < CR)
    while not taken.all() and rng.random() < CR and (name == "exp" or j < dim - 1):
        j = (j + 1) % dim
        taken[j] = True
    return taken


def repaired(rule, mutant, target, low, high):
    if rule == "reflect":
        while ((mutant < low) | (mutant > high)).any():
            mutant = np.where(mutant < low, 2 * low - mutant, np.where(mutant > high, 2 * high - mutant, mutant))
        return mutant
    clipped = np.clip(mutant, low, high)
    return clipped if rule == "clip" else np.where(clipped == mutant, mutant, (clipped + target) / 2)


def assert_masks_follow(name, masks, CR):
    """Each pattern of coordinates comes about as often as from the reference."""
    from scipy import stats

    rng, dim = np.random.default_rng(0), masks.shape[1]
    expected = np.array([crossover_mask(name, dim, CR, rng) for _ in masks])
    table = np.array([np.bincount(sample @ (1 << np.arange(dim)), minlength=1 << dim) for sample in (masks, expected)])
    assert table[0, 0] == 0
    assert stats.chi2_contingency(table[:, table.any(axis=0)]).pvalue > 1e-4
