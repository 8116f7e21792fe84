"""The padding before a function moves its code, and leaves what it does."""

import ctypes

from llvmlite import binding

from jitde._runtime.placement import staggered

TWICE = "define i64 @twice(i64 %n) {\n  %sum = add i64 %n, %n\n  ret i64 %sum\n}\n"


def test_labels_spread_functions_over_the_page():
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    lines = set()
    for label in "abcdefgh":
        machine = binding.Target.from_default_triple().create_target_machine()
        engine = binding.create_mcjit_compiler(binding.parse_assembly(staggered(TWICE, "twice", label)), machine)
        engine.finalize_object()
        address = engine.get_function_address("twice")
        assert ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)(address)(21) == 42
        lines.add(address % 4096 // 64)
    assert len(lines) > 4
