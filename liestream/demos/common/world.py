"""What the scenes with behaviours share: a table, a tracker, and the demo around them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from liestream import behaviours as act
from liestream import sim
from liestream.demos.common.picture_folder import make_folder
from liestream.demos.demo import Demo
from liestream.lie import se3
from liestream.messages import Array, Box, JointState, Obstacle, Pose
from liestream.runtime.graph import Graph
from liestream.streams.clock import NS, nanoseconds
from liestream.viz.scene_film import SceneFilm

PERIOD = 0.008  # s, of the arm
DOWN = se3.pose(rotvec=(np.pi / np.sqrt(2), -np.pi / np.sqrt(2), 0))  # the UR5e's tool at home
TABLE = Obstacle("table", Box((1.1, 1.2, 0.04)), se3.pose((0.35, 0, -0.02)))
_UNNAMED = {*act.__all__, "action"} - {"pick"}
_MOST_ENDINGS = 100
_NOISE = 0.0003  # m and rad
_LOOK = NS // 32


class Tracker:
    """Stands in for a camera and its detector: the true poses 30 times a second, 20 ms old and noisy."""

    period = 1 / 30

    def __init__(self, truth: Callable[[float], Sequence[Array]], seed: int) -> None:
        self._truth, self._random, self._due = truth, np.random.default_rng([seed, 1]), 0

    def open(self) -> None:
        """Nothing to connect to."""

    def read(self, now: int) -> tuple[Pose, ...] | None:
        """A Pose for each thing that is tracked."""
        if now < self._due:
            return None
        self._due, stamp = now + nanoseconds(0.95 * self.period), now - nanoseconds(0.02)
        poses = self._truth(max(stamp, 0) / NS)
        return tuple(Pose(stamp=stamp, pose=p @ se3.exp(self._random.normal(0, _NOISE, 6))) for p in poses)

    def close(self) -> None:
        """Nothing to let go of."""


def eased(seconds: float, *keys: tuple[float, ArrayLike]) -> Array:
    """A point that passes smoothly from rest to rest through (seconds, point) keys."""
    place = float(np.interp(seconds, [at for at, _ in keys], range(len(keys))))
    index = min(int(place), len(keys) - 2)
    share, before, after = place - index, np.asarray(keys[index][1], float), np.asarray(keys[index + 1][1], float)
    return np.asarray(before + (after - before) * share**3 * (10 - 15 * share + 6 * share**2))


class World(Protocol):
    """The simulator's truth."""

    arm: sim.Arm

    def see(self, seconds: float, q: Array) -> None:
        """Takes the true joints, about 30 times a second."""

    def shapes(self, seconds: float, q: Array) -> list[Obstacle]:
        """What there is to draw."""

    def results(self) -> dict[str, Any]:
        """The verdict so far."""


def staged_demo(
    name: str, graph: Graph, world: World, pictures: Path | None, moments: Callable[[], Sequence[float]], **look: Any
) -> Demo:
    """Has the world watch the arm, and adds the endings of the actions that have names of their own to its results."""
    due, endings = 0, list[str]()

    def see(state: JointState) -> None:
        nonlocal due
        if state.stamp >= due:
            due = state.stamp + _LOOK
            world.see(state.stamp / NS, world.arm.joints_at(state.stamp))

    def note(ending: act.Ending) -> None:
        if (own := ending.action.rpartition("/")[2]) not in _UNNAMED and len(endings) < _MOST_ENDINGS:
            endings.append(f"{own}: {ending.outcome} at {ending.stamp / NS:.2f} s")

    def results() -> dict[str, Any]:
        return world.results() | {"actions": list(endings)}

    graph["joints"].subscribe(see)
    graph["endings"].subscribe(note)
    if pictures is None:
        return Demo(graph, results=results)
    make_folder(pictures)
    film = SceneFilm(world.arm.robot, lambda state: world.shapes(state.stamp / NS, state.q), **look)
    graph["joints"].subscribe(film.joints)
    graph["progress"].subscribe(lambda progress: film.caption(" / ".join(_own_names(progress.action))))
    return Demo(graph, results=results, finish=lambda: film.save(pictures / name, moments()))


def _own_names(path: str) -> list[str]:
    return [name for name in path.split("/") if name not in _UNNAMED]
