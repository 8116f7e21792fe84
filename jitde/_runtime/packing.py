"""Values laid out in memory as Numba holds them, so that kernels can pass them on without knowing their types."""

import functools
import struct
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit
from numba.extending import intrinsic

from .layouts import array_fields, field_position
from .numba_api import as_dtype, cpu_target, types
from .primitives import BYTES, INT

DATA_POINTER_OFFSET = 8 * array_fields(types.float64[::1])["data"]  # in bytes, from the start of Numba's array
SCALARS = (types.Number, types.Boolean)


@functools.lru_cache(maxsize=1024)
def slot_words(kind: Any) -> int:
    context = cpu_target.target_context
    return max(1, -(-context.get_abi_sizeof(context.get_data_type(kind)) // 8))


def slot_offsets(kinds: tuple[Any, ...]) -> list[int]:
    """In words: where each argument starts, and then where they end."""
    offsets = [0]
    for kind in kinds:
        offsets.append(offsets[-1] + slot_words(kind))
    return offsets


def _slot(context: Any, builder: Any, address: Any, kind: Any) -> Any:
    return builder.inttoptr(address, context.get_data_type(kind).as_pointer())


def _disowned(builder: Any, kind: Any, value: Any) -> Any:
    """A constant null owner lets LLVM drop an array's atomic reference counting, and no exception can leak it."""
    if isinstance(kind, types.Array):
        owner = field_position(kind, "meminfo")
        return builder.insert_value(value, ir.Constant(value.type.elements[owner], None), owner)
    for k, part in enumerate(kind if isinstance(kind, types.BaseTuple) else ()):
        value = builder.insert_value(value, _disowned(builder, part, builder.extract_value(value, k)), k)
    return value


def unpacked(context: Any, builder: Any, start: Any, kinds: tuple[Any, ...]) -> list[Any]:
    """The values at a pointer, without a reference of their own."""
    values = []
    for kind, offset in zip(kinds, slot_offsets(kinds), strict=False):
        slot = builder.bitcast(builder.gep(start, [INT(8 * offset)]), context.get_data_type(kind).as_pointer())
        values.append(_disowned(builder, kind, context.unpack_value(builder, kind, slot, align=8)))
    return values


def unpacker(kinds: tuple[Any, ...]) -> Any:
    """A function for compiled code that reads a tuple of these types from an address."""
    tuple_type = types.BaseTuple.from_types(kinds)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = unpacked(context, builder, builder.inttoptr(args[0], BYTES), kinds)
        for kind, value in zip(kinds, values, strict=True):
            context.nrt.incref(builder, kind, value)
        return context.make_tuple(builder, tuple_type, values)

    return intrinsic(lambda typing_context, address: (tuple_type(address), emit))


@intrinsic
def hold_or_release(typing_context: Any, address: Any, value: Any, hold: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        slot = _slot(context, builder, args[0], value)
        with builder.if_else(args[2]) as (holding, releasing):
            with holding:
                context.nrt.incref(builder, value, args[1])
                context.pack_value(builder, value, args[1], slot, align=8)
            with releasing:
                context.nrt.decref(builder, value, context.unpack_value(builder, value, slot, align=8))
        return context.get_dummy_value()

    return types.none(address, value, hold), emit


@njit
def _hold(address: int, value: Any, hold: bool) -> None:
    hold_or_release(address, value, hold)


def _pack_plain(value: Any, kind: Any) -> bytes:
    if isinstance(kind, types.Array):
        at, words = array_fields(kind), [0] * slot_words(kind)  # with no owner and no Python object
        words[at["nitems"]], words[at["itemsize"]], words[at["data"]] = value.size, value.itemsize, value.ctypes.data
        words[at["shape"] : at["shape"] + value.ndim] = value.shape
        words[at["strides"] : at["strides"] + value.ndim] = value.strides
        return struct.pack(f"{len(words)}q", *words)
    return np.array(value, as_dtype(kind)).tobytes().ljust(8, b"\0")


class PackedValues:
    """Values as Numba holds them, one after another. They stay alive as long as this does."""

    def __init__(self, values: Any, kinds: tuple[Any, ...]) -> None:
        self._held: list[tuple[Any, int, Any]] = []
        self.values, self.kinds = values, kinds
        offsets = slot_offsets(kinds)
        self.words = np.zeros(offsets[-1], np.int64)
        for value, kind, start, end in zip(values, kinds, offsets, offsets[1:], strict=False):
            if isinstance(kind, (types.Array, *SCALARS)):
                self.words[start:end] = np.frombuffer(_pack_plain(value, kind), np.int64)
            else:
                address = self.words.ctypes.data + 8 * start
                _hold.compile((types.int64, kind, types.boolean))
                hold = _hold.overloads[types.int64, kind, types.boolean].entry_point
                hold(address, value, True)
                self._held.append((hold, address, value))

    def __del__(self) -> None:
        for hold, address, value in self._held:
            hold(address, value, False)
