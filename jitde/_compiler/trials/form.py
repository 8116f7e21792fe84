"""One form of a prepared function, as a module that is ready to become machine code."""

from typing import Any

from ..._runtime import frames
from ..refusal import Refusal
from ..ssa.function import FAIL, NULL, Function, Value, integer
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
from .widening import LANE_NUMBERS, LaneWriter, wide_type

ONE_TRIAL, IN_LANES = "jitde.one_trial", "jitde.in_lanes"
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
    return _module(function, IN_LANES, {"%jitde.point", "%jitde.out"})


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
    _read_frame(writer, *parameters)
    needs_arena = bool(varying) or any(each.calls(ALLOCATE) for each in function)
    arena = writer.offset(parameters[0], 8 * (frames.ARENA_OF_LANES if varying else frames.ARENA_OF_ONE))
    heap, start = _open_arena(writer, arena, memory.ledger) if needs_arena else (NULL, integer(0))
    done = form.fresh()
    Control(writer, memory, done).write()
    _close(writer, done, heap, frames.DONE)
    _close(writer, FAIL, heap, frames.GAVE_UP)
    if needs_arena:
        writer.open(NO_ROOM)
        _ask_for_more(writer, arena, writer.apply("sub", writer.load("i64", memory.ledger), start))
        writer.jump(full := form.fresh())
        _close(writer, full, heap, frames.OUT_OF_ROOM)
    module = parse(module_text(form, "\n".join(sorted(memory.helpers))))
    if writer.wanted:
        module.link_in(parse(definitions(writer.wanted), module._context))
    for wanted in writer.wanted:
        module.get_function(wanted.symbol).linkage = "internal"
    return optimise(module, "always_inliner", "sroa", "simplify_cfg", "aggressive_dce", "global_dead_code_eliminate")


def _read_frame(writer: LaneWriter, frame: Value, points: Value, outs: Value, trials: Value) -> None:
    def word(place: int, name: str = "", kind: str = "i64") -> Value:
        return writer.add("load", kind, writer.offset(frame, 8 * place), detail="8", name=name)

    word(frames.ARGS, "%jitde.args", "ptr")
    word(frames.DIM, "%jitde.dim")
    word(frames.COUNT, "%jitde.count")
    writer.rounding = word(frames.ROUNDING)
    for name, first, step in ("%jitde.point", points, frames.POINT_STEP), ("%jitde.out", outs, frames.OUT_STEP):
        if not writer.divergence.varying:
            writer.add("getelementptr", "ptr", first, integer(0), detail="i8", name=name)
            continue
        last = writer.spread(writer.apply("sub", trials, 1))  # which the lanes that are left over repeat
        offsets = writer.apply(
            "mul",
            writer.select(writer.compare("slt", LANE_NUMBERS, last), LANE_NUMBERS, last),
            writer.spread(word(step)),
        )
        writer.add("getelementptr", wide_type("ptr"), first, offsets, detail="i8", name=name)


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
    writer.store(start, ledger)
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
