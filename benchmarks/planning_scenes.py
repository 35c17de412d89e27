"""Planning problems in five scenes, and MuJoCo as the judge of a path through them."""

from itertools import pairwise, product
from xml.etree.ElementTree import Element, SubElement, tostring

import mujoco
import numpy as np
from scipy.spatial.transform import Rotation

import liestream as ls
from liestream.lie import se3
from liestream.motion.tasks import Aim, FramePose, Objective
from liestream.motion.tasks.objective import unmet
from liestream.planning.problem import Problem
from liestream.robots.body import Body, reach_of
from liestream.robots.collision_model import collision_model_of

TOOL = (0, 0, 0.2)  # the tip of a gripper 8 cm thick, in the flange
FORWARD = (0, np.pi / 2, 0)
POSITION = (0, 0, 0, 1, 1, 1)


def block(name, low, high):
    return ls.Obstacle(name, ls.Box(np.subtract(high, low)), np.add(low, high) / 2)


def with_gripper(robot):
    return robot.with_shape(robot.tip, ls.Capsule(0.04, 0.12), (0, 0, 0.1))


def wall(x, width, height, holes, z, side):
    """10 cm thick from x on, with a square hole at each y of `holes`."""
    edges = [-width / 2, *(y + half for y in holes for half in (-side / 2, side / 2)), width / 2]
    posts = zip(edges[::2], edges[1::2], strict=True)
    return [
        block("below", (x, -width / 2, 0), (x + 0.1, width / 2, z - side / 2)),
        block("above", (x, -width / 2, z + side / 2), (x + 0.1, width / 2, height)),
        *(block(f"post {a:.2f}", (x, a, z - side / 2), (x + 0.1, b, z + side / 2)) for a, b in posts),
    ]


def reaching(position):
    """The whole pose of the gripper's tip, pointing along x."""
    return [FramePose(target=se3.pose(position, FORWARD), offset=TOOL)]


FLOOR = block("floor", (-5, -5, -0.1), (5, 5, 0))


def fixed_wall():
    """A UR5e with its gripper through one 24 cm hole, and 5 cm beyond the wall, goes likewise into another."""
    scene = ls.Scene(0, [FLOOR, *wall(0.65, 3, 1.6, (-0.3, 0.3), 0.45, 0.24)])
    return Problem(with_gripper(ls.Robot.ur5e()), scene, START_FIXED, reaching((0.8, 0.3, 0.45)))


def mobile_wall():
    """A Panda on a base does the same, 10 cm deep, with holes 2 m apart in a wall across a room of 5 by 5 m."""
    scene = ls.Scene(0, [FLOOR, *wall(1.0, 6.4, 2.5, (-1, 1), 0.9, 0.24)])
    robot = with_gripper(ls.Robot.panda()).on_base(travel=2.5)
    return Problem(robot, scene, START_MOBILE, reaching((1.2, 1, 0.9)))


def maze(weights=1.0, cells=5, pitch=0.55, thickness=0.08):
    """A box of 60 x 10 x 10 cm, free in all six ways, flies from corner to corner of corridors 47 cm wide and high.

    To meet the whole goal pose it must turn end for end on its way. With `weights` of POSITION any way round will do.
    """
    random, opened, trail, seen = np.random.default_rng(1), set(), [(0, 0)], {(0, 0)}
    while trail:
        x, y = trail[-1]
        around = [(x + 1, y), (x - 1, y), (x, y + 1), (x, y - 1)]
        if not (around := [cell for cell in around if cell not in seen and min(cell) >= 0 and max(cell) < cells]):
            trail.pop()
            continue
        trail.append(cell := around[random.integers(len(around))])
        seen.add(cell)
        opened.add(frozenset(((x, y), cell)))
    size, height, half = cells * pitch, pitch - thickness, thickness / 2
    walls = [block("floor", (0, 0, -0.1), (size, size, 0)), block("roof", (0, 0, height), (size, size, height + 0.1))]
    for line, along in product(range(cells + 1), range(cells)):
        low, high = (line * pitch - half, along * pitch - half), (line * pitch + half, (along + 1) * pitch + half)
        for turn in (1, -1):
            if frozenset(((line - 1, along)[::turn], (line, along)[::turn])) not in opened:
                walls.append(block(f"wall {len(walls)}", (*low[::turn], 0), (*high[::turn], height)))
    robot = ls.Robot.free_body(ls.Box((0.6, 0.1, 0.1)), (0, 0, 0), (size, size, height))

    def lying_in(cell, inwards):
        along_x = frozenset((cell, (cell[0] + inwards, cell[1]))) in opened
        middle = (np.array(cell) + 0.5) * pitch + 0.2 * inwards * np.array((along_x, not along_x))
        return np.array((*middle, height / 2, 0 if along_x else np.pi / 2, 0, 0))

    goal = FramePose(target=robot.pose(lying_in((cells - 1, cells - 1), -1)), weights=weights)
    return Problem(robot, ls.Scene(0, walls), lying_in((0, 0), 1), [goal])


def open_table():
    """A UR5e takes its gripper across a table, past one post."""
    robot = with_gripper(ls.Robot.ur5e())
    scene = ls.Scene(0, [FLOOR, block("post", (0.5, -0.05, 0), (0.6, 0.05, 0.6))])
    goal = FramePose(target=se3.pose((0.4, 0.45, 0.15), (np.pi, 0, 0)), offset=TOOL)
    return Problem(robot, scene, np.add(robot.home, (-1.1, 0, 0, 0, 0, 0)), [goal])


def shelf():
    """A Panda goes from 20 cm deep in a low bay of a shelf to as deep in the bay diagonally above, gripper level."""
    boards = [block(f"board {z}", (0.55, -0.41, z - 0.01), (0.9, 0.41, z + 0.01)) for z in (0.15, 0.48, 0.81)]
    sides = [block(f"side {y}", (0.55, y - 0.01, 0), (0.9, y + 0.01, 0.82)) for y in (-0.4, 0, 0.4)]
    scene = ls.Scene(0, [FLOOR, *boards, *sides, block("back", (0.9, -0.41, 0), (0.92, 0.41, 0.82))])
    tasks = [FramePose(target=(0.75, 0.2, 0.64), offset=TOOL, weights=POSITION), Aim(direction=(1, 0, 0))]
    return Problem(with_gripper(ls.Robot.panda()), scene, START_SHELF, tasks)


START_FIXED = (-0.771, -1.032, 1.5, -3.61, -0.8, 1.571)
START_MOBILE = (0.491, -0.714, 0.254, 0.798, -0.193, -1.477, -1.998, 2.195, 2.622, 0.668)
START_SHELF = (-0.389, 0.221, 0.021, -2.156, 2.649, 2.274, 0.449)
SCENES = {
    "fixed wall": fixed_wall,
    "mobile wall": mobile_wall,
    "maze, pose": maze,
    "maze, position": lambda: maze(POSITION),
    "open": open_table,
    "shelf": shelf,
}


class Judge:
    """MuJoCo's own kinematics and contacts, for the robot's shapes against the scene and against each other."""

    def __init__(self, problem):
        self.problem, robot = problem, problem.robot
        collision = collision_model_of(robot.urdf, robot.tip, robot.base)
        root = Element("mujoco")
        SubElement(root, "compiler", angle="radian", boundmass="1", boundinertia="1")
        SubElement(SubElement(root, "option"), "flag", filterparent="disable")
        bodies = [SubElement(root, "worldbody")]
        for segment in collision.chain.segments:
            bodies.append(SubElement(bodies[-1], "body", _placed(segment.in_previous)))
            kind = "slide" if segment.joint.kind == "prismatic" else "hinge"
            SubElement(bodies[-1], "joint", type=kind, axis=_words(segment.joint.axis))
        for each in problem.scene.obstacles:
            SubElement(bodies[0], "geom", _geom(each.shape, each.pose), contype="1", conaffinity="0")
        for index, piece in enumerate(collision.pieces):
            shape = _geom(piece.shape, piece.pose)
            if piece.link == "platform":  # it stands on the floor, so lift it by a hair
                shape = _geom(piece.shape, se3.pose((0, 0, 1e-4)) @ piece.pose)
            SubElement(bodies[piece.joint], "geom", shape, name=str(index), contype="0", conaffinity="1")
        contact = SubElement(root, "contact")
        for a, b in collision.pairs:
            SubElement(contact, "pair", geom1=str(a), geom2=str(b))
        self._model = mujoco.MjModel.from_xml_string(tostring(root, encoding="unicode"))
        self._data, self._body = mujoco.MjData(self._model), Body(robot)

    def touches(self, q):
        self._data.qpos[:] = q
        mujoco.mj_kinematics(self._model, self._data)
        mujoco.mj_collision(self._model, self._data)
        return self._data.ncon > 0

    def accepts(self, path, resolution):
        """Whether the path joins the start to the goal within the limits, and is free at a tenth of `resolution`."""
        problem, robot = self.problem, self.problem.robot
        if not np.allclose(path[0], problem.start) or not ((robot.lower <= path) & (path <= robot.upper)).all():
            return False
        if unmet(Objective(stamp=0, until=1, tasks=problem.tasks), self._body, path[-1]):
            return False
        for a, b in pairwise(path):
            steps = int(np.ceil(np.abs(b - a) @ reach_of(self._body) / (resolution / 10)))
            if any(map(self.touches, np.linspace(a, b, steps + 1)[1:])):
                return False
        return True


def _geom(shape, pose):
    if isinstance(shape, ls.Box):
        return {"type": "box", "size": _words(np.array(shape.size) / 2), **_placed(pose)}
    if isinstance(shape, ls.Sphere):
        return {"type": "sphere", "size": repr(shape.radius), **_placed(pose)}
    return {"type": type(shape).__name__.lower(), "size": _words((shape.radius, shape.length / 2)), **_placed(pose)}


def _placed(pose):
    return {"pos": _words(pose[:3, 3]), "quat": _words(Rotation.from_matrix(pose[:3, :3]).as_quat(scalar_first=True))}


def _words(numbers):
    return " ".join(repr(float(number)) for number in numbers)
