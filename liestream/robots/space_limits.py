"""Limits in space: where an arm may be, and how fast its tool may move."""

import math
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from liestream.errors import InputError
from liestream.lie import Array, as_floats

Pair = tuple[tuple[float, ...], ...]

_FARTHEST, _FASTEST = 100.0, 20.0  # m and m/s; beyond these, the units are surely millimetres
_THINNEST = 0.02  # m. The arm keeps 5 mm from each face, and needs room between them.
_MOST_PLANES, _LONGEST_NAME = 100, 40


@dataclass(frozen=True, init=False)
class Limits:
    """Limits in space, in metres in the base frame. `robot.with_limits(limits)` makes them hold in every graph.

    Args:
        box: The lower and the upper corner of a box that the tool and all moving links stay in.
        planes: For each name, a point and a normal. The tool and all moving links stay where the normal points.
        tool_box: The corners of a box for the tool alone, which is the origin of the robot's tip.
        tool_speed: The tool's greatest speed, in m/s relative to the base.

    Example: `ls.Limits(planes={"table": ((0, 0, 0), (0, 0, 1))}, tool_speed=0.25)`
    """

    box: Pair | None
    planes: Mapping[str, Pair]
    tool_box: Pair | None
    tool_speed: float | None

    def __init__(
        self,
        *,
        box: ArrayLike | None = None,
        planes: Mapping[str, ArrayLike] | None = None,
        tool_box: ArrayLike | None = None,
        tool_speed: float | None = None,
    ) -> None:
        object.__setattr__(self, "box", _box(box, "box"))
        object.__setattr__(self, "planes", _planes({} if planes is None else planes))
        object.__setattr__(self, "tool_box", _box(tool_box, "tool_box"))
        object.__setattr__(self, "tool_speed", _speed(tool_speed))

    def __hash__(self) -> int:
        return hash((self.box, frozenset(self.planes.items()), self.tool_box, self.tool_speed))


class Wall(NamedTuple):
    """The half-space normal · p >= offset, with a unit normal. It holds for the links too, unless `tool_only`."""

    name: str
    normal: Array
    offset: float
    tool_only: bool


def walls_of(limits: Limits) -> list[Wall]:
    """The planes, and the faces of the boxes."""
    walls = []
    for name, (point, direction) in limits.planes.items():
        normal = np.array(direction) / math.hypot(*direction)
        walls.append(Wall(f"the plane {name!r}", normal, float(normal.dot(point)), False))
    for title, box, tool_only in (("box", limits.box, False), ("tool box", limits.tool_box, True)):
        for side, sign, corner in zip(("lower", "upper"), (1.0, -1.0), box or (), strict=False):
            for letter, axis, place in zip("xyz", np.eye(3), corner, strict=True):
                walls.append(Wall(f"the {title}'s {side} {letter}", sign * axis, sign * place, tool_only))
    return walls


def _pair(value: ArrayLike, name: str, meaning: str) -> Pair:
    try:
        rows = as_floats(value, name)
    except InputError:
        rows = np.zeros(0)
    if rows.shape != (2, 3):
        raise InputError(f"{name} is {meaning}, each three numbers, not {reprlib.repr(value)}")
    if not (np.abs(rows) <= _FARTHEST).all():
        raise InputError(f"{name} must be finite, in metres, and within {_FARTHEST:g} of the base, not {rows.tolist()}")
    return tuple(map(tuple, rows.tolist()))


def _box(value: ArrayLike | None, name: str) -> Pair | None:
    if value is None:
        return None
    corners = _pair(value, name, "a lower and an upper corner")
    for letter, lower, upper in zip("xyz", *corners, strict=True):
        if upper - lower < _THINNEST - 1e-9:
            raise InputError(
                f"{name} runs from {lower:g} to {upper:g} in {letter}; give the lower corner first, "
                f"and make the box at least {_THINNEST} m wide"
            )
    return corners


def _planes(planes: Mapping[str, ArrayLike]) -> dict[str, Pair]:
    if not isinstance(planes, Mapping) or len(planes) > _MOST_PLANES:
        raise InputError(f"planes gives each of up to {_MOST_PLANES} names, such as table, a point and a normal")
    checked = {}
    for name, plane in planes.items():
        if not (isinstance(name, str) and name.isprintable() and 0 < len(name) <= _LONGEST_NAME):
            raise InputError(f"a plane's name is text of up to {_LONGEST_NAME} characters, not {reprlib.repr(name)}")
        checked[name] = _pair(plane, f"the plane {name!r}", "a point and a normal")
        if math.hypot(*checked[name][1]) < 1e-6:
            raise InputError(f"the normal of the plane {name!r} is zero; give the point first, and the normal second")
    return checked


def _speed(value: Any) -> float | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) <= _FASTEST:
        raise InputError(f"tool_speed is in m/s, above 0 and at most {_FASTEST:g}, not {reprlib.repr(value)}")
    return float(value)
