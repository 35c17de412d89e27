"""The live clock: the graph in this thread, each sensor in a thread, and each arm in a process."""

from __future__ import annotations

import socket
from contextlib import ExitStack, suppress

from liestream.runtime.motor_process import MotorProcess
from liestream.runtime.realtime import reserved_cores
from liestream.runtime.sensor_reader import Reader
from liestream.runtime.session import Event, Session
from liestream.streams.clock import NS, LiveClock, nanoseconds
from liestream.transport.ipc.channel import ready

_LONGEST_NAP = nanoseconds(0.05)
_MOTOR_SILENCE = 2.0  # seconds without a tick, beyond the arm's period, after which its driver counts as hung


class LiveRunner:
    """Delivers whatever has come whenever the graph is free."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._readers: list[Reader] = []
        self._motors: dict[str, MotorProcess] = {}
        self._heard: dict[str, int] = {}
        self._clock: LiveClock | None = None
        self._button: socket.socket | None = None

    def run(self) -> None:
        """Returns with every arm at rest and every device closed."""
        session = self._session
        self._bell, self._button = socket.socketpair()
        self._button.setblocking(False)
        with self._bell, self._button, ExitStack() as sensors, ExitStack() as motors:
            cores = sensors.enter_context(reserved_cores(len(session.plan.arms)))
            for (name, plan), core in zip(session.plan.arms.items(), cores, strict=True):
                self._motors[name] = MotorProcess(plan.drive, core)
                motors.callback(self._motors[name].end)
            self._open_sensors(sensors)
            for motor in self._motors.values():
                motor.await_open()
            if session.over:
                return
            clock = self._clock = LiveClock()
            session.real_time = clock.now
            self._heard = dict.fromkeys(self._motors, 0)
            for motor in self._motors.values():
                motor.start(clock)
            for reader in self._readers:
                reader.start(clock, self._wake)
            try:
                while not session.over:
                    self._open_sensors(sensors)
                    self._turn(clock, self._readers)
            finally:
                self.stop()
                while self._heard:
                    self._turn(clock, [])

    def stop(self) -> None:
        """Brakes the arms now, even while an operator keeps the graph busy. Any thread or signal handler may call."""
        self._session.stopping = True
        if self._clock is not None:
            for motor in self._motors.values():
                motor.halt()
        self._wake()

    def _wake(self) -> None:
        if self._button is not None:
            with suppress(OSError):  # it is ringing already, or the run is over
                self._button.send(b"!")

    def _open_sensors(self, opened: ExitStack) -> None:
        for inlet in self._session.new_inlets():
            self._readers.append(reader := Reader(inlet, self._session.health))
            opened.callback(reader.close)
            if self._clock is not None:
                reader.start(self._clock, self._wake)

    def _turn(self, clock: LiveClock, readers: list[Reader]) -> None:
        session = self._session
        now, timer = clock.now(), session.loop.next_due()
        nap = min(_LONGEST_NAP, _LONGEST_NAP if timer is None else timer - now)
        if not session.stopping:
            nap = int(min(nap, session.end - now))
        channels = [self._motors[name].channel.fileno() for name in self._heard]
        waited = {fileno: reader for reader in readers for fileno in reader.filenos()}
        for fileno in ready([self._bell.fileno(), *channels, *waited], max(nap, 0) / NS):
            if fileno in waited:
                waited[fileno].ask_all(clock.now())
            elif fileno == self._bell.fileno():
                self._bell.recv(4096)
        events = self._ticks(clock)
        for reader in readers:
            events += reader.take()
        session.deliver(clock.now(), events)
        if not session.over:
            for name in self._heard:
                self._motors[name].send(session.order(name))

    def _ticks(self, clock: LiveClock) -> list[Event]:
        session, events = self._session, []
        for name in list(self._heard):
            motor, now = self._motors[name], clock.now()
            ticks, faults = motor.receive()
            events += [(name, tick) for tick in ticks]
            if ticks:
                self._heard[name] = now
            hung = now - self._heard[name] > nanoseconds(_MOTOR_SILENCE + session.plan.arms[name].drive.arm.period)
            if hung and not motor.channel.closed:
                faults.append(
                    f"the arm's driver has hung for {_MOTOR_SILENCE:g} s; only the arm's own watchdog stops it"
                )
            for fault in faults:
                session.health.fail(fault)
            if hung or motor.channel.closed:
                del self._heard[name]
                session.stopping = True
        return events
