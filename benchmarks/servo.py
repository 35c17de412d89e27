"""The servo beside the textbook law at its best gain, on the simulator: `python -m benchmarks.servo`.

The textbook law moves the camera at a gain times the pose's error in the newest frame. It gets our marker finder, and
Ruckig keeps it within the same limits. The error is the true marker's distance from its goal, from 2 s on.
The target is six times closer in every case, with no more shake.
"""

import sys

import numpy as np
import ruckig

import liestream as ls
from benchmarks.common import table
from liestream.config.simulated_cell import GOAL, MARKER, MOUNT
from liestream.lie import se3, so3

SECONDS, GAINS, ROBOT = 5, (4, 6, 9, 13, 17, 22), ls.Robot.ur5e()
CASES = {
    "30 Hz camera, 60 ms late": ({}, {}, 0.35),
    "The same, swaying twice as fast": ({}, {}, 0.7),
    "15 Hz camera, 150 ms late": ({}, {"fps": 15, "latency": 0.15}, 0.35),
    "An arm that lags by 50 ms": ({"delay": 0.02, "lag": 0.03}, {}, 0.35),
}


class Watched(ls.sim.Arm):
    def open(self):
        self.states, self.sent = [], []

    def read(self, now):
        self.states.append(super().read(now))
        return self.states[-1]

    def write(self, command):
        self.sent.append(command.q)
        super().write(command)


def ours(arm, camera):
    ls.graphs.visual_servo(ROBOT, arm, camera, marker=MARKER, mount=MOUNT, goal=GOAL).run(SECONDS, "virtual")


def textbook(arm, camera, gain):
    limiter, request, step = ruckig.Ruckig(6, arm.period), ruckig.InputParameter(6), ruckig.OutputParameter(6)
    request.control_interface, request.current_position = ruckig.ControlInterface.Velocity, ROBOT.home
    request.max_acceleration, request.max_jerk = ROBOT.max_acceleration, ROBOT.max_jerk
    finder, move = MARKER.finder(), np.eye(4)
    arm.open()
    camera.open()
    for now in range(0, SECONDS * 10**9, round(arm.period * 1e9)):
        state = arm.read(now)
        if frame := camera.read(now):
            seen = finder.find(frame)
            move = np.eye(4) if seen is None else MOUNT @ seen.pose @ se3.inverse(MOUNT @ GOAL)
        tip, jacobian = ROBOT.pose_and_jacobian(state.q)
        twist = gain * np.concatenate([tip[:3, :3] @ so3.log(move[:3, :3]), tip[:3, :3] @ move[:3, 3]])
        speeds = np.linalg.lstsq(jacobian, twist)[0]
        request.target_velocity = speeds / max(1, np.abs(speeds / ROBOT.max_velocity).max())
        limiter.update(request, step)
        step.pass_to_input(request)
        arm.write(ls.JointCommand(stamp=now, q=np.array(step.new_position), dq=np.array(step.new_velocity)))


def measure(case, drive, *arguments):
    """Millimetres, and the commanded acceleration in rad/s², both as root mean squares."""
    arm_options, camera_options, hertz = case
    arm, path = Watched(ROBOT, **arm_options), ls.sim.wander(ROBOT.pose(ROBOT.home) @ MOUNT @ GOAL, hertz=hertz)
    drive(arm, ls.sim.Camera({MARKER: path}, MOUNT, arm, **camera_options), *arguments)
    scored = slice(round(2 / arm.period), round(SECONDS / arm.period))
    errors = [(ROBOT.pose(s.q) @ MOUNT @ GOAL - path(s.stamp / 1e9))[:3, 3] for s in arm.states[scored][::5]]
    shake = np.diff(arm.sent[scored], 2, axis=0) / arm.period**2
    return 1000 * np.sqrt(3 * np.mean(np.square(errors))), np.sqrt(np.mean(np.square(shake)))


def row(name, case):
    mm, shake = measure(case, ours)
    peer_mm, peer_shake, gain = min((*measure(case, textbook, gain), gain) for gain in GAINS)
    cells = f"{mm:.2f}", f"{shake:.2f}", f"{peer_mm:.1f} (gain {gain})", f"{peer_shake:.2f}", f"{peer_mm / mm:.0f}"
    return name, *cells, "met" if peer_mm >= 6 * mm and shake <= peer_shake else "MISSED"


if __name__ == "__main__":
    header = ("Case", "Ours, mm", "Shake, rad/s²", "Textbook, mm", "Shake, rad/s²", "Times closer", "Target")
    table(header, rows := [row(name, case) for name, case in CASES.items()])
    sys.exit(any(cells[-1] != "met" for cells in rows))
