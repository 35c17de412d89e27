"""The arm's controller: from a setpoint, through a tracker and the guard, to one joint command a period."""

import math
from dataclasses import replace

import numpy as np

from liestream.errors import Fault, InputError
from liestream.messages import JointCommand, JointState, ToolTarget
from liestream.motion.cell.calibration import Calibration
from liestream.motion.cell.compensation import Compensation
from liestream.motion.estimation.arm_lag import LagEstimator
from liestream.motion.joint_limits import TOO_FAST, JointLimits, Vector
from liestream.motion.safety.following_error import FollowingErrorCheck
from liestream.motion.safety.guard import Guard
from liestream.motion.safety.input_checks import checked_setpoint, joint_values, measured_positions
from liestream.motion.safety.stalls import longest_gap
from liestream.motion.setpoint_tracking.joint_tracker import JointTracker
from liestream.motion.setpoint_tracking.space_limiter import Slides
from liestream.motion.setpoint_tracking.task_tracker import TaskTracker
from liestream.motion.setpoint_tracking.tool_tracker import ToolTracker
from liestream.motion.setpoints import Motion, Setpoint, checked_motion, expiry
from liestream.motion.space_keeper import SpaceKeeper
from liestream.motion.tasks import Objective
from liestream.robots.robot import Robot
from liestream.streams.clock import NS

_MAX_READING_AGE = 0.05  # s, or five periods if that is longer
_CHECK_INTERVAL = 0.02  # s between the readings that are compared with the commands


class Controller:
    """Makes one guarded command each `period` (s), starting from rest at `first.q`. It reads no clock.

    `speed`, in (0, 1], scales the robot's velocity limits. `follows=False` is for a dry run, in which the arm is not
    expected to move: it turns off the following-error check and the lag estimator. Setpoints for the tool
    are compensated for the arm's lag and sag, and for the backlash that a `calibration` gives.

    After a stall it starts again from rest at its last command, provided that the reading finds the arm there. To start
    at the reading itself would make a sagging arm drop by its sag again, and a lagging one turn back.
    """

    def __init__(
        self,
        robot: Robot,
        period: float,
        first: JointState,
        *,
        speed: float = 1.0,
        follows: bool = True,
        calibration: Calibration | None = None,
    ) -> None:
        if not 0.0 < period < math.inf:
            raise InputError(f"an arm's period is a positive number of seconds, not {period}")
        if not 0.0 < speed <= 1.0:
            raise InputError(f"speed is a share of the velocity limits, above 0 and at most 1, not {speed}")
        self._names, self._period = robot.joint_names, period
        self._checks = self._learns = follows
        start = joint_values(first.q, self._names, "the first joint reading's q")
        limits = JointLimits.of(robot, start, speed)
        self._space = None if robot.limits is None else SpaceKeeper(robot, robot.limits, limits, period, start)
        self._guard = self._space.guard if self._space else Guard(limits, period, start)
        self._tool, self._joints = ToolTracker(robot, limits, period), JointTracker(limits, period)
        self._robot, self._limits = robot, limits
        self._tasks: TaskTracker | None = None
        self._tracker: ToolTracker | JointTracker | TaskTracker | None = None
        self._given: object = None
        self._setpoint: Setpoint | None = None
        self._motion: Motion | None = None
        self._expiry = 0

        self._max_age = round(max(_MAX_READING_AGE, 5 * period) * NS)
        self._min_age = -round(period * NS)  # a driver may take its own stamp just after `now`
        self._check_every, self._ticks = max(round(_CHECK_INTERVAL / period), 1), 0
        self._longest_gap, self._last_tick = longest_gap(period), math.inf
        self._following = FollowingErrorCheck(robot, self._check_every * period, start)
        self._lag = LagEstimator(self._check_every * period, robot.dof, calibration)
        self._lag.update(start, start)  # or the first step would look like sag
        self._compensation = Compensation(robot.dof, period, calibration)

    @property
    def at_rest(self) -> bool:
        """Whether the commanded velocity and acceleration are zero."""
        return self._guard.at_rest

    @property
    def load(self) -> float:
        """The share of a period that must pass before the next command, if the limits of speed are to hold."""
        return self._guard.load

    @property
    def lag(self) -> float:
        """The estimated time from a command to the motion, in seconds. It is 0 until the arm has moved."""
        return self._lag.lag

    def replay_lag(self, recorded: float) -> None:
        """For a replay: takes the lag that the last tick recorded.

        Readings are not checked against the commands. They are learnt from until the lag differs from the recorded
        one, which shows that the commands have changed, and that the recorded arm does not follow them.
        """
        self._checks = False
        if recorded != self._lag.lag:
            self._learns, self._lag.lag = False, recorded

    @property
    def limited(self) -> str | None:
        """What held the arm back from its setpoint in the last step, in a few words, or None."""
        own = self._tracker.limited or self._tool.calmed if self._tracker else None
        return self._space.limited(own) if self._space else own

    def step(
        self, now: int, reading: JointState, setpoint: Setpoint | None, tool_speed: float = math.inf
    ) -> JointCommand:
        """The next command. Pass the same `setpoint` object until there is a newer one.

        For a robot with limits in space, `tool_speed` (m/s) lowers their limit of speed.

        With None or an expired setpoint the arm brakes and holds. A JointCommand expires 0.2 s after its stamp.
        Raises Fault, and leaves the commanded state as it was, for an unusable reading or setpoint or an arm that
        does not follow. Call `brake` from then on.
        """
        guard = self._guard
        self._keep_time(now)
        measured = measured_positions(reading, self._names)
        age = now - reading.stamp
        if not self._min_age <= age <= self._max_age:
            raise Fault(self._describe_age(age))
        due = self._ticks % self._check_every == 0
        if due and self._checks:
            self._following.check(guard.q, measured)
        if setpoint is not self._given:
            self._setpoint = None if setpoint is None else self._checked(setpoint)
            self._given, self._expiry = setpoint, 0 if self._setpoint is None else expiry(self._setpoint)

        target = self._setpoint if now < self._expiry else None
        if isinstance(target, JointCommand):
            self._use(self._joints)
            wanted = self._joints.velocities(target, self._lead(now, target.stamp), guard.q, guard.dq)
            self._move(wanted, tool_speed, "joints")
        elif target is not None:
            self._follow_tool(target, now, measured, tool_speed)
        else:
            self._use(None)
            guard.brake()

        if due and self._learns:
            self._following.record(guard.q)
            self._lag.update([q - dq * age / NS for q, dq in zip(guard.q, guard.dq, strict=True)], measured)
        self._ticks += 1
        return JointCommand(stamp=now, q=np.array(guard.q), dq=np.array(guard.dq))

    def brake(self, now: int) -> JointCommand:
        """The next command of a stop within the limits. It needs no reading and never raises."""
        self._keep_time(now)
        self._use(None)
        self._lag.restart()
        self._guard.brake()
        return JointCommand(stamp=now, q=np.array(self._guard.q), dq=np.array(self._guard.dq))

    def _follow_tool(self, target: ToolTarget | Objective, now: int, measured: Vector, tool_speed: float) -> None:
        """The trackers steer the links, and the compensation turns their velocities into the joints' commands."""
        guard, arm, compensation = self._guard, self._lag, self._compensation
        slides: Slides = None
        wanted: Vector
        if isinstance(target, ToolTarget):
            self._use(self._tool)
            q, dq = compensation.links(guard.q, guard.dq)
            lead = self._lead(now, target.stamp) + compensation.delay
            wanted, slides = self._tool.velocities(target, lead, q, dq, arm.spread), "tool"
        else:
            limiter = self._space.limiter if self._space else None
            self._tasks = self._tasks or TaskTracker(self._robot, self._limits, self._period, limiter)
            self._use(self._tasks)
            q, dq = compensation.links(guard.q, guard.dq)
            wanted = self._tasks.velocities(target, now, arm.lag + compensation.delay, q, dq, guard.ddq)
        if slides or any(wanted):
            wanted = compensation.commands(wanted, q, measured, arm.lag, arm.sag)
        else:  # a task has stopped the arm, and nothing may creep on
            compensation.hold()
        self._move(wanted, tool_speed, slides)

    def _keep_time(self, now: int) -> None:
        gap, self._last_tick = now - self._last_tick, now
        if gap > self._longest_gap:
            self._guard.stand()
            self._use(None)
            self._lag.restart()
            self._following.hold(self._guard.q, gap / NS)
            self._ticks = 0  # so that this very reading is checked

    def _checked(self, setpoint: Setpoint) -> Setpoint:
        if not isinstance(setpoint, Objective):
            return checked_setpoint(setpoint, self._names)
        if setpoint.motion is None:
            return setpoint
        self._motion = checked_motion(setpoint.motion, self._motion, self._names)
        plain = not (setpoint.all_tasks or setpoint.dead_band) and expiry(setpoint) == expiry(self._motion)
        return self._motion if plain else replace(setpoint, motion=self._motion)

    def _lead(self, now: int, stamp: int) -> float:
        """The seconds from `stamp` until a command sent `now` takes effect."""
        return (now - stamp) / NS + self._lag.lag

    def _move(self, wanted: Vector, tool_speed: float, slides: Slides = None) -> None:
        # A joint that brakes for a limit or a singularity must not wait for the others. But the tasks' bounds and their
        # predicted stop hold only on the line in joint space that the joints keep to together.
        synchronised = not (slides and self._tracker) or self._tracker.limited in (None, TOO_FAST)
        if self._space:
            self._space.move(wanted, synchronised, tool_speed, slides)
        else:
            self._guard.move(wanted, synchronised)

    def _use(self, tracker: ToolTracker | JointTracker | TaskTracker | None) -> None:
        if tracker is not self._tracker:
            if self._tracker:
                self._tracker.release()
            if self._space:
                self._space.limiter.release()
            self._compensation.hold()
            self._tracker = tracker

    def _describe_age(self, age: int) -> str:
        if age < 0:
            return f"the joint reading is stamped {-age / 1e6:.1f} ms in the future; stamp it on the graph's clock"
        return (
            f"the joint reading is stale: {age / 1e6:.0f} ms old, and at most {self._max_age / 1e6:.0f} ms is allowed"
        )
