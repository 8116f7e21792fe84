"""What holds for every variant, box, option and seed."""

import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba import njit

import jitde

from ..support import SAMPLE_VARIANTS, Recorder, assert_same_run

pytestmark = pytest.mark.kernels


@njit
def rugged(x):
    total = 0.0
    for j in range(x.size):
        total += np.sin(3 * x[j] + j) + np.log1p(abs(x[j]))
    return np.nan if 0.2 < total < 0.4 else total


@st.composite
def parameters(draw):
    """Bounds, and the flags for integrality and log scale."""
    kind = draw(st.sampled_from(["plain", "plain", "integer", "log", "fixed"]))
    if kind == "log":
        low = draw(st.floats(1e-12, 1e6))
        return (low, low * draw(st.floats(1, 1e9))), False, True
    low = draw(st.floats(-1e6, 1e6))
    width = 0 if kind == "fixed" else draw(st.floats(1.5 if kind == "integer" else 1e-9, 1e4))
    return (low, low + width), kind == "integer", False


@st.composite
def runs(draw):
    bounds, integrality, log_scale = zip(*draw(st.lists(parameters(), min_size=1, max_size=9)), strict=True)
    options = {
        "variant": st.sampled_from(SAMPLE_VARIANTS),
        "seed": st.integers(0, 2**64),
        "max_evals": st.integers(1, 40) | st.integers(300, 1500),
        "pop_size": st.none() | st.integers(6, 70),
        "updating": st.sampled_from(["deferred", "immediate"]),
        "repair": st.sampled_from(["midpoint", "clip", "random", "reflect"]),
        "init": st.sampled_from(["lhs", "random", "sobol"]),
    }
    return bounds, draw(st.fixed_dictionaries(options)) | {"integrality": integrality, "log_scale": log_scale}


@given(runs())
def test_points_are_valid_and_the_result_is_the_best_of_them(run):
    (bounds, options), recorder = run, Recorder(rugged)
    result = jitde.minimize(recorder, bounds, **options)
    points, (low, high) = np.array(recorder.points), np.transpose(bounds)
    assert ((low <= points) & (points <= high)).all()
    assert (points[:, list(options["integrality"])] % 1 == 0).all()
    assert result.nfev == len(points) <= options["max_evals"]
    np.testing.assert_array_equal(result.fun, [np.fmin.reduce(recorder.values), rugged(result.x)])
    np.testing.assert_array_equal(result.values, [rugged(x) for x in result.population])


@given(runs(), st.integers(0, 12))
def test_threads_stepping_resuming_and_sweeping_change_nothing(run, generations):
    bounds, options = run
    whole = jitde.minimize(rugged, bounds, threads=1, **options)
    solver = jitde.Solver(rugged, bounds, threads=2, **options)
    solver.step(generations)
    with tempfile.TemporaryDirectory() as folder:
        solver.save(Path(folder, "run"))
        assert_same_run(whole, jitde.Solver.load(Path(folder, "run"), rugged).run())
    assert_same_run(whole, solver.run())
    if not np.isnan(whole.fun):
        swept = jitde.sweep(rugged, bounds, **options | {"seed": jitde.each([options["seed"]] * 3)})
        np.testing.assert_array_equal(swept.x, [whole.x] * 3)
