"""Show that a function does nothing but compute its result, or say what else it may do."""

import re

from ..refusal import Refusal
from ..ssa.function import Function
from ..ssa.reading import UNKNOWN
from .callees import buffers_of, what_it_does
from .pointers import SHARED, Pointers, accesses


def require_known_steps(function: Function) -> None:
    for each in function:
        if each.op == "call" and buffers_of(each) is None:
            raise Refusal(what_it_does(each.detail))
    for each in function:
        if each.op == UNKNOWN:
            is_call = each.detail == "call"
            raise Refusal("it calls a function through a pointer" if is_call else f"it has LLVM's {each.detail}")


def require_no_outside_writes(function: Function, pointers: Pointers) -> None:
    """Of a function that has no dead code left."""
    if re.search(r"^@constant\S+ = [\w ]*\bglobal (?!ptr inttoptr)", function.globals, re.MULTILINE):
        raise Refusal("it has a variable that outlives the call")
    for each in function:
        if each.op == "inttoptr" and not pointers[each.value]:
            raise Refusal("it makes a pointer of a number")
        for pointer, is_written in accesses(each):
            if is_written and pointers[pointer] & SHARED:
                raise Refusal("it writes to its arguments")
