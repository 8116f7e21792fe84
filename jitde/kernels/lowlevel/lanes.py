"""Lanes: four numbers in one SIMD register, with NumPy's operators.

LLVM's own vectoriser spends longer on alias checks and remainders than on the short rows that DE works with, so the
kernels say what to vectorise. The functions here take scalars as well. In Python, lanes are NumPy arrays of four.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model

from .primitives import INT, declare, primitive
from .spans import SpanType, element_pointer

LANES = 4
Lanes = Any
_ELEMENTS = {types.boolean: ir.IntType(1), types.int64: INT, types.float64: ir.DoubleType()}
_POSITION = ir.IntType(32)


def whole_lanes(count: int) -> int:
    return -(-count // LANES) * LANES


class LanesType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: LanesType) -> None:
        super().__init__(manager, lanes, ir.VectorType(_ELEMENTS[lanes.dtype], LANES))


def _element(kind: Any) -> Any:
    kind = getattr(kind, "dtype", kind)
    if isinstance(kind, types.Boolean):
        return types.boolean
    return types.int64 if isinstance(kind, types.Integer) else types.float64


def shaped_like(element: Any, *kinds: Any) -> Any:
    """Lanes of `element` if any of `kinds` is lanes, or else the scalar."""
    return LanesType(element) if any(isinstance(kind, LanesType) for kind in kinds) else element


def _promoted(*kinds: Any) -> Any:
    return shaped_like(max(map(_element, kinds), key=list(_ELEMENTS).index), *kinds)


def _splat(builder: Any, scalar: Any) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, LANES), ir.Undefined)
    first = builder.insert_element(empty, scalar, _POSITION(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_POSITION, LANES), [0] * LANES))


def convert(context: Any, builder: Any, value: Any, source: Any, target: Any) -> Any:
    if not isinstance(source, LanesType):
        value = context.cast(builder, value, source, _element(target))
        return _splat(builder, value) if isinstance(target, LanesType) else value
    if source == target:
        return value
    if source.dtype == types.boolean:
        change = builder.zext if target.dtype == types.int64 else builder.uitofp
    else:
        change = builder.fptosi if target.dtype == types.int64 else builder.sitofp
    return change(value, context.get_value_type(target))


def _operands(context: Any, builder: Any, sig: Any, args: Any, target: Any) -> list[Any]:
    return [convert(context, builder, value, kind, target) for value, kind in zip(args, sig.args, strict=True)]


def _define_operator(function: Any, on_integers: str, on_floats: str, compares: bool = False) -> None:
    def result(*kinds: Any) -> Any:
        if not any(isinstance(kind, LanesType) for kind in kinds):
            return None
        return LanesType(types.boolean) if compares else _promoted(*kinds)

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        common = _promoted(*sig.args)
        operands = _operands(context, builder, sig, args, common)
        floats = common.dtype == types.float64
        if not compares:
            return getattr(builder, on_floats if floats else on_integers)(*operands)
        on_nan = builder.fcmp_unordered if on_floats == "!=" else builder.fcmp_ordered
        return on_nan(on_floats, *operands) if floats else builder.icmp_signed(on_integers, *operands)

    declare(function, result)
    for other in (types.Number, types.Boolean):
        lower_builtin(function, LanesType, other)(emit)
        lower_builtin(function, other, LanesType)(emit)
    lower_builtin(function, LanesType, LanesType)(emit)


for _name in ("add", "sub", "mul"):
    _define_operator(getattr(operator, _name), _name, "f" + _name)
for _name, _instruction in {"and_": "and_", "or_": "or_", "lshift": "shl", "rshift": "ashr"}.items():
    _define_operator(getattr(operator, _name), _instruction, "")
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _define_operator(getattr(operator, _name), _symbol, _symbol, compares=True)
_define_operator(operator.truediv, "", "fdiv")


def _vector_pointer(context: Any, builder: Any, span: Any, index: Any) -> Any:
    pointer = element_pointer(context, builder, builder.insert_value(span, INT(1), 2), index, LANES)
    return builder.bitcast(pointer, ir.VectorType(pointer.type.pointee, LANES).as_pointer())


def _emit_load(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    return builder.load(_vector_pointer(context, builder, *args), align=8)


@primitive(lambda span, index: LanesType(span.dtype), _emit_load)
def load(vector: Any, index: int) -> Lanes:
    return vector[index : index + LANES].copy()


def _emit_store(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    value = convert(context, builder, args[2], sig.args[2], LanesType(sig.args[0].dtype))
    builder.store(value, _vector_pointer(context, builder, *args[:2]), align=8)
    return context.get_dummy_value()


@primitive(types.none, _emit_store)
def store(vector: Any, index: int, value: Lanes) -> None:
    vector[index : index + LANES] = value


def _emit_gather(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    gathered = ir.Constant(context.get_value_type(sig.return_type), ir.Undefined)
    for lane in map(_POSITION, range(LANES)):
        pointer = element_pointer(context, builder, args[0], builder.extract_element(args[1], lane))
        gathered = builder.insert_element(gathered, builder.load(pointer), lane)
    return gathered


@primitive(lambda span, indices: LanesType(span.dtype) if isinstance(span, SpanType) else None, _emit_gather)
def gather(vector: Any, indices: Lanes) -> Lanes:
    return vector[indices]


def _emit_counting(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    return builder.add(_splat(builder, args[0]), ir.Constant(ir.VectorType(INT, LANES), list(range(LANES))))


@primitive(LanesType(types.int64), _emit_counting)
def counting(first: int) -> Lanes:
    return np.arange(first, first + LANES)


def _emit_convert(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    return convert(context, builder, args[0], sig.args[0], sig.return_type)


@primitive(lambda kind: LanesType(_element(kind)), _emit_convert)
def broadcast(scalar: float) -> Lanes:
    return np.full(LANES, scalar)


@primitive(lambda kind: shaped_like(types.int64, kind), _emit_convert)
def truncate(value: Lanes) -> Lanes:
    return np.asarray(value).astype(np.int64)[()]


def _emit_bitcast(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    return builder.bitcast(args[0], context.get_value_type(sig.return_type))


@primitive(lambda kind: shaped_like(types.int64, kind), _emit_bitcast)
def to_bits(value: Lanes) -> Lanes:
    return np.asarray(value, np.float64).view(np.int64)[()]


@primitive(lambda kind: shaped_like(types.float64, kind), _emit_bitcast)
def from_bits(bits: Lanes) -> Lanes:
    return np.asarray(bits, np.int64).view(np.float64)[()]


def _emit_where(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    options = (convert(context, builder, args[k], sig.args[k], sig.return_type) for k in (1, 2))
    return builder.select(args[0], *options)


@primitive(_promoted, _emit_where)
def where(condition: Lanes, if_true: Lanes, if_false: Lanes) -> Lanes:
    return np.asarray(np.where(condition, if_true, if_false))[()]


def _choosing(symbol: str) -> Callable[..., Any]:
    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        first, second = _operands(context, builder, sig, args, sig.return_type)
        compare = builder.fcmp_ordered if _element(sig.return_type) == types.float64 else builder.icmp_signed
        return builder.select(compare(symbol, first, second), first, second)

    return emit


@primitive(_promoted, _choosing("<"))
def lesser(first: Lanes, second: Lanes) -> Lanes:
    """The smaller, or `second` if either is NaN."""
    return where(first < second, first, second)


@primitive(_promoted, _choosing(">"))
def greater(first: Lanes, second: Lanes) -> Lanes:
    """The larger, or `second` if either is NaN."""
    return where(first > second, first, second)


def _llvm_math(name: str) -> Callable[[Any], Any]:
    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        operands = _operands(context, builder, sig, args, sig.return_type)
        kind = operands[0].type
        suffix = f"v{LANES}f64" if isinstance(kind, ir.VectorType) else "f64"
        prototype = ir.FunctionType(kind, [kind] * len(operands))
        function = cgutils.get_or_insert_function(builder.module, prototype, f"llvm.{name}.{suffix}")
        return builder.call(function, operands)

    return primitive(lambda *kinds: shaped_like(types.float64, *kinds), emit)


@_llvm_math("sqrt")
def sqrt(value: Lanes) -> Lanes:
    return np.sqrt(value)


@_llvm_math("floor")
def floor(value: Lanes) -> Lanes:
    return np.floor(value)


@_llvm_math("fmuladd")
def multiply_add(first: Lanes, second: Lanes, addend: Lanes) -> Lanes:
    return first * second + addend


def _emit_transpose(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    def shuffle(pair: Any, *places: int) -> Any:
        return builder.shuffle_vector(*pair, ir.Constant(ir.VectorType(_POSITION, LANES), list(places)))

    even, odd = ([shuffle(rows, k, k + 4, k + 2, k + 6) for rows in (args[:2], args[2:])] for k in (0, 1))
    columns = [shuffle(pair, k, k + 1, k + 4, k + 5) for k in (0, 2) for pair in (even, odd)]
    return context.make_tuple(builder, sig.return_type, columns)


@primitive(lambda *rows: types.UniTuple(rows[0], LANES), _emit_transpose)
def transpose(*rows: Lanes) -> Any:
    return tuple(np.transpose(rows))


def _emit_any_lane(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    bits = builder.bitcast(args[0], ir.IntType(LANES))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


@primitive(types.boolean, _emit_any_lane)
def any_lane(condition: Lanes) -> bool:
    return bool(condition.any())


def _emit_total(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    add = builder.fadd if sig.return_type == types.float64 else builder.add
    a, b, c, d = (builder.extract_element(args[0], _POSITION(lane)) for lane in range(LANES))
    return add(add(a, c), add(b, d))


@primitive(lambda lanes: lanes.dtype, _emit_total)
def total(lanes: Lanes) -> Any:
    return (lanes[0] + lanes[2]) + (lanes[1] + lanes[3])


def _emit_smallest(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    def least(first: Any, second: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", first, second), first, second)

    a, b, c, d = (builder.extract_element(args[0], _POSITION(lane)) for lane in range(LANES))
    return least(least(a, c), least(b, d))


@primitive(types.float64, _emit_smallest)
def smallest(lanes: Lanes) -> float:
    return lanes.min()


def _emit_quarters_at_most(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    quarter = ir.IntType(16)
    quarters = builder.bitcast(args[0], ir.VectorType(quarter, LANES))
    return builder.icmp_signed("<=", quarters, _splat(builder, builder.trunc(args[1], quarter)))


@primitive(LanesType(types.boolean), _emit_quarters_at_most)
def quarters_at_most(word: int, limit: int) -> Lanes:
    """Compare each signed 16-bit quarter of a word with a limit."""
    return np.array([word], np.int64).view(np.int16) <= limit
