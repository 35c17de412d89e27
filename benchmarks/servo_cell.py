"""A simulated cell for the servo's benchmarks, and the score of whatever drove its arm."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

import liestream as ls
from liestream.config.simulated_cell import GOAL, MARKER, MOUNT
from liestream.lie import se3, so3
from liestream.robots.robot import description_of, robot_from
from liestream.sim.camera import true_pose
from tests.corners import CornerCamera, CornerMarker
from tests.data import ARMS, ROOT

NS = 10**9
SETTLING = 2.0  # seconds that are not scored
# Well inside the joints' ranges, since the baselines know nothing of those.
HOMES = {"iiwa14": (0, 0.3, 0, -1.55, 0, 1.2, 1.57), "gen3": (0, 0.25, 0, 1.85, 0, 1.0, 0)}


@dataclass(frozen=True)
class Case:
    """`motion` displaces the marker from its goal. Unless it is `rendered`, the camera only projects its corners."""

    flaws: ls.sim.Flaws
    motion: Callable
    seconds: float
    robot: str = "ur5e"
    fps: float = 30.0
    rendered: bool = True


class Score(NamedTuple):
    """The error's root mean square and its worst, its angle's root mean square, and the commanded acceleration's."""

    mm: float
    worst: float
    degrees: float
    shake: float


@functools.cache
def robot_named(name):
    if name in ("ur5e", "panda"):
        return getattr(ls.Robot, name)()
    robot = ls.Robot.from_urdf(ROOT.parent / "shared/data/robots" / ARMS[name][0], ARMS[name][1])
    return robot_from(description_of(robot) | {"home": HOMES[name]})


class Watched(ls.sim.Arm):
    """Keeps its commands, and the links' true positions about 100 times a second."""

    def open(self):
        self.links, self.sent = [], []

    def read(self, now):
        state = super().read(now)
        if not self.links or now - self.links[-1][0] >= NS // 125:
            self.links.append((now, self.joints_at(now)))
        return state

    def write(self, command):
        self.sent.append(command.q)
        super().write(command)


class Cell:
    """A controller is told MOUNT, GOAL and the camera's stated intrinsics. With flaws, each is a little wrong."""

    def __init__(self, case):
        self.case, self.robot = case, robot_named(case.robot)
        self.arm = Watched(self.robot, flaws=case.flaws)
        self.marker = MARKER if case.rendered else CornerMarker(MARKER.family, id=MARKER.id, size=MARKER.size)
        kind = ls.sim.Camera if case.rendered else CornerCamera
        camera = self.camera = kind({self.marker: self._marker_at}, MOUNT, self.arm, fps=case.fps, flaws=case.flaws)
        self._goal_in_tip = camera.true_mount @ true_pose(GOAL, MARKER, camera.intrinsics, camera.true_intrinsics)
        self._start = self.robot.pose(self.arm.joints_at(0)) @ self._goal_in_tip

    def servo(self, calibrated=False):
        """Runs ours with its defaults, and returns the report."""
        options = {"marker": self.marker, "mount": MOUNT, "goal": GOAL}
        if calibrated:
            options["calibration"] = _calibration(replace(self.case, motion=_still, seconds=0))
        return ls.graphs.visual_servo(self.robot, self.arm, self.camera, **options).run(self.case.seconds, "virtual")

    def score(self):
        """If the run stopped early, the arm stays where it was while the marker moves on."""
        arm, end = self.arm, round(self.case.seconds * NS)
        stamp, last = arm.links[-1]
        links = [*arm.links, *((later, last) for later in range(stamp + NS // 100, end, NS // 100))]
        errors = np.array(
            [
                se3.inverse(self.robot.pose(q) @ self._goal_in_tip) @ self._marker_at(now / NS)
                for now, q in links
                if SETTLING * NS <= now < end
            ]
        )
        mm, angles = (np.linalg.norm(part, axis=1) for part in (1000 * errors[:, :3, 3], so3.log(errors[:, :3, :3])))
        sent = arm.sent[round(SETTLING / arm.period) : round(self.case.seconds / arm.period)]
        shake = _rms(np.diff(sent, 2, axis=0)) / arm.period**2 if len(sent) > 2 else 0.0
        return Score(_rms(mm), float(mm.max()), _rms(np.degrees(angles)), shake)

    def _marker_at(self, seconds):
        return self._start @ self.case.motion(seconds)


@functools.cache
def _calibration(case):
    cell = Cell(case)
    return ls.calibrate(cell.robot, cell.arm, cell.camera, target=cell.marker, mount=MOUNT, clock="virtual")


def _still(_):
    return np.eye(4)


def _rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
