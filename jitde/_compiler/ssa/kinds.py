"""LLVM's types, which are kept as their text."""

import functools

_SIZES = {"double": 8, "float": 4, "half": 2, "ptr": 8}


def split(text: str) -> list[str]:
    """At the commas that no bracket encloses."""
    pieces = text.split(", ")
    if not ("(" in text or "[" in text or "{" in text or "<" in text):
        return pieces if text else []
    found: list[str] = []
    depth = 0
    for piece in pieces:
        if depth:
            found[-1] += ", " + piece
        else:
            found.append(piece)
        depth += sum(map(piece.count, "([{<")) - sum(map(piece.count, ")]}>"))
    return found


def leading_type(text: str) -> tuple[str, str]:
    """The type that the text starts with, and the rest."""
    if text[0] not in "[{<":
        kind, _, rest = text.partition(" ")
        return kind, rest
    depth = 0
    for at, letter in enumerate(text):
        depth += (letter in "[{<") - (letter in "]}>")
        if not depth:
            return text[: at + 1], text[at + 2 :]
    raise ValueError(f"no type in {text!r}")


def is_compound(kind: str) -> bool:
    return kind[0] in "[{<"


def is_vector(kind: str) -> bool:
    return kind[0] == "<" and kind[1] != "{"


def vector(element: str, width: int) -> str:
    return f"<{width} x {element}>"


@functools.lru_cache(maxsize=4096)
def members(kind: str) -> tuple[str, ...]:
    """Of a structure, an array or a vector."""
    if "{" in kind[:2]:
        return tuple(split(kind[kind.index("{") + 1 : kind.rindex("}")].strip()))
    count, _, element = kind[1:-1].partition(" x ")
    return (element,) * int(count)


def width_of(kind: str) -> int:
    return len(members(kind)) if is_vector(kind) else 1


def element_of(kind: str) -> str:
    return members(kind)[0] if is_vector(kind) else kind


def shaped_as(element: str, kind: str) -> str:
    return vector(element, width_of(kind)) if is_vector(kind) else element


def suffix(kind: str) -> str:
    """As it stands in an intrinsic's name."""
    element = {"double": "f64", "float": "f32", "half": "f16", "ptr": "p0"}.get(element_of(kind), element_of(kind))
    return f"v{width_of(kind)}{element}" if is_vector(kind) else element


def bits_of(scalar: str) -> int:
    return 8 * _SIZES[scalar] if scalar in _SIZES else int(scalar[1:])


@functools.lru_cache(maxsize=4096)
def layout(kind: str) -> tuple[int, int, tuple[int, ...]]:
    """Size, alignment and the members' offsets, in bytes."""
    if not is_compound(kind):
        size = 1 << (-(-bits_of(kind) // 8) - 1).bit_length()
        return size, size, ()
    end, widest, offsets = 0, 1, []
    for member in members(kind):
        size, alignment, _ = layout(member)
        alignment = 1 if kind.startswith("<{") else alignment
        offsets.append(end + -end % alignment)
        end, widest = offsets[-1] + size, max(widest, alignment)
    widest = 1 << (end - 1).bit_length() if is_vector(kind) else widest
    return end + -end % widest, widest, tuple(offsets)


def size_of(kind: str) -> int:
    return layout(kind)[0]


@functools.lru_cache(maxsize=4096)
def scalars(kind: str) -> tuple[tuple[str, int], ...]:
    """The numbers and pointers that a value is made of, each with its offset."""
    if not is_compound(kind):
        return ((kind, 0),)
    places = zip(members(kind), layout(kind)[2], strict=True)
    return tuple((scalar, start + offset) for member, start in places for scalar, offset in scalars(member))
