"""A Numba whose internals have changed, as simulated in this one."""

import contextlib
import sys
import warnings

import numpy as np
import pytest
from llvmlite import ir
from numba import njit
from numba.core import callconv

import jitde
from jitde._compiler.analysis import effects, pointer_flow
from jitde._compiler.derivatives import rules
from jitde._compiler.lanes.check import MODELS_IN_LANES
from jitde._objective import adapters
from jitde._objective.lane_model import lane_model
from jitde._runtime import assumptions, checks, numba_api, packing, quick_lowering, stages
from jitde._runtime.numba_api import is_tested
from jitde._runtime.pipeline import QUICK_COMPILER

from ..support import box, run_script

ADVICE = r'jitde cannot work with Numba .* pip install "numba==0\.\d+\.\*"'
FAST_PATHS = QUICK_COMPILER, effects.ANALYSIS, MODELS_IN_LANES


def solve():
    objective = njit(lambda x, centre: (x[0] - centre[0]) ** 2)
    return jitde.Solver(objective, box(2), args=(np.ones(2),), variant="rand/1/bin", max_evals=600, seed=1)


@pytest.fixture
def untested(monkeypatch):
    monkeypatch.setattr(numba_api, "IS_TESTED", False)
    for checked in (checks.ESSENTIALS, *FAST_PATHS):
        monkeypatch.setattr(checked, "_verdict", [])
    for path in FAST_PATHS:
        monkeypatch.setattr(path, "_has_warned", False)


def test_the_range_of_versions():
    assert all(map(is_tested, ["0.61.2", "0.62.0rc1", "0.68.0", "0.68.3+4.gabc"]))
    assert not any(map(is_tested, ["0.61.0", "0.69.0dev0", "0.100.0", "1.0", "0+unknown", ""]))


def test_a_sound_numba_is_checked_once(untested, monkeypatch):
    checks.require_sound_numba()
    monkeypatch.setattr(checks.ESSENTIALS, "_check", None)
    assert solve().run().fun < 1e-3


def test_every_private_name_is_there():
    assert all(getattr(numba_api, name) for name in numba_api.PLACES)


def test_sound_fast_paths_stay_on_in_silence(untested):
    with warnings.catch_warnings(action="error"):
        assert all(path.is_on() for path in FAST_PATHS)


def wrong_powers(monkeypatch):
    monkeypatch.setattr(quick_lowering, "by_squaring", lambda base, *_: base)

    def cube(probe: assumptions._Probe) -> None:
        probe.seen = probe.seen**3

    def is_right():
        kernel, probe = stages.stage(cube), assumptions._Probe()
        probe.seen = 2
        stages.gateway()(stages.uncached_address(kernel), probe.address, 0, 0, 0)
        return probe.seen == 8

    return is_right


def unseen_writes(monkeypatch):
    monkeypatch.setattr(pointer_flow.PointerFlow, "solve", lambda flow: 0)
    return lambda: effects.can_write(njit(lambda x: x.fill(0)), (adapters.POINT,), 0)


def wrong_lanes(monkeypatch):
    monkeypatch.setitem(rules.RULES, "exp", rules.RULES["square"])
    return lambda: not lane_model(njit(lambda t, a: np.exp(a * t)), 0, 1).values


@pytest.mark.parametrize("change", [wrong_powers, unseen_writes, wrong_lanes])
def test_a_broken_fast_path_switches_itself_off_with_one_warning(untested, monkeypatch, change):
    is_right = change(monkeypatch)
    with pytest.warns(RuntimeWarning, match='pip install "numba==') as caught:
        assert is_right()
        assert is_right()
    assert len(caught) == 1


def another_layout(monkeypatch):
    fields = packing.array_fields
    monkeypatch.setattr(packing, "array_fields", lambda kind: fields(kind) | {"nitems": 3, "itemsize": 2})


def another_convention(monkeypatch):
    plain = callconv.CPUCallConv.get_function_type

    def with_environment(self, result, kinds):
        prototype = plain(self, result, kinds)
        return ir.FunctionType(prototype.return_type, [*prototype.args, ir.IntType(8).as_pointer()])

    monkeypatch.setattr(callconv.CPUCallConv, "get_function_type", with_environment)


def lost_exceptions(monkeypatch):
    def invoke(*arguments):
        with contextlib.suppress(KeyError):
            return stages.invoke(*arguments)

    monkeypatch.setattr(assumptions, "invoke", invoke)


@pytest.mark.parametrize(
    ("change", "reason"),
    [(another_layout, "arrays are laid out"), (another_convention, "called in"), (lost_exceptions, "is lost")],
)
def test_a_broken_assumption_stops_every_run_before_it_begins(untested, monkeypatch, change, reason):
    change(monkeypatch)
    for _ in range(2):
        with pytest.raises(RuntimeError, match=ADVICE) as raised:
            solve()
        assert reason in str(raised.value)


@pytest.mark.parametrize(
    "change",
    ["del numba.core.ir_utils.build_definitions", "numba.core.datamodel.StructModel.get_field_position = None"],
)
def test_a_name_that_is_gone_at_import(change):
    script = f"""
        import numba.core.ir_utils
        {change}
        try:
            import jitde
        except ImportError as error:
            print(error)
    """
    assert 'pip install "numba==' in run_script(script)


def test_importing_needs_no_fast_path():
    script = """
        import sys
        import numba.core.compiler_machinery
        del numba.core.compiler_machinery.register_pass
        for name in ("_compiler.lanes.twins", "_compiler.analysis.pointer_flow", "_runtime.quick"):
            sys.modules[f"jitde.{name}"] = None
        import jitde
    """
    run_script(script)


def test_fast_paths_that_cannot_be_imported(monkeypatch):
    fast = solve()
    for name in ("trials.build", "lanes.native", "analysis.pointer_flow"):
        monkeypatch.setitem(sys.modules, f"jitde._compiler.{name}", None)
    plain = solve()
    assert not plain._engine.run.work.in_forms
    assert plain.run().fun == fast.run().fun
    model = lane_model(njit(lambda t, a: a * t), 0, 1)
    assert not model.values
    assert "runs as written" in model.reason
    assert effects.can_write(njit(lambda x: x[0]), (adapters.POINT,), 0)


def test_forms_that_fail_to_compile(monkeypatch):
    monkeypatch.setattr("jitde._compiler.trials.build.prepared", None)
    solver = solve()
    assert not solver._engine.run.work.in_forms
    assert solver.run().fun < 1e-3
