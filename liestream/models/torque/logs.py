"""Logs of free motion, their validation, and the training samples that are made of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from liestream.errors import InputError
from liestream.lie import Array, as_floats
from liestream.models.torque.signals import LAG, ROWS, SETTLING, LowPass, Signals
from liestream.robots import Robot
from liestream.robots.limits import per_joint
from liestream.streams.clock import NS

Mask = NDArray[np.bool_]
MAX_JOINTS = 16
LARGEST = 1e9
SLOW_PERIOD = 0.15  # seconds between rows, beyond which the unit of time is in doubt
_MIN_ROWS = 20
_HELD_OUT = 0.2
_MAX_SPEED = 30.0


def farthest_radians(robot: Robot) -> Array:
    """For each joint, a position so far beyond its limits that it must be in another unit."""
    return np.asarray(np.minimum(np.maximum(np.maximum(-robot.lower, robot.upper), np.pi) + np.pi, LARGEST))


def checked_gains(gains: ArrayLike, dof: int) -> Array:
    """Each joint's N m for a unit of current."""
    values = per_joint(as_floats(gains, "gains").squeeze(), dof, "gains")
    if not (np.isfinite(values).all() and values.all()):
        raise InputError(f"gains are N m for a unit of current, finite and not 0; got {gains!r}")
    return values


@dataclass(frozen=True, kw_only=True, eq=False)
class TorqueLog:
    """A row for each reading: `stamps` in nanoseconds, and `q`, `dq` and `tau` with a column for each joint.

    `base_velocity` has any columns that tell how a mobile base moves. Rows where `skip` is set are not learnt from.
    """

    stamps: NDArray[np.int64]
    q: Array
    dq: Array
    tau: Array
    base_velocity: Array | None = None
    skip: Mask | None = None
    name: str = "the log"

    @property
    def base(self) -> Array:
        """`base_velocity`, or no columns."""
        return np.zeros((len(self.stamps), 0)) if self.base_velocity is None else self.base_velocity

    def check(self, robot: Robot | None) -> None:
        """Refuses what cannot be a log of this robot in SI units."""
        rows, shape = len(self.stamps), np.shape(self.q)
        if len(shape) != 2 or not rows or shape[0] != rows or not shape == np.shape(self.dq) == np.shape(self.tau):
            raise InputError(f"{self.name}: q, dq and tau must each have a row for each stamp and a column a joint")
        if np.ndim(self.base) != 2 or len(self.base) != rows or (self.skip is not None and len(self.skip) != rows):
            raise InputError(f"{self.name}: base_velocity and skip must have a row for each of the {rows} stamps")
        if robot and shape[1] != robot.dof:
            raise InputError(f"{self.name} has {shape[1]} joints, but {robot.name} has {robot.dof}; check the robot")
        if not 1 <= shape[1] <= MAX_JOINTS:
            raise InputError(f"{self.name} has {shape[1]} joints; from 1 to {MAX_JOINTS} are supported")
        for what, values in (("q", self.q), ("dq", self.dq), ("tau", self.tau), ("base_velocity", self.base)):
            for row, joint in np.argwhere(~(np.abs(values) < LARGEST))[:1]:
                raise InputError(f"{self.name}: {what}{joint} is {values[row, joint]} in row {row}; remove that row")
        for row in np.flatnonzero(np.diff(self.stamps) < 0)[:1]:
            raise InputError(f"{self.name}: time runs backwards in row {row + 1}; give each run as a log of its own")
        self._check_units(robot)

    def _check_units(self, robot: Robot | None) -> None:
        for joint, (q, dq) in enumerate(zip(self.q.T, self.dq.T, strict=True)):
            # Without limits, only an endless joint gets far, and it begins within a turn or two or gets there slowly.
            reach = farthest_radians(robot)[joint] if robot else np.inf
            beyond = np.abs(q).max() > reach or (robot is None and np.abs(q).min() > 4 * np.pi)
            if beyond or np.percentile(np.abs(dq), 95) > _MAX_SPEED:
                raise InputError(
                    f"{self.name}: q{joint} reaches {np.abs(q).max():.4g} and dq{joint} {np.abs(dq).max():.4g}, which "
                    "looks like degrees; give radians, or --angle-unit deg"
                )
        if robot is None and (np.abs(self.q).max(axis=0) > 4 * np.pi).sum() > self.q.shape[1] / 2:
            raise InputError(f"{self.name}: most joints pass two turns, as if in degrees; give --angle-unit deg")
        steps = np.diff(self.stamps)[:, None] / NS
        even = steps[:, 0] <= 3 * np.median(steps) if len(steps) else np.zeros(0, bool)
        stated, travelled = (self.dq[1:] * steps)[even], np.diff(self.q, axis=0)[even]
        if np.abs(np.cumsum(travelled, axis=0)).max(initial=0) > 0.2 and np.abs(travelled).max() < np.pi:
            ratio = np.abs(stated).sum() / np.abs(travelled).sum()
            if not 0.1 < ratio < 8:
                raise InputError(
                    f"{self.name}: dq is {ratio:.4g} times the rate at which q changes; is one in degrees and the "
                    "other in radians, or does the time need a --time-unit?"
                )


class Samples:
    """The logs, concatenated and run through `Signals`. `learn` marks the first 80% of each, `held_out` the rest.

    `smooth` has each row's filtered signals, `windows` the network's inputs, and `tick` each row's newest window.
    """

    def __init__(self, logs: Sequence[TorqueLog]) -> None:
        kept = [np.flatnonzero(np.diff(log.stamps, prepend=log.stamps[0] - 1) > 0) for log in logs]
        count, self.dof = sum(map(len, kept)), logs[0].q.shape[1]
        self.smooth = np.empty((count, ROWS, self.dof))
        self.dt, self.tick = np.empty(count), np.empty(count, np.int64)  # dt is 0 after a gap
        self.learn, self.held_out = np.zeros(count, bool), np.zeros(count, bool)
        self.gaps = start = 0
        windows: list[NDArray[np.float32]] = []
        for log, rows in zip(logs, kept, strict=True):
            usable = start + np.flatnonzero(self._read(log, rows, start, windows))
            first_held_out = round(len(usable) * (1 - _HELD_OUT))
            self.learn[usable[:first_held_out]] = self.held_out[usable[first_held_out:]] = True
            start += len(rows)
        self.windows, self.usable = np.array(windows), self.learn | self.held_out
        if self.usable.sum() < _MIN_ROWS or not self.held_out.any():
            raise InputError(
                f"{', '.join(log.name for log in logs)}: only {self.usable.sum()} rows are free of contact and gaps; "
                "record at least some seconds of free motion, and check the unit of time"
            )
        self.seconds = np.cumsum(self.dt)
        self.period = float(np.median(self.dt[self.usable]))

    def filtered(self, values: Array) -> Array:
        """A value for each row, after the filter that `smooth` went through."""
        result, low_pass = np.empty_like(values), LowPass(values.shape[1])
        for row, dt in enumerate(self.dt.tolist()):
            low_pass.input[...] = values[row]
            low_pass.step(dt)
            result[row] = low_pass.output
        return result

    def undelayed(self, values: Array) -> Array:
        """Filtered values moved back by the filter's delay: smoothing without lag, for targets only."""
        later = self.seconds + max(2 * LAG - self.period / 2, 0.0)
        return np.column_stack([np.interp(later, self.seconds, column) for column in values.T])

    def _read(self, log: TorqueLog, rows: NDArray[np.intp], start: int, windows: list[NDArray[np.float32]]) -> Mask:
        signals, base = Signals(self.dof), log.base
        seconds = (log.stamps[rows] - log.stamps[0]) / NS
        steps, usable = np.diff(log.stamps[rows], prepend=log.stamps[0]) / NS, np.empty(len(rows), bool)
        usual = float(np.median(steps))
        for place, (row, dt) in enumerate(zip(rows.tolist(), steps.tolist(), strict=True)):
            if signals.step(dt, log.q[row], log.dq[row], log.tau[row], base[row]):
                windows.append(signals.window.astype(np.float32))
            self.smooth[start + place], self.tick[start + place] = signals.smooth, len(windows) - 1
            self.dt[start + place], usable[place] = dt if signals.age else 0.0, signals.age >= SETTLING
            self.gaps += not signals.age and dt > 2 * usual
        if log.skip is not None:  # a touch lingers in the filter, and a label is seldom on time
            touched = (log.stamps[np.asarray(log.skip, bool)] - log.stamps[0]) / NS
            usable &= np.searchsorted(touched, seconds - SETTLING) == np.searchsorted(touched, seconds + SETTLING)
        return usable
