"""`pareto` beside genoxide's NSGA-II, SMS-EMOA and MOEA/D-DE: the hypervolume of their fronts, and their speed."""

from typing import Any

import numpy as np
from numba import njit

import jitde

from .timing import Table, nanoseconds_each, whole

PEERS = ("NSGA-II", "SMS-EMOA", "MOEA/D-DE")
BUDGETS, SEEDS = (3000, 25_000), range(1, 6)


@njit
def zdt1(x):
    distance = 1 + 9 * x[1:].sum() / (x.size - 1)
    return x[0], distance - np.sqrt(x[0] * distance)


@njit
def zdt4(x):
    distance = 1.0
    for value in x[1:]:
        distance += value**2 + 10 * (1 - np.cos(4 * np.pi * value))
    return x[0], distance - np.sqrt(x[0] * distance)


@njit
def uf1(x):
    sums, counts = np.zeros(2), np.zeros(2)
    for j in range(1, x.size):
        sums[j % 2] += (x[j] - np.sin(np.pi * (6 * x[0] + (j + 1) / x.size))) ** 2
        counts[j % 2] += 1
    return x[0] + 2 * sums[0] / counts[0], 1 - np.sqrt(x[0]) + 2 * sums[1] / counts[1]


@njit
def dtlz2(x):
    length, up, round_ = 1 + ((x[2:] - 0.5) ** 2).sum(), np.pi / 2 * x[0], np.pi / 2 * x[1]
    return length * np.cos(up) * np.cos(round_), length * np.cos(up) * np.sin(round_), length * np.sin(up)


# Each front runs from 0 to 1 in every objective. The last number is its own hypervolume below 1.1 in each.
PROBLEMS: dict[str, tuple[Any, list[tuple[float, float]], float]] = {
    "ZDT1, 30 parameters": (zdt1, [(0, 1)] * 30, 1.21 - 1 / 3),
    "ZDT4, 10, many local fronts": (zdt4, [(0, 1)] + [(-5, 5)] * 9, 1.21 - 1 / 3),
    "UF1, 10, linked": (uf1, [(0, 1)] + [(-1, 1)] * 9, 1.21 - 1 / 3),
    "DTLZ2, 12, three objectives": (dtlz2, [(0, 1)] * 12, 1.331 - np.pi / 6),
}


def _peer(name: str, genome: Any, dim: int, count: int, seed: int) -> Any:
    import genoxide

    options = {"objectives": ["minimize"] * count, "mutation": genoxide.PolynomialMutation(rate=1 / dim), "seed": seed}
    if name == "MOEA/D-DE":
        weights = genoxide.das_dennis(count, 99 if count == 2 else 12)
        return genoxide.Moead(genome, weights=weights, crossover=genoxide.DifferentialEvolutionCrossover(), **options)
    solver = genoxide.Nsga2 if name == "NSGA-II" else genoxide.SmsEmoa
    return solver(genome, population_size=100, crossover=genoxide.SimulatedBinaryCrossover(), **options)


def _hypervolume(name: str, fun: Any, bounds: Any, budget: int, seed: int) -> float:
    import genoxide
    import pygmo

    if name in PEERS:
        solver = _peer(name, genoxide.Real(bounds), len(bounds), len(fun(np.mean(bounds, axis=1))), seed)
        points = solver.run(lambda x: fun(np.array(x)), evaluations=budget).front_genomes
    else:
        points = jitde.pareto(fun, bounds, variant=name, max_evals=budget, seed=seed).x
    values = np.array([fun(np.array(x)) for x in points])
    inside = values[(values < 1.1).all(axis=1)]
    return pygmo.hypervolume(inside).compute([1.1] * values.shape[1]) if len(inside) else 0.0


def fronts() -> Table:
    names = ("auto", "gde3", *PEERS)
    table = [["Problem", "Evaluations", "jitde", "jitde's GDE3", *PEERS]]
    for label, (fun, bounds, most) in PROBLEMS.items():
        for budget in BUDGETS:
            medians = [np.median([_hypervolume(name, fun, bounds, budget, seed) for seed in SEEDS]) for name in names]
            table.append([label, f"{budget:,}", *(f"{median / most:.3f}" for median in medians)])
    return table


def front_speed() -> Table:
    import genoxide

    native, (fun, bounds, _), budget = genoxide.problems.Zdt1(30), PROBLEMS["ZDT1, 30 parameters"], BUDGETS[-1]

    def own(variant: str) -> Any:
        return lambda: jitde.pareto(fun, bounds, variant=variant, max_evals=budget, threads=1, seed=1).nfev

    def peer(name: str) -> Any:
        return lambda: _peer(name, native.genome, 30, 2, 1).run(native, evaluations=budget).evaluations

    took = nanoseconds_each({"jitde": own("auto"), "jitde's GDE3": own("gde3")} | {name: peer(name) for name in PEERS})
    return [["", *took], ["Nanoseconds an evaluation", *whole(took.values())]]
