"""How a stage is compiled."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

from numba.core import compiler, ir
from numba.core.ir_utils import build_definitions

from .versions import IS_TESTED

HELPERS: set[Callable[..., Any]] = set()  # the functions marked `inlined`
COMPACT: set[Callable[..., Any]] = set()  # and those marked `compact_stage`


def records_of(function: Callable[..., Any]) -> list[Any]:
    return [kind for name, kind in function.__annotations__.items() if name != "return" and kind is not int]


def _take_records_from_outermost(code: Any, records: list[Any]) -> None:
    """Replace a function's leading arguments, its records, by the one record that holds them all."""
    block, body = code.blocks[min(code.blocks)], []
    for statement in block.body:
        argument, where = getattr(statement, "value", None), statement.loc
        if isinstance(argument, ir.Arg) and argument.index >= len(records):
            statement.value = ir.Arg(argument.name, argument.index + 1 - len(records), where)
        elif isinstance(argument, ir.Arg):
            statement.value = ir.Arg("outermost", 0, where)
            for name in records[argument.index].path:
                holder = block.scope.make_temp(where)
                body.append(ir.Assign(statement.value, holder, where))
                statement.value = ir.Expr.getattr(holder, name, where)
        body.append(statement)
    block.body, code.arg_names = body, ("outermost", *code.arg_names[len(records) :])
    code.arg_count, code._definitions = len(code.arg_names), build_definitions(code.blocks)


class StageCompiler(compiler.Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        code = compiler.run_frontend(function)
        _take_records_from_outermost(code, records_of(function))
        return self.compile_ir(code)


@functools.cache
def _quick_compiler() -> Any:
    from .quick import QuickCompiler  # a process that finds all in the cache never needs it

    return QuickCompiler(HELPERS)


class OwnStageCompiler(StageCompiler):
    """For a stage that calls no user's function and allocates nothing."""

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        # The short way leans on too much of Numba to be trusted unseen. If it fails, Numba compiles or says why not.
        if IS_TESTED and not self.state.flags.debuginfo:
            with contextlib.suppress(Exception):
                return self.compile_quickly(function)
        return super().compile_extra(function)

    def compile_quickly(self, function: Callable[..., Any]) -> Any:
        from .quick_typing import read

        code = read(function)
        _take_records_from_outermost(code, records_of(function))
        return _quick_compiler().stage(self.state, code, function in COMPACT)
