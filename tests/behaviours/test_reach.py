import numpy as np
import pytest
import reactivex as rx
from reactivex import operators as ops

import liestream as ls
from liestream import act, tasks
from liestream.lie import se3
from liestream.messages import Box, Obstacle, Scene
from tests.bench import collected

ROBOT = ls.Robot.ur5e()
START = ROBOT.pose(ROBOT.home)


def to(*way, **options):
    return tasks.FramePose(name="there", target=se3.pose(way) @ START, **options)


def run(behaviour, duration=None, **options):
    """The report, the endings, and the tool's way from its start at every tick of 10 ms."""
    arm, graph = ls.sim.Arm(ROBOT, period=0.01), ls.Graph()
    joints = graph.joints(ROBOT, arm)
    endings, states = collected(act.perform(graph, arm, behaviour, joints, ROBOT, **options)), collected(joints)
    report = graph.run(duration, clock="virtual")
    return report, endings, np.array([(ROBOT.pose(state.q) - START)[:3, 3] for state in states])


def test_reach_succeeds_only_after_its_tolerance_has_held():
    report, endings, way = run(act.reach(to(0, 0.1, 0, tolerance=0.005), hold=0.3))
    arrived = 0.01 * np.flatnonzero(np.abs(way - (0, 0.1, 0)).max(axis=1) <= 0.005)[0]
    assert report.ok
    assert 0.3 <= endings[-1].stamp * 1e-9 - arrived <= 0.4
    assert run(act.reach(to(0, 0, 0), keep_active=True), 1.5)[1][-1].outcome == "cancellation"


def test_the_arm_does_not_slow_down_where_one_action_preempts_another():
    steady = {"control": tasks.Follow(gain=20, speed=0.2)}
    states = {
        "first": act.State(act.reach(to(0, -0.3, 0, **steady)), on={"second": rx.timer(0.5)}),
        "second": act.State(act.reach(to(0.1, -0.3, 0, **steady))),
    }
    report, _, way = run(act.machine(states))
    assert report.ok
    assert np.linalg.norm(np.diff(way[30:80], axis=0), axis=1).min() / 0.01 > 0.18
    assert way[-1] == pytest.approx([0.1, -0.3, 0], abs=0.003)


def test_a_blocked_arm_is_stuck_and_a_slow_one_is_not():
    shelf = Scene(obstacles=(Obstacle("shelf", Box((0.3, 0.4, 0.02)), START[:3, 3] - (0, 0, 0.15)),))
    caught = []
    behaviour = act.recover(
        act.reach(to(0, 0, -0.3, priority="path"), patience=0.3),
        lambda stuck: caught.append(stuck) or act.reach(to(0, 0, 0)),
        on=act.Stuck,
    )
    report, _, way = run(behaviour, scene=rx.of(shelf))  # the remedy starts long after the scene's only message
    assert report.ok
    assert -0.14 < way[:, 2].min() < -0.05
    assert "there is off by" in caught[0].reason
    assert run(act.reach(to(0, 0.01, 0, control=tasks.Follow(speed=0.008)), patience=0.3))[0].ok


def test_a_stale_target_is_no_success_even_where_the_arm_is_on_it():
    once = tasks.FramePose(name="there", target=rx.of(ls.Pose(stamp=0, pose=START)))
    assert run(act.reach(once, hold=0.5, patience=0.4))[0].faults == ("reach failed: the target of there is stale",)


def test_a_late_target_is_reported_as_an_incident():
    late = tasks.FramePose(target=rx.timer(1.2).pipe(ops.map(lambda _: START)))
    report, _, _ = run(act.reach(late))
    (incident,) = report.incidents
    assert report.ok
    assert "a target, which has not come" in incident.cause
    assert incident.end - incident.start == pytest.approx(0.2, abs=0.02)


def test_a_pick_is_refused_before_it_moves():
    with pytest.raises(ls.InputError, match="opening"):
        act.pick(START, rx.never(), closed=2)


def test_follow_keeps_the_shared_safety_tasks_unless_told_otherwise():
    down = rx.of(ls.Feature(stamp=0, until=10**9, twist=[0, 0, 0, 0, 0, -0.1]))
    floor = tasks.MinDistance(
        name="floor", priority="safety", control=tasks.Limit(), target=START[:3, 3] - (0, 0, 10), distance=9.95
    )
    report, endings, way = run(act.follow(down), safety=[floor])
    assert (report.ok, endings[-1].outcome) == (True, "success")
    assert -0.051 < way[-1, 2] < -0.04
    assert run(act.follow(down, without=["floor"]), safety=[floor])[2][-1, 2] == pytest.approx(-0.1, abs=0.002)


def test_a_pick_that_touches_nothing_rises_and_says_so():
    never = rx.interval(0.05).pipe(ops.map(lambda _: False))
    pick = act.pick(se3.pose((0, 0, -0.03)) @ START, never, hover=0.03, max_speed=0.2, grip_time=0.1)
    report, endings, way = run(act.retry(pick, 2))
    assert "nothing was touched" in report.faults[0]
    assert [ending.outcome for ending in endings if ending.action.endswith("descend")] == ["failure"] * 2
    assert way[:, 2].min() == pytest.approx(-0.05, abs=0.003)
    assert way[-1, 2] > -0.01
