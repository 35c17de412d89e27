"""`op.scene`: merges static obstacles, streams of obstacles and located people into one Scene."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from reactivex import Observable

from liestream.errors import InputError
from liestream.messages import Capsule, Obstacle, People, Person, Scene
from liestream.messages.shapes import amount
from liestream.operators.stage import Stage, expect_kind, staged
from liestream.streams.clock import nanoseconds

_WALKING_SPEED = 1.6  # m/s, the approach speed of ISO 13855
_DEFAULT_HEIGHT = 2.0  # metres, for someone whose height is not known


def scene(
    *streams: Observable[Any],
    static: Sequence[Obstacle] = (),
    people: Observable[People] | None = None,
    radius: float = 0.3,
    patience: float = 0.5,
) -> Observable[Scene]:
    """Emits the scene, in the base frame, at once and on every change. It does not complete when its streams do.

    A stream's message is an Obstacle, which adds or replaces the one of its name; a name, which removes it; or a list
    of Obstacles or a Scene, which replaces all from that stream. Located `people` become upright capsules of `radius`
    metres, named "person ID", that grow at 1.6 m/s (ISO 13855). They are stale before their first message, from
    `patience` seconds after the stamp of the last, and while anyone has no position.

    Example: `op.scene(frames.pipe(op.obstacles(mount, joints, robot)), static=[table], people=located)`
    """
    fixed = Scene(0, static).obstacles  # type: ignore[arg-type]
    span, radius = nanoseconds(amount(patience, "patience", "seconds")), amount(radius, "a person's radius")
    if not all(isinstance(each, Observable) for each in (*streams, *([] if people is None else [people]))):
        raise InputError("op.scene takes streams; give obstacles that never change as static=[...]")

    def start(stage: Stage[Scene]) -> None:
        held: list[dict[str, Obstacle]] = [{} for _ in streams]
        persons: dict[str, Obstacle] = {}
        until = None if people is None else -1
        newest: int | None = None

        def emit_scene() -> None:
            moving = (obstacle for group in (*held, persons) for obstacle in group.values())
            stage.emit(Scene(stage.loop.time, (*fixed, *moving), people_until=until))

        def take(own: dict[str, Obstacle], message: Any) -> None:
            expect_kind(message, (Obstacle, str, list, tuple, Scene), "op.scene")
            if isinstance(message, Obstacle):
                own[message.name] = message
            elif isinstance(message, str):
                own.pop(message, None)
            else:
                whole = message if isinstance(message, Scene) else Scene(0, message)
                own.clear()
                own.update({obstacle.name: obstacle for obstacle in whole.obstacles})
            emit_scene()

        def take_people(message: People) -> None:
            nonlocal persons, until, newest
            expect_kind(message, People, "op.scene(people=...)")
            if newest is not None and message.stamp < newest:
                stage.loop.health.drops["op.scene (people out of order)"] += 1
                return
            newest, before = message.stamp, persons
            persons, until = {}, message.stamp + span
            for person in message.people:
                name = f"person {person.id}"
                if person.position is not None and np.isfinite(person.position).all():
                    persons[name] = _person_obstacle(name, person, message.stamp, radius)
                    continue
                until = message.stamp - 1
                if name in before:
                    persons[name] = before[name]
            emit_scene()

        emit_scene()
        for own, stream in zip(held, streams, strict=True):
            stage.subscribe(stream, partial(take, own))
        if people is not None:
            stage.subscribe(people, take_people)

    return staged(start, "op.scene")


def _person_obstacle(name: str, person: Person, stamp: int, radius: float) -> Obstacle:
    # Growth stands in for the velocity: someone who walks away may turn round.
    growth = max(_WALKING_SPEED, 0.0 if person.velocity is None else float(np.linalg.norm(person.velocity)))
    length = max((person.height or _DEFAULT_HEIGHT) - radius, 0.0)  # the round ends also cover shoulders and feet
    position = np.asarray(person.position)
    return Obstacle(name, Capsule(radius, length), position, stamp=stamp, growth=growth, kind="person")
