"""Evaluate a block of points by a function's forms, one at a time or in lanes, whichever is faster.

The two give the same bits, so the clock may choose between them. Which functions round as libm does is chosen by the
size of the generation alone, and so a seed repeats a run.
"""

from .._runtime import frames
from .._runtime.frames import DONE, GAVE_UP, TRIALS_AT_ONCE
from .._runtime.model_calls import call_model
from .._runtime.primitives import clock, copy_bytes
from .._runtime.records import IntVector
from .._runtime.spans import start_address
from .._runtime.stages import compact_stage, inlined
from .._vectors.lanes import greater, lesser
from .core.state import Workspace

_FEW = 3  # trials, for which libm beats vector functions that have to wait for one another
_CONTEST_NANOSECONDS = 1_000_000  # for each form; a time as long as that is known well enough from one call
_BRIEF_NANOSECONDS, _REPEATS = (
    20_000,
    7,
)  # a brief call is timed as the single trials are, or the clock would outweigh it
_FIRST_GAP, _WIDEST_GAP = 64, 4096  # calls between contests. Lanes gain as a population closes in and branches alike
_SIZE_BITS, _INFINITY_BITS = (1 << 63) - 1, 0x7FF << 52


@inlined
def is_of_use(frame: IntVector, trials: int) -> bool:
    """Whether to use the forms for a generation of so many trials. It sets their rounding."""
    frame[frames.ROUNDING] = frame[frames.FOR_MANY if trials > _FEW else frames.FOR_FEW]
    has_lanes = trials > 1 and frame[frames.ROUNDING] != frames.IN_VECTOR_LOOPS
    return (has_lanes and frame[frames.IN_LANES] != 0) or frame[frames.GAINS_ALONE] != 0


@inlined
def _call(frame: IntVector, in_lanes: int, first: int, count: int) -> int:
    points = frame[frames.POINTS] + first * frame[frames.POINT_STEP]
    outs = frame[frames.OUTS] + first * frame[frames.OUT_STEP]
    frame[frames.REACHED] = 0
    while frame[frames.ARENA_OF_ONE + in_lanes] <= frames.LARGEST_ARENA:
        status = call_model(frame[frames.ONE_TRIAL + in_lanes], start_address(frame), points, outs, count)
        if status != frames.OUT_OF_ROOM:
            return status
    return GAVE_UP


@inlined
def _checksum(frame: IntVector, first: int, count: int) -> int:
    total = 0
    for k in range(count * frame[frames.COUNT]):
        at = (first + k // frame[frames.COUNT]) * frame[frames.OUT_STEP] + k % frame[frames.COUNT] * 8
        copy_bytes(start_address(frame) + 8 * frames.SCRATCH, frame[frames.OUTS] + at, 8)
        bits = frame[frames.SCRATCH]
        total = (total >> 1) ^ (bits if bits & _SIZE_BITS <= _INFINITY_BITS else -1)  # all NaNs are alike
    return total


@inlined
def _contest(frame: IntVector, first: int, count: int) -> bool:
    """Time both forms on these trials, and hold their values against each other. Return whether the trials are done."""
    frame[frames.NEXT_CONTEST] += lesser(greater(7 * frame[frames.NEXT_CONTEST], _FIRST_GAP), _WIDEST_GAP)
    lanes_took = 0
    for attempt in range(2):  # the first warms the caches
        began, repeats = clock(), _REPEATS if attempt and lanes_took < _BRIEF_NANOSECONDS else 1
        for _ in range(repeats):
            if _call(frame, 1, first, count) != DONE:
                return False
        took = (clock() - began) // repeats
        lanes_took = lesser(lanes_took, took) if attempt else took
        if lanes_took > _CONTEST_NANOSECONDS:
            break
    expected, timed, began = _checksum(frame, first, count), 0, clock()
    most = lesser(count, greater(2, TRIALS_AT_ONCE * _CONTEST_NANOSECONDS // greater(lanes_took, 1)))
    for k in range(most):
        if _call(frame, 0, first + k, 1) != DONE:
            return False
        began, timed = (began, timed + 1) if k else (clock(), 0)
    frame[frames.LEAST_FOR_LANES] = lanes_took * timed // greater(clock() - began, 1) + 1
    if _checksum(frame, first, count) != expected:
        frame[frames.IN_LANES] = 0
    return frame[frames.IN_LANES] != 0


@compact_stage
def run_forms(work: Workspace, index: int, count: int) -> int:
    """Return how many trials are done, up to the first that has to be run as written."""
    frame, done = work.frames[index], 0
    while done < count:
        size, is_done = lesser(count - done, TRIALS_AT_ONCE), False
        if size > 1 and frame[frames.IN_LANES] and frame[frames.ROUNDING] != frames.IN_VECTOR_LOOPS:
            frame[frames.CALLS] += 1
            if frame[frames.CALLS] > frame[frames.NEXT_CONTEST]:
                is_done = _contest(frame, done, size)
            elif size >= frame[frames.LEAST_FOR_LANES]:
                rest = (count - done) % TRIALS_AT_ONCE
                span = count - done - (rest if rest < frame[frames.LEAST_FOR_LANES] else 0)
                frame[frames.CALLS] += (span - 1) // TRIALS_AT_ONCE
                is_done = _call(frame, 1, done, span) == DONE
                if is_done or frame[frames.REACHED]:  # a group that gave up comes round again, as the first
                    size, is_done = span if is_done else frame[frames.REACHED], True
        if not is_done:
            for trial in range(done, done + size):
                if _call(frame, 0, trial, 1) != DONE:
                    return trial
        done += size
    return count
