"""Tell a quantity of astropy, pint or unyt from a plain number, without importing any of them."""

from typing import Any

_PACKAGES = ("astropy", "pint", "unyt")


def unit_of(value: Any) -> str:
    """Empty if it has none. A scale without a dimension, such as percent, is a unit too."""
    for attribute in ("unit", "units"):
        unit = getattr(value, attribute, None)
        if type(unit).__module__.partition(".")[0] in _PACKAGES:
            return "" if str(unit) == "dimensionless" else str(unit)
    return ""
