"""One form of a prepared function, as a module that is ready to become machine code."""

from typing import Any

from ..._runtime import frames
from ..._runtime.placement import staggered
from ..refusal import Refusal
from ..ssa.function import FAIL, NULL, Function, Instruction, Value, integer
from ..ssa.machine import optimise, parse
from .arena import assign_slots
from .callees import ALLOCATE, module_text
from .control import Control
from .divergence import Divergence
from .flattening import flatten, take_scalar_loops
from .inlining import rewritten
from .memory import NO_ROOM, Memory
from .preparation import make_copies
from .subroutines import END
from .transfers import spell_out_transfers
from .vector_functions import definitions
from .widening import LANE_NUMBERS, LANES, LaneWriter, wide_type

ONE_TRIAL, IN_LANES = "jitde.one_trial", "jitde.in_lanes"
_POINT_AND_OUT = "%jitde.point", "%jitde.out"
_ON_STACK = 32 << 10  # bytes of arena that a form has before it asks the heap
_MOST_STEPS = 20_000  # in lanes; more would take several seconds to compile


def for_one_trial(prepared: Function) -> Any:
    function = prepared.copy()
    make_copies(function, in_lanes=False)
    return _module(function, ONE_TRIAL, set())


def in_lanes(prepared: Function) -> Any:
    function = prepared.copy()
    if not function.is_fast_math:  # with which a vector loop sums in another order than the plain one
        take_scalar_loops(function)
    make_copies(function, in_lanes=True)
    flatten(function)
    spell_out_transfers(function)
    function = rewritten(function, "sccp", "simplify_cfg", "aggressive_dce", "lower_switch", "loop_simplify", "lcssa")
    if sum(map(len, function.blocks.values())) > _MOST_STEPS:
        raise Refusal("it is too long")
    return _module(function, IN_LANES, set(_POINT_AND_OUT))


def _module(function: Function, name: str, varying: set[str]) -> Any:
    slots = assign_slots(function)
    parameters = [
        Value("ptr", "%jitde.frame"),
        Value("ptr", "%jitde.points"),
        Value("ptr", "%jitde.outs"),
        Value("i64", "%jitde.trials"),
    ]
    form = Function(name, "i32", parameters, {}, function.globals, _stem="form")
    writer = LaneWriter(form, Divergence(function, varying))
    memory = Memory(writer, slots)
    frame, trials = parameters[0], parameters[3]
    steps = _read_frame(writer, frame)
    needs_arena = bool(varying) or any(each.calls(ALLOCATE) for each in function)
    arena = writer.offset(frame, 8 * (frames.ARENA_OF_LANES if varying else frames.ARENA_OF_ONE))
    heap, start = _open_arena(writer, arena, memory.ledger) if needs_arena else (NULL, integer(0))
    group = _open_group(writer, parameters, steps)
    memory.reset(start)
    done = form.fresh()
    Control(writer, memory, done).write()
    if group:
        writer.open(done)
        reached, label = group
        reached.args.append(writer.apply("add", reached.value, LANES))
        reached.labels = [*reached.labels, done]
        writer.branch(writer.compare("slt", reached.args[-1], trials), label, done := form.fresh())
    _close(writer, done, heap, frames.DONE)
    _close(writer, FAIL, heap, frames.GAVE_UP)
    if needs_arena:
        writer.open(NO_ROOM)
        _ask_for_more(writer, arena, writer.apply("sub", writer.load("i64", memory.ledger), start))
        writer.jump(full := form.fresh())
        _close(writer, full, heap, frames.OUT_OF_ROOM)
    module = parse(staggered(module_text(form, "\n".join(sorted(memory.helpers))), name, name))
    if writer.wanted:
        module.link_in(parse(definitions(writer.wanted), module._context))
    for wanted in writer.wanted:
        module.get_function(wanted.symbol).linkage = "internal"
    return optimise(module, "always_inliner", "sroa", "simplify_cfg", "aggressive_dce", "global_dead_code_eliminate")


def _read_frame(writer: LaneWriter, frame: Value) -> list[Value]:
    """Return the steps between trials' points, and between their values."""

    def word(place: int, name: str = "", kind: str = "i64") -> Value:
        return writer.add("load", kind, writer.offset(frame, 8 * place), detail="8", name=name)

    word(frames.ARGS, "%jitde.args", "ptr")
    word(frames.DIM, "%jitde.dim")
    word(frames.COUNT, "%jitde.count")
    writer.rounding = word(frames.ROUNDING)
    return [word(frames.POINT_STEP), word(frames.OUT_STEP)]


def _open_group(writer: LaneWriter, parameters: list[Value], steps: list[Value]) -> tuple[Instruction, str] | None:
    """Name the points and values. Lanes loop over groups of trials: return that loop's count and label."""
    frame, *firsts, trials = parameters
    if not writer.divergence.varying:
        for name, first in zip(_POINT_AND_OUT, firsts, strict=True):
            writer.add("getelementptr", "ptr", first, integer(0), detail="i8", name=name)
        return None
    offsets = [writer.apply("mul", LANE_NUMBERS, writer.spread(step)) for step in steps]
    before, label = writer.label, writer.function.fresh()
    writer.jump(label)
    writer.open(label)
    reached = writer.phi("i64", (integer(0), before))
    writer.store(reached.value, writer.offset(frame, 8 * frames.REACHED))
    is_used = writer.compare("slt", LANE_NUMBERS, writer.spread(writer.apply("sub", trials, reached.value)))
    for name, first, step, offset in zip(_POINT_AND_OUT, firsts, steps, offsets, strict=True):
        start = writer.offset(first, writer.apply("mul", reached.value, step))
        offset = writer.select(is_used, offset, 0)  # the lanes that are left over repeat the first
        writer.add("getelementptr", wide_type("ptr"), start, offset, detail="i8", name=name)
    return reached, label


def _open_arena(writer: LaneWriter, size_at: Value, ledger: Value) -> tuple[Value, Value]:
    """Return what there is to free, and the arena's start."""
    size, before, asking, ready = (
        writer.load("i64", size_at),
        writer.label,
        writer.function.fresh(),
        writer.function.fresh(),
    )
    stack = writer.variable(f"[{_ON_STACK} x i8]")
    writer.branch(writer.compare("ne", size, 0), asking, ready)
    writer.open(asking)
    taken = writer.call("malloc", "ptr", size)
    writer.jump(ready)
    writer.open(ready)
    heap = writer.phi("ptr", (NULL, before), (taken, asking)).value
    has_heap = writer.compare("ne", heap, NULL)
    first = writer.cast("ptrtoint", writer.select(has_heap, heap, stack), "i64")
    start = writer.apply("and", writer.apply("add", first, 63), -64)
    writer.store(writer.apply("add", first, writer.select(has_heap, size, _ON_STACK)), writer.offset(ledger, END))
    return heap, start


def _ask_for_more(writer: LaneWriter, size_at: Value, needed: Value) -> None:
    """Four times as much, or the largest arena. If even that was too little, one byte more says so."""
    had = writer.load("i64", size_at)
    wanted = writer.apply("shl", writer.call("llvm.umax.i64", "i64", had, needed), 2)
    limit = writer.select(
        writer.compare("uge", had, frames.LARGEST_ARENA), integer(frames.LARGEST_ARENA + 1), frames.LARGEST_ARENA
    )
    writer.store(writer.call("llvm.umin.i64", "i64", wanted, limit), size_at)


def _close(writer: LaneWriter, label: str, heap: Value, status: int) -> None:
    writer.open(label)
    if heap != NULL:
        freeing, leaving = writer.function.fresh(), writer.function.fresh()
        writer.branch(writer.compare("ne", heap, NULL), freeing, leaving)
        writer.open(freeing)
        writer.call("free", "void", heap)
        writer.jump(leaving)
        writer.open(leaving)
    writer.add("ret", "void", integer(status, "i32"))
