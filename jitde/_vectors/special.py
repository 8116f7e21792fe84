"""SciPy's compiled special functions, as symbols that LLVM can call. They take and return scalars, and are pure."""

import ctypes
import re
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

from llvmlite import binding, ir
from scipy.special import cython_special

from .._runtime.numba_api import cgutils
from .._runtime.primitives import BYTES, INT
from .complex_vectors import Complex
from .vector import DOUBLE, Vector, gathered, mark_pure

WHOLE, REAL, COMPLEX = "ldz"  # each can stand for those before it
_CODES = {"Py_ssize_t": WHOLE, "double": REAL}
if sys.platform != "win32":  # there a complex number is passed by its address, and a long has 32 bits
    _CODES |= {"long": WHOLE, "__pyx_t_double_complex": COMPLEX}
_PAIR, _FLAG = ir.LiteralStructType([DOUBLE, DOUBLE]), ir.IntType(32)


class Form(NamedTuple):
    """A function for one kind of each argument."""

    symbol: str
    takes: str
    returns: str
    has_options: bool  # Cython's pointer to optional arguments, which may be null


def _bind_symbols() -> dict[str, list[Form]]:
    """It cannot wait for the first use: code from Numba's cache needs the symbols, and never says so."""
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    forms: dict[str, list[Form]] = {}
    for key, capsule in cython_special.__pyx_capi__.items():
        name, prototype = re.sub(r"^__pyx_fuse_[\d_]*\d", "", key), name_of(capsule)
        if found := re.fullmatch(r"(\w+) \((.*), int __pyx_skip_dispatch(, .*optional_args)?\)", prototype.decode()):
            returns, *takes = (_CODES.get(kind, "?") for kind in (found[1], *found[2].split(", ")))
            is_stub = name.startswith("eval_") and {WHOLE, COMPLEX} <= set(takes)  # these only return NaN
            if returns in (REAL, COMPLEX) and "?" not in takes and not (is_stub or name.startswith("_")):
                form = Form(f"jitde.special.{name}.{''.join(takes)}", "".join(takes), returns, bool(found[3]))
                binding.add_symbol(form.symbol, address_of(capsule, prototype))
                forms.setdefault(name, []).append(form)
    return forms


FORMS = _bind_symbols()


def _width(codes: str) -> list[int]:
    return [(WHOLE, REAL, COMPLEX).index(code) for code in codes]


def form_for(name: str, given: str) -> Form | None:
    """The narrowest that takes arguments of these kinds."""
    fitting = [
        form
        for form in FORMS[name]
        if len(form.takes) == len(given) and all(map(int.__ge__, _width(form.takes), _width(given)))
    ]
    return min(fitting, key=lambda form: sum(_width(form.takes)), default=None)


def call_form(builder: Any, form: Form, scalars: Sequence[Any]) -> Any:
    """A complex argument is two scalars, and a complex result a pair."""
    name = form.symbol.split(".")[2]
    if not (name.startswith("spherical_") and form.returns == REAL and (whole := form_for(name, WHOLE + COMPLEX))):
        return _call(builder, form, scalars)
    # SciPy continues these to negative numbers in Python. Their complex forms do so themselves.
    result = cgutils.alloca_once(builder, DOUBLE)
    with builder.if_else(builder.fcmp_ordered("<", scalars[1], DOUBLE(0))) as (negative, otherwise):
        with negative:
            builder.store(builder.extract_value(_call(builder, whole, [*scalars, DOUBLE(0)]), 0), result)
        with otherwise:
            builder.store(_call(builder, form, scalars), result)
    return builder.load(result)


def _call(builder: Any, form: Form, scalars: Sequence[Any]) -> Any:
    operands = [*scalars, _FLAG(1), *[BYTES(None)] * form.has_options]
    prototype = ir.FunctionType(_PAIR if form.returns == COMPLEX else DOUBLE, [each.type for each in operands])
    function = cgutils.get_or_insert_function(builder.module, prototype, form.symbol)
    mark_pure(function)
    set.discard(function.attributes, "speculatable")  # some take long over arguments that a branch keeps from them
    return builder.call(function, operands)


def special(name: str, *operands: Any) -> Any:
    """A call for each lane. An operand is a `Complex`, or a `Vector` of doubles or integers."""
    given = "".join(COMPLEX if isinstance(one, Complex) else WHOLE if one.element == INT else REAL for one in operands)
    form, parts = form_for(name, given), []
    assert form is not None
    for one, code in zip(operands, form.takes, strict=True):
        number = one if code == WHOLE or isinstance(one, Complex) else one.converted(DOUBLE)
        parts += [number.real, number.imag] if code == COMPLEX else [number]
    builder, lanes = parts[0].builder, range(max(part.width for part in parts))
    results = [call_form(builder, form, [part.lane(k).value for part in parts]) for k in lanes]
    if form.returns == REAL:
        return gathered([Vector(builder, result) for result in results])
    return Complex(*(gathered([Vector(builder, builder.extract_value(pair, k)) for pair in results]) for k in range(2)))
