"""Checkpoints of runs and sweeps: resuming, refusing, and surviving a kill."""

import errno
import os
import signal
import time
import types

import numpy as np
import pytest
from numba import njit
from scipy.optimize import LinearConstraint, NonlinearConstraint

import jitde
from jitde import each, operators

from ..support import (
    SAMPLE_VARIANTS,
    Recorder,
    assert_same_run,
    assert_same_sweep,
    box,
    distance,
    rastrigin,
    rosenbrock,
    start_script,
)

CENTRES = np.random.default_rng(1).uniform(-4, 4, (20, 3))


@pytest.mark.parametrize("updating", ["deferred", "immediate"])
@pytest.mark.parametrize("variant", SAMPLE_VARIANTS)
def test_saving_and_loading_again_and_again_changes_nothing(variant, updating, tmp_path):
    options = {"variant": variant, "updating": updating, "max_evals": 3000, "history": True, "seed": 1}
    solver = jitde.Solver(rastrigin, box(3), **options)
    while not solver.done:
        solver.save(tmp_path / "run")
        solver = jitde.Solver.load(tmp_path / "run", rastrigin)
        solver.step(29)
    whole = jitde.minimize(rastrigin, box(3), **options)
    assert_same_run(whole, solver.result())
    np.testing.assert_array_equal(whole.history, solver.result().history)


def test_every_option_is_stored(tmp_path):
    given = {"args": (CENTRES[0],), "constraints": LinearConstraint([1, 1, 0], 2, 2)}
    options = {
        **{"variant": "current-to-rand/1/exp", "F": (0.6, 1.2), "CR": jitde.linear(0.2, 0.9), "K": 0.3, "tol": 1e-5},
        **{"repair": "reflect", "init": np.abs(CENTRES) + 0.5, "x0": [1, 1, 1], "equality_tol": 1e-3, "seed": 2**70},
        **{"integrality": [0, 1, 0], "log_scale": [0, 0, 1], "max_generations": 40, "stall_generations": 30},
        "target": -np.inf,
    }
    solver = jitde.Solver(distance, [(0.1, 5)] * 3, **given, **options)
    solver.step(5)
    solver.save(tmp_path / "run")
    assert_same_run(jitde.Solver.load(tmp_path / "run", distance, **given).run(), solver.run())


def test_points_that_were_asked_for_can_be_told_after_a_load(tmp_path):
    solver = jitde.Solver(None, box(2), max_evals=200, seed=1)
    while not solver.done:
        points = solver.ask()
        solver.save(tmp_path / "run")
        solver = jitde.Solver.load(tmp_path / "run", None)
        solver.tell([rosenbrock(x) for x in points])
    assert_same_run(solver.result(), jitde.minimize(rosenbrock, box(2), max_evals=200, seed=1))


def test_own_kernels_are_asked_for_again(tmp_path):
    @njit
    def jitter(population, target, F, best, rng, bounds, out):
        for j in range(out.size):
            out[j] = best[j] + F * operators.normal(rng)

    solver = jitde.Solver(rosenbrock, box(2), variant=jitde.Variant(jitter), max_generations=9)
    solver.step(4)
    solver.save(tmp_path / "run")
    with pytest.raises(ValueError, match="variant="):
        jitde.Solver.load(tmp_path / "run", rosenbrock)
    assert_same_run(jitde.Solver.load(tmp_path / "run", rosenbrock, variant=jitde.Variant(jitter)).run(), solver.run())


class Interrupting(Recorder):
    def __init__(self, fun, at):
        super().__init__(fun)
        self.at = at

    def __call__(self, x, *args):
        if len(self.values) == self.at:
            raise KeyboardInterrupt
        return super().__call__(x, *args)


def test_the_same_call_resumes_in_mid_generation_and_takes_the_stored_seed(tmp_path):
    with pytest.raises(KeyboardInterrupt) as raised:
        jitde.minimize(Interrupting(rosenbrock, 777), box(3), max_evals=1000, checkpoint=tmp_path / "run")
    rest = Recorder(rosenbrock)
    resumed = jitde.minimize(rest, box(3), max_evals=1000, checkpoint=tmp_path / "run")
    assert len(rest.values) == 223 + 5  # it is tried at five stored points
    assert_same_run(resumed, jitde.minimize(rosenbrock, box(3), max_evals=1000, seed=raised.value.result.seed))


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"bounds": box(3, 6.0)}, "bounds"),
        ({"bounds": box(2)}, "bounds"),
        ({"variant": "jso"}, "variant"),
        ({"seed": 2}, "seed"),
        ({"max_evals": 100}, "max_evals"),
        ({"args": (CENTRES[1],)}, "data in args"),
        ({"constraints": LinearConstraint([1, 1, 1], ub=0)}, "constraints"),
        ({"fun": lambda x, centre: 2 * distance(x, centre)}, "different objective"),
    ],
)
@pytest.mark.parametrize("call", [jitde.minimize, jitde.sweep])
def test_a_checkpoint_of_something_else_is_refused_and_left_alone(call, change, named, tmp_path):
    def contents():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    options = {"fun": distance, "bounds": box(3), "args": (CENTRES[0],), "max_evals": 200, "seed": 1}
    call(**options, checkpoint=tmp_path / "kept")
    before = contents()
    with pytest.raises(ValueError, match=named):
        call(**options | change, checkpoint=tmp_path / "kept")
    assert contents() == before


def test_a_sweep_over_other_data_or_axes_is_refused(tmp_path):
    def fit(data=CENTRES, **options):
        return jitde.sweep(distance, box(3), args=(each(data),), max_evals=100, checkpoint=tmp_path, **options)

    fit()
    changed = CENTRES.copy()
    changed[13, 1] += 1e-9
    with pytest.raises(ValueError, match=r"the data in args\[0\]"):
        fit(changed)
    with pytest.raises(ValueError, match="axes"):
        fit(repeats=2)


def test_an_interrupted_sweep_keeps_its_runs_and_does_only_the_rest(tmp_path):
    def fit(fun, **options):
        return jitde.sweep(fun, box(3), args=(each(CENTRES),), max_evals=100, seed=1, **options)

    with pytest.raises(KeyboardInterrupt) as raised:
        fit(Interrupting(distance, 1250), checkpoint=tmp_path)
    so_far, rest = raised.value.result, Recorder(distance)
    assert (so_far.stop == "interrupted").tolist() == np.isnan(so_far.fun).tolist() == [False] * 12 + [True] * 8
    assert_same_sweep(fit(rest, checkpoint=tmp_path), fit(distance))
    assert 800 + 12 <= len(rest.values) <= 800 + 12 + 6  # each stored run is checked, and a few far points


def test_failed_runs_are_tried_again(tmp_path):
    def fit(fun):
        return jitde.sweep(fun, box(3), args=(each(CENTRES),), max_evals=50, seed=1, checkpoint=tmp_path)

    with pytest.warns(RuntimeWarning, match="runs failed"):
        fit(lambda x, centre: distance(x, centre) if centre[0] > 0 else 1 / 0)
    assert "error" not in fit(distance).stop


def test_a_changed_setting_in_a_module_or_class_is_noticed(tmp_path):
    settings = types.ModuleType("settings")

    class Objective:
        def __call__(self, x):
            return abs(x[0] - settings.centre) * self.scale

    settings.centre, Objective.scale = 1.0, 1.0
    jitde.minimize(Objective(), box(1), max_evals=50, checkpoint=tmp_path / "run")
    for settings.centre, Objective.scale in ((2.0, 1.0), (1.0, 2.0)):
        with pytest.raises(ValueError, match="different objective"):
            jitde.minimize(Objective(), box(1), max_evals=50, checkpoint=tmp_path / "run")


def test_a_full_disk_leaves_the_last_good_checkpoint(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    solver = jitde.Solver(rosenbrock, box(2), checkpoint=tmp_path / "run")
    saved = solver.step(3)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space") as raised:
        solver.step(3)
    assert raised.value.result.nit == 6
    assert os.listdir(tmp_path) == ["run"]
    assert_same_run(jitde.Solver.load(tmp_path / "run", rosenbrock).result(), saved)


def test_a_path_that_cannot_be_written_fails_before_the_work(tmp_path):
    recorder = Recorder(rosenbrock)
    with pytest.raises(FileNotFoundError, match="no folder"):
        jitde.minimize(recorder, box(2), checkpoint=tmp_path / "missing" / "run")
    assert not recorder.values


LONG = {
    "minimize": {"variant": "lshade", "max_evals": 5_000_000, "tol": 0, "seed": 1},
    "sweep": {"repeats": 600, "max_evals": 10_000, "seed": 1},
}


def evaluations_stored(call, path):
    if call == "sweep":
        return sum(np.load(block)["nfev"].sum() for block in path.glob("runs-*"))
    return jitde.Solver.load(path, rastrigin).result().nfev if path.exists() else 0


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
@pytest.mark.parametrize("call", LONG)
def test_compiled_work_resumes_after_a_signal(call, stop, tmp_path):
    path, work = tmp_path / "kept", getattr(jitde, call)
    whole = work(rastrigin, box(20), **LONG[call])
    process = start_script(
        f"""
        import signal, sys, numpy, jitde
        signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            jitde.{call}(jitde.problems.rastrigin.fun, {box(20)}, checkpoint=sys.argv[1], threads=1, **{LONG[call]})
        except KeyboardInterrupt as interrupt:
            print(numpy.sum(interrupt.result.nfev))
            raise
        """,
        path,
    )
    while process.poll() is None and not evaluations_stored(call, path):
        time.sleep(0.02)
    process.send_signal(stop)
    output, traceback = process.communicate(timeout=60)
    assert 0 < evaluations_stored(call, path) < np.sum(whole.nfev)
    if stop == signal.SIGINT:
        assert int(output) == evaluations_stored(call, path)
        assert "`result` attribute" in traceback
    (assert_same_sweep if call == "sweep" else assert_same_run)(
        work(rastrigin, box(20), checkpoint=path, **LONG[call]), whole
    )


@pytest.mark.parametrize("solve", [jitde.minimize, lambda *given, **options: jitde.sweep(*given, repeats=2, **options)])
def test_a_constraint_that_now_rules_out_the_answer_is_refused(solve, tmp_path):
    def run(banned):
        limit = NonlinearConstraint(lambda x: 3.0 if abs(x[0] - banned) < 0.2 else 1.0, -np.inf, 2)
        return solve(rosenbrock, box(2), constraints=limit, max_evals=600, seed=1, checkpoint=tmp_path / "kept")

    assert np.all(run(4).x == run(4).x)
    with pytest.raises(ValueError, match="different constraints"):
        run(1)
