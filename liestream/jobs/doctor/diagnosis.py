"""Examines this machine: what is installed and plugged in, and how steadily it runs a motor loop."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TYPE_CHECKING

from liestream.errors import Fault, InputError
from liestream.jobs.doctor import installation
from liestream.runtime.realtime import make_thread_realtime, reserved_cores
from liestream.streams.device_registry import REGISTRY, usages

if TYPE_CHECKING:
    from liestream.devices.discovery import Device

_PERIOD = 0.001
_MIN_DURATION, _MAX_DURATION = 0.2, 600.0  # seconds


@dataclass(frozen=True)
class LoopTiming:
    """The motor loop's rate in Hz, and the seconds by which its intervals differ from the period."""

    ticks: int
    rate: float
    jitter_median: float
    jitter_p99: float
    jitter_max: float


@dataclass(frozen=True)
class Diagnosis:
    """The findings. Only what is `broken` keeps the base install from working."""

    broken: list[str]
    devices: list[Device]
    device_names: dict[str, list[str]]
    extras: list[installation.Extra]
    missing_libraries: list[installation.Library]
    motor_core: int | None
    real_time: bool
    loop: LoopTiming | None


def diagnose(duration: float) -> Diagnosis:
    """Inspects the machine, and runs the simulated arm at 1 kHz for `duration` seconds of live time."""
    if not _MIN_DURATION <= duration <= _MAX_DURATION:
        raise InputError(f"--duration is from {_MIN_DURATION} to {_MAX_DURATION:g} seconds, not {duration:g}")
    broken = [f"{package} is not installed; pip install {package}" for package in installation.missing_packages()]
    devices, loop = [], None
    try:  # imported here, since a broken package is a finding
        import liestream.config.device_names  # noqa: F401  registers the built-in names
        from liestream.devices import discovery

        loop = _run_loop(duration)
        devices = [*discovery.realsenses(), *discovery.nodes()]
    except ImportError as error:
        broken.append(f"a package does not import ({error}); install it again, or the library that it names")
    except (Fault, InputError, OSError) as error:
        broken.append(f"the simulated arm does not run: {error}")
    with reserved_cores(1) as (core,), ThreadPoolExecutor(1) as thread:  # the priority ends with the thread
        real_time = thread.submit(make_thread_realtime, core).result()
    extras, libraries = installation.extras(), installation.missing_libraries()
    return Diagnosis(
        broken, devices, {kind: usages(kind) for kind in REGISTRY}, extras, libraries, core, real_time, loop
    )


def loop_timing(stamps: Sequence[int], period: float) -> LoopTiming:
    """The rate and jitter of a loop that ticked at `stamps` (ns), and was meant to tick every `period` seconds."""
    import numpy as np

    if len(stamps) < 2:
        raise Fault("its motor loop did not tick")
    intervals = np.diff(stamps) * 1e-9
    median, p99, worst = map(float, np.percentile(np.abs(intervals - period), (50, 99, 100)))
    return LoopTiming(len(stamps), float(1 / intervals.mean()), median, p99, worst)


def _run_loop(duration: float) -> LoopTiming:
    import numpy as np
    import reactivex as rx

    from liestream import operators, sim
    from liestream.lie import Feature
    from liestream.robots import Robot
    from liestream.runtime.graph import Graph
    from liestream.streams.clock import nanoseconds

    robot, graph = Robot.ur5e(), Graph()
    arm = sim.Arm(robot, period=_PERIOD)
    joints = graph.joints(robot, arm)
    lift = Feature(stamp=0, until=nanoseconds(duration), twist=np.array([0, 0, 0, 0, 0, 0.03 / max(duration, 1)]))
    graph.drive(arm, rx.of(lift).pipe(operators.move(joints, robot)))
    stamps: list[int] = []
    joints.subscribe(lambda state: stamps.append(state.stamp))
    if faults := graph.run(duration, "live").faults:
        raise Fault("; ".join(faults))
    return loop_timing(stamps, _PERIOD)
