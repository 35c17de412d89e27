"""The messages of an MCAP file, a ROS 1 bag or a ROS 2 database, undecoded and in the file's order.

Bags are read from the front and without their index, so that one whose recorder was killed still opens.
"""

import bz2
import io
import re
import sqlite3
import struct
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from typing import BinaryIO, NamedTuple

import lz4.frame  # type: ignore[import-untyped]
from mcap.records import Channel, Message, Schema

from liestream.errors import InputError
from liestream.recording.journal import STREAM_KEY
from liestream.recording.mcap.compressed_files import decompressed_copy, first_bytes
from liestream.recording.mcap.scanner import MAX_RECORD_BYTES, scan

Warn = Callable[[str], None]

_MAX_METADATA_BYTES = 16 << 20
_BAG_MAGIC = b"#ROSBAG V2.0\n"
_MAGICS = {b"\x89MCAP": "MCAP", _BAG_MAGIC: "ROS 1 bag", b"SQLite format 3\0": "ROS 2 bag (SQLite)"}
_MESSAGE, _CHUNK, _CONNECTION = b"\x02", b"\x05", b"\x07"


class Connection(NamedTuple):
    """A topic, and how its messages are written. `language` is that of the `definition`, such as ros2msg.

    `stream` is the graph's stream that the topic is part of, in a file of our own.
    """

    topic: str
    type: str
    encoding: str
    language: str = ""
    definition: bytes = b""
    stream: str = ""


class Raw(NamedTuple):
    """A message and its receive time in nanoseconds of the recorder's clock. Without `data` it declares a topic."""

    connection: Connection
    received: int = 0
    data: bytes | None = None


def storage_of(file: Path) -> str | None:
    """The name of a file's format, by its first bytes. It may be compressed as a whole."""
    start = first_bytes(file, 16)
    return next((name for magic, name in _MAGICS.items() if start.startswith(magic)), None)


def files_of(path: Path, warn: Warn) -> list[Path]:
    """The file itself, or the parts of the bag in a folder, in order. Compressed ones give way to unpacked copies."""
    if not path.is_dir():
        if not path.is_file():
            raise InputError(f"there is no file or folder {path}; give an MCAP file, a ROS bag or a bag's folder")
        if storage_of(path) is None:
            raise InputError(f"{path} is not a recording; give an MCAP file, a ROS bag or a bag's folder")
        return [decompressed_copy(path)]
    present = [file for file in path.iterdir() if file.is_file() and not file.name.startswith(".")]
    unpacked = [file for file in present if _plain(file) == file or _plain(file) not in present]
    files = sorted(filter(storage_of, unpacked), key=lambda file: (len(_plain(file).name), file.name))
    if not files:
        raise InputError(f"the folder {path} holds no recording; give the folder with the .db3, .mcap or .bag files")
    if listed := _listed(path / "metadata.yaml"):
        if missing := sorted(listed - {_plain(file).name for file in files}):
            warn(f"{path} lacks {', '.join(missing)}, which its metadata.yaml lists; the rest was read")
        files = [file for file in files if _plain(file).name in listed] or files
    if len({(re.sub(r"_\d+$", "", file.stem), file.suffix) for file in map(_plain, files)}) > 1:
        names = ", ".join(file.name for file in files[:10])
        raise InputError(f"the folder {path} holds several recordings ({names}); give one of them")
    return [decompressed_copy(file) for file in files]


def read_raw(file: Path, warn: Warn) -> Iterator[Raw]:
    """Every topic's declaration and every message."""
    storage = storage_of(file)
    return (_mcap if storage == "MCAP" else _bag if storage == "ROS 1 bag" else _database)(file, warn)


def _plain(file: Path) -> Path:
    return file.with_suffix("") if file.suffix == ".zstd" else file


def _listed(metadata: Path) -> set[str]:
    """The file names in a bag's metadata.yaml; all else that it says is in those files too."""
    if not metadata.is_file():
        return set()
    with metadata.open(errors="replace") as stream:
        text = stream.read(min(metadata.stat().st_size, _MAX_METADATA_BYTES))
    items = [line.strip().removeprefix("- ").strip("'\"") for line in text.splitlines()]
    names = {item.removesuffix(".zstd").rpartition("/")[2] for item in items if ": " not in item}
    return {name for name in names if name.endswith((".db3", ".mcap"))}


def _mcap(file: Path, warn: Warn) -> Iterator[Raw]:
    schemas: dict[int, Schema] = {}
    connections: dict[int, Connection] = {}
    for record in scan(file, warn):
        if isinstance(record, Message):
            yield Raw(connections[record.channel_id], record.log_time, record.data)
        elif isinstance(record, Schema):
            schemas[record.id] = record
        elif isinstance(record, Channel):
            connection = Connection(
                record.topic, "", record.message_encoding, stream=record.metadata.get(STREAM_KEY, "")
            )
            if schema := schemas.get(record.schema_id):
                connection = connection._replace(type=schema.name, language=schema.encoding, definition=schema.data)
            connections[record.id] = connection
            yield Raw(connection)


def _database(file: Path, warn: Warn) -> Iterator[Raw]:
    # Even a reader leaves files beside a database unless it is called immutable, which would ignore a pending log.
    mode = "mode=ro" if Path(f"{file}-wal").exists() else "immutable=1"
    connections: dict[int, Connection] = {}
    try:
        with closing(sqlite3.connect(f"{file.absolute().as_uri()}?{mode}", uri=True, check_same_thread=False)) as base:
            base.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, MAX_RECORD_BYTES)
            base.execute("PRAGMA trusted_schema = OFF")
            base.execute("PRAGMA writable_schema = ON")  # or a file shorter than its header says is refused whole
            # Tables only: a view is a program.
            tables = {name for (name,) in base.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}
            if not {"topics", "messages"} <= tables:
                raise InputError(f"{file} is a database but no ROS 2 bag: it lacks the tables topics and messages")
            definitions = {}
            if "message_definitions" in tables:
                query = "SELECT topic_type, encoding, encoded_message_definition FROM message_definitions"
                definitions = {kind: (str(form), str(text or "").encode()) for kind, form, text in base.execute(query)}
            for key, topic, kind, encoding in base.execute("SELECT id, name, type, serialization_format FROM topics"):
                connections[key] = Connection(str(topic), str(kind), str(encoding), *definitions.get(kind, ("", b"")))
                yield Raw(connections[key])
            for key, received, data in base.execute("SELECT topic_id, timestamp, data FROM messages ORDER BY id"):
                if key not in connections or not isinstance(received, int) or not isinstance(data, bytes):
                    raise sqlite3.DataError("a row is no message")
                yield Raw(connections[key], received, data)
    except (sqlite3.Error, UnicodeDecodeError) as error:
        if not connections:
            raise InputError(f"{file} cannot be read as a ROS 2 bag ({error}); copy it again") from None
        warn(f"{file} is cut short or damaged ({error}); what comes before was read")


def _bag(file: Path, warn: Warn) -> Iterator[Raw]:
    connections: dict[bytes, Connection] = {}
    with file.open("rb") as stream:
        stream.seek(len(_BAG_MAGIC))
        place, indexed = stream.tell(), False
        try:
            for outer, block in _records(stream, file):
                if b"index_pos" in outer:
                    index = int.from_bytes(outer[b"index_pos"], "little")
                    indexed = 0 < index <= file.stat().st_size
                inside = (
                    _records(_decompressed(outer, block, file), file) if outer[b"op"] == _CHUNK else [(outer, block)]
                )
                for fields, data in inside:
                    if fields[b"op"] == _MESSAGE:
                        seconds, rest = struct.unpack("<II", fields[b"time"])
                        yield Raw(connections[fields[b"conn"]], seconds * 10**9 + rest, data)
                    elif fields[b"op"] == _CONNECTION and fields[b"conn"] not in connections:
                        about = _fields(data)
                        topic, kind = (text.decode(errors="replace") for text in (fields[b"topic"], about[b"type"]))
                        connection = Connection(topic, kind, "ros1", "ros1msg", about.get(b"message_definition", b""))
                        connections[fields[b"conn"]] = connection
                        yield Raw(connection)
                place = stream.tell()
            if not indexed:
                raise EOFError
        except InputError:
            raise
        except (EOFError, KeyError, struct.error, OSError, RuntimeError):
            warn(f"{file} is cut short or damaged after byte {place}; what comes before was read")


def _records(stream: BinaryIO, file: Path) -> Iterator[tuple[dict[bytes, bytes], bytes]]:
    def block(prefix: bytes) -> tuple[bytes, bool]:
        (size,) = struct.unpack("<I", prefix)
        _check_size(size, file)
        data = stream.read(size)
        return data, len(data) == size

    while prefix := stream.read(4):
        fields = _fields(block(prefix)[0])
        data, whole = block(stream.read(4))
        if whole or fields[b"op"] == _CHUNK:  # a cut chunk still begins with whole messages
            yield fields, data
        if not whole:
            raise EOFError


def _fields(header: bytes) -> dict[bytes, bytes]:
    fields, at = {}, 0
    while at < len(header):
        (size,) = struct.unpack_from("<I", header, at)
        name, equals, value = header[at + 4 : at + 4 + size].partition(b"=")
        if not equals:
            raise KeyError(name)
        fields[name], at = value, at + 4 + size
    return fields


def _decompressed(fields: dict[bytes, bytes], data: bytes, file: Path) -> BinaryIO:
    (size,) = struct.unpack("<I", fields[b"size"])
    _check_size(size, file)
    if fields[b"compression"] != b"none" and data:
        unpacker = {b"bz2": bz2.BZ2Decompressor, b"lz4": lz4.frame.LZ4FrameDecompressor}[fields[b"compression"]]
        data = unpacker().decompress(data, max_length=size)
    return io.BytesIO(data)


def _check_size(size: int, file: Path) -> None:
    if size > MAX_RECORD_BYTES:
        raise InputError(
            f"{file} has a record that claims {size >> 20} MiB, and the limit is {MAX_RECORD_BYTES >> 20} MiB; "
            "it is damaged, or must be written again with smaller chunks"
        )
