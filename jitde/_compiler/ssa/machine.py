"""LLVM's own passes, and machine code for the processor that Numba compiles for."""

import weakref
from typing import Any

from llvmlite import binding

from ..._runtime.numba_api import config, cpu_target

_SPEED = 2


def processor() -> tuple[str, str, str]:
    """Triple, name and features."""
    return cpu_target.target_context.codegen().magic_tuple()


def has_opaque_pointers() -> bool:
    """Whether LLVM's text is of the kind that jitde reads."""
    return binding.llvm_version_info >= (17,)


def _target_machine() -> Any:
    """A new one like Numba's, since an engine takes its own with it."""
    options = {"opt": _SPEED}
    cpu_target.target_context.codegen()._customize_tm_options(options)
    return binding.Target.from_triple(processor()[0]).create_target_machine(**options)


def parse(text: str, context: Any = None) -> Any:
    context = context or binding.create_context()
    module = binding.parse_assembly(text, context)
    # A cycle of garbage is finalised in any order, and LLVM crashes if a context goes first. So hold it from outside.
    weakref.finalize(module, id, context)
    module.triple, module.data_layout = processor()[0], str(cpu_target.target_context.target_data)
    return module


def optimise(module: Any, *passes: str) -> Any:
    """The passes have llvmlite's names."""
    module.verify()  # LLVM would crash on a malformed one
    machine, manager = _target_machine(), binding.create_new_module_pass_manager()
    for name in passes:
        getattr(manager, f"add_{name}_pass")()
    manager.run(module, binding.create_pass_builder(machine, binding.create_pipeline_tuning_options(_SPEED)))
    return module


def object_code(module: Any) -> bytes:
    return _target_machine().emit_object(module)


class Loaded:
    """Machine code in memory, for as long as this lives."""

    def __init__(self, codes: list[bytes]) -> None:
        self._engine = binding.create_mcjit_compiler(
            parse(""), _target_machine(), use_lmm=config.USE_LLVMLITE_MEMORY_MANAGER
        )
        for code in codes:
            self._engine.add_object_file(binding.ObjectFileRef.from_data(code))
        self._engine.finalize_object()

    def address(self, name: str) -> int:
        return self._engine.get_function_address(name)
