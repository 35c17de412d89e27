"""Files that are compressed as a whole, as `ros2 bag record --compression-mode file` leaves them."""

import functools
import tempfile
from contextlib import suppress
from pathlib import Path

import zstandard

from liestream.errors import InputError
from liestream.recording.mcap.scanner import MAX_RECORD_BYTES

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_MAX_GROWTH = 100


def first_bytes(file: Path, size: int) -> bytes:
    """The first bytes of what a file holds, or fewer if they cannot be unpacked."""
    with file.open("rb") as stream:
        if not (start := stream.read(size)).startswith(ZSTD_MAGIC):
            return start
        stream.seek(0)
        with suppress(zstandard.ZstdError):
            return zstandard.ZstdDecompressor().stream_reader(stream).read(size)
    return b""


def decompressed_copy(file: Path) -> Path:
    """The file itself, or if it is compressed a temporary copy that lasts as long as the process."""
    with file.open("rb") as stream:
        if stream.read(len(ZSTD_MAGIC)) != ZSTD_MAGIC:
            return file
    status = file.stat()
    return Path(_folder_with(file.absolute(), status.st_size, status.st_mtime_ns).name) / file.name


@functools.cache
def _folder_with(file: Path, size: int, _changed: int) -> tempfile.TemporaryDirectory[str]:
    """SQLite needs a real file. Of a cut or damaged one the beginning is unpacked, and its reader finds it short."""
    folder, most = tempfile.TemporaryDirectory(prefix="liestream-"), max(MAX_RECORD_BYTES, _MAX_GROWTH * size)
    try:
        with file.open("rb") as packed, (Path(folder.name) / file.name).open("wb") as plain:
            reader = zstandard.ZstdDecompressor().stream_reader(packed, read_across_frames=True)
            with suppress(zstandard.ZstdError):
                while piece := reader.read(1 << 16):
                    if plain.tell() > most:
                        raise OSError(f"it grows beyond the limit of {most >> 20} MiB")
                    plain.write(piece)
    except OSError as error:
        folder.cleanup()
        raise InputError(f"{file} cannot be unpacked: {error.strerror or error}; unpack it with `zstd -d`") from None
    return folder
