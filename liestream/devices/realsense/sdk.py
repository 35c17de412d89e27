"""Loads pyrealsense2, and converts its devices, intrinsics and frames to liestream's types."""

from dataclasses import fields
from typing import Any

import cv2
import numpy as np

from liestream.devices.realsense.timestamps import Timing
from liestream.errors import InputError, require
from liestream.messages import Frame, Intrinsics
from liestream.shared_memory import shared_array, shared_copy

WAIT_MS = 100  # how long one call into the SDK may block
_LIBRARIES = {"libusb": "libusb-1.0-0", "libudev": "libudev1"}
_TO_BGR = {
    "rgb8": cv2.COLOR_RGB2BGR,
    "rgba8": cv2.COLOR_RGBA2BGR,
    "bgra8": cv2.COLOR_BGRA2BGR,
    "yuyv": cv2.COLOR_YUV2BGR_YUYV,
    "uyvy": cv2.COLOR_YUV2BGR_UYVY,
}
_METADATA = [field.name for field in fields(Timing) if field.default is None]


def sdk() -> Any:
    """The module pyrealsense2, or an error that says what to install."""
    try:
        return require("pyrealsense2", "realsense")
    except InputError as error:
        for library, package in _LIBRARIES.items():
            if library in str(error):
                raise InputError(f"pyrealsense2 needs {library}; sudo apt install {package}") from None
        raise


def info(device: Any, field: str) -> str:
    """One of a device's `camera_info` fields, or "" if it has none."""
    key = getattr(sdk().camera_info, field)
    return str(device.get_info(key)) if device.supports(key) else ""


def on_usb2(device: Any) -> bool:
    """Whether its link is USB 2, on which it has fewer modes."""
    return info(device, "usb_type_descriptor").startswith("2")


def connected(context: Any) -> dict[str, Any]:
    """The devices by serial number."""
    devices = {info(device, "serial_number"): device for device in context.query_devices()}
    return {serial: device for serial, device in devices.items() if info(device, "name") != "Platform Camera"}


def local_context() -> Any:
    """A context that looks at USB only, whatever the SDK's own settings say of cameras on the network."""
    return sdk().context('{"dds": {"enabled": false}}')


def timing_of(frame: Any) -> Timing:
    """A frame's timestamp and metadata."""
    keys = {name: getattr(sdk().frame_metadata_value, name) for name in _METADATA}
    known = {name: frame.get_frame_metadata(key) for name, key in keys.items() if frame.supports_frame_metadata(key)}
    return Timing(domain=frame.frame_timestamp_domain.name, timestamp=frame.timestamp, **known)


def intrinsics_of(lens: Any) -> Intrinsics:
    """The SDK's intrinsics in OpenCV's model."""
    model, distortion = lens.model.name, tuple(lens.coeffs)
    if model != "none" and not model.endswith("brown_conrady"):
        raise InputError(f"this RealSense has a fisheye lens ({model}), which OpenCV's pinhole model cannot describe")
    if model == "none" or not any(distortion):
        distortion = ()
    elif model != "brown_conrady":
        distortion = _refitted(lens)
    return Intrinsics(
        width=lens.width, height=lens.height, fx=lens.fx, fy=lens.fy, cx=lens.ppx, cy=lens.ppy, distortion=distortion
    )


def _refitted(lens: Any) -> tuple[float, ...]:
    """OpenCV's five coefficients, fitted to the SDK's own projection.

    Despite its name the "inverse" model distorts, as the "modified" one does. Both differ from OpenCV's in applying
    the tangential terms after the radial ones. OpenCV's model is linear in k1, k2, p1, p2 and k3, so they are fitted
    by least squares over a grid of normalised image points (x, y), with r^2 = x^2 + y^2:

        dx = x (k1 r^2 + k2 r^4 + k3 r^6) + 2 p1 x y + p2 (r^2 + 2 x^2)
        dy = y (k1 r^2 + k2 r^4 + k3 r^6) + p1 (r^2 + 2 y^2) + 2 p2 x y

    Brown, "Decentering distortion of lenses", Photogrammetric Engineering, 1966.
    """
    centre, focal = np.array([lens.ppx, lens.ppy]), np.array([lens.fx, lens.fy])
    grid = np.mgrid[0 : lens.width : 17j, 0 : lens.height : 13j].reshape(2, -1).T
    rays = (grid - centre) / focal
    project = sdk().rs2_project_point_to_pixel
    shifts = (np.array([project(lens, [*ray, 1.0]) for ray in rays]) - centre) / focal - rays
    x, y = rays.T
    r2 = x * x + y * y
    along_x = np.column_stack([x * r2, x * r2**2, 2 * x * y, r2 + 2 * x * x, x * r2**3])
    along_y = np.column_stack([y * r2, y * r2**2, r2 + 2 * y * y, 2 * x * y, y * r2**3])
    return tuple(np.linalg.lstsq(np.vstack([along_x, along_y]), shifts.T.ravel())[0])


class Converter:
    """Copies one pipeline's framesets into Frames, since the SDK stalls when its own buffers are held."""

    def __init__(self, stream: Any, depth: bool) -> None:
        rs = sdk()
        colour = stream.as_video_stream_profile()
        self.intrinsics, self.period = intrinsics_of(colour.intrinsics), 1 / (colour.fps() or 30)
        self._format = colour.format().name
        if self._format not in ("bgr8", "y8", *_TO_BGR):
            raise InputError(f"colour in the format {self._format} cannot be read; record it as rgb8 or bgr8")
        self._align = rs.align(rs.stream.color) if depth else None
        self._depth_axis: tuple[Any, float] | None = None
        self._last: tuple[int, float] | None = None

    def is_new(self, frames: Any) -> bool:
        """Whether the colour frame is new. The pipeline repeats one beside each new depth frame."""
        if not (colour := frames.get_color_frame()):
            return False
        last, self._last = self._last, (colour.frame_number, colour.timestamp)
        return last != self._last

    def frame(self, frames: Any, stamp: int) -> Frame:
        """The colour image in BGR, and the depth in metres as the colour camera sees it."""
        size = self.intrinsics.height, self.intrinsics.width
        pixels = np.ascontiguousarray(frames.get_color_frame().get_data()).view(np.uint8).reshape(*size, -1)
        image: Any
        if self._format in _TO_BGR:
            image = cv2.cvtColor(pixels, _TO_BGR[self._format], dst=shared_array((*size, 3)))
        else:
            image = shared_copy(pixels.squeeze())
        depth = None if self._align is None else self._depth(frames, self._align.process(frames))
        return Frame(stamp=stamp, image=image, intrinsics=self.intrinsics, depth=depth)

    def _depth(self, frames: Any, aligned: Any) -> Any:
        """The SDK moves each depth to its colour pixel, but leaves it measured along the depth sensor's axis.

        So z = (z_depth - t_z) / (R_z . ray), where R_z and t_z are the last row of the transform from the colour
        frame to the depth frame, and ray = ((u - cx) / fx, (v - cy) / fy, 1).
        """
        if self._depth_axis is None:
            lens = self.intrinsics
            to_depth = frames.get_color_frame().profile.get_extrinsics_to(frames.get_depth_frame().profile)
            x, y, z = to_depth.rotation[2::3]  # it is stored column by column
            rows, columns = np.ogrid[: lens.height, : lens.width]
            slant = x * (columns - lens.cx) / lens.fx + y * (rows - lens.cy) / lens.fy + z
            self._depth_axis = slant.astype(np.float32), to_depth.translation[2]
        slant, origin = self._depth_axis
        counts = np.asarray(aligned.get_depth_frame().get_data())
        depth = (counts * np.float32(frames.get_depth_frame().get_units()) - origin) / slant
        depth[(counts == 0) | (counts == 0xFFFF)] = np.nan  # unmatched, or saturated
        return depth
