"""The wire format: a message as the parts of one ZeroMQ message. docs/reference/network.md describes it."""

import dataclasses
import json
import math
import sys
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from liestream.errors import InputError
from liestream.messages import Frame
from liestream.messages.field_checks import checked_fields
from liestream.messages.registry import built_in_message, is_ours, is_registered, users_message
from liestream.messages.tagged_json import (
    MAX_ITEMS,
    MAX_MESSAGE_BYTES,
    TOO_LARGE,
    OverLimit,
    Packer,
    Record,
    TupleRecord,
    Unpacker,
    fields_of,
)
from liestream.transport.network.images import compressed, decompressed

Compression = Literal["png", "jpeg"] | None
Part = bytes | memoryview

MAGIC = b"LSW1"
MAX_JSON_BYTES = 4 << 20
OWN_PART_BYTES = 4096  # a binary item of this size or more has a part to itself

_MAX_CLASSES, _MAX_NAME_LETTERS = 64, 8192  # of users' records, for each of which a class is made and kept
_to_json = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode


class WireError(InputError):
    """A message is malformed, is beyond the limits, or holds something that cannot be sent."""


def encode(message: Any, *, compression: Compression = None) -> list[Part]:
    """The parts of a message. Large arrays are not copied, so leave them unchanged until the parts are sent.

    `compression` applies to the images of Frames: "png" is exact, and "jpeg" has quality 90.
    """
    check_compression(compression)
    packer = _Packer(compression)
    try:
        text = _to_json(packer.tree(message))
    except OverLimit as error:
        raise WireError(f"a {type(message).__name__} cannot be sent: it {error}") from None
    except ValueError as error:
        raise WireError(f"a message cannot be sent: {error}") from None
    if packer.left_out:
        raise WireError(f"{packer.left_out} cannot be sent; use numbers, text, arrays, containers and dataclasses")
    if len(text) > MAX_JSON_BYTES:
        raise WireError(f"a message has at most {MAX_JSON_BYTES >> 20} MiB outside of arrays and bytes")
    small = b"".join([blob for blob in packer.blobs if len(blob) < OWN_PART_BYTES])
    large = [blob for blob in packer.blobs if len(blob) >= OWN_PART_BYTES]
    return [MAGIC + text.encode(), small, *large] if small or large else [MAGIC + text.encode()]


def decode(parts: Sequence[Any]) -> Any:
    """The message in these buffers or `zmq.Frame`s, whose memory its large arrays share. Raises only `WireError`."""
    try:
        head, *rest = [memoryview(part) for part in parts]
        if head[:4] != MAGIC:
            raise ValueError(f"it begins with {bytes(head[:4])!r}, and this release reads {MAGIC!r}")
        if len(head) > len(MAGIC) + MAX_JSON_BYTES or sum(map(len, rest)) > MAX_MESSAGE_BYTES:
            raise ValueError(f"it has more than {MAX_JSON_BYTES >> 20} MiB of JSON or {MAX_MESSAGE_BYTES >> 20} in all")
        unpacker = _Unpacker(rest)
        message = unpacker.value(json.loads(str(head[4:], "utf-8")))
        if unpacker.rest or unpacker.large:
            raise ValueError("it has bytes left over")
    except Exception as error:  # NumPy, JSON, the image decoders and constructors each have errors of their own
        raise WireError(f"a message was refused: {str(error)[:200] or type(error).__name__}") from None
    return message


def check_compression(compression: object) -> None:
    """Refuses an unknown one."""
    if compression not in (None, "png", "jpeg"):
        raise InputError(f"compression is 'png', 'jpeg' or None, not {compression!r}")


class _Packer(Packer):
    def __init__(self, compression: Compression) -> None:
        super().__init__()
        self._compression = compression
        self._image: Any = self

    def tree(self, value: Any, depth: int = 0) -> Any:
        if value is self._image:
            return self._compressed(value)
        kind = type(value)
        if is_registered(kind) and dataclasses.is_dataclass(kind):
            checked_fields(kind, fields_of(value) or {})  # the receiver could only count it as malformed
            if kind is Frame and self._compression:
                self._image = value.image
        elif is_ours(kind) and not isinstance(value, Record | TupleRecord):
            raise ValueError(f"a {kind.__name__} is no message; build it on each side")
        return super().tree(value, depth)

    def _compressed(self, image: NDArray[np.uint8]) -> Any:
        self._image = self
        self._spend(image.nbytes)
        if (data := compressed(image, str(self._compression))) is None:
            raise OverLimit(f"has an image that {self._compression} cannot hold")
        self.blobs.append(data)
        return {"image": [self._compression, len(data)]}


class _Unpacker(Unpacker):
    def __init__(self, parts: list[memoryview]) -> None:
        super().__init__(parts[0] if parts else memoryview(b""))
        self._classes: set[tuple[str, ...]] = set()
        self.large = parts[:0:-1]
        self.room = MAX_MESSAGE_BYTES  # for decoded images

    def spend(self, size: int) -> None:
        self.room -= size
        if self.room < 0:
            raise ValueError(f"it {TOO_LARGE}")

    def _take(self, size: int) -> memoryview:
        if size < OWN_PART_BYTES:
            blob, self.rest = self.rest[:size], self.rest[size:]
        else:
            blob = self.large.pop() if self.large else memoryview(b"")
        if len(blob) != size:
            raise ValueError(f"an item of {size} bytes comes with {len(blob)}")
        return blob

    def own(self, view: NDArray[Any]) -> NDArray[Any]:
        if not view.size and math.prod(filter(None, view.shape)) > MAX_ITEMS:
            raise ValueError(f"an empty array in it has more than {MAX_ITEMS:,} rows")
        if view.dtype.kind == "U" and view.size:
            letters = view.reshape(-1).view(view.dtype.str[0] + "u4")
            if letters.max() > sys.maxunicode:
                raise ValueError("an array of text in it is not Unicode")
        return view if view.nbytes >= OWN_PART_BYTES and view.flags.aligned else view.copy()

    def other(self, tree: dict[str, Any]) -> Any:
        match tree:
            case {"image": ["png" | "jpeg" as form, int(size)]} if size > 0:
                return decompressed(bytes(self._take(size)), form, self.spend)
        raise ValueError(f"it holds a value {'that was left out' if 'unrecorded' in tree else 'of an unknown form'}")

    def record(self, tag: str, name: str, fields: dict[str, Any]) -> Any:
        kind = built_in_message(name) if tag == "message" else users_message(name) if tag == "record" else None
        if kind is not None and dataclasses.is_dataclass(kind):
            return _constructed(kind, checked_fields(kind, fields))
        if tag == "message":
            raise ValueError(f"this release has no message {name[:40]!r}")
        self._classes.add(names := (name, *fields) if tag == "named" else (name,))
        if len(self._classes) > _MAX_CLASSES or sum(map(len, names)) > _MAX_NAME_LETTERS:
            raise ValueError(f"it has more than {_MAX_CLASSES} kinds of records, or their names are too long")
        return super().record(tag, name, fields)


def _constructed(kind: type, fields: dict[str, Any]) -> Any:
    """The constructor validates. A user's may also convert a field, which the sender's has done already."""
    derived = {field.name for field in dataclasses.fields(kind) if not field.init}
    message = kind(**{name: value for name, value in fields.items() if name not in derived})
    for name, value in () if is_ours(kind) else fields.items():
        object.__setattr__(message, name, value)
    return message
