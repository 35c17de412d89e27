"""Serves an arm to another machine: the motor loop, with its orders from the network."""

from __future__ import annotations

import gc
from typing import Any

import numpy as np

from liestream.errors import Fault, InputError
from liestream.messages import JointState
from liestream.motion.controller import Controller
from liestream.motion.relay import RelayController
from liestream.runtime.motor import Drive, Motor, Order, Tick
from liestream.runtime.realtime import favour_this_thread, reserved_cores
from liestream.streams.clock import NS, LiveClock, nanoseconds
from liestream.streams.device_protocols import check_device
from liestream.streams.health import describe
from liestream.transport.network.arm_gate import WATCHDOG, ArmGate
from liestream.transport.network.keys import Folder
from liestream.transport.network.zmq_socket import MAX_CONTROL_BYTES, Link, control, words_of

_AT_REST_WITHIN = 0.65  # seconds of silence; the arm's own lag comes on top
_LONGEST_PERIOD = 0.025
_MOST_LISTENERS = 8
_LISTENER_LIFE = nanoseconds(1.0)


class _RelayMotor(Motor):
    def _start(self, first: JointState) -> Controller:
        drive = self._drive
        self._controller = RelayController(
            drive.robot, drive.arm.period, first, speed=drive.speed, follows=drive.enabled
        )
        return self._controller


class ArmServer:
    """Binds at once, and opens the arm in `run`. `refused` counts by reason, and `speed` is the share in force."""

    def __init__(self, drive: Drive, address: str, keys: Folder | None = None) -> None:
        check_device(drive.arm, "arm", ("open", "read", "write", "stop", "close"))
        robot, period = drive.robot, drive.arm.period
        if period > _LONGEST_PERIOD:
            raise InputError(f"a served arm's period is at most {_LONGEST_PERIOD} s, not {period}")
        # At worst a joint is speeding up as hard as it can when the watchdog trips.
        braking = _AT_REST_WITHIN - WATCHDOG - 2 * period - 2.5 * robot.max_acceleration / robot.max_jerk
        self.speed = min(drive.speed, float(np.min(braking * robot.max_acceleration / robot.max_velocity)))
        if not self.speed > 0:
            raise InputError("this robot's jerk limit is too low for it to stop within 0.7 s; raise max_jerk")
        self._drive = Drive(robot, drive.arm, self.speed, drive.enabled)
        self.gate = ArmGate(robot.lower.tolist(), robot.upper.tolist(), robot.max_velocity.tolist(), drive.enabled)
        self._link = Link(address, keys, bind=True, largest=1 << 20, queue=64)
        self.address = self._link.address
        self.refused = self._link.refused
        self.accepted = 0
        self.faults: list[str] = []
        self._listeners: dict[bytes, int] = {}
        self._stopping, self._at_rest = False, True

    def stop(self) -> None:
        """Has `run` brake the arm and return. Any thread or signal handler may call it."""
        self._stopping = True

    def run(self, duration: float | None = None) -> None:
        """Returns with the arm at rest and closed. It takes over the calling thread's core and priority."""
        try:
            self._drive.open()
        except Exception as error:
            self._link.close()
            raise (
                error if isinstance(error, InputError) else Fault(f"opening the arm failed: {describe(error)}")
            ) from None
        motor = _RelayMotor(self._drive)
        try:
            with reserved_cores(1) as (core,):
                gc.collect()
                gc.freeze()  # later collections see only what is young, and are short
                favour_this_thread(core)
                self._loop(motor, duration)
        finally:
            self.faults += motor.release()
            self._link.close()

    def _loop(self, motor: Motor, duration: float | None) -> None:
        clock, period, due = LiveClock(), nanoseconds(self._drive.arm.period), 0
        while not motor.done:
            try:
                self._listen(clock, due)
            except Exception as error:  # the arm must still be braked
                self.faults = self.faults or [f"the network failed: {describe(error)}"]
            clock.sleep_until(due)
            now = clock.now()
            halt = self._stopping or bool(self.faults) or (duration is not None and now >= duration * NS)
            self._tell(motor.tick(now, Order(now, self.gate.setpoint(now), halt)))
            due = max(due + period, now + period // 2)

    def _listen(self, clock: LiveClock, due: int) -> None:
        """Until the tick is due, so that a flood cannot delay it. ZeroMQ waits in whole milliseconds."""
        self._link.watch()
        heard = 0
        while (left := due - clock.now()) > 0 or heard < 4:
            if (parts := self._link.receive(left // 1_000_000 / 1000)) is None:
                if left < 1_000_000:
                    return
                continue
            heard, route = heard + 1, parts[0].bytes
            if sum(map(len, parts[1:])) > MAX_CONTROL_BYTES:
                self._refuse(route, "oversized")
            else:
                self._hear(route, words_of(parts[1]) if len(parts) == 2 else [], clock.now())

    def _hear(self, route: bytes, words: list[Any], now: int) -> None:
        match words:
            case ["ping", int(sent)]:
                self._link.send([route, control("pong", sent, now)])
                if route in self._listeners or len(self._listeners) < _MOST_LISTENERS:
                    self._listeners[route] = now
            case ["leave"]:
                self._listeners.pop(route, None)
                self._link.leave(route)
            case ["release", str(client)]:
                self.gate.release(client)
            case _:
                if why := self.gate.offer(words, now, self._at_rest):
                    self._refuse(route, why)
                else:
                    self.accepted += 1

    def _refuse(self, route: bytes, why: str) -> None:
        self.refused[why] += 1
        self._link.send([route, control("refused", why)])

    def _tell(self, tick: Tick) -> None:
        self._at_rest = tick.command is None or not tick.command.dq.any()
        self._listeners = {route: at for route, at in self._listeners.items() if tick.now - at < _LISTENER_LIFE}
        if tick.fault is not None:
            self.faults.append(tick.fault)
        if tick.braked or tick.reading is None:
            news = control("fault", self.faults[0][:500] if self.faults else "its server was ended")
        else:
            state = tick.reading
            tau = None if state.tau is None else state.tau.tolist()
            news = control("joints", state.stamp, state.q.tolist(), state.dq.tolist(), tau)
        for route in self._listeners:
            self._link.send([route, news])
