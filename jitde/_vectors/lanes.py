"""Lanes: a `Vector` of four numbers as the kernels see it, with NumPy's operators.

LLVM's own vectoriser spends longer on alias checks and remainders than on the short rows that DE works with, so the
kernels say what to vectorise. The functions here take scalars as well. In Python, lanes are NumPy arrays of four.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.extending import lower_builtin, models, register_model

from .._runtime.numba_api import types
from .._runtime.primitives import INT, declare, primitive
from .._runtime.spans import SpanType, element_pointer
from .vector import DOUBLE, FLAG, Vector, gathered, lane_indices, loaded, shaped

LANES = 4
Lanes = Any
_ELEMENTS = {types.boolean: FLAG, types.int64: INT, types.float64: DOUBLE}


def whole_lanes(count: int) -> int:
    return -(-count // LANES) * LANES


class LanesType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: LanesType) -> None:
        super().__init__(manager, lanes, shaped(_ELEMENTS[lanes.dtype], LANES))


def _element(kind: Any) -> Any:
    kind = getattr(kind, "dtype", kind)
    if isinstance(kind, types.Boolean):
        return types.boolean
    return types.int64 if isinstance(kind, types.Integer) else types.float64


def _shaped_like(element: Any, *kinds: Any) -> Any:
    """Lanes of `element` if any of `kinds` is lanes, or else the scalar."""
    return LanesType(element) if any(isinstance(kind, LanesType) for kind in kinds) else element


def _promoted(*kinds: Any) -> Any:
    return _shaped_like(max(map(_element, kinds), key=list(_ELEMENTS).index), *kinds)


def _converted(context: Any, builder: Any, value: Any, source: Any, target: Any) -> Vector:
    if isinstance(source, LanesType):
        return Vector(builder, value).converted(_ELEMENTS[target.dtype])
    scalar = Vector(builder, context.cast(builder, value, source, _element(target)))
    return scalar.new(scalar.widened(LANES)) if isinstance(target, LanesType) else scalar


def _emitter(formula: Callable[..., Vector], takes: Callable[..., Any] | None) -> Callable[..., Any]:
    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        common = takes(*sig.args) if takes else None
        operands = (
            _converted(context, builder, value, kind, common) if common else Vector(builder, value)
            for value, kind in zip(args, sig.args, strict=True)
        )
        return formula(*operands).value

    return emit


def by_formula(result: Any, formula: Callable[..., Vector], takes: Callable[..., Any] | None = None) -> Any:
    """Compile calls of the decorated function as a formula of vectors, which are first made of the type `takes`."""
    return primitive(result, _emitter(formula, takes))


def _pointwise(result: Callable[..., Any], formula: Callable[..., Vector]) -> Any:
    return by_formula(result, formula, result)


def integers_like(*kinds: Any) -> Any:
    return _shaped_like(types.int64, *kinds)


def _doubles_like(*kinds: Any) -> Any:
    return _shaped_like(types.float64, *kinds)


def _define_operator(function: Any, formula: Callable[..., Vector], compares: bool) -> None:
    def result(*kinds: Any) -> Any:
        if not any(isinstance(kind, LanesType) for kind in kinds):
            return None
        return LanesType(types.boolean) if compares else _promoted(*kinds)

    declare(function, result)
    emit = _emitter(formula, _promoted)
    for other in (types.Number, types.Boolean):
        lower_builtin(function, LanesType, other)(emit)
        lower_builtin(function, other, LanesType)(emit)
    lower_builtin(function, LanesType, LanesType)(emit)


_RENAMED = {"rshift": Vector.signed_shift, "eq": Vector.equals, "ne": Vector.differs}
_COMPARISONS = ("lt", "le", "gt", "ge", "eq", "ne")
for _name in ("add", "sub", "mul", "truediv", "and_", "or_", "lshift", "rshift", *_COMPARISONS):
    _define_operator(getattr(operator, _name), _RENAMED.get(_name, getattr(operator, _name)), _name in _COMPARISONS)


def _first_of_four(context: Any, builder: Any, span: Any, index: Any) -> Any:
    return element_pointer(context, builder, builder.insert_value(span, INT(1), 2), index, LANES)


def _emit_load(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    return loaded(builder, _first_of_four(context, builder, *args), LANES).value


@primitive(lambda span, index: LanesType(span.dtype), _emit_load)
def load(vector: Any, index: int) -> Lanes:
    return vector[index : index + LANES].copy()


def _emit_store(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    value = _converted(context, builder, args[2], sig.args[2], LanesType(sig.args[0].dtype))
    value.store(_first_of_four(context, builder, *args[:2]))
    return context.get_dummy_value()


@primitive(types.none, _emit_store)
def store(vector: Any, index: int, value: Lanes) -> None:
    vector[index : index + LANES] = value


def _emit_gather(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    pointers = (element_pointer(context, builder, args[0], index.value) for index in _each(Vector(builder, args[1])))
    return gathered([Vector(builder, builder.load(pointer)) for pointer in pointers]).value


def _each(lanes: Vector) -> list[Vector]:
    return [lanes.lane(index) for index in range(LANES)]


@primitive(lambda span, indices: LanesType(span.dtype) if isinstance(span, SpanType) else None, _emit_gather)
def gather(vector: Any, indices: Lanes) -> Lanes:
    return vector[indices]


@by_formula(LanesType(types.int64), lambda first: first + lane_indices(first.builder, LANES))
def counting(first: int) -> Lanes:
    return np.arange(first, first + LANES)


@_pointwise(lambda kind: LanesType(_element(kind)), lambda converted: converted)
def broadcast(scalar: float) -> Lanes:
    return np.full(LANES, scalar)


@_pointwise(integers_like, lambda converted: converted)
def truncate(value: Lanes) -> Lanes:
    return np.asarray(value).astype(np.int64)[()]


@by_formula(integers_like, Vector.bits)
def to_bits(value: Lanes) -> Lanes:
    return np.asarray(value, np.float64).view(np.int64)[()]


@by_formula(_doubles_like, Vector.doubles)
def from_bits(bits: Lanes) -> Lanes:
    return np.asarray(bits, np.int64).view(np.float64)[()]


def _emit_where(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    options = (_converted(context, builder, args[k], sig.args[k], sig.return_type) for k in (1, 2))
    return Vector(builder, args[0]).select(*options).value


@primitive(_promoted, _emit_where)
def where(condition: Lanes, if_true: Lanes, if_false: Lanes) -> Lanes:
    return np.asarray(np.where(condition, if_true, if_false))[()]


@_pointwise(_promoted, Vector.lesser)
def lesser(first: Lanes, second: Lanes) -> Lanes:
    """The smaller, or `second` if either is NaN."""
    return where(first < second, first, second)


@_pointwise(_promoted, Vector.greater)
def greater(first: Lanes, second: Lanes) -> Lanes:
    """The larger, or `second` if either is NaN."""
    return where(first > second, first, second)


@_pointwise(_doubles_like, lambda value: value.intrinsic("sqrt"))
def sqrt(value: Lanes) -> Lanes:
    return np.sqrt(value)


@_pointwise(_doubles_like, lambda value: value.intrinsic("floor"))
def floor(value: Lanes) -> Lanes:
    return np.floor(value)


@_pointwise(_doubles_like, Vector.times_plus)
def multiply_add(first: Lanes, second: Lanes, addend: Lanes) -> Lanes:
    return first * second + addend


def _emit_transpose(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    a, b, c, d = (Vector(builder, row) for row in args)
    even, odd = ([one.shuffled(other, k, k + 4, k + 2, k + 6) for one, other in ((a, b), (c, d))] for k in (0, 1))
    columns = [one.shuffled(other, k, k + 1, k + 4, k + 5).value for k in (0, 2) for one, other in (even, odd)]
    return context.make_tuple(builder, sig.return_type, columns)


@primitive(lambda *rows: types.UniTuple(rows[0], LANES), _emit_transpose)
def transpose(*rows: Lanes) -> Any:
    return tuple(np.transpose(rows))


@by_formula(types.boolean, lambda flags: flags.new(flags.any()))
def any_lane(condition: Lanes) -> bool:
    return bool(condition.any())


def _folded(join: Callable[[Any, Any], Any], lanes: Any) -> Any:
    """Halves first, as the processor does it."""
    return join(join(lanes[0], lanes[2]), join(lanes[1], lanes[3]))


@by_formula(lambda lanes: lanes.dtype, lambda lanes: _folded(operator.add, _each(lanes)))
def total(lanes: Lanes) -> Any:
    return _folded(operator.add, lanes)


@by_formula(types.float64, lambda lanes: _folded(Vector.lesser, _each(lanes)))
def smallest(lanes: Lanes) -> float:
    return lanes.min()


def _quarters_at_most(word: Vector, limit: Vector) -> Vector:
    builder, quarter = word.builder, ir.IntType(16)
    return word.new(builder.bitcast(word.value, shaped(quarter, LANES))) <= word.new(
        builder.trunc(limit.value, quarter)
    )


@by_formula(LanesType(types.boolean), _quarters_at_most)
def quarters_at_most(word: int, limit: int) -> Lanes:
    """Compare each signed 16-bit quarter of a word with a limit."""
    return np.array([word], np.int64).view(np.int16) <= limit
