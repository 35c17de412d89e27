import builtins
import dataclasses
import json
import shutil
import sqlite3
import struct
from contextlib import closing

import cv2
import numpy as np
import pytest
import zstandard
from mcap.writer import Writer
from rosbags.highlevel import AnyReader

import liestream as ls
from liestream.recording.mcap import compressed_files
from liestream.recording.overview import overview
from liestream.recording.reader import Recording
from tests.data import shared
from tests.recording.bags import MS, START, Bag
from tests.recording.command import command

ROBOT = ls.Robot.ur5e()
NAMES = np.array(ROBOT.joint_names)
BGR = np.random.default_rng(0).integers(0, 256, (6, 8, 3), np.uint8)
MILLIMETRES = np.arange(48, dtype=np.uint16).reshape(6, 8) * 100
METRES = np.where(MILLIMETRES, MILLIMETRES / 1000, np.nan)


def messages(path, stream, robot=None):
    return [entry.message for entry in Recording(path).entries(stream, robot)]


def waving(folder, form, ticks=range(20)):
    rng = np.random.default_rng(1)
    with Bag(folder, form) as bag:
        for tick in ticks:
            order = rng.permutation(6)
            bag.joints(10 * tick, ["finger"], [9])
            bag.joints(10 * tick, ["finger", *NAMES[order]], [9, *(order + 0.01 * tick)], late=3)
    return bag.path


def one_message(path, definition, data, topic="/t", kind="a/msg/B", encoding="cdr"):
    with path.open("wb") as file:
        writer = Writer(file)
        writer.start()
        channel = writer.register_channel(topic, encoding, writer.register_schema(kind, "ros2msg", definition.encode()))
        writer.add_message(channel, 1, data, 1)
        writer.finish()
    return path


@pytest.mark.parametrize("form", ["ros1", "bz2", "lz4", "db3", "mcap", "zstd", "whole"])
def test_joints_are_matched_by_name(tmp_path, form):
    recording = Recording(waving(tmp_path, form))
    states = [entry.message for entry in recording.entries(["joint_states"], ROBOT)]
    assert [state.stamp for state in states] == [10 * MS * tick for tick in range(20)]
    np.testing.assert_allclose([state.q for state in states], np.arange(6) + 0.01 * np.arange(20)[:, None])
    np.testing.assert_allclose([state.dq for state in states], [[0] * 6] + [[1] * 6] * 19)
    assert (recording.summary().messages, recording.summary().duration, recording.warnings) == (40, 0.193, [])


def test_wrong_names_list_the_right_ones(tmp_path):
    path = waving(tmp_path, "db3")
    with pytest.raises(ls.InputError, match="no stream 'joints'; it has /joint_states"):
        messages(path, "joints")
    with pytest.raises(ls.InputError, match=f"lacks the joints .* has finger, .*{NAMES[0]}"):
        messages(path, "joint_states", ls.Robot.panda())
    with Bag(tmp_path, "ros1") as bag:
        bag.joints(0, NAMES[1:], np.zeros(5))
    with pytest.raises(ls.InputError, match=f"lacks the joints {NAMES[0]} and has {NAMES[1]}"):
        messages(bag.path, "joint_states", ROBOT)


def test_a_split_bag_without_metadata_or_definitions(tmp_path):
    (folder := tmp_path / "bag").mkdir()
    for part in (2, 10):
        (tmp_path / str(part)).mkdir()
        file = shutil.move(waving(tmp_path / str(part), "db3", [part]) / "db3.db3", folder / f"run_{part}.db3")
        with closing(sqlite3.connect(file)) as base:
            base.execute("DROP TABLE message_definitions")
    assert [state.stamp for state in messages(folder, "joint_states")] == [0, 80 * MS]
    (folder / "metadata.yaml").write_text("relative_file_paths:\n- run_2.db3\n- run_3.db3\n- run_10.db3\n")
    assert "lacks run_3.db3" in Recording(folder).warnings[0]


def test_streams_share_one_origin_whatever_the_recorders_clock(tmp_path):
    with Bag(tmp_path) as bag:
        for ms in (0, 100, 200):
            for topic, stamp in {"a": 50_000 + ms, "b": 49_980 + ms, "unset": 0, "other": START // MS + ms}.items():
                bag.joints(ms, ["j"], [0], topic=topic, stamp=stamp * MS)
    recording = Recording(bag.path)
    assert [entry.message.stamp / MS for entry in recording.entries()][:5] == [20, 0, 20, 20, 120]
    assert ["other is stamped on a clock" in warning for warning in recording.warnings] == [True]


def test_image_encodings(tmp_path):
    grey, alpha = BGR[..., 0], np.full((6, 8, 1), 255, np.uint8)
    mosaic = np.tile(np.array([[200, 100], [100, 50]], np.uint8), (3, 4))
    cases = {
        "bgr8": (BGR, BGR),
        "8UC3": (BGR, BGR),
        "rgb8": (BGR[..., ::-1], BGR),
        "bgra8": (np.dstack([BGR, alpha]), BGR),
        "rgba8": (np.dstack([BGR[..., ::-1], alpha]), BGR),
        "mono8": (grey, grey),
        "mono16": ((grey.astype(int) * 256 + 9).astype(">u2"), grey),
        "bayer_rggb8": (mosaic, np.broadcast_to([50, 100, 200], BGR.shape)),
        "yuv422": (np.full((6, 8, 2), (128, 235), np.uint8), np.full_like(BGR, 255)),
    }
    inverse = np.where(MILLIMETRES, np.nan_to_num(5000 / METRES) + 2, 0).round().astype(np.uint16)
    with Bag(tmp_path) as bag:
        for encoding, (pixels, _) in cases.items():
            bag.image(encoding, 0, pixels, encoding, padding=3)
        bag.image("d0", 0, MILLIMETRES.astype(">u2"), "16UC1", padding=1)
        bag.image("d1", 0, METRES.astype(np.float32), "32FC1")
        bag.compressed("d2", "16UC1; compressedDepth png", bytes(12) + cv2.imencode(".png", MILLIMETRES)[1].tobytes())
        preamble = struct.pack("<iff", 0, 5000, 2)
        bag.compressed("d3", "32FC1; compressedDepth", preamble + cv2.imencode(".png", inverse)[1].tobytes())
        bag.compressed("d4", "16UC1", bytes(12) + cv2.imencode(".png", MILLIMETRES)[1].tobytes())
        bag.compressed("rgb", "rgb8; png compressed rgb8", cv2.imencode(".png", BGR[..., ::-1])[1])
        bag.compressed("png", "rgb8; png compressed bgr8", cv2.imencode(".png", BGR)[1])
        bag.compressed("jpeg", "jpeg", cv2.imencode(".jpg", np.full_like(BGR, (200, 100, 50)))[1])
        bag.compressed("broken", "jpeg", b"nothing")
        bag.image("short", 0, grey, "rgb8")
    for encoding, (_, truth) in (cases | dict.fromkeys(("png", "rgb"), (None, BGR))).items():
        np.testing.assert_array_equal(messages(bag.path, encoding)[0].image, truth, encoding)
    assert np.abs(messages(bag.path, "jpeg")[0].image - [200, 100, 50]).max() <= 2
    for topic in ("d0", "d1", "d2", "d3", "d4"):
        np.testing.assert_allclose(messages(bag.path, topic)[0].depth, METRES, rtol=1e-3)
    for topic in ("broken", "short"):
        with pytest.raises(ls.InputError, match=f"{topic} at 0.000 s cannot be used"):
            messages(bag.path, topic)


@pytest.mark.parametrize("form", ["ros1", "db3"])
def test_intrinsics_follow_the_camera_info(tmp_path, form):
    with Bag(tmp_path, form) as bag:
        for ms, focal in ((0, 500), (10, 600), (20, 700)):
            bag.image("/cam/image_raw", ms, BGR, "bgr8")
            bag.info("/cam/camera_info", ms + 1, focal)
        bag.image("/fish/image_raw", 30, BGR, "bgr8")
        bag.info("/fish/camera_info", 30, 200, "equidistant")
        bag.image("/part/image_raw", 40, BGR, "bgr8")
        bag.info("/part/camera_info", 40, 500, size=(30, 40), binning=2, window=(2, 1, 12, 16))
    lenses = [frame.intrinsics for frame in messages(bag.path, "cam/image_raw")]
    assert [lens.fx for lens in lenses] == [500, 500, 600]
    assert (lenses[0].cx, lenses[0].cy, lenses[0].distortion[0]) == (4, 3, 0.1)
    part = messages(bag.path, "part/image_raw")[0].intrinsics
    assert (part.width, part.height, part.fx, part.cx, part.cy) == (8, 6, 250, 1, 1)
    assert messages(bag.path, "fish/image_raw")[0].intrinsics is None


def test_poses(tmp_path):
    with Bag(tmp_path) as bag:
        turn, place = bag.make("geometry_msgs/Quaternion", 0, 0, 1, 1), bag.make("geometry_msgs/Point", 1, 2, 3)
        pose = bag.make("geometry_msgs/Pose", place, turn)
        bag.add("a", 0, "geometry_msgs/PoseStamped", pose)
        bag.add("b", 0, "geometry_msgs/TransformStamped", "tool", bag.make("geometry_msgs/Transform", place, turn))
        unsure = bag.make("geometry_msgs/PoseWithCovariance", pose, np.diag([1.0, 2, 3, 4, 5, 6]).ravel())
        twist = bag.make(
            "geometry_msgs/TwistWithCovariance", bag.make("geometry_msgs/Twist", place, place), np.ones(36)
        )
        bag.add("c", 0, "nav_msgs/Odometry", "tool", unsure, twist)
    poses = messages(bag.path, None)
    truth = [[0, -1, 0, 1], [1, 0, 0, 2], [0, 0, 1, 3], [0, 0, 0, 1]]
    np.testing.assert_allclose([found.pose for found in poses], [truth] * 3, atol=1e-12)
    assert np.diag(poses[2].covariance).tolist() == [4, 5, 6, 1, 2, 3]


@pytest.mark.parametrize("form", ["ros1", "lz4", "db3"])
def test_a_cut_bag_gives_its_intact_part(tmp_path, form):
    path = waving(tmp_path, form, range(100))
    whole, counts = (path / "db3.db3" if form == "db3" else path).read_bytes(), []
    for share in (0.6, 0.75, 0.9):
        (cut := tmp_path / "cut").write_bytes(whole[: int(share * len(whole))])
        recording = Recording(cut)
        stamps = [entry.time for entry in recording.entries("joint_states", ROBOT)]
        assert stamps == [10 * MS * tick for tick in range(len(stamps))]
        assert "cut short" in recording.warnings[0]
        counts.append(len(stamps))
    assert 0 < counts[0] < counts[1] <= counts[2]


def test_a_file_compressed_as_a_whole_may_be_cut_but_may_not_fill_the_disk(tmp_path, monkeypatch):
    whole = (waving(tmp_path, "mcap") / "mcap.mcap").read_bytes()
    (cut := tmp_path / "cut.mcap.zstd").write_bytes(zstandard.compress(whole[:-500]) + zstandard.compress(whole)[:20])
    recording = Recording(cut)
    assert (recording.summary().messages, "cut short" in recording.warnings[0]) == (40, True)
    monkeypatch.setattr(compressed_files, "MAX_RECORD_BYTES", 1 << 20)
    (bomb := tmp_path / "bomb.mcap.zstd").write_bytes(zstandard.compress(whole + bytes(4 << 20)))
    with pytest.raises(ls.InputError, match="limit of 1 MiB; unpack it with `zstd -d`"):
        Recording(bomb)


def test_a_stamp_before_zero_keeps_its_place(tmp_path):
    with Bag(tmp_path) as bag:
        for ms in (0, 200):
            bag.joints(ms, ["j"], [0], stamp=(ms - 100) * MS)
    assert [state.stamp for state in messages(bag.path, None)] == [0, 200 * MS]


def test_a_chunk_that_claims_too_much_is_refused(tmp_path):
    path = waving(tmp_path, "bz2")
    before, _, after = path.read_bytes().partition(b"size=")
    path.write_bytes(before + b"size=\xff\xff\xff\xff" + after[4:])
    with pytest.raises(ls.InputError, match="limit is 512 MiB"):
        Recording(path).summary()


def test_definitions_are_never_run(tmp_path, monkeypatch):
    path = one_message(tmp_path / "a", "string NOTE='); import os #\nint32 count", b"\0\0\0\0\0\0\0\7")
    messages(path, "t")  # imports what it needs
    path = one_message(tmp_path / "b", "string NOTE='); import sys #\nint32 total", b"\0\0\0\0\0\0\0\7")
    with monkeypatch.context() as patch:
        for name in ("exec", "eval", "compile"):
            patch.setattr(builtins, name, None)
        found = messages(path, "t")
    assert found == [{"total": 7}]


@pytest.mark.parametrize("definition", ["B again", "string[4000000000] names", "float64[] many", "Absent thing"])
def test_a_message_that_does_not_fit_its_definition(tmp_path, definition):
    with pytest.raises(ls.InputError, match=r"/t at 0\.000 s cannot be used"):
        messages(one_message(tmp_path / "a", definition, b"\0\1\0\0" + b"\xff" * 8), "t")


def test_info_prints_no_escape_codes_and_refuses_other_files(tmp_path):
    path = one_message(tmp_path / "a", "", b"x", topic="/\x1b[2J", kind="\x9b1m", encoding="protobuf")
    assert messages(path, None) == [{"data": b"x"}]
    text = command("info", path).stdout
    assert r"/\x1b[2J" in text
    assert text.replace("\n", "").isprintable()
    path.write_text("t,q0\n")
    done = command("info", path, "--json")
    assert done.exit_code == 2
    assert "is not a recording" in json.loads(done.stdout)["error"]


def test_conformance_files():
    found = [overview(file) for file in shared("recordings/mcap-conformance").glob("*.mcap")]
    assert [(facts["messages"], facts["warnings"]) for facts in found] == [(10, [])] * 77


def plain(value):
    if isinstance(value, dict):
        return {name: plain(item) for name, item in value.items()}
    if dataclasses.is_dataclass(value):
        fields = (name for name in vars(value) if name[0].islower() and not name.startswith("structure_needs"))
        return {name: plain(getattr(value, name)) for name in fields}
    if isinstance(value, np.ndarray) and value.dtype == np.int8:  # rosbags gives ROS 2's bytes a sign
        return value.view(np.uint8)
    return [plain(item) for item in value] if isinstance(value, list) else value


@pytest.mark.parametrize("name", ["talker.mcap", "cdr_test_0.mcap"])
def test_records_equal_those_of_rosbags(name):
    path = shared(f"recordings/rosbag2/{name}")
    with AnyReader([path]) as reader:
        truth = [plain(reader.deserialize(data, link.msgtype)) for link, _, data in reader.messages()]
    assert len(truth) >= 7
    np.testing.assert_equal(plain(messages(path, None)), truth)


def test_abridged_definitions_give_way_to_the_standard_ones():
    folder = shared("recordings/rosbag2")
    assert messages(folder / "talker.db3", "rosout") == messages(folder / "talker.mcap", "rosout") != []


def test_real_cameras():
    frames = messages(shared("recordings/ros1-images/tiny.mcap"), None)
    assert [frame.image.shape for frame in frames] == [(260, 346)] * 7
    depths = messages(shared("realsense/single_depth_color_640x480.bag"), "device_0/sensor_0/Depth_0/image/data")
    assert np.nanmedian(depths[1].depth) == pytest.approx(1.478)
    assert depths[0].intrinsics.fx == pytest.approx(390.43, abs=0.01)
