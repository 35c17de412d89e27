"""The messages between the graph's process and the page's."""

from dataclasses import dataclass
from typing import Any

from liestream.robots import Robot
from liestream.runtime.report import Report


@dataclass(frozen=True)
class Layout:
    """What does not change during a run. `robots` are by the names of their joints' streams."""

    robots: dict[str, Robot]
    jog: bool


@dataclass(frozen=True)
class Snapshot:
    """The newest message of each stream that has emitted since the last snapshot, at the stamp `time`.

    `cameras` names, for a stream with an overlay, the stream of frames that its message was found in.
    """

    time: int
    phase: str
    report: Report
    messages: dict[str, Any]
    cameras: dict[str, str]


@dataclass(frozen=True)
class Ready:
    """The page is served."""

    url: str


@dataclass(frozen=True)
class Watched:
    """Whether any browser has the page open."""

    by_anyone: bool


@dataclass(frozen=True)
class Held:
    """A jog button is still held: six numbers in -1..1, angular first. None when it is let go."""

    axes: tuple[float, ...] | None


class Stop:
    """The stop button was pressed."""
