"""What is known of the functions that compiled code calls. One that is not named here may do anything."""

import re
from typing import NamedTuple

from ..ssa.function import FAIL, METADATA, NULL, Function, Instruction

COPY = "jitde.copy"  # (source, bytes): a copy that the function may write to
INTERLEAVE = "jitde.interleave"  # (copy, point, bytes): from each lane's point
ALLOCATE = "jitde.allocate"  # (bytes): memory that lasts until the function returns
HIDDEN = "jitde.hidden."  # before a name of libm's, so that LLVM does not swap the call for one that rounds otherwise
MATH = "jitde.math."  # before the name of a function that has a vector form

RESHAPE = "numba_attempt_nocopy_reshape"
MEMSET, MEMCPY, MEMMOVE = "llvm.memset.", "llvm.memcpy.", "llvm.memmove."
LIBM = (
    "exp|exp2|exp10|expm1|log|log2|log10|log1p|pow|sin|cos|tan|asin|acos|atan|atan2|sinh|cosh|tanh|asinh|acosh|atanh|"
    "cbrt|hypot|erf|erfc|fmod|lgamma|tgamma|remainder|ldexp|nextafter|fmin|fmax|round|rint|trunc|floor|ceil|copysign|fabs|sqrt"
)
_PURE = re.compile(
    rf"(?:{LIBM})f?|numba_(?:gamma|lgamma|erfc?|ldexp|nextafter|fixed_fmod|fptoui)f?|jitde\.(?:hidden|math|special)\..*"
)


class Buffer(NamedTuple):
    """An argument that points to memory."""

    position: int
    is_written: bool
    factors: tuple[int, ...] | None = None  # the positions of the arguments whose product counts its items, if known
    item_size: int = 0  # or 0, if BLAS's letter in the first argument gives it


def _lapack(*written: int) -> tuple[Buffer, ...]:
    return tuple(Buffer(position, True) for position in written)


COLUMNS_OF_A, COLUMNS_OF_B, X_LENGTH, Y_LENGTH = range(-4, 0)  # factors that depend on a transposition
BUFFERS = {
    "numba_xxdot": (Buffer(3, False, (2,)), Buffer(4, False, (2,)), Buffer(5, True, ())),
    "numba_xxnrm2": (Buffer(2, False, (1, 3)), Buffer(4, True, (), 8)),
    "numba_xxgemv": (
        *(Buffer(4, False, ()), Buffer(5, False, (3, 6)), Buffer(7, False, (X_LENGTH,))),
        *(Buffer(8, False, ()), Buffer(9, True, (Y_LENGTH,))),
    ),
    "numba_xxgemm": (
        *(Buffer(6, False, ()), Buffer(7, False, (8, COLUMNS_OF_A)), Buffer(9, False, (10, COLUMNS_OF_B))),
        *(Buffer(11, False, ()), Buffer(12, True, (13, 4))),
    ),
    "numba_xgesv": (Buffer(3, True, (1, 4)), Buffer(5, True, (1,), 4), Buffer(6, True, (2, 7))),
    "numba_xxpotrf": (Buffer(3, True, (2, 4)),),
    "numba_ez_xxgetri": (Buffer(2, True, (1, 3)), Buffer(4, False, (1,), 4)),
    "numba_xxgetrf": (Buffer(3, True, (2, 4)), Buffer(5, True, (2,), 4)),
    "numba_ez_rgeev": _lapack(4, 6, 7, 8, 10),
    "numba_ez_cgeev": _lapack(4, 6, 7, 9),
    "numba_ez_xxxevd": _lapack(4, 6),
    "numba_ez_gesdd": _lapack(4, 6, 7, 9),
    "numba_ez_geqrf": _lapack(3, 5),
    "numba_ez_xxgqr": _lapack(4, 6),
    "numba_ez_gelsd": _lapack(4, 6, 8, 10),
    "numba_cpow": (Buffer(0, False, (), 16), Buffer(1, False, (), 16), Buffer(2, True, (), 16)),
    "numba_cpowf": (Buffer(0, False, (), 8), Buffer(1, False, (), 8), Buffer(2, True, (), 8)),
    "numba_frexp": (Buffer(1, True, (), 4),),
    RESHAPE: (
        *(Buffer(1, False, (0,), 8), Buffer(2, False, (0,), 8)),
        *(Buffer(4, False, (3,), 8), Buffer(5, True, (3,), 8)),
    ),
}
READERS = ("numba_list_base_ptr", "numba_list_size_address", "numba_list_length")  # of a typed list among args
_MASKED = {"load": (0, False), "gather": (0, False), "store": (1, True), "scatter": (1, True)}


def is_pure(call: Instruction) -> bool:
    """Whether it only computes a number from numbers."""
    if any("ptr" in each.type and each != NULL for each in (call.value, *call.args)) or call.type == "void":
        return False
    if call.calls("llvm."):
        return bool(call.args) and not re.match(r"llvm\.(x86|aarch64|read)", call.detail)
    return bool(_PURE.fullmatch(call.detail))


def buffers_of(call: Instruction) -> tuple[Buffer, ...] | None:
    """None for an unknown function."""
    if is_pure(call) or call.detail in (ALLOCATE, *READERS):
        return ()
    if call.detail == COPY:
        return (Buffer(0, False),)
    if call.calls(MEMSET):
        return (Buffer(0, True),)
    if call.calls(MEMCPY, MEMMOVE, INTERLEAVE):
        return Buffer(0, True), Buffer(1, False)
    if call.calls("llvm.masked.") and "p0.p0" not in call.detail and call.detail.split(".")[2] in _MASKED:
        return (Buffer(*_MASKED[call.detail.split(".")[2]]),)
    return BUFFERS.get(call.detail)


def what_it_does(callee: str) -> str:
    """Of an unknown function, in a user's words."""
    for pattern, deed in (
        ("rnd|random|poisson", "it draws random numbers"),
        ("parallel|thread", "it starts threads"),
        ("numba_(list|dict|set)", "it uses a typed container"),
        ("gil|Py|pickle", "it prints or calls Python"),
    ):
        if re.search(pattern, callee):
            return deed
    return f"it calls {callee}, of which jitde knows nothing"


def module_text(function: Function, defined: str = "") -> str:
    """The function, with its constants and a declaration of each callee that is not in the text `defined`."""
    declarations = {FAIL: f"declare void @{FAIL}() noreturn nounwind cold"}
    for call in function:
        if call.op == "call" and call.detail not in declarations and f"@{call.detail}(" not in defined:
            result, traits = call.type, "nounwind willreturn"
            if is_pure(call):
                traits += " memory(none)"
            elif call.detail in (ALLOCATE, COPY):
                result, traits = "noalias nonnull ptr", traits + " memory(argmem: read, inaccessiblemem: readwrite)"
            kinds = ", ".join(arg.type for arg in call.args)
            declarations[call.detail] = f"declare {result} @{call.detail}({kinds}) {traits}"
    return "\n".join([function.globals, str(function), defined, *declarations.values(), METADATA])
