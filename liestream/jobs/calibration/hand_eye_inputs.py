"""The poses and sightings for a hand-eye calibration, from tables, images or a recording."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from liestream.devices.video import read_images
from liestream.errors import InputError
from liestream.messages import Array, Frame, Intrinsics, JointState, Pose, Sighting
from liestream.recording.reader import Recording
from liestream.recording.tables.reader import read_poses
from liestream.robots import Robot
from liestream.streams.clock import NS
from liestream.vision import Target
from liestream.vision.calibration.hand_eye import HandEye, hand_eye

_CLOSEST = NS // 250  # between the readings of an arm that are kept


@dataclass(frozen=True, eq=False)
class Inputs:
    """`source` names the files, and `rows` counts each target's place in its table, folder or stream from 1."""

    source: str
    tips: Array | list[Array]
    targets: Array | list[Array] | list[Sighting]
    rows: list[int]
    tip_times: Array | list[float] | None = None
    target_times: Array | list[float] | None = None
    warnings: tuple[str, ...] = ()

    def solve(self, fixed: bool) -> HandEye:
        """Calibrates, and reports the outliers by their `rows`."""
        try:
            found = hand_eye(
                self.tips, self.targets, fixed=fixed, tip_times=self.tip_times, target_times=self.target_times
            )
        except InputError as error:
            raise InputError(" ".join([f"{self.source}: {error}", *(f"({w})" for w in self.warnings)])) from None
        outliers = tuple(self.rows[index] for index in found.outliers)
        return replace(found, outliers=outliers, warnings=self.warnings + found.warnings)


def read_tables(tips: Path, targets: Path, tip_unit: str | None, target_unit: str | None) -> Inputs:
    """Two pose tables, whose lengths are in these units. They are paired by time if both have it."""
    moved, seen = read_poses(tips, length_unit=tip_unit), read_poses(targets, length_unit=target_unit)
    return Inputs(f"{tips} and {targets}", moved.poses, seen.poses, list(range(1, len(seen) + 1)), moved.t, seen.t)


def read_pictures(tips: Path, images: Path, tip_unit: str | None, intrinsics: Intrinsics, marker: Target) -> Inputs:
    """An image for each row of the table, in the natural order of their names."""
    poses = read_poses(tips, length_unit=tip_unit).poses
    frames = (Frame(stamp=0, image=image, intrinsics=intrinsics) for image in read_images(images))
    found = [marker.finder().find(frame) for frame in frames]
    if len(found) != len(poses):
        raise InputError(f"{images} has {len(found)} images and {tips} has {len(poses)} poses; give one for each")
    sightings = [sighting for sighting in found if sighting is not None]
    if not sightings:
        raise InputError(f"no image of {images} shows the {marker}; check the family and id of --marker")
    rows = [row for row, sighting in enumerate(found) if sighting is not None]
    missed = ", ".join(str(row) for row, sighting in enumerate(found, 1) if sighting is None)
    warnings = (f"the {marker} was not found in image {missed}",) if missed else ()
    return Inputs(f"{tips} and {images}", poses[rows], sightings, [row + 1 for row in rows], warnings=warnings)


def read_recording(
    path: Path,
    tip_stream: str | None,
    target_stream: str | None,
    *,
    robot: Robot | None,
    intrinsics: Intrinsics | None,
    marker: Target | None,
) -> Inputs:
    """The tip from joints or poses, and the target from sightings, frames or poses.

    A recording of one arm by liestream has its own robot, which serves unless one is given.
    """
    recording = Recording(path)
    if robot is None and recording.native and len(robots := recording.native.robots()) == 1:
        (robot,) = robots.values()
    kinds = {name: _kind(recording, name, robot) for name in recording.streams() if not (tip_stream and target_stream)}
    tip_name = _chosen(recording, tip_stream, kinds, [JointState], "--tip-stream")
    wanted: list[type] = [Frame, Sighting] if marker is not None else [Sighting, Frame]
    target_name = _chosen(recording, target_stream, kinds, wanted, "--target-stream")

    finder = None if marker is None else marker.finder()
    tips: list[Array] = []
    targets: list[Any] = []
    tip_stamps: list[int] = []
    stamps, rows, count = [], [], 0
    for stream, _, message in recording.entries([tip_name, target_name], robot):
        if stream == tip_name:
            tip = _tip(message, robot, f"{path}: {stream!r}")
            if not tip_stamps or abs(message.stamp - tip_stamps[-1]) >= _CLOSEST:
                tips.append(tip)
                tip_stamps.append(message.stamp)
            continue
        count += 1
        if isinstance(message, Frame):
            if finder is None or not (intrinsics or message.intrinsics):
                raise InputError(f"{path}: {stream!r} has images; give {'--intrinsics' if finder else '--marker'}")
            message = finder.find(replace(message, intrinsics=intrinsics or message.intrinsics))
        elif not isinstance(message, Sighting | Pose):
            raise InputError(f"{path}: {stream!r} has no images, sightings or poses; give another --target-stream")
        if message is not None:
            targets.append(message.pose if isinstance(message, Pose) else message)
            stamps.append(message.stamp / NS)
            rows.append(count)
    return Inputs(str(path), tips, targets, rows, [t / NS for t in tip_stamps], stamps, tuple(recording.warnings))


def _tip(message: object, robot: Robot | None, where: str) -> Array:
    if isinstance(message, Pose):
        return message.pose
    if not isinstance(message, JointState):
        raise InputError(f"{where} has neither joints nor poses; give another --tip-stream")
    if robot is None:
        raise InputError(f"{where} has joints; say whose, with --robot ur5e, panda, or FILE.urdf --tip LINK")
    return robot.pose(message.q)


def _kind(recording: Recording, name: str, robot: Robot | None) -> type | None:
    try:
        return next((type(entry.message) for entry in recording.entries(name, robot)), None)
    except InputError:  # a stream that is of no use here need not be readable
        return None


def _chosen(recording: Recording, given: str | None, kinds: dict[str, Any], wanted: list[type], flag: str) -> str:
    if given is not None:
        return recording.stream(given)
    for kind in wanted:
        if len(names := [name for name in kinds if kinds[name] is kind]) == 1:
            return names[0]
    raise InputError(f"{recording.path}: choose a stream with {flag}; it has {', '.join(map(repr, kinds)) or 'none'}")
