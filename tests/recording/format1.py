"""What tests/fixtures/format1.mcap holds: a short servo, and beside it a message of every type that is stored.

`python -m tests.recording.format1` wrote the file. It stands for users' recordings, so it is never written again once
the format is released.
"""

import enum
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import reactivex as rx

import liestream as ls
from liestream.messages import Attended, Cable, Deflection, Gesture, Gestures, Part, Parts
from liestream.recording.journal import Arrival
from tests.bench import GOAL, MARKER, MOUNT, Bench
from tests.data import ROOT

PATH = ROOT / "tests/fixtures/format1.mcap"
POSE = np.array([[0, -1, 0, 0.1], [1, 0, 0, 0.2], [0, 0, 1, 0.3], [0, 0, 0, 1]])
TWO, THREE, SIX = np.array([1.5, 2.5]), np.array([0.1, -0.0, 0.3]), np.array([1.0, 2, 3, 4, 5, 6])
BOXES = np.array([[1.0, 2, 3, 4], [5, 6, 7, 8]])
LENS = ls.Intrinsics(width=8193, height=1, fx=600.5, fy=601.0, cx=2.0, cy=0.5, distortion=(0.1, 0, 0, 0, 0.2))
WIDE = (np.arange(8193 * 3) % 7).astype(np.uint8).reshape(1, 8193, 3)  # too wide for JPEG, and so exact
TARGET = ls.ToolTarget(
    stamp=1, until=2, pose=POSE, pivot=THREE, velocity=SIX, acceleration=-SIX, profile="s-ramp", max_speed=0.25
)
SCENE = ls.Scene(
    stamp=3,
    obstacles=(
        ls.Obstacle("ball", ls.Sphere(0.1), POSE, stamp=2, velocity=THREE, growth=0.5, kind="person"),
        ls.Obstacle("bar", ls.Capsule(0.1, 0.2)),
        ls.Obstacle("can", ls.Cylinder(0.1, 0.2)),
        ls.Obstacle("crate", ls.Box((1, 2, 3))),
        ls.Obstacle("wedge", ls.Mesh([(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)])),
    ),
    people_until=9,
)
TYPED = {
    "arrival": Arrival("arm", "tick", 1, -2, True, False, 0.01, "é"),
    "attended": Attended(stamp=1, boxes=BOXES, activations=TWO, causes=("motion", "track"), inhibited=BOXES[:0]),
    "cable": Cable(stamp=2, nodes=BOXES.T, crossings=BOXES.T[:1], grasps=BOXES.T[2:], tracked=True, points=POSE[:, 1:]),
    "deflection": Deflection(stamp=3, axes=SIX / 8, grip=0.5),
    "detections": ls.Detections(stamp=4, boxes=BOXES, scores=TWO / 4, classes=np.array([0, 17])),
    "feature": ls.Feature(
        stamp=5,
        until=2**63 - 1,
        twist=SIX,
        pose=POSE,
        velocity=-SIX,
        acceleration=2 * SIX,
        confidence=3.0,
        cancels=True,
    ),
    "gestures": Gestures(
        stamp=6, hands=(Gesture(kind="point", probabilities=BOXES[0] / 10, place=TWO, direction=-TWO, box=BOXES[1]),)
    ),
    "lens": LENS,
    "moving": ls.MovingPose(stamp=7, until=8, pose=POSE, velocity=SIX, acceleration=-SIX, confidence=math.inf),
    "parts": Parts(
        stamp=9,
        parts=(
            Part(id=1, name="gear", centre=TWO, angle=0.5, score=0.75, pose=POSE),
            Part(id=2, name=None, centre=-TWO, angle=-0.5, score=0.25, visible=False),
        ),
    ),
    "people": ls.People(
        stamp=10,
        people=(
            ls.Person(id=1, box=BOXES[0], score=0.5, position=THREE, velocity=-THREE, height=1.75, bearing=-1.0),
            ls.Person(id=2, box=BOXES[1], score=0.25),
        ),
    ),
    "pose": ls.Pose(stamp=-11, pose=POSE, covariance=np.diag(SIX)),
    "sighting": ls.Sighting(
        stamp=12, pose=POSE, covariance=np.diag(SIX), pixels=BOXES.T, points=POSE[:, 1:], intrinsics=LENS
    ),
    "tool": TARGET,
    "torques": ls.TorqueEstimate(stamp=13, expected=THREE, external=-THREE, wrench=SIX, contact=True, strength=1.25),
    "state": ls.JointState(stamp=1_500_000_014, q=THREE, dq=-THREE, tau=2 * THREE),
    "command": ls.JointCommand(stamp=15, q=THREE, dq=-THREE),
    "colour": ls.Frame(stamp=16, image=WIDE, intrinsics=LENS, depth=WIDE[..., 0] * np.float32(0.5)),
}
VALUES = {
    "scene": SCENE,
    "single": ls.JointState(stamp=17, q=TWO.astype(np.float32), dq=TWO),
    "grey": ls.Frame(stamp=18, image=WIDE[..., 1], intrinsics="unknown", depth=WIDE[..., 0].astype(np.uint16)),
    "plain": [None, True, -0.0, math.inf, 2**70, 1j, "é", b"\0", {(1, "a"): np.float32(0.5)}, np.array(["ab"])],
    "pair": (TYPED["command"], ls.Frame(stamp=19, image=WIDE[:, :2])),
}
EXACT = TYPED | VALUES


class Point(NamedTuple):
    x: float
    y: float


class Mode(enum.Enum):
    FAST = 1


@dataclass
class Grip:
    at: Point
    mode: Mode


def write(path):
    goal = ls.tasks.FramePose(name="goal", target=POSE, weights=SIX)
    as_data = {
        "objective": ls.tasks.Objective(stamp=20, until=21, tasks=[goal], scene=SCENE, motion=TARGET),
        "grip": Grip(Point(1.0, 2.0), Mode.FAST),
        "unstorable": {1},
    }
    bench = Bench(lambda _: ls.lie.se3.pose((0.02, 0, 0)), arm_options={"period": 0.01})
    nudge = rx.of(ls.Feature(stamp=0, until=10**8, twist=[0, 0, 0, 0.01, 0, 0]))
    graph = ls.graphs.visual_servo(
        bench.robot, bench.arm, bench.camera, marker=MARKER, mount=MOUNT, goal=GOAL, intentions=[nudge], speed=0.5
    )
    for name, message in (EXACT | as_data).items():
        graph.stream(f"sample/{name}", rx.of(message))
    assert graph.run(0.15, "virtual", record=path, force=True, jpeg=50).ok


if __name__ == "__main__":
    write(PATH)
