"""Devices and robots by the names that a command line gives them."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any, cast

from liestream import devices
from liestream.errors import InputError
from liestream.messages import Intrinsics
from liestream.robots import Robot
from liestream.streams.device_protocols import Arm, Camera, check_device
from liestream.streams.health import describe
from liestream.transport import RemoteArm, RemoteCamera
from liestream.transport.ipc.child_process import only_importing


@dataclass(frozen=True)
class Setting:
    """What a device may need beside its spec. `keys` is a client's folder, and `intrinsics` choose a camera's size."""

    robot: Robot | None = None
    keys: Path | None = None
    gripper: str | None = None
    calibration: Path | None = None
    intrinsics: Intrinsics | None = None


Maker = Callable[[str, Setting], Any]  # takes what follows the colon


def _sim_arm(_: str, setting: Setting) -> Arm:
    from liestream import sim

    return sim.Arm(setting.robot or Robot.ur5e())


def _physics_arm(_: str, setting: Setting) -> Arm:
    from liestream import sim

    return sim.PhysicsArm(setting.robot or Robot.ur5e())


def _sim_camera(_: str, __: Setting) -> Camera:
    from liestream import sim
    from liestream.config.simulated_cell import GOAL, MARKER
    from liestream.lie import se3

    return sim.Camera({MARKER: sim.wander(GOAL)}, se3.pose((0, 0, 0)))


def _realsense(which: str, setting: Setting) -> Camera:
    if Path(which).suffix:
        return devices.RealSense(file=which)
    if (lens := setting.intrinsics) is not None:
        return devices.RealSense(which or None, width=lens.width, height=lens.height)
    return devices.RealSense(which or None)


def _webcam(which: str, setting: Setting) -> Camera:
    return devices.Webcam(which or 0, intrinsics=setting.intrinsics)


SIMULATED_ARMS = ("sim", "physics")
ARMS: dict[str, Maker] = {
    "sim": _sim_arm,
    "physics": _physics_arm,
    "ur:HOST": lambda host, setting: devices.UniversalRobot(host, gripper=setting.gripper),
    "so101:PORT": lambda port, setting: devices.SO101(port, calibration=setting.calibration),
    "remote:ADDRESS": lambda address, setting: RemoteArm(address, keys=setting.keys),
}
CAMERAS: dict[str, Maker] = {
    "sim": _sim_camera,
    "realsense": _realsense,
    "realsense:SERIAL": _realsense,
    "webcam": _webcam,
    "webcam:N": _webcam,
    "video:PATH": lambda path, _: devices.VideoCamera(path),
    "remote:ADDRESS": lambda address, setting: RemoteCamera(address, keys=setting.keys),
}
ROBOTS: dict[str, Callable[[], Robot]] = {"ur5e": Robot.ur5e, "panda": Robot.panda}


def arm_of(spec: str, setting: Setting) -> Arm:
    """The arm, not yet open."""
    return cast(Arm, _device(spec, setting, ARMS, "arm", ("open", "read", "write", "stop", "close")))


def camera_of(spec: str, setting: Setting) -> Camera:
    """The camera, not yet open."""
    return cast(Camera, _device(spec, setting, CAMERAS, "camera", ("open", "read", "close")))


def may_move(spec: str, enable_motion: bool) -> bool:
    """Only a simulated arm moves without being told that it may."""
    return enable_motion or spec in SIMULATED_ARMS


def robot_of(spec: str, tip: str | None) -> Robot:
    """A built-in robot, or a URDF file up to the link `tip`."""
    if spec in ROBOTS and tip is None:
        return ROBOTS[spec]()
    if spec in ROBOTS or tip is None:
        raise InputError(f"--robot is {', '.join(ROBOTS)}, or FILE.urdf with --tip LINK")
    return Robot.from_urdf(spec, tip)


def _device(spec: str, setting: Setting, table: dict[str, Maker], kind: str, methods: tuple[str, ...]) -> object:
    scheme, _, rest = spec.partition(":")
    forms = {":" in form: form for form in table if form.partition(":")[0] == scheme}
    if bool(rest) in forms:
        device = table[forms[bool(rest)]](rest, setting)
    elif not forms and all(word.isidentifier() for word in (*scheme.split("."), rest)):
        device = _own(scheme, rest)
    else:
        raise InputError(f"there is no {kind} {spec!r}; give {', '.join(table)} or MODULE:FACTORY")
    check_device(device, kind, methods)
    return device


def _own(module: str, factory: str) -> object:
    if (here := str(Path.cwd())) not in sys.path:
        sys.path.append(here)
    try:
        with only_importing():
            return getattr(import_module(module), factory)()
    except Exception as error:
        raise InputError(
            f"{module}:{factory} failed: {describe(error)}; name a function or class that takes no arguments, "
            "in a module that is installed or in this folder"
        ) from None
