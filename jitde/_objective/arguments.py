"""The objective's further arguments: their types."""

from typing import Any

import numpy as np
from numba import typeof, types

from .._request.values import shown
from .._runtime.packing import SCALARS


def type_of(value: Any, position: int) -> Any:
    if isinstance(value, np.ndarray | np.generic) and (value.dtype.char in "egGO" or not value.dtype.isnative):
        kind = value.dtype if value.dtype.isnative else f"{value.dtype.name} in a foreign byte order"
        raise TypeError(f"args[{position}] holds {kind}, which Numba cannot read; convert it with .astype(float)")
    try:
        return typeof(value)
    except Exception:
        raise TypeError(
            f"args[{position}] = {shown(value)} is a {type(value).__name__}, which Numba cannot "
            "pass to a compiled function; "
            "give arrays, numbers or tuples of them, or use the plain Python function"
        ) from None


def is_inert(kind: Any) -> bool:
    """Whether a value of this type can neither keep a point nor hold changing state outside of arrays."""
    if isinstance(kind, types.BaseTuple):
        return all(map(is_inert, kind))
    return isinstance(kind, (types.Array, *SCALARS, types.NoneType, types.UnicodeType, types.Dispatcher, types.Record))
