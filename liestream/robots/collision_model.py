"""A robot's collision model: its shapes, their poses, and the pairs of them that can collide."""

import logging
from collections.abc import Callable
from functools import lru_cache

import coal
import numpy as np
import pinocchio as pin

from liestream.messages import Array
from liestream.robots import collision_shapes, urdf_xml
from liestream.robots.chain import cut_chain
from liestream.robots.coal_shapes import solid
from liestream.robots.collision_pairs import Pair, self_collision_pairs
from liestream.robots.kinematics import build_model
from liestream.robots.urdf import read_tree

log = logging.getLogger("liestream")


class CollisionModel:
    """The part of the collision model that no configuration changes. Bodies share it, and only read it."""

    def __init__(self, urdf: str, tip: str, base: str, home: tuple[float, ...] = ()) -> None:
        tree, robot = read_tree(urdf), urdf_xml.parse(urdf)
        self.chain = cut_chain(tree, tip, base)
        placements = collision_shapes.place_links(tree, self.chain)
        self.pieces, guessed = collision_shapes.read_pieces(robot, tree, self.chain, placements)
        self._name, self._warnings = tree.name, list[str]()
        if guessed:
            self._warnings.append(
                f"has no collision shape, or no STL or OBJ file for it, on {', '.join(guessed)}. Capsules from joint "
                "to joint stand in, and may not enclose the links: put the meshes beside the URDF, or use with_shape"
            )
        self.solids = [solid(piece.shape) for piece in self.pieces]
        self.radii = np.array([each.radius for each in self.solids])
        self.reach = collision_shapes.reach(self.chain, self.pieces)
        self.reach.flags.writeable = False
        self.undersides = collision_shapes.undersides(self.chain, self.pieces)
        self.model, self.geometry = build_model(self.chain), pin.GeometryModel()
        self.joint_of = {link: placement.joint for link, placement in placements.items()}
        self.frames = {
            link: self.model.addFrame(pin.Frame(link, placement.joint, 0, pin.SE3(placement.pose), pin.FrameType.BODY))
            for link, placement in placements.items()
        }
        for index, (piece, each) in enumerate(zip(self.pieces, self.solids, strict=True)):
            self.geometry.addGeometryObject(
                pin.GeometryObject(str(index), piece.joint, pin.SE3(piece.pose), each.geometry)
            )
        self.moved_by = np.tri(self.model.nq + 1, self.model.nq, -1)  # a row for each joint number
        marks = robot.findall("disable_collisions")
        excluded = {frozenset((each.get("link1", ""), each.get("link2", ""))) for each in marks}
        self.pairs, touching = self_collision_pairs(self.chain, self.pieces, excluded, home, self._measurer())
        self._warnings += [f"has {a} and {b} touching at home, so they are not kept apart" for a, b in touching]

    def warn(self) -> None:
        """Logs what had to be assumed, once."""
        warnings, self._warnings = self._warnings, []
        for warning in warnings:
            log.warning("robot %r %s", self._name, warning)

    def _measurer(self) -> Callable[[Array], Callable[[Pair], float]]:
        posed, request, result = PosedPieces(self), coal.DistanceRequest(), coal.DistanceResult()
        placed = [(each.geometry, at) for each, at in zip(self.solids, posed.transforms, strict=True)]

        def distance(pair: Pair) -> float:
            result.clear()
            metres: float = coal.distance(*placed[pair[0]], *placed[pair[1]], request, result)
            return metres

        def at(q: Array) -> Callable[[Pair], float]:
            pin.forwardKinematics(self.model, posed.data, q)
            posed.update()
            return distance

        return at


collision_model_of = lru_cache(maxsize=16)(CollisionModel)


class PosedPieces:
    """The pieces where the joints in `data` put them: `poses`, the same as coal's `transforms`, and 4 x N `centres`."""

    def __init__(self, collision: CollisionModel) -> None:
        self.data, placed = collision.model.createData(), collision.geometry.createData()
        self._arguments = collision.model, self.data, collision.geometry, placed
        self._live = [placed.oMg[index] for index in range(len(collision.pieces))]
        # Eigen's order, so that the poses are copied in as blocks.
        self._columns = np.zeros((4, 4 * len(self._live)), order="F")
        self.poses = [self._columns[:, 4 * index : 4 * index + 4] for index in range(len(self._live))]
        self.transforms = [coal.Transform3s() for _ in self._live]
        self._setters = [
            (each.setTransform, pose[:3, :3], pose[:3, 3])
            for each, pose in zip(self.transforms, self.poses, strict=True)
        ]
        self._middles = np.zeros((4 * len(self._live), len(self._live)))
        for index, each in enumerate(collision.solids):
            self._middles[4 * index : 4 * index + 4, index] = *each.centre, 1
        self.centres = np.zeros((4, len(self._live)))

    def update(self) -> None:
        """Recomputes the poses from `data`."""
        pin.updateGeometryPlacements(*self._arguments)
        np.concatenate([pose.homogeneous for pose in self._live], 1, self._columns)
        for put, rotation, position in self._setters:
            put(rotation, position)
        self._columns.dot(self._middles, self.centres)
