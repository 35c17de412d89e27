"""What a controller needs for limits in space: a limiter that eases the arm along them, and a guard that keeps them."""

import math

from liestream.motion.joint_limits import TOO_FAST, JointLimits, Vector
from liestream.motion.safety.space_guard import SpaceGuard
from liestream.motion.safety.walls import Walls
from liestream.motion.setpoint_tracking.space_limiter import Slides, SpaceLimiter
from liestream.robots.robot import Robot
from liestream.robots.space_limits import Limits, walls_of


class SpaceKeeper:
    """Keeps an arm that starts at rest at the joint positions `start` within `space`, in steps of `period` seconds."""

    def __init__(self, robot: Robot, space: Limits, limits: JointLimits, period: float, start: Vector) -> None:
        walls = Walls(robot, faces, start) if (faces := walls_of(space)) else None
        self.limiter = SpaceLimiter(robot, walls, limits, period)
        self.guard = SpaceGuard(robot, walls, limits, period, start)
        self._tool_speed = space.tool_speed or math.inf

    def move(self, wanted: Vector, synchronised: bool, tool_speed: float, slides: Slides) -> None:
        """As `Guard.move`, with the tool no faster than `tool_speed` m/s either. `slides` is the limiter's."""
        guard, allowed = self.guard, wanted
        guard.tool_speed = min(self._tool_speed, tool_speed)
        if math.isfinite(sum(wanted)):  # or else the guard refuses them
            allowed = self.limiter.limit(wanted, guard.q, guard.dq, guard.tool_speed, slides)
        if allowed is wanted:
            guard.move(wanted, synchronised)
        else:
            guard.move_in_line(allowed)

    def limited(self, tracker: str | None) -> str | None:
        """What held the arm back in the last step, given what the tracker says did."""
        cause = self.guard.limited or self.limiter.limited
        return tracker or cause if cause in (None, TOO_FAST) else cause
