"""Sweeps on executors, and on a real Dask cluster of worker processes."""

import os
import signal
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from distributed import Client, LocalCluster
from numba import njit

import jitde
from jitde import each

from ..support import assert_same_run, assert_same_sweep, box, distance, picky

CENTRES = np.random.default_rng(1).uniform(-4, 4, (300, 3))


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        yield client


def fit(fun=picky, data=CENTRES, **options):
    settings = {"variant": each(["rand/1/bin", "auto"]), "F": each([0.5, 0.9]), "max_evals": 400, "seed": 1}
    return jitde.sweep(fun, box(3), args=(each(data),), **settings | options)


@pytest.mark.parametrize("make", [ThreadPoolExecutor, lambda count: ProcessPoolExecutor(count, get_context("spawn"))])
def test_an_executor_changes_nothing(make):
    data = CENTRES.copy()
    data[100, 0] = 200
    with make(2) as executor, pytest.warns(RuntimeWarning, match="4 of 1200 runs failed.*too far out"):
        assert_same_sweep(fit(data=data), fit(data=data, executor=executor))


def test_blocks_carry_their_own_data_and_few_are_in_flight():
    class Watched(ThreadPoolExecutor):
        def submit(self, *task):
            first, last, swept = task[-1].contents
            rows.append(len(swept[0].values) - (last - first))
            in_flight.append(sum(not future.done() for future in futures))
            futures.append(super().submit(*task))
            return futures[-1]

    rows, in_flight, futures = [], [], []
    with Watched(2) as executor:
        jitde.sweep(distance, box(3), args=(each(CENTRES),), max_evals=2000, executor=executor)
    assert len(futures) > 4
    assert set(rows) == {0}
    assert max(in_flight) < 4


def test_dask_takes_a_closure_and_compiles_it_once_on_each_worker(client, tmp_path):
    log, scale = str(tmp_path / "compiled"), 2.0

    @njit
    def scaled(x, centre):
        return scale * distance(x, centre)

    def log_compilations():
        from numba.core import event

        class Logger(event.Listener):
            def on_start(self, started):
                if started.data["dispatcher"].__name__ == "scaled":
                    with open(log, "a") as file:
                        print(os.getpid(), file=file)

            def on_end(self, ended):
                pass

        event.register("numba:compile", Logger())

    client.run(log_compilations)
    assert_same_sweep(fit(scaled), fit(scaled, executor=client))
    workers = (tmp_path / "compiled").read_text().split()
    assert 0 < len(workers) == len(set(workers))


def test_minimize_on_dask(client):
    options = {"args": (CENTRES[0],), "max_evals": 40, "seed": 1}
    spread = jitde.minimize(lambda x, centre: np.abs(x - centre).sum(), box(3), executor=client, **options)
    assert_same_run(spread, jitde.minimize(lambda x, centre: np.abs(x - centre).sum(), box(3), **options))


def test_killing_a_worker_changes_nothing(client, tmp_path):
    marker, own_process, fatal = tmp_path / "killed", os.getpid(), CENTRES[20, 0]

    def dies_once(x, centre):
        if centre[0] == fatal and os.getpid() != own_process and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return abs(x[0] - centre[0])

    assert_same_sweep(fit(dies_once, CENTRES[:40], executor=client), fit(dies_once, CENTRES[:40]))
    assert marker.exists()
