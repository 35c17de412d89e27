"""Which ROS messages stand for one message of a stream, and the way back."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from liestream.messages import Frame, Intrinsics, JointCommand, JointState, Pose
from liestream.messages.tagged_json import MAX_MESSAGE_BYTES, rebuilt
from liestream.recording.ros import cdr
from liestream.recording.ros import standard_types as ros
from liestream.recording.ros.own_types import TYPED, layout, schema_text
from liestream.recording.values import VALUE, get_value, pack_value

VERSION = 1
HEADER, SUMMARY, STOPPED = "liestream", "liestream.summary", "liestream.stopped"


@dataclass(frozen=True, eq=False)
class Slot:
    """A kind of channel. `role` says what its messages are to a reader, and `suffix` follows the stream's topic."""

    role: str
    suffix: str
    type_name: str
    schema: str
    get: Callable[[cdr.Reader], Any] | None


SLOTS: dict[tuple[str, str], Slot] = {}
Part = tuple[Slot, bytes]


def _slot(role: str, suffix: str, definitions: dict[str, str], get: Callable[[cdr.Reader], Any] | None) -> Slot:
    type_name = next(iter(definitions)).replace("/", "/msg/")
    SLOTS[role, type_name] = Slot(role, suffix, type_name, schema_text(definitions), get)
    return SLOTS[role, type_name]


def _get_command(reader: cdr.Reader) -> JointCommand:
    fields = ros.get_joints(reader)
    return JointCommand(stamp=fields["stamp"], q=fields["q"], dq=fields["dq"])


JPEG = _slot("image", "/image_raw/compressed", ros.COMPRESSED_IMAGE, ros.get_compressed_image)
_IMAGE = _slot("image", "/image_raw", ros.IMAGE, ros.get_image)
_DEPTH = _slot("depth", "/depth/image_raw", ros.IMAGE, lambda reader: ros.get_image(reader)["image"])
_ODD_DEPTH = _slot("depth", "/depth/exact", VALUE, get_value)
_CAMERA = _slot("intrinsics", "/camera_info", ros.CAMERA_INFO, ros.get_camera_info)
_CAMERA_VIEW = _slot("view", "/camera_info", ros.CAMERA_INFO, None)
_LENS = layout("Intrinsics")
_EXACT_CAMERA = _slot("intrinsics", "/camera_info/exact", _LENS.definitions, _LENS.get)
_ODD_CAMERA = _slot("intrinsics", "/camera_info/exact", VALUE, get_value)
_STATE = _slot("message", "", ros.JOINT_STATE, lambda reader: JointState(**ros.get_joints(reader)))
_COMMAND = _slot("command", "", ros.JOINT_STATE, _get_command)
_JOINTS_VIEW = _slot("view", "", ros.JOINT_STATE, None)
_POSE_VIEW = _slot("view", "", ros.POSE_STAMPED, None)
_VALUE = _slot("message", "", VALUE, get_value)
_TYPED = {
    kind: (_slot("message", "/exact" * (kind is Pose), layout(name).definitions, layout(name).get), layout(name).put)
    for name, (kind, _) in TYPED.items()
}
_UNFIT = (cdr.Unfit, struct.error, OverflowError, ValueError, TypeError, AttributeError)
_NO_NAMES = ros.pack_names(())


class Encoder:
    """Packs messages. The bytes share nothing with the message, so they are its snapshot too."""

    def __init__(self, joint_names: Mapping[str, Sequence[str]], *, jpeg: bool) -> None:
        self._names = {(stream, len(names)): ros.pack_names(names) for stream, names in joint_names.items()}
        self._jpeg = jpeg
        self.left_out: dict[str, str] = {}

    def encode(self, stream: str, message: Any) -> list[Part]:
        """The parts in the order of writing. One in the slot `JPEG` is still a plain image, to be compressed later."""
        kind = type(message)
        try:
            if kind is JointState:
                parts = [(_STATE, self._joints(stream, message.stamp, message.q, message.dq, message.tau))]
            elif kind is JointCommand:
                parts = [(_COMMAND, self._joints(stream, message.stamp, message.q, message.dq, None))]
            elif kind is Frame:
                parts = self._frame(stream, message)
            elif kind in _TYPED:
                slot, put = _TYPED[kind]
                put(out := bytearray(cdr.START), message)
                parts = [(slot, bytes(out))]
            else:
                return [(_VALUE, self._value(stream, message))]
            if len(parts[-1][1]) > MAX_MESSAGE_BYTES:
                raise cdr.Unfit
        except _UNFIT:
            return [*self._views(stream, message), (_VALUE, self._value(stream, message))]
        return self._views(stream, message) + parts if kind is Pose else parts

    def _value(self, stream: str, value: Any) -> bytes:
        data, left_out = pack_value(value)
        if left_out:
            self.left_out.setdefault(stream, left_out)
        return data

    def _joints(self, stream: str, stamp: int, q: Any, dq: Any, tau: Any) -> bytes:
        return ros.pack_joints(stamp, self._names.get((stream, len(q)), _NO_NAMES), q, dq, tau)

    def _views(self, stream: str, message: Any) -> list[Part]:
        """The nearest standard message, for other tools, where that alone would not be exact."""
        with suppress(*_UNFIT):
            if type(message) is Pose:
                return [(_POSE_VIEW, ros.pack_pose(message.stamp, np.asarray(message.pose)))]
            if type(message) in (JointState, JointCommand):
                given = (message.q, message.dq, getattr(message, "tau", None))
                q, dq, tau = (None if values is None else np.asarray(values, float) for values in given)
                data = self._joints(stream, message.stamp, q, dq, tau)
                return [(_JOINTS_VIEW, data)] if len(data) <= MAX_MESSAGE_BYTES else []
        return []

    def _frame(self, stream: str, frame: Frame) -> list[Part]:
        image = ros.pack_image(frame.stamp, stream, frame.image)
        parts: list[Part] = []
        if frame.intrinsics is not None:
            try:
                parts += _camera(frame.stamp, stream, frame.intrinsics)
            except _UNFIT:
                parts.append((_ODD_CAMERA, self._value(stream, frame.intrinsics)))
        if frame.depth is not None:
            try:
                if frame.depth.dtype != np.float32 or frame.depth.nbytes > MAX_MESSAGE_BYTES:
                    raise cdr.Unfit
                parts.append((_DEPTH, ros.pack_image(frame.stamp, stream, frame.depth)))
            except _UNFIT:
                parts.append((_ODD_DEPTH, self._value(stream, frame.depth)))
        jpeg = self._jpeg and frame.image.dtype == np.uint8 and max(frame.image.shape) <= ros.MAX_JPEG_SIDE
        return [*parts, (JPEG if jpeg else _IMAGE, image)]


def _camera(stamp: int, stream: str, lens: Intrinsics) -> list[Part]:
    info = ros.pack_camera_info(stamp, stream, lens)
    if len(lens.distortion) >= ros.PLUMB_BOB:
        return [(_CAMERA, info)]
    _LENS.put(out := bytearray(cdr.START), lens)  # The info's coefficients are padded with zeros.
    return [(_CAMERA_VIEW, info), (_EXACT_CAMERA, bytes(out))]


def checksum(text: str) -> str:
    """For the run's header, since MCAP gives a metadata record none."""
    return f"{zlib.crc32(text.encode()):08x}"


def assemble_frame(image: dict[str, Any], earlier: dict[str, Any]) -> Any:
    """A Frame from its last part, and the `intrinsics` and `depth` that came just before."""
    return rebuilt(Frame, {**image, "intrinsics": earlier.get("intrinsics"), "depth": earlier.get("depth")})
