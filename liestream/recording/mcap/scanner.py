"""Reads any MCAP file front to back, trusting none of its lengths and needing no index."""

import io
import os
import stat
import struct
import zlib
from collections.abc import Callable, Generator, Iterator
from pathlib import Path
from typing import BinaryIO

import lz4.frame  # type: ignore[import-untyped]
import zstandard
from mcap.opcode import Opcode
from mcap.records import Channel, Header, Message, Metadata, Schema

from liestream.errors import InputError

MAGIC = b"\x89MCAP0\r\n"
MAX_RECORD_BYTES = 512 << 20
MAX_DECLARED_BYTES = 64 << 20  # of all schemas and channels, which readers keep; and of one metadata record

Scanned = Schema | Channel | Message | Metadata | Header

_PREFIX = struct.Struct("<BQ")
_MESSAGE = struct.Struct("<HIQQ")
_PIECE = 1 << 20
_WANTED = frozenset({Opcode.HEADER, Opcode.SCHEMA, Opcode.CHANNEL, Opcode.MESSAGE, Opcode.METADATA})
_TOO_MUCH = f"brings the schemas, channels or metadata beyond the limit of {MAX_DECLARED_BYTES >> 20} MiB"


class _Broken(Exception):
    """The file cannot be trusted from here on."""


class _TooLarge(Exception):
    """The message goes on from "the record"."""

    def __init__(self, message: str = f"unpacks to more than the limit of {MAX_RECORD_BYTES >> 20} MiB") -> None:
        super().__init__(message)


def scan(path: str | os.PathLike[str], warn: Callable[[str], None]) -> Generator[Scanned, None, None]:
    """The records in the order of the file, one chunk in memory at a time.

    A schema or channel comes once, before its first use. A cut or damaged file gives its intact part and one warning.
    A file that is no MCAP, or has a record that unpacks beyond `MAX_RECORD_BYTES`, raises InputError.
    """
    offset = 0
    try:
        if not stat.S_ISREG((status := Path(path).stat()).st_mode):
            raise InputError(f"{path} is not a file; give the path of an .mcap file")
        with Path(path).open("rb") as file:
            if not MAGIC.startswith(file.read(len(MAGIC))):
                raise InputError(f"{path} is not an MCAP file: it does not begin as one. Give an .mcap recording")
            parser = _Parser()
            offset = file.tell()
            while len(prefix := file.read(_PREFIX.size)) == _PREFIX.size:
                opcode, length = _PREFIX.unpack(prefix)
                left = max(0, status.st_size - offset - _PREFIX.size)
                if opcode == Opcode.CHUNK:
                    yield from parser.chunk(_body(file, min(length, left)), cut=length > left)
                if length > left:
                    break
                if opcode in _WANTED:
                    if record := parser.record(opcode, _body(file, length)):
                        yield record
                elif opcode == 0:
                    raise _Broken("has a damaged record")
                offset = file.seek(offset + _PREFIX.size + length)
                if opcode == Opcode.FOOTER:
                    if file.read(len(MAGIC)) == MAGIC:
                        return
                    break
            raise _Broken("is cut short")
    except _Broken as broken:
        warn(f"{path} {broken} at byte {offset}; the part before that was read")
    except _TooLarge as large:
        raise InputError(
            f"{path}: the record at byte {offset} {large}; if the file is sound, write it again in smaller pieces"
        ) from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}; check the path") from None


def _body(file: BinaryIO, length: int) -> memoryview:
    if length > MAX_RECORD_BYTES:
        raise _TooLarge
    return memoryview(file.read(length))


class _Fields:
    """The fields of one record. Bytes after the last known field belong to later versions of MCAP."""

    def __init__(self, data: memoryview) -> None:
        self.rest = data

    def take(self, count: int) -> memoryview:
        if count > len(self.rest):
            raise _Broken("has a damaged record")
        taken, self.rest = self.rest[:count], self.rest[count:]
        return taken

    def number(self, size: int) -> int:
        return int.from_bytes(self.take(size), "little")

    def text(self) -> str:
        try:
            return str(self.take(self.number(4)), "utf-8")
        except UnicodeDecodeError:
            raise _Broken("has a damaged record") from None

    def mapping(self) -> dict[str, str]:
        pairs, found = _Fields(self.take(self.number(4))), {}
        while pairs.rest:
            key = pairs.text()
            found[key] = pairs.text()
        return found


class _Parser:
    def __init__(self) -> None:
        self._schemas = {0}  # Zero stands for no schema.
        self._channels: set[int] = set()
        self._declared = 0

    def record(self, opcode: int, body: memoryview) -> Scanned | None:
        if opcode == Opcode.MESSAGE:
            if len(body) < _MESSAGE.size:
                raise _Broken("has a damaged record")
            channel, sequence, logged, published = _MESSAGE.unpack_from(body)
            if channel not in self._channels:
                raise _Broken("has a message of an unknown channel")
            return Message(channel, logged, bytes(body[_MESSAGE.size :]), published, sequence)
        fields = _Fields(body)
        if len(body) > MAX_DECLARED_BYTES:
            raise _TooLarge(_TOO_MUCH)
        if opcode == Opcode.HEADER:
            return Header(profile=fields.text(), library=fields.text())
        if opcode == Opcode.METADATA:
            return Metadata(name=fields.text(), metadata=fields.mapping())
        number = fields.number(2)
        known = self._schemas if opcode == Opcode.SCHEMA else self._channels
        if number in known:
            return None
        known.add(number)
        self._declared += len(body)
        if self._declared > MAX_DECLARED_BYTES:
            raise _TooLarge(_TOO_MUCH)
        if opcode == Opcode.SCHEMA:
            name, encoding = fields.text(), fields.text()
            return Schema(id=number, name=name, encoding=encoding, data=bytes(fields.take(fields.number(4))))
        if (schema := fields.number(2)) not in self._schemas:
            raise _Broken("has a channel of an unknown schema")
        return Channel(
            id=number, schema_id=schema, topic=fields.text(), message_encoding=fields.text(), metadata=fields.mapping()
        )

    def chunk(self, body: memoryview, *, cut: bool) -> Iterator[Scanned]:
        """Of a chunk that is `cut`, the whole records that can still be decompressed."""
        fields = _Fields(body)
        try:
            fields.take(16)
            size, crc, compression, length = fields.number(8), fields.number(4), fields.text(), fields.number(8)
        except _Broken:
            if cut:
                return
            raise
        if size > MAX_RECORD_BYTES:
            raise _TooLarge
        cut = cut and length > len(fields.rest)
        data = _decompressed(fields.rest if cut else fields.take(length), compression, size)
        if not cut and (len(data) != size or (crc and zlib.crc32(data) != crc)):
            raise _Broken("has a damaged chunk")
        at = 0
        while at + _PREFIX.size <= len(data):
            opcode, length = _PREFIX.unpack_from(data, at)
            start, at = at + _PREFIX.size, at + _PREFIX.size + length
            if opcode == 0:
                raise _Broken("has a damaged chunk")
            if at <= len(data) and opcode in _WANTED and (record := self.record(opcode, data[start:at])):
                yield record
        if at != len(data) and not cut:
            raise _Broken("has a damaged chunk")


def _decompressed(compressed: memoryview, compression: str, size: int) -> memoryview:
    """As much as unpacks without an error. What goes beyond the claimed `size` is counted, and not kept."""
    if not compression:
        return compressed
    if compression == "zstd":
        read = zstandard.ZstdDecompressor().stream_reader(compressed, read_across_frames=True).read
    elif compression == "lz4":
        read = lz4.frame.LZ4FrameFile(io.BytesIO(compressed)).read1
    else:
        raise _Broken(f"has a chunk of the unknown compression {compression[:20]!r}")
    data, total = bytearray(), 0
    try:
        while piece := read(_PIECE):
            total += len(piece)
            if total > MAX_RECORD_BYTES:
                raise _TooLarge
            if total <= size:
                data += piece
    except (zstandard.ZstdError, RuntimeError, EOFError):
        pass  # The caller finds the data short.
    if total > size:
        raise _Broken("has a damaged chunk")
    return memoryview(data)
