"""Turn Numba's allocations into plain requests for memory, and put the small ones where LLVM can dissolve them."""

from collections import Counter

from ..ssa.flow import Flow
from ..ssa.function import Function, Instruction, Value, Writer, integer
from ..ssa.kinds import size_of
from .arena import carriers_of
from .callees import ALLOCATE, BUFFERS, MEMCPY, RESHAPE
from .pointers import Pointers

# Numba's MemInfo, which owns an array's or a list's data.
_OWNER_BYTES, _DATA, _SIZE = 48, 24, 32
_NEW = ("NRT_MemInfo_alloc", "NRT_MemInfo_new_varsize")
_RESIZING = ("NRT_MemInfo_varsize_realloc", "NRT_MemInfo_varsize_alloc")
_RELEASING = ("NRT_MemInfo_varsize_free", "NRT_Free", "NRT_incref", "NRT_decref", "llvm.stacksave", "llvm.stackrestore")
_MOST_DISSOLVED = 256  # bytes


def _is_new(call: Instruction) -> bool:
    # With a destructor of its own, it may stand for something else than memory. A list's only drops references.
    return call.calls(*_NEW) and not call.calls("NRT_MemInfo_alloc_dtor", "NRT_MemInfo_alloc_external")


def request_plain_memory(function: Function) -> None:
    may_move = any(each.calls(*_RESIZING) for each in function)
    data_of: dict[str, Value] = {}  # for the owners whose data stays where it is
    results: dict[str, Value] = {}
    for label, block in list(function.blocks.items()):
        writer = Writer(function, label)
        for each in block:
            if _is_new(each):
                owner = writer.add("call", "ptr", integer(_OWNER_BYTES), detail=ALLOCATE, name=each.name)
                data = _give_data(writer, owner, each.args[0])
                if not (may_move and "varsize" in each.detail):
                    data_of[each.name] = data
            elif each.calls(*_RESIZING):
                results[each.name] = _resize(writer, each)
            elif each.op == "call" and each.detail == "NRT_Allocate":
                writer.add("call", "ptr", *each.args, detail=ALLOCATE, name=each.name)
            elif each.op == "alloca" and label != function.entry:
                writer.add("call", "ptr", integer(size_of(each.detail)), detail=ALLOCATE, name=each.name)
            elif each.calls("NRT_MemInfo_data"):
                writer.add("load", "ptr", writer.offset(each.args[0], _DATA), detail="8", name=each.name)
            elif each.calls(RESHAPE):
                _reshape_apart(writer, each)
            elif not each.calls(*_RELEASING):
                writer.block.append(each)
    function.replace(results | _loads_of_data(function, data_of))
    _drop_unread_owners(function, set(data_of))


def _give_data(writer: Writer, owner: Value, size: Value) -> Value:
    data = writer.call(ALLOCATE, "ptr", size)
    writer.store(data, writer.offset(owner, _DATA))
    writer.store(size, writer.offset(owner, _SIZE))
    return data


def _resize(writer: Writer, call: Instruction) -> Value:
    owner, size = call.args
    old, old_size = writer.load("ptr", writer.offset(owner, _DATA)), writer.load("i64", writer.offset(owner, _SIZE))
    data = _give_data(writer, owner, size)
    if call.detail.endswith("realloc"):
        kept = writer.call("llvm.umin.i64", "i64", old_size, size)
        writer.call(MEMCPY + "p0.p0.i64", "void", data, old, kept, Value("i1", "false"))
    return data


def _reshape_apart(writer: Writer, call: Instruction) -> None:
    """Numba passes pointers into the new array's own record, which LLVM would then have to leave in memory."""
    copies = []
    for buffer in BUFFERS[RESHAPE]:
        (position,) = buffer.factors or ()
        kind, original = f"[{call.args[position].number} x i64]", call.args[buffer.position]
        call.args[buffer.position] = copy = writer.call(ALLOCATE, "ptr", integer(size_of(kind)))
        if buffer.is_written:
            copies.append((kind, copy, original))
        else:
            writer.store(writer.load(kind, original), copy)
    writer.block.append(call)
    for kind, copy, original in copies:
        writer.store(writer.load(kind, copy), original)


def _loads_of_data(function: Function, data_of: dict[str, Value]) -> dict[str, Value]:
    places = {
        each.name: data_of[each.args[0].text]
        for each in function
        if each.op == "getelementptr" and each.args[0].text in data_of
        if each.detail == "i8" and each.args[1].number == _DATA
    }
    loads = (each for each in function if each.op == "load" and each.type == "ptr")
    return {load.name: places[load.args[0].text] for load in loads if load.args[0].text in places}


def _drop_unread_owners(function: Function, owners: set[str]) -> None:
    """One that is only filled in would keep its data from being reused, as a pointer stored in memory does."""
    fields = {each.name: each.args[0].text for each in function if each.op == "getelementptr"}
    fields = {name: owner for name, owner in fields.items() if owner in owners}
    uses: Counter[str] = Counter()
    for each in function:
        if each.name not in fields and each.op != "icmp":
            uses.update(fields.get(arg.text, arg.text) for arg in (each.args[:1] if each.op == "store" else each.args))
    unread = {owner for owner in owners if not uses[owner]}
    for label, block in function.blocks.items():
        function.blocks[label] = [
            each for each in block if not (each.op == "store" and fields.get(each.args[1].text) in unread)
        ]
    function.replace(dict.fromkeys(unread, Value("ptr", f"inttoptr (i64 {_OWNER_BYTES} to ptr)")))


def move_small_arrays_to_stack(function: Function, pointers: Pointers) -> bool:
    """Return whether there were any."""
    moved = {
        site: Instruction(site.name, "alloca", "ptr", [], f"[{size} x i8]")
        for site, carriers in carriers_of(function, Flow(function), pointers).items()
        if carriers == [] and (size := site.args[0].number) is not None and 0 <= size <= _MOST_DISSOLVED
    }
    for label, block in function.blocks.items():
        function.blocks[label] = [each for each in block if each not in moved]
    function.blocks[function.entry][:0] = moved.values()
    return bool(moved)
