"""From a twist of the tool to joint velocities, also at singularities and joint limits."""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from liestream.errors import Fault
from liestream.lie.arrays import Array
from liestream.motion.ik import singularities
from liestream.motion.ik.pivot import PivotKinematics
from liestream.motion.joint_limits import JointLimits, Vector, load
from liestream.robots.robot import Robot

SINGULAR = "near a singularity or the edge of reach"
TOO_FAST = "at the joints' speed limits"

_PROBE = 1e-4  # rad, the step for the slope of a singular value
_LONGEST_STOP = 0.5  # rad. A singularity cannot be foreseen from farther, so no joint runs faster than stops in this.
_SLOW = 0.05  # rad, a stopping distance that the margin of the Cholesky path already covers
_ROUGH = 0.35  # the least singular value that plans count on: a move from a singularity soon leaves it behind
_LEAST_TRAVEL = 0.05  # a lost direction with a smaller share of travel is a turn, which no travel makes up for
_COMFORT = 0.2  # the share of its range, at each end, that a spare joint leaves
_RETREAT = 6.0  # 1/s
_FINISH = 0.1  # rad/s
_FUTILE = 0.2  # A retreat that gains less than this share of its motion is not made, so the arm comes to rest.


class Inverse:
    """Twists and Jacobians are those of `kinematics`. `limited` says what held the last solution back, if anything."""

    def __init__(self, robot: Robot, limits: JointLimits, kinematics: PivotKinematics) -> None:
        self.limited: str | None = None
        self._at_edge = False
        self._limits, self._kinematics, self._dof = limits, kinematics, robot.dof
        sliding = ~robot.screws[:, :3].any(axis=1)
        self._slides = bool(sliding.any())
        self._units = np.where(sliding, kinematics.length, 1.0)  # what each joint moves for one radian's worth
        stoppable = np.sqrt(2.0 * _LONGEST_STOP * self._units * limits.usable_acceleration)
        self._top_speeds = np.minimum(limits.velocity, stoppable).tolist()
        self._speed = float(np.min(self._top_speeds / self._units))
        self._acceleration = float(np.min(limits.usable_acceleration / self._units))
        self._calm = (1.2 * singularities.SLOWED * kinematics.length) ** 2 * np.eye(6)
        self._comfort = [
            (lower + _COMFORT * (upper - lower), upper - _COMFORT * (upper - lower))
            if math.isfinite(upper - lower)
            else (lower, upper)
            for lower, upper in zip(limits.lower, limits.upper, strict=True)
        ]

    def solve(self, q: Vector, dq: Vector, jacobian: Array, twist: Vector) -> list[float]:
        """The joint velocities that come nearest to `twist`, for an arm at `q` that moves with `dq`."""
        self.limited, self._at_edge = None, False
        wanted = self._regular(q, dq, jacobian, twist) if self._dof >= 6 else None
        if wanted is None:
            wanted = self._careful(q, jacobian, np.array(twist), list(range(self._dof))).tolist()
        excess = load(wanted, self._top_speeds)
        if excess > 1.0:
            self.limited = self.limited or TOO_FAST
            wanted, twist = [v / excess for v in wanted], [x / excess for x in twist]
        bounds = self._limits.bounds_near_limits(q)
        return self._saturate(q, jacobian, twist, wanted, bounds) if bounds else wanted

    def estimator(self, jacobian: Array) -> Callable[[Vector], list[float]]:
        """A linear map from a twist to rough joint velocities, which stay moderate at a singularity."""
        u, values, vt = _svd(jacobian * self._units)
        least = _ROUGH * self._kinematics.length
        inverse = (self._units[:, None] * vt.T / np.maximum(values, least)) @ u.T
        return lambda twist: inverse.dot(twist).tolist()

    def _regular(self, q: Vector, dq: Vector, jacobian: Array, twist: Vector) -> list[float] | None:
        """The solution by Cholesky, if every singularity is farther away than the arm needs to stop."""
        if self._slides:
            jacobian = jacobian * self._units
        gram, margin = jacobian.dot(jacobian.T), self._calm
        stopping = math.hypot(*dq) ** 2 / self._acceleration
        if stopping > _SLOW:
            near = min(singularities.SLOWED + singularities.STEEPEST * (stopping - _SLOW), singularities.CLEAR)
            margin = margin * (near / singularities.SLOWED) ** 2
        if lapack.dpotrf(gram - margin)[1]:
            return None
        factor, weights, _ = lapack.dposv(gram, twist)
        solution = weights.dot(jacobian)
        if self._dof > 6 and any(urge := self._urge(q)):
            away = urge / self._units
            solution += self._retreat(away, away - lapack.dpotrs(factor, jacobian.dot(away))[0].dot(jacobian))
        wanted: list[float] = (solution * self._units if self._slides else solution).tolist()
        return wanted

    def _careful(self, q: Vector, jacobian: Array, twist: Array, free: list[int]) -> Array:
        """The velocities of all joints when only those in `free` move. With fewer than six, position comes first."""
        length, moves = self._kinematics.length, np.diag(self._units)[:, free]
        reduced, twist = jacobian.dot(moves) / length, twist / length
        rows = slice(0 if len(free) >= 6 else 3, 6)
        u, values, vt = _svd(reduced[rows])
        speeds = twist[rows].dot(u) / np.maximum(values, 1e-12)
        directions = vt.dot(moves.T)

        def change(i: int, motion: Array) -> float:
            """How fast the singular value `i` changes as the joints move with `motion`."""
            step = _PROBE / max(math.hypot(*motion.tolist()), 1.0)
            ahead = self._kinematics.at(q + step * motion)[1][rows]
            return float(ahead.dot(directions[i]).dot(u[:, i]) / length - values[i]) / step

        stopping = min(math.hypot(*speeds.tolist()), 2.0 * self._speed) ** 2 / self._acceleration
        caps = self._speed * values / singularities.SLOWED
        near = min(singularities.SLOWED + singularities.STEEPEST * stopping, singularities.CLEAR)
        slopes = {i: change(i, directions[i]) for i, value in enumerate(values.tolist()) if value < near}
        if len(free) >= 6 and slopes:
            speeds = self._shortened(speeds, u, values, slopes[5])
        for i, slope in slopes.items():
            others = np.minimum(np.maximum(speeds, -caps), caps)
            others[i] = 0.0
            drift = change(i, others.dot(directions))
            speeds[i] = self._allowed(float(speeds[i]), float(values[i]), slope, drift)
        solution = speeds.dot(vt)
        if len(free) > len(values):
            spare = np.eye(len(free)) - vt.T.dot(vt)
            if len(free) < 6:
                u, values, vt = _svd(reduced[:3].dot(spare))
                rest = (twist[:3] - reduced[:3].dot(solution)).dot(u)
                solution += (rest * values / np.maximum(values, singularities.SLOWED) ** 2).dot(vt)
            else:
                away = (self._urge(q) / self._units)[free]
                solution += self._retreat(away, spare.dot(away))
        velocities: Array = moves.dot(solution)
        return velocities

    def _allowed(self, speed: float, value: float, slope: float, drift: float) -> float:
        """The nearest to `speed` that a singular direction permits."""
        least, most = singularities.speed_range(value, slope, drift, self._speed, self._acceleration)
        allowed = min(max(speed, least), most)
        if allowed != speed and abs(allowed) < 2.0 * self._speed:  # else the joints' own limits are the tighter ones
            self.limited = SINGULAR
        return allowed

    def _shortened(self, speeds: Array, u: Array, values: Array, slope: float) -> Array:
        """The singular `speeds` once the travel beyond the edge of reach is given up, and none of the turning.

        The lost direction mixes the two, so slowing along it alone would tilt the tool to bring the pivot nearer.
        """
        speed, value, outwards = float(speeds[5]), float(values[5]), u[3:, 5]
        excess = singularities.folding(slope) * value * (speed - self._allowed(speed, value, slope, 0.0))
        self._at_edge = excess * slope < 0.0 and singularities.folding(slope) > 0.5
        travel = outwards * (excess / max(outwards.dot(outwards), _LEAST_TRAVEL))
        shortened: Array = speeds - travel.dot(u[3:]) / np.maximum(values, 1e-12)
        return shortened

    def _saturate(
        self, q: Vector, jacobian: Array, twist: Vector, wanted: list[float], bounds: dict[int, tuple[float, float]]
    ) -> list[float]:
        """Holds each joint that runs at a position limit to its braking speed, and lets the others take over."""
        if self._at_edge:  # taking over would push the elbow past straight, from where the way back may be blocked
            return [min(max(v, bounds[j][0]), bounds[j][1]) if j in bounds else v for j, v in enumerate(wanted)]
        held: dict[int, float] = {}
        while bounds:
            excess, joint = max((max(low - wanted[j], wanted[j] - high), j) for j, (low, high) in bounds.items())
            if excess <= 0.0:
                break
            low, high = bounds.pop(joint)
            held[joint] = min(max(wanted[joint], low), high)
            solution = np.array([held.get(j, 0.0) for j in range(self._dof)])
            if free := [j for j in range(self._dof) if j not in held]:
                solution += self._careful(q, jacobian, twist - jacobian.dot(solution), free)
            wanted = (solution / max(load(solution.tolist(), self._top_speeds), 1.0)).tolist()
        if held:
            self.limited = f"at the limit of {self._limits.names[next(iter(held))]}"
        return wanted

    def _urge(self, q: Vector) -> list[float]:
        """The velocity at which each joint would like to leave the ends of its range."""
        return [
            _RETREAT * (low - x) if x < low else _RETREAT * (high - x) if x > high else 0.0
            for x, (low, high) in zip(q, self._comfort, strict=True)
        ]

    def _retreat(self, urge: Array, possible: Array) -> Array:
        """The motion to make of the part of `urge` that is `possible` without moving the tool."""
        size = math.hypot(*possible.tolist())
        worth = size - _FUTILE * math.hypot(*urge.tolist())
        if worth <= 0.0:
            return 0.0 * possible
        # The root ends the retreat in a finite time, where a plain proportion would creep on.
        return possible * (min(math.sqrt(worth * (worth + _FINISH)), 0.25 * self._speed) / size)


def _svd(matrix: Array) -> tuple[Array, Array, Array]:
    u, values, vt, failed = lapack.dgesvd(matrix, full_matrices=0)
    if failed:
        raise Fault("the Jacobian's singular value decomposition did not converge")
    return u, values, vt
