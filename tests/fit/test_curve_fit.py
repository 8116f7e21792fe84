"""`jitde.curve_fit` beside SciPy's."""

import inspect

import numpy as np
import pytest
from scipy import optimize

import jitde

from .models import T, decay, decays

Y, BOX = decays(), ([0, 0, -1], [10, 5, 1])
GAPPED = np.where(T[4] == T, np.nan, Y)
CALL = {"f": decay.py_func, "xdata": T, "ydata": Y}


def test_the_signature_is_scipys():
    ours, theirs = (inspect.signature(one.curve_fit).parameters.values() for one in (jitde, optimize))
    assert [(one.name, one.kind, one.default) for one in ours] == [(one.name, one.kind, one.default) for one in theirs]


@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (0, np.inf), BOX, optimize.Bounds([0, 0, -np.inf], 9)], ids=str)
@pytest.mark.parametrize(
    "change",
    [
        {},
        {"f": decay, "p0": (2, 2, 0.5)},
        {"sigma": 0.1 + T, "absolute_sigma": True, "xdata": T.tolist()},
        {"sigma": np.eye(30) + 0.3},
        {"ydata": GAPPED, "nan_policy": "omit"},
        {"f": lambda data, *x: decay(data["t"], *x), "xdata": {"t": T}, "p0": [1, 1, 0.5]},
        {"method": "trf", "loss": "soft_l1", "f_scale": 0.05},
    ],
    ids=lambda change: " ".join(change),
)
def test_results_are_scipys(change, bounds):
    ours, theirs = (one.curve_fit(**CALL | change, bounds=bounds, full_output=True) for one in (jitde, optimize))
    np.testing.assert_allclose(ours[0], theirs[0], rtol=1e-4)
    np.testing.assert_allclose(ours[1], theirs[1], rtol=1e-3)
    assert len(ours) == 5 and ours[2].keys() == theirs[2].keys()


def test_without_bounds_the_model_is_called_no_more_than_by_scipy():
    calls = []

    def counted(t, *x):
        calls[-1] += 1
        return decay.py_func(t, *x)

    for one in (jitde, optimize):
        calls.append(0)
        one.curve_fit(counted, T, Y, [1, 1, 1])
    assert calls[0] == calls[1]


@pytest.mark.filterwarnings("ignore::scipy.optimize.OptimizeWarning")
@pytest.mark.parametrize(
    ("model", "truth", "options"),
    [
        (lambda t, a, omega: a * np.sin(omega * t), [2, 17], {"bounds": (0, [5, 20]), "p0": [1, 2]}),
        (lambda t, a, omega: a * np.sin(omega * t), [2, 17], {"bounds": (0, [np.inf, 20]), "p0": [1, 2]}),
        (lambda t, omega: np.sin(omega * t), [17], {"bounds": (0, 20), "p0": 2, "sigma": np.where(T < 3, 1, np.inf)}),
        (lambda t, a, centre: a * np.exp(-((t - centre) ** 2)), [2, 502], {"xdata": T + 500}),
    ],
    ids=["a box", "a box in part", "samples without weight", "a plateau"],
)
def test_it_finds_what_scipy_misses(model, truth, options):
    call = {"f": model, "xdata": T, "ydata": model(options.get("xdata", T), *truth)} | options
    assert optimize.curve_fit(**call)[0] != pytest.approx(truth, rel=0.01)
    assert jitde.curve_fit(**call)[0] == pytest.approx(truth)


@pytest.mark.parametrize(
    "change",
    [
        {"ydata": GAPPED},
        {"ydata": []},
        {"xdata": T[:2], "ydata": Y[:2]},
        {"sigma": np.ones(7)},
        {"sigma": -np.eye(30), "bounds": BOX},
        {"maxfev": 3},
        {"maxfev": 1, "bounds": BOX},
        {"method": "lm", "bounds": BOX},
        {"p0": [99, 1, 0], "bounds": BOX},
        {"bounds": BOX[::-1]},
        {"args": (1,)},
        {"f": lambda t, *x: t},
        {"f": lambda t, a: t * np.nan, "bounds": (0, 1)},
    ],
    ids=" ".join,
)
def test_errors_are_scipys(change):
    with pytest.raises((TypeError, ValueError, RuntimeError)) as theirs:
        optimize.curve_fit(**CALL | change)
    with pytest.raises(theirs.type) as ours:
        jitde.curve_fit(**CALL | change)
    assert str(ours.value) == str(theirs.value)


@pytest.mark.parametrize("change", [{"xdata": T[:3], "ydata": Y[:3]}, {"f": lambda t, a, b: a + 0 * t}], ids=" ".join)
def test_no_covariance_is_warned_of_once_at_the_callers_line(change):
    with pytest.warns(optimize.OptimizeWarning, match="Covariance of the parameters") as caught:
        assert np.isinf(jitde.curve_fit(**CALL | change)[1]).all()
    assert [one.filename for one in caught if one.category is optimize.OptimizeWarning] == [__file__]
