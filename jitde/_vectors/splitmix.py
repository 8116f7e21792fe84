"""SplitMix64 (Steele, Lea and Flood 2014), with Stafford's constants, on scalars and on lanes."""

from typing import Any

import numpy as np

from .._runtime.numba_api import types
from .lanes import LANES, Lanes, LanesType, by_formula, integers_like
from .vector import Vector, lane_indices

_GOLDEN = 0x9E3779B97F4A7C15
_ROUNDS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1))


def _mixed(key: Any, index: Any) -> Any:
    """Of vectors, or of NumPy's unsigned integers."""
    bits = key + index * _GOLDEN
    for shift, factor in _ROUNDS:
        bits = (bits ^ (bits >> shift)) * factor
    return bits


@by_formula(integers_like, _mixed, integers_like)
def word(key: Lanes, index: Lanes) -> Lanes:
    """64 random bits."""
    bits = _mixed(*(np.array(part, np.int64, ndmin=1).view(np.uint64) for part in (key, index))).view(np.int64)
    return bits if np.ndim(key) or np.ndim(index) else int(bits[0])


def _consecutive(key: Vector, first: Vector) -> Vector:
    return _mixed(key + first * _GOLDEN, lane_indices(key.builder, LANES))


@by_formula(LanesType(types.int64), _consecutive)
def words(key: int, first: int) -> Lanes:
    """`word` at consecutive indices. It saves a 64-bit vector product, which most processors have to piece together."""
    return word(key, np.arange(first, first + LANES))
