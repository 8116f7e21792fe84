"""Word that kernels are being compiled."""

import sys

import pytest

import jitde
from jitde._engine import loading, progress
from jitde._runtime import disk_cache, stages

from ..support import box, rosenbrock

SAID = "jitde is compiling its kernels"


@pytest.fixture
def slow_kernels(monkeypatch):
    """Each kernel that is loaded claims to have been compiled, in as many seconds as the list holds."""
    seconds = [1.5]

    def address(kernel):
        disk_cache.on_compiled.get()(seconds[0])
        return stages.address(kernel)

    jitde.minimize(rosenbrock, box(2), max_evals=500, seed=1)
    monkeypatch.setattr(progress.CompileNotice, "_seconds", 0.0)
    monkeypatch.setattr(progress.CompileNotice, "_is_said", False)
    monkeypatch.setattr(loading, "address", address)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    loading.kernels_of.cache_clear()
    return seconds


@pytest.mark.parametrize(
    ("wanted", "is_terminal", "count"), [(None, False, 0), (None, True, 1), (False, True, 0), (True, False, 1)]
)
def test_it_follows_the_rules_of_the_bar(slow_kernels, capsys, monkeypatch, wanted, is_terminal, count):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    for variant in ("auto", "rand/1/bin"):
        jitde.minimize(rosenbrock, box(2), variant=variant, max_evals=500, seed=1, progress=wanted)
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count(SAID)) == ("", count)


def test_a_short_wait_passes_in_silence(slow_kernels, capsys):
    slow_kernels[0] = 0.001
    jitde.minimize(rosenbrock, box(2), max_evals=500, seed=1, progress=True)
    assert SAID not in capsys.readouterr().err


@pytest.mark.parametrize("fun", [rosenbrock, None])
def test_a_search_that_is_compiled_in_mid_run(slow_kernels, capsys, fun):
    slow_kernels[0] = 0.0
    solver = jitde.Solver(fun, box(2), max_evals=500, seed=1, progress=True)
    slow_kernels[0] = 1.5
    while not solver.done:
        solver.run() if fun else solver.tell([rosenbrock(x) for x in solver.ask()])
    assert capsys.readouterr().err.count(SAID) == 1


def test_scipys_front_door(slow_kernels, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    jitde.differential_evolution(rosenbrock, box(2), maxiter=2, polish=False, rng=1)
    assert capsys.readouterr().err.count(SAID) == 1
