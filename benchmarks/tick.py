"""The live motor loop at 1 kHz, beside a bare loop and a step of Pink: `python -m benchmarks.tick`.

A tick runs from the arm's `read` to its `write`, during a servo. The others are paced alike, on the same core and with
the same priority. The targets are 99% of the bare loop's rate, a jitter within twice its own plus 100 µs, and a median
tick of at most half of Pink's step. It needs an idle machine. The servo also runs with limits in space: those of a
room, which it does not meet, and then with a box for the tool so small that it slides along the walls.
"""

import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pink
import pinocchio

import liestream as ls
from benchmarks.common import table
from liestream.config.simulated_cell import GOAL, MARKER, MOUNT
from liestream.runtime.realtime import make_thread_realtime, reserved_cores

PERIOD, SECONDS, ROBOT = 0.001, 8, ls.Robot.ur5e()
TIP = ROBOT.pose(ROBOT.home)[:3, 3]
ROOM = ls.Limits(box=((-0.6, -0.6, -0.1), (0.9, 0.7, 1)), planes={"table": ((0, 0, 0), (0, 0, 1))}, tool_speed=0.5)
LIMITS = {"With limits in space": ROOM, "Sliding along them": replace(ROOM, tool_box=(TIP - 0.02, TIP + 0.02))}


class Timed(ls.sim.Arm):
    def open(self):
        self.rows = []

    def read(self, now):
        self.woke, state = time.perf_counter(), super().read(now)
        self.began = time.perf_counter()
        return state

    def write(self, command):
        self.rows.append((self.woke, time.perf_counter() - self.began))
        super().write(command)

    def close(self):
        np.save(self.path, self.rows)


def ours(robot=ROBOT):
    arm = Timed(ROBOT, period=PERIOD)
    camera = ls.sim.Camera({MARKER: ls.sim.wander(ROBOT.pose(ROBOT.home) @ MOUNT @ GOAL)}, MOUNT, arm)
    with tempfile.TemporaryDirectory() as folder:
        arm.path = Path(folder) / "ticks.npy"
        report = ls.graphs.visual_servo(robot, arm, camera, marker=MARKER, mount=MOUNT, goal=GOAL).run(SECONDS)
        if report.faults:
            sys.exit(str(report))
        return np.load(arm.path)


def pink_step():
    model = pinocchio.buildModelFromXML(ROBOT.urdf)
    state = pink.Configuration(model, model.createData(), np.array(ROBOT.home))
    tasks = [pink.tasks.FrameTask(ROBOT.tip, 1.0, 1.0), pink.tasks.PostureTask(1e-3)]
    for task in tasks:
        task.set_target_from_configuration(state)
    return lambda: state.integrate_inplace(pink.solve_ik(state, tasks, PERIOD, solver="daqp"), PERIOD)


def paced(step):
    rows, due = [], time.perf_counter()
    for _ in range(round(SECONDS / PERIOD)):
        due = max(due + PERIOD, time.perf_counter())
        time.sleep(max(due - time.perf_counter(), 0))
        woke = time.perf_counter()
        step()
        rows.append((woke, time.perf_counter() - woke))
    return np.array(rows)


def figures(rows):
    gaps, costs = np.diff(rows[2000:, 0]), rows[2000:, 1] * 1e6
    return 1 / gaps.mean(), 1e6 * np.percentile(abs(gaps - PERIOD), 99), np.median(costs), costs.mean()


if __name__ == "__main__":
    runs = {"Our servo": figures(ours())}
    limited = {name: figures(ours(ROBOT.with_limits(limits))) for name, limits in LIMITS.items()}
    with reserved_cores(1) as (core,):
        make_thread_realtime(core)
        runs |= {"A step of Pink": figures(paced(pink_step())), "A bare loop": figures(paced(lambda: None))}
    header = ("Loop", "Hz", "Jitter p99, µs", "Median tick, µs", "Mean tick, µs")
    table(header, [(name, *(f"{figure:.0f}" for figure in row)) for name, row in (runs | limited).items()])
    (rate, jitter, tick, _), (_, _, peer, _), (bare_rate, bare_jitter, _, _) = runs.values()
    met = {"rate": rate >= 0.99 * bare_rate, "jitter": jitter <= 2 * bare_jitter + 100, "tick": 2 * tick <= peer}
    if missed := [name for name, ok in met.items() if not ok]:
        sys.exit(f"Missed: {', '.join(missed)}")
