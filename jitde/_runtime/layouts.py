"""Where Numba keeps the fields of an array, as its data model says."""

import functools
from typing import Any

from .numba_api import cpu_target


def field_position(kind: Any, name: str) -> int:
    return cpu_target.target_context.data_model_manager[kind].get_field_position(name)


@functools.lru_cache(maxsize=1024)
def array_fields(kind: Any) -> dict[str, int]:
    """The word at which each field starts, in their order. Raises unless jitde knows how to fill them all."""
    context = cpu_target.target_context
    members = context.get_data_type(kind).elements
    lengths = {"meminfo": 1, "parent": 1, "nitems": 1, "itemsize": 1, "data": 1}
    lengths |= {"shape": kind.ndim, "strides": kind.ndim}
    names = sorted(lengths, key=lambda name: field_position(kind, name))
    if [context.get_abi_sizeof(member) for member in members] != [8 * lengths[name] for name in names]:
        raise RuntimeError("an array has other fields")
    if names.index("data") > min(names.index("shape"), names.index("strides")):
        raise RuntimeError("the place of an array's data depends on its dimensions")
    return {name: sum(lengths[earlier] for earlier in names[:k]) for k, name in enumerate(names)}
