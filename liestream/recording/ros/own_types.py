"""Our messages as `liestream_msgs` types, and the packers and unpackers that their definitions compile to."""

from __future__ import annotations

import struct
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from liestream.lie.arrays import Array
from liestream.lie.features import Feature
from liestream.messages import (
    Attended,
    Box,
    Cable,
    Capsule,
    Cylinder,
    Deflection,
    Detections,
    Frame,
    Gesture,
    Gestures,
    Intrinsics,
    JointCommand,
    JointState,
    Mesh,
    MovingPose,
    Obstacle,
    Part,
    Parts,
    People,
    Person,
    Pose,
    Scene,
    Sighting,
    Sphere,
    ToolTarget,
    TorqueEstimate,
)
from liestream.messages.tagged_json import MAX_ITEMS, field_types, rebuilt
from liestream.recording.journal import Arrival, Instant
from liestream.recording.ros import cdr

# These names and definitions are the format. They are spelt out, so that no change to a class can alter them: a class
# that gains a field needs a default for it, and a further row here under a new name. `X[<=1]` is an X or None, `X[]` a
# tuple, and `int64[]` a NumPy vector.
TYPED: dict[str, tuple[type, str]] = {
    "Arrival": (
        Arrival,
        "string source, string kind, int64 now, int64 seen, bool read, bool braked, float64 lag, string fault",
    ),
    "Attended": (Attended, "int64 stamp, Array boxes, Array activations, string[] causes, Array inhibited"),
    "Cable": (Cable, "int64 stamp, Array nodes, Array crossings, Array grasps, bool tracked, Array[<=1] points"),
    "Deflection": (Deflection, "int64 stamp, Array axes, float64[<=1] grip"),
    "Detections": (Detections, "int64 stamp, Array boxes, Array scores, int64[] classes"),
    "Feature": (
        Feature,
        "int64 stamp, int64 until, Array twist, Array[<=1] pose, Array[<=1] origin, Array velocity, "
        "Array acceleration, float64 confidence, bool cancels",
    ),
    "Gesture": (Gesture, "string kind, Array probabilities, Array place, Array direction, Array box"),
    "Gestures": (Gestures, "int64 stamp, Gesture[] hands"),
    "Instant": (Instant, "Arrival[] arrivals"),
    "Intrinsics": (
        Intrinsics,
        "int64 width, int64 height, float64 fx, float64 fy, float64 cx, float64 cy, float64[] distortion",
    ),
    "MovingPose": (
        MovingPose,
        "int64 stamp, int64 until, Array pose, Array velocity, Array acceleration, float64 confidence",
    ),
    "Part": (
        Part,
        "int64 id, string[<=1] name, Array centre, float64 angle, float64 score, Array[<=1] pose, bool visible",
    ),
    "Parts": (Parts, "int64 stamp, Part[] parts"),
    "People": (People, "int64 stamp, Person[] people"),
    "Person": (
        Person,
        "int64 id, Array box, float64 score, Array[<=1] position, Array[<=1] velocity, float64[<=1] height, "
        "float64[<=1] bearing",
    ),
    "Pose": (Pose, "int64 stamp, Array pose, Array[<=1] covariance"),
    "Sighting": (
        Sighting,
        "int64 stamp, Array pose, Array covariance, Array pixels, Array points, Intrinsics intrinsics",
    ),
    "ToolTarget": (
        ToolTarget,
        "int64 stamp, int64 until, Array pose, Array pivot, Array velocity, Array acceleration, string profile, "
        "float64 max_speed, float64 max_turn",
    ),
    "TorqueEstimate": (
        TorqueEstimate,
        "int64 stamp, Array expected, Array external, Array[<=1] wrench, bool contact, float64 strength",
    ),
}
# What comes back from a Value as our own class. A ROS type cannot say that a shape is one of several.
OURS: dict[str, type] = {name: kind for name, (kind, _) in TYPED.items()} | {
    "Box": Box,
    "Capsule": Capsule,
    "Cylinder": Cylinder,
    "Frame": Frame,
    "JointCommand": JointCommand,
    "JointState": JointState,
    "Mesh": Mesh,
    "Obstacle": Obstacle,
    "Scene": Scene,
    "Sphere": Sphere,
}
_INT64 = np.dtype("<i8")


class Layout(NamedTuple):
    """A ROS type: its name, the definitions that it needs (its own first), and how to write and read it."""

    name: str
    definitions: dict[str, str]
    put: Callable[[bytearray, Any], None]
    get: Callable[[cdr.Reader], Any]


def schema_text(definitions: dict[str, str]) -> str:
    """A `ros2msg` schema: the first definition, then those that it uses."""
    (_, own), *used = definitions.items()
    return own + "".join(f"{'=' * 80}\nMSG: {name}\n{text}" for name, text in used)


@cache
def layout(name: str) -> Layout:
    """How a value is stored, by its type as `TYPED` spells it."""
    match name:
        case "int64":
            return _number(name, "<q", cdr.exact_int)
        case "float64":
            return _number(name, "<d", cdr.exact_float)
        case "bool":
            return _number(name, "<?", _exact_bool)
        case "string":
            return Layout(name, {}, cdr.put_text, cdr.Reader.text)
        case "int64[]":
            return Layout(name, {}, _put_integers, lambda reader: reader.floats().view(_INT64))
        case "Array":
            full = "liestream_msgs/Array"
            return Layout(full, {full: "uint32[] shape\nfloat64[] data\n"}, _put_array, _get_array)
    if name.endswith("[<=1]"):
        return _optional(layout(name.removesuffix("[<=1]")))
    if name.endswith("[]"):
        return _sequence(layout(name.removesuffix("[]")))
    return _message(f"liestream_msgs/{name}", *TYPED[name])


def _exact_bool(value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise cdr.Unfit
    return bool(value)


def _number(name: str, code: str, exact: Callable[[Any], Any]) -> Layout:
    packer = struct.Struct(code)
    size, pack, unpack = packer.size, packer.pack, packer.unpack

    def put(out: bytearray, value: Any) -> None:
        out += cdr.PADDING[(4 - len(out)) % size] + pack(exact(value))

    return Layout(name, {}, put, lambda reader: unpack(reader.take(size, size))[0])


_SHAPES = [struct.Struct(f"<{1 + dimensions}I") for dimensions in range(65)]


def _put_array(out: bytearray, array: Array) -> None:
    if type(array) is not np.ndarray:
        raise cdr.Unfit
    out += cdr.PADDING[-len(out) % 4] + _SHAPES[array.ndim].pack(array.ndim, *array.shape)
    cdr.put_floats(out, array)


def _get_array(reader: cdr.Reader) -> Array:
    dimensions = reader.count()
    shape = struct.unpack(f"<{dimensions}I", reader.take(4 * dimensions))
    return reader.floats().reshape(shape)


def _put_integers(out: bytearray, array: Any) -> None:
    if type(array) is not np.ndarray or array.dtype != _INT64 or array.ndim != 1:
        raise cdr.Unfit
    cdr.put_floats(out, array.view(cdr.FLOAT64))  # They are laid out alike.


def _optional(inner: Layout) -> Layout:
    def put(out: bytearray, value: Any) -> None:
        cdr.put_count(out, value is not None)
        if value is not None:
            inner.put(out, value)

    return Layout(f"{inner.name}[<=1]", inner.definitions, put, lambda r: inner.get(r) if r.count() else None)


def _sequence(inner: Layout) -> Layout:
    def put(out: bytearray, values: Any) -> None:
        if type(values) is not tuple or len(values) > MAX_ITEMS:
            raise cdr.Unfit
        cdr.put_count(out, len(values))
        for value in values:
            inner.put(out, value)

    def get(reader: cdr.Reader) -> tuple[Any, ...]:
        if (count := reader.count()) > MAX_ITEMS:
            raise ValueError(f"it has more than {MAX_ITEMS:,} items")
        return tuple(inner.get(reader) for _ in range(count))

    return Layout(f"{inner.name}[]", inner.definitions, put, get)


def _message(name: str, kind: type, definition: str) -> Layout:
    fields = {field: layout(stored) for stored, field in map(str.split, definition.split(","))}
    complete = fields.keys() == field_types(kind).keys()
    definitions = {name: "".join(f"{inner.name} {field}\n" for field, inner in fields.items())}
    for inner in fields.values():
        definitions |= inner.definitions
    puts = [(field, inner.put) for field, inner in fields.items()]
    gets = [(field, inner.get) for field, inner in fields.items()]

    def put(out: bytearray, message: Any) -> None:
        if type(message) is not kind or not complete:
            raise cdr.Unfit
        for field, put_field in puts:
            put_field(out, getattr(message, field))

    return Layout(name, definitions, put, lambda reader: rebuilt(kind, {field: get(reader) for field, get in gets}))
