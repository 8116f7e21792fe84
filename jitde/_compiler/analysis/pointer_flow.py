"""Follow pointers through LLVM's text, to learn which memory a compiled function may write to.

Each value has the set of places that it may point to, and each place the set that pointers stored in it may point to.
Order, branches and offsets are ignored, so the sets are only ever too large. A set is an integer, with a bit a place.
"""

import re
from collections import defaultdict
from collections.abc import Iterator

_NAME = r'(?:[-\w.$]+|"[^"]*")'
_LOCAL = re.compile(f"%{_NAME}")
_FUNCTION = re.compile(rf"^define [^@\n]*@({_NAME})\(([^\n]*)\n(.*?)^}}", re.MULTILINE | re.DOTALL)
_STEP = re.compile(rf"^  (?:(%{_NAME}) = )?(?:\w*tail )?([a-z]\w*) (.*)", re.MULTILINE)
_CALLEE = re.compile(rf"([@%]{_NAME})\(")
_MARK = re.compile(r'"[^"]*"|[,()\[\]{}<>]')
_NO_POINTER = re.compile(r"(<\d+ x )?(double|float|half|i1|i8|i16|i32)>?(,| [^*]*,)")
_IDLE = {"br", "switch", "icmp", "fcmp", "fadd", "fsub", "fmul", "fdiv", "frem", "fneg", "sitofp", "uitofp", "fence"}
_COUNTS_REFERENCES = ("NRT_incref", "NRT_decref")
_ALLOCATES = ("NRT_MemInfo_alloc", "NRT_MemInfo_new_varsize", "NRT_Allocate")
# Numba's helpers in C, with the arguments that they write to. Any other is taken to write to all that it can reach.
_NUMERIC = {
    "numba_xxdot": (5,),
    "numba_xxgemv": (9,),
    "numba_xxgemm": (12,),
    "numba_xxnrm2": (4,),
    "numba_attempt_nocopy_reshape": (5,),
    "memcmp": (),
    "bcmp": (),
}
_LOOKS_UP = {
    **dict.fromkeys(("numba_list_length", "numba_list_base_ptr", "numba_list_size_address", "numba_dict_length"), ()),
    "numba_list_getitem": (2,),
    "numba_dict_lookup": (3,),
    "numba_dict_iter": (0,),
    "numba_dict_iter_next": (0, 1, 2),
}
_OUTSIDE = 1  # the place that stands for all memory of code that cannot be seen


def _operands(text: str) -> list[str]:
    """Split at the commas that are not in brackets, up to a bracket that closes the list."""
    parts: list[str] = []
    depth = start = 0
    for mark in _MARK.finditer(text):
        depth += (mark[0] in "([{<") - (mark[0] in ")]}>")
        if depth < 0:
            return [*parts, text[start : mark.start()]]
        if mark[0] == "," and not depth:
            parts.append(text[start : mark.start()])
            start = mark.end()
    return [*parts, text[start:]]


def _bits(places: int) -> Iterator[int]:
    while places:
        yield (place := places & -places)
        places ^= place


class PointerFlow:
    """Give the entry's parameters their places with `point`, then `solve`."""

    def __init__(self, module: str, entry: str) -> None:
        self._bodies = {name.strip('"'): (header, body) for name, header, body in _FUNCTION.findall(module)}
        self._targets: dict[str, int] = defaultdict(int, outside=_OUTSIDE)
        self._contents: dict[int, int] = defaultdict(int, {_OUTSIDE: _OUTSIDE})
        self._copies: list[tuple[str, str]] = []  # each pair is (to, from)
        self._loads: list[tuple[str, str]] = []
        self._stores: list[tuple[str, str]] = []
        self._written: list[str] = []
        self._parameters: dict[str, list[str]] = {}
        self._newest = _OUTSIDE
        self.parameters = self._enter(entry)

    def point(self, value: str, holds_pointers: bool = False) -> int:
        """Have a value point to a new place. What that place's own pointers lead to counts as part of it."""
        self._newest <<= 1
        self._targets[value] |= self._newest
        self._contents[self._newest] = self._newest if holds_pointers else 0
        return self._newest

    def _enter(self, function: str) -> list[str]:
        if function not in self._parameters:
            header, body = self._bodies[function]
            self._parameters[function] = [self._value(function, part) for part in _operands(header)]
            scope = f"{len(self._parameters)}"
            self._copies += [(self._value(scope, name), name) for name in self._parameters[function]]
            for result, operation, rest in _STEP.findall(body):
                if operation not in _IDLE:
                    self._read_step(function, scope, scope + (result or "void"), operation, rest)
        return self._parameters[function]

    @staticmethod
    def _value(scope: str, operand: str) -> str:
        names = _LOCAL.findall(operand)
        return scope + names[-1] if names else "constant"

    def _address(self, scope: str, operand: str) -> str:
        value = self._value(scope, operand)
        return "outside" if value == "constant" else value

    def _read_step(self, function: str, scope: str, result: str, operation: str, rest: str) -> None:
        if operation == "alloca":
            self.point(result)
        elif operation == "load":
            if not _NO_POINTER.match(rest):
                self._loads.append((result, self._address(scope, _operands(rest)[1])))
        elif operation == "store":
            value, address = _operands(rest)[:2]
            self._store(self._address(scope, address), self._value(scope, value))
        elif operation in ("call", "invoke"):
            self._read_call(scope, result, rest)
        elif operation in ("atomicrmw", "cmpxchg", "va_arg"):
            self._lose(result, [scope + name for name in _LOCAL.findall(rest)])
        elif operation == "getelementptr" and (base := self._value(scope, _operands(rest)[1])) != "constant":
            self._copies.append((result, base))
        else:  # integers too, since strides are added to addresses as integers
            to = f"{function} returns" if operation == "ret" else result
            self._copies += [(to, scope + name) for name in _LOCAL.findall(rest)]
            if "@" in rest or "inttoptr" in f"{operation} {rest}":
                self._copies.append((to, "outside"))

    def _store(self, address: str, value: str) -> None:
        self._written.append(address)
        self._stores.append((address, value))

    def _lose(self, result: str, values: list[str]) -> None:
        self._copies.append((result, "outside"))
        self._stores += [("outside", value) for value in values]

    def _read_call(self, scope: str, result: str, rest: str) -> None:
        callee = _CALLEE.search(rest)
        if callee is None:
            self._lose(result, [scope + name for name in _LOCAL.findall(rest)])
            return
        name = callee[1][1:].strip('"') if callee[1][0] == "@" else ""
        given = [self._value(scope, part) for part in _operands(rest[callee.end() :])]
        if name in _COUNTS_REFERENCES:
            return
        if name.startswith(_ALLOCATES):
            self.point(result, holds_pointers=True)
        elif name in self._bodies:
            self._copies += [*zip(self._enter(name), given, strict=False), (result, f"{name} returns")]
        elif name.startswith(("llvm.memcpy", "llvm.memmove", "llvm.memset")):
            moved = f"{scope} moved {len(self._loads)}"
            self._loads.append((moved, given[1]))
            self._store(given[0], moved)
        elif name.startswith(("llvm.masked.store", "llvm.masked.scatter")):
            self._store(given[1], given[0])
        elif name.startswith(("llvm.masked.load", "llvm.masked.gather")):
            self._loads.append((result, given[0]))
            self._copies.append((result, given[-1]))
        elif name.startswith("llvm.") and not re.search(r"store|load|scatter|gather|mem|\.(x86|aarch64|ppc)\.", name):
            self._copies += [(result, value) for value in given]
        elif name in _NUMERIC:
            self._written += [given[k] for k in _NUMERIC[name]]
        elif name in _LOOKS_UP:
            found = f"{scope} found {len(self._loads)}"
            self._copies += [(found, given[name == "numba_dict_iter"]), (result, found)]
            self._loads.append((found, found))
            for k in _LOOKS_UP[name]:
                self._store(given[k], found)
        else:
            self._lose(result, given)

    def _held_in(self, places: int) -> int:
        held = 0
        for place in _bits(places):
            held |= self._contents[place]
        return held

    def reached_from(self, places: int) -> int:
        while (more := places | self._held_in(places)) != places:
            places = more
        return places

    def solve(self) -> int:
        """The places that may be written to."""
        targets, contents, before = self._targets, self._contents, -1
        while before != (before := sum(targets.values()) + sum(contents.values())):
            for to, source in self._copies:
                targets[to] |= targets[source]
            for to, address in self._loads:
                targets[to] |= self._held_in(targets[address])
            for address, value in self._stores:
                for place in _bits(targets[address] if targets[value] else 0):
                    contents[place] |= targets[value]
            for place in _bits(self.reached_from(_OUTSIDE)):
                contents[place] |= _OUTSIDE
        written = self.reached_from(_OUTSIDE)
        for address in self._written:
            written |= targets[address]
        return written
