"""A user's function and all that it calls as one function, without reference counts or the paths that raise."""

import functools
import re

from ..refusal import Refusal
from ..ssa.flow import trim
from ..ssa.function import Function, Instruction
from ..ssa.machine import optimise, parse
from ..ssa.reading import read_function
from .callees import HIDDEN, LIBM, module_text
from .entry import ENTRY

_MOST_LINES = 60_000  # beyond which the forms would take many seconds to compile
_DEFINITION = re.compile(r'^define [^@\n]*@("[^"]*"|[-\w.$]+)\(.*\n((?:.*\n)*?)}$', re.MULTILINE)
_PROTOTYPE = re.compile(r"^define .*\)(?: \w*unnamed_addr)?", re.MULTILINE)
_COUNTING = re.compile(r"^ +(?:tail )?call void @NRT_(?:in|de)cref\(.*\n", re.MULTILINE)
_ROUNDED = re.compile(rf"@(?=(?:llvm\.)?(?:{LIBM.partition('|fmod')[0]})(?:f?\(|\.\w+\())")
_TIDYING = ("sroa", "instruction_combine", "simplify_cfg", "jump_threading", "simplify_cfg", "aggressive_dce")


def _require_small(code: str, name: str) -> None:
    bodies = {found[1].strip('"'): found[2] for found in _DEFINITION.finditer(code)}
    if ".numba.unresolved" in code:
        raise Refusal("it is recursive")

    @functools.cache
    def lines(function: str) -> int:
        callees = re.findall(r'call [^@\n]*@"?([^"(]+)"?\(', bodies[function])
        return bodies[function].count("\n") + sum(lines(callee) for callee in callees if callee in bodies)

    try:
        size = lines(name)
    except RecursionError:
        raise Refusal("it is recursive") from None
    if size > _MOST_LINES:
        raise Refusal("it is too long")


def inlined_whole(code: str, name: str, entry: str) -> Function:
    """`code` is Numba's module with the function of that name, and `entry` the module that calls it."""
    code = _ROUNDED.sub("@" + HIDDEN, _COUNTING.sub("", code))
    code = re.sub(r"^attributes .*", lambda line: re.sub("noinline|optnone", "nounwind", line[0]), code, flags=re.M)
    _require_small(code, name)
    code = _PROTOTYPE.sub(r"\g<0> alwaysinline", code)  # older llvmlites put an attribute on the result instead
    module = parse(entry)
    module.link_in(parse(code, module._context))
    for function in module.functions:
        if not function.is_declaration and function.name != ENTRY:
            function.linkage = "internal"
    for count, constant in enumerate(module.global_variables):
        if not constant.is_declaration:
            constant.name, constant.linkage = f"constant.{count}", "internal"
    optimise(module, "strip_dead_debug_info", "global_dead_code_eliminate", "always_inliner", *_TIDYING)
    return _read(module)


def rewritten(function: Function, *passes: str) -> Function:
    """After LLVM's passes."""
    result = _read(parse(module_text(function)), *passes)
    result.is_fast_math |= function.is_fast_math
    return result


def _read(module: object, *passes: str) -> Function:
    optimise(module, *passes, "global_dead_code_eliminate", "lower_switch", "instruction_namer")
    function = read_function(str(module), ENTRY)
    for block in function.blocks.values():
        if any(each.calls("numba_fatal_error") for each in block):  # Numba does not mark it as never returning
            block[-1] = Instruction("", "unreachable", "void", [])
    trim(function)
    return function
