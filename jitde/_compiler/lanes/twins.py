"""Twins: a user's compiled function and its helpers, compiled again for lane numbers. The originals are not touched.

Numba's passes read and type the code. It is then lowered straight into the module of whatever calls it, and inlined
there, so that LLVM optimises it and makes machine code only once.
"""

from typing import Any

from ..._runtime.numba_api import (
    ConfigStack,
    Dispatcher,
    bytecode,
    cgutils,
    compiler,
    cpu_target,
    fold_arguments,
    funcdesc,
    typed_passes,
    types,
)
from ..analysis import frozen
from ..refusal import Refusal
from . import tape
from .lane_numbers import ELEMENTS, LaneNumber, Operation, as_scalar, element_of, holds, joined, varies
from .lane_operations import by_numba, lane_by_lane, scalar_kind
from .peeling import peel_loops
from .twin_checks import Flow
from .twin_passes import TwinLowering, reading_passes, run_passes
from .twin_typing import LaneSignature, TwinTyping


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
        typing = TwinTyping(family.width, self._call)
        self.state = state = compiler.Compiler(typing, cpu_target.target_context, None, kinds, None, flags, {}).state
        state.func_id = bytecode.FunctionIdentity.from_function(function.py_func)
        state.bc = bytecode.ByteCode(state.func_id)
        with ConfigStack().enter(flags):
            run_passes(
                state, [*reading_passes(state), typed_passes.NopythonTypeInference, typed_passes.PreLowerStripPhis]
            )
            flow = Flow(state.func_ir.blocks, state.typemap, state.calltypes)
            flow.check_sample_loops()
            flow.check_changes_in_place()
            self.effect = "view" if flow.may_return_an_argument() else "new"
            frozen.require_same_globals(state.func_ir.blocks, state.typemap, versions)
            run_passes(state, [typed_passes.InlineOverloads])
            peel_loops(state.func_ir.blocks, state.typemap)
            run_passes(state, [typed_passes.IRLegalization])
        self.result = state.return_type
        self.description = funcdesc.PythonFunctionDescriptor.from_specialized_function(
            state.func_ir, state.typemap, self.result, state.calltypes, state.targetctx.mangler, True, False, ()
        )
        self.description.args, self.description.argtypes = (*self.description.args, "tape"), (*kinds, tape.TAPE)

    def _defined_in(self, library: Any, module: Any) -> Any:
        if self.description.mangled_name not in module.globals:
            with ConfigStack().enter(self.flags), self.state.targetctx.push_code_library(library):
                lower = TwinLowering(
                    self.state.targetctx, library, self.description, self.state.func_ir, self.state.metadata
                )
                lower.module = module
                # A twin of scalars is taped as a whole, or else is called for each lane, on a path of its own.
                lower.uses_tape = self.family.has_tape and any(holds(kind, varies) for kind in self.kinds)
                lower.lower_normal_function(self.description)
            lower.function.linkage = "internal"
        return module.globals[self.description.mangled_name]

    def emit(self, context: Any, builder: Any, values: list[Any]) -> Any:
        """A call, which returns from the caller too if the twin raises."""
        function = self._defined_in(context.active_code_library, builder.module)
        kinds, values = self.description.argtypes, [*values, tape.attached(context, builder)]
        status, value = context.call_conv.call_function(builder, function, self.result, kinds, values)
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return value

    def _call(self, function: Any, kinds: tuple[Any, ...], names: tuple[str, ...]) -> LaneSignature:
        if not isinstance(function, Dispatcher):
            return LaneSignature(self.family.ufunc(function, kinds), kinds, "new")
        twin, operation = self.family.call(function, kinds, names, frozen.versions_called(function, self.versions))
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
    """The twins of one function and its helpers."""

    def __init__(self, width: int) -> None:
        self.width = width
        self.has_tape = width > 1  # with one lane, a twin may branch on its sample
        self._twins: dict[Any, Twin] = {}
        self._unfinished: set[Any] = set()

    def _twin(self, function: Any, kinds: tuple[Any, ...], versions: list[Any]) -> Twin:
        options, key = function.targetoptions, (function, kinds, *map(id, versions))
        if function.locals or options.get("forceobj"):
            raise Refusal(f"{function.py_func.__name__} sets the types of its own variables")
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
        return by_numba(cpu_target.typing_context, function, function.__name__, kinds)


def _with_casts(twin: Twin, kinds: tuple[Any, ...], result: Any) -> Operation:
    def emit(context: Any, builder: Any, values: list[Any]) -> Any:
        operands = [context.cast(builder, *each) for each in zip(values, kinds, twin.kinds, strict=True)]
        return context.cast(builder, twin.emit(context, builder, operands), twin.result, result)

    return Operation(result, emit)


def twin_call(function: Any, kinds: tuple[Any, ...], width: int) -> tuple[Twin, Operation]:
    """The twin of a function that has been compiled, and a call of it. Hold Numba's compiler lock."""
    return Family(width).call(function, kinds, (), frozen.with_records(list(function.overloads.values())))
