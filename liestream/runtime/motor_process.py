"""The motor loop of the live clock, in a process of its own so that nothing in the graph can hold it up."""

import gc
import signal
from typing import Any

from liestream.errors import Fault, InputError
from liestream.motion.tasks import Objective
from liestream.runtime.motor import Drive, Motor, MotorInput, Tick
from liestream.runtime.objective_transfer import ObjectivePickler
from liestream.runtime.pacing import Pacer
from liestream.runtime.realtime import make_thread_realtime
from liestream.streams.clock import LiveClock, nanoseconds
from liestream.streams.health import describe
from liestream.transport.ipc.channel import Channel
from liestream.transport.ipc.child_process import ONE_THREAD, ChildProcess, Failure

_OPEN_TIMEOUT, _BRAKE_TIMEOUT = 60.0, 10.0  # seconds
_MAX_BACKLOG = 8 << 20  # bytes: some ten seconds of ticks at 1 kHz
_READ_AHEAD = nanoseconds(0.0003)  # inputs are read this long before a tick, so that reading them does not delay it
_YOUNG_OBJECTS = 500
_SIGNALLED = "signalled"


class MotorProcess:
    """The graph's handle on the process of one arm."""

    def __init__(self, drive: Drive, core: int | None) -> None:
        try:
            self._child = ChildProcess(_run, drive, core, environment=ONE_THREAD, grace=_BRAKE_TIMEOUT)
        except Exception as error:
            raise InputError(
                f"the {type(drive.arm).__name__} cannot move to the motor's process ({error}); "
                "make its connections, threads and locks in open(), not in __init__()"
            ) from None
        self.channel = self._child.channel
        self._sent, self._pickler = MotorInput(), ObjectivePickler()
        self._finished = self._told_to_halt = False

    def await_open(self) -> None:
        """Blocks until the arm is open."""
        answers = self.channel.wait(_OPEN_TIMEOUT)
        if answers and isinstance(answers[0], Failure):
            raise Fault(f"opening the arm failed: {answers[0]}")
        if not answers:
            how = self._child.exit_reason() if self.channel.closed else f"hung for {_OPEN_TIMEOUT:g} s"
            raise Fault(f"opening the arm failed: its process {how}")

    def start(self, clock: LiveClock) -> None:
        """Starts the loop, whose first tick comes at once."""
        self.channel.send(clock)

    def send(self, wanted: MotorInput) -> None:
        """Never blocks. While the motor's process is not reading, inputs are skipped: only the newest matters."""
        self.channel.flush()
        if not self.channel.backlog:
            changed = [] if wanted.setpoint is self._sent.setpoint else [self._packed(wanted.setpoint)]
            self.channel.send((wanted.seen, wanted.grip, wanted.tool_speed, *changed))
            self._sent = wanted

    def _packed(self, setpoint: object) -> object:
        try:
            return self._pickler.pack(setpoint) if isinstance(setpoint, Objective) else setpoint
        except Exception as error:
            return Failure(f"a task cannot move to the motor's process ({error}); give it only plain data as fields")

    def halt(self) -> None:
        """Has the process brake the arm and exit. It sends a signal, so a signal handler may call it too."""
        self._told_to_halt = True
        self._child.process.terminate()

    def receive(self) -> tuple[list[Tick], list[str]]:
        """The ticks since the last call, and the faults that came outside of any."""
        was_closed, messages = self.channel.closed, self.channel.receive()
        self._finished |= None in messages
        faults = [str(message) for message in messages if isinstance(message, Failure)]
        if self.channel.closed and not was_closed and not self._finished:
            faults.append(f"the motor's process {self._child.exit_reason()}; only the arm's own watchdog stops it")
        if _SIGNALLED in messages and not self._told_to_halt:
            faults.append("the motor's process was sent a signal to end")
        return [message for message in messages if isinstance(message, Tick)], faults

    def end(self) -> None:
        """Waits for the process to exit, and kills it if it does not."""
        self._child.end(_BRAKE_TIMEOUT)


def _run(channel: Channel, drive: Drive, core: int | None) -> None:
    halted = False

    def halt(*_: object) -> None:
        nonlocal halted
        halted = True

    drive.open()
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, halt)
    motor, wanted, pickler = Motor(drive), MotorInput(), ObjectivePickler()
    clock: LiveClock | None = None
    try:
        gc.collect()
        gc.freeze()
        gc.disable()
        make_thread_realtime(core)
        channel.send("open")
        if not (messages := channel.wait(None)):
            return
        clock = messages.pop(0)
        pacer = Pacer(drive.arm.period, clock.now())
        while not motor.done:
            clock.sleep_until(pacer.due - _READ_AHEAD)
            for seen, grip, tool_speed, *setpoint in (*messages, *channel.receive()):
                newest = _unpacked(setpoint[0], pickler) if setpoint and not wanted.halt else wanted.setpoint
                if isinstance(newest, Failure):
                    channel.send(newest)
                    wanted = wanted._replace(halt=True)
                else:
                    wanted = MotorInput(seen, newest, wanted.halt, grip, tool_speed)
            messages = []
            if channel.backlog > _MAX_BACKLOG and not wanted.halt:
                wanted = wanted._replace(halt=True)
                channel.send(Failure("the graph has fallen far behind the arm; put op.newest() before a slow operator"))
            if halted or channel.closed:
                wanted = wanted._replace(halt=True)
            channel.send(_paced_tick(motor, pacer, clock, wanted))
            _collect_young_garbage()
    except Exception as error:
        while clock is not None and not motor.done:  # without the channel, which may be what failed
            _paced_tick(motor, pacer, clock, MotorInput(halt=True))
        channel.send(Failure(f"the motor loop failed: {describe(error)}"))
    finally:
        for fault in motor.release():
            channel.send(Failure(fault))
        if halted:
            channel.send(_SIGNALLED)
        channel.send(None)


def _paced_tick(motor: Motor, pacer: Pacer, clock: LiveClock, wanted: MotorInput) -> Tick:
    clock.sleep_until(pacer.due)
    tick = motor.tick(clock.now(), wanted)
    pacer.advance(tick.now, clock.now(), motor.load)
    return tick


def _unpacked(setpoint: Any, pickler: ObjectivePickler) -> Any:
    try:
        return pickler.unpack(setpoint) if isinstance(setpoint, bytes) else setpoint
    except Exception as error:
        return Failure(f"a task cannot be loaded in the motor's process: {describe(error)}")


def _collect_young_garbage() -> None:
    """Collects between ticks and in small portions, for a driver that makes reference cycles. Ours make none."""
    young, portions, _ = gc.get_count()
    if young > _YOUNG_OBJECTS:
        gc.collect(1 if portions >= 10 else 0)
