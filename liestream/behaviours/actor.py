"""How an action learns which arm it moves: from the scheduler, which every Rx operator hands on as it subscribes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from reactivex import Observable
from reactivex.subject import Subject

from liestream.behaviours.background_search import Errands
from liestream.errors import InputError
from liestream.messages import JointState, Scene
from liestream.motion.tasks import Task
from liestream.robots import Robot
from liestream.robots.body import Body
from liestream.streams.event_loop import Loop


@dataclass(frozen=True, eq=False)
class Actor:
    """What the actions of one behaviour share. `joints` and `scene` begin with their newest message."""

    robot: Robot
    joints: Observable[JointState]
    scene: Observable[Scene] | Scene | None
    safety: tuple[Task, ...]
    endings: Subject[Any]
    errands: Errands | None  # None where the behaviour cannot plan

    @cached_property
    def body(self) -> Body:
        """For evaluating tasks on the graph's thread."""
        return Body(self.robot)


class Setting(Loop):
    """The graph's own loop, seen from inside the action at `path`."""

    __slots__ = ("actor", "path")

    def __init__(self, loop: Loop, actor: Actor | None, path: tuple[str, ...] = ()) -> None:
        self.__dict__ = loop.__dict__  # one time and one set of timers; only the slots are its own
        self.actor, self.path = actor, path

    @staticmethod
    def within(loop: Loop, name: str) -> Setting:
        """The setting of an action that starts on this loop."""
        if isinstance(loop, Setting):
            return Setting(loop, loop.actor, (*loop.path, name))
        return Setting(loop, None, (name,))


def actor_of(loop: Loop, user: str) -> Actor:
    """The arm that an action on this loop moves."""
    if not isinstance(loop, Setting) or loop.actor is None:
        raise InputError(f"{user} moves an arm, so give its behaviour to act.perform(graph, arm, ...)")
    return loop.actor
