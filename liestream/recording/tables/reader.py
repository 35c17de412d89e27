"""Reads joint logs and pose tables from CSV and similar text files."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from liestream.lie import so3
from liestream.messages import Array, JointState, Pose
from liestream.recording.tables import columns as table_columns
from liestream.recording.tables.columns import ANGLE_UNITS, LENGTH_UNITS, TIME_UNITS, Columns, scale
from liestream.recording.tables.text import Rows, Sheet, open_sheet
from liestream.robots import Robot
from liestream.streams.clock import NS

_BLOCK = 10_000
_MAX_SECONDS = 1e10  # the year 2286 as an epoch stamp
_MAX_SPAN = 9e9  # seconds whose nanoseconds fit 64 bits


@dataclass(frozen=True, kw_only=True, eq=False)
class _Table:
    lines: NDArray[np.int64]
    _sheet: Sheet = field(repr=False)

    def __len__(self) -> int:
        return len(self.lines)

    def column(self, name: str | int) -> Array:
        """Any column of numbers, by name or index, in the file's unit. It is read from the file now."""
        rows = self._sheet.read([table_columns.find(self._sheet, name)])
        if not np.array_equal(rows.lines[: len(self)], self.lines):
            raise self._sheet.error(None, "the file has changed since it was read; read it again")
        return rows.values[: len(self), 0]


@dataclass(frozen=True, kw_only=True, eq=False)
class JointTable(_Table):
    """A log of joints, with a row for each reading and a column for each joint from base to tip.

    `t` is seconds as in the file, `stamps` whole nanoseconds since the first row, and `lines` each row's line in the
    file. `q` is in rad (or m), `dq` in rad/s, and `tau` and `current` are as in the file.
    """

    t: Array
    stamps: NDArray[np.int64]
    q: Array
    dq: Array | None = None
    tau: Array | None = None
    current: Array | None = None

    def messages(self) -> Iterator[JointState]:
        """The rows, stamped from 0. Without `dq`, the velocity is the change since the row before."""
        dq = np.zeros(self.q.shape[1])
        for row, stamp in enumerate(self.stamps):
            if self.dq is not None:
                dq = self.dq[row]
            elif row and stamp > self.stamps[row - 1]:
                dq = (self.q[row] - self.q[row - 1]) * (NS / (stamp - self.stamps[row - 1]))
            tau = None if self.tau is None else self.tau[row].copy()
            yield JointState(stamp=int(stamp), q=self.q[row].copy(), dq=dq.copy(), tau=tau)


@dataclass(frozen=True, kw_only=True, eq=False)
class PoseTable(_Table):
    """N x 4 x 4 `poses` in metres. `t`, `stamps` and `lines` are as in a `JointTable`; the times may be absent."""

    t: Array | None
    stamps: NDArray[np.int64] | None
    poses: Array

    def messages(self) -> Iterator[Pose]:
        """The rows, stamped from 0. Without times they are a second apart."""
        for row, pose in enumerate(self.poses):
            yield Pose(stamp=row * NS if self.stamps is None else int(self.stamps[row]), pose=pose.copy())


def read_joints(
    path: str | os.PathLike[str],
    *,
    robot: Robot | None = None,
    columns: Columns | None = None,
    time_unit: str | None = None,
    angle_unit: str | None = None,
) -> JointTable:
    """Reads a table with a time and joint positions, and perhaps velocities, torques and motor currents.

    Args:
        robot: Lets columns be named after its joints, and checks their number and unit.
        columns: From `t`, `q0`, `dq0`, `tau0`, `current0`, ... to a column's name, or its index counted from 0.
            `q`, `dq`, `tau` and `current` take a range of indices (`"1-6"`) or what numbered names share (`"A"`).
        time_unit: s, ms, us, ns or min. By default the header's, or else seconds.
        angle_unit: rad, deg or rev, also for velocities. By default the header's, or else radians.
    """
    sheet = open_sheet(Path(path))
    time, places = table_columns.joint_columns(sheet, columns or {}, robot.joint_names if robot else ())
    dof = len(places["q"])
    sliding = [not screw[:3].any() for screw in robot.screws] if robot else [False] * dof

    def factor(key: str, joint: int) -> float | None:
        index = places[key][joint]
        unit = table_columns.name_and_unit(sheet.names[index])[1] or ""
        if sliding[joint] or unit.removesuffix("/s") in LENGTH_UNITS:
            return scale(sheet, index, None, LENGTH_UNITS, "the column one of the units")
        return scale(sheet, index, angle_unit, ANGLE_UNITS, "angle_unit")

    stated = [factor("q", joint) for joint in range(dof)]
    rows = sheet.read([index for indices in places.values() for index in indices], time)
    arrays = {key: rows.values[:, k * dof : (k + 1) * dof] for k, key in enumerate(places)}
    for joint in range(dof):
        arrays["q"][:, joint] *= stated[joint] or 1.0
        if "dq" in arrays:
            arrays["dq"][:, joint] *= factor("dq", joint) or stated[joint] or 1.0
        if robot and stated[joint] is None and not sliding[joint]:
            reach = max(-robot.lower[joint], robot.upper[joint], np.pi) + np.pi
            if len(beyond := np.flatnonzero(np.abs(arrays["q"][:, joint]) > reach)):
                raise sheet.error(
                    int(rows.lines[beyond[0]]),
                    f"{sheet.label(places['q'][joint])} holds {arrays['q'][beyond[0], joint]:g}, far beyond the limits "
                    f"of {robot.joint_names[joint]} in radians; if these are degrees, give the angle unit deg",
                )
    t, stamps = _times(sheet, rows, time, time_unit)
    return JointTable(lines=rows.lines, _sheet=sheet, t=t, stamps=stamps, **arrays)


def read_poses(
    path: str | os.PathLike[str],
    *,
    columns: Columns | None = None,
    time_unit: str | None = None,
    length_unit: str | None = None,
) -> PoseTable:
    """Reads a table with `x, y, z, qx, qy, qz, qw` and perhaps `t`.

    Args:
        columns: From those names to a column's name, or its index counted from 0.
        time_unit: s, ms, us, ns or min. By default the header's, or else seconds.
        length_unit: m, cm, mm or in. By default the header's, or else metres.
    """
    sheet = open_sheet(Path(path))
    time, places = table_columns.pose_columns(sheet, columns or {})
    factors = [scale(sheet, index, length_unit, LENGTH_UNITS, "length_unit") or 1.0 for index in places[:3]]
    rows = sheet.read(places, time)
    lengths = np.hypot.reduce(rows.values[:, 3:], axis=1)
    if len(wrong := np.flatnonzero(np.abs(lengths - 1) > 0.1)):
        problem = "is zero" if lengths[wrong[0]] == 0 else f"has length {lengths[wrong[0]]:.3g}"
        raise sheet.error(
            int(rows.lines[wrong[0]]),
            f"the quaternion {problem}, and a rotation's has length 1; check the columns, or delete the row",
        )
    poses = np.zeros((len(lengths), 4, 4))
    poses[:, 3, 3] = 1
    poses[:, :3, 3] = rows.values[:, :3] * factors
    for start in range(0, len(poses), _BLOCK):
        poses[start : start + _BLOCK, :3, :3] = so3.from_quaternion(rows.values[start : start + _BLOCK, 3:])
    t, stamps = (None, None) if time is None else _times(sheet, rows, time, time_unit)
    return PoseTable(lines=rows.lines, _sheet=sheet, t=t, stamps=stamps, poses=poses)


def _times(sheet: Sheet, rows: Rows, index: int, unit: str | None) -> tuple[Array, NDArray[np.int64]]:
    # Only nanoseconds since 1970 get this large. Smaller numbers could be in several units.
    factor = scale(sheet, index, unit, TIME_UNITS, "time_unit") or (1e-9 if rows.times[0] > 1e17 else 1.0)
    t = rows.times * factor
    if max(-t[0], t[-1]) > _MAX_SECONDS or t[-1] - t[0] > _MAX_SPAN:
        row = 0 if abs(t[0]) > _MAX_SECONDS else -1
        raise sheet.error(
            int(rows.lines[row]), f"a time of {t[row]:.4g} seconds is centuries; give the time unit: ms, us or ns"
        )
    return t, np.rint(rows.elapsed * (factor * NS)).astype(np.int64)
