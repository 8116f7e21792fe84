"""The table of objectives as people write them: a whole run's time for each evaluation, on one thread."""

from functools import partial
from time import perf_counter
from typing import Any

import genoxide
import numpy as np
from numba import njit

import jitde

from .applications import Application, applications
from .timing import Job, Table, nanoseconds_each

BUDGET = 20_000


def _visited(problem: Application, variant: str) -> np.ndarray:
    solver, points = jitde.Solver(None, problem.bounds, variant=variant, max_evals=BUDGET, seed=1), []
    while not solver.done:
        points.append(np.array(solver.ask()))
        solver.tell([problem.fun(x, *problem.args) for x in points[-1]])
    return np.concatenate(points)


def _jobs(problem: Application) -> dict[str, Job]:
    fun, bounds, args = problem

    @njit
    def each_row(points: np.ndarray, args: Any) -> np.ndarray:
        values = np.empty(len(points))
        for row in range(len(points)):
            values[row] = fun(points[row], *args)
        return values

    def alone(points: np.ndarray) -> int:
        return len(each_row(points, args))

    def in_rust() -> int:
        search = genoxide.De(genoxide.Real(bounds), objective="minimize", restarts="never", l_shade=BUDGET, seed=1)
        return search.run(lambda points: each_row(points, args), batch=True, evaluations=BUDGET).evaluations

    def in_jitde(**options: Any) -> int:
        return jitde.minimize(fun, bounds, args=args, max_evals=BUDGET, threads=1, seed=1, **options).nfev

    return {
        "alone": partial(alone, _visited(problem, "lshade")),
        "genoxide": in_rust,
        "no simd": partial(in_jitde, variant="lshade", simd=False),
        "lshade": partial(in_jitde, variant="lshade"),
        "alone, auto": partial(alone, _visited(problem, "auto")),
        "auto": in_jitde,
    }


def _compile_seconds(problem: Application) -> tuple[float, float]:
    """Numba's own, and then all of jitde's."""
    began = perf_counter()
    problem.fun(np.mean(problem.bounds, axis=1), *problem.args)
    compiled = perf_counter()
    jitde.minimize(problem.fun, problem.bounds, args=problem.args, variant="lshade", max_evals=1)
    return compiled - began, perf_counter() - compiled


def objectives() -> Table:
    jitde.minimize(njit(lambda x: np.sum(np.exp(x))), [(0, 1)], variant="lshade", max_evals=1)  # loads the kernels
    heading = ["Objective", "Alone, µs", "genoxide", "jitde, `simd=False`", "jitde", "jitde, `auto`"]
    table, gains = [[*heading, "Numba compiles, s", "jitde adds, s"]], []
    for name, problem in applications().items():
        seconds, took = _compile_seconds(problem), nanoseconds_each(_jobs(problem), 3)
        gains.append([took["alone"] / took[job] for job in ("genoxide", "no simd", "lshade")])
        gains[-1].append(took["alone, auto"] / took["auto"])
        figures = (took["alone"] / 1000, *gains[-1], *seconds)
        table.append([f"`{name}`", *(f"{figure:.1f}" for figure in figures)])
    means = np.exp(np.log(gains).mean(axis=0))
    return [*table, ["**Geometric mean**", "", *(f"**{mean:.1f}**" for mean in means), "", ""]]
