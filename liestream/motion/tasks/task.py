"""The base class of all tasks, and the evaluation of their errors and Jacobians."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import ClassVar, Literal, NamedTuple, get_args

import numpy as np

from liestream.errors import InputError
from liestream.lie import Array, as_floats
from liestream.messages import Scene
from liestream.motion.tasks.controls import Control, Follow
from liestream.motion.tasks.situation import Situation

Priority = Literal["safety", "path", "goal", "cost"]
PRIORITIES: tuple[Priority, ...] = get_args(Priority)
PerRow = float | Sequence[float] | Array
_LEAST, _MOST = 1e-12, 1e12


class Rows(NamedTuple):
    """A task at one configuration: m errors, and their m x dof derivative by q.

    `drift` is how fast the errors change a second while the arm is still. `labels` tells rows apart where they vary.
    """

    error: Array
    jacobian: Array
    drift: Array | None = None
    labels: Sequence[object] | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Task(ABC):
    """Something to achieve or to keep. A subclass is a frozen dataclass that defines `rows`.

    The error is zero when the task is met, or at most zero if the class is `one_sided`. `name` is by default the
    class's. `priority` is "safety", "path", "goal" or "cost". `weights` and `tolerance` are one number or one a row;
    a weight of 0 removes its row. The tolerance says when the task counts as met. At the stamp `until` a cost ends,
    and any other task brakes the arm.
    """

    one_sided: ClassVar[bool] = False

    name: str = ""
    priority: Priority = "goal"
    control: Control = Follow()  # noqa: RUF009
    weights: PerRow = 1.0
    tolerance: PerRow = 0.002
    until: int | None = None

    def __init_subclass__(cls) -> None:
        # Tasks compare by identity. The methods that `dataclass` would generate fail on a field that is an array.
        for method in ("__eq__", "__hash__"):
            setattr(cls, method, getattr(object, method))

    def __post_init__(self) -> None:
        if not isinstance(self.name, str):
            raise InputError(f"a task's name is text, not {self.name!r}")
        object.__setattr__(self, "name", self.name or type(self).__name__)
        if self.priority not in PRIORITIES:
            raise InputError(f"{self.name}: priority is one of {', '.join(PRIORITIES)}, not {self.priority!r}")
        if not isinstance(self.control, Control):
            raise InputError(f"{self.name}: control is Follow(), Limit(), Stopping() or Hybrid(), not {self.control!r}")
        if not isinstance(self.until, Integral | None):
            raise InputError(f"{self.name}: until is a stamp, an integer of nanoseconds, not {self.until!r}")
        for field in ("weights", "tolerance"):
            object.__setattr__(self, field, per_row(getattr(self, field), f"{self.name}: {field}"))

    @abstractmethod
    def rows(self, at: Situation) -> Rows:
        """The error and its Jacobian in this situation. It must keep no state."""

    def _stale_reason(self, scene: Scene | None, now: int) -> str | None:
        """Why the task's input is too old to move on at the stamp `now`, or None."""
        return f"the target of {self.name} is stale" if self.until is not None and now >= self.until else None

    def _may_violate(self, at: Situation, rows: Rows, step: Array) -> bool:
        """Whether a step of the joints that is safe to first order must also be checked where it ends."""
        return True


def per_row(values: PerRow, what: str) -> float | Array:
    """One float, or an array of its own."""
    if type(values) is float and (_LEAST <= values <= _MOST or not values):
        return values
    array = as_floats(values, what)
    if array.ndim > 1 or not ((array == 0) | ((array >= _LEAST) & (array <= _MOST))).all():
        raise InputError(f"{what} is one number or one a row, each 0 or from {_LEAST:g} to {_MOST:g}, not {values!r}")
    return array.copy() if array.ndim else float(array)


def evaluate_task(task: Task, at: Situation) -> tuple[Rows, float | Array, float | Array]:
    """Evaluates and validates a task: its rows of non-zero weight, their weights and their tolerances."""
    rows = task.rows(at)
    if not isinstance(rows, Rows):
        raise InputError(f"{task.name}: rows() must return tasks.Rows(error, jacobian), not a {type(rows).__name__}")
    error, jacobian, drift, labels = rows
    error, jacobian = np.asarray(error, float), np.asarray(jacobian, float)
    if not error.size:
        return Rows(at.q[:0], np.empty((0, len(at.q)))), 1.0, task.tolerance if type(task.tolerance) is float else 0.0
    drift = None if drift is None else np.asarray(drift, float)
    jacobian_fits = error.ndim == 1 and jacobian.shape == (len(error), len(at.q))
    if not jacobian_fits or (drift is not None and drift.shape != error.shape):
        raise InputError(
            f"{task.name}: m errors need an m x {len(at.q)} Jacobian, and m drifts or None, "
            f"but the shapes are {error.shape}, {jacobian.shape} and {None if drift is None else drift.shape}"
        )
    if labels is not None and len(labels) != len(error):
        raise InputError(f"{task.name}: it has {len(error)} rows but {len(labels)} labels; give one a row, or None")
    if not math.isfinite(sum((error if drift is None else error + drift).dot(jacobian).tolist())):
        raise InputError(f"{task.name}: its error, Jacobian or drift is not finite; check its target")
    return drop_unweighted(Rows(error, jacobian, drift, labels), task.weights, task.tolerance, task.name)


def drop_unweighted(
    rows: Rows, weights: PerRow, tolerance: PerRow, name: str
) -> tuple[Rows, float | Array, float | Array]:
    """The rows, weights and tolerances, without the rows of weight 0."""
    if type(weights) is float and type(tolerance) is float and weights:
        return rows, weights, tolerance
    error, jacobian, drift, labels = rows
    for field, values in (("weights", weights), ("tolerances", tolerance)):
        if isinstance(values, np.ndarray) and values.shape != error.shape:
            raise InputError(f"{name} has {len(error)} rows but {len(values)} {field}; give one, or one a row")
    each = weights if isinstance(weights, np.ndarray) else np.full(len(error), weights)
    keep = each.nonzero()[0]
    rows = Rows(
        error.take(keep),
        jacobian.take(keep, 0),
        None if drift is None else drift.take(keep),
        None if labels is None else [labels[i] for i in keep.tolist()],
    )
    return rows, each.take(keep), tolerance if type(tolerance) is float else np.take(tolerance, keep)
