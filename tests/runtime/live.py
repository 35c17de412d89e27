"""An arm for the live clock, which leaves a file of what it was told from inside the motor's process."""

import json
import os
import time

import numpy as np
import reactivex as rx
from reactivex import operators as ops

import liestream as ls


class FileArm(ls.sim.Arm):
    def __init__(self, path):
        super().__init__(ls.Robot.ur5e(), period=0.004)
        self.path = path

    def open(self):
        self.file = self.path.open("w", buffering=1)
        self.note(pid=os.getpid())

    def note(self, **words):
        print(json.dumps(words), file=self.file)

    def write(self, command):
        super().write(command)
        self.note(q=command.q.tolist(), speed=float(np.abs(command.dq).max()), stamp=command.stamp)

    def stop(self):
        self.note(stopped=True)

    def close(self):
        self.note(closed=True)


def swinging(path):
    """A graph whose arm turns its base for as long as setpoints come."""
    graph, arm = ls.Graph(), FileArm(path)
    graph.joints(arm.robot, arm)
    direction = np.eye(6)[0]

    def setpoint(stamped):
        seconds = stamped.timestamp.timestamp()
        return ls.JointCommand(stamp=round(seconds * 1e9), q=arm.start + 0.3 * seconds * direction, dq=0.3 * direction)

    graph.drive(arm, rx.interval(0.02).pipe(ops.timestamp(), ops.map(setpoint)))
    return graph


def notes(path):
    return [json.loads(line) for line in path.read_text().split("\n")[:-1]] if path.exists() else []


def await_note(path, wanted):
    for _ in range(3000):
        if any(wanted(note) for note in notes(path)):
            return
        time.sleep(0.02)
    raise AssertionError(f"no such note in {notes(path)[-3:]}")


def assert_moved_then_stopped(path):
    from tests.bench import assert_kept_limits_and_rests  # here, so that a motor's process need not load OpenCV

    await_note(path, lambda note: "closed" in note)
    _, *commands, stopped, _ = notes(path)
    assert stopped == {"stopped": True}
    assert max(command["speed"] for command in commands) > 0.2
    positions, stamps = ([command[key] for command in commands] for key in ("q", "stamp"))
    assert_kept_limits_and_rests(positions, ls.Robot.ur5e(), 0.004, stamps)
