"""Dual numbers: a value with its derivatives by the parameters it depends on."""

from typing import Any, NamedTuple

from ..._vectors.vector import Vector


class Dual(NamedTuple):
    value: Any  # a Vector or a Complex. A flag is 0.0 or 1.0
    slopes: dict[int, Any]  # by the parameter's position
    has_zeros: bool = False  # whether slopes were filled in with zeros, where two sides of a choice met
    whole: Any = None  # the value as LLVM's integer, if it is a plain one


def chain(value: Any, *terms: tuple[Dual, Any], singular: bool = False) -> Dual:
    """The chain rule, from each operand and the partial derivative by it: None for 1, or a function that emits it."""
    slopes: dict[int, Any] = {}
    for operand, partial in terms:
        factor = partial() if partial and operand.slopes else None
        for position, slope in operand.slopes.items():
            term = slope if factor is None else slope * factor
            if factor is not None and (singular or operand.has_zeros):
                # What does not move has no effect, even where the factor is infinite. Known zeros also fold away.
                term = slope.is_zero().select(0, term)
            slopes[position] = _slope_sum(slopes[position], term) if position in slopes else term
    return Dual(value, slopes, any(operand.has_zeros for operand, _ in terms))


def _slope_sum(left: Any, right: Any) -> Any:
    total = left + right
    if isinstance(total, Vector):
        total.value.flags.append("nsz")  # or else LLVM could not drop the addition of a zero
    return total
