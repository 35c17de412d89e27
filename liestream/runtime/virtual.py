"""The virtual clock's runner: one thread, as fast as it can, and deterministic to the bit."""

from contextlib import ExitStack

from liestream.errors import InputError
from liestream.runtime.motor import Motor
from liestream.runtime.sensor_reader import SensorReader, open_new_sensors
from liestream.runtime.session import Session
from liestream.streams.clock import nanoseconds
from liestream.streams.health import opening

_STEP_WITHOUT_ARM = 0.001  # seconds


class VirtualRunner:
    """Polls every sensor at every tick of an arm."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._motors: dict[str, Motor] = {}
        self._ticks = dict.fromkeys(session.spec.arms, 0)

    def run(self) -> None:
        """Returns with every arm at rest and every device closed."""
        with ExitStack() as opened:
            readers = open_new_sensors(self._session, opened)
            self._open_arms(opened)
            try:
                self._loop(opened, readers)
            finally:  # after an exception too, the arms brake first
                self._session.stopping = True
                self._loop(opened, readers)

    def stop(self) -> None:
        """Ends the run at its next tick."""
        self._session.stopping = True

    def _loop(self, opened: ExitStack, readers: list[SensorReader]) -> None:
        session, step = self._session, 0
        while not session.over or not all(motor.done for motor in self._motors.values()):
            due = {name: self._due(name) for name, motor in self._motors.items() if not motor.done}
            now = min(due.values(), default=nanoseconds(step * _STEP_WITHOUT_ARM))
            step += 1
            events = []
            if not session.over and now < session.end:
                readers += open_new_sensors(self._session, opened)
                for reader in readers:
                    reader.read_available(now)
                    events += reader.take()
            session.deliver(now, events)
            ticking = [name for name, stamp in due.items() if stamp == now]
            for name in ticking:
                self._ticks[name] += 1
            if ticking:
                ticks = [(name, self._motors[name].tick(now, session.motor_input(name))) for name in ticking]
                session.deliver(now, ticks)

    def _due(self, arm: str) -> int:
        return nanoseconds(self._ticks[arm] * self._session.spec.arms[arm].drive.arm.period)

    def _open_arms(self, opened: ExitStack) -> None:
        for name, arm in self._session.spec.arms.items():
            if getattr(arm.drive.arm, "real", False):
                raise InputError(f"a {type(arm.drive.arm).__name__} moves in real time; run it on the live clock")
            with opening("the arm"):
                arm.drive.open()
            self._motors[name] = Motor(arm.drive)
            opened.callback(self._release, self._motors[name])

    def _release(self, motor: Motor) -> None:
        for fault in motor.release():
            self._session.health.fail(fault)
