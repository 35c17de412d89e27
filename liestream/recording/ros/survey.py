"""One pass over a recording's messages, for its topics, and how their stamps map to the file's own time."""

from collections.abc import Iterable
from dataclasses import dataclass

from liestream.recording.ros.cdr import Decoder, decompressed, leading_stamp
from liestream.recording.ros.storage import Connection, Raw, Warn
from liestream.streams.clock import NS

_SAME_CLOCK = NS  # a header this near its receive time is taken to be on the recorder's clock
_OTHER_CLOCK = 60 * NS


@dataclass
class Tally:
    """A topic's count, its `first` and `last` receive times, and the first (stamp, receive time) that is not 0."""

    connection: Connection
    count: int = 0
    first: int = 0
    last: int = 0
    first_stamp: tuple[int, int] | None = None


def survey(raws: Iterable[Raw]) -> dict[str, Tally]:
    """A tally for each topic."""
    tallies: dict[str, Tally] = {}
    for connection, received, data in raws:
        tally = tallies.get(connection.topic) or tallies.setdefault(connection.topic, Tally(connection))
        if data is None:
            continue
        tally.first = min(tally.first, received) if tally.count else received
        tally.last = max(tally.last, received)
        tally.count += 1
        if tally.first_stamp is None and (stamp := _stamp(connection, data)):
            tally.first_stamp = stamp, received
    return tallies


def origins(tallies: dict[str, Tally], warn: Warn) -> tuple[int, dict[str, int]]:
    """What to subtract from a receive time, and from each stamped topic's headers, for the file to start at 0.

    Headers share one origin, so the streams stay in step. The busiest topic ties it to the receive times.
    """
    active = sorted((tally for tally in tallies.values() if tally.count), key=lambda tally: -tally.count)
    start = min((tally.first for tally in active), default=0)
    first_stamps = {
        tally.connection.topic: tally.first_stamp
        for tally in active
        if tally.first_stamp and Decoder(tally.connection).stamped
    }
    leads = {topic: stamp - received for topic, (stamp, received) in first_stamps.items()}
    common = next(iter(leads.values()), 0)
    if abs(common) < _SAME_CLOCK:
        common = 0
    for topic, lead in leads.items():
        latched = tallies[topic].count == 1  # its one message may be much older than the file
        if abs(lead - common) < (_SAME_CLOCK if latched else _OTHER_CLOCK):
            leads[topic] = common
        elif not latched:
            warn(f"{topic} is stamped on a clock {(lead - common) / NS:+.0f} s off; its receive time places it")
    start = min([start, *(stamp - leads[topic] for topic, (stamp, _) in first_stamps.items())])
    return start, {topic: start + lead for topic, lead in leads.items()}


def _stamp(connection: Connection, data: bytes) -> int:
    try:
        return leading_stamp(connection, decompressed(connection, data))
    except ValueError:  # named when the message is decoded
        return 0
