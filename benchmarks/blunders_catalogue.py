"""Seeded cells for benchmarks/blunders.py: what the target does, and what the servo is wrongly told or shown."""

import math
from collections import deque
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import butter, filtfilt
from scipy.spatial.transform import Rotation

import liestream as ls
from liestream.lie import se3
from liestream.sim.camera import true_mount
from tests.corners import CornerCamera, CornerMarker
from tests.data import ARMS, ROOT

NS, SIZE = 10**9, 0.06
DATA = ROOT.parent / "shared" / "data"
MARKER = CornerMarker("36h11", id=3, size=SIZE)
CELLS = {name: ls.sim.Flaws.preset(name) for name in ("perfect", "cobot", "webcam", "hobby")}
CELLS["perfect"] = replace(CELLS["perfect"], period=0.004)
CELLS["worst"] = replace(
    CELLS["hobby"], stamp_error=0.05, backlash=0.0175, mount_turn=0.035, mount_shift=0.01, focal_error=0.05, dropped=0.1
)
MOTIONS = ("still", "sway", "hand", "conveyor", "jumps", "flees", "away", "hidden", "together", "darts")
# Each blunder, and the words of which its fault must have one. It may not have those of another.
WORDS = {"mount": "mount", "size": "size", "frozen": "frozen", "detached": "not on this arm"}
BLUNDERS = {
    "turned": "mount", "inverse": "mount", "slips": "mount", "size": "size",
    "frozen": "frozen", "frozen, noisy": "frozen", "frozen, cycling": "frozen", "detached": "detached",
}  # fmt: skip


@dataclass(frozen=True)
class Recording:
    """Some seconds of a hand's trajectory in TUM's format."""

    path: str = str(DATA / "hand-motion" / "freiburg1_xyz.txt")
    start: float = 0.0
    end: float = 30.0


@cache
def curve_of(recording):
    """Seconds to a position and a rotation vector, less the tracker's noise above 4 Hz, there and back for ever."""
    rows = np.loadtxt(recording.path)
    rows[:, 0] -= rows[0, 0]
    rows = rows[(recording.start <= rows[:, 0]) & (rows[:, 0] <= recording.end)]
    turns = Rotation.from_quat(rows[:, 4:])
    columns = np.hstack([turns.mean().inv().apply(rows[:, 1:4]), (turns.mean().inv() * turns).as_rotvec()])
    times = np.arange(rows[0, 0], rows[-1, 0], 0.01)
    even = np.array([np.interp(times, rows[:, 0], column) for column in columns.T]).T
    smooth = filtfilt(*butter(4, 4.0, fs=100), np.vstack([even, even[::-1]] * 3), axis=0)[2 * len(even) :]
    smooth = np.vstack([smooth[: 2 * len(even)], smooth[:1]])
    return CubicSpline(np.arange(len(smooth)) * 0.01, smooth, bc_type="periodic")


@cache
def robot_named(name):
    if name in ("ur5e", "panda"):
        return getattr(ls.Robot, name)()
    path, tip = ARMS[name]
    return ls.Robot.from_urdf(DATA / "robots" / path, tip=tip) if DATA.exists() else ls.Robot.ur5e()


def ease(seconds, start, length):
    x = min(max((seconds - start) / length, 0), 1)
    return x**3 * (10 - 15 * x + 6 * x * x)


def direction(random):
    axis = random.normal(size=3)
    return axis / np.linalg.norm(axis)


class Episode:
    """One cell. `layout` is "wrist", "image" (IBVS), "fixed" (eye-to-hand) or "views" (two cameras on the wrist)."""

    def __init__(self, seed, cell, motion, blunder=None, layout="wrist", robot="ur5e", recording=Recording()):
        self.random = random = np.random.default_rng(seed)
        self.seed, self.flaws, self.blunder, self.fixed = seed, CELLS[cell], blunder, layout == "fixed"
        self.robot, self.span = robot_named(robot), 0.4 if robot == "so101" else 1.0
        self.arm = ls.sim.Arm(self.robot, flaws=self.flaws, seed=seed)
        self.onset = random.uniform(2, 3) if blunder in ("slips", "frozen", "frozen, noisy", "frozen, cycling") else 0.0
        goal = se3.pose((0, 0, random.uniform(0.25, 0.4)), (math.pi - random.uniform(0.15, 0.5), 0, 0))
        offset = se3.pose(self.span * random.uniform(0.03, 0.08) * direction(random), 0.15 * direction(random))
        mount = se3.pose((0.03, -0.04, 0.05), (0, 0, random.uniform(0.7, 2.4) * random.choice([-1, 1])))
        tool = self.robot.pose(self.arm.joints_at(0))
        if self.fixed:  # It is the intentions that move this arm about.
            held = se3.pose((0, 0.02, 0.06))
            mount, place = tool @ held @ se3.inverse(offset @ goal), lambda seconds: self.tool(seconds) @ held
            if blunder == "detached":
                place = tool @ held
        else:
            self.home = tool @ mount
            moved = getattr(self, f"_{motion}")(offset, recording)
            place = lambda seconds: None if (now := moved(seconds)) is None else self.home @ now @ goal  # noqa: E731
        camera, stated = self._camera(place, mount, blunder if layout != "views" else None)
        options = {"fixed": self.fixed, "law": "image" if layout == "image" else "position"}
        if layout == "views":
            options["views"] = [ls.graphs.View(*self._camera(place, mount @ se3.pose((0.04, 0, 0)), blunder))]
        factor = random.choice([0.1, 0.39, 0.5, 0.6, 1.6, 2.0, 2.54, 10.0]) if blunder == "size" else 1.0
        self.truth = factor if blunder == "size" else self.truth
        marker = CornerMarker("36h11", id=3, size=SIZE * factor)
        self.build = lambda **more: ls.graphs.visual_servo(
            self.robot, self.arm, camera, marker=marker, mount=stated, goal=goal, **options, **more
        )

    def tool(self, seconds):
        return self.robot.pose(self.arm.joints_at(round(max(seconds, 0) * NS)))

    def _camera(self, place, mount, blunder):
        """The camera, and what is said of its mount."""
        random, carried = self.random, not self.fixed and blunder != "detached"
        rate = random.choice([15, 30, 30, 30, 60])
        noise = 0 if self.flaws == CELLS["perfect"] and blunder is None and random.uniform() < 0.3 else 2
        where = mount if carried or self.fixed else self.home
        camera = _Spoilt(
            {MARKER: place},
            where,
            self.arm if carried else None,
            fps=rate,
            flaws=self.flaws,
            noise=noise,
            seed=self.seed,
        )
        camera.blunder, camera.onset, camera.buffers = (
            blunder,
            self.onset * NS,
            deque(maxlen=int(random.integers(2, 6))),
        )
        turn = se3.pose(rotvec=random.uniform(math.pi / 4, math.pi) * direction(random))
        if blunder == "slips":  # about the line of sight, since the camera would otherwise just lose the target
            turn = se3.pose(rotvec=(0, 0, random.uniform(math.pi / 4, math.pi) * random.choice([-1, 1])))
            camera.slip = se3.log(turn), random.choice([0.01, 0.3, 1.0])
        stated = {"turned": mount @ turn, "inverse": se3.inverse(mount)}.get(blunder, mount)
        wrong = turn if blunder == "slips" else se3.inverse(stated) @ true_mount(mount, self.flaws, self.seed)
        self.truth = math.degrees(np.linalg.norm(se3.log(wrong)[:3]))
        return camera, stated

    # Each motion is a function from seconds to the displacement of the ideal camera, or to None while it is hidden.

    def _still(self, offset, _):
        return lambda _: offset

    def _sway(self, offset, _):
        sway = ls.sim.wander(np.eye(4), reach=0.04 * self.span, hertz=self.random.uniform(0.3, 0.8), seed=self.seed)
        return lambda seconds: offset @ sway(seconds + 2) @ se3.inverse(sway(2))

    def _hand(self, offset, recording):
        curve, random = curve_of(recording), self.random
        start, scale = random.uniform(0, curve.x[-1]), self.span * random.uniform(0.3, 0.6)
        mean = curve(start + np.arange(0, 1, 0.1)).mean(axis=0)
        spin = se3.pose(rotvec=(0, 0, random.uniform(0, 2 * math.pi)))[:3, :3]
        return lambda seconds: se3.pose(*(scale * (curve(start + seconds) - mean).reshape(2, 3) @ spin))

    def _conveyor(self, offset, _):
        angle, speed, start = self.random.uniform((0, 0.02, 0), (2 * math.pi, 0.12, 1))
        velocity = self.span * speed * np.array([math.cos(angle), math.sin(angle), 0])
        return lambda seconds: offset @ se3.pose(velocity * max(seconds - start, 0))

    def _darts(self, offset, _, lengths=(0.25, 0.7)):
        random = self.random
        starts, lengths = np.cumsum(random.uniform(0.2, 1.2, 40)), random.uniform(*lengths, 40)
        steps = np.diff(random.uniform(-1, 1, (41, 6)) * self.span * np.repeat([0.04, 0.15], 3), axis=0)
        return lambda seconds: (
            offset
            @ se3.pose(
                *(np.array([ease(seconds, *span) for span in zip(starts, lengths, strict=True)]) @ steps).reshape(2, 3)
            )
        )

    def _jumps(self, offset, _):
        return self._darts(offset, _, lengths=(1e-6, 1e-6))

    def _flees(self, offset, _):
        """It keeps away by a share of the arm's motion, with a person's reaction time."""
        share, reaction = self.random.uniform((0.3, 0.2), (1.0, 0.35))
        back, first = se3.inverse(self.home)[:3, :3], self.tool(0)[:3, 3]
        return lambda seconds: se3.pose(share * back @ (self.tool(seconds - reaction)[:3, 3] - first)) @ offset

    def _away(self, offset, _):
        length = self.random.uniform(1.5, 3)
        return lambda t: se3.pose((0, 0, 0.75 * (ease(t, 0.3, length) - ease(t, 0.8 + length, length)))) @ offset

    def _hidden(self, offset, recording):
        hand, edges = self._hand(offset, recording), np.cumsum(self.random.uniform(0.1, 1.0, 100))
        return lambda seconds: None if np.searchsorted(edges, seconds) % 2 else hand(seconds)

    def _together(self, offset, _):
        """It sets off when the arm does, and for about as long, along the arm's way or any other."""
        random = self.random
        start, length = self.flaws.latency + random.uniform(0, 0.1), random.uniform(0.3, 0.8)
        way = offset[:3, 3] if random.uniform() < 0.5 else np.linalg.norm(offset[:3, 3]) * direction(random)
        way = way * random.choice([-1.0, -0.5, 0.5, 1.0])
        return lambda seconds: se3.pose(way * ease(seconds, start, length)) @ offset


class _Spoilt(CornerCamera):
    """From its `onset` it repeats what it saw, or its mount slips."""

    def _placed(self, stamp):
        self._late = stamp > self.onset
        if self.blunder != "frozen, noisy" or not self._late:
            self._last = super()._placed(stamp)
        return self._last

    def _seen(self, stamp):
        seen = super()._seen(stamp)
        if self.blunder != "slips":
            return seen
        slipped = se3.exp(-self.slip[0] * ease(stamp / NS, self.onset / NS, self.slip[1]))
        return {target: slipped @ pose for target, pose in seen.items()}

    def _image(self, placed):
        if not (self._late and self.blunder in ("frozen", "frozen, cycling")):
            self.buffers.append(super()._image(placed))
        elif self.blunder == "frozen, cycling":
            self.buffers.rotate(-1)
        return self.buffers[-1]
