"""The mechanics of a simulated arm's joints: sag, encoder counts, backlash, resonance and the error of each zero."""

import math

import numpy as np

from liestream.errors import InputError
from liestream.messages import Array
from liestream.robots import Robot
from liestream.robots.dynamics import PER_LINK, Dynamics
from liestream.sim.flaws import Flaws

_POSES = 500  # among which the greatest torque of gravity is sought


class Drivetrain:
    """From the motors' positions m, which the encoders measure, to the links' positions, which a camera sees.

        gear = clip(gear, m - backlash / 2, m + backlash / 2)
        link'' = w^2 (gear - link) + 2 damping w (gear' - link'),    w = 2 pi resonance

    The gear's speed is constant within a step, so the spring's deflection, link - gear, rings freely and is solved
    exactly. `links` includes the zeros' errors. An angle that is given as one number leaves sliding joints alone.
    """

    def __init__(self, robot: Robot, flaws: Flaws, start: Array, seed: int) -> None:
        draws = np.random.default_rng([seed, 2]).uniform(-1, 1, (4, robot.dof))
        turning, spread = np.asarray(robot.screws[:, :3].any(axis=1), np.float64), 1 + flaws.spread * draws

        def each(name: str, shares: Array) -> Array:
            values = np.array(getattr(flaws, name))
            if values.shape not in ((), (robot.dof,)):
                raise InputError(f"the flaw {name} has {len(values)} numbers; give one, or one for each of {robot.dof}")
            return values if values.ndim else values * shares

        self._lags = each("lag", spread[0])
        self._same_lag = float(self._lags[0]) if not np.ptp(self._lags) else None
        self._slack = each("backlash", spread[1] * turning) / 2
        rates = 2 * math.pi * each("resonance", spread[2])
        self._springy, self._zeros = rates > 0, each("zero_error", draws[3] * turning)
        self._poles = np.where(self._springy, rates, 1) * complex(-flaws.damping, math.sqrt(1 - flaws.damping**2))
        self._count = 2 * math.pi / flaws.counts if flaws.counts else 0.0
        self._turning, self._sag = turning, each("sag", turning)
        self._gravity = _Gravity(robot, turning) if self._sag.any() else None
        self._gear, self._speed, self._ringing = start, np.zeros(robot.dof), np.zeros(robot.dof, complex)
        self.rigid = not (self._slack.any() or self._springy.any() or self._zeros.any())
        self.links = start if self.rigid else start + self._zeros

    def remaining(self, seconds: float) -> Array | float:
        """The share of a motor's distance from where it settles that is left after this time."""
        if self._same_lag is not None:
            return math.exp(-seconds / self._same_lag) if self._same_lag else 0.0
        return np.exp(-seconds / np.maximum(self._lags, 1e-12))

    def settled(self, command: Array, motors: Array) -> Array:
        """Where the motors settle: proportional control holds the torque of gravity only by an error."""
        return command if self._gravity is None else command - self._sag * self._gravity.load(motors)

    def counted(self, motors: Array) -> Array:
        """What the encoders read."""
        return np.where(self._turning, np.rint(motors / self._count) * self._count, motors) if self._count else motors

    def follow(self, motors: Array, seconds: float) -> None:
        """Moves the links on, over a step at whose end the motors are here."""
        gear = np.minimum(np.maximum(self._gear, motors - self._slack), motors + self._slack)
        speed = (gear - self._gear) / seconds
        # The deflection is the imaginary part. A jump in the gear's speed changes its rate by the opposite amount.
        kick = (self._speed - speed) * self._springy / self._poles.imag
        self._ringing = (self._ringing + kick) * np.exp(self._poles * seconds)
        self._gear, self._speed, self.links = gear, speed, gear + self._ringing.imag + self._zeros


class _Gravity:
    """The torque of gravity, as a share of the greatest that any of the `turning` joints bears anywhere."""

    def __init__(self, robot: Robot, turning: Array) -> None:
        self._dynamics, self._rest = Dynamics(robot), np.zeros(robot.dof)
        if not self._dynamics.parameters[::PER_LINK].any():  # A URDF without masses gets equal ones at its joints.
            parameters = np.zeros((robot.dof, PER_LINK))
            parameters[:, 0] = 1
            parameters[-1] += self._dynamics.kilogram_at_tip()
            self._dynamics = Dynamics(robot, parameters.ravel())
        low = np.where(np.isfinite(robot.lower), robot.lower, -math.pi)
        high = np.where(np.isfinite(robot.upper), robot.upper, math.pi)
        poses = np.random.default_rng(0).uniform(low, high, (_POSES, robot.dof))
        torques = np.array([self._dynamics.torque(q, self._rest, self._rest) for q in poses])
        self._greatest = max(float(np.abs(torques * turning).max()), 1e-6)

    def load(self, q: Array) -> Array:
        return self._dynamics.torque(q, self._rest, self._rest) / self._greatest
