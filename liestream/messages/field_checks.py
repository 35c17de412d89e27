"""Which of liestream's messages cross a network, and the check of their fields when they arrive."""

from __future__ import annotations

import types
import typing
from collections.abc import Callable
from functools import cache
from numbers import Real
from typing import Any, Literal

import numpy as np

from liestream.lie.features import Feature
from liestream.messages.camera import Frame, Intrinsics, is_image
from liestream.messages.deflection import Deflection
from liestream.messages.gestures import Gesture, Gestures
from liestream.messages.joints import JointCommand, JointState
from liestream.messages.parts import Part, Parts
from liestream.messages.people import Attended, Detections, People, Person
from liestream.messages.poses import MovingPose, Pose, ToolTarget
from liestream.messages.shapes import Box, Capsule, Cylinder, Mesh, Obstacle, Scene, Sphere
from liestream.messages.tagged_json import MAX_ITEMS, field_types
from liestream.messages.torques import TorqueEstimate

_KINDS: dict[str, type] = {
    kind.__name__: kind
    for kind in (
        *(Deflection, Feature, Frame, Intrinsics, JointCommand, JointState, MovingPose, Pose, ToolTarget),
        *(Attended, Detections, Gesture, Gestures, Part, Parts, People, Person, TorqueEstimate),
        *(Box, Capsule, Cylinder, Mesh, Obstacle, Scene, Sphere),
    )
}


def kind_named(name: str) -> type | None:
    """The class of one of our messages. Two load on demand, since they bring OpenCV."""
    if name == "Sighting":
        from liestream.messages.sighting import Sighting

        return Sighting
    if name == "Cable":
        from liestream.messages.cable import Cable

        return Cable
    return _KINDS.get(name)


def checked_fields(kind: type, fields: dict[str, Any]) -> dict[str, Any]:
    """The fields, with lists as the arrays or tuples that the class has. Raises ValueError for one that is amiss."""
    hints, checked = field_types(kind), {}
    for name, value in fields.items():
        if name not in hints:
            raise ValueError(f"a {kind.__name__} has only the fields {', '.join(hints)}")
        convert = _IMAGES.get(name) if kind is Frame else None
        try:
            checked[name] = (convert or _converter(hints[name]))(value)
        except TypeError as error:
            raise ValueError(f"a {kind.__name__}'s {name} is not {error}") from None
    return checked


@cache
def _converter(hint: Any) -> Callable[[Any], Any]:
    """What it returns raises a TypeError that says what was wanted."""
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        given = [each for each in arguments if each is not types.NoneType]
        if len(given) > 1:
            return _only(lambda value: isinstance(value, arguments), " or ".join(each.__name__ for each in given))
        return lambda value: None if value is None else _converter(given[0])(value)
    if origin is tuple:
        listed = _only(lambda value: isinstance(value, list | tuple), "a list")
        return lambda value: tuple(map(_converter(arguments[0]), listed(value)))
    if origin is Literal:
        return _only(lambda value: isinstance(value, str) and value in arguments, f"one of {', '.join(arguments)}")
    if hint is int:
        return _only(is_whole, "a whole number")
    if hint is float:
        return _only(lambda value: isinstance(value, Real), "a number")
    if hint is bool:
        return _only(lambda value: isinstance(value, bool | np.bool_), "true or false")
    if origin is None:
        return _only(lambda value: isinstance(value, hint), f"a {hint.__name__}")
    return _array


def _only(fits: Callable[[Any], bool], wanted: str) -> Callable[[Any], Any]:
    def convert(value: Any) -> Any:
        if not fits(value):
            raise TypeError(wanted)
        return value

    return convert


def is_whole(value: Any) -> bool:
    """Whether it is an integer that may serve as a stamp."""
    whole = type(value) is int or (isinstance(value, np.generic) and value.dtype.kind in "iu")
    return whole and abs(int(value)) < 1 << 62


def _array(value: Any) -> Any:
    if isinstance(value, list | tuple) and _holds_numbers(value):
        value = np.array(value, float)
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "iuf" or value.size > MAX_ITEMS:
        raise TypeError(f"an array of at most {MAX_ITEMS:,} numbers")
    return value


def _holds_numbers(value: Any) -> bool:
    return all(map(_holds_numbers, value)) if isinstance(value, list | tuple) else isinstance(value, Real)


def _is_depth(value: Any) -> bool:
    return value is None or (isinstance(value, np.ndarray) and value.ndim == 2 and value.dtype.kind == "f")


_IMAGES = {"image": _only(is_image, "uint8, BGR or grey"), "depth": _only(_is_depth, "a 2D array of metres")}


def stamp_of(message: Any) -> int | None:
    """A message's stamp, if it has one that is 64 bits of nanoseconds."""
    stamp = getattr(message, "stamp", None)
    return int(stamp) if isinstance(stamp, int | np.integer) and -(1 << 63) <= int(stamp) < 1 << 63 else None
