"""`jitde.special` on lane numbers: a call for each lane, with the derivatives that have a formula."""

import functools
from typing import Any

from ..._runtime.numba_api import types
from ..._vectors.special import COMPLEX, REAL, WHOLE, form_for, special
from ..derivatives.duals import chain
from ..derivatives.special import COMPLEX_PARTIALS, PARTIALS
from ..refusal import NO_DERIVATIVE, Refusal
from .lane_numbers import Operation, depends_on, element_of, joined, packed, unpacked


def is_special(function: Any) -> bool:
    return getattr(function, "__module__", None) == "jitde.special"


def special_operation(name: str, kinds: tuple[Any, ...]) -> Operation:
    codes = "".join(
        WHOLE if isinstance(kind, types.Integer) else COMPLEX if element_of(kind) == types.complex128 else REAL
        for kind in kinds
    )
    if not (form := form_for(name, codes)):
        raise Refusal(f"it calls {name} with a kind of number that lanes do not hold")
    partials = (COMPLEX_PARTIALS if COMPLEX in codes else PARTIALS).get(name, (None,) * len(kinds))
    if any(depends_on(kind) and partial is None for kind, partial in zip(kinds, partials, strict=True)):
        raise Refusal(f"{NO_DERIVATIVE} of {name}" + " by its first argument" * any(partials))
    result = joined(types.complex128 if form.returns == COMPLEX else types.float64, *kinds)

    def emit(context: Any, builder: Any, values: list[Any]) -> Any:
        operands = [unpacked(context, builder, kind, value) for kind, value in zip(kinds, values, strict=True)]
        numbers = [operand.value for operand in operands]
        given = [
            number.new(context.cast(builder, value, kind, types.int64)) if code == WHOLE else number
            for number, value, kind, code in zip(numbers, values, kinds, codes, strict=True)
        ]
        value = special(name, *given)
        factors = [partial and functools.partial(partial, value, *numbers) for partial in partials]
        return packed(context, builder, result, chain(value, *zip(operands, factors, strict=True), singular=True))

    return Operation(result, emit)
