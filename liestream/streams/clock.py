"""The one place that reads the system's time."""

import time
from dataclasses import dataclass, field

NS = 1_000_000_000


def nanoseconds(seconds: float) -> int:
    """A duration as a difference of stamps."""
    return round(seconds * NS)


@dataclass(frozen=True)
class LiveClock:
    """Monotonic nanoseconds since `origin`. A copy in another process on this machine gives the same time."""

    origin: int = field(default_factory=time.monotonic_ns)

    def now(self) -> int:
        """The present stamp."""
        return time.monotonic_ns() - self.origin

    def sleep_until(self, stamp: int) -> None:
        """Sleeps until a stamp, or returns at once if it has passed."""
        if (remaining := stamp - self.now()) > 0:
            time.sleep(remaining / NS)
