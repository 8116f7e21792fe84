"""Compiled code does not check indices, so with too few bounds an objective would read past x and seem to work."""

import dis
import warnings
from typing import Any

import numpy as np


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


def reads_past(function: Any, x: np.ndarray, args: tuple[Any, ...]) -> bool:
    """Whether a literal index that is too large is reached. A loop may never run, which a call as Python shows."""
    steps = {step.opname for step in dis.get_instructions(function.py_func)}
    if not steps & {"FOR_ITER", "PUSH_EXC_INFO"}:
        return True
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            function.py_func(x, *args)
    except Exception as error:  # if it cannot run as Python, the index is taken at its word
        return not isinstance(error, ArithmeticError | ValueError)
    return False
