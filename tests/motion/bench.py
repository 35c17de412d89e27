"""A lagging arm driven by a Controller, and measures of what it was sent."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.spatial.transform import Rotation

from liestream.messages import JointState, ToolTarget
from liestream.motion.controller import Controller
from liestream.robots.robot import Robot
from tests.data import ARMS, shared

FOREVER = 10**15
UR_START = np.array([0.2, -1.7, 1.7, -1.57, -1.57, 0.0])


@cache
def arm(name):
    path, tip = ARMS[name]
    return Robot.from_urdf(shared(f"robots/{path}"), tip)


def ns(seconds):
    return round(seconds * 1e9)


def reading(q, stamp=0):
    return JointState(stamp=stamp, q=q, dq=np.zeros(len(q)))


def target(pose, **fields):
    still = {"stamp": 0, "until": FOREVER, "pivot": np.zeros(3), "velocity": np.zeros(6), "acceleration": np.zeros(6)}
    return ToolTarget(pose=pose, **still | fields)


def moved(pose, xyz=(0, 0, 0), rotvec=(0, 0, 0), pivot=(0, 0, 0)):
    """`pose` turned about its `pivot` and shifted, both in base axes."""
    out = np.eye(4)
    out[:3, :3] = Rotation.from_rotvec(rotvec).as_matrix() @ pose[:3, :3]
    out[:3, 3] = pose[:3, 3] + xyz + (pose[:3, :3] - out[:3, :3]) @ pivot
    return out


def sampled(make, rate=30.0, latency=0.0):
    """Setpoints that are `make(t)` for times t at `rate`, each arriving `latency` late."""
    made = cache(lambda index: make(index / rate))
    return lambda t: made(int((t - latency) * rate + 1e-9)) if t >= latency else None


@dataclass
class Run:
    robot: Robot
    controller: Controller
    period: float
    q: np.ndarray  # commands, after three rows of the start
    actual: np.ndarray
    limited: list

    def rates(self, order):
        return np.diff(self.q, order, axis=0) / self.period**order

    def points(self, pivot=(0, 0, 0)):
        return np.array([(self.robot.pose(q) @ [*pivot, 1])[:3] for q in self.q[3:]])

    def angles(self, goal):
        rotations = np.array([self.robot.pose(q)[:3, :3] for q in self.q[3:]])
        return Rotation.from_matrix(rotations @ goal[:3, :3].T).magnitude()

    def ends_at(self, goal):
        return np.allclose(self.robot.pose(self.q[-1]), goal, atol=2e-4)

    def last(self, seconds, order):
        return np.abs(self.rates(order)[-round(seconds / self.period) :])


def drive(robot, start, setpoints, seconds, period=0.004, delay=0.0, lag=0.0, sense=None, **options):
    """Runs the loop, and asserts that the commands kept every limit. `setpoints` is one, or a function of time."""
    q = np.array(start, float)
    controller = Controller(robot, period, reading(q), **options)
    commands, actual, limited = [q] * 3, [], []
    late, share = round(delay / period), 1 - np.exp(-period / lag) if lag else 1.0
    for tick in range(round(seconds / period)):
        t = tick * period
        setpoint = setpoints(t) if callable(setpoints) else setpoints
        commands.append(controller.step(ns(t), reading(sense(q) if sense else q, ns(t)), setpoint).q)
        actual.append(q)
        limited.append(controller.limited)
        q = q + share * (commands[max(len(commands) - 1 - late, 0)] - q)
    assert_within_limits(robot, np.array(commands), period, options.get("speed", 1.0))
    return Run(robot, controller, period, np.array(commands), np.array(actual), limited)


def assert_within_limits(robot, q, period, speed=1.0):
    assert (q >= np.minimum(robot.lower, q[0])).all()
    assert (q <= np.maximum(robot.upper, q[0])).all()
    for order, limit in enumerate((speed * robot.max_velocity, robot.max_acceleration, robot.max_jerk), 1):
        assert (np.abs(np.diff(q, order, axis=0)) / period**order <= 1.0001 * limit).all(), f"derivative {order}"
