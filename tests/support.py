"""Objectives and checks that several test files share, so that each is compiled once."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
from numba import njit

from jitde import problems

ROOT = Path(__file__).parents[1]
ADAPTIVE = ["jde", "jade", "shade", "lshade", "jso", "lsrtde"]
# Between them these use every kernel of every variant.
SAMPLE_VARIANTS = [
    *("auto", "best/1/z", "rand/1/bin", "rand/2/exp", "best/1/exp-nowrap", "best/2/bin", "current-to-best/1/eig"),
    *("rand-to-best/1/bin", "current-to-rand/1/bin", "current-to-pbest/1/bin", *ADAPTIVE),
]
sphere, rosenbrock, rastrigin = problems.sphere.fun, problems.rosenbrock.fun, problems.rastrigin.fun


def box(dim, edge=5.0):
    return [(-edge, edge)] * dim


@njit
def distance(x, centre):
    total = 0.0
    for j in range(x.size):
        total += (x[j] - centre[j]) ** 2
    return total


@njit
def picky(x, centre):
    if centre[0] > 100 or (centre[0] < -100 and x[0] > 4):
        raise ArithmeticError("this centre is too far out")
    return distance(x, centre)


class Recorder:
    """A Python objective that keeps every point and value."""

    def __init__(self, fun):
        self.fun, self.points, self.values = fun, [], []

    def __call__(self, x, *args):
        self.points.append(x.copy())
        self.values.append(self.fun(x, *args))
        return self.values[-1]


def assert_same_run(first, second):
    for field in ("x", "fun", "nfev", "nit", "stop", "success", "violation", "population", "values", "archive"):
        np.testing.assert_array_equal(getattr(first, field), getattr(second, field), err_msg=field)


def assert_same_sweep(first, second):
    for field in ("x", "fun", "nfev", "nit", "stop", "success", "violation", "seed"):
        np.testing.assert_array_equal(getattr(first, field), getattr(second, field), err_msg=field)


def start_script(source, *arguments, cwd=ROOT, **environment):
    return subprocess.Popen(
        [sys.executable, "-c", textwrap.dedent(source), *map(str, arguments)],
        env=os.environ | {name: str(value) for name, value in environment.items()},
        cwd=cwd,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish_script(process):
    try:
        output, errors = process.communicate(timeout=300)
    finally:
        process.kill()
    assert process.returncode == 0, errors
    return output.strip()


def run_script(source, *arguments, **options):
    """What a new Python process prints. It must end without an error."""
    return finish_script(start_script(source, *arguments, **options))
