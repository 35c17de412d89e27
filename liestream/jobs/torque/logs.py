"""Reads logs for torque models from tables and recordings."""

import os
from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from liestream.errors import InputError
from liestream.lie import Array
from liestream.messages import JointState
from liestream.models.torque.logs import TorqueLog, checked_gains
from liestream.recording.reader import Recording
from liestream.recording.ros.storage import storage_of
from liestream.recording.tables.columns import Columns
from liestream.recording.tables.reader import read_joints
from liestream.robots import Robot
from liestream.streams.clock import NS

File = str | os.PathLike[str]


@dataclass(frozen=True, kw_only=True)
class LogFormat:
    """How to read a log. `columns` and the units are as in `read_joints`.

    `gains` are N m for a unit of current, one number or one a joint. They apply to the columns of currents, or without
    such to those of torques. `skip` names a column that is not 0 in contact, `base_velocity` the columns of a
    mobile base's velocity, and `stream` a recording's joints.
    """

    columns: Columns | None = None
    time_unit: str | None = None
    angle_unit: str | None = None
    gains: ArrayLike | None = None
    skip: str | None = None
    base_velocity: Sequence[str] = ()
    stream: str | None = None


def read_log(path: File, robot: Robot | None, form: LogFormat) -> tuple[TorqueLog, Array]:
    """The log, and each row's time in seconds as the file has it."""
    path = Path(path).expanduser()
    if not path.exists():
        raise InputError(f"{path}: no such file; expected a table or a recording of joints")
    if not path.is_dir() and not (path.is_file() and storage_of(path)):
        return _table(path, robot, form)
    if form.columns or form.time_unit or form.angle_unit or form.skip or form.base_velocity:
        raise InputError(f"{path} is a recording, and columns and units are for tables; `liestream export` makes one")
    return _recorded(Recording(path), robot, form)


def _table(path: Path, robot: Robot | None, form: LogFormat) -> tuple[TorqueLog, Array]:
    if form.stream:
        raise InputError(f"{path} is a table, and --stream is for recordings; leave it out")
    table = read_joints(path, robot=robot, columns=form.columns, time_unit=form.time_unit, angle_unit=form.angle_unit)
    tau = table.tau if form.gains is None or table.current is None else table.current
    if tau is None and table.current is not None:
        raise InputError(f"{path} has currents and no torques; give each motor's N m for a unit of current as --gains")
    if tau is None:
        raise InputError(f"{path} has no columns tau0, tau1, ...; name the torques, as in --columns tau=effort")
    log = TorqueLog(
        name=str(path),
        stamps=table.stamps,
        q=table.q,
        dq=np.array([state.dq for state in table.messages()]) if table.dq is None else table.dq,
        tau=tau if form.gains is None else tau * checked_gains(form.gains, tau.shape[1]),
        base_velocity=np.column_stack([table.column(name) for name in form.base_velocity])
        if form.base_velocity
        else None,
        skip=None if form.skip is None else table.column(form.skip) != 0,
    )
    return log, table.t


def _recorded(recording: Recording, robot: Robot | None, form: LogFormat) -> tuple[TorqueLog, Array]:
    stream = form.stream or _joint_stream(recording)
    stamps, numbers, dof = array("q"), array("d"), 0
    for entry in recording.entries(stream, robot):
        state = entry.message
        if not isinstance(state, JointState) or state.tau is None:
            raise InputError(f"{recording.path}: {stream} has no joint torques; record an arm that reports them")
        dof = dof or len(state.q)
        if not len(state.q) == len(state.dq) == len(state.tau) == dof:
            raise InputError(f"{recording.path}: the number of joints in {stream} changes; give the robot")
        stamps.append(state.stamp)
        numbers.extend(np.concatenate([state.q, state.dq, state.tau]).tolist())
    if not stamps:
        raise InputError(f"{recording.path}: {stream} is empty; record the arm while it moves")
    q, dq, tau = np.array(numbers).reshape(len(stamps), 3, dof).swapaxes(0, 1)
    tau = tau if form.gains is None else tau * checked_gains(form.gains, dof)
    log = TorqueLog(name=str(recording.path), stamps=np.array(stamps), q=q, dq=dq, tau=tau)
    return log, log.stamps / NS


def _joint_stream(recording: Recording) -> str:
    if "joints" in recording.streams():
        return "joints"
    found = [topic.name for topic in recording.summary().topics if topic.type.endswith("JointState") and topic.count]
    if not found:
        raise InputError(f"{recording.path} has no joint readings; record an arm that reports torques")
    if len(found) > 1:
        raise InputError(f"{recording.path}: choose the joints with --stream; it has {', '.join(found)}")
    return found[0]
