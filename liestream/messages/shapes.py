"""Convex shapes in metres, the obstacles made of them, and the scene that holds those."""

import math
from collections import Counter
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Literal, Self, get_args

import numpy as np
from numpy.typing import ArrayLike

from liestream.errors import InputError
from liestream.lie import Array, as_floats, rigid_pose
from liestream.messages.registry import register_message

Kind = Literal["solid", "person", "virtual"]
KINDS: tuple[str, ...] = get_args(Kind)

MOST_OBSTACLES = 10_000
MOST_VERTICES = 100_000
COASTING = 0.5  # seconds for which a velocity is trusted; an obstacle that coasted for ever would leave the scene
_LARGEST = 1000.0


@register_message
@dataclass(frozen=True)
class Sphere:
    """A ball about the origin."""

    radius: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "radius", amount(self.radius, "a sphere's radius"))


@register_message
@dataclass(frozen=True)
class Capsule:
    """All within `radius` of the stretch from -length/2 to length/2 on the z axis."""

    radius: float
    length: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "radius", amount(self.radius, "a capsule's radius"))
        object.__setattr__(self, "length", amount(self.length, "a capsule's length"))

    @classmethod
    def between(cls, start: ArrayLike, end: ArrayLike, radius: float) -> tuple[Self, Array]:
        """The capsule around the line between two points, and its pose: `Obstacle("bar", *Capsule.between(...))`."""
        first, last = _vector(start, "a capsule's start"), _vector(end, "a capsule's end")
        length, pose = math.dist(first, last), np.eye(4)
        pose[:3, 3] = (first + last) / 2
        if length > 1e-12:
            # Either end may be up, so take the shorter turn, which is never near half a turn.
            x, y, z = (last - first) / math.copysign(length, last[2] - first[2])
            k = 1 / (1 + z)
            pose[:3, :3] = (1 - k * x * x, -k * x * y, x), (-k * x * y, 1 - k * y * y, y), (-x, -y, z)
        return cls(radius, length), pose


@register_message
@dataclass(frozen=True)
class Cylinder:
    """A cylinder with flat ends, centred on the origin, along z."""

    radius: float
    length: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "radius", amount(self.radius, "a cylinder's radius"))
        object.__setattr__(self, "length", amount(self.length, "a cylinder's length"))


@register_message
@dataclass(frozen=True, init=False)
class Box:
    """A box centred on the origin. `size` is its whole extent along x, y and z."""

    size: tuple[float, ...]

    def __init__(self, size: ArrayLike) -> None:
        sides = _vector(size, "a box's size").tolist()
        object.__setattr__(self, "size", tuple(amount(side, "a box's side") for side in sides))


@register_message
@dataclass(frozen=True, init=False, eq=False)
class Mesh:
    """The convex hull of N x 3 `vertices`, which must not lie in one plane."""

    vertices: Array

    def __init__(self, vertices: ArrayLike) -> None:
        points = as_floats(vertices, "a mesh's vertices").copy()
        if points.ndim != 2 or points.shape[1] != 3 or not 4 <= len(points) <= MOST_VERTICES:
            raise InputError(f"a mesh's vertices are N x 3, with N from 4 to {MOST_VERTICES:,}, not {points.shape}")
        if not (np.abs(points) <= _LARGEST).all():
            raise InputError(f"a mesh's vertices must be finite, in metres, and within {_LARGEST:g} of its origin")
        if np.linalg.svd(points - points.mean(0), compute_uv=False)[2] < 1e-7:
            raise InputError("a mesh's vertices lie in one plane; give it some thickness, or use a Box")
        points.flags.writeable = False
        object.__setattr__(self, "vertices", points)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Mesh) and np.array_equal(self.vertices, other.vertices)

    def __hash__(self) -> int:
        return hash((len(self.vertices), *self.vertices[0].tolist()))


Shape = Sphere | Capsule | Cylinder | Box | Mesh


@register_message
@dataclass(frozen=True, eq=False)
class Obstacle:
    """A `shape` at a `pose` in the base frame: 4x4, or just a position.

    With a `stamp` it was measured then, and without one it is static. From its stamp on it moves at `velocity` (three
    numbers, m/s) for at most half a second, and swells on all sides by `growth` m/s without end.
    """

    name: str
    shape: Shape
    pose: Array = field(default_factory=lambda: np.eye(4))
    stamp: int | None = field(default=None, kw_only=True)
    velocity: Array | None = field(default=None, kw_only=True)
    growth: float = field(default=0.0, kw_only=True)
    kind: Kind = field(default="solid", kw_only=True)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise InputError(f"an obstacle's name is some text, not {self.name!r}; write Obstacle(name, shape, pose)")
        place = f"obstacle {self.name!r}"
        check_shape(self.shape, f"the shape of {place}")
        if self.kind not in KINDS:
            raise InputError(f"the kind of {place} is one of {', '.join(KINDS)}, not {self.kind!r}")
        object.__setattr__(self, "pose", placement(self.pose, f"the pose of {place}"))
        object.__setattr__(self, "growth", amount(self.growth, f"the growth of {place}", "m/s"))
        if self.velocity is not None:
            object.__setattr__(self, "velocity", _vector(self.velocity, f"the velocity of {place}"))
        if self.stamp is not None:
            object.__setattr__(self, "stamp", _stamp(self.stamp, f"the stamp of {place}"))
        elif self.growth or self.velocity is not None:
            raise InputError(f"{place} moves or grows, so it needs the stamp at which it was measured")


@register_message
@dataclass(frozen=True, eq=False)
class Scene:
    """All obstacles known at `stamp`. Past `people_until` the people stream is silent; None says that there is none."""

    stamp: int = 0
    obstacles: tuple[Obstacle, ...] = ()
    people_until: int | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "stamp", _stamp(self.stamp, "a scene's stamp"))
        if self.people_until is not None:
            object.__setattr__(self, "people_until", _stamp(self.people_until, "a scene's people_until"))
        if not isinstance(self.obstacles, list | tuple) or not all(isinstance(o, Obstacle) for o in self.obstacles):
            raise InputError("a scene's obstacles are a list of Obstacle(name, shape, pose)")
        object.__setattr__(self, "obstacles", tuple(self.obstacles))
        if len(self.obstacles) > MOST_OBSTACLES:
            raise InputError(f"a scene holds at most {MOST_OBSTACLES:,} obstacles; merge some, or remove old ones")
        for name, count in Counter(obstacle.name for obstacle in self.obstacles).items():
            if count > 1:
                raise InputError(f"{count} obstacles are named {name!r}; give each a name of its own")

    def silent(self, now: int) -> bool:
        """Whether at this stamp nobody knows where the people are."""
        return self.people_until is not None and now > self.people_until


def amount(value: object, name: str, unit: str = "metres") -> float:
    """A size or a speed that a user gave, checked."""
    if not isinstance(value, Real) or not 0 <= float(value) <= _LARGEST:
        raise InputError(f"{name} is a number of {unit} from 0 to {_LARGEST:g}, not {value!r}")
    return float(value)


def check_shape(shape: object, name: str) -> None:
    """Refuses what is not a shape."""
    if not isinstance(shape, Shape):
        raise InputError(f"{name} is a Sphere, Capsule, Cylinder, Box or Mesh, not a {type(shape).__name__}")


def placement(value: object, name: str) -> Array:
    """A read-only 4x4 pose, from one or from a position. A room may be larger than `rigid_pose` allows an arm to be."""
    if not isinstance(value, np.ndarray | list | tuple):
        pose = rigid_pose(value, name)
    elif (given := as_floats(value, name)).ndim == 1:
        pose = np.eye(4)
        pose[:3, 3] = _vector(given, f"{name}, as a position,")
    elif given.shape == (4, 4):
        turn = given.copy()
        turn[:3, 3] = 0
        pose = rigid_pose(turn, name)
        pose[:3, 3] = _vector(given[:3, 3], f"the translation in {name}")
    else:
        pose = rigid_pose(given, name)
    pose.flags.writeable = False
    return pose


def _vector(value: ArrayLike, name: str) -> Array:
    vector = as_floats(value, name).copy()
    if vector.shape != (3,) or not (np.abs(vector) <= _LARGEST).all():
        raise InputError(f"{name} is three finite numbers within ±{_LARGEST:g}, in metres, not {value!r}")
    vector.flags.writeable = False
    return vector


def _stamp(value: object, name: str) -> int:
    if not isinstance(value, Integral):
        raise InputError(f"{name} is an integer of nanoseconds, not {value!r}")
    return int(value)
