"""Write a file of each kind in the present format: `python -m tests.stored.write`. Older ones stay for good."""

import json
from pathlib import Path

import numpy as np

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
    (folder / "expected.json").write_text(json.dumps(expected | {"sweep": figures(runs)}) + "\n")


if __name__ == "__main__":
    main()
