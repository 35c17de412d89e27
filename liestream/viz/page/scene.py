"""The 3D part of the page: each arm as tubes and joint housings, and the shapes of other messages."""

import itertools
import math
from collections import deque
from typing import Any

import numpy as np
import viser

from liestream.lie import so3
from liestream.messages import Array
from liestream.robots import Robot
from liestream.robots.robot import link_origins
from liestream.viz.page.drawings import GREEN, Shape

_METAL, _BLUE, _DARK, _ORANGE = (205, 210, 218), (40, 120, 205), (60, 66, 76), (255, 140, 20)
_FAINT = (190, 195, 205)
_TRAIL = 90  # snapshots
_MOST_SHAPES = 200  # of one stream
_names = (f"/node{number}" for number in itertools.count())  # a stream's own name could nest or clash


class Figure:
    """An arm without its meshes. Its thickness follows its reach, and tapers towards the tool."""

    def __init__(self, scene: viser.SceneApi, robot: Robot) -> None:
        self._robot = robot
        corners = link_origins(robot, robot.home)
        self.reach = max(float(np.linalg.norm(np.diff(corners, axis=0), axis=1).sum()), 0.1)
        radii = (self.reach * np.linspace(0.036, 0.018, len(corners))).tolist()

        def cylinder(radius: float, height: float, colour: tuple[int, int, int]) -> viser.CylinderHandle:
            return scene.add_cylinder(next(_names), radius, height, colour, radial_segments=24)

        cylinder(1.9 * radii[0], 0.4 * radii[0], _DARK).position = corners[0] + (0, 0, 0.2 * radii[0])
        self._tubes = [cylinder(0.85 * radius, radius, _METAL) for radius in radii[:-1]]
        self._housings = [cylinder(1.25 * radius, 2.7 * radius, _BLUE) for radius in radii[1:-1]]
        self._tool = scene.add_frame(next(_names), axes_length=0.06 * self.reach, axes_radius=0.002 * self.reach)
        self._tips: deque[Array] = deque(maxlen=_TRAIL)
        self._trail = scene.add_line_segments(next(_names), np.zeros((1, 2, 3)), _ORANGE, thickness=0.003 * self.reach)
        self.move(robot.home)
        self._tips.clear()

    def move(self, q: Array) -> None:
        """Puts it at these joint positions."""
        corners = link_origins(self._robot, q)
        pose, jacobian = self._robot.pose_and_jacobian(q)
        for tube, (start, end) in zip(self._tubes, itertools.pairwise(corners), strict=True):
            tube.position, tube.wxyz = (start + end) / 2, _along(end - start)
            tube.height = max(round(math.dist(start, end), 4), 1e-4)
        for housing, corner, column in zip(self._housings, corners[1:-1], jacobian.T, strict=True):
            housing.position, housing.wxyz = corner, _along(column[:3] if column[:3].any() else column[3:])
        _place(self._tool, pose)
        self._tips.append(corners[-1])
        if len(self._tips) > 1:
            self._trail.points = np.array(list(itertools.pairwise(self._tips)), np.float32)


class Scene:
    """A floor, the arms by the names of their joints' streams, and each stream's newest shapes."""

    def __init__(self, server: viser.ViserServer, robots: dict[str, Robot]) -> None:
        self._scene = server.scene
        self.figures = {name: Figure(self._scene, robot) for name, robot in robots.items()}
        self._shapes: dict[str, tuple[list[Any], list[Any]]] = {}
        reach = max((figure.reach for figure in self.figures.values()), default=1.0)
        # Shadows, reflections and a shaded floor leave a browser without a GPU too busy for the stop button.
        self._scene.configure_environment_map(None)
        self._scene.configure_default_lights(cast_shadow=False)
        self._scene.add_light_hemisphere("/sky", ground_color=(150, 150, 160), intensity=1.8, position=(0, 0, 1))
        lines = np.array([[(x, -1, 0), (x, 1, 0)] for x in np.linspace(-1, 1, 21)])
        self._scene.add_line_segments(
            "/floor", np.vstack([lines, lines[..., [1, 0, 2]]]), _FAINT, thickness=1, thickness_units="screen"
        )
        self._scene.add_frame("/base", axes_length=0.18 * reach, axes_radius=0.002 * reach)
        tips = [robot.pose(robot.home)[:3, 3] for robot in robots.values()] or [np.array([0.3, 0.0, 0.3])]
        middle, bearing = tips[0] * (0.5, 0.5, 0.75), math.atan2(tips[0][1], tips[0][0]) - 1.05
        server.initial_camera.look_at = middle
        server.initial_camera.position = middle + 1.25 * reach * np.array([math.cos(bearing), math.sin(bearing), 0.45])
        server.initial_camera.fov = 0.8

    def show(self, stream: str, shapes: list[Shape]) -> None:
        """Replaces a stream's shapes."""
        shapes = shapes[:_MOST_SHAPES]
        kinds = [shape.kind for shape in shapes]
        before, nodes = self._shapes.get(stream, ([], []))
        if kinds != before:
            for node in nodes:
                node.remove()
            nodes = [self._node(kind) for kind in kinds]
            self._shapes[stream] = kinds, nodes
        for node, shape in zip(nodes, shapes, strict=True):
            _place(node, shape.pose)

    def _node(self, kind: str) -> Any:
        if kind == "axes":
            return self._scene.add_frame(next(_names), axes_length=0.07, axes_radius=0.07 / 30)
        return self._scene.add_box(next(_names), GREEN, (0.09, 0.09, 0.004))


def _place(node: Any, pose: Array) -> None:
    node.position, node.wxyz = pose[:3, 3], np.roll(so3.to_quaternion(pose[:3, :3]), 1)


def _along(direction: Array) -> Array:
    """The w, x, y, z that turns z onto a line; either way along it will do."""
    x, y, z = direction if direction[2] >= 0 else -direction
    w = math.hypot(x, y, z) + z + 1e-12
    return np.asarray(np.array([w, -y, x, 0.0]) / math.hypot(w, x, y))
