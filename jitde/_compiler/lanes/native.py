"""A model's twin inside a loop over the samples, as machine code that kernels call by address."""

import itertools
from typing import Any

from llvmlite import ir

from ..._runtime.model_calls import PROTOTYPE, STATUS
from ..._runtime.numba_api import ConfigStack, cgutils, compiler, cpu_target, global_compiler_lock, types
from ..._runtime.primitives import INT
from ..._vectors.vector import DOUBLE, Vector, loaded, mark_pure
from ..derivatives.duals import Dual
from ..refusal import Refusal
from . import tape
from .lane_numbers import LaneNumber, Operation, depends_on, is_array, packed, parts_of, unpacked
from .twins import twin_call

_serials = itertools.count()


def _slot(builder: Any, address: Any, index: Any) -> Any:
    return builder.gep(builder.inttoptr(address, DOUBLE.as_pointer()), [index])


def _emit_loop(context: Any, builder: Any, model: Operation, kinds: tuple[Any, ...], rows: int, args: Any) -> None:
    point, t, stride, out = args
    samples, *parameters = kinds
    coordinates = [samples] if isinstance(samples, LaneNumber) else list(samples)
    width, one = coordinates[0].width, Vector(builder, DOUBLE(1.0))

    def number(kind: Any, address: Any, index: Any) -> Any:
        value = loaded(builder, _slot(builder, address, index), kind.width)
        return packed(context, builder, kind, Dual(value, dict.fromkeys(depends_on(kind), one)))

    # The parameters are read before the loop, which lets LLVM move out of it whatever depends on them alone.
    values = [number(kind, point, INT(position)) for position, kind in enumerate(parameters)]
    words = tape.new_tape(builder)

    def start_of(row: int, first: Any) -> Any:
        return builder.add(builder.mul(stride, INT(row)), first)

    def evaluate(first: Any, replays: bool) -> Dual:
        tape.rewind(context, builder, words, replays)
        given = [number(kind, t, start_of(row, first)) for row, kind in enumerate(coordinates)]
        whole = given[0] if isinstance(samples, LaneNumber) else context.make_tuple(builder, samples, given)
        return unpacked(context, builder, model.result, model.emit(context, builder, [whole, *values]))

    evaluate(INT(0), replays=False)  # LLVM keeps only what goes on the tape
    with cgutils.for_range_slice(builder, INT(0), stride, INT(width)) as (first, _):
        found = evaluate(first, replays=True)
        numbers = [found.value, *(found.slopes.get(position, one.constant(0)) for position in range(rows - 1))]
        parts = [part for each in numbers for part in (each.real, each.imag)[: parts_of(model.result)]]
        for row, part in enumerate(parts):
            part.new(part.widened(width)).store(_slot(builder, out, start_of(row, first)))


def _define(context: Any, module: Any, name: str, model: Operation, kinds: tuple[Any, ...], rows: int) -> None:
    """The loop under Numba's calling convention, which twins raise through, and round it a plain C function."""
    integers = (types.int64,) * 4
    loop = ir.Function(module, context.call_conv.get_function_type(types.none, integers), f"{name}.loop")
    loop.linkage = "internal"
    loop.attributes.add("alwaysinline")
    builder = ir.IRBuilder(loop.append_basic_block())
    _emit_loop(context, builder, model, kinds, rows, context.call_conv.get_arguments(loop))
    context.call_conv.return_native_none(builder)
    entry = ir.Function(module, PROTOTYPE, name)
    builder = ir.IRBuilder(entry.append_basic_block())
    status, _ = context.call_conv.call_function(builder, loop, types.none, integers, entry.args)
    builder.ret(builder.zext(status.is_error, STATUS))


def _compile_loops(model: Operation, kinds: tuple[Any, ...], row_counts: list[int]) -> tuple[list[int], Any]:
    """For each count, the address of a function that writes so many rows. And the library that holds them."""
    context, flags = cpu_target.target_context.subtarget(enable_nrt=False), compiler.Flags()
    library = context.codegen().create_library("lane model")
    module = library.create_ir_module("lane model")
    # The engine has one name space, and never forgets a name.
    names = [f"jitde.model.{next(_serials)}" for _ in row_counts]
    with ConfigStack().enter(flags), context.push_code_library(library):
        for name, rows in zip(names, row_counts, strict=True):
            _define(context, module, name, model, kinds, rows)
    for function in module.functions:
        signature = (function.ftype.return_type, *function.ftype.args)
        if function.is_declaration and function.args and set(signature) == {DOUBLE} and "llvm." not in function.name:
            mark_pure(function)  # libm, as Numba declares it
    library.add_ir_module(module)
    library.finalize()
    return [library.get_pointer_to_function(name) for name in names], library


@global_compiler_lock
def compile_model(model: Any, coordinates: int, count: int, width: int, differentiates: bool) -> tuple[list[int], Any]:
    """The addresses for `call_model`, of the values and perhaps the derivatives, and the library that holds them."""
    samples = LaneNumber(types.float64, width, is_array=True)
    kinds = (
        types.UniTuple(samples, coordinates) if coordinates else samples,
        *(LaneNumber(types.float64, 1, depends=(j,) if differentiates else ()) for j in range(count)),
    )
    _, call = twin_call(model, kinds, width)
    if not is_array(call.result):
        raise Refusal("it does not return one array over the samples")
    # One twin serves both, so their values have the same bits. LLVM drops the derivatives that are not stored.
    return _compile_loops(call, kinds, [1, 1 + count] if differentiates else [1])
