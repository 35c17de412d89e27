import io
import struct
import tracemalloc

import pytest
import zstandard
from mcap.records import Channel, Header, Message, Metadata, Schema
from mcap.writer import CompressionType, Writer

from liestream.errors import InputError
from liestream.recording.mcap import scanner
from liestream.recording.mcap.scanner import MAGIC, scan

PAYLOADS = [b"message %d" % n for n in range(6)]


def foreign(**options):
    out = io.BytesIO()
    writer = Writer(out, chunk_size=100, **options)
    writer.start()
    channel = writer.register_channel("/a", "raw", writer.register_schema("A", "text", b"a"), {"k": "v"})
    writer.add_attachment(0, 0, "note", "text/plain", b"skipped")
    writer.add_metadata("about", {"who": "me"})
    for time, payload in enumerate(PAYLOADS):
        writer.add_message(channel, time, payload, time)
    writer.finish()
    return out.getvalue()


def read(path, data):
    path.write_bytes(data)
    warnings = []
    return [record.data for record in scan(path, warnings.append) if isinstance(record, Message)], warnings


@pytest.mark.parametrize("options", [*({"compression": kind} for kind in CompressionType), {"use_chunking": False}])
def test_a_file_cut_at_any_byte_gives_its_intact_part_and_one_warning(tmp_path, options):
    whole, path, counts = foreign(**options), tmp_path / "a.mcap", []
    assert read(path, whole) == (PAYLOADS, [])
    kinds = [type(record) for record in scan(path, print)]
    assert [kinds.count(kind) for kind in (Header, Schema, Channel, Metadata)] == [1, 1, 1, 1]
    for size in range(len(whole)):
        found, warnings = read(path, whole[:size])
        assert found == PAYLOADS[: len(found)]
        assert len(warnings) == 1
        if options.get("compression") in (None, CompressionType.NONE):
            assert len(found) == sum(payload in whole[:size] for payload in PAYLOADS)
        counts.append(len(found))
    assert counts == sorted(counts)
    assert counts[-1] == len(PAYLOADS)


@pytest.mark.parametrize("compression", CompressionType)
def test_a_damaged_byte_never_gives_a_wrong_message(tmp_path, compression):
    whole = foreign(compression=compression)
    for at in range(len(whole)):
        try:
            found, warnings = read(tmp_path / "a.mcap", whole[:at] + bytes([whole[at] ^ 0x10]) + whole[at + 1 :])
        except InputError:
            continue
        assert set(found) <= set(PAYLOADS)
        assert len(warnings) <= 1


def test_a_wrong_checksum_ends_the_file_with_a_warning(tmp_path):
    damaged = foreign(compression=CompressionType.NONE).replace(b"message 5", b"massage 5")
    found, (warning,) = read(tmp_path / "a.mcap", damaged)
    assert found == PAYLOADS[: len(found)] != []
    assert "damaged chunk" in warning


@pytest.mark.parametrize("claimed", [100, 1 << 40])
def test_a_chunk_beyond_the_limit_is_refused_without_its_memory(tmp_path, claimed):
    data = zstandard.compress(bytes(1 << 20)) * 600
    body = struct.pack("<QQQII4sQ", 0, 0, claimed, 0, 4, b"zstd", len(data)) + data
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="512 MiB"):
            read(tmp_path / "a.mcap", MAGIC + struct.pack("<BQ", 6, len(body)) + body)
        assert tracemalloc.get_traced_memory()[1] < 8 << 20
    finally:
        tracemalloc.stop()


def test_schemas_cannot_pile_up_in_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(scanner, "MAX_DECLARED_BYTES", 1000)
    writer = Writer(out := io.BytesIO(), use_chunking=False)
    writer.start()
    for _ in range(3):
        writer.register_schema("A", "text", bytes(400))
    writer.finish()
    with pytest.raises(InputError, match=r"schemas.*beyond the limit"):
        read(tmp_path / "a.mcap", out.getvalue())


def test_what_is_no_mcap_is_refused(tmp_path):
    (tmp_path / "text").write_text("t,q0\n0,1\n")
    for path in (tmp_path / "text", tmp_path / "missing", tmp_path):
        with pytest.raises(InputError, match=path.name):
            list(scan(path, print))
