"""How kernels call a model that was compiled for lanes. It needs nothing of what compiles the model."""

import ctypes
from typing import Any

from llvmlite import ir

from .numba_api import types
from .primitives import INT, primitive

STATUS = ir.IntType(32)
PROTOTYPE = ir.FunctionType(STATUS, [INT] * 4)
_FROM_PYTHON = ctypes.CFUNCTYPE(ctypes.c_int32, *[ctypes.c_int64] * 4)


def _emit_call_model(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    address, *operands = (context.cast(builder, *each, types.int64) for each in zip(args, sig.args, strict=True))
    return builder.sext(builder.call(builder.inttoptr(address, PROTOTYPE.as_pointer()), operands), INT)


@primitive(types.int64, _emit_call_model)
def call_model(address: int, point_address: int, t_address: int, stride: int, out_address: int) -> int:
    """Evaluate a model in lanes. Return 0, or another number if it raised.

    `t` has a row of `stride` doubles for each coordinate, and `stride` is a positive multiple of 8. A row of `out` is
    as long, or for a complex model twice as long, with the real parts first. Row 0 gets the values, and row 1 + j the
    derivatives by parameter j. `out` must not overlap the others.
    """
    return _FROM_PYTHON(int(address))(int(point_address), int(t_address), int(stride), int(out_address))
