"""One of every message that `ls` exports, with its optional fields filled."""

import dataclasses

import numpy as np

import liestream as ls

POSE, SIX, BOX = ls.lie.se3.pose((0.1, 0.2, 0.3)), np.arange(6) / 7, np.array([1.0, 2, 30, 40])
IMAGE = np.random.default_rng(0).integers(0, 256, (60, 80, 3), np.uint8)
LENS = ls.Intrinsics(width=80, height=60, fx=70.5, fy=71, cx=40, cy=30, distortion=(0.1, 0, 0, 0))
SHAPES = (ls.Sphere(0.1), ls.Box((1, 2, 3)), ls.Capsule(0.1, 1), ls.Cylinder(0.1, 1), ls.Mesh(np.eye(4)[:, :3]))
OBSTACLES = tuple(ls.Obstacle(f"o{n}", shape, POSE, stamp=1, velocity=SIX[:3]) for n, shape in enumerate(SHAPES))
PERSON = ls.Person(id=2, box=BOX, score=0.5, position=SIX[:3], velocity=SIX[3:], height=1.8, bearing=0.2)
MESSAGES = [
    ls.Frame(stamp=1, image=IMAGE, intrinsics=LENS, depth=IMAGE[..., 0].astype(np.float32)),
    ls.JointState(stamp=1, q=SIX, dq=-SIX, tau=2 * SIX),
    ls.JointCommand(stamp=1, q=SIX, dq=-SIX),
    ls.Pose(stamp=1, pose=POSE, covariance=np.eye(6)),
    ls.MovingPose(stamp=1, until=2, pose=POSE, velocity=SIX, acceleration=-SIX),
    ls.ToolTarget(stamp=1, until=2, pose=POSE, pivot=SIX[:3], velocity=SIX, acceleration=-SIX, profile="s-ramp"),
    ls.Feature(stamp=1, until=2, twist=SIX, pose=POSE, origin=POSE, cancels=True),
    ls.Sighting(stamp=1, pose=POSE, covariance=np.eye(6), pixels=POSE[:, :2], points=POSE[:, :3], intrinsics=LENS),
    ls.Deflection(stamp=1, axes=SIX, grip=0.5),
    ls.Detections(stamp=1, boxes=BOX[None], scores=SIX[1:2], classes=np.array([3])),
    ls.Attended(stamp=1, boxes=BOX[None], activations=SIX[:1], causes=("motion",), inhibited=np.empty((0, 4))),
    ls.People(stamp=1, people=(PERSON,)),
    ls.Gestures(stamp=1, hands=(ls.Gesture(kind="point", probabilities=BOX, place=SIX, direction=SIX, box=BOX),)),
    ls.Parts(stamp=1, parts=(ls.Part(id=1, name="nut", centre=SIX[:2], angle=0.3, score=0.9, pose=POSE),)),
    ls.Cable(stamp=1, nodes=POSE[:, :2], crossings=np.empty((0, 2)), grasps=POSE[:1, :2], points=POSE[:, :3]),
    ls.Scene(stamp=1, obstacles=OBSTACLES, people_until=2),
    ls.TorqueEstimate(stamp=1, expected=SIX, external=-SIX, wrench=SIX, contact=True, strength=1.5),
]
OBJECTIVE = ls.tasks.Objective(stamp=1, until=2, tasks=[ls.tasks.JointLimits()], scene=MESSAGES[-2], motion=MESSAGES[2])


def spelt_out(value):
    """Equal only for the same classes and the same bits."""
    if dataclasses.is_dataclass(value):
        return type(value), [spelt_out(getattr(value, field.name)) for field in dataclasses.fields(value)]
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    return (type(value), [spelt_out(item) for item in value]) if isinstance(value, list | tuple) else value
