"""Sweeps of tiny fits: time and memory as they grow, the overhead of a run, and Dask beside threads."""

import resource
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from time import process_time
from typing import Any
from unittest import mock

import numpy as np
from distributed import Client, LocalCluster
from numba import njit

import jitde
from jitde._sweep.cluster import BLOCK_SECONDS

from .timing import Table, nanoseconds_each

TIMES = np.linspace(0, 1, 8)


@njit
def line_misfit(p: np.ndarray, t: np.ndarray, y: np.ndarray) -> float:
    total = 0.0
    for k in range(t.size):
        total += (y[k] - p[0] - p[1] * t[k]) ** 2
    return total


def _lines(count: int) -> np.ndarray:
    return np.random.default_rng(0).random((count, TIMES.size))


def _fit(lines: np.ndarray, **options: Any) -> jitde.Sweep:
    settings = {"variant": "best/1/bin", "pop_size": 12, "max_generations": 40, "tol": 0, "seed": 1, "progress": False}
    return jitde.sweep(line_misfit, [(-3, 3)] * 2, args=(TIMES, jitde.each(lines)), **settings | options)


def _resident_megabytes() -> float:
    with open("/proc/self/statm") as figures:
        return int(figures.read().split()[1]) * resource.getpagesize() / 1e6


def peak_megabytes(work: Callable[[], Any]) -> tuple[float, Any]:
    """What the work adds to the process's memory at most, and what it returns."""
    with open("/proc/self/clear_refs", "w") as reset:
        reset.write("5")
    before, outcome = _resident_megabytes(), work()
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024 / 1e6 - before, outcome


def _peak_and_payload(count: int) -> tuple[float, float]:
    """In a process of its own, whose heap no earlier work has grown."""
    _fit(_lines(1000))
    peak, fits = peak_megabytes(lambda: _fit(_lines(count)))
    arrays = (_lines(count), fits.x, fits.fun, fits.violation, fits.nfev, fits.nit, fits.seed, fits.success)
    return peak, sum(array.nbytes for array in arrays) / 1e6


def sweep_growth() -> Table:
    data = {count: _lines(count) for count in (100_000, 1_000_000)}

    def a_million_fits(lines: np.ndarray) -> int:  # equal spans of time meet the same share of slow spells
        return sum(_fit(lines).fun.size for _ in range(1_000_000 // len(lines)))

    costs = nanoseconds_each({count: partial(a_million_fits, lines) for count, lines in data.items()}, 3)
    table = [["Fits", "Seconds", "Fits a second", "Peak memory added, MB", "Inputs and results, MB"]]
    for count, cost in costs.items():
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            peak, payload = fresh.submit(_peak_and_payload, count).result()
        table.append([f"{count:,}", f"{cost * count / 1e9:.2f}", f"{1e9 / cost:,.0f}", f"{peak:.0f}", f"{payload:.0f}"])
    return table


class _CountingClient(Client):
    submitted = 0

    def submit(self, *arguments: Any, **options: Any) -> Any:
        self.submitted += 1
        return super().submit(*arguments, **options)


def sweep_overheads() -> Table:
    lines = _lines(200_000)
    (empty_run,) = nanoseconds_each({"": lambda: _fit(lines, max_evals=1, threads=1).fun.size}).values()
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        _CountingClient(cluster) as client,
    ):
        places = {"threads": {"threads": 2}, "dask": {"executor": client}}
        timed = {
            name: lambda place=place: _fit(lines, max_generations=400, **place).fun.size
            for name, place in places.items()
        }
        costs = nanoseconds_each(timed, 3)
        # Short blocks make many. This process holds the scheduler as well as the client, so its time counts both.
        with mock.patch("jitde._sweep.cluster.BLOCK_SECONDS", 0.02):
            client.submitted, began = 0, process_time()
            timed["dask"]()
            block = (process_time() - began) / client.submitted
    return [
        ["", "Measured"],
        ["A run of one evaluation, on one thread", f"{empty_run / 1e3:.2f} µs"],
        [
            "Speed of two one-thread Dask workers beside two threads",
            f"{costs['threads'] / costs['dask']:.0%}",
        ],
        ["Processor time of the client and scheduler for a block", f"{block * 1e3:.1f} ms"],
        [f"Workers that they can feed with blocks of {BLOCK_SECONDS} s", f"{BLOCK_SECONDS / block:.0f}"],
    ]
