"""Predicts where an arm would come to rest, so that safety tasks still hold after braking."""

import math
from collections.abc import Sequence

import numpy as np

from liestream.messages import Array
from liestream.motion.ik.hierarchical_qp import Block
from liestream.motion.joint_limits import JointLimits, Vector, peak_ratio
from liestream.motion.tasks.situation import RangeLimitedSituation, Situation
from liestream.motion.tasks.task import Rows, Task, evaluate_task

_SHARE = 0.5  # of the room that a stop may use; the rest allows for the Jacobian's change on the way
_EASING = 0.04  # s. It caps the gain of a slow arm at 12.5/s: more ends an approach abruptly, and less creeps.
_HEADROOM = 0.4  # m/s that the next solution may add to the present motion. More only costs distance queries.
_REACTION = 0.02  # s allowed for a lag that has not been estimated yet
_SLIDING = 0.001  # by which a row that starts beyond its bound may worsen once, so that the arm can slide out
# The seconds for which a rejected stop constrains later solutions, and how many do. Empirical: with less the arm tries
# the same step again, and with more, stale linearisations block it.
_CUT_LIFE, _MAX_CUTS = 0.3, 8

Bound = tuple[Task, Sequence[object], Block]  # a task, the labels of its rows if it has any, and J v <= b
Checked = tuple[Task, Rows, float | Array]  # a task, its one-sided rows, and their tolerance


class BrakingModel:
    """For an arm whose velocity is chosen every `interval` seconds, and whose joints brake in proportion."""

    def __init__(self, limits: JointLimits, interval: float, reach: Array) -> None:
        self._limits, self._interval, self._reach = limits, interval, reach
        self._rise_time = max(a / j for a, j in zip(limits.acceleration, limits.jerk, strict=True))
        self._sweep = float(reach.dot(limits.acceleration))
        self._worst: dict[tuple[str, object], float] = {}
        self._rejected: list[tuple[int, Task, object, Array, float]] = []

    def reset(self) -> None:
        """Forgets earlier violations and rejected stops."""
        self._worst, self._rejected = {}, []

    def gain(self, dq: Vector) -> float:
        """The gain (1/s) of a velocity damper, de/dt <= -gain e (Faverjon and Tournassoud, ICRA 1987), at `dq`."""
        return _SHARE / (self._horizon(dq) + _EASING)

    def look_ahead(self, dq: Vector, gain: float) -> float:
        """The room, in metres, beyond which no distance can bound a velocity near `dq`."""
        return (float(self._reach.dot(np.abs(dq))) + _HEADROOM) / gain

    def time_left(self, room: float, approach: float, lag: float) -> float:
        """The longest braking time t (s) that the arm may need, if something `room` m away comes at `approach` m/s.

        It solves room = approach (t + delay) + sweep t (t / 2 + 2 rise_time + interval + lag). The last term is the
        arm's own travel, where sweep is the greatest acceleration of any point on it.
        """
        room -= approach * (3.0 * self._rise_time + 2.0 * (self._interval + lag) + _REACTION)
        linear = approach + self._sweep * (2.0 * self._rise_time + self._interval + lag)
        return 2.0 * room / (linear + math.sqrt(linear * linear + 2.0 * self._sweep * room)) if room > 0.0 else 0.0

    def cutting_planes(self, at: Situation, gain: float) -> list[Bound]:
        """Constraints linearised at recently rejected stops. They add what nearest points miss, as a link's far end."""
        self._rejected = [each for each in self._rejected[-_MAX_CUTS:] if each[0] > at.now]
        return [
            (task, [label], (gradient[None], np.array([max(-gain * (offset + gradient.dot(at.q)), 0.0)])))
            for _, task, label, gradient, offset in self._rejected
        ]

    def check_stop(
        self, at: Situation, checked: Sequence[Checked], dq: Vector, ddq: Vector, wanted: Vector
    ) -> tuple[Task, object] | None:
        """The task and row that would be violated if the arm went towards `wanted` for an interval and braked, or None.

        It may leave the body placed elsewhere.
        """
        step = self._stopping_step(dq, ddq, wanted)
        moves, there, violation = any(step.tolist()), None, None
        worst: dict[tuple[str, object], float] = {}
        for task, rows, tolerance in checked:
            allowed = self._allowed(task, rows, worst)
            if violation or not moves:
                continue
            if len(rows.error) and (row := _violated(rows, rows.jacobian.dot(step), tolerance, allowed)) is not None:
                violation = task, rows.labels[row] if rows.labels else row
            elif task._may_violate(at, rows, step):
                there = there or RangeLimitedSituation(at.body, at.q + step, at.scene, at.now, sight=0.0)
                ahead = one_sided(task, evaluate_task(task, there)[0])
                if len(ahead.error) and (row := _violated(ahead, 0.0, tolerance, allowed)) is not None:
                    violation, gradient = (task, ahead.labels[row] if ahead.labels else row), ahead.jacobian[row]
                    offset = ahead.error[row] - gradient.dot(there.q)
                    self._rejected.append((at.now + round(_CUT_LIFE * 1e9), *violation, gradient, offset))
        self._worst = worst
        return violation

    def _allowed(self, task: Task, rows: Rows, worst: dict[tuple[str, object], float]) -> dict[object, float]:
        """For the rows that are violated already, the error that they may have. It only rises if the world moves."""
        errors, allowed = rows.error.tolist(), dict[object, float]()
        if max(errors, default=0.0) > 0.0:
            for label, error in zip(rows.labels or range(len(errors)), errors, strict=True):
                if error > allowed.get(label, 0.0):
                    allowed[label] = error
            for label, error in allowed.items():
                before = self._worst.get((task.name, label), math.inf)
                allowed[label] = worst[task.name, label] = max(error, min(before, error + _SLIDING))
        return allowed

    def _horizon(self, dq: Vector) -> float:
        """The stopping distance over the initial velocity, in seconds."""
        return 0.5 * peak_ratio(dq, self._limits.acceleration) + 1.5 * self._rise_time + self._interval

    def _stopping_step(self, dq: Vector, ddq: Vector, wanted: Vector) -> Array:
        change = [goal - v for goal, v in zip(wanted, dq, strict=True)]
        share = self._interval / max(peak_ratio(change, self._limits.acceleration), self._interval)
        peak = [
            v + share * extra + a * abs(a) / (2.0 * jerk)
            for v, extra, a, jerk in zip(dq, change, ddq, self._limits.jerk, strict=True)
        ]
        horizon = self._horizon(peak)
        return np.array([v * horizon for v in peak])


def one_sided(task: Task, rows: Rows) -> Rows:
    """Rows that are at most 0 where a task's Limit, Hybrid or Stopping allows: two for each of a two-sided task."""
    if task.one_sided:
        return rows
    error, jacobian, drift, labels = rows
    return Rows(
        np.concatenate((error, -error)) - getattr(task.control, "width", 0.0),
        np.concatenate((jacobian, -jacobian)),
        None if drift is None else np.concatenate((drift, -drift)),
        None if labels is None else [*labels, *labels],
    )


def _violated(rows: Rows, change: float | Array, tolerance: float | Array, allowed: dict[object, float]) -> int | None:
    """The row that is farthest beyond what it may be after this change, if any is."""
    count = len(rows.error)
    bounds = tolerance if isinstance(tolerance, float) else np.resize(tolerance, count)
    if allowed:
        bounds = np.maximum(bounds, [allowed.get(label, 0.0) for label in rows.labels or range(count)])
    beyond: list[float] = (rows.error + change - bounds).tolist()
    return beyond.index(most) if (most := max(beyond)) > 0.0 else None
