"""Tables of the cost of an evaluation, and the chart."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from time import perf_counter

import numpy as np
from matplotlib import pyplot
from numba import njit, prange

import jitde

from . import jobs
from .timing import Table, nanoseconds_each, whole

CHART = Path(__file__).parents[1] / "docs" / "speed.png"


def _draw_chart(costs: dict[str, float]) -> None:
    names = sorted(set(costs) - {"jitde, `simd=False`", "the objective alone"}, key=costs.__getitem__, reverse=True)
    figure, ax = pyplot.subplots(figsize=(7, 2.6), layout="constrained")
    bars = ax.barh(names, [costs[name] for name in names], color=["0.65"] * (len(names) - 1) + ["tab:blue"])
    ax.bar_label(bars, whole(costs[name] for name in names), padding=3)
    ax.set(xscale="log", xlim=(10, 3 * max(costs.values())), xlabel="nanoseconds an evaluation (log scale)")
    ax.set_title("rand/1/bin on Rosenbrock's function: 10 dimensions, 100 members, one thread", fontsize=10)
    ax.spines[["top", "right"]].set_visible(False)
    figure.savefig(CHART, dpi=110)


def peers() -> Table:
    columns = [nanoseconds_each(jobs.peers(*size)) for size in jobs.SIZES]
    _draw_chart(columns[1])
    table = [["Dimensions x members", *(f"{dim} x {members}" for dim, members in jobs.SIZES)]]
    table += [[name, *whole(column[name] for column in columns)] for name in columns[0]]
    for rival in ("genoxide (Rust)", "NumPy baseline", "SciPy"):
        table.append([f"**{rival} / jitde**", *(f"{column[rival] / column['jitde']:,.1f}" for column in columns)])
    return table


def rastrigin() -> Table:
    columns = [nanoseconds_each(jobs.rastrigin_peers(*size)) for size in jobs.SIZES]
    table = [["Dimensions x members", *(f"{dim} x {members}" for dim, members in jobs.SIZES)]]
    table += [[name, *whole(column[name] for column in columns)] for name in columns[0]]
    ratios = (min(one["genoxide (Rust)"], one["pygmo (C++)"]) / one["jitde"] for one in columns)
    return [*table, ["**The faster peer / jitde**", *(f"{ratio:.1f}" for ratio in ratios)]]


def variants() -> Table:
    columns = [nanoseconds_each(jobs.variants(dim)) for dim in (10, 30)]
    return [["Variant", "D = 10", "D = 30"], *([name, *whole(costs[name] for costs in columns)] for name in columns[0])]


def python_objective() -> Table:
    table = [["Updating", "The objective alone", "jitde", "SciPy", "SciPy / jitde"]]
    for updating in ("immediate", "deferred"):
        alone, own, scipy = nanoseconds_each(jobs.python_objective(updating)).values()
        table.append([updating, *whole([alone, own, scipy, scipy / own])])
    return table


def scaling() -> Table:
    rows = {variant: nanoseconds_each(jobs.scaling(variant), 2) for variant in ("rand/1/bin", "lshade", "auto")}
    return [["Dimensions x members", *rows["auto"]], *([name, *whole(costs.values())] for name, costs in rows.items())]


@njit
def _ripples(x: np.ndarray, count: int) -> float:
    total = 0.0
    for k in range(count):
        total += np.sin(x[k % x.size] + k)
    return total


@njit(parallel=True)
def _only_evaluate(points: np.ndarray, sums: np.ndarray, count: int) -> int:
    for generation in range(len(points)):
        for row in prange(len(sums)):
            sums[row] += _ripples(points[generation, row], count)
    return len(points) * len(sums)


def threads() -> Table:
    table = [["Sines in the objective", "One thread", "Default", "A bare `prange` over the objective"]]
    for count in (1, 30, 1000):
        options = {**jobs.CLASSIC, "args": (count,), "max_generations": 100_000 // (count + 20)}
        timed = {str(threads): jobs.engine(10, _ripples, threads=threads, **options) for threads in (1, None)}
        points = np.random.default_rng(0).uniform(-30, 30, (options["max_generations"], 100, 10))
        timed["bare"] = partial(_only_evaluate, points, np.zeros(100), count)
        table.append([str(count), *whole(nanoseconds_each(timed).values())])
    return table


def startup() -> Table:
    define = "import numba, numpy\nfun = numba.njit(lambda x: (x[0] - 1) ** 2 + x[1] ** 2)\n"
    compile_only, solve = define + "fun(numpy.ones(2))", define + "import jitde\njitde.minimize(fun, [(-5, 5)] * 2)"
    with tempfile.TemporaryDirectory() as cache:

        def in_new_process(program: str) -> int:
            subprocess.run([sys.executable, "-c", program], env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True)
            return 1

        began = perf_counter()
        in_new_process(solve)
        first = perf_counter() - began
        later = nanoseconds_each({program: partial(in_new_process, program) for program in (compile_only, solve)}, 3)

    def tiny_call() -> int:
        return jitde.minimize(_ripples, [(0, 1)] * 3, args=(1,), max_evals=1).nfev

    return [
        ["", "Time"],
        ["A new process that only compiles the objective", f"{later[compile_only] / 1e9:.2f} s"],
        ["A new process that solves, with the kernels cached", f"{later[solve] / 1e9:.2f} s"],
        ["The first such process after installing", f"{first:.0f} s"],
        ["A further call, beyond its evaluations", f"{nanoseconds_each({'': tiny_call}, 200)[''] / 1e6:.2f} ms"],
    ]
