"""The virtual clock: one thread, as fast as it goes, and the same bits every time."""

from __future__ import annotations

from contextlib import ExitStack

from liestream.errors import Fault, InputError
from liestream.runtime.motor import Motor
from liestream.runtime.sensor_reader import Reader
from liestream.runtime.session import Session
from liestream.streams.clock import nanoseconds
from liestream.streams.health import describe

_STEP_WITHOUT_ARM = 0.001  # seconds


class VirtualRunner:
    """Asks every sensor at every tick of an arm."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._readers: list[Reader] = []
        self._motors: dict[str, Motor] = {}
        self._ticks = dict.fromkeys(session.plan.arms, 0)

    def run(self) -> None:
        """Returns with every arm at rest and every device closed."""
        with ExitStack() as opened:
            self._open_sensors(opened)
            self._open_arms(opened)
            try:
                self._go(opened)
            finally:  # after an exception too, the arms brake first
                self._session.stopping = True
                self._go(opened)

    def stop(self) -> None:
        """Ends the run at its next tick."""
        self._session.stopping = True

    def _go(self, opened: ExitStack) -> None:
        session, step = self._session, 0
        while not session.over or not all(motor.done for motor in self._motors.values()):
            due = {name: self._due(name) for name, motor in self._motors.items() if not motor.done}
            now = min(due.values(), default=nanoseconds(step * _STEP_WITHOUT_ARM))
            step += 1
            events = []
            if not session.over and now < session.end:
                self._open_sensors(opened)
                for reader in self._readers:
                    reader.ask_all(now)
                    events += reader.take()
            session.deliver(now, events)
            ticking = [name for name, stamp in due.items() if stamp == now]
            for name in ticking:
                self._ticks[name] += 1
            if ticking:
                session.deliver(now, [(name, self._motors[name].tick(now, session.order(name))) for name in ticking])

    def _due(self, arm: str) -> int:
        return nanoseconds(self._ticks[arm] * self._session.plan.arms[arm].drive.arm.period)

    def _open_sensors(self, opened: ExitStack) -> None:
        for inlet in self._session.new_inlets():
            self._readers.append(Reader(inlet, self._session.health))
            opened.callback(self._readers[-1].close)

    def _open_arms(self, opened: ExitStack) -> None:
        for name, plan in self._session.plan.arms.items():
            if getattr(plan.drive.arm, "real", False):
                raise InputError(f"a {type(plan.drive.arm).__name__} moves in real time; run it on the live clock")
            try:
                plan.drive.open()
            except InputError:
                raise
            except Exception as error:
                raise Fault(f"opening the arm failed: {describe(error)}") from error
            self._motors[name] = Motor(plan.drive)
            opened.callback(self._release, self._motors[name])

    def _release(self, motor: Motor) -> None:
        for fault in motor.release():
            self._session.health.fail(fault)
