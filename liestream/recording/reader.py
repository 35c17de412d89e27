"""One way to open any recording: ours, another tool's MCAP, a ROS 1 bag or a ROS 2 bag."""

import functools
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from liestream.errors import InputError
from liestream.recording.journal import Entry
from liestream.recording.native import NativeRecording, is_native
from liestream.recording.printable import note, printable
from liestream.recording.ros.storage import Raw, files_of, read_raw, storage_of
from liestream.recording.ros.streams import RosStreams
from liestream.recording.ros.survey import Tally, survey
from liestream.robots import Robot
from liestream.streams.clock import NS


@dataclass(frozen=True)
class Topic:
    """`first` and `last` are receive times in nanoseconds since the file's first message, or None without messages."""

    name: str
    type: str
    count: int
    first: int | None
    last: int | None

    @property
    def rate(self) -> float | None:
        """The mean number of messages a second."""
        span = (self.last or 0) - (self.first or 0)
        return (self.count - 1) * NS / span if span else None


@dataclass(frozen=True)
class Summary:
    """A recording's format, and its topics in the order of their names."""

    format: str
    topics: tuple[Topic, ...]

    @property
    def messages(self) -> int:
        """How many there are in all."""
        return sum(topic.count for topic in self.topics)

    @property
    def duration(self) -> float:
        """Seconds from the first message to the last."""
        return max((topic.last or 0 for topic in self.topics), default=0) / NS


class Recording:
    """An MCAP file, a ROS 1 bag, or a ROS 2 bag's folder or file. The content tells which, not the name.

    It holds no file open. `native` is set if liestream wrote it.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser()
        self._warnings: list[str] = []
        self._warn = functools.partial(note, self._warnings)
        try:
            self._files = files_of(self.path, self._warn)
            self._format = str(storage_of(self._files[0]))
        except OSError as error:
            raise InputError(f"{self.path} cannot be read ({error.strerror}); check that you may read it") from None
        except InputError as error:
            raise InputError(printable(error)) from None
        ours = self._format == "MCAP" and len(self._files) == 1 and is_native(self._files[0])
        self.native: NativeRecording | None = NativeRecording(self._files[0]) if ours else None

    @property
    def warnings(self) -> list[str]:
        """What was wrong with the part read so far, such as a cut."""
        return list(dict.fromkeys([*self._warnings, *(self.native.warnings if self.native else ())]))

    def summary(self) -> Summary:
        """Counts what is really there, in one pass over the file."""
        start = min((tally.first for tally in self._tallies.values() if tally.count), default=0)
        topics = (
            Topic(name, tally.connection.type, tally.count, tally.first - start, tally.last - start)
            if tally.count
            else Topic(name, tally.connection.type, 0, None, None)
            for name, tally in sorted(self._tallies.items())
        )
        return Summary("liestream MCAP" if self.native else self._format, tuple(topics))

    def streams(self) -> list[str]:
        """The names that `entries` takes. In a file of ours, one stream of Frames has several topics."""
        if self.native:
            return sorted({tally.connection.stream for tally in self._tallies.values()} - {""})
        return sorted(self._tallies)

    def stream(self, name: str) -> str:
        """A stream's name as its entries spell it, given with or without the leading slash."""
        names = self.streams()
        for spelling in (name, name.removeprefix("/"), f"/{name}"):
            if spelling in names:
                return spelling
        raise InputError(printable(f"{self.path} has no stream {name!r}; it has {', '.join(names) or 'none'}"))

    def entries(self, streams: str | Iterable[str] | None = None, robot: Robot | None = None) -> Iterator[Entry]:
        """The messages of some streams, or of all, in the file's order and one at a time.

        Images become Frames, joint states JointStates with the joints of `robot`, poses Poses, and other ROS types
        dictionaries. Their stamps, which are also their entries' times, count from the file's start.
        """
        given = [streams] if isinstance(streams, str) else streams
        names = None if given is None else [self.stream(name) for name in given]
        if self.native:
            return self.native.entries(names)
        return self._ros.entries(list(self._tallies) if names is None else names, robot.joint_names if robot else None)

    @functools.cached_property
    def _tallies(self) -> dict[str, Tally]:
        return survey(self._raws())

    @functools.cached_property
    def _ros(self) -> RosStreams:
        return RosStreams(self.path, self._raws, self._tallies, self._warn)

    def _raws(self) -> Iterator[Raw]:
        for file in self._files:
            yield from read_raw(file, self._warn)
