"""A kinematic arm that follows position commands with a delay and a lag, and with the flaws of a real one."""

import bisect
import math
from collections import deque
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from liestream.errors import InputError
from liestream.lie import as_floats
from liestream.messages import Array, JointCommand, JointState
from liestream.robots import Robot
from liestream.robots.dynamics import Dynamics
from liestream.shared_memory import SharedBlock
from liestream.sim.drivetrain import Drivetrain
from liestream.sim.flaws import Flaws, Unset, flaws_of
from liestream.sim.pushes import Pusher, total_wrench
from liestream.streams.clock import NS, nanoseconds

_HISTORY = 4.0  # seconds
_MARGIN = 64  # rows that a reader skips, since the other process may be overwriting them
_MOST_STEPS = 50  # into which the time between two readings is cut, so that catching up after a stall stays cheap
_PERIOD, _DELAY, _LAG = Unset(0.002), Unset(0.004), Unset(0.008)


class Arm:
    """A simulated arm that obeys dq/dt = (command(t - delay) - q) / lag, with `delay` and `lag` in seconds.

    It starts at the joint positions `start`, or at the robot's home. `noise` is the standard deviation of its readings
    in radians or metres, drawn from `seed`. With `torques` or `pushes` its readings carry the torques of the URDF's
    inverse dynamics and of resisting the pushes, which do not move it. A push is an `ls.sim.Push`, or any function from
    the seconds and the tip's 4x4 pose to None or a wrench on the tip, torque first, in base axes.

    `flaws` is an `ls.sim.Flaws` or the name of a preset. It sets `period`, `delay` and `lag` unless you give them.
    """

    def __init__(
        self,
        robot: Robot,
        start: ArrayLike | None = None,
        *,
        period: float = _PERIOD,
        delay: float = _DELAY,
        lag: float = _LAG,
        noise: float = 0.0,
        torques: bool = False,
        pushes: Sequence[Pusher] = (),
        seed: int = 0,
        flaws: Flaws | str = "perfect",
    ) -> None:
        if not isinstance(robot, Robot):
            raise InputError(f"robot must be an ls.Robot, such as ls.Robot.ur5e(), not a {type(robot).__name__}")
        self.start = np.array(robot.home if start is None else as_floats(start, "start"))
        if self.start.shape != (robot.dof,) or not np.isfinite(self.start).all():
            raise InputError(f"start must be {robot.dof} finite joint positions, not {start!r}")
        if not (1e-4 <= period <= 1 and 0 <= delay <= 1 and 0 <= lag <= 1 and 0 <= noise <= 1):
            raise InputError("period (from 0.0001), delay and lag are seconds up to 1, and noise is radians up to 1")
        if not isinstance(pushes, Sequence) or not all(map(callable, pushes)):
            raise InputError(
                "pushes is a list of ls.sim.Push, or of functions from seconds and the tip's pose to a wrench"
            )
        flaws = flaws_of(flaws, period=period, delay=delay, lag=lag)
        self.robot, self.period, self.pushes = robot, flaws.period, tuple(pushes)
        self._delay, self._noise = nanoseconds(flaws.delay), noise
        self._drivetrain = Drivetrain(robot, flaws, self.start, seed)
        self._first_links = self._drivetrain.links
        self._random = np.random.default_rng(seed)
        self._rows = math.ceil(_HISTORY / self.period) + _MARGIN
        # Shared, because on the live clock the arm is in the motor's process and its camera in the graph's.
        self._block = SharedBlock(8 * (1 + self._rows * (1 + robot.dof)))
        self._pending: deque[tuple[int, Array]] = deque()
        self._q = self._commanded = self.start
        self._time, self.opening = 0, 1.0
        self.torques, self._dq = torques, np.zeros(robot.dof)
        self._dynamics: Dynamics | None = None

    def open(self) -> None:
        """Nothing to connect to."""

    def read(self, now: int) -> JointState:
        """Advances to the stamp `now`."""
        before, since, counted = self._q, self._time, self._drivetrain.counted
        self._advance(now)
        q = counted(self._q + self._random.normal(0, self._noise, len(before)) if self._noise else self._q)
        rate = NS / max(now - since, 1)
        dq = (self._q - before) * rate
        tau = self._torque_for(dq, (dq - self._dq) * rate) if self.torques or self.pushes else None
        self._dq = dq
        return JointState(stamp=now, q=q, dq=(counted(self._q) - counted(before)) * rate, tau=tau)

    def write(self, command: JointCommand) -> None:
        """Queues a command."""
        self._pending.append((self._time + self._delay, self._drivetrain.settled(command.q, self._q)))

    def grip(self, opening: float) -> None:
        """Sets `opening`, at once."""
        self.opening = opening

    def stop(self) -> None:
        """Holds where it is."""
        self._pending.clear()
        self._commanded = self._q

    def close(self) -> None:
        """Nothing to release."""

    def joints_at(self, stamp: int) -> Array:
        """The links' true positions at a stamp of the last four seconds. With flaws, the readings differ from them."""
        count, table = self._memory()
        written = int(count[0])
        if not written:
            return self._first_links
        kept = range(max(0, written - self._rows + _MARGIN), written)
        later = bisect.bisect_right(kept, float(stamp), key=lambda number: table.item(number % self._rows, 0))
        before, after = (table[kept[at] % self._rows] for at in (max(later - 1, 0), min(later, len(kept) - 1)))
        if before[0] == after[0]:
            return np.array(before[1:])
        return np.asarray((after[1:] - before[1:]) / (after[0] - before[0]) * (stamp - before[0]) + before[1:])

    def _memory(self) -> tuple[Array, Array]:
        numbers = np.frombuffer(self._block.memory)
        return numbers[:1], numbers[1:].reshape(self._rows, -1)

    def _torque_for(self, dq: Array, ddq: Array) -> Array:
        self._dynamics = self._dynamics or Dynamics(self.robot)
        tip, jacobian = self.robot.pose_and_jacobian(self._q)
        resisted: Array = total_wrench(self.pushes, self._time / NS, tip) @ jacobian
        return self._dynamics.torque(self._q, dq, ddq) - resisted

    def _advance(self, now: int) -> None:
        while self._pending and self._pending[0][0] < now:
            due, commanded = self._pending.popleft()
            self._integrate(due)
            self._commanded = commanded
        self._integrate(now)
        count, table = self._memory()
        row = table[int(count[0]) % self._rows]
        row[0], row[1:] = self._time, self._q if self._drivetrain.rigid else self._drivetrain.links
        count += 1

    def _integrate(self, stamp: int) -> None:
        drivetrain, step = self._drivetrain, nanoseconds(self.period)
        between = () if drivetrain.rigid else range(self._time + step, stamp, step)[:_MOST_STEPS]
        for end in (*between, stamp):
            if (seconds := (end - self._time) / NS) > 0:
                self._q = self._commanded + (self._q - self._commanded) * drivetrain.remaining(seconds)
                self._time = end
                if not drivetrain.rigid:
                    drivetrain.follow(self._q, seconds)
