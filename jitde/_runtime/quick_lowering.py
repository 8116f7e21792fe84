"""Turn a typed kernel into LLVM's IR. Kernels count no references, which spares most of Numba's bookkeeping."""

import operator
from typing import Any

from .numba_api import lowering, types
from .numba_api import numba_ir as ir
from .powers import HIGHEST_WRITTEN_OUT, by_squaring
from .spans import SpanType


class KernelLowering(lowering.Lower):
    def lower_block(self, block: Any) -> None:
        self.pre_block(block)
        for statement in block.body:
            self.loc = statement.loc
            self.lower_inst(statement)
        self.post_block(block)

    def pre_block(self, block: Any) -> None:
        self._cur_ir_block = block

    def lower_inst(self, statement: Any) -> None:
        if isinstance(statement, ir.Assign):  # Numba's own would first format it, for a log that is off
            name = statement.target.name
            self.storevar(self.lower_assign(self.typeof(name), statement), name)
        else:
            super().lower_inst(statement)

    def storevar(self, value: Any, name: str, argidx: int | None = None) -> None:
        if name in self._singly_assigned_vars:
            self._blk_local_varmap[name] = value
        else:
            self.builder.store(value, self.getvar(name))

    def alloca_lltype(self, name: str, kind: Any, datamodel: Any = None) -> Any:
        with self.builder.goto_entry_block():
            slot = self.builder.alloca(kind)
            self.builder.store(kind(None), slot)
        return slot

    def lower_binop(self, result: Any, expression: Any, function: Any) -> Any:
        context, signature = self.context, self.fndesc.calltypes[expression]
        operands = [
            context.cast(self.builder, self.loadvar(operand.name), self.typeof(operand.name), kind)
            for operand, kind in zip((expression.lhs, expression.rhs), signature.args, strict=True)
        ]
        power = getattr(self.typeof(expression.rhs.name), "literal_value", 0) if function is operator.pow else 0
        if (
            0 < power <= HIGHEST_WRITTEN_OUT
            and signature.args[0] == types.float64
            and isinstance(signature.args[1], types.Integer)
        ):
            # Numba would compile its loop for whole powers anew for each use.
            return context.cast(self.builder, by_squaring(operands[0], power, self.builder.fmul), types.float64, result)
        function = context.typing_context.resolve_value_type(function)
        exact = context.typing_context.resolve_function_type(function, signature.args, {})
        value = context.get_function(function, exact)(self.builder, operands)
        return context.cast(self.builder, value, signature.return_type, result)

    def lower_expr(self, result: Any, expression: Any) -> Any:
        if expression.op == "static_getitem" and isinstance(self.typeof(expression.value.name), SpanType):
            signature = self.fndesc.calltypes[expression]
            return self.lower_getitem(result, expression, expression.value, expression.index_var, signature)
        return super().lower_expr(result, expression)

    def lower_getitem(self, result: Any, expression: Any, owner: Any, index: Any, signature: Any) -> Any:
        if not isinstance(self.typeof(owner.name), SpanType):
            return super().lower_getitem(result, expression, owner, index, signature)
        values = [self.loadvar(owner.name), self._cast_var(index, signature.args[1])]
        value = self.context.get_function(operator.getitem, signature)(self.builder, values)
        return self.context.cast(self.builder, value, signature.return_type, result)

    def lower_setitem(self, owner: Any, index: Any, value: Any, signature: Any) -> Any:
        if not isinstance(self.typeof(owner.name), SpanType):
            return super().lower_setitem(owner, index, value, signature)
        values = [self._cast_var(*each) for each in zip((owner, index, value), signature.args, strict=True)]
        return self.context.get_function(operator.setitem, signature)(self.builder, values)
