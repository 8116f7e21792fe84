"""What types alone cannot tell: that a twin's arrays may be treated as values, and that its samples are independent."""

from collections.abc import Iterator
from typing import Any

from ..._runtime.numba_api import analysis, types
from ..._runtime.numba_api import numba_ir as ir
from ..refusal import Refusal
from .lane_numbers import SAMPLE_COUNT, SAMPLE_INDEX, holds, is_array

_COPYING_STEPS = ("binop", "unary")
_READING_STEPS = ("getitem", "static_getitem")


def _step(statement: Any) -> str | None:
    return getattr(statement.value, "op", None) if isinstance(statement, ir.Assign) else None


def _read_by(statement: Any) -> list[str]:
    if not isinstance(statement, ir.Assign):
        return [variable.name for variable in statement.list_vars()]
    if isinstance(statement.value, ir.Var):
        return [statement.value.name]
    return [variable.name for variable in statement.value.list_vars()] if _step(statement) else []


class Flow:
    """How values move through a typed function without phi nodes. `calls` has the signature of each expression."""

    def __init__(self, blocks: dict[int, Any], typemap: dict[str, Any], calls: dict[Any, Any]) -> None:
        self.blocks, self.typemap, self.calls = blocks, typemap, calls
        self.graph = analysis.compute_cfg_from_blocks(blocks)
        uses = analysis.compute_use_defs(blocks)
        self.live_at_start = analysis.compute_live_map(self.graph, blocks, uses.usemap, uses.defmap)
        self.groups: dict[str, set[str]] = {name: {name} for name in typemap if holds(typemap[name], is_array)}
        self.arguments = {each.target.name for each in self._assignments() if isinstance(each.value, ir.Arg)}
        for statement in self._assignments():
            if statement.target.name in self.groups and not self._makes_an_array(statement):
                names = [name for name in (statement.target.name, *_read_by(statement)) if name in self.groups]
                if changed := self._changed_by(statement):
                    names = [statement.target.name, changed]
                group = set().union(*(self.groups[name] for name in names))
                self.groups.update(dict.fromkeys(group, group))

    def _assignments(self, labels: Any = None) -> Iterator[Any]:
        return (each for label in labels or self.blocks for each in self.blocks[label].find_insts(ir.Assign))

    def _effect(self, statement: Any) -> str | None:
        return getattr(self.calls.get(statement.value), "effect", None) if _step(statement) else None

    def _makes_an_array(self, statement: Any) -> bool:
        return _step(statement) in _COPYING_STEPS or (_step(statement) == "call" and self._effect(statement) == "new")

    def _changed_by(self, statement: Any) -> str | None:
        if _step(statement) == "inplace_binop" and is_array(self.typemap[statement.value.lhs.name]):
            return statement.value.lhs.name
        return statement.value.args[0].name if self._effect(statement) == "change" else None

    def may_return_an_argument(self) -> bool:
        returned = [each.value.name for block in self.blocks.values() for each in block.find_insts(ir.Return)]
        return any(self.groups.get(name, set()) & self.arguments for name in returned)

    def check_changes_in_place(self) -> None:
        """Changing an array is the same as making a new one only if nothing reads it under its old name again."""
        for label, block in self.blocks.items():
            live = set().union(*(self.live_at_start[after] for after, _ in self.graph.successors(label)))
            for statement in reversed(block.body):
                if isinstance(statement, ir.Assign):
                    live.discard(statement.target.name)
                    changed = self._changed_by(statement)
                    if changed and self.groups[changed] & (live | self.arguments):
                        raise Refusal("it changes in place an array that has another name", statement.loc)
                live.update(_read_by(statement))

    def _is_over_samples(self, loop: Any) -> bool:
        turns = [each for each in self._assignments([loop.header]) if _step(each) == "iternext"]
        return any(holds(self.typemap[each.target.name], lambda kind: kind == SAMPLE_INDEX) for each in turns)

    def check_sample_loops(self) -> None:
        """A twin runs one turn of a loop over the samples, so no turn may depend on another."""
        loops = list(filter(self._is_over_samples, self.graph.loops().values()))
        turns = [each for each in self._assignments() if _step(each) == "iternext"]
        if len(loops) != sum(
            holds(self.typemap[each.target.name], lambda kind: kind == SAMPLE_INDEX) for each in turns
        ):
            raise Refusal("it leaves a loop over the samples early")
        for loop in loops:
            if any(other is not loop and other.header in loop.body for other in loops):
                raise Refusal("it has one loop over the samples inside another")
            for label in loop.body - {loop.header}:
                for after, _ in self.graph.successors(label):
                    if after not in loop.body and not self._only_raises(after):
                        raise Refusal("it leaves a loop over the samples early", self.blocks[label].loc)
            for statement in self._assignments(loop.body):
                self._check_turn(statement, is_kept=statement.target.name in self.live_at_start[loop.header])

    def _only_raises(self, label: int) -> bool:
        reached = (label, *self.graph.descendents(label))
        return not any(isinstance(self.blocks[each].terminator, ir.Return) for each in reached)

    def _check_turn(self, statement: Any, is_kept: bool) -> None:
        target, source, kind = statement.target, statement.value, self.typemap[statement.target.name]
        is_renaming = isinstance(source, ir.Var) and source.unversioned_name == target.unversioned_name
        if self._effect(statement) == "change" and self.typemap[source.args[1].name] == SAMPLE_INDEX:
            return
        if isinstance(kind, types.IteratorType) and isinstance(source, ir.Var) and target.is_temp:
            return  # how Numba hands the loop's own iterator from block to block
        if is_kept and not (is_renaming and is_array(kind)):
            raise Refusal(f"{target.unversioned_name} carries a value from one sample to the next", statement.loc)
        reads_all = any(name in self.groups or self._is_count(name) for name in _read_by(statement))
        if reads_all and not (is_renaming or (_step(statement) in _READING_STEPS and not is_kept)):
            raise Refusal("it uses a whole array inside a loop over the samples", statement.loc)
        if target.name in self.groups and not is_renaming and not target.is_temp:
            raise Refusal("it names an array inside a loop over the samples", statement.loc)

    def _is_count(self, name: str) -> bool:
        return holds(self.typemap[name], lambda kind: kind == SAMPLE_COUNT)
