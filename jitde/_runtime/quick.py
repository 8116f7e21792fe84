"""A short way through Numba for jitde's own stages.

Numba would make a library of each helper, optimise it and turn it into machine code, all to be thrown away once it is
inlined. Here a helper stops at LLVM's IR, which is kept for all its callers, and only whole stages are optimised.
"""

import functools
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

from llvmlite import binding
from numba.extending import models, register_model

from .numba_api import ConfigStack, cgutils, compiler, funcdesc, signature, types
from .placement import staggered
from .quick_lowering import KernelLowering
from .quick_typing import Typing, read, typed


class _Unit(NamedTuple):
    """A function as IR that has not been optimised."""

    description: Any
    environment: Any
    module: Any
    helpers: list["_Unit"]
    libraries: list[Any]  # of Numba's own functions that it calls


class _Needs:
    """Stands in for Numba's library while a function is lowered, and notes what the function calls."""

    def __init__(self, codegen: Any) -> None:
        self.codegen, self.create_ir_module = codegen, codegen._create_empty_module
        self.helpers: list[_Unit] = []
        self.libraries: list[Any] = []
        self.add_linking_library = self.libraries.append


class _HelperType(types.Callable, types.Dummy):
    def __init__(self, function: Callable[..., Any], owner: "QuickCompiler") -> None:
        self.function, self.owner = function, owner
        super().__init__(f"helper {function.__module__}.{function.__qualname__} {id(function)}")

    def get_call_type(self, context: Any, args: Any, keywords: Any) -> Any:
        if keywords:
            raise NotImplementedError("a helper is called with keywords")
        kinds = tuple(map(types.unliteral, args))
        return signature(self.owner.helper(self.function, kinds).description.restype, *kinds)

    def get_call_signatures(self) -> tuple[list[Any], bool]:
        return [], True

    def get_impl_key(self, sig: Any) -> Any:
        return self


register_model(_HelperType)(models.OpaqueModel)


class _Lowering(KernelLowering):
    def lower_call(self, result: Any, expression: Any) -> Any:
        callee = self.typeof(expression.func.name)
        if not isinstance(callee, _HelperType):
            return super().lower_call(result, expression)
        sig = self.fndesc.calltypes[expression]
        helper = callee.owner.helper(callee.function, sig.args)
        self.library.helpers.append(helper)
        values = self.fold_call_args(callee, sig, expression.args, expression.vararg, expression.kws)
        value = self.context.call_internal(self.builder, helper.description, sig, values)
        return self.context.cast(self.builder, value, sig.return_type, result)


class QuickCompiler:
    """Hold Numba's compiler lock to use it."""

    def __init__(self, helpers: Collection[Callable[..., Any]]) -> None:
        helper_type = functools.cache(lambda function: _HelperType(function, self))
        self._typing = Typing(lambda function: helper_type(function) if function in helpers else None)
        self._units: dict[Any, _Unit] = {}
        self._context: Any = None

    def helper(self, function: Callable[..., Any], kinds: tuple[Any, ...]) -> _Unit:
        if (function, kinds) not in self._units:
            self._units[function, kinds] = self._unit(read(function), kinds, is_helper=True)
        return self._units[function, kinds]

    def _unit(self, code: Any, kinds: tuple[Any, ...], is_helper: bool) -> _Unit:
        code, variables, result, calls = typed(self._typing, code, kinds)
        context, needs = self._context, _Needs(self._context.codegen())
        description = funcdesc.PythonFunctionDescriptor.from_specialized_function(
            code, variables, result, calls, mangler=context.mangler, inline=is_helper, noalias=False, abi_tags=()
        )
        with context.push_code_library(needs):
            lowering = _Lowering(context, needs, description, code, {})
            lowering.context.typing_context = self._typing
            if not is_helper:
                lowering.emit_environment_object()
            lowering.lower_normal_function(description)
        description.typemap = description.calltypes = None
        text = cgutils.normalize_ir_text(str(lowering.module))
        if not is_helper:
            text = staggered(text, description.mangled_name, code.func_id.func_name)
        module = binding.parse_assembly(text)
        return _Unit(description, lowering.env, module, needs.helpers, needs.libraries)

    def stage(self, state: Any, code: Any, is_compact: bool) -> Any:
        """What Numba's own compiler would return."""
        context = self._context = state.targetctx
        with ConfigStack().enter(state.flags.copy()):
            stage = self._unit(code, tuple(state.args), is_helper=False)
            library = _linked(context.codegen().create_library(code.func_id.func_qualname), stage, is_compact)
            entry_point = context.get_executable(library, stage.description, stage.environment)
        return compiler.compile_result(
            typing_context=state.typingctx,
            target_context=context,
            entry_point=entry_point,
            library=library,
            signature=signature(stage.description.restype, *state.args),
            objectmode=False,
            lifted=(),
            fndesc=stage.description,
            environment=stage.environment,
            metadata={"is_quick": True},
            reload_init=[],
        )


@functools.cache
def _can_mark_functions() -> bool:
    """The llvmlite of Numba 0.61 puts a function's attribute on its result, which is invalid."""
    module = binding.parse_assembly("define i32 @probe() { ret i32 0 }")
    module.get_function("probe").add_function_attribute("optsize")
    try:
        module.verify()
    except RuntimeError:
        return False
    return True


def _linked(library: Any, stage: _Unit, is_compact: bool) -> Any:
    library.enable_object_caching()
    units, whole = [stage], library._final_module
    for unit in units:
        whole.link_in(unit.module, preserve=True)
        for other in unit.libraries:
            library.add_linking_library(other)
        for helper in unit.helpers:
            if not any(helper is known for known in units):
                units.append(helper)
    for helper in units[1:]:
        whole.get_function(helper.description.mangled_name).linkage = "internal"
    for unit in units if is_compact and _can_mark_functions() else ():
        whole.get_function(unit.description.mangled_name).add_function_attribute("optsize")
    whole.verify()
    if not is_compact:
        library._optimize_functions(whole)  # without this round, loops over a `range` come out worse
    library.finalize()
    return library
