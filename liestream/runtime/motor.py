"""One tick of the motor loop: read the arm, step the controller and its guard, write. It is the same on every clock."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple

import numpy as np

from liestream.errors import Fault, InputError
from liestream.messages import JointCommand, JointState
from liestream.motion.cell.calibration import Calibration, check_calibration
from liestream.motion.controller import Controller
from liestream.motion.safety.input_checks import copied_reading, measured_positions
from liestream.motion.setpoints import Setpoint
from liestream.robots import Robot
from liestream.robots.body import prepare
from liestream.robots.outline import outline_of
from liestream.streams.device_protocols import Arm, check_device
from liestream.streams.health import describe


@dataclass(frozen=True)
class Drive:
    """An arm, and the share `speed` of its velocity limits that it may use. Unless `enabled`, it is sent nothing."""

    robot: Robot
    arm: Arm
    speed: float = 1.0
    enabled: bool = True
    calibration: Calibration | None = None

    def __post_init__(self) -> None:
        if not isinstance(robot := self.robot, Robot):
            raise InputError(f"the robot must be an ls.Robot, not a {type(robot).__name__}; the device comes second")
        check_device(self.arm, "arm")
        if not isinstance(self.speed, Real) or not 0 < self.speed <= 1:
            raise InputError(f"speed is a share of the velocity limits, above 0 and at most 1, not {self.speed!r}")
        if self.calibration is not None:
            check_calibration(self.calibration, robot.dof)

    def controller(self, first: JointState, kind: type[Controller] = Controller) -> Controller:
        """A controller for this arm, which starts at the reading `first`."""
        period = self.arm.period
        return kind(self.robot, period, first, speed=self.speed, follows=self.enabled, calibration=self.calibration)

    def open(self) -> None:
        """Opens the arm, and enables it if it is to be sent commands."""
        prepare(self.robot)  # or the first Objective would, within a tick
        if self.robot.limits is not None:
            outline_of(self.robot)
        self.arm.open()
        if self.enabled and (enable := getattr(self.arm, "enable", None)):
            try:
                enable()
            except BaseException:
                self.arm.close()
                raise


class MotorInput(NamedTuple):
    """The newest setpoint, gripper opening and speed limit as of the graph's stamp `seen`, and whether to halt."""

    seen: int = -1
    setpoint: Setpoint | None = None
    halt: bool = False
    grip: float | None = None
    tool_speed: float = math.inf


class Tick(NamedTuple):
    """What a motor did in one period. `reading` is None if there was no usable one."""

    now: int
    seen: int
    braked: bool
    reading: JointState | None
    command: JointCommand | None
    fault: str | None
    limited: str | None
    lag: float


class Motor:
    """Drives an open arm until it is told to halt or something fails, and then brakes it. It is `done` at rest."""

    def __init__(self, drive: Drive, controller_type: type[Controller] = Controller) -> None:
        self._drive, self._arm, self._controller_type = drive, drive.arm, controller_type
        self._controller: Controller | None = None
        self._halting = self._failed = False
        self._grip: float | None = None
        endless = np.isinf(drive.robot.upper - drive.robot.lower) & drive.robot.screws[:, :3].any(axis=1)
        self._last_angles: dict[int, float | None] = dict.fromkeys(np.flatnonzero(endless).tolist())
        self.done = False

    @property
    def load(self) -> float:
        """As `Controller.load`."""
        return self._controller.load if self._controller else 0.0

    def tick(self, now: int, wanted: MotorInput) -> Tick:
        """Runs one period. It never raises: an exception becomes the tick's `fault`."""
        self._halting |= wanted.halt
        halting, fault, reading, command = self._halting, None, None, None
        try:
            reading = self._read(now)
            if halting:  # braking needs no reading, but subscribers must not get an invalid one
                measured_positions(reading, self._drive.robot.joint_names)
            else:
                if wanted.grip != self._grip:
                    self._move_gripper(wanted.grip)
                self._controller = self._controller or self._drive.controller(reading, self._controller_type)
                command = self._controller.step(now, reading, wanted.setpoint, wanted.tool_speed)
        except (Exception, SystemExit) as error:
            self._halting, fault, reading = True, None if self._failed else describe(error), None
            self._failed = True
        controller = self._controller
        if controller is None:
            self.done = True
            return Tick(now, wanted.seen, True, reading, None, fault, None, 0.0)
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
        return Tick(now, wanted.seen, braked, reading, command, fault, controller.limited, controller.lag)

    def release(self) -> list[str]:
        """Halts and closes the device, and returns the faults in doing so."""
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

    def _read(self, now: int) -> JointState:
        try:
            state = self._arm.read(now)
        except (Exception, SystemExit) as error:
            raise Fault(f"reading the arm failed: {describe(error)}") from error
        reading = copied_reading(state)
        if self._last_angles:
            self._unwrap(reading)
        return reading

    def _unwrap(self, reading: JointState) -> None:
        """Counts the turns of endless joints, which a driver may report within one turn."""
        angles = measured_positions(reading, self._drive.robot.joint_names)
        for joint, last in self._last_angles.items():
            turns = 0 if last is None else round((last - angles[joint]) / math.tau)
            self._last_angles[joint] = reading.q[joint] = angles[joint] + turns * math.tau
