"""Functions that Numba expands straight to LLVM instructions, so that they add nothing to compile time."""

import ctypes
import sys
import time
from collections.abc import Callable
from typing import Any, TypeVar

from llvmlite import ir
from numba.extending import lower_builtin

from .numba_api import AbstractTemplate, cgutils, infer_global, signature, types

Function = TypeVar("Function", bound=Callable[..., Any])
INT = ir.IntType(64)
BYTES = ir.IntType(8).as_pointer()
REALS = (types.Float, types.Integer, types.Boolean)


def declare(function: Any, result: Any) -> None:
    """Tell Numba what `function` returns: a type, or a function of the arguments' types that may decline with None."""

    class Template(AbstractTemplate):
        key = staticmethod(function)

        def generic(self, args: Any, kws: Any) -> Any:
            args = [types.unliteral(arg) for arg in args]
            returned = result if isinstance(result, types.Type) else result(*args)
            return None if returned is None else signature(returned, *args)

    infer_global(function, types.Function(Template))


def primitive(result: Any, emit: Callable[..., Any]) -> Callable[[Function], Function]:
    """Compile calls of the decorated function with `emit(context, builder, signature, values)`."""

    def register(function: Function) -> Function:
        declare(function, result)
        lower_builtin(function, types.VarArg(types.Any))(emit)
        return function

    return register


def _emit_clock(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    # CPython's own clock needs no GIL and exists on every platform.
    if sys.version_info < (3, 13):
        read = cgutils.get_or_insert_function(builder.module, ir.FunctionType(INT, []), "_PyTime_GetPerfCounter")
        return builder.call(read, [])
    prototype = ir.FunctionType(ir.IntType(32), [INT.as_pointer()])
    now = cgutils.alloca_once(builder, INT)
    builder.call(cgutils.get_or_insert_function(builder.module, prototype, "PyTime_PerfCounterRaw"), [now])
    return builder.load(now)


@primitive(types.int64, _emit_clock)
def clock() -> int:
    """Nanoseconds, as `time.perf_counter_ns` counts them."""
    return time.perf_counter_ns()


def _emit_copy_bytes(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    destination, source, count = args
    cgutils.raw_memcpy(builder, builder.inttoptr(destination, BYTES), builder.inttoptr(source, BYTES), count, 1)
    return context.get_dummy_value()


@primitive(types.none, _emit_copy_bytes)
def copy_bytes(destination: int, source: int, count: int) -> None:
    ctypes.memmove(int(destination), int(source), int(count))


def _emit_call_fortran(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    routine, *addresses = args
    prototype = ir.FunctionType(ir.VoidType(), [BYTES] * len(addresses))
    builder.call(builder.inttoptr(routine, prototype.as_pointer()), [builder.inttoptr(a, BYTES) for a in addresses])
    return context.get_dummy_value()


@primitive(types.none, _emit_call_fortran)
def call_fortran(routine: int, *addresses: int) -> None:
    ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(addresses))(routine)(*addresses)
