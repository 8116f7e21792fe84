"""Twins: a user's compiled function and its helpers, compiled again for lane numbers. The originals are not touched.

Numba's passes read and type the code. It is then lowered straight into the module of whatever calls it, and inlined
there, so that LLVM optimises it and makes machine code only once.
"""

from typing import Any

from numba.core import (
    bytecode,
    cgutils,
    compiler,
    funcdesc,
    ir,
    ir_utils,
    lowering,
    typed_passes,
    types,
    untyped_passes,
)
from numba.core.compiler_machinery import FunctionPass, PassManager, register_pass
from numba.core.dispatcher import Dispatcher
from numba.core.registry import cpu_target
from numba.core.targetconfig import ConfigStack
from numba.core.typing.templates import fold_arguments

from . import frozen, lane_arrays
from .lane_numbers import ELEMENTS, LaneNumber, Method, Operation, Refusal, as_scalar, element_of, is_lanes, joined
from .lane_operations import by_numba, lane_by_lane, scalar_kind
from .twin_checks import Flow
from .twin_typing import LaneSignature, TwinTyping, is_whole_row

_RAISES = (ir.Raise, ir.StaticRaise, ir.DynamicRaise)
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


def _run(state: Any, passes: list[Any]) -> None:
    manager = PassManager("twin")
    for each in passes:
        manager.add_pass(each)
    manager.finalize()
    manager.run(state)


def _reading_passes(state: Any) -> list[Any]:
    """Numba's own, less those that would inline a helper unchecked or hide a statement."""
    passes = [each for each, _ in compiler.DefaultPassBuilder.define_untyped_pipeline(state).passes]
    passes.insert(passes.index(untyped_passes.InlineClosureLikes) + 1, _RewriteWrites)
    return [each for each in passes if each not in (untyped_passes.InlineInlinables, untyped_passes.WithLifting)]


class _Lower(lowering.Lower):
    def lower_inst(self, statement: Any) -> None:
        if isinstance(statement, _RAISES):  # without its arguments, which would be allocated
            self.return_exception(ValueError)
        else:
            super().lower_inst(statement)

    def lower_expr(self, target: Any, expression: Any) -> Any:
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


class Twin:
    """One function, typed for these arguments. `versions` are the compiled originals that it has to agree with."""

    def __init__(self, family: "Family", function: Any, kinds: tuple[Any, ...], versions: list[Any]) -> None:
        self.family, self.kinds, self.versions = family, kinds, versions
        self.flags = flags = compiler.Flags()
        flags.nrt, flags.boundscheck = False, bool(function.targetoptions.get("boundscheck"))
        # Helpers inherit their first caller's options. Where those are not known, raising is the safe side.
        raises = [each.target_context.error_model.raise_on_fp_zero_division for each in versions]
        is_lenient = not any(raises) if versions else function.targetoptions.get("error_model") == "numpy"
        flags.error_model = "numpy" if is_lenient else "python"
        typing = TwinTyping(family.width, family.exact, self._call)
        self.state = state = compiler.Compiler(typing, cpu_target.target_context, None, kinds, None, flags, {}).state
        state.func_id = bytecode.FunctionIdentity.from_function(function.py_func)
        state.bc = bytecode.ByteCode(state.func_id)
        with ConfigStack().enter(flags):
            _run(state, [*_reading_passes(state), typed_passes.NopythonTypeInference, typed_passes.PreLowerStripPhis])
            flow = Flow(state.func_ir.blocks, state.typemap, state.calltypes)
            flow.check_sample_loops()
            flow.check_changes_in_place()
            self.effect = "view" if flow.may_return_an_argument() else "new"
            self.unconfirmed = dict(frozen.unconfirmed_globals(state.func_ir.blocks, state.typemap, versions))
            _run(state, [typed_passes.InlineOverloads, typed_passes.IRLegalization])
        self.result = state.return_type
        self.description = funcdesc.PythonFunctionDescriptor.from_specialized_function(
            state.func_ir, state.typemap, self.result, state.calltypes, state.targetctx.mangler, True, False, ()
        )

    def _defined_in(self, library: Any, module: Any) -> Any:
        if self.description.mangled_name not in module.globals:
            with ConfigStack().enter(self.flags), self.state.targetctx.push_code_library(library):
                lower = _Lower(self.state.targetctx, library, self.description, self.state.func_ir, self.state.metadata)
                lower.module = module
                lower.lower_normal_function(self.description)
            lower.function.linkage = "internal"
        return module.globals[self.description.mangled_name]

    def check_lowering(self) -> None:
        """Raise now what would be raised in the midst of compiling a caller."""
        library = self.state.targetctx.codegen().create_library("trial")
        self._defined_in(library, library.create_ir_module("trial"))

    def emit(self, context: Any, builder: Any, values: list[Any]) -> Any:
        """A call, which returns from the caller too if the twin raises."""
        function = self._defined_in(context.active_code_library, builder.module)
        status, value = context.call_conv.call_function(builder, function, self.result, self.kinds, values)
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return value

    def _call(self, function: Any, kinds: tuple[Any, ...], names: tuple[str, ...]) -> LaneSignature:
        if not isinstance(function, Dispatcher):
            return LaneSignature(self.family.ufunc(function, kinds), kinds, "new")
        twin, operation = self.family.call(function, kinds, names, frozen.versions_called(function, self.versions))
        if self.family.exact and twin.unconfirmed:
            raise Refusal(f"{function.__name__} reads {min(twin.unconfirmed)}, which may have changed")
        return LaneSignature(operation, kinds, twin.effect)


def _declared(kind: Any, declared: Any) -> Any:
    """The type that an argument takes under an explicit signature, which must not round or truncate it."""
    element = getattr(declared, "dtype", declared)
    if isinstance(kind, types.Number) and declared in ELEMENTS[1:]:
        return declared
    given = getattr(kind, "dtype", kind)
    if element not in ELEMENTS[1:] or scalar_kind(given) != element:
        raise Refusal("it has an explicit signature that converts its numbers")
    return kind


class Family:
    """The twins of one function and its helpers. Its `exact` twins give each lane the very bits of the original."""

    def __init__(self, width: int, exact: bool) -> None:
        self.width, self.exact = width, exact
        self._twins: dict[Any, Twin] = {}
        self._unfinished: set[Any] = set()

    def _twin(self, function: Any, kinds: tuple[Any, ...], versions: list[Any]) -> Twin:
        options, key = function.targetoptions, (function, kinds, *map(id, versions))
        if function.locals or options.get("forceobj"):
            raise Refusal(f"{function.py_func.__name__} sets the types of its own variables")
        is_loose = options.get("fastmath") or any(each.target_context.fastmath for each in versions)
        if self.exact and (is_loose or options.get("parallel")):
            raise Refusal(f"{function.py_func.__name__} may reorder its arithmetic")
        if function in self._unfinished:
            raise Refusal(f"{function.py_func.__name__} calls itself")
        if key not in self._twins:
            self._unfinished.add(function)
            try:
                self._twins[key] = Twin(self, function, kinds, versions)
            finally:
                self._unfinished.remove(function)
        return self._twins[key]

    def call(
        self, function: Any, kinds: tuple[Any, ...], names: tuple[str, ...], versions: list[Any]
    ) -> tuple[Twin, Operation]:
        """A call of a dispatcher's twin, whose last arguments are passed by these names."""
        count = len(kinds) - len(names)
        named = dict(zip(names, kinds[count:], strict=True))
        parameters, given = function._compiler.fold_argument_types(kinds[:count], named)
        fixed = [] if function._can_compile else [each.signature for each in function.overloads.values()]
        taken, *others = {tuple(map(_declared, given, signature.args)) for signature in fixed} or [tuple(given)]
        if others:
            raise Refusal(f"{function.__name__} has several explicit signatures")
        twin = self._twin(function, taken, versions)
        if any(_declared(twin.result, signature.return_type) != twin.result for signature in fixed):
            raise Refusal("it has an explicit signature that converts its result")

        def emit(context: Any, builder: Any, values: list[Any]) -> Any:
            folded = fold_arguments(
                parameters,
                values[:count],
                dict(zip(names, values[count:], strict=True)),
                lambda index, parameter, value: context.cast(builder, value, given[index], taken[index]),
                lambda index, parameter, default: context.get_constant_generic(builder, taken[index], default),
                lambda index, parameter, rest: context.make_tuple(builder, taken[index], rest),
            )
            return twin.emit(context, builder, list(folded))

        return twin, Operation(twin.result, emit)

    def ufunc(self, function: Any, kinds: tuple[Any, ...]) -> Operation:
        """A `@vectorize` function: its twin on all lanes at once, or else on each, or else the original on each."""
        loop, compiled = function.find_ewise_function(tuple(types.unliteral(scalar_kind(kind)) for kind in kinds))
        is_plain = loop and all(kind in ELEMENTS for kind in loop.args) and loop.return_type in ELEMENTS[2:]
        for width in (None, 1) if is_plain else ():
            takes = tuple(
                joined(element, as_scalar(kind, width)) if isinstance(kind, LaneNumber) else element
                for kind, element in zip(kinds, loop.args, strict=True)
            )
            try:
                twin = self._twin(function._dispatcher, takes, frozen.with_records([compiled]))
                if element_of(twin.result) != loop.return_type:
                    break
            except Exception:  # the next way may serve
                continue
            result = joined(loop.return_type, twin.result, *kinds)
            if width == 1:
                return lane_by_lane(Operation(twin.result, twin.emit), takes, kinds, result)
            return _with_casts(twin, kinds, result)
        return by_numba(cpu_target.typing_context, function, function.__name__, kinds, False)


def _with_casts(twin: Twin, kinds: tuple[Any, ...], result: Any) -> Operation:
    def emit(context: Any, builder: Any, values: list[Any]) -> Any:
        operands = [context.cast(builder, *each) for each in zip(values, kinds, twin.kinds, strict=True)]
        return context.cast(builder, twin.emit(context, builder, operands), twin.result, result)

    return Operation(result, emit)


def twin_call(function: Any, kinds: tuple[Any, ...], width: int, exact: bool) -> tuple[Twin, Operation]:
    """The twin of a function that has been compiled, and a call of it. Hold Numba's compiler lock."""
    return Family(width, exact).call(function, kinds, (), frozen.with_records(list(function.overloads.values())))
