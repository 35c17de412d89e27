import dataclasses
import io
import json
import random
import struct
import zlib
from dataclasses import dataclass

import cv2
import numpy as np
import pytest
from PIL import Image

import liestream as ls
from liestream.messages.registry import built_in_message
from liestream.transport.network.clock_offset import ClockOffset, restamped
from liestream.transport.network.wire import WireError, decode, encode
from tests.transport.messages import IMAGE, MESSAGES, OBJECTIVE, spelt_out


@dataclass
class Note:
    stamp: int
    about: object


def test_values_come_back_exactly_and_large_arrays_are_not_copied():
    feature = ls.Feature(stamp=1, until=2**60, twist=np.arange(6) / 7)
    sent = (ls.Frame(stamp=3, image=IMAGE), [feature], {(1, "a"): -np.inf}, Note(4, IMAGE[::-1, :, 0]))
    frame, (back,), table, note = decode(encode(sent))
    assert np.shares_memory(frame.image, IMAGE)
    assert (back.twist.tobytes(), back.until) == (feature.twist.tobytes(), 2**60)
    assert table == {(1, "a"): -np.inf}
    assert np.array_equal(note.about, IMAGE[::-1, :, 0])


@pytest.mark.parametrize("compression", [None, "png"])
def test_every_message_arrives_whole(compression):
    assert spelt_out(decode(encode(MESSAGES, compression=compression))) == spelt_out(MESSAGES)


def test_no_exported_message_is_forgotten():
    exported = {kind for name in ls.__all__ if dataclasses.is_dataclass(kind := getattr(ls, name))}
    exported.add(ls.tasks.Objective)
    stamped = {kind for kind in exported if "stamp" in kind.__dataclass_fields__}
    assert stamped - {ls.Obstacle, ls.tasks.Objective} <= set(map(type, MESSAGES))
    tasks = [kind for name in ls.tasks.__all__ if dataclasses.is_dataclass(kind := getattr(ls.tasks, name))]
    assert [kind for kind in (*stamped, *tasks) if built_in_message(kind.__name__) is not kind] == [ls.tasks.Task]


def test_an_objective_arrives_whole():
    assert spelt_out(decode(encode(OBJECTIVE))) == spelt_out(OBJECTIVE)


@dataclass(frozen=True, kw_only=True)
class Unregistered(ls.tasks.JointLimits):
    pass


@pytest.mark.parametrize(
    ("message", "words"),
    [
        ([dataclasses.replace(OBJECTIVE, tasks=[Unregistered()])], "tasks is not a registered Task"),
        (ls.Marker("36h11", id=3, size=0.06), "a Marker is no message"),
        (ls.Pose(stamp=0.5, pose=np.eye(4)), "a Pose's stamp is not a whole number"),
        ([print], "cannot be sent"),
    ],
)
def test_the_sender_is_told_what_cannot_be_sent(message, words):
    with pytest.raises(WireError, match=words):
        encode(message)


def written(tree, *blobs):
    small, large = [blob for blob in blobs if len(blob) < 4096], [blob for blob in blobs if len(blob) >= 4096]
    return [b"LSW1" + json.dumps(tree).encode(), b"".join(small), *large]


def ours(name, **fields):
    return {"message": [name, fields]}


VAST = {"array": ["|u1", [2_000_000]]}, bytes(2_000_000)
JPEG = cv2.imencode(".jpg", IMAGE, [cv2.IMWRITE_JPEG_PROGRESSIVE, 1])[1].tobytes()
SCANS = JPEG[:-2] + JPEG[JPEG.rindex(b"\xff\xda") : -2] * 40 + JPEG[-2:]
HOSTILE = {
    "no message 'Robot'": written(ours("Robot", stamp=0, until=1)),
    "no message 'Instant'": written(ours("Instant", arrivals=[])),
    "tasks is not a registered": written(ours("Objective", stamp=0, until=1, tasks=[{"record": ["Aim", {}]}])),
    "left out": written({"unrecorded": "x"}),
    "not Unicode": written({"array": ["<U1", [1]]}, b"\xff" * 4),
    "empty array": written({"array": ["|u1", [10**9, 0]]}),
    "collide": written({"dict": [[n * (2**61 - 1), 0] for n in range(99)]}),
    "kinds of records": written([{"record": [f"n{n}", {}]} for n in range(99)]),
    "names are too long": written({"named": ["n", {"x" * 9999: 0}]}),
    "twist is not an array of at most": written(ours("Feature", stamp=0, until=1, twist=VAST[0]), VAST[1]),
    "distortion is not a list": written(ours("Intrinsics", distortion=VAST[0]), VAST[1]),
    "q is not an array": written(ours("JointState", stamp=0, q="abc", dq=[])),
    "image is not uint8": written(ours("Frame", stamp=0, image={"array": ["<f8", [1]]}), bytes(8)),
    "intrinsics is not": written(ours("Frame", intrinsics=3)),
    "scans": written({"image": ["jpeg", len(SCANS)]}, SCANS),
}


@pytest.mark.parametrize("words", HOSTILE)
def test_what_would_hang_swell_or_mislead_is_refused(words):
    with pytest.raises(WireError, match=words):
        decode(HOSTILE[words])


def test_the_text_in_a_png_is_never_inflated():
    text, png = b"zTXtk\0\0" + zlib.compress(bytes(2_000_000)), cv2.imencode(".png", IMAGE)[1].tobytes()
    png = png[:33] + struct.pack(">I", len(text) - 4) + text + struct.pack(">I", zlib.crc32(text)) + png[33:]
    assert np.array_equal(decode(written({"image": ["png", len(png)]}, png)), IMAGE)


def test_a_message_written_by_hand_is_understood():
    feature = decode([b'LSW1{"message":["Feature",{"stamp":0,"until":5,"twist":[0,0,0,0.1,0,0]}]}'])
    assert feature.twist[3] == 0.1


@pytest.mark.parametrize(("compression", "error"), [("png", 0), ("jpeg", 3)])
def test_images_shrink(compression, error):
    image = np.tile(np.arange(200, dtype=np.uint8), (100, 1))
    parts = encode(ls.Frame(stamp=0, image=image), compression=compression)
    assert sum(map(len, parts)) < image.size / 4
    assert np.abs(decode(parts).image.astype(int) - image).max() <= error


@pytest.mark.parametrize(
    "parts",
    [
        [],
        [b"LSW21"],
        [b"LSW1" + b"[" * 100_000],
        [b"LSW11", b"spare"],
        [b'LSW1{"array":["|O",[1]]}', bytes(8)],
        [b'LSW1{"array":["<f8",[1000000000000]]}', b""],
        [b'LSW1{"message":["Feature",{"stamp":0,"until":1,"twist":[NaN,0,0,0,0,0]}]}'],
        [b'LSW1{"message":["Pose",{"stamp":"now","pose":[]}]}'],
    ],
)
def test_malformed_messages_are_refused(parts):
    with pytest.raises(WireError):
        decode(parts)


def test_a_small_file_of_a_huge_image_is_refused():
    Image.new("1", (7000, 7000)).save(file := io.BytesIO(), "png")
    with pytest.raises(WireError, match="larger"):
        decode([b'LSW1{"image":["png",%d]}' % file.tell(), b"", file.getvalue()])


def test_the_offset_is_found_through_lopsided_delays():
    offset, chance = ClockOffset(), random.Random(0)
    for sent in range(0, 10**9, 10**7):
        out, back = 200_000 + int(chance.expovariate(1 / 5e6)), 200_000 + int(chance.expovariate(1 / 2e5))
        offset.add(sent, sent + out + 7 * 10**9, sent + out + back)
    assert abs(offset.value - 7 * 10**9) < 300_000


def test_nested_stamps_are_shifted():
    (note,) = restamped(decode(encode((Note(1, [ls.Feature(stamp=2, until=3)]),))), 10)
    assert (note.stamp, note.about[0].stamp, note.about[0].until) == (11, 12, 13)
    assert restamped(ls.Scene(people_until=5), 10).people_until == 15
    assert restamped({"stamp": np.timedelta64(1, "s")}, 10) == {"stamp": np.timedelta64(1, "s")}
