"""The following-error check, which detects an arm that does not follow its commands."""

import math
from collections import deque

from liestream.errors import Fault
from liestream.motion.joint_limits import Vector
from liestream.robots.robot import Robot

_WINDOW = 0.35  # s. It exceeds the longest lag that is compensated, 0.2 s; a longer one notices a blocked arm later.
# rad and m. Empirical: less would trip on sag and backlash, and more lets a blocked arm push harder.
_REVOLUTE, _PRISMATIC = 0.1, 0.03


class FollowingErrorCheck:
    """A joint follows while it is near some position that it was recently sent to, whatever the arm's lag."""

    def __init__(self, robot: Robot, interval: float, start: Vector) -> None:
        self._names, self._interval = robot.joint_names, interval
        self._tolerances = [(_REVOLUTE, "rad") if screw[:3].any() else (_PRISMATIC, "m") for screw in robot.screws]
        self._recent = deque([start], maxlen=math.ceil(_WINDOW / interval))

    def record(self, command: Vector) -> None:
        """To be called every `interval` seconds."""
        self._recent.append(command)

    def hold(self, command: Vector, seconds: float) -> None:
        """Records a stall, during which this command stood."""
        self._recent.extend([command] * int(min(seconds, _WINDOW + self._interval) / self._interval))

    def check(self, command: Vector, reading: Vector) -> None:
        """Raises Fault if `reading` is far from `command` and from all the recorded ones."""
        for joint, (tolerance, unit) in enumerate(self._tolerances):
            position, sent = reading[joint], command[joint]
            if abs(position - sent) > tolerance:
                visited = [sent, *(q[joint] for q in self._recent)]
                if not min(visited) - tolerance <= position <= max(visited) + tolerance:
                    raise Fault(
                        f"the arm is not following: {self._names[joint]} reads {position:.3f} {unit} "
                        f"but is commanded to {sent:.3f} {unit}; it may be blocked, off or in a protective stop"
                    )
