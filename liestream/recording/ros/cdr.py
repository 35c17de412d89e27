"""The one codec for ROS messages: CDR, as ROS 2 and our recordings have it, and ROS 1's encoding for reading.

`rosbags` parses the definitions, and serialises those of our own code. Its deserialisers are Python that it generates
from a definition and runs, so a definition from a file is instead walked as data: nothing from a file is ever run.
"""

import functools
import json
import re
import struct
from collections.abc import Callable
from typing import Any

import numpy as np
import zstandard
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, TypesysError, get_types_from_idl, get_types_from_msg, get_typestore

from liestream.messages.tagged_json import MAX_ITEMS
from liestream.recording.mcap.compressed_files import ZSTD_MAGIC
from liestream.recording.mcap.scanner import MAX_RECORD_BYTES
from liestream.recording.ros.storage import Connection

Fields = dict[str, Any]  # a decoded message
Types = dict[str, list[tuple[str, Any]]]  # by a type's name, its fields as `rosbags` parses them

_MAX_DEFINITION_BYTES = 256 << 10
_MAX_DEPTH = 32
_MAX_PADDING = 4
_CODES = {
    **{"bool": "?", "byte": "B", "char": "B", "octet": "B", "float32": "f", "float64": "d"},
    **{"int8": "b", "int16": "h", "int32": "i", "int64": "q", "uint8": "B", "uint16": "H", "uint32": "I"},
    "uint64": "Q",
}
_ROS1_CODES = _CODES | {"byte": "b"}
_FILLER = "structure_needs_at_least_one_member"
_HEADER = "std_msgs/msg/Header"


class RosType:
    """A type that we write. `definitions` has its own first, and then those that it uses."""

    def __init__(self, definitions: dict[str, str]) -> None:
        (name, own), *used = definitions.items()
        self.name = full_name(name)
        self.schema = own + "".join(f"{'=' * 80}\nMSG: {other}\n{text}" for other, text in used)

    @functools.cached_property
    def encode(self) -> Callable[[Any], memoryview]:
        """Takes an object with the type's fields as attributes, and gives its little-endian CDR."""
        store = get_typestore(Stores.EMPTY)
        store.register(get_types_from_msg(self.schema, self.name))
        store.get_msgdef(self.name)  # generates the serialiser now
        return functools.partial(store.serialize_cdr, typename=self.name, little_endian=True)


def full_name(kind: str) -> str:
    """A type's name as ROS 2 spells it."""
    return kind.replace("/", "/msg/") if kind.count("/") == 1 else kind


def decompressed(connection: Connection, data: bytes) -> bytes:
    """A message of a ROS 2 bag that compresses each by itself, or any other as it is."""
    if connection.encoding != "cdr" or not data.startswith(ZSTD_MAGIC):
        return data
    try:
        if zstandard.frame_content_size(data) > MAX_RECORD_BYTES:
            raise ValueError(f"it unpacks to more than the limit of {MAX_RECORD_BYTES >> 20} MiB")
        return zstandard.ZstdDecompressor().decompress(data, max_output_size=MAX_RECORD_BYTES)
    except zstandard.ZstdError as error:
        raise ValueError(str(error)) from None


def leading_stamp(connection: Connection, data: bytes) -> int:
    """The stamp of a message if it begins with a header: after CDR's preamble or ROS 1's counter alike."""
    if len(data) < 12:
        return 0
    form = "<II" if connection.encoding != "cdr" else ">iI" if data[1] == 0 else "<iI"  # ROS 2's seconds have a sign
    seconds, rest = struct.unpack_from(form, data, 4)
    return int(seconds * 10**9 + rest)


class Decoder:
    """Decodes the messages of one topic. `problem` says why it can give only their bytes, if so.

    A `strict` one uses no definition but the topic's own, and refuses lists of more than `MAX_ITEMS`.
    """

    def __init__(self, connection: Connection, *, strict: bool = False) -> None:
        self._connection, self.name, self._strict = connection, full_name(connection.type), strict
        self.types: Types = {}
        self.problem = ""
        if connection.encoding in ("ros1", "cdr"):
            try:
                own = _parsed(self.name, connection.language, connection.definition)
                self.types = own if strict else _standard() | own
                if self.name not in self.types:
                    raise ValueError(f"the file does not define {self.name}")
            except ValueError as error:
                self.problem = str(error)
        elif connection.encoding != "json":
            self.problem = f"its encoding {connection.encoding!r} is not one of ros1, cdr and json"
        self.stamped = any(kind == (Nodetype.NAME, _HEADER) for _, kind in self.types.get(self.name, [])[:1])
        self._readers: dict[tuple[str, bool], _Reader] = {}

    def decode(self, data: bytes | memoryview) -> Fields:
        """Arrays are views of `data`. Raises ValueError for a message that does not fit its definition."""
        if self.problem:
            return {"data": data}
        try:
            if self._connection.encoding == "json":
                value = json.loads(bytes(data))
                return value if isinstance(value, dict) else {"data": value}
            cdr = self._connection.encoding == "cdr"
            if cdr and data[:2] not in (b"\0\0", b"\0\1"):
                raise ValueError("it is not plain CDR")
            order, body = ">" if cdr and data[1] == 0 else "<", memoryview(data)[4 if cdr else 0 :]
            try:
                return self._read(body, order, standard=False)
            except (ValueError, KeyError):
                if not cdr or self._strict or self.name not in _standard():
                    raise
                return self._read(body, order, standard=True)  # some bags abridge definitions
        except RecursionError:
            raise ValueError("it does not fit its definition") from None
        except KeyError as error:
            raise ValueError(f"its definition uses the unknown type {error}") from None

    def _read(self, body: memoryview, order: str, *, standard: bool) -> Fields:
        if (order, standard) not in self._readers:
            types = _standard() if standard else self.types
            max_items = MAX_ITEMS if self._strict else 1 << 32
            self._readers[order, standard] = _Reader(types, self._connection.encoding == "cdr", order, max_items)
        return self._readers[order, standard].message(self.name, body)


@functools.cache
def _standard() -> Types:
    return {name: fields for name, (_, fields) in get_typestore(Stores.LATEST).fielddefs.items()}


@functools.lru_cache(maxsize=64)
def _parsed(name: str, language: str, definition: bytes) -> Types:
    if len(definition) > _MAX_DEFINITION_BYTES:
        raise ValueError(f"its definition is longer than {_MAX_DEFINITION_BYTES >> 10} KiB")
    text, parsed = definition.decode(errors="replace").replace("\r\n", "\n"), {}
    try:
        if language == "ros2idl":
            for part in re.split(r"^={80}\nIDL: .*\n", text, flags=re.MULTILINE):
                parsed.update(get_types_from_idl(part) if part.strip() else {})
        elif language == "ros1msg" or (language == "ros2msg" and text.strip()):
            parsed = get_types_from_msg(text + "\n", name)
    except (TypesysError, ValueError, LookupError, AssertionError, RecursionError):
        raise ValueError(f"the definition of {name} cannot be parsed") from None
    return {kind: fields for kind, (_, fields) in parsed.items()}


class _Reader:
    """Reads messages of one byte order. Each type becomes a list of closures when it is first met, for speed."""

    def __init__(self, types: Types, cdr: bool, order: str, max_items: int) -> None:
        self._types, self._cdr, self._order, self._max_items = types, cdr, order, max_items
        self._codes = _CODES if cdr else _ROS1_CODES
        self._fields: dict[str, list[tuple[str, Callable[[], Any]]]] = {}
        self._count = self._number("I")

    def message(self, name: str, data: memoryview) -> Fields:
        self._data, self._at, self._depth = data, 0, 0
        self._records_left = 1000 + len(data)  # empty records take no bytes, so the data's end does not bound them
        record = self._record(name)
        if len(data) - self._at > _MAX_PADDING:
            raise ValueError("it is longer than its definition says")
        return record

    def _record(self, name: str) -> Fields:
        self._records_left -= 1
        if self._depth > _MAX_DEPTH or self._records_left < 0:
            raise ValueError(f"it nests deeper than {_MAX_DEPTH}, or has more parts than bytes")
        if (fields := self._fields.get(name)) is None:
            fields = [(field, self._value(kind)) for field, kind in self._types[name] if field != _FILLER]
            self._fields[name] = fields
        self._at += self._cdr and not fields
        self._depth += 1
        record = {field: read() for field, read in fields}
        self._depth -= 1
        return record

    def _value(self, kind: Any) -> Callable[[], Any]:
        node, detail = kind
        if node == Nodetype.NAME:
            return functools.partial(self._record, detail)
        if node == Nodetype.BASE:
            return self._text if detail[0] == "string" else self._number(self._codes[detail[0]])
        item, length = detail
        count = self._count if node == Nodetype.SEQUENCE else lambda: length
        if item[0] != Nodetype.BASE or item[1][0] == "string":
            return functools.partial(self._list, self._value(item), count)
        dtype = np.dtype(self._order + self._codes[item[1][0]])
        native = dtype.newbyteorder("=")
        return lambda: np.frombuffer(self._take(count(), dtype.itemsize), dtype).astype(native, copy=False)

    def _list(self, item: Callable[[], Any], count: Callable[[], int]) -> list[Any]:
        if (length := count()) > self._max_items:
            raise ValueError(f"it has more than {self._max_items:,} items")
        return [item() for _ in range(length)]

    def _text(self) -> str:
        return str(self._take(self._count(), 1), "utf-8", "replace").removesuffix("\0")

    def _number(self, code: str) -> Callable[[], Any]:
        form = struct.Struct(self._order + code)
        return lambda: form.unpack(self._take(1, form.size))[0]

    def _take(self, count: int, size: int) -> memoryview:
        start = self._at + (-self._at % size if self._cdr and count else 0)
        self._at = start + count * size
        if self._at > len(self._data):
            raise ValueError("it is shorter than its definition says")
        return self._data[start : self._at]
