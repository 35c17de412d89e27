"""The standard ROS 2 messages that we write, and read back from our own files."""

from __future__ import annotations

import math
import struct
from collections.abc import Sequence
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from liestream.messages import Array, Image, Intrinsics
from liestream.recording.ros import cdr
from liestream.streams.clock import NS

MAX_JPEG_SIDE = 8192
PLUMB_BOB = 5  # the coefficients that ROS's simplest distortion model has

_HEADER = {
    "std_msgs/Header": "builtin_interfaces/Time stamp\nstring frame_id\n",
    "builtin_interfaces/Time": "int32 sec\nuint32 nanosec\n",
}


def _stamped(name: str, fields: str, used: dict[str, str] | None = None) -> dict[str, str]:
    return {name: "std_msgs/Header header\n" + fields, **_HEADER, **(used or {})}


IMAGE = _stamped(
    "sensor_msgs/Image", "uint32 height\nuint32 width\nstring encoding\nuint8 is_bigendian\nuint32 step\nuint8[] data\n"
)
COMPRESSED_IMAGE = _stamped("sensor_msgs/CompressedImage", "string format\nuint8[] data\n")
CAMERA_INFO = _stamped(
    "sensor_msgs/CameraInfo",
    "uint32 height\nuint32 width\nstring distortion_model\nfloat64[] d\nfloat64[9] k\nfloat64[9] r\nfloat64[12] p\n"
    "uint32 binning_x\nuint32 binning_y\nsensor_msgs/RegionOfInterest roi\n",
    {
        "sensor_msgs/RegionOfInterest": "uint32 x_offset\nuint32 y_offset\nuint32 height\nuint32 width\n"
        "bool do_rectify\n"
    },
)
JOINT_STATE = _stamped(
    "sensor_msgs/JointState", "string[] name\nfloat64[] position\nfloat64[] velocity\nfloat64[] effort\n"
)
POSE_STAMPED = _stamped(
    "geometry_msgs/PoseStamped",
    "geometry_msgs/Pose pose\n",
    {
        "geometry_msgs/Pose": "geometry_msgs/Point position\ngeometry_msgs/Quaternion orientation\n",
        "geometry_msgs/Point": "float64 x\nfloat64 y\nfloat64 z\n",
        "geometry_msgs/Quaternion": "float64 x 0\nfloat64 y 0\nfloat64 z 0\nfloat64 w 1\n",
    },
)

_TIME = struct.Struct("<iI")
_ENCODINGS: dict[str, tuple[np.dtype[Any], tuple[int, ...]]] = {
    "mono8": (np.dtype("u1"), ()),
    "bgr8": (np.dtype("u1"), (3,)),
    "32FC1": (np.dtype("<f4"), ()),
}
_ENCODING_OF = {form: name for name, form in _ENCODINGS.items()}
_NO_EFFORT = np.empty(0)


def _begin(stamp: int, frame_id: str = "") -> bytearray:
    out = bytearray(cdr.START + _TIME.pack(*divmod(cdr.exact_int(stamp), NS)))
    cdr.put_text(out, frame_id)
    return out


def _get_stamp(reader: cdr.Reader) -> int:
    seconds, rest = _TIME.unpack(reader.take(_TIME.size))
    reader.text()
    return int(seconds * NS + rest)


def _encoding_of(image: NDArray[Any]) -> str:
    if type(image) is not np.ndarray or image.ndim < 2 or not image.size:
        raise cdr.Unfit
    if (encoding := _ENCODING_OF.get((image.dtype, image.shape[2:]))) is None:
        raise cdr.Unfit
    return encoding


def pack_image(stamp: int, frame_id: str, image: NDArray[Any]) -> bytes:
    """A sensor_msgs/Image, at the cost of one copy."""
    encoding, out = _encoding_of(image), _begin(stamp, frame_id)
    cdr.put_count(out, image.shape[0])
    cdr.put_count(out, image.shape[1])
    cdr.put_text(out, encoding)
    out.append(0)
    cdr.put_count(out, image.nbytes // len(image))
    cdr.put_count(out, image.nbytes)
    return b"".join((out, np.ascontiguousarray(image).data))


def get_image(reader: cdr.Reader) -> dict[str, Any]:
    """The stamp and the image."""
    stamp, height, width, encoding = _get_stamp(reader), reader.count(), reader.count(), reader.text()
    dtype, channels = _ENCODINGS[encoding]
    big_endian, step = reader.take(1)[0], reader.count()
    if big_endian or not height or not step or step != width * dtype.itemsize * math.prod(channels):
        raise ValueError("its rows are not as liestream writes them")
    image = np.frombuffer(reader.take(reader.count()), dtype).reshape(height, width, *channels)
    return {"stamp": stamp, "image": image.copy()}


def compress_image(packed: bytes, frame_id: str, quality: int) -> bytes:
    """A sensor_msgs/CompressedImage from what `pack_image` gave."""
    stamp, image = get_image(cdr.Reader(packed)).values()
    done, jpeg = cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, quality])
    if not done:
        raise ValueError("an image could not be stored as JPEG")
    out = _begin(stamp, frame_id)
    cdr.put_text(out, "bgr8; jpeg compressed bgr8" if image.ndim == 3 else "mono8; jpeg compressed ")
    cdr.put_count(out, jpeg.size)
    return b"".join((out, jpeg.data))


def get_compressed_image(reader: cdr.Reader) -> dict[str, Any]:
    """The stamp and the image."""
    stamp, _ = _get_stamp(reader), reader.text()
    return {"stamp": stamp, "image": _from_jpeg(bytes(reader.take(reader.count())))}


def _from_jpeg(jpeg: bytes) -> Image:
    # The size is checked first, since a few bytes can claim gigabytes. Ours have only tables before a baseline frame.
    at = 2
    while jpeg[at : at + 2] in (b"\xff\xe0", b"\xff\xdb", b"\xff\xc4"):
        at += 2 + int.from_bytes(jpeg[at + 2 : at + 4], "big")
    if jpeg[:2] != b"\xff\xd8" or jpeg[at : at + 2] != b"\xff\xc0":
        raise ValueError("it is not a baseline JPEG")
    if max(struct.unpack_from(">HH", jpeg, at + 5)) > MAX_JPEG_SIDE:
        raise ValueError(f"its JPEG has a side of more than {MAX_JPEG_SIDE} pixels")
    if (image := cv2.imdecode(np.frombuffer(jpeg, np.uint8), cv2.IMREAD_UNCHANGED)) is None:
        raise ValueError("its JPEG is damaged")
    return np.asarray(image, np.uint8)


def pack_camera_info(stamp: int, frame_id: str, camera: Intrinsics) -> bytes:
    """A sensor_msgs/CameraInfo."""
    if type(camera) is not Intrinsics:
        raise cdr.Unfit
    fx, fy, cx, cy = map(cdr.exact_float, (camera.fx, camera.fy, camera.cx, camera.cy))
    out = _begin(stamp, frame_id)
    cdr.put_count(out, cdr.exact_int(camera.height))
    cdr.put_count(out, cdr.exact_int(camera.width))
    distortion = [*camera.distortion] + [0.0] * (PLUMB_BOB - len(camera.distortion))
    cdr.put_text(out, "plumb_bob" if len(distortion) == PLUMB_BOB else "rational_polynomial")
    cdr.put_floats(out, np.array(distortion, float))
    cdr.align(out, 8)
    out += struct.pack("<9d", fx, 0, cx, 0, fy, cy, 0, 0, 1) + np.eye(3).tobytes()
    out += struct.pack("<12d25x", fx, 0, cx, 0, 0, fy, cy, 0, 0, 0, 1, 0)  # No binning, and no region of interest.
    return bytes(out)


def get_camera_info(reader: cdr.Reader) -> Intrinsics:
    """The camera."""
    _, height, width, _ = _get_stamp(reader), reader.count(), reader.count(), reader.text()
    distortion, k = tuple(reader.floats()), reader.floats(9).tolist()
    return Intrinsics(width=width, height=height, fx=k[0], fy=k[4], cx=k[2], cy=k[5], distortion=distortion)


def pack_names(names: Sequence[str]) -> bytes:
    """The `name` field of a sensor_msgs/JointState, to be packed once and used often."""
    out = bytearray()
    cdr.put_count(out, len(names))
    for name in names:
        cdr.put_text(out, name)
    return bytes(out)


def pack_joints(stamp: int, names: bytes, q: Array, dq: Array, tau: Array | None) -> bytes:
    """A sensor_msgs/JointState."""
    out = _begin(stamp)
    cdr.align(out, 4)
    out += names
    for values in (q, dq, _NO_EFFORT if tau is None else tau):
        cdr.put_floats(out, values)
        if values.ndim != 1:
            raise cdr.Unfit
    if tau is not None and not tau.size:
        raise cdr.Unfit
    return bytes(out)


def get_joints(reader: cdr.Reader) -> dict[str, Any]:
    """The fields of a JointState."""
    stamp = _get_stamp(reader)
    for _ in range(reader.count()):
        reader.take(reader.count())
    q, dq, tau = reader.floats(), reader.floats(), reader.floats()
    return {"stamp": stamp, "q": q, "dq": dq, "tau": tau if tau.size else None}


def pack_pose(stamp: int, pose: Array) -> bytes:
    """A geometry_msgs/PoseStamped, for viewers. Plain floats are quick, and let NaN through."""
    (a, b, c, x), (d, e, f, y), (g, h, i, z), _ = pose.tolist()
    # Each row is a multiple of the quaternion; the one with the largest diagonal entry is the best conditioned.
    rows = (
        (1 + a - e - i, b + d, c + g, h - f),
        (b + d, 1 - a + e - i, f + h, c - g),
        (c + g, f + h, 1 - a - e + i, d - b),
        (h - f, c - g, d - b, 1 + a + e + i),
    )
    row = rows[max(range(4), key=lambda n: rows[n][n])]
    norm = math.hypot(*row) or math.nan
    out = _begin(stamp)
    cdr.align(out, 8)
    return bytes(out + struct.pack("<7d", x, y, z, *(part / norm for part in row)))
