"""How many evaluations an answer takes, beside solvers that are known for needing few."""

import contextlib
import itertools
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import cma
import ioh
import numpy as np
from scipy import optimize

import jitde

from .quality import share_reached
from .timing import Table

_SOLVERS = {
    "auto": lambda fun, bounds, seed: jitde.minimize(fun, bounds, seed=seed, progress=False),
    "SciPy's dual_annealing": lambda fun, bounds, seed: optimize.dual_annealing(fun, bounds, rng=seed),
    "SciPy's DE": lambda fun, bounds, seed: optimize.differential_evolution(fun, bounds, rng=seed),
}


def _first_and_last(solver: str, problem: Any, dim: int, seed: int) -> tuple[float, int]:
    values: list[float] = []
    shift = np.random.default_rng(seed).uniform(-0.1, 0.1, (dim, 1)) * problem.bounds(1)[0][1]
    _SOLVERS[solver](lambda x: values.append(problem.fun(x)) or values[-1], problem.bounds(dim) + shift, seed)
    hits = np.flatnonzero(np.array(values) <= 1e-5)
    return hits[0] + 1 if hits.size else np.inf, len(values)


def effort() -> Table:
    table = [["Function", *_SOLVERS]]
    for name in ("sphere", "rosenbrock", "rastrigin", "ackley", "griewank"):
        table.append([name])
        for solver in _SOLVERS:
            first, last = np.transpose(
                [_first_and_last(solver, jitde.problems.get(name), 4, seed) for seed in range(15)]
            )
            reached = f"{np.median(first):,.0f}" if np.isfinite(np.median(first)) else "-"
            table[-1].append(f"{reached} / {np.median(last):,.0f} ({np.isfinite(first).mean():.0%})")
    return table


class _BudgetSpent(Exception):
    pass


_RESTARTED = {
    "SLSQP, restarted": lambda fun, start, bounds, seed: optimize.minimize(
        fun, start, method="SLSQP", bounds=bounds, options={"ftol": 1e-15, "maxiter": 1000}
    ),
    "dual_annealing": lambda fun, start, bounds, seed: optimize.dual_annealing(fun, bounds, rng=seed),
    "CMA-ES, restarted": lambda fun, start, bounds, seed: cma.fmin2(
        fun, start, 2, {"seed": seed, "verbose": -9}, restarts=9
    ),
}


def _share_within(solver: str, function: int, instance: int, dim: int, budget: int) -> float:
    problem, bounds, rng = ioh.get_problem(function, instance, dim), [(-5, 5)] * dim, np.random.default_rng(instance)

    def capped(x: np.ndarray) -> float:
        if problem.state.evaluations == budget:
            raise _BudgetSpent
        return problem(x)

    if solver == "auto":
        jitde.minimize(problem, bounds, vectorized=True, max_evals=budget, seed=instance, progress=False)
    with contextlib.suppress(_BudgetSpent):
        while solver != "auto":
            _RESTARTED[solver](capped, rng.uniform(-4, 4, dim), bounds, int(rng.integers(1, 2**31)))
    return share_reached(problem)


def small_budgets() -> Table:
    sizes = [(5, 500), (10, 1000), (5, 5000), (10, 10_000)]
    table = [["Solver", *(f"D = {dim}, {budget:,}" for dim, budget in sizes)]]
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as workers:
        for solver in ("auto", *_RESTARTED):
            table.append([solver])
            for dim, budget in sizes:
                runs = itertools.product([solver], range(1, 25), range(1, 4), [dim], [budget])
                table[-1].append(f"{np.mean(list(workers.map(_share_within, *zip(*runs, strict=True)))):.2f}")
    return table
