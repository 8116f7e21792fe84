"""A function's control flow: which blocks can return, which dominate which, and its loops."""

from collections.abc import Iterator

from ..refusal import Refusal
from .function import FAIL, Function, Instruction, phis


def successors(block: list[Instruction]) -> list[str]:
    return [label for label in dict.fromkeys(block[-1].labels) if label != FAIL]


def _reverse_postorder(function: Function) -> list[str]:
    entry = function.entry
    seen, done, path = {entry}, [], [(entry, successors(function.blocks[entry]))]
    while path:
        ahead = path[-1][1]
        if not ahead:
            done.append(path.pop()[0])
        elif (following := ahead.pop()) not in seen:
            seen.add(following)
            path.append((following, successors(function.blocks[following])))
    return done[::-1]


def _predecessors(function: Function) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {label: [] for label in function.blocks}
    for label, block in function.blocks.items():
        for following in successors(block):
            found[following].append(label)
    return found


def trim(function: Function) -> None:
    """Keep the blocks that lie on a path from the entry to a return, in reverse postorder. Other branches fail."""
    before = _predecessors(function)
    returning = [label for label, block in function.blocks.items() if block[-1].op == "ret"]
    kept = set(returning)
    for label in returning:
        returning += [earlier for earlier in before[label] if earlier not in kept]
        kept.update(before[label])
    if function.entry not in kept:
        raise Refusal("it never returns")
    for block in function.blocks.values():
        last = block[-1]
        last.labels = [label if label in kept else FAIL for label in last.labels]
        if len(set(last.labels)) == 1:
            last.labels, last.args, last.detail = last.labels[:1], [], ""
    function.blocks = {label: function.blocks[label] for label in _reverse_postorder(function)}
    for label, sources in _predecessors(function).items():
        for phi in phis(function.blocks[label]):
            incoming = dict(zip(phi.labels, phi.args, strict=True))
            phi.labels, phi.args = list(sources), [incoming[source] for source in sources]


class Flow:
    """Of a trimmed function. A loop is known by its header."""

    def __init__(self, function: Function) -> None:
        self.predecessors = _predecessors(function)
        self._rank = {label: k for k, label in enumerate(_reverse_postorder(function))}
        self.dominator: dict[str, str] = {function.entry: ""}
        for label in list(self._rank)[1:]:  # back edges add nothing, if every loop has one entry
            self.dominator[label] = self.common_dominator(
                *filter(self.dominator.__contains__, self.predecessors[label])
            )
        self.loops: dict[str, list[str]] = {label: [] for label in self._rank}  # those round a block, outermost first
        for header in self._rank:
            for label in self._body(header):
                self.loops[label].append(header)

    def common_dominator(self, first: str, *others: str) -> str:
        for other in others:
            while first != other:
                if self._rank[first] > self._rank[other]:
                    first = self.dominator[first]
                else:
                    other = self.dominator[other]
        return first

    def dominators(self, label: str) -> Iterator[str]:
        while label:
            yield label
            label = self.dominator[label]

    def _body(self, header: str) -> set[str]:
        waiting = [label for label in self.predecessors[header] if self._rank[label] >= self._rank[header]]
        if any(header not in self.dominators(latch) for latch in waiting):
            raise Refusal("it has a loop with two ways in")
        body = {header} if waiting else set()
        for label in waiting:
            if label not in body:
                body.add(label)
                waiting += self.predecessors[label]
        return body

    def compact_order(self) -> list[str]:
        """Each block after those that lead to it, with every loop and all that a block dominates kept together."""
        children: dict[str, list[str]] = {label: [] for label in ("", *self._rank)}
        for label in self._rank:
            parent = self.dominator[label]
            left = [header for header in self.loops.get(parent, ()) if header not in self.loops[label]]
            children[left[0] if left else parent].append(label)
        order, waiting = [], children[""]
        while waiting:
            order.append(label := waiting.pop())
            waiting += sorted(children[label], key=lambda child: (label in self.loops[child], -self._rank[child]))
        return order
