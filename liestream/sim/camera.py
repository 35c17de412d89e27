"""A simulated camera, which renders images of targets and delivers them with latency."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from liestream.errors import InputError
from liestream.lie import rigid_pose, se3
from liestream.messages import Array, Frame, Image, Intrinsics
from liestream.sim.arm import Arm
from liestream.sim.flaws import Flaws, Unset, flaws_of
from liestream.sim.render import Renderer, photograph
from liestream.sim.shutter import Sweep
from liestream.streams.clock import NS, nanoseconds
from liestream.vision import Target, normalise, project
from liestream.vision.targets.appearance import face_of
from liestream.vision.targets.planar_pose import angle_between, fit_poses
from liestream.vision.targets.target import check_target

PosePath = Callable[[float], Array | None]

LENS = Intrinsics(width=640, height=480, fx=600.0, fy=600.0, cx=319.5, cy=239.5, distortion=(-0.05, 0.02, 0, 0, 0))
_LATENCY, _STAMP_ERROR = Unset(Flaws.latency), Unset(Flaws.stamp_error)
_MOST_JITTER = 0.45  # of a period, so that the stamps keep their order


class Camera:
    """Sees the targets of `scene` from the pose `mount`: in the tip frame of `arm`, or without one in the base frame.

    `scene` gives each target its 4x4 pose in the base frame, or a function from seconds to that pose, which may return
    None to hide it. A frame arrives `latency` seconds after its exposure, plus up to `jitter`, and is stamped
    `stamp_error` seconds late. `noise` is in grey levels.
    The default lens has 640x480 pixels and a focal length of 600.

    `flaws` is an `ls.sim.Flaws` or the name of a preset. It sets `latency` and `stamp_error` unless you give them.
    `mount` and `intrinsics` are then only what is believed, and the attributes `true_mount` and `true_intrinsics` hold
    the truth.
    """

    def __init__(
        self,
        scene: Mapping[Target, PosePath | Array],
        mount: ArrayLike,
        arm: Arm | None = None,
        *,
        intrinsics: Intrinsics = LENS,
        fps: float = 30.0,
        latency: float = _LATENCY,
        jitter: float = 0.008,
        stamp_error: float = _STAMP_ERROR,
        noise: float = 2.0,
        seed: int = 0,
        flaws: Flaws | str = "perfect",
    ) -> None:
        if not (0.1 <= fps <= 1000 and 0 <= latency <= 2 and 0 <= jitter <= 1):
            raise InputError("fps is from 0.1 to 1000, latency is seconds up to 2, and jitter seconds up to 1")
        if not abs(stamp_error) <= 2:
            raise InputError(f"stamp_error is seconds from -2 to 2, not {stamp_error!r}")
        if not isinstance(scene, Mapping):
            raise InputError("scene gives each target, such as an ls.Marker, its pose: {marker: marker_in_base}")
        for target in scene:
            check_target(target)
            face_of(target)  # refuses a target without one before the run
        if arm is not None and not hasattr(arm, "joints_at"):
            raise InputError(f"a simulated camera rides on a simulated arm, not on a {type(arm).__name__}")
        flaws = self._flaws = flaws_of(flaws, latency=latency, stamp_error=stamp_error)
        if flaws.latency < (least := (flaws.exposure + flaws.readout) / 2):
            raise InputError(f"a frame cannot arrive before its last row is exposed; give a latency from {least:g} s")
        self.period, self.intrinsics = 1 / fps, intrinsics
        self._scene = {
            target: place if callable(place) else rigid_pose(place, f"the pose of {target}")
            for target, place in scene.items()
        }
        self.true_mount, self._arm = true_mount(rigid_pose(mount, "mount"), flaws, seed), arm
        self.true_intrinsics = true_lens(intrinsics, flaws)
        self._latency, self._jitter, self._noise, self._seed = flaws.latency, jitter, noise, seed

    def open(self) -> None:
        """Starts from the first frame."""
        self._renderer = Renderer(self.true_intrinsics, seed=self._seed, noise=self._noise)
        self._random, self._mishaps = np.random.default_rng([self._seed, 1]), np.random.default_rng([self._seed, 4])
        self._next, self._due = 0.5, nanoseconds(self.period / 2 + self._latency)

    def read(self, now: int) -> Frame | None:
        """The newest frame that has arrived by the stamp `now`, if it is new."""
        exposure, error, flaws, most = None, 0.0, self._flaws, _MOST_JITTER * self.period
        while self._due <= now:
            if self._mishaps.random() >= flaws.dropped:
                exposure = nanoseconds(self._next * self.period)
                error = flaws.stamp_error + min(max(self._mishaps.normal(0, flaws.stamp_jitter), -most), most)
            self._next += 1
            self._due = nanoseconds(self._next * self.period + self._latency + self._random.uniform(0, self._jitter))
        if exposure is None:
            return None
        image = self._image(self._placed(exposure))
        return Frame(stamp=exposure + nanoseconds(error), image=image, intrinsics=self.intrinsics)

    def close(self) -> None:
        """Nothing to release."""

    def _image(self, placed: list[tuple[Target, Array | Sweep]]) -> Image:
        return photograph(self._renderer, placed, self._flaws)

    def _placed(self, stamp: int) -> list[tuple[Target, Array | Sweep]]:
        flaws, middle = self._flaws, self._seen(stamp)
        if not (half := nanoseconds((flaws.exposure + flaws.readout) / 2)):
            return list(middle.items())
        first, last = self._seen(max(stamp - half, 0)), self._seen(stamp + half)
        timing = flaws.exposure, flaws.readout, self.intrinsics.height
        return [
            (target, Sweep((first.get(target, pose), pose, last.get(target, pose)), *timing))
            for target, pose in middle.items()
        ]

    def _seen(self, stamp: int) -> dict[Target, Array]:
        """The poses in the camera frame of the targets that are not hidden."""
        camera, arm = self.true_mount, self._arm
        base_in_camera = se3.inverse(camera if arm is None else arm.robot.pose(arm.joints_at(stamp)) @ camera)
        poses = {target: place(stamp / NS) if callable(place) else place for target, place in self._scene.items()}
        return {target: base_in_camera @ pose for target, pose in poses.items() if pose is not None}


def true_mount(stated: Array, flaws: Flaws, seed: int) -> Array:
    """The pose of a camera with these flaws and this seed, which is believed to be at `stated`."""
    if not (flaws.mount_shift or flaws.mount_turn):
        return stated
    shift, turn = (axis / np.linalg.norm(axis) for axis in np.random.default_rng([seed, 3]).normal(size=(2, 3)))
    return stated @ se3.pose(flaws.mount_shift * shift, flaws.mount_turn * turn)


def true_lens(stated: Intrinsics, flaws: Flaws) -> Intrinsics:
    """The intrinsics of a camera with these flaws, which states these."""
    return replace(stated, fx=stated.fx / (1 + flaws.focal_error), fy=stated.fy / (1 + flaws.focal_error))


def true_pose(reported: Array, target: Target, stated: Intrinsics, true: Intrinsics) -> Array:
    """A flat target's true pose in the frame of a camera that reports this one, by the intrinsics that it states."""
    pose, points = reported, np.asarray(target.points, dtype=np.float64)
    for _ in range(0 if true == stated else 4):
        rays = normalise(project(points @ pose[:3, :3].T + pose[:3, 3], true), stated)
        fits = fit_poses(points, rays, np.eye(rays.size) * 1e-10)
        if fits:
            pose = pose @ se3.inverse(min(fits, key=lambda fit: angle_between(fit.pose, reported)).pose) @ reported
    return pose
