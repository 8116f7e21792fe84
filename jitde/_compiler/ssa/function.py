"""A function in LLVM's static single assignment form, and its text."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from .kinds import shaped_as

FAIL = "jitde.fail"  # the label that stands for every path on which the function cannot return
ARITHMETIC = frozenset(
    ("add", "sub", "mul", "udiv", "sdiv", "urem", "srem", "shl", "lshr", "ashr", "and", "or", "xor")
) | {"fadd", "fsub", "fmul", "fdiv", "frem"}
CASTS = frozenset(
    ("trunc", "zext", "sext", "fptrunc", "fpext", "fptoui", "fptosi", "uitofp", "sitofp", "ptrtoint", "inttoptr")
) | {"bitcast"}
COMPARISONS = frozenset(("icmp", "fcmp"))


class Value(NamedTuple):
    type: str
    text: str  # a name, or a constant

    def __str__(self) -> str:
        return f"{self.type} {self.text}"

    @property
    def number(self) -> int | None:
        """If it is a constant integer."""
        return int(self.text) if self.text.lstrip("-").isdigit() else None

    @property
    def real(self) -> float:
        """If it is a constant double, or a vector of equal ones, that decimals give exactly. Else NaN."""
        try:
            return float(self.text.removeprefix("splat (double ").removesuffix(")"))
        except ValueError:
            return math.nan


def integer(number: int, kind: str = "i64") -> Value:
    return Value(kind, str(number))


NULL, TRUE = Value("ptr", "null"), Value("i1", "true")


@dataclass(slots=True, eq=False)
class Instruction:
    name: str  # empty if it has no result
    op: str
    type: str
    args: list[Value]
    detail: str = ""  # a predicate, a callee, an alignment, the type that is indexed or allocated, or members' indices
    labels: Sequence[str] = ()  # where a branch goes, or where a phi's arguments come from

    @property
    def value(self) -> Value:
        return Value(self.type, self.name)

    def calls(self, *starts: str) -> bool:
        return self.op == "call" and self.detail.startswith(starts)

    def __str__(self) -> str:
        op, args = self.op, self.args
        listed = ", ".join(map(str, args))
        if op in ARITHMETIC:
            text = f"{op} {args[0]}, {args[1].text}"
        elif op in COMPARISONS:
            text = f"{op} {self.detail} {args[0]}, {args[1].text}"
        elif op in CASTS:
            text = f"{op} {listed} to {self.type}"
        elif op == "phi":
            pairs = (f"[ {arg.text}, %{label} ]" for arg, label in zip(args, self.labels, strict=True))
            text = f"phi {self.type} {', '.join(pairs)}"
        elif op == "br":
            text = "br " + ", ".join([*map(str, args), *(f"label %{label}" for label in self.labels)])
            text += f", !prof !{self.detail}" if self.detail else ""
        else:
            text = _FORMS.get(op, "{op} {args}").format(op=op, type=self.type, args=listed, detail=self.detail)
        return f"{self.name} = {text}" if self.name else text


_FORMS = {
    "load": "load {type}, {args}, align {detail}",
    "store": "store {args}, align {detail}",
    "alloca": "alloca {detail}, align 16",
    "getelementptr": "getelementptr {detail}, {args}",
    "call": "call {type} @{detail}({args})",
    "extractvalue": "extractvalue {args}, {detail}",
    "insertvalue": "insertvalue {args}, {detail}",
    "ret": "ret {args}{detail}",
}


@dataclass(eq=False)
class Function:
    name: str
    type: str
    parameters: list[Value]
    blocks: dict[str, list[Instruction]]  # the entry first
    globals: str  # the text of the constants that it may name
    is_fast_math: bool = False
    _count: Iterator[int] = field(default_factory=itertools.count)
    _stem: str = ""

    @property
    def entry(self) -> str:
        return next(iter(self.blocks))

    def __iter__(self) -> Iterator[Instruction]:
        return itertools.chain.from_iterable(self.blocks.values())

    def copy(self) -> "Function":
        blocks = {
            label: [
                Instruction(each.name, each.op, each.type, [*each.args], each.detail, each.labels) for each in block
            ]
            for label, block in self.blocks.items()
        }
        return replace(self, blocks=blocks)

    def definitions(self) -> dict[str, Instruction]:
        return {each.name: each for each in self if each.name}

    def fresh(self) -> str:
        """A name or label that the function does not have yet."""
        if not self._stem:
            taken = {name.lstrip("%").partition(".")[0] for name in (*self.blocks, *self.definitions())}
            self._stem = next(stem for k in itertools.count() if (stem := f"new{k}") not in taken)
        return f"{self._stem}.{next(self._count)}_"  # LLVM makes names unique by appending digits

    def replace(self, values: dict[str, Value]) -> None:
        """Drop the instructions of these names, and use the values in their place."""

        def followed(value: Value) -> Value:
            while value.text in values:
                value = values[value.text]
            return value

        for label, block in self.blocks.items() if values else ():
            self.blocks[label] = block = [each for each in block if each.name not in values]
            for each in block:
                each.args = [followed(arg) for arg in each.args]

    def relabel_source(self, old: str, new: str) -> None:
        """After a block was split: its successors are now reached from `new`."""
        for successor in self.blocks[new][-1].labels:
            for phi in phis(self.blocks.get(successor, [])):
                phi.labels = [new if label == old else label for label in phi.labels]

    def __str__(self) -> str:
        lines = [f"define {self.type} @{self.name}({', '.join(map(str, self.parameters))}) nounwind {{"]
        for label, block in self.blocks.items():
            lines.append(f"{label}:")
            lines += map(str, block)
        if FAIL not in self.blocks:
            lines += f"{FAIL}:", f"call void @{FAIL}()", "unreachable"
        return "\n".join([*lines, "}"])


def phis(block: list[Instruction]) -> list[Instruction]:
    return list(itertools.takewhile(lambda each: each.op == "phi", block))


class Writer:
    """Appends instructions to a block of a function."""

    def __init__(self, function: Function, label: str = "") -> None:
        self.function = function
        self.open(label or function.fresh())

    def open(self, label: str) -> None:
        """Go on in a new block, which takes the place of any of that label."""
        self.label = label
        self.block: list[Instruction] = []
        self.function.blocks[label] = self.block

    def add(self, op: str, kind: str, *args: Value, detail: str = "", name: str = "") -> Value:
        name = "" if kind == "void" else name or "%" + self.function.fresh()
        self.block.append(Instruction(name, op, kind, list(args), detail))
        return Value(kind, name)

    def apply(self, op: str, left: Value, right: Value | int) -> Value:
        return self.add(op, left.type, left, _like(left, right))

    def compare(self, predicate: str, left: Value, right: Value | int) -> Value:
        return self.add("icmp", shaped_as("i1", left.type), left, _like(left, right), detail=predicate)

    def select(self, condition: Value, chosen: Value, other: Value | int) -> Value:
        return self.add("select", chosen.type, condition, chosen, _like(chosen, other))

    def cast(self, op: str, value: Value, element: str) -> Value:
        return self.add(op, shaped_as(element, value.type), value)

    def call(self, callee: str, kind: str, *args: Value) -> Value:
        return self.add("call", kind, *args, detail=callee)

    def offset(self, pointer: Value, count: Value | int) -> Value:
        """So many bytes further on."""
        if count == 0:
            return pointer
        return self.add("getelementptr", "ptr", pointer, _like(integer(0), count), detail="i8")

    def load(self, kind: str, pointer: Value, alignment: int = 8) -> Value:
        return self.add("load", kind, pointer, detail=str(alignment))

    def store(self, value: Value, pointer: Value, alignment: int = 8) -> None:
        self.add("store", "void", value, pointer, detail=str(alignment))

    def phi(self, kind: str, *incoming: tuple[Value, str]) -> Instruction:
        self.add("phi", kind, *(value for value, _ in incoming))
        self.block[-1].labels = [label for _, label in incoming]
        return self.block[-1]

    def jump(self, label: str) -> None:
        self.block.append(Instruction("", "br", "void", [], labels=[label]))

    def branch(self, condition: Value, then: str, otherwise: str, weights: str = "") -> None:
        self.block.append(Instruction("", "br", "void", [condition], weights, [then, otherwise]))

    def leave_if(self, condition: Value, label: str = FAIL) -> None:
        following = self.function.fresh()
        self.branch(condition, label, following, RARELY)
        self.open(following)


RARELY = "0"  # the metadata node of a branch whose first way is seldom taken
METADATA = f'!{RARELY} = !{{!"branch_weights", i32 1, i32 2000}}'


def _like(model: Value, value: Value | int) -> Value:
    if isinstance(value, Value):
        return value
    element = model.type[1:-1].partition(" x ")[2] if model.type[0] == "<" else ""
    return Value(model.type, f"splat ({element} {value})" if element else str(value))
