"""Joint velocities that meet an Objective: its tasks are stacked by priority and solved as a hierarchical QP."""

import math
from collections.abc import Sequence

import numpy as np

from liestream.errors import Fault
from liestream.messages import Array, JointCommand, ToolTarget
from liestream.motion.ik import hierarchical_qp
from liestream.motion.ik.braking import BrakingModel
from liestream.motion.ik.hierarchical_qp import AccelerationBound, Block, Level, Unsolved
from liestream.motion.ik.pivot_kinematics import PivotKinematics
from liestream.motion.ik.relaxed_avoidance import INFLUENCE, Relaxation
from liestream.motion.ik.task_stack import TaskStack
from liestream.motion.joint_limits import JointLimits, Vector, peak_ratio
from liestream.motion.setpoint_tracking.joint_tracker import JointTracker
from liestream.motion.setpoint_tracking.space_limiter import SpaceLimiter
from liestream.motion.setpoint_tracking.tool_tracker import ToolTracker
from liestream.motion.setpoint_tracking.velocity_ramp import VelocityRamp
from liestream.motion.tasks import Follow, Objective, Rows, Situation, Task
from liestream.motion.tasks.avoidance import merged, source_name
from liestream.motion.tasks.controls import rate_bound, wanted_rate
from liestream.motion.tasks.situation import RangeLimitedSituation
from liestream.motion.tasks.task import evaluate_task
from liestream.robots.body import Body, reach_of
from liestream.robots.robot import Robot
from liestream.streams.health import describe

_STILL = 1e-5  # rad/s or m/s. A slower solution is none, so that the arm comes to rest.
_ACTIVE = 1e-5  # A constraint with less slack is reported as holding the arm back.
_NEARLY = 0.99  # of a limit
_RECOVERY = 0.25  # how fast braking time may be regained, in s/s: people's distances come in steps
_OWN_LIMITS = "the joints' own limits"
_AT_ONCE = 2.0  # intervals of full acceleration that a lower priority may ask for
_BASE = 3  # joints of a mobile base
_STARTING = 1.3  # A resting base starts at this many dead bands, so that it does not stop and go.


class TaskTracker:
    """Solves about every 4 ms, and ramps between solutions. `limited` says what restricted the last one, if any."""

    def __init__(self, robot: Robot, limits: JointLimits, period: float, space: SpaceLimiter | None = None) -> None:
        self.limited: str | None = None
        self._space = space
        self._limits, self._period, self._ramp = limits, period, VelocityRamp(period)
        self._interval = interval = self._ramp.interval
        self._body, self._kinematics = Body(robot), PivotKinematics(robot)
        self._tool, self._joints = ToolTracker(robot, limits, interval), JointTracker(limits, interval)
        self._braking = BrakingModel(limits, interval, reach_of(self._body))
        self._still = [0.0] * robot.dof
        self._max_velocity, self._acceleration = np.array(limits.velocity), np.array(limits.acceleration)
        self._change = [_AT_ONCE * interval * each for each in limits.usable_acceleration]
        self._given: Sequence[Task] = ()
        self._merged: Sequence[Task] = ()
        self.release()

    def release(self) -> None:
        """Forgets the past, so that the next objective is approached from wherever the arm then is."""
        self._time_left, self._saturated = math.inf, False
        self._ramp.reset()
        self._rates: dict[str, Array] = {}
        self._relaxation = Relaxation(len(self._still), self._interval)
        self._braking.reset()
        self._tool.release()
        self._joints.release()

    def velocities(self, objective: Objective, now: int, lag: float, q: Vector, dq: Vector, ddq: Vector) -> Vector:
        """The joint velocities for the period after the command `q`, `dq`, `ddq`, on an arm with this `lag` (s)."""
        return self._ramp.step(dq, lambda: self._solve(objective, now, lag, q, dq, ddq))

    def _solve(self, objective: Objective, now: int, lag: float, q: Vector, dq: Vector, ddq: Vector) -> Vector | None:
        """The joint velocities for the next interval, or None to brake."""
        self.limited = None
        if objective.all_tasks != self._given:
            self._given, self._merged = objective.all_tasks, merged(objective.all_tasks)
        tasks = []
        for task in self._merged:
            if (cause := task._stale_reason(objective.scene, now)) is None:
                tasks.append(task)
            elif task.priority != "cost":
                return self._halt(cause)
        gain = self._braking.gain(dq)
        sight = max(self._braking.look_ahead(dq, gain), INFLUENCE if objective.relax else 0.0)
        at = RangeLimitedSituation(self._body, q, objective.scene, now, sight)
        stack = TaskStack(gain, objective.strict)
        motion_level = stack.level(objective.motion_priority) if objective.motion else None
        self._add_tasks(stack, tasks, at, dq, objective.relax)
        stack.hard += self._braking.cutting_planes(at, gain)

        caps, slowing = self._velocity_caps(stack, lag)
        if slowing and not caps.any():
            return self._halt(f"stopped by {slowing}")
        rest = np.zeros(len(q))
        if objective.motion and motion_level:
            lead = (now - objective.motion.stamp) * 1e-9 + lag + self._interval - self._period
            wanted, jacobian = self._track(objective.motion, lead, q, dq)
            rest = np.array(wanted) / max(peak_ratio(wanted, caps.tolist()), 1.0)
            stack.add_motion(motion_level, Rows(jacobian.dot(rest), jacobian), objective.motion_weights)
        levels = stack.levels()
        if objective.relax:  # redundant joints move away from obstacles too
            levels.append(Level(rates=[(np.eye(len(q)), rest + self._relaxation.push)]))

        lower, upper = self._bounds(q, caps)
        hard = [block for _, _, block in stack.hard]
        if self._space:
            hard += self._space.constraint(q, dq, lower, upper)
        acceleration = AccelerationBound(dq, self._change, self._saturated)
        try:
            velocity = hierarchical_qp.solve_or_raise(lower, upper, hard, levels, rest, acceleration)
            if self._in_dead_band(velocity, dq, objective.dead_band):
                lower[:_BASE] = upper[:_BASE] = 0.0
                velocity = hierarchical_qp.solve_or_raise(lower, upper, hard, levels, rest, acceleration)
        except Unsolved as error:
            return self._halt(self._conflict(stack, lower, upper) if error.contradiction else f"the QP failed: {error}")

        self._saturated = acceleration.steps_to(velocity) > _NEARLY
        wanted = velocity.tolist()
        if max(map(abs, wanted)) < _STILL:
            wanted = self._still
        self.limited = self._active_constraint(stack, velocity, caps, slowing) or self.limited
        if violation := self._braking.check_stop(at, stack.checked, dq, ddq, wanted):
            self.limited = f"held back by {source_name(*violation, self._given)}"
            return None
        return wanted

    def _halt(self, cause: str) -> Vector | None:
        self.limited, self._rates = cause, {}
        self._tool.release()
        self._joints.release()
        return None

    def _add_tasks(self, stack: TaskStack, tasks: list[Task], at: Situation, dq: Vector, relax: float) -> None:
        rates, bendable = {}, []
        for task in tasks:
            try:
                rows, weights, tolerance = evaluate_task(task, at)
            except Exception as error:
                raise Fault(f"the task {task.name} failed: {describe(error)}") from error
            if not isinstance(control := task.control, Follow) or task.one_sided:
                stack.bound(task, rows, weights, tolerance)
                continue
            rate = wanted_rate(control, rows.error)
            if control.lag:
                before = self._rates.get(task.name)
                if before is None or before.shape != rate.shape:
                    before = rows.jacobian.dot(dq) + (0.0 if rows.drift is None else rows.drift)
                rate = rates[task.name] = before + min(self._interval / control.lag, 1.0) * (rate - before)
            if relax and task.priority == "goal":
                bendable.append((task, rows, weights, rate))
            else:
                stack.follow(task, rows, weights, rate)
        self._rates = rates
        if relax:
            self._relaxation.update(stack.avoided, relax)
            for task, rows, weights, rate in bendable:
                stack.follow(task, rows, weights, self._relaxation.bent(rows.jacobian, rate))

    def _velocity_caps(self, stack: TaskStack, lag: float) -> tuple[Array, str | None]:
        """What the Stopping tasks leave of each joint's velocity limit, and the name of the strictest."""
        caps, slowing, least = self._max_velocity, None, math.inf
        for name, control, error in stack.stopping:
            own = self._max_velocity * float(rate_bound(control, np.array(error)) / control.max_rate)
            if control.approach:
                time = self._braking.time_left(-error, control.approach, lag)
                least = min(least, time, self._time_left + _RECOVERY * self._interval)
                own = np.minimum(own, least * self._acceleration)
            if (own < caps).any():
                caps, slowing = np.minimum(caps, own), name
        self._time_left = least
        return caps, slowing

    def _track(self, motion: ToolTarget | JointCommand, lead: float, q: Vector, dq: Vector) -> tuple[Vector, Array]:
        """The joint velocities that the motion would have alone, and its Jacobian."""
        if isinstance(motion, ToolTarget):
            self._joints.release()
            wanted, self.limited = self._tool.velocities(motion, lead, q, dq), self._tool.limited
            self._kinematics.pivot = motion.pivot.tolist()
            return wanted, self._kinematics.at(q)[1]
        self._tool.release()
        wanted, self.limited = self._joints.velocities(motion, lead, q, dq), self._joints.limited
        return wanted, np.eye(len(q))

    def _bounds(self, q: Vector, caps: Array) -> tuple[Array, Array]:
        lower, upper = -caps, caps.copy()
        for joint, (least, most) in self._limits.bounds_near_limits(q).items():
            lower[joint], upper[joint] = max(least, lower[joint]), min(most, upper[joint])
        return lower, upper

    def _in_dead_band(self, velocity: Array, dq: Vector, band: float) -> bool:
        return bool(band) and 0.0 < math.hypot(*velocity[:_BASE]) < (band if any(dq[:_BASE]) else _STARTING * band)

    def _active_constraint(self, stack: TaskStack, velocity: Array, caps: Array, slowing: str | None) -> str | None:
        if slowing and peak_ratio(velocity.tolist(), caps.tolist()) > _NEARLY:
            return f"slowed by {slowing}"
        for task, labels, (jacobian, limit) in stack.hard:
            room = (limit - jacobian.dot(velocity)).tolist()
            if (least := min(room, default=1.0)) < _ACTIVE:
                return f"held back by {source_name(task, labels and labels[room.index(least)], self._given)}"
        return None

    def _conflict(self, stack: TaskStack, lower: Array, upper: Array) -> str:
        blocks: dict[str, list[Block]] = {}
        for task, labels, (jacobian, limit) in stack.hard:
            for row in range(len(limit)):
                name = source_name(task, labels and labels[row], self._given)
                blocks.setdefault(name, []).append((jacobian[row : row + 1], limit[row : row + 1]))
        names = hierarchical_qp.conflict(lower, upper, blocks)
        return f"tasks in conflict: {', '.join(names if len(names) > 1 else [*names, _OWN_LIMITS])}"
