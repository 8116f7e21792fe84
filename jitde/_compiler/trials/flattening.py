"""Rewrite a function so that each value is one number or pointer, ready to be spread over lanes."""

import re

from ..refusal import Refusal
from ..ssa.flow import trim
from ..ssa.function import Function, Instruction, Value, Writer, integer
from ..ssa.kinds import bits_of, is_compound, members, scalars, split, suffix
from ..ssa.reading import read_value

_OVERLAP_TEST = re.compile(r"%(diff\.check|found\.conflict|conflict\.rdx)")
_VECTOR_LOOP = re.compile(r"vector\.|vec\.epilog|iter\.check")


def take_scalar_loops(function: Function) -> None:
    """Where LLVM keeps a plain loop beside a vector one, for arrays that might overlap, always take the plain one."""
    definitions = function.definitions()

    def tests_overlap(condition: Value) -> bool:
        each = definitions.get(condition.text)
        parts = each.args if each and each.type == "i1" and each.op in ("or", "and", "xor", "select", "freeze") else []
        return bool(_OVERLAP_TEST.match(condition.text)) or any(map(tests_overlap, parts))

    for block in function.blocks.values():
        branch = block[-1]
        plain = [label for label in branch.labels if not _VECTOR_LOOP.match(label)]
        if len(branch.labels) == 2 and len(plain) == 1 and tests_overlap(branch.args[0]):
            branch.labels, branch.args = plain, []
    trim(function)


def flatten(function: Function) -> None:
    """Of a trimmed function, whose order of blocks has each value before its uses, but for those in phis."""
    if any(is_compound(value.type) for each in function for value in (each.value, *each.args)):
        _Flattening(function)


def _start_of(kind: str, indices: str) -> int:
    start = 0
    for index in map(int, indices.split(", ")):
        start += sum(len(scalars(member)) for member in members(kind)[:index])
        kind = members(kind)[index]
    return start


class _Flattening:
    def __init__(self, function: Function) -> None:
        self._parts: dict[str, list[Value]] = {}
        self._phis: list[tuple[Instruction, list[Instruction]]] = []
        renamed = {}
        for label, block in list(function.blocks.items()):
            self._writer = Writer(function, label)
            for each in block:
                if not any(is_compound(value.type) for value in (each.value, *each.args)):
                    self._writer.block.append(each)
                    continue
                parts = self._parts[each.name] = self._rewrite(each)
                if each.name and not is_compound(each.type):
                    renamed[each.name] = parts[0]
        for phi, pieces in self._phis:
            for k, piece in enumerate(pieces):
                piece.args, piece.labels = [self._of(arg)[k] for arg in phi.args], list(phi.labels)
        function.replace(renamed)

    def _of(self, value: Value) -> list[Value]:
        kind, text = value
        if not is_compound(kind):
            return [value]
        if text[0] == "%":
            return self._parts[text]
        if text in ("zeroinitializer", "undef", "poison"):
            return [Value(scalar, text) for scalar, _ in scalars(kind)]
        if text.startswith("splat ("):
            return [read_value(text[7:-1])] * len(members(kind))
        inner = text[2:-2] if text.startswith("<{") else text[1:-1]
        return [part for piece in split(inner.strip()) for part in self._of(read_value(piece))]

    def _rewrite(self, each: Instruction) -> list[Value]:
        writer, op = self._writer, each.op
        kinds = [] if each.type == "void" else [kind for kind, _ in scalars(each.type)]
        if op == "phi":
            self._phis.append((each, [writer.phi(kind) for kind in kinds]))
            return [piece.value for piece in self._phis[-1][1]]
        args = [self._of(arg) for arg in each.args]
        if op in ("load", "store"):
            return self._access(each, args[0])
        if op.startswith(("extract", "insert")):
            index = each.detail if op.endswith("value") else each.args[-1].number
            if index is None:
                raise Refusal("it picks a lane of its own vectors by a computed index")
            start = _start_of(each.args[0].type, str(index))
            if op.startswith("extract"):
                return args[0][start : start + len(kinds)]
            return args[0][:start] + args[1] + args[0][start + len(args[1]) :]
        if op == "shufflevector":
            return [(args[0] + args[1])[place.number or 0] for place in args[2]]
        if op == "bitcast" and len(args[0]) != len(kinds):
            return self._regroup(args[0], kinds)
        if ".with.overflow." in each.detail and len(kinds) == 2:
            return self._with_overflow(each.detail.split(".")[1], *each.args)
        if each.calls("llvm.vector.reduce."):
            return [self._reduce(each.detail.split(".")[3], [part for arg in args for part in arg])]
        if each.op == "call" and each.type[0] == "{" and not any(is_compound(arg.type) for arg in each.args):
            whole = writer.call(each.detail, each.type, *each.args)  # a complex number, which is all that stays whole
            return [writer.add("extractvalue", kind, whole, detail=str(k)) for k, kind in enumerate(kinds)]
        is_elementwise = each.type[0] == "<" and not each.calls("llvm.masked", "llvm.vector")
        if not (is_elementwise or op in ("select", "freeze")):
            raise Refusal(f"it has LLVM's {each.detail or op} on several numbers")
        detail = re.sub(r"\.v\d+(?=[fi]\d)", ".", each.detail) if op == "call" else each.detail
        columns = [[arg[k % len(arg)] for arg in args] for k in range(len(kinds))]
        return [writer.add(op, kind, *column, detail=detail) for kind, column in zip(kinds, columns, strict=True)]

    def _access(self, each: Instruction, stored: list[Value]) -> list[Value]:
        writer, results = self._writer, []
        for k, (kind, offset) in enumerate(scalars(each.type if each.op == "load" else each.args[0].type)):
            if kind == "i1":
                raise Refusal("it keeps flags packed in memory")
            pointer, alignment = writer.offset(each.args[-1], offset), min(int(each.detail), offset & -offset or 64)
            if each.op == "load":
                results.append(writer.load(kind, pointer, alignment))
            else:
                writer.store(stored[k], pointer, alignment)
        return results

    def _regroup(self, parts: list[Value], kinds: list[str]) -> list[Value]:
        writer, old, new = self._writer, bits_of(parts[0].type), bits_of(kinds[0])
        whole = integer(0, f"i{old * len(parts)}")
        for k, part in enumerate(parts):
            bits = writer.cast("bitcast", part, f"i{old}")
            bits = writer.cast("zext", bits, whole.type) if len(parts) > 1 else bits
            whole = writer.apply("or", whole, writer.apply("shl", bits, k * old))
        pieces = [writer.apply("lshr", whole, k * new) for k in range(len(kinds))]
        pieces = [writer.cast("trunc", piece, f"i{new}") for piece in pieces] if len(kinds) > 1 else pieces
        return [writer.cast("bitcast", piece, kinds[0]) for piece in pieces]

    def _with_overflow(self, name: str, left: Value, right: Value) -> list[Value]:
        writer, extend, wide = self._writer, "sext" if name[0] == "s" else "zext", f"i{2 * bits_of(left.type)}"
        exact = writer.apply(name[1:], writer.cast(extend, left, wide), writer.cast(extend, right, wide))
        result = writer.apply(name[1:], left, right)
        return [result, writer.compare("ne", writer.cast(extend, result, wide), exact)]

    def _reduce(self, name: str, parts: list[Value]) -> Value:
        """From left to right, as LLVM does without fastmath's flags."""
        total, name = (
            parts[0],
            {"fmax": "maxnum", "fmin": "minnum"}.get(name, name.removeprefix("f") if "imum" in name else name),
        )
        for part in parts[1:]:
            if "max" in name or "min" in name:
                total = self._writer.call(f"llvm.{name}.{suffix(part.type)}", part.type, total, part)
            else:
                total = self._writer.apply(name, total, part)
        return total
