"""How a stage is compiled."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

from .checks import FastPath
from .numba_api import build_definitions, compiler
from .numba_api import numba_ir as ir

HELPERS: set[Callable[..., Any]] = set()  # the functions marked `inlined`
COMPACT: set[Callable[..., Any]] = set()  # and those marked `compact_stage`
QUICK_COMPILER = FastPath("compiles its kernels the slow way")


def records_of(function: Callable[..., Any]) -> list[Any]:
    return [kind for name, kind in function.__annotations__.items() if name != "return" and kind is not int]


def _with_one_record(code: Any, records: list[Any]) -> Any:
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
    return code


@functools.cache
def _quick_compiler() -> Any:
    from .quick import QuickCompiler

    return QuickCompiler(HELPERS)


class StageCompiler(compiler.Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        flags = self.state.flags
        # The short way serves a stage that allocates nothing. If it fails, Numba compiles or says why not.
        if not (flags.nrt or flags.debuginfo) and QUICK_COMPILER.is_on():
            with contextlib.suppress(Exception):
                return self._compile_quickly(function)
        return self.compile_ir(_with_one_record(compiler.run_frontend(function), records_of(function)))

    def _compile_quickly(self, function: Callable[..., Any]) -> Any:
        from .quick_typing import read

        code = _with_one_record(read(function), records_of(function))
        return _quick_compiler().stage(self.state, code, function in COMPACT)
