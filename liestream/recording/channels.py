"""Which ROS messages, on which MCAP channels, stand for one message of a stream, and the way back."""

import struct
import zlib
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from liestream.lie import Feature
from liestream.messages import Frame, Intrinsics, JointCommand, JointState, MovingPose, Pose, Sighting, ToolTarget
from liestream.messages.registry import is_registered
from liestream.messages.tagged_json import MAX_MESSAGE_BYTES
from liestream.recording.journal import Instant
from liestream.recording.ros import own_types
from liestream.recording.ros import standard_types as ros
from liestream.recording.ros.cdr import Decoder, Fields, RosType
from liestream.recording.ros.own_types import VALUE, Inexact
from liestream.recording.ros.storage import Connection

VERSION = 1
HEADER, SUMMARY, STOPPED = "liestream", "liestream.summary", "liestream.stopped"


@dataclass(frozen=True, eq=False)
class ChannelKind:
    """`role` says what its messages are to a reader, and `suffix` follows the stream's name in the topic."""

    role: str
    suffix: str
    ros_type: RosType


Part = tuple[ChannelKind, memoryview]

JPEG = ChannelKind("image", "/image_raw/compressed", ros.COMPRESSED_IMAGE)
_IMAGE = ChannelKind("image", "/image_raw", ros.IMAGE)
_DEPTH = ChannelKind("depth", "/depth/image_raw", ros.IMAGE)
_ODD_DEPTH = ChannelKind("depth", "/depth/exact", VALUE)
_CAMERA = ChannelKind("intrinsics", "/camera_info", ros.CAMERA_INFO)
_CAMERA_VIEW = ChannelKind("view", "/camera_info", ros.CAMERA_INFO)
_LENS = own_types.layout(Intrinsics)
_EXACT_CAMERA = ChannelKind("intrinsics", "/camera_info/exact", RosType(_LENS.definitions))
_ODD_CAMERA = ChannelKind("intrinsics", "/camera_info/exact", VALUE)
_STATE = ChannelKind("message", "", ros.JOINT_STATE)
_COMMAND = ChannelKind("command", "", ros.JOINT_STATE)
_JOINTS_VIEW = ChannelKind("view", "", ros.JOINT_STATE)
_POSE_VIEW = ChannelKind("view", "", ros.POSE_STAMPED)
_VALUE = ChannelKind("message", "", VALUE)
_READERS: dict[ChannelKind, Callable[[Fields], Any]] = {
    JPEG: ros.jpeg_of,
    _IMAGE: ros.image_of,
    _DEPTH: lambda decoded: ros.image_of(decoded)[1],
    _CAMERA: ros.camera_of,
    _STATE: ros.state_of,
    _COMMAND: ros.command_of,
    **dict.fromkeys((_ODD_DEPTH, _ODD_CAMERA, _VALUE), own_types.value_of),
}
_INEXACT = (Inexact, struct.error, OverflowError, ValueError, TypeError, AttributeError)


@cache
def _typed(kind: type) -> tuple[ChannelKind, Callable[[Any], Any]] | None:
    try:
        layout = own_types.layout(kind)
    except Inexact:
        return None
    return ChannelKind("message", "/exact" * (kind is Pose), RosType(layout.definitions)), layout.to_ros


def warm_up() -> None:
    """Generates the serialisers that a servo needs. Each takes 10 ms, which would otherwise hold up a live graph."""
    typed = filter(None, map(_typed, (Instant, Sighting, MovingPose, Feature, ToolTarget)))
    for channel in (*_READERS, _EXACT_CAMERA, *(channel for channel, _ in typed)):
        _ = channel.ros_type.encode


class Encoder:
    """Serialises messages. The bytes share nothing with the message, so they are its snapshot too."""

    def __init__(self, joint_names: Mapping[str, Sequence[str]], *, jpeg: bool) -> None:
        self._names = {(stream, len(names)): names for stream, names in joint_names.items()}
        self._jpeg = jpeg
        self.left_out: dict[str, str] = {}

    def encode(self, stream: str, message: Any) -> list[Part]:
        """The parts in the order of writing. One for the channel `JPEG` is still a plain image, for `compressed`."""
        kind: type = type(message)
        try:
            if kind is JointState:
                parts = [(_STATE, self._joints(stream, message.stamp, message.q, message.dq, message.tau))]
            elif kind is JointCommand:
                parts = [(_COMMAND, self._joints(stream, message.stamp, message.q, message.dq, None))]
            elif kind is Frame:
                parts = self._frame(stream, message)
            elif is_registered(kind) and (typed := _typed(kind)):
                channel, to_ros = typed
                parts = [(channel, channel.ros_type.encode(to_ros(message)))]
            else:
                return [(_VALUE, self._value(stream, message))]
            if len(parts[-1][1]) > MAX_MESSAGE_BYTES:
                raise Inexact
        except _INEXACT:
            return [*self._views(stream, message), (_VALUE, self._value(stream, message))]
        return self._views(stream, message) + parts if kind is Pose else parts

    def _value(self, stream: str, value: Any) -> memoryview:
        data, left_out = own_types.encode_value(value)
        if left_out:
            self.left_out.setdefault(stream, left_out)
        return data

    def _joints(self, stream: str, stamp: int, q: Any, dq: Any, tau: Any) -> memoryview:
        return ros.encode_joints(stamp, self._names.get((stream, len(q)), ()), q, dq, tau)

    def _views(self, stream: str, message: Any) -> list[Part]:
        """The nearest standard message, for other tools, where that alone would not be exact."""
        with suppress(*_INEXACT):
            if type(message) is Pose:
                return [(_POSE_VIEW, ros.encode_pose(message.stamp, np.asarray(message.pose)))]
            if type(message) in (JointState, JointCommand):
                given = (message.q, message.dq, getattr(message, "tau", None))
                q, dq, tau = (None if values is None else np.asarray(values, float) for values in given)
                data = self._joints(stream, message.stamp, q, dq, tau)
                return [(_JOINTS_VIEW, data)] if len(data) <= MAX_MESSAGE_BYTES else []
        return []

    def _frame(self, stream: str, frame: Frame) -> list[Part]:
        image = ros.encode_image(frame.stamp, stream, frame.image)
        parts: list[Part] = []
        if frame.intrinsics is not None:
            try:
                parts += _camera(frame.stamp, stream, frame.intrinsics)
            except _INEXACT:
                parts.append((_ODD_CAMERA, self._value(stream, frame.intrinsics)))
        if frame.depth is not None:
            try:
                if frame.depth.dtype != np.float32 or frame.depth.nbytes > MAX_MESSAGE_BYTES:
                    raise Inexact
                parts.append((_DEPTH, ros.encode_image(frame.stamp, stream, frame.depth)))
            except _INEXACT:
                parts.append((_ODD_DEPTH, self._value(stream, frame.depth)))
        jpeg = self._jpeg and frame.image.dtype == np.uint8 and max(frame.image.shape) <= ros.MAX_JPEG_SIDE
        return [*parts, (JPEG if jpeg else _IMAGE, image)]


def _camera(stamp: int, stream: str, lens: Intrinsics) -> list[Part]:
    info = ros.encode_camera_info(stamp, stream, lens)
    if len(lens.distortion) >= ros.PLUMB_BOB:
        return [(_CAMERA, info)]
    # The info's coefficients are padded with zeros.
    return [(_CAMERA_VIEW, info), (_EXACT_CAMERA, _EXACT_CAMERA.ros_type.encode(_LENS.to_ros(lens)))]


def compressed(image: memoryview, stream: str, quality: int) -> memoryview:
    """The JPEG of a plain image that `Encoder` gave."""
    stamp, pixels = ros.image_of(_decoder(ros.IMAGE.name, ros.IMAGE.schema.encode()).decode(image))
    return ros.encode_jpeg(stamp, stream, pixels, quality)


def reader_of(role: str, type_name: str, schema: bytes) -> Callable[[bytes], Any] | None:
    """What decodes a channel's messages, or None if this release does not know its type. An image has its stamp."""
    decoder = _decoder(type_name, schema)
    known = {(kind.role, kind.ros_type.name, kind.ros_type.schema.encode()): read for kind, read in _READERS.items()}
    if (read := known.get((role, type_name, schema))) is None:
        derived = role in ("message", "intrinsics") and own_types.is_known(type_name, schema.decode(errors="replace"))
        if decoder.problem or not derived:
            return None
        read = partial(own_types.from_ros, decoder.types, type_name)
    return lambda data: read(decoder.decode(data))


def _decoder(type_name: str, schema: bytes) -> Decoder:
    return Decoder(Connection("", type_name, "cdr", "ros2msg", schema), strict=True)


def checksum(text: str) -> str:
    """For the run's header, since MCAP gives a metadata record none."""
    return f"{zlib.crc32(text.encode()):08x}"
