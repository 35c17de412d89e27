"""Collision avoidance tasks: with obstacles, with the robot itself, with people, and for a carried shape."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from liestream.errors import InputError
from liestream.messages import Array, Scene, Shape, register_message
from liestream.messages.shapes import KINDS, check_shape
from liestream.motion.tasks.controls import Control, Hybrid, Limit, Stopping, require_positive
from liestream.motion.tasks.frames import as_pose
from liestream.motion.tasks.situation import Situation
from liestream.motion.tasks.task import PerRow, Priority, Rows, Task
from liestream.robots.body import Body, Near, near_shape, own_reach_of, reach_of


@dataclass(frozen=True, kw_only=True, eq=False)
class _Avoid(Task):
    """A row for each pair of shapes less than `within` metres apart: `margin` less their distance."""

    one_sided: ClassVar[bool] = True

    priority: Priority = "safety"
    control: Control = Limit()  # noqa: RUF009
    tolerance: PerRow = 0.005
    margin: float = 0.03
    within: float = 0.5
    links: Sequence[str] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(self, "margin", "within", or_zero=True)
        if not (isinstance(self.weights, float) and isinstance(self.tolerance, float) and self.weights):
            raise InputError(f"{self.name}: its rows vary, so it takes one weight, above 0, and one tolerance")
        if self.within <= self.margin:
            raise InputError(f"{self.name}: within ({self.within:g} m) must exceed the margin ({self.margin:g} m)")
        _freeze_names(self, "links")

    @abstractmethod
    def _near(self, at: Situation) -> Near: ...

    def rows(self, at: Situation) -> Rows:
        """Each is labelled with the names of its pair."""
        distances, gradients, closing, pairs, growth = self._near(at)
        links, drift = self.links, closing + growth if any(closing.tolist()) or any(growth.tolist()) else None
        if links is not None and not set(links).issubset(at.body.links):
            raise InputError(f"{self.name}: links are among {', '.join(at.body.links)}, not {links!r}")
        if not pairs:
            return Rows(distances, gradients)
        if links is not None:
            mine = [row for row, (first, second) in enumerate(pairs) if first in links or second in links]
            if not mine:
                return Rows(distances[:0], gradients[:0])
            index, pairs = np.array(mine), [pairs[row] for row in mine]
            distances, gradients = distances.take(index), gradients.take(index, 0)
            drift = None if drift is None else drift.take(index)
        return Rows(self.margin - distances, -gradients, drift, pairs)

    def _may_violate(self, at: Situation, rows: Rows, step: Array) -> bool:
        """No distance shrinks by more than the travel."""
        travel = float(self._reach(at.body).dot(np.abs(step)))
        if travel > self._range(at) - self.margin:
            return True
        return max(rows.error.tolist(), default=-travel) + travel > 0.0

    def _reach(self, body: Body) -> Array:
        return reach_of(body)

    def _range(self, at: Situation) -> float:
        if self.priority == "safety" and isinstance(self.control, Limit):
            return min(self.within, self.margin + self.control.width + at._sight)
        return self.within


@register_message
@dataclass(frozen=True, kw_only=True, eq=False)
class AvoidSelf(_Avoid):
    """Keeps the robot's links, or only `links`, `margin` metres from its other links. Its range is `within` metres."""

    margin: float = 0.015
    within: float = 0.15

    def _near(self, at: Situation) -> Near:
        return at._near_self(self._range(at))

    def _reach(self, body: Body) -> Array:
        return own_reach_of(body)


@register_message
@dataclass(frozen=True, kw_only=True, eq=False)
class AvoidObstacles(_Avoid):
    """Keeps the robot, or only its `links`, `margin` metres from the scene's obstacles. Its range is `within` metres.

    `kinds` and `obstacles` (names) choose among them, and `ignore` names those that may be touched.
    """

    kinds: Sequence[str] = ("solid",)
    obstacles: Sequence[str] | None = None
    ignore: Sequence[str] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        _freeze_names(self, "kinds", "obstacles", "ignore")
        if not self.kinds or not set(self.kinds) <= set(KINDS):
            raise InputError(f"{self.name}: kinds are among {', '.join(KINDS)}, not {self.kinds!r}")

    def _names(self, scene: Scene) -> tuple[str, ...] | None:
        if self.obstacles is None and not self.ignore:
            return None
        names = (each.name for each in scene.obstacles if self.obstacles is None or each.name in self.obstacles)
        return tuple(name for name in names if name not in self.ignore)

    def _near(self, at: Situation) -> Near:
        return at._near(self._range(at), tuple(self.kinds), self._names(at.scene))


@register_message
@dataclass(frozen=True, kw_only=True, eq=False)
class YieldToPeople(AvoidObstacles):
    """Speed and separation monitoring: the arm rests before a person who comes at 1.6 m/s is within `margin` metres.

    It also brakes the arm while the people stream emits nothing. It is not a certified safety function.
    """

    control: Control = Stopping(width=0.1, approach=1.6)  # noqa: RUF009
    margin: float = 0.02
    within: float = 3.0
    kinds: Sequence[str] = ("person",)

    def _near(self, at: Situation) -> Near:
        """Each person is taken to have come straight at the robot since they were seen."""
        near, approach = super()._near(at), getattr(self.control, "approach", 0.0)
        if not near.pairs:
            return near
        ages = {each.name: max(at.now - each.stamp, 0) * 1e-9 for each in at.scene.obstacles if each.stamp is not None}
        unforeseen = np.maximum(approach - near.closing - near.growth, 0.0)
        return near._replace(distances=near.distances - unforeseen * [ages.get(name, 0.0) for _, name in near.pairs])

    def _stale_reason(self, scene: Scene | None, now: int) -> str | None:
        """Without recent detections, a person could be anywhere."""
        if scene is not None and scene.silent(now):
            return "the people stream is silent"
        return super()._stale_reason(scene, now)


@register_message
@dataclass(frozen=True, kw_only=True, eq=False)
class KeepClear(AvoidObstacles):
    """Keeps a `shape` that is no part of the robot, such as a beam or a load, `margin` metres from obstacles.

    It is fixed at the pose `offset` in the link `frame`, by default the tip. By default it is a cost that evades.
    """

    priority: Priority = "cost"
    control: Control = Hybrid()  # noqa: RUF009
    kinds: Sequence[str] = ("solid", "person")
    links: None = field(default=None, init=False)
    shape: Shape
    frame: str | None = None
    offset: ArrayLike = (0.0, 0.0, 0.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_shape(self.shape, f"the shape of {self.name}")
        object.__setattr__(self, "offset", as_pose(self.offset, f"{self.name}: offset"))

    def _near(self, at: Situation) -> Near:
        link, pose, names = self.frame or at.body.robot.tip, np.asarray(self.offset, float), self._names(at.scene)
        return near_shape(at.body, link, self.shape, pose, at.scene, at.now, self.within, self.kinds, names)

    def _may_violate(self, at: Situation, rows: Rows, step: Array) -> bool:
        """The shape may reach farther than the body."""
        return True


def merged(tasks: Sequence[Task]) -> list[Task]:
    """The tasks, with safety tasks that differ only in name and links merged into one, which evaluates faster."""
    groups: dict[object, list[Any]] = {}
    for task in tasks:
        alike = type(task) in (AvoidSelf, AvoidObstacles) and task.priority == "safety" and vars(task)["links"]
        key = (type(task), *(value for name, value in vars(task).items() if name not in ("name", "links")))
        groups.setdefault(key if alike and isinstance(task.control, Limit) else task, []).append(task)
    return [
        replace(first, links=[link for task in (first, *others) for link in task.links]) if others else first
        for first, *others in groups.values()
    ]


def source_name(task: Task, pair: object, tasks: Sequence[Task]) -> str:
    """The name of the one among `tasks` that a row of a `merged` task comes from."""
    if isinstance(task, _Avoid) and isinstance(pair, tuple) and task not in tasks:
        for each in tasks:
            if type(each) is type(task) and each.margin == task.margin and set(each.links or ()) & set(pair):
                return each.name
    return task.name


def _freeze_names(task: Task, *keys: str) -> None:
    for key in keys:
        if (names := getattr(task, key)) is not None:
            if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
                raise InputError(f"{task.name}: {key} is a list of names, not {names!r}")
            object.__setattr__(task, key, tuple(names))
