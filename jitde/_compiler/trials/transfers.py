"""Steps that move whole stretches of memory, which in lanes is interleaved: as loops, or through scratch space."""

from collections import defaultdict

from ..refusal import Refusal
from ..ssa.function import Function, Instruction, Value, Writer, integer
from ..ssa.kinds import size_of
from . import callees
from .callees import ALLOCATE, BUFFERS, INTERLEAVE, MEMCPY, MEMMOVE, MEMSET, Buffer
from .pointers import Families, Pointers, accesses, each_of

_MOST_UNROLLED = 8


class Granules:
    """How many bytes of one lane lie together in each object: as many as its widest load or store takes."""

    def __init__(self, function: Function, pointers: Pointers) -> None:
        self._pointers, self._families = pointers, Families()
        widest: dict[int, int] = defaultdict(int)
        for each in function:
            touched = [pointers[pointer] for pointer, _ in accesses(each)]
            for objects in [touched[0] | touched[1]] if each.calls(MEMCPY, MEMMOVE) else touched:
                self._families.join(objects)
            if each.op in ("load", "store") or each.calls(INTERLEAVE):
                size = size_of({"load": each.type, "call": "double"}.get(each.op, each.args[0].type))
                if size > 8:
                    raise Refusal("it has numbers of more than 64 bits")
                for bit in each_of(touched[0]):
                    widest[bit] = max(widest[bit], size)
        self._widest = widest

    def __getitem__(self, pointer: Value) -> int:
        return max((self._widest[bit] for bit in each_of(self._families[self._pointers[pointer]])), default=0) or 8


def spell_out_transfers(function: Function) -> None:
    granules = Granules(function, Pointers(function))
    for label, block in list(function.blocks.items()):
        writer = Writer(function, label)
        for each in block:
            if each.calls(MEMSET, MEMCPY, MEMMOVE):
                _as_loop(writer, each, granules[each.args[0]])
            else:
                if each.op == "call" and each.detail in BUFFERS:
                    each.args += [part for buffer in BUFFERS[each.detail] for part in _scratch(writer, each, buffer)]
                writer.block.append(each)
        if writer.label != label:
            function.relabel_source(label, writer.label)


def _as_loop(writer: Writer, call: Instruction, granule: int) -> None:
    target, source, size, _ = call.args
    kind, is_fill, size = f"i{8 * granule}", call.calls(MEMSET), _as_word(writer, size)
    start = writer.cast("ptrtoint", target, "i64")
    ends = writer.apply("or", start, size)
    if is_fill:
        byte = writer.cast("zext", source, kind) if granule > 1 else source
        source = writer.apply("mul", byte, int("01" * granule, 16))
    else:
        source_start = writer.cast("ptrtoint", source, "i64")
        ends = writer.apply("or", ends, source_start)
        if call.calls(MEMMOVE):  # the loop goes forward
            ahead = writer.apply("sub", writer.apply("sub", start, source_start), 1)
            is_overlap = writer.compare("ult", ahead, writer.apply("sub", size, 1))
            writer.leave_if(writer.apply("and", is_overlap, writer.compare("ne", size, 0)))
    if granule > 1:
        writer.leave_if(writer.compare("ne", writer.apply("and", ends, granule - 1), 0))

    def move(at: Value | int) -> None:
        item = source if is_fill else writer.load(kind, writer.offset(source, at), granule)
        writer.store(item, writer.offset(target, at), granule)

    if size.number is not None and size.number <= _MOST_UNROLLED * granule:
        for at in range(0, size.number, granule):
            move(at)
        return
    before, body, after = writer.label, writer.function.fresh(), writer.function.fresh()
    writer.branch(writer.compare("eq", size, 0), after, body)
    writer.open(body)
    index = writer.phi("i64", (integer(0), before))
    move(index.value)
    following = writer.apply("add", index.value, granule)
    index.args, index.labels = [*index.args, following], [before, body]
    writer.branch(writer.compare("ult", following, size), body, after)
    writer.open(after)


def _as_word(writer: Writer, number: Value) -> Value:
    return number if number.type == "i64" else writer.cast("zext", number, "i64")


def _scratch(writer: Writer, call: Instruction, buffer: Buffer) -> tuple[Value, Value]:
    """The bytes that a call may touch through an argument, and memory to lay one lane's out in."""
    if buffer.factors is None:
        raise Refusal("it calls LAPACK for a decomposition")
    size = integer(buffer.item_size)
    if not buffer.item_size:
        is_single, is_double_complex = (writer.compare("eq", call.args[0], ord(letter)) for letter in "sz")
        size = writer.select(is_single, integer(4), writer.select(is_double_complex, integer(16), 8))
    for factor in buffer.factors:
        size = writer.apply("mul", size, call.args[factor] if factor >= 0 else _by_transposition(writer, call, factor))
    return size, writer.call(ALLOCATE, "ptr", size)


def _by_transposition(writer: Writer, call: Instruction, factor: int) -> Value:
    # The position of the letter, and of the length if it says "not transposed", and if it does not.
    letter, plain, transposed = {
        callees.X_LENGTH: (1, 3, 2),
        callees.Y_LENGTH: (1, 2, 3),
        callees.COLUMNS_OF_A: (1, 5, 3),
        callees.COLUMNS_OF_B: (2, 4, 5),
    }[factor]
    return writer.select(writer.compare("eq", call.args[letter], ord("n")), call.args[plain], call.args[transposed])
