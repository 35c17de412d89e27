"""Makes the device or robot that a command line names, and registers the simulated and remote devices."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any, cast

import liestream.devices  # noqa: F401  the drivers register their names as they are imported
from liestream import sim
from liestream.config.simulated_cell import GOAL, MARKER
from liestream.config.user_modules import import_user_module
from liestream.errors import Fault, InputError
from liestream.lie import se3
from liestream.messages import Intrinsics
from liestream.robots import Robot
from liestream.streams.device_protocols import Arm, Camera, check_device
from liestream.streams.device_registry import REGISTRY, register_arm, register_camera, usages
from liestream.streams.health import describe
from liestream.transport import RemoteArm, RemoteCamera
from liestream.transport.ipc.child_process import only_importing

SIMULATED_ARMS = ("sim", "physics")
ROBOTS: dict[str, Callable[[], Robot]] = {"ur5e": Robot.ur5e, "panda": Robot.panda}


@dataclass(frozen=True)
class DeviceOptions:
    """The set-up's values that a device's factory gets, if it has parameters of these names."""

    robot: Robot | None = None
    keys: Path | None = None
    gripper: str | None = None
    calibration: Path | None = None
    intrinsics: Intrinsics | None = None


register_arm("remote:ADDRESS")(RemoteArm)
register_camera("remote:ADDRESS")(RemoteCamera)
register_arm("sim")(lambda robot: sim.Arm(robot))
register_arm("physics")(lambda robot: sim.PhysicsArm(robot))  # a lambda, so that it loads only if it is used
register_camera("sim")(lambda: sim.Camera({MARKER: sim.wander(GOAL)}, se3.pose((0, 0, 0))))


def make_arm(spec: str, options: DeviceOptions) -> Arm:
    """The arm that `spec` names, such as "ur:10.0.0.2". It is not yet open."""
    return cast(Arm, _device(spec, options, "arm"))


def make_camera(spec: str, options: DeviceOptions) -> Camera:
    """The camera that `spec` names, such as "webcam:1". It is not yet open."""
    return cast(Camera, _device(spec, options, "camera"))


def may_move(spec: str, enable_motion: bool) -> bool:
    """Only a simulated arm moves without --enable-motion."""
    return enable_motion or spec in SIMULATED_ARMS


def make_robot(spec: str, tip: str | None) -> Robot:
    """A built-in robot, or a URDF file up to the link `tip`."""
    if spec in ROBOTS and tip is None:
        return ROBOTS[spec]()
    if spec in ROBOTS or tip is None:
        raise InputError(f"--robot is {', '.join(ROBOTS)}, or FILE.urdf with --tip LINK")
    return Robot.from_urdf(spec, tip)


def _device(spec: str, options: DeviceOptions, kind: str) -> object:
    name, _, argument = spec.partition(":")
    registered = REGISTRY[kind]
    if registration := registered.get((name, bool(argument))):
        try:
            device = _call(registration.factory, [argument] if argument else [], options)
        except (InputError, Fault):
            raise
        except (Exception, SystemExit) as error:
            raise InputError(f"the {kind} {spec!r} could not be made: {describe(error)}") from None
    elif (name, False) not in registered and all(word.isidentifier() for word in (*name.split("."), argument)):
        try:
            with only_importing():
                device = getattr(import_user_module(name), argument)()
        except Exception as error:
            absent = isinstance(error, ModuleNotFoundError) and error.name == name
            raise InputError(
                f"{spec} failed: {describe(error)}; name a function or class that takes no arguments, "
                f"in a module that is installed or in this folder{_suggestion(name, kind) if absent else ''}"
            ) from None
    else:
        known = ", ".join(usages(kind))
        advice = _suggestion(name, kind) or ", or load the file that registers it with `liestream --plugin FILE.py ...`"
        raise InputError(f"there is no {kind} {spec!r}; give {known} or MODULE:FACTORY{advice}")
    check_device(device, kind)
    return device


def _call(factory: Callable[..., Any], arguments: list[str], options: DeviceOptions) -> object:
    """Passes those of the set-up's values that the factory names. One that is not set leaves the factory's default."""
    try:
        signature = inspect.signature(factory)
    except ValueError:  # a compiled class may have none
        return factory(*arguments)
    values, filled = vars(options), signature.bind_partial(*arguments).arguments
    keywords = {
        name: values[name]
        for name, parameter in signature.parameters.items()
        if name in values and name not in filled and (values[name] is not None or parameter.default is parameter.empty)
    }
    return factory(*arguments, **keywords)


def _suggestion(name: str, kind: str) -> str:
    by_name = {usage.partition(":")[0].lower(): usage for usage in usages(kind)}
    return "".join(f"; did you mean {by_name[near]!r}?" for near in get_close_matches(name.lower(), by_name, 1))
