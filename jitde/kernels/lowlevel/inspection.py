"""What Numba knows of a user's function."""

from typing import Any

from numba.core import errors
from numba.core.ccallback import CFunc
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher
from numba.core.registry import cpu_target

from .stages import JIT_DISABLED

COMPILE_ERRORS = (errors.NumbaError, errors.UnsupportedBytecodeError, TypeError, ValueError)
COMPILER_LOCK = global_compiler_lock


def is_compiled(function: Any) -> bool:
    if JIT_DISABLED:
        return False
    return isinstance(function, CFunc) or (
        isinstance(function, Dispatcher)
        and function.targetoptions.get("nopython", True)
        and not function.targetoptions.get("forceobj")
    )


def cfunc_arguments(function: Any) -> tuple[Any, ...]:
    """None, if it is no cfunc."""
    return function._sig.args if isinstance(function, CFunc) else ()


def compiled_signature(function: Any, kinds: tuple[Any, ...]) -> Any:
    """Compile the function as a call with these types would."""
    cpu_target.typing_context.refresh()
    template, _, with_defaults, _ = function.get_call_template(kinds, {})
    signature = template(cpu_target.typing_context).apply(with_defaults, {})
    if signature is None:
        raise TypeError("its explicit signature does not take these types")
    return signature
