"""Bends and scales wanted joint velocities, so that the arm meets its limits in space gently and slides along them."""

import math
from typing import Literal

import daqp
import numpy as np
from scipy.linalg import lapack

from liestream.messages import Array
from liestream.motion.ik import singularities
from liestream.motion.ik.hierarchical_qp import Block
from liestream.motion.ik.pivot_kinematics import PivotKinematics
from liestream.motion.joint_limits import TOO_FAST, JointLimits, Vector, peak_ratio
from liestream.motion.safety.tool_speed import SLOWED, jacobian_change, peak_speed
from liestream.motion.safety.walls import STANDOFF, Near, Walls
from liestream.motion.setpoint_tracking.velocity_ramp import VelocityRamp
from liestream.robots.robot import Robot

Slides = Literal["tool", "joints"] | None

# The shares of the limits of speed that are used. The rest is for a stop that begins while the arm still accelerates.
_TOOL_SHARE, _JOINT_SHARE = 0.95, 0.98
_APPROACH, _CURVING = 0.5, 1 / 3  # the shares of a clearance that a stop may use up head-on, and by its curve
_EASING = 0.03  # s. It keeps the damper's gain below 17/s: more ends an approach abruptly, and less creeps.
_SMOOTHING = 0.02  # s, for the gain, which depends on the very velocity that it bounds
_EASED_OFF = 0.8 * STANDOFF  # m. Nearer than this the arm is eased off a wall, or sliding would wear the standoff away,
_EASING_OFF = 0.05  # at up to these rad/s.
_LEAST_CLEARANCE = 1e-4  # m that an arm which touches a wall is taken to have, so that it can leave
_HEADROOM = 0.5  # rad/s that a solution of the tasks may add to the present motion
_TURNING = 3.0  # how much dearer it is to turn the tool than the IK takes it to be, so that a wall hardly tilts it
_BINDING = 1e-5  # m/s
_INFINITY = 1e30  # DAQP's


class SpaceLimiter:
    """Stands between any tracker and the guard, which has the last word. `limited` names the limit that last acted.

    Each clearance h, with the gradient G, has a velocity damper (Faverjon and Tournassoud, ICRA 1987):

        minimise |v - k wanted|²  subject to  G v >= -gain (h - standoff)

    The gain falls as the stopping time grows. The norm is that of the tool's twist, or for a setpoint in joint space
    that of the joints. The solution is then scaled down to the limits of speed. The factor k <= 1 follows that scale,
    so that a distant target neither bends the path early nor takes up the speed that is left for sliding.
    """

    def __init__(self, robot: Robot, walls: Walls | None, limits: JointLimits, period: float) -> None:
        self.limited: str | None = None
        self._robot, self._walls, self._limits = robot, walls, limits
        self._change, length = jacobian_change(robot), PivotKinematics(robot).length
        self._weights = np.array([[1.0]] * 3 + [[1.0 / length]] * 3)
        self._ramp = VelocityRamp(period)
        rise = max(a / j for a, j in zip(limits.usable_acceleration, limits.jerk, strict=True))
        self._reaction = 1.5 * rise + 2.0 * self._ramp.interval
        self._braking_time, self._smoothing = 0.0, min(self._ramp.interval / _SMOOTHING, 0.5)
        self._gain = _APPROACH / (self._reaction + _EASING)
        self.release()

    def release(self) -> None:
        """Forgets the last setpoint."""
        self.limited, self._share, self._acting = None, 1.0, False
        self._ramp.reset()

    def limit(self, wanted: Vector, q: Vector, dq: Vector, tool_speed: float, slides: Slides) -> Vector:
        """The velocities to move with, which are `wanted` itself if no limit acts. It is called once a period.

        `slides` is "tool" or "joints", whose motion is changed as little as possible. With None the velocities are only
        scaled, since they were solved under `constraint`.
        """
        if not (tool_speed and any(wanted)):
            self.release()
            if any(wanted):
                self.limited, wanted = SLOWED, [0.0] * len(q)
            return wanted
        eased = self._ramp.step(dq, lambda: self._solve(wanted, q, dq, tool_speed, slides))
        return eased if self._acting else wanted

    def _solve(self, wanted: Vector, q: Vector, dq: Vector, tool_speed: float, slides: Slides) -> Vector | None:
        self._braking_time += self._smoothing * (peak_ratio(dq, self._limits.usable_acceleration) - self._braking_time)
        self._gain = _APPROACH / (0.5 * self._braking_time + self._reaction + _EASING)
        share, wall = self._share, None
        velocity = np.array(wanted) * share
        near = self._near(q, dq, velocity.tolist())
        if near:
            bounds = self._dampers(near)
            slack = near.gradients.dot(velocity if slides else wanted) + bounds
            if slack.min() < (0.0 if slides else _BINDING):
                if slides:
                    velocity = self._nearest(velocity, q, near, bounds, self._metric(q, slides))
                    slack = near.gradients.dot(velocity) + bounds
                wall = f"held back by {near.names[slack.argmin()]}"
        scale, cause = self._scale(velocity, q, near, tool_speed)
        self._share = min(share * scale, 1.0)
        self._acting = bool(wall and slides) or min(share, self._share) < 1.0
        self.limited = wall or (cause if self._acting else None)
        return (velocity * min(scale, 1.0)).tolist() if self._acting else None

    def constraint(self, q: Vector, dq: Vector, lower: Array, upper: Array) -> list[Block]:
        """The dampers as A v <= b, for a solver of tasks. Some v between `lower` and `upper` meets them."""
        if not (near := self._near(q, dq, [abs(v) + _HEADROOM for v in dq])):
            return []
        bounds = self._dampers(near)
        if bounds.min() < 0.0 and _project(np.eye(len(q)), 0.0 * lower, near.gradients, bounds, lower, upper) is None:
            bounds = np.maximum(bounds, 0.0)
        return [(-near.gradients, bounds)]

    def _near(self, q: Vector, dq: Vector, wanted: Vector) -> Near | None:
        if self._walls is None:
            return None
        gain = self._gain
        return self._walls.near(q, [each / gain for each in map(max, map(abs, dq), map(abs, wanted))])

    def _dampers(self, near: Near) -> Array:
        """The m/s at which each clearance may shrink."""
        bounds: Array = self._gain * np.maximum(near.clearances - STANDOFF, 0.0)
        if near.clearances.min() < _EASED_OFF:
            most = _EASING_OFF * np.linalg.norm(near.gradients, axis=1)
            bounds -= np.minimum(self._gain * np.maximum(_EASED_OFF - near.clearances, 0.0), most)
        return bounds

    def _metric(self, q: Vector, slides: Slides) -> Array:
        if slides == "joints":
            return np.eye(len(q))
        jacobian = self._weights * self._robot.jacobian(q)
        angular, gram = jacobian[:3], jacobian.T.dot(jacobian)
        # Directions that hardly move the tool get a cost too, or the joints would swing along them.
        values, vectors, _ = lapack.dsyev(gram)
        metric: Array = (vectors * np.maximum(values, singularities.DAMPED**2)).dot(vectors.T)
        metric += (_TURNING**2 - 1.0) * angular.T.dot(angular)
        return metric

    def _nearest(self, wanted: Array, q: Vector, near: Near, bounds: Array, metric: Array) -> Array:
        lower, upper = np.full(len(q), -_INFINITY), np.full(len(q), _INFINITY)
        for joint, (least, most) in self._limits.bounds_near_limits(q).items():
            lower[joint], upper[joint] = least, most
        solution = _project(metric, wanted, near.gradients, bounds, lower, upper)
        if solution is None:  # it cannot be eased off, but it can stay
            solution = _project(metric, wanted, near.gradients, np.maximum(bounds, 0.0), lower, upper)
        return 0.0 * wanted if solution is None else solution

    def _scale(self, velocity: Array, q: Vector, near: Near | None, tool_speed: float) -> tuple[float, str]:
        """The greatest multiple of `velocity`, up to 2, from which a stop keeps the limits; and which limit sets it."""
        plain = velocity.tolist()
        scale, cause = _JOINT_SHARE / max(peak_ratio(plain, self._limits.velocity), 0.5 * _JOINT_SHARE), TOO_FAST
        # At a multiple s, a stop moves the joints by s (s half + reaction) times `velocity`.
        half, reaction = 0.5 * peak_ratio(plain, self._limits.usable_acceleration), self._reaction
        if near:
            curving = near.curvatures.dot(velocity * velocity) / np.maximum(near.clearances, _LEAST_CLEARANCE)
            if (most := curving[worst := curving.argmax()]) * (scale * (scale * half + reaction)) ** 2 > _CURVING:
                room = math.sqrt(_CURVING / most)
                scale = 2.0 * room / (reaction + math.sqrt(reaction**2 + 4.0 * half * room))
                cause = f"held back by {near.names[worst]}"
        if tool_speed < math.inf:
            size, allowed = np.abs(velocity), _TOOL_SHARE * tool_speed
            speed = math.hypot(*self._robot.jacobian(q).dot(velocity).tolist()[3:])
            rate = float(self._change.dot(size).dot(size))
            if scale * speed > allowed:
                scale, cause = allowed / speed, SLOWED
            # The peak grows with between the first and the third power of the scale, so this converges from above.
            while (peak := peak_speed(scale * speed, scale**2 * (scale * half + reaction) * rate)) > 1.0001 * allowed:
                scale, cause = scale * (allowed / peak) ** (1 / 3), SLOWED
        return scale, cause


def _project(metric: Array, wanted: Array, gradients: Array, bounds: Array, lower: Array, upper: Array) -> Array | None:
    """The v nearest to `wanted` in this metric with gradients v >= -bounds, or None."""
    above, below = np.concatenate((upper, bounds)), np.concatenate((lower, np.full(len(bounds), -_INFINITY)))
    solution, cost, status, _ = daqp.solve(metric, -metric.dot(wanted), -gradients, above, below)
    return np.minimum(np.maximum(solution, lower), upper) if status >= 1 and math.isfinite(cost) else None
