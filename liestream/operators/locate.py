"""`op.locate`: gives people their positions in the base frame, and `with_views`, which joins them to their frames."""

from collections.abc import Callable
from functools import partial

from reactivex import Observable, compose

from liestream.attention.people.locator import Locator
from liestream.errors import InputError
from liestream.messages import Frame, People, Pose
from liestream.operators.stage import Operator, Stage, expect_kind, operator
from liestream.streams.bounded_queue import BoundedQueue

MAX_WAITING = 128  # frames whose people are still to come


def locate(views: Observable[tuple[Frame, Pose]], *, floor: float | None = None) -> Operator[People, People]:
    """Gives people a position, a velocity and a height in the base frame, whose z axis must point up.

    `views` is what `op.ego_motion` emits for their frames. It uses a frame's depth, and where there is none the level
    floor at z = `floor` metres. Whoever cannot be placed is passed on with the position None.

    Example: `views.pipe(op.people(model), op.locate(views, floor=-0.8))`
    """
    Locator(floor)  # checks the argument now, and not on subscription

    def start(stage: Stage[People]) -> Callable[[tuple[People, Frame, Pose]], None]:
        locator = Locator(floor)
        return lambda seen: stage.emit(locator.locate(seen[0], seen[1], seen[2].pose))

    return compose(with_views(views, "op.locate"), operator(start))


def with_views(views: Observable[tuple[Frame, Pose]], user: str) -> Operator[People, tuple[People, Frame, Pose]]:
    """Joins people, by their exact stamp, to their frame and its camera's pose, whichever arrives first."""

    def start(stage: Stage[tuple[People, Frame, Pose]]) -> Callable[[People], None]:
        frames: BoundedQueue[tuple[Frame, Pose]] = BoundedQueue("newest", MAX_WAITING)
        waiting: BoundedQueue[People] = BoundedQueue("newest", MAX_WAITING)
        ended: set[str] = set()

        def release() -> None:
            while waiting and frames:
                if frames[0][0].stamp < waiting[0].stamp:
                    frames.get()
                elif frames[0][0].stamp == waiting[0].stamp:
                    stage.emit((waiting.get(), *frames.get()))
                else:
                    drop()
            while waiting and "views" in ended:
                drop()
            if "people" in ended and not waiting:
                stage.complete()

        def end(stream: str) -> None:
            ended.add(stream)
            release()

        def drop() -> None:
            waiting.get()
            stage.loop.health.drops[f"{user} (no frame then)"] += 1

        def remember(view: tuple[Frame, Pose]) -> None:
            if not isinstance(view, tuple):
                raise InputError(f"{user} takes the stream that op.ego_motion gives, not of {type(view).__name__}")
            frames.put(view)
            release()

        def take(people: People) -> None:
            expect_kind(people, People, user)
            if len(waiting) >= MAX_WAITING:
                drop()
            waiting.put(people)
            release()

        stage.on_end = partial(end, "people")
        stage.subscribe(views, remember, partial(end, "views"))
        return take

    return operator(start)
