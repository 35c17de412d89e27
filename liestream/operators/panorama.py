"""`op.panorama`: tracks people in a 360-degree image."""

from collections.abc import Callable
from functools import partial

from reactivex import Subject

from liestream.attention.people.panorama import VIEWS, Merger, split
from liestream.errors import InputError
from liestream.messages import Frame, People
from liestream.operators.locate import MAX_WAITING
from liestream.operators.stage import Operator, Stage, expect_kind, operator


def panorama(track: Operator[Frame, People]) -> Operator[Frame, People]:
    """Tracks people all around: runs `track` on four overlapping views of equirectangular frames, and merges them.

    People keep their identities across the seams, and get a `bearing`. Boxes are in the panorama's pixels.

    Example: `frames.pipe(op.panorama(op.people(model)))`
    """
    if not callable(track):
        raise InputError("op.panorama takes an operator; write op.panorama(op.people(model))")

    def start(stage: Stage[People]) -> Callable[[Frame], None]:
        merger, running = Merger(), VIEWS
        inlets: list[Subject[Frame]] = [Subject() for _ in range(VIEWS)]
        pending: dict[int, tuple[tuple[int, ...], dict[int, People]]] = {}

        def drop(stamps: list[int]) -> None:
            for stamp in stamps:
                del pending[stamp]
                stage.loop.health.drops["op.panorama"] += 1

        def collect(view: int, people: People) -> None:
            expect_kind(people, People, "op.panorama")
            (height, width), found = pending.get(people.stamp, ((0, 0), {}))
            found[view] = people
            if len(found) == VIEWS:
                del pending[people.stamp]
                drop([stamp for stamp in pending if stamp < people.stamp])
                stage.emit(merger.merge([found[index] for index in range(VIEWS)], width, height))

        def take(frame: Frame) -> None:
            expect_kind(frame, Frame, "op.panorama")
            pending[frame.stamp] = frame.image.shape[:2], {}
            drop(list(pending)[:-MAX_WAITING])
            for inlet, view in zip(inlets, split(frame), strict=True):
                inlet.on_next(view)

        def close() -> None:
            for inlet in inlets:
                inlet.on_completed()

        def end() -> None:
            nonlocal running
            running -= 1
            if not running:
                stage.complete()

        stage.on_end = close
        for view, inlet in enumerate(inlets):
            stage.subscribe(track(inlet), partial(collect, view), end)
        return take

    return operator(start)
