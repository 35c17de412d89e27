"""The report of a run: its faults, incidents, warnings, rates, latencies and drops."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from liestream.streams.health import Incident

_BINS_PER_E = 50  # latencies are kept to 2%, in memory that does not grow with the run


@dataclass(frozen=True)
class StreamReport:
    """A stream's message count, rate in Hz, and seconds from stamp to emission (median, p99; None if unstamped)."""

    messages: int
    rate: float
    latency: float | None
    latency_p99: float | None


@dataclass(frozen=True)
class ArmReport:
    """The seconds by which an arm lags its commands, the number of its ticks that came over half a period late,
    and the seconds for which each limit held it back.
    """

    lag: float
    late: int
    limited: Mapping[str, float]


@dataclass(frozen=True)
class _Run:
    duration: float
    interrupted: bool
    faults: tuple[str, ...]
    incidents: tuple[Incident, ...]
    streams: Mapping[str, StreamReport]
    drops: Mapping[str, int]
    arms: Mapping[str, ArmReport]


@dataclass(frozen=True)
class Report(_Run):
    """A run so far: `faults` are why it had to stop, and `incidents` are problems that did not stop it.

    `warnings` say what looks amiss. They have no bearing on `ok`.
    """

    warnings: tuple[str, ...] = ()

    @property
    def causes(self) -> tuple[str, ...]:
        """The faults, and the causes of the ongoing incidents."""
        return (*self.faults, *(incident.cause for incident in self.incidents if incident.end is None))

    @property
    def ok(self) -> bool:
        """Whether there are no `causes`."""
        return not self.causes

    def as_dict(self) -> dict[str, Any]:
        """The whole report, as plain values for JSON."""
        return {"ok": self.ok, **asdict(self)}

    def __str__(self) -> str:
        verdict = "failed" if self.causes else "was interrupted" if self.interrupted else "ended well"
        width = max(map(len, ["stream", *self.streams]))
        lines = [f"The run {verdict} after {self.duration:.2f} s."]
        lines.append(f"  {'stream':{width}}  messages      Hz  latency ms  p99 ms")
        for name, s in self.streams.items():
            median, worst = ("-" if value is None else f"{value * 1e3:.1f}" for value in (s.latency, s.latency_p99))
            lines.append(f"  {name:{width}}  {s.messages:8}  {s.rate:6.1f}  {median:>10}  {worst:>6}")
        lines += [f"  dropped: {count} at {place}" for place, count in self.drops.items()]
        for name, arm in self.arms.items():
            lines.append(f"  {name}: lags its commands by {arm.lag * 1e3:.0f} ms; {arm.late} ticks came late")
            lines += [f"  {name}: {why} for {seconds:.2f} s" for why, seconds in arm.limited.items()]
        for incident in self.incidents:
            end = "the end" if incident.end is None else f"{incident.end:.2f} s"
            lines.append(f"  from {incident.start:.2f} s to {end}: {incident.cause}")
        lines += [f"  warning: {warning}" for warning in self.warnings]
        return "\n".join(lines + [f"  FAULT: {fault}" for fault in self.faults])


@dataclass(frozen=True)
class _Check(_Run):  # a base of its own, so that these fields precede `warnings`, as they were released
    compared: int | None
    difference: str | None


@dataclass(frozen=True)
class ReplayReport(Report, _Check):
    """A replay. If it was checked, `compared` counts the equal messages before the first `difference`."""

    @property
    def ok(self) -> bool:
        """If it was checked, whether the outputs are the recorded ones, even those of a run that failed."""
        return super().ok if self.compared is None else self.compared > 0 and self.difference is None

    def __str__(self) -> str:
        lines = [super().__str__()]
        if self.difference is not None:
            lines.append(f"DIFFERS {self.difference}")
        elif self.compared is not None:
            lines.append(f"Identical: {self.compared} messages, bit for bit." if self.ok else "Nothing was compared.")
        return "\n".join(lines)


class Meter:
    """Measures one stream. Latencies go into a logarithmic histogram: bin = round(50 ln(nanoseconds))."""

    def __init__(self) -> None:
        self._count = self._first = self._last = 0
        self._latencies: Counter[int] = Counter()

    def add(self, message: object, now: int) -> None:
        """Counts a message that is emitted at the stamp `now`."""
        stamp = getattr(message, "stamp", None)
        if isinstance(stamp, int):
            self._latencies[round(_BINS_PER_E * math.log(max(now - stamp, 1)))] += 1
        if not self._count:
            self._first = now
        self._count, self._last = self._count + 1, now

    def report(self) -> StreamReport:
        """The figures so far."""
        rate = (self._count - 1) / (self._last - self._first) * 1e9 if self._last > self._first else 0.0
        return StreamReport(self._count, rate, self._quantile(0.5), self._quantile(0.99))

    def _quantile(self, share: float) -> float | None:
        remaining = share * self._latencies.total()
        for key in sorted(self._latencies):
            remaining -= self._latencies[key]
            if remaining <= 0:
                return round(math.exp(key / _BINS_PER_E) * 1e-9, 7)
        return None
