"""Random limits in space for `benchmarks.faults`, and their judge.

The judge multiplies out the URDF's joints itself, with SciPy's rotations, and measures each collision shape exactly by
its support function. It shares neither the kinematics nor the outline with the checks that it judges.
"""

from xml.etree.ElementTree import fromstring

import numpy as np
from scipy.spatial.transform import Rotation

import liestream as ls

AXES = np.vstack([np.eye(3), -np.eye(3)])
ROUNDING = 1e-8  # m


def numbers(element, name, default):
    return np.array((default if element is None else element.get(name, default)).split(), float)


def link_poses(robot, q):
    """Each link's N x 4 x 4 poses in the base for N configurations, and the names of those that a joint moves."""
    joints = fromstring(robot.urdf).findall("joint")
    children = {joint.find("child").get("link") for joint in joints}
    root = next(name for joint in joints if (name := joint.find("parent").get("link")) not in children)
    poses, moving, pending = {root: np.tile(np.eye(4), (len(q), 1, 1))}, set(), [root]
    for parent in pending:
        for joint in (each for each in joints if each.find("parent").get("link") == parent):
            child, origin, step = joint.find("child").get("link"), np.eye(4), np.tile(np.eye(4), (len(q), 1, 1))
            origin[:3, :3] = Rotation.from_euler("xyz", numbers(joint.find("origin"), "rpy", "0 0 0")).as_matrix()
            origin[:3, 3] = numbers(joint.find("origin"), "xyz", "0 0 0")
            if driven := joint.get("name") in robot.joint_names:
                axis = numbers(joint.find("axis"), "xyz", "1 0 0")
                motion = np.outer(q[:, robot.joint_names.index(joint.get("name"))], axis / np.linalg.norm(axis))
                if joint.get("type") == "prismatic":
                    step[:, :3, 3] = motion
                else:
                    step[:, :3, :3] = Rotation.from_rotvec(motion).as_matrix()
            poses[child] = poses[parent] @ origin @ step
            moving |= {child} if driven or parent in moving else set()
            pending.append(child)
    return {link: np.linalg.inv(poses[robot.base][0]) @ pose for link, pose in poses.items()}, moving


def extent(shape, directions):
    """How far a shape reaches along each of some unit directions in its own frame."""
    along = np.abs(directions[..., 2])
    match shape:
        case ls.Sphere():
            return shape.radius
        case ls.Capsule():
            return shape.radius + along * shape.length / 2
        case ls.Cylinder():
            return shape.radius * np.linalg.norm(directions[..., :2], axis=-1) + along * shape.length / 2
        case ls.Box():
            return np.abs(directions) @ shape.size / 2
    return (directions @ shape.vertices.T).max(axis=-1)


def tool_path(robot, q):
    return link_poses(robot, q)[0][robot.tip][:, :3, 3]


def lowest(robot, q, normals):
    """Parts x configurations x normals: the least height along each normal of the tool, then of each moving shape."""
    poses, moving = link_poses(robot, np.vstack([robot.home, q]))
    heights = [poses[robot.tip][1:, :3, 3] @ normals.T]
    for piece in ls.Body(robot).shapes():  # at home
        if (link := piece.name.rpartition("/")[0]) in moving:
            placed = poses[link][1:] @ np.linalg.inv(poses[link][0]) @ piece.pose
            heights.append(placed[:, :3, 3] @ normals.T - extent(piece.shape, -normals @ placed[:, :3, :3]))
    return np.array(heights)


def clearances(robot, limits, q):
    """Configurations x pairs of a part and a wall, in metres."""
    walls = [(np.divide(normal, np.linalg.norm(normal)), point) for point, normal in limits.planes.values()]
    walls += zip(AXES, np.repeat(limits.box, 3, axis=0), strict=True) if limits.box else ()
    columns = [np.zeros((len(q), 0))]
    if walls:
        normals, points = map(np.array, zip(*walls, strict=True))
        columns += list(lowest(robot, q, normals) - (normals * points).sum(axis=1))
    if limits.tool_box:
        tool = tool_path(robot, q)
        columns += [tool - limits.tool_box[0], limits.tool_box[1] - tool]
    return np.hstack(columns)


def judge_space(robot, limits, q):
    """Whether any part went beyond a wall, or farther if it began there; and the least clearance of a moving one."""
    room = clearances(robot, limits, q)
    moved = np.ptp(room, axis=0) > 0.001
    return bool((room < np.minimum(room[0], 0) - ROUNDING).any()), room[:, moved].min(initial=np.inf)


def draw_limits(robot, start, random):
    """Walls so near that a servo meets them, and a speed that it often needs. A tool box may leave the tool outside."""
    limits = {}
    if random.uniform() < 0.3:
        limits["box"] = (lowest(robot, [start], AXES).min(axis=(0, 1)) - random.uniform(0.005, 0.08, 6)).reshape(2, 3)
        limits["box"][1] *= -1
    if random.uniform() < 0.5:
        normals = Rotation.random(random.integers(1, 4), random).apply([0, 0, 1])
        offsets = lowest(robot, [start], normals).min(axis=(0, 1)) - random.uniform(0.005, 0.04, len(normals))
        limits["planes"] = {f"plane {n}": (offsets[n] * normal, normal) for n, normal in enumerate(normals)}
    if random.uniform() < 0.5:
        middle = tool_path(robot, np.array([start]))[0] + (random.uniform() < 0.3) * random.uniform(-0.04, 0.04, 3)
        limits["tool_box"] = middle - random.uniform(0.01, 0.06, 3), middle + random.uniform(0.01, 0.06, 3)
    if random.uniform() < 0.5 or not limits:
        limits["tool_speed"] = float(np.exp(random.uniform(np.log(0.02), np.log(0.5))))
    return ls.Limits(**limits)
