"""When a RealSense's colour frame was exposed, from its timestamp and metadata."""

from collections import deque
from dataclasses import dataclass

_MS, _US = 1_000_000, 1000  # in nanoseconds
_MAX_TRANSIT = 1000.0  # ms
_WINDOW = 2000 * _MS  # clocks that drift by 100 ppm part by 0.2 ms in this time
_MIN_LEAD = 200  # µs


@dataclass(frozen=True, kw_only=True)
class Timing:
    """A frame's timing metadata, in the SDK's units. None where it is not reported."""

    domain: str  # global_time, hardware_clock or system_time
    timestamp: float  # ms in that domain: the start of readout, or in system_time the arrival
    time_of_arrival: int | None = None  # ms of wall time: the SDK had the whole frame
    backend_timestamp: int | None = None  # ms of wall time: the kernel had its first packet
    frame_timestamp: int | None = None  # µs of the device's 32-bit clock: the start of readout
    sensor_timestamp: int | None = None  # likewise: the middle of the exposure
    actual_exposure: int | None = None  # 100 µs for a colour sensor, µs for a stereo module


def exposure_lead(timing: Timing, period: float) -> int:
    """Nanoseconds from the middle of the exposure to the start of readout; 0 without metadata."""
    exposure = timing.actual_exposure or 0
    if timing.frame_timestamp is not None and timing.sensor_timestamp is not None:
        lead = (timing.frame_timestamp - timing.sensor_timestamp) % 2**32
        # A D400's colour sensor may report some 30 µs beside an exposure of 16 ms.
        if (lead >= _MIN_LEAD or abs(2 * lead - exposure) <= 2) and lead <= 2e6 * period:
            return lead * _US
    return min(exposure * 50 * _US, round(period * 0.5e9))


class _ClockOffset:
    """A minimum-delay filter for the offset of two clocks: offset = min(received - sent) over the last 2 s."""

    def __init__(self) -> None:
        self._samples: deque[tuple[int, int]] = deque()

    def offset(self, sent: int, received: int) -> int:
        samples = self._samples
        if samples and sent < samples[-1][0]:  # the clock wrapped or was set back
            samples.clear()
        samples.append((sent, received - sent))
        while samples[0][0] < sent - _WINDOW:
            samples.popleft()
        return min(offset for _, offset in samples)


class Stamper:
    """Maps the frames of one connection to the host's monotonic clock."""

    def __init__(self, period: float) -> None:
        self._period, self._wall, self._device = period, _ClockOffset(), _ClockOffset()

    def stamp(self, timing: Timing, received: int, set_arrival: int | None = None) -> int:
        """The mid-exposure of a frame received at `received` (ns), whose set was complete at `set_arrival` (ms)."""
        readout = received
        if arrival := timing.time_of_arrival:
            earliest = float(arrival)
            for known in (timing.backend_timestamp, timing.timestamp if timing.domain == "global_time" else None):
                # Global time is unreliable until the SDK has fitted the device's clock.
                if known is not None and -1 <= arrival - known < _MAX_TRANSIT:
                    earliest = known
            readout = round(earliest * _MS) + self._wall.offset((set_arrival or arrival) * _MS, received)
        if timing.domain == "hardware_clock":
            on_device = round(timing.timestamp * _MS)
            readout = on_device + self._device.offset(on_device, readout)
        return min(readout, received) - exposure_lead(timing, self._period)
