import numpy as np
import pytest
import reactivex as rx
from reactivex import operators as ops

import liestream as ls
from liestream import act
from liestream.behaviours import serial
from tests.bench import collected

ROBOT = ls.Robot.ur5e()
START = ROBOT.pose(ROBOT.home)


class Run:
    """A behaviour, performed on a slow arm."""

    def __init__(self, behaviour, duration=None, arm=None):
        self.arm, graph = arm or ls.sim.Arm(ROBOT, period=0.01), ls.Graph()
        joints = graph.joints(ROBOT, self.arm)
        endings = collected(act.perform(graph, self.arm, behaviour, joints, ROBOT))
        self.setpoints, self.commands = collected(graph["setpoints"]), collected(graph["commands"])
        self.report = graph.run(duration, clock="virtual")
        self.endings = [(e.action, e.outcome, round(e.stamp * 1e-9, 2)) for e in endings]

    def of(self, name):
        return [(outcome, at) for path, outcome, at in self.endings if path.rpartition("/")[2] == name]


def good(name, seconds):
    return act.wait(seconds).named(name)


def bad(name, seconds):
    return act.sequence(act.wait(seconds), act.fail(f"{name} broke")).named(name)


def heading(name, y, seconds):
    """Asks once for a place beside the start, for good, and succeeds after some seconds."""
    pose, still = ls.lie.se3.pose([0, y, 0]) @ START, np.zeros(6)
    target = ls.ToolTarget(stamp=0, until=10**12, pose=pose, pivot=still[:3], velocity=still, acceleration=still)
    progress = rx.of(act.Progress(stamp=0, setpoint=target))
    return act.Action(rx.merge(progress, rx.timer(seconds).pipe(ops.ignore_elements())), name=name)


def test_a_sequence_runs_in_order_and_its_failure_ends_the_run_with_the_reason():
    run = Run(act.sequence(good("a", 0.1), act.grip(0.25, seconds=0.1), bad("b", 0.1), good("c", 0.1)).named("job"))
    assert (run.of("a"), run.of("grip"), run.of("c")) == ([("success", 0.1)], [("success", 0.2)], [])
    assert run.endings[-1] == ("job", "failure", 0.3)
    assert run.report.faults == ("job/b/fail failed: b broke",)
    assert run.arm.opening == 0.25


def test_retry_counts_its_attempts_and_stops_at_a_success():
    run = Run(act.retry(bad("try", 0.1), 3, between=good("pause", 0.05)))
    assert run.of("try") == [("failure", 0.1), ("failure", 0.25), ("failure", 0.4)]
    assert len(run.of("pause")) == 2
    assert not run.report.ok
    tries = iter([bad("try", 0.1), good("try", 0.1)])
    run = Run(act.retry(rx.defer(lambda _: next(tries)), 5))
    assert run.of("try") == [("failure", 0.1), ("success", 0.2)]
    assert run.report.ok


def test_recovery_takes_only_its_kind_of_failure_and_never_a_bug():
    late = act.timeout(act.sequence(good("slow", 5)), 0.2)
    run = Run(act.recover(late, lambda failure: good(type(failure).__name__, 0.1), on=act.TimedOut))
    assert run.of("slow") == [("cancellation", 0.2)]
    assert run.of("TimedOut") == [("success", 0.3)]
    assert run.report.ok
    assert "did not end within 0.2 s" in Run(act.recover(late, act.wait(0), on=act.Stuck)).report.faults[0]
    run = Run(act.retry(act.recover(act.wait_for(rx.of(0), lambda n: 1 / n), good("remedy", 0)), 3))
    assert "ZeroDivisionError" in run.report.faults[0]
    assert not run.of("remedy")
    assert len(run.of("wait_for")) == 1


def test_a_machine_follows_endings_and_local_and_global_events():
    alarm = rx.merge(rx.timer(0.45), rx.timer(0.5))  # the second finds it in "yield" already
    states = {
        "idle": act.State(act.wait(), on={"work": rx.timer(0.1)}),
        "work": act.State(bad("b", 0.2), otherwise="mend"),
        "mend": act.State(act.wait(1), then="work"),
        "yield": act.State(act.wait(0.2)),
    }
    run = Run(act.machine(states, on={"yield": alarm}))
    assert [ending for ending in run.endings if ending[0].count("/") < 2] == [
        ("machine/idle", "cancellation", 0.1),
        ("machine/work", "failure", 0.3),
        ("machine/mend", "cancellation", 0.45),
        ("machine/yield", "success", 0.65),
        ("machine", "success", 0.65),
    ]


@pytest.mark.parametrize(
    ("behaviour", "ending", "cancelled"),
    [
        (act.first_success(bad("a", 0.1), good("b", 0.2), good("c", 1)), ("success", 0.2), True),
        (act.first_success(bad("a", 0.1), bad("c", 0.3)), ("failure", 0.3), False),
        (act.majority(good("a", 0.1), good("b", 0.3), good("c", 1)), ("success", 0.3), True),
        (act.majority(good("a", 0.1), bad("b", 0.2), good("c", 0.4)), ("success", 0.4), False),
        (act.majority(bad("a", 0.1), bad("b", 0.2), good("c", 1)), ("failure", 0.2), True),
        (act.during(good("a", 0.3), good("b", 0.1), good("c", 1)), ("success", 0.3), True),
        (act.during(good("c", 1), bad("b", 0.1)), ("failure", 0.1), True),
    ],
)
def test_parallel_actions_end_as_soon_as_the_outcome_is_certain(behaviour, ending, cancelled):
    run = Run(behaviour)
    assert run.endings[-1][1:] == ending
    assert (run.of("c")[0] == ("cancellation", ending[1])) == cancelled


def test_the_first_parallel_action_commands_the_arm_and_the_next_takes_over():
    run = Run(act.majority(heading("a", 0.05, 0.3), heading("b", -0.05, 1.5)))
    asked = [round(target.pose[1, 3] - START[1, 3], 3) for target in run.setpoints]
    assert asked[:2] == [0.05, -0.05]
    assert set(asked[1:]) == {-0.05}
    sideways = [ROBOT.pose(command.q)[1, 3] - START[1, 3] for command in run.commands]
    assert sideways[29] > 0.005
    assert sideways[-1] == pytest.approx(-0.05, abs=1e-3)


def test_a_cancelled_action_does_not_go_on_moving_the_arm():
    run = Run(act.sequence(act.during(act.wait(0.1), heading("far", 0.4, 9)), act.wait(1)))
    assert run.report.ok
    assert not np.abs([command.dq for command in run.commands[70:]]).any()
    assert ROBOT.pose(run.commands[-1].q)[1, 3] - START[1, 3] < 0.2


def test_the_end_of_a_run_cancels_what_runs():
    run = Run(act.sequence(good("long", 9)), duration=0.2)
    assert [ending[:2] for ending in run.endings] == [("sequence/long", "cancellation"), ("sequence", "cancellation")]


def test_long_and_deep_behaviours_run_and_endless_ones_are_named(monkeypatch):
    deep = act.grip(0.5, seconds=0.05)
    for level in range(63):
        deep = (act.sequence(deep), act.retry(deep, 3), act.first_success(deep), act.timeout(deep, 1))[level % 4]
    assert Run(deep).report.ok
    assert Run(act.sequence(*[act.wait(0)] * 1200)).report.ok
    assert "nested more than 64 deep" in Run(act.sequence(deep)).report.faults[0]
    monkeypatch.setattr(serial, "_MAX_STARTS_AT_ONCE", 100)
    spinning = act.machine({"again": act.State(act.wait(0), then="again")})
    assert "while no time passes" in Run(spinning).report.faults[0]


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: act.sequence([act.wait(1)]), "one an argument"),
        (lambda: act.wait(float("nan")), "number of seconds"),
        (lambda: act.grip(2), "from 0"),
        (lambda: act.retry(act.wait(1), 0), "attempts"),
        (lambda: act.majority(), "at least one"),
        (lambda: act.machine({"a": act.State(act.wait(1), then="b")}), "no state 'b'; it has a"),
    ],
)
def test_bad_behaviours_are_refused_as_they_are_built(build, words):
    with pytest.raises(ls.InputError, match=words):
        build()
