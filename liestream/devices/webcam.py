"""A driver for USB (UVC) webcams, and any other camera that OpenCV's VideoCapture opens."""

import os
import sys
from pathlib import Path
from typing import Any

import cv2

from liestream.devices.frame_grabber import HOST_CLOCK, Connection, FrameGrabber, check_mode
from liestream.devices.video import quiet_opencv
from liestream.errors import Fault, InputError
from liestream.messages import Frame, Intrinsics
from liestream.shared_memory import shared_array
from liestream.streams.clock import NS
from liestream.streams.device_registry import register_camera

_MAX_FAILURES = 3  # in a row; a single torn frame is no reason to reconnect


@register_camera("webcam")
@register_camera("webcam:N")
class Webcam:
    """A camera whose buffers are drained all the time, so that no frame is stale. It reconnects after unplugging.

    Args:
        device: OpenCV's number for it, or a path such as "/dev/video2".
        width, height: In pixels. By default those of `intrinsics`, or else the camera's own.
        fps: The rate to ask for. Once it is open, `period` tells what the driver granted.
        intrinsics: Its calibration, which pose estimation needs.
    """

    _shape: tuple[int, ...] = (1, 1, 3)  # of the last image, so that the next is decoded into shared memory

    def __init__(
        self,
        device: int | str | os.PathLike[str] = 0,
        *,
        width: int | None = None,
        height: int | None = None,
        fps: float | None = None,
        intrinsics: Intrinsics | None = None,
    ) -> None:
        check_mode(width, height, fps)
        if intrinsics is not None:
            if width not in (None, intrinsics.width) or height not in (None, intrinsics.height):
                raise InputError(
                    f"the intrinsics are for {intrinsics.width}x{intrinsics.height} pixels; "
                    "leave width and height out, or calibrate at that size"
                )
            width, height = intrinsics.width, intrinsics.height
        self._source = _source(device)
        self._name = f"camera {self._source}"
        self._width, self._height, self._fps = width, height, fps
        self.period, self.intrinsics = 1 / (fps or 30), intrinsics
        self._grabber: FrameGrabber | None = None

    def open(self) -> None:
        """Connects and waits for the first frame."""
        self.close()
        source = _persistent_name(self._source)
        self._grabber = FrameGrabber(self._name, lambda: self._stream(source))

    def read(self, now: int) -> Frame | None:
        """The newest frame not yet returned, waiting up to a period; None while the camera is unplugged."""
        if self._grabber is None:
            raise Fault(f"{self._name} is not open; call open() before read()")
        return self._grabber.take(now, self.period)

    def close(self) -> None:
        """Releases the camera."""
        if self._grabber is not None:
            self._grabber.close()
        self._grabber = None

    def _stream(self, source: int | str) -> Connection:
        with quiet_opencv():  # or each retry prints warnings
            capture = cv2.VideoCapture(source, cv2.CAP_V4L2 if sys.platform == "linux" else cv2.CAP_ANY)
        try:
            if not capture.isOpened():
                raise InputError(f"{self._name} cannot be opened: {_open_failure(source)}")
            self._set_mode(capture)
            failures = 0
            while failures < _MAX_FAILURES:
                frame = self._grab(capture)
                failures = 0 if frame else failures + 1
                yield frame
        finally:
            capture.release()

    def _set_mode(self, capture: cv2.VideoCapture) -> None:
        # The number of buffers is left alone: with one, Video4Linux misses every other frame.
        asked = {
            cv2.CAP_PROP_FRAME_WIDTH: self._width,
            cv2.CAP_PROP_FRAME_HEIGHT: self._height,
            cv2.CAP_PROP_FPS: self._fps,
        }
        wanted = {key: value for key, value in asked.items() if value}
        for compressed in (False, True):  # USB 2 carries large or quick frames only as JPEG
            if compressed:
                capture.set(cv2.CAP_PROP_FOURCC, cv2.VideoWriter.fourcc(*"MJPG"))
            for key, value in wanted.items():
                capture.set(key, value)
            if all(abs(capture.get(key) - value) < 1 for key, value in wanted.items()):
                break
        if 1 <= (fps := capture.get(cv2.CAP_PROP_FPS)) <= 1000:
            self.period = 1 / fps

    def _grab(self, capture: cv2.VideoCapture) -> Frame | None:
        image: Any
        try:
            if not capture.grab():
                return None
            arrived, by_driver = HOST_CLOCK.now(), capture.get(cv2.CAP_PROP_POS_MSEC) * 1e6
            decoded, image = capture.retrieve(shared_array(self._shape))
        except cv2.error:
            return None
        if not decoded or image is None:
            return None
        self._shape = image.shape
        height, width = self._shape[:2]
        if self._width not in (None, width) or self._height not in (None, height):
            raise InputError(
                f"{self._name} gives {width}x{height} pixels, not {self._width or width}x{self._height or height}; "
                "`v4l2-ctl --list-formats-ext` lists its sizes"
            )
        # Other backends than Video4Linux give 0, or count from a start of their own.
        stamp = round(by_driver) if 0 <= arrived - by_driver < 2 * NS else arrived
        return Frame(stamp=stamp, image=image, intrinsics=self.intrinsics)


def _source(given: object) -> int | str:
    if isinstance(given, str) and given.isdecimal() and len(given) < 10:
        given = int(given)
    if isinstance(given, int) and 0 <= given < 100:  # OpenCV reads the hundreds as a backend
        return given
    if not isinstance(given, str | os.PathLike) or "\0" in str(given):
        raise InputError(f"a camera is a number from 0 to 99 or a device such as /dev/video0, not {given!r}")
    if os.path.isfile(given) or os.path.isdir(given):  # noqa: PTH112, PTH113 (Path raises for too long a name)
        raise InputError(f"{given} is no camera; play a video or a folder of images with VideoCamera")
    return str(Path(given))


def _node(source: int | str) -> Path:
    return Path(f"/dev/video{source}" if isinstance(source, int) else source)


def _persistent_name(source: int | str) -> int | str:
    """A camera may come back under another number, but udev's link follows it."""
    node = _node(source).resolve()
    links = Path("/dev/v4l/by-id").glob("*") if _node(source) == node else ()
    return next((str(link) for link in links if link.resolve() == node), source)


def _open_failure(source: int | str) -> str:
    node = _node(source)
    if sys.platform == "linux" and not node.exists():
        return f"there is no {node}; `liestream doctor` lists the cameras"
    if sys.platform == "linux" and not os.access(node, os.R_OK | os.W_OK):
        return f"you may not use {node}; run `sudo usermod -aG video $USER` and log in again"
    return "another program uses it, or it gives no video (a camera's second node often carries metadata only)"
