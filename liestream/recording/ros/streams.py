"""The topics of another tool's recording as our messages."""

import re
import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from liestream.errors import InputError
from liestream.messages import Frame
from liestream.recording.journal import Entry
from liestream.recording.printable import printable
from liestream.recording.ros.cdr import Decoder, Fields, decompressed, full_name, leading_stamp
from liestream.recording.ros.images import frame_of, info_topics, intrinsics_of
from liestream.recording.ros.joints_and_poses import POSE_TYPES, JointPicker, pose_of
from liestream.recording.ros.storage import Connection, Raw, Warn
from liestream.recording.ros.survey import Tally, origins
from liestream.streams.clock import NS

IMAGE_TYPES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")
_JOINT_STATE = "sensor_msgs/msg/JointState"
_SAMPLED_STATES = 100


class RosStreams:
    """Decodes what `raws()` gives, which starts again at each call."""

    def __init__(self, path: Path, raws: Callable[[], Iterator[Raw]], tallies: dict[str, Tally], warn: Warn) -> None:
        self._path, self._raws, self._tallies, self._warn = path, raws, tallies, warn
        self._origin, self._header_origins = origins(tallies, warn)
        self._decoders: dict[Connection, Decoder] = {}

    def entries(self, topics: Sequence[str], joints: Sequence[str] | None) -> Iterator[Entry]:
        """In the file's order. `joints` names those to take from a JointState."""
        kinds = {topic: full_name(self._tallies[topic].connection.type) for topic in topics}
        cameras = {topic: self._info_topic(topic) for topic, kind in kinds.items() if kind in IMAGE_TYPES}
        # An image may come before the first camera info.
        infos = {topic: next(self._records(topic)) for topic in cameras.values() if topic}
        units = {topic: self._depth_unit(topic) for topic in cameras}
        pickers = {
            topic: JointPicker(joints or self._joint_names(topic), required=joints is not None)
            for topic, kind in kinds.items()
            if kind == _JOINT_STATE
        }
        for connection, received, data in self._raws():
            topic = connection.topic
            if data is None or (topic not in kinds and topic not in infos):
                continue
            with self._naming(topic, received):
                data, decoder = decompressed(connection, data), self._decoder(connection)
                record = decoder.decode(data)
                if topic in infos:
                    infos[topic] = record
                if topic not in kinds:
                    continue
                stamp = received - self._origin
                if decoder.stamped and (header := leading_stamp(connection, data)):
                    stamp = header - self._header_origins.get(topic, self._origin)
                message: Any = record
                if decoder.problem or connection.encoding == "json":
                    pass
                elif topic in cameras:
                    frame = frame_of(record, stamp, topic, units[topic])
                    message = self._with_intrinsics(frame, topic, infos.get(cameras[topic]))
                elif topic in pickers:
                    message = pickers[topic].pick(record, stamp)
                elif kinds[topic] in POSE_TYPES:
                    message = pose_of(record, stamp)
            if message is not None:
                yield Entry(topic, stamp, message)
        for topic, picker in pickers.items():
            with self._naming(topic):
                picker.finish()

    @contextmanager
    def _naming(self, topic: str, received: int | None = None) -> Iterator[None]:
        try:
            yield
        except (ValueError, LookupError, TypeError, AttributeError, OverflowError, struct.error) as error:
            when = "" if received is None else f" at {(received - self._origin) / NS:.3f} s"
            cause = error if isinstance(error, ValueError) else "its fields are not those of the standard type"
            raise InputError(printable(f"{self._path}: {topic}{when} cannot be used: {cause}")) from None

    def _decoder(self, connection: Connection) -> Decoder:
        if connection not in self._decoders:
            self._decoders[connection] = Decoder(connection)
            if problem := self._decoders[connection].problem:
                self._warn(f"{connection.topic} is given as bytes, since {problem}")
        return self._decoders[connection]

    def _records(self, topic: str) -> Iterator[Fields]:
        for connection, received, data in self._raws():
            if connection.topic == topic and data is not None:
                with self._naming(topic, received):
                    record = self._decoder(connection).decode(decompressed(connection, data))
                yield record

    def _has(self, topic: str, kind: str) -> bool:
        tally = self._tallies.get(topic)
        return tally is not None and tally.count > 0 and full_name(tally.connection.type) == kind

    def _info_topic(self, topic: str) -> str:
        return next((name for name in info_topics(topic) if self._has(name, "sensor_msgs/msg/CameraInfo")), "")

    def _depth_unit(self, topic: str) -> float:
        """A millimetre, unless RealSense's recorder noted another."""
        option = re.sub(r"Depth_\d+/image/data$", "option/Depth Units/value", topic)
        if self._has(option, "std_msgs/msg/Float32"):
            with suppress(KeyError, TypeError, ValueError):
                return float(next(self._records(option))["data"])
        return 0.001

    def _joint_names(self, topic: str) -> list[str]:
        """Those of the fullest early message, since the very first may be a gripper's."""
        early = islice(self._records(topic), _SAMPLED_STATES)
        names = (record.get("name") for record in early)
        return max((found for found in names if isinstance(found, list)), key=len, default=[])

    def _with_intrinsics(self, frame: Frame, topic: str, info: Fields | None) -> Frame:
        if info is None:
            return frame
        try:
            lens = intrinsics_of(info, topic)
            if (lens.height, lens.width) != frame.image.shape[:2]:
                raise ValueError(f"its camera info is for another size, {lens.width}x{lens.height}")
        except (ValueError, KeyError) as error:
            self._warn(f"{topic} has no intrinsics: {error}")
            return frame
        return replace(frame, intrinsics=lens)
