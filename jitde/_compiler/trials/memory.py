"""Write out a form's allocations, loads and stores.

An object that differs between lanes is interleaved: the eight lanes' copies of a number lie together, so that one
instruction loads them. A pointer into it holds an eighth of the address, plus a tag, and is multiplied out where it is
used. So the function's own arithmetic on pointers stays as it is, and the same for all lanes.
"""

from ..._runtime.frames import LARGEST_ARENA
from ..refusal import Refusal
from ..ssa.function import RARELY, TRUE, Instruction, Value, integer
from ..ssa.kinds import is_vector, size_of, suffix
from .arena import NO_SLOT
from .callees import ALLOCATE, BUFFERS, INTERLEAVE
from .subroutines import END, GROW, IDLE, SLOTS, interleave, restride
from .transfers import Granules
from .widening import ALL, LANE_NUMBERS, LANES, LaneWriter, wide_type

NO_ROOM = "jitde.no_room"  # the label to go to when the arena is full
_TAG = 1 << 61  # multiplying by eight drops it
_LINE = 64  # bytes


class Memory:
    def __init__(self, writer: LaneWriter, slots: int) -> None:
        self._writer, self._divergence = writer, writer.divergence
        self._pointers = self._divergence.pointers
        self._granules = Granules(self._divergence.function, self._pointers) if self._divergence.varying else None
        self.ledger = writer.variable(f"[{SLOTS // 8 + 2 * slots} x i64]")
        self.helpers: set[str] = set()  # the text of the functions that it calls
        self._slots = slots

    def reset(self, start: Value) -> None:
        """Empty the arena, which begins there."""
        self._writer.store(start, self.ledger)
        for slot in range(self._slots):
            self._writer.store(integer(0), self._writer.offset(self.ledger, SLOTS + 16 * slot + 8))

    def handles(self, each: Instruction) -> bool:
        """Write it out, if it is one for this class."""
        if each.calls(ALLOCATE):
            self._allocate(each, each.args[0], each.args[1].number or 0)
        elif each.op == "alloca" and self._is_interleaved(each.value):
            self._allocate(each, integer(size_of(each.detail)), NO_SLOT)
        elif each.op == "alloca":
            self._writer.variable(each.detail, each.name)
        elif each.op in ("load", "store") and self._granules and self._divergence.differs(each, self._writer.source):
            (self._load if each.op == "load" else self._store)(each)
        elif each.calls(INTERLEAVE):
            self.helpers.add(interleave())
            copy, points, size = each.args
            self._writer.call(INTERLEAVE, "void", self._row(self._number(copy, 8, 8)), self._writer.own(points), size)
        elif each.op == "call" and each.detail in BUFFERS and self._granules:
            self._call(each)
        else:
            return False
        return True

    def _is_interleaved(self, pointer: Value) -> bool:
        return bool(self._pointers[pointer] & self._divergence.interleaved)

    def _may_be_plain(self, pointer: Value) -> bool:
        return bool(self._pointers[pointer] & ~self._divergence.interleaved)

    def _allocate(self, site: Instruction, size: Value, slot: int) -> None:
        writer, copies = self._writer, LANES if self._is_interleaved(site.value) else 1
        if self._divergence.varies(size):
            sizes = writer.where_active(writer.own(size), 0)
            size = writer.call(f"llvm.vector.reduce.umax.{suffix(sizes.type)}", "i64", sizes)
        size = writer.call("llvm.umin.i64", "i64", size, integer(LARGEST_ARENA))
        # One more line where it comes out even, so that no array is empty or shares its address with another.
        size = writer.apply("and", writer.apply("add", writer.apply("mul", size, copies), _LINE), -_LINE)
        if slot == NO_SLOT:
            start = writer.load("i64", self.ledger)
            top = writer.apply("add", start, size)
            writer.store(top, self.ledger)
            writer.leave_if(writer.compare("ugt", top, writer.load("i64", writer.offset(self.ledger, END))), NO_ROOM)
        else:
            entry = writer.offset(self.ledger, SLOTS + 16 * slot)
            growing, ready = writer.function.fresh(), writer.function.fresh()
            is_small = writer.compare("ugt", size, writer.load("i64", writer.offset(entry, 8)))
            writer.branch(is_small, growing, ready, RARELY)
            writer.open(growing)
            self.helpers.add(GROW)
            writer.branch(writer.call("jitde.grow", "i1", self.ledger, entry, size), NO_ROOM, ready, RARELY)
            writer.open(ready)
            start = writer.load("i64", entry)
        if copies > 1:
            start = writer.apply("or", writer.apply("lshr", start, 3), _TAG)
        writer.add("inttoptr", "ptr", start, name=site.name)

    def _is_tagged(self, number: Value) -> Value:
        return self._writer.compare("sge", number, _TAG // 2)

    def _number(self, pointer: Value, size: int, alignment: int) -> Value:
        """The pointer as an integer. An item must not lie across two granules."""
        writer = self._writer
        number = writer.cast("ptrtoint", writer.own(pointer), "i64")
        if alignment < size:
            is_askew = writer.compare("ne", writer.apply("and", number, size - 1), 0)
            writer.fail_if(writer.apply("and", is_askew, self._is_tagged(number)))
        return number

    def _row(self, number: Value) -> Value:
        return self._writer.cast("inttoptr", self._writer.apply("shl", number, 3), "ptr")

    def _is_row(self, pointer: Value, size: int) -> bool:
        """Whether the lanes' items lie together."""
        is_whole = self._is_interleaved(pointer) and self._granules is not None and self._granules[pointer] == size
        return is_whole and not self._divergence.varies(pointer)

    def _addresses(self, pointer: Value, size: int, alignment: int) -> Value:
        """Of each lane's item. Idle lanes get a place where they do no harm."""
        writer = self._writer
        addresses = writer.wide(pointer)
        if self._granules and self._is_interleaved(pointer):
            number, granule = self._number(pointer, size, alignment), self._granules[pointer]
            number = number if is_vector(number.type) else writer.spread(number)
            found = writer.apply("add", writer.apply("shl", number, 3), writer.apply("mul", LANE_NUMBERS, granule))
            if size < granule:
                found = writer.apply("sub", found, writer.apply("mul", writer.apply("and", number, granule - 1), 7))
            found = writer.select(self._is_tagged(number), found, number) if self._may_be_plain(pointer) else found
            addresses = writer.cast("inttoptr", found, "ptr")
        if writer.mask == ALL:
            return addresses
        return writer.where_active(addresses, writer.spread(writer.offset(self.ledger, IDLE)))

    def _load(self, load: Instruction) -> None:
        writer, pointer, size, kind = self._writer, load.args[0], size_of(load.type), wide_type(load.type)
        if load.type == "i1":
            raise Refusal("it keeps flags packed in memory")
        if not self._is_row(pointer, size):
            args = self._addresses(pointer, size, int(load.detail)), integer(1, "i32"), writer.spread(TRUE)
            callee = f"llvm.masked.gather.{suffix(kind)}.{suffix(args[0].type)}"
            writer.add("call", kind, *args, Value(kind, "poison"), detail=callee, name=load.name)
            return
        number = self._number(pointer, size, int(load.detail))
        if not self._may_be_plain(pointer):
            writer.add("load", kind, self._row(number), detail=str(size), name=load.name)
            return
        interleaved, plain, after = (writer.function.fresh() for _ in range(3))
        writer.branch(self._is_tagged(number), interleaved, plain)
        writer.open(interleaved)
        row = writer.load(kind, self._row(number), size)
        writer.jump(after)
        writer.open(plain)
        same = writer.spread(writer.load(load.type, pointer, 1))
        writer.jump(after)
        writer.open(after)
        writer.phi(kind, (row, interleaved), (same, plain)).name = load.name

    def _store(self, store: Instruction) -> None:
        writer, (item, pointer) = self._writer, store.args
        items, size = writer.wide(item), size_of(item.type)
        if item.type == "i1":
            raise Refusal("it keeps flags packed in memory")
        if not self._is_row(pointer, size):
            args = items, self._addresses(pointer, size, int(store.detail)), integer(1, "i32"), writer.spread(TRUE)
            writer.call(f"llvm.masked.scatter.{suffix(items.type)}.{suffix(args[1].type)}", "void", *args)
            return
        row = self._row(self._number(pointer, size, int(store.detail)))
        if self._divergence.must_mask(pointer, writer.source):
            items = writer.where_active(items, writer.load(items.type, row, size))
        writer.store(items, row, size)

    def _call(self, call: Instruction) -> None:
        """A function that takes arrays gets each lane's laid out plainly, in the scratch space after its arguments."""
        writer, buffers = self._writer, BUFFERS[call.detail]
        count = len(call.args) - 2 * len(buffers)
        if not self._divergence.differs(call, writer.source):
            writer.add("call", call.type, *call.args[:count], detail=call.detail, name=call.name)
            return
        assert self._granules
        granules = [self._granules[call.args[buffer.position]] for buffer in buffers]
        for buffer, granule in zip(buffers, granules, strict=True):
            self._number(call.args[buffer.position], granule, 1)

        def call_for(lane: Value, args: list[Value]) -> Value:
            copies_back = []
            for k, (buffer, granule) in enumerate(zip(buffers, granules, strict=True)):
                if not self._is_interleaved(call.args[buffer.position]):
                    continue
                pointer, size, scratch = args[buffer.position], *args[count + 2 * k :][:2]
                number = writer.cast("ptrtoint", pointer, "i64")
                is_tagged = self._is_tagged(number)
                first = writer.offset(self._row(number), writer.apply("mul", lane, granule))
                size, copier = writer.select(is_tagged, size, 0), f"jitde.restride.{granule}"
                self.helpers.add(restride(granule))
                writer.call(copier, "void", scratch, integer(1), first, integer(LANES), size)
                copies_back += [(copier, "void", first, integer(LANES), scratch, integer(1), size)] * buffer.is_written
                args[buffer.position] = writer.select(is_tagged, scratch, pointer)
            result = writer.call(call.detail, call.type, *args[:count])
            for copy in copies_back:
                writer.call(*copy)
            return result

        writer.for_each_lane(call, call_for)
