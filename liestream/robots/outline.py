"""A robot's moving parts as balls, which is all that a plane can tell of them, and how far each joint can move each."""

import math
from functools import lru_cache
from itertools import product

import numpy as np

from liestream.errors import InputError
from liestream.messages import Array, Box, Capsule, Cylinder, Mesh, Shape, Sphere
from liestream.robots import urdf_xml
from liestream.robots.chain import Chain, cut_chain
from liestream.robots.collision_shapes import Piece, place_links, read_pieces
from liestream.robots.kinematics import build_model
from liestream.robots.robot import Robot
from liestream.robots.space_limits import walls_of
from liestream.robots.urdf import read_tree

_RIM = 12  # corners of the prism around a cylinder, which exceed its radius by 3.5%
_MOST_CORNERS, _CLOSE = 48, 0.001  # A mesh keeps this many corners, or fewer if the rest are within these metres.


class Outline:
    """Balls whose convex hull, link by link, encloses the collision shapes. The first is the tip's origin.

    Each has a centre in the frame of its joint (counted from 1), a radius and a link. Its `levers` bound, for each
    joint and in any configuration, the metres that its centre moves for a unit of that joint. `guessed` names the
    moving links that have no collision shape, for which capsules stand in.
    """

    def __init__(self, urdf: str, tip: str, base: str, with_links: bool) -> None:
        tree = read_tree(urdf)
        chain = cut_chain(tree, tip, base)
        self.model = build_model(chain)
        balls, self.guessed = [(chain.tip_in_last[:3, 3], 0.0, len(chain.segments), tip)], list[str]()
        if with_links:
            placements = place_links(tree, chain)
            pieces, guessed = read_pieces(urdf_xml.parse(urdf), tree, chain, placements)
            self.guessed = [link for link in guessed if placements[link].joint]
            for piece in (each for each in pieces if each.joint and not _capped(each, pieces)):
                points, radius = _corners(piece.shape)
                placed = points @ piece.pose[:3, :3].T + piece.pose[:3, 3]
                balls += [(point, radius, piece.joint, piece.link) for point in placed]
        centres, radii, joints, self.links = zip(*balls, strict=True)
        self.centres, self.radii, self.joints = np.array(centres), np.array(radii), np.array(joints)
        self.levers = _levers(chain, self.centres, self.joints)


_outline = lru_cache(maxsize=16)(Outline)


def outline_of(robot: Robot) -> Outline:
    """The outline that a robot's limits in space need: only the tip's, unless a wall holds for the links. Cached."""
    with_links = robot.limits is not None and not all(wall.tool_only for wall in walls_of(robot.limits))
    return _outline(robot.urdf, robot.tip, robot.base, with_links)


def _capped(piece: Piece, pieces: list[Piece]) -> bool:
    """Whether it is a cylinder with each end inside a sphere, as a URDF writes a capsule. Their hull encloses it."""
    if not isinstance(cylinder := piece.shape, Cylinder):
        return False
    spheres = [
        (np.linalg.solve(piece.pose, each.pose[:, 3]), each.shape.radius + 1e-9)
        for each in pieces
        if each.joint == piece.joint and isinstance(each.shape, Sphere)
    ]
    return all(
        any(math.hypot(math.hypot(x, y) + cylinder.radius, z - end) <= radius for (x, y, z, _), radius in spheres)
        for end in (-cylinder.length / 2, cylinder.length / 2)
    )


def _corners(shape: Shape) -> tuple[Array, float]:
    """Points whose convex hull, grown by a radius, encloses the shape."""
    match shape:
        case Sphere(radius):
            return np.zeros((1, 3)), radius
        case Capsule(radius, length):
            return np.outer((-0.5, 0.5), (0, 0, length)), radius
        case Cylinder(radius, length):
            outer, angles = radius / math.cos(math.pi / _RIM), np.arange(_RIM) * math.tau / _RIM
            rims = [(math.cos(angle), math.sin(angle), end) for angle in angles for end in (-0.5, 0.5)]
            return np.array(rims) * (outer, outer, length), 0.0
        case Box(size):
            return np.array(list(product((-0.5, 0.5), repeat=3))) * size, 0.0
        case Mesh(vertices):
            return _thinned(vertices)


def _thinned(vertices: Array) -> tuple[Array, float]:
    """Some of the vertices, each the farthest outside the hull of those before, and how far outside the rest are."""
    from scipy.linalg import qr
    from scipy.optimize import nnls
    from scipy.spatial import ConvexHull

    if len(vertices) <= 8:
        return vertices, 0.0
    kept = [0, *qr((vertices - vertices[0]).T, mode="r", pivoting=True)[1][:3]]  # a tetrahedron that is not flat
    while True:
        faces = ConvexHull(vertices[kept]).equations
        beyond = (vertices @ faces[:, :3].T + faces[:, 3]).max(axis=1)
        if len(kept) == _MOST_CORNERS or beyond.max() < _CLOSE:
            break
        kept.append(beyond.argmax())
    corners, radius = vertices[kept], 0.0
    system = np.vstack([corners.T, np.full(len(kept), 100.0)])  # the heavy last row makes the weights add up to 1
    for vertex in vertices[beyond > 1e-12]:
        weights = nnls(system, np.append(vertex, 100.0))[0]
        radius = max(radius, math.dist(vertex, weights @ corners / weights.sum()))
    return corners, radius


def _levers(chain: Chain, centres: Array, joints: Array) -> Array:
    """From the tip to the base, it sweeps a ball around each joint that holds wherever the centre may be."""
    centres, swept, levers = centres.copy(), np.zeros(len(centres)), np.zeros((len(centres), len(chain.segments)))
    for index, segment in reversed(list(enumerate(chain.segments))):
        joint, moved = segment.joint, joints > index
        if joint.kind == "prismatic":
            levers[moved, index] = 1.0
            swept[moved] += max(abs(joint.lower), abs(joint.upper))
        else:
            on_axis = np.outer(centres[moved] @ joint.axis, joint.axis)
            swept[moved] += np.linalg.norm(centres[moved] - on_axis, axis=1)
            levers[moved, index], centres[moved] = swept[moved], on_axis
        centres[moved] = centres[moved] @ segment.in_previous[:3, :3].T + segment.in_previous[:3, 3]
    if not np.isfinite(levers).all():
        raise InputError("a sliding joint has no end, so limits in space cannot be kept; give it finite limits")
    return levers
