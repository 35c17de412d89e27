"""A registered message as a ROS type, derived from its annotations, and any other value as a liestream_msgs/Value.

`X[<=1]` is an X or None, `X[]` a tuple, and `int64[]` a NumPy vector. Reading goes by the definition in the file, so a
class may gain a field that has a default.
"""

import json
import re
import types
import typing
from collections.abc import Callable
from functools import cache
from types import SimpleNamespace
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from rosbags.interfaces import Nodetype

from liestream.lie import Array
from liestream.messages.registry import UNIONS, built_in_message, field_types, is_ours, is_registered
from liestream.messages.tagged_json import (
    MAX_ITEMS,
    MAX_TEXT_BYTES,
    TOO_LARGE,
    OverLimit,
    Packer,
    Unpacker,
    Unrecorded,
    restored,
)
from liestream.recording.ros.cdr import Fields, RosType, Types

OURS, USERS = "liestream_msgs", "liestream_user_msgs"
VALUE = RosType({f"{OURS}/Value": "string json\nuint8[] data\n"})

_ARRAY = f"{OURS}/Array"
_TYPE_NAME, _FIELD_NAME = re.compile("[A-Z][A-Za-z0-9]*"), re.compile("[a-z](_?[a-z0-9])*")  # as ROS 2 allows them


class Inexact(Exception):
    """The value would not come back exactly from this ROS type."""


class Layout(NamedTuple):
    """A field's ROS type, the definitions that it needs, and what turns a value into the form that `rosbags` takes."""

    name: str
    definitions: dict[str, str]
    to_ros: Callable[[Any], Any]


def exact_float(value: Any) -> float:
    """A float, or a whole number that a float holds exactly."""
    if isinstance(value, float) or (type(value) is int and float(value) == value):
        return value
    raise Inexact


def exact_int(value: Any) -> int:
    """A Python or NumPy integer."""
    if type(value) is int or isinstance(value, np.integer):
        return int(value)
    raise Inexact


def exact_vector(array: Any, dtype: type = np.float64) -> NDArray[Any]:
    """A contiguous vector of this very type."""
    if type(array) is not np.ndarray or array.dtype != dtype or array.ndim != 1:
        raise Inexact
    return np.ascontiguousarray(array)


def _exact_bool(value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise Inexact
    return bool(value)


def _exact_text(text: Any) -> str:
    if not isinstance(text, str) or "\0" in text:
        raise Inexact
    return text


def _exact_array(array: Any) -> SimpleNamespace:
    if type(array) is not np.ndarray:
        raise Inexact
    return SimpleNamespace(shape=np.array(array.shape, np.uint32), data=exact_vector(array.reshape(-1)))


_LAYOUTS: dict[Any, Layout] = {
    int: Layout("int64", {}, exact_int),
    float: Layout("float64", {}, exact_float),
    bool: Layout("bool", {}, _exact_bool),
    str: Layout("string", {}, _exact_text),
    NDArray[np.int64]: Layout("int64[]", {}, lambda array: exact_vector(array, np.int64)),
    **dict.fromkeys((Array, np.ndarray), Layout(_ARRAY, {_ARRAY: "uint32[] shape\nfloat64[] data\n"}, _exact_array)),
}


@cache
def layout(hint: Any) -> Layout:
    """How values of this annotation are stored. Raises `Inexact` if ROS has no type for it."""
    kind, arguments = typing.get_origin(hint), typing.get_args(hint)
    if hint in _LAYOUTS:
        return _LAYOUTS[hint]
    if kind is Literal:
        return _LAYOUTS[str]
    if kind in UNIONS and arguments[1:] == (types.NoneType,):
        return _sequence(layout(arguments[0]), "[<=1]", lambda value: () if value is None else (value,))
    if kind is tuple and arguments[1:] == (...,) and arguments[0] is not int:
        return _sequence(layout(arguments[0]), "[]", lambda values: values)
    if not is_registered(hint) or not _TYPE_NAME.fullmatch(hint.__name__):
        raise Inexact
    return _message(hint)


def _sequence(item: Layout, brackets: str, items_of: Callable[[Any], Any]) -> Layout:
    if item.name.endswith("]"):
        raise Inexact
    dtype = item.name if item.name in ("int64", "float64", "bool") else None

    def to_ros(value: Any) -> Any:
        if type(items := items_of(value)) is not tuple or len(items) > MAX_ITEMS:
            raise Inexact
        converted = [item.to_ros(each) for each in items]
        return np.array(converted, dtype) if dtype else converted

    return Layout(item.name + brackets, item.definitions, to_ros)


def _message(kind: type) -> Layout:
    name = f"{OURS if is_ours(kind) else USERS}/{kind.__name__}"
    fields = {field: layout(hint) for field, hint in field_types(kind).items()}
    if not fields or not all(map(_FIELD_NAME.fullmatch, fields)):
        raise Inexact
    definitions = {name: "".join(f"{inner.name} {field}\n" for field, inner in fields.items())}
    for inner in fields.values():
        definitions |= inner.definitions

    def to_ros(message: Any) -> SimpleNamespace:
        if type(message) is not kind:
            raise Inexact
        return SimpleNamespace(**{field: inner.to_ros(getattr(message, field)) for field, inner in fields.items()})

    return Layout(name, definitions, to_ros)


def is_known(name: str, schema: str) -> bool:
    """Whether `from_ros` can read this type of a file: one of a user's, or ours with at most the fields it has now."""
    package, _, own = name.partition("/msg/")
    if package != OURS or (kind := built_in_message(own)) is None:
        return package == USERS
    try:
        return set(schema.splitlines()) <= set(RosType(layout(kind).definitions).schema.splitlines())
    except Inexact:
        return False


def from_ros(definitions: Types, name: str, decoded: Fields) -> Any:
    """The message that `layout` stored."""
    package, _, own = name.partition("/msg/")
    if (package, own) == (OURS, "Array"):
        return decoded["data"].reshape(decoded["shape"]).copy()
    for field, (node, detail) in definitions[name]:
        if node == Nodetype.NAME:
            decoded[field] = from_ros(definitions, detail, decoded[field])
        elif node != Nodetype.BASE:
            decoded[field] = _from_sequence(definitions, detail[0], detail[1], decoded[field])
    return restored(own, decoded, built_in=package == OURS)


def _from_sequence(definitions: Types, item: Any, bound: int, items: Any) -> Any:
    if item[0] == Nodetype.NAME:
        items = [from_ros(definitions, item[1], each) for each in items]
    elif isinstance(items, np.ndarray):
        if items.dtype == np.int64 and not bound:
            return items.copy()
        items = items.tolist()
    return next(iter(items), None) if bound == 1 else tuple(items)


def encode_value(value: Any) -> tuple[memoryview, str | None]:
    """A liestream_msgs/Value, and a description of what had to be left out of it."""
    packer = Packer()
    try:
        text = json.dumps(packer.tree(value), separators=(",", ":"))
        if len(text) > MAX_TEXT_BYTES:
            raise OverLimit(TOO_LARGE)
    except Exception as error:  # A user's object can fail in any way when it is read, and the run must go on.
        why = str(error) if isinstance(error, OverLimit) else f"raised {type(error).__name__} when it was read"
        return encode_value(Unrecorded(type(value).__name__))[0], f"a {type(value).__name__} that {why}"
    data = np.frombuffer(b"".join(packer.blobs), np.uint8)
    return VALUE.encode(SimpleNamespace(json=text, data=data)), packer.left_out


def value_of(decoded: Fields) -> Any:
    """What `encode_value` was given."""
    if len(decoded["json"]) > MAX_TEXT_BYTES:
        raise ValueError(f"it {TOO_LARGE}")
    return Unpacker(decoded["data"].data).value(json.loads(decoded["json"]))
