"""The variants beside published errors."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import minionpy
import numpy as np
from numba import njit

import jitde

from .timing import Table

# Mean errors of 50 runs at D = 30 with 100 members: Zhang and Sanderson 2009, Table IV, and Tanabe and Fukunaga 2013,
# Table III, as others quote them.
CLASSIC = {
    ("sphere", 1500): {"rand/1/bin": 9.8e-14, "jade": 1.3e-54, "shade": 1.0e-70},
    ("step", 100): {"jade": 5.6, "shade": 2.7},
    ("rastrigin", 1000): {"jade": 1.4e-4, "shade": 1.6e-2},
    ("ackley", 500): {"jade": 3.0e-9, "shade": 2.5e-10},
    ("rosenbrock", 3000): {"jade": 0.32},
}
# CEC 2017 at D = 10: the mean error and its standard deviation over the authors' own runs, for jSO (Brest, Maučec and
# Bošković 2017; 51 runs) and L-SRTDE (Stanovov and Semenkin 2024; 25 runs). The functions that read shuffle files are
# left out, since L-SRTDE's runs seem to have used other ones.
CEC_2017 = {
    1: ((0, 0), (0, 0)),
    3: ((0, 0), (0, 0)),
    4: ((0, 0), (0, 0)),
    5: ((1.756, 0.76), (0.597, 0.76)),
    6: ((0, 0), (5.684e-8, 2.8e-7)),
    7: ((11.79, 0.61), (11.46, 0.74)),
    8: ((1.951, 0.74), (0.2786, 0.54)),
    9: ((0, 0), (0, 0)),
    10: ((35.9, 55), (8.457, 24)),
    21: ((132.4, 48), (168.8, 48)),
    22: ((100, 0), (96.47, 18)),
    23: ((301.2, 1.6), (300.4, 1)),
    24: ((296.6, 79), (324.3, 9.5)),
    25: ((406, 17), (416.1, 23)),
    26: ((300, 0), (300, 0)),
    27: ((389.4, 0.23), (393.2, 1.4)),
    28: ((339.1, 97), (312.5, 62)),
}


@njit
def _step(x: np.ndarray) -> float:
    total = 0.0
    for value in x:
        total += np.floor(value + 0.5) ** 2
    return total


def classic_table() -> Table:
    table = [["Function", "Generations", "Variant", "Published", "jitde"]]
    for (name, generations), errors in CLASSIC.items():
        problem = jitde.problems.get("sphere" if name == "step" else name)
        options = {"pop_size": 100, "max_generations": generations, "tol": 0, "repeats": 50, "seed": 1}
        for variant, published in errors.items():
            runs = jitde.sweep(_step if name == "step" else problem.fun, problem.bounds(30), variant=variant, **options)
            table.append([name, str(generations), variant, f"{published:.1e}", f"{runs.fun.mean():.1e}"])
    return table


def _cec_errors(recipe: dict[str, str], number: int) -> tuple[float, float]:
    function = minionpy.CEC2017Functions(function_number=number, dimension=10)
    options = {**recipe, "max_evals": 100_000, "tol": 0, "target": 100 * number + 1e-8, "progress": False}
    values = jitde.sweep(function, [(-100, 100)] * 10, vectorized=True, repeats=25, seed=1, **options).fun
    errors = np.where(values <= options["target"], 0, values - 100 * number)
    return errors.mean(), errors.std(ddof=1)


def cec_2017() -> Table:
    recipes = [
        {"variant": "jso"},
        {"variant": "lsrtde", "updating": "immediate", "repair": "random"},
        {"variant": "lsrtde"},
    ]
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as workers:
        measured = [list(workers.map(partial(_cec_errors, recipe), CEC_2017)) for recipe in recipes]
    table = [["Function", "jSO's authors", "`jso`", "L-SRTDE's authors", "`lsrtde`, their way", "`lsrtde`"]]
    for (number, published), jso, *lsrtde in zip(CEC_2017.items(), *measured, strict=True):
        cells = (published[0], jso, published[1], *lsrtde)
        table.append([str(number), *(f"{mean:.4g} ({deviation:.2g})" for mean, deviation in cells)])
    return table
