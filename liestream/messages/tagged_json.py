"""Serialises any value as tagged JSON with its binary parts beside it, for files and networks. Nothing is pickled."""

import dataclasses
import enum
import math
import re
import struct
from collections import Counter
from functools import lru_cache
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from liestream.messages.registry import built_in_message, field_types, is_ours, is_registered, users_message

MAX_DEPTH = 32
MAX_ITEMS = 1_000_000
MAX_TEXT_BYTES = 32 << 20
MAX_MESSAGE_BYTES = 128 << 20

_MAX_ALIKE = 64  # keys of a dict with one hash
_DTYPE = re.compile(r"[<>|](b1|[iu][1248]|f[248]|c8|c16|[SU][1-9]\d{0,6}|[mM]8(\[\w+\])?)")
TOO_LARGE = f"is larger than {MAX_MESSAGE_BYTES >> 20} MiB, or {MAX_TEXT_BYTES >> 20} MiB of text"


@dataclasses.dataclass(frozen=True)
class Unrecorded:
    """Stands for an object that could not be stored."""

    type_name: str


class Record(SimpleNamespace):
    """An unregistered dataclass or an enum member, read back: its fields as attributes, in a class of the same name."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(vars(self).values()))


class TupleRecord(tuple[Any, ...]):
    """A user's NamedTuple, read back: a tuple whose items are attributes too, in a class of the same name."""

    _fields: tuple[str, ...] = ()

    def __getattr__(self, name: str) -> Any:
        if name not in self._fields:
            raise AttributeError(f"the recorded {type(self).__name__} has no field {name!r}")
        return self[self._fields.index(name)]


@lru_cache(maxsize=256)
def _record_class(name: str, tuple_fields: tuple[str, ...] | None) -> type:
    if tuple_fields is None:
        return type(name, (Record,), {})
    return type(name, (TupleRecord,), {"_fields": tuple_fields})


def fields_of(value: Any) -> dict[str, Any] | None:
    """The named fields of a dataclass, NamedTuple, enum member or record, or else None."""
    if isinstance(value, tuple):
        return dict(zip(value._fields, value, strict=True)) if hasattr(value, "_fields") else None
    if dataclasses.is_dataclass(type(value)):
        return {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if hasattr(value, f.name)}
    if isinstance(value, enum.Enum) and not isinstance(value, int | str):
        return {"name": value.name, "value": value.value}
    return vars(value) if isinstance(value, SimpleNamespace) else None


def rebuilt(kind: type, values: dict[str, Any]) -> Any:
    """The message as it was recorded: its constructor, which might convert or refuse a field, is not run."""
    if issubclass(kind, tuple):
        return tuple.__new__(kind, values.values())
    message: Any = object.__new__(kind)
    for name, value in values.items():
        object.__setattr__(message, name, value)
    return message


def restored(name: str, fields: dict[str, Any], *, built_in: bool) -> Any:
    """A stored message as its registered class, which may since have gained fields that have defaults.

    A user's message whose class is not registered, or has changed in another way, is a `Record`. So is a built-in one
    that holds a `Record`, such as an Objective with an unregistered task.
    """
    kind = built_in_message(name) if built_in else users_message(name)
    whole = None if kind is None else _with_defaults(kind, fields)
    if built_in and whole is None:
        raise ValueError(f"this release has no message {name[:40]!r} with these fields")
    items = (item for value in fields.values() if type(value) is tuple for item in value)
    if kind is None or whole is None or (built_in and any(isinstance(item, Record) for item in items)):
        return _record_class(name, None)(**fields)
    return rebuilt(kind, whole)


def _with_defaults(kind: Any, fields: dict[str, Any]) -> dict[str, Any] | None:
    known = field_types(kind)
    if list(fields) == list(known):
        return fields
    defaults = dict(getattr(kind, "_field_defaults", {}))
    for field in dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ():
        if field.default is not dataclasses.MISSING:
            defaults[field.name] = field.default
        elif field.default_factory is not dataclasses.MISSING:
            defaults[field.name] = field.default_factory()
    whole = defaults | fields
    return {name: whole[name] for name in known} if whole.keys() == known.keys() else None


class OverLimit(Exception):
    """A value is too large or too deep. The message goes on from "it"."""


def _is_key(key: Any) -> bool:
    if isinstance(key, tuple):
        return all(map(_is_key, key))
    if isinstance(key, enum.Enum):
        return _is_key(key.value)
    if isinstance(key, np.generic):
        return bool(_DTYPE.fullmatch(key.dtype.str))
    return key is None or isinstance(key, int | float | str | bytes)


def _bytes_of(array: NDArray[Any] | np.generic) -> bytes | memoryview:
    """Its items, row by row. A large array is not copied."""
    return array.tobytes() if array.nbytes < 4096 else np.ascontiguousarray(array).reshape(-1).view(np.uint8).data


class Packer:
    """Makes the tree of one value, and collects its binary parts in `blobs`. Raises `OverLimit` past the limits.

    `left_out` describes the first object that no tree can hold.
    """

    def __init__(self) -> None:
        self.blobs: list[bytes | memoryview] = []
        self.left_out: str | None = None
        self._items = self._bytes = 0

    def tree(self, value: Any, depth: int = 0) -> Any:
        """What `json.dumps` takes."""
        self._items += 1
        if depth > MAX_DEPTH or self._items > MAX_ITEMS:
            raise OverLimit(f"is nested more than {MAX_DEPTH} deep or has more than {MAX_ITEMS:,} items")
        depth += 1
        if type(value) in (np.ndarray, np.memmap) or isinstance(value, np.generic):
            if _DTYPE.fullmatch(value.dtype.str):
                self._spend(value.nbytes)
                self.blobs.append(_bytes_of(value))
                return {"scalar" if isinstance(value, np.generic) else "array": [value.dtype.str, value.shape]}
        elif value is None or isinstance(value, bool):
            return value
        if isinstance(value, str):
            self._spend(len(value))
            return value
        if isinstance(value, int):
            self._spend(value.bit_length() // 4)
            return value if value.bit_length() <= 64 else {"int": hex(value)}
        if isinstance(value, float):
            return value if math.isfinite(value) else {"float": struct.pack(">d", value).hex()}
        if isinstance(value, complex):
            return {"complex": struct.pack(">dd", value.real, value.imag).hex()}
        if isinstance(value, bytes | bytearray):
            self._spend(len(value))
            self.blobs.append(bytes(value))
            return {"bytes": len(value)}
        if isinstance(value, Unrecorded):
            return {"unrecorded": value.type_name}
        name = type(value).__name__
        if (fields := fields_of(value)) is not None:
            built_in = is_registered(type(value)) and is_ours(type(value))
            stored = [name, {field: self.tree(item, depth) for field, item in fields.items()}]
            if built_in and type(value).__module__.startswith("liestream.motion."):
                return {"record": stored, "built_in": True}  # in version 1 of both formats, tasks are records
            return {"message" if built_in else "named" if isinstance(value, tuple) else "record": stored}
        if isinstance(value, list | tuple):
            items = [self.tree(item, depth) for item in value]
            return items if isinstance(value, list) else {"tuple": items}
        if isinstance(value, dict) and all(map(_is_key, value)):
            return {"dict": [[self.tree(key, depth), self.tree(item, depth)] for key, item in value.items()]}
        self.left_out = self.left_out or f"an object of type {name}"
        return {"unrecorded": name}

    def _spend(self, size: int) -> None:
        self._bytes += size
        if self._bytes > MAX_MESSAGE_BYTES:
            raise OverLimit(TOO_LARGE)


class Unpacker:
    """The inverse of `Packer`. `rest` has the binary parts not yet read. A bad tree raises, mostly ValueError."""

    def __init__(self, blobs: memoryview) -> None:
        self.rest = blobs

    def _take(self, size: int) -> memoryview:
        if size > len(self.rest):
            raise ValueError("it ends early")
        blob, self.rest = self.rest[:size], self.rest[size:]
        return blob

    def value(self, tree: Any, depth: int = 0) -> Any:
        """The value of what `json.loads` gave."""
        if depth > MAX_DEPTH:
            raise ValueError(f"it is nested more than {MAX_DEPTH} deep")
        depth += 1
        if isinstance(tree, list):
            return [self.value(item, depth) for item in tree]
        if not isinstance(tree, dict):
            return tree
        match next(iter(tree.items()), None):
            case (("array" | "scalar") as tag, [str(code), list(shape)]) if _is_array(code, shape):
                dtype = np.dtype(code)
                array = self.own(np.frombuffer(self._take(math.prod(shape) * dtype.itemsize), dtype).reshape(shape))
                return array if tag == "array" else array[()]
            case (("message" | "named" | "record") as tag, [str(name), dict(stored)]):
                tag = "message" if tree.get("built_in") else tag
                return self.record(tag, name, {field: self.value(item, depth) for field, item in stored.items()})
            case "tuple", list(items):
                return tuple(self.value(item, depth) for item in items)
            case "dict", list(pairs):
                return _dict([(self.value(key, depth), self.value(item, depth)) for key, item in pairs])
            case "int", str(digits):
                return int(digits, 16)
            case "float", str(digits):
                return struct.unpack(">d", bytes.fromhex(digits))[0]
            case "complex", str(digits):
                return complex(*struct.unpack(">dd", bytes.fromhex(digits)))
            case "bytes", int(size) if size >= 0:
                return bytes(self._take(size))
        return self.other(tree)

    def own(self, view: NDArray[Any]) -> NDArray[Any]:
        """The array to hand out, for this view of a binary part."""
        return view.copy()

    def other(self, tree: dict[str, Any]) -> Any:
        """The value of a tag that only a recording has, or only the network."""
        if isinstance(name := tree.get("unrecorded"), str):
            return Unrecorded(name)
        raise ValueError("it holds a value of an unknown form")

    def record(self, tag: str, name: str, fields: dict[str, Any]) -> Any:
        """A value with named fields, ours or a user's."""
        if tag == "named":
            return _record_class(name, tuple(fields))(fields.values())
        return restored(name, fields, built_in=tag == "message")


def _dict(pairs: list[tuple[Any, Any]]) -> dict[Any, Any]:
    """Keys that were chosen to collide would take quadratic time."""
    if len(pairs) > _MAX_ALIKE and max(Counter(hash(key) for key, _ in pairs).values()) > _MAX_ALIKE:
        raise ValueError("the keys of a dict in it repeat or collide")
    return dict(pairs)


def _is_array(code: str, shape: list[Any]) -> bool:
    sides = len(shape) <= 64 and all(type(side) is int and 0 <= side < 1 << 63 for side in shape)
    return sides and bool(_DTYPE.fullmatch(code))
