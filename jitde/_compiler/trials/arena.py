"""Where in the arena each temporary array goes.

The arena is handed out from its start on, and taken back whole when the function returns. An array that is made in a
loop gets a slot, which the next one from the same line takes over. If the loop carries the array into its next round,
as in `y = y + step`, there are several slots, and the new array takes one that holds none of those that are carried.
"""

import itertools

from ..ssa.flow import Flow
from ..ssa.function import NULL, Function, Instruction, Value, Writer, integer, phis
from .callees import ALLOCATE
from .pointers import Pointers

NO_SLOT = -1
_MOST_CARRIERS = 8


def carriers_of(function: Function, flow: Flow, pointers: Pointers) -> dict[Instruction, list[Instruction] | None]:
    """For each allocation, the phis through which its earlier arrays may live on. None if they may in other ways."""
    block_of = {each: label for label, block in function.blocks.items() for each in block if each.name}
    reached = {bit: pointers.reached_from(bit) for bit in pointers.sites}
    found: dict[Instruction, list[Instruction] | None] = {}
    for bit, site in pointers.sites.items():
        if not site.calls(ALLOCATE):
            continue
        loops = flow.loops[block_of[site]]
        carried = [phi for header in loops for phi in phis(function.blocks[header])]
        carriers = [phi for phi in carried if pointers[phi.value] & bit]
        is_kept = bool(loops) and any(
            loops[-1] not in flow.loops[block_of[pointers.sites[holder]]]
            or any(pointers[phi.value] & holder for phi in carried)
            for holder in pointers.sites
            if reached[holder] & bit
        )
        is_held = any(each & bit for each in reached.values())
        is_plain = all(phi.type == "ptr" for phi in carriers) and len(carriers) <= _MOST_CARRIERS
        found[site] = None if is_kept or not is_plain or (carriers and is_held) else carriers
    return found


class _Origins:
    """Beside a pointer, the start of the array that it was derived from. LLVM may leave a pointer outside of it."""

    def __init__(self, function: Function) -> None:
        self._function, self._definitions = function, function.definitions()
        self._known: dict[str, Value] = {}
        self.twins: dict[Instruction, Instruction] = {}
        self.is_lost = False

    def __getitem__(self, pointer: Value) -> Value:
        waiting: list[Instruction] = []
        origin = self._of(pointer, waiting)
        for each in waiting:
            self.twins[each].args = [arg if arg.type == "i1" else self._of(arg, waiting) for arg in each.args]
        return origin

    def _of(self, pointer: Value, waiting: list[Instruction]) -> Value:
        while (each := self._definitions.get(pointer.text)) and each.op in ("getelementptr", "freeze"):
            pointer = each.args[0]
        if not each or each.op not in ("phi", "select"):
            self.is_lost |= bool(each and each.op.startswith(("extract", "inttoptr")))
            return pointer if each and each.calls(ALLOCATE) else NULL
        if each not in self.twins:
            self.twins[each] = Instruction("%" + self._function.fresh(), each.op, "ptr", [], "", list(each.labels))
            waiting.append(each)
        return self.twins[each].value


def assign_slots(function: Function) -> int:
    """Give each allocation its slot as a second argument. Return how many slots there are.

    No pass of LLVM's may follow, for it would take an array and the next one in its slot for separate memory.
    """
    flow, origins, slots = Flow(function), _Origins(function), itertools.count()
    held: dict[Instruction, list[Value] | None] = {}
    for site, carriers in carriers_of(function, flow, Pointers(function)).items():
        held[site] = None if carriers is None else [origins[phi.value] for phi in carriers]
    for label, block in list(function.blocks.items()):
        writer = Writer(function, label)
        for each in block:
            if each not in held:
                writer.block += [each, origins.twins[each]] if each in origins.twins else [each]
            elif (taken := held[each]) is None or not flow.loops[label] or (taken and origins.is_lost):
                writer.add("call", "ptr", each.args[0], integer(NO_SLOT), detail=ALLOCATE, name=each.name)
            else:
                places = [
                    writer.call(ALLOCATE, "ptr", each.args[0], integer(next(slots))) for _ in range(len(taken) + 1)
                ]
                chosen = places.pop()
                for place in places:
                    is_free = writer.compare("ne", place, taken[0])
                    for origin in taken[1:]:
                        is_free = writer.apply("and", is_free, writer.compare("ne", place, origin))
                    chosen = writer.select(is_free, place, chosen)
                writer.add("getelementptr", "ptr", chosen, integer(0), detail="i8", name=each.name)
    return next(slots)
