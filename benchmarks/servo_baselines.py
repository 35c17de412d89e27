"""The laws that the servo is compared with, and the sweeps of their knobs, which are kept in .cache/servo-baselines.

Each gets our marker finder, and Ruckig keeps it within the same limits of velocity, acceleration and jerk.
"""

import hashlib
import json
from dataclasses import replace
from importlib.metadata import version
from typing import ClassVar

import cv2
import numpy as np
import ruckig
from scipy.linalg import expm

import liestream as ls
from benchmarks.servo_cell import NS, Cell, Score, robot_named
from liestream.config.simulated_cell import GOAL, MOUNT
from liestream.lie import se3, so3
from liestream.robots.robot import description_of
from tests.data import ROOT

CACHE = ROOT / ".cache/servo-baselines"
SOURCES = (
    "benchmarks/servo_baselines.py",
    "benchmarks/servo_cell.py",
    "tests/corners.py",
    "liestream/config/simulated_cell.py",
    "liestream/sim/*.py",
    "liestream/vision/*.py",
    "liestream/vision/targets/*.py",
)
FINALISTS = 3  # of a sweep on projected corners, which are then run on rendered images


class Textbook:
    """PBVS: the tool's velocity is a gain times the pose's error in the newest frame."""

    KNOBS: ClassVar = {"gain": (1.5, 2, 3, 4, 5, 6, 7.5, 9, 11, 13, 17, 22, 28)}

    def __init__(self, cell, gain):
        self._robot, self._gain, self._move = cell.robot, gain, np.eye(4)

    def see(self, seen):
        self._move = np.eye(4) if seen is None else MOUNT @ seen.pose @ se3.inverse(MOUNT @ GOAL)

    def speeds(self, state, _):
        tip, jacobian = self._robot.pose_and_jacobian(state.q)
        twist = np.concatenate([tip[:3, :3] @ so3.log(self._move[:3, :3]), tip[:3, :3] @ self._move[:3, 3]])
        return np.linalg.lstsq(jacobian, self._gain * twist)[0]


class Kalman:
    """A Kalman filter on the marker in the base frame, extrapolated over the delays and followed with feed-forward.

    Each of the six coordinates has Singer's model, x''' = -fade x'' + noise, and the noise is such that the filter's
    bandwidth is about `turning` rad/s for the orientation and `shifting` for the position. It is told the true error
    of the stamps and the arm's true delay and lag. It steers the commanded joints, plus their slowly averaged
    difference from the readings, which removes sag.
    """

    KNOBS: ClassVar = {
        "shifting": (5, 7, 10, 14, 20, 28, 40, 56, 80, 160),
        "turning": (1, 2, 4, 7, 12, 20, 40, 80),
        "fade": (0.1, 0.5, 2, 5, 12, 30, 60),
        "gain": (1.5, 3, 5, 8, 12, 18, 27, 40, 60, 90),
    }
    PATIENCE, AVERAGING = 0.3, 0.5  # seconds

    def __init__(self, cell, shifting, turning, fade, gain):
        flaws = cell.case.flaws
        self._robot, self._period, self._gain, self._fade = cell.robot, cell.arm.period, gain, fade
        self._late, self._lead = flaws.stamp_error, flaws.delay + np.mean(flaws.lag)
        bandwidths = np.repeat([turning, shifting], 3)[:, None, None].astype(float)
        self._noise = bandwidths**6 * cell.camera.period  # with a measurement's variance as the unit
        self._readings, self._commands, self._sag = [], [], 0.0
        self._origin = self._time = self._x = None
        self._p = np.eye(3) * bandwidths ** np.array([0, 2, 4])

    def see(self, seen):
        if seen is None:
            return
        time = seen.stamp / NS - self._late
        pose = self._robot.pose(self._at(self._readings, time)) @ MOUNT @ seen.pose
        if self._x is None:
            self._origin, self._time = pose[:3, :3], time
            self._x = np.vstack([np.concatenate([np.zeros(3), pose[:3, 3]]), np.zeros((2, 6))])
            return
        # Van Loan's method gives the transition and the process noise together.
        drift = np.array([[0, 1, 0], [0, 0, 1], [0, 0, -self._fade]])
        blocks = expm(np.block([[-drift, np.diag([0, 0, 1])], [np.zeros((3, 3)), drift.T]]) * (time - self._time))
        step = blocks[3:, 3:].T
        x, p = step @ self._x, step @ self._p @ step.T + self._noise * (step @ blocks[:3, 3:])
        weights = p[:, :, 0] / (p[:, :1, 0] + 1)
        measured = np.concatenate([so3.log(pose[:3, :3] @ self._origin.T), pose[:3, 3]])
        self._x, self._p, self._time = x + weights.T * (measured - x[0]), p - weights[..., None] * p[:, :1], time

    def speeds(self, state, commanded):
        now = state.stamp / NS
        self._readings.append(state.q)
        self._commands.append(commanded)
        offset = state.q - self._at(self._commands, now - self._lead + self._period / 2)
        self._sag += (offset - self._sag) * self._period / self.AVERAGING
        if self._x is None or now - self._time > self.PATIENCE + self._lead:
            return np.zeros(len(commanded))
        ahead, (place, speed, acceleration) = now + self._lead - self._time, self._x
        gained = -np.expm1(-self._fade * ahead) / self._fade
        place = place + ahead * speed + (ahead - gained) / self._fade * acceleration
        tip, jacobian = self._robot.pose_and_jacobian(commanded + self._sag)
        goal = tip @ MOUNT @ GOAL
        error = np.concatenate([so3.log(so3.exp(place[:3]) @ self._origin @ goal[:3, :3].T), place[3:] - goal[:3, 3]])
        twist = speed + gained * acceleration + self._gain * error
        twist[3:] += so3.hat(twist[:3]) @ (tip[:3, 3] - goal[:3, 3])
        return np.linalg.lstsq(jacobian, twist)[0]

    def _at(self, rows, seconds):
        tick, part = divmod(min(max(seconds / self._period, 0), len(rows) - 1), 1)
        return (1 - part) * rows[int(tick)] + part * rows[min(int(tick) + 1, len(rows) - 1)]


def drive(case, law, knobs):
    cell = Cell(case)
    robot, arm, camera, finder, control = cell.robot, cell.arm, cell.camera, cell.marker.finder(), law(cell, **knobs)
    limiter = ruckig.Ruckig(robot.dof, arm.period)
    request, step = ruckig.InputParameter(robot.dof), ruckig.OutputParameter(robot.dof)
    request.control_interface, request.current_position = ruckig.ControlInterface.Velocity, robot.home
    request.max_acceleration, request.max_jerk = robot.max_acceleration, robot.max_jerk
    arm.open()
    camera.open()
    for now in range(0, round(case.seconds * NS), round(arm.period * NS)):
        state = arm.read(now)
        if frame := camera.read(now):
            control.see(finder.find(frame))
        speeds = control.speeds(state, np.array(request.current_position))
        request.target_velocity = speeds / max(1, np.abs(speeds / robot.max_velocity).max())
        limiter.update(request, step)
        step.pass_to_input(request)
        arm.write(ls.JointCommand(stamp=now, q=np.array(step.new_position), dq=np.array(step.new_velocity)))
    return cell.score()


def best(case, law):
    """The score with the least error over the law's knobs, and those knobs."""
    path = CACHE / f"{_key(case, law)}.json"
    if not path.exists():
        ranked = _swept(replace(case, rendered=False), law)
        if case.rendered:
            ranked = [(drive(case, law, knobs), knobs) for _, knobs in ranked[:FINALISTS]]
        CACHE.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".partial").write_text(json.dumps(min(ranked, key=lambda pair: pair[0])))
        path.with_suffix(".partial").replace(path)
    score, knobs = json.loads(path.read_text())
    return Score(*score), knobs


def _swept(case, law):
    """Scores and knobs, the best first. One knob is tried at every value. Several begin in the middle, and each in turn
    is set to its best value within two steps, until none changes.
    """
    ladders, tried = list(law.KNOBS.values()), {}
    place, before = tuple((len(ladder) - 1) // 2 for ladder in ladders), None
    while place != before:
        before = place
        for knob, ladder in enumerate(ladders):
            for step in range(len(ladder)):
                near = (*place[:knob], step, *place[knob + 1 :])
                if near not in tried and (len(ladders) == 1 or abs(step - place[knob]) <= 2):
                    knobs = {name: values[at] for (name, values), at in zip(law.KNOBS.items(), near, strict=True)}
                    tried[near] = drive(case, law, knobs), knobs
            place = min(tried, key=lambda at: tried[at][0])
    return sorted(tried.values(), key=lambda pair: pair[0])


def _key(case, law):
    libraries = cv2.__version__, *map(version, ("numpy", "scipy", "ruckig", "pin"))
    facts = law.__name__, replace(case, motion=None), description_of(robot_named(case.robot)), libraries
    digest = hashlib.sha256(repr(facts).encode())
    digest.update(np.array([case.motion(seconds) for seconds in np.arange(0, case.seconds, 0.05)]).tobytes())
    for source in sorted(path for pattern in SOURCES for path in ROOT.glob(pattern)):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:24]
