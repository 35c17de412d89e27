"""Trains a torque model from files, and draws its report."""

import os
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from liestream.atomic_file import atomic_write
from liestream.jobs.torque.logs import File, LogFormat, read_log
from liestream.models.torque.logs import TorqueLog, checked_gains
from liestream.models.torque.training import EPOCHS, Validation, train
from liestream.robots import Robot

_PICTURES = (".png", ".pdf", ".svg")
_MOST_POINTS = 4000


@dataclass(frozen=True, kw_only=True)
class Training:
    """What `train_torque` made. For each joint in N m: `noise`, the RMS held-out error, and the median threshold."""

    model: str
    report: str | None
    estimator: str
    joint_names: list[str]
    noise: list[float]
    thresholds: list[float]
    epochs: int
    interrupted: bool
    warnings: list[str]


def train_torque(
    logs: File | TorqueLog | Sequence[File | TorqueLog],
    robot: Robot | None = None,
    out: File = "torque.onnx",
    estimator: str = "default",
    seed: int = 0,
    *,
    form: LogFormat | None = None,
    epochs: int = EPOCHS,
    report: Path | None = None,
    force: bool = False,
    progress: Callable[[int, float], None] = lambda epoch, error: None,
) -> Training:
    """Learns an arm's torque from tables, recordings or `TorqueLog`s of motion without contact.

    Args:
        estimator: default (physics, and an LSTM on its residual), lstm, rigid or observer.
        epochs: The most; training stops once the held-out error does not fall, or at Ctrl-C with its best network.
        report: A picture to draw, with a plot for each joint.
        progress: Gets each epoch's number and held-out error in N m.
    """
    given, form = [logs] if isinstance(logs, str | os.PathLike | TorqueLog) else list(logs), form or LogFormat()
    files = [Path(log) for log in given if not isinstance(log, TorqueLog)]
    with (
        atomic_write(Path(out), [".onnx"], force=force, inputs=files) as draft,
        atomic_write(report, _PICTURES, force=force, inputs=files) if report else nullcontext() as picture,
    ):
        read = [log if isinstance(log, TorqueLog) else read_log(log, robot, form)[0] for log in given]
        gains = None if form.gains is None or not read else checked_gains(form.gains, read[0].q.shape[1])
        result = train(
            read, robot, draft, estimator=estimator, seed=seed, epochs=epochs, gains=gains, progress=progress
        )
        if picture is not None:
            _draw(picture, result)
    return Training(
        model=str(out),
        report=None if report is None else str(report),
        estimator=estimator,
        joint_names=list(result.model.joint_names),
        noise=result.model.noise.tolist(),
        thresholds=np.median(result.threshold[result.learn | result.held_out], axis=0).tolist(),
        epochs=result.epochs,
        interrupted=result.interrupted,
        warnings=result.warnings,
    )


def _draw(path: Path, result: Validation) -> None:
    from liestream.viz.plots import Curve, save_plot

    shown = slice(None, None, -(-len(result.seconds) // _MOST_POINTS))
    seconds, usable, panels = result.seconds[shown], result.learn | result.held_out, {}
    for joint, name in enumerate(result.model.joint_names):
        measured, error, threshold = (each[:, joint] for each in (result.measured, result.error, result.threshold))
        limit = np.where(usable, threshold, np.nan)[shown]
        panels[f"{name}\nN m"] = [
            Curve(seconds, measured[shown], "measured", 7, dashed=True),
            Curve(seconds, (measured - error)[shown], "expected", 0),
        ]
        panels[f"{name}\nerror, N m"] = [
            Curve(seconds, np.where(result.learn, error, np.nan)[shown], "learnt from", 0),
            Curve(seconds, np.where(result.held_out, error, np.nan)[shown], "held out", 1),
            Curve(seconds, limit, "threshold", 3),
            Curve(seconds, -limit, None, 3),
        ]
    save_plot(path, f"Torque model ({result.model.estimator}), before it saw the held-out rows", panels)
