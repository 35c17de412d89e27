"""Writes an MCAP file. The `mcap` writer fixes zstd at a level that is too slow for noisy images."""

import io
import struct
import zlib
from collections import Counter

import zstandard
from mcap import records
from mcap.data_stream import RecordBuilder
from mcap.opcode import Opcode

from liestream.recording.mcap.scanner import MAGIC

_MESSAGE = struct.Struct("<BQHIQQ")
_CHUNK = struct.Struct("<BQQQQII4sQ")
_PREFIX_BYTES = 9


def _packed(record: records.McapRecord) -> bytes:
    builder = RecordBuilder()
    record.write(builder)
    return bytes(builder.end())  # type: ignore[no-untyped-call]


class McapFile:
    """Messages gather in one chunk until `flush` hands it to the operating system."""

    def __init__(self, file: io.FileIO) -> None:
        self._file = file
        self._offset = 0
        self._compressor = zstandard.ZstdCompressor(level=1)
        self._schemas: dict[tuple[str, str], int] = {}  # by definition too, since a class may be declared again
        self._channels = self._chunks = self._metadata_count = 0
        self._counts: Counter[int] = Counter()
        self._span: tuple[int, int] | None = None
        self._summary = {
            opcode: bytearray()
            for opcode in (Opcode.SCHEMA, Opcode.CHANNEL, Opcode.STATISTICS, Opcode.CHUNK_INDEX, Opcode.METADATA_INDEX)
        }
        self._pieces: list[bytes | memoryview] = []
        self._index: dict[int, list[int]] = {}  # By channel: time, offset, time, offset, ...
        self.pending = 0

    def start(self) -> None:
        """Writes the opening of the file."""
        self._write(MAGIC + _packed(records.Header(profile="ros2", library="liestream")))

    def metadata(self, name: str, values: dict[str, str]) -> None:
        """Written at once, after the messages so far."""
        self.flush()
        data = _packed(records.Metadata(name=name, metadata=values))
        index = records.MetadataIndex(offset=self._offset, length=len(data), name=name)
        self._summary[Opcode.METADATA_INDEX] += _packed(index)
        self._metadata_count += 1
        self._write(data)

    def channel(self, topic: str, type_name: str, definition: str, metadata: dict[str, str]) -> int:
        """The number of a new channel of ROS 2 messages."""
        if (number := self._schemas.get((type_name, definition))) is None:
            number = self._schemas[type_name, definition] = len(self._schemas) + 1
            self._declare(Opcode.SCHEMA, records.Schema(number, definition.encode(), "ros2msg", type_name))
        self._channels += 1
        self._declare(Opcode.CHANNEL, records.Channel(self._channels, topic, "cdr", metadata, number))
        return self._channels

    def message(self, channel: int, logged: int, published: int, data: memoryview) -> None:
        """Adds to the open chunk."""
        length = _MESSAGE.size + len(data)
        sequence = self._counts[channel] % (1 << 32)
        self._counts[channel] += 1
        head = _MESSAGE.pack(Opcode.MESSAGE, length - _PREFIX_BYTES, channel, sequence, logged, published)
        self._pieces += head, data
        self._index.setdefault(channel, []).extend((logged, self.pending))
        self.pending += length

    def flush(self) -> None:
        """Writes the open chunk and its index."""
        if not self._index:
            return
        plain = b"".join(self._pieces)
        data = self._compressor.compress(plain)
        times = [time for pairs in self._index.values() for time in pairs[::2]]
        first, last = min(times), max(times)
        length = _CHUNK.size + len(data)
        head = _CHUNK.pack(
            Opcode.CHUNK, length - _PREFIX_BYTES, first, last, len(plain), zlib.crc32(plain), 4, b"zstd", len(data)
        )
        indexes, offsets = bytearray(), {}
        for channel, pairs in self._index.items():
            offsets[channel] = self._offset + length + len(indexes)
            size = 8 * len(pairs)
            indexes += struct.pack(f"<BQHI{len(pairs)}Q", Opcode.MESSAGE_INDEX, 6 + size, channel, size, *pairs)
        self._summary[Opcode.CHUNK_INDEX] += _packed(
            records.ChunkIndex(
                chunk_length=length,
                chunk_start_offset=self._offset,
                compression="zstd",
                compressed_size=len(data),
                message_start_time=first,
                message_end_time=last,
                message_index_length=len(indexes),
                message_index_offsets=offsets,
                uncompressed_size=len(plain),
            )
        )
        self._chunks += 1
        self._span = (min(first, self._span[0]), max(last, self._span[1])) if self._span else (first, last)
        self._pieces, self._index, self.pending = [], {}, 0
        self._write(b"".join((head, data, indexes)))

    def finish(self) -> None:
        """Writes the summary and the footer."""
        self.flush()
        self._write(_packed(records.DataEnd(data_section_crc=0)))
        first, last = self._span or (0, 0)
        self._summary[Opcode.STATISTICS] += _packed(
            records.Statistics(
                attachment_count=0,
                channel_count=self._channels,
                channel_message_counts=self._counts,
                chunk_count=self._chunks,
                message_count=self._counts.total(),
                message_start_time=first,
                message_end_time=last,
                metadata_count=self._metadata_count,
                schema_count=len(self._schemas),
            )
        )
        summary, offsets = bytearray(), b""
        for opcode, group in self._summary.items():
            if group:
                start = self._offset + len(summary)
                offsets += _packed(
                    records.SummaryOffset(group_opcode=opcode, group_start=start, group_length=len(group))
                )
                summary += group
        summary += offsets + struct.pack("<BQQQ", Opcode.FOOTER, 20, self._offset, self._offset + len(summary))
        self._write(b"".join((summary, struct.pack("<I", zlib.crc32(summary)), MAGIC)))

    def _declare(self, opcode: Opcode, record: records.McapRecord) -> None:
        data = _packed(record)
        self._summary[opcode] += data
        self._pieces.append(data)
        self.pending += len(data)

    def _write(self, data: bytes) -> None:
        rest = memoryview(data)
        while rest:
            rest = rest[self._file.write(rest) :]
        self._offset += len(data)
