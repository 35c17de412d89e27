"""Sources for devices that are polled, and for streams that emit on other threads."""

from collections.abc import Callable
from numbers import Integral
from typing import Generic, TypeVar

from reactivex import Observable

from liestream.errors import Fault, InputError
from liestream.messages import Frame
from liestream.streams.bounded_queue import Keep
from liestream.streams.clock import NS, nanoseconds
from liestream.streams.device_protocols import Camera, Sensor
from liestream.streams.inlet import Inlet
from liestream.streams.named_streams import stream_of

Message = TypeVar("Message")

_CAMERA_TIMEOUT = 0.4  # seconds


def camera(device: Camera, name: str = "camera") -> Observable[Frame]:
    """A camera's frames. While the graph is busy only the newest is kept, and 0.4 s without one is an incident.

    Example: `frames = ls.sources.camera(ls.devices.VideoCamera("clip.mp4"))`
    """

    def check(frame: Frame, now: int) -> None:
        if not isinstance(frame, Frame) or not isinstance(frame.stamp, Integral):
            raise Fault("read() must return None, or a Frame whose stamp is whole nanoseconds")
        if frame.stamp > now + nanoseconds(10 + device.period):
            raise Fault(
                f"a frame is stamped {(frame.stamp - now) / NS:.3g} s in the future; "
                "stamps are on the graph's clock, whose present read() is given as `now`"
            )

    return stream_of(Inlet(name, device, kind="camera", timeout=_CAMERA_TIMEOUT, check=check))


def sensor(device: Sensor[Message], name: str, *, keep: Keep = "newest") -> Observable[Message]:
    """The messages of anything with a camera's `period`, `open()`, `read(now)` and `close()`.

    While the graph is busy the newest is kept, or with `keep="all"` up to 10,000, beyond which the run fails.

    Example: `forces = ls.sources.sensor(MyForceSensor(), "forces", keep="all")`
    """
    return stream_of(Inlet(name, device, keep=keep))


def external(stream: Observable[Message], name: str, *, keep: Keep = "newest") -> Observable[Message]:
    """Brings a stream that emits on another thread, such as a Subject fed by callbacks, onto the graph's thread.

    Example: `poses = ls.sources.external(subject, "poses")`
    """
    if not isinstance(stream, Observable):
        raise InputError(f"sources.external takes a reactivex Observable, not a {type(stream).__name__}")
    device = _ExternalStream(stream, lambda message: inlet.queue.put(message))
    inlet: Inlet[Message] = Inlet(name, device, kind="stream", keep=keep)
    return stream_of(inlet)


class _ExternalStream(Generic[Message]):
    """A stream as a sensor. Its messages go straight to `put`, and `read` only raises once it completes or fails."""

    period = 0.001

    def __init__(self, stream: Observable[Message], put: Callable[[Message], object]) -> None:
        self._stream, self._put = stream, put
        self._end: Exception | None = None

    def open(self) -> None:
        self._subscription = self._stream.subscribe(self._on_next, self._finish, lambda: self._finish(EOFError()))

    def read(self, now: int) -> None:
        if self._end is not None:
            raise self._end

    def close(self) -> None:
        self._subscription.dispose()

    def _on_next(self, message: Message) -> None:
        try:
            if self._end is None:
                self._put(message)
        except Fault as error:
            self._finish(error)

    def _finish(self, end: Exception) -> None:
        self._end = self._end or end
