"""What is worth drawing in a recording or a table, gathered in one pass and in bounded memory."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from liestream.errors import InputError
from liestream.lie import so3
from liestream.messages import Array, JointCommand, JointState, Pose, ToolTarget
from liestream.messages.field_checks import stamp_of
from liestream.recording.journal import ARRIVALS, Entry
from liestream.recording.printable import note
from liestream.recording.reader import Recording
from liestream.recording.ros.cdr import full_name
from liestream.recording.ros.joints_and_poses import POSE_TYPES
from liestream.recording.ros.storage import storage_of
from liestream.recording.tables.reader import read_joints, read_poses
from liestream.robots import Robot
from liestream.streams.clock import NS
from liestream.viz.envelope import Envelope
from liestream.viz.styles import plots_of

PANELS = (JOINTS, SENT_JOINTS, TORQUES, TOOL, SENT_TOOL, TOOL_ERROR, TOOL_TURN, JOINT_ERROR, LATENCY) = (
    "joint positions, rad or m",
    "commanded joint positions, rad or m",
    "joint torques, N m",
    "position, m",
    "commanded position, m",
    "tool's distance from its setpoint, mm",
    "tool's angle from its setpoint, degrees",
    "reading less command, mrad or mm",
    "latency from stamp to passing, without computing time, ms",
)
MOST_SERIES = 24  # in a panel; more cannot be told apart
_MOST_JOINTS, _MOST_OWN_PANELS = 100, 12
_COMMAND_HOLDS = NS // 5


class Traces:
    """For each panel, the series that share their times, by their labels. A user's field is a panel too."""

    def __init__(self) -> None:
        self.panels: dict[str, dict[tuple[str, ...], Envelope]] = defaultdict(dict)
        self.warnings: list[str] = []

    def add(self, panel: str, labels: tuple[str, ...], stamp: int, values: Iterable[float]) -> None:
        """Takes a value for each label."""
        seconds, row = stamp / NS, [float(value) for value in values]
        if len(row) != len(labels):
            raise ValueError("there is not one value a label")
        if panel not in self.panels and panel not in PANELS and len(self.panels.keys() - PANELS) >= _MOST_OWN_PANELS:
            note(self.warnings, f"only the first {_MOST_OWN_PANELS} fields of your own messages are drawn")
            return
        series = self.panels[panel]
        if labels not in series:
            if len(series) >= MOST_SERIES:
                note(self.warnings, f"only the first {MOST_SERIES} streams are drawn in: {panel}")
                return
            series[labels] = Envelope()
        series[labels].add(seconds, row)


def read_traces(path: Path, table: Mapping[str, Any]) -> Traces:
    """`table` has the options of `read_joints`, for a file that is no recording."""
    traces = Traces()
    if path.is_file() and storage_of(path) is None and path.suffix.lower() not in (".mcap", ".bag", ".db3"):
        _add_table(traces, path, table)
        return traces
    recording = Recording(path)
    (_add_run if recording.native else _add_bag)(traces, recording)
    traces.warnings += recording.warnings
    return traces


def _add_table(traces: Traces, path: Path, options: Mapping[str, Any]) -> None:
    messages: Iterable[JointState | Pose]
    try:
        messages = read_joints(path, **options).messages()
    except InputError as no_joints:
        try:
            messages = read_poses(path, columns=options.get("columns"), time_unit=options.get("time_unit")).messages()
        except InputError:
            raise no_joints from None
    for message in messages:
        _add_message(traces, "", message)


def _add_bag(traces: Traces, recording: Recording) -> None:
    drawn = ("sensor_msgs/msg/JointState", *POSE_TYPES)
    topics = [topic.name for topic in recording.summary().topics if topic.count and full_name(topic.type) in drawn]
    for stream, _, message in recording.entries(topics):
        _add_message(traces, f"{stream} " if len(topics) > 1 else "", message)


def _add_run(traces: Traces, recording: Recording) -> None:
    arms: dict[str, _Arm] = {}
    for name, robot in (recording.native.robots() if recording.native else {}).items():
        prefix = "" if name == "arm" else f"{name}/"
        arm = _Arm(traces, prefix, robot)
        arms |= {prefix + kind: arm for kind in ("joints", "setpoints", "commands")}
    for entry in recording.entries():
        stream, time, message = entry
        if stream == ARRIVALS:
            continue
        stamp = stamp_of(message)
        try:
            if stream in arms:
                arms[stream].take(entry)
            elif plots := plots_of(message):
                for name, curves in plots.items():
                    traces.add(f"{stream}: {name}", tuple(curves), time if stamp is None else stamp, curves.values())
            elif not arms:
                _add_message(traces, f"{stream} ", message)
        except (ValueError, TypeError, LookupError, AttributeError, OverflowError):
            note(traces.warnings, f"some messages of {stream} are not drawn, since their fields are out of shape")
        if stamp is not None:
            traces.add(LATENCY, (stream,), time, [(time - stamp) / 1e6])


def _add_message(traces: Traces, prefix: str, message: object, names: Sequence[str] = ()) -> None:
    if isinstance(message, JointState):
        labels = tuple(names or (f"{prefix}joint {joint}" for joint in range(len(message.q))))[:_MOST_JOINTS]
        traces.add(JOINTS, labels, message.stamp, message.q[:_MOST_JOINTS])
        if message.tau is not None and len(message.tau) == len(message.q):
            traces.add(TORQUES, labels, message.stamp, message.tau[:_MOST_JOINTS])
    elif isinstance(message, Pose):
        traces.add(TOOL, (f"{prefix}x", f"{prefix}y", f"{prefix}z"), message.stamp, message.pose[:3, 3].tolist())


class _Arm:
    """Compares each reading with the newest setpoint and command, carried to the reading's stamp."""

    def __init__(self, traces: Traces, prefix: str, robot: Robot) -> None:
        self._traces, self._prefix, self._robot = traces, prefix, robot
        self._names = tuple(prefix + name for name in robot.joint_names)
        self._setpoint: object = None
        self._command: object = None

    def take(self, entry: Entry) -> None:
        if entry.stream.endswith("setpoints"):
            self._setpoint = getattr(entry.message, "motion", entry.message)  # an Objective has one
        elif entry.stream.endswith("commands"):
            self._command = entry.message
            if isinstance(entry.message, JointCommand):
                self._sent(entry.message)
        elif isinstance(entry.message, JointState):
            self._read(entry.message)

    def _sent(self, command: JointCommand) -> None:
        place = self._robot.pose(command.q)[:3, 3].tolist()
        self._traces.add(SENT_JOINTS, self._names[:_MOST_JOINTS], command.stamp, command.q[:_MOST_JOINTS])
        self._traces.add(SENT_TOOL, tuple(f"{self._prefix}tool {axis}" for axis in "xyz"), command.stamp, place)

    def _read(self, state: JointState) -> None:
        traces, tool = self._traces, self._robot.pose(state.q)
        _add_message(traces, "", state, self._names)
        _add_message(traces, self._prefix + "tool ", Pose(stamp=state.stamp, pose=tool))
        if (commanded := _joints_at(self._command, state.stamp)) is not None:
            traces.add(JOINT_ERROR, self._names, state.stamp, (1000 * (state.q - commanded)).tolist())
        if self._setpoint is not None:
            metres, radians = self._error(tool, state.stamp)
            label = (self._prefix.removesuffix("/"),)
            traces.add(TOOL_ERROR, label, state.stamp, [1000 * metres])
            traces.add(TOOL_TURN, label, state.stamp, [math.degrees(radians)])

    def _error(self, tool: Array, stamp: int) -> tuple[float, float]:
        """NaN, which is a gap in the curve, once the setpoint has expired."""
        target = self._setpoint
        if isinstance(target, ToolTarget) and stamp < target.until:
            seconds = (stamp - target.stamp) / NS
            travel = seconds * (target.velocity + seconds / 2 * target.acceleration)
            pivot = np.append(target.pivot, 1.0)
            place, turn = target.pose[:3] @ pivot + travel[3:], so3.exp(travel[:3]) @ target.pose[:3, :3]
        elif (q := _joints_at(target, stamp)) is not None:
            pivot, wanted = np.array([0.0, 0.0, 0.0, 1.0]), self._robot.pose(q)
            place, turn = wanted[:3, 3], wanted[:3, :3]
        else:
            return math.nan, math.nan
        return math.dist(tool[:3] @ pivot, place), math.hypot(*so3.log(turn @ tool[:3, :3].T))


def _joints_at(command: object, stamp: int) -> Array | None:
    if not isinstance(command, JointCommand) or stamp - command.stamp > _COMMAND_HOLDS:
        return None
    return command.q + command.dq * ((stamp - command.stamp) / NS)
