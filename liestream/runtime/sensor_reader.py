"""Opens, reads and closes an inlet's sensor, and turns its exceptions into faults."""

import threading
from collections.abc import Callable
from contextlib import ExitStack, closing
from typing import Any

from liestream.runtime.session import END, Event, Session
from liestream.streams.bounded_queue import MAX_QUEUED
from liestream.streams.clock import LiveClock, nanoseconds
from liestream.streams.health import Health, describe, opening
from liestream.streams.inlet import Inlet

_POLL = nanoseconds(0.001)


class SensorReader:
    """An open sensor. It is read into its inlet's queue, on the live clock by a thread, and `take` empties that."""

    def __init__(self, inlet: Inlet[Any], health: Health) -> None:
        inlet.queue.drain()  # what another graph left in it
        with opening(inlet.title):
            inlet.sensor.open()
        self._inlet, self._health = inlet, health
        self._outcome: object = None  # END or a fault's text, until it is taken
        self._ended = False
        self._thread: threading.Thread | None = None

    def read(self, now: int) -> bool:
        """Reads once, and returns whether there was a message, an end or a failure."""
        if self._ended:
            return False
        inlet = self._inlet
        try:
            message = inlet.sensor.read(now)
            if message is None:
                return False
            if inlet.check is not None:
                inlet.check(message, now)
            inlet.queue.put(message)
        except EOFError:
            self._ended, self._outcome = True, END
        except (Exception, SystemExit) as error:
            self._ended, self._outcome = True, f"{inlet.title} failed: {describe(error)}"
        return True

    def read_available(self, now: int) -> None:
        """Reads what is due, on the calling thread."""
        for _ in range(MAX_QUEUED + 1 if self._inlet.buffered else 1):
            if not self.read(now):
                break

    def start(self, clock: LiveClock, wake: Callable[[], None]) -> None:
        """Polls the sensor in a thread, which calls `wake` whenever there is something to take."""

        def poll() -> None:
            while not self._ended:
                now = clock.now()
                changed = self.read(now)
                if changed or self._inlet.queue:  # another thread may fill it too
                    wake()
                if not changed:
                    clock.sleep_until(now + _POLL)

        if self._inlet.filenos is None:
            self._thread = threading.Thread(target=poll, name=f"liestream {self._inlet.name}", daemon=True)
            self._thread.start()

    def filenos(self) -> list[int]:
        """What the graph's thread waits on, for a sensor that has no thread."""
        return [] if self._inlet.filenos is None or self._ended else self._inlet.filenos()

    def take(self) -> list[Event]:
        """The events since the last call."""
        name, outcome = self._inlet.name, self._outcome
        if outcome is None and not self._inlet.queue:
            return []
        messages, dropped = self._inlet.queue.drain()
        events = [(name, message) for message in messages]
        if dropped:
            self._health.drops[name] += dropped
        if outcome is not None:
            self._outcome = None
            if outcome is END:
                events.append((name, END))
            else:
                self._health.fail(str(outcome))
        return events

    def close(self) -> None:
        """Closes the sensor, unless it hangs in `read`: closing it then could crash its driver."""
        self._ended = True
        if self._thread is not None:
            self._thread.join(1 + 2 * self._inlet.sensor.period)
            if self._thread.is_alive():
                self._health.fail(f"{self._inlet.title} hangs in read(), and was left open")
                return
        try:
            self._inlet.sensor.close()
        except Exception as error:
            self._health.fail(f"closing {self._inlet.title} failed: {describe(error)}")


def open_new_sensors(session: Session, opened: ExitStack) -> list[SensorReader]:
    """Opens the inlets that have appeared since the last call. `opened` closes them."""
    return [opened.enter_context(closing(SensorReader(inlet, session.health))) for inlet in session.new_inlets()]
