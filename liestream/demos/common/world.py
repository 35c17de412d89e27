"""The base of the simulated worlds in which a behaviour runs, and the demo that judges and films one."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from liestream import behaviours as act
from liestream import sim
from liestream.demos.demo import Demo, make_folder
from liestream.lie import se3
from liestream.messages import Array, Box, JointState, Obstacle
from liestream.robots.body import Body
from liestream.runtime.graph import Graph
from liestream.streams.clock import NS
from liestream.viz.scene_film import SceneFilm

PERIOD = 0.008  # s, of the arm
DOWN = se3.pose(rotvec=(np.pi / np.sqrt(2), -np.pi / np.sqrt(2), 0))  # the UR5e's tool at home
TABLE = Obstacle("table", Box((1.1, 1.2, 0.04)), se3.pose((0.35, 0, -0.02)))
STEEL = (70, 75, 85)  # the colour of fingers and tools
_GENERIC_NAMES = {*dir(act), "action"} - {"pick"}
_MOST_ENDINGS = 100
_STEP = NS // 32


class World(ABC):
    """The ground truth of a simulation, which judges the run. The behaviour knows it only through its sensors.

    `colours`, `point` and `view` are those of its `SceneFilm`.
    """

    colours: Mapping[str, tuple[int, int, int]]
    point: ArrayLike = (0.0, 0.0, 0.0)
    view: tuple[float, float]

    def __init__(self, arm: sim.Arm) -> None:
        self.arm, self._body = arm, Body(arm.robot)
        self._seconds = self._dt = 0.0  # the time of the last step, and since the one before it
        self._events: dict[str, float] = {}  # seconds, by name

    def step(self, seconds: float, q: Array) -> None:
        """Advances to `seconds`, when the arm's true joints are `q`. It is called about 30 times a second."""
        self._seconds, self._dt = seconds, seconds - self._seconds
        self._update(seconds, q, self.arm.robot.pose(q))

    @abstractmethod
    def _update(self, seconds: float, q: Array, tip: Array) -> None:
        """Moves whatever reacts to the arm, and takes the measurements for `results`."""

    @abstractmethod
    def shapes(self, seconds: float, tip: Array) -> list[Obstacle]:
        """What to draw beside the robot."""

    @abstractmethod
    def moments(self) -> Sequence[float]:
        """The times, in seconds, of the picture's four panels."""

    @abstractmethod
    def results(self) -> dict[str, Any]:
        """The figures so far, with "success"."""


def world_demo(name: str, graph: Graph, world: World, pictures: Path | None, title: str) -> Demo:
    """Steps the world with the arm, and films it into `pictures`. The results also tell how named actions ended."""
    due, endings, robot = 0, list[str](), world.arm.robot

    def step(state: JointState) -> None:
        nonlocal due
        if state.stamp >= due:
            due = state.stamp + _STEP
            world.step(state.stamp / NS, world.arm.joints_at(state.stamp))

    def note(ending: act.Ending) -> None:
        if (own := ending.action.rpartition("/")[2]) not in _GENERIC_NAMES and len(endings) < _MOST_ENDINGS:
            endings.append(f"{own}: {ending.outcome} at {ending.stamp / NS:.2f} s")

    def shapes(state: JointState) -> list[Obstacle]:
        return world.shapes(state.stamp / NS, robot.pose(state.q))

    graph["joints"].subscribe(step)
    graph["endings"].subscribe(note)
    demo = Demo(graph, results=lambda: world.results() | {"actions": list(endings)})
    if pictures is None:
        return demo
    make_folder(pictures)
    film = SceneFilm(robot, shapes, title=title, colours=world.colours, point=world.point, view=world.view)

    def caption(progress: act.Progress) -> None:
        film.caption = " / ".join(name for name in progress.action.split("/") if name not in _GENERIC_NAMES)

    graph["joints"].subscribe(film.joints)
    graph["progress"].subscribe(caption)
    return demo.extended(finish=lambda: film.save(pictures / name, world.moments()))


def minimum_jerk(seconds: float, *keys: tuple[float, ArrayLike]) -> Array:
    """A point that moves from rest to rest through (seconds, point) keys, as a human hand does.

    x = x0 + (x1 - x0) (10 s^3 - 15 s^4 + 6 s^5), where s runs from 0 at the key x0 to 1 at the next, x1.
    Flash and Hogan, "The coordination of arm movements", Journal of Neuroscience, 1985.
    """
    place = float(np.interp(seconds, [at for at, _ in keys], range(len(keys))))
    index = min(int(place), len(keys) - 2)
    share, before, after = place - index, np.asarray(keys[index][1], float), np.asarray(keys[index + 1][1], float)
    return np.asarray(before + (after - before) * share**3 * (10 - 15 * share + 6 * share**2))


def tilt_degrees(tip: Array) -> float:
    """The angle between the tool's z axis and straight down."""
    return math.degrees(math.acos(min(-tip[2, 2], 1)))


def rounded(value: float, digits: int) -> float | None:
    """A figure for JSON. It is None while the value is still infinite."""
    return round(float(value), digits) if math.isfinite(value) else None
