"""From Numba's code to the one pure function that both forms start from."""

import re

from ..ssa.function import Function, Instruction, Value, Writer
from ..ssa.kinds import element_of, suffix
from ..ssa.reading import MAY_FUSE
from .allocation import move_small_arrays_to_stack, request_plain_memory
from .callees import ALLOCATE, COPY, HIDDEN, INTERLEAVE, MATH, MEMCPY
from .inlining import inlined_whole, rewritten
from .pointers import Pointers, accesses
from .purity import require_known_steps, require_no_outside_writes
from .vector_functions import FORMULAS, POWERS

_TIDYING = ("sroa", "instruction_combine", "simplify_cfg", "aggressive_dce")


def prepared(code: str, name: str, entry: str) -> tuple[Function, bool]:
    """And whether it allocated."""
    function = inlined_whole(code, name, entry)
    request_plain_memory(function)
    allocates = any(each.calls(ALLOCATE) for each in function)
    require_known_steps(function)
    if function.is_fast_math:
        _fuse_products(function)
    function = rewritten(function, *_TIDYING)
    pointers = Pointers(function)
    require_no_outside_writes(function, pointers)
    if move_small_arrays_to_stack(function, pointers):
        function = rewritten(function, *_TIDYING)
        pointers = Pointers(function)
    _choose_functions(function, pointers)
    return function, allocates


def _fuse_products(function: Function) -> None:
    """Where `fastmath` allows it. Left to LLVM, the two forms might fuse different ones."""
    products = {each.name: each for each in function if each.op == "fmul" and each.detail == MAY_FUSE}
    for label, block in list(function.blocks.items()):
        writer = Writer(function, label)
        for each in block:
            is_sum = each.op in ("fadd", "fsub") and each.detail == MAY_FUSE
            side = next((k for k, arg in enumerate(each.args) if arg.text in products), None) if is_sum else None
            if side is None:
                writer.block.append(each)
                continue
            operands = [*products[each.args[side].text].args, each.args[1 - side]]
            if each.op == "fsub":
                operands[0 if side else 2] = writer.add("fneg", each.type, operands[0 if side else 2])
            writer.add("call", each.type, *operands, detail=f"llvm.fmuladd.{suffix(each.type)}", name=each.name)


def _depending_on_point(function: Function, pointers: Pointers) -> set[str]:
    """The values that are computed from x."""
    values = {"%jitde.point"}
    objects = sum(bit for bit, site in pointers.sites.items() if site.calls(COPY) and site.args[0].text in values)
    waiting = [each for each in function if each.op != "br"]
    while True:
        left = []
        for each in waiting:
            touched = accesses(each) if each.op in ("load", "store", "call") else []
            reads = any(pointers[pointer] & objects for pointer, is_written in touched if not is_written)
            if reads or any(arg.text in values for arg in each.args):
                values.add(each.name)
                for pointer, is_written in touched:
                    objects |= pointers[pointer] if is_written else 0
            else:
                left.append(each)
        if len(left) == len(waiting):
            return values
        waiting = left


def _choose_functions(function: Function, pointers: Pointers) -> None:
    """What does not depend on x keeps libm's bits, since a size or a count may be taken from it."""
    depending = _depending_on_point(function, pointers)
    for call in function:
        if call.op == "call" and call.detail == "sqrt":
            call.detail = "llvm.sqrt.f64"
        elif call.calls(HIDDEN):
            name = re.sub(r"^llvm\.|\.\w+$", "", call.detail.removeprefix(HIDDEN))
            if name in FORMULAS and element_of(call.type) == "double" and call.name in depending:
                name = POWERS.get(call.args[1].real, name) if name == "pow" else name
                call.detail = f"{MATH}{name}.{suffix(call.type)}"


def make_copies(function: Function, in_lanes: bool) -> None:
    """Spell out the copies that the entry asks for, where they are needed."""
    pointers, written = Pointers(function), 0
    for each in function:
        for pointer, is_written in accesses(each):
            written |= pointers[pointer] if is_written else 0
    skipped: dict[str, Value] = {}
    for label, block in list(function.blocks.items()):
        writer = Writer(function, label)
        for each in block:
            if not each.calls(COPY):
                writer.block.append(each)
            elif in_lanes and _is_point(each):
                copy = writer.add("call", "ptr", writer.apply("add", each.args[1], 24), detail=ALLOCATE, name=each.name)
                writer.call(INTERLEAVE, "void", copy, *each.args)  # which goes on to a whole four numbers
            elif pointers[each.value] & written:
                copy = writer.add("call", "ptr", each.args[1], detail=ALLOCATE, name=each.name)
                writer.call(MEMCPY + "p0.p0.i64", "void", copy, *each.args, Value("i1", "false"))
            else:
                skipped[each.name] = each.args[0]
    function.replace(skipped)


def _is_point(copy: Instruction) -> bool:
    return copy.args[0].text == "%jitde.point"
