"""Write out the turns of a loop over a tuple of parameters, such as one over the peaks in `*params`.

In the loop, a parameter has a derivative by every other, all zero but one. Once it is written out, LLVM knows which,
and drops the rest. The loop itself stays after its copies, so a wrong count of turns costs time and nothing else.
"""

from typing import Any

from ..._runtime.numba_api import analysis, ir_utils, types
from ..._runtime.numba_api import numba_ir as ir
from .lane_numbers import depends_on, holds

_MOST_TURNS = 24


def _stand_in(variable: Any, definitions: dict[str, list[Any]], typemap: dict[str, Any]) -> Any:
    """A Python value with the variable's number or length. Raises if that is not plain to see."""

    def of(other: Any) -> Any:
        return _stand_in(other, {**definitions, variable.name: []}, typemap)

    kind = typemap[variable.name]
    if isinstance(kind, types.IntegerLiteral):
        return kind.literal_value
    if isinstance(kind, types.BaseTuple):
        return [None] * len(kind)
    source = definitions[variable.name][0]
    if isinstance(source, ir.Var):
        return of(source)
    if source.op == "getiter":
        return of(source.value)
    if source.op == "binop":
        return source.fn(of(source.lhs), of(source.rhs))
    function = typemap[source.func.name].typing_key
    if function not in (range, len, int, enumerate, zip):
        raise LookupError(function)
    return function(*map(of, source.args))


def _turns(loop: Any, blocks: dict[int, Any], typemap: dict[str, Any]) -> int:
    steps = [step for label in loop.body for step in blocks[label].find_exprs() if step.op in ("getitem", "iternext")]
    if not any(holds(typemap[step.value.name], lambda kind: bool(depends_on(kind))) for step in steps):
        return 0
    try:
        (turn,) = blocks[loop.header].find_exprs("iternext")
        stand_in = _stand_in(turn.value, ir_utils.build_definitions(blocks), typemap)
        count = len(list(zip(stand_in, range(_MOST_TURNS + 1), strict=False)))
    except Exception:  # the count is not known
        return 0
    return count if count <= _MOST_TURNS else 0


def _redirected(jump: Any, labels: dict[int, int]) -> Any:
    if isinstance(jump, ir.Jump):
        return ir.Jump(labels.get(jump.target, jump.target), jump.loc)
    if isinstance(jump, ir.Branch):
        return ir.Branch(jump.cond, *(labels.get(label, label) for label in (jump.truebr, jump.falsebr)), jump.loc)
    return jump


def _peel(loop: Any, blocks: dict[int, Any], turns: int) -> None:
    following = loop.header
    for _ in range(turns):
        labels = {label: max(blocks) + 1 + k for k, label in enumerate(sorted(loop.body))}
        for label, new in labels.items():
            blocks[new] = copy = blocks[label].copy()
            copy.body[-1] = _redirected(copy.terminator, labels | {loop.header: following})
        following = labels[loop.header]
    for label in loop.entries:
        blocks[label].body[-1] = _redirected(blocks[label].terminator, {loop.header: following})


def peel_loops(blocks: dict[int, Any], typemap: dict[str, Any]) -> None:
    """For typed blocks without phi nodes. Of nested loops, only the outermost is written out."""
    done: set[int] = set()
    for loop in sorted(analysis.compute_cfg_from_blocks(blocks).loops().values(), key=lambda each: -len(each.body)):
        if not done & (loop.body | loop.entries) and (turns := _turns(loop, blocks, typemap)):
            _peel(loop, blocks, turns)
            done |= loop.body
