"""What a recording holds beside the streams: the order in which inputs arrived."""

from typing import Any, Literal, NamedTuple

from liestream.messages import register_message

ARRIVALS = "liestream/arrivals"
STREAM_KEY, ROLE_KEY = "liestream.stream", "liestream.role"


@register_message
class Arrival(NamedTuple):
    """One input: a source's message or its end, or an arm's tick.

    A tick ran at the stamp `now`, with the newest setpoint as of the graph's instant `seen`. `read` tells whether its
    reading is on the joints' stream, `braked` whether it ignored the setpoint, and `lag` is the arm's, in seconds.
    """

    source: str
    kind: Literal["message", "end", "tick"]
    now: int = 0
    seen: int = 0
    read: bool = False
    braked: bool = False
    lag: float = 0.0
    fault: str = ""


@register_message
class Instant(NamedTuple):
    """The message of the stream `ARRIVALS`. It follows everything that was computed up to and at its time."""

    arrivals: tuple[Arrival, ...]


class Entry(NamedTuple):
    """A message of a stream, and the stamp at which it passed."""

    stream: str
    time: int
    message: Any
