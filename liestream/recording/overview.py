"""What `liestream info` prints about a recording."""

from collections import deque
from pathlib import Path
from typing import Any

from liestream.errors import InputError
from liestream.recording.native import NativeRecording
from liestream.recording.printable import printable
from liestream.recording.reader import Recording
from liestream.streams.clock import NS

_WIDEST_COLUMN = 70


def overview(path: Path) -> dict[str, Any]:
    """The facts, fit for JSON. Times are seconds since the first message, and rates are in Hz."""
    recording = Recording(path)
    summary = recording.summary()
    topics = {
        topic.name: {
            "type": topic.type,
            "messages": topic.count,
            "rate": topic.rate,
            "first": None if topic.first is None else topic.first / NS,
            "last": None if topic.last is None else topic.last / NS,
        }
        for topic in summary.topics
    }
    facts = {"file": str(path), "format": summary.format, "duration": summary.duration, "messages": summary.messages}
    run = _run(recording.native) if recording.native else {}
    return facts | run | {"topics": topics, "warnings": recording.warnings}


def overview_text(facts: dict[str, Any]) -> str:
    """The facts for a terminal."""
    lines = [f"{facts['file']}: {facts['format']}, {facts['duration']:.3f} s, {facts['messages']} messages"]
    told = ("version", "release", "robot", "graph", "clock", "ended")
    lines += [f"{key}: {facts[key]}" for key in told if facts.get(key)]
    rows = [("topic", "type", "messages", "Hz")] + [
        (printable(name), printable(topic["type"]), topic["messages"], f"{topic['rate']:.1f}" if topic["rate"] else "")
        for name, topic in facts["topics"].items()
    ]
    names, types = (min(max(len(row[column]) for row in rows), _WIDEST_COLUMN) for column in (0, 1))
    lines += [f"  {name:{names}}  {kind:{types}}  {count:>8}  {rate:>8}".rstrip() for name, kind, count, rate in rows]
    lines += [f"warning: {warning}" for warning in facts["warnings"]]
    return "\n".join(map(printable, lines))


def _run(native: NativeRecording) -> dict[str, Any]:
    deque(native.entries(()), maxlen=0)  # the report is at the file's end
    robots = [robot.name for robot in native.robots().values()]
    try:
        graph = (native.header.get("recipe") or {}).get("graph", "the user's own")
        ended = _ending(native.summary)
    except (LookupError, TypeError, AttributeError, ValueError):
        raise InputError(f"{native.path}: its header or report is malformed; use an unaltered copy") from None
    clock = native.header.get("clock")
    return {
        "version": native.version,
        "release": native.release,
        "robot": ", ".join(robots),
        "graph": graph,
        "clock": clock,
        "ended": ended,
    }


def _ending(report: dict[str, Any] | None) -> str:
    if report is None:
        return "unknown, since the file ends before the run's report"
    if report.get("causes"):
        return "failed: " + "; ".join(report["causes"])
    return "interrupted" if report.get("interrupted") else "normally"
