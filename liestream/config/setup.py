"""A set-up: the robot, its devices and their calibration, from a file and the command's flags."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from liestream import sim
from liestream.config import simulated_cell
from liestream.config.device_names import SIMULATED_ARMS, DeviceOptions, make_arm, make_camera, make_robot, may_move
from liestream.config.setup_file import CELL, read_settings, write_settings
from liestream.devices.calibrated_camera import CalibratedCamera
from liestream.errors import InputError
from liestream.messages import Array, Intrinsics
from liestream.motion.cell.calibration import Calibration, as_plain, check_calibration
from liestream.robots import Robot
from liestream.robots.robot import description_of, robot_from
from liestream.robots.space_limits import Limits
from liestream.streams.device_protocols import Arm, Camera
from liestream.vision import Target
from liestream.vision.targets.target import format_target, parse_target

_REAL_ARM_SPEED = 0.25


@dataclass(frozen=True)
class Devices:
    """A set-up's devices, not yet open, and how the arm may move. A simulated camera comes with ground `truth`."""

    arm: Arm
    camera: Camera
    speed: float
    enabled: bool
    truth: simulated_cell.GroundTruth | None


@dataclass(frozen=True, eq=False)
class Setup:
    """The settings that docs/reference/setup.md describes. By default everything is simulated."""

    model: str | None = None
    tip: str | None = None
    max_velocity: Any = None
    max_acceleration: Any = None
    max_jerk: Any = None
    box: Any = None
    planes: Any = None
    tool_box: Any = None
    tool_speed: float | None = None
    arm: str = "sim"
    speed: float | None = None
    gripper: str | None = None
    arm_calibration: Path | None = None
    camera: str = "sim"
    fixed: bool = False
    mount: Array | None = None
    latency: float = 0.0
    intrinsics: Intrinsics | None = None
    marker: Target = simulated_cell.MARKER
    goal: Array | None = None
    keys: Path | None = None
    flaws: str = "perfect"
    cell: Mapping[str, Any] = field(default_factory=dict)  # the table [calibration]

    @property
    def has_simulated_arm(self) -> bool:
        """Whether the arm is a simulated one."""
        return self.arm in SIMULATED_ARMS

    @cached_property
    def robot(self) -> Robot:
        """The robot's model, with this set-up's limits."""
        if self.model is None and not self.has_simulated_arm:
            raise InputError(f"say what robot {self.arm} is: --robot ur5e, panda or FILE.urdf, or model in [robot]")
        robot = make_robot(self.model or "ur5e", self.tip)
        limits = {name: getattr(self, name) for name in ("max_velocity", "max_acceleration", "max_jerk")}
        given = {name: limit for name, limit in limits.items() if limit is not None}
        if space := {field.name: value for field in fields(Limits) if (value := getattr(self, field.name)) is not None}:
            given["limits"] = space
        return robot_from(description_of(robot) | given) if given else robot

    @property
    def calibration(self) -> Calibration | None:
        """For a servo on `devices`, or None unless the whole cell was calibrated.

        Its `stamp_offset` is zero, since the camera of `devices` has subtracted the `latency` already.
        """
        if self.mount is None or not self.cell:
            return None
        calibration = Calibration(mount=self.mount, fixed=self.fixed, **self.cell)
        check_calibration(calibration, self.robot.dof)
        return calibration

    def calibrated(self, calibration: Calibration) -> "Setup":
        """With this calibration of the camera's own stamps, to nine decimals."""
        cell = {name: np.round(value, 9).tolist() for name, value in as_plain(calibration).items() if name in CELL}
        mount, latency = calibration.mount.round(9), round(calibration.stamp_offset, 9)
        return replace(self, fixed=calibration.fixed, mount=mount, latency=latency, cell=cell)

    def without(self, name: str) -> "Setup":
        """Without an entry of the calibration that no longer holds."""
        return replace(self, cell={key: value for key, value in self.cell.items() if key != name})

    def arm_device(self, enable_motion: bool = False) -> tuple[Arm, float, bool]:
        """The arm, its share of the velocity limits, and whether it may move. A real arm is slow by default."""
        options = DeviceOptions(self.robot, self.keys, self.gripper, self.arm_calibration)
        arm = sim.Arm(self.robot, flaws=self.flaws) if self.arm == "sim" else make_arm(self.arm, options)
        speed = self.speed if self.speed is not None else 1.0 if self.has_simulated_arm else _REAL_ARM_SPEED
        return arm, speed, may_move(self.arm, enable_motion)

    def devices(self, enable_motion: bool = False, still: bool = True, seed: int = 0, motion: str = "sway") -> Devices:
        """The arm and the calibrated camera. Unless it is `still`, a simulated marker moves on a path from `seed`."""
        arm, speed, enabled = self.arm_device(enable_motion)
        scheme, _, number = self.camera.partition(":")
        camera: Camera
        if scheme != "sim":
            options = DeviceOptions(self.robot, self.keys, intrinsics=self.intrinsics)
            camera, truth = make_camera(self.camera, options), None
        elif not isinstance(arm, sim.Arm):
            raise InputError("the simulated camera sees only the simulated arm; give a --camera too")
        elif number and not number.isdecimal():
            raise InputError(f"a simulated camera is sim, or sim:SEED with a whole number, not {self.camera!r}")
        else:
            hidden, flaws = int(number) if number else None, sim.Flaws.preset(self.flaws)
            camera, truth = simulated_cell.scene(
                arm,
                self.marker,
                fixed=self.fixed,
                hidden=hidden,
                motion=None if still else motion,
                seed=seed,
                flaws=flaws,
            )
        if self.intrinsics is not None or self.latency:
            camera = CalibratedCamera(camera, self.intrinsics, self.latency)
        return Devices(arm, camera, speed, enabled, truth)


def load_setup(
    path: str | os.PathLike[str] | None = None,
    *,
    robot: str | None = None,
    defaults: Mapping[str, Any] = {},
    **flags: Any,
) -> Setup:
    """Reads a TOML file, if one is given. Flags that are not None, such as `arm="ur:HOST"`, override it."""
    settings = {**defaults, **({} if path is None else read_settings(Path(path)))}
    if robot is not None:
        settings.pop("tip", None)
    cell, calibrated_with = {name: settings.pop(name) for name in CELL if name in settings}, settings.get("marker")
    settings |= {name: value for name, value in {"model": robot, **flags}.items() if value is not None}
    try:
        if isinstance(settings.get("marker"), str):
            settings["marker"] = parse_target(settings["marker"])
        setup = Setup(**settings, cell=cell)
        Calibration(mount=np.eye(4), **cell)
        if cell and isinstance(calibrated_with, str) and setup.marker != parse_target(calibrated_with):
            setup = setup.without("target_scale")
        sim.Flaws.preset(setup.flaws)
        if setup.model is not None or setup.has_simulated_arm:
            _ = setup.robot
    except InputError as error:
        raise InputError(f"{path}: {error}" if path else str(error)) from None
    return setup


def save_setup(path: str | os.PathLike[str], setup: Setup) -> None:
    """Writes what differs from the file at `path`, and keeps the rest of it, comments too."""
    before = load_setup(path) if Path(path).exists() else Setup()
    old = _settings(before)
    changed = {name: new for name, new in _settings(setup).items() if not _same(new, old[name])}
    if "marker" in changed:
        changed["marker"] = format_target(setup.marker)
    write_settings(Path(path), changed)


def _settings(setup: Setup) -> dict[str, Any]:
    values = {each.name: getattr(setup, each.name) for each in fields(setup) if each.name != "cell"}
    return values | {name: setup.cell.get(name) for name in CELL}


def _same(new: Any, old: Any) -> bool:
    return bool(np.array_equal(new, old) if isinstance(new, np.ndarray) else new == old)
