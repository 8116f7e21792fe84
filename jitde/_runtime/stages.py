"""Stages: `@njit` kernels that are compiled and cached one by one, and call each other by address.

A stage takes the records that it works on and up to three integers, and returns an integer or nothing. A caller passes
just one pointer, to the outermost record, from which the stage takes its own. The orchestrator writes the addresses of
the stages that a variant needs into the run, so nothing else is compiled or loaded, and the loop's own type never
depends on a user's function.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit
from numba.extending import register_jitable

from .checks import require_sound_numba
from .disk_cache import compile_cached, without_collections
from .numba_api import callconv, cgutils, config, global_compiler_lock, types
from .pipeline import COMPACT, HELPERS, StageCompiler, records_of
from .primitives import BYTES, INT, Function, primitive
from .records import Record, outermost_pointer

JIT_DISABLED = bool(config.DISABLE_JIT)
NO_WRAPPERS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}

_addresses: dict[Any, int] = {}
_uncompiled: dict[int, Callable[..., Any]] = {}  # with the JIT off, what each made-up address stands for


def stage(function: Callable[..., Any]) -> Any:
    # Without Numba's runtime a stage cannot allocate: an attempt fails to compile.
    return njit(error_model="numpy", _nrt=False, pipeline_class=StageCompiler, **NO_WRAPPERS)(function)


def compact_stage(function: Callable[..., Any]) -> Any:
    """A stage whose loops are short, or already in lanes. Left rolled up, they compile sooner and run as fast."""
    COMPACT.add(function)
    return stage(function)


def calling_stage(function: Callable[..., Any]) -> Any:
    """A stage that calls a user's function, which may allocate."""
    return njit(pipeline_class=StageCompiler, **NO_WRAPPERS)(function)


def parallel_stage(function: Callable[..., Any]) -> Any:
    return njit(parallel=True, pipeline_class=StageCompiler, **NO_WRAPPERS)(function)


def inlined(function: Function) -> Function:
    """A helper of stages, compiled into each caller. From Python it is the plain function."""
    HELPERS.add(function)
    return register_jitable(error_model="numpy", forceinline=True, _nrt=False, no_cfunc_wrapper=True)(function)


def _signature(kernel: Any) -> tuple[Any, ...]:
    records = records_of(kernel.py_func)
    return (records[0].outermost.numba_type, *[types.int64] * (kernel.py_func.__code__.co_argcount - len(records)))


def _entry(dispatcher: Any) -> int:
    (compiled,) = dispatcher.overloads.values()
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


def address(kernel: Any) -> int:
    """Where one of jitde's own stages starts, once it is loaded or compiled. No stage is 0."""
    if kernel is None:
        return 0
    if kernel not in _addresses:
        if JIT_DISABLED:
            return uncached_address(kernel)
        with global_compiler_lock:
            _addresses[kernel] = _entry(compile_cached(kernel, _signature(kernel)))
    return _addresses[kernel]


def uncached_address(kernel: Any) -> int:
    """The same for a stage that calls a user's function, and so stays out of the disk cache."""
    if JIT_DISABLED:
        _uncompiled[id(kernel)] = kernel
        return id(kernel)
    require_sound_numba()
    with without_collections():
        kernel.compile(_signature(kernel))
    return _entry(kernel)


def _interpret(kernel: Any, outermost: Record, integers: tuple[int, ...]) -> int:
    records = [functools.reduce(getattr, record.path, outermost) for record in records_of(kernel)]
    return int(kernel(*[*records, *integers][: kernel.__code__.co_argcount]) or 0)


def _call_natively(context: Any, builder: Any, kinds: Any, args: Any) -> tuple[Any, Any]:
    args = [args[0], outermost_pointer(builder, kinds[1], args[1]), *args[2:]]
    prototype = context.call_conv.get_function_type(types.int64, kinds[1:])
    function = builder.inttoptr(args[0], prototype.as_pointer())
    return context.call_conv.call_function(builder, function, types.int64, kinds[1:], args[1:])


def _emit_call(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    status, result = _call_natively(context, builder, sig.args, args)
    with cgutils.if_unlikely(builder, status.is_error):
        context.call_conv.return_status_propagate(builder, status)
    return result


@primitive(types.int64, _emit_call)
def call(stage_address: int, record: Any, *integers: int) -> int:
    """Call a stage. Any record of the run will do."""
    return _interpret(_uncompiled[stage_address], record.root(), integers)


def _emit_attempt(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    status, _ = _call_natively(context, builder, sig.args, args)
    failure = builder.select(status.is_user_exc, builder.ptrtoint(status.excinfoptr, INT), INT(-1))
    return builder.select(status.is_error, failure, INT(0))


@primitive(types.int64, _emit_attempt)
def attempt(stage_address: int, record: Any, *integers: int) -> int:
    """Call a stage. Return 0, or a handle on what it raised, which can leave a `prange` as no exception can."""
    call(stage_address, record, *integers)
    return 0


def _emit_throw(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    with builder.if_then(builder.icmp_signed(">", args[0], INT(0))):
        slot = context.call_conv._get_excinfo_argument(builder.function)
        builder.store(builder.inttoptr(args[0], callconv.excinfo_ptr_t), slot)
        builder.ret(ir.Constant(callconv.errcode_t, callconv.RETCODE_USEREXC.constant))
    context.call_conv.return_user_exc(builder, RuntimeError, ("a compiled function failed without an exception",))
    builder.position_at_end(builder.append_basic_block("unreachable"))
    return context.get_dummy_value()


@primitive(types.none, _emit_throw)
def throw(failure: int) -> None:
    """Raise what `attempt` caught. A handle can be thrown once."""
    raise TypeError("only compiled code has failures to throw")


def _emit_discard(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    free = cgutils.get_or_insert_function(builder.module, ir.FunctionType(ir.VoidType(), [BYTES]), "NRT_Free")
    with builder.if_then(builder.icmp_signed(">", args[0], INT(0)), likely=False):
        info = builder.load(builder.inttoptr(args[0], callconv.excinfo_ptr_t))
        values = builder.extract_value(info, callconv.ALLOC_FLAG_IDX)
        with builder.if_then(builder.icmp_signed(">", values, values.type(0))):  # else it is a constant
            builder.call(free, [builder.extract_value(info, callconv.HASH_BUF_IDX)])
            builder.call(free, [builder.inttoptr(args[0], BYTES)])
    return args[0]


@primitive(types.int64, _emit_discard)
def discard(failure: int) -> int:
    """Free what `attempt` caught, if it will not be thrown. The handle comes back, only to be compared with 0."""
    return failure


@primitive(types.voidptr, lambda context, builder, sig, args: builder.inttoptr(args[0], BYTES))
def pointer(record_address: int) -> int:
    """An address in the form that `call` passes a record in."""
    return record_address


def _enter(stage_address: int, record_address: int, first: int, second: int, third: int) -> int:
    return call(stage_address, pointer(record_address), first, second, third)


@functools.cache
def gateway() -> Callable[..., int]:
    with global_compiler_lock:
        dispatcher = compile_cached(njit(nogil=True, no_cfunc_wrapper=True)(_enter), (types.int64,) * 5)
    (compiled,) = dispatcher.overloads.values()
    _addresses[dispatcher] = 0  # keeps the code alive
    return compiled.entry_point


def bind(kernel: Any, record: Record) -> Callable[[int, int, int], int]:
    """A stage as a Python function of three integers, which runs without the GIL. The caller keeps the record alive."""
    if not JIT_DISABLED:
        return functools.partial(gateway(), address(kernel), record.address)

    def interpret(*integers: int) -> int:
        with np.errstate(all="ignore"):
            return _interpret(kernel, record, integers)

    return interpret


def invoke(kernel: Any, record: Record, first: int = 0, second: int = 0, third: int = 0) -> int:
    return bind(kernel, record)(first, second, third)
