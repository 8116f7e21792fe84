"""A number of four trials at once, as a type that a user's objective can be compiled for.

It has only the operations that give each lane the very bits that Numba gives a float64. It cannot be compared, so an
objective that branches on x does not compile for it.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin, lower_cast, models, register_model

from .lanes import LANES, LanesType, convert
from .primitives import INT, REALS, declare, primitive

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_LANES = LanesType(types.float64)
_LARGEST_POWER = 64


class LaneNumberType(types.Type):
    def unify(self, context: Any, other: Any) -> Any:
        return self if isinstance(other, REALS) else None


LANE_NUMBER = LaneNumberType("LaneNumber")
FOUR_POINTS = types.Array(LANE_NUMBER, 1, "C")


@register_model(LaneNumberType)
class _LaneNumberModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LaneNumberType) -> None:
        super().__init__(manager, kind, _VECTOR)


def _widen(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return value if source == LANE_NUMBER else convert(context, builder, value, source, _LANES)


for _real in REALS:
    lower_cast(_real, LaneNumberType)(_widen)


def _result(*kinds: Any) -> Any:
    return (
        LANE_NUMBER
        if LANE_NUMBER in kinds and all(isinstance(kind, (LaneNumberType, *REALS)) for kind in kinds)
        else None
    )


def _define_binary(function: Any, instruction: str) -> None:
    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        left, right = (_widen(context, builder, sig.args[k], LANE_NUMBER, args[k]) for k in (0, 1))
        if instruction == "fdiv" and context.error_model.raise_on_fp_zero_division:
            zeros = builder.bitcast(builder.fcmp_ordered("==", right, _VECTOR(None)), ir.IntType(LANES))
            with cgutils.if_unlikely(builder, cgutils.is_not_null(builder, zeros)):
                context.call_conv.return_user_exc(builder, ZeroDivisionError, ("division by zero",))
        return getattr(builder, instruction)(left, right)

    declare(function, _result)
    for other in (types.Number, types.Boolean):
        lower_builtin(function, LaneNumberType, other)(emit)
        lower_builtin(function, other, LaneNumberType)(emit)
    lower_builtin(function, LaneNumberType, LaneNumberType)(emit)


def _define_unary(function: Any, intrinsic: str | None) -> None:
    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        if intrinsic is None:
            return builder.fneg(args[0]) if function is operator.neg else args[0]
        name, prototype = f"llvm.{intrinsic}.v{LANES}f64", ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(cgutils.get_or_insert_function(builder.module, prototype, name), args)

    declare(function, lambda *kinds: LANE_NUMBER if kinds == (LANE_NUMBER,) else None)
    lower_builtin(function, LaneNumberType)(emit)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_binary(getattr(operator, _name), _instruction)
    _define_binary(getattr(operator, "i" + _name), _instruction)
UNARY: dict[Any, str | None] = {
    **dict.fromkeys((operator.neg, operator.pos)),
    **dict.fromkeys((abs, math.fabs, np.abs), "fabs"),
    **dict.fromkeys((math.sqrt, np.sqrt), "sqrt"),
}
for _function, _intrinsic in UNARY.items():
    _define_unary(_function, _intrinsic)


@infer_global(operator.pow)
class _Power(AbstractTemplate):
    prefer_literal = True

    def generic(self, args: Any, kws: Any) -> Any:
        is_small = isinstance(args[1], types.IntegerLiteral) and 0 <= args[1].literal_value <= _LARGEST_POWER
        return signature(LANE_NUMBER, *args) if args[0] == LANE_NUMBER and is_small else None


@lower_builtin(operator.pow, LaneNumberType, types.IntegerLiteral)
def _emit_power(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """By squaring, from the lowest bit up, which is the order in which Numba rounds."""
    product, square, exponent = _VECTOR([1.0] * LANES), args[0], sig.args[1].literal_value
    for bit in range(exponent.bit_length()):
        product = builder.fmul(product, square) if exponent >> bit & 1 else product
        square = builder.fmul(square, square)
    return product


def _emit_as_points(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    array, size = context.make_array(FOUR_POINTS)(context, builder), INT(8 * LANES)
    data = builder.bitcast(builder.extract_value(args[0], 0), _VECTOR.as_pointer())
    context.populate_array(array, data=data, shape=[args[1]], strides=[size], itemsize=size, meminfo=None)
    return array._getvalue()


@primitive(FOUR_POINTS, _emit_as_points)
def as_points(span: Any, dim: int) -> Any:
    """A span that holds four points, coordinate by coordinate, as the x of an objective. It must be aligned."""
    raise TypeError("only compiled code evaluates four trials at once")


@primitive(types.float64, lambda context, builder, sig, args: builder.extract_element(*args))
def lane_of(values: Any, lane: int) -> float:
    raise TypeError("only compiled code evaluates four trials at once")
