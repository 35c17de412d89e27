"""Records a session: every named stream, and the journal of when its inputs arrived."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from liestream.errors import Fault, InputError
from liestream.recording.channels import warm_up
from liestream.recording.journal import ARRIVALS, Arrival, Entry, Instant
from liestream.recording.writer import Recorder, check_quality
from liestream.release import RELEASE
from liestream.robots.robot import description_of
from liestream.runtime.motor import Tick
from liestream.runtime.session import END, Event, Session
from liestream.streams.clock import nanoseconds
from liestream.streams.health import log

_MAX_JOURNAL_GAP = nanoseconds(0.1)


class SessionRecorder:
    """A tap on a session. The file is made at the first instant, so a run that cannot start leaves none."""

    def __init__(self, session: Session, path: Path, clock: str, *, force: bool, jpeg: int | None) -> None:
        if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
            raise InputError(f"{path} cannot be written; give the name of a file in a folder that exists")
        if path.exists() and not force:
            raise InputError(f"{path} exists; choose another name, or overwrite it with --force (force=True)")
        check_quality(jpeg)
        if clock == "live":
            warm_up()  # now, since the clock is running by the first instant
        self._session, self._path, self._clock, self._force, self._jpeg = session, path, clock, force, jpeg
        self._recorder: Recorder | None = None
        self._early: list[Entry] = []
        self._failed = False
        self._journalled = -_MAX_JOURNAL_GAP

    def message(self, stream: str, time: int, message: Any) -> None:
        """Writes a message of a named stream."""
        if self._failed:
            return
        if self._recorder is None:
            self._early.append(Entry(stream, time, message))
            return
        try:
            self._recorder.write(stream, time, message)
        except Fault as fault:
            self._fail(fault)

    def instant(self, time: int, events: Sequence[Event]) -> None:
        """Writes an instant to the journal, if it had inputs or the last entry is 0.1 s old."""
        if self._recorder is None and not self._failed:
            self._open()
        if events or time - self._journalled >= _MAX_JOURNAL_GAP:
            self._journalled = time
            self.message(ARRIVALS, time, Instant(tuple(_arrival(*event) for event in events)))

    def close(self) -> None:
        """Finishes the file."""
        if self._recorder is None:
            return
        if self._session.time > self._journalled:
            self.message(ARRIVALS, self._session.time, Instant(()))
        try:
            self._recorder.close(self._session.report().as_dict())
        except Fault as fault:
            self._fail(fault)
        for warning in self._recorder.warnings:
            log.warning("%s", warning)

    def _open(self) -> None:
        spec = self._session.spec
        arms = {
            name: {
                "robot": description_of(arm.drive.robot),
                "period": arm.drive.arm.period,
                "speed": arm.drive.speed,
                "enabled": arm.drive.enabled,
            }
            for name, arm in spec.arms.items()
        }
        header = {
            "release": RELEASE,
            "clock": self._clock,
            "arms": arms,
            "sources": list(self._session.loop.inlets),
            "streams": spec.defined(),
            "recipe": spec.recipe,
        }
        names = {
            arm.stream(kind): arm.drive.robot.joint_names
            for arm in spec.arms.values()
            for kind in ("joints", "commands", "setpoints")
        }
        try:
            self._recorder = Recorder(
                self._path,
                header=header,
                joint_names=names,
                force=self._force,
                jpeg=self._jpeg,
                threaded=self._clock == "live",
            )
        except (Fault, InputError) as error:
            self._fail(error)
        early, self._early = self._early, []
        for entry in early:
            self.message(*entry)

    def _fail(self, error: Exception) -> None:
        self._failed = True
        self._session.health.fail(str(error))


def _arrival(source: str, message: object) -> Arrival:
    if not isinstance(message, Tick):
        return Arrival(source, "end" if message is END else "message")
    read = message.reading is not None
    return Arrival(source, "tick", message.now, message.seen, read, message.braked, message.lag, message.fault or "")
