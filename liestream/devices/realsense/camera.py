"""A RealSense camera, or a file that one recorded."""

import os
from collections.abc import Generator
from contextlib import suppress
from pathlib import Path
from typing import Any

from liestream.devices.frame_grabber import HOST_CLOCK, Connection, FrameGrabber, check_mode
from liestream.devices.realsense.playback import play
from liestream.devices.realsense.sdk import WAIT_MS, Converter, connected, info, local_context, on_usb2, sdk, timing_of
from liestream.devices.realsense.timestamps import Stamper
from liestream.errors import Fault, InputError
from liestream.messages import Frame, Intrinsics
from liestream.streams.clock import nanoseconds
from liestream.streams.device_registry import register_camera

_FIRST_FRAME_TIMEOUT, _FRAME_TIMEOUT = 5.0, 1.0  # seconds after which a camera counts as lost


class RealSense:
    """Colour frames with the device's own intrinsics, stamped at mid-exposure. It reconnects after unplugging.

    Args:
        serial: The serial number, needed if several are connected.
        width, height, fps: The colour mode. A file plays in the mode in which it was recorded.
        depth: Adds depth in metres along the colour camera's axis, for each colour pixel, NaN where unknown.
        file: A recording of the RealSense SDK to play instead, every frame of it, the first at stamp 0.
    """

    def __init__(
        self,
        serial: str | None = None,
        *,
        width: int = 640,
        height: int = 480,
        fps: int = 30,
        depth: bool = False,
        file: str | os.PathLike[str] | None = None,
    ) -> None:
        check_mode(width, height, fps)
        if serial is not None and (file is not None or not isinstance(serial, str)):
            raise InputError("give a RealSense's serial number as text, such as '012345678901', or a file, not both")
        if file is not None and not Path(file).is_file():
            raise InputError(f"there is no file {file}; give a recording of the RealSense SDK")
        sdk()
        self.serial, self.period = serial, 1 / fps
        self.intrinsics: Intrinsics | None = None  # known once it is open
        self._mode, self._depth, self._file = (width, height, fps), depth, file
        self._grabber: FrameGrabber | None = None
        self._playback: Generator[tuple[Frame, float]] | None = None
        self._upcoming: Frame | None = None

    def open(self) -> None:
        """Connects and waits for the first frame. A file starts from its beginning."""
        self.close()
        if self._file is None:
            self._grabber = FrameGrabber("the RealSense", self._stream)
            return
        self._playback = play(self._file, self._depth)
        try:
            self._upcoming, self.period = next(self._playback)
            self.intrinsics = self._upcoming.intrinsics
        except (RuntimeError, StopIteration) as error:
            wanted = "colour and depth" if self._depth else "colour"
            raise InputError(
                f"{self._file} is no RealSense recording with {wanted} frames ({str(error) or 'it is empty'}); "
                "see what it holds in the RealSense Viewer"
            ) from None

    def read(self, now: int) -> Frame | None:
        """The newest frame not yet returned, waiting up to a period; None while the camera is unplugged.

        A file gives its next frame once that is due at `now` (ns), and raises EOFError after the last.
        """
        if self._grabber is not None:
            return self._grabber.take(now, self.period)
        if self._playback is None:
            raise Fault("the RealSense is not open; call open() before read()")
        if (frame := self._upcoming) is None:
            raise EOFError(f"{self._file} has no more frames")
        if frame.stamp > now:
            return None
        self._upcoming, _ = next(self._playback, (None, 0.0))
        return frame

    def close(self) -> None:
        """Releases the camera or the file."""
        for source in (self._grabber, self._playback):
            if source is not None:
                source.close()
        self._grabber = self._playback = self._upcoming = None

    def _stream(self) -> Connection:
        rs, context = sdk(), local_context()
        pipeline = rs.pipeline(context)
        try:
            profile = pipeline.start(self._config(self._device(context)))
        except RuntimeError as error:
            raise Fault(
                f"the RealSense does not start ({error}); close other programs that use it, "
                "and check that librealsense's udev rules are installed"
            ) from None
        try:
            converter = Converter(profile.get_stream(rs.stream.color), self._depth)
            self.intrinsics, stamper = converter.intrinsics, Stamper(converter.period)
            deadline = HOST_CLOCK.now() + nanoseconds(_FIRST_FRAME_TIMEOUT)
            while True:
                arrived, frames = pipeline.try_wait_for_frames(WAIT_MS)
                received = HOST_CLOCK.now()
                if arrived and converter.is_new(frames):
                    deadline = received + nanoseconds(_FRAME_TIMEOUT + self.period)
                    set_arrival = max(timing_of(part).time_of_arrival or 0 for part in frames)
                    stamp = stamper.stamp(timing_of(frames.get_color_frame()), received, set_arrival)
                    yield converter.frame(frames, stamp)
                elif received > deadline:
                    return
                else:
                    yield None
        finally:
            with suppress(RuntimeError):  # it is unplugged
                pipeline.stop()

    def _device(self, context: Any) -> Any:
        devices = connected(context)
        if self.serial is None and len(devices) == 1:
            (self.serial,) = devices  # so that no other camera takes its place after unplugging
        if self.serial in devices:
            return devices[self.serial]
        found = ", ".join(f"{serial} ({info(device, 'name')})" for serial, device in devices.items())
        if not devices:
            raise InputError("no RealSense is connected; plug it into a USB 3 port, and run `liestream doctor`")
        if self.serial is None:
            raise InputError(f"several RealSenses are connected; give the serial number of one: {found}")
        raise InputError(f"no RealSense has the serial number {self.serial!r}; found {found}")

    def _config(self, device: Any) -> Any:
        rs = sdk()
        config, (width, height, fps) = rs.config(), self._mode
        config.enable_device(self.serial)
        colours = _modes(device, rs.stream.color, rs.format.bgr8)
        if self._mode not in colours:
            raise InputError(f"this RealSense has no colour at {width}x{height}@{fps}; {_available(device, colours)}")
        config.enable_stream(rs.stream.color, width, height, rs.format.bgr8, int(fps))
        if self._depth:
            depths = _modes(device, rs.stream.depth, rs.format.z16)
            if not (fitting := [mode for mode in depths if mode[2] == fps]):
                raise InputError(f"this RealSense has no depth at {fps} frames a second; {_available(device, depths)}")
            nearest = min(fitting, key=lambda mode: abs(mode[0] - width) + abs(mode[1] - height))
            config.enable_stream(rs.stream.depth, *nearest[:2], rs.format.z16, int(fps))
        return config


@register_camera("realsense")
@register_camera("realsense:SERIAL")
def _from_spec(serial_or_file: str | None = None, intrinsics: Intrinsics | None = None) -> RealSense:
    if Path(serial_or_file or "").suffix:
        return RealSense(file=serial_or_file)
    if intrinsics is None:
        return RealSense(serial_or_file)
    return RealSense(serial_or_file, width=intrinsics.width, height=intrinsics.height)


def _modes(device: Any, stream: Any, layout: Any) -> list[tuple[int, int, int]]:
    profiles = (profile for sensor in device.query_sensors() for profile in sensor.get_stream_profiles())
    videos = (p.as_video_stream_profile() for p in profiles if p.stream_type() == stream and p.format() == layout)
    return sorted({(video.width(), video.height(), video.fps()) for video in videos})


def _available(device: Any, modes: list[tuple[int, int, int]]) -> str:
    listed = ", ".join(f"{width}x{height}@{fps}" for width, height, fps in modes) or "none"
    return f"it has {listed}" + ("; it is on USB 2, and has more on USB 3" if on_usb2(device) else "")
