"""Records: named scalars, arrays and further records in one block of memory that Python and kernels share.

A kernel gets a record as a single pointer, so a call costs the same however many arrays it holds. Arrays are found by
their offset from the record, so a copy of the block is a copy of the record.
"""

import ctypes
import weakref
from collections.abc import Callable, Collection, Iterator
from typing import Annotated, Any, ClassVar, NamedTuple, Self, get_args

import numpy as np
from numba.extending import lower_getattr_generic, lower_setattr_generic, models, register_model

from .numba_api import AttributeTemplate, infer_getattr, types
from .primitives import BYTES, INT, primitive
from .spans import SpanType, make_span

Vector = Annotated[np.ndarray, "float64", 1]
Matrix = Annotated[np.ndarray, "float64", 2]
IntVector = Annotated[np.ndarray, "int64", 1]
IntMatrix = Annotated[np.ndarray, "int64", 2]

_LINE = 8  # words in a cache line: every array starts on one


class Field(NamedTuple):
    offset: int  # in 8-byte words
    kind: Any  # its Numba type
    shape: tuple[Any, ...] = ()


class _Shape(NamedTuple):
    lengths: tuple[Any, ...]


def array(*lengths: int | str | Callable[[Any], int]) -> Any:
    """An array field's shape. Each length is a number, the name of one of the layout's sizes, or a function of them."""
    return _Shape(lengths)


class RecordType(types.Type):
    def __init__(self, record: type["Record"]) -> None:
        self.record = record
        super().__init__(f"jitde.{record.__name__}")


class Layout(NamedTuple):
    header: np.ndarray
    length: int  # in words


class _Scalar:
    def __init__(self, field: Field) -> None:
        self.offset, self.is_float = field.offset, field.kind == types.float64

    def __get__(self, record: "Record", owner: Any) -> Any:
        return (record._floats if self.is_float else record._integers)[record._base + self.offset]

    def __set__(self, record: "Record", value: Any) -> None:
        if self.is_float:
            record._floats[record._base + self.offset] = value
        else:
            record._integers[record._base + self.offset] = int(value)


class _Part:
    """An array or inner record, made on first use and then kept."""

    def __init__(self, name: str, field: Field) -> None:
        self.name, self.offset, self.record = name, field.offset, getattr(field.kind, "record", None)
        if not self.record:
            self.ndim, self.dtype = field.kind.ndim, np.dtype(field.kind.dtype.name)

    def __get__(self, record: "Record", owner: Any) -> Any:
        at = record._base + self.offset
        if self.record:
            part = object.__new__(self.record)
            part.words, part._integers, part._floats, part._base = record.words, record._integers, record._floats, at
            part.root = record.root
        else:
            place = record._integers
            shape = (place[at + 1], place[at + 2]) if self.ndim == 2 else place[at + 1]
            part = np.ndarray(shape, self.dtype, record.words, 8 * (record._base + place[at]))
        setattr(record, self.name, part)
        return part


class Record:
    """Subclasses annotate their fields as int, float, one of the array aliases above, or another record."""

    fields: ClassVar[dict[str, Field]]
    header_words: ClassVar[int]
    numba_type: ClassVar[RecordType]
    outermost: ClassVar[type["Record"]]  # the record that holds this one, or else this one
    path: ClassVar[tuple[str, ...]]  # the fields that lead from there to here
    depth: ClassVar[int]  # in words
    _base = 0

    def __init_subclass__(cls) -> None:
        cls.fields, offset = {}, 0
        for name, annotation in cls.__annotations__.items():
            if annotation in (int, float):
                field, words = Field(offset, types.int64 if annotation is int else types.float64), 1
                setattr(cls, name, _Scalar(field))
            else:
                if get_args(annotation):
                    _, dtype, ndim = get_args(annotation)
                    field, words = Field(offset, SpanType(getattr(types, dtype), ndim), getattr(cls, name).lengths), 3
                else:
                    field, words = Field(offset, annotation.numba_type), annotation.header_words
                setattr(cls, name, _Part(name, field))
            cls.fields[name] = field
            offset += words
        cls.header_words, cls.numba_type = offset, RecordType(cls)
        for record, path, base in _nested(cls):
            record.outermost, record.path, record.depth = cls, path, base

    def __init__(self, layout: Layout | None = None) -> None:
        layout = layout or self.layout(None)
        unaligned = np.zeros(layout.length + _LINE, np.int64)
        address = ctypes.addressof(ctypes.c_char.from_buffer(unaligned.data))
        skip = -(address // 8) % _LINE
        self.words = unaligned[skip : skip + layout.length]
        self.address, self.root = address + 8 * skip, weakref.ref(self)
        memory = self.words.data.cast("B")
        memory[: layout.header.nbytes] = layout.header.data.cast("B")
        self._integers: Any = memory.cast("q")
        self._floats: Any = memory.cast("d")

    @classmethod
    def layout(cls, sizes: Any, unused: Collection[type["Record"]] = ()) -> Layout:
        """Place the arrays. Those of unused records are empty."""
        header, end = np.zeros(cls.header_words, np.int64), cls.header_words
        for record, _, base in _nested(cls):
            for field in record.fields.values() if record not in unused else ():
                if field.shape:
                    rows, columns = (*(_length(length, sizes) for length in field.shape), 1)[:2]
                    start = end + -end % _LINE
                    header[base + field.offset :][:3] = start - base, rows, columns
                    end = start + rows * columns
        return Layout(header, end)

    @property
    def header(self) -> np.ndarray:
        """This record's own words."""
        return self.words[self._base : self._base + self.header_words]

    def offset_of(self, name: str) -> int:
        """Bytes from the start of the outermost record to a field, or to an array's first element."""
        field = self.fields[name]
        at = self._base + field.offset
        return 8 * (self._base + self._integers[at] if isinstance(field.kind, SpanType) else at)

    def copy(self) -> Self:
        return type(self)(Layout(self.words, len(self.words)))


def _length(length: Any, sizes: Any) -> int:
    return length(sizes) if callable(length) else getattr(sizes, length) if isinstance(length, str) else length


def _nested(record: type[Record], path: tuple[str, ...] = (), base: int = 0) -> Iterator[tuple[Any, Any, int]]:
    yield record, path, base
    for name, field in record.fields.items():
        if isinstance(field.kind, RecordType):
            yield from _nested(field.kind.record, (*path, name), base + field.offset)


register_model(RecordType)(models.OpaqueModel)


@infer_getattr
class _FieldTypes(AttributeTemplate):
    key = RecordType

    def generic_resolve(self, record: RecordType, name: str) -> Any:
        field = record.record.fields.get(name)
        return field.kind if field else None


def _word(builder: Any, record: Any, offset: Any) -> Any:
    return builder.gep(builder.bitcast(record, INT.as_pointer()), [offset], inbounds=True)


@lower_getattr_generic(RecordType)
def _get_field(context: Any, builder: Any, record_type: RecordType, record: Any, name: str) -> Any:
    offset, kind, _ = record_type.record.fields[name]
    if isinstance(kind, SpanType):
        start, rows, columns = (builder.load(_word(builder, record, INT(offset + k))) for k in range(3))
        columns = columns if kind.ndim == 2 else INT(1)
        return make_span(context, builder, kind, _word(builder, record, start), rows, columns)
    pointer = _word(builder, record, INT(offset))
    if isinstance(kind, RecordType):
        return builder.bitcast(pointer, BYTES)
    return builder.load(builder.bitcast(pointer, context.get_value_type(kind).as_pointer()))


@lower_setattr_generic(RecordType)
def _set_field(context: Any, builder: Any, sig: Any, args: Any, name: str) -> None:
    offset, kind, _ = sig.args[0].record.fields[name]
    value = context.cast(builder, args[1], sig.args[1], kind)
    builder.store(value, builder.bitcast(_word(builder, args[0], INT(offset)), value.type.as_pointer()))


def outermost_pointer(builder: Any, kind: Any, record: Any) -> Any:
    return builder.gep(record, [INT(-8 * kind.record.depth)]) if isinstance(kind, RecordType) else record


def _emit_address(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    return builder.ptrtoint(outermost_pointer(builder, sig.args[0], args[0]), INT)


@primitive(types.int64, _emit_address)
def address_of(record: Record) -> int:
    """Where the outermost record round this one starts."""
    return record.root().address  # type: ignore[union-attr]


def _emit_set_extent(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    record, field, axis, length = args
    builder.store(length, _word(builder, record, builder.add(builder.add(field, axis), INT(1))))
    return context.get_dummy_value()


@primitive(types.none, _emit_set_extent)
def set_extent(record: Record, field: int, axis: int, length: int) -> None:
    """Change a length of the array at this offset in `fields`, to no more than it was laid out with."""
    raise TypeError("only compiled code reshapes a record's arrays")


def reader(record: type[Record]) -> Any:
    """A function, for compiled code only, that turns an address back into a record of this class."""

    @primitive(record.numba_type, lambda context, builder, sig, args: builder.inttoptr(args[0], BYTES))
    def record_at(address: int) -> Record:
        raise TypeError("only compiled code reads records by address")

    return record_at
