"""The Robot: a serial arm's kinematics and limits."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from typing import Any, Final, Self

import numpy as np
from numpy.typing import ArrayLike

from liestream.errors import InputError
from liestream.lie import Array, as_floats
from liestream.messages import Box, Shape
from liestream.messages.shapes import amount
from liestream.robots import catalogue, meshes, urdf_edits, urdf_xml
from liestream.robots.chain import cut_chain
from liestream.robots.dh import dh_to_urdf
from liestream.robots.home import find_home
from liestream.robots.kinematics import Kinematics, build_model, joint_screws
from liestream.robots.limits import rate_limit, read_only, urdf_velocities, within_limits
from liestream.robots.space_limits import Limits
from liestream.robots.urdf import read_tree

_DESCRIBED_TEXTS = ("urdf", "tip", "base")
_DESCRIBED_ARRAYS = ("max_velocity", "max_acceleration", "max_jerk", "home")


class Robot:
    """The chain of joints from a base link to a tip link. Make one with `from_urdf`, `from_dh`, `ur5e` or `panda`.

    A configuration `q` has one number a joint, from base to tip: radians, or metres for a sliding joint. `lower`,
    `upper`, `max_velocity`, `max_acceleration`, `max_jerk` and `home` are read-only arrays in that order and those
    units; an endless joint has infinite `lower` and `upper`. `screws` has a row for each joint: its twist in the base
    frame at q = 0, angular first. `limits` are its limits in space, or None. Threads may share a Robot, and it can be
    pickled.
    """

    def __init__(
        self,
        *,
        urdf: str,
        tip: str,
        base: str | None = None,
        max_velocity: ArrayLike | None = None,
        max_acceleration: ArrayLike,
        max_jerk: ArrayLike,
        home: ArrayLike | None = None,
        limits: Limits | None = None,
    ) -> None:
        if not isinstance(limits, Limits | None):
            raise InputError(f"a robot's limits in space are an ls.Limits or None, not a {type(limits).__name__}")
        tree = read_tree(urdf)
        chain = cut_chain(tree, tip, base)
        joints = [segment.joint for segment in chain.segments]
        self._kinematics = Kinematics(build_model(chain))

        self.name: Final = tree.name
        self.urdf: Final = urdf
        self.base: Final = chain.base
        self.tip: Final = chain.tip
        self.joint_names: Final = tuple(joint.name for joint in joints)
        self.dof: Final = len(joints)
        self.screws: Final = read_only(joint_screws(chain))
        self.lower: Final = read_only([joint.lower for joint in joints])
        self.upper: Final = read_only([joint.upper for joint in joints])
        if max_velocity is None:
            max_velocity = urdf_velocities(joints)
        self.max_velocity: Final = rate_limit(max_velocity, joints, "max_velocity")
        self.max_acceleration: Final = rate_limit(max_acceleration, joints, "max_acceleration")
        self.max_jerk: Final = rate_limit(max_jerk, joints, "max_jerk")
        if home is None:
            home = find_home(self._kinematics, self.lower, self.upper)
        self.home: Final = within_limits(home, joints, "home")
        self.limits: Final = limits

    @classmethod
    def from_urdf(
        cls,
        path: str | os.PathLike[str],
        tip: str,
        *,
        base: str | None = None,
        max_acceleration: ArrayLike = 10.0,
        max_jerk: ArrayLike = 1000.0,
        max_velocity: ArrayLike | None = None,
    ) -> Self:
        """The chain of a URDF file from the link `base` (by default the root) to the link `tip`.

        Joints off the chain are locked. Of meshes, only the hulls of STL and OBJ collision meshes are kept. Each limit
        is one number, or one a joint, in rad/s², rad/s³ and rad/s (metres for a sliding joint). `max_velocity`
        replaces the file's.
        """
        urdf = urdf_xml.read_text(path)
        try:
            return cls(
                urdf=meshes.with_hulls(urdf, path),
                tip=tip,
                base=base,
                max_velocity=max_velocity,
                max_acceleration=max_acceleration,
                max_jerk=max_jerk,
            )
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    @classmethod
    def from_dh(
        cls,
        table: ArrayLike,
        *,
        modified: bool = False,
        prismatic: Sequence[int] = (),
        lower: ArrayLike = -math.inf,
        upper: ArrayLike = math.inf,
        max_velocity: ArrayLike = 1.0,
        max_acceleration: ArrayLike = 10.0,
        max_jerk: ArrayLike = 1000.0,
        tool: ArrayLike | None = None,
        name: str = "robot",
    ) -> Self:
        """The arm of a Denavit-Hartenberg table with a row (a, alpha, d, theta) for each joint, in metres and radians.

        A row is Rz(theta) Tz(d) Tx(a) Rx(alpha), or if `modified` Rx(alpha) Tx(a) Rz(theta) Tz(d). A joint's position
        adds to its theta, or to its d for the rows (counted from 0) listed in `prismatic`. A turning joint without
        `lower` and `upper` is endless. `tool` is the tip's pose in the last frame.
        """
        urdf = dh_to_urdf(
            table,
            modified=modified,
            name=name,
            max_velocity=max_velocity,
            lower=lower,
            upper=upper,
            prismatic=prismatic,
            tool=tool,
        )
        return cls(urdf=urdf, tip="tip", max_acceleration=max_acceleration, max_jerk=max_jerk)

    @classmethod
    def ur5e(
        cls, *, max_acceleration: ArrayLike = 10.0, max_jerk: ArrayLike = 1000.0, max_velocity: ArrayLike | None = None
    ) -> Self:
        """A Universal Robots UR5e, with ROS's frames `base_link` and `tool0` and its joint names."""
        return cls(
            urdf=catalogue.ur5e_urdf(),
            tip=catalogue.UR5E_TIP,
            home=catalogue.UR5E_HOME,
            max_velocity=max_velocity,
            max_acceleration=max_acceleration,
            max_jerk=max_jerk,
        )

    @classmethod
    def panda(
        cls,
        *,
        max_acceleration: ArrayLike = catalogue.PANDA_ACCELERATION,
        max_jerk: ArrayLike = 1000.0,
        max_velocity: ArrayLike | None = None,
    ) -> Self:
        """A Franka Emika Panda without its hand, from `panda_link0` to the flange, `panda_link8`."""
        return cls(
            urdf=catalogue.panda_urdf(),
            tip=catalogue.PANDA_TIP,
            home=catalogue.PANDA_HOME,
            max_velocity=max_velocity,
            max_acceleration=max_acceleration,
            max_jerk=max_jerk,
        )

    @classmethod
    def free_body(
        cls,
        shape: Shape,
        lower: ArrayLike,
        upper: ArrayLike,
        *,
        max_velocity: ArrayLike = 1.0,
        max_acceleration: ArrayLike = 10.0,
        max_jerk: ArrayLike = 1000.0,
    ) -> Self:
        """A shape, the link "body", whose origin moves freely between the corners `lower` and `upper`, in metres.

        With corners (x, y) its joints are x, y, heading; with (x, y, z) they are x, y, z, heading, pitch, roll.
        """
        urdf = urdf_edits.free_body(shape, lower, upper)
        middle = (as_floats(lower, "lower") + as_floats(upper, "upper")) / 2
        return cls(
            urdf=urdf,
            tip=urdf_edits.BODY,
            home=np.pad(middle, (0, 1 if len(middle) == 2 else 3)),
            max_velocity=max_velocity,
            max_acceleration=max_acceleration,
            max_jerk=max_jerk,
        )

    def with_limits(self, limits: Limits | None) -> "Robot":
        """This robot with these limits in space in place of its own. The motor loop of any graph keeps them."""
        description = description_of(self)
        description["limits"] = limits
        return Robot(**description)

    def with_shape(self, link: str, shape: Shape, pose: ArrayLike = (0, 0, 0)) -> "Robot":
        """This robot with one more collision shape, such as a tool, at a 4x4 pose or a position in the link."""
        return robot_from(description_of(self) | {"urdf": urdf_edits.with_shape(self.urdf, link, shape, pose)})

    def without_pair(self, first: str, second: str) -> "Robot":
        """This robot with two links, given by name, that are not kept apart and may touch without a collision."""
        return robot_from(description_of(self) | {"urdf": urdf_edits.without_pair(self.urdf, first, second)})

    def on_base(
        self,
        size: ArrayLike = (0.6, 0.5, 0.4),
        *,
        mount: ArrayLike | None = None,
        travel: float = 10.0,
        max_velocity: ArrayLike = 1.0,
        max_acceleration: ArrayLike = 2.0,
        max_jerk: ArrayLike = 100.0,
    ) -> "Robot":
        """This arm on an omnidirectional base: the joints base_x, base_y and base_heading come before its own.

        The base frame is the link "floor", in which x and y reach ± `travel` metres. The link "platform" is on the
        floor under the middle of a box of `size`, and `mount` is the arm's base in it: by default on top of the box.
        Each limit is one number or three, for the new joints.
        """
        if self.limits is not None:
            raise InputError("a base changes the frame of the limits in space; call with_limits after on_base")
        urdf = urdf_edits.on_base(self.urdf, self.tip, self.base, Box(size), mount, amount(travel, "travel"))
        added = {"max_velocity": max_velocity, "max_acceleration": max_acceleration, "max_jerk": max_jerk, "home": 0}
        description = {"urdf": urdf, "tip": self.tip, "base": urdf_edits.FLOOR}
        for key, value in added.items():
            if (given := as_floats(value, key)).shape not in ((), (3,)):
                raise InputError(f"the base's {key} is one number, or three for x, y and heading, not {value!r}")
            description[key] = np.concatenate([np.broadcast_to(given, 3), getattr(self, key)]).tolist()
        return robot_from(description)

    def pose(self, q: ArrayLike) -> Array:
        """The tip in the base, 4x4."""
        return self._kinematics.pose(self._configuration(q))

    def jacobian(self, q: ArrayLike) -> Array:
        """The 6 x dof geometric Jacobian in base axes: the tip's angular velocity, then the velocity of its origin."""
        return self.pose_and_jacobian(q)[1]

    def pose_and_jacobian(self, q: ArrayLike) -> tuple[Array, Array]:
        """`pose(q)` and `jacobian(q)` from one pass along the chain."""
        return self._kinematics.pose_and_jacobian(self._configuration(q))

    def __reduce__(self) -> tuple[Callable[[Mapping[str, Any]], "Robot"], tuple[dict[str, Any]]]:
        return robot_from, (description_of(self),)

    def __repr__(self) -> str:
        return f"<Robot {self.name!r}: {self.dof} joints from {self.base!r} to {self.tip!r}>"

    def _configuration(self, q: ArrayLike) -> Array:
        positions = as_floats(q, "q")
        if positions.shape != (self.dof,):
            raise InputError(
                f"q must be {self.dof} numbers, one for each of {', '.join(self.joint_names)}, "
                f"but has shape {positions.shape}"
            )
        return np.ascontiguousarray(positions)


def link_origins(robot: Robot, q: ArrayLike) -> Array:
    """The corners of a stick figure, (dof + 2) x 3, in metres in the base frame: base, each joint, tip."""
    return robot._kinematics.link_origins(robot._configuration(q))


def description_of(robot: Robot) -> dict[str, Any]:
    """Strings and lists of numbers, fit for JSON, from which `robot_from` rebuilds this robot exactly."""
    texts = {key: getattr(robot, key) for key in _DESCRIBED_TEXTS}
    limits = {} if robot.limits is None else {"limits": asdict(robot.limits)}
    return texts | {key: getattr(robot, key).tolist() for key in _DESCRIBED_ARRAYS} | limits


def robot_from(description: Mapping[str, Any]) -> Robot:
    """The robot that `description_of` returned this for."""
    if not isinstance(description, Mapping):
        raise InputError(f"a robot's description is a dict, not a {type(description).__name__}")
    unusable = [key for key in _DESCRIBED_TEXTS if not isinstance(description.get(key), str)]
    unusable += [key for key in _DESCRIBED_ARRAYS if key not in description]
    if unusable:
        raise InputError(f"the robot's description lacks {', '.join(unusable)}; it is damaged")
    try:
        limits = Limits(**description["limits"]) if "limits" in description else None
    except TypeError:
        raise InputError("the limits in the robot's description are damaged, or need a newer liestream") from None
    return Robot(**{key: description[key] for key in _DESCRIBED_TEXTS + _DESCRIBED_ARRAYS}, limits=limits)
