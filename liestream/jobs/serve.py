"""`liestream serve`: serves one device to another process or machine, until the time is up or a signal arrives."""

import signal
from collections.abc import Callable
from pathlib import Path
from typing import Any

from liestream.config.device_names import DeviceOptions, make_camera
from liestream.config.setup import Setup
from liestream.runtime.arm_server import ArmServer
from liestream.runtime.graph import Graph
from liestream.runtime.motor import Drive
from liestream.sinks.publish import publish_through
from liestream.sources import camera
from liestream.transport.network.publisher import GraphPublisher
from liestream.transport.network.wire import Compression
from liestream.transport.network.zmq_socket import checked_address

Log = Callable[[str], None]


def serve_arm(
    cell: Setup, address: str, keys: Path | None, enable_motion: bool, duration: float | None, log: Log
) -> dict[str, Any]:
    """Serves an arm, and once it is at rest returns the counts of commands and refusals, and the faults."""
    arm, _, enabled = cell.arm_device(enable_motion)
    drive = Drive(cell.robot, arm, cell.speed or 1.0, enabled)
    server = ArmServer(drive, address, keys)
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: server.stop())
    log(f"serving the arm at {server.address}")
    if not drive.enabled:
        log("it can be read, but will not move without --enable-motion")
    if server.speed < drive.speed:
        log(f"it keeps to {server.speed:.0%} of its velocity limits, so that it can stop within 0.7 s")
    server.run(duration)
    counts = {"commands": server.accepted, "watchdog_stops": server.gate.watchdog_stops, "stalls": server.stalls}
    return {"ok": not server.faults, **counts, "refused": dict(server.refused), "faults": server.faults}


def serve_camera(
    spec: str, address: str, keys: Path | None, compression: Compression, duration: float | None, log: Log
) -> dict[str, Any]:
    """Publishes a camera's frames, and returns the counts of frames and refusals, and the faults."""

    def bind() -> GraphPublisher:
        publisher = GraphPublisher(address, compression=compression, keys=keys)
        log(f"serving the camera at {publisher.address}")
        return publisher

    checked_address(address, keys)
    graph = Graph()
    graph.stream("sent", publish_through(camera(make_camera(spec, DeviceOptions())), bind))
    report = graph.run(duration)
    sent = report.streams["sent"].messages
    refused = {key.partition(": ")[2]: count for key, count in report.drops.items() if key.startswith("publisher: ")}
    return {"ok": report.ok, "frames": sent, "refused": refused, "faults": list(report.faults)}
