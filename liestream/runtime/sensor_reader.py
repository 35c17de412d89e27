"""Opening, reading and closing a source's sensor, with its failures put into words."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any

from liestream.errors import Fault, InputError
from liestream.runtime.session import END, Event
from liestream.streams.clock import LiveClock, nanoseconds
from liestream.streams.health import Health, describe
from liestream.streams.inlet import MOST_WAITING, Inlet

_POLL = nanoseconds(0.001)


class Reader:
    """An open sensor. `take` gives what it has said; on the live clock a thread does the asking."""

    def __init__(self, inlet: Inlet[Any], health: Health) -> None:
        inlet.mailbox.take()  # what another graph left in it
        try:
            inlet.sensor.open()
        except InputError:
            raise
        except Exception as error:
            raise Fault(f"opening {inlet.title} failed: {describe(error)}") from error
        self._inlet, self._health = inlet, health
        self._last_word: object = None
        self._ended = False
        self._thread: threading.Thread | None = None

    def ask(self, now: int) -> bool:
        """Reads once, and tells whether there is news."""
        if self._ended:
            return False
        inlet = self._inlet
        try:
            message = inlet.sensor.read(now)
            if message is None:
                return False
            if inlet.check is not None:
                inlet.check(message, now)
            inlet.mailbox.put(message)
        except EOFError:
            self._ended, self._last_word = True, END
        except (Exception, SystemExit) as error:
            self._ended, self._last_word = True, f"{inlet.title} failed: {describe(error)}"
        return True

    def ask_all(self, now: int) -> None:
        """Reads what is due, without a thread."""
        for _ in range(MOST_WAITING + 1 if self._inlet.backlogged else 1):
            if not self.ask(now):
                break

    def start(self, clock: LiveClock, wake: Callable[[], None]) -> None:
        """Keeps asking in a thread, and calls `wake` on news."""

        def keep_asking() -> None:
            while not self._ended:
                now = clock.now()
                news = self.ask(now)
                if news or self._inlet.mailbox:  # another thread may fill it too
                    wake()
                if not news:
                    clock.sleep_until(now + _POLL)

        if self._inlet.filenos is None:
            self._thread = threading.Thread(target=keep_asking, name=f"liestream {self._inlet.name}", daemon=True)
            self._thread.start()

    def filenos(self) -> list[int]:
        """What the graph's thread waits on, for a sensor that has no thread."""
        return [] if self._inlet.filenos is None or self._ended else self._inlet.filenos()

    def take(self) -> list[Event]:
        """The events since the last call."""
        name, last_word = self._inlet.name, self._last_word
        if last_word is None and not self._inlet.mailbox:
            return []
        messages, dropped = self._inlet.mailbox.take()
        events = [(name, message) for message in messages]
        if dropped:
            self._health.drops[name] += dropped
        if last_word is not None:
            self._last_word = None
            if last_word is END:
                events.append((name, END))
            else:
                self._health.fail(str(last_word))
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
