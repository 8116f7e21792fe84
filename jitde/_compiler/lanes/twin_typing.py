"""All that a twin may do. It stands in for Numba's typing context, and refuses whatever it does not know to be safe.

So a twin has no side effect, allocates nothing, and never mixes samples, in any branch.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import prange

from ..._runtime.numba_api import DUFunc, Signature, cpu_target, types
from ..refusal import Refusal
from . import lane_arrays
from .lane_arrays import MAKERS, METHODS, VIEWS, is_coordinates, with_items
from .lane_numbers import (
    NUMBERS,
    SAMPLE_COUNT,
    SAMPLE_INDEX,
    LaneNumber,
    Method,
    Operation,
    element_of,
    holds,
    is_array,
    is_lanes,
)
from .lane_operations import NAMES, pointwise
from .lane_special import is_special, special_operation

_ON_CONTAINERS = (len, enumerate, zip, operator.getitem, "getiter", "iternext", "pair_first", "pair_second")
_ON_PLAIN_VALUES = (range, prange, slice, divmod, operator.contains, operator.lshift, operator.rshift, operator.truth)
_IN_PLACE = {function for function in NAMES if function.__name__[0] == "i" and function.__name__[1:] in vars(operator)}
WITH_ITEMS = types.Opaque("with items")


class LaneSignature(Signature):
    """A call that jitde emits itself. Its `effect` is "new" array, "view" of an operand, or "change" of the first."""

    __slots__ = ("effect", "emit")

    def __init__(self, operation: Operation, kinds: tuple[Any, ...], effect: str) -> None:
        super().__init__(operation.result, kinds, None)
        self.emit, self.effect = operation.emit, effect


def is_whole_row(kind: Any, index: Any) -> bool:
    """Whether this is `coordinates[k, :]`."""
    return is_coordinates(kind) and isinstance(index, tuple) and type(index[0]) is int and index[1:] == (slice(None),)


def _function_of(callee: Any) -> Any:
    if isinstance(callee, types.NumberClass):
        return getattr(np, callee.instance_type.name, callee)
    return callee.typing_key if isinstance(callee, types.Function) else callee


def _is_number(kind: Any) -> bool:
    return isinstance(kind, (LaneNumber, *NUMBERS))


def _is_basic_index(kind: Any) -> bool:
    parts = kind if isinstance(kind, types.BaseTuple) else [kind]
    return all(isinstance(part, types.Integer | types.SliceType) for part in parts)


def _is_row_and_sample(kind: Any) -> bool:
    return isinstance(kind, types.Tuple) and tuple(map(types.unliteral, kind)) == (types.int64, SAMPLE_INDEX)


def _describe(function: Any) -> str:
    name = str(getattr(function, "typing_key", function)).rpartition(".")[2]
    return NAMES.get(function) or getattr(function, "__name__", name)


class TwinTyping:
    """`call_helper(function, kinds, names)` types a call of the user's compiled function or ufunc."""

    def __init__(self, width: int, call_helper: Callable[..., LaneSignature]) -> None:
        self.numba, self.width, self.call_helper = cpu_target.typing_context, width, call_helper

    def __getattr__(self, name: str) -> Any:
        return getattr(self.numba, name)

    def resolve_value_type(self, value: Any) -> Any:
        return WITH_ITEMS if value is with_items else self.numba.resolve_value_type(value)

    def resolve_getattr(self, kind: Any, name: str) -> Any:
        if is_lanes(kind) or is_coordinates(kind):
            return lane_arrays.attribute(kind, name).result
        return self.numba.resolve_getattr(kind, name)

    def resolve_static_getitem(self, value: Any, index: Any) -> Any:
        if is_whole_row(value, index) and -value.count <= index[0] < value.count:
            return value.dtype()
        if is_lanes(value) or isinstance(value, types.Array):
            return None  # so that Numba asks about getitem
        return self.numba.resolve_static_getitem(value, index)

    def resolve_function_type(self, callee: Any, args: Any, named: dict[str, Any]) -> Any:
        function, kinds = _function_of(callee), (*args, *named.values())
        if isinstance(callee, types.Dispatcher):
            return self.call_helper(callee.dispatcher, kinds, tuple(named))
        if isinstance(callee, types.ExceptionClass):  # a twin only says that it raised, so this is never read
            return LaneSignature(lane_arrays.blank(types.ExceptionInstance(callee.exc_class)), kinds, "new")
        if callee == WITH_ITEMS:
            return LaneSignature(lane_arrays.assigned(kinds[0], kinds[1], kinds[2], self.width), kinds, "change")
        if isinstance(callee, Method):
            function, kinds = METHODS[callee.attribute], (callee.owner, *kinds)
        if kinds and set(named) <= {"dtype"} and (found := self._on_arrays(function, kinds)):
            return found
        if function is np.clip and not named and len(kinds) == 3 and kinds.count(types.none) == 1:
            return self._clip_on_one_side(kinds)
        if not named and all(map(_is_number, kinds)) and len(kinds) == getattr(function, "nin", len(kinds)):
            if isinstance(function, DUFunc):
                return self.call_helper(function, kinds, ())
            if is_special(function):
                return LaneSignature(special_operation(function.__name__, kinds), kinds, "new")
            if function in NAMES and any(map(is_lanes, kinds)):
                return self._pointwise(function, kinds)
        self._check_plain(callee, function, kinds)
        if function in _ON_CONTAINERS:
            args = tuple(map(self._made_uniform, args))
        return self.numba.resolve_function_type(callee, args, named)

    def _pointwise(self, function: Any, kinds: tuple[Any, ...]) -> LaneSignature:
        operation = pointwise(self.numba, function, kinds)
        if function in _IN_PLACE and is_array(kinds[0]) and element_of(operation.result) != kinds[0].element:
            raise Refusal("it changes in place an array of a narrower dtype")
        return LaneSignature(operation, kinds, "view" if NAMES[function] in ("real", "imag") else "new")

    def _clip_on_one_side(self, kinds: tuple[Any, ...]) -> LaneSignature:
        function, side = (np.maximum, 1) if kinds[2] == types.none else (np.minimum, 2)
        if not (is_array(kinds[0]) and _is_number(kinds[side])):
            raise Refusal("it clips something other than the samples")
        result, emit = pointwise(self.numba, function, (kinds[0], kinds[side]))
        operation = Operation(
            result, lambda context, builder, values: emit(context, builder, [values[0], values[side]])
        )
        return LaneSignature(operation, kinds, "new")

    def _on_arrays(self, function: Any, kinds: tuple[Any, ...]) -> LaneSignature | None:
        first, effect = kinds[0], "new"
        index = kinds[1] if function is operator.getitem else None
        if function in MAKERS:
            operation = lane_arrays.made(function, kinds, self.width)
        elif is_array(first) and function in (np.copy, *VIEWS):
            operation, effect = lane_arrays.copied(kinds), "view" if function in VIEWS else "new"
        elif is_array(first) and function in (len, np.size) and len(kinds) == 1:
            operation = lane_arrays.blank(SAMPLE_COUNT)
        elif function in (range, prange) and kinds in ((SAMPLE_COUNT,), (types.literal(0), SAMPLE_COUNT)):
            operation = lane_arrays.sample_loop()
        elif is_array(first) and function is enumerate and len(kinds) == 1:
            operation = lane_arrays.sample_loop(first)
        elif is_array(first) and index == SAMPLE_INDEX:
            operation = lane_arrays.item(first)
        elif is_coordinates(first) and _is_row_and_sample(index):
            operation = lane_arrays.coordinate_item(first)
        else:
            return None
        return LaneSignature(operation, kinds, effect)

    def _check_plain(self, callee: Any, function: Any, kinds: tuple[Any, ...]) -> None:
        """Refuse a call, unless Numba's own code for it only moves values about or computes with plain scalars."""
        if SAMPLE_INDEX in kinds:
            raise Refusal("it uses a sample's position for more than picking that sample")
        if SAMPLE_COUNT in kinds:
            raise Refusal("it computes with the number of samples")
        if function in (operator.is_, operator.is_not) and types.none in kinds:
            return
        if function in (len, enumerate, zip) and any(holds(kind, lambda each: each == SAMPLE_INDEX) for kind in kinds):
            raise Refusal("it counts the turns of a loop over the samples")
        if function in _ON_CONTAINERS:
            if any(map(is_lanes, kinds)) or (function is operator.getitem and not _is_basic_index(kinds[1])):
                raise Refusal("it picks out samples by index, mask or iteration")
            return
        if function in NAMES or function in _ON_PLAIN_VALUES or isinstance(callee, types.NumberClass):
            if any(holds(kind, lambda each: isinstance(each, types.Array)) for kind in kinds):
                raise Refusal(f"it applies {_describe(function)} to an array that is not made from the samples")
            if not any(holds(kind, is_lanes) for kind in kinds):
                return
        raise Refusal(f"it calls {_describe(function)} in a way that is not known to be pointwise")

    def _made_uniform(self, kind: Any) -> Any:
        """Parameters differ in type, since each has its own derivative, but a loop over them needs one type."""
        if isinstance(kind, types.Tuple) and holds(kind, is_lanes) and (common := self.numba.unify_types(*kind)):
            return types.UniTuple(common, len(kind))
        return kind
