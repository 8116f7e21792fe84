"""The work that is timed: each solver on Rosenbrock's function, on one thread."""

from functools import partial
from typing import Any

import genoxide
import numpy as np
import pygmo
from numba import njit
from scipy import optimize

import jitde
from jitde import operators

from .timing import Job

SIZES = [(2, 20), (10, 100), (30, 300), (100, 500)]
PROBLEM = jitde.problems.rosenbrock
rosenbrock, _rastrigin = PROBLEM.fun, jitde.problems.rastrigin.fun
CLASSIC = {"variant": "rand/1/bin", "F": 0.5, "CR": 0.9}


def _points(dim: int, count: int) -> np.ndarray:
    return np.random.default_rng(0).uniform(*np.transpose(PROBLEM.bounds(dim)), (count, dim))


def engine(dim: int, fun: Any = rosenbrock, **options: Any) -> Job:
    return lambda: jitde.minimize(fun, PROBLEM.bounds(dim), **{"tol": 0, "threads": 1, "seed": 1} | options).nfev


def _scipy(dim: int, members: int, fun: Any, evaluations: int, **options: Any) -> Job:
    settings = {"strategy": "rand1bin", "mutation": CLASSIC["F"], "recombination": CLASSIC["CR"], "polish": False}
    settings |= {"init": _points(dim, members), "maxiter": max(4, evaluations // members), "tol": 0, "rng": 1}
    return lambda: members * (1 + optimize.differential_evolution(fun, PROBLEM.bounds(dim), **settings | options).nit)


def _genoxide(dim: int, limit: dict[str, int], problem: str = "Rosenbrock", **settings: Any) -> int:
    native = getattr(genoxide.problems, problem)(dim)
    search = genoxide.De(native.genome, objective="minimize", restarts="never", seed=1, **settings)
    return search.run(native, **limit).evaluations


def _pygmo(dim: int, members: int, generations: int, problem: str = "rosenbrock") -> int:
    rand1bin = pygmo.de(generations, CLASSIC["F"], CLASSIC["CR"], variant=7, ftol=0, xtol=0, seed=1)
    first = pygmo.population(getattr(pygmo, problem)(dim), size=members, seed=1)
    return pygmo.algorithm(rand1bin).evolve(first).problem.get_fevals()


@njit
def _call_repeatedly(points: np.ndarray, sums: np.ndarray, count: int) -> int:
    for _ in range(count // len(points)):
        for row, point in enumerate(points):
            sums[row] += rosenbrock(point)
    return count


def peers(dim: int, members: int) -> dict[str, Job]:
    generations = min(2000, 100_000 // members)
    options = {**CLASSIC, "pop_size": members, "max_generations": generations, "tol": 0, "seed": 1}
    fixed = {"population_size": members, "strategy": "rand1", "control": {"f": CLASSIC["F"], "cr": CLASSIC["CR"]}}
    return {
        "jitde": engine(dim, **options),
        "jitde, `simd=False`": engine(dim, simd=False, **options),
        "genoxide (Rust)": partial(_genoxide, dim, {"generations": generations}, **fixed),
        "pygmo (C++)": partial(_pygmo, dim, members, generations),
        "NumPy baseline": lambda: (
            jitde.baseline.minimize(PROBLEM.numpy, PROBLEM.bounds(dim), vectorized=True, **options).nfev
        ),
        "SciPy, vectorised": _scipy(
            dim, members, lambda columns: PROBLEM.numpy(columns.T), 10_000, vectorized=True, updating="deferred"
        ),
        "SciPy": _scipy(dim, members, rosenbrock, 2000),
        "the objective alone": partial(
            _call_repeatedly, _points(dim, members), np.zeros(members), members * generations
        ),
    }


@njit
def _own_rand1(
    population: np.ndarray,
    target: int,
    F: float,
    best: np.ndarray,
    rng: np.ndarray,
    bounds: np.ndarray,
    out: np.ndarray,
) -> None:
    a, b, c, _, _ = operators.donors(rng, len(population), target)
    for j in range(out.size):
        out[j] = population[a, j] + F * (population[b, j] - population[c, j])


def variants(dim: int) -> dict[str, Job]:
    names = [name for name in jitde.variants() if name.count("/") < 2 or name.endswith(("/bin", "/z"))]
    choices = {name: {"variant": name} for name in [*names, "rand/1/exp", "rand/1/exp-nowrap", "rand/1/eig"]}
    choices["rand/1/bin, immediate"] = {"variant": "rand/1/bin", "updating": "immediate"}
    choices["rand/1 as a kernel of your own"] = {"variant": jitde.Variant(_own_rand1)}
    budget = 10_000 * dim
    jobs = {name: engine(dim, max_evals=budget, **options) for name, options in choices.items()}
    return jobs | {"genoxide's L-SHADE": partial(_genoxide, dim, {"evaluations": budget}, l_shade=budget)}


def python_objective(updating: str) -> dict[str, Job]:
    def cheap(x: np.ndarray) -> float:
        return x[0] * x[0] + x[1] * x[1]

    points = list(_points(10, 10_000))
    return {
        "the objective alone": lambda: len([cheap(x) for x in points]),
        "jitde": engine(10, cheap, **CLASSIC, pop_size=100, max_generations=200, updating=updating),
        "SciPy": _scipy(10, 100, cheap, 3000, updating=updating),
    }


def scaling(variant: str) -> dict[str, Job]:
    sizes = [(10, 100), (10, 1000), (10, 10_000), (100, 100), (1000, 100), (1000, 10_000)]
    return {
        f"{dim:,} x {members:,}": engine(
            dim, variant=variant, pop_size=members, max_evals=max(20 * members, 5_000_000 // dim)
        )
        for dim, members in sizes
    }


@njit
def rastrigin_of_arrays(x: np.ndarray) -> float:
    return np.sum(x * x + 10 - 10 * np.cos(2 * np.pi * x))


def rastrigin_peers(dim: int, members: int) -> dict[str, Job]:
    bounds, generations = jitde.problems.rastrigin.bounds(dim), min(1000, 30_000 // members)
    options = {**CLASSIC, "pop_size": members, "max_generations": generations, "tol": 0, "threads": 1, "seed": 1}
    fixed = {"population_size": members, "strategy": "rand1", "control": {"f": CLASSIC["F"], "cr": CLASSIC["CR"]}}
    return {
        "jitde": lambda: jitde.minimize(_rastrigin, bounds, **options).nfev,
        "jitde, written with arrays": lambda: jitde.minimize(rastrigin_of_arrays, bounds, **options).nfev,
        "genoxide (Rust)": partial(_genoxide, dim, {"generations": generations}, "Rastrigin", **fixed),
        "pygmo (C++)": partial(_pygmo, dim, members, generations, "rastrigin"),
    }
