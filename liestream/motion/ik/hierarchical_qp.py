"""Hierarchical QP: joint velocities v from hard constraints and task priorities, by one small QP for each level.

    minimise |J v - b|² + |w|² + damping |v|² + regularisation |v - rest|²
    subject to A v - w <= c,  G v <= h (hard),  lower <= v <= upper

Each level moves only in the null space of the J of higher ones, and may not worsen their inequalities (Kanoun, Lamiraux
and Wieber, IEEE T-RO, 2011). The damping grows with the error, as in Sugihara, IEEE T-RO, 2011.
"""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from operator import sub
from typing import NamedTuple

import daqp
import numpy as np
from scipy.linalg import lapack

from liestream.messages import Array
from liestream.motion.joint_limits import Vector, peak_ratio

# Weights are scaled to at most 1, and a damping d slows a direction of singular value s by s² / (s² + d).
_REGULARISATION = 1e-6  # makes the Hessian positive definite, and costs under 1% where s > 0.01
# s², for each squared unit of feedback or of residual. Empirical: with less, an arm whose goal is out of reach shakes
# about its singularity; with more, distant goals are approached slowly and on a curve.
_DAMPING = 0.02
_MAX_DAMPING = 0.05  # so that even the farthest goal slows only directions with s < 0.22 by more than half
# m/s or rad/s. A level that misses by more is solved again with damping. Less would double the cost of ordinary steps.
_RESIDUAL_TOLERANCE = 0.01
_RANK_TOLERANCE = 1e-6  # A smaller singular value is rounding error, and takes no freedom from the next level.
_SLACK = 1e-7  # widens inherited bounds beyond rounding error, so that the last level's solution stays feasible
_INFINITY = 1e30  # DAQP's infinity
_INFEASIBLE = -1
_FAILURES = {_INFEASIBLE: "it found no room", -2: "it cycled", -4: "it ran out of iterations", -5: "it is not convex"}

Block = tuple[Array, Array]


class Unsolved(Exception):
    """DAQP found no solution. If `contradiction`, that is because the hard constraints are infeasible."""

    def __init__(self, why: str, contradiction: bool = False) -> None:
        super().__init__(why)
        self.contradiction = contradiction


@dataclass
class Level:
    """One priority level: soft equalities J v = b in `rates`, and soft `inequalities` A v <= c, all weighted already.

    `pull` is the squared norm of the feedback in `rates`. Damping grows with it, which steadies a goal out of reach.
    """

    rates: list[Block] = field(default_factory=list)
    inequalities: list[Block] = field(default_factory=list)
    pull: float = 0.0
    damps_residual: bool = False


class AccelerationBound(NamedTuple):
    """The joints' `present` velocities, and the `change` in each that they can make in one step.

    `saturated` says that the last solution used all of it, so that it is no use to try first without this bound.
    """

    present: Vector
    change: Vector
    saturated: bool

    def steps_to(self, velocity: Array) -> float:
        """How many such changes it takes to reach `velocity`."""
        return peak_ratio(list(map(sub, velocity.tolist(), self.present)), self.change)


def solve_or_raise(
    lower: Array,
    upper: Array,
    hard: Sequence[Block],
    levels: Sequence[Level],
    rest: Array,
    acceleration: AccelerationBound | None = None,
) -> Array:
    """The v between `lower` and `upper`, with G v <= h for all of `hard`, that best meets each level in turn.

    Remaining freedom keeps v near `rest`. Joints accelerate in proportion, so a lower level that asked for a jump would
    delay the higher ones: with an `acceleration` bound it gets only the change that those leave. Raises Unsolved.
    """
    problem = lower, upper, stacked(hard, len(rest)), levels or [Level()], rest
    if acceleration is None or not acceleration.saturated:
        velocity = _solve_levels(*problem, None)
        if acceleration is None or len(levels) < 2 or acceleration.steps_to(velocity) <= 1.0:
            return velocity
    return _solve_levels(*problem, acceleration)


def _solve_levels(
    lower: Array,
    upper: Array,
    hard: Block,
    levels: Sequence[Level],
    rest: Array,
    acceleration: AccelerationBound | None,
) -> Array:
    size, (matrix, bound) = len(rest), hard
    velocity, basis = np.zeros(size), None
    for level in levels:
        jacobian, rates = stacked(level.rates, size)
        soft = stacked(level.inequalities, size) if level.inequalities else None
        if basis is None:
            velocity = _solve_level(level, (jacobian, rates), soft, (matrix, bound), lower, upper, rest, velocity)
        else:
            jacobian, rates = jacobian.dot(basis), rates - jacobian.dot(velocity)
            velocity = _solve_in_null_space(
                level, (jacobian, rates), soft, (matrix, bound), lower, upper, rest, velocity, basis, acceleration
            )
        if level is levels[-1]:
            break
        if soft is not None:
            matrix = np.concatenate((matrix, soft[0]))
            bound = np.concatenate((bound, np.maximum(soft[1], soft[0].dot(velocity)) + _SLACK))
        if len(jacobian):
            _, values, vt, _ = lapack.dgesvd(jacobian)
            null_space = vt[sum([value > _RANK_TOLERANCE for value in values.tolist()]) :].T
            basis = null_space if basis is None else basis.dot(null_space)
            if not basis.size:
                break
    return velocity


def solve(lower: Array, upper: Array, hard: Sequence[Block], levels: Sequence[Level], rest: Array) -> Array | None:
    """`solve_or_raise`, but None where there is no solution."""
    try:
        return solve_or_raise(lower, upper, hard, levels, rest)
    except Unsolved:
        return None


def conflict(lower: Array, upper: Array, hard: Mapping[str, Sequence[Block]]) -> list[str]:
    """The names of an irreducible infeasible subset of these hard constraints, found by a deletion filter."""
    blamed, still = list(hard), np.zeros(len(lower))
    for name in hard:
        others = [other for other in blamed if other != name]
        if solve(lower, upper, [block for other in others for block in hard[other]], (), still) is None:
            blamed = others
    return blamed


def stacked(blocks: Sequence[Block], size: int = 0) -> Block:
    """The rows of all blocks as one. `size` is the number of columns, for when there is no block."""
    if len(blocks) == 1:
        return blocks[0]
    if not blocks:
        return np.empty((0, size)), np.empty(0)
    matrices, vectors = zip(*blocks, strict=True)
    return np.concatenate(matrices), np.concatenate(vectors)


def _solve_in_null_space(
    level: Level,
    equalities: Block,
    soft: Block | None,
    hard: Block,
    lower: Array,
    upper: Array,
    rest: Array,
    velocity: Array,
    basis: Array,
    acceleration: AccelerationBound | None,
) -> Array:
    """`velocity` plus the best step along the columns of `basis`, in whose terms `equalities` is."""
    size, still = len(velocity), -velocity.dot(basis)
    matrix = np.concatenate((basis, hard[0].dot(basis)))
    if soft is not None:
        soft = soft[0].dot(basis), soft[1] - soft[0].dot(velocity)
    near = rest.dot(basis) + still
    # A step of zero is always feasible, whatever the rounding, so this has a solution.
    room = np.maximum(np.concatenate((upper - velocity, hard[1] - hard[0].dot(velocity))), _SLACK)
    floor = np.minimum(lower - velocity, -_SLACK)

    def within(least: Array, most: Array) -> Array:
        step = _solve_level(level, equalities, soft, (matrix, most), least, None, near, still)
        improved: Array = velocity + basis.dot(step)
        return improved

    if acceleration is not None:
        present = np.array(acceleration.present)
        needed = acceleration.steps_to(velocity + basis.dot(present.dot(basis) + still))  # by the levels above alone
        change, tight = np.multiply(acceleration.change, max(needed, 1.0)) + _SLACK, room.copy()
        tight[:size] = np.minimum(room[:size], present + change - velocity)
        with suppress(Unsolved):  # a hard bound needs the jump
            return within(np.maximum(floor, present - change - velocity), tight)
    try:
        return within(floor, room)
    except Unsolved as error:  # a numerical failure, then, and no contradiction
        raise Unsolved(str(error)) from None


def _solve_level(
    level: Level,
    equalities: Block,
    soft: Block | None,
    hard: Block,
    lower: Array,
    upper: Array | None,
    rest: Array,
    still: Array,
) -> Array:
    """Minimises |J x - b|² + |slack|² + damping |x - still|² + regularisation |x - rest|².

    `lower` and `upper` bound x. Without `upper`, `lower` bounds the first rows of `hard` instead.
    """
    (jacobian, rates), (matrix, above), size = equalities, hard, len(rest)
    hessian, gradient = jacobian.T.dot(jacobian), -_REGULARISATION * rest - rates.dot(jacobian)
    if soft is not None:
        slacks = len(soft[1])
        wide, rows = np.eye(size + slacks), np.zeros((len(matrix) + slacks, size + slacks))
        wide[:size, :size], rows[: len(matrix), :size] = hessian, matrix
        rows[len(matrix) :, :size], rows[len(matrix) :, size:] = soft[0], -wide[size:, size:]
        hessian, matrix, above = wide, rows, np.concatenate((above, soft[1]))
        gradient = np.concatenate((gradient, np.zeros(slacks)))
    # DAQP takes the bounds that outnumber the rows as bounds on x. It ignores strides, and refuses read-only arrays.
    if upper is not None:
        matrix, above = np.array(matrix, order="C"), np.concatenate((upper, above))
    below = np.empty(len(above))
    below[: len(lower)], below[len(lower) :] = lower, -_INFINITY
    diagonal = hessian.reshape(-1)[: size * (len(hessian) + 1) : len(hessian) + 1]

    def solve_with_added(damping: float, regularisation: float = 0.0) -> Array:
        diagonal[:] += damping + regularisation
        if damping:
            gradient[:size] -= damping * still
        solution, cost, status, _ = daqp.solve(hessian, gradient, matrix, above, below)
        if status < 1:
            raise Unsolved(_FAILURES.get(status, f"DAQP's exit flag is {status}"), status == _INFEASIBLE)
        if not math.isfinite(cost):  # DAQP calls this a success
            raise Unsolved("its answer is not finite")
        answer: Array = solution[:size]
        return answer

    found = solve_with_added(min(_DAMPING * level.pull, _MAX_DAMPING), _REGULARISATION)
    if level.damps_residual:
        residual = math.hypot(*(jacobian.dot(found) - rates).tolist()) - _RESIDUAL_TOLERANCE
        if residual > 0.0:
            return solve_with_added(min(_DAMPING * residual * (1.0 + residual), _MAX_DAMPING))
    return found
