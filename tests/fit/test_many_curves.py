"""Many curves: the forms of their data, values for each, labels, executors, checkpoints and saved fits."""

import pickle
import signal
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from matplotlib import pyplot
from numba import njit

import jitde
from jitde import each

from ..support import start_script
from .models import BOUNDS, T, assert_same_fit, decay, decays

CUBE = decays(4, 6)
LABELLED = xr.DataArray(
    CUBE.transpose(0, 2, 1), {"row": list("abcd"), "time": T, "column": 10.0 * np.arange(6)}, ("row", "time", "column")
)


def fit(y=CUBE, t=T, model=decay, bounds=BOUNDS, **options):
    return jitde.fit(model, t, y, bounds, **{"seed": 1} | options)


@pytest.mark.kernels
@pytest.mark.parametrize("model", [decay, decay.py_func], ids=["compiled", "Python"])
def test_each_curve_repeats_alone_with_its_own_values(model):
    rng = np.random.default_rng(1)
    t, sigma = T + rng.uniform(0, 0.1, (4, 6, 30)), rng.uniform(0.03, 0.07, CUBE.shape)
    floors, ranges = rng.uniform(0.1, 0.3, (4, 6)), rng.uniform([0, 3], [0.5, 5], (4, 6, 2))
    guesses = np.where(rng.random((4, 6)) < 0.5, np.nan, 3.0)
    y = np.where(rng.random(CUBE.shape) < 0.2, np.nan, CUBE)
    bounds = BOUNDS | {"rate": each(ranges), "floor": each(floors)}
    fits = fit(y, each(t), model, bounds, sigma=sigma, x0={"height": each(guesses)})
    assert fits.cov.shape == (4, 6, 3, 3)
    for at in [(0, 0), (1, 4), (3, 5)]:
        own = BOUNDS | {"rate": ranges[at], "floor": floors[at]}
        alone = fit(y[at], t[at], model, own, sigma=sigma[at], x0={"height": guesses[at]}, seed=int(fits.seed[at]))
        np.testing.assert_array_equal(alone.cov, fits.cov[at])
        np.testing.assert_array_equal(alone.predict(), fits.predict()[at])
        assert (alone.nfev, alone.dof) == (fits.nfev[at], np.isfinite(y[at]).sum() - 2)


def test_forms_of_data(tmp_path):
    counts = np.round(1000 * abs(CUBE)).astype(np.uint16)
    counts.tofile(tmp_path / "cube")
    bounds = [(0, 1e4), (0, 5), (-1e3, 1e3)]
    expected, mapped = (
        fit(counts.astype(float), bounds=bounds),
        np.memmap(tmp_path / "cube", np.uint16, "r", shape=CUBE.shape),
    )
    for form in (mapped, counts.tolist(), np.asfortranarray(counts), counts.astype(">f4")):
        assert_same_fit(fit(form, bounds=bounds), expected)
    assert_same_fit(fit(np.ma.masked_greater(CUBE, 3)), fit(np.where(CUBE > 3, np.nan, CUBE)))
    assert_same_fit(fit(pd.Series(CUBE[0, 0]), pd.Series(T)), fit(CUBE[0, 0]))


def test_a_large_array_is_converted_a_block_at_a_time():
    t = np.linspace(0, 4, 4000)
    counts = np.broadcast_to(np.round(1000 * np.exp(-t)).astype(np.uint16), (4000, 4000))
    fit(counts[:2], t, max_evals=1)
    tracemalloc.start()
    fit(counts, t, max_evals=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * counts.size / 5


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("model", [decay, decay.py_func], ids=["compiled", "Python"])
def test_a_curve_without_data_is_normal(model):
    y = CUBE[0].copy()
    y[1], y[2, 2:] = np.nan, np.nan
    fits = fit(y, model=model, sigma=np.where(np.isnan(y), 0, 1))
    assert fits.stop.tolist() == ["converged", "no_data", "no_data", *["converged"] * 3]
    assert np.isnan([*fits.x[1], *fits.cov[2].flat, fits.fun[1], *fits.predict()[2]]).all()
    assert not fit(y[1], model=model).success
    assert "no_data 2" in repr(fits)


def test_a_curve_that_fails_sinks_no_other():
    @njit
    def picky(t, height, rate, floor):
        if t[0] > 1:
            raise ArithmeticError("too late")
        return decay(t, height, rate, floor)

    with pytest.warns(RuntimeWarning, match=r"1 of 6 fits failed.*\(2,\).*too late"):
        fits = fit(CUBE[0], each(T + 2 * (np.arange(6) == 2)[:, None]), picky)
    assert fits.success.tolist() == [True, True, False, True, True, True]


def test_xarray_and_pandas_labels():
    fits = fit(LABELLED, "time", sigma=xr.DataArray(np.ones(30), {"time": T}))
    assert_same_fit(fits, fit())
    maps, table = fits.to_xarray(), fits.to_pandas()
    assert maps["rate"].sel(row="b", column=20) == table.loc[("b", 20), "rate"] == fits.params["rate"][1, 2]
    assert (maps["rate_stderr"].dims, "time" in maps.coords) == (("row", "column"), False)
    frame = pd.DataFrame(CUBE[0, :2], index=pd.Index(["left", "right"], name="side"))
    pd.testing.assert_index_equal(fit(frame).to_pandas().index, frame.index)
    assert len(fit(CUBE[0, 0]).to_pandas()) == fit(CUBE[0, 0]).to_xarray()["rate"].size == 1


def test_a_chunked_array_is_read_by_chunks():
    loaded, computed = [], []
    chunked = LABELLED.chunk({"row": 3, "column": 2})
    watched = chunked.copy(
        data=chunked.data.map_blocks(lambda block: loaded.append(1) or block, meta=np.empty((0,) * 3))
    )

    def scheduler(graph, keys, **options):
        loaded.clear()
        answer = dask.get(graph, keys, **options)
        computed.append(len(loaded))
        return answer

    floors = {"bounds": BOUNDS | {"floor": each(np.linspace(0, 0.3, 24).reshape(4, 6))}}
    with dask.config.set(scheduler=scheduler):
        assert_same_fit(fit(watched, "time", **floors), fit(**floors))
    assert set(computed) == {1}


def test_threads_and_executors_change_nothing():
    y = decays(300)
    y[7] = np.nan
    expected = fit(y, threads=1)
    assert_same_fit(fit(y, threads=2), expected)
    with ThreadPoolExecutor(2) as pool:
        assert_same_fit(fit(y, executor=pool), expected)
        assert_same_fit(fit(y[0], executor=pool), fit(y[0]))
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        assert_same_fit(fit(y, executor=client), expected)
        assert_same_fit(fit(LABELLED.chunk({"column": 4}), "time", executor=client), fit())


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_resumes_after_a_signal(stop, tmp_path):
    options = {"max_evals": 30_000, "stop_early": False, "loss": "huber", "checkpoint": tmp_path / "kept"}
    process = start_script(
        """
        import signal, sys, jitde
        from tests.fit.models import BOUNDS, T, decay, decays
        signal.signal(signal.SIGINT, signal.default_int_handler)
        options = {"max_evals": 30_000, "stop_early": False, "loss": "huber", "checkpoint": sys.argv[1]}
        try:
            jitde.fit(decay, T, decays(60), BOUNDS, seed=1, threads=1, **options)
        except KeyboardInterrupt as interrupt:
            print(*sorted(set(interrupt.result.stop)))
        """,
        options["checkpoint"],
    )
    while not any(tmp_path.glob("kept/runs-*")) and process.poll() is None:
        time.sleep(0.01)
    process.send_signal(stop)
    assert process.communicate()[0].split() == ["interrupted", "max_evals"] * (stop == signal.SIGINT)
    assert_same_fit(fit(decays(60), **options), fit(decays(60), **options | {"checkpoint": None}))


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"y": CUBE + 1e-9}, "data"),
        ({"loss": "huber"}, "loss"),
        ({"model": lambda t, height, rate, floor: t * rate}, "objective"),
    ],
)
def test_a_checkpoint_of_another_fit_is_refused(change, named, tmp_path):
    assert_same_fit(fit(checkpoint=tmp_path, seed=None), fit(checkpoint=tmp_path, seed=None))
    with pytest.raises(ValueError, match=named):
        fit(checkpoint=tmp_path, seed=None, **change)


@pytest.mark.parametrize("given", [(CUBE[0, 0], T), (CUBE, each(T + 0 * CUBE)), (LABELLED, "time")])
def test_save_and_load(given, tmp_path):
    fits = fit(*given)
    fits.save(tmp_path / "fit")
    loaded = jitde.Fit.load(tmp_path / "fit", decay)
    assert_same_fit(loaded, fits)
    assert_same_fit(pickle.loads(pickle.dumps(fits)), fits)
    assert repr(loaded) == repr(fits)
    np.testing.assert_array_equal(loaded.predict(), fits.predict())
    assert loaded.to_xarray().equals(fits.to_xarray())
    with pytest.raises(ValueError, match="without its model"):
        jitde.Fit.load(tmp_path / "fit").predict()
    with pytest.raises(ValueError, match="this model has a"):
        jitde.Fit.load(tmp_path / "fit", lambda t, a: t)


def test_the_plot_has_the_data_the_curve_and_the_residuals():
    fits = fit()
    ax = jitde.plot.fit(fits, (1, 2))
    curve, data = (line.get_ydata() for line in ax.lines)
    np.testing.assert_array_equal([curve, data], [fits.predict()[1, 2], CUBE[1, 2]])
    np.testing.assert_array_equal(ax.child_axes[0].lines[0].get_ydata(), data - curve)
    with pytest.raises(ValueError, match=r"shape \(4, 6\)"):
        jitde.plot.fit(fits)
    pyplot.close("all")


def test_values_for_each_curve_are_matched_by_their_labels():
    floors = LABELLED.isel(time=-1, drop=True)
    shuffled = floors.T.isel(row=[2, 0, 3, 1])
    found = fit(LABELLED, "time", bounds=BOUNDS | {"floor": each(shuffled)}, sigma=np.ones(LABELLED.shape))
    np.testing.assert_array_equal(found.params["floor"], floors)
    frame, by_side = pd.DataFrame(CUBE[0, :2], index=["left", "right"]), pd.Series({"right": 0.5, "left": 0.0})
    assert fit(frame, bounds=BOUNDS | {"floor": each(by_side)}).params["floor"].tolist() == [0, 0.5]


def test_a_map_with_masked_pixels_can_fix_a_parameter():
    y = np.where((np.arange(6) == 2)[:, None], np.nan, CUBE[0])
    floors = each(fit(y).params["floor"])
    assert fit(y, bounds=BOUNDS | {"floor": floors}).success.tolist() == [True, True, False, True, True, True]
    with pytest.raises(ValueError, match="finite bounds"):
        fit(CUBE[0], bounds=BOUNDS | {"floor": floors})


def test_a_sigma_for_each_curve():
    sigma = np.linspace(1, 2, 30)
    assert_same_fit(fit(decays(30), sigma=each(sigma)), fit(decays(30), sigma=sigma[:, None]))
