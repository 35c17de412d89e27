import json
import threading
import time

import numpy as np
import pytest
import reactivex as rx
from reactivex import operators as ops
from reactivex.subject import Subject

import liestream as ls
from liestream.operators.stage import operator
from tests.bench import NS, Bench, SpyArm, collected


def lifting(graph, arm, name="arm", metres=0.05, **options):
    joints = graph.joints(arm.robot, arm, name=name, **options)
    lift = rx.of(ls.Feature(stamp=0, until=NS, twist=[0, 0, 0, 0, 0, metres]))
    return graph.drive(arm, lift.pipe(ls.op.move(joints, arm.robot)))


class Counter:
    period = 0.01

    def __init__(self, last=10**9):
        self.calls, self.last = [], last

    def open(self):
        self.calls.append("open")

    def read(self, now):
        if now > self.last:
            raise EOFError
        return now if now % 10**7 == 0 else None

    def close(self):
        self.calls.append("close")


def test_a_named_stream_is_computed_once_for_all_its_users():
    graph, calls, sensor = ls.Graph(), [], Counter()
    source = ls.sources.sensor(sensor, "counter")
    shared = graph.stream("shared", source.pipe(ops.do_action(calls.append)))
    sums = collected(graph.stream("sums", rx.zip(shared, shared, source).pipe(ops.map(sum))))
    report = graph.run(clock="virtual")
    assert len(calls) == len(sums) == 101
    assert sensor.calls == ["open", "close"]
    assert report.streams["counter"].rate == pytest.approx(100)
    assert json.loads(json.dumps(report.as_dict()))["ok"] is True


def test_a_run_ends_when_its_last_setpoint_has_expired():
    graph, arm = ls.Graph(), SpyArm(ls.Robot.ur5e())
    lifting(graph, arm)
    assert graph.run(clock="virtual").duration == pytest.approx(1, abs=0.02)
    assert (arm.tool(1) - arm.tool(0))[:3, 3] == pytest.approx([0, 0, 0.05], abs=1e-4)


def test_two_arms_run_at_their_own_rates():
    graph, left, right = ls.Graph(), SpyArm(ls.Robot.ur5e(), period=0.004), SpyArm(ls.Robot.panda(), period=0.003)
    lifting(graph, left, "left")
    lifting(graph, right, "right", -0.03)
    report = graph.run(clock="virtual")
    assert [round(report.streams[f"{name}/joints"].rate) for name in ("left", "right")] == [250, 333]
    assert (right.tool(1) - right.tool(0))[2, 3] == pytest.approx(-0.03, abs=1e-4)


def test_an_arm_that_is_not_enabled_is_sent_nothing():
    graph, arm = ls.Graph(), SpyArm(ls.Robot.ur5e())
    commands = collected(lifting(graph, arm, enabled=False))
    assert graph.run(clock="virtual").ok
    assert not arm.commands
    assert (arm.robot.pose(commands[-1].q) - arm.tool(0))[2, 3] == pytest.approx(0.05, abs=1e-4)


def test_stop_brakes_a_moving_arm():
    bench = Bench()
    graph = bench.servo()
    graph["joints"].subscribe(lambda state: graph.stop() if state.stamp >= NS else None)
    report = graph.run(clock="virtual")
    assert report.ok
    assert 1 < report.duration < 1.2
    bench.arm.assert_kept_limits_and_rests()


def test_a_device_that_fails_to_open_leaves_the_others_closed():
    graph, arm, sensor = ls.Graph(), SpyArm(ls.Robot.ur5e()), Counter()
    arm.open = lambda: 1 / 0
    lifting(graph, arm)
    graph.stream("counted", ls.sources.sensor(sensor, "counter"))
    assert "opening the arm failed: ZeroDivisionError" in graph.run(1, "virtual").faults[0]
    assert sensor.calls == ["open", "close"]


def test_a_stream_on_another_thread_must_be_brought_in():
    def run(wrap):
        graph, subject = ls.Graph(), Subject()

        def emit(_):
            thread = threading.Thread(target=lambda: [subject.on_next(n) for n in range(3)])
            thread.start()
            thread.join()

        graph.stream("trigger", rx.timer(0.1).pipe(ops.do_action(emit)))
        return collected(graph.stream("received", wrap(subject))), graph.run(0.2, "virtual")

    assert "ls.sources.external" in run(lambda subject: subject)[1].faults[0]
    assert run(lambda subject: ls.sources.external(subject, "outside", keep="all"))[0] == [0, 1, 2]
    received, report = run(lambda subject: ls.sources.external(subject, "outside"))
    assert (received, report.drops) == ([2], {"outside": 2})


def test_a_burst_from_outside_keeps_to_its_policy_and_none_is_a_message(tmp_path):
    def build(keep):
        graph = ls.Graph()
        burst = rx.from_iterable([*range(10_001), None])
        return graph, collected(graph.stream("received", ls.sources.external(burst, "outside", keep=keep)))

    graph, received = build("newest")
    assert (graph.run(1, "virtual", record=tmp_path / "run.mcap").drops, received) == ({"outside": 10_001}, [None])
    assert build("newest")[0].replay(tmp_path / "run.mcap", check=True).ok
    assert "10000 of its messages wait" in build("all")[0].run(1, "virtual").faults[0]


def test_features_are_not_setpoints():
    graph, arm = ls.Graph(), SpyArm(ls.Robot.ur5e())
    graph.joints(arm.robot, arm)
    graph.drive(arm, rx.of(ls.Feature(stamp=0, until=NS)))
    assert "op.move" in graph.run(1, "virtual").faults[0]


@pytest.mark.parametrize(
    ("misuse", "words"),
    [
        (lambda g, _: g.run(1, "virtual"), "the graph is empty"),
        (lambda g, _: g.run(1, "wall"), "'live' or 'virtual'"),
        (lambda g, _: g.run(np.nan), "duration"),
        (lambda g, _: [g.stream("a", g["tpyo"]), g.run(1)], "no stream 'tpyo'; it has a"),
        (lambda g, _: [g.stream("a", rx.never()) for _ in "12"], "already"),
        (lambda g, _: g.stream("two words", rx.never()), "letters"),
        (lambda g, _: g.stream("a", [1]), "Observable"),
        (lambda g, arm: g.drive(arm, rx.never()), "graph.joints"),
        (lambda g, arm: g.joints(arm, arm.robot), "ls.Robot"),
        (lambda g, arm: g.joints(arm.robot, Counter()), r"lacks write\(\), stop\(\)"),
        (lambda g, arm: g.joints(arm.robot, SpyArm), "pass an instance"),
        (lambda g, _: [g.stream("a", rx.of(1)), g.run(1, "virtual"), g.run(1)], "runs once"),
        (lambda g, _: [g.stream(n, ls.sources.sensor(Counter(), "c")) for n in "ab"] and g.run(1), "two sources"),
    ],
)
def test_misuse_is_refused_with_a_remedy(misuse, words):
    with pytest.raises(ls.InputError, match=words):
        misuse(ls.Graph(), SpyArm(ls.Robot.ur5e()))


def test_the_virtual_clock_refuses_a_real_arm():
    graph = ls.Graph()
    graph.joints(ls.Robot.ur5e(), ls.devices.UniversalRobot("127.0.0.1"))
    with pytest.raises(ls.InputError, match="live clock"):
        graph.run(1, "virtual")


def test_a_busy_graph_does_not_blame_its_camera():
    graph = ls.Graph()
    frames = graph.stream("frames", ls.sources.camera(Bench().camera))
    frames.pipe(ops.take(2)).subscribe(lambda _: time.sleep(0.6), on_completed=graph.stop)
    assert graph.run(30).incidents == ()


@pytest.mark.parametrize("placed", [False, True])
def test_a_warning_is_logged_and_reported_once_and_leaves_the_run_ok(placed, caplog):
    doubting = operator(lambda stage: lambda _: stage.loop.health.warn("the lens looks dirty"))
    graph = ls.Graph()
    graph.stream("out", rx.range(3).pipe(ls.op.place(doubting, keep="all") if placed else doubting))
    report = graph.run(1, "virtual")
    assert (report.ok, report.warnings, caplog.messages) == (True, ("the lens looks dirty",), ["the lens looks dirty"])
    assert "  warning: the lens looks dirty" in str(report).splitlines()
    assert json.loads(json.dumps(report.as_dict()))["warnings"] == ["the lens looks dirty"]
