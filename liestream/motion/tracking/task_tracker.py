"""Joint velocities that serve an Objective."""

import math
from collections.abc import Sequence

import numpy as np

from liestream.errors import Fault
from liestream.lie.arrays import Array
from liestream.messages import ToolTarget
from liestream.motion.ik import hierarchical_qp
from liestream.motion.ik.braking import Braking
from liestream.motion.ik.hierarchical_qp import Agility, Block, Level, Unsolved
from liestream.motion.ik.pivot import PivotKinematics
from liestream.motion.ik.relaxed_avoidance import INFLUENCE, Relaxation
from liestream.motion.ik.task_stack import Problem, follows
from liestream.motion.joint_limits import JointLimits, Vector, load
from liestream.motion.tasks import Objective, Rows, Situation, Task
from liestream.motion.tasks.avoidance import joined, owner
from liestream.motion.tasks.controls import greatest_rate, wanted_rate
from liestream.motion.tasks.objective import MOTION
from liestream.motion.tasks.situation import Glance
from liestream.motion.tasks.task import kept, lapse, weighed
from liestream.motion.tracking.joint_tracker import JointTracker
from liestream.motion.tracking.tool_tracker import ToolTracker
from liestream.motion.tracking.velocity_ramp import VelocityRamp
from liestream.robots.body import Body, reach_of
from liestream.robots.robot import Robot
from liestream.streams.health import describe

_STILL = 1e-5  # rad/s or m/s. A slower solution is none, so that the arm comes to rest.
_ACTIVE = 1e-5
_NEARLY = 0.99  # of a limit
_RECOVERY = 0.25  # how fast braking time may be regained, in s/s: people's distances come in steps
_OWN_LIMITS = "the joints' own limits"
_AT_ONCE = 2.0  # intervals of full acceleration that a lower class may ask for
_BASE = 3  # joints
_STARTING = 1.3  # A resting base starts at this many dead bands, so that it does not stop and go.


class TaskTracker:
    """Solves about every 4 ms, and ramps between solutions. `limited` says what held the last one back, if anything."""

    def __init__(self, robot: Robot, limits: JointLimits, period: float) -> None:
        self.limited: str | None = None
        self._limits, self._period, self._ramp = limits, period, VelocityRamp(period)
        self._interval = interval = self._ramp.interval
        self._body, self._kinematics = Body(robot), PivotKinematics(robot)
        self._tool, self._joints = ToolTracker(robot, limits, interval), JointTracker(limits, interval)
        self._braking = Braking(limits, interval, reach_of(self._body))
        self._still = [0.0] * robot.dof
        self._top, self._acceleration = np.array(limits.velocity), np.array(limits.acceleration)
        self._change = [_AT_ONCE * interval * each for each in limits.usable_acceleration]
        self._given: Sequence[Task] = ()
        self._joined: Sequence[Task] = ()
        self.release()

    def release(self) -> None:
        """Forgets the past, so that the next objective is approached from wherever the arm then is."""
        self._time_left, self._spent = math.inf, False
        self._ramp.reset()
        self._rates: dict[str, Array] = {}
        self._relaxation = Relaxation(len(self._still), self._interval)
        self._braking.forget()
        self._tool.release()
        self._joints.release()

    def velocities(self, objective: Objective, now: int, lag: float, q: Vector, dq: Vector, ddq: Vector) -> Vector:
        """The joint velocities for the period after the command `q`, `dq`, `ddq`, on an arm with this `lag` (s)."""
        return self._ramp.step(dq, lambda: self._solve(objective, now, lag, q, dq, ddq))

    def _solve(self, objective: Objective, now: int, lag: float, q: Vector, dq: Vector, ddq: Vector) -> Vector | None:
        """The joint velocities for the next interval, or None to brake."""
        self.limited = None
        if objective.all_tasks != self._given:
            self._given, self._joined = objective.all_tasks, joined(objective.all_tasks)
        tasks = []
        for task in self._joined:
            if (cause := lapse(task, objective.scene, now)) is None:
                tasks.append(task)
            elif task.priority != "cost":
                return self._halt(cause)
        gain = self._braking.gain(dq)
        sight = max(self._braking.sight(dq, gain), INFLUENCE if objective.relax else 0.0)
        at = Glance(self._body, q, objective.scene, now, sight)
        problem = Problem(gain, objective.strict)
        motion_level = problem.level(objective.motion_priority) if objective.motion else None
        self._gather(problem, tasks, at, dq, objective.relax)
        problem.hard += self._braking.lessons(at, gain)

        top, slowing = self._top_speeds(problem, lag)
        if slowing and not top.any():
            return self._halt(f"stopped by {slowing}")
        rest = np.zeros(len(q))
        if motion_level is not None:
            rest = self._follow_motion(objective, problem, motion_level, now, lag, q, dq, top)
        levels = problem.levels()
        if objective.relax:  # spare joints make room as well
            levels.append(Level(rates=[(np.eye(len(q)), rest + self._relaxation.push)]))

        lower, upper = self._bounds(q, top)
        hard = [block for _, _, block in problem.hard]
        agility = Agility(dq, self._change, self._spent)
        try:
            velocity = hierarchical_qp.best(lower, upper, hard, levels, rest, agility)
            if self._in_dead_band(velocity, dq, objective.dead_band):
                lower[:_BASE] = upper[:_BASE] = 0.0
                velocity = hierarchical_qp.best(lower, upper, hard, levels, rest, agility)
        except Unsolved as error:
            return self._halt(
                self._conflict(problem, lower, upper) if error.contradiction else f"the QP failed: {error}"
            )

        self._spent = agility.load(velocity) > _NEARLY
        wanted: Vector = velocity.tolist()
        if max(map(abs, wanted)) < _STILL:
            wanted = self._still
        self.limited = self._holding(problem, velocity, top, slowing) or self.limited
        if refusing := self._braking.refusal(at, problem.watched, dq, ddq, wanted):
            self.limited = f"held back by {owner(*refusing, self._given)}"
            return None
        return wanted

    def _halt(self, cause: str) -> Vector | None:
        self.limited, self._rates = cause, {}
        self._tool.release()
        self._joints.release()
        return None

    def _gather(self, problem: Problem, tasks: list[Task], at: Situation, dq: Vector, relax: float) -> None:
        rates, bendable = {}, []
        for task in tasks:
            try:
                rows, weights, tolerance = weighed(task, at)
            except Exception as error:
                raise Fault(f"the task {task.name} failed: {describe(error)}") from error
            if (control := follows(task)) is None:
                problem.bound(task, rows, weights, tolerance)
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
                problem.follow(task, rows, weights, rate)
        self._rates = rates
        if relax:
            self._relaxation.update(problem.avoided, relax)
            for task, rows, weights, rate in bendable:
                problem.follow(task, rows, weights, self._relaxation.bent(rows.jacobian, rate))

    def _top_speeds(self, problem: Problem, lag: float) -> tuple[Array, str | None]:
        """What the Stopping tasks leave of each joint's speed, and the name of the strictest."""
        top, slowing, least = self._top, None, math.inf
        for name, control, error in problem.stopping:
            own = self._top * float(greatest_rate(control, np.array(error)) / control.speed)
            if control.approach:
                time = self._braking.time_left(-error, control.approach, lag)
                least = min(least, time, self._time_left + _RECOVERY * self._interval)
                own = np.minimum(own, least * self._acceleration)
            if (own < top).any():
                top, slowing = np.minimum(top, own), name
        self._time_left = least
        return top, slowing

    def _follow_motion(
        self,
        objective: Objective,
        problem: Problem,
        level: Level,
        now: int,
        lag: float,
        q: Vector,
        dq: Vector,
        top: Array,
    ) -> Array:
        """Adds the motion's rows to its level, and returns the joint velocities that it would have alone."""
        motion = objective.motion
        assert motion is not None
        lead = (now - motion.stamp) * 1e-9 + lag + self._interval - self._period
        if isinstance(motion, ToolTarget):
            self._joints.release()
            wanted, self.limited = self._tool.velocities(motion, lead, q, dq), self._tool.limited
            self._kinematics.pivot = motion.pivot.tolist()
            jacobian = self._kinematics.at(q)[1]
        else:
            self._tool.release()
            wanted, self.limited = self._joints.velocities(motion, lead, q, dq), self._joints.limited
            jacobian = np.eye(len(q))
        alone: Array = np.array(wanted) / max(load(wanted, top.tolist()), 1.0)
        rows, weights, _ = kept(Rows(jacobian.dot(alone), jacobian), objective.motion_weights, 0.0, MOTION)
        level.rates.append(problem.weighted(level, rows.jacobian, rows.error, weights))
        level.damps_shortfall = True
        return alone

    def _bounds(self, q: Vector, top: Array) -> tuple[Array, Array]:
        lower, upper = -top, top.copy()
        for joint, (least, most) in self._limits.bounds_near_limits(q).items():
            lower[joint], upper[joint] = max(least, lower[joint]), min(most, upper[joint])
        return lower, upper

    def _in_dead_band(self, velocity: Array, dq: Vector, band: float) -> bool:
        return bool(band) and 0.0 < math.hypot(*velocity[:_BASE]) < (band if any(dq[:_BASE]) else _STARTING * band)

    def _holding(self, problem: Problem, velocity: Array, top: Array, slowing: str | None) -> str | None:
        if slowing and load(velocity.tolist(), top.tolist()) > _NEARLY:
            return f"slowed by {slowing}"
        for task, labels, (jacobian, ceiling) in problem.hard:
            room = (ceiling - jacobian.dot(velocity)).tolist()
            if (least := min(room, default=1.0)) < _ACTIVE:
                return f"held back by {owner(task, labels and labels[room.index(least)], self._given)}"
        return None

    def _conflict(self, problem: Problem, lower: Array, upper: Array) -> str:
        blocks: dict[str, list[Block]] = {}
        for task, labels, (jacobian, ceiling) in problem.hard:
            for row in range(len(ceiling)):
                name = owner(task, labels and labels[row], self._given)
                blocks.setdefault(name, []).append((jacobian[row : row + 1], ceiling[row : row + 1]))
        names = hierarchical_qp.conflict(lower, upper, blocks)
        return f"tasks in conflict: {', '.join(names if len(names) > 1 else [*names, _OWN_LIMITS])}"
