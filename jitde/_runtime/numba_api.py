"""The one module that imports Numba's private names, and the versions of Numba that they were tested with."""

import contextlib
import importlib
import re
from collections.abc import Iterator
from typing import Any

import numba

OLDEST, NEWEST = (0, 61, 2), (0, 68)

# Each is looked up when it is first imported from here, so one that is gone fails only the module that needs it.
_NAMES = {
    "numba.core": (
        "analysis bytecode callconv cgutils compiler config errors funcdesc interpreter ir_utils lowering ssa "
        "typed_passes typeinfer types untyped_passes"
    ),
    "numba.core.ccallback": "CFunc",
    "numba.core.compiler_lock": "global_compiler_lock",
    "numba.core.compiler_machinery": "FunctionPass PassManager register_pass",
    "numba.core.dispatcher": "Dispatcher",
    "numba.core.ir_utils": "build_definitions",
    "numba.core.registry": "cpu_target",
    "numba.core.targetconfig": "ConfigStack",
    "numba.core.typing.templates": (
        "AbstractTemplate AttributeTemplate Signature fold_arguments infer_getattr infer_global signature"
    ),
    "numba.cpython.listobj": "ListInstance",
    "numba.np.numpy_support": "as_dtype",
    "numba.np.ufunc.dufunc": "DUFunc",
}
PLACES = {name: (module, name) for module, names in _NAMES.items() for name in names.split()}
PLACES["numba_ir"] = "numba.core", "ir"  # `ir` alone is llvmlite's


def __getattr__(name: str) -> Any:
    if name not in PLACES:
        raise AttributeError(f"{name} is not among the private names of Numba that {__name__} lists")
    place, own_name = PLACES[name]
    module = importlib.import_module(place)
    return getattr(module, own_name) if hasattr(module, own_name) else importlib.import_module(f"{place}.{own_name}")


def is_tested(version: str) -> bool:
    numbers = tuple(map(int, re.findall(r"\d+", version)[:3]))
    return numbers >= OLDEST and numbers[:2] <= NEWEST


IS_TESTED = is_tested(numba.__version__)


def advice(fault: Exception, trouble: str = "jitde cannot work") -> str:
    reason = str(fault).strip().partition("\n")[0] or type(fault).__name__
    return (
        f"{trouble} with Numba {numba.__version__}, whose internals are not as it expects ({reason}). "
        f'Upgrade jitde, or install a Numba that it was tested with: pip install "numba=={NEWEST[0]}.{NEWEST[1]}.*"'
    )


@contextlib.contextmanager
def needed() -> Iterator[None]:
    """Round the imports that no run can do without."""
    try:
        yield
    except Exception as fault:
        raise ImportError(advice(fault)) from fault
