"""Write out a form's arithmetic: once where all lanes agree, and on vectors where they differ."""

import re
from collections.abc import Callable

from ..._runtime.frames import EVERYWHERE, IN_VECTOR_LOOPS, TRIALS_AT_ONCE
from ..refusal import Refusal
from ..ssa.function import Function, Instruction, Value, Writer, integer
from ..ssa.kinds import is_compound, is_vector, layout, members, size_of, suffix, vector, width_of
from .callees import HIDDEN, MATH
from .divergence import Divergence
from .vector_functions import SINE_AND_COSINE, Wanted

LANES = TRIALS_AT_ONCE
MASK = vector("i64", LANES)  # LLVM would pack a vector of flags into 16-bit numbers between blocks
ALL, NONE = Value(MASK, "splat (i64 -1)"), Value(MASK, "zeroinitializer")
LANE_NUMBERS = Value(MASK, f"<{', '.join(f'i64 {lane}' for lane in range(LANES))}>")
_DIVISIONS = frozenset(("udiv", "sdiv", "urem", "srem"))
# Intrinsics whose vector forms give the same bits, with how many of their arguments are numbers and not settings.
_ELEMENTWISE = {
    **dict.fromkeys(("fabs", "sqrt", "floor", "ceil", "trunc", "rint", "nearbyint", "round", "roundeven"), 1),
    **dict.fromkeys(("abs", "ctpop", "ctlz", "cttz", "bswap", "is.fpclass"), 1),
    **dict.fromkeys(("copysign", "minnum", "maxnum", "minimum", "maximum", "smin", "smax", "umin", "umax"), 2),
    **dict.fromkeys(("usub.sat", "uadd.sat", "ssub.sat", "sadd.sat"), 2),
    **dict.fromkeys(("fma", "fmuladd", "fshl", "fshr"), 3),
}


def wide_type(kind: str) -> str:
    if is_compound(kind):
        return f"{{ {', '.join(map(wide_type, members(kind)))} }}"
    return vector(kind, LANES)


def is_cheap(each: Instruction) -> bool:
    """Whether it is quick, and harmless whatever its operands."""
    if each.op == "call":
        return _elementwise(each) is not None
    return each.op not in ("load", "store", "frem", *_DIVISIONS)


def _elementwise(call: Instruction) -> tuple[str, int] | None:
    name = re.sub(r"^llvm\.|\.\w+$", "", call.detail)
    return (name, _ELEMENTWISE[name]) if call.calls("llvm.") and name in _ELEMENTWISE else None


class LaneWriter(Writer):
    """Writes the form. A value keeps its name there, and becomes a vector if it varies."""

    def __init__(self, form: Function, divergence: Divergence) -> None:
        super().__init__(form)
        self.divergence, self._entry = divergence, self.block
        self.rounding = integer(0)
        self.wanted: set[Wanted] = set()
        self.begin("", ALL)

    def begin(self, source: str, mask: Value) -> None:
        """Start on a block of the function, which these lanes run."""
        self.source, self.mask = source, mask
        self._known: dict[object, Value] = {}

    def once(self, key: object, make: Callable[[], Value]) -> Value:
        if key not in self._known:
            self._known[key] = make()
        return self._known[key]

    def forget(self) -> None:
        """What was worked out on one way of a branch is not there on the others."""
        self._known = {}

    def variable(self, kind: str, name: str = "") -> Value:
        self._entry.insert(0, Instruction(name or "%" + self.function.fresh(), "alloca", "ptr", [], kind))
        return self._entry[0].value

    def spread(self, value: Value) -> Value:
        kind = wide_type(value.type)
        if value.text in ("undef", "poison", "zeroinitializer"):
            return Value(kind, value.text)
        if value.text[0] != "%":
            return Value(kind, f"splat ({value})")

        def make() -> Value:
            first = self.add("insertelement", kind, Value(kind, "poison"), value, integer(0))
            return self.add("shufflevector", kind, first, Value(kind, "poison"), Value(wide_type("i32"), NONE.text))

        return self.once(value, make)

    def own(self, value: Value) -> Value:
        """A value of the function, as the form has it."""
        return Value(wide_type(value.type), value.text) if self.divergence.varies(value) else value

    def wide(self, value: Value) -> Value:
        return self.own(value) if self.divergence.varies(value) else self.spread(value)

    def flags(self, mask: Value) -> Value:
        return self.once(("flags", mask), lambda: self.compare("slt", mask, 0))

    def any(self, flags: Value) -> Value:
        return self.compare("ne", self.add("bitcast", f"i{LANES}", flags), 0)

    def where_active(self, chosen: Value, other: Value | int) -> Value:
        return chosen if self.mask == ALL else self.select(self.flags(self.mask), chosen, other)

    def among_active(self, flags: Value) -> Value:
        """As a mask. The other lanes may hold poison, which `freeze` makes some number."""
        mask = self.cast("sext", self.add("freeze", flags.type, flags), "i64")
        return mask if self.mask == ALL else self.apply("and", mask, self.mask)

    def fail_if(self, condition: Value) -> None:
        self.leave_if(self.any(self.flags(self.among_active(condition))) if is_vector(condition.type) else condition)

    def for_each_lane(self, each: Instruction, body: Callable[[Value, list[Value]], Value]) -> None:
        """`body(lane, arguments)` writes the step for one active lane, and returns its result."""
        kind, fresh = wide_type(each.type), self.function.fresh
        if each.type == "i1":
            raise Refusal(f"it takes a flag from {each.detail}")
        results, args = self.variable(kind) if each.name else None, [self.own(arg) for arg in each.args]
        active = self.add("bitcast", f"i{LANES}", self.flags(self.mask))
        if results:
            self.store(Value(kind, NONE.text), results)
        before, loop, after = self.label, fresh(), fresh()
        self.jump(loop)
        self.open(loop)
        left = self.phi(active.type, (active, before))
        lane = self.cast(
            "zext", self.call(f"llvm.cttz.{active.type}", active.type, left.value, Value("i1", "true")), "i64"
        )
        own = zip(each.args, args, strict=True)
        result = body(
            lane, [arg if arg == was else self.add("extractelement", was.type, arg, lane) for was, arg in own]
        )
        if results:
            for k, part in enumerate(members(each.type) if is_compound(each.type) else [each.type]):
                value = self.add("extractvalue", part, result, detail=str(k)) if is_compound(each.type) else result
                at = self.apply("add", self.apply("mul", lane, size_of(part)), layout(kind)[2][k] if k else 0)
                self.store(value, self.offset(results, at), 1)
        rest = self.apply("and", left.value, self.apply("sub", left.value, 1))
        left.args, left.labels = [active, rest], [before, self.label]
        self.branch(self.compare("ne", rest, 0), loop, after)
        self.open(after)
        if results:
            self.add("load", kind, results, detail="8", name=each.name)

    def compute(self, each: Instruction) -> None:
        """Any step that touches no memory."""
        if each.calls(MATH):
            self._call_vector_function(each)
        elif not self.divergence.varies(each.value):
            self.block.append(Instruction(each.name, each.op, each.type, each.args, each.detail.removeprefix(HIDDEN)))
        elif each.op == "call":
            self._call_in_lanes(each)
        else:
            mixes = each.op == "getelementptr"
            args = [
                self.own(arg) if mixes or (each.op, k) == ("select", 0) else self.wide(arg)
                for k, arg in enumerate(each.args)
            ]
            if each.op in _DIVISIONS and each.args[1].number in (None, -1):
                args[1] = self.where_active(args[1], 1)
            self.add(each.op, wide_type(each.type), *args, detail=each.detail, name=each.name)

    def _call_in_lanes(self, call: Instruction) -> None:
        if known := _elementwise(call):
            args = [self.wide(arg) if k < known[1] else arg for k, arg in enumerate(call.args)]
            callee = f"llvm.{known[0]}.{suffix(args[0].type)}"
            self.add("call", wide_type(call.type), *args, detail=callee, name=call.name)
        else:
            self.for_each_lane(call, lambda lane, args: self.call(call.detail.removeprefix(HIDDEN), call.type, *args))

    def _call_vector_function(self, call: Instruction) -> None:
        name, varies = call.detail.split(".")[2], self.divergence.varies(call.value)
        args = [self.wide(arg) for arg in call.args] if varies else call.args
        kind, least = args[0].type, IN_VECTOR_LOOPS if is_vector(call.type) else EVERYWHERE

        def called(name: str, returned: str) -> Value:
            self.wanted.add(wanted := Wanted(name, width_of(kind), len(args)))
            return self.call(wanted.symbol, returned, *args, self.compare("sge", self.rounding, least))

        partner = call.detail.replace(name, {"sin": "cos", "cos": "sin"}.get(name, ""))
        if any(
            each.detail == partner and each.args == call.args for each in self.divergence.function.blocks[self.source]
        ):
            pair = self.once((SINE_AND_COSINE, args[0]), lambda: called(SINE_AND_COSINE, f"[2 x {kind}]"))
            self.add("extractvalue", kind, pair, detail=str(int(name == "cos")), name=call.name)
        else:
            called(name, kind)
            self.block[-1].name = call.name
