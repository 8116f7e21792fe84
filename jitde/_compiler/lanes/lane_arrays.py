"""What a model may do with an array over the samples besides arithmetic: ask its shape, make another, loop over it."""

import operator
from typing import Any

import numpy as np

from ..._runtime.numba_api import types
from ..._vectors.vector import DOUBLE, Vector
from ..derivatives import rules
from ..derivatives.duals import Dual
from ..refusal import Refusal
from .lane_numbers import (
    ELEMENTS,
    NUMBERS,
    SAMPLE_COUNT,
    SAMPLE_INDEX,
    LaneNumber,
    Method,
    Operation,
    as_scalar,
    element_of,
    is_array,
    joined,
    packed,
    unpacked,
    widest_element,
)

_SHAPE = types.UniTuple(SAMPLE_COUNT, 1)
_FILLINGS = {np.zeros: 0, np.zeros_like: 0, np.empty: 0, np.empty_like: 0, np.ones: 1, np.ones_like: 1}
MAKERS = (*_FILLINGS, np.full, np.full_like)
VIEWS = (np.asarray, np.ascontiguousarray, np.atleast_1d, np.ravel)
METHODS = {
    "copy": np.copy, "flatten": np.copy, "astype": np.copy, "ravel": np.ravel, "clip": np.clip,
    "conj": np.conjugate, "conjugate": np.conjugate,
}  # fmt: skip
_PYTHON_TYPES: dict[Any, Any] = {float: types.float64, complex: types.complex128, bool: types.boolean}


def blank(kind: Any) -> Operation:
    """A value of which only the type matters."""
    return Operation(kind, lambda context, builder, values: context.get_constant_null(kind))


def is_coordinates(kind: Any) -> bool:
    """Several coordinates are a tuple of arrays."""
    return isinstance(kind, types.UniTuple) and is_array(kind.dtype)


def attribute(kind: Any, name: str) -> Operation:
    if is_coordinates(kind) and name == "shape":
        shape = types.Tuple((types.int64, SAMPLE_COUNT))
        counts = (types.int64, kind.count), (SAMPLE_COUNT, None)
        return Operation(
            shape,
            lambda context, builder, values: context.make_tuple(
                builder, shape, [context.get_value_type(each)(count) for each, count in counts]
            ),
        )
    if isinstance(kind, LaneNumber) and name in ("real", "imag"):
        result, part = joined(types.float64, kind), getattr(rules, name)
        return Operation(
            result,
            lambda context, builder, values: packed(
                context, builder, result, part(unpacked(context, builder, kind, values[0]))
            ),
        )
    if isinstance(kind, LaneNumber) and name in METHODS:
        return Operation(Method(kind, name), lambda context, builder, values: values[0])
    if is_array(kind) and name in ("size", "shape", "dtype"):
        return blank({"size": SAMPLE_COUNT, "shape": _SHAPE, "dtype": types.DType(kind.element)}[name])
    raise Refusal(f"it uses .{name} of the samples, which is not known to be pointwise")


def _element_named(kind: Any) -> Any:
    element = kind.dtype if isinstance(kind, types.DTypeSpec) else _PYTHON_TYPES.get(getattr(kind, "typing_key", None))
    if element not in ELEMENTS:
        raise Refusal("it makes an array of a dtype that lanes do not hold")
    return element


def _converted(kinds: tuple[Any, ...], position: int, element: Any, width: int) -> Operation:
    source = kinds[position]
    if ELEMENTS.index(element) < ELEMENTS.index(element_of(source)):
        raise Refusal("it converts the samples to a narrower dtype")
    return _recast(source, position, joined(element, source, LaneNumber(element, width, True)))


def _recast(source: Any, position: int, result: Any) -> Operation:
    return Operation(
        result,
        lambda context, builder, values: packed(
            context, builder, result, unpacked(context, builder, source, values[position])
        ),
    )


def copied(kinds: tuple[Any, ...]) -> Operation:
    """A copy or a view of an array, in its own dtype or the one that follows it."""
    element = _element_named(kinds[1]) if len(kinds) > 1 else kinds[0].element
    return _converted(kinds, 0, element, kinds[0].width)


def made(function: Any, kinds: tuple[Any, ...], width: int) -> Operation:
    """One of MAKERS, from a shape or an array, then the filling if it takes one, and then perhaps a dtype."""
    if not (is_array(kinds[0]) or kinds[0] in (SAMPLE_COUNT, _SHAPE)):
        raise Refusal("it makes an array that has not one value for each sample")
    is_filled = function not in _FILLINGS
    if is_filled and (is_array(kinds[1]) or not isinstance(kinds[1], (LaneNumber, *NUMBERS))):
        raise Refusal("it fills an array with something other than a number")
    element = kinds[0].element if is_array(kinds[0]) else element_of(kinds[1]) if is_filled else types.float64
    element = _element_named(kinds[-1]) if len(kinds) > 1 + is_filled else element
    if is_filled:
        return _converted(kinds, 1, element, width)
    result, filling = LaneNumber(element, width, True), DOUBLE(float(_FILLINGS[function]))
    return Operation(
        result, lambda context, builder, values: packed(context, builder, result, Dual(Vector(builder, filling), {}))
    )


def sample_loop(over: Any = None) -> Operation:
    """`range(t.size)`, or `enumerate(over)`: a loop of one turn, which serves the sample of each lane."""
    if over is None:
        return blank(types.UniTuple(SAMPLE_INDEX, 1))
    element = item(over)
    turn = types.Tuple((SAMPLE_INDEX, element.result))
    result = types.UniTuple(turn, 1)

    def emit(context: Any, builder: Any, values: list[Any]) -> Any:
        pair = [context.get_constant_null(SAMPLE_INDEX), element.emit(context, builder, values)]
        return context.make_tuple(builder, result, [context.make_tuple(builder, turn, pair)])

    return Operation(result, emit)


def item(array: Any) -> Operation:
    """`array[i]` in a loop over the samples."""
    return _recast(array, 0, joined(array.element, as_scalar(array)))


def coordinate_item(coordinates: Any) -> Operation:
    """`coordinates[k, i]` in a loop over the samples."""
    element, pick = item(coordinates.dtype), coordinates.dtype(coordinates, types.intp)

    def emit(context: Any, builder: Any, values: list[Any]) -> Any:
        row = context.get_function(operator.getitem, pick)(builder, (values[0], builder.extract_value(values[1], 0)))
        return element.emit(context, builder, [row])

    return Operation(element.result, emit)


def with_items(array: Any, index: Any, value: Any) -> Any:
    """What `array[index] = value` is rewritten to, since a twin's arrays are values."""
    raise TypeError("only a twin calls this")


def assigned(array: Any, index: Any, value: Any, width: int) -> Operation:
    if not is_array(array):
        raise Refusal("it writes to an array")
    if isinstance(value, (LaneNumber, *NUMBERS)) and not is_array(value):
        if index == SAMPLE_INDEX:
            return _converted((array, index, value), 2, array.element, width)
        if is_array(index) and index.element == types.boolean and widest_element(array, value) == array.element:
            result = joined(array.element, array, value, has_zeros=True)

            def emit(context: Any, builder: Any, values: list[Any]) -> Any:
                old, mask, new = (
                    unpacked(context, builder, *operand) for operand in zip((array, index, value), values, strict=True)
                )
                return packed(context, builder, result, rules.RULES["where"](mask, new, old))

            return Operation(result, emit)
    raise Refusal("it assigns to chosen samples of an array")
