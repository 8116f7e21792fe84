"""Stored files: every format version opens, and a damaged file is refused."""

import json
import os
import pickle
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jitde
from jitde._store import container
from jitde._store.container import FORMAT_VERSION

from ..stored import write
from ..stored.write import FIT, RUNS, SWEEP, figures, line
from ..support import Recorder, assert_same_run, assert_same_sweep, box, rosenbrock

STORED = Path(__file__).parents[1] / "stored"
VERSIONS = sorted(folder.name for folder in STORED.glob("v*"))
NEWEST = STORED / VERSIONS[-1]
each_version = pytest.mark.parametrize("version", VERSIONS)


def expected(version, name):
    return json.loads((STORED / version / "expected.json").read_text())[name]


@each_version
@pytest.mark.parametrize("name", RUNS)
def test_a_stored_run_opens_and_goes_on(version, name):
    solver = jitde.Solver.load(STORED / version / f"{name}.jitde", rosenbrock)
    assert figures(solver.result()) == expected(version, name)
    assert solver.run().fun < 1e-6


@each_version
def test_a_stored_sweep_and_its_folder_open(version, tmp_path):
    saved, recorder = jitde.Sweep.load(STORED / version / "sweep.jitde"), Recorder(rosenbrock)
    assert figures(saved) == expected(version, "sweep")
    assert saved.axes["F"].tolist() == [0.5, 0.9]
    shutil.copytree(STORED / version / "folder", tmp_path / "folder")
    assert_same_sweep(saved, jitde.sweep(recorder, box(2), checkpoint=tmp_path / "folder", **SWEEP))
    assert 6 <= len(recorder.values) <= 6 + 3


@pytest.mark.parametrize("name", ["asked-evolving", "asked-sampling", "spent"])
def test_a_version_1_run_of_auto_opens_whole(name):
    stored = json.loads((STORED / "v1" / "expected-auto.json").read_text())[name]
    solver = jitde.Solver.load(STORED / "v1" / f"auto-{name}.jitde", None)
    result, asked = solver.result(), stored.pop("asked", None)
    assert result.history["fun"].tolist() == stored.pop("history")
    assert {field: np.asarray(getattr(result, field)).tolist() for field in stored} == stored
    assert solver.done == (asked is None)
    assert jitde.Solver.load(STORED / "v1" / f"auto-{name}.jitde", rosenbrock, max_evals=4000).run().nfev == 4000
    if asked:
        assert solver.ask().tolist() == asked
        while not solver.done:
            solver.tell([rosenbrock(x) for x in solver.ask()])
        assert solver.result().fun < 1e-10


@pytest.mark.parametrize("is_open", [False, True])
def test_a_search_whose_record_cannot_be_read_gives_way_to_another(is_open, tmp_path):
    solver = jitde.Solver.load(STORED / "v1" / "auto-asked-sampling.jitde", None)
    if not is_open:
        solver.tell([rosenbrock(x) for x in solver.ask()])
    solver.save(tmp_path / "run")
    header, arrays = container.read(tmp_path / "run", "run")
    del arrays["gaussian.shape"]
    container.write(tmp_path / "run", "run", header, arrays)
    assert jitde.Solver.load(tmp_path / "run", rosenbrock).run().fun < 1e-8


@pytest.mark.skipif(np.lib.NumpyVersion(np.__version__) < "1.26.1", reason="it cannot read NumPy 2's pickles")
def test_pickles_of_the_first_release_load():
    loaded = pickle.loads((STORED / "v1" / "results.pickle").read_bytes())
    assert figures(loaded["sweep"]) == expected("v1", "sweep")
    assert loaded["best"].fun == loaded["sweep"].best.fun
    assert loaded["summary"].tolist()[0][:3] == loaded["sweep"].summary().tolist()[0][:3]
    assert loaded["result"].nfev == 600
    assert "max_evals" in repr(loaded["result"])


@pytest.mark.parametrize("version", VERSIONS[1:])
def test_a_stored_fit_and_its_folder_open(version, tmp_path):
    shutil.copytree(STORED / version / "fit-folder", tmp_path / "folder")
    for fits in (
        jitde.Fit.load(STORED / version / "fit.jitde"),
        jitde.fit(line, checkpoint=tmp_path / "folder", **FIT),
    ):
        assert {"x": fits.x[:2].tolist(), "cov": fits.cov[:2].tolist(), "stop": fits.stop.tolist()} == expected(
            version, "fit"
        )


@pytest.mark.parametrize("version", VERSIONS[2:])
@pytest.mark.parametrize("name", write.OPTIONS)
def test_a_stored_run_keeps_its_names_and_options(version, name):
    solver = jitde.Solver.load(STORED / version / f"{name}.jitde", rosenbrock)
    assert figures(solver.result()) == expected(version, name)
    result = solver.run()
    assert list(result.params) == ["width", "height"]
    assert result.fun > 9e4 if name == "maximized" else result.fun < 1e-2


@pytest.mark.parametrize("version", VERSIONS[2:])
def test_a_stored_front_opens_and_its_run_goes_on(version, tmp_path):
    front, recorder = jitde.Front.load(STORED / version / "front.jitde"), Recorder(write.trade_off)
    assert {"x": front.x.tolist(), "fun": front.fun.tolist()} == expected(version, "front")
    shutil.copy(STORED / version / "pareto.jitde", tmp_path)
    assert jitde.pareto(recorder, checkpoint=tmp_path / "pareto.jitde", **write.PARETO).nfev == 1500
    assert len(recorder.values) <= 1500 - front.nfev + 10


@pytest.mark.parametrize("version", VERSIONS[2:])
@pytest.mark.parametrize("name", ["shared", "labelled", "ragged"])
def test_a_stored_fit_has_its_bands_intervals_and_labels(version, name):
    fits = jitde.Fit.load(STORED / version / f"{name}.jitde", write.amplified)
    for part, values in write.uncertainty(fits).items():
        np.testing.assert_allclose(values, expected(version, name)[part], rtol=1e-4)
    assert fits.to_pandas().index.tolist() == ([("a", 1), ("b", 2)] if name == "labelled" else [0, 1])


def test_nothing_is_pickled():
    paths = list(NEWEST.rglob("*.jitde"))
    assert (NEWEST.name, len(paths)) == (f"v{FORMAT_VERSION}", 15)
    for path in paths:
        with np.load(path, allow_pickle=False) as archive:
            assert all(name == "header.json" or not archive[name].dtype.hasobject for name in archive)


def load(name, path):
    return jitde.Sweep.load(path) if name == "sweep" else jitde.Solver.load(path, rosenbrock).run()


@settings(max_examples=300)
@given(
    st.sampled_from(["lshade", "sweep"]), st.randoms(use_true_random=False), st.sampled_from(["flip", "cut", "drop"])
)
def test_changed_bytes_give_the_right_state_or_a_refusal(tmp_path, name, random, change):
    original, path = NEWEST / f"{name}.jitde", tmp_path / "changed"
    data = bytearray(original.read_bytes())
    at = random.randrange(len(data))
    data[at : None if change == "cut" else at + 1] = [data[at] ^ random.randrange(1, 256)] if change == "flip" else []
    path.write_bytes(data)
    try:
        loaded = load(name, path)
    except ValueError as refusal:
        assert "left untouched" in str(refusal)
    else:
        (assert_same_sweep if name == "sweep" else assert_same_run)(loaded, load(name, original))
    assert path.read_bytes() == data


def test_a_newer_format_and_the_wrong_kind_are_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "newer", "w") as archive:
        archive.writestr("header.json", json.dumps({"format": "jitde", "version": FORMAT_VERSION + 1}))
    with pytest.raises(ValueError, match="upgrade jitde"):
        jitde.minimize(rosenbrock, box(2), checkpoint=tmp_path / "newer")
    with pytest.raises(ValueError, match="holds a sweep, not a run"):
        jitde.Solver.load(NEWEST / "sweep.jitde", rosenbrock)


def test_saving_keeps_a_link_and_a_mode_and_syncs_the_folder(tmp_path, monkeypatch):
    solver, real, link = jitde.Solver(rosenbrock, box(2)), tmp_path / "real", tmp_path / "link"
    link.symlink_to(real)
    solver.save(link)
    real.chmod(0o640)
    synced = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(os.fstat(descriptor).st_ino))
    solver.step(2)
    solver.save(link)
    assert link.is_symlink() and real.stat().st_mode & 0o777 == 0o640
    assert synced == [real.stat().st_ino, tmp_path.stat().st_ino]
    assert jitde.Solver.load(real, rosenbrock).result().nit == 2
