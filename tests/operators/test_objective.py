"""op.objective in whole graphs."""

import numpy as np
import pytest
import reactivex as rx
from reactivex import operators as rxop
from typer.testing import CliRunner

import liestream as ls
from liestream import op, tasks
from liestream.cli import app
from liestream.lie import se3
from liestream.recording.native import NativeRecording
from tests.bench import NS, SpyArm
from tests.motion.bench import target

ROBOT = ls.Robot.ur5e()
TIP = ROBOT.pose(ROBOT.home)
VELOCITY = np.array([0, 0, 0, 0, 0.1, 0])


def bench():
    graph, arm = ls.Graph(), SpyArm(ROBOT, period=0.008)
    return graph, arm, graph.joints(ROBOT, arm)


def test_a_streamed_target_is_fed_forward_and_expires():
    def moving(state):
        pose = se3.pose(VELOCITY[3:] * state.stamp / NS) @ TIP
        return ls.MovingPose(
            stamp=state.stamp, until=state.stamp + NS // 10, pose=pose, velocity=VELOCITY, acceleration=0 * VELOCITY
        )

    graph, arm, joints = bench()
    targets = joints.pipe(rxop.take_while(lambda state: state.stamp < 1.5 * NS), rxop.map(moving))
    never = tasks.JointPosition(target=rx.never(), priority="cost")
    graph.drive(arm, op.objective([tasks.FramePose(name="belt", target=targets), never]))
    report = graph.run(2, clock="virtual")
    assert arm.tool(1.4)[1, 3] - TIP[1, 3] == pytest.approx(0.14, abs=0.003)
    assert arm.speed(1.8) == 0
    assert report.arms["arm"].limited["the target of belt is stale"] == pytest.approx(0.4, abs=0.03)


def test_it_waits_for_the_scene_brakes_when_people_fall_silent_and_ends_with_its_motion():
    graph, arm, _ = bench()
    scenes = rx.timer(0.2).pipe(rxop.map(lambda _: ls.Scene(0, (), people_until=NS // 2)))
    motion = target(se3.pose((0, 0.4, 0)) @ TIP, until=NS)
    graph.drive(arm, rx.just(motion).pipe(op.objective(scene=scenes)))
    report = graph.run(5, clock="virtual")
    assert arm.speed(0.19) == 0 < arm.speed(0.49)
    assert arm.speed(0.8) == 0
    assert report.arms["arm"].limited["the people stream is silent"] == pytest.approx(0.5, abs=0.03)
    assert report.duration < 1.1
    assert not report.faults
    arm.assert_kept_limits_and_rests()


SCRIPT = """
from dataclasses import dataclass
import numpy as np
from reactivex import operators as rxop
import liestream as ls
from liestream import op, tasks

@dataclass(frozen=True, kw_only=True)
class Pan(tasks.Task):
    angle: object

    def rows(self, at):
        return tasks.Rows(at.q[:1] - self.angle, np.eye(6)[:1])

robot = ls.Robot.ur5e()
graph, arm = ls.Graph(), ls.sim.Arm(robot, period=0.008)
joints = graph.joints(robot, arm)
angles = joints.pipe(rxop.map(lambda state: robot.home[0] + 0.1 * state.stamp * 1e-9))
hold = ls.JointCommand(stamp=10**10, q=robot.home, dq=np.zeros(6))
scene = ls.Scene(0, [ls.Obstacle("ball", ls.Sphere(0.1), (0.3, 0.3, 0.6))])
objective = op.objective([Pan(angle=angles, priority="path")], scene=scene)
commands = graph.drive(arm, joints.pipe(rxop.take(1), rxop.map(lambda _: hold), objective))
"""


def succeeds(*arguments):
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output


def test_a_users_task_reaches_the_motors_process_and_replays(tmp_path):
    (script := tmp_path / "pan.py").write_text(SCRIPT)
    succeeds("run", script, "--duration", 1, "--record", file := tmp_path / "pan.mcap")

    last = [entry.message for entry in NativeRecording(file).entries() if type(entry.message) is ls.JointCommand][-1]
    assert 0.03 < last.q[0] - ROBOT.home[0] < 0.12
    succeeds("replay", file, "--check", "--graph", script)
