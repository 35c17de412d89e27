"""A camera with its calibration applied."""

from dataclasses import replace

from liestream.errors import Fault
from liestream.messages import Frame, Intrinsics
from liestream.streams.clock import nanoseconds
from liestream.streams.device_protocols import Camera


class CalibratedCamera:
    """Wraps a camera: subtracts `latency` (s) from its frames' stamps, and attaches `intrinsics` if there are any."""

    def __init__(self, camera: Camera, intrinsics: Intrinsics | None, latency: float) -> None:
        self._camera, self._intrinsics, self._latency = camera, intrinsics, nanoseconds(latency)
        self.period = camera.period

    def open(self) -> None:
        """Opens the camera."""
        self._camera.open()
        self.period = self._camera.period  # a driver may have changed it on opening

    def read(self, now: int) -> Frame | None:
        """The camera's newest frame, corrected."""
        frame = self._camera.read(now)
        if not isinstance(frame, Frame):
            return frame
        lens, (height, width) = self._intrinsics, frame.image.shape[:2]
        if lens is not None and (width, height) != (lens.width, lens.height):
            raise Fault(
                f"the camera gives {width}x{height} pixels, but the set-up's intrinsics are for "
                f"{lens.width}x{lens.height}; run `liestream calibrate camera` with this camera"
            )
        return replace(frame, stamp=frame.stamp - self._latency, intrinsics=lens or frame.intrinsics)

    def close(self) -> None:
        """Closes the camera."""
        self._camera.close()
