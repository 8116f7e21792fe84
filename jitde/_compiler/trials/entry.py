"""The function that the forms are made of: it calls the user's on one trial, and writes out the values."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

from llvmlite import ir

from ..._runtime import frames
from ..._runtime.numba_api import ListInstance, cgutils, cpu_target, types
from ..._runtime.packing import unpacked
from ..._runtime.primitives import BYTES, INT, REALS
from ..refusal import Refusal
from ..releasing import folded_arguments
from ..ssa.function import FAIL
from .callees import COPY

ENTRY = "jitde.trial"
PARAMETERS = ("args", "point", "dim", "out", "count")
_DOUBLES = ir.DoubleType().as_pointer()


@functools.cache
def _context() -> Any:
    # Not Numba's own: asked for its runtime, that one would note for all later compilations that there is none.
    return cpu_target.target_context.subtarget(enable_nrt=True)


class Call(NamedTuple):
    """How an objective or a constraint is called: as `fun(x, *args)`."""

    kinds: tuple[Any, ...]  # of args

    @property
    def argument_types(self) -> tuple[Any, ...]:
        return types.float64[::1], *self.kinds

    def arguments(self, builder: Any, args: Any, point: Any, dim: Any, count: Any) -> list[Any]:
        return [own_array(builder, point, [dim]), *unpacked(_context(), builder, args, self.kinds)]

    def imaginary_offset(self, builder: Any, args: Any) -> Any:
        raise Refusal("it returns complex numbers")


class ModelCall(NamedTuple):
    """How a model is called: as `model(t, a, b, ..., *arrays)`. Its `args` are the frame's words from `T_AT` on."""

    leading: tuple[int, ...]  # the shape of t, without its last length
    parameters: int
    kinds: tuple[Any, ...]  # of the arrays

    @property
    def argument_types(self) -> tuple[Any, ...]:
        t = types.Array(types.float64, len(self.leading) + 1, "C")
        return t, *[types.float64] * self.parameters, *self.kinds

    def arguments(self, builder: Any, args: Any, point: Any, dim: Any, count: Any) -> list[Any]:
        last = builder.sdiv(count, INT(math.prod(self.leading[1:])))
        t = own_array(builder, _word(builder, args, frames.T_AT, BYTES), [*map(INT, self.leading), last])
        x = _context().make_array(types.float64[::1])(_context(), builder, own_array(builder, point, [dim]))
        parameters = [builder.load(builder.gep(x.data, [INT(j)])) for j in range(self.parameters)]
        arrays = unpacked(_context(), builder, _word(builder, args, frames.ARRAYS_AT, BYTES), self.kinds)
        return [t, *parameters, *arrays]

    def imaginary_offset(self, builder: Any, args: Any) -> Any:
        return _word(builder, args, frames.STRIDE, INT)


def _word(builder: Any, args: Any, place: int, kind: Any) -> Any:
    return builder.load(builder.bitcast(builder.gep(args, [INT(8 * (place - frames.T_AT))]), kind.as_pointer()))


def own_array(builder: Any, source: Any, shape: list[Any]) -> Any:
    """An array of doubles that the function may write to, leaving the source as it is."""
    context, size = _context(), INT(8)
    strides: list[Any] = []
    for length in reversed(shape):
        strides.insert(0, size)
        size = builder.mul(size, length)
    copy = cgutils.get_or_insert_function(builder.module, ir.FunctionType(BYTES, [BYTES, INT]), COPY)
    array = context.make_array(types.Array(types.float64, len(shape), "C"))(context, builder)
    data = builder.bitcast(builder.call(copy, [source, size]), _DOUBLES)
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=INT(8), meminfo=None)
    return array._getvalue()


def entry_code(function: Any, compiled: Any, call: Call | ModelCall) -> str:
    """A module that defines ENTRY. It fails if the function raises, or returns other than `count` numbers."""
    context = _context()
    module = context.create_module(ENTRY)
    entry = ir.Function(module, ir.FunctionType(ir.VoidType(), [BYTES, BYTES, INT, BYTES, INT]), ENTRY)
    for parameter, name in zip(entry.args, PARAMETERS, strict=True):
        parameter.name = f"jitde.{name}"
    args, point, dim, out, count = entry.args
    builder = ir.IRBuilder(entry.append_basic_block("start"))
    given = list(zip(call.arguments(builder, args, point, dim, count), call.argument_types, strict=True))
    values = folded_arguments(context, builder, function, compiled.signature, given)
    status, result = context.call_internal_no_propagate(builder, compiled.fndesc, compiled.signature, values)
    kind = compiled.signature.return_type
    _fail_if(builder, builder.icmp_signed("!=", status.code, status.code.type(0)))  # as it is for None

    def put(index: Any, value: Any, kind: Any) -> None:
        parts = [(index, value, kind)]
        if isinstance(kind, types.Complex):
            places = index, builder.add(index, call.imaginary_offset(builder, args))
            parts = [(at, builder.extract_value(value, k), kind.underlying_float) for k, at in enumerate(places)]
        elif not isinstance(kind, REALS):
            raise Refusal(f"it returns {kind}")
        for at, part, real in parts:
            place = builder.gep(builder.bitcast(out, _DOUBLES), [at])
            builder.store(context.cast(builder, part, real, types.float64), place)

    _write(builder, getattr(kind, "type", kind), result, put, count)
    builder.ret_void()
    return str(module)


def _fail_if(builder: Any, condition: Any) -> None:
    with builder.if_then(condition):
        builder.call(cgutils.get_or_insert_function(builder.module, ir.FunctionType(ir.VoidType(), []), FAIL), [])
        builder.unreachable()


def _write(builder: Any, kind: Any, result: Any, put: Callable[[Any, Any, Any], None], count: Any) -> None:
    context = _context()
    if isinstance(kind, types.List):
        items = ListInstance(context, builder, kind, result)
        _fail_if(builder, builder.icmp_signed("!=", count, items.size))
        with cgutils.for_range(builder, count) as loop:
            put(loop.index, items.getitem(loop.index), kind.dtype)
        return
    if not isinstance(kind, types.Array):
        is_tuple = isinstance(kind, types.BaseTuple)
        parts = list(zip(cgutils.unpack_tuple(builder, result), kind, strict=True)) if is_tuple else [(result, kind)]
        _fail_if(builder, builder.icmp_signed("!=", count, INT(len(parts))))
        for index, part in enumerate(parts):
            put(INT(index), *part)
        return
    array = context.make_array(kind)(context, builder, result)
    shape = cgutils.unpack_tuple(builder, array.shape)
    _fail_if(builder, builder.icmp_signed("!=", count, array.nitems))
    with cgutils.loop_nest(builder, shape, INT) as indices:
        at = INT(0)
        for index, length in zip(indices, shape, strict=True):
            at = builder.add(builder.mul(at, length), index)
        pointer = cgutils.get_item_pointer(context, builder, kind, array, indices)
        put(at, context.unpack_value(builder, kind.dtype, pointer, align=None if kind.aligned else 1), kind.dtype)
