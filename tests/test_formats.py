"""Stored files: every format version opens, and a damaged file is refused."""

import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jitde
from jitde._storage import FORMAT_VERSION

from .stored.write import RUNS, SWEEP, figures
from .support import Recorder, assert_same_run, assert_same_sweep, box, rosenbrock

STORED = Path(__file__).parent / "stored"
NEWEST = STORED / f"v{FORMAT_VERSION}"
each_version = pytest.mark.parametrize("version", [f"v{number + 1}" for number in range(FORMAT_VERSION)])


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
    assert len(recorder.values) <= 3


def test_nothing_is_pickled():
    paths = list(NEWEST.rglob("*.jitde"))
    assert len(paths) == 5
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
