"""LLVM's scalars and vectors behind Python's operators, so that emitting a formula looks like writing it."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir

from .._runtime.numba_api import cgutils, cpu_target
from .._runtime.primitives import INT

DOUBLE, FLAG = ir.DoubleType(), ir.IntType(1)
_POSITION = ir.IntType(32)
_SIGN_BIT = -(1 << 63)


@functools.cache
def _features() -> frozenset[str]:
    triple, _, features = cpu_target.target_context.codegen().magic_tuple()
    return frozenset(features.split(",")) | ({"+fma"} if triple.startswith(("aarch64", "arm64")) else set())


def machine_width() -> int:
    """How many doubles fit in a register of the machine that Numba compiles for."""
    return 8 if "+avx512f" in _features() else 4 if "+avx" in _features() else 2


def shaped(element: Any, width: int) -> Any:
    return element if width == 1 else ir.VectorType(element, width)


def _operator(on_doubles: str, on_integers: str, reflected: bool = False) -> Callable[["Vector", Any], "Vector"]:
    def apply(self: "Vector", other: Any) -> "Vector":
        if not isinstance(other, Vector | int | float):
            return NotImplemented
        operands = self.alike(other, self) if reflected else self.alike(self, other)
        return self.new(getattr(self.builder, on_doubles if self.element == DOUBLE else on_integers)(*operands))

    return apply


def _comparison(symbol: str) -> Callable[["Vector", Any], "Vector"]:
    def compare(self: "Vector", other: Any) -> "Vector":
        on_doubles = self.builder.fcmp_unordered if symbol == "!=" else self.builder.fcmp_ordered
        instruction = on_doubles if self.element == DOUBLE else self.builder.icmp_signed
        return self.new(instruction(symbol, *self.alike(self, other)))

    return compare


class Vector:
    """Doubles, integers or flags. A scalar has width 1, and is widened only where it meets a wider operand."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value
        self.width: int = getattr(value.type, "count", 1)
        self.element = getattr(value.type, "element", value.type)

    __add__, __radd__ = _operator("fadd", "add"), _operator("fadd", "add", True)
    __sub__, __rsub__ = _operator("fsub", "sub"), _operator("fsub", "sub", True)
    __mul__, __rmul__ = _operator("fmul", "mul"), _operator("fmul", "mul", True)
    __truediv__, __rtruediv__ = _operator("fdiv", ""), _operator("fdiv", "", True)
    __and__, __or__, __xor__ = _operator("", "and_"), _operator("", "or_"), _operator("", "xor")
    __lshift__, __rshift__, signed_shift = _operator("", "shl"), _operator("", "lshr"), _operator("", "ashr")
    __lt__, __le__, __gt__, __ge__, equals, differs = map(_comparison, ("<", "<=", ">", ">=", "==", "!="))

    def __neg__(self) -> "Vector":
        return self.new(self.builder.fneg(self.value))

    def __invert__(self) -> "Vector":
        return self ^ 1

    def __abs__(self) -> "Vector":
        return self.intrinsic("fabs")

    def new(self, value: Any) -> "Vector":
        return Vector(self.builder, value)

    def constant(self, number: float) -> "Vector":
        return self.new(DOUBLE(float(number)))

    def known(self) -> float | None:
        """The number, if this is a scalar constant."""
        number = getattr(self.value, "constant", None)
        return number if isinstance(number, int | float) else None

    def widened(self, width: int) -> Any:
        if width == self.width:
            return self.value
        kind = shaped(self.element, width)
        if self.known() is not None:
            return kind([self.value] * width)
        first = self.builder.insert_element(kind(ir.Undefined), self.value, _POSITION(0))
        return self.builder.shuffle_vector(first, kind(ir.Undefined), shaped(_POSITION, width)(None))

    def alike(self, *operands: Any, width: int = 1) -> list[Any]:
        """LLVM values of one width. Python's numbers take the element type of this vector."""
        number = float if self.element == DOUBLE else int
        vectors = [each if isinstance(each, Vector) else self.new(self.element(number(each))) for each in operands]
        width = max(width, *(each.width for each in vectors))
        return [each.widened(width) for each in vectors]

    def select(self, chosen: Any, other: Any) -> Any:
        """By these flags, one of two numbers, real or complex. Python's numbers count as doubles."""
        if not all(isinstance(each, Vector | int | float) for each in (chosen, other)):
            kind = type(other if isinstance(chosen, Vector | int | float) else chosen)
            return kind(self.select(chosen.real, other.real), self.select(chosen.imag, other.imag))
        return self.new(self.builder.select(self.value, *self.constant(0).alike(chosen, other, width=self.width)))

    def any(self) -> Any:
        return cgutils.is_not_null(self.builder, self.builder.bitcast(self.value, ir.IntType(self.width)))

    def lane(self, index: int) -> "Vector":
        return self if self.width == 1 else self.new(self.builder.extract_element(self.value, _POSITION(index)))

    def shuffled(self, other: "Vector", *places: int) -> "Vector":
        """The lanes at these places, counting on from this vector into the other."""
        return self.new(self.builder.shuffle_vector(self.value, other.value, shaped(_POSITION, len(places))([*places])))

    def lesser(self, other: "Vector") -> "Vector":
        """The smaller, or `other` if either is NaN."""
        return (self < other).select(self, other)

    def greater(self, other: "Vector") -> "Vector":
        """The larger, or `other` if either is NaN."""
        return (self > other).select(self, other)

    def converted(self, element: Any) -> "Vector":
        """As integers or doubles, by value. A flag is 0 or 1."""
        if element == self.element:
            return self
        from_flags, from_numbers = ("zext", "fptosi") if element == INT else ("uitofp", "sitofp")
        instruction = getattr(self.builder, from_flags if self.element == FLAG else from_numbers)
        return self.new(instruction(self.value, shaped(element, self.width)))

    def store(self, pointer: Any) -> None:
        """From a pointer to the first element on."""
        self.builder.store(self.value, self.builder.bitcast(pointer, self.value.type.as_pointer()), align=8)

    def intrinsic(self, name: str, *others: Any) -> "Vector":
        operands = self.alike(self, *others)
        kind = operands[0].type
        suffix = "f64" if kind == DOUBLE else f"v{kind.count}f64"
        prototype = ir.FunctionType(kind, [kind] * len(operands))
        function = cgutils.get_or_insert_function(self.builder.module, prototype, f"llvm.{name}.{suffix}")
        return self.new(self.builder.call(function, operands))

    def times_plus(self, factor: Any, term: Any) -> "Vector":
        """With one rounding or two, whichever is faster."""
        return self.intrinsic("fmuladd", factor, term)

    def bits(self) -> "Vector":
        return self.new(self.builder.bitcast(self.value, shaped(INT, self.width)))

    def doubles(self) -> "Vector":
        return self.new(self.builder.bitcast(self.value, shaped(DOUBLE, self.width)))

    def flipped_by(self, sign: "Vector") -> "Vector":
        """Negated where the top bit of the integer `sign` is set."""
        return (self.bits() ^ (sign & _SIGN_BIT)).doubles()

    def clamped(self, low: float, high: float) -> "Vector":
        """NaN stays NaN."""
        raised = (self < low).select(low, self)
        return (raised > high).select(high, raised)

    def is_zero(self) -> "Vector":
        return self.equals(0)

    def is_nan(self) -> "Vector":
        return ~self.equals(self)

    @property
    def real(self) -> "Vector":
        return self

    @property
    def imag(self) -> "Vector":
        return self.constant(0)


Pair = tuple[Vector, Vector]  # a number as a sum, whose second term holds what rounding the first has lost


def loaded(builder: Any, pointer: Any, width: int) -> Vector:
    """From a pointer to the first element on."""
    kind = shaped(pointer.type.pointee, width)
    return Vector(builder, builder.load(builder.bitcast(pointer, kind.as_pointer()), align=8))


def lane_indices(builder: Any, width: int) -> Vector:
    return Vector(builder, shaped(INT, width)(list(range(width))))


def gathered(lanes: Sequence[Vector]) -> Vector:
    if len(lanes) == 1:
        return lanes[0]
    value = shaped(lanes[0].element, len(lanes))(ir.Undefined)
    for index, lane in enumerate(lanes):
        value = lane.builder.insert_element(value, lane.value, _POSITION(index))
    return lanes[0].new(value)


def polynomial(x: Vector, coefficients: Sequence[Any]) -> Vector:
    """From the constant term up, by Estrin's scheme, whose chains of dependent steps are short."""
    terms = list(coefficients)
    while len(terms) > 1:
        pairs = [x.times_plus(terms[k + 1], terms[k]) for k in range(0, len(terms) - 1, 2)]
        terms, x = pairs + terms[2 * len(pairs) :], x * x
    return terms[0]


def ordered_sum(large: Any, small: Any) -> Pair:
    """Exact if `large` is a multiple of the last bit of `small`, as it is when it is the larger."""
    total = large + small
    return total, (large - total) + small


def exact_sum(left: Vector, right: Any) -> Pair:
    total = left + right
    share = total - left
    return total, (left - (total - share)) + (right - share)


def _halves(x: Vector) -> Pair:
    spread = x * (2.0**27 + 1)
    high = spread - (spread - x)
    return high, x - high


def exact_product(left: Vector, right: Vector) -> Pair:
    product = left * right
    if "+fma" in _features():
        return product, left.intrinsic("fma", right, -product)
    (a, b), (c, d) = _halves(left), _halves(right)
    return product, (((a * c - product) + a * d) + b * c) + b * d


def pair_quotient(top: tuple[Vector, Any], bottom: Pair) -> Pair:
    inverse = 1 / bottom[0]
    quotient = top[0] * inverse
    product, lost = exact_product(quotient, bottom[0])
    return quotient, (((top[0] - product) - lost) + (top[1] - quotient * bottom[1])) * inverse


def mark_pure(function: Any) -> None:
    """Let LLVM merge calls of the function, drop them, and move them out of loops."""
    function.attributes.discard("readonly")
    set.update(function.attributes, ("readnone", "nounwind", "willreturn", "speculatable"))  # llvmlite knows only two


def libm(name: str, *operands: Vector) -> Vector:
    """A call to the C library for each lane."""
    builder = operands[0].builder
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(DOUBLE, [DOUBLE] * len(operands)), name)
    mark_pure(function)
    lanes = range(max(each.width for each in operands))
    return gathered([Vector(builder, builder.call(function, [each.lane(k).value for each in operands])) for k in lanes])


def mended(is_rare: Vector, *operands: Vector, **results: Vector) -> list[Vector]:
    """The results, or in the rare lanes those of libm's functions of these names."""
    builder = is_rare.builder
    usual = builder.block
    with builder.if_then(is_rare.any(), likely=False):
        others = [is_rare.select(libm(name, *operands), result) for name, result in results.items()]
        rare = builder.block
    merged = [builder.phi(operands[0].value.type) for _ in results]
    for node, result, other in zip(merged, results.values(), others, strict=True):
        node.add_incoming(result.value, usual)
        node.add_incoming(other.value, rare)
    return [is_rare.new(node) for node in merged]


def routine(*scalar_names: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Emit the decorated formula once in a module. Scalars go to libm, which has these names for its results."""

    def decorate(formula: Callable[..., Any]) -> Callable[..., Any]:
        def define(module: Any, name: str, kind: Any, count: int) -> Any:
            returned = ir.ArrayType(kind, len(scalar_names))
            function = ir.Function(module, ir.FunctionType(returned, [kind] * count), name)
            function.linkage = "internal"
            function.attributes.add("alwaysinline")
            mark_pure(function)
            builder = ir.IRBuilder(function.append_basic_block())
            results = formula(*(Vector(builder, argument) for argument in function.args))
            results = results if isinstance(results, tuple) else (results,)
            builder.ret(cgutils.pack_array(builder, [result.value for result in results]))
            return function

        @functools.wraps(formula)
        def call(*operands: Vector) -> Any:
            builder, width = operands[0].builder, max(each.width for each in operands)
            if width == 1:
                results = [libm(name, *operands) for name in scalar_names]
            else:
                name, module = f"jitde.{formula.__name__}.{width}", builder.module
                function = module.globals.get(name) or define(module, name, shaped(DOUBLE, width), len(operands))
                returned = builder.call(function, [each.widened(width) for each in operands])
                results = [Vector(builder, value) for value in cgutils.unpack_tuple(builder, returned)]
            return results[0] if len(results) == 1 else tuple(results)

        return call

    return decorate
