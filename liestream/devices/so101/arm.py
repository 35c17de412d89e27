"""The SO-101 arm: five Feetech STS3215 servos, and a sixth for the gripper."""

import math
from pathlib import Path

import numpy as np

from liestream.devices.so101 import feetech
from liestream.devices.so101.calibration import SERVOS, Travel, read_calibration
from liestream.devices.so101.feetech import Bus, Reply, word
from liestream.errors import Fault, InputError
from liestream.messages import JointCommand, JointState
from liestream.streams.device_registry import register_arm

_ALL, _JOINTS, _WRIST_ROLL, _GRIPPER = tuple(SERVOS), (1, 2, 3, 4, 5), 5, 6
_STS3215 = 777
_RADIANS = 2 * math.pi / feetech.STEPS
_TRIES, _SET_UP_TRIES = 2, 10
_MAX_MISSES = 2  # readings in a row; one more would be stale
_SLACK = 34  # steps, three degrees: what sag and a flexing end stop account for
_FULL_SPEED = 3400  # steps a second
_MAX_ACCELERATION = 254  # the guard has shaped the motion already


@register_arm("so101:PORT")
class SO101:
    """An SO-101 on the serial `port`, calibrated by LeRobot, with the five arm joints of so101_new_calib.urdf.

    The calibration is read from the servos. `calibration` names LeRobot's JSON file, which they must then match.
    `period` is in seconds. `grip_torque` is the share of its full torque that the gripper may use.
    """

    real = True

    def __init__(
        self, port: str, *, calibration: str | Path | None = None, period: float = 0.01, grip_torque: float = 0.25
    ) -> None:
        if not isinstance(port, str) or not port:
            raise InputError(f"the SO-101's port is a name such as /dev/ttyACM0, not {port!r}")
        if not 0.005 <= period <= 0.1:
            raise InputError(f"the SO-101's period is from 0.005 to 0.1 seconds, not {period!r}")
        if not 0.01 <= grip_torque <= 0.5:
            raise InputError(f"grip_torque is from 0.01 to 0.5, as more can burn the servo out, not {grip_torque!r}")
        self.port, self.period = port, period
        self._file, self._grip_torque = calibration, grip_torque
        self._expected = None if calibration is None else read_calibration(Path(calibration).expanduser())
        self._opened: Bus | None = None
        self._travels: dict[int, Travel] = {}
        self._phases: dict[int, int] = {}
        self._goals: dict[int, int] = {}  # empty until enabled
        self._last: JointState | None = None
        self._misses = 0

    def open(self) -> None:
        """Checks the servos and reads their calibration. It writes nothing to them."""
        self._opened = Bus(self.port, timeout=self.period)
        try:
            tables = self._read_all(0, feetech.MODE + 1)
            self._travels = {servo: self._travel(servo, table) for servo, table in tables.items()}
            self._phases = {servo: table.data[feetech.PHASE] for servo, table in tables.items()}
        except BaseException:
            self.close()
            raise

    def enable(self) -> None:
        """Switches the torque on, with the arm where it is."""
        present, powered = self._read_all(feetech.POSITION, 2), self._read_all(feetech.TORQUE_ENABLE, 4)
        self._check_replies(present)
        goals = {servo: self._travels[servo].nearest(present[servo].word(0)) for servo in _ALL}
        for servo, goal in goals.items():
            if abs(goal - present[servo].word(0)) > _SLACK:
                raise Fault(
                    f"{_name(servo)} is outside its calibrated range, and would jump into it; "
                    "move it in by hand, or run lerobot-calibrate"
                )
        if powered[_GRIPPER].data[0]:  # it may be holding something
            goals[_GRIPPER] = self._travels[_GRIPPER].nearest(powered[_GRIPPER].word(2))
        self._bus.write(_GRIPPER, feetech.TORQUE_LIMIT, word(round(1000 * self._grip_torque)), _SET_UP_TRIES)
        # A servo remembers its last goal, so each confirms a new one first, with no limit of time or speed.
        for servo, goal in goals.items():
            speed = 0 if self._phases[servo] & feetech.ZERO_IS_FULL_SPEED else _FULL_SPEED // self._speed_unit(servo)
            motion = bytes([_MAX_ACCELERATION]) + word(goal) + word(0) + word(speed)
            self._bus.write(servo, feetech.ACCELERATION, motion, _SET_UP_TRIES)
        for servo in goals:
            self._bus.write(servo, feetech.TORQUE_ENABLE, b"\x01", _SET_UP_TRIES)
        self._goals = goals

    def read(self, now: int) -> JointState:
        """Reads the servos, with one retry. If that fails too, returns the last reading with its old stamp."""
        replies = self._bus.read(_ALL, feetech.POSITION, 4, _TRIES if self._last else _SET_UP_TRIES)
        self._check_replies(replies)
        if len(replies) < len(_ALL):
            self._misses += 1
            if self._last is None or self._misses > _MAX_MISSES:
                raise self._link_lost(replies)
            return self._last
        q = np.array([replies[servo].word(0) - self._travels[servo].middle for servo in _JOINTS]) * _RADIANS
        dq = np.array([replies[servo].word(2) * self._speed_unit(servo) for servo in _JOINTS]) * _RADIANS
        self._last, self._misses = JointState(stamp=now, q=q, dq=dq), 0
        return self._last

    def write(self, command: JointCommand) -> None:
        """Sends all goals in one packet, each kept within its calibrated range."""
        if not self._goals:
            self.enable()
        for servo, angle in zip(_JOINTS, command.q.tolist(), strict=True):
            travel = self._travels[servo]
            self._goals[servo] = travel.nearest(travel.middle + angle / _RADIANS)
        self._bus.broadcast(feetech.GOAL, {servo: word(goal) for servo, goal in self._goals.items()})

    def grip(self, opening: float) -> None:
        """Sets the opening, from 0 (closed) to 1 (open). Every `write` resends it, so a lost packet does no harm."""
        if not 0 <= opening <= 1:
            raise Fault(f"a gripper's opening is from 0 to 1, not {opening!r}")
        if not self._goals:
            self.enable()
        _, closed, wide = self._travels[_GRIPPER]
        self._goals[_GRIPPER] = round(closed + opening * (wide - closed))

    def stop(self) -> None:
        """Holds the arm where it is, with the torque on. The gripper keeps its grip."""
        if not self._goals:
            return
        replies = self._bus.read(_JOINTS, feetech.POSITION, 2, _TRIES)
        for servo, reply in replies.items():
            # A joint that has arrived keeps its goal: given its sagged position, it would sag as far again.
            if abs(reply.word(0) - self._goals[servo]) > _SLACK:
                self._goals[servo] = self._travels[servo].nearest(reply.word(0))
        self._bus.broadcast(feetech.GOAL, {servo: word(goal) for servo, goal in self._goals.items()})
        for servo in replies:
            self._bus.write(servo, feetech.GOAL, word(self._goals[servo]), _SET_UP_TRIES)

    def close(self) -> None:
        """Frees the port and leaves the torque as it is, since the arm has no brakes."""
        bus, self._opened, self._goals, self._last = self._opened, None, {}, None
        if bus is not None:
            bus.close()

    @property
    def _bus(self) -> Bus:
        if self._opened is None:
            raise Fault("the SO-101 is not open")
        return self._opened

    def _read_all(self, address: int, size: int) -> dict[int, Reply]:
        replies = self._bus.read(_ALL, address, size, _SET_UP_TRIES)
        if len(replies) < len(_ALL):
            raise self._link_lost(replies)
        return replies

    def _link_lost(self, replies: dict[int, Reply]) -> Fault:
        silent = ", ".join(_name(servo) for servo in _ALL if servo not in replies) if replies else "any servo"
        return Fault(f"the link on {self.port} is lost: no answer from {silent}; check the power and the cables")

    def _check_replies(self, replies: dict[int, Reply]) -> None:
        """Raises a servo's errors. The replies must begin with the position."""
        for servo, reply in replies.items():
            if not 0 <= reply.word(0) < feetech.STEPS:
                raise Fault(
                    f"{_name(servo)} counts whole turns, and is at step {reply.word(0)}; connect to the arm once with "
                    "a current LeRobot, which switches that off, and then cycle its power"
                )
            # A gripper that holds something is stalled on purpose.
            if errors := reply.errors & ~(feetech.OVERLOAD if servo == _GRIPPER else 0):
                raise Fault(f"{_name(servo)} reports {feetech.error_names(errors)}")

    def _speed_unit(self, servo: int) -> int:
        return 1 if self._phases[servo] & feetech.FINE_SPEED else 50

    def _travel(self, servo: int, table: Reply) -> Travel:
        where = f"{_name(servo)} on {self.port}"
        if (model := table.word(feetech.MODEL)) != _STS3215:
            raise InputError(f"{where} is model {model}, but an SO-101 has STS3215 servos, model {_STS3215}")
        if table.data[feetech.MODE] != 0:
            raise InputError(f"{where} is not in position mode; run lerobot-calibrate")
        travel = Travel(table.word(feetech.HOMING_OFFSET, 11), table.word(feetech.LOWEST), table.word(feetech.HIGHEST))
        whole_turn = travel.range_max - travel.range_min == feetech.STEPS - 1
        # A new servo has the whole turn, which LeRobot leaves only to wrist_roll.
        if not 0 <= travel.range_min < travel.range_max < feetech.STEPS or (whole_turn and servo != _WRIST_ROLL):
            raise InputError(f"{where} holds no calibration; run lerobot-calibrate")
        if self._expected is not None and travel != self._expected[servo]:
            raise InputError(
                f"{where} holds {travel}, but {self._file} has {self._expected[servo]}; "
                "if the file is this arm's, lerobot-calibrate writes it to the servos"
            )
        return travel


def _name(servo: int) -> str:
    return f"{SERVOS[servo]} (servo {servo})"
