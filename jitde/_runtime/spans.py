"""Spans: contiguous arrays as kernels see them.

A span has no reference count and no negative indices, which are what keep Numba's own arrays from compiling to tight
loops. It obeys NUMBA_BOUNDSCHECK. In Python a span is a NumPy array.
"""

import operator
from typing import Any

from numba.extending import lower_builtin, models, register_model

from .numba_api import cgutils, config, types
from .primitives import INT, declare, primitive


class SpanType(types.Type):
    def __init__(self, dtype: Any, ndim: int) -> None:
        self.dtype, self.ndim = dtype, ndim
        super().__init__(f"Span({dtype}, {ndim})")


@register_model(SpanType)
class _SpanModel(models.StructModel):
    def __init__(self, manager: Any, span: SpanType) -> None:
        members = [("data", types.CPointer(span.dtype)), ("rows", types.int64), ("columns", types.int64)]
        super().__init__(manager, span, members)


def make_span(context: Any, builder: Any, span: SpanType, data: Any, rows: Any, columns: Any) -> Any:
    value = cgutils.create_struct_proxy(span)(context, builder)
    value.data, value.rows, value.columns = builder.bitcast(data, value.data.type), rows, columns
    return value._getvalue()


def _check(context: Any, builder: Any, index: Any, length: Any) -> None:
    if config.BOUNDSCHECK:
        with builder.if_then(builder.icmp_unsigned(">=", index, length), likely=False):
            context.call_conv.return_user_exc(builder, IndexError, ("span index is out of bounds",))


def element_pointer(context: Any, builder: Any, span: Any, index: Any, count: int = 1) -> Any:
    """The address of `span[index]`, from which `count` elements of a vector, or one row of a matrix, are used."""
    data, rows, columns = (builder.extract_value(span, k) for k in range(3))
    _check(context, builder, index, rows)
    if count > 1:
        _check(context, builder, builder.add(index, INT(count - 1)), rows)
    return builder.gep(data, [builder.mul(index, columns)], inbounds=True)


def _pointer(context: Any, builder: Any, span_type: SpanType, span: Any, index_type: Any, index: Any) -> Any:
    if isinstance(index_type, types.Integer):
        index = context.cast(builder, index, index_type, types.int64)
        # A constant width lets LLVM drop the multiplication even when the span came in as an argument.
        span = builder.insert_value(span, INT(1), 2) if span_type.ndim == 1 else span
        return element_pointer(context, builder, span, index)
    row, column = cgutils.unpack_tuple(builder, index)
    _check(context, builder, column, builder.extract_value(span, 2))
    return builder.gep(element_pointer(context, builder, span, row), [column], inbounds=True)


def _item_type(span: Any, index: Any) -> Any:
    if not isinstance(span, SpanType):
        return None
    if isinstance(index, types.Integer):
        return span.dtype if span.ndim == 1 else SpanType(span.dtype, 1)
    return span.dtype if span.ndim == 2 and index == types.UniTuple(types.int64, 2) else None


declare(operator.getitem, _item_type)
declare(operator.setitem, lambda span, index, value: types.none if _item_type(span, index) else None)
declare(len, lambda span: types.int64 if isinstance(span, SpanType) else None)


@lower_builtin(operator.getitem, SpanType, types.Integer)
@lower_builtin(operator.getitem, SpanType, types.BaseTuple)
def _get_item(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    pointer = _pointer(context, builder, sig.args[0], args[0], sig.args[1], args[1])
    if isinstance(sig.return_type, SpanType):
        return make_span(context, builder, sig.return_type, pointer, builder.extract_value(args[0], 2), INT(1))
    return builder.load(pointer)


@lower_builtin(operator.setitem, SpanType, types.Any, types.Any)
def _set_item(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    pointer = _pointer(context, builder, sig.args[0], args[0], sig.args[1], args[1])
    builder.store(context.cast(builder, args[2], sig.args[2], sig.args[0].dtype), pointer)
    return context.get_dummy_value()


@lower_builtin(len, SpanType)
def _length(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    return builder.extract_value(args[0], 1)


def _emit_flat(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    data, rows, columns = (builder.extract_value(args[0], k) for k in range(3))
    return make_span(context, builder, sig.return_type, data, builder.mul(rows, columns), INT(1))


@primitive(lambda span: SpanType(span.dtype, 1), _emit_flat)
def flat(matrix: Any) -> Any:
    return matrix.reshape(-1)


@primitive(types.int64, lambda context, builder, sig, args: builder.extract_value(args[0], 2))
def columns(matrix: Any) -> int:
    return matrix.shape[1]


@primitive(types.int64, lambda context, builder, sig, args: builder.ptrtoint(builder.extract_value(args[0], 0), INT))
def start_address(span: Any) -> int:
    return span.ctypes.data


def _emit_as_array(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    span, *shape = args
    strides = [builder.mul(shape[-1], INT(8)), INT(8)][-len(shape) :]
    array = context.make_array(sig.return_type)(context, builder)
    data = builder.extract_value(span, 0)
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=INT(8), meminfo=None)
    return array._getvalue()


@primitive(lambda span, *shape: types.Array(span.dtype, len(shape), "C"), _emit_as_array)
def as_array(span: Any, *shape: int) -> Any:
    """The start of a span as an ordinary array, to hand to a user's function."""
    count = shape[0] if len(shape) == 1 else shape[0] * shape[1]
    return span.reshape(-1)[:count].reshape(shape)


def _emit_claim(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    return builder.atomic_rmw("add", builder.extract_value(args[0], 0), args[1], "monotonic")


@primitive(types.int64, _emit_claim)
def claim(counter: Any, count: int) -> int:
    """Add to `counter[0]` atomically, and return what it held."""
    counter[0] += count
    return int(counter[0] - count)
