"""Records streams into an MCAP file."""

import json
import os
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from liestream.errors import Fault, InputError
from liestream.recording import channels
from liestream.recording.journal import ROLE_KEY, STREAM_KEY
from liestream.recording.mcap.writer import McapFile
from liestream.streams.bounded_queue import BoundedQueue
from liestream.streams.clock import NS

MAX_QUEUE_BYTES = 256 << 20
_CHUNK_BYTES = 1 << 20
_FLUSH_NS = NS // 4
_WAKE_SECONDS = 0.2
_ENTRY_BYTES = 300  # What Python needs to hold a queued entry, beside its data.


class Recorder:
    """Keeps every message or fails loudly: after one Fault it takes no more, and the file stays readable.

    Args:
        path: The file to create. An existing one is replaced only with `force`.
        header: JSON, on disk before the constructor returns.
        joint_names: By stream, the names for its JointStates and JointCommands.
        jpeg: A quality from 1 to 100 for the images of Frames, or None to keep them exact.
        threaded: Whether a thread compresses and writes, so that `write` never waits for the disk.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        header: dict[str, Any],
        joint_names: Mapping[str, Sequence[str]],
        force: bool = False,
        jpeg: int | None = None,
        threaded: bool,
    ) -> None:
        check_quality(jpeg)
        text = _json(header)
        metadata = {
            "version": str(channels.VERSION),
            "jpeg": str(jpeg or ""),
            "header": text,
            "crc": channels.checksum(text),
        }
        self._path, self._quality = path, jpeg or 0
        self._encoder = channels.Encoder(joint_names, jpeg=jpeg is not None)
        try:
            self._file = Path(path).open("wb" if force else "xb", buffering=0)  # noqa: SIM115
        except FileExistsError:
            raise InputError(f"{path} exists; choose another name, or replace it with --force") from None
        except OSError as error:
            raise InputError(f"cannot record to {path}: {error.strerror}; choose another path") from None
        self._mcap = McapFile(self._file)
        self._channels: dict[tuple[str, channels.ChannelKind], int] = {}
        self._topics: set[str] = set()
        self._flushed = 0
        self._cause: str | None = None
        self._raised = self._closed = self._unwritable = False
        behind = f"the disk fell {MAX_QUEUE_BYTES >> 20} MiB behind; use a faster one, or record images as JPEG"
        self._queue: BoundedQueue[tuple[str, int, list[channels.Part]]]
        self._queue = BoundedQueue("all", sys.maxsize, max_bytes=MAX_QUEUE_BYTES, why_full=lambda: behind)
        self._wake = threading.Event()
        self._attempt(self._mcap.start)
        self._attempt(self._mcap.metadata, channels.HEADER, metadata)
        self._thread = threading.Thread(target=self._work, name="recorder", daemon=True) if threaded else None
        if self._thread:
            self._thread.start()

    @property
    def warnings(self) -> list[str]:
        """One for each stream that carried something which cannot be stored."""
        return [
            f"the stream {stream!r} carried {what}; only the name of its type is recorded"
            for stream, what in self._encoder.left_out.copy().items()
        ]

    def write(self, stream: str, time: int, message: Any) -> None:
        """Records the message as it is now, as having passed at the stamp `time`."""
        if self._cause is None and not self._closed:
            parts = self._encoder.encode(stream, message)
            if self._thread:
                self._enqueue(stream, time, parts)
            else:
                if abs(time - self._flushed) >= _FLUSH_NS:
                    self._flushed = time
                    self._attempt(self._mcap.flush)
                self._attempt(self._store, stream, time, parts)
        if self._cause is not None:
            self._raise_once()

    def close(self, summary: dict[str, Any] | None = None) -> None:
        """Writes what is queued, the `summary` (JSON) and the index. A second call does nothing."""
        if self._closed:
            return
        self._closed = True
        if self._thread:
            self._wake.set()
            self._thread.join()
        try:
            if self._cause is not None:
                self._attempt(self._mcap.metadata, channels.STOPPED, {"cause": self._cause})
            if summary is not None:
                self._attempt(self._mcap.metadata, channels.SUMMARY, {"summary": _json(summary)})
        finally:
            self._attempt(self._mcap.finish)
            self._attempt(self._file.close)
            self._file.close()
        if self._cause is not None:
            self._raise_once()

    def _raise_once(self) -> None:
        if not self._raised:
            self._raised = True
            raise Fault(f"recording to {self._path} stopped: {self._cause}. What was written can be read")

    def _attempt(self, action: Callable[..., None], *arguments: Any) -> None:
        if self._unwritable:
            return
        try:
            action(*arguments)
        except Exception as error:  # Whatever it is, a thread that died of it would lose the rest in silence.
            self._unwritable = True
            self._cause = self._cause or getattr(error, "strerror", None) or f"{type(error).__name__}: {error}"

    def _enqueue(self, stream: str, time: int, parts: list[channels.Part]) -> None:
        try:
            self._queue.put((stream, time, parts), _ENTRY_BYTES + sum(len(data) for _, data in parts))
        except Fault as full:
            self._cause = self._cause or str(full)
        if self._queue.nbytes >= _CHUNK_BYTES and not self._wake.is_set():
            self._wake.set()

    def _work(self) -> None:
        last = False
        while not last:
            self._wake.wait(_WAKE_SECONDS)
            self._wake.clear()
            last = self._closed
            for _ in range(len(self._queue)):
                self._attempt(self._store, *self._queue.get())
            self._attempt(self._mcap.flush)

    def _store(self, stream: str, time: int, parts: list[channels.Part]) -> None:
        for kind, data in parts:
            channel = self._channels.get((stream, kind)) or self._open_channel(stream, kind)
            if kind is channels.JPEG:
                data = channels.compressed(data, stream, self._quality)
            # MCAP's times have no sign: a negative one is logged at 0, and published at its magnitude.
            self._mcap.message(channel, max(time, 0), abs(time), data)
        if self._mcap.pending >= _CHUNK_BYTES:
            self._mcap.flush()

    def _open_channel(self, stream: str, kind: channels.ChannelKind) -> int:
        topic = f"/{stream}{kind.suffix}"
        while topic in self._topics:  # ROS allows a topic one type.
            topic += "/" + kind.ros_type.name.rpartition("/")[2]
        self._topics.add(topic)
        metadata = {"offered_qos_profiles": "", STREAM_KEY: stream, ROLE_KEY: kind.role}
        self._channels[stream, kind] = self._mcap.channel(topic, kind.ros_type.name, kind.ros_type.schema, metadata)
        return self._channels[stream, kind]


def check_quality(jpeg: int | None) -> None:
    """Refuses what is no JPEG quality."""
    if jpeg is not None and (type(jpeg) is not int or not 1 <= jpeg <= 100):
        raise InputError(f"jpeg is a quality, a whole number from 1 to 100, not {jpeg!r}")


def _json(value: dict[str, Any]) -> str:
    try:
        return json.dumps(value)
    except (TypeError, ValueError, RecursionError) as error:
        raise InputError(f"a recording's header and summary must be JSON: {error}") from None
