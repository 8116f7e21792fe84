"""A checkpoint is held against the objective's values, whatever its digest says."""

import types

import numpy as np
import pytest

import jitde
from jitde import each
from jitde._store import container

from ..support import Recorder, assert_same_sweep, box, distance

each_call = pytest.mark.parametrize("call", [jitde.minimize, jitde.sweep])
library = types.ModuleType("library")


def hidden(x, *args):
    return library.cost(x, *args)


def resume(call, before, after, path, **options):
    for library.cost in (before, after):
        result = call(hidden, box(2), **{"max_evals": 3000, "seed": 1, "checkpoint": path / "kept"} | options)
    return result


@each_call
@pytest.mark.parametrize(
    "after",
    [lambda x: np.sum((x + 3) ** 2), lambda x: 2 * np.sum((x - 1) ** 2), lambda x: min(np.sum((x - 1) ** 2), 0.1)],
    ids=["moved", "scaled", "the same near the optimum"],
)
def test_an_edit_that_no_digest_sees_is_refused(call, after, tmp_path):
    with pytest.raises(ValueError, match="different objective"):
        resume(call, lambda x: np.sum((x - 1) ** 2), after, tmp_path)


def test_a_solver_that_is_saved_at_its_end_has_far_points(tmp_path):
    solver = jitde.Solver(lambda x: x @ x, box(2), seed=1)
    solver.run()
    solver.save(tmp_path / "run")
    with pytest.raises(ValueError, match="different objective"):
        jitde.Solver.load(tmp_path / "run", lambda x: min(x @ x, 0.1))


@each_call
def test_another_last_bit_is_accepted_at_an_exact_fit(call, tmp_path):
    t = np.linspace(1, 2, 9)
    y = 0.3 * t + 0.7

    def before(x):
        return np.sum((x[0] * t + x[1] - y) ** 2)

    def after(x):
        return np.sum((np.nextafter(x[0] * t + x[1], 9) - y) ** 2)

    result = resume(call, before, after, tmp_path, variant="best/1/bin", tol=1e-14)
    assert after(result.x) != pytest.approx(float(result.fun), rel=1e-6, abs=0)


@each_call
def test_noise_is_accepted_but_hides_no_large_change(call, tmp_path):
    random = np.random.default_rng(1)

    def around(centre):
        return lambda x: np.sum((x - centre) ** 2) + random.normal(0, 0.1)

    assert resume(call, around(1), around(1), tmp_path).nfev <= 3000
    with pytest.raises(ValueError, match="different objective"):
        resume(call, around(1), around(-2), tmp_path)


def test_every_stored_run_is_checked_once(tmp_path):
    centres, recorder = np.linspace(-3, 3, 40), Recorder(lambda x, c: (x[0] - c) ** 2)
    options = {"args": (each(centres),), "max_evals": 60}
    resume(jitde.sweep, recorder.fun, recorder, tmp_path, **options)
    assert len(recorder.values) == 40 + 3
    with pytest.raises(ValueError, match="different objective"):
        resume(jitde.sweep, recorder.fun, lambda x, c: (x[0] - c) ** 2 + (c == centres[7]), tmp_path, **options)


def test_runs_that_another_objective_added_are_refused(tmp_path):
    def fit(fun):
        return jitde.sweep(fun, box(1), args=(each([-1, 1]),), max_evals=60, seed=1, checkpoint=tmp_path)

    def first(x, c):
        return x[0] ** 2 if c < 0 else np.nan

    with pytest.warns(RuntimeWarning):
        fit(first)
    fit(lambda x, c: x[0] ** 2)
    with pytest.raises(ValueError, match="different objective"):
        fit(first)


def test_unseeded_sweeps_that_start_together_take_one_seed(tmp_path, monkeypatch):
    write, results = container.write, []

    def fit():
        results.append(jitde.sweep(distance, box(2), args=(np.ones(2),), max_evals=60, checkpoint=tmp_path))

    def overtaken(*args, **options):
        monkeypatch.setattr(container, "write", write)
        fit()
        write(*args, **options)

    monkeypatch.setattr(container, "write", overtaken)
    fit()
    fit()
    assert_same_sweep(results[0], results[1])
    assert_same_sweep(results[0], results[2])
