"""Which arguments compiled code may write to."""

import importlib
from typing import NamedTuple

import numpy as np
import pytest
from numba import carray, cfunc, njit, typed, typeof, types

from jitde._compiler.analysis.effects import can_write, effects_of

X, MATRIX, POINTER = np.zeros(3), np.zeros((3, 3)), types.CPointer(types.float64)
RECORDS = np.zeros(2, [("a", float), ("b", float)])


class Work(NamedTuple):
    data: np.ndarray
    scratch: np.ndarray


@njit
def tail(values):
    return values[1:], 1


@njit
def clear(values):
    values[:] = 0


@cfunc(types.float64(POINTER, POINTER, POINTER))
def by_pointers(x, data, scratch):
    carray(scratch, 1)[0] = data[0]
    return x[0]


def reads(x, looped, sliced, dotted, matrix, knots, strided, records, listed):
    total = np.sum(sliced[1:] * x[0]) + np.dot(dotted, x) + (matrix @ x)[0] + tail(sliced)[0][0] + records[0].a
    for value in looped:
        total += value + strided[1] + listed[0][1]
    own = strided.copy()
    clear(own)
    return total + np.interp(x[0], knots, knots) + own[0]


def writes(x, data, item, view, helped, out, product, strided, records, record, work, listed, chosen):
    item[0] += data[0]
    tail(view)[0][0] = x[0]
    clear(helped)
    np.add(x, data, out)
    np.dot(np.ones((3, 3)), data, product)
    strided[int(x[0])] = 1
    records[0].a = record.b = x[0]
    work.scratch[0] = work.data[0]
    listed[0][0] = x[0]
    (chosen if x[0] > 0 else np.empty(3))[0] = 1
    return 0.0


def written(function, *args):
    return sorted(effects_of(function, tuple(map(typeof, args))).written)


def test_ordinary_code_only_reads():
    function = njit(reads)
    assert written(function, X, X, X, X, MATRIX, X, MATRIX[:, 0], RECORDS, typed.List([X])) == []
    assert len(function.signatures) == 1


def test_every_way_to_write_is_seen():
    args = X, X, X, X, X, X, X, MATRIX[:, 0], RECORDS, RECORDS[0], Work(X, X), typed.List([X]), X
    assert written(njit(writes), *args) == [*((k,) for k in range(2, 10)), (10, 1), (11,), (12,)]


def test_pointers_defaults_and_star_args():
    assert written(by_pointers, X, X, X) == [(2,)]
    assert written(njit(lambda x, data, scratch: by_pointers(x.ctypes, x.ctypes, scratch.ctypes)), X, X, X) == [
        (0,),
        (2,),
    ]
    assert written(njit(lambda x, *rest: clear(rest[1])), X, X, X) == [(2,)]
    function, kinds = njit(lambda x, scale, scratch, unused=2: clear(scratch)), tuple(map(typeof, (X, 1j, X)))
    assert [can_write(function, kinds, k) for k in range(3)] == [False, False, True]


@pytest.mark.filterwarnings("error")
def test_a_function_from_the_disk_cache_is_read_too(tmp_path, monkeypatch):
    source = "import numba\n@numba.njit(cache=True)\ndef fun(x, data, out):\n    out[0] = data.sum()\n"
    (tmp_path / "cached_objective.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("cached_objective")
    module.fun(X, X, X)
    loaded = importlib.reload(module).fun
    assert written(loaded, X, X, X) == [(2,)]
    assert loaded.stats.cache_hits
