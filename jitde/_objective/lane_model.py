"""Run a pointwise model in SIMD lanes across its samples, with exact derivatives, or say why it must run as written."""

import warnings
from typing import Any, NamedTuple

from numba.core import types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher

from ..kernels.lowlevel.lane_types import LaneNumber, Refusal, is_array
from ..kernels.lowlevel.native import compile_loops
from ..kernels.lowlevel.twins import reason_for, twin_call
from ..kernels.lowlevel.vectors import machine_width


class LaneModel(NamedTuple):
    values: int  # an address for `call_model`; 0 if the model must run as written
    derivatives: int  # the same; 0 if there are no exact derivatives
    reason: str  # a sentence for the user: why it runs as written, or what is lacking; "" if all is well
    code: Any  # keeps the machine code alive


def _compiled(model: Any, coordinates: int, parameter_count: int, width: int, differentiates: bool) -> LaneModel:
    samples = LaneNumber(types.float64, width, is_array=True)
    kinds = (
        types.UniTuple(samples, coordinates) if coordinates else samples,
        *(LaneNumber(types.float64, 1, depends=(j,) if differentiates else ()) for j in range(parameter_count)),
    )
    _, call = twin_call(model, kinds, width, exact=False)
    if not is_array(call.result):
        raise Refusal("it does not return one array over the samples")
    # One twin serves both, so their values have the same bits. LLVM drops the derivatives that are not stored.
    addresses, code = compile_loops(call, kinds, [1, 1 + parameter_count] if differentiates else [1])
    return LaneModel(addresses[0], addresses[1] if differentiates else 0, "", code)


def lane_model(model: Any, coordinates: int, parameter_count: int) -> LaneModel:
    """For a compiled `model(t, a, b, ...)`, whose t has so many rows, or is 1-D for 0. It never raises."""
    if not isinstance(model, Dispatcher):
        return LaneModel(0, 0, "The model runs as written, since it is not compiled with @njit.", None)
    width, differentiates, lacks = machine_width(), True, []
    with global_compiler_lock, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the user has seen them for the original
        while True:
            try:
                found = _compiled(model, coordinates, parameter_count, width, differentiates)
                return found._replace(reason=f"The model {', and '.join(lacks)}." if lacks else "")
            except Exception as error:  # whatever the reason, the user's own function serves
                reason = reason_for(error)
            if width > 1 and reason.startswith("it branches on a sample"):
                width = 1
                lacks.append(f"takes one sample at a time, since {reason}")
            elif differentiates and reason.startswith(("the derivative", "it does something")):
                differentiates = False
                lacks.append(f"has no exact derivatives, since {reason}")
            else:
                return LaneModel(0, 0, f"The model runs as written, since {reason}.", None)
