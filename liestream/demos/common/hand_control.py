"""What `liestream run` adds to any graph: teleoperation devices by name, and the results of a dry run."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import reactivex as rx
from reactivex import Observable
from reactivex import operators as ops

from liestream import sources
from liestream.demos.demo import Demo
from liestream.errors import InputError
from liestream.lie import Feature
from liestream.messages import JointCommand
from liestream.runtime.graph import Graph, spec_of
from liestream.streams.device_protocols import has_gripper

_HANDS = {"keyboard": sources.keyboard, "spacemouse": sources.spacemouse}
_LONGEST_VALIDITY = 10**9  # ns; a script that dies must not leave a motion running


def hand_control(spec: str, keys: Path | None) -> Observable[Feature]:
    """The intention of `keyboard`, `spacemouse`, or a script that publishes Features at a ZeroMQ address."""
    if spec in _HANDS:
        return _HANDS[spec]()
    if "://" not in spec:
        raise InputError(f"--hand is keyboard, spacemouse, or an address such as tcp://127.0.0.1:5600; not {spec!r}")
    return sources.subscribe(spec, "script", keys=keys).pipe(ops.map(_short_lived))


def connect_gripper(graph: Graph, specs: Sequence[str]) -> None:
    """Connects the teleoperation devices' buttons to the arm's gripper, if it has one."""
    devices = [graph[spec] for spec in specs if spec in _HANDS]
    for plan in list(spec_of(graph).arms.values()):
        if devices and has_gripper(plan.drive.arm):
            openings = rx.merge(*devices).pipe(ops.pluck_attr("grip"), ops.filter(lambda grip: grip is not None))
            graph.grip(plan.drive.arm, openings)


def with_dry_run_results(demo: Demo) -> Demo:
    """If an arm is not enabled, adds the last command that it would have been sent to the results."""
    idle = [plan for plan in spec_of(demo.graph).arms.values() if not plan.drive.enabled]
    if not idle:
        return demo
    commands: deque[JointCommand] = deque(maxlen=1)
    demo.graph[idle[0].stream("commands")].subscribe(commands.append)

    def results() -> dict[str, Any]:
        unsent = commands[0].q.round(3).tolist() if commands else None
        return {"would_send": unsent, "motion": "off; add --enable-motion to move the arm", **demo.results()}

    return replace(demo, results=results)


def _short_lived(message: object) -> Feature:
    if not isinstance(message, Feature):
        raise InputError(f"a script steers by sending ls.Features, not a {type(message).__name__}")
    return replace(message, until=min(message.until, message.stamp + _LONGEST_VALIDITY))
