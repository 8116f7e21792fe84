"""A tape of the calls that depend on a model's parameters alone, so that each is made once for all samples.

LLVM moves such work out of the loop over samples only from straight code, not from a model's own loops and branches.
So a twin is first run to record the results, and then for each group of samples it replays them. Its path does not
depend on the samples, so the calls come in the same order every time.
"""

from collections.abc import Callable
from typing import Any

from ..._runtime.numba_api import cgutils, types
from ..._runtime.primitives import INT

_WORDS = 2048
TAPE = types.Tuple((types.CPointer(types.int64), types.CPointer(types.int64), types.boolean))


def new_tape(builder: Any) -> Any:
    return cgutils.alloca_once(builder, INT, _WORDS)


def rewind(context: Any, builder: Any, words: Any, replays: bool) -> None:
    position = cgutils.alloca_once_value(builder, INT(0))
    attach(builder, context.make_tuple(builder, TAPE, [words, position, cgutils.bool_t(replays)]))


def attach(builder: Any, tape: Any) -> None:
    """Make this the tape of the function that is being emitted."""
    vars(builder.function)["tape"] = tape


def attached(context: Any, builder: Any) -> Any:
    return vars(builder.function).get("tape", context.get_constant_null(TAPE))


def taped(context: Any, builder: Any, kind: Any, compute: Callable[[], Any]) -> Any:
    """The value that `compute` emits. What does not fit on the tape is computed each time."""
    words, position, replays = cgutils.unpack_tuple(builder, attached(context, builder), len(TAPE))
    held = context.get_value_type(kind)
    start = builder.load(position)
    end = builder.add(start, INT(-(-context.get_abi_sizeof(held) // 8)))
    builder.store(end, position)
    fits, result = builder.icmp_signed("<=", end, INT(_WORDS)), cgutils.alloca_once(builder, held)
    slot = builder.bitcast(builder.gep(words, [start]), held.as_pointer())
    with builder.if_else(builder.and_(replays, fits), likely=True) as (replaying, computing):
        with replaying:
            builder.store(builder.load(slot, align=8), result)
        with computing:
            value = compute()
            builder.store(value, result)
            with builder.if_then(fits):
                builder.store(value, slot, align=8)
    return builder.load(result)
