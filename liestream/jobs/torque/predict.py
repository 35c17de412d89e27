"""Runs a torque model over a log."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from liestream.atomic_file import atomic_write
from liestream.errors import InputError
from liestream.jobs.torque.logs import File, LogFormat, read_log
from liestream.lie import Array
from liestream.messages import JointState
from liestream.models.torque.estimator import TorqueEstimator
from liestream.models.torque.logs import SLOW_PERIOD, Mask, TorqueLog
from liestream.models.torque.model import TorqueModel, read_model
from liestream.robots import Robot
from liestream.streams.clock import NS

_ELSEWHERE = 0.3  # rad by which a joint is outside the range of the training
_UNEXPLAINED, _NOISES = 0.25, 5.0  # torques do not fit beyond this share of their size, and so many held-out errors
_NEARLY_ALL = 0.9


@dataclass(frozen=True, kw_only=True)
class Prediction:
    """`rms` is of measured minus expected torque over all joints, in N m; `contacts` are their starts and ends."""

    out: str
    rows: int
    rms: float
    contacts: list[tuple[float, float]]
    warnings: list[str]


def predict_torque(
    model: File, log: File, out: File, robot: Robot | None = None, *, form: LogFormat | None = None, force: bool = False
) -> Prediction:
    """Writes a row for each of the log's: t, the expected tau0.., external0.. and contact (0 or 1)."""
    trained, form = read_model(model), form or LogFormat()
    estimator, robot = TorqueEstimator(trained, robot), robot or trained.robot
    with atomic_write(Path(out), [".csv"], force=force, inputs=[Path(log)]) as draft, draft.open("w") as file:
        read, seconds = _read(trained, log, robot, form)
        names = [f"{kind}{joint}" for kind in ("tau", "external") for joint in range(trained.dof)]
        file.write(",".join(["t", *names, "contact"]) + "\n")
        errors, contact, base = np.empty(len(seconds)), np.zeros(len(seconds), bool), read.base
        for row, (t, stamp) in enumerate(zip(seconds.tolist(), read.stamps.tolist(), strict=True)):
            estimate = estimator.step(
                JointState(stamp=stamp, q=read.q[row], dq=read.dq[row], tau=read.tau[row]), base[row]
            )
            torques = ",".join(f"{value:.6g}" for value in [*estimate.expected.tolist(), *estimate.external.tolist()])
            file.write(f"{t!r},{torques},{estimate.contact:d}\n")
            errors[row], contact[row] = np.linalg.norm(read.tau[row] - estimate.expected), estimate.contact
        warnings = _check_fit(trained, read, errors, contact)
    edges = np.flatnonzero(np.diff(contact, prepend=False, append=False)).reshape(-1, 2)
    return Prediction(
        out=str(out),
        rows=len(seconds),
        rms=float(np.sqrt(np.mean(errors**2) / trained.dof)),
        contacts=[(float(seconds[start]), float(seconds[end - 1])) for start, end in edges],
        warnings=warnings,
    )


def _read(model: TorqueModel, path: File, robot: Robot | None, form: LogFormat) -> tuple[TorqueLog, Array]:
    """Reads the log. A wrong number of joints is reported as the model's mismatch, which the reader cannot know."""
    try:
        log, seconds = read_log(path, robot, form if form.gains is not None else replace(form, gains=model.gains))
        joints = log.q.shape[1]
    except InputError:
        joints = model.dof
        with suppress(InputError):
            joints = read_log(path, None, form)[0].q.shape[1]
        if joints == model.dof:
            raise
    if joints != model.dof:
        raise InputError(
            f"{model.name} is a model for another robot: it has {model.dof} joints, and {path} has {joints}; "
            f"train one for this arm, or map its columns, as in --columns q=1-{model.dof}"
        )
    log.check(robot)
    return log, seconds


def _check_fit(model: TorqueModel, log: TorqueLog, errors: Array, contact: Mask) -> list[str]:
    """Refuses a log whose poses and torques are both unlike the model's. Either alone may be the same arm."""
    low, high = model.poses.min(axis=0), model.poses.max(axis=0)
    outside = np.maximum(low - log.q, log.q - high) > _ELSEWHERE
    elsewhere, joint = outside.any(axis=1).mean(), outside.sum(axis=0).argmax()
    learnt = f"{model.joint_names[joint]} was learnt from {low[joint]:.2f} to {high[joint]:.2f} rad"
    error, size = np.median(errors), np.median(np.linalg.norm(log.tau, axis=1))
    # With torques of 0, only the expected ones are wanted.
    misfit = size > 0 and error > max(_UNEXPLAINED * size, _NOISES * np.linalg.norm(model.noise))
    if misfit and elsewhere > _NEARLY_ALL:
        raise InputError(
            f"{model.name} is a model for another robot, or for other poses, than {log.name}: it misses the torques by "
            f"{error / size:.0%}, and {learnt}; train one on this arm in these poses"
        )
    warnings = []
    if misfit or contact.mean() > _NEARLY_ALL:
        warnings.append("most torques do not fit: is the model for another robot, motion, payload or unit of torque?")
    if elsewhere > 1 - _NEARLY_ALL and not model.falls_back:
        warnings.append(f"{elsewhere:.0%} of the rows are at poses where the model does not hold; {learnt}")
    if len(log.stamps) > 1 and (period := np.median(np.diff(log.stamps)) / NS) > SLOW_PERIOD:
        warnings.append(f"rows are {period:.3g} s apart, too slow to detect contact; if they are not, give --time-unit")
    return warnings
