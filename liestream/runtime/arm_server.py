"""Serves an arm to another machine: the motor loop, with its setpoints from the network."""

import gc
import math
from contextlib import closing
from typing import Any

import numpy as np

from liestream.errors import InputError
from liestream.motion.relay_controller import RelayController
from liestream.motion.safety.stalls import longest_gap
from liestream.runtime.motor import Drive, Motor, MotorInput, Tick
from liestream.runtime.pacing import Pacer
from liestream.runtime.realtime import make_thread_realtime, reserved_cores
from liestream.streams.clock import NS, LiveClock, nanoseconds
from liestream.streams.health import describe, opening
from liestream.transport.network.arm_gate import WATCHDOG, ArmGate
from liestream.transport.network.keys import Folder
from liestream.transport.network.zmq_socket import MAX_CONTROL_BYTES, Link, control, parse_control

_AT_REST_WITHIN = 0.65  # seconds from the last command; the arm's own lag comes on top
_MAX_PERIOD = 0.025
_MAX_CLIENTS = 8
_CLIENT_TIMEOUT = nanoseconds(1.0)


class ArmServer:
    """Binds at once, and opens the arm in `run`. `refused` counts bad commands by reason.

    `speed`, the share of the velocity limits in force, is lowered until every joint stops in time. A joint at speed v
    that is accelerating at its limit a, with the jerk limit j, needs v / a + 2.5 a / j seconds for a time-optimal stop.
    """

    def __init__(self, drive: Drive, address: str, keys: Folder | None = None) -> None:
        robot, period = drive.robot, drive.arm.period
        if period > _MAX_PERIOD:
            raise InputError(f"a served arm's period is at most {_MAX_PERIOD} s, not {period}")
        braking = _AT_REST_WITHIN - WATCHDOG - 2 * period - 2.5 * robot.max_acceleration / robot.max_jerk
        self.speed = min(drive.speed, float(np.min(braking * robot.max_acceleration / robot.max_velocity)))
        if not self.speed > 0:
            raise InputError("this robot's jerk limit is too low for it to stop within 0.7 s; raise max_jerk")
        self._drive = Drive(robot, drive.arm, self.speed, drive.enabled)
        self.gate = ArmGate(robot.lower.tolist(), robot.upper.tolist(), robot.max_velocity.tolist(), drive.enabled)
        self._link = Link(address, keys, bind=True, max_bytes=1 << 20, queue=64)
        self.address = self._link.address
        self.refused = self._link.refused
        self.accepted = self.stalls = 0
        self.faults: list[str] = []
        self._clients: dict[bytes, int] = {}
        self._stopping, self._at_rest = False, True

    def stop(self) -> None:
        """Has `run` brake the arm and return. Any thread or signal handler may call it."""
        self._stopping = True

    def run(self, duration: float | None = None) -> None:
        """Returns with the arm at rest and closed. It takes over the calling thread's core and priority."""
        with closing(self._link):
            with opening("the arm"):
                self._drive.open()
            motor = Motor(self._drive, RelayController)
            try:
                with reserved_cores(1) as (core,):
                    gc.collect()
                    gc.freeze()  # later collections see only young objects, and are short
                    make_thread_realtime(core)
                    self._loop(motor, duration)
            finally:
                self.faults += motor.release()

    def _loop(self, motor: Motor, duration: float | None) -> None:
        clock, pacer = LiveClock(), Pacer(self._drive.arm.period, 0)
        longest, last = longest_gap(self._drive.arm.period), math.inf
        while not motor.done:
            try:
                self._receive(clock, pacer.due)
            except Exception as error:  # the arm must still be braked
                self.faults = self.faults or [f"the network failed: {describe(error)}"]
            clock.sleep_until(pacer.due)
            now = clock.now()
            halt = self._stopping or bool(self.faults) or (duration is not None and now >= duration * NS)
            tick = motor.tick(now, MotorInput(now, self.gate.setpoint(now), halt))
            pacer.advance(now, clock.now(), motor.load)
            self._broadcast(tick)
            self.stalls, last = self.stalls + (now - last > longest), now

    def _receive(self, clock: LiveClock, due: int) -> None:
        """Receives only until the tick is due, so that a flood cannot delay it. ZeroMQ waits in whole milliseconds."""
        self._link.poll_events()
        received = 0
        while (left := due - clock.now()) > 0 or received < 4:
            if (parts := self._link.receive(left // 1_000_000 / 1000)) is None:
                if left < 1_000_000:
                    return
                continue
            received, route = received + 1, parts[0].bytes
            if sum(map(len, parts[1:])) > MAX_CONTROL_BYTES:
                self._refuse(route, "oversized")
            else:
                self._handle(route, parse_control(parts[1]) if len(parts) == 2 else [], clock.now())

    def _handle(self, route: bytes, fields: list[Any], now: int) -> None:
        match fields:
            case ["ping", int(sent)]:
                self._link.send([route, control("pong", sent, now)])
                if route in self._clients or len(self._clients) < _MAX_CLIENTS:
                    self._clients[route] = now
            case ["leave"]:
                self._clients.pop(route, None)
                self._link.leave(route)
            case ["release", str(client)]:
                self.gate.release(client)
            case _:
                if why := self.gate.offer(fields, now, self._at_rest):
                    self._refuse(route, why)
                else:
                    self.accepted += 1

    def _refuse(self, route: bytes, why: str) -> None:
        self.refused[why] += 1
        self._link.send([route, control("refused", why)])

    def _broadcast(self, tick: Tick) -> None:
        self._at_rest = tick.command is None or not tick.command.dq.any()
        self._clients = {route: at for route, at in self._clients.items() if tick.now - at < _CLIENT_TIMEOUT}
        if tick.fault is not None:
            self.faults.append(tick.fault)
        if tick.braked or tick.reading is None:
            message = control("fault", self.faults[0][:500] if self.faults else "its server was ended")
        else:
            state = tick.reading
            tau = None if state.tau is None else state.tau.tolist()
            message = control("joints", state.stamp, state.q.tolist(), state.dq.tolist(), tau)
        for route in self._clients:
            self._link.send([route, message])
