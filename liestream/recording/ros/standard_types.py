"""The standard ROS 2 messages that we write, and read back from our own files."""

import math
import struct
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from liestream.messages import Array, Image, Intrinsics, JointCommand, JointState
from liestream.recording.ros.cdr import Fields, RosType
from liestream.recording.ros.own_types import Inexact, exact_float, exact_int, exact_vector
from liestream.streams.clock import NS

MAX_JPEG_SIDE = 8192
PLUMB_BOB = 5  # the coefficients that ROS's simplest distortion model has

# The definitions are spelt out since they are the format, and since `rosbags` takes 0.2 s to load its own.
_HEADER = {
    "std_msgs/Header": "builtin_interfaces/Time stamp\nstring frame_id\n",
    "builtin_interfaces/Time": "int32 sec\nuint32 nanosec\n",
}


def _stamped(name: str, fields: str, used: dict[str, str] | None = None) -> RosType:
    return RosType({name: "std_msgs/Header header\n" + fields, **_HEADER, **(used or {})})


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

_ENCODINGS: dict[str, tuple[np.dtype[Any], tuple[int, ...]]] = {
    "mono8": (np.dtype("u1"), ()),
    "bgr8": (np.dtype("u1"), (3,)),
    "32FC1": (np.dtype("<f4"), ()),
}
_ENCODING_OF = {form: name for name, form in _ENCODINGS.items()}


def _header(stamp: int, frame_id: str = "") -> SimpleNamespace:
    seconds, rest = divmod(exact_int(stamp), NS)
    return SimpleNamespace(stamp=SimpleNamespace(sec=seconds, nanosec=rest), frame_id=frame_id)


def _stamp_of(decoded: Fields) -> int:
    time = decoded["header"]["stamp"]
    return int(time["sec"] * NS + time["nanosec"])


def encode_image(stamp: int, frame_id: str, image: NDArray[Any]) -> memoryview:
    """A sensor_msgs/Image, at the cost of one copy."""
    if type(image) is not np.ndarray or image.ndim < 2 or not image.size:
        raise Inexact
    if (encoding := _ENCODING_OF.get((image.dtype, image.shape[2:]))) is None:
        raise Inexact
    size = {"height": len(image), "width": image.shape[1], "step": image.nbytes // len(image)}
    data = np.ascontiguousarray(image).reshape(-1).view(np.uint8)
    return IMAGE.encode(
        SimpleNamespace(header=_header(stamp, frame_id), encoding=encoding, is_bigendian=0, data=data, **size)
    )


def image_of(decoded: Fields) -> tuple[int, NDArray[Any]]:
    """The stamp and the image."""
    (dtype, channels), height, width = _ENCODINGS[decoded["encoding"]], decoded["height"], decoded["width"]
    if decoded["is_bigendian"] or not height * width or decoded["step"] != width * dtype.itemsize * math.prod(channels):
        raise ValueError("its rows are not as liestream writes them")
    return _stamp_of(decoded), decoded["data"].copy().view(dtype).reshape(height, width, *channels)


def encode_jpeg(stamp: int, frame_id: str, image: Image, quality: int) -> memoryview:
    """A sensor_msgs/CompressedImage."""
    done, jpeg = cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, quality])
    if not done:
        raise ValueError("an image could not be stored as JPEG")
    form = "bgr8; jpeg compressed bgr8" if image.ndim == 3 else "mono8; jpeg compressed "
    return COMPRESSED_IMAGE.encode(SimpleNamespace(header=_header(stamp, frame_id), format=form, data=jpeg.reshape(-1)))


def jpeg_of(decoded: Fields) -> tuple[int, Image]:
    """The stamp and the image."""
    # The size is checked first, since a few bytes can claim gigabytes. Ours have only tables before a baseline frame.
    jpeg, at = decoded["data"].tobytes(), 2
    while jpeg[at : at + 2] in (b"\xff\xe0", b"\xff\xdb", b"\xff\xc4"):
        at += 2 + int.from_bytes(jpeg[at + 2 : at + 4], "big")
    if jpeg[:2] != b"\xff\xd8" or jpeg[at : at + 2] != b"\xff\xc0":
        raise ValueError("it is not a baseline JPEG")
    if max(struct.unpack_from(">HH", jpeg, at + 5)) > MAX_JPEG_SIDE:
        raise ValueError(f"its JPEG has a side of more than {MAX_JPEG_SIDE} pixels")
    if (image := cv2.imdecode(np.frombuffer(jpeg, np.uint8), cv2.IMREAD_UNCHANGED)) is None:
        raise ValueError("its JPEG is damaged")
    return _stamp_of(decoded), np.asarray(image, np.uint8)


def encode_camera_info(stamp: int, frame_id: str, camera: Intrinsics) -> memoryview:
    """A sensor_msgs/CameraInfo."""
    if type(camera) is not Intrinsics:
        raise Inexact
    fx, fy, cx, cy = map(exact_float, (camera.fx, camera.fy, camera.cx, camera.cy))
    distortion = [*camera.distortion] + [0.0] * (PLUMB_BOB - len(camera.distortion))
    info = SimpleNamespace(
        header=_header(stamp, frame_id),
        height=exact_int(camera.height),
        width=exact_int(camera.width),
        distortion_model="plumb_bob" if len(distortion) == PLUMB_BOB else "rational_polynomial",
        d=np.array(distortion, float),
        k=np.array([fx, 0, cx, 0, fy, cy, 0, 0, 1], float),
        r=np.eye(3).ravel(),
        p=np.array([fx, 0, cx, 0, 0, fy, cy, 0, 0, 0, 1, 0], float),
        binning_x=0,
        binning_y=0,
        roi=SimpleNamespace(x_offset=0, y_offset=0, height=0, width=0, do_rectify=False),
    )
    return CAMERA_INFO.encode(info)


def camera_of(info: Fields) -> Intrinsics:
    """The intrinsics in a CameraInfo of ours."""
    fx, _, cx, _, fy, cy, *_ = info["k"].tolist()
    return Intrinsics(width=info["width"], height=info["height"], fx=fx, fy=fy, cx=cx, cy=cy, distortion=info["d"])


def encode_joints(stamp: int, names: Sequence[str], q: Array, dq: Array, tau: Array | None) -> memoryview:
    """A sensor_msgs/JointState."""
    effort = np.empty(0) if tau is None else exact_vector(tau)
    if tau is not None and not tau.size:
        raise Inexact
    values = {"position": exact_vector(q), "velocity": exact_vector(dq), "effort": effort}
    return JOINT_STATE.encode(SimpleNamespace(header=_header(stamp), name=names, **values))


def state_of(decoded: Fields) -> JointState:
    """A reading, from a JointState of ours."""
    tau = decoded["effort"].copy() if decoded["effort"].size else None
    return JointState(stamp=_stamp_of(decoded), q=decoded["position"].copy(), dq=decoded["velocity"].copy(), tau=tau)


def command_of(decoded: Fields) -> JointCommand:
    """A command, from a JointState of ours."""
    return JointCommand(stamp=_stamp_of(decoded), q=decoded["position"].copy(), dq=decoded["velocity"].copy())


def encode_pose(stamp: int, pose: Array) -> memoryview:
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
    turn = SimpleNamespace(**{axis: part / norm for axis, part in zip("xyzw", row, strict=True)})
    placed = SimpleNamespace(position=SimpleNamespace(x=x, y=y, z=z), orientation=turn)
    return POSE_STAMPED.encode(SimpleNamespace(header=_header(stamp), pose=placed))
