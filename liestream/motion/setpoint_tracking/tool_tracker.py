"""Joint velocities that make the tool follow a ToolTarget."""

import math
from operator import sub

import numpy as np
from scipy.linalg import lapack

from liestream.lie import so3
from liestream.lie.scalar import Rows, quadratic_times, rotation_vector
from liestream.messages import Array, ToolTarget
from liestream.motion.ik.differential_ik import DifferentialIK
from liestream.motion.ik.pivot_kinematics import PivotKinematics
from liestream.motion.joint_limits import JointLimits, PathLimits, Vector
from liestream.motion.setpoint_tracking.calming import CALMING, Calming
from liestream.motion.setpoint_tracking.velocity_ramp import VelocityRamp
from liestream.motion.trajectory.quintic import State
from liestream.motion.trajectory.reference import Reference
from liestream.robots.robot import Robot

# Seconds over which the step from one setpoint to the next is spread. Shorter follows more closely and shakes more.
_SMOOTHING = [0.3] * 3 + [0.2] * 3  # rotation, then translation
# A quick correction moves the joints nearly as little as possible for the pivot's position alone: this share of the
# rotation that goes with that, damped near a singularity by this share of the characteristic length.
_WRIST_SHARE, _DAMPING = 0.9, 0.1
_REFRESH = 0.1  # s, after which a target is read again, so that the coordinates and the clock keep up with it
_PLANNED = 0.9  # the share of the limits that an approach takes; the rest is for feedback and the arm's geometry


class ToolTracker:
    """Resolved-rate control (Whitney, 1969): a `Reference` gives the tool's twist, and `DifferentialIK` the joints'.

    The six coordinates, in base axes, are the rotation vector from the target to the tool, times the characteristic
    length, and the pivot's position. The target's orientation is frozen each time that it is read.
    """

    def __init__(self, robot: Robot, limits: JointLimits, period: float) -> None:
        self._limits, self._period = limits, period
        self._ramp = VelocityRamp(period)
        self._kinematics = PivotKinematics(robot)
        self._ik = DifferentialIK(robot, limits, self._kinematics)
        self._length = self._kinematics.length
        acceleration = min(limits.usable_acceleration) * min(self._length, 1.0)
        self._reference = Reference(self._ramp.interval, acceleration, _SMOOTHING)
        self._calming = Calming(acceleration)
        self._target: ToolTarget | None = None
        self._centre: Rows = []
        self._spread = 0.0

    @property
    def limited(self) -> str | None:
        return self._ik.limited

    @property
    def calmed(self) -> str | None:
        """A few words, while a good part of the lead is given up for calm."""
        return CALMING if self._calming.lead < 0.75 else None

    def release(self) -> None:
        """Forgets the target, so that the next one is approached from wherever the arm then is."""
        self._target = None
        self._ramp.reset()
        self._calming.reset()

    def velocities(self, target: ToolTarget, age: float, q: Vector, dq: Vector, spread: float = 0.0) -> list[float]:
        """The joint velocities for the period after the command `q`, `dq`, ending `age` s after the target's stamp.

        An arm with a first-order lag rounds off curves by its `spread` (s²) times their acceleration.
        """
        self._spread = spread
        return self._ramp.step(dq, lambda: self._solve(target, age, q, dq))

    def _solve(self, target: ToolTarget, age: float, q: Vector, dq: Vector) -> list[float]:
        if target is not self._target or self._reference.age > _REFRESH:
            self._retarget(target, age - self._period, q, dq)
        rows, jacobian = self._kinematics.at(q)
        commanded = self._coordinates(rows)
        rate = self._reference.advance(commanded)
        if min(target.max_speed, target.max_turn) < math.inf:
            own = self._reference.target_velocity()
            approach = list(map(sub, rate, own))
            excess = max(_cap_ratio(approach, target, self._length), 1.0)
            rate = [v + extra / excess for v, extra in zip(own, approach, strict=True)]
        return self._ik.solve(q, dq, jacobian, _twist(commanded, rate, self._length))

    def _coordinates(self, rows: Rows) -> list[float]:
        (a, b, c, _), (d, e, f, _), (g, h, i, _), _ = rows
        (j, k, m), (n, o, p), (r, s, t) = self._centre
        x, y, z = rotation_vector(
            [
                [a * j + b * k + c * m, a * n + b * o + c * p, a * r + b * s + c * t],
                [d * j + e * k + f * m, d * n + e * o + f * p, d * r + e * s + f * t],
                [g * j + h * k + i * m, g * n + h * o + i * p, g * r + h * s + i * t],
            ]
        )
        length = self._length
        return [length * x, length * y, length * z, *self._kinematics.place(rows)]

    def _retarget(self, target: ToolTarget, age: float, q: Vector, dq: Vector) -> None:
        kinematics, length = self._kinematics, self._length
        tracking_error = (
            self._reference.tracking_error(self._coordinates(kinematics.at(q)[0])) if self._target else None
        )
        self._target, kinematics.pivot = target, target.pivot.tolist()

        motion = list(zip(target.velocity.tolist(), target.acceleration.tolist(), strict=True))
        filtered = any(a for _, a in motion)  # Only a filter knows a target's acceleration.
        if not filtered:
            self._calming.reset()
        else:
            self._calming.update(target)
            if (lead := self._calming.lead) < 1.0:
                motion = [(lead * v, lead * lead * a) for v, a in motion]
        moved = [age * (v + 0.5 * age * a) - self._spread * a for v, a in motion]
        self._centre = so3.exp(moved[:3]).dot(target.pose[:3, :3]).tolist()
        states: list[State] = [(0.0, length * (v + age * a), length * a) for v, a in motion[:3]]
        for place, shift, (v, a) in zip(kinematics.place(target.pose.tolist()), moved[3:], motion[3:], strict=True):
            states.append((place + shift, v + age * a, a))

        rows, jacobian = kinematics.at(q)
        commanded = self._coordinates(rows)

        def commanded_velocity() -> Vector:
            twist = jacobian.dot(dq)
            twist[:3] = so3.left_jacobian_inverse(np.divide(commanded[:3], length)).dot(twist[:3])
            velocity: list[float] = twist.tolist()
            return velocity

        def limits_along(direction: Vector) -> PathLimits:
            to_joints = self._ik.planning_inverse(jacobian)
            path = self._limits.along(to_joints(direction), to_joints([v for _, v, _ in states]))
            velocity = 1.0 / max(1.0 / (_PLANNED * path.velocity), _cap_ratio(direction, target, length))
            return PathLimits(velocity, _PLANNED * path.acceleration, _PLANNED * path.jerk)

        coupling = _wrist_coupling(jacobian, length) if filtered else None
        self._reference.retarget(
            states, commanded, tracking_error, target.profile, commanded_velocity, limits_along, coupling
        )


def _wrist_coupling(jacobian: Array, length: float) -> Rows:
    """J_rotation pinv(J_position): how the tool turns when the pivot is moved with the least joint motion."""
    products = jacobian[3:].dot(jacobian.T)
    _, solved, _ = lapack.dposv(products[:, 3:] + (_DAMPING * length) ** 2 * np.eye(3), products[:, :3])
    rows: Rows = (_WRIST_SHARE * solved.T).tolist()
    return rows


def _cap_ratio(rate: Vector, target: ToolTarget, length: float) -> float:
    return max(math.hypot(*rate[:3]) / (length * target.max_turn), math.hypot(*rate[3:]) / target.max_speed)


def _twist(coordinates: Vector, rate: Vector, length: float) -> list[float]:
    """The twist for a rate of the coordinates: the left Jacobian of SO(3) acts on its angular part."""
    x, y, z = coordinates[0] / length, coordinates[1] / length, coordinates[2] / length
    angle = math.hypot(x, y, z)
    a, b = 0.5, 1.0 / 6.0
    if angle > 1e-3:
        a, b = (1.0 - math.cos(angle)) / angle**2, (angle - math.sin(angle)) / angle**3
    return [*quadratic_times(x, y, z, a, b, rate[0], rate[1], rate[2]), *rate[3:]]
