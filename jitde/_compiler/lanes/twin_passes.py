"""Where the compiling of a twin departs from Numba's own: reading its code, and lowering it."""

import operator
from typing import Any

from ..._runtime.numba_api import (
    FunctionPass,
    PassManager,
    cgutils,
    compiler,
    ir_utils,
    lowering,
    register_pass,
    types,
    untyped_passes,
)
from ..._runtime.numba_api import numba_ir as ir
from ..refusal import Refusal
from . import lane_arrays, tape
from .lane_numbers import LaneNumber, Method, Operation, holds, is_lanes, varies
from .twin_typing import LaneSignature, is_whole_row

_RAISES = (ir.Raise, ir.StaticRaise, ir.DynamicRaise)
_POWERS = (operator.pow, operator.ipow)
_STATEMENTS = (ir.Assign, ir.Jump, ir.Branch, ir.Return, ir.Del, *_RAISES)
_EXPRESSIONS_THAT_ALLOCATE = ("build_list", "build_set", "build_map")


@register_pass(mutates_CFG=False, analysis_only=False)
class _RewriteWrites(FunctionPass):
    """`a[i] = b` becomes `a = with_items(a, i, b)`. Any other statement with an effect is refused."""

    _name = "jitde_rewrite_writes"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            block.body = [new for old in block.body for new in self._rewritten(old, block.scope)]
        state.func_ir._definitions = ir_utils.build_definitions(state.func_ir.blocks)
        return True

    def _rewritten(self, statement: Any, scope: Any) -> list[Any]:
        loc = statement.loc
        if isinstance(statement, ir.SetItem):
            callee = scope.redefine("$with_items", loc)
            call = ir.Expr.call(callee, [statement.target, statement.index, statement.value], (), loc)
            return [
                ir.Assign(ir.Global("with_items", lane_arrays.with_items, loc), callee, loc),
                ir.Assign(call, statement.target, loc),
            ]
        if not isinstance(statement, _STATEMENTS) or isinstance(getattr(statement, "value", None), ir.Yield):
            raise Refusal("it has a statement with side effects", loc)
        if getattr(getattr(statement, "value", None), "op", None) in _EXPRESSIONS_THAT_ALLOCATE:
            raise Refusal("it builds a list, set or dict, where a tuple would do", loc)
        return [statement]


def run_passes(state: Any, passes: list[Any]) -> None:
    manager = PassManager("twin")
    for each in passes:
        manager.add_pass(each)
    manager.finalize()
    manager.run(state)


def reading_passes(state: Any) -> list[Any]:
    """Numba's own, less those that would inline a helper unchecked or hide a statement."""
    passes = [each for each, _ in compiler.DefaultPassBuilder.define_untyped_pipeline(state).passes]
    passes.insert(passes.index(untyped_passes.InlineClosureLikes) + 1, _RewriteWrites)
    return [each for each in passes if each not in (untyped_passes.InlineInlinables, untyped_passes.WithLifting)]


def _is_scalars(kind: Any) -> bool:
    if isinstance(kind, types.BaseTuple):
        return all(map(_is_scalars, kind))
    return isinstance(kind, LaneNumber | types.Float | types.Complex) and not varies(kind)


class TwinLowering(lowering.Lower):
    """A twin takes the tape as a last, hidden argument."""

    uses_tape = False

    def pre_lower(self) -> None:
        super().pre_lower()
        tape.attach(self.builder, self.fnargs[-1])

    def lower_inst(self, statement: Any) -> None:
        if isinstance(statement, _RAISES):  # without its arguments, which would be allocated
            self.return_exception(ValueError)
        else:
            super().lower_inst(statement)

    def lower_expr(self, target: Any, expression: Any) -> Any:
        may_be_costly = expression.op == "call" or (expression.op.endswith("binop") and expression.fn in _POWERS)
        if self.uses_tape and may_be_costly and _is_scalars(target):
            operands = [self.typeof(each.name) for each in expression.list_vars()]
            if not any(holds(kind, varies) for kind in operands):
                return tape.taped(self.context, self.builder, target, lambda: self._computed(target, expression))
        return self._computed(target, expression)

    def _computed(self, target: Any, expression: Any) -> Any:
        signature = self.fndesc.calltypes.get(expression)
        if isinstance(signature, LaneSignature):
            operation, values = Operation(signature.return_type, signature.emit), self._operands(expression)
        elif expression.op == "getattr" and self._has_lane_attributes(owner := self.typeof(expression.value.name)):
            operation, values = lane_arrays.attribute(owner, expression.attr), [self.loadvar(expression.value.name)]
        elif expression.op == "static_getitem" and is_whole_row(self.typeof(expression.value.name), expression.index):
            rows = self.typeof(expression.value.name)
            operation = Operation(rows.dtype, lambda context, builder, values: values[expression.index[0]])
            values = cgutils.unpack_tuple(self.builder, self.loadvar(expression.value.name))
        else:
            return super().lower_expr(target, expression)
        value = operation.emit(self.context, self.builder, values)
        return self.context.cast(self.builder, value, operation.result, target)

    def _has_lane_attributes(self, kind: Any) -> bool:
        return is_lanes(kind) or lane_arrays.is_coordinates(kind)

    def _operands(self, expression: Any) -> list[Any]:
        if expression.op != "call":
            fields = {"unary": ("value",), "getitem": ("value", "index"), "static_getitem": ("value", "index_var")}
            return [self.loadvar(getattr(expression, name).name) for name in fields.get(expression.op, ("lhs", "rhs"))]
        owner = [expression.func] if isinstance(self.typeof(expression.func.name), Method) else []
        values = [self.loadvar(each.name) for each in (*owner, *expression.args)]
        if expression.vararg:
            count = len(self.typeof(expression.vararg.name))
            values += cgutils.unpack_tuple(self.builder, self.loadvar(expression.vararg.name), count)
        return values + [self.loadvar(each.name) for _, each in expression.kws]
