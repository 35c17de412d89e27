"""Trains any of the estimators: first on four fifths of each log, to measure its error, and then on all."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from liestream.errors import InputError, require
from liestream.lie import Array
from liestream.models.torque.familiarity import Familiarity
from liestream.models.torque.identification import identify
from liestream.models.torque.logs import SLOW_PERIOD, Mask, Samples, TorqueLog
from liestream.models.torque.model import ESTIMATORS, TorqueModel
from liestream.models.torque.onnx_export import export
from liestream.models.torque.physics import Physics
from liestream.models.torque.signals import DQ, SLOW, TAU, Q
from liestream.models.torque.thresholds import fit_thresholds
from liestream.robots import Robot

if TYPE_CHECKING:
    from liestream.models.torque.network import Network, Windows

EPOCHS = 150
_MIN_THRESHOLD = 0.01  # of the most loaded joint's torque: sensors drift by more than a short log shows
_SHORT_SECONDS = 10.0
_STILL = 0.02  # rad
_BEYOND_LIMITS = 0.1  # rad


@dataclass(frozen=True, kw_only=True, eq=False)
class Validation:
    """How the estimator did before it saw the held-out rows. Torques are filtered, with a column for each joint."""

    model: TorqueModel
    seconds: Array
    measured: Array
    error: Array
    threshold: Array
    learn: Mask
    held_out: Mask
    epochs: int
    interrupted: bool
    warnings: list[str]


def train(
    logs: Sequence[TorqueLog],
    robot: Robot | None,
    out: Path,
    *,
    estimator: str = "default",
    seed: int = 0,
    epochs: int = EPOCHS,
    gains: Array | None = None,
    progress: Callable[[int, float], None] = lambda epoch, error: None,
) -> Validation:
    """Writes the model to `out`. `progress` gets each epoch's number and held-out error in N m."""
    _check(logs, robot, estimator, seed, epochs)
    samples = Samples(logs)
    learn, held_out, usable, tau = samples.learn, samples.held_out, samples.usable, samples.smooth[:, TAU]
    states = samples.windows[:, -1, : 2 * samples.dof + logs[0].base.shape[1]].astype(float)

    def fit_physics(rows: Mask) -> tuple[Physics | None, Array, Familiarity]:
        physics = None if estimator == "lstm" else identify(samples.smooth[rows], robot)
        modelled = np.array([physics.evaluator(row)() for row in samples.smooth]) if physics else np.zeros_like(tau)
        return physics, modelled, Familiarity.of(states[np.unique(samples.tick[rows])])

    physics, modelled, familiarity = fit_physics(learn)
    final_physics, final_modelled, final_familiarity = fit_physics(usable)
    falls_back = physics is not None and robot is not None
    error = physics_error = tau - modelled
    network, inputs, epochs_run, interrupted = None, 0, 0, False
    if estimator in ("default", "lstm"):
        inputs = states.shape[1] if estimator == "lstm" else samples.windows.shape[2]
        network, correction, epochs_run, interrupted = _learn(
            samples, inputs, physics_error, tau - final_modelled, seed, epochs, progress
        )
        if falls_back:
            correction *= np.array([[familiarity(state)] for state in states])
        error = physics_error - samples.filtered(correction[samples.tick])

    change = np.abs(modelled - samples.filtered(modelled))
    causes = np.stack([np.ones_like(tau), samples.smooth[:, SLOW], np.abs(samples.smooth[:, DQ]), change], axis=1)
    friction = final_physics.friction if final_physics else np.zeros(samples.dof)
    least = max(_MIN_THRESHOLD * float(np.sqrt(np.mean(tau[usable] ** 2, axis=0)).max()), 1e-6)
    near = fit_thresholds(error, causes, learn, held_out, friction, least)
    far = fit_thresholds(physics_error, causes, learn, held_out, friction, least)
    if not falls_back:  # nothing is known away from the training data
        far[0] += tau[usable].std(axis=0) + 5 * least
    model = TorqueModel(
        estimator=estimator,
        joint_names=robot.joint_names if robot else tuple(f"q{joint}" for joint in range(samples.dof)),
        robot=robot,
        base_inputs=logs[0].base.shape[1],
        inputs=inputs,
        period=samples.period,
        physics=final_physics,
        familiarity=final_familiarity,
        near=near,
        far=far,
        noise=np.sqrt(np.mean(error[held_out] ** 2, axis=0)),
        gains=gains,
    )
    export(out, model, network, samples.windows)
    return Validation(
        model=model,
        seconds=samples.seconds,
        measured=tau,
        error=error,
        threshold=(causes * near).sum(axis=1),
        learn=learn,
        held_out=held_out,
        epochs=epochs_run,
        interrupted=interrupted,
        warnings=_warnings(samples, model),
    )


def _learn(
    samples: Samples,
    inputs: int,
    residual: Array,
    final_residual: Array,
    seed: int,
    epochs: int,
    progress: Callable[[int, float], None],
) -> tuple[Network, Array, int, bool]:
    """The network, its output for each window before it saw the held-out rows, its epochs, and whether interrupted."""
    from liestream.models.torque.network import Network, fit, polish, seeded

    windows = np.ascontiguousarray(samples.windows[:, :, :inputs])

    def pairs(values: Array, rows: Mask) -> tuple[Windows, Array]:
        """An output is held until the next tick, so its target is the mean of the rows up to then."""
        ticks, starts, counts = np.unique(samples.tick[rows], return_index=True, return_counts=True)
        return windows[ticks], np.add.reduceat(samples.undelayed(values)[rows], starts) / counts[:, None]

    with seeded(seed):
        network = Network(*(learn := pairs(residual, samples.learn)))
        epochs_run, interrupted = fit(network, learn, pairs(residual, samples.held_out), epochs, progress)
        correction = network.predict(windows)
        if not interrupted:
            with suppress(KeyboardInterrupt):
                polish(network, *pairs(final_residual, samples.usable), -(-epochs_run // 4))
    return network, correction, epochs_run, interrupted


def _check(logs: Sequence[TorqueLog], robot: Robot | None, estimator: str, seed: int, epochs: int) -> None:
    if estimator not in ESTIMATORS:
        raise InputError(f"the estimator is one of {', '.join(ESTIMATORS)}, not {estimator!r}")
    if robot is None and estimator in ("rigid", "observer"):
        raise InputError(f"the estimator {estimator} needs the robot's kinematics; give --urdf and --tip, or --robot")
    if epochs < 1 or not 0 <= seed < 2**63:
        raise InputError(f"epochs must be at least 1 and the seed from 0 to 2**63, not {epochs} and {seed}")
    if not logs:
        raise InputError("there is no log to learn from; give at least one")
    for log in logs:
        log.check(robot)
        if (log.q.shape[1], log.base.shape[1]) != (logs[0].q.shape[1], logs[0].base.shape[1]):
            raise InputError(f"{log.name} and {logs[0].name} differ in their joints or base; give logs of one robot")
    if not any(log.tau.any() for log in logs):
        raise InputError(f"{logs[0].name}: every torque is 0; give the measured torques, or currents with --gains")
    require("onnx", "train")
    if estimator in ("default", "lstm"):
        require("torch", "train")


def _warnings(samples: Samples, model: TorqueModel) -> list[str]:
    q, speed = samples.smooth[samples.usable, Q], np.abs(samples.smooth[samples.usable, DQ]).max()
    spans = list(zip(model.joint_names, q.min(axis=0), q.max(axis=0), strict=True))
    still = [f"{name} at {(low + high) / 2:.2f}" for name, low, high in spans if high - low < _STILL]
    ranges = ", ".join(f"{name} from {low:.2f} to {high:.2f}" for name, low, high in spans)
    holds = f"the model holds for {ranges} rad, at up to {speed:.2f} rad/s"
    warnings = []
    if len(still) == samples.dof:
        holds = "the model holds at that one pose"
        warnings.append(f"the arm never moved: the model holds only at rest, with {', '.join(still)} rad")
    elif still:
        warnings.append(f"some joints never moved: the model holds only with {', '.join(still)} rad")
    if (seconds := samples.dt[samples.usable].sum()) < _SHORT_SECONDS:
        warnings.append(f"there are only {seconds:.1f} s to learn from, so the thresholds are rough; {holds}")
    if samples.gaps:
        warnings.append(f"gaps in time: {samples.gaps}; only the stretches between them were learnt, and {holds}")
    if samples.period > SLOW_PERIOD:
        warnings.append(
            f"rows are {samples.period:.3g} s apart, too slow to learn from; if they are not, give --time-unit"
        )
    if (robot := model.robot) is not None:
        beyond = np.maximum(robot.lower - q.min(axis=0), q.max(axis=0) - robot.upper)
        if beyond.max() > _BEYOND_LIMITS:
            name = robot.joint_names[beyond.argmax()]
            warnings.append(f"{name} goes {beyond.max():.2f} rad beyond its limits; is the log of {robot.name}?")
    return warnings
