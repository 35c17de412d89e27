"""Differential inverse kinematics (IK): from a twist of the tool to joint velocities, within their limits."""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from liestream.errors import Fault
from liestream.messages import Array
from liestream.motion.ik import singularities
from liestream.motion.ik.pivot_kinematics import PivotKinematics
from liestream.motion.joint_limits import TOO_FAST, JointLimits, Vector, peak_ratio
from liestream.robots.robot import Robot

SINGULAR = "near a singularity or the edge of reach"

# The IK scales a Jacobian by the arm's own length (see PivotKinematics), so none of these depends on the arm's size.

# rad. A forward difference errs by about this step, far below the slopes that matter, and by 1e-16 / step in rounding.
_DIFFERENCE_STEP = 1e-4
# rad. Singular values vary like sines of joint angles, so a slope predicts them only this far (sin 0.5 is 4% off), and
# no joint runs faster than it can stop in it. With more a fast elbow may pass straight; less slows every move.
_MAX_STOPPING_DISTANCE = 0.5
# Cholesky is used only while all singular values exceed DAMPED by this factor. For a stop of up to d rad, that keeps
# it clear of where the SVD would intervene if d <= (1.2 - 1) DAMPED / MAX_SLOPE = 0.07.
_CHOLESKY_MARGIN, _COVERED_STOPPING_DISTANCE = 1.2, 0.05
# The least singular value that an approach is timed with. Empirical, near the median over the workspace. With less, a
# move that starts at a singularity crawls all the way; with more, the plan outruns the joints.
_PLANNING_FLOOR = 0.35
# Floors the squared linear part of a lost direction, which is a divisor. Empirical: with less, a nearly pure rotation
# (an aligned wrist) cancels a large translation; with more, the tool tilts at the edge of reach.
_MIN_LINEAR_SHARE = 0.05
_NORM_FACTOR = 2.0  # A singular direction spreads over about four joints, so its norm may be sqrt(4) times their limit.

# Joint-limit avoidance in the null space; these values are empirical. It acts in this share of a range at each end:
# with more the arm reconfigures in ordinary work, and with less it does so too late.
_LIMIT_ZONE = 0.2
_AVOIDANCE_GAIN = 6.0  # 1/s. With more it asks for more acceleration than joints have; with less a limit comes first.
_FINISHING_VELOCITY = 0.1  # rad/s. The last braking is gain * this / 2 = 0.3 rad/s²: more jolts, less creeps.
# The cosine between the avoidance and the null space at which it ends. With less, the arm swings far for little gain
# and hardly rests; with more, joints stay near their limits.
_MIN_ALIGNMENT = 0.2
_NULL_SPACE_SHARE = 0.25  # of the joints' velocity, so that most of it remains for the tool


class DifferentialIK:
    """Differential IK by the pseudoinverse, with singularity and joint-limit handling. With J = sum s_i u_i v_i':

        dq = sum clip(u_i' twist / s_i) v_i + k N g

    The clip acts on each singular direction (see `singularities`), in a variant of selectively damped least squares
    (Buss and Kim, 2005). N projects the joint-limit avoidance g into the null space (Liégeois, 1977), and k scales it.
    Joints at a limit are held and the rest solved again: saturation in the null space (Flacco, De Luca and Khatib,
    2012). Twists and Jacobians are those of `kinematics`. `limited` says what restricted the last solution, if any.
    """

    def __init__(self, robot: Robot, limits: JointLimits, kinematics: PivotKinematics) -> None:
        self.limited: str | None = None
        self._at_edge = False
        self._limits, self._kinematics, self._dof = limits, kinematics, robot.dof
        prismatic = ~robot.screws[:, :3].any(axis=1)
        self._has_prismatic = bool(prismatic.any())
        self._units = np.where(prismatic, kinematics.length, 1.0)  # for a prismatic joint, `length` is a radian
        stoppable = np.sqrt(2.0 * _MAX_STOPPING_DISTANCE * self._units * limits.usable_acceleration)
        self._max_velocities = np.minimum(limits.velocity, stoppable).tolist()
        self._velocity = float(np.min(self._max_velocities / self._units))
        self._acceleration = float(np.min(limits.usable_acceleration / self._units))
        self._regular_margin = (_CHOLESKY_MARGIN * singularities.DAMPED * kinematics.length) ** 2 * np.eye(6)
        self._inner_ranges = [
            (lower + _LIMIT_ZONE * (upper - lower), upper - _LIMIT_ZONE * (upper - lower))
            if math.isfinite(upper - lower)
            else (lower, upper)
            for lower, upper in zip(limits.lower, limits.upper, strict=True)
        ]

    def solve(self, q: Vector, dq: Vector, jacobian: Array, twist: Vector) -> list[float]:
        """The joint velocities that come nearest to `twist`, for an arm at `q` that moves with `dq`."""
        self.limited, self._at_edge = None, False
        wanted = self._solve_cholesky(q, dq, jacobian, twist) if self._dof >= 6 else None
        if wanted is None:
            wanted = self._solve_svd(q, jacobian, np.array(twist), list(range(self._dof))).tolist()
        excess = peak_ratio(wanted, self._max_velocities)
        if excess > 1.0:
            self.limited = self.limited or TOO_FAST
            wanted, twist = [v / excess for v in wanted], [x / excess for x in twist]
        bounds = self._limits.bounds_near_limits(q)
        return self._saturate(q, jacobian, twist, wanted, bounds) if bounds else wanted

    def planning_inverse(self, jacobian: Array) -> Callable[[Vector], list[float]]:
        """A linear map from a twist to rough joint velocities, which stay moderate at a singularity."""
        u, values, vt = _svd(jacobian * self._units)
        least = _PLANNING_FLOOR * self._kinematics.length
        inverse = (self._units[:, None] * vt.T / np.maximum(values, least)) @ u.T
        return lambda twist: inverse.dot(twist).tolist()

    def _solve_cholesky(self, q: Vector, dq: Vector, jacobian: Array, twist: Vector) -> list[float] | None:
        """The fast path, dq = J' (J J')^-1 twist, or None if a singularity may be within the stopping distance."""
        if self._has_prismatic:
            jacobian = jacobian * self._units
        gram, margin = jacobian.dot(jacobian.T), self._regular_margin
        stopping = math.hypot(*dq) ** 2 / self._acceleration
        if stopping > _COVERED_STOPPING_DISTANCE:
            near = singularities.threshold(stopping - _COVERED_STOPPING_DISTANCE)
            margin = margin * (near / singularities.DAMPED) ** 2
        if lapack.dpotrf(gram - margin)[1]:
            return None
        factor, weights, _ = lapack.dposv(gram, twist)
        solution = weights.dot(jacobian)
        if self._dof > 6 and any(avoidance := self._limit_avoidance(q)):
            away = avoidance / self._units
            solution += self._null_space_motion(away, away - lapack.dpotrs(factor, jacobian.dot(away))[0].dot(jacobian))
        wanted: list[float] = (solution * self._units if self._has_prismatic else solution).tolist()
        return wanted

    def _solve_svd(self, q: Vector, jacobian: Array, twist: Array, free: list[int]) -> Array:
        """The velocities of all joints when only those in `free` move.

        With fewer than six, position has priority, and orientation is solved in its null space by damped least squares.
        """
        length, selection = self._kinematics.length, np.diag(self._units)[:, free]
        reduced, twist = jacobian.dot(selection) / length, twist / length
        rows = slice(0 if len(free) >= 6 else 3, 6)
        u, values, vt = _svd(reduced[rows])
        rates = twist[rows].dot(u) / np.maximum(values, 1e-12)
        directions = vt.dot(selection.T)

        def value_rate(i: int, motion: Array) -> float:
            """How fast the singular value `i` changes as the joints move with `motion`."""
            step = _DIFFERENCE_STEP / max(math.hypot(*motion.tolist()), 1.0)
            ahead = self._kinematics.at(q + step * motion)[1][rows]
            return float(ahead.dot(directions[i]).dot(u[:, i]) / length - values[i]) / step

        stopping = min(math.hypot(*rates.tolist()), _NORM_FACTOR * self._velocity) ** 2 / self._acceleration
        caps = self._velocity * values / singularities.DAMPED
        near = singularities.threshold(stopping)
        slopes = {i: value_rate(i, directions[i]) for i, value in enumerate(values.tolist()) if value < near}
        if len(free) >= 6 and slopes:
            rates = self._within_reach(rates, u, values, slopes[5])
        for i, slope in slopes.items():
            others = np.minimum(np.maximum(rates, -caps), caps)
            others[i] = 0.0
            drift = value_rate(i, others.dot(directions))
            rates[i] = self._allowed(float(rates[i]), float(values[i]), slope, drift)
        solution = rates.dot(vt)
        if len(free) > len(values):
            null_space = np.eye(len(free)) - vt.T.dot(vt)
            if len(free) < 6:
                u, values, vt = _svd(reduced[:3].dot(null_space))
                rest = (twist[:3] - reduced[:3].dot(solution)).dot(u)
                solution += (rest * values / np.maximum(values, singularities.DAMPED) ** 2).dot(vt)
            else:
                away = (self._limit_avoidance(q) / self._units)[free]
                solution += self._null_space_motion(away, null_space.dot(away))
        velocities: Array = selection.dot(solution)
        return velocities

    def _allowed(self, rate: float, value: float, slope: float, drift: float) -> float:
        """The nearest to `rate` that a singular direction permits."""
        least, most = singularities.velocity_range(value, slope, drift, self._velocity, self._acceleration)
        allowed = min(max(rate, least), most)
        if allowed != rate and abs(allowed) < _NORM_FACTOR * self._velocity:  # else the joint limits are tighter
            self.limited = SINGULAR
        return allowed

    def _within_reach(self, rates: Array, u: Array, values: Array, slope: float) -> Array:
        """The singular directions' `rates`, less the translation beyond the edge of reach, and with all the rotation.

        The lost direction mixes the two, so slowing along it alone would tilt the tool to bring the pivot nearer.
        """
        rate, value, outwards = float(rates[5]), float(values[5]), u[3:, 5]
        excess = singularities.folding(slope) * value * (rate - self._allowed(rate, value, slope, 0.0))
        self._at_edge = excess * slope < 0.0 and singularities.folding(slope) > 0.5
        translation = outwards * (excess / max(outwards.dot(outwards), _MIN_LINEAR_SHARE))
        reachable: Array = rates - translation.dot(u[3:]) / np.maximum(values, 1e-12)
        return reachable

    def _saturate(
        self, q: Vector, jacobian: Array, twist: Vector, wanted: list[float], bounds: dict[int, tuple[float, float]]
    ) -> list[float]:
        """Holds each joint that exceeds its `bounds` to its braking velocity, and lets the others take over."""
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
                solution += self._solve_svd(q, jacobian, twist - jacobian.dot(solution), free)
            wanted = (solution / max(peak_ratio(solution.tolist(), self._max_velocities), 1.0)).tolist()
        if held:
            self.limited = f"at the limit of {self._limits.names[next(iter(held))]}"
        return wanted

    def _limit_avoidance(self, q: Vector) -> list[float]:
        """g: for each joint, a velocity away from its limit, in proportion to its depth in the limit's zone."""
        return [
            _AVOIDANCE_GAIN * (low - x) if x < low else _AVOIDANCE_GAIN * (high - x) if x > high else 0.0
            for x, (low, high) in zip(q, self._inner_ranges, strict=True)
        ]

    def _null_space_motion(self, avoidance: Array, projected: Array) -> Array:
        """k N g, given g (`avoidance`) and N g (`projected`)."""
        size = math.hypot(*projected.tolist())
        useful = size - _MIN_ALIGNMENT * math.hypot(*avoidance.tolist())
        if useful <= 0.0:
            return 0.0 * projected
        # The root ends the motion in finite time, where a proportional law would creep on.
        velocity = min(math.sqrt(useful * (useful + _FINISHING_VELOCITY)), _NULL_SPACE_SHARE * self._velocity)
        return projected * (velocity / size)


def _svd(matrix: Array) -> tuple[Array, Array, Array]:
    u, values, vt, failed = lapack.dgesvd(matrix, full_matrices=0)
    if failed:
        raise Fault("the Jacobian's singular value decomposition did not converge")
    return u, values, vt
