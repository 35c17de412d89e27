"""Joint velocities from hard bounds and levels of wishes, by one small QP a level. It knows no task.

Each level moves only in the null space of those before it, so it cannot change what they achieved.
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

from liestream.lie.arrays import Array
from liestream.motion.joint_limits import Vector, load

_REGULAR = 1e-6  # the weight that settles spare motion
_DAMPING = 0.02  # s²: the weight on joint speed, for each squared unit of a pull that might not be met
_MOST_DAMPING = 0.05
_UNMET = 0.01  # a level that misses its rates by this much is solved again with damping
_RANK = 1e-6  # a smaller singular value takes no freedom from the next level
_SLACK = 1e-7
_FREE = 1e30  # DAQP's infinity
_INFEASIBLE = -1
_FAILURES = {_INFEASIBLE: "it found no room", -2: "it cycled", -4: "it ran out of iterations", -5: "it is not convex"}

Block = tuple[Array, Array]


class Unsolved(Exception):
    """DAQP gave no answer. If `contradiction`, that is because the hard bounds allow none."""

    def __init__(self, why: str, contradiction: bool = False) -> None:
        super().__init__(why)
        self.contradiction = contradiction


@dataclass
class Level:
    """`rates` are wishes J v = b, and `ceilings` wishes J v <= b, all weighted already.

    `pull` is the squared size of the feedback in the rates. Damping grows with it, which calms a goal out of reach.
    """

    rates: list[Block] = field(default_factory=list)
    ceilings: list[Block] = field(default_factory=list)
    pull: float = 0.0
    damps_shortfall: bool = False


class Agility(NamedTuple):
    """The joints' `present` velocities, and the `change` in each that they can make at once.

    `spent` says that the last solution took all of it, so that it is no use to try first without this bound.
    """

    present: Vector
    change: Vector
    spent: bool

    def load(self, velocity: Array) -> float:
        """How many such changes it takes to reach `velocity`."""
        return load(list(map(sub, velocity.tolist(), self.present)), self.change)


def best(
    lower: Array,
    upper: Array,
    hard: Sequence[Block],
    levels: Sequence[Level],
    rest: Array,
    agility: Agility | None = None,
) -> Array:
    """The v between `lower` and `upper`, with J v <= b for all of `hard`, that best meets each level in turn.

    Freedom that is left goes to being near the velocities `rest`. Joints change speed in proportion, so a lower level
    that asked for a jump would delay the higher ones: with an `agility` it gets only the change that those leave.
    Raises Unsolved.
    """
    problem = lower, upper, _stacked(hard, len(rest)), levels or [Level()], rest
    if agility is None or not agility.spent:
        velocity = _in_turn(*problem, None)
        if agility is None or len(levels) < 2 or agility.load(velocity) <= 1.0:
            return velocity
    return _in_turn(*problem, agility)


def _in_turn(
    lower: Array, upper: Array, hard: Block, levels: Sequence[Level], rest: Array, agility: Agility | None
) -> Array:
    size, (matrix, ceiling) = len(rest), hard
    velocity, basis = np.zeros(size), None
    for level in levels:
        jacobian, rates = _stacked(level.rates, size)
        soft = _stacked(level.ceilings, size) if level.ceilings else None
        if basis is None:
            velocity = _minimised(level, (jacobian, rates), soft, (matrix, ceiling), lower, upper, rest, velocity)
        else:
            wished = jacobian.dot(basis), rates - jacobian.dot(velocity)
            jacobian = wished[0]
            velocity = _improved(level, wished, soft, (matrix, ceiling), lower, upper, rest, velocity, basis, agility)
        if level is levels[-1]:
            break
        if soft is not None:
            matrix = np.concatenate((matrix, soft[0]))
            ceiling = np.concatenate((ceiling, np.maximum(soft[1], soft[0].dot(velocity)) + _SLACK))
        if len(jacobian):
            _, values, vt, _ = lapack.dgesvd(jacobian)
            spare = vt[sum([value > _RANK for value in values.tolist()]) :].T
            basis = spare if basis is None else basis.dot(spare)
            if not basis.size:
                break
    return velocity


def solve(lower: Array, upper: Array, hard: Sequence[Block], levels: Sequence[Level], rest: Array) -> Array | None:
    """`best`, or None where there is no answer."""
    try:
        return best(lower, upper, hard, levels, rest)
    except Unsolved:
        return None


def conflict(lower: Array, upper: Array, hard: Mapping[str, Sequence[Block]]) -> list[str]:
    """Of named hard bounds that contradict each other, a set in which every one is to blame."""
    blamed, still = list(hard), np.zeros(len(lower))
    for name in hard:
        others = [other for other in blamed if other != name]
        if solve(lower, upper, [block for other in others for block in hard[other]], (), still) is None:
            blamed = others
    return blamed


def _stacked(blocks: Sequence[Block], size: int) -> Block:
    if len(blocks) == 1:
        return blocks[0]
    if not blocks:
        return np.empty((0, size)), np.empty(0)
    matrices, vectors = zip(*blocks, strict=True)
    return np.concatenate(matrices), np.concatenate(vectors)


def _improved(
    level: Level,
    wished: Block,
    soft: Block | None,
    hard: Block,
    lower: Array,
    upper: Array,
    rest: Array,
    velocity: Array,
    basis: Array,
    agility: Agility | None,
) -> Array:
    """`velocity` plus the best step along the columns of `basis`, in whose terms `wished` is."""
    size, still = len(velocity), -velocity.dot(basis)
    matrix = np.concatenate((basis, hard[0].dot(basis)))
    if soft is not None:
        soft = soft[0].dot(basis), soft[1] - soft[0].dot(velocity)
    near = rest.dot(basis) + still
    # No step is always allowed, whatever the rounding, so this has a solution.
    room = np.maximum(np.concatenate((upper - velocity, hard[1] - hard[0].dot(velocity))), _SLACK)
    floor = np.minimum(lower - velocity, -_SLACK)

    def within(least: Array, most: Array) -> Array:
        step = _minimised(level, wished, soft, (matrix, most), least, None, near, still)
        improved: Array = velocity + basis.dot(step)
        return improved

    if agility is not None:
        present = np.array(agility.present)
        needed = agility.load(velocity + basis.dot(present.dot(basis) + still))  # by the levels above alone
        change, tight = np.multiply(agility.change, max(needed, 1.0)) + _SLACK, room.copy()
        tight[:size] = np.minimum(room[:size], present + change - velocity)
        with suppress(Unsolved):  # a hard bound needs the jump
            return within(np.maximum(floor, present - change - velocity), tight)
    try:
        return within(floor, room)
    except Unsolved as error:
        raise Unsolved(str(error)) from None


def _minimised(
    level: Level,
    wished: Block,
    soft: Block | None,
    hard: Block,
    lower: Array,
    upper: Array | None,
    rest: Array,
    still: Array,
) -> Array:
    """Minimises |J x - b|² + |slack|² + damping |x - still|², and a trace of |x - rest|².

    `lower` and `upper` bound x. Without `upper`, `lower` bounds the first rows of `hard` instead.
    """
    (jacobian, rates), (matrix, above), size = wished, hard, len(rest)
    hessian, gradient = jacobian.T.dot(jacobian), -_REGULAR * rest - rates.dot(jacobian)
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
    below[: len(lower)], below[len(lower) :] = lower, -_FREE
    diagonal = hessian.reshape(-1)[: size * (len(hessian) + 1) : len(hessian) + 1]

    def damped_more(damping: float, regular: float = 0.0) -> Array:
        diagonal[:] += damping + regular
        if damping:
            gradient[:size] -= damping * still
        solution, cost, status, _ = daqp.solve(hessian, gradient, matrix, above, below)
        if status < 1:
            raise Unsolved(_FAILURES.get(status, f"DAQP's exit flag is {status}"), status == _INFEASIBLE)
        if not math.isfinite(cost):  # DAQP calls this a success
            raise Unsolved("its answer is not finite")
        answer: Array = solution[:size]
        return answer

    found = damped_more(min(_DAMPING * level.pull, _MOST_DAMPING), _REGULAR)
    if level.damps_shortfall:
        shortfall = math.hypot(*(jacobian.dot(found) - rates).tolist()) - _UNMET
        if shortfall > 0.0:
            return damped_more(min(_DAMPING * shortfall * (1.0 + shortfall), _MOST_DAMPING))
    return found
