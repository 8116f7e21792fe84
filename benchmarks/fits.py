"""`fit` beside curve_fit, lmfit and SciPy's differential evolution; and its time and memory as the curves grow."""

import contextlib
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import lmfit
import numpy as np
from matplotlib import pyplot
from numba import njit
from scipy import optimize

import jitde

from .models import CASES, Case, measured_cases
from .sweeps import peak_megabytes
from .timing import Table, nanoseconds_each

PICTURE = Path(__file__).parents[1] / "docs" / "fit.png"
_CURVES, _CURVES_FOR_SCIPYS_DE = 200, 30


def _squares(x: np.ndarray, case: Case, y: np.ndarray) -> float:
    return float(np.sum((case.model(case.t, *x) - y) ** 2))


def _curve_fit(case: Case, y: np.ndarray, start: np.ndarray) -> np.ndarray:
    with contextlib.suppress(RuntimeError):  # it gave up
        return optimize.curve_fit(
            case.model, case.t, y, start, bounds=np.transpose([*case.bounds.values()]), x_scale="jac"
        )[0]
    return start


def _minpack(case: Case, y: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Without bounds curve_fit is compiled code too. Its answer is clipped, since the others may not leave the box."""
    with contextlib.suppress(RuntimeError):
        return np.clip(optimize.curve_fit(case.model, case.t, y, start)[0], *np.transpose([*case.bounds.values()]))
    return start


def _lmfit(case: Case, y: np.ndarray, start: np.ndarray) -> np.ndarray:
    parameters = lmfit.Parameters()
    for (name, (low, high)), value in zip(case.bounds.items(), start, strict=True):
        parameters.add(name, value, min=low, max=high)
    found = lmfit.minimize(lambda tried: case.model(case.t, *tried.valuesdict().values()) - y, parameters)
    return np.array([*found.params.valuesdict().values()])


def _evolve_then_fit(case: Case, y: np.ndarray, _: np.ndarray) -> np.ndarray:
    return _curve_fit(
        case, y, optimize.differential_evolution(_squares, [*case.bounds.values()], (case, y), polish=False, rng=1).x
    )


def _fit(case: Case, curves: np.ndarray, **options: Any) -> jitde.Fit:
    return jitde.fit(case.model, case.t, curves, case.bounds, seed=1, progress=False, **options)


def _compare(case: Case) -> dict[str, tuple[float, float]]:
    """For each solver, the milliseconds a fit and the share right."""
    truths, curves = case.simulate(_CURVES)
    centres = np.broadcast_to(np.mean([*case.bounds.values()], axis=1), truths.shape)

    def loop(solve: Any, starts: np.ndarray, count: int = _CURVES) -> list[np.ndarray]:
        return [solve(case, y, start) for y, start in zip(curves[:count], starts, strict=False)]

    solvers = {
        "jitde": lambda: _fit(case, curves, threads=1).x,
        "jitde, with the model in Python": lambda: _fit(case._replace(model=case.model.py_func), curves[:50]).x,
        "curve_fit from the true parameters": partial(loop, _curve_fit, truths),
        "curve_fit from the true parameters, without bounds": partial(loop, _minpack, truths),
        "curve_fit from the centre": partial(loop, _curve_fit, centres),
        "lmfit from the centre": partial(loop, _lmfit, centres),
        "SciPy's DE, then curve_fit": partial(loop, _evolve_then_fit, centres, _CURVES_FOR_SCIPYS_DE),
    }
    found: dict[str, Any] = {}

    def kept(name: str) -> int:
        found[name] = solvers[name]()
        return len(found[name])

    quick = [name for name in solvers if name == "jitde" or "true" in name]
    costs = nanoseconds_each({name: partial(kept, name) for name in solvers if name not in quick}, 1)
    costs |= nanoseconds_each({name: partial(kept, name) for name in quick}, 5)
    values = np.full((len(solvers), _CURVES), np.nan)
    for row, points in zip(values, map(found.get, solvers), strict=True):
        row[: len(points)] = [_squares(x, case, y) for x, y in zip(points, curves, strict=False)]
    right = (values <= np.nanmin(values, axis=0) * (1 + 1e-4)).sum(axis=1) / np.isfinite(values).sum(axis=1)
    return {name: (costs[name] / 1e6, share) for name, share in zip(solvers, right, strict=True)}


def fits() -> Table:
    draw_picture()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        columns = [_compare(case) for case in CASES.values()]
    table = [["Milliseconds a fit (share right)", *CASES]]
    table += [[name, *("{:.3g} ({:.0%})".format(*column[name]) for column in columns)] for name in columns[0]]
    ratios = (column["curve_fit from the true parameters"][0] / column["jitde"][0] for column in columns)
    return [*table, ["**curve_fit from the true parameters / jitde**", *(f"{ratio:.1f}" for ratio in ratios)]]


def _compare_measured(case: Case, curves: np.ndarray) -> dict[str, str]:
    centre = np.mean([*case.bounds.values()], axis=1)
    solvers = {
        "jitde": lambda: _fit(case, curves, threads=1).x,
        "curve_fit from the centre": lambda: [_curve_fit(case, y, centre) for y in curves],
        "SciPy's DE, then curve_fit": lambda: [_evolve_then_fit(case, y, centre) for y in curves],
    }
    values = {}

    def kept(name: str) -> int:
        values[name] = np.array([_squares(x, case, y) for x, y in zip(solvers[name](), curves, strict=True)])
        return len(curves)

    costs = nanoseconds_each({name: partial(kept, name) for name in solvers}, 1)
    least = np.min([_fit(case, curves, max_evals=100_000, stop_early=False).fun, *values.values()], axis=0)
    return {name: f"{costs[name] / 1e6:,.1f} ({np.mean(values[name] <= least * (1 + 1e-4)):.0%})" for name in solvers}


def measured_fits() -> Table:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        columns = {name: _compare_measured(*pair) for name, pair in measured_cases().items()}
    rows = ([name, *(column[name] for column in columns.values())] for name in columns["EEG"])
    return [["Milliseconds a fit (share right)", *columns], *rows]


def _by_hand(case: Case) -> Any:
    """The sum of squares of a model of four parameters, as an objective for `sweep`."""
    model = case.model
    return njit(lambda x, t, y: np.sum((model(t, x[0], x[1], x[2], x[3]) - y) ** 2))


def _compare_choices(case: Case) -> dict[str, str]:
    curves, box = case.simulate(_CURVES)[1], [*case.bounds.values()]
    sweep = partial(jitde.sweep, _by_hand(case), box, args=(case.t, jitde.each(curves)), seed=1, threads=1)
    solvers = {"`fit`": partial(_fit, case, curves, threads=1)}
    solvers |= {f"`{name}`": partial(sweep, variant=name) for name in ("auto", "best/1/bin", "best/1/z", "jde")}
    found = {name: solve() for name, solve in solvers.items()}
    costs = nanoseconds_each({name: lambda solve=solve: solve().fun.size for name, solve in solvers.items()}, 2)
    enough = np.min([runs.fun for runs in found.values()], axis=0) * (1 + 1e-4)
    return {
        name: f"{costs[name] / 1e6:.3g} / {np.median(runs.nfev):,.0f} ({np.mean(runs.fun <= enough):.0%})"
        for name, runs in found.items()
    }


def choices() -> Table:
    columns = {name: _compare_choices(case) for name, case in CASES.items() if len(case.bounds) == 4}
    rows = ([name, *(column[name] for column in columns.values())] for name in columns["ivim"])
    return [["Milliseconds / evaluations (share right)", *columns], *rows]


def _peak_and_results(count: int) -> tuple[float, float]:
    case = CASES["ivim"]
    curves = case.simulate(count)[1]
    _fit(case, curves[:20_000])
    peak, found = peak_megabytes(lambda: _fit(case, curves))
    return peak, sum(array.nbytes for array in found._arrays.values()) / 1e6


def fit_growth() -> Table:
    case, table = CASES["ivim"], [["Curves", "Seconds", "Fits a second", "Peak memory added, MB", "Results, MB"]]
    curves = case.simulate(1_000_000)[1]
    timed = {count: lambda count=count: _fit(case, curves[:count]).fun.size for count in (100_000, 1_000_000)}
    for count, cost in nanoseconds_each(timed, 1).items():
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            peak, results = fresh.submit(_peak_and_results, count).result()
        table.append([f"{count:,}", f"{cost * count / 1e9:.1f}", f"{1e9 / cost:,.0f}", f"{peak:.0f}", f"{results:.0f}"])
    return table


def fit_overheads() -> Table:
    case = CASES["ivim"]
    curves = case.simulate(10_000)[1]
    (alone,) = nanoseconds_each({"": lambda: np.size(_fit(case, curves[0]).fun)}, 200).values()
    one, two = nanoseconds_each({k: lambda k=k: _fit(case, curves, threads=k).fun.size for k in (1, 2)}, 5).values()
    return [
        ["", "Measured"],
        ["A call for one curve", f"{alone / 1e6:.2f} ms"],
        ["Two threads beside one", f"{one / two:.2f}"],
    ]


def draw_picture() -> None:
    """For the README: a map of one parameter over a simulated image, and one pixel's fit."""
    case, rng = CASES["ivim"], np.random.default_rng(0)
    x, y = np.meshgrid(*[np.linspace(-1, 1, 128)] * 2)
    diffusion = 1e-3 * (1.1 + 0.25 * np.sin(5 * x + 3 * y) + 0.8 * np.exp(-((x - 0.3) ** 2 + (y + 0.2) ** 2) / 0.04))
    cube = np.array([case.model(case.t, 1, 0.15, 0.04, value) for value in diffusion.flat]).reshape(*x.shape, -1)
    cube += rng.normal(0, 0.01, cube.shape)
    cube[x * x + 1.3 * y * y > 0.95] = np.nan
    found = _fit(case, cube)
    figure = pyplot.figure(figsize=(8, 3.3), layout="constrained")
    left, right = (half.subplots() for half in figure.subfigures(1, 2))
    left.figure.colorbar(left.imshow(1e3 * found.params["diffusion"]), label="diffusion, µm²/ms")
    left.plot(83, 51, "r+")
    left.set(xticks=[], yticks=[], title=f"{found.success.sum():,} simulated voxels")
    jitde.plot.fit(found, (51, 83), ax=right).set(title="The marked one", ylabel="signal")
    right.child_axes[0].set_xlabel("b, s/mm²")
    figure.savefig(PICTURE, dpi=100, bbox_inches="tight")
