"""`op.objective`: combines tasks, their streamed targets and a scene into an arm's setpoints."""

import math
from collections.abc import Sequence
from dataclasses import fields, replace
from functools import partial
from numbers import Real
from typing import Any

import reactivex as rx
from reactivex import Observable

from liestream.errors import InputError
from liestream.messages import JointCommand, Scene, ToolTarget
from liestream.motion.setpoints import expiry
from liestream.motion.tasks import Objective, Task
from liestream.motion.tasks.task import PerRow, Priority
from liestream.operators.stage import Stage, expect_kind, staged
from liestream.streams.clock import nanoseconds

_TICK, _LIFETIME = nanoseconds(0.05), nanoseconds(0.2)


class Objectives(Observable[Objective]):
    """Both a stream that emits periodically, and an operator for a stream of ToolTargets or JointCommands."""

    def __init__(self, template: Objective, scene: Observable[Scene] | None, stale: int) -> None:
        self._template, self._scene, self._stale = template, scene, stale
        alone = self(None)
        super().__init__(lambda observer, scheduler: alone.subscribe(observer, scheduler=scheduler))

    def __call__(self, motions: Observable[Any] | None) -> Observable[Objective]:
        """The Objectives that have these as their `motion`."""
        template, scene, stale = self._template, self._scene, self._stale
        return staged(lambda stage: _ObjectiveBuilder(stage, template, scene, motions, stale), "op.objective")


def objective(
    tasks: Sequence[Task] = (),
    *,
    scene: Observable[Scene] | Scene | None = None,
    stale: float = 0.25,
    motion_priority: Priority = "goal",
    motion_weights: PerRow = 1.0,
    strict: bool = False,
    relax: float = 0.0,
    dead_band: float = 0.0,
    without: Sequence[str] = (),
) -> Objectives:
    """Objectives with the newest scene, and with the newest message of each stream that is a field of a task.

    Used as an operator, it takes ToolTargets or JointCommands as the `motion`. Used as a stream, it emits at 20 Hz.
    It waits for the scene and for every target but those of costs. A streamed target expires at its own
    `until`, or else `stale` seconds after its stamp or arrival. The other arguments are those of `ls.tasks.Objective`.

    Example: `graph.drive(arm, reflex.pipe(op.move(joints, robot), op.objective([level], scene=scene)))`
    """
    if not (isinstance(stale, Real) and stale > 0):
        raise InputError(f"stale is a time in seconds, above 0, not {stale!r}")
    if not isinstance(scene, Observable | Scene | None):
        raise InputError(f"scene is a Scene or a stream of them, such as op.scene(...), not a {type(scene).__name__}")
    template = Objective(
        stamp=0,
        until=0,
        tasks=tasks,
        scene=None if scene is None else Scene(),
        motion_priority=motion_priority,
        motion_weights=motion_weights,
        strict=strict,
        relax=relax,
        dead_band=dead_band,
        without=without,
    )
    scenes = rx.just(scene) if isinstance(scene, Scene) else scene
    return Objectives(template, scenes, nanoseconds(stale) if stale < math.inf else 1 << 62)


class _ObjectiveBuilder:
    """One subscription. It emits once for all the inputs of an instant."""

    def __init__(
        self,
        stage: Stage[Objective],
        template: Objective,
        scenes: Observable[Scene] | None,
        motions: Observable[Any] | None,
        stale: int,
    ) -> None:
        self._stage, self._template, self._stale, self._ticks = stage, template, stale, motions is None
        self._tasks, self._alarm = list(template.tasks), stage.alarm(self._emit)
        self._untils: list[dict[str, int | None]] = [
            {each.name: None for each in fields(task) if isinstance(getattr(task, each.name), Observable)}
            for task in template.tasks
        ]
        self._scene: Scene | None = None
        self._motion: ToolTarget | JointCommand | None = None
        self._ended = False
        if scenes is not None:
            stage.subscribe(scenes, self._take_scene)
        for index, task in enumerate(template.tasks):
            for field in self._untils[index]:
                stage.subscribe(getattr(task, field), partial(self._take_target, index, field))
        if motions is not None:
            stage.subscribe(motions, self._take_motion, self._end)
        self._schedule()

    def _schedule(self) -> None:
        self._alarm.set(self._stage.loop.time)

    def _take_scene(self, scene: Scene) -> None:
        expect_kind(scene, Scene, "the scene of op.objective")
        self._scene = scene
        self._schedule()

    def _take_motion(self, motion: ToolTarget | JointCommand) -> None:
        expect_kind(motion, (ToolTarget, JointCommand), "op.objective")
        self._motion = motion
        self._schedule()

    def _take_target(self, index: int, field: str, value: Any) -> None:
        untils, own = self._untils[index], self._template.tasks[index].until
        untils[field] = getattr(value, "until", getattr(value, "stamp", self._stage.loop.time) + self._stale)
        until = min(each for each in (own, *untils.values()) if each is not None)
        self._tasks[index] = replace(self._tasks[index], **{field: value, "until": until})
        self._schedule()

    def _end(self) -> None:
        self._ended = True
        self._schedule()

    def _emit(self) -> None:
        now, motion = self._stage.loop.time, self._motion
        until = now + _LIFETIME if self._ticks else None if motion is None else expiry(motion)
        if self._ticks:
            self._alarm.set(now + _TICK)
        elif self._ended:  # the scene must stay fresh for as long as the last motion lasts
            if until is None or until <= now:
                self._stage.complete()
                return
            self._alarm.set(until)
        ready = [None not in untils.values() for untils in self._untils]
        if until is None or (self._scene is None and self._template.scene is not None):
            return
        if all(has or task.priority == "cost" for task, has in zip(self._tasks, ready, strict=True)):
            tasks = tuple(task for task, has in zip(self._tasks, ready, strict=True) if has)
            self._stage.emit(
                replace(self._template, stamp=now, until=until, tasks=tasks, scene=self._scene, motion=motion)
            )
