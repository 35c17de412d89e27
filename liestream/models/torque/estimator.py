"""Estimates the external torque and wrench from joint readings, and detects contact."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.lapack import dposv

from liestream.errors import InputError
from liestream.lie import Array, as_floats
from liestream.messages import JointState, TorqueEstimate
from liestream.models.torque.logs import LARGEST, farthest_radians
from liestream.models.torque.model import TorqueModel
from liestream.models.torque.observer import MomentumObserver
from liestream.models.torque.signals import DQ, LAG, SETTLING, SLOW, TAU, WINDOW, LowPass, Q, Signals
from liestream.models.torque.tare import Tare
from liestream.models.torque.thresholds import CAUSES, MODEL_SIGMAS
from liestream.robots import Robot
from liestream.streams.clock import NS

_RELEASE, _QUIET = 0.7, 0.03  # contact ends once its strength has been below this for so many seconds
_DAMPING = 2e-4 * np.eye(6)  # keeps the wrench finite at a singularity, and for fewer than six joints
_NO_BASE = np.zeros(0)


class TorqueEstimator:
    """Runs a torque model on one arm. Give each estimator a model of its own, as `Physics` keeps scratch space.

        external = lowpass(tau) - physics(lowpass(signals)) - lowpass(network) - tare
        wrench = -(J J^T + lambda I)^-1 J external,    strength = max |external / threshold|

    J is the tip's Jacobian, and contact begins at a strength above 1. `robot` must match the model's. For a model
    trained without one, it supplies J.
    """

    def __init__(self, model: TorqueModel, robot: Robot | None = None) -> None:
        if robot is not None:
            model.check_robot(robot)
        self._model, self._robot = model, robot or model.robot
        dof, physics = model.dof, model.physics
        self._signals, self._tare = Signals(dof), Tare(self._robot, dof)
        self._observer = None
        if model.estimator == "observer" and physics and physics.bodies:
            self._observer = MomentumObserver(physics.bodies, physics.own)
        reach = farthest_radians(self._robot) if self._robot else np.abs(model.poses).max(axis=0) + 4 * np.pi
        self._bounds = np.concatenate([reach, np.full(2 * dof + model.base_inputs, LARGEST)])
        self._shape, self._base_shape, self._min_reach = (dof,), (model.base_inputs,), float(reach.min())
        self._filter = LowPass(2, dof)  # of the network's torque and the physics'
        self._causes, self._weights, self._ones = np.ones((CAUSES, dof)), model.near, np.ones(CAUSES)
        self._near_minus_far = model.near - model.far
        # Rows are taken once, since indexing costs a step as much as its arithmetic does.
        self._torques = (*self._filter.input, *self._filter.output)
        self._rows = (*(self._signals.smooth[row] for row in (TAU, SLOW, DQ)), *self._causes[1:])
        both = (self._signals.smooth, self._signals.now)
        self._physics = None if physics is None else tuple(map(physics.evaluator, both))
        self._window, self._output = np.zeros((WINDOW, 1, model.inputs), np.float32), np.zeros((1, dof), np.float32)
        self._infer = model.network.bind({"window": self._window}, {"torque": self._output}) if model.network else None
        self._last: TorqueEstimate | None = None
        self._to_wrench: Array | None = None
        self._quiet = math.inf

    def step(self, state: JointState, base_velocity: ArrayLike | None = None) -> TorqueEstimate:
        """Takes the next reading, at any rate. For 64 ms after the first one or after a gap, no contact begins."""
        q, dq, tau, base = self._checked(state, base_velocity)
        last, signals, physics = self._last, self._signals, self._physics
        dt = 0.0 if last is None else (state.stamp - last.stamp) / NS
        if last is not None and dt <= 0:
            if dt < 0:
                raise InputError(f"a joint reading is {-dt:.3g} s older than the one before; give them in order")
            return replace(last)
        if ticked := signals.step(dt, q, dq, tau, base):
            self._tick()
        smooth, (learnt, modelled, lagged_learnt, lagged_modelled) = signals.smooth, self._torques
        measured, slow, speed, by_slowness, by_speed, by_change = self._rows
        if physics is None:
            expected = learnt.copy()
        else:
            of_smooth, of_now = physics
            modelled[...], expected = of_smooth(), learnt + of_now()
        dt = dt if signals.age else 0.0
        self._filter.step(dt)
        external = self._observer.step(signals.now, dt) if self._observer else measured - modelled - lagged_learnt
        if ticked:
            self._tare.observe(external, smooth, signals.age)
        if (bias := self._tare.bias(smooth)) is not None:
            external, expected = external - bias, expected + bias

        strength = 0.0
        if signals.age >= SETTLING and not self._tare.waiting:
            by_slowness[...] = slow
            np.abs(speed, by_speed)
            np.abs(modelled - lagged_modelled, by_change)
            strength = max(map(abs, (external / self._ones.dot(self._causes * self._weights)).tolist()))
            self._quiet = self._quiet + dt if strength < _RELEASE else 0.0
        self._last = TorqueEstimate(
            stamp=state.stamp,
            expected=expected,
            external=external,
            wrench=None if self._to_wrench is None else self._to_wrench.dot(external),
            contact=strength > 1 or (last is not None and last.contact and self._quiet < _QUIET),
            strength=strength,
        )
        return self._last

    def tare(self) -> None:
        """Declares that nothing has touched the arm for the last half second, and zeroes the external torque.

        What a weight at the tip explains is kept as a payload, and the rest as an offset. Called before the first half
        second of readings, it takes effect after that.
        """
        self._tare.waiting = True

    def _tick(self) -> None:
        """Updates what changes slowly, at the network's rate: its output, the thresholds and the wrench's matrix."""
        model, signals, learnt = self._model, self._signals, self._torques[0]
        familiar = model.familiarity(signals.window[-1]) if model.inputs else 0.0
        trust = familiar if model.falls_back else 1.0
        if self._infer is not None and trust > 1e-3:
            self._window[:, 0] = signals.window[:, : model.inputs]
            self._infer()
            learnt[...] = self._output
            if not math.isfinite(math.hypot(*learnt.tolist())):
                raise InputError(f"{model.name}: its network gives no numbers; train it again")
            learnt *= trust
        else:
            learnt[...] = 0
        self._weights = model.far + familiar * self._near_minus_far
        constant = self._weights[0]
        # Slower readings leave the filter fewer samples to average.
        if (slower := min(signals.period, 4 * LAG) / model.period) > 1:
            constant *= math.sqrt(slower)
        if model.falls_back:  # a state can look familiar and be reached in a new way, so the correction may be wrong
            constant += abs(learnt)
        if model.physics is not None and model.physics.is_fitted and familiar < 0.99:
            constant += (1 - familiar) * MODEL_SIGMAS * model.physics.uncertainty(signals.smooth)
        if self._robot is not None:
            jacobian = self._robot.jacobian(signals.smooth[Q])
            self._to_wrench = dposv(jacobian.dot(jacobian.T) + _DAMPING, -jacobian)[1]

    def _checked(self, state: JointState, base_velocity: ArrayLike | None) -> tuple[Array, Array, Array, Array]:
        if state.tau is None:
            raise InputError("the joint reading has no torques; use an arm that reports tau, as sim.Arm(torques=True)")
        q, dq, tau = np.asarray(state.q, float), np.asarray(state.dq, float), np.asarray(state.tau, float)
        base = _NO_BASE if base_velocity is None else as_floats(base_velocity, "base_velocity").copy()
        if not q.shape == dq.shape == tau.shape == self._shape:
            raise InputError(
                f"{self._model.name} is a model for a robot of {self._model.dof} joints, but the reading has "
                f"{q.size} positions, {dq.size} velocities and {tau.size} torques; use one for this robot"
            )
        if base.shape != self._base_shape:
            raise InputError(
                f"{self._model.name} was trained with {self._model.base_inputs} velocities of the base, "
                f"but is given {base.size}; give the same as in training, with --base-velocity or base_velocity="
            )
        others = math.hypot(*dq.tolist(), *tau.tolist(), *base.tolist())
        if not (math.hypot(*q.tolist()) < self._min_reach and others < LARGEST):  # norms are quick, and show a NaN
            self._check_each(np.concatenate([q, dq, tau, base]), state.stamp)
        return q, dq, tau, base

    def _check_each(self, values: Array, stamp: int) -> None:
        if False in (valid := (np.abs(values) < self._bounds).tolist()):
            place = valid.index(False)
            kind = min(place // self._model.dof, 3)
            name = f"{('q', 'dq', 'tau', 'base velocity ')[kind]}{place - kind * self._model.dof}"
            cause = "which looks like degrees; give radians" if abs(values[place]) < LARGEST else "so check the sensor"
            raise InputError(f"{name} is {values[place]:g} in the reading at {stamp / NS:.3f} s, {cause}")
