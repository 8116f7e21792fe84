"""The functions that a form calls in place of libm's. Each gives a number the same bits at any width."""

from collections.abc import Callable, Collection
from typing import Any, NamedTuple

from llvmlite import ir

from ..._runtime.numba_api import cgutils
from ..._vectors import error_function, exponentials, inverses, powers, trigonometry
from ..._vectors.vector import DOUBLE, FLAG, Vector, gathered, libm, mark_pure, shaped

SINE_AND_COSINE = "sin_cos"
FORMULAS: dict[str, Callable[..., Any]] = {
    **{name: getattr(exponentials, name) for name in ("exp", "exp2", "expm1", "tanh", "hypot")},
    **{name: getattr(exponentials, name) for name in ("log", "log2", "log10", "log1p")},
    "sinh": lambda x: exponentials.sinh_cosh(x)[0],
    "cosh": lambda x: exponentials.sinh_cosh(x)[1],
    "pow": lambda x, y: exponentials.power_and_log(x, y)[0],
    "sin": lambda x: trigonometry.sin_cos(x)[0],
    "cos": lambda x: trigonometry.sin_cos(x)[1],
    SINE_AND_COSINE: trigonometry.sin_cos,
    "tan": trigonometry.tan,
    "atan2": trigonometry.arctan2,
    "atan": inverses.arctan,
    "asin": inverses.arcsin,
    "acos": inverses.arccos,
    "asinh": inverses.arcsinh,
    "erf": error_function.erf,
}
# The names of the powers whose exponents are constants in quarters, as in x**1.5. They need no logarithm.
POWERS = {k / 4: f"pow_{k}" for k in range(-powers.MOST_QUARTERS, powers.MOST_QUARTERS + 1) if k}
FORMULAS |= {
    name: lambda x, _, quarters=int(4 * exponent): powers.power_in_quarters(x, quarters)
    for exponent, name in POWERS.items()
}


class Wanted(NamedTuple):
    name: str
    width: int
    operands: int

    @property
    def symbol(self) -> str:
        """Of a function of the operands and a flag. Without the flag it gives libm's values."""
        return f"jitde.either.{self.name}.{self.width}"


def definitions(wanted: Collection[Wanted]) -> str:
    module = ir.Module()
    for each in sorted(wanted):
        _define(module, each)
    return str(module)


def _define(module: Any, wanted: Wanted) -> None:
    names = ("sin", "cos") if wanted.name == SINE_AND_COSINE else (wanted.name.partition("_")[0],)
    kind = shaped(DOUBLE, wanted.width)
    returned = ir.ArrayType(kind, 2) if len(names) > 1 else kind
    function = ir.Function(module, ir.FunctionType(returned, [*[kind] * wanted.operands, FLAG]), wanted.symbol)
    mark_pure(function)
    function.attributes.discard("speculatable")
    builder = ir.IRBuilder(function.append_basic_block())
    operands = [Vector(builder, argument) for argument in function.args[:-1]]

    def give(results: Any) -> None:
        values = [each.value for each in results]
        builder.ret(cgutils.pack_array(builder, values) if len(values) > 1 else values[0])

    with builder.if_then(function.args[-1]):
        results = FORMULAS[wanted.name](*(each.new(each.widened(max(2, wanted.width))) for each in operands))
        results = results if isinstance(results, tuple) else (results,)
        give([each.lane(0) for each in results] if wanted.width == 1 else results)
    if len(names) > 1:  # LLVM makes one call of the two, as it does for Numba
        give([gathered([operands[0].lane(k).intrinsic(name) for k in range(wanted.width)]) for name in names])
    else:
        give([libm(name, *operands) for name in names])
