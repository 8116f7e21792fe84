"""What a function with several objectives may return."""

from typing import Any

import numpy as np

from .._request.values import shown, unmasked
from ..kernels.pareto.objectives import MOST_OBJECTIVES


def wrong_count(count: int, expected: int = 0, is_from_maximize: bool = False) -> ValueError:
    if expected and not is_from_maximize:
        return ValueError(
            f"the number of objectives must not change, but fun returned {count} here and {expected} before; where "
            "it fails, return NaN for each"
        )
    if count < 2:
        return ValueError(
            f"pareto needs two objectives or more, but fun returns {'one value' if count else 'none'}; return them as "
            "a tuple, or use jitde.minimize for one"
        )
    if count > MOST_OBJECTIVES:
        return ValueError(f"fun returns {count} objectives, but the limit is {MOST_OBJECTIVES}; combine some of them")
    return ValueError(f"fun returns {count} objectives, but maximize has {expected} flags; give one for each")


def as_objectives(returned: Any) -> np.ndarray:
    try:
        values = unmasked(returned)
        if values.dtype.kind in "biuf":
            return values.ravel()
    except ValueError:  # ragged
        pass
    raise TypeError(f"the objective must return a tuple or an array of real numbers, not {shown(returned)}")


def as_rows(returned: Any, count: int) -> np.ndarray:
    """From a vectorized function: an array with a row for each point, or a tuple with an array for each objective."""
    values = unmasked(returned)
    values = values.T if isinstance(returned, tuple) else values
    if values.dtype.kind not in "biuf":
        raise TypeError(f"the vectorized objective must return real numbers, not {shown(returned)}")
    if values.shape == (count,):
        raise wrong_count(1)
    if values.ndim != 2 or len(values) != count:
        raise ValueError(
            f"the vectorized objective must return an array of shape ({count}, M) with a row for each point, or a "
            f"tuple of M arrays of shape ({count},); not the shape {np.shape(returned)}"
        )
    return values
