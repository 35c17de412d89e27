"""Excitation trajectories for identifying an arm's dynamics, after Swevers et al., IEEE Trans. Robot. Autom., 1997.

Each joint follows a Fourier series, q = start + sum a_k sin(k w t) + b_k (cos(k w t) - 1), whose coefficients are
optimised for a well-conditioned regressor.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import null_space

from liestream.errors import InputError
from liestream.messages import Array
from liestream.robots.robot import Robot, link_origins

Regressor = Callable[[Array, Array, Array], Array]

PERIOD = 7.0  # s, of a series at its quickest
_HARMONICS = 2 * math.pi * np.arange(1, 8)
_SERIES, _TRIES = 3, 80
_COST_PHASES = (np.arange(32) + 0.5) / 32  # the phases at which the cost of a series is evaluated,
_BOUND_PHASES = np.linspace(0, 1, 281)  # and those at which it is kept within bounds
_SHARES = (0.95, 0.8, 0.5, 0.5)  # of the room, and of the limits on velocity, acceleration and jerk
_MAX_TRAVEL = 1.0  # rad or m from the start
_PAUSE = 0.5  # s after each round
_STRETCHES = (1.0, 2.0, 1.0, 1.0)  # slow rounds too, since friction is hardest to model there


def _waves(phases: Array, order: int) -> Array:
    angles = np.multiply.outer(phases, _HARMONICS) + order * math.pi / 2
    waves = np.concatenate([np.sin(angles), np.cos(angles) - (order == 0)], axis=-1)
    scaled: Array = waves * np.tile(_HARMONICS ** (order - 1), 2)
    return scaled


_AT_REST = null_space(np.concatenate([_waves(np.zeros(1), order) for order in (1, 2)]))


def _basis(phases: Array, order: int) -> Array:
    """A derivative, by the phase, of the series that are 0 with their first two derivatives at the phases 0 and 1."""
    return _waves(phases, order) @ _AT_REST


class ExcitationDesigner:
    """Finds series that start at `start`, and keep `speed` times the velocity limits and all the other limits.

    No joint's origin, nor the tip, goes further than `reach` metres from where it starts, and no joint turns by more
    than a radian. `regressor(q, dq, ddq)` has a row for each joint.
    """

    def __init__(self, robot: Robot, regressor: Regressor, start: Array, speed: float, reach: float, seed: int) -> None:
        self._robot, self._regressor, self._start, self._reach = robot, regressor, start, checked_reach(reach)
        self._random = np.random.default_rng(seed)
        self._origins = origins = link_origins(robot, start)
        beyond = [np.linalg.norm(origins[k:] - origins[k], axis=1).max() for k in range(1, robot.dof + 1)]
        self._levers = np.where(robot.screws[:, :3].any(axis=1), beyond, 1.0)
        self._below, self._above = _SHARES[0] * np.clip([start - robot.lower, robot.upper - start], 0, _MAX_TRAVEL)
        rates = (speed * robot.max_velocity, robot.max_acceleration, robot.max_jerk)
        self._rates = [share * rate for share, rate in zip(_SHARES[1:], rates, strict=True)]
        self._cost_basis, self._bound_basis = (
            [_basis(phases, order) / PERIOD**order for order in range(4)] for phases in (_COST_PHASES, _BOUND_PHASES)
        )
        self._identifiable = self._find_identifiable()

    def design(self, tries: int = _TRIES) -> Array:
        """The coefficients of a few series, each chosen to add what those before it leave out."""
        series, before = [], np.zeros((0, self._identifiable.shape[1]))
        for _ in range(_SERIES):
            best, least, step = self._random_series(), math.inf, 0.5
            for attempt in range(tries + 1):  # a (1+1) evolution strategy; the bounds make the cost too rough for more
                changed = best + step * best.std(axis=0) * self._random_series() if attempt else best
                changed = self._bounded(changed, every=10)
                cost = _cost(np.vstack([before, self._rows(changed)]))
                step = min(step * (1.3 if cost < least else 0.95), 1.0)
                if cost < least:
                    best, least = changed, cost
            series.append(self._bounded(best, every=1))
            before = np.vstack([before, self._rows(series[-1])])
        return np.array(series)

    def condition(self, series: Array) -> float:
        """The regressor's condition number. It would be about 1 for motion all over the arm's workspace."""
        return float(np.linalg.cond(np.vstack([self._rows(each) for each in series])))

    def _random_series(self) -> Array:
        return self._random.normal(size=(_AT_REST.shape[1], self._robot.dof))

    def _find_identifiable(self) -> Array:
        """The combinations of parameters that any motion can reveal, scaled so that their units drop out."""
        robot, count = self._robot, 120
        q = self._start + self._random.uniform(-math.pi, math.pi, (count, robot.dof))
        dq, ddq = self._random.normal(size=(2, count, robot.dof))
        rows = np.vstack([self._regressor(*state) for state in zip(q, dq, ddq, strict=True)])
        _, sizes, directions = np.linalg.svd(rows / math.sqrt(len(rows)), full_matrices=False)
        kept = sizes > 1e-6 * sizes[0]
        identifiable: Array = directions[kept].T / sizes[kept]
        return identifiable

    def _rows(self, series: Array) -> Array:
        q, dq, ddq = (basis @ series for basis in self._cost_basis[:3])
        states = zip(self._start + q, dq, ddq, strict=True)
        return np.vstack([self._regressor(*state) for state in states]) @ self._identifiable

    def _bounded(self, series: Array, every: int) -> Array:
        travel, *rates = (basis @ series for basis in self._bound_basis)
        needs = [travel.max(axis=0), -travel.min(axis=0), *(np.abs(rate).max(axis=0) for rate in rates)]
        room = np.array([self._above, self._below, *self._rates])
        with np.errstate(divide="ignore", invalid="ignore"):
            scale = np.minimum(np.where(np.array(needs) > 0, room / needs, np.inf).min(axis=0), 1e6)
        while True:
            path = self._start + travel[::every] * scale
            moved = np.linalg.norm([link_origins(self._robot, q) - self._origins for q in path], axis=2).max()
            if moved <= _SHARES[0] * self._reach:
                bounded: Array = series * scale
                return bounded
            # Only the joints that move the arm far are scaled down, so that the wrist keeps its travel.
            swings = np.abs(travel * scale).max(axis=0) * self._levers
            shrink = max(0.98 * _SHARES[0] * self._reach / moved, 0.5)
            scale *= np.minimum(shrink * swings.max() / np.maximum(swings, 1e-12), 1) * 0.99


def checked_reach(reach: float) -> float:
    """The reach, or an InputError."""
    if not 0.01 <= reach <= 5:
        raise InputError(f"reach is the metres that the arm may move from its start, from 0.01 to 5, not {reach!r}")
    return reach


def _cost(rows: Array) -> float:
    sizes = np.sqrt(np.maximum(np.linalg.eigvalsh(rows.T @ rows / len(rows)), 0))
    return float((sizes[-1] + 1) / (sizes[0] + 1e-7))


class Excitation:
    """Plays the series in rounds for `duration` seconds, forwards and backwards, with a rest at `start` after each."""

    def __init__(self, start: Array, series: Array, duration: float) -> None:
        stretches: list[float] = []
        needed = 0.0
        for stretch in itertools.cycle(_STRETCHES):
            needed += stretch * PERIOD + _PAUSE
            if stretches and needed > duration:
                break
            stretches.append(stretch)
        self._lengths = np.array(stretches) * max(duration - _PAUSE * len(stretches), 1e-3) / sum(stretches)
        self._begins = np.cumsum(self._lengths + _PAUSE) - self._lengths - _PAUSE
        # A round that has to be quicker than it was designed for is made smaller, by enough even for its jerk.
        self._start, self._series = start, series * min(self._lengths[0] / PERIOD, 1) ** 3

    def at(self, seconds: float) -> tuple[Array, Array]:
        """The joint positions and velocities."""
        number = max(int(np.searchsorted(self._begins, seconds, "right")) - 1, 0)
        lap, which = divmod(number, len(self._series))
        rate = (-1) ** lap / self._lengths[number]
        phase = np.clip((seconds - self._begins[number]) * rate, -1, 1)
        series = self._series[which]
        return self._start + _basis(phase, 0) @ series, _basis(phase, 1) @ series * rate
