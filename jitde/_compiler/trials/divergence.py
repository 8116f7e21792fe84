"""Which values differ between lanes, and in what order the blocks run when lanes part ways.

The blocks run in one fixed order. When lanes disagree at a branch, those bound for the later block wait there, and each
block ends by going to the first one that has lanes. A branch on which all lanes agree stays a branch. This is the
partial linearisation of Moll and Hack (PLDI 2018), with a back edge counting as a jump to the first block.
"""

from ..ssa.flow import Flow, successors
from ..ssa.function import Function, Instruction, Value, phis
from .callees import ALLOCATE, BUFFERS
from .pointers import OUT, Families, Pointers, accesses, each_of


class Divergence:
    """Of a function in which a value leaves a loop only through a phi. With no varying values, it is one lane."""

    def __init__(self, function: Function, varying: set[str]) -> None:
        self.function, self.flow, self.pointers = function, Flow(function), Pointers(function)
        self.order = self.flow.compact_order()
        self.place = {label: k for k, label in enumerate(self.order)}
        self.varying = set(varying)
        self.interleaved = 0  # the objects that have a copy for each lane
        self.waiting: dict[str, set[str]] = {label: set() for label in self.order}  # where lanes may wait meanwhile
        if varying:
            self._families = Families()
            for each in function:
                for pointer, _ in accesses(each):
                    self._families.join(self.pointers[pointer])
            self._seen_from = self._objects_in_sight()
            while self._spread():
                self._schedule()

    def varies(self, value: Value) -> bool:
        return value.text in self.varying

    def parts_at(self, label: str) -> bool:
        block = self.function.blocks[label]
        return len(successors(block)) > 1 and self.varies(block[-1].args[0])

    def first(self, labels: set[str]) -> str:
        return min(labels, key=self.place.__getitem__)

    def must_mask(self, pointer: Value, label: str) -> bool:
        """Whether lanes that wait elsewhere may still read what a store in this block would overwrite."""
        objects = self._families[self.pointers[pointer]]
        return any(objects & self._seen_from[other] for other in self.waiting[label])

    def _objects_in_sight(self) -> dict[str, int]:
        """For each block, the objects that lanes which come there may hold a pointer into."""
        pointers, flow = self.pointers, self.flow
        held = dict.fromkeys(self.order, 0)
        users: dict[int, list[str]] = {}
        for label, block in self.function.blocks.items():
            for each in block:
                if each.op == "phi" or each.calls(ALLOCATE):
                    held[label] |= pointers[each.value]
                for pointer, _ in accesses(each):
                    for bit in each_of(pointers[pointer]):
                        users.setdefault(bit, []).append(label)
        for bit, site in pointers.sites.items():
            if site.op == "alloca" and bit in users:  # it begins to live before its first use, outside of any loop
                label = flow.common_dominator(*users[bit])
                held[next(iter(flow.loops[label]), label)] |= bit
        seen = {"": pointers.held_by(sum(pointers.sites))}
        for label in self.order:
            seen[label] = seen[flow.dominator[label]] | held[label]
        return seen

    def _schedule(self) -> None:
        is_settled = False
        while not is_settled:
            is_settled = True
            for label in self.order:
                waiting, ahead = self.waiting[label], successors(self.function.blocks[label])
                ways = [set(ahead)] if self.parts_at(label) else [{following} for following in ahead]
                for targets in [waiting | way for way in ways] + [set(waiting)] * bool(waiting):
                    following = self.first(targets)
                    added = targets - {following} - self.waiting[following]
                    self.waiting[following] |= added
                    is_settled &= not (added and self.place[following] <= self.place[label])

    def _spread(self) -> bool:
        """Return whether anything more was found to vary."""
        before = len(self.varying), self.interleaved
        for label in self.order:
            block = self.function.blocks[label]
            if any(label in self.waiting[source] for source in self.flow.predecessors[label]):
                self.varying.update(phi.name for phi in phis(block))  # lanes come here by different ways or rounds
            for each in block:
                if each.name not in self.varying or each.op == "call":
                    self._follow(each, label)
        return before != (len(self.varying), self.interleaved)

    def _follow(self, each: Instruction, label: str) -> None:
        if each.calls(ALLOCATE) or not self.differs(each, label):  # an allocation is as large as any lane needs
            return
        if each.name:
            self.varying.add(each.name)
        for pointer, is_written in accesses(each) if each.op in ("store", "call") else ():
            self.interleaved |= self._families[self.pointers[pointer]] if is_written else 0

    def differs(self, each: Instruction, label: str) -> bool:
        """Whether it has to be done for each lane."""
        if any(arg.text in self.varying for arg in each.args):
            return True
        if not (each.op in ("load", "store") or (each.op == "call" and each.detail in BUFFERS)):
            return False
        return any(
            self.pointers[pointer] & (self.interleaved | OUT)
            or (is_written and self.waiting[label] and self.must_mask(pointer, label))
            for pointer, is_written in accesses(each)
        )
