"""Sweeps in one process: axes, repeatability, failures and results."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numba import njit
from scipy.optimize import LinearConstraint

import jitde
from jitde import each

from ..support import SAMPLE_VARIANTS, assert_same_sweep, box, distance, picky, rastrigin, sphere

CENTRES = np.random.default_rng(1).uniform(-4, 4, (7, 3))
QUICK = {"variant": "rand/1/bin", "max_evals": 300, "seed": 1}


def assert_repeats_alone(runs, at, fun, bounds, **options):
    alone = jitde.minimize(fun, bounds, seed=int(runs.seed[at]), **options)
    for field in ("x", "fun", "nfev", "nit", "stop", "success", "violation"):
        np.testing.assert_array_equal(getattr(runs, field)[at], getattr(alone, field), err_msg=field)


def test_a_fit_for_each_row():
    fits = jitde.sweep(distance, box(3), args=(each(CENTRES),), seed=1)
    assert list(fits.axes) == ["centre"]
    assert fits.success.all()
    np.testing.assert_allclose(fits.x, CENTRES, atol=1e-8)


@pytest.mark.kernels
@pytest.mark.parametrize("threads", [1, 2])
def test_every_run_repeats_alone_whatever_ran_before_it(threads):
    runs = jitde.sweep(
        distance, box(3), args=(each(CENTRES[:2]),), variant=each(SAMPLE_VARIANTS), max_evals=4000, threads=threads
    )
    for row, column in np.ndindex(runs.fun.shape):
        options = {"args": (CENTRES[row],), "variant": SAMPLE_VARIANTS[column], "max_evals": 4000}
        assert_repeats_alone(runs, (row, column), distance, box(3), **options)


@pytest.mark.parametrize("fun", [sphere, sphere.py_func])
@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("F", [0.3, (0.5, 1.0), jitde.linear(0.9, 0.4)]),
        ("CR", np.linspace(0, 1, 3)),
        ("K", [0, 0.7]),
        ("pop_size", np.array([30, 5, 12])),
        ("x0", CENTRES[:2]),
        ("max_evals", [7, 1e3]),
        ("max_generations", range(3)),
        ("stall_generations", [1, 4]),
        ("target", [10.0, 1]),
        ("max_time", [100, 200.0]),
    ],
)
def test_an_option_as_an_axis(fun, name, values):
    options = {"variant": "current-to-rand/1/bin", "max_evals": 500}
    runs = jitde.sweep(fun, box(3), seed=1, **options | {name: each(values)})
    assert list(runs.axes) == [name]
    for k, value in enumerate(values):
        assert_repeats_alone(runs, k, fun, box(3), **options | {name: value})


@pytest.mark.kernels
def test_constraints_integers_log_scales_and_fixed_parameters():
    boxes = [[(1e-3, 9), (-3.5, 4), (0, 5)], [(2, 2), (0, 9), (1, 4)], [(1, 1), (2, 2), (3, 3)]]
    options = {"log_scale": [1, 0, 0], "integrality": [0, 1, 0], "constraints": LinearConstraint([1, 0, 1], 4, 4)}
    runs = jitde.sweep(sphere, each(boxes), repeats=2, max_evals=3000, **options)
    for at in np.ndindex(3, 2):
        assert_repeats_alone(runs, at, sphere, boxes[at[0]], max_evals=3000, **options)


def test_axes_cross_in_order_and_move_together_by_name():
    boxes = np.stack([CENTRES - 1, CENTRES + 2], axis=-1)
    runs = jitde.sweep(
        distance,
        each(boxes, "curve"),
        CR=each([0.2, 0.9]),
        args=(each(CENTRES, "curve"),),
        F=each([0.4, 0.6, 0.8]),
        repeats=4,
        **QUICK,
    )
    assert list(runs.axes) == ["curve", "CR", "F", "repeat"]
    assert runs.x.shape == (7, 2, 3, 4, 3)
    assert np.unique(runs.seed).size == runs.seed.size
    options = {"args": (CENTRES[5],), "CR": 0.9, "F": 0.4, "variant": "rand/1/bin", "max_evals": 300}
    assert_repeats_alone(runs, (5, 1, 0, 2), distance, boxes[5], **options)


def test_a_seed_depends_on_the_index_alone():
    flat = jitde.sweep(sphere, box(2), repeats=6, **QUICK)
    grid = jitde.sweep(rastrigin, box(3), F=each([0.5, 0.6]), repeats=3, **QUICK)
    np.testing.assert_array_equal(grid.seed.ravel(), flat.seed)


def test_a_seed_axis_is_used_as_given():
    runs = jitde.sweep(sphere, box(2), **QUICK | {"seed": each([5, 6])})
    assert runs.seed.tolist() == [5, 6]
    assert runs.summary().runs.tolist() == [2]


def test_an_option_goes_to_the_variants_that_use_it():
    runs = jitde.sweep(sphere, box(2), variant=each(["jde", "best/1/bin"]), F=each([0.9]), max_evals=500)
    assert_repeats_alone(runs, (0, 0), sphere, box(2), variant="jde", max_evals=500)
    assert_repeats_alone(runs, (1, 0), sphere, box(2), variant="best/1/bin", F=0.9, max_evals=500)


def test_no_axes_is_one_run():
    runs = jitde.sweep(sphere, box(2), **QUICK)
    assert (runs.fun.shape, runs.best.fun, len(runs.summary()), len(runs.to_pandas())) == ((), runs.fun, 1, 1)


def test_forms_of_data(tmp_path):
    np.save(tmp_path / "centres.npy", CENTRES)
    expected = jitde.sweep(distance, box(3), args=(each(CENTRES),), **QUICK)
    forms = (
        np.load(tmp_path / "centres.npy", mmap_mode="r"),
        np.asfortranarray(CENTRES),
        CENTRES[::-1].copy()[::-1],
        np.repeat(CENTRES, 2, axis=0)[::2],
        CENTRES.tolist(),
        pd.DataFrame(CENTRES),
        [np.append(row, [0.0] * k) for k, row in enumerate(CENTRES)],
        [tuple(row) for row in CENTRES],
    )
    for data in forms:
        assert_same_sweep(expected, jitde.sweep(distance, box(3), args=(each(data),), **QUICK))


def test_scalar_arguments():
    fun = njit(lambda x, shift, power: abs(x[0] - shift) ** power)
    runs = jitde.sweep(fun, box(1), args=(each(np.float32([1, 2.5])), each([1, 2, 3])), seed=1)
    assert {name: values.tolist() for name, values in runs.axes.items()} == {"shift": [1, 2.5], "power": [1, 2, 3]}
    np.testing.assert_allclose(runs.x[..., 0], [[1] * 3, [2.5] * 3])


def test_python_and_vectorized_objectives_give_the_same_sweep():
    def run(fun, **options):
        return jitde.sweep(fun, box(3), args=(each(CENTRES),), **QUICK, **options)

    assert_same_sweep(run(distance), run(lambda x, centre: distance(x, centre)))
    assert_same_sweep(run(distance), run(lambda rows, centre: [distance(x, centre) for x in rows], vectorized=True))


def test_data_is_not_copied():
    data = np.zeros((2000, 5000))
    jitde.sweep(distance, box(3), args=(each(data[:2]),), **QUICK)
    tracemalloc.start()
    jitde.sweep(distance, box(3), args=(each(data),), **QUICK)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < data.nbytes / 50


@pytest.mark.parametrize("fun", [picky, picky.py_func])
def test_bad_runs_do_not_sink_the_rest(fun):
    data = CENTRES.copy()
    data[2, 0], data[4], data[5, 0] = 200, np.nan, -200
    with pytest.warns(RuntimeWarning, match=r"3 of 7 runs failed.*\(2,\).*ArithmeticError: this centre") as caught:
        runs = jitde.sweep(fun, box(3), args=(each(data),), variant="best/1/bin", seed=1)
    assert len(caught) == 1
    assert np.flatnonzero(runs.stop == "error").tolist() == np.flatnonzero(~runs.success).tolist() == [2, 4, 5]
    np.testing.assert_allclose(runs.x[runs.success], data[runs.success], atol=1e-5)


@pytest.mark.parametrize("fun", [picky, picky.py_func])
def test_if_every_run_fails_the_error_is_raised(fun):
    with pytest.raises(ArithmeticError, match="too far out"):
        jitde.sweep(fun, box(3), args=(each(CENTRES + 500),))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: {"F": each([])}, "no values"),
        (lambda: {"F": each(0.5)}, "list or an array"),
        (lambda: {"F": each([0.5, 0.6], "a"), "CR": each([0.5], "a")}, "'a' move together.*2 and 1"),
        (lambda: {"repair": each(["clip"])}, "repair cannot be swept"),
        (lambda: {"args": each([1, 2])}, r"args=\(each"),
        (lambda: {"F": (each([0.5]), 1.0)}, "inside a list or tuple"),
        (lambda: {"F": each(np.array([0.5, 7, 0.6]))}, "F must be.*7"),
        (lambda: {"CR": each([0.5, np.nan])}, "CR must be.*nan"),
        (lambda: {"pop_size": each([10, 3])}, "3 members"),
        (lambda: {"variant": each(["jde", "jdee"])}, "unknown variant 'jdee'"),
        (lambda: {"variant": each(["jde", "jso"]), "F": 0.5}, "F is not used"),
        (lambda: {"x0": each([[0, 0], [0, 9]])}, "parameter 1"),
        (lambda: {"bounds": each([box(2), [(0, 1), (3, 2)]])}, "place 1.*parameter 1"),
        (lambda: {"F": each([0.5], "fun")}, "cannot be named 'fun'"),
        (lambda: {"repeats": 0}, "repeats must be"),
        (lambda: {"repeat": 3}, "did you mean 'repeats'"),
        (lambda: {"history": True}, "history is for one run"),
        (lambda: {"repeats": 10**9, "F": each([0.5] * 11)}, "the limit is"),
        (lambda: {"repeats": 10**10}, "GB of memory"),
    ],
)
def test_bad_input_is_refused_before_any_run(make, message):
    calls = []
    with pytest.raises((TypeError, ValueError, MemoryError), match=message):
        jitde.sweep(calls.append, **{"bounds": box(2), "variant": "rand/1/bin"} | make())
    assert not calls


@pytest.fixture(scope="module")
def study():
    variants = each(["rand/1/bin", jitde.Variant("best/1", name="<b>greedy</b>")])
    return jitde.sweep(
        rastrigin, box(3), variant=variants, F=each([0.4, 0.7, 1.0]), repeats=9, max_evals=4000, target=1e-3, seed=1
    )


def test_summary(study):
    table, reached = study.summary(), (study.stop == "target").sum(axis=-1).ravel()
    assert table.F.tolist() == [0.4, 0.7, 1.0] * 2
    assert 0 < reached.sum() < 54
    quartiles = np.quantile(study.fun, [0.25, 0.5, 0.75], axis=-1).reshape(3, -1)
    np.testing.assert_allclose([table.q25, table["median"], table.q75], quartiles)
    np.testing.assert_allclose(table.success_rate, study.success.mean(axis=-1).ravel())
    with np.errstate(divide="ignore"):
        np.testing.assert_allclose(table.expected_evals, study.nfev.sum(axis=-1).ravel() / reached)
    assert pd.DataFrame(table).shape == (6, 9)


def test_best(study):
    best = study.best
    assert best.fun == study.fun.min() == study.fun[best.index] == rastrigin(best.x)
    assert best.setting["F"] == study.axes["F"][best.index[1]]


def test_tables(study):
    row = study.to_pandas().query("variant == 'rand/1/bin' and F == 0.7 and repeat == 4").iloc[0]
    point = study.to_xarray().sel(variant="rand/1/bin", F=0.7, repeat=4)
    assert row["fun"] == point["fun"] == study.fun[0, 1, 4]
    assert row["x[2]"] == point["x"][2] == study.x[0, 1, 4, 2]


def test_labels_stay_text_in_html(study):
    for shown in (study, study.summary()):
        assert "&lt;b&gt;greedy" in shown._repr_html_()
        assert "<b>" not in shown._repr_html_()
        assert "<b>greedy" in repr(shown)


def test_save_load_and_pickle(study, tmp_path):
    study.save(tmp_path / "study")
    for copy in (jitde.Sweep.load(tmp_path / "study"), pickle.loads(pickle.dumps(study))):
        assert_same_sweep(study, copy)
        np.testing.assert_array_equal(copy.summary(), study.summary())


def test_progress_bar_shows_rate_and_time_left(capsys):
    jitde.sweep(sphere, box(2), repeats=50, progress=True, **QUICK)
    shown = capsys.readouterr().err
    assert all(part in shown for part in ("100%", "runs/s", "<"))
