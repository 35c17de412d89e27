"""Measures, plots and films the tool's tracking error."""

import math
from collections import deque
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from liestream.demos.demo import make_folder
from liestream.lie import se3, so3
from liestream.messages import Array, JointState, ToolTarget
from liestream.robots import Robot
from liestream.runtime.graph import Graph
from liestream.streams.clock import NS

_SETTLING = 2.0  # seconds that do not count
_STEP = NS // 100
_MOST_ROWS = 60_000
_TIP = np.eye(4)


def _newest_setpoint(graph: Graph) -> Callable[[int], Array | None]:
    """The tip's pose by the newest setpoint, extrapolated to a stamp. It is None once that setpoint has expired."""
    setpoints: deque[ToolTarget] = deque(maxlen=1)
    graph["setpoints"].subscribe(setpoints.append)

    def wanted(stamp: int) -> Array | None:
        if not setpoints or stamp >= (setpoint := setpoints[0]).until:
            return None
        travel = setpoint.velocity * (stamp - setpoint.stamp) / NS
        pivot = setpoint.pose[:3] @ np.append(setpoint.pivot, 1)
        return se3.pose(pivot + travel[3:], travel[:3]) @ se3.pose(-pivot) @ setpoint.pose

    return wanted


class TrackingError:
    """Compares the pose of the tool's `point` (a pose in the tip frame) with `wanted(stamp)`, 100 times a second.

    By default it compares the tip with the graph's newest setpoint. `links(stamp)` gives the true joint positions,
    where a simulator knows them better than the readings do.
    """

    def __init__(
        self,
        graph: Graph,
        robot: Robot,
        point: Array = _TIP,
        wanted: Callable[[int], Array | None] | None = None,
        links: Callable[[int], Array] | None = None,
    ) -> None:
        self._links = links
        self._graph, self._robot, self._point, self._wanted = graph, robot, point, wanted or _newest_setpoint(graph)
        self._rows: deque[list[float]] = deque(maxlen=_MOST_ROWS)
        self._due, self._count, self._squares = 0, 0, np.zeros(2)
        graph["joints"].subscribe(self._compare)

    def results(self) -> dict[str, float | None]:
        """The root mean square of the error, from two seconds on."""
        mm, degrees = np.sqrt(self._squares / self._count).round(3).tolist() if self._count else (None, None)
        return {"error_mm": mm, "error_degrees": degrees}

    def pictures(
        self, folder: Path | None, name: str, goal: Array | None = None, outline: Array | None = None, setting: str = ""
    ) -> Callable[[], list[str]]:
        """Starts filming if there is a folder, and returns the function that saves the plot and the film there.

        `setting` goes into the plot's title.
        """
        if folder is None:
            return list
        from liestream.viz.servo_film import ServoFilm

        make_folder(folder)
        film = ServoFilm(self._graph, self._robot, goal, outline)
        savers: dict[Path, Callable[[Path], bool]] = {
            folder / f"{name}.png": partial(self._plot, setting),
            folder / f"{name}.gif": film.save,
        }
        return lambda: [str(path) for path, save in savers.items() if save(path)]

    def _compare(self, state: JointState) -> None:
        if state.stamp < self._due or (wanted := self._wanted(state.stamp)) is None:
            return
        self._due = (state.stamp // _STEP + 1) * _STEP
        actual = self._robot.pose(state.q if self._links is None else self._links(state.stamp)) @ self._point
        angle = np.linalg.norm(so3.log(actual[:3, :3] @ wanted[:3, :3].T))
        errors = [1000 * math.dist(actual[:3, 3], wanted[:3, 3]), math.degrees(angle)]
        self._rows.append([state.stamp / NS, *wanted[:3, 3], *actual[:3, 3], *errors, *state.dq])
        if state.stamp >= _SETTLING * NS:
            self._count, self._squares = self._count + 1, self._squares + np.square(errors)

    def _plot(self, setting: str, path: Path) -> bool:
        from liestream.viz.plots import Curve, save_plot

        if not self._rows:
            return False
        table = np.array(self._rows)
        seconds, travel = table[:, 0], 1000 * (table[:, 1:7] - np.tile(table[0, 1:4], 2))
        panels = {
            "travel, mm": [
                Curve(seconds, travel[:, column], f"{'xyz'[column % 3]} {who}", column % 3, dashed=who == "wanted")
                for column, who in enumerate(3 * ["wanted"] + 3 * ["reached"])
            ],
            "error, mm": [Curve(seconds, table[:, 7], colour=3)],
            "error, degrees": [Curve(seconds, table[:, 8], colour=4)],
            "joint speed, rad/s": [
                Curve(seconds, table[:, 9 + joint], name, joint) for joint, name in enumerate(self._robot.joint_names)
            ],
        }
        error = self.results()["error_mm"]
        figure = "" if error is None else f": {error:.2f} mm RMS from 2 s on"
        save_plot(path, f"How the arm followed{setting}{figure}", panels)
        return True
