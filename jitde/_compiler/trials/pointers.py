"""Which memory each pointer of a function may point into. Sets of objects are the bits of an integer."""

from collections import defaultdict
from collections.abc import Iterator

from ..ssa.function import Function, Instruction, Value
from .callees import ALLOCATE, COPY, MEMCPY, MEMMOVE, READERS, buffers_of

SHARED, OUT = 1, 2  # all that was there before the call, and the place for the result
_CARRIERS = frozenset(("phi", "select", "freeze", "bitcast", "ptrtoint", "extractvalue", "insertvalue")) | {
    "extractelement",
    "insertelement",
    "shufflevector",
}
_SUMS = frozenset(("ptrtoint", "add", "sub", "phi", "select", "freeze"))


def each_of(objects: int) -> Iterator[int]:
    while objects:
        yield objects & -objects
        objects &= objects - 1


def is_site(instruction: Instruction) -> bool:
    return instruction.op == "alloca" or instruction.calls(ALLOCATE, COPY)


def accesses(instruction: Instruction) -> list[tuple[Value, bool]]:
    """The pointers that it goes through, and whether it writes there."""
    if instruction.op in ("load", "store"):
        return [(instruction.args[-1], instruction.op == "store")]
    buffers = buffers_of(instruction) if instruction.op == "call" else ()
    return [(instruction.args[each.position], each.is_written) for each in buffers or ()]


def _may_hold_address(kind: str) -> bool:
    return "ptr" in kind or "i64" in kind or "i128" in kind  # LLVM copies small structures as integers


class Pointers:
    """Andersen's analysis. An object stands for all the memory that one instruction allocates."""

    def __init__(self, function: Function) -> None:
        self.sites = {4 << k: site for k, site in enumerate(filter(is_site, function))}
        self.contents: dict[int, int] = defaultdict(int, {SHARED: SHARED})  # what the pointers stored in one point to
        self._targets = {site.name: bit for bit, site in self.sites.items()}
        for parameter in function.parameters:
            if parameter.type == "ptr":
                self._targets[parameter.text] = OUT if parameter.text == "%jitde.out" else SHARED
        movers = [each for each in function if self._moves_addresses(each)]
        self._addresses: dict[str, int] = {}  # the same for integers that were pointers, as older Numbas index
        sums = [each for each in function if each.op in _SUMS and each.type == "i64"]
        sums *= any(each.op == "inttoptr" for each in movers)
        while sum(map(self._follow, movers)) + sum(map(self._follow_sum, sums)):
            pass

    def __getitem__(self, value: Value) -> int:
        if value.text[0] == "%":
            return self._targets.get(value.text, 0)
        return SHARED if "@" in value.text or "inttoptr" in value.text else 0

    def held_by(self, objects: int) -> int:
        held = 0
        for bit in each_of(objects):
            held |= self.contents[bit]
        return held

    def reached_from(self, objects: int) -> int:
        """Through one stored pointer or more."""
        reached = self.held_by(objects)
        while (further := reached | self.held_by(reached)) != reached:
            reached = further
        return reached

    @staticmethod
    def _moves_addresses(each: Instruction) -> bool:
        if each.op == "store":
            return _may_hold_address(each.args[0].type)
        if each.op == "call":
            return each.calls(MEMCPY, MEMMOVE, "llvm.masked.", *READERS)
        return _may_hold_address(each.type) and (
            each.op in _CARRIERS or each.op in ("load", "getelementptr", "inttoptr")
        )

    def _follow(self, each: Instruction) -> bool:
        """Return whether anything new was learnt."""
        args = each.args
        if each.op == "store" or each.calls("llvm.masked.store", "llvm.masked.scatter"):
            return self._put(self[args[0]], self[args[1]])
        if each.calls(MEMCPY, MEMMOVE):
            return self._put(self.held_by(self[args[1]]), self[args[0]])
        if each.op == "inttoptr":
            found = self._addresses.get(args[0].text, 0)
        elif each.calls(*READERS):
            found = self._addresses[each.name] = SHARED
        elif each.op in ("load", "call"):
            found = self.held_by(self[args[0]])
        else:
            found = 0
            for arg in args[:1] if each.op == "getelementptr" else args:
                found |= self[arg]
        known = self._targets.get(each.name, 0)
        self._targets[each.name] = known | found
        return bool(found & ~known)

    def _follow_sum(self, each: Instruction) -> bool:
        known = found = self._addresses.get(each.name, 0)
        for arg in each.args:
            found |= self[arg] if each.op == "ptrtoint" else self._addresses.get(arg.text, 0)
        self._addresses[each.name] = found
        return found != known

    def _put(self, addresses: int, holders: int) -> bool:
        is_new = False
        for bit in each_of(holders) if addresses else ():
            is_new |= bool(addresses & ~self.contents[bit])
            self.contents[bit] |= addresses
        return is_new


class Families:
    """Objects that must be laid out alike, since one pointer may go to any of them."""

    def __init__(self) -> None:
        self._family: dict[int, int] = {}

    def join(self, objects: int) -> None:
        whole = self[objects]
        for bit in each_of(whole):
            self._family[bit] = whole

    def __getitem__(self, objects: int) -> int:
        """The function's own objects among these, and their kin."""
        whole = 0
        for bit in each_of(objects & ~(SHARED | OUT)):
            whole |= self._family.get(bit, bit)
        return whole
