"""Limits in space as a user sets them: on the robot, in a set-up file and by a stream."""

import json
import math
import pickle

import numpy as np
import pytest
import reactivex as rx
from reactivex import operators as ops

import liestream as ls
from benchmarks.faults_space import tool_path
from liestream.config.setup import load_setup
from tests.bench import NS, SpyArm, collected
from tests.recording.command import command

ROBOT = ls.Robot.ur5e()
TIP = ROBOT.pose(ROBOT.home)[:3, 3]
TABLE = {"table": ((0, 0, 0), (0, 0, 1))}


def sideways(robot, arm, **options):
    push = ls.Feature(stamp=0, until=5 * NS, velocity=[0, 0, 0, 0, -0.2, 0])
    return ls.graphs.jog(robot, arm, intentions=[rx.of(push)], **options)


def tool_speeds(commands, period):
    return np.linalg.norm(np.diff(tool_path(ROBOT, np.array([each.q for each in commands])), axis=0), axis=1) / period


@pytest.mark.parametrize("own", [None, 0.15])
def test_a_stream_lowers_the_speed_and_lifts_it_again_and_the_run_replays(tmp_path, own):
    robot = ROBOT.with_limits(ls.Limits(tool_speed=own, planes=TABLE)) if own else ROBOT
    arm = SpyArm(robot, period=0.004)
    graph = sideways(robot, arm)
    graph.limit_speed(arm, rx.interval(0.4).pipe(ops.take(3), ops.map(lambda n: (0.05, 0, math.inf)[n])))
    report = graph.run(1.6, "virtual", record=tmp_path / "run.mcap")
    speeds = tool_speeds(arm.commands, 0.004)
    assert speeds[90] > 0.14 < speeds[390]
    assert 0.045 < speeds[125:198].min() <= speeds[115:200].max() <= 0.05
    assert not speeds[210:299].any()
    assert speeds.max() <= (own or math.inf)
    assert report.arms["arm"].limited["slowed by the tool's speed limit"] > 0.79
    arm.assert_kept_limits_and_rests()
    again = ls.graphs.recorded(tmp_path / "run.mcap").replay(tmp_path / "run.mcap", check=True)
    assert (again.ok, again.warnings, again.arms) == (True, (), report.arms)


def test_the_limits_and_the_stream_reach_the_motors_process_and_replay(tmp_path):
    robot = ROBOT.with_limits(ls.Limits(tool_box=(TIP - 0.03, TIP + 0.03)))
    arm = ls.sim.Arm(robot, period=0.004)
    graph = sideways(robot, arm)
    graph.limit_speed(arm, rx.of(0.08))
    sent = collected(graph["commands"])
    graph["joints"].subscribe(lambda state: graph.stop() if ROBOT.pose(state.q)[1, 3] < TIP[1] - 0.0245 else None)
    assert graph.run(4, record=tmp_path / "run.mcap").ok
    assert 0.07 < tool_speeds(sent, 0.004).max() <= 0.08
    assert ROBOT.pose(sent[-1].q)[1, 3] == pytest.approx(TIP[1] - 0.025, abs=0.001)
    assert ls.graphs.recorded(tmp_path / "run.mcap").replay(tmp_path / "run.mcap", check=True).ok


@pytest.mark.parametrize("speed", [-1, math.nan, "slow", None, True])
def test_a_speed_that_is_none_ends_the_run(speed):
    graph = sideways(ROBOT, arm := SpyArm(ROBOT))
    graph.limit_speed(arm, rx.timer(0.1).pipe(ops.map(lambda _: speed)))
    assert "a speed limit is a number of m/s" in graph.run(1, "virtual").faults[0]
    arm.assert_kept_limits_and_rests()


class Driver:
    """A user's own, which does not say whether it is real. It refuses to open, so that nothing runs."""

    period = 0.004

    def open(self):
        raise ls.Fault("unplugged")

    read = write = stop = close = open


@pytest.mark.parametrize(
    ("arm", "limits", "options", "clock", "warned"),
    [
        (Driver(), None, {}, "live", True),
        (Driver(), ls.Limits(), {}, "live", True),
        (Driver(), ls.Limits(tool_speed=0.25), {}, "live", False),
        (Driver(), None, {"speed": 0.25}, "live", False),
        (Driver(), None, {"enabled": False}, "live", False),
        (Driver(), None, {}, "virtual", False),
        (ls.sim.Arm(ROBOT), None, {}, "live", False),
    ],
)
def test_a_real_arm_at_full_speed_without_limits_gets_a_warning_first(
    monkeypatch, caplog, arm, limits, options, clock, warned
):
    monkeypatch.setattr("liestream.runtime.live.LiveRunner.run", Driver.open)
    report = sideways(ROBOT.with_limits(limits), arm, **options).run(0.1, clock)
    assert ["no limits in space" in warning for warning in report.warnings] == [True] * warned
    assert caplog.messages == [*report.warnings, *report.faults]


def test_links_without_collision_shapes_get_a_warning():
    robot = ls.Robot.from_dh([(0.3, 0, 0.2, 0), (0.3, 0, 0, 0), (0.2, 0, 0, 0)]).with_limits(ls.Limits(planes=TABLE))
    report = sideways(robot, ls.sim.Arm(robot)).run(0.02, "virtual")
    assert report.ok
    assert "capsules from joint to joint" in report.warnings[0]


def test_the_limits_stay_with_the_robot():
    limits = ls.Limits(planes=TABLE, box=[[-1, -1, -1], [1, 1, 1]], tool_speed=1)
    robot = ROBOT.with_limits(limits)
    assert pickle.loads(pickle.dumps(robot.with_shape("tool0", ls.Sphere(0.05)))).limits == limits
    assert robot.with_limits(None).limits is None
    assert len({limits, pickle.loads(pickle.dumps(limits))}) == 1
    with pytest.raises(ls.InputError, match="with_limits after on_base"):
        robot.on_base()
    with pytest.raises(ls.InputError, match=r"ls\.Limits or None, not a dict"):
        ROBOT.with_limits({"tool_speed": 1})


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"box": (0, 1)}, "a lower and an upper corner"),
        ({"box": ls.Box((1, 1, 1))}, "a lower and an upper corner"),
        ({"tool_box": ((0, 0, 1), (1, 1, 0))}, "tool_box runs from 1 to 0 in z"),
        ({"box": ((0, 0, 0), (800, 600, 900))}, "in metres"),
        ({"box": ((0, 0, math.nan), (1, 1, 1))}, "finite"),
        ({"planes": [((0, 0, 0), (0, 0, 1))]}, "names, such as table"),
        ({"planes": {"table": 0.1}}, "the plane 'table' is a point and a normal"),
        ({"planes": {"table": ((0, 0, 1), (0, 0, 0))}}, "give the point first"),
        ({"tool_speed": 250}, "in m/s"),
        ({"tool_speed": 0}, "above 0"),
    ],
)
def test_bad_limits_are_refused(given, words):
    with pytest.raises(ls.InputError, match=words):
        ls.Limits(**given)


def test_a_set_up_file_limits_the_commands_that_move_an_arm(tmp_path):
    path = tmp_path / "cell.toml"
    path.write_text("version = 1\n[limits]\ntool_speed = 0.01\nplanes.Table = [[0, 0, 0], [0, 0, 1]]")
    assert load_setup(path).robot.limits == ls.Limits(tool_speed=0.01, planes={"Table": TABLE["table"]})
    done = command("run", "servo", "--setup", path, "--clock", "virtual", "--duration", 0.6, "--json")
    assert "slowed by the tool's speed limit" in json.loads(done.stdout)["arms"]["arm"]["limited"]
    path.write_text("version = 1\n[limits]\nplanes.Table = [[0, 0, 0], [0, 0, true]]")
    with pytest.raises(ls.InputError, match=r"cell\.toml: \[limits\] planes: it must hold numbers"):
        load_setup(path)
