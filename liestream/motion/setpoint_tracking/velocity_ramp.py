"""Linear interpolation between IK solutions, for an arm whose period is shorter than the solver's interval."""

from collections.abc import Callable

from liestream.motion.joint_limits import Vector

_SOLVING_INTERVAL = 0.004  # s. Solving less often than a 1 kHz loop ticks lowers the mean cost of a tick.


class VelocityRamp:
    """Solves every `interval` seconds, a whole number of periods, and ramps from one solution to the next."""

    def __init__(self, period: float) -> None:
        self._stride = max(int(_SOLVING_INTERVAL / period + 1e-6), 1)
        self.interval = self._stride * period
        self._before: Vector = ()
        self.reset()

    def reset(self) -> None:
        """Makes the next step solve, and ramp from the arm's own velocity."""
        self._steps_left = 0
        self._solution: Vector | None = None

    def step(self, dq: Vector, solve: Callable[[], Vector | None]) -> list[float]:
        """The joint velocities for the next period. If `solve` returns None they are zero at once, with no ramp."""
        if not self._steps_left:
            self._before, self._solution, self._steps_left = self._solution or dq, solve(), self._stride
        self._steps_left -= 1
        if self._solution is None:
            return [0.0] * len(dq)
        share = self._steps_left / self._stride
        return [new + share * (old - new) for new, old in zip(self._solution, self._before, strict=True)]
