"""Sources that play files by the graph's clock, and then complete."""

import itertools
import os
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, Generic, TypeVar

from reactivex import Observable

from liestream.devices.video import VideoCamera
from liestream.errors import InputError
from liestream.messages import Frame, Intrinsics, JointState, Pose
from liestream.recording.journal import Entry
from liestream.recording.tables.reader import read_joints, read_poses
from liestream.robots import Robot
from liestream.streams.clock import nanoseconds
from liestream.streams.health import log
from liestream.streams.inlet import Inlet
from liestream.streams.named_streams import stream_of

Message = TypeVar("Message")

_MAX_DEPTH_SKEW = nanoseconds(0.2)


def recorded(
    path: str | os.PathLike[str],
    stream: str,
    *,
    robot: Robot | None = None,
    depth: str | None = None,
    name: str | None = None,
) -> Observable[Any]:
    """One stream of an MCAP file or a ROS bag. The source is named after it, unless `name` is given.

    `robot` chooses and orders the joints of ROS joint states. `depth` is a topic of aligned depth images, of which each
    frame gets the nearest within 0.2 s.

    Example: `frames = ls.sources.recorded("run.bag", "/camera/color/image_raw")`
    """
    from liestream.recording.reader import Recording

    recording = Recording(path)

    def timed() -> Generator[tuple[int, Any]]:
        found = recording.entries(stream, robot)
        entries = found if depth is None else _with_depth(recording.path, found, recording.entries(depth))
        return ((entry.time, entry.message) for entry in entries)

    first = next(timed(), None)  # so that a bad file is refused before anything moves
    if first is None:
        raise InputError(f"{path} has no message on {stream!r}; `liestream info` counts those of each stream")
    for warning in recording.warnings:
        log.warning("%s", warning)
    return _play(name or stream.removeprefix("/"), timed, frames=isinstance(first[1], Frame))


def joint_table(
    path: str | os.PathLike[str],
    *,
    robot: Robot | None = None,
    columns: Mapping[str, str | int] | None = None,
    time_unit: str | None = None,
    angle_unit: str | None = None,
    name: str = "table",
) -> Observable[JointState]:
    """A table's rows of joints, in rad or m and stamped from its first row.

    `robot` lets columns be named after its joints. `columns` maps `t`, `q0`, `dq0`, `tau0`, ... to a header or an index
    counted from 0. `time_unit` (s, ms, us, ns, min) and `angle_unit` (rad, deg, rev) overrule the header's.

    Example: `joints = ls.sources.joint_table("log.csv", robot=robot)`
    """
    table = read_joints(path, robot=robot, columns=columns, time_unit=time_unit, angle_unit=angle_unit)
    return _play(name, lambda: ((state.stamp, state) for state in table.messages()))


def pose_table(
    path: str | os.PathLike[str],
    *,
    columns: Mapping[str, str | int] | None = None,
    time_unit: str | None = None,
    length_unit: str | None = None,
    name: str = "table",
) -> Observable[Pose]:
    """A table's rows of poses, in metres and stamped from its first row.

    `columns` maps `t`, `x`, `y`, `z`, `qx`, `qy`, `qz` and `qw` to a header or an index counted from 0. `time_unit`
    (s, ms, us, ns, min) and `length_unit` (m, cm, mm, in) overrule the header's.

    Example: `poses = ls.sources.pose_table("tracker.csv", length_unit="mm")`
    """
    table = read_poses(path, columns=columns, time_unit=time_unit, length_unit=length_unit)
    return _play(name, lambda: ((pose.stamp, pose) for pose in table.messages()))


def video(
    path: str | os.PathLike[str],
    *,
    intrinsics: Intrinsics | None = None,
    focal: float | None = None,
    fps: float | None = None,
    name: str = "camera",
) -> Observable[Frame]:
    """The frames of a video file or a folder of images. The options are those of `ls.devices.VideoCamera`.

    Example: `frames = ls.sources.video("clip.mp4", focal=600)`
    """
    camera = VideoCamera(path, intrinsics=intrinsics, focal=focal, fps=fps)

    def frames() -> Generator[tuple[int, Frame]]:
        camera.open()
        try:
            for index in itertools.count():
                if frame := camera.read(nanoseconds(index * camera.period)):
                    yield frame.stamp, frame
        except EOFError:
            return
        finally:
            camera.close()

    return _play(name, frames, frames=True)


def _play(
    name: str, timed: Callable[[], Generator[tuple[int, Message]]], *, frames: bool = False
) -> Observable[Message]:
    """Frames are too big to queue: a busy live graph gets the newest, and the virtual clock takes one a tick."""
    return stream_of(Inlet(name, _Player(timed), kind="file", keep="newest" if frames else "all", buffered=not frames))


class _Player(Generic[Message]):
    period = 0.001

    def __init__(self, timed: Callable[[], Generator[tuple[int, Message]]]) -> None:
        self._timed = timed

    def open(self) -> None:
        self._remaining = self._timed()
        self._next = next(self._remaining, None)

    def read(self, now: int) -> Message | None:
        self._next = self._next or next(self._remaining, None)
        if self._next is None:
            raise EOFError
        due, message = self._next
        if due > now:
            return None
        self._next = None
        return message

    def close(self) -> None:
        self._remaining.close()


def _with_depth(path: os.PathLike[str], colours: Iterable[Entry], depths: Iterator[Entry]) -> Iterator[Entry]:
    nearest, following = next(depths, None), next(depths, None)
    if nearest is None or getattr(nearest.message, "depth", None) is None:
        raise InputError(f"{path}: depth= must name a topic of depth images (16UC1 or 32FC1)")
    for entry in colours:
        frame = entry.message
        if not isinstance(frame, Frame):
            raise InputError(f"{path}: {entry.stream!r} holds no images, so leave depth= out")
        while following and abs(following.time - entry.time) <= abs(nearest.time - entry.time):
            nearest, following = following, next(depths, None)
        if nearest.message.image.shape[:2] != frame.image.shape[:2]:
            raise InputError(
                f"{path}: {nearest.stream!r} and {entry.stream!r} differ in size; "
                "give the depth topic that is aligned to the colour"
            )
        near = abs(nearest.time - entry.time) <= _MAX_DEPTH_SKEW
        yield entry._replace(message=replace(frame, depth=nearest.message.depth)) if near else entry
