"""Simulated cells with known flaws, for the tests and the benchmark of `ls.calibrate`."""

import math
from dataclasses import dataclass, field

import numpy as np

import liestream as ls
from liestream.lie import se3
from tests.bench import GOAL, MOUNT, NS, SpyArm, apart
from tests.corners import CornerCamera, CornerMarker


@dataclass
class Cell:
    """The marker is `seen` so at the start, and is `size` times as large as stated. `tool` is what the tip carries.

    `displaced(seconds)` may move the marker, or hide it with None. Unless `rendered`, no image is drawn.
    """

    flaws: ls.sim.Flaws = field(default_factory=lambda: ls.sim.Flaws(period=0.01))
    robot: ls.Robot = field(default_factory=ls.Robot.ur5e)
    start: object = None
    fixed: bool = False
    tool: np.ndarray = field(default_factory=MOUNT.copy)
    seen: np.ndarray = field(default_factory=GOAL.copy)
    size: float = 1.0
    displaced: object = lambda _: np.eye(4)
    rendered: bool = False
    seed: int = 0
    arm_options: dict = field(default_factory=dict)
    camera_options: dict = field(default_factory=dict)

    def __post_init__(self):
        marker, camera = (ls.Marker, ls.sim.Camera) if self.rendered else (CornerMarker, CornerCamera)
        self.target = marker("36h11", id=3, size=0.06)
        self.arm = SpyArm(self.robot, start=self.start, flaws=self.flaws, seed=self.seed, **self.arm_options)
        self._carried = self._tool_at(0)
        self.mount = self._carried @ se3.inverse(self.seen) if self.fixed else self.tool
        self.camera = camera(
            {marker("36h11", id=3, size=0.06 * self.size): self._marker_at},
            self.mount,
            None if self.fixed else self.arm,
            flaws=self.flaws,
            seed=self.seed,
            **self.camera_options,
        )

    def calibrate(self, **options):
        options = {"target": self.target, "fixed": self.fixed, "clock": "virtual"} | options
        return ls.calibrate(self.robot, self.arm, self.camera, **options)

    def true_mount(self):
        """With the zero of the joint next to the camera, which no image can tell from it."""
        q, turned, nearest = np.zeros(self.robot.dof), np.zeros(self.robot.dof), 0 if self.fixed else -1
        turned[nearest] = np.broadcast_to(self.flaws.zero_error, self.robot.dof)[nearest]
        plain, true = self.robot.pose(q), self.robot.pose(turned)
        return (plain @ se3.inverse(true) if self.fixed else se3.inverse(plain) @ true) @ self.camera.true_mount

    def farthest(self):
        """The tip's greatest millimetres and degrees from its start, by the encoders."""
        start = self.robot.pose(self.arm.start)
        return np.max([apart(self.robot.pose(state.q), start) for state in self.arm.truth[::5]], axis=0)

    def _tool_at(self, seconds):
        return self.robot.pose(self.arm.joints_at(round(seconds * NS))) @ self.tool

    def _marker_at(self, seconds):
        moved = self.displaced(seconds)
        return None if moved is None else (self._tool_at(seconds) if self.fixed else self._carried @ self.seen) @ moved


def random_cell(robot, start, seed, **options):
    """Each flaw is absent in a quarter of the cells, and otherwise of any size up to twice a hobby cell's or so."""
    random = np.random.default_rng([seed, 16])

    def some(low, high, size=None):
        values = random.uniform(low, high, size) * (random.random() > 0.25)
        return values if size is None else tuple(values)

    flaws = ls.sim.Flaws(
        period=random.choice([0.004, 0.008, 0.01, 0.02]),
        delay=random.uniform(0, 0.03),
        lag=random.uniform(0.005, 0.11),
        backlash=some(0.001, 0.02, robot.dof),
        resonance=some(4, 20),
        damping=random.uniform(0.04, 0.25),
        counts=int(random.choice([0, 4096, 16384])),
        zero_error=some(-0.03, 0.03, robot.dof),
        sag=some(0.005, 0.06),
        latency=random.uniform(0.05, 0.15),
        stamp_error=some(-0.01, 0.05),
        stamp_jitter=some(0.0005, 0.005),
        exposure=random.uniform(0.004, 0.028),
        readout=some(0.008, 0.03),
        dropped=some(0, 0.12),
        jpeg=int(random.choice([0, 70])),
        focal_error=some(-0.06, 0.06),
    )
    tilt, roll = random.uniform(0, 0.5), random.uniform(-math.pi, math.pi)
    seen = se3.pose((*random.uniform(-0.03, 0.03, 2), random.uniform(0.22, 0.4)), (0, 0, roll))
    return Cell(
        flaws,
        robot,
        start,
        fixed=bool(random.random() < 0.25),
        tool=se3.pose(random.uniform(-0.06, 0.06, 3), random.normal(size=3)),
        seen=seen @ se3.pose(rotvec=(math.pi - tilt, 0, 0)),
        size=1 + some(-0.1, 0.1),
        seed=seed,
        camera_options={"fps": random.choice([15, 30, 30, 60])},
        **options,
    )
