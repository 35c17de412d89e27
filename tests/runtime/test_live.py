import os
import signal
import subprocess
import sys
import threading
import time

import pytest
from reactivex import operators as ops

import liestream as ls
from tests.bench import NS, Bench, SpyArm, collected
from tests.data import ROOT
from tests.runtime.live import assert_moved_then_stopped, await_note, notes, swinging


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_brakes_the_arm_and_ends_the_motors_own_process(tmp_path, number):
    graph = swinging(path := tmp_path / "arm")
    moving = graph["commands"].pipe(ops.filter(lambda command: command.dq[0] > 0.25), ops.take(1))
    moving.subscribe(lambda _: signal.raise_signal(number))
    report = graph.run(60)
    assert (report.ok, report.interrupted) == (True, True), report
    assert "was interrupted" in str(report)
    assert_moved_then_stopped(path)
    assert notes(path)[0]["pid"] != os.getpid()
    with pytest.raises(ProcessLookupError):
        os.kill(notes(path)[0]["pid"], 0)


def test_the_simulated_camera_sees_the_arm_of_the_other_process():
    bench = Bench(lambda _: ls.lie.se3.pose((0.04, 0, 0)))
    graph = bench.servo()
    sightings = collected(graph["sightings"])
    graph["sightings"].subscribe(lambda seen: graph.stop() if abs(seen.pose[0, 3]) < 0.002 else None)
    assert not graph.run(30).faults
    assert sightings[0].pose[0, 3] > 0.03 > 0.002 > abs(sightings[-1].pose[0, 3])


def test_the_arm_brakes_while_an_operator_hangs(tmp_path):
    graph = swinging(path := tmp_path / "arm")

    def hang(state):
        if state.dq[0] > 0.25 and not rested:
            await_note(path, lambda note: note.get("stamp", 0) > state.stamp and note["speed"] == 0)
            rested.append(True)
            graph.stop()

    rested = []
    graph["joints"].subscribe(hang)
    assert graph.run(30).ok
    assert_moved_then_stopped(path)


def test_a_killed_parent_brakes_the_arm(tmp_path):
    path = tmp_path / "arm"
    script = f"import pathlib, tests.runtime.live as t; t.swinging(pathlib.Path({str(path)!r})).run(60)"
    with subprocess.Popen([sys.executable, "-c", script], cwd=ROOT) as parent:
        await_note(path, lambda note: note.get("speed", 0) > 0.25)
        parent.kill()
    assert_moved_then_stopped(path)


@pytest.mark.parametrize(("number", "words"), [(signal.SIGKILL, "killed by SIGKILL"), (signal.SIGHUP, "sent a signal")])
def test_a_killed_motor_process_is_reported(tmp_path, number, words):
    graph = swinging(path := tmp_path / "arm")
    graph["joints"].subscribe(lambda s: os.kill(notes(path)[0]["pid"], number) if s.stamp > NS / 50 else None)
    assert any(f"the motor's process was {words}" in fault for fault in graph.run(30).faults)


def test_an_arm_that_cannot_move_to_its_process_is_told_why():
    graph, arm = ls.Graph(), SpyArm(ls.Robot.ur5e())
    arm.lock = threading.Lock()
    graph.joints(arm.robot, arm)
    with pytest.raises(ls.InputError, match=r"in open\(\)"):
        graph.run(1)


def test_a_slow_consumer_gets_the_newest_and_the_rest_is_counted():
    class Clock:
        period = 0.001
        open = close = staticmethod(lambda: None)

        def read(self, now):
            time.sleep(0.001)
            return now

    def slow(stamp):
        seen.append(stamp)
        time.sleep(0.05)

    graph, seen = ls.Graph(), []
    graph.stream("stamps", ls.sources.sensor(Clock(), "clock")).subscribe(slow)
    report = graph.run(0.5)
    assert len(seen) <= 12
    assert report.drops["clock"] > len(seen)
