"""`liestream doctor`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

from typer import Option

from liestream.cli.output import Json, Outcome

if TYPE_CHECKING:
    from liestream.jobs.doctor.diagnosis import Diagnosis


def doctor(
    duration: Annotated[float, Option(metavar="SECONDS", help="How long to time the motor loop.")] = 2.0,
    as_json: Json = False,
) -> Outcome:
    """List devices, their names, extras and missing libraries, and time the motor loop.

    Only a simulated arm moves, and no network is searched. It fails only if the base install is broken.
    """
    from liestream.jobs.doctor.diagnosis import diagnose

    found = diagnose(duration)
    return Outcome("\n".join(_lines(found)), {"ok": not found.broken, **asdict(found)}, not found.broken)


def _lines(found: Diagnosis) -> Iterator[str]:
    yield "Devices"
    for device in found.devices:
        yield f"  {device.kind:10}  {device.address}  {device.name}" + (f": {device.advice}" if device.advice else "")
    if not found.devices:
        yield "  no RealSense, video node, USB serial port or SpaceMouse found"
    yield "Device names"
    for kind, names in found.device_names.items():
        yield f"  --{kind:8}  {', '.join(names)}"
    yield "Extras"
    for extra in found.extras:
        yield f"  {extra.name:10}  {'missing' if extra.missing else 'installed':9}  {extra.install}"
    yield "System libraries"
    for library in found.missing_libraries:
        yield f"  {library.name} is missing, which {library.needed_by} needs: {library.install}"
    if not found.missing_libraries:
        yield "  none missing"
    yield "Motor loop"
    if found.motor_core is None:
        yield "  no core of its own, and so no real-time priority: that takes Linux and two cores"
    else:
        refused = "no; set rtprio to 50 for your user in /etc/security/limits.conf"
        yield f"  core of its own: {found.motor_core}"
        yield f"  real-time priority: {'yes' if found.real_time else refused}"
    if loop := found.loop:
        yield f"  rate: {loop.rate:.1f} Hz of 1000, over {loop.ticks} ticks"
        median, p99, worst = (1e3 * value for value in (loop.jitter_median, loop.jitter_p99, loop.jitter_max))
        yield f"  jitter: median {median:.3f} ms, 99th percentile {p99:.3f} ms, worst {worst:.3f} ms"
    yield from [f"BROKEN: {problem}" for problem in found.broken] or ["The base install works."]
