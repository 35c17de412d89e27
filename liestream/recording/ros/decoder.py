"""ROS 1 and CDR messages as dictionaries.

`rosbags` parses the definitions, but its decoders are Python that it generates from them and runs. These walk the
parsed definition as data instead, so that nothing from a file is ever run.
"""

from __future__ import annotations

import functools
import json
import re
import struct
from typing import Any

import numpy as np
import zstandard
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, TypesysError, get_types_from_idl, get_types_from_msg, get_typestore

from liestream.recording.mcap.compressed_files import ZSTD_MAGIC
from liestream.recording.mcap.scanner import MAX_RECORD_BYTES
from liestream.recording.ros.storage import Link

Record = dict[str, Any]

_LONGEST_DEFINITION = 256 << 10
_DEEPEST = 32
_MOST_PADDING = 4
_CODES = {
    **{"bool": "?", "byte": "B", "char": "B", "octet": "B", "float32": "f", "float64": "d"},
    **{"int8": "b", "int16": "h", "int32": "i", "int64": "q", "uint8": "B", "uint16": "H", "uint32": "I"},
    "uint64": "Q",
}
_ROS1_CODES = _CODES | {"byte": "b"}
_FILLER = "structure_needs_at_least_one_member"
_HEADER = "std_msgs/msg/Header"


def full_name(kind: str) -> str:
    """A type's name as ROS 2 spells it."""
    return kind.replace("/", "/msg/") if kind.count("/") == 1 else kind


def unpacked(link: Link, data: bytes) -> bytes:
    """A message of a ROS 2 bag that compresses each by itself, or any other as it is."""
    if link.encoding != "cdr" or not data.startswith(ZSTD_MAGIC):
        return data
    try:
        if zstandard.frame_content_size(data) > MAX_RECORD_BYTES:
            raise ValueError(f"it unpacks to more than the limit of {MAX_RECORD_BYTES >> 20} MiB")
        return zstandard.ZstdDecompressor().decompress(data, max_output_size=MAX_RECORD_BYTES)
    except zstandard.ZstdError as error:
        raise ValueError(str(error)) from None


def leading_stamp(link: Link, data: bytes) -> int:
    """The stamp of a message if it begins with a header: after CDR's preamble or ROS 1's counter alike."""
    if len(data) < 12:
        return 0
    form = "<II" if link.encoding != "cdr" else ">iI" if data[1] == 0 else "<iI"  # ROS 2's seconds have a sign
    seconds, rest = struct.unpack_from(form, data, 4)
    return int(seconds * 10**9 + rest)


class Decoder:
    """Decodes the messages of one topic. `problem` says why it can give only their bytes, if so."""

    def __init__(self, link: Link) -> None:
        self._link, self._name = link, full_name(link.type)
        self._types: dict[str, Any] = {}
        self.problem = ""
        if link.encoding in ("ros1", "cdr"):
            try:
                self._types = _types(self._name, link.language, link.definition)
            except ValueError as error:
                self.problem = str(error)
        elif link.encoding != "json":
            self.problem = f"its encoding {link.encoding!r} is not one of ros1, cdr and json"
        self.stamped = any(kind == (Nodetype.NAME, _HEADER) for _, kind in self._types.get(self._name, [])[:1])

    def decode(self, data: bytes) -> Record:
        """Raises ValueError for a message that does not fit its definition."""
        if self.problem:
            return {"data": data}
        try:
            if self._link.encoding == "json":
                value = json.loads(data)
                return value if isinstance(value, dict) else {"data": value}
            cdr = self._link.encoding == "cdr"
            try:
                return _Cursor(data, self._types, cdr).message(self._name)
            except (ValueError, KeyError):
                if not cdr or self._name not in _standard():
                    raise
                return _Cursor(data, _standard(), cdr).message(self._name)  # some bags hold abridged definitions
        except (struct.error, RecursionError):
            raise ValueError("it does not fit its definition") from None
        except KeyError as error:
            raise ValueError(f"its definition uses the unknown type {error}") from None


@functools.cache
def _standard() -> dict[str, Any]:
    return {name: fields for name, (_, fields) in get_typestore(Stores.LATEST).fielddefs.items()}


@functools.lru_cache(maxsize=64)
def _types(name: str, language: str, definition: bytes) -> dict[str, Any]:
    if len(definition) > _LONGEST_DEFINITION:
        raise ValueError(f"its definition is longer than {_LONGEST_DEFINITION >> 10} KiB")
    text, parsed = definition.decode(errors="replace").replace("\r\n", "\n"), {}
    try:
        if language == "ros2idl":
            for part in re.split(r"^={80}\nIDL: .*\n", text, flags=re.MULTILINE):
                parsed.update(get_types_from_idl(part) if part.strip() else {})
        elif language == "ros1msg" or (language == "ros2msg" and text.strip()):
            parsed = get_types_from_msg(text + "\n", name)
    except (TypesysError, ValueError, LookupError, AssertionError, RecursionError):
        raise ValueError(f"the definition of {name} cannot be parsed") from None
    types = _standard() | {kind: fields for kind, (_, fields) in parsed.items()}
    if name not in types:
        raise ValueError(f"the file does not define {name}")
    return types


class _Cursor:
    def __init__(self, data: bytes, types: dict[str, Any], cdr: bool) -> None:
        if cdr and data[:2] not in (b"\0\0", b"\0\1"):
            raise ValueError("it is not plain CDR")
        self._data, self._types, self._cdr = memoryview(data)[4 if cdr else 0 :], types, cdr
        self._order = ">" if cdr and data[1] == 0 else "<"
        self._codes = _CODES if cdr else _ROS1_CODES
        self._at = 0
        self._records_left = 1000 + len(data)  # empty records take no bytes, so the data's end does not bound them

    def message(self, name: str) -> Record:
        record = self.record(name, 0)
        if len(self._data) - self._at > _MOST_PADDING:
            raise ValueError("it is longer than its definition says")
        return record

    def record(self, name: str, depth: int) -> Record:
        self._records_left -= 1
        if depth > _DEEPEST or self._records_left < 0:
            raise ValueError(f"it nests deeper than {_DEEPEST}, or has more parts than bytes")
        fields = [field for field in self._types[name] if field[0] != _FILLER]
        if self._cdr and not fields:
            self._at += 1
        return {field: self._value(kind, depth) for field, kind in fields}

    def _value(self, kind: Any, depth: int) -> Any:
        node, detail = kind
        if node == Nodetype.NAME:
            return self.record(detail, depth + 1)
        if node == Nodetype.BASE:
            if detail[0] == "string":
                return str(self._take(self._number("I"), 1), "utf-8", "replace").removesuffix("\0")
            return self._number(self._codes[detail[0]])
        item, count = detail
        if node == Nodetype.SEQUENCE:
            count = self._number("I")
        if item[0] == Nodetype.BASE and item[1][0] != "string":
            dtype = np.dtype(self._order + self._codes[item[1][0]])
            return np.frombuffer(self._take(count, dtype.itemsize), dtype).astype(dtype.newbyteorder("="), copy=False)
        return [self._value(item, depth) for _ in range(count)]

    def _number(self, code: str) -> Any:
        return struct.unpack(self._order + code, self._take(1, struct.calcsize(code)))[0]

    def _take(self, count: int, size: int) -> memoryview:
        start = self._at + (-self._at % size if self._cdr and count else 0)
        self._at = start + count * size
        if self._at > len(self._data):
            raise ValueError("it is shorter than its definition says")
        return self._data[start : self._at]
