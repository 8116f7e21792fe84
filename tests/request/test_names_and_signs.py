"""Bounds by name, and `maximize=True`."""

import pickle

import numpy as np
import pytest
from numba import njit
from scipy.optimize import LinearConstraint

import jitde
from jitde import each

from ..support import assert_same_run, box, distance

BOUNDS = {"turns": (1, 50), "gap": (1e-6, 1), "fill": 0.4}
PAIRS = [(1, 50), (1e-6, 1), (0.4, 0.4)]
CENTRE = (np.array([7.2, 1e-3, 0.0]),)


@njit
def closeness(x, centre):
    return -distance(x, centre) if x[0] < 40 else np.nan


def test_names_stand_for_positions():
    common = {"args": CENTRE, "seed": 1, "max_evals": 600}
    x0 = {"gap": 0.5, "fill": 0.4, "turns": 3}
    named = jitde.minimize(distance, BOUNDS, integrality=["turns"], log_scale="gap", x0=x0, **common)
    plain = jitde.minimize(distance, PAIRS, integrality=[1, 0, 0], log_scale=[0, 1, 0], x0=[3, 0.5, 0.4], **common)
    assert_same_run(named, plain)
    assert named.params == dict(zip(BOUNDS, plain.x, strict=True))
    assert list(plain.params) == ["x[0]", "x[1]", "x[2]"]
    assert repr(named).startswith("turns")
    assert pickle.loads(pickle.dumps(named)).params == named.params


def test_a_guess_may_leave_parameters_out():
    first = jitde.Solver(None, BOUNDS, x0={"turns": 3}, seed=1).ask()[0]
    assert first[0] == 3
    assert 1e-6 <= first[1] <= 1


def test_names_are_text_and_take_no_other_row_or_column():
    bounds = {"<b>": (0, 1), "fun": (0, 1), "seed": 0.5}
    assert "<b>" not in jitde.minimize(distance, bounds, args=CENTRE, max_evals=50)._repr_html_()
    runs = jitde.sweep(distance, bounds, args=CENTRE, max_evals=50, repeats=2)
    table = runs.to_pandas()
    assert list(table.columns[-3:]) == ["<b>", "x[fun]", "x[seed]"]
    np.testing.assert_array_equal(table["fun"], runs.fun)
    np.testing.assert_array_equal(runs.to_xarray().x.sel(parameter="fun"), runs.params["fun"])


def test_axes_over_dicts():
    boxes, guesses = [BOUNDS, dict(reversed((BOUNDS | {"fill": 0.7}).items()))], [{"turns": 2}, {"turns": 9}]
    runs = jitde.sweep(distance, each(boxes), x0=each(guesses), args=CENTRE, max_evals=1)
    assert runs.params["fill"].tolist() == [[0.4, 0.4], [0.7, 0.7]]
    assert runs.params["turns"].tolist() == [[2, 9], [2, 9]]
    assert list(runs.best.params) == list(BOUNDS)


@pytest.mark.parametrize(
    ("bounds", "options", "message"),
    [
        (BOUNDS, {"integrality": ["turn"]}, "integrality names an unknown parameter, 'turn': did you mean 'turns'"),
        (BOUNDS, {"x0": {"gap": 2}}, "parameter 'gap' must lie within"),
        (BOUNDS, {"x0": {"gap": "1"}}, r"x0\['gap'\] must be a number"),
        (PAIRS, {"log_scale": ["gap"]}, "log_scale names parameters, but bounds does not"),
        ({"a": (2, 1)}, {}, r"bounds\['a'\] = \(2.0, 1.0\)"),
        ({"a": (1, 2, 3)}, {}, r"bounds\['a'\] must be a \(low, high\) pair"),
        ({"a": each([1, 2])}, {}, "list of whole dicts"),
        ({1: (1, 2)}, {}, "as strings"),
        ({}, {}, "bounds must be"),
        (PAIRS, {"maximize": "yes"}, "maximize must be True or False"),
    ],
)
def test_errors(bounds, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        jitde.minimize(distance, bounds, args=CENTRE, **options)


@pytest.mark.parametrize("fun", [closeness, closeness.py_func], ids=["compiled", "python"])
@pytest.mark.parametrize(
    "options",
    [{}, {"variant": "jde", "constraints": LinearConstraint([1, 0, 0], ub=5, keep_feasible=True), "polish": True}],
    ids=["auto", "barred"],
)
def test_maximizing_mirrors_minimizing(fun, options):
    options = options | {"args": CENTRE, "seed": 1, "history": True, "max_evals": 1500}
    high = jitde.minimize(fun, box(3, 50), maximize=True, **options)
    low = jitde.minimize(lambda x, centre: -closeness(x, centre), box(3, 50), **options)
    np.testing.assert_array_equal(high.population, low.population)
    assert high.fun == closeness(high.x, *CENTRE) == -low.fun
    for mirrored in (lambda one: one.values, lambda one: one.history["fun"], lambda one: one.minima.fun):
        np.testing.assert_array_equal(mirrored(high), -mirrored(low))


def test_targets_and_told_values_keep_their_sign():
    solver = jitde.Solver(None, box(3, 9), maximize=True, target=-1, seed=1)
    while not solver.done:
        solver.tell([closeness(x, *CENTRE) for x in solver.ask()])
    assert solver.result().stop == "target"
    assert -1 <= solver.result().fun < 0
    assert "+inf at x, so it has no finite maximum" in jitde.minimize(lambda x: np.inf, box(1), maximize=True).message


def test_a_sweep_ranks_the_greatest_first(tmp_path):
    call = {"args": CENTRE, "maximize": True, "target": each([-20, -0.2]), "repeats": 3, "checkpoint": tmp_path / "c"}
    runs = jitde.sweep(closeness, BOUNDS, **call)
    assert (runs.stop == "target").all()
    assert (runs.fun >= [[-20], [-0.2]]).all()
    np.testing.assert_array_equal(jitde.sweep(closeness, BOUNDS, **call).fun, runs.fun)
    runs.save(tmp_path / "runs")
    loaded = jitde.Sweep.load(tmp_path / "runs")
    assert loaded.best.fun == runs.fun.max() == closeness(np.array([*loaded.best.params.values()]), *CENTRE)
    np.testing.assert_array_equal(loaded.summary()["median"], np.median(runs.fun, axis=1))


def test_both_are_saved_with_a_run(tmp_path):
    options, path = {"args": CENTRE, "max_evals": 2000, "seed": 1, "x0": {"turns": 3}}, tmp_path / "run"
    solver = jitde.Solver(closeness, BOUNDS, maximize=True, **options)
    solver.step(3)
    solver.save(path)
    resumed = jitde.Solver.load(path, closeness, CENTRE).run()
    assert_same_run(resumed, solver.run())
    assert list(resumed.params) == list(BOUNDS)
    with pytest.raises(ValueError, match="differs in maximize"):
        jitde.minimize(closeness, BOUNDS, checkpoint=path, **options)
