"""What Numba knows of a user's function."""

from typing import Any

from numba import njit
from numba.extending import intrinsic

from ..._runtime.checks import require_sound_numba
from ..._runtime.numba_api import CFunc, Dispatcher, cpu_target, errors, global_compiler_lock, types
from ..._runtime.stages import JIT_DISABLED, NO_WRAPPERS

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
    require_sound_numba()
    cpu_target.typing_context.refresh()
    template, _, with_defaults, _ = function.get_call_template(kinds, {})
    signature = template(cpu_target.typing_context).apply(with_defaults, {})
    if signature is None:
        raise TypeError("its explicit signature does not take these types")
    return signature


def edition(function: Any) -> Any:
    """An object that stays the same until the function's `recompile` is called."""
    # An OrderedDict's own `values` would hash each signature, which is slow.
    return next(iter(dict.values(getattr(function, "overloads", {}))), None)


def as_compiled(function: Any) -> Any:
    """A way to call a function's compiled code. With `inline=`, Numba would take its source and today's globals."""
    if getattr(function, "targetoptions", {}).get("inline", "never") == "never":
        return function
    kind = types.Dispatcher(function)
    hidden: Any = intrinsic(lambda typing_context: (kind(), lambda context, *_: context.get_dummy_value()))

    def forward(*args: Any) -> Any:
        return hidden()(*args)

    return njit(**NO_WRAPPERS)(forward)
