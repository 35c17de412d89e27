"""Plans a calibration's waypoints. They are in joint space, so any arm can follow them, with five joints or seven."""

import math

import numpy as np

from liestream.errors import Fault
from liestream.identification.geometry import Geometry
from liestream.identification.room import ALONG, REACH_SHARE, TRAVEL, TURN, Room
from liestream.messages import Array, Intrinsics
from liestream.vision.calibration.views import Mask
from liestream.vision.projection import project

PLANNED_MARGIN = 0.08  # of the image's size, around the target

_PROBE_TURN, _PROBE_SHIFT = math.radians(3), 0.02
_TOOL = 0.2  # m from the tip to the camera or the held target, as long as that is unknown
_STEEPEST = math.radians(60)  # between the line of sight and the target's normal
_CANDIDATES, _LEAST_WAYPOINTS = 150, 8


def probe_sizes(room: Room, distance: float = math.inf, free_angle: float = math.inf) -> Array:
    """How far each joint may go while nothing is known of the mount.

    The target is `distance` metres from the camera, and `free_angle` radians from the nearest edge of the image.
    """
    turns = np.linalg.norm(room.robot.screws[:, :3], axis=1)
    levers = np.linalg.norm(room.motions, axis=2).max(axis=1)
    sweeps = turns + (levers + _TOOL * turns) / distance
    needs = (turns / _PROBE_TURN, levers / min(_PROBE_SHIFT, room.reach / 2), sweeps / (0.8 * free_angle))
    return np.asarray(1 / np.max(needs, axis=0))


def probes(room: Room, sizes: Array) -> Array:
    """Waypoints that take each joint in turn out to both sides, so that it reverses on its own."""
    directions = np.repeat(np.diag(sizes), 2, axis=0) * np.tile([1, -1], room.robot.dof)[:, None]
    waypoints = room.farthest(directions, room.allows(room.along(directions)))
    for name, travel, size in zip(room.robot.joint_names, np.ptp(waypoints, axis=0), sizes, strict=True):
        if travel < size / 2:
            raise Fault(f"{name} has no room to move; start further from the limits")
    return waypoints


def tour(room: Room, geometry: Geometry, lens: Intrinsics, seconds: float) -> Array:
    """Waypoints for about `seconds`, between which the target stays in view.

    Each is the one of many random views that adds most to the logarithm of the determinant of the geometry's
    information matrix, for the time that it takes: a greedy D-optimal design.
    """
    first = geometry.targets(room.start[None])
    least_margin = min(PLANNED_MARGIN, 0.8 * float(margin(project(geometry.placed(first), lens), lens)))

    def usable(q: Array) -> Mask:
        targets = geometry.targets(q)
        points = geometry.placed(targets)
        pixels = project(np.maximum(points, (-np.inf, -np.inf, 1e-3)), lens).reshape(len(q), -1, 2)
        in_view = (margin(pixels, lens) > least_margin) & (targets[:, 2, 3] > 0.7 * first[0, 2, 3])
        return np.asarray(room.allows(q) & in_view & (_slants(targets) < max(_STEEPEST, _slants(first)[0] + 0.02)))

    directions = _directions(room, geometry, lens)
    candidates = room.farthest(directions, usable(room.along(directions)))
    rays, by_cell, by_joint = geometry.linearised(candidates)
    rows = np.concatenate([rays[..., None], by_cell, by_joint], axis=-1).reshape(len(rays), rays[0].size, -1)
    gains, information = rows.mT @ rows, 1e-5 * np.eye(rows.shape[2])
    waypoints, left = [room.start], np.ones(len(candidates), dtype=bool)
    while seconds > 0 or len(waypoints) <= _LEAST_WAYPOINTS:
        here = waypoints[-1]
        times = room.durations(here, candidates)
        worth = (np.linalg.slogdet(information + gains)[1] - np.linalg.slogdet(information)[1]) / np.sqrt(times)
        ranked = (each for each in np.argsort(-worth) if left[each])
        best = next((each for each in ranked if usable(here + ALONG * (candidates[each] - here)).all()), None)
        if best is None:
            break
        waypoints.append(candidates[best])
        information, seconds, left[best] = information + gains[best], seconds - times[best], False
    return np.array(waypoints[1:]).reshape(-1, room.robot.dof)


def margin(pixels: Array, lens: Intrinsics) -> Array:
    """The least distance from ... x P x 2 pixels to an edge of the image, as a share of the image's size."""
    shares = pixels / (lens.width, lens.height)
    return np.asarray(np.minimum(shares, 1 - shares).min(axis=(-2, -1)))


def _directions(room: Room, geometry: Geometry, lens: Intrinsics) -> Array:
    """Random joint moves, scaled so that each kind of bound is about as near as the others, and a little beyond it."""
    dof, by_joint = room.robot.dof, geometry.linearised(room.start[None])[2][0]
    bounds = [
        room.motions[:, -1].T / (REACH_SHARE * room.reach),
        room.robot.jacobian(room.start)[:3] / TURN,
        by_joint.mean(axis=0) * [[lens.fx / lens.width], [lens.fy / lens.height]] * 3,
    ]
    elbows = room.motions.reshape(dof, -1).T / (room.reach * math.sqrt(dof))
    rows = np.vstack([*bounds, elbows, np.eye(dof) / (2 * TRAVEL)])
    unit = np.random.default_rng(0).normal(size=(_CANDIDATES, dof))
    directions = np.linalg.solve(np.linalg.cholesky(rows.T @ rows).T, unit.T).T
    used = [np.linalg.norm(directions @ bound.T, axis=1) for bound in bounds]
    return np.asarray(1.15 * directions / np.max([*used, np.abs(directions).max(axis=1) / TRAVEL], axis=0)[:, None])


def _slants(targets: Array) -> Array:
    sights = targets[:, :3, 3] / np.linalg.norm(targets[:, :3, 3], axis=1, keepdims=True)
    return np.asarray(np.arccos(np.clip(-(targets[:, :3, 2] * sights).sum(axis=1), -1, 1)))
