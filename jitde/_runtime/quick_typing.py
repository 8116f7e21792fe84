"""Read and type a kernel with only those of Numba's steps that kernels need."""

import inspect
from collections.abc import Callable
from typing import Any

from .numba_api import bytecode, cpu_target, errors, interpreter, ir_utils, ssa, typed_passes, typeinfer
from .numba_api import numba_ir as ir


def read(function: Callable[..., Any]) -> Any:
    identity = bytecode.FunctionIdentity.from_function(function)
    return interpreter.Interpreter(identity).interpret(bytecode.ByteCode(identity))


def _constant(code: Any, variable: Any) -> Any:
    try:
        return code.infer_constant(variable)
    except errors.ConstantInferenceError:
        return ir.UNDEFINED


def _mark_constants(code: Any) -> None:
    """A constant index picks a tuple's type."""
    for block in code.blocks.values():
        for statement in block.find_insts(ir.Assign):
            value = statement.value
            kind = value.op if isinstance(value, ir.Expr) else ""
            if kind == "getitem" and isinstance(index := _constant(code, value.index), int):
                statement.value = ir.Expr.static_getitem(value.value, index, value.index, value.loc)


def _remembering(name: str) -> Any:
    def answer(self: "Typing", *question: Any, **named: Any) -> Any:
        key = (name, *question, *named.items())
        if key not in self.answers:
            self.answers[key] = getattr(self.numba, name)(*question, **named)
        return self.answers[key]

    return answer


class Typing:
    """Numba's typing context with a memory. Numba's own tries every template again, for each use in each pass."""

    def __init__(self, type_of_helper: Callable[[Any], Any]) -> None:
        self.numba, self._type_of_helper = cpu_target.typing_context, type_of_helper
        self.answers: dict[Any, Any] = {}

    def __getattr__(self, name: str) -> Any:
        return getattr(self.numba, name)

    resolve_getattr = _remembering("resolve_getattr")
    resolve_setattr = _remembering("resolve_setattr")
    resolve_setitem = _remembering("resolve_setitem")
    resolve_static_getitem = _remembering("resolve_static_getitem")

    def resolve_function_type(self, function: Any, args: Any, keywords: Any) -> Any:
        key = (function, tuple(args), *dict(keywords).items())
        if (found := self.answers.get(key)) is None:
            found = self.answers[key] = self.numba.resolve_function_type(function, args, keywords)
        return found

    def resolve_value_type(self, value: Any) -> Any:
        if inspect.isfunction(value) or inspect.isbuiltin(value):
            known = self._type_of_helper(value) or self.numba._lookup_global(value)
            if known is not None:
                return known
        return self.numba.resolve_value_type(value)


class _Constraints(typeinfer.ConstraintNetwork):
    def propagate(self, inference: Any) -> list[Exception]:
        """Without preparing a report at each step: a kernel that fails is compiled again by Numba, which reports."""
        failures: list[Exception] = []
        for constraint in self.constraints:
            try:
                constraint(inference)
            except errors.TypingError as failure:  # a later pass may know more
                failures.append(failure)
        return failures


def typed(typing: Typing, code: Any, kinds: tuple[Any, ...]) -> tuple[Any, Any, Any, Any]:
    """The code ready for lowering, the types of its variables, its return type, and the signatures of its calls."""
    _mark_constants(code)
    code = ssa.reconstruct_ssa(code)
    code._definitions = ir_utils.build_definitions(code.blocks)
    inference = typeinfer.TypeInferer(typing, code, errors.WarningsFixer(errors.NumbaWarning))
    inference.constraints = _Constraints()
    with typing.callstack.register(cpu_target.target_context.target, inference, code.func_id, kinds):
        for index, (name, kind) in enumerate(zip(code.arg_names, kinds, strict=True)):
            inference.seed_argument(name, index, kind)
        inference.build_constraint()
        inference.propagate()
        variables, result, calls = inference.unify()
    return typed_passes.PreLowerStripPhis()._strip_phi_nodes(code), variables, result, calls
