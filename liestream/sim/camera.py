"""A simulated camera, which renders images of targets and delivers them with latency."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from liestream.errors import InputError
from liestream.lie import rigid_pose, se3
from liestream.messages import Array, Frame, Intrinsics
from liestream.sim.arm import Arm
from liestream.sim.render import Renderer
from liestream.streams.clock import NS, nanoseconds
from liestream.vision import Target
from liestream.vision.targets.appearance import face_of
from liestream.vision.targets.target import check_target

PosePath = Callable[[float], Array | None]

LENS = Intrinsics(width=640, height=480, fx=600.0, fy=600.0, cx=319.5, cy=239.5, distortion=(-0.05, 0.02, 0, 0, 0))


class Camera:
    """Sees the targets of `scene` from the pose `mount`: in the tip frame of `arm`, or without one in the base frame.

    `scene` gives each target its 4x4 pose in the base frame, or a function from seconds to that pose, which may return
    None to hide it. A frame arrives `latency` seconds after its exposure, plus up to `jitter`, and is stamped
    `stamp_error` seconds late. `noise` is in grey levels.
    The default lens has 640x480 pixels and a focal length of 600.
    """

    def __init__(
        self,
        scene: Mapping[Target, PosePath | Array],
        mount: ArrayLike,
        arm: Arm | None = None,
        *,
        intrinsics: Intrinsics = LENS,
        fps: float = 30.0,
        latency: float = 0.06,
        jitter: float = 0.008,
        stamp_error: float = 0.0,
        noise: float = 2.0,
        seed: int = 0,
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
        self.period, self.intrinsics = 1 / fps, intrinsics
        self._scene = {
            target: place if callable(place) else rigid_pose(place, f"the pose of {target}")
            for target, place in scene.items()
        }
        self._mount, self._arm = rigid_pose(mount, "mount"), arm
        self._stamp_error = nanoseconds(stamp_error)
        self._latency, self._jitter, self._noise, self._seed = latency, jitter, noise, seed

    def open(self) -> None:
        """Starts from the first frame."""
        self._renderer = Renderer(self.intrinsics, seed=self._seed, noise=self._noise)
        self._random = np.random.default_rng([self._seed, 1])
        self._next, self._due = 0.5, nanoseconds(self.period / 2 + self._latency)

    def read(self, now: int) -> Frame | None:
        """The newest frame that has arrived by the stamp `now`, if it is new."""
        exposure = None
        while self._due <= now:
            exposure = nanoseconds(self._next * self.period)
            self._next += 1
            self._due = nanoseconds(self._next * self.period + self._latency + self._random.uniform(0, self._jitter))
        if exposure is None:
            return None
        camera, arm = self._mount, self._arm
        base_in_camera = se3.inverse(camera if arm is None else arm.robot.pose(arm.joints_at(exposure)) @ camera)
        poses = {target: place(exposure / NS) if callable(place) else place for target, place in self._scene.items()}
        image = self._renderer.draw([(target, base_in_camera @ p) for target, p in poses.items() if p is not None])
        return Frame(stamp=exposure + self._stamp_error, image=image, intrinsics=self.intrinsics)

    def close(self) -> None:
        """Nothing to release."""
