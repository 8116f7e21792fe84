"""Labelled input is matched to y or refused, units are never dropped, and labels survive a file."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jitde
from jitde import each

from .models import BOUNDS, T, assert_same_fit, decay, decays

Y, SIGMA, WELLS = decays(3), np.geomspace(0.01, 0.3, T.size), ["a", "b", "c"]
MIXED = np.random.default_rng(2).permutation(T.size)
FRAME = pd.DataFrame(Y, WELLS, T)
ARRAY = xr.DataArray(Y, {"well": WELLS, "time": T}, ("well", "time"))
FLOORS = pd.Series({"c": 0.3, "a": 0.1, "b": 0.2})


def fit(t=T, y=Y, bounds=BOUNDS, **options):
    return jitde.fit(decay, t, y, bounds, seed=1, **options)


def test_samples_are_matched_by_label():
    table = pd.DataFrame({"t": T, "y": Y[0], "sigma": SIGMA})
    mixed, expected = table.iloc[MIXED], fit(y=Y[0], sigma=SIGMA)
    assert_same_fit(fit(mixed.t, table.y, sigma=mixed.sigma), expected)
    assert_same_fit(fit(mixed.t, table.y[5:], sigma=mixed.sigma), fit(T[5:], Y[0, 5:], sigma=SIGMA[5:]))
    assert_same_fit(fit(table.t, pd.Series(Y[0], T), sigma=table.sigma), expected)
    assert_same_fit(fit(pd.Index(T[MIXED]), pd.Series(Y[0], T), sigma=SIGMA), expected)
    by_time = pd.Series(SIGMA, T).iloc[MIXED]
    for y in (FRAME, FRAME.T, ARRAY, ARRAY.T):
        for sigma in (by_time, by_time.rename_axis("time").to_xarray()):
            assert_same_fit(fit(ARRAY.time[MIXED], y, sigma=sigma), fit(sigma=SIGMA))


def test_several_coordinates_in_a_table():
    table = pd.DataFrame({"u": T, "v": T**2})
    y = pd.Series(2 * T - 3 * T**2)
    for t in (table.iloc[MIXED], table.T, (table.u.iloc[MIXED], table.v)):
        found = jitde.fit(lambda t, a, b: a * t[0] + b * t[1], t, y, [(-9, 9)] * 2, seed=1)
        assert found.x == pytest.approx([2, -3])


def test_tables_of_sigma_and_t_are_matched_along_both_axes():
    sigma, t = SIGMA * [[1], [2], [5]], T * [[1], [1.1], [1.2]]
    tables = [pd.DataFrame(values, WELLS, T).iloc[::-1, MIXED] for values in (t, sigma)]
    expected = fit(each(t), sigma=sigma, absolute_sigma=True)
    assert_same_fit(fit(each(tables[0]), FRAME, sigma=tables[1].T, absolute_sigma=True), expected)
    arrays = [xr.DataArray(table, dims=ARRAY.dims) for table in tables]
    assert_same_fit(fit(each(arrays[0].T), ARRAY, sigma=arrays[1], absolute_sigma=True), expected)
    assert_same_fit(fit(y=FRAME, sigma=each(FLOORS)), fit(sigma=each([0.1, 0.2, 0.3])))


@pytest.mark.parametrize("y", [FRAME, ARRAY], ids=["pandas", "xarray"])
def test_bounds_and_guesses_are_matched_to_the_curves(y):
    floors = np.array([0.1, 0.2, 0.3])
    expected = fit(bounds=BOUNDS | {"floor": (each(floors), 1)}, x0={"rate": each(floors)})
    for given in (FLOORS, FLOORS.rename_axis("well").to_xarray()):
        assert_same_fit(fit(y=y, bounds=BOUNDS | {"floor": (each(given), 1)}, x0={"rate": each(given)}), expected)
        assert_same_fit(fit(y=y, bounds=BOUNDS | {"floor": (given, 1)}, x0={"rate": given}), expected)
    pairs, guesses = pd.DataFrame({"low": FLOORS, "high": 1.0}), pd.DataFrame({"rate": FLOORS})
    assert_same_fit(fit(y=y, bounds=BOUNDS | {"floor": each(pairs)}, x0=each(guesses)), expected)


def test_bounds_and_guesses_are_matched_to_the_parameters():
    table = pd.DataFrame(BOUNDS, ["low", "high"]).T.iloc[::-1]
    guess = {"rate": 1.0, "floor": 0.0, "height": 3.0}
    for bounds in (table, table.T, (table.low, table.high.iloc[::-1]), pd.Series(BOUNDS).iloc[::-1]):
        assert_same_fit(fit(bounds=bounds, x0=pd.Series(guess)), fit(x0=guess))
    assert_same_fit(fit(x0=pd.Series(guess).to_xarray()), fit(x0=guess))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bounds": BOUNDS | {"floor": each(FLOORS.rename({"a": "A"}))}}, "lacks y's label 'a', and has 'A'"),
        ({"bounds": BOUNDS | {"floor": (each(FLOORS.rename({"a": "c"})), 1)}}, "'c' more than once"),
        ({"y": ARRAY, "x0": {"floor": each(ARRAY[:2, -1])}}, "along 'well' lacks y's label 'c'"),
        ({"y": ARRAY, "sigma": 1 + 0 * ARRAY[:, :-1]}, "sigma.*lacks y's label 4.0"),
        ({"t": pd.Series(T, range(1, 31)), "y": pd.Series(Y[0])}, "lacks y's label 0"),
        ({"t": pd.Series(T), "y": Y, "sigma": pd.Series(SIGMA).iloc[MIXED]}, "another order"),
        ({"x0": pd.Series({"hieght": 1.0, "rat": 1.0, "flor": 0.0})}, "'hieght'"),
        ({"y": pd.DataFrame(decays(30)).add_prefix("well")}, "square table"),
        ({"y": pd.DataFrame(decays(30), columns=range(1, 31))}, "square table"),
        ({"y": pd.DataFrame(decays(30), (60 * T).astype(str)).add_prefix("well")}, "square table"),
        ({"y": xr.DataArray(decays(30), dims=("time", "well"))}, "'time' or 'well'"),
        ({"y": xr.DataArray(pd.DataFrame(decays(30), 60 * T).add_prefix("well"))}, "'dim_0' or 'dim_1'"),
        ({"y": ARRAY.assign_attrs(units="V"), "sigma": ARRAY.assign_attrs(units="mV")}, "units V and mV"),
    ],
)
def test_labels_that_differ_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        fit(**{"y": FRAME} | change)


@pytest.mark.parametrize("count", [3, T.size], ids=["tall", "square"])
def test_time_down_the_rows(count):
    y = decays(count)
    table, expected = pd.DataFrame(y.T, T).add_prefix("well"), fit(y=y, sigma=y + 1)
    for t in (table.index, T, table.index.to_series()):
        assert_same_fit(found := fit(t, table, sigma=y.T + 1), expected)
        assert found.to_pandas().index.equals(table.columns)
    assert_same_fit(fit(T, xr.DataArray(table), sigma=y.T + 1), expected)


def test_a_square_table_with_a_curve_in_each_row():
    y = decays(T.size)
    for table in (pd.DataFrame(y), pd.DataFrame(y, 2**T, 60 * T), pd.DataFrame(y).T.add_prefix("well").T):
        assert_same_fit(fit(y=table), fit(y=y))


@pytest.mark.filterwarnings("ignore:The unit of the quantity is stripped")
@pytest.mark.parametrize("package", ["astropy.units", "pint"])
@pytest.mark.parametrize("unit", ["mV", "percent"])
def test_quantities_are_refused(package, unit):
    quantity = pytest.importorskip(package).Quantity
    one, wrapped = quantity(0.5, unit), ARRAY.copy(data=quantity(Y, unit))
    for name, value in [
        ("t", quantity(T, unit)),
        ("t", each([quantity(T, unit)] * 3)),
        ("y", [quantity(row, unit) for row in Y]),
        ("y", wrapped if isinstance(wrapped.data, quantity) else quantity(Y, unit)),  # an old xarray strips astropy's
        ("sigma", [one] * T.size),
        ("bounds", BOUNDS | {"floor": (0, one)}),
        ("x0", {"floor": each(quantity(np.zeros(3), unit))}),
    ]:
        with pytest.raises(TypeError, match=f"^{name} has the unit"):
            fit(**{name: value})
    with pytest.raises(TypeError, match="t has the unit"):
        fit().predict(quantity(T, unit))
    with pytest.raises(ValueError, match="returns values with the unit"):
        jitde.fit(lambda t, a: quantity(a * t, unit), T, Y, {"a": (0, 1)})
    assert_same_fit(fit(quantity(T, "")), fit())


DAYS = pd.date_range("2024-03-30", periods=3, tz="Europe/Berlin", name="day")
SIZES = pd.CategoricalIndex(["small", "large", "small"], ["small", "medium", "large"], True, name="size")


@pytest.mark.parametrize(
    "index",
    [
        pd.MultiIndex.from_arrays([WELLS, [7, 7, 8], DAYS, SIZES, [0.5, np.nan, 1]], names=["a", "b", "c", "d", None]),
        DAYS,
        SIZES,
        pd.Index([1, "1", datetime.date(2024, 1, 2)]),
        pd.period_range("2024-01", periods=3, freq="M"),
        pd.CategoricalIndex(pd.cut([1, 5, 9], 3)),
    ],
    ids=lambda index: type(index).__name__,
)
def test_an_index_survives_a_file_and_a_pickle(index, tmp_path):
    fits = fit(y=pd.DataFrame(Y, index))
    fits.save(tmp_path / "fit")
    for copy in (jitde.Fit.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fits))):
        table = copy.to_pandas()
        assert table.index.names == index.names
        pd.testing.assert_frame_equal(table.index.to_frame(False), index.to_frame(False))
        assert copy.to_xarray().equals(fits.to_xarray())


def test_a_stacked_dimension_survives_a_file(tmp_path):
    y = ARRAY.expand_dims(plate=[1, 2]).stack(place=["plate", "well"])
    fit("time", y).save(tmp_path / "fit")
    loaded = jitde.Fit.load(tmp_path / "fit")
    assert loaded.to_pandas().index.equals(y.indexes["place"])
    assert loaded.to_xarray().unstack()["rate"].dims == ("plate", "well")


def test_predict_matches_each_t_by_label():
    fits, later = fit(y=FRAME), pd.DataFrame([[5.0, 6], [7, 8], [9, 10]], WELLS)
    np.testing.assert_array_equal(fits.predict(each(later.iloc[::-1])), fits.predict(each(later.to_numpy())))


@pytest.mark.parametrize("is_own", [False, True])
def test_a_fit_keeps_its_own_copy_of_the_data(is_own):
    t, y = T + 0 * Y if is_own else T.copy(), Y.copy()
    fits = fit(each(t) if is_own else t, y)
    before = fits.predict()
    t += 1
    y += 1
    np.testing.assert_array_equal(fits.predict(), before)
    np.testing.assert_array_equal(fits._sources.y, Y)
