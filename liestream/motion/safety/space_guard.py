"""The guard of an arm that has limits in space."""

import math
from collections.abc import Iterator
from operator import add, sub

import numpy as np

from liestream.messages import Array
from liestream.motion.joint_limits import TOO_FAST, JointLimits, Vector, peak_ratio
from liestream.motion.safety.guard import Guard
from liestream.motion.safety.tool_speed import SLOWED, jacobian_change, peak_speed
from liestream.motion.safety.walls import Walls
from liestream.motion.trajectory.jerk_limiter import Commanded
from liestream.motion.trajectory.stop import Stop
from liestream.robots.outline import outline_of
from liestream.robots.robot import Robot

_ROUNDING = 1.0 + 1e-9


class SpaceGuard(Guard):
    """Takes a step only if a whole `Stop` after it keeps every limit, and otherwise goes on with the last such stop.

    That is model predictive shielding with braking as the backup. Whatever velocities are wanted, and whenever `brake`
    comes, the commands stay inside the `walls` and below `tool_speed` (m/s). If that is lowered, the arm brakes until
    it is slow enough. `limited` says why the last step was refused, if it was.
    """

    def __init__(self, robot: Robot, walls: Walls | None, limits: JointLimits, period: float, start: Vector) -> None:
        super().__init__(limits, period, start)
        self.tool_speed = math.inf
        self.limited: str | None = None
        self._robot, self._walls, self._limits, self._period = robot, walls, limits, period
        self._change = jacobian_change(robot)
        # Twice what the joints' jerk can add to the tool's speed in a step; the Jacobian's change adds less.
        self._surge = 2.0 * period**2 * float(outline_of(robot).levers[0].dot(limits.jerk))
        self._stop: Iterator[Commanded] = iter(())
        self._tips: list[Vector] = []  # at the last three commands, newest first, while there is a speed limit

    @property
    def load(self) -> float:
        if not (self._tips and self.tool_speed):
            return super().load
        step = math.hypot(*[2.0 * x - 3.0 * y + z for x, y, z in zip(*self._tips, strict=True)])  # extrapolated
        return min(max(super().load, (step / self._period + self._surge) / self.tool_speed), 1.0)

    def move_in_line(self, wanted: Vector) -> None:
        """As `move`, but the joints keep their proportion even while their accelerations build up."""
        self._take(self._limiter.advance_in_line((self.q, self.dq, self.ddq), wanted))

    def brake(self) -> None:
        self.limited = None
        self._go_on_stopping()

    def stand(self) -> None:
        super().stand()
        self._stop, self._tips = iter(()), self._tips[:1] * 3

    def _take(self, motion: Commanded) -> None:
        if not (any(motion[1]) or any(motion[2])):
            super()._take(motion)
            self.limited = None
            self.stand()
            return
        if self.tool_speed == math.inf:
            self._tips = []
        elif not self._tips:
            self._tips = [self._tip_at(q) for q in (self.q, *self._earlier)]
        stop = Stop(self._limits, self._period, motion)
        tool = self._robot.pose_and_jacobian(motion[0]) if self._tips else None
        self.limited = self._objection(motion, stop, tool)
        if self.limited:
            self._go_on_stopping()
        else:
            super()._take(motion)
            self._stop, self._tips = stop.steps(), [tool[0][:3, 3].tolist(), *self._tips[:2]] if tool else []

    def _go_on_stopping(self) -> None:
        self._commit(next(self._stop, (self.q, self._still, self._still)))
        if self._tips:
            self._tips = [self._tip_at(self.q), *self._tips[:2]]

    def _tip_at(self, q: Vector) -> Vector:
        tip: Vector = self._robot.pose(q)[:3, 3].tolist()
        return tip

    def _objection(self, motion: Commanded, stop: Stop, tool: tuple[Array, Array] | None) -> str | None:
        """The limit that this step or the stop after it may exceed, or None. `tool` is its pose and Jacobian."""
        q, limits, hulls = motion[0], self._limits, stop.hulls()
        path, (travel, fastest) = hulls[:5], np.maximum.reduceat(np.abs(hulls), (0, 5))
        distances = travel.tolist()
        if max(peak_ratio(fastest.tolist(), limits.velocity), peak_ratio(motion[1], limits.velocity)) > _ROUNDING:
            return TOO_FAST
        room = map(min, map(sub, q, limits.lower), map(sub, limits.upper, q))
        if min(map(sub, room, distances)) < 0.0:
            beyond = ((q + _ROUNDING * path < limits.lower) | (q + _ROUNDING * path > limits.upper)).any(axis=0)
            if beyond.any():
                return f"at the limit of {limits.names[int(beyond.argmax())]}"
        if tool and (
            math.dist(tool[0][:3, 3].tolist(), self._tips[0]) > self.tool_speed * self._period
            or not self._stops_slowly(motion, stop, hulls, fastest, tool[1][3:])
        ):
            return SLOWED
        if self._walls and (near := self._walls.near(q, distances)):
            # The bound is concave in the displacement, so over the path's hull it is least at a corner.
            least = (path.dot(near.gradients.T) - (path * path).dot(near.curvatures.T)).min(axis=0) + near.clearances
            if not least[worst := least.argmin()] >= 0.0:
                return f"held back by {near.names[worst]}"
            if self._walls.outside:
                self._walls.follow(least)
        return None

    def _stops_slowly(self, motion: Commanded, stop: Stop, hulls: Array, fastest: Array, jacobian: Array) -> bool:
        """Whether the tool keeps its speed limit all through the stop."""
        change = self._change.dot(fastest)
        rate = float(change.dot(fastest))  # m/s², at which the Jacobian's change can add to the tool's speed
        on_line = 0.5 * stop.rest * rate
        speeds = [math.hypot(*velocity) for velocity in hulls[5:].dot(jacobian.T).tolist()]
        if peak_speed(max(speeds) + stop.ramp * rate, on_line) <= self.tool_speed:
            return True
        # More closely: during the ramp, the Jacobian is nearly a blend of those at its two ends.
        later = self._robot.jacobian(motion[0] + hulls[3])[3:]
        speeds += [math.hypot(*velocity) for velocity in hulls[5:].dot(later.T).tolist()]
        off_chord = change.dot(list(map(add, map(abs, motion[2]), map(abs, stop.braking))))
        error = stop.ramp**2 / 8.0 * (3.0 * rate * sum(fastest.tolist()) + float(off_chord))
        return max(max(speeds) + error, peak_speed(speeds[-1], on_line)) <= self.tool_speed
