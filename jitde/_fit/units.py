"""Quantities are refused: a model works on plain numbers, so nothing says in which units it wants them."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._request.units import unit_of
from .._sweep.axes import each
from .labels import is_from

_PLAIN = {float, int, np.float64, str, type(None)}


def _parts(value: Any) -> Any:
    if isinstance(value, each):
        return [value.given]
    if isinstance(value, Mapping):
        return value.values()
    if isinstance(value, list | tuple):
        return value
    if isinstance(value, np.ndarray):
        return value.ravel() if value.dtype.kind == "O" else ()
    if is_from(value, "xarray", "DataArray"):
        return [value.data]
    if is_from(value, "pandas", "DataFrame"):
        return [*set(value.dtypes), value.select_dtypes(object, "string").to_numpy()]
    if is_from(value, "pandas", "Series"):
        return [value.to_numpy() if value.dtype == object else value.dtype]
    if hasattr(value, "lb") and hasattr(value, "ub"):
        return value.lb, value.ub
    return [value._meta] if hasattr(value, "dask") else ()


def _refuse(name: str, value: Any) -> None:
    if unit := unit_of(value):
        raise TypeError(
            f"{name} has the unit {unit}, but the model works on plain numbers. Convert it to the unit that the model "
            "expects, with .to_value(unit) in astropy or .m_as(unit) in pint; y and sigma need the same one"
        )
    if not _PLAIN.issuperset(map(type, parts := _parts(value))):
        for part in parts:
            _refuse(name, part)


def refuse_units(**given: Any) -> None:
    if "astropy.units" in sys.modules or "pint" in sys.modules or "unyt" in sys.modules:
        for name, value in given.items():
            _refuse(name, value)
