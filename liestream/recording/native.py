"""Reads our own recordings back into our messages."""

import json
import os
from collections.abc import Callable, Collection, Iterator
from contextlib import closing
from functools import partial
from itertools import islice
from typing import Any

from mcap.records import Channel, Message, Metadata, Schema

from liestream.errors import InputError
from liestream.messages import Frame
from liestream.recording import channels
from liestream.recording.journal import ROLE_KEY, STREAM_KEY, Entry
from liestream.recording.mcap.scanner import scan
from liestream.recording.printable import note, printable
from liestream.robots import Robot
from liestream.robots.robot import robot_from


def _header_record(path: str | os.PathLike[str], warnings: list[str]) -> dict[str, str] | None:
    with closing(scan(path, warnings.append)) as records:
        for record in islice(records, 2):
            if isinstance(record, Metadata) and record.name == channels.HEADER:
                return record.metadata
    return None


def is_native(path: str | os.PathLike[str]) -> bool:
    """Whether liestream recorded this file, in any version of the format."""
    try:
        return _header_record(path, []) is not None
    except InputError:
        return False


class NativeRecording:
    """A file that a Recorder wrote, whole or not.

    Attributes:
        header: What the Recorder was given.
        version: Of the format.
        release: Of the liestream that recorded it.
        jpeg: Whether the images of Frames were stored with loss.
        warnings: What was found missing so far.
        summary: What the Recorder was closed with, once `entries` has reached it.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = path
        self.warnings: list[str] = []
        self._warn = partial(note, self.warnings)
        self.summary: dict[str, Any] | None = None
        if (metadata := _header_record(path, self.warnings)) is None:
            why = "it is cut short or damaged before its header" if self.warnings else "another tool wrote it"
            raise InputError(f"{path} is not a liestream recording: {why}. Make one with `liestream run --record`")
        version = metadata.get("version", "")
        if version != str(channels.VERSION):
            raise InputError(
                f"{path} has the recording format {version[:20]!r}, and this release reads format {channels.VERSION}; "
                "upgrade liestream"
            )
        if metadata.get("crc") != channels.checksum(metadata.get("header", "")):
            raise self._malformed("its header", "its checksum is wrong")
        self.version = int(version)
        self.jpeg = bool(metadata.get("jpeg"))
        self.header = self._object(metadata, "header")
        self.release = printable(str(self.header.get("release", "0.1.0"))[:40])  # the first did not name itself

    def robots(self) -> dict[str, Robot]:
        """The robot of each arm, by the arm's name."""
        try:
            return {name: robot_from(arm["robot"]) for name, arm in self.header.get("arms", {}).items()}
        except Exception as error:
            raise self._malformed("its robot", error) from None

    def entries(self, streams: Collection[str] | None = None) -> Iterator[Entry]:
        """The messages of these streams, or of all, in the order of writing."""
        schemas: dict[int, Schema] = {}
        wanted: dict[int, tuple[str, str, Callable[[bytes], Any]]] = {}
        earlier: dict[str, Any] = {}  # The parts of a Frame, which are written together with its image last.
        for record in scan(self.path, self._warn):
            if isinstance(record, Message):
                if record.channel_id not in wanted:
                    continue
                stream, role, read = wanted[record.channel_id]
                time = record.log_time or -record.publish_time
                try:
                    value = read(record.data)
                except Exception as error:  # NumPy, JSON and OpenCV each have errors of their own
                    raise self._malformed(f"the message of {stream[:200]!r} at {time / 1e9:.3f} s", error) from None
                if role in ("intrinsics", "depth"):
                    earlier[role] = value
                    continue
                if role == "image":
                    value, earlier = Frame(stamp=value[0], image=value[1], **earlier), {}
                yield Entry(stream, time, value)
            elif isinstance(record, Schema):
                schemas[record.id] = record
            elif isinstance(record, Channel):
                name, role = record.metadata.get(STREAM_KEY), record.metadata.get(ROLE_KEY, "")
                if name is not None and role != "view" and (streams is None or name in streams):
                    wanted[record.id] = name, role, self._reader(record, role, schemas.get(record.schema_id))
            elif isinstance(record, Metadata) and record.name == channels.SUMMARY:
                self.summary = self._object(record.metadata, "summary")
            elif isinstance(record, Metadata) and record.name == channels.STOPPED:
                self._warn(f"{self.path} ends before its run did: {record.metadata.get('cause', '')[:200]}")

    def _malformed(self, what: str, why: object) -> InputError:
        return InputError(printable(f"{self.path}: {what} is malformed ({str(why)[:200]}); use an unaltered copy"))

    def _reader(self, channel: Channel, role: str, schema: Schema | None) -> Callable[[bytes], Any]:
        read = None if schema is None else channels.reader_of(role, schema.name, schema.data)
        if read is None:
            raise InputError(
                f"{self.path}: the topic {channel.topic[:200]!r} has a type that this release does not know; "
                "upgrade liestream"
            )
        return read

    def _object(self, metadata: dict[str, str], key: str) -> dict[str, Any]:
        try:
            value = json.loads(metadata[key])
        except (KeyError, ValueError, RecursionError):
            value = None
        if not isinstance(value, dict):
            raise self._malformed(f"its {key}", "it is no JSON object")
        return value
