"""The wire format: a message as the parts of one ZeroMQ message. docs/reference/network.md describes it."""

from __future__ import annotations

import io
import json
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from liestream.errors import InputError
from liestream.lie.features import Feature
from liestream.streams import messages
from liestream.streams.trees import MAX_MESSAGE_BYTES, TOO_LARGE, Beyond, Packer, Unpacker, field_types

Compression = Literal["png", "jpeg"] | None
Part = bytes | memoryview

MAGIC = b"LSW1"
MAX_JSON_BYTES = 4 << 20
OWN_PART_BYTES = 4096  # a binary item of this size or more has a part to itself

_NAMES = ("Frame", "Intrinsics", "JointCommand", "JointState", "MovingPose", "Pose", "ToolTarget")
_KINDS: dict[str, type] = {"Feature": Feature} | {name: getattr(messages, name) for name in _NAMES}
_to_json = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode


class WireError(InputError):
    """A message is malformed, is beyond the limits, or holds something that cannot be sent."""


def encode(message: Any, *, compression: Compression = None) -> list[Part]:
    """The parts of a message. Large arrays are not copied, so leave them unchanged until the parts are sent.

    `compression` applies to the images of Frames: "png" is exact, and "jpeg" has quality 90.
    """
    check_compression(compression)
    packer = _Packer(_kind_named) if compression is None else _Compressor(compression)
    try:
        text = _to_json(packer.tree(message))
    except Beyond as error:
        raise WireError(f"a {type(message).__name__} cannot be sent: it {error}") from None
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
            raise ValueError(f"it begins with {bytes(head[:4])!r}, and this release speaks {MAGIC!r}")
        if len(head) > len(MAGIC) + MAX_JSON_BYTES or sum(map(len, rest)) > MAX_MESSAGE_BYTES:
            raise ValueError(f"it has more than {MAX_JSON_BYTES >> 20} MiB of JSON or {MAX_MESSAGE_BYTES >> 20} in all")
        blobs = _Blobs(rest)
        message = _Unpacker(blobs).value(json.loads(str(head[4:], "utf-8")))
        if blobs.small or blobs.large:
            raise ValueError("it has bytes left over")
    except Exception as error:  # NumPy, JSON, the image decoders and constructors each have errors of their own
        raise WireError(f"a message was refused: {str(error)[:200] or type(error).__name__}") from None
    return message


def check_compression(compression: object) -> None:
    """Refuses an unknown one."""
    if compression not in (None, "png", "jpeg"):
        raise InputError(f"compression is 'png', 'jpeg' or None, not {compression!r}")


def _kind_named(name: str) -> type | None:
    if name == "Sighting":  # on demand, since it brings OpenCV, which a motor's process does without
        from liestream.vision.sighting import Sighting

        return Sighting
    return _KINDS.get(name)


def _is_image(image: Any) -> bool:
    shaped = isinstance(image, np.ndarray) and image.size > 0 and image.ndim >= 2 and image.shape[2:] in ((), (3,))
    return shaped and image.dtype == np.uint8


class _Packer(Packer):
    def bytes_of(self, array: NDArray[Any] | np.generic) -> Part:
        if array.nbytes < OWN_PART_BYTES:
            return array.tobytes()
        return np.ascontiguousarray(array).reshape(-1).view(np.uint8).data


class _Compressor(_Packer):
    def __init__(self, compression: str) -> None:
        super().__init__(_kind_named)
        self._compression = compression
        self._image: Any = self

    def tree(self, value: Any, depth: int = 0) -> Any:
        if type(value) is messages.Frame and _is_image(value.image):
            self._image = value.image
        elif value is self._image:
            import cv2

            self._image = self
            self._spend(value.nbytes)
            options = [cv2.IMWRITE_JPEG_QUALITY, 90] if self._compression == "jpeg" else []
            done, data = cv2.imencode(f".{self._compression}", value, options)
            if not done:
                raise Beyond(f"has an image that {self._compression} cannot hold")
            self.blobs.append(data.tobytes())
            return {"image": [self._compression, data.size]}
        return super().tree(value, depth)


class _Blobs:
    def __init__(self, parts: list[memoryview]) -> None:
        self.small, self.large = parts[0] if parts else memoryview(b""), parts[:0:-1]
        self.room = MAX_MESSAGE_BYTES

    def take(self, size: int) -> memoryview:
        self.room -= size
        if size < OWN_PART_BYTES:
            blob, self.small = self.small[:size], self.small[size:]
        else:
            blob = self.large.pop() if self.large else memoryview(b"")
        if len(blob) != size:
            raise ValueError(f"an item of {size} bytes comes with {len(blob)}")
        return blob


class _Unpacker(Unpacker):
    def __init__(self, blobs: _Blobs) -> None:
        super().__init__(_kind_named, blobs.take)
        self._blobs = blobs

    def own(self, view: NDArray[Any]) -> NDArray[Any]:
        return view if view.nbytes >= OWN_PART_BYTES and view.flags.aligned else view.copy()

    def other(self, tree: dict[str, Any]) -> Any:
        match tree:
            case {"image": ["png" | "jpeg" as form, int(size)]} if size > 0:
                return self._image(form, self._blobs.take(size))
        return super().other(tree)

    def message(self, kind: type, fields: dict[str, Any]) -> Any:
        for name in ("stamp", "until"):
            stamp = fields.get(name, 0)
            if not isinstance(stamp, int | np.integer) or not -(1 << 62) < stamp < 1 << 62:
                raise ValueError(f"a {kind.__name__}'s {name} is not whole nanoseconds")
        if not fields.keys() <= field_types(kind).keys():
            raise ValueError(f"a {kind.__name__} has only the fields {', '.join(field_types(kind))}")
        if kind is messages.Frame and not isinstance(fields.get("image"), np.ndarray):
            raise ValueError("a Frame's image is not an array")
        return kind(**fields)

    def _image(self, form: str, data: memoryview) -> Any:
        import cv2
        from PIL import JpegImagePlugin, PngImagePlugin

        # Only the header is read here, so that a small file cannot unfold into a huge image.
        header = (PngImagePlugin.PngImageFile if form == "png" else JpegImagePlugin.JpegImageFile)(io.BytesIO(data))
        grey = header.mode == "L"
        self._blobs.room -= header.width * header.height * (1 if grey else 3)
        if self._blobs.room < 0:
            raise ValueError(f"it {TOO_LARGE}")
        flags = (cv2.IMREAD_GRAYSCALE if grey else cv2.IMREAD_COLOR) | cv2.IMREAD_IGNORE_ORIENTATION
        if (image := cv2.imdecode(np.frombuffer(data, np.uint8), flags)) is None:
            raise ValueError(f"its image is no {form}")
        return image
