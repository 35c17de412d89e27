"""A frame's image as a PNG or JPEG file. OpenCV and Pillow load on first use, since a motor's process needs neither."""

import io
import struct
from collections.abc import Callable
from typing import Any

import numpy as np

from liestream.messages import Image

_JPEG_QUALITY = 90
_JPEG_HEADER_BYTES = 256 << 10
_SCAN, _MAX_SCANS = b"\xff\xda", 32  # a scan of a few bytes costs a pass over the whole image
_CHUNK = struct.Struct(">I4s")


def compressed(image: Image, form: str) -> bytes | None:
    """None if the format cannot hold it."""
    import cv2

    done, data = cv2.imencode(f".{form}", image, [cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY] if form == "jpeg" else [])
    return data.tobytes() if done else None


def decompressed(data: bytes, form: str, spend: Callable[[int], None]) -> Any:
    """The image. `spend` is told its bytes before any is made, and raises if they are too many."""
    from PIL import JpegImagePlugin, PngImagePlugin

    header = (
        PngImagePlugin.PngImageFile(io.BytesIO(_pixels_only(data)))
        if form == "png"
        else JpegImagePlugin.JpegImageFile(io.BytesIO(data[:_JPEG_HEADER_BYTES]))
    )
    grey = header.mode == "L"
    spend(header.width * header.height * (1 if grey else 3))
    if header.mode not in ("L", "RGB"):
        raise ValueError("its image is not 8-bit grey or colour")
    if form == "png":  # Pillow stops at the last row, where libpng goes on to inflate whatever follows
        pixels = np.frombuffer(bytearray(header.tobytes("raw", "L" if grey else "BGR")), np.uint8)
        return pixels.reshape(header.height, header.width, *(() if grey else (3,)))
    if data.count(_SCAN) > _MAX_SCANS:
        raise ValueError(f"its jpeg has more than {_MAX_SCANS} scans")
    import cv2

    flags = (cv2.IMREAD_GRAYSCALE if grey else cv2.IMREAD_COLOR) | cv2.IMREAD_IGNORE_ORIENTATION
    if (image := cv2.imdecode(np.frombuffer(data, np.uint8), flags)) is None:
        raise ValueError("its image is no jpeg")
    return image


def _pixels_only(png: bytes) -> bytes:
    """Without the chunks of text, profiles and animation, each of which may unfold a thousandfold."""
    kept, start = bytearray(png[:8]), 8
    while start < len(png):
        size, kind = _CHUNK.unpack_from(png, start)
        end = start + _CHUNK.size + size + 4
        if kind in (b"IDAT", b"IEND") or start == 8:
            kept += png[start:end]
        start = end
    return bytes(kept)
