"""How often the optimum is found: BBOB beside the peers, and what best/1/z's archive gains."""

import itertools
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import genoxide
import ioh
import minionpy
import numpy as np

import jitde

from .timing import Table

_INSTANCES = {2: 10, 3: 10, 5: 5, 10: 5, 20: 2, 40: 1}  # by dimension
_PEERS = {"minionpy jSO": "jSO", "minionpy ARRDE": "ARRDE"}


def share_reached(problem: Any) -> float:
    return float(np.mean(problem.state.current_best.y - problem.optimum.y <= 10 ** np.linspace(-8, 2, 51)))


def _share_of_targets(solver: str, function: int, instance: int, dim: int) -> float:
    problem = ioh.get_problem(function, instance=instance, dimension=dim)
    bounds, budget = list(zip(problem.bounds.lb, problem.bounds.ub, strict=True)), 10_000 * dim
    if solver in _PEERS:  # its own stopping rule is turned off, so that it uses the budget
        options = {"algo": _PEERS[solver], "maxevals": budget, "seed": instance, "options": {"x_tol": -1.0}}
        minionpy.Minimizer(problem, bounds, **options).optimize()
    elif solver == "genoxide":
        search = genoxide.De(genoxide.Real(bounds), seed=instance, objective="minimize")
        search.run(lambda rows: np.asarray(problem(rows)), batch=True, evaluations=budget)
    else:
        tol = None if solver == "auto" else 0
        jitde.minimize(
            problem, bounds, variant=solver, vectorized=True, max_evals=budget, tol=tol, seed=instance, progress=False
        )
    return share_reached(problem)


def bbob() -> Table:
    table = [["Solver", *(f"D = {dim}" for dim in _INSTANCES)]]
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as workers:
        for solver in ("auto", "lshade", "jso", "lsrtde", "shade", "jade", "jde", "rand/1/bin", *_PEERS, "genoxide"):
            table.append([solver])
            for dim, count in _INSTANCES.items():
                runs = itertools.product([solver], range(1, 25), range(1, count + 1), [dim])
                table[-1].append(f"{np.mean(list(workers.map(_share_of_targets, *zip(*runs, strict=True)))):.3f}")
    return table


def archive() -> Table:
    names = ["best/1/bin", "best/1/z"]
    table = [["Function", *(f"{name}: {what}" for name in names for what in ("solved", "evaluations"))]]
    for problem in map(jitde.problems.get, jitde.problems.names()):
        options = {"variant": jitde.each(names), "repeats": 200, "target": 1e-6, "seed": 1}
        table.append([problem.name])
        for row in jitde.sweep(problem.fun, problem.bounds(5), max_evals=100_000, **options).summary():
            table[-1] += [f"{row.target_rate:.0%}", f"{row.expected_evals:,.0f}" if row.target_rate else "-"]
    return table
