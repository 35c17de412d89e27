"""Where an arm would come to rest, and what safety tasks allow in view of that."""

import math
from collections.abc import Sequence

import numpy as np

from liestream.lie.arrays import Array
from liestream.motion.ik.hierarchical_qp import Block
from liestream.motion.joint_limits import JointLimits, Vector, load
from liestream.motion.tasks.situation import Glance, Situation
from liestream.motion.tasks.task import Rows, Task, may_break, weighed

_SHARE = 0.5  # of the acceleration that an approach counts on; the rest is for the arm's geometry
_EASING = 0.04  # s, which softens the end of an approach
_HEADROOM = 0.4  # m/s
_REACTION = 0.02  # s allowed for a lag that is not learnt yet
_SLIDING = 0.001  # by which a row that starts beyond its bound may worsen once, so that the arm can slide out
_REMEMBERED, _MOST_REMEMBERED = 0.3, 8  # s for which a refused stop shapes the next solutions, and how many do

Bound = tuple[Task, Sequence[object], Block]  # a task, the labels of its rows if it has any, and J v <= b
Watched = tuple[Task, Rows, float | Array]  # a task, its one-sided rows, and their tolerance


class Braking:
    """For an arm whose velocity is chosen every `interval` seconds, and whose joints brake in proportion."""

    def __init__(self, limits: JointLimits, interval: float, reach: Array) -> None:
        self._limits, self._interval, self._reach = limits, interval, reach
        self._ramp = max(a / j for a, j in zip(limits.acceleration, limits.jerk, strict=True))
        self._sweep = float(reach.dot(limits.acceleration))
        self._worst: dict[tuple[str, object], float] = {}
        self._refused: list[tuple[int, Task, object, Array, float]] = []

    def forget(self) -> None:
        """For a fresh start."""
        self._worst, self._refused = {}, []

    def gain(self, dq: Vector) -> float:
        """The rate, for each unit of room left, at which an arm that moves with `dq` may close in on a bound."""
        return _SHARE / (self._horizon(dq) + _EASING)

    def sight(self, dq: Vector, gain: float) -> float:
        """The room, in metres, beyond which no distance can bound a velocity near `dq`."""
        return (float(self._reach.dot(np.abs(dq))) + _HEADROOM) / gain

    def time_left(self, room: float, approach: float, lag: float) -> float:
        """The seconds of full braking that the arm may have in hand, if something `room` m away comes at `approach`.

        It solves room = approach (t + delay) + sweep t (t / 2 + 2 ramp), where the last term is the arm's own way.
        """
        room -= approach * (3.0 * self._ramp + 2.0 * (self._interval + lag) + _REACTION)
        linear = approach + self._sweep * (2.0 * self._ramp + self._interval + lag)
        return 2.0 * room / (linear + math.sqrt(linear * linear + 2.0 * self._sweep * room)) if room > 0.0 else 0.0

    def lessons(self, at: Situation, gain: float) -> list[Bound]:
        """Bounds from the stops refused lately. They show what the nearest points hide, like a link's other end."""
        self._refused = [each for each in self._refused[-_MOST_REMEMBERED:] if each[0] > at.now]
        return [
            (task, [label], (gradient[None], np.array([max(-gain * (offset + gradient.dot(at.q)), 0.0)])))
            for _, task, label, gradient, offset in self._refused
        ]

    def refusal(
        self, at: Situation, watched: Sequence[Watched], dq: Vector, ddq: Vector, wanted: Vector
    ) -> tuple[Task, object] | None:
        """The task and row that the arm would break if it made for `wanted` for one interval and then braked, or None.

        It may leave the body placed elsewhere.
        """
        step = self._stop(dq, ddq, wanted)
        moves, there, blamed = any(step.tolist()), None, None
        worst: dict[tuple[str, object], float] = {}
        for task, rows, tolerance in watched:
            allowed = self._allowed(task, rows, worst)
            if blamed or not moves:
                continue
            if len(rows.error) and (row := _broken(rows, rows.jacobian.dot(step), tolerance, allowed)) is not None:
                blamed = task, rows.labels[row] if rows.labels else row
            elif may_break(task, at, rows, step):
                there = there or Glance(at.body, at.q + step, at.scene, at.now, sight=0.0)
                ahead = one_sided(task, weighed(task, there)[0])
                if len(ahead.error) and (row := _broken(ahead, 0.0, tolerance, allowed)) is not None:
                    blamed, gradient = (task, ahead.labels[row] if ahead.labels else row), ahead.jacobian[row]
                    offset = ahead.error[row] - gradient.dot(there.q)
                    self._refused.append((at.now + round(_REMEMBERED * 1e9), *blamed, gradient, offset))
        self._worst = worst
        return blamed

    def _allowed(self, task: Task, rows: Rows, worst: dict[tuple[str, object], float]) -> dict[object, float]:
        """For the rows that are broken already, the error that they may have. It only rises if the world moves."""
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
        """A stop's way, over the velocity that it starts from."""
        return 0.5 * load(dq, self._limits.acceleration) + 1.5 * self._ramp + self._interval

    def _stop(self, dq: Vector, ddq: Vector, wanted: Vector) -> Array:
        change = [goal - v for goal, v in zip(wanted, dq, strict=True)]
        share = self._interval / max(load(change, self._limits.acceleration), self._interval)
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


def _broken(rows: Rows, change: float | Array, tolerance: float | Array, allowed: dict[object, float]) -> int | None:
    """The row that is farthest beyond what it may be after this change, if any is."""
    count = len(rows.error)
    bounds = tolerance if isinstance(tolerance, float) else np.resize(tolerance, count)
    if allowed:
        bounds = np.maximum(bounds, [allowed.get(label, 0.0) for label in rows.labels or range(count)])
    beyond: list[float] = (rows.error + change - bounds).tolist()
    return beyond.index(most) if (most := max(beyond)) > 0.0 else None
