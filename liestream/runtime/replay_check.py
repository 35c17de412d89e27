"""Compares what a replay computes with what was recorded, stream by stream."""

from collections import Counter, deque
from collections.abc import Iterable, Sequence
from typing import Any

from liestream.recording.difference import difference
from liestream.recording.journal import Entry
from liestream.recording.printable import printable
from liestream.release import RELEASE
from liestream.runtime.session import Event
from liestream.streams.clock import NS


class Comparison:
    """A tap on a session that compares from the stamp `start` on. `difference` describes the first mismatch.

    `release` is the one that made the recording.
    """

    def __init__(self, streams: Iterable[str], start: int, release: str) -> None:
        self.difference: str | None = None
        self.compared = 0
        self._expected: dict[str, deque[Entry]] = {stream: deque() for stream in streams}
        self._numbers: Counter[str] = Counter()
        self._early: list[Entry] | None = []
        self._start, self._release = start, release

    def expect(self, entries: Iterable[Entry]) -> None:
        """Queues the recorded messages up to the recording's next instant."""
        for entry in entries:
            if entry.stream in self._expected:
                if entry.time < self._start:
                    self._numbers[entry.stream] += 1
                else:
                    self._expected[entry.stream].append(entry)
        early, self._early = self._early, None
        for entry in early or ():
            self.message(*entry)

    def message(self, stream: str, time: int, message: Any) -> None:
        """Compares a message of the replay with the next recorded one of its stream."""
        if self._early is not None:  # emitted on subscription, before the first instant
            self._early.append(Entry(stream, time, message))
        elif stream in self._expected and time >= self._start and self.difference is None:
            waiting = self._expected[stream]
            if not waiting or waiting[0].time > time:
                self._differs(stream, time, "the recording has no such message")
            elif waiting[0].time < time:
                self._missing(waiting[0])
            elif text := difference(waiting.popleft().message, message):
                self._differs(stream, time, text)
            else:
                self.compared += 1
                self._numbers[stream] += 1

    def instant(self, time: int, events: Sequence[Event]) -> None:
        """Reports a recorded message that the replay has not emitted by the end of its instant."""
        if left := [waiting[0] for waiting in self._expected.values() if waiting]:
            self._missing(min(left, key=lambda entry: entry.time))

    def _missing(self, entry: Entry) -> None:
        self._differs(entry.stream, entry.time, "the replay did not produce it")

    def _differs(self, stream: str, time: int, text: str) -> None:
        if self.difference is None:
            self.difference = f"at {time / NS:.6f} s, message {self._numbers[stream] + 1} of {stream!r}: "
            self.difference += printable(text) + other_release(self._release)


def other_release(release: str) -> str:
    """What follows the description of a mismatch, if another release made the recording."""
    if release == RELEASE:
        return ""
    return (
        f". Another release recorded it, liestream {release}, and this one, {RELEASE}, may compute differently; "
        f"for the same bits, replay it with {release}"
    )
