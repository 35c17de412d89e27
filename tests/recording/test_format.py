import dataclasses
import enum
import math
import pickle
import struct
from typing import NamedTuple
from zlib import crc32

import numpy as np
import pytest
from mcap.reader import make_reader
from mcap.records import Channel, Message, Metadata, Schema
from mcap.writer import Writer
from mcap_ros2.decoder import DecoderFactory
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore
from scipy.spatial.transform import Rotation

from liestream.errors import InputError
from liestream.lie.features import Feature
from liestream.messages import Frame, Intrinsics, JointCommand, JointState, MovingPose, Pose, Sighting, ToolTarget
from liestream.messages.tagged_json import Unrecorded
from liestream.recording.difference import difference
from liestream.recording.journal import Arrival, Instant
from liestream.recording.mcap.scanner import scan
from liestream.recording.native import NativeRecording, is_native
from liestream.recording.writer import Recorder

RNG = np.random.default_rng(0)
ODD_NAN = struct.unpack(">d", bytes.fromhex("fff8000000000123"))[0]
Q = np.array([ODD_NAN, -0.0, 0.1])
SIX = RNG.normal(size=6)
POSE = np.eye(4)
POSE[:3] = np.c_[Rotation.from_rotvec([2.0, -1.0, 0.5]).as_matrix(), [1, 2, 3]]
CAMERA = Intrinsics(width=5, height=3, fx=600.5, fy=601.0, cx=2.0, cy=-0.0, distortion=(0.1, 0, 0, 0, 0.2))
COLOUR = RNG.integers(0, 256, (3, 5, 3), np.uint8)
DEPTH = np.where(COLOUR[..., 0] > 99, np.nan, RNG.random((3, 5))).astype(np.float32)
FRAME = Frame(stamp=-5, image=COLOUR, intrinsics=CAMERA, depth=DEPTH)
FEATURE = Feature(stamp=1, until=2**63 - 1, twist=SIX, pose=POSE, cancels=True)
MESSAGES = {
    "camera": FRAME,
    "grey": Frame(stamp=0, image=COLOUR[..., 1]),
    "odd_depth": Frame(stamp=0, image=COLOUR, depth=DEPTH.astype(float), intrinsics=CAMERA),
    "no_lens": Frame(stamp=0, image=COLOUR, intrinsics=dataclasses.replace(CAMERA, distortion=())),
    "late_frame": Frame(stamp=2**70, image=COLOUR),
    "joints": JointState(stamp=1_500_000_000, q=Q, dq=-Q, tau=SIX[:3]),
    "no_tau": JointState(stamp=-1, q=SIX, dq=Q),
    "no_joints": JointState(stamp=0, q=Q[:0], dq=Q[:0], tau=Q[:0]),
    "single": JointState(stamp=0, q=SIX.astype(np.float32), dq=[0.0] * 6),
    "command": JointCommand(stamp=3, q=Q, dq=Q),
    "late_command": JointCommand(stamp=2**63 - 1, q=Q, dq=Q),
    "pose": Pose(stamp=4, pose=POSE),
    "lost": Pose(stamp=-(2**63), pose=POSE * np.nan, covariance=np.eye(6)),
    "feature": FEATURE,
    "moving": MovingPose(stamp=1, until=2, pose=POSE, velocity=SIX, acceleration=SIX, confidence=ODD_NAN),
    "target": ToolTarget(stamp=1, until=2, pose=POSE, pivot=Q, velocity=SIX, acceleration=SIX, profile="s-ramp"),
    "seen": Sighting(stamp=1, pose=POSE, covariance=POSE, pixels=np.empty((0, 2)), points=POSE, intrinsics=CAMERA),
    "liestream/arrivals": Instant((Arrival("arm", "tick", 1, -2, True, lag=0.01, fault="é"), Arrival("a", "end"))),
    "quiet": Instant(()),
    "pair": (FRAME, FEATURE),
    "plain": [None, True, -0.0, ODD_NAN, -math.inf, 10**5000, 1j, "a\0\ud800", b"\0", {(1, "a"): {"tuple": []}}],
    "arrays": [np.float32(0.1), np.float64(2), np.bool_(1), np.array(3), SIX.astype(">f2"), np.array(["ab"]), Q[:0]],
}


def record(path, entries, **options):
    recorder = Recorder(path, header={"gain": 2}, joint_names={"joints": ["a", "bb", "c"]}, threaded=False, **options)
    for entry in entries:
        recorder.write(*entry)
    recorder.close({"ok": True})
    return recorder


@pytest.fixture(scope="module")
def everything(tmp_path_factory):
    path = tmp_path_factory.mktemp("format") / "all.mcap"
    assert record(path, [(stream, 7, message) for stream, message in MESSAGES.items()]).warnings == []
    return path


def bits(value):
    """A spelling of every type and bit that owes nothing to the code under test."""
    if dataclasses.is_dataclass(value):
        return type(value), bits(vars(value))
    if isinstance(value, np.ndarray | np.generic):
        return type(value), value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, dict):
        return dict, bits(list(value.items()))
    return (type(value), [bits(item) for item in value]) if isinstance(value, list | tuple) else pickle.dumps(value)


def test_every_message_comes_back_bit_for_bit(everything):
    recording = NativeRecording(everything)
    for entry, (stream, message) in zip(recording.entries(), MESSAGES.items(), strict=True):
        assert (entry.stream, entry.time, bits(entry.message)) == (stream, 7, bits(message))
        assert difference(entry.message, message) is None
    assert (recording.header, recording.summary, recording.warnings) == ({"gain": 2}, {"ok": True}, [])
    assert (recording.version, recording.jpeg, is_native(everything)) == (1, False, True)
    assert [entry.stream for entry in recording.entries({"pose", "grey"})] == ["grey", "pose"]


def test_one_stream_may_mix_types_and_its_times_may_have_any_order(tmp_path):
    entries = [("s", (-3) ** n, message) for n, message in enumerate(MESSAGES.values())]
    record(tmp_path / "a.mcap", entries)
    assert bits([tuple(entry) for entry in NativeRecording(tmp_path / "a.mcap").entries()]) == bits(entries)
    topics = [record.topic for record in scan(tmp_path / "a.mcap", print) if isinstance(record, Channel)]
    assert len(topics) == len(set(topics))


def by_mcap_ros2(path):
    with path.open("rb") as file:
        reader = make_reader(file, validate_crcs=True, decoder_factories=[DecoderFactory()])
        found = {channel.topic: message for _, channel, _, message in reader.iter_decoded_messages()}
        assert reader.get_summary().statistics.message_count == len(found)
        return found


def by_rosbags(path):
    with AnyReader([path]) as reader:
        standard = get_typestore(Stores.ROS2_JAZZY)
        for name in {c.msgtype for c in reader.connections if not c.msgtype.startswith("liestream")}:
            assert reader.typestore.hash_rihs01(name) == standard.hash_rihs01(name)
        return {c.topic: reader.deserialize(data, c.msgtype) for c, _, data in reader.messages()}


@pytest.mark.parametrize("reader", [by_mcap_ros2, by_rosbags])
def test_other_readers_decode_everything(everything, reader):
    found = reader(everything)
    assert len(found) == sum(isinstance(record, Message) for record in scan(everything, print))
    image, info, joints = found["/camera/image_raw"], found["/camera/camera_info"], found["/joints"]
    assert (image.encoding, image.step, bytes(image.data)) == ("bgr8", 15, COLOUR.tobytes())
    assert (image.header.stamp.sec, image.header.stamp.nanosec) == (-1, 999_999_995)
    assert bytes(found["/camera/depth/image_raw"].data) == DEPTH.tobytes()
    assert (list(info.k), tuple(info.d)) == (list(CAMERA.matrix.flat), CAMERA.distortion)
    plain = found["/no_lens/camera_info"]
    assert (plain.k[0], plain.distortion_model, list(plain.d)) == (600.5, "plumb_bob", [0] * 5)
    assert (list(joints.name), list(joints.effort)) == (["a", "bb", "c"], list(SIX[:3]))
    assert list(found["/single"].position) == pytest.approx(SIX)
    turn, place = found["/pose"].pose.orientation, found["/pose"].pose.position
    assert Rotation.from_quat([turn.x, turn.y, turn.z, turn.w]).as_matrix() == pytest.approx(POSE[:3, :3])
    assert (place.x, place.y, place.z) == (1, 2, 3)
    assert (list(found["/feature"].twist.data), found["/feature"].cancels) == (list(SIX), True)
    assert (found["/target"].profile, found["/seen"].intrinsics.fx) == ("s-ramp", 600.5)
    assert found["/liestream/arrivals"].arrivals[0].fault == "é"


def test_jpeg_loses_a_little_of_the_image_and_nothing_else(tmp_path):
    ramp = np.broadcast_to(np.arange(64, dtype=np.uint8)[:, None, None] * [1, 2, 3], (64, 48, 3)).astype(np.uint8)
    frames = [dataclasses.replace(FRAME, image=image) for image in (ramp, ramp[..., 0])]
    record(tmp_path / "a.mcap", [("camera", 0, frame) for frame in frames], jpeg=95)
    recording = NativeRecording(tmp_path / "a.mcap")
    assert recording.jpeg
    for entry, frame in zip(recording.entries(), frames, strict=True):
        assert np.abs(entry.message.image.astype(int) - frame.image).max() < 8
        assert bits(dataclasses.replace(entry.message, image=frame.image)) == bits(frame)
    assert bytes(by_rosbags(tmp_path / "a.mcap")["/camera/image_raw/compressed"].data[:2]) == b"\xff\xd8"


class Point(NamedTuple):
    x: float
    y: float


class Mode(enum.Enum):
    FAST = 1


@dataclasses.dataclass
class Grip:
    at: Point
    mode: Mode


def test_a_users_classes_come_back_as_records_that_can_be_recorded_again(tmp_path):
    grip = back = Grip(Point(1.0, 2.0), Mode.FAST)
    for _ in range(2):
        record(tmp_path / "a.mcap", [("s", 0, back)], force=True)
        ((_, _, back),) = NativeRecording(tmp_path / "a.mcap").entries()
        assert (type(back).__name__, back.at.y, back.at, back.mode.name) == ("Grip", 2.0, (1.0, 2.0), "FAST")
        assert difference(back, grip) is None
    assert difference(back, Grip(Point(1.0, 3.0), Mode.FAST)) == "at.y is 3.0, and was 2.0"


def test_what_cannot_be_stored_is_named_once_a_stream(tmp_path):
    loop = []
    loop += loop, loop
    entries = [("a", 0, (1, object())), ("a", 1, np.array([None])), ("b", 2, loop)]
    first, second = record(tmp_path / "a.mcap", entries).warnings
    assert "'a' carried an object of type object" in first
    assert "'b' carried a list that is nested" in second
    back = [entry.message for entry in NativeRecording(tmp_path / "a.mcap").entries()]
    assert back == [(1, Unrecorded("object")), Unrecorded("ndarray"), Unrecorded("list")]
    assert difference(back, [message for _, _, message in entries]) is None


def twisted(value):
    return Feature(stamp=0, until=1, twist=[0, 0, 0, value, 0, 0])


@pytest.mark.parametrize(
    ("recorded", "replayed", "words"),
    [
        (twisted(0.1), twisted(0.10000000000000002), "twist[3] is 0.10000000000000002, and was 0.1"),
        (twisted(0.0), twisted(-0.0), "twist[3] is -0.0, and was 0.0"),
        (FEATURE, dataclasses.replace(FEATURE, stamp=np.int64(1), confidence=1), None),
        (FEATURE, dataclasses.replace(FEATURE, pose=None), "pose is None, and was of type ndarray"),
        (math.nan, ODD_NAN, "the message is nan, and was nan with other bits"),
        (1, 1.0, "the message is of type float, and was of type int"),
        ({"a": [1, 2]}, {"a": [1]}, "['a'] has 1 items, and had 2"),
        ({"a": 1}, {"b": 1}, "the message has the keys ['b'], and had ['a']"),
        (POSE, POSE[0], "the message has the shape (4,), and had (4, 4)"),
        (Unrecorded("set"), 1, "the message is of type int, and was of type set"),
    ],
)
def test_the_first_difference_is_named(recorded, replayed, words):
    assert difference(recorded, replayed) == words


def rewritten(path, records, change):
    with path.open("wb") as file:
        writer = Writer(file, use_chunking=False)
        writer.start("ros2")
        for item in map(change, records):
            if isinstance(item, Metadata):
                writer.add_metadata(item.name, item.metadata)
            elif isinstance(item, Schema):
                writer.register_schema(item.name, item.encoding, item.data)
            elif isinstance(item, Channel):
                writer.register_channel(item.topic, "cdr", item.schema_id, item.metadata)
            elif isinstance(item, Message):
                writer.add_message(item.channel_id, item.log_time, item.data, item.publish_time)
        writer.finish()
    return path


@pytest.mark.parametrize(
    ("kind", "changes", "words"),
    [
        (Metadata, {"name": "other"}, "another tool"),
        (Metadata, {"metadata": {"version": "2"}}, "format '2', and this release reads format 1; upgrade"),
        (Metadata, {"metadata": {"version": "1", "header": "[" * 9999, "crc": f"{crc32(b'[' * 9999):08x}"}}, "no JSON"),
        (Metadata, {"metadata": {"version": "1", "header": '{"gain": 3}', "crc": "0" * 8}}, "checksum is wrong"),
        (Schema, {"data": b"bool other"}, "does not know"),
        (Message, {"data": b"\0\1\0\0"}, "'camera' at 0.000 s is malformed"),
    ],
)
def test_foreign_newer_and_malformed_files_are_refused(everything, tmp_path, kind, changes, words):
    def change(item):
        return dataclasses.replace(item, **changes) if isinstance(item, kind) else item

    path = rewritten(tmp_path / "a.mcap", scan(everything, print), change)
    assert is_native(path) == (words != "another tool")
    with pytest.raises(InputError, match=words):
        list(NativeRecording(path).entries())


def test_garbled_messages_raise_nothing_but_input_errors(everything, tmp_path):
    rng, refused = np.random.default_rng(1), 0

    def garble(item):
        if not isinstance(item, Message):
            return item
        data = bytearray(item.data)
        data[rng.integers(min(len(data), 200))] = rng.choice(list(b'\0\xff19-"['))
        return dataclasses.replace(item, data=bytes(data))

    for _ in range(6):
        recording = NativeRecording(rewritten(tmp_path / "a.mcap", scan(everything, print), garble))
        for stream in MESSAGES:
            try:
                list(recording.entries({stream}))
            except InputError:
                refused += 1
    assert refused > 20
