"""Results that the second release pickled."""

import pickle

import numpy as np
import pandas as pd
import pytest

from ..stored.write import FIT, figures, line
from .test_formats import STORED, expected

pytestmark = pytest.mark.skipif(
    np.lib.NumpyVersion(np.__version__) < "1.26.1", reason="it cannot read NumPy 2's pickles"
)


def load(name):
    return pickle.loads((STORED / "v2" / f"{name}.pickle").read_bytes())


def test_a_run_and_a_sweep_load_whole():
    loaded = load("results")
    assert figures(loaded["sweep"]) == expected("v2", "sweep")
    assert repr(loaded["best"]) == repr(loaded["sweep"].best)
    assert len(loaded["sweep"].to_pandas()) == 6
    assert loaded["result"].history["fun"][-1] == loaded["result"].fun
    assert "max_evals" in repr(loaded["result"])


@pytest.mark.parametrize("name", ["one", "many", "own_t", "labelled"])
def test_a_fit_loads_whole_and_predicts(name, tmp_path):
    fit = load("results")[name]
    t = np.outer([1, 2, 3], FIT["t"]) if name == "own_t" else np.array(FIT["t"])
    np.testing.assert_allclose(fit.predict(), line(t, fit.x[..., :1], fit.x[..., 1:]))
    np.testing.assert_allclose(np.atleast_2d(fit.x)[0], expected("v2", "fit")["x"][0])
    assert "slope" in repr(fit)
    assert fit.to_pandas().index.tolist() == {"one": [0], "labelled": ["a", "b", "c"]}.get(name, [0, 1, 2])
    fit.save(tmp_path / "fit")
    assert type(fit).load(tmp_path / "fit").to_xarray().equals(fit.to_xarray())


@pytest.mark.skipif(int(pd.__version__.partition(".")[0]) < 3, reason="it holds an index that pandas 3 pickled")
def test_a_fit_of_a_table_keeps_its_index():
    assert load("frame-fit").to_pandas().index.identical(pd.Index([10, 20, 40], name="dose"))
