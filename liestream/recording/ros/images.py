"""ROS images and camera info as Frames and Intrinsics. What cannot be used raises ValueError."""

import io
import re
import struct
import warnings
from typing import Any

import cv2
import numpy as np
import PIL.Image
from numpy.typing import NDArray

from liestream.messages import Frame, Intrinsics
from liestream.recording.ros.cdr import Fields

_MAX_PIXELS = 64_000_000
_PREVIEW_RANGE = 5.0  # metres that are white in a depth frame's image
_DEPTH_PREAMBLE = 12  # bytes before a compressedDepth's PNG
_BAYER = {
    "rggb": cv2.COLOR_BayerRGGB2BGR,
    "bggr": cv2.COLOR_BayerBGGR2BGR,
    "gbrg": cv2.COLOR_BayerGBRG2BGR,
    "grbg": cv2.COLOR_BayerGRBG2BGR,
}
_COLOURS = {
    "mono": (1, None),
    "bgr": (3, None),
    "rgb": (3, cv2.COLOR_RGB2BGR),
    "bgra": (4, cv2.COLOR_BGRA2BGR),
    "rgba": (4, cv2.COLOR_RGBA2BGR),
    **{f"bayer_{pattern}": (1, code) for pattern, code in _BAYER.items()},
}
# The type of a sample, the samples in a pixel, and the conversion to BGR.
_LAYOUTS: dict[str, tuple[str, int, int | None]] = {
    **{f"{name}{bits}": (f"u{bits // 8}", *layout) for name, layout in _COLOURS.items() for bits in (8, 16)},
    **dict.fromkeys(("yuv422", "uyvy"), ("u1", 2, cv2.COLOR_YUV2BGR_UYVY)),
    **dict.fromkeys(("yuv422_yuy2", "yuyv"), ("u1", 2, cv2.COLOR_YUV2BGR_YUY2)),
    "8uc1": ("u1", 1, None),
    "8uc3": ("u1", 3, None),
    "8uc4": ("u1", 4, cv2.COLOR_BGRA2BGR),
    "16uc1": ("u2", 1, None),
    "32fc1": ("f4", 1, None),
}
_OPENCV_MODELS = ("", "none", "plumb_bob", "rational_polynomial", "brown conrady", "radtan")


def frame_of(record: Fields, stamp: int, topic: str, depth_unit: float) -> Frame:
    """An Image or a CompressedImage. `depth_unit` is the metres in one step of a 16-bit depth."""
    pixels, encoding = _decompressed(record) if "format" in record else _raw(record)
    # RealSense's recorder calls its depth mono16.
    if encoding in ("16uc1", "32fc1") or (encoding == "mono16" and "depth" in topic.lower()):
        depth = pixels.astype(np.float32) * np.float32(1 if encoding == "32fc1" else depth_unit)
        depth[~(np.isfinite(depth) & (depth > 0))] = np.nan
        preview = np.nan_to_num(depth).clip(0, _PREVIEW_RANGE) * (255 / _PREVIEW_RANGE)
        return Frame(stamp=stamp, image=preview.astype(np.uint8), depth=depth)
    image = np.array(pixels >> 8 if pixels.itemsize == 2 else pixels, np.uint8)
    if (conversion := _LAYOUTS[encoding][2]) is not None:
        try:
            image = np.asarray(cv2.cvtColor(image, conversion), np.uint8)
        except cv2.error:
            raise ValueError(f"a {encoding} image cannot be {image.shape[1]}x{image.shape[0]}") from None
    return Frame(stamp=stamp, image=image)


def info_topics(topic: str) -> list[str]:
    """Where an image topic's camera info may be, the likeliest first."""
    image = re.sub(r"/(compressed|compressedDepth|data)$", "", topic)
    camera = image[: image.rfind("/") + 1]
    return [f"{image}/camera_info", f"{camera}camera_info", f"{camera}info/camera_info"]


def intrinsics_of(info: Fields, topic: str) -> Intrinsics:
    """The lens of the images on `topic`, which have no distortion left if it is named image_rect."""
    info = {name.lower(): value for name, value in info.items()}
    matrix, distortion, model = info["k"].reshape(3, 3), info["d"], info["distortion_model"].lower()
    if "image_rect" in topic and info["p"][0] > 0:
        matrix, distortion = info["p"].reshape(3, 4), ()
    elif model not in _OPENCV_MODELS and (distortion.any() or model in ("equidistant", "fisheye")):
        raise ValueError(f"the distortion model {model!r} is not OpenCV's pinhole")
    if matrix[0, 0] == 0:
        raise ValueError("the camera was not calibrated")
    fx, fy, cx, cy = map(float, matrix[(0, 1, 0, 1), (0, 1, 2, 2)])
    # The calibration is of the whole sensor, and the image may be a window of it, of larger pixels.
    roi, across, down = info["roi"], info["binning_x"] or 1, info["binning_y"] or 1
    if "image_rect" in topic and roi["do_rectify"] and roi["width"] not in (0, info["width"]):
        raise ValueError("it is a rectified window of the sensor")
    return Intrinsics(
        width=(roi["width"] or info["width"]) // across,
        height=(roi["height"] or info["height"]) // down,
        fx=fx / across,
        fy=fy / down,
        cx=(cx - roi["x_offset"]) / across,
        cy=(cy - roi["y_offset"]) / down,
        distortion=distortion,
    )


def _raw(record: Fields) -> tuple[NDArray[Any], str]:
    encoding, height, width, data = record["encoding"].lower(), record["height"], record["width"], record["data"]
    if encoding not in _LAYOUTS:
        raise ValueError(f"the image encoding {record['encoding']!r} is not one of {', '.join(_LAYOUTS)}")
    code, channels, _ = _LAYOUTS[encoding]
    dtype = np.dtype((">" if record["is_bigendian"] else "<") + code)
    row = width * channels * dtype.itemsize
    step = record["step"] or row
    if not (0 < row <= step and 0 < height * step <= len(data)):
        raise ValueError(f"{len(data)} bytes in rows of {step} are no {width}x{height} {encoding} image")
    pixels = data[: height * step].reshape(height, step)[:, :row].view(dtype)
    return pixels.reshape((height, width, channels) if channels > 1 else (height, width)), encoding


def _decompressed(record: Fields) -> tuple[NDArray[Any], str]:
    form, data = record["format"].lower(), record["data"].tobytes()
    source = form.partition(";")[0].strip()
    if "compresseddepth" in form or data.startswith(b"\x89PNG", _DEPTH_PREAMBLE):  # old plugins do not say so
        pixels = _decoded(data if data.startswith(b"\x89PNG") else data[_DEPTH_PREAMBLE:], form)
        if pixels.ndim != 2:
            raise ValueError("its depth has colours")
        if source != "32fc1":
            return pixels, "16uc1"
        scale, offset = struct.unpack_from("<ff", data, 4)  # it holds inverse depths
        with np.errstate(all="ignore"):
            return np.where(pixels > 0, scale / (pixels.astype(np.float32) - offset), np.nan), "32fc1"
    pixels = _decoded(data, form)
    if pixels.ndim == 3:
        order = "rgb" if "compressed rgb" in form else "bgr"  # of the channels as OpenCV hands them out
        return pixels, f"{order}8" if pixels.shape[2] == 3 else f"{order}a8"
    if source.startswith("bayer") and source in _LAYOUTS:
        return pixels, source
    return pixels, "mono8" if pixels.itemsize == 1 else "16uc1" if source == "16uc1" else "mono16"


def _decoded(data: bytes, form: str) -> NDArray[Any]:
    pixels = None
    try:  # Pillow tells the size without unpacking
        with warnings.catch_warnings(action="ignore"), PIL.Image.open(io.BytesIO(data), formats=("JPEG", "PNG")) as top:
            if top.width * top.height <= _MAX_PIXELS:
                pixels = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
    except (OSError, cv2.error, PIL.Image.DecompressionBombError):
        pass
    if pixels is None:
        raise ValueError(f"its {form!r} image is no whole JPEG or PNG of up to {_MAX_PIXELS // 10**6} megapixels")
    return pixels
