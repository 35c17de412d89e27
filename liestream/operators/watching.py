"""Operators that relate what a camera sees of people to the arm and the room."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from functools import partial

from numpy.typing import ArrayLike
from reactivex import Observable, Subject, compose
from reactivex import operators as ops

from liestream.attention.locating import Locator
from liestream.errors import InputError
from liestream.operators.delivery import join
from liestream.operators.mounting import OLDEST_FRAME, mounted
from liestream.operators.stage import Operator, Stage, expect_kind, operator
from liestream.robots import Robot
from liestream.streams.messages import Frame, JointState, Pose
from liestream.streams.people import People

_MOST_WAITING = 128  # frames whose people are still to come


def ego_motion(
    mount: ArrayLike, joints: Observable[JointState] | None = None, robot: Robot | None = None, *, fixed: bool = False
) -> Operator[Frame, tuple[Frame, Pose]]:
    """Pairs each frame with its camera's pose in the base frame at the exposure, so that attention can discount it.

    `mount` is the camera in the tip frame, or in the base frame if it is `fixed`, which needs no joints.

    Example: `frames.pipe(op.ego_motion(camera_in_tip, joints, robot), op.people(model))`
    """
    camera = mounted(mount, joints, robot, fixed)

    def checked(frame: Frame) -> Frame:
        expect_kind(frame, Frame, "op.ego_motion")
        return frame

    def posed(frame: Frame, state: JointState | None = None) -> tuple[Frame, Pose]:
        return frame, Pose(stamp=frame.stamp, pose=camera(state))

    if fixed or joints is None:
        return compose(ops.map(checked), ops.map(posed))
    joined: Operator[Frame, tuple[Frame, JointState]] = join(
        joints, within=OLDEST_FRAME, name="op.ego_motion (no joints then)"
    )
    return compose(ops.map(checked), joined, ops.starmap(posed))


def locate(views: Observable[tuple[Frame, Pose]], *, floor: float | None = None) -> Operator[People, People]:
    """Gives people a position, a velocity and a height in the base frame, whose z axis must point up.

    `views` is what `op.ego_motion` gave for their frames. It uses a frame's depth, and where there is none the level
    floor at z = `floor` metres. Whoever cannot be placed is passed on with the position None.

    Example: `views.pipe(op.people(model), op.locate(views, floor=-0.8))`
    """
    Locator(floor)

    def start(stage: Stage[People]) -> Callable[[tuple[People, Frame, Pose]], None]:
        locator = Locator(floor)
        return lambda seen: stage.emit(locator.locate(seen[0], seen[1], seen[2].pose))

    return compose(with_views(views, "op.locate"), operator(start))


def with_views(views: Observable[tuple[Frame, Pose]], user: str) -> Operator[People, tuple[People, Frame, Pose]]:
    """Adds to people the frame that they were seen in and its camera's pose, whichever comes first."""

    def start(stage: Stage[tuple[People, Frame, Pose]]) -> Callable[[People], None]:
        frames: deque[tuple[Frame, Pose]] = deque(maxlen=_MOST_WAITING)
        waiting: deque[People] = deque()
        ended: set[str] = set()

        def release() -> None:
            while waiting and frames:
                if frames[0][0].stamp < waiting[0].stamp:
                    frames.popleft()
                elif frames[0][0].stamp == waiting[0].stamp:
                    stage.emit((waiting.popleft(), *frames.popleft()))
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
            waiting.popleft()
            stage.loop.health.drops[f"{user} (no frame then)"] += 1

        def remember(view: tuple[Frame, Pose]) -> None:
            if not isinstance(view, tuple):
                raise InputError(f"{user} takes the stream that op.ego_motion gives, not of {type(view).__name__}")
            frames.append(view)
            release()

        def take(people: People) -> None:
            expect_kind(people, People, user)
            if len(waiting) >= _MOST_WAITING:
                drop()
            waiting.append(people)
            release()

        stage.on_end = partial(end, "people")
        stage.follow(views, remember, partial(end, "views"))
        return take

    return operator(start)


def panorama(track: Operator[Frame, People]) -> Operator[Frame, People]:
    """Tracks people all around: runs `track` on four overlapping views of equirectangular frames, and merges them.

    People keep their identities across the seams, and get a `bearing`. Boxes are in the panorama's pixels.

    Example: `frames.pipe(op.panorama(op.people(model)))`
    """
    from liestream.attention.panorama import VIEWS, Merger, split  # SciPy's part of it is slow to load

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
            drop(list(pending)[:-_MOST_WAITING])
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
            stage.follow(track(inlet), partial(collect, view), end)
        return take

    return operator(start)
