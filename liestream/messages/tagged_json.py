"""Values as trees of tagged JSON with their binary parts beside them, for files and networks. Nothing is pickled."""

from __future__ import annotations

import dataclasses
import enum
import math
import re
import struct
import typing
from collections import Counter
from collections.abc import Callable
from functools import cache, lru_cache
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

MAX_DEPTH = 32
MAX_ITEMS = 1_000_000
MAX_TEXT_BYTES = 32 << 20
MAX_MESSAGE_BYTES = 128 << 20

_MOST_ALIKE = 64  # keys of a dict with one hash
_DTYPE = re.compile(r"[<>|](b1|[iu][1248]|f[248]|c8|c16|[SU][1-9]\d{0,6}|[mM]8(\[\w+\])?)")
TOO_LARGE = f"is larger than {MAX_MESSAGE_BYTES >> 20} MiB, or {MAX_TEXT_BYTES >> 20} MiB of text"


@dataclasses.dataclass(frozen=True)
class Unrecorded:
    """Stands for an object that could not be stored."""

    type_name: str


class Record(SimpleNamespace):
    """A user's dataclass or enum member, read back: its fields as attributes, in a class of the same name."""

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


@cache
def field_types(kind: type) -> dict[str, Any]:
    """The fields of one of our messages, in order."""
    hints = typing.get_type_hints(kind)
    return {name: hint for name, hint in hints.items() if typing.get_origin(hint) is not typing.ClassVar}


def rebuilt(kind: type, values: dict[str, Any]) -> Any:
    """The message as it was recorded: its constructor, which might convert or refuse a field, is not run."""
    if issubclass(kind, tuple):
        return tuple.__new__(kind, values.values())
    message: Any = object.__new__(kind)
    for name, value in values.items():
        object.__setattr__(message, name, value)
    return message


class Beyond(Exception):
    """A value is too large or too deep. The message goes on from "it"."""


def _is_key(key: Any) -> bool:
    if isinstance(key, tuple):
        return all(map(_is_key, key))
    if isinstance(key, enum.Enum):
        return _is_key(key.value)
    if isinstance(key, np.generic):
        return bool(_DTYPE.fullmatch(key.dtype.str))
    return key is None or isinstance(key, int | float | str | bytes)


class Packer:
    """Makes the tree of one value, and collects its binary parts in `blobs`. Raises `Beyond` past the limits.

    `kind_named` gives the class of one of our messages, or None. `left_out` has words for what no tree can hold.
    """

    def __init__(self, kind_named: Callable[[str], type | None]) -> None:
        self._kind_named = kind_named
        self.blobs: list[bytes | memoryview] = []
        self.left_out: str | None = None
        self._items = self._bytes = 0

    def tree(self, value: Any, depth: int = 0) -> Any:
        """What `json.dumps` takes."""
        self._items += 1
        if depth > MAX_DEPTH or self._items > MAX_ITEMS:
            raise Beyond(f"is nested more than {MAX_DEPTH} deep or has more than {MAX_ITEMS:,} items")
        depth += 1
        if type(value) in (np.ndarray, np.memmap) or isinstance(value, np.generic):
            if _DTYPE.fullmatch(value.dtype.str):
                self._spend(value.nbytes)
                self.blobs.append(self.bytes_of(value))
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
            tag = (
                "message"
                if self._kind_named(name) is type(value)
                else "named"
                if isinstance(value, tuple)
                else "record"
            )
            return {tag: [name, {field: self.tree(item, depth) for field, item in fields.items()}]}
        if isinstance(value, list | tuple):
            items = [self.tree(item, depth) for item in value]
            return items if isinstance(value, list) else {"tuple": items}
        if isinstance(value, dict) and all(map(_is_key, value)):
            return {"dict": [[self.tree(key, depth), self.tree(item, depth)] for key, item in value.items()]}
        self.left_out = self.left_out or f"an object of type {name}"
        return {"unrecorded": name}

    def bytes_of(self, array: NDArray[Any] | np.generic) -> bytes | memoryview:
        """Its items, row by row."""
        return array.tobytes()

    def _spend(self, size: int) -> None:
        self._bytes += size
        if self._bytes > MAX_MESSAGE_BYTES:
            raise Beyond(TOO_LARGE)


class Unpacker:
    """The inverse of `Packer`. `take` gives the next binary part, of a size. A bad tree raises, mostly ValueError."""

    def __init__(self, kind_named: Callable[[str], type | None], take: Callable[[int], memoryview]) -> None:
        self._kind_named, self._take = kind_named, take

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
            case "unrecorded", str(name):
                return self.unrecorded(name)
        return self.other(tree)

    def own(self, view: NDArray[Any]) -> NDArray[Any]:
        """The array to hand out, for this view of a binary part."""
        return view.copy()

    def unrecorded(self, name: str) -> Any:
        """What stands for an object of this type, which was left out."""
        return Unrecorded(name)

    def other(self, tree: dict[str, Any]) -> Any:
        """The value of a tag that is not known here."""
        raise ValueError("it holds a value of an unknown form")

    def message(self, kind: type, fields: dict[str, Any]) -> Any:
        """One of our messages."""
        if list(fields) != list(field_types(kind)):
            raise ValueError(f"this release has no message {kind.__name__!r} with these fields")
        return rebuilt(kind, fields)

    def record(self, tag: str, name: str, fields: dict[str, Any]) -> Any:
        """A value with named fields, ours or a user's."""
        if tag == "named":
            return _record_class(name, tuple(fields))(fields.values())
        if tag == "record":
            return _record_class(name, None)(**fields)
        if (kind := self._kind_named(name)) is None:
            raise ValueError(f"this release has no message {name[:40]!r} with these fields")
        return self.message(kind, fields)


def _dict(pairs: list[tuple[Any, Any]]) -> dict[Any, Any]:
    """Keys that were chosen to collide would take quadratic time."""
    if len(pairs) > _MOST_ALIKE and max(Counter(hash(key) for key, _ in pairs).values()) > _MOST_ALIKE:
        raise ValueError("the keys of a dict in it repeat or collide")
    return dict(pairs)


def _is_array(code: str, shape: list[Any]) -> bool:
    sides = len(shape) <= 64 and all(type(side) is int and 0 <= side < 1 << 63 for side in shape)
    return sides and bool(_DTYPE.fullmatch(code))
