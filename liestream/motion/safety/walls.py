"""How far an arm is from the walls of its limits in space, and how that can change as its joints move."""

from operator import sub
from typing import NamedTuple

import numpy as np
import pinocchio as pin

from liestream.errors import Fault
from liestream.lie import so3
from liestream.messages import Array
from liestream.motion.joint_limits import Vector
from liestream.robots.outline import outline_of
from liestream.robots.robot import Robot
from liestream.robots.space_limits import Wall

STANDOFF = 0.005  # m from a wall at which the arm waits. It is the room for a stop that curves while the arm slides.

_FAR_OUTSIDE = 0.05  # m. Sag or a hand may leave an arm this far outside; beyond it, the limits are more likely wrong.
_FIXED = 1e-4  # m a radian or metre. A ball that no joint moves faster towards a wall only rests on it, as a base does.
_ROUNDING = 1e-9  # m
# The rows that may matter are chosen for this much more joint motion than is asked for, and for at most this many
# queries. These affect only the cost.
_SPARE, _SPARE_SHARE, _LIFE = 0.03, 1.5, 200


class Near(NamedTuple):
    """A row for each ball of the arm and wall that may meet. For any motion d of the joints, in metres:

    clearance(q + d) >= clearances + gradients d - curvatures d²
    """

    clearances: Array
    gradients: Array
    curvatures: Array
    names: list[str]


class Walls:
    """The walls around an arm that starts at the joint positions `start`. Raises Fault if that is far outside them.

    A part that starts a little outside has its wall moved back to where it is, and `follow` moves it in again.

    The curvatures bound the Hessian of a point's height n·p, whose entries are n·(z_i x dp/dq_j) for i <= j, by its
    diagonal and its row sums (Gershgorin).
    """

    def __init__(self, robot: Robot, walls: list[Wall], start: Vector) -> None:
        outline = outline_of(robot)
        self._model, self._data = outline.model, outline.model.createData()
        self._frames = [self._data.oMi[joint] for joint in range(1, robot.dof + 1)]  # live views
        self._names = [wall.name for wall in walls]
        count = len(outline.radii)
        centres = np.zeros((count, robot.dof, 4))
        centres[np.arange(count), outline.joints - 1] = np.column_stack([outline.centres, np.ones(count)])
        self._centres, self._moved_by = centres.reshape(count, -1), outline.joints[:, None] > np.arange(robot.dof)
        # For each wall, from a homogeneous point: its height, the normal, and the normal's moment about the base.
        self._maps = np.zeros((len(walls), 7, 4))
        for each, wall in zip(self._maps, walls, strict=True):
            each[0], each[1:4, 3], each[4:, :3] = (*wall.normal, -wall.offset), wall.normal, -so3.hat(wall.normal)

        tilts, turning = _tilts(robot, self._maps[:, 0, :3])
        slopes, bends = tilts[:, None] * outline.levers, (tilts * turning)[:, None]
        onward = outline.levers[:, ::-1].cumsum(1)[:, ::-1]
        curvatures = 0.5 * (bends * onward + outline.levers * (bends.cumsum(2) - bends))
        applies = np.array([not wall.tool_only for wall in walls])[:, None] | (np.arange(count) == 0)
        rows = self._walls, self._balls = (applies & (slopes.max(2) > _FIXED)).nonzero()
        self._slopes, self._curvatures, self._radii = slopes[rows], curvatures[rows], outline.radii[self._balls]

        clearances = self._clearances(start)
        if clearances.min(initial=0.0) < -_FAR_OUTSIDE:
            worst = clearances.argmin()
            raise Fault(
                f"the arm starts outside its limits: {outline.links[self._balls[worst]]} is {-clearances[worst]:.3f} m "
                f"beyond {self._names[self._walls[worst]]}. Check that they are in the base frame and that normals "
                "point to the free side, or bring the arm inside first"
            )
        self._allowances = np.maximum(_ROUNDING - clearances, 0.0)
        self.outside = bool(self._allowances.any())
        self._anchor, self._budget, self._life = start, [0.0] * robot.dof, 0
        self._known: tuple[Vector, Near] | None = None

    def near(self, q: Vector, travel: Vector) -> Near | None:
        """The rows at `q`, or None if nothing comes within the standoff while each joint moves by up to `travel`."""
        self._life -= 1
        moved = map(abs, map(sub, q, self._anchor))
        if self._life < 0 or max(map(sub, travel, map(sub, self._budget, moved))) > 0.0:
            self._choose(q, travel)
        if not self._chosen_names:
            return None
        if self._known is None or self._known[0] is not q:
            centres, maps, moved_by, curvatures = self._chosen
            twists, poses = self._place(q)
            values = (maps @ centres.dot(poses)[:, :, None])[:, :, 0]
            self._known = q, Near(values[:, 0], values[:, 1:].dot(twists) * moved_by, curvatures, self._chosen_names)
        return self._known[1]

    def follow(self, least: Array) -> None:
        """Draws moved walls in behind the arm, given the `least` clearances that the last rows will have."""
        allowances = self._allowances[self._rows]
        drawn = np.where(least >= allowances, 0.0, allowances - np.maximum(least - STANDOFF, 0.0))
        if (drawn < allowances).any():
            self._allowances[self._rows], self._life = drawn, 0
            self.outside = bool(self._allowances.any())

    def _place(self, q: Vector) -> tuple[Array, Array]:
        """The joints' twists in the base, linear first, and their transposed poses one above the other."""
        twists = pin.computeJointJacobians(self._model, self._data, np.array(q)).reshape(6, -1)
        return twists, np.concatenate([frame.homogeneous for frame in self._frames], 1).T

    def _clearances(self, q: Vector) -> Array:
        heights = self._maps[:, 0].dot(self._centres.dot(self._place(q)[1]).T)
        clearances: Array = heights[self._walls, self._balls] - self._radii
        return clearances

    def _choose(self, q: Vector, travel: Vector) -> None:
        self._anchor, self._life, self._known = q, _LIFE, None
        self._budget = [_SPARE_SHARE * each + _SPARE for each in travel]
        reached = self._clearances(q) + self._allowances < self._slopes.dot(self._budget) + STANDOFF
        rows = self._rows = reached.nonzero()[0]
        walls, balls = self._walls[rows], self._balls[rows]
        self._chosen_names = [self._names[wall] for wall in walls.tolist()]
        if self._chosen_names:
            maps = self._maps[walls]
            maps[:, 0, 3] += self._allowances[rows] - self._radii[rows]
            self._chosen = self._centres[balls], maps, self._moved_by[balls], self._curvatures[rows]


def _tilts(robot: Robot, normals: Array) -> tuple[Array, Array]:
    """For each normal and joint, the greatest share of the joint's motion that lies along it; and which joints turn.

    A joint that turns about the normal, or slides across it, changes no height while those before it do the same.
    """
    angular, linear = robot.screws[:, :3], robot.screws[:, 3:]
    turning = np.linalg.norm(angular, axis=1)  # 1 or 0
    at_zero = np.where(turning, np.linalg.norm(np.cross(normals[:, None], angular), axis=2), np.abs(normals @ linear.T))
    swing = 2.0 * at_zero * turning
    return np.minimum(at_zero + swing.cumsum(1) - swing, 1.0), turning
