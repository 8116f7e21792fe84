"""SplitMix64 (Steele, Lea and Flood 2014), with Stafford's constants, on scalars and on lanes."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import types

from .lanes import LANES, Lanes, LanesType, convert, shaped_like
from .primitives import INT, primitive

_GOLDEN = 0x9E3779B97F4A7C15
_ROUNDS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1))


def _emit_word(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    key, index = (convert(context, builder, *pair, sig.return_type) for pair in zip(args, sig.args, strict=True))

    def constant(value: int) -> Any:
        return ir.Constant(key.type, [value] * LANES if isinstance(key.type, ir.VectorType) else value)

    mixed = builder.add(key, builder.mul(index, constant(_GOLDEN)))
    for shift, factor in _ROUNDS:
        mixed = builder.mul(builder.xor(mixed, builder.lshr(mixed, constant(shift))), constant(factor))
    return mixed


@primitive(lambda key, index: shaped_like(types.int64, key, index), _emit_word)
def word(key: Lanes, index: Lanes) -> Lanes:
    """64 random bits."""
    keys, indices = (np.array(part, np.int64, ndmin=1).view(np.uint64) for part in (key, index))
    mixed = keys + indices * np.uint64(_GOLDEN)
    for shift, factor in _ROUNDS:
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    return mixed.view(np.int64) if np.ndim(key) or np.ndim(index) else int(mixed.view(np.int64)[0])


def _emit_words(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    first_key = builder.add(args[0], builder.mul(args[1], INT(_GOLDEN)))
    offsets = ir.Constant(ir.VectorType(INT, LANES), list(range(LANES)))
    return _emit_word(context, builder, sig.return_type(types.int64, sig.return_type), (first_key, offsets))


@primitive(LanesType(types.int64), _emit_words)
def words(key: int, first: int) -> Lanes:
    """`word` at consecutive indices. It saves a 64-bit vector product, which most processors have to piece together."""
    return word(key, np.arange(first, first + LANES))
