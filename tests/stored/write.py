"""Write a file of each kind in the present format: `python -m tests.stored.write`. Older ones stay for good."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import jitde
from jitde._store.container import FORMAT_VERSION

from ..support import box, rosenbrock

RUNS = {"auto": {}, "lshade": {"variant": "lshade", "history": True, "integrality": [False, True]}}
SWEEP = {"variant": "best/1/bin", "F": jitde.each([0.5, 0.9]), "repeats": 3, "max_evals": 200, "seed": 1}


def line(t, slope, offset):
    return slope * t + offset


FIT = {
    "t": [0, 1, 2, 3],
    "y": [[1, 3, 5.1, 7], [0, 1, 2, 2.9], [np.nan] * 4],
    "bounds": {"slope": (0, 5), "offset": (-1, 2)},
    "seed": 1,
}


# From version 3 on.
NAMED = {"bounds": {"width": (-5, 5), "height": (-5, 5)}, "max_evals": 3000, "seed": 1}
OPTIONS = {"maximized": {"maximize": True}, "noisy": {"noisy": True}}
PARETO = {"bounds": NAMED["bounds"], "size": 10, "max_evals": 1500, "seed": 1}
SHARED = FIT | {"y": FIT["y"][:2], "shared": ["offset"], "args": {"gain": 2}}


def trade_off(x):
    return x[0] ** 2 + x[1] ** 2, (x[0] - 1) ** 2 + x[1] ** 2


def amplified(t, slope, offset, gain):
    return gain * slope * t + offset


def unusual_fits():
    index = pd.MultiIndex.from_tuples([("a", 1), ("b", 2)], names=["plate", "well"])
    table, covariance = pd.DataFrame(FIT["y"][:2], index=index), 0.01 * np.eye(4) + 0.002
    lines = [np.array([1, 3, 5.1, 7]), np.array([0, 1.1, 2])]
    return {
        "shared": jitde.fit(amplified, **SHARED),
        "labelled": jitde.fit(
            amplified, **FIT | {"y": table}, covariance=covariance, args={"gain": jitde.each([1, 2])}
        ),
        "ragged": jitde.fit(
            amplified, **FIT | {"t": jitde.each([np.arange(4.0), np.arange(3.0)]), "y": lines}, args={"gain": 1}
        ),
    }


def uncertainty(fits):
    return {"band": np.ravel(fits.band([0.5, 4])).tolist(), "interval": np.ravel(fits.interval()["slope"]).tolist()}


def figures(result):
    return {name: np.asarray(getattr(result, name)).tolist() for name in ("x", "fun", "nfev", "nit", "seed", "stop")}


def main():
    folder, expected = Path(__file__).parent / f"v{FORMAT_VERSION}", {}
    folder.mkdir()
    for name, options in RUNS.items():
        solver = jitde.Solver(rosenbrock, box(2), max_evals=3000, seed=1, **options)
        expected[name] = figures(solver.step(30))
        solver.save(folder / f"{name}.jitde")
    runs = jitde.sweep(rosenbrock, box(2), checkpoint=folder / "folder", **SWEEP)
    runs.save(folder / "sweep.jitde")
    fits = jitde.fit(line, checkpoint=folder / "fit-folder", **FIT)
    fits.save(folder / "fit.jitde")
    expected["fit"] = {"x": fits.x[:2].tolist(), "cov": fits.cov[:2].tolist(), "stop": fits.stop.tolist()}
    for name, options in OPTIONS.items():
        solver = jitde.Solver(rosenbrock, **NAMED, **options)
        expected[name] = figures(solver.step(30))
        solver.save(folder / f"{name}.jitde")
    front = jitde.pareto(
        trade_off, checkpoint=folder / "pareto.jitde", callback=lambda so_far: so_far.nfev > 500, **PARETO
    )
    front.save(folder / "front.jitde")
    for name, fits in unusual_fits().items():
        fits.save(folder / f"{name}.jitde")
        expected[name] = uncertainty(fits)
    expected |= {"front": {"x": front.x.tolist(), "fun": front.fun.tolist()}}
    (folder / "expected.json").write_text(json.dumps(expected | {"sweep": figures(runs)}) + "\n")


if __name__ == "__main__":
    main()
