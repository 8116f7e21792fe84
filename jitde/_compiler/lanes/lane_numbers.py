"""The types that the twin of a user's function is compiled for, and how their values are held."""

from collections.abc import Callable
from typing import Any, NamedTuple

from llvmlite import ir
from numba.extending import lower_cast, models, register_model

from ..._runtime.numba_api import cgutils, types
from ..._runtime.primitives import INT
from ..._vectors.complex_vectors import Complex
from ..._vectors.vector import DOUBLE, Vector, shaped
from ..derivatives.duals import Dual

ELEMENTS = (types.boolean, types.int64, types.float64, types.complex128)
NUMBERS = (types.Number, types.Boolean)


class Operation(NamedTuple):
    result: Any
    emit: Callable[[Any, Any, list[Any]], Any]  # from the context, the builder and the values of the operands


class LaneNumber(types.Type):
    """A number in each of `width` lanes, with its derivatives by the parameters at the positions `depends`.

    It stands for a scalar of the user's code, or if `is_array` for a whole array over the samples. It is no subclass of
    Numba's numbers or arrays, so it has only the operations that are given to it. Every element is held as doubles.
    """

    def __init__(
        self, element: Any, width: int, is_array: bool = False, depends: tuple[int, ...] = (), has_zeros: bool = False
    ) -> None:
        self.element, self.width, self.is_array = element, width, is_array
        self.depends, self.has_zeros = depends, has_zeros
        super().__init__(f"Lanes({element}, {width}, {is_array}, {depends}, {has_zeros})")

    def unify(self, context: Any, other: Any) -> Any:
        if not isinstance(other, (LaneNumber, *NUMBERS)) or is_array(other) != self.is_array:
            return None
        return joined(widest_element(self, other), self, other, has_zeros=depends_on(other) != self.depends)


@register_model(LaneNumber)
class _LaneNumberModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LaneNumber) -> None:
        count = (1 + len(kind.depends)) * parts_of(kind)
        super().__init__(manager, kind, ir.ArrayType(shaped(DOUBLE, kind.width), count))


class Method(types.Type):
    """A method of a lane number, which is held as that number."""

    def __init__(self, owner: LaneNumber, attribute: str) -> None:
        self.owner, self.attribute = owner, attribute
        super().__init__(f"{owner}.{attribute}")


register_model(Method)(lambda manager, kind: manager.lookup(kind.owner))


class Marker(types.Dummy):
    """Something about the samples that a twin may pass around but not look into."""


register_model(Marker)(models.OpaqueModel)
SAMPLE_COUNT, SAMPLE_INDEX = Marker("sample count"), Marker("sample index")


def element_of(kind: Any) -> Any:
    if isinstance(kind, LaneNumber):
        return kind.element
    return next(each for each in ELEMENTS if isinstance(kind, type(each)))


def widest_element(*kinds: Any) -> Any:
    return max(map(element_of, kinds), key=ELEMENTS.index)


def parts_of(kind: Any) -> int:
    return 2 if element_of(kind) == types.complex128 else 1


def width_of(kind: Any) -> int:
    return kind.width if isinstance(kind, LaneNumber) else 1


def is_array(kind: Any) -> bool:
    return isinstance(kind, LaneNumber) and kind.is_array


def as_scalar(kind: LaneNumber, width: int | None = None) -> LaneNumber:
    """The type of one sample of an array."""
    return LaneNumber(kind.element, width or kind.width, False, kind.depends, kind.has_zeros)


def holds(kind: Any, test: Callable[[Any], bool]) -> bool:
    """Whether the type passes the test, or is a container of one that does."""
    if isinstance(kind, types.BaseTuple):
        inner = list(kind)
    else:
        inner = [getattr(kind, name) for name in ("dtype", "yield_type", "first_type", "owner") if hasattr(kind, name)]
    return test(kind) or any(holds(each, test) for each in inner)


def is_lanes(kind: Any) -> bool:
    return isinstance(kind, LaneNumber | Marker)


def varies(kind: Any) -> bool:
    """Whether the type has to do with the samples, and not with parameters and constants alone."""
    return isinstance(kind, Marker) or is_array(kind) or width_of(kind) > 1


def depends_on(*kinds: Any) -> tuple[int, ...]:
    return tuple(sorted({position for kind in kinds if isinstance(kind, LaneNumber) for position in kind.depends}))


def joined(element: Any, *kinds: Any, has_zeros: bool = False, is_flat: bool = False) -> Any:
    """The type of a result of these operands. A scalar flag or integer is Numba's own, so code can branch on it."""
    width, over_samples = max(map(width_of, kinds)), any(map(is_array, kinds))
    is_discrete = element in ELEMENTS[:2]
    if is_discrete and width == 1 and not over_samples:
        return element
    depends = () if is_flat or is_discrete else depends_on(*kinds)
    has_zeros = bool(depends) and (has_zeros or any(getattr(kind, "has_zeros", False) for kind in kinds))
    return LaneNumber(element, width, over_samples, depends, has_zeros)


def unpacked(context: Any, builder: Any, kind: Any, value: Any) -> Dual:
    """A lane number, or one of Numba's numbers."""
    if isinstance(kind, types.Literal):
        return Dual(Vector(builder, DOUBLE(float(kind.literal_value))), {})
    if isinstance(kind, LaneNumber):
        held = cgutils.unpack_tuple(builder, value)
    elif isinstance(kind, types.Complex):
        held = cgutils.unpack_tuple(builder, context.cast(builder, value, kind, types.complex128), 2)
    else:
        held = [context.cast(builder, value, kind, types.float64)]
    vectors = [Vector(builder, each) for each in held]
    numbers: list[Any] = vectors if parts_of(kind) == 1 else list(map(Complex, vectors[::2], vectors[1::2]))
    whole = context.cast(builder, value, kind, types.int64) if isinstance(kind, types.Integer) else None
    slopes = dict(zip(depends_on(kind), numbers[1:], strict=True))
    return Dual(numbers[0], slopes, getattr(kind, "has_zeros", False), whole)


def packed(context: Any, builder: Any, kind: Any, dual: Dual) -> Any:
    numbers = [dual.value, *(dual.slopes.get(position, dual.value.constant(0)) for position in depends_on(kind))]
    held = [part.widened(width_of(kind)) for each in numbers for part in (each.real, each.imag)[: parts_of(kind)]]
    if isinstance(kind, LaneNumber):
        return cgutils.pack_array(builder, held)
    if isinstance(kind, types.Complex):
        return context.cast(builder, cgutils.make_anonymous_struct(builder, held), types.complex128, kind)
    if isinstance(kind, types.Integer):
        return context.cast(builder, builder.fptosi(held[0], INT), types.int64, kind)
    return context.cast(builder, held[0], types.float64, kind)


def _convert(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return packed(context, builder, target, unpacked(context, builder, source, value))


for _source in (LaneNumber, *NUMBERS):
    lower_cast(_source, LaneNumber)(_convert)
