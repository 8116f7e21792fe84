"""How Numba types and compiles a call of one of `jitde.special`'s functions."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._runtime.numba_api import cgutils, types
from .._runtime.primitives import primitive
from .._vectors.special import COMPLEX, REAL, WHOLE, Form, call_form, form_for

_TYPES = {WHOLE: types.int64, REAL: types.float64, COMPLEX: types.complex128}
_CODES = {types.Boolean: WHOLE, types.Integer: WHOLE, types.Float: REAL, types.Complex: COMPLEX}


def _form(name: str, kinds: Any) -> Form | None:
    codes = [_CODES.get(type(kind.dtype if isinstance(kind, types.Array) else kind), "") for kind in kinds]
    return form_for(name, "".join(codes)) if all(codes) else None


def _result_type(name: str, *kinds: Any) -> Any:
    if not (form := _form(name, kinds)):
        return None
    ndim = max((kind.ndim for kind in kinds if isinstance(kind, types.Array)), default=0)
    return types.Array(_TYPES[form.returns], ndim, "C") if ndim else _TYPES[form.returns]


@functools.cache
def _over_arrays(function: Any, ndims: tuple[int | None, ...], dtype: Any) -> Callable[..., Any]:
    """Numba needs the loop spelt out for each choice of arguments that are arrays."""
    name, arrays = function.__name__, [f"a{k}" for k, ndim in enumerate(ndims) if ndim]
    passed = ", ".join(
        f"a{k}" + ("" if ndim is None else "_item.item()" if ndim else ".item()") for k, ndim in enumerate(ndims)
    )
    shape, spread = ", ".join(f"{array}.shape" for array in arrays), ", ".join(arrays)
    if len(arrays) > 1:
        shape, spread = f"np.broadcast_shapes({shape})", ", ".join(f"np.broadcast_to({a}, out.shape)" for a in arrays)
    loop = f"""
    out = np.empty({shape}, dtype)
    for item, {", ".join(f"{array}_item" for array in arrays)} in np.nditer((out, {spread})):
        item[()] = function({passed})
    return out"""
    scope = {"__name__": __name__, "np": np, "dtype": dtype, "function": function}
    body = loop if arrays else f"return function({passed})"
    exec(f"def {name}({', '.join(f'a{k}' for k in range(len(ndims)))}): {body}", scope)
    return scope[name]


def _emit(function: Any, context: Any, builder: Any, signature: Any, values: Any) -> Any:
    form: Any = _form(function.__name__, signature.args)
    ndims = tuple(kind.ndim if isinstance(kind, types.Array) else None for kind in signature.args)
    if set(ndims) != {None}:
        return context.compile_internal(builder, _over_arrays(function, ndims, _TYPES[form.returns]), signature, values)
    scalars: list[Any] = []
    for value, kind, code in zip(values, signature.args, form.takes, strict=True):
        number = context.cast(builder, value, kind, _TYPES[code])
        scalars += cgutils.unpack_tuple(builder, number, 2) if code == COMPLEX else [number]
    return call_form(builder, form, scalars)


def make_compilable(function: Any) -> None:
    primitive(functools.partial(_result_type, function.__name__), functools.partial(_emit, function))(function)
