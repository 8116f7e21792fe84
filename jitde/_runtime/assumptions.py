"""Try out what jitde assumes of Numba, on memory of its own. This is for versions that were not tested."""

import numpy as np
from llvmlite import ir
from numba import njit, typeof

from . import packing
from .checks import ESSENTIALS, require
from .disk_cache import compile_cached
from .layouts import array_fields
from .numba_api import callconv, cpu_target, types
from .pipeline import QUICK_COMPILER
from .primitives import BYTES, INT
from .records import Matrix, Record, array
from .spans import as_array, flat
from .stages import (
    address,
    attempt,
    call,
    calling_stage,
    discard,
    gateway,
    inlined,
    invoke,
    stage,
    throw,
    uncached_address,
)

_SAMPLE = np.arange(24.0).reshape(4, 6)[1:, ::2]  # no two of its fields are equal
_SAMPLE_TYPE = typeof(_SAMPLE)
_unpack = packing.unpacker((_SAMPLE_TYPE,))


class _Probe(Record):
    callee: int
    seen: float
    table: Matrix = array(2, 3)


@calling_stage
def _read_arrays(probe: _Probe, packed: int) -> int:
    probe.seen = _unpack(packed)[0][2, 1] + as_array(flat(probe.table), 2, 3)[1, 2]
    return packed


@stage
def _relay(probe: _Probe, first: int, second: int, third: int) -> int:
    return call(probe.callee, probe, first, second, third) + second - third


@calling_stage
def _raise_unless_zero(probe: _Probe, number: int) -> None:
    if number < 0:
        raise KeyError("constant")
    if number > 0:
        raise KeyError("computed", number)


@stage
def _catch(probe: _Probe, number: int) -> int:
    discard(attempt(probe.callee, probe, number))
    failure = attempt(probe.callee, probe, number)
    if failure:
        throw(failure)
    return 1


def _pack(slot: int, value: np.ndarray, hold: bool) -> None:
    packing.hold_or_release(slot, value, hold)


def _check_declarations() -> None:
    """What can be seen without running any code, which might crash if it were otherwise."""
    convention, kinds = cpu_target.target_context.call_conv, (_Probe.numba_type, *[types.int64] * 3)
    for count, result in enumerate((types.none, types.int64) * 2, 1):
        prototype = convention.get_function_type(result, kinds[:count])
        returned, *rest = prototype.args
        expected = [callconv.excinfo_ptr_t.as_pointer(), BYTES, *[INT] * (count - 1)]
        is_plain = prototype.return_type == callconv.errcode_t and isinstance(returned, ir.PointerType)
        require(is_plain and rest == expected, "functions are called in another way")
    fields = callconv.excinfo_t.elements
    require(
        fields[callconv.HASH_BUF_IDX] == BYTES and isinstance(fields[callconv.ALLOC_FLAG_IDX], ir.IntType),
        "exceptions are laid out in another way",
    )


def _check_layouts(packed: np.ndarray) -> None:
    pack = compile_cached(njit(no_cfunc_wrapper=True)(_pack), (types.int64, _SAMPLE_TYPE, types.boolean))
    words, fields = np.zeros(len(packed) + 64, np.int64), array_fields(_SAMPLE_TYPE)
    pack(words.ctypes.data, _SAMPLE, True)
    seen = words.copy()
    pack(words.ctypes.data, _SAMPLE, False)
    seen[[fields["meminfo"], fields["parent"]]] = 0
    require(
        seen.tolist() == [*packed, *[0] * 64] and seen[packing.DATA_POINTER_OFFSET // 8] == _SAMPLE.ctypes.data,
        "arrays are laid out in another way",
    )


def _check_calls(packed: np.ndarray) -> None:
    probe = _Probe()
    probe.callee, probe.table[1, 2] = address(_read_arrays), 0.5
    returned = invoke(_relay, probe, packed.ctypes.data, 7, 4)  # the callee takes only the first integer
    require(
        returned == packed.ctypes.data + 3 and probe.seen == _SAMPLE[2, 1] + 0.5, "a call loses its arguments or result"
    )


def _check_exceptions() -> None:
    probe = _Probe()
    probe.callee = address(_raise_unless_zero)
    for number, expected in ((0, 1), (-1, ("constant",)), (5, ("computed", 5))):
        outcome: object
        try:
            outcome = invoke(_catch, probe, number)
        except KeyError as error:
            outcome = error.args
        require(outcome == expected, "an exception is lost between compiled functions")


@ESSENTIALS.check
def check() -> None:
    _check_declarations()
    packed = packing.PackedValues([_SAMPLE], (_SAMPLE_TYPE,)).words
    _check_layouts(packed)
    _check_calls(packed)
    _check_exceptions()


@inlined
def _split(value: float) -> tuple[int, float]:
    return int(value), value / 4


def _compute(probe: _Probe, count: int) -> int:
    total = 0
    for k in range(count):
        parts = _split(k + 0.5)
        total += parts[0] if k % 2 else -1
        probe.table[k // 3, k % 3] = parts[1] ** 3
    return total


@QUICK_COMPILER.check
def _check_quick_compiler() -> None:
    kernel, found, expected = stage(_compute), _Probe(), _Probe()
    entry = uncached_address(kernel)
    require(all("is_quick" in each.metadata for each in kernel.overloads.values()), "the quick compiler fails")
    is_same = gateway()(entry, found.address, 6, 0, 0) == _compute(expected, 6)
    require(is_same and np.array_equal(found.table, expected.table), "the quick compiler gives wrong results")
