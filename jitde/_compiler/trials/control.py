"""Write out a form's control flow, as `divergence.py` lays it down: blocks, their masks, and the phis between them."""

from ..ssa.flow import successors
from ..ssa.function import FAIL, TRUE, Instruction, Value, phis
from ..ssa.kinds import is_vector
from .memory import Memory
from .widening import ALL, MASK, NONE, LaneWriter, is_cheap

_MOST_UNGUARDED = 12  # instructions, which cost less than a branch that is hard to predict


class Control:
    """A block that lanes enter straight from a jump keeps its phis. One where they gather has variables instead."""

    def __init__(self, writer: LaneWriter, memory: Memory, done: str) -> None:
        self._writer, self._memory, self._done = writer, memory, done
        self._divergence = divergence = writer.divergence
        self._blocks = divergence.function.blocks
        self._gathering = set().union(*divergence.waiting.values())
        self._unguarded: set[str] = set()  # run even if no lane is there
        for label in divergence.order:
            if label in self._gathering and self._is_harmless(label):
                self._unguarded.add(label)
            if label in self._unguarded or divergence.parts_at(label):
                self._gathering.update(successors(self._blocks[label]))
        self._incoming: dict[str, list[Instruction]] = {}
        self._variables: dict[str, list[Value]] = {}
        for label in divergence.order:
            kinds = [writer.own(phi.value).type for phi in phis(self._blocks[label])]
            kinds += [MASK] * bool(divergence.waiting[label])
            if label in self._gathering:
                self._variables[label] = [writer.variable(kind) for kind in kinds]
                self._clear(label, kinds)
            else:
                self._incoming[label] = [Instruction("", "phi", kind, [], "", []) for kind in kinds]

    def _is_harmless(self, label: str) -> bool:
        block, place = self._blocks[label], self._divergence.place
        branch, steps = block[-1], [each for each in block[:-1] if each.op != "phi"]
        if branch.op != "br" or (branch.args and not self._divergence.varies(branch.args[0])):
            return False
        if label in self._divergence.flow.loops[label] or any(place[to] <= place[label] for to in successors(block)):
            return False
        return bool(self._divergence.waiting[label]) and len(steps) <= _MOST_UNGUARDED and all(map(is_cheap, steps))

    def _clear(self, label: str, kinds: list[str]) -> None:
        """No lane waits there now. Old values left in the variables would stay in registers all round a loop."""
        for variable, kind in zip(self._variables[label], kinds, strict=True):
            self._writer.store(Value(kind, NONE.text), variable)

    def write(self) -> None:
        self._writer.jump(self._divergence.order[0])
        for label in self._divergence.order:
            self._enter(label)
            for each in self._blocks[label][:-1]:
                if each.op != "phi" and not self._memory.handles(each):
                    self._writer.compute(each)
            self._leave(label)

    def _enter(self, label: str) -> None:
        writer, waiting = self._writer, self._divergence.waiting[label]
        writer.open(label)
        values = [writer.own(phi.value) for phi in phis(self._blocks[label])]
        values += [Value(MASK, "%" + writer.function.fresh())] * bool(waiting)
        writer.begin(label, values[-1] if waiting else ALL)
        if label not in self._gathering:
            for phi, value in zip(self._incoming[label], values, strict=True):
                phi.name = value.text
                writer.block.append(phi)
            return
        for variable, value in zip(self._variables[label], values, strict=True):
            writer.add("load", value.type, variable, detail="8", name=value.text)
        self._clear(label, [value.type for value in values])
        if waiting and label not in self._unguarded:
            body = writer.function.fresh()
            writer.branch(writer.any(writer.flags(writer.mask)), body, self._divergence.first(waiting))
            writer.open(body)

    def _leave(self, label: str) -> None:
        writer, divergence, branch = self._writer, self._divergence, self._blocks[label][-1]
        waiting, ahead = divergence.waiting[label], successors(self._blocks[label])
        if branch.op == "ret":
            writer.jump(self._done)
        elif divergence.parts_at(label):
            taken = writer.among_active(writer.own(branch.args[0]))
            for following, mask in zip(ahead, (taken, writer.apply("xor", taken, writer.mask)), strict=True):
                self._send(label, following, mask)
            writer.jump(divergence.first(waiting | set(ahead)))
        elif len(ahead) == 1:
            if FAIL in branch.labels:
                condition = writer.own(branch.args[0])
                fails_if_true = branch.labels[0] == FAIL
                true = writer.spread(TRUE) if is_vector(condition.type) else TRUE
                writer.fail_if(condition if fails_if_true else writer.apply("xor", condition, true))
            self._send(label, ahead[0], writer.mask)
            writer.jump(divergence.first(waiting | {ahead[0]}))
        else:
            edges = [writer.function.fresh() for _ in ahead]
            writer.branch(branch.args[0], *edges)
            for edge, following in zip(edges, ahead, strict=True):
                writer.open(edge)
                writer.forget()
                self._send(label, following, writer.mask)
                writer.jump(divergence.first(waiting | {following}))

    def _send(self, source: str, label: str, mask: Value) -> None:
        """Hand these lanes to a block, with the values that its phis take on this way."""
        writer, divergence = self._writer, self._divergence
        values = []
        for phi in phis(self._blocks[label]):
            value = phi.args[phi.labels.index(source)]
            values.append(writer.wide(value) if divergence.varies(phi.value) else value)
        values += [mask] * bool(divergence.waiting[label])
        if label not in self._gathering:
            for phi, value in zip(self._incoming[label], values, strict=True):
                phi.args, phi.labels = [*phi.args, value], [*phi.labels, writer.label]
            return
        for variable, value in zip(self._variables[label], values, strict=True):
            if label in divergence.waiting[source]:  # other lanes may be there already
                earlier, is_mask = writer.load(value.type, variable), value is mask
                value = (
                    writer.apply("or", earlier, mask) if is_mask else writer.select(writer.flags(mask), value, earlier)
                )
            writer.store(value, variable)
