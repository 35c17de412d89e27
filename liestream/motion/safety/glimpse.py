"""A sighting set beside the arm's motion, with the errors that an ordinary cell may hide in it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from liestream.lie import se3
from liestream.lie.scalar import rotation_vector
from liestream.messages import Array, Sighting
from liestream.robots import Robot

DELAYS = (0.05, 0.025, 0.0)  # s before a frame's stamp, the span in which it was exposed. Stamps tend to be late.
LENGTH = 0.3  # m, by which angles are scaled: a hand turns by about a radian as it moves that far
_USUAL_DELAY, _USUAL_SLACK = 0.7, 0.35  # standard deviations, as shares of half that span and of the greatest play
_LEAST_NOISE = 0.003, 0.0004  # rad and m
_SMEAR = 0.008  # s. Jitter, a rolling shutter and ringing links displace a sighting by its speed times about this.
_SHEAR = 0.1  # s, times its angular speed across the picture: the tilt that a readout of 30 ms gives a flat target
_LONGEST_GAP = 0.5  # s
_OVERDUE, _MISSED = 0.11, 2.5  # s, and usual gaps
_LEARNING_RATE = 0.2
_LEAP, _BRISKEST = 0.025, 25.0  # rad and rad/s², seen from the camera: more is a leap, and no motion of an arm
_FLIP = 0.15  # rad more for the target's tilt, which is measured poorly


@dataclass(frozen=True)
class Glimpse:
    """One sighting. The *world* is where the target would rest: the base frame, or the tip frame if the arm holds it.

    Attributes:
        time: In seconds.
        q, tool: The joints, and the tip in the base frame.
        camera, target: The camera in the world by the stated mount, and the target in the camera frame.
        camera_turn, picture_turn: Their rotation vectors since the last glimpse, in the world's and the camera's axes.
        speed: The arm's, in m/s: the greater of the tip's and that which it gives the target in the camera frame.
        flaws: 6 x N, the twists in the world that a standard deviation of each ordinary flaw would add to the target.
        stated, noise: The standard deviations that the sighting states, and those of the rest, in rad and m.
        jumped: Whether the target's motion has broken off: it leapt, or was long out of sight.
        missed: Whether it was out of sight for a few frames, in which a leap could pass for the arm's motion.
    """

    time: float
    q: Array
    tool: Array
    camera: Array
    target: Array
    camera_turn: Array
    picture_turn: Array
    speed: float
    flaws: Array
    stated: tuple[float, float]
    noise: tuple[float, float]
    jumped: bool
    missed: bool

    def moved_since(self, other: "Glimpse") -> float:
        """The metres by which the arm has moved the camera past the target, or turned it by as much at `LENGTH`."""
        change = self.camera - other.camera
        return max(_length(change[:3] @ other.target[:, 3]), LENGTH * _length(change[:3, :3].ravel()) / math.sqrt(2))


class Glimpses:
    """Makes the glimpses of a camera that is at `mount` in the tip frame, or if `fixed` in the base frame.

    `backlash` is the most that a joint is expected to have, in radians from end to end.
    """

    def __init__(self, robot: Robot, mount: Array, fixed: bool, backlash: float) -> None:
        self._robot, self._mount, self._fixed = robot, mount, fixed
        self._play = 0.7 * backlash  # More than half, since a joint may start against one side.
        self._slack = np.zeros(robot.dof)  # by which a link with that much play would trail its motor
        self._last: Glimpse | None = None
        self._rates, self._usual_gap = np.zeros((2, 3)), _OVERDUE / _MISSED

    @property
    def overdue(self) -> float:
        """The seconds after a sighting from which the target counts as out of sight."""
        return max(_OVERDUE, _MISSED * self._usual_gap)

    def make(self, sighting: Sighting, joints: Sequence[Array]) -> Glimpse:
        """`joints` are the positions at each of `DELAYS` before the sighting, which is later than the last one."""
        (early, q, late), last, time, target = joints, self._last, sighting.stamp * 1e-9, sighting.pose
        if last is not None:
            self._slack = np.minimum(np.maximum(self._slack + (q - last.q), -self._play), self._play)
        slack = _USUAL_SLACK * self._slack  # as the mean, and as the deviation of all joints together and of each
        tool, jacobian = self._robot.pose_and_jacobian(q - slack)
        stride = (late - early) / 2
        tip_speed = _length(jacobian[3:] @ stride) / DELAYS[1]
        camera, moves = self._in_world(tool, jacobian, target)
        flaws = np.zeros((6, 6 + len(q)))
        flaws[:, :3], flaws[:, 6:] = moves @ np.array([stride, early + stride - q, slack]).T, moves * slack
        spin, speed = _length(flaws[:3, 0]) / DELAYS[1], max(_length(flaws[3:, 0]) / DELAYS[1], tip_speed)
        flaws[:, 0] *= _USUAL_DELAY

        variances, distance = sighting.covariance.diagonal().tolist(), max(_length(target[:3, 3]), 1e-3)
        stated = math.sqrt(abs(sum(variances[:3]))), math.sqrt(abs(sum(variances[3:])))
        if not self._fixed:  # With a wrong mount, a late stamp turns the camera about another lever.
            flaws[3:, 3:6] = _cross(distance * flaws[:3, 0]) @ camera[:3, :3]
        camera_turn = picture_turn = np.zeros(3)
        drift, jumped, missed = 0.0, False, False
        if last is not None:
            gap = time - last.time
            camera_turn, picture_turn = _turn(last.camera, camera), _turn(last.target, target)
            rates = np.array([picture_turn, target[:3, 3] - last.target[:3, 3]]) / gap
            (turned, shifted), self._rates = (gap * _length(change) for change in rates - self._rates), rates
            drift, leap = _length(rates[1]), _LEAP + _BRISKEST * gap**2
            leapt = turned > leap + _FLIP + 5 * stated[0] or shifted > leap * distance + 5 * stated[1]
            jumped, missed = leapt or gap > _LONGEST_GAP, gap > self.overdue
            self._usual_gap += _LEARNING_RATE * (min(gap, 2 * self._usual_gap) - self._usual_gap)
        noise = (
            math.hypot(_LEAST_NOISE[0], _SMEAR * spin + _SHEAR * drift / distance),
            math.hypot(_LEAST_NOISE[1], _SMEAR * max(speed, drift)),
        )
        self._last = Glimpse(
            time, q, tool, camera, target, camera_turn, picture_turn, speed, flaws, stated, noise, jumped, missed
        )
        return self._last

    def _in_world(self, tool: Array, jacobian: Array, target: Array) -> tuple[Array, Array]:
        """The camera, and the Jacobian of the target's pose by the joints. A held target is taken to be at the tip."""
        if self._fixed:
            return se3.inverse(tool) @ self._mount, (tool[:3, :3].T @ jacobian.reshape(2, 3, -1)).reshape(6, -1)
        camera, moves = tool @ self._mount, jacobian.copy()
        moves[3:] -= _cross(camera[:3] @ target[:, 3] - tool[:3, 3]) @ jacobian[:3]
        return camera, moves


def _cross(vector: Array) -> Array:
    x, y, z = vector.tolist()
    return np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])


def _turn(before: Array, after: Array) -> Array:
    return np.array(rotation_vector((after[:3, :3] @ before[:3, :3].T).tolist()))


def _length(vector: Array) -> float:
    return math.hypot(*vector.tolist())
