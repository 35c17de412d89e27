"""Every failure ends with the arm braked within its limits, and its cause in the report."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from reactivex import operators as ops

import liestream as ls
from liestream.lie import se3
from tests.bench import NS, Bench

ONSET = NS // 2


def gliding(seconds):
    return se3.pose((0.08 * seconds, 0, 0))


def gliding_bench(motion=gliding, spoil=None):
    return Bench(motion, arm_options={"period": 0.008, "spoil": spoil})


def in_mid_motion(change):
    return lambda message: change(message) if message.stamp > ONSET else message


def explode(_):
    raise OSError("the cable is out")


class Spoilt:
    def __init__(self, camera, spoil):
        self.camera, self.spoil, self.period, self.closed = camera, spoil, camera.period, False
        self.open = camera.open

    def read(self, now):
        frame = self.camera.read(now)
        return frame and self.spoil(frame)

    def close(self):
        self.closed = True


def fails(bench, graph, words, by=0.9):
    report = graph.run(1.4, "virtual")
    assert not report.ok
    assert words in report.causes[0]
    assert words in str(report)
    assert bench.arm.speed(0.45) > 0.05
    assert all(not command.dq.any() for command in bench.arm.commands if command.stamp > by * NS)
    bench.arm.assert_kept_limits_and_rests()
    assert bench.arm.calls == ["open", "stop", "close"]
    return report


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda state: replace(state, q=state.q * [1, 1, np.nan, 1, 1, 1]), "elbow_joint"),
        (lambda state: replace(state, stamp=ONSET), "old"),
        (lambda state: replace(state, q=state.q[:5]), "6"),
        (lambda _: None, "must return a JointState"),
        (lambda _: sys.exit("no driver"), "SystemExit: no driver"),
        (explode, "reading the arm failed: OSError: the cable is out"),
    ],
)
def test_a_bad_reading(spoil, words):
    bench = gliding_bench(spoil=in_mid_motion(spoil))
    assert fails(bench, bench.servo(), words).duration < 0.9


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda _: None, "the camera has fallen silent"),
        (explode, "the camera failed: OSError: the cable is out"),
        (lambda frame: replace(frame, stamp=1_700_000_000 * NS), "stamps are on the graph's clock"),
        (lambda frame: replace(frame, intrinsics=None), "needs the camera's intrinsics"),
        (lambda frame: replace(frame, image=frame.image * 0), "marker 36h11 id 3 is lost"),
    ],
)
def test_a_bad_camera(spoil, words):
    bench = gliding_bench()
    bench.camera = Spoilt(bench.camera, in_mid_motion(spoil))
    fails(bench, bench.servo(), words, by=1.2)
    assert bench.camera.closed


def test_an_exception_in_a_users_operator_is_named_with_its_line():
    bench = gliding_bench()
    graph = bench.servo()
    graph.stream("mine", graph["sightings"].pipe(ops.map(in_mid_motion(lambda _: 1 / 0))))
    report = fails(bench, graph, "stream 'mine' failed: ZeroDivisionError")
    assert "test_failures.py, line" in report.faults[0]


def test_an_exception_in_a_subscriber():
    bench = gliding_bench()
    graph = bench.servo()
    graph["joints"].subscribe(in_mid_motion(explode))
    fails(bench, graph, "the cable is out")


def test_a_nan_in_a_feature():
    bench = gliding_bench()
    graph = bench.servo()
    spoil = in_mid_motion(lambda feature: replace(feature, twist=feature.twist * np.nan))
    graph.stream("mine", graph["reflex"].pipe(ops.map(spoil)))
    fails(bench, graph, "NaN")


def test_a_nan_in_a_setpoint():
    bench, graph = Bench(), ls.Graph()

    def setpoint(state):
        q = bench.robot.home + 0.1 * state.stamp / NS
        return ls.JointCommand(stamp=state.stamp, q=q * (np.nan if state.stamp > ONSET else 1), dq=np.full(6, 0.1))

    graph.drive(bench.arm, graph.joints(bench.robot, bench.arm).pipe(ops.map(setpoint)))
    fails(bench, graph, "setpoint")


def test_after_a_lost_marker_the_arm_rests_and_then_resumes_by_itself():
    bench = gliding_bench(lambda t: None if 1 < t < 2 else gliding(min(t, 1.5) + max(t - 2, 0)))
    report = bench.servo().run(3.5, "virtual")
    [incident] = report.incidents
    assert report.ok
    assert "lost" in incident.cause
    assert 1 < incident.start < 1.5 < 2 < incident.end < 2.2
    assert bench.arm.speed(1.8) == 0
    assert bench.error(3.4)[0] < 1
    bench.arm.assert_kept_limits_and_rests()


def test_a_failed_write_calls_the_devices_own_halt():
    bench = gliding_bench()
    write = bench.arm.write
    bench.arm.write = lambda command: explode(0) if command.stamp > ONSET else write(command)
    report = bench.servo().run(2, "virtual")
    assert "writing to the arm failed" in report.faults[0]
    assert bench.arm.calls == ["open", "stop", "close"]


def test_an_arm_that_reads_degrees_is_sent_nothing():
    bench = Bench(arm_options={"spoil": lambda state: replace(state, q=np.degrees(state.q))})
    assert "gives radians" in bench.servo().run(1, "virtual").faults[0]
    assert bench.arm.commands == []


def test_a_period_in_milliseconds_is_refused():
    bench = Bench()
    bench.arm.period = 4
    with pytest.raises(ls.InputError, match="period must be the seconds"):
        bench.servo()
