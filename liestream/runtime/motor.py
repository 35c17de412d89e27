"""One arm's tick: read, step through the guard, write. It is the same on every clock."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from liestream.errors import Fault
from liestream.messages import JointCommand, JointState
from liestream.motion.controller import Controller
from liestream.motion.safety.input_checks import copied_reading, measured_positions
from liestream.motion.setpoints import Setpoint as Setpoint
from liestream.robots import Robot
from liestream.robots.body import prepare
from liestream.streams.device_protocols import Arm
from liestream.streams.health import describe


@dataclass(frozen=True)
class Drive:
    """An arm, and how it may move: at `speed` times its velocity limits, and only on paper unless `enabled`."""

    robot: Robot
    arm: Arm
    speed: float = 1.0
    enabled: bool = True

    def open(self) -> None:
        """Opens the arm, and has it take commands if it is to get any."""
        prepare(self.robot)  # or the first Objective would, within a tick
        self.arm.open()
        if self.enabled and (enable := getattr(self.arm, "enable", None)):
            try:
                enable()
            except BaseException:
                self.arm.close()
                raise


class Order(NamedTuple):
    """The graph's word to a motor: its newest setpoint, as of the instant `seen` of the graph's time."""

    seen: int = -1
    setpoint: Setpoint | None = None
    halt: bool = False
    grip: float | None = None


class Tick(NamedTuple):
    """What a motor did in one period. `reading` is None where there was none to be used."""

    now: int
    seen: int
    braked: bool
    reading: JointState | None
    command: JointCommand | None
    fault: str | None
    limited: str | None
    lag: float


class Motor:
    """Drives an open arm until it is told to halt or something fails, and then brakes it. `done` once it rests."""

    def __init__(self, drive: Drive) -> None:
        self._drive, self._arm = drive, drive.arm
        self._controller: Controller | None = None
        self._halting = self._failed = False
        self._grip: float | None = None
        self.done = False

    def tick(self, now: int, order: Order) -> Tick:
        """One period. It never raises."""
        self._halting |= order.halt
        halting, fault, reading, command = self._halting, None, None, None
        try:
            reading = self._read(now)
            if halting:  # braking needs no reading, but those who listen must not get a spoilt one
                measured_positions(reading, self._drive.robot.joint_names)
            else:
                if order.grip != self._grip:
                    self._move_gripper(order.grip)
                command = (self._controller or self._start(reading)).step(now, reading, order.setpoint)
        except (Exception, SystemExit) as error:
            self._halting, fault, reading = True, None if self._failed else describe(error), None
            self._failed = True
        controller = self._controller
        if controller is None:
            self.done = True
            return Tick(now, order.seen, True, reading, None, fault, None, 0.0)
        braked = command is None
        if command is None:
            command = controller.brake(now)
            self.done = controller.at_rest
        if self._drive.enabled:
            try:
                self._arm.write(command)
            except (Exception, SystemExit) as error:  # no command gets through, so only the device's own halt is left
                unbraked = f"writing to the arm failed, so it could not be braked: {describe(error)}"
                self.done, fault = True, f"{fault}; {unbraked}" if fault else unbraked
        return Tick(now, order.seen, braked, reading, command, fault, controller.limited, controller.lag)

    def release(self) -> list[str]:
        """Halts and closes the device, and returns what failed."""
        faults = []
        for name in ("stop", "close") if self._drive.enabled else ("close",):
            try:
                getattr(self._arm, name)()
            except (Exception, SystemExit) as error:
                faults.append(f"the arm's {name}() failed: {describe(error)}")
        return faults

    def _move_gripper(self, opening: float | None) -> None:
        self._grip = opening
        if self._drive.enabled:
            try:
                self._arm.grip(opening)  # type: ignore[attr-defined]
            except (Exception, SystemExit) as error:
                raise Fault(f"the gripper failed: {describe(error)}") from error

    def _start(self, first: JointState) -> Controller:
        drive = self._drive
        self._controller = Controller(drive.robot, drive.arm.period, first, speed=drive.speed, follows=drive.enabled)
        return self._controller

    def _read(self, now: int) -> JointState:
        try:
            state = self._arm.read(now)
        except (Exception, SystemExit) as error:
            raise Fault(f"reading the arm failed: {describe(error)}") from error
        return copied_reading(state)
