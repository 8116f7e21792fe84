"""Compiled code does not check indices, so with too few bounds an objective would read past x and seem to work."""

import dis
from typing import Any


def parameters_needed(function: Any) -> int:
    """How long x must be for the literal indices in a function. 0 if a branch or a new x leaves that open."""
    code = getattr(function, "py_func", None) and function.py_func.__code__
    if not code or not code.co_argcount:
        return 0
    steps, x = list(dis.get_instructions(code)), code.co_varnames[0]

    def names(step: dis.Instruction) -> tuple[Any, ...]:  # from Python 3.13 on, one step may have two
        return step.argval if isinstance(step.argval, tuple) else (step.argval,)

    if any("_IF_" in step.opname or (step.opname.startswith("STORE_FAST") and x in names(step)) for step in steps):
        return 0
    indices = [
        index.argval
        for load, index, use in zip(steps, steps[1:], steps[2:], strict=False)
        if "LOAD_FAST" in load.opname and names(load)[-1] == x and type(index.argval) is int
        if index.opname in ("LOAD_CONST", "LOAD_SMALL_INT") and (use.opname == "BINARY_SUBSCR" or use.argrepr == "[]")
    ]
    return max((index + 1 if index >= 0 else -index for index in indices), default=0)
