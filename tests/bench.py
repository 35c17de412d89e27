"""A simulated bench for tests of whole graphs, and independent checks of what an arm was told."""

import math
import subprocess
import sys
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from scipy.spatial.transform import Rotation

import liestream as ls
from liestream.lie import se3

NS = 10**9
MARKER = ls.Marker("36h11", id=3, size=0.06)
MOUNT = se3.pose((0.02, -0.04, 0.05), (0.02, -0.01, 0.3))
GOAL = se3.pose((0, 0, 0.25), (math.pi - 0.4, 0, 0))
SMALL_LENS = ls.Intrinsics(width=400, height=300, fx=420, fy=420, cx=199.5, cy=149.5, distortion=(-0.05, 0.02, 0, 0))


class SpyArm(ls.sim.Arm):
    """Notes what it is told. `spoil(state)` may change or refuse a reading."""

    def __init__(self, robot, spoil=None, **options):
        super().__init__(robot, **options)
        self.spoil, self.commands, self.truth, self.calls = spoil, [], [], []

    def open(self):
        self.calls.append("open")

    def read(self, now):
        state = super().read(now)
        self.truth.append(state)
        return self.spoil(state) if self.spoil else state

    def write(self, command):
        self.commands.append(command)
        super().write(command)

    def stop(self):
        self.calls.append("stop")

    def close(self):
        self.calls.append("close")

    def tool(self, seconds):
        return self.robot.pose(self.truth[min(round(seconds / self.period), len(self.truth) - 1)].q)

    def speed(self, seconds):
        tick = round(seconds / self.period)
        return np.abs(self.commands[tick].q - self.commands[tick - 1].q).max() / self.period

    def assert_kept_limits_and_rests(self):
        assert_kept_limits_and_rests([command.q for command in self.commands], self.robot, self.period)


def stretches(positions, stamps, period):
    """The commands between stalls, each after three rows of rest where the arm stood. The last ends with rest too."""
    q, stalls = np.array(positions), np.flatnonzero(np.diff(stamps) > round((period + max(period, 0.02)) * NS)) + 1
    parts = [np.vstack([*[q[max(a - 1, 0)]] * 3, q[a:b]]) for a, b in pairwise([0, *stalls, len(q)])]
    return [*parts[:-1], np.vstack([parts[-1], *[q[-1]] * 3])]


def assert_kept_limits_and_rests(positions, robot, period, stamps=()):
    """Padded with rest at both ends, so a run that ends in motion breaks a limit. A live run gives its `stamps`."""
    for q in stretches(positions, stamps, period):
        assert ((q >= robot.lower) & (q <= robot.upper)).all()
        for order, limit in enumerate((robot.max_velocity, robot.max_acceleration, robot.max_jerk), 1):
            assert (np.abs(np.diff(q, order, axis=0)) / period**order <= 1.001 * limit).all(), f"derivative {order}"


def apart(a, b):
    """Millimetres and degrees."""
    return 1000 * math.dist(a[:3, 3], b[:3, 3]), math.degrees(Rotation.from_matrix(a[:3, :3] @ b[:3, :3].T).magnitude())


@dataclass
class Bench:
    """An arm whose wrist camera sees a marker, which starts at its goal and is displaced by `motion(seconds)`."""

    motion: object = None
    robot: ls.Robot = field(default_factory=ls.Robot.ur5e)
    arm_options: dict = field(default_factory=dict)
    camera_options: dict = field(default_factory=dict)

    def __post_init__(self):
        self.arm = SpyArm(self.robot, **self.arm_options)
        self.start = self.robot.pose(self.arm.start) @ MOUNT @ GOAL
        self.motion = self.motion or ls.sim.wander(np.eye(4), reach=0.03, turn=0.04)
        self.camera = self.camera_at(MOUNT, self.arm, **self.camera_options)

    def camera_at(self, mount, arm=None, **options):
        return ls.sim.Camera({MARKER: self.marker}, mount, arm, **{"intrinsics": SMALL_LENS, **options})

    def marker(self, seconds):
        moved = self.motion(seconds)
        return None if moved is None else self.start @ moved

    def servo(self, **options):
        options = {"marker": MARKER, "mount": MOUNT, "goal": GOAL, **options}
        return ls.graphs.visual_servo(self.robot, self.arm, self.camera, **options)

    def error(self, seconds):
        return apart(self.arm.tool(seconds) @ MOUNT @ GOAL, self.marker(seconds))

    def rms_mm(self, start, end):
        return math.sqrt(np.mean([self.error(t)[0] ** 2 for t in np.arange(start, end, 0.02)]))


def collected(stream):
    messages = []
    stream.subscribe(messages.append)
    return messages


def liestream(*arguments, **options):
    """Runs the command as a user does."""
    done = subprocess.run(
        [sys.executable, "-m", "liestream", *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=240,
        **options,
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done
