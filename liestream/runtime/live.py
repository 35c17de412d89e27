"""The live clock's runner: the graph in this thread, each sensor in a thread, and each arm in a process."""

from contextlib import ExitStack, closing

from liestream.runtime.motor_process import MotorProcess
from liestream.runtime.realtime import reserved_cores
from liestream.runtime.sensor_reader import SensorReader, open_new_sensors
from liestream.runtime.session import Event, Session
from liestream.streams.clock import NS, LiveClock, nanoseconds
from liestream.transport.ipc.channel import Wakeup, ready

_MAX_WAIT = nanoseconds(0.05)
_MOTOR_TIMEOUT = 2.0  # seconds without a tick, beyond the arm's period, after which its driver counts as hung


class LiveRunner:
    """Whenever the graph is idle, delivers the inputs that have arrived as one instant."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._motors: dict[str, MotorProcess] = {}
        self._last_tick: dict[str, int] = {}  # when each motor that still runs last reported
        self._clock: LiveClock | None = None

    def run(self) -> None:
        """Returns with every arm at rest and every device closed."""
        session = self._session
        self._wakeup = Wakeup()
        with closing(self._wakeup), ExitStack() as sensors, ExitStack() as motors:
            cores = sensors.enter_context(reserved_cores(len(session.spec.arms)))
            for (name, arm), core in zip(session.spec.arms.items(), cores, strict=True):
                self._motors[name] = MotorProcess(arm.drive, core)
                motors.callback(self._motors[name].end)
            readers = open_new_sensors(session, sensors)
            for motor in self._motors.values():
                motor.await_open()
            if session.over:
                return
            clock = self._clock = LiveClock()
            session.real_time = clock.now
            self._last_tick = dict.fromkeys(self._motors, 0)
            for motor in self._motors.values():
                motor.start(clock)
            for reader in readers:
                reader.start(clock, self._wakeup.set)
            try:
                while not session.over:
                    for reader in open_new_sensors(session, sensors):
                        reader.start(clock, self._wakeup.set)
                        readers.append(reader)
                    self._step(clock, readers)
            finally:
                self.stop()
                while self._last_tick:
                    self._step(clock, [])

    def stop(self) -> None:
        """Brakes the arms now, even while an operator keeps the graph busy. Any thread or signal handler may call."""
        self._session.stopping = True
        if self._clock is not None:
            for motor in self._motors.values():
                motor.halt()
            self._wakeup.set()

    def _step(self, clock: LiveClock, readers: list[SensorReader]) -> None:
        session = self._session
        now, timer = clock.now(), session.loop.next_due()
        wait = min(_MAX_WAIT, _MAX_WAIT if timer is None else timer - now)
        if not session.stopping:
            wait = int(min(wait, session.end - now))
        channels = [self._motors[name].channel.fileno() for name in self._last_tick]
        waited = {fileno: reader for reader in readers for fileno in reader.filenos()}
        for fileno in ready([self._wakeup.fileno(), *channels, *waited], max(wait, 0) / NS):
            if fileno in waited:
                waited[fileno].read_available(clock.now())
            elif fileno == self._wakeup.fileno():
                self._wakeup.clear()
        events = self._receive_ticks(clock)
        for reader in readers:
            events += reader.take()
        session.deliver(clock.now(), events)
        if not session.over:
            for name in self._last_tick:
                self._motors[name].send(session.motor_input(name))

    def _receive_ticks(self, clock: LiveClock) -> list[Event]:
        session, events = self._session, []
        for name in list(self._last_tick):
            motor, now = self._motors[name], clock.now()
            ticks, faults = motor.receive()
            events += [(name, tick) for tick in ticks]
            if ticks:
                self._last_tick[name] = now
            hung = now - self._last_tick[name] > nanoseconds(_MOTOR_TIMEOUT + session.spec.arms[name].drive.arm.period)
            if hung and not motor.channel.closed:
                faults.append(
                    f"the arm's driver has hung for {_MOTOR_TIMEOUT:g} s; only the arm's own watchdog stops it"
                )
            for fault in faults:
                session.health.fail(fault)
            if hung or motor.channel.closed:
                del self._last_tick[name]
                session.stopping = True
        return events
