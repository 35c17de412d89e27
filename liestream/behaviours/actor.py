"""The arm and the scene that a behaviour's actions share. They travel down the tree in the Rx scheduler."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from reactivex import Observable
from reactivex.subject import Subject

from liestream.behaviours.background_search import SearchWorker
from liestream.errors import InputError
from liestream.messages import JointState, Scene
from liestream.motion.tasks import Task
from liestream.robots import Robot
from liestream.robots.body import Body
from liestream.streams.event_loop import EventLoop


@dataclass(frozen=True, eq=False)
class Actor:
    """What the actions of one behaviour share. `joints` and `scene` emit their newest message on subscription."""

    robot: Robot
    joints: Observable[JointState]
    scene: Observable[Scene] | Scene | None
    safety: tuple[Task, ...]
    endings: Subject[Any]
    searches: SearchWorker | None  # None where the behaviour cannot plan

    @cached_property
    def body(self) -> Body:
        """For evaluating tasks on the graph's thread."""
        return Body(self.robot)


class Scope(EventLoop):
    """The graph's event loop, with the `path` of the running action and its `actor`."""

    __slots__ = ("actor", "path")

    def __init__(self, loop: EventLoop, actor: Actor | None, path: tuple[str, ...] = ()) -> None:
        self.__dict__ = loop.__dict__  # one time and one set of timers; only the slots are its own
        self.actor, self.path = actor, path

    @staticmethod
    def within(loop: EventLoop, name: str) -> Scope:
        """The scope of an action that starts on this loop."""
        if isinstance(loop, Scope):
            return Scope(loop, loop.actor, (*loop.path, name))
        return Scope(loop, None, (name,))


def actor_of(loop: EventLoop, user: str) -> Actor:
    """The arm that an action on this loop moves."""
    if not isinstance(loop, Scope) or loop.actor is None:
        raise InputError(f"{user} moves an arm, so give its behaviour to act.perform(graph, arm, ...)")
    return loop.actor
