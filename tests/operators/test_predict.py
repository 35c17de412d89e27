"""op.predict, and bad input to the operators around it."""

import math

import numpy as np
import pytest
import reactivex as rx
from reactivex import operators as ops

import liestream as ls
from liestream import op
from tests.bench import MARKER, NS, SMALL_LENS, collected

ROBOT, HERE = ls.Robot.ur5e(), np.eye(4)


def predicted(pose_of):
    graph = ls.Graph()
    targets = collected(graph.stream("target", rx.interval(0.05).pipe(ops.map(pose_of), op.predict())))
    return graph.run(0.6, "virtual"), targets


def test_one_stamp_from_the_future_does_not_shut_out_the_true_ones():
    def on_the_belt(n):
        return ls.Pose(stamp=n * NS // 20 + (5 * NS if n == 3 else 0), pose=ls.lie.se3.pose((0.005 * n, 0, 0)))

    report, targets = predicted(on_the_belt)
    [incident] = report.incidents
    assert "in the future" in incident.cause
    assert report.ok
    assert targets[-1].pose[0, 3] == pytest.approx(0.1 * targets[-1].stamp / NS, abs=1e-3)


@pytest.mark.parametrize(
    ("stamp", "pose", "words"),
    [(0, 2 * HERE, "a target's pose"), (0, HERE.tolist(), "4x4 NumPy array"), (0.5, HERE, "whole nanoseconds")],
)
def test_a_malformed_pose_is_a_fault(stamp, pose, words):
    assert words in predicted(lambda _: ls.Pose(stamp=stamp, pose=pose))[0].faults[0]


def test_a_jog_without_intentions_ends_at_once():
    assert ls.graphs.jog(ROBOT, ls.sim.Arm(ROBOT), intentions=[]).run(1, "virtual").duration < 0.1


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: ls.graphs.jog(ROBOT, ls.sim.Arm(ROBOT), intentions=rx.never()), r"intentions=\[stream\]"),
        (lambda: op.associate(rx.never(), radius=math.nan), "radius"),
        (lambda: op.to_base(HERE, ROBOT, rx.never()), "comes after the joints"),
        (lambda: op.to_base(rx.never(), ROBOT, HERE), "mount comes first"),
        (lambda: op.to_base(HERE), "say fixed=True"),
        (lambda: op.obstacles(HERE), "say fixed=True"),
        (lambda: op.to_tip(ROBOT, rx.never()), "comes after the joints"),
        (lambda: ls.sim.Arm("ur5e"), "ls.Robot"),
        (lambda: ls.sim.Camera([MARKER], HERE), "scene gives each"),
        (lambda: ls.sim.Camera({}, HERE, ROBOT), "simulated arm"),
        (lambda: ls.sim.Camera({}, HERE, stamp_error=math.nan), "stamp_error"),
        (lambda: ls.sim.wander(HERE, reach=math.nan), "finite"),
        (lambda: ls.vision.project(np.ones((3, 2)), SMALL_LENS), "shape"),
        (lambda: ls.vision.normalise(np.ones((2, 3)), SMALL_LENS), "shape"),
    ],
)
def test_bad_arguments_are_refused(call, words):
    with pytest.raises(ls.InputError, match=words):
        call()


@pytest.mark.parametrize(
    ("message", "words"),
    [
        (ls.Feature(stamp=0, until=2, twist=[0, 0, 0, 0, 0, 0.05]), "write 2 * 10**9"),
        (ls.Feature(stamp=0, until=10**9, twist=[0, 0, 0, 0, 0, 50]), "looks like millimetres"),
        (ls.Pose(stamp=0, pose=HERE), "put op.predict, op.attract before it"),
    ],
)
def test_wrong_units_and_missing_operators_are_named(message, words):
    graph, arm = ls.Graph(), ls.sim.Arm(ROBOT)
    graph.drive(arm, rx.of(message).pipe(op.move(graph.joints(ROBOT, arm), ROBOT)))
    assert words in graph.run(0.1, "virtual").faults[0]
