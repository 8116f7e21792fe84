"""The pointwise operations of lane numbers: which type each gives, and how it is emitted."""

import cmath
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._runtime.numba_api import cgutils, types
from ..._vectors.complex_vectors import Complex
from ..._vectors.vector import gathered
from ..derivatives import duals, rules
from ..derivatives.duals import Dual
from ..derivatives.rules import COMPLEX_RULES, PARTIALS, RULES
from ..refusal import BRANCHES_ON_A_SAMPLE, NO_DERIVATIVE, Refusal
from .lane_numbers import (
    ELEMENTS,
    LaneNumber,
    Operation,
    depends_on,
    element_of,
    is_array,
    joined,
    packed,
    unpacked,
    widest_element,
    width_of,
)

_ARITHMETIC = {
    "add": "add", "sub": "subtract", "mul": "multiply", "truediv": "divide", "floordiv": "floor_divide",
    "mod": "remainder", "pow": "power", "and": "bitwise_and", "or": "bitwise_or", "xor": "bitwise_xor",
}  # fmt: skip
_OTHER_OPERATORS = {
    "neg": "negative", "pos": "positive", "invert": "invert", "not_": "logical_not", "lt": "less", "le": "less_equal",
    "gt": "greater", "ge": "greater_equal", "eq": "equal", "ne": "not_equal",
}  # fmt: skip
_SYNONYMS = {
    "pow": "power", "float_power": "power", "abs": "absolute", "fabs": "absolute", "phase": "angle",
    "deg2rad": "radians", "rad2deg": "degrees", "float": "positive", "float64": "positive",
    **{"a" + name: "arc" + name for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
}  # fmt: skip
_FUNCTIONS: tuple[Any, ...] = (
    *(abs, min, max, int, float, complex, bool, round, pow, np.float64, np.int64),
    *(np.where, np.clip, np.sinc, np.real, np.imag, np.angle),
    *(each for module in (math, cmath) for each in vars(module).values() if callable(each)),
    *(each for each in vars(np).values() if isinstance(each, np.ufunc) and each.signature is None and each.nout == 1),
)
# Every pointwise function that a twin may call, by NumPy's name for it.
NAMES: dict[Any, str] = {
    **{function: _SYNONYMS.get(function.__name__, function.__name__) for function in _FUNCTIONS},
    **{getattr(operator, f"__{form}{short}__"): name for short, name in _ARITHMETIC.items() for form in ("", "i")},
    **{getattr(operator, short): name for short, name in _OTHER_OPERATORS.items()},
}

_ON_FLAGS = {"bitwise_and": "logical_and", "bitwise_or": "logical_or", "bitwise_xor": "logical_xor"}
_ON_FLAGS |= {"invert": "logical_not"}
_ON_ARRAYS_OF_FLAGS = _ON_FLAGS | {"add": "logical_or", "subtract": "logical_xor"}
_GIVE_FLAGS = {*_ON_FLAGS.values(), "isnan", "isinf", "isfinite"}
_GIVE_FLAGS |= {"less", "less_equal", "greater", "greater_equal", "equal", "not_equal"}
_GIVE_REALS = {"absolute", "real", "imag", "angle"}
_CHOICES = {"where", "maximum", "minimum", "fmax", "fmin", "max", "min", "clip"}
_KEEP_INTEGERS = _CHOICES | {"add", "subtract", "multiply", "negative", "absolute", "sign"}
_WRONG_FOR_INTEGERS = {"power", "square", "reciprocal"}
_STEPS = {"sign", "floor", "ceil", "trunc", "rint", "round", "floor_divide"}


def _raise_at_zero(context: Any, builder: Any, divisor: Any, condition: Any = cgutils.true_bit) -> None:
    if context.error_model.raise_on_fp_zero_division or isinstance(divisor, Complex):
        with cgutils.if_unlikely(builder, builder.and_(divisor.is_zero().any(), condition)):
            context.call_conv.return_user_exc(builder, ZeroDivisionError, ("division by zero",))


def _result(function: Any, name: str, kinds: tuple[Any, ...]) -> Any:
    element = widest_element(*kinds[name == "where" :])
    if name in _GIVE_FLAGS:
        element = types.boolean
    elif element == types.complex128 or name == "complex":
        element = types.float64 if name in _GIVE_REALS else types.complex128
    elif name not in _KEEP_INTEGERS or function in (math.fabs, np.fabs):
        element = types.float64
    elif element == types.boolean and not any(map(is_array, kinds)):
        element = types.int64
    return joined(element, *kinds, has_zeros=name in _CHOICES, is_flat=name in _STEPS)


def _by_rule(function: Any, name: str, kinds: tuple[Any, ...]) -> Operation:
    result, is_scalar = _result(function, name, kinds), not any(map(is_array, kinds))
    # A parameter's inverse is taken once for all samples. A constant's is not, so that t / 3 stays whole where it is.
    by_inverse = name == "divide" and isinstance(kinds[1], LaneNumber) and kinds[1].width < result.width

    def emit(context: Any, builder: Any, values: list[Any]) -> Any:
        operands = [unpacked(context, builder, kind, value) for kind, value in zip(kinds, values, strict=True)]
        if is_scalar and not isinstance(function, np.ufunc):
            if name == "divide":
                _raise_at_zero(context, builder, operands[1].value)
            elif name == "power" and isinstance(kinds[1], types.Integer):
                _raise_at_zero(context, builder, operands[0].value, (operands[1].value < 0).value)
        dual = rules.divide(operands[0], operands[1], True) if by_inverse else RULES[name](*operands)
        return packed(context, builder, result, dual)

    return Operation(result, emit)


def _has_rule(function: Any, name: str, kinds: tuple[Any, ...]) -> bool:
    element = widest_element(*kinds)
    if element == types.complex128:
        return name in COMPLEX_RULES
    is_integer_power = element != types.float64 and name in _WRONG_FOR_INTEGERS
    lacks_operands = name in ("min", "max", "complex") and len(kinds) < 2
    return name in RULES and not (is_integer_power or lacks_operands or _is_of_cmath(function))


def _is_of_cmath(function: Any) -> bool:
    return getattr(function, "__module__", None) == "cmath"


def scalar_kind(kind: Any) -> Any:
    return kind.element if isinstance(kind, LaneNumber) else kind


def _lane(dual: Dual, index: int) -> Dual:
    def pick(number: Any) -> Any:
        return Complex(pick(number.real), pick(number.imag)) if isinstance(number, Complex) else number.lane(index)

    return Dual(pick(dual.value), {position: pick(slope) for position, slope in dual.slopes.items()})


def _gather(numbers: list[Any]) -> Any:
    real = gathered([number.real for number in numbers])
    return Complex(real, gathered([number.imag for number in numbers])) if isinstance(numbers[0], Complex) else real


def lane_by_lane(scalar: Operation, takes: tuple[Any, ...], kinds: tuple[Any, ...], result: Any) -> Operation:
    """Apply an operation on scalars of the types `takes` to each lane."""

    def emit(context: Any, builder: Any, values: list[Any]) -> Any:
        lanes = []
        for index in range(width_of(result)):
            operands = [
                packed(context, builder, taken, _lane(unpacked(context, builder, kind, value), index))
                if isinstance(kind, LaneNumber)
                else context.cast(builder, value, kind, taken)
                for taken, kind, value in zip(takes, kinds, values, strict=True)
            ]
            returned = scalar.emit(context, builder, operands)
            if not isinstance(result, LaneNumber):
                return returned
            lanes.append(unpacked(context, builder, scalar.result, returned))
        slopes = {position: _gather([lane.slopes[position] for lane in lanes]) for position in lanes[0].slopes}
        return packed(context, builder, result, Dual(_gather([lane.value for lane in lanes]), slopes))

    return Operation(result, emit)


def by_numba(typing: Any, function: Any, name: str, kinds: tuple[Any, ...]) -> Operation:
    """Numba's own code for scalars, once for each lane."""
    callee = typing.resolve_value_type(function)
    signature = typing.resolve_function_type(callee, tuple(map(scalar_kind, kinds)), {})
    if signature is None or signature.return_type not in ELEMENTS:
        raise Refusal(f"its call of {name} gives a kind of number that lanes do not hold")
    scalar = Operation(
        signature.return_type, lambda context, builder, values: context.get_function(callee, signature)(builder, values)
    )
    flat = joined(element_of(signature.return_type), *kinds, is_flat=True)
    values_alone = lane_by_lane(scalar, signature.args, kinds, flat)
    result = joined(element_of(flat), *kinds, is_flat=name in _STEPS)
    if not depends_on(result):
        return values_alone
    if name not in PARTIALS or widest_element(*kinds) == types.complex128:
        raise Refusal(f"{NO_DERIVATIVE} of {name}")

    def emit(context: Any, builder: Any, values: list[Any]) -> Any:
        value = unpacked(context, builder, flat, values_alone.emit(context, builder, values)).value
        operands = [unpacked(context, builder, kind, each) for kind, each in zip(kinds, values, strict=True)]
        partials: Callable[..., Any] = PARTIALS[name]
        factors = [(lambda factor=factor: factor) for factor in partials(value, *(each.value for each in operands))]
        return packed(context, builder, result, duals.chain(value, *zip(operands, factors, strict=True), singular=True))

    return Operation(result, emit)


def pointwise(typing: Any, function: Any, kinds: tuple[Any, ...]) -> Operation:
    """One of NAMES on numbers, some of them lanes."""
    name, over_samples = NAMES[function], any(map(is_array, kinds))
    if function is bool and (over_samples or width_of(kinds[0]) > 1):
        raise Refusal("it branches on a whole array" if over_samples else BRANCHES_ON_A_SAMPLE)
    if name in ("min", "max") and over_samples:
        raise Refusal(f"it takes the {name} over the samples")
    if name == "where" and (len(kinds) != 3 or not over_samples):
        raise Refusal("it calls where on something other than three operands over the samples")
    if widest_element(*kinds) == types.boolean:
        name = (_ON_ARRAYS_OF_FLAGS if over_samples else _ON_FLAGS).get(name, name)
    if _has_rule(function, name, kinds):
        return _by_rule(function, name, kinds)
    # An operator on arrays is NumPy's function, which never raises.
    return by_numba(typing, getattr(np, name, function) if over_samples else function, name, kinds)
