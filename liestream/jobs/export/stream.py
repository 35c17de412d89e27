"""One stream of a recording as a file for other tools."""

import math
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from liestream.atomic_file import atomic_write
from liestream.errors import InputError
from liestream.jobs.export.formats import write_csv, write_npz, write_video
from liestream.messages import Frame
from liestream.messages.field_checks import stamp_of
from liestream.recording.journal import ARRIVALS
from liestream.recording.printable import printable
from liestream.recording.reader import Recording
from liestream.recording.ros.cdr import full_name
from liestream.recording.ros.streams import IMAGE_TYPES
from liestream.streams.clock import NS

_WRITERS = {".csv": write_csv, ".npz": write_npz, ".mp4": write_video, ".avi": write_video}


class Exported(NamedTuple):
    """Which stream was written, how many of its messages, and the warnings on the recording."""

    stream: str
    messages: int
    warnings: list[str]


def export_stream(
    path: Path,
    out: Path,
    stream: str | None = None,
    *,
    start: float | None = None,
    end: float | None = None,
    force: bool = False,
) -> Exported:
    """Writes the messages that passed from `start` to `end` seconds, in the format of the suffix of `out`."""
    first, last = -math.inf if start is None else start, math.inf if end is None else end
    if not first <= last:
        raise InputError(f"--from {first:g} must be a number of seconds no later than --to {last:g}")
    with atomic_write(out, list(_WRITERS), force=force, inputs=[path]) as draft:
        recording = Recording(path)
        name = _choose(recording, stream, draft.suffix)

        def messages() -> Iterator[tuple[int, Any]]:
            found = False
            for _, time, message in recording.entries([name]):
                if first <= time / NS <= last:
                    found = True
                    stamp = stamp_of(message)
                    yield time if stamp is None else stamp, message
            if not found:
                lasts = f"the recording lasts {recording.summary().duration:g} s"
                raise InputError(printable(f"{name} has no message from {max(first, 0):g} to {last:g} s; {lasts}"))

        count = _WRITERS[draft.suffix](draft, messages)
    return Exported(printable(name), count, recording.warnings)


def _choose(recording: Recording, wanted: str | None, suffix: str) -> str:
    names = [name for name in recording.streams() if name != ARRIVALS] if wanted is None else [recording.stream(wanted)]
    if recording.native:  # One of our streams may span several topics, so its first message tells what it holds.
        firsts = (entry for name in names for entry in islice(recording.entries([name]), 1))
        images = {entry.stream: isinstance(entry.message, Frame) for entry in firsts}
    else:
        topics = recording.summary().topics
        images = {t.name: full_name(t.type) in IMAGE_TYPES for t in topics if t.count and t.name in names}
    video = _WRITERS[suffix] is write_video
    fitting = [name for name, image in images.items() if suffix == ".npz" or image == video]
    if len(fitting) == 1:
        return fitting[0]
    if fitting:
        problem = f"{len(fitting)} streams fit {suffix}; choose with --stream from {', '.join(fitting)}"
    elif wanted is None:
        problem = f"no stream fits {suffix}; try another format"
    elif not images:
        problem = f"{wanted} has no messages to export; `liestream info` counts those of each stream"
    elif video:
        problem = f"{wanted} holds no images; export it to .csv or .npz"
    else:
        problem = f"{wanted} holds images; export it to .mp4, .avi or .npz"
    raise InputError(printable(f"{recording.path}: {problem}"))
