"""The graph's end of the page. The graph's thread only keeps messages; a second thread sends them."""

import os
import select
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from liestream.errors import InputError
from liestream.messages import Deflection, Frame
from liestream.messages.field_checks import stamp_of
from liestream.runtime.session import Event, Session
from liestream.streams.clock import NS, LiveClock, nanoseconds
from liestream.streams.health import describe, log
from liestream.transport.ipc.channel import Channel
from liestream.transport.ipc.child_process import ONE_THREAD, ChildProcess
from liestream.viz.page.drawings import shown_part
from liestream.viz.page.snapshot import Held, Layout, Ready, Snapshot, Stop, Watched

_HOLD = nanoseconds(0.2)  # a jog lasts this long after a browser last reported that its button is held
_PERIOD = NS // 15
_POLL = 0.01  # seconds
_KEPT_STAMPS, _SHOWN_INCIDENTS = 64, 20
_START_TIMEOUT = 60.0  # seconds for the page to start


class JogButtons:
    """The page's buttons as a sensor."""

    period = 0.02

    def __init__(self) -> None:
        self._clock = LiveClock()
        self._held: tuple[tuple[float, ...] | None, int] = None, 0
        self._due = 0

    def hold(self, axes: tuple[float, ...] | None) -> None:
        """Any thread may call it."""
        self._held = axes, self._clock.now() + _HOLD

    def open(self) -> None:
        """The page is the viewer's to open."""

    def read(self, now: int) -> Deflection | None:
        """Once a period while a button is held."""
        axes, until = self._held
        if axes is None or now < self._due or self._clock.now() > until:
            return None
        self._due = now + nanoseconds(self.period)
        return Deflection(stamp=now, axes=np.array(axes))

    def close(self) -> None:
        """Lets go."""
        self.hold(None)


class PageLink:
    """A tap that sends the page's process the newest messages, and none while that is still busy with the last."""

    def __init__(
        self, session: Session, jog: JogButtons, stop: Callable[[], None], host: str, port: int | None, layout: Layout
    ) -> None:
        self._session, self._jog, self._stop = session, jog, stop
        self._newest: dict[str, Any] = {}
        self._cameras: dict[str, str] = {}
        self._camera_at: dict[int | None, str] = {}
        self._taken: Snapshot | None = None
        self._cores: set[int] = set()
        self._wanted = self._watched = self._closing = False
        self._child = ChildProcess(_serve, host, port, layout, environment=ONE_THREAD, grace=2.0)
        try:
            first, *self._early = self._child.channel.wait(_START_TIMEOUT) or ["its process did not answer"]
            if not isinstance(first, Ready):
                raise InputError(f"the view did not start: {first}")
        except BaseException:
            self._child.end(0)
            raise
        self.url = first.url
        self._thread = threading.Thread(target=self._exchange, name="liestream view", daemon=True)
        self._thread.start()

    def message(self, stream: str, time: int, message: Any) -> None:
        """Keeps the newest of each stream, and which camera it came from."""
        self._newest[stream] = message
        if type(message) is Frame:
            self._camera_at[message.stamp] = stream
            if len(self._camera_at) > _KEPT_STAMPS:
                del self._camera_at[next(iter(self._camera_at))]
        elif (camera := self._camera_at.get(stamp_of(message))) is not None:
            self._cameras[stream] = camera

    def instant(self, time: int, events: Sequence[Event]) -> None:
        """Between instants a frame and what was found in it belong together."""
        if self._wanted:
            session = self._session
            running = "Replaying" if session.loop.replayed else "Running"
            self._wanted, self._taken = False, self._snapshot("Stopping" if session.stopping else running)

    def close(self) -> None:
        """Sends how the run ended, and ends the page's process."""
        self._closing = True
        self._thread.join()
        self._send(self._snapshot("Ended"))
        self._child.channel.flush(timeout=0.5)
        self._child.end(2.0)

    def _snapshot(self, phase: str) -> Snapshot:
        report = self._session.report()
        incidents = sorted(report.incidents, key=lambda incident: incident.end is None)[-_SHOWN_INCIDENTS:]
        report = replace(report, incidents=tuple(incidents))
        messages, self._newest = self._newest, {}
        return Snapshot(max(self._session.time, 0), phase, report, messages, dict(self._cameras))

    def _exchange(self) -> None:
        channel, clock, due = self._child.channel, LiveClock(), 0
        self._handle(self._early)
        while not self._closing:
            select.select([channel], [channel] if channel.backlog else [], [], _POLL)
            self._handle(channel.receive())
            if channel.closed:
                self._jog.hold(None)
                log.warning("the view has ended, and its stop button with it: it %s", self._child.exit_reason())
                return
            channel.flush()
            if self._taken is not None:
                snapshot, self._taken = self._taken, None
                self._send(snapshot)
            elif not channel.backlog and clock.now() >= due:
                self._wanted, due = True, clock.now() + _PERIOD
                self._keep_off_the_motors_cores()

    def _keep_off_the_motors_cores(self) -> None:
        """They are reserved after the page has started, by confining this process."""
        if hasattr(os, "sched_getaffinity") and (cores := os.sched_getaffinity(0)) != self._cores:
            self._cores = cores
            for task in Path(f"/proc/{self._child.process.pid}/task").glob("*"):
                with suppress(OSError):  # it has ended
                    os.sched_setaffinity(int(task.name), cores)

    def _handle(self, events: list[Any]) -> None:
        for item in events:
            if isinstance(item, Stop):
                self._stop()
            elif isinstance(item, Held):
                self._jog.hold(item.axes)
            elif isinstance(item, Watched):
                self._watched = item.by_anyone
            else:
                log.warning("the view failed: %s", item)

    def _send(self, snapshot: Snapshot) -> None:
        try:
            messages = {
                stream: shown_part(message)
                for stream, message in snapshot.messages.items()
                if self._watched or type(message) is not Frame
            }
            self._child.channel.send(replace(snapshot, messages=messages))
        except Exception as error:  # this thread must live, for the stop button
            log.debug("the view cannot be sent a message: %s", describe(error))
            self._child.channel.send(replace(snapshot, messages={}))


def _serve(channel: Channel, host: str, port: int | None, layout: Layout) -> None:
    from liestream.viz.page.server import serve

    os.nice(5)  # on a shared core the graph comes first
    serve(channel, host, port, layout)
