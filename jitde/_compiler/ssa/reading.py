"""Read a function from LLVM's text. Flags and attributes are left out: they only allow optimisations."""

import re

from .function import ARITHMETIC, CASTS, COMPARISONS, Function, Instruction, Value
from .kinds import is_vector, leading_type, members, shaped_as, split

UNKNOWN = "unknown"  # the op of what is not understood
MAY_FUSE = "contract"  # the detail of a sum or product of a function with fastmath

_FLAGS = "nsw|nuw|nusw|exact|disjoint|nneg|samesign|inbounds|fast|nnan|ninf|nsz|arcp|contract|afn|reassoc"
_LINE = re.compile(rf"  (?:(%\S+) = )?(?:(?:must|no)?tail )?(\w+) ?((?:(?:{_FLAGS}) )*)(.*?)(?:, !\w.*)?")
_INEXACT = re.compile(r"fast|arcp|contract|afn|reassoc")
_ATTRIBUTES = re.compile(
    r"(?<![%@.\w])(?:noundef|nonnull|noalias|readonly|writeonly|readnone|nocapture|returned|immarg|nofree|writable|"
    r"fastcc|align \d+|(?:dereferenceable\w*|captures|range|nofpclass|initializes)\((?:[^()]|\([^()]*\))*\)) "
)
_CALL = re.compile(r"(.*?) (?:\(.*?\) )?([@%][-\w.$]+)\((.*)\)(?: #\d+)?")
_HINTS = ("llvm.assume", "llvm.lifetime.", "llvm.experimental.noalias", "llvm.dbg.", "llvm.prefetch")
_PLAIN = frozenset(("select", "fneg", "freeze", "extractelement", "insertelement", "shufflevector"))


def read_function(module: str, name: str) -> Function:
    """From a module in which every value has a name, and no block ends in a switch."""
    found = re.search(rf"^define .*?(\S+) @{re.escape(name)}\((.*)\).*\n((?:.*\n)*?)}}$", module, re.MULTILINE)
    if not found:
        raise ValueError(f"there is no function {name}")
    constants = "\n".join(re.findall(r"^@.*", module, re.MULTILINE))
    function = Function(name, found[1], _values(_ATTRIBUTES.sub("", found[2])), {}, constants)
    quoted: dict[str, str] = {}
    body = re.sub(r'"[^"]*"', lambda name: quoted.setdefault(name[0], f"quoted.{len(module)}.{len(quoted)}"), found[3])
    block: list[Instruction] = []
    for line in body.splitlines():
        if line and line[0] not in " ;":
            block = function.blocks[line.partition(":")[0]] = []
        elif parts := _LINE.fullmatch(line):
            instruction = _instruction(parts[1] or "", parts[2], parts[3], parts[4])
            function.is_fast_math |= bool(parts[3] and _INEXACT.search(parts[3]))
            if not instruction.calls(*_HINTS):
                block.append(instruction)
        elif line.strip() and not line.lstrip().startswith((";", "#dbg_")):
            raise ValueError(f"cannot read {line!r}")
    return function


def read_value(text: str) -> Value:
    value = Value(*leading_type(text))
    if value.text.find("%") > 0:  # behind an attribute that is not known, a name would pass for a constant
        raise ValueError(f"cannot read {text!r}")
    return value


def _values(text: str) -> list[Value]:
    return [read_value(piece) for piece in split(text)]


def _instruction(name: str, op: str, flags: str, rest: str) -> Instruction:
    if op in ARITHMETIC or op in COMPARISONS:
        predicate, _, rest = rest.partition(" ") if op in COMPARISONS else ("", "", rest)
        first, second = split(rest)
        left = read_value(first)
        kind = shaped_as("i1", left.type) if predicate else left.type
        detail = MAY_FUSE if not predicate and ("contract" in flags or "fast" in flags) else predicate
        return Instruction(name, "add" if "disjoint" in flags else op, kind, [left, Value(left.type, second)], detail)
    if op in CASTS:
        source, _, kind = rest.rpartition(" to ")
        return Instruction(name, "sitofp" if op == "uitofp" and "nneg" in flags else op, kind, [read_value(source)])
    if op == "phi":
        kind, rest = leading_type(rest)
        pairs = [pair[2:-2].rpartition(", %") for pair in split(rest)]
        return Instruction(name, op, kind, [Value(kind, text) for text, _, _ in pairs], "", [p[2] for p in pairs])
    if op == "br":
        pieces = split(rest)
        labels = [piece.removeprefix("label %") for piece in pieces[-2:]]
        return Instruction("", op, "void", [read_value(pieces[0])] if len(pieces) > 1 else [], "", labels)
    if op == "call" and (parts := _CALL.fullmatch(_ATTRIBUTES.sub("", rest))) and parts[2][0] == "@":
        return Instruction(name, op, parts[1], _values(parts[3]), parts[2][1:])
    if op in _PLAIN:
        args = _values(rest)
        return Instruction(name, op, _result_type(op, args), args)
    if op == "ret":
        return Instruction("", op, "void", [], "void") if rest == "void" else Instruction("", op, "void", _values(rest))
    if op == "unreachable":
        return Instruction("", op, "void", [])
    return _memory_instruction(name, op, split(rest))


def _result_type(op: str, args: list[Value]) -> str:
    if op == "extractelement":
        return members(args[0].type)[0]
    if op == "shufflevector":
        return shaped_as(members(args[0].type)[0], args[2].type)
    return args[op == "select"].type


def _memory_instruction(name: str, op: str, pieces: list[str]) -> Instruction:
    if op in ("load", "store") and not pieces[0].startswith(("atomic", "volatile")):
        alignment = pieces[2].removeprefix("align ")
        if op == "load":
            return Instruction(name, op, pieces[0], [read_value(pieces[1])], alignment)
        return Instruction("", op, "void", [read_value(pieces[0]), read_value(pieces[1])], alignment)
    if op == "getelementptr":
        args = [read_value(piece) for piece in pieces[1:]]
        shape = next((arg.type for arg in args if is_vector(arg.type)), "ptr")
        return Instruction(name, op, shaped_as("ptr", shape), args, pieces[0])
    if op == "alloca" and (count := 1 if len(pieces) < 3 else read_value(pieces[1]).number) is not None:
        return Instruction(name, op, "ptr", [], pieces[0] if count == 1 else f"[{count} x {pieces[0]}]")
    if op in ("extractvalue", "insertvalue"):
        count = 1 + (op == "insertvalue")
        args = [read_value(piece) for piece in pieces[:count]]
        kind = args[0].type
        for index in pieces[count:] if op == "extractvalue" else ():
            kind = members(kind)[int(index)]
        return Instruction(name, op, kind, args, ", ".join(pieces[count:]))
    return Instruction(name, UNKNOWN, "void", [], op)
