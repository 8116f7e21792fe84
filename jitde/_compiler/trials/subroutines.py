"""The text of the small functions that forms call."""

from ..._runtime.frames import TRIALS_AT_ONCE
from ..ssa.function import Function, Value, Writer, integer
from ..ssa.kinds import vector
from .callees import INTERLEAVE

# In the arena's ledger, after the first free byte: the end, a place for idle lanes, and for each slot its address
# and its size.
END, IDLE, SLOTS = 8, 16, 24

GROW = f"""
define internal i1 @jitde.grow(ptr %ledger, ptr %slot, i64 %bytes) nounwind noinline cold {{
  %size.at = getelementptr i8, ptr %slot, i64 8
  %size = load i64, ptr %size.at
  %twice = shl i64 %size, 1
  %is_more = icmp ugt i64 %bytes, %twice
  %taken = select i1 %is_more, i64 %bytes, i64 %twice
  %start = load i64, ptr %ledger
  %top = add i64 %start, %taken
  store i64 %top, ptr %ledger
  store i64 %start, ptr %slot
  store i64 %taken, ptr %size.at
  %end.at = getelementptr i8, ptr %ledger, i64 {END}
  %end = load i64, ptr %end.at
  %is_full = icmp ugt i64 %top, %end
  ret i1 %is_full
}}"""


def restride(granule: int) -> str:
    """Copies so many bytes, a granule at a time, with a stride on either side."""
    return f"""
define internal void @jitde.restride.{granule}(ptr %to, i64 %to.step, ptr %from, i64 %from.step, i64 %bytes) nounwind {{
start:
  %is_empty = icmp sle i64 %bytes, 0
  br i1 %is_empty, label %done, label %loop
loop:
  %at = phi i64 [0, %start], [%next, %loop]
  %from.offset = mul i64 %at, %from.step
  %to.offset = mul i64 %at, %to.step
  %source = getelementptr i8, ptr %from, i64 %from.offset
  %target = getelementptr i8, ptr %to, i64 %to.offset
  %item = load i{8 * granule}, ptr %source
  store i{8 * granule} %item, ptr %target
  %next = add i64 %at, {granule}
  %goes_on = icmp ult i64 %next, %bytes
  br i1 %goes_on, label %loop, label %done
done:
  ret void
}}"""


def interleave() -> str:
    """Copies each lane's point, by transposing squares of four numbers."""
    lanes, four = range(TRIALS_AT_ONCE), vector("double", 4)
    target, points, size = Value("ptr", "%to"), Value(vector("ptr", len(lanes)), "%points"), Value("i64", "%bytes")
    function = Function(INTERLEAVE, "internal void", [target, points, size], {}, "")
    writer = Writer(function, "start")

    def shuffled(one: Value, other: Value, *places: int) -> Value:
        order = Value(vector("i32", 4), f"<{', '.join(f'i32 {place}' for place in places)}>")
        return writer.add("shufflevector", four, one, other, order)

    starts = [writer.add("extractelement", "ptr", points, integer(lane)) for lane in lanes]
    writer.jump("loop")
    writer.open("loop")
    at = writer.phi("i64", (integer(0), "start"))
    columns = writer.offset(target, writer.apply("mul", at.value, len(lanes)))
    for first in lanes[::4]:
        a, b, c, d = (writer.load(four, writer.offset(start, at.value)) for start in starts[first : first + 4])
        for odd in (0, 1):
            halves = [shuffled(*pair, odd, odd + 4, odd + 2, odd + 6) for pair in ((a, b), (c, d))]
            for k in (0, 2):
                place = writer.offset(columns, 8 * (first + len(lanes) * (k + odd)))
                writer.store(shuffled(halves[0], halves[1], k, k + 1, k + 4, k + 5), place)
    following = writer.apply("add", at.value, 32)
    at.args, at.labels = [*at.args, following], ["start", "loop"]
    writer.branch(writer.compare("ult", following, size), "loop", "done")
    writer.open("done")
    writer.add("ret", "void", detail="void")
    return str(function)
