"""The objective's further arguments, laid out in a run's memory so that the kernels need not know their types."""

import functools
import struct
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, typeof
from numba.core import types
from numba.core.registry import cpu_target
from numba.extending import intrinsic
from numba.np.numpy_support import as_dtype

from ._validate import shown
from .kernels.lowlevel.primitives import INT

DATA_POINTER_OFFSET = 32  # in Numba's array: after its owner, its Python object, its size and its item size
_SCALARS = (types.Number, types.Boolean)
_WATCHED_BYTES = 1 << 22


def type_of(value: Any, position: int) -> Any:
    if isinstance(value, np.ndarray | np.generic) and (value.dtype.char in "egGO" or not value.dtype.isnative):
        kind = value.dtype if value.dtype.isnative else f"{value.dtype.name} in a foreign byte order"
        raise TypeError(f"args[{position}] holds {kind}, which Numba cannot read; convert it with .astype(float)")
    try:
        return typeof(value)
    except Exception:
        raise TypeError(
            f"args[{position}] = {shown(value)} is a {type(value).__name__}, which Numba cannot "
            "pass to a compiled function; "
            "give arrays, numbers or tuples of them, or use the plain Python function"
        ) from None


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


def unpacker(kinds: tuple[Any, ...]) -> Any:
    """A function for compiled code that reads a tuple of these types from an address."""
    tuple_type = types.BaseTuple.from_types(kinds)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = []
        for kind, offset in zip(kinds, slot_offsets(kinds), strict=False):
            value = context.unpack_value(
                builder, kind, _slot(context, builder, builder.add(args[0], INT(8 * offset)), kind), align=8
            )
            if isinstance(kind, types.Array):  # a constant null owner lets LLVM drop the atomic reference counting
                value = builder.insert_value(value, ir.Constant(value.type.elements[0], None), 0)
            context.nrt.incref(builder, kind, value)
            values.append(value)
        return context.make_tuple(builder, tuple_type, values)

    return intrinsic(lambda typing_context, address: (tuple_type(address), emit))


@intrinsic
def _hold_or_release(typing_context: Any, address: Any, value: Any, hold: Any) -> Any:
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
    _hold_or_release(address, value, hold)


def _pack_plain(value: Any, kind: Any) -> bytes:
    if isinstance(kind, types.Array):
        fields = (0, 0, value.size, value.itemsize, value.ctypes.data, *value.shape, *value.strides)
        return struct.pack(f"{len(fields)}q", *fields)
    return np.array(value, as_dtype(kind)).tobytes().ljust(8, b"\0")


class PackedValues:
    """Values as Numba holds them, one after another. They stay alive as long as this does."""

    def __init__(self, values: Any, kinds: tuple[Any, ...]) -> None:
        self._held: list[tuple[Any, int, Any]] = []
        self.values, self.kinds = values, kinds
        offsets = slot_offsets(kinds)
        self.words = np.zeros(offsets[-1], np.int64)
        for value, kind, start, end in zip(values, kinds, offsets, offsets[1:], strict=False):
            if isinstance(kind, (types.Array, *_SCALARS)):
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


def is_inert(kind: Any) -> bool:
    """Whether a value of this type can neither keep a point nor hold changing state outside of arrays."""
    if isinstance(kind, types.BaseTuple):
        return all(map(is_inert, kind))
    return isinstance(kind, (types.Array, *_SCALARS, types.NoneType, types.UnicodeType, types.Dispatcher, types.Record))


def _writable_arrays(value: Any) -> list[np.ndarray]:
    if isinstance(value, tuple):
        return [array for item in value for array in _writable_arrays(item)]
    is_watched = isinstance(value, np.ndarray) and value.flags.writeable and value.nbytes <= _WATCHED_BYTES
    return [value] if is_watched else []


class WriteWatch:
    """Notices an objective that uses an argument as scratch space or a counter, which threads cannot share."""

    def __init__(self, args: tuple[Any, ...]) -> None:
        self._before = [(array, array.tobytes()) for array in _writable_arrays(args)]

    def __bool__(self) -> bool:
        return bool(self._before)

    def saw_writes(self) -> bool:
        return any(array.tobytes() != before for array, before in self._before)
