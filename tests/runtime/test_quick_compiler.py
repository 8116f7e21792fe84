"""The short way through Numba that jitde's own stages take."""

import gc

import numpy as np
import pytest
from numba.core import errors

from jitde._engine.warmup import compile_kernels
from jitde._runtime import numba_api, quick, stages
from jitde._runtime.records import Record, Vector, array
from jitde._runtime.stages import inlined, stage

pytestmark = pytest.mark.skipif(stages.JIT_DISABLED or not numba_api.IS_TESTED, reason="the short way is not taken")


class Numbers(Record):
    given: Vector = array(50)
    found: Vector = array(50)


@inlined
def parts(value, scale):
    return int(value), value**2 + value**7 * scale


def mix(numbers: Numbers, count: int) -> int:
    total = 0
    for k in range(count):
        pair = parts(numbers.given[k], 3)
        total += pair[0]
        numbers.found[k] = parts(pair[1], 0.5)[1] / numbers.given[0]
    return total


def outcome():
    kernel, numbers = stage(mix), Numbers()
    numbers.given[:] = np.random.default_rng(1).normal(size=50)
    total = stages.gateway()(stages.uncached_address(kernel), numbers.address, 50, 0, 0)
    (compiled,) = kernel.overloads.values()
    return "is_quick" in compiled.metadata, total, numbers.found.tobytes()


def test_when_it_breaks_numba_gives_the_same_bits(monkeypatch):
    is_quick, *expected = outcome()
    monkeypatch.setattr(quick, "_linked", None)
    assert is_quick
    assert outcome() == (False, *expected)


def test_no_kernel_falls_back():
    """One that did would work, but make the first call slow. Only a kernel that is compiled here can tell."""
    compile_kernels()
    slow = [
        kernel.__name__
        for kernel in stages._addresses
        if kernel.targetoptions.get("_nrt") is False and kernel._compiler.pipeline_class is stages.StageCompiler
        for compiled in kernel.overloads.values()
        if compiled.metadata is not None and "is_quick" not in compiled.metadata
    ]
    assert not slow


def test_a_faulty_kernel_gets_numbas_report():
    def faulty(numbers: Numbers) -> int:
        return numbers.missing

    with pytest.raises(errors.TypingError, match="Unknown attribute 'missing'"):
        stages.address(stage(faulty))
    assert gc.isenabled()
