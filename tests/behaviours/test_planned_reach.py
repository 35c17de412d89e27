import threading
from itertools import pairwise

import numpy as np
import pytest
import reactivex as rx
from reactivex import operators as ops

import liestream as ls
from liestream import act, tasks
from liestream.behaviours import background_search
from liestream.demos.loader import load_demo
from liestream.demos.reach import FINGERS, ReachWorld
from liestream.lie import se3
from liestream.robots.body import Body
from tests.bench import collected

WORLD = ReachWorld(2)
ROBOT, START, SCENE = WORLD.arm.robot, WORLD.arm.start, WORLD.scene
GOAL = tasks.FramePose(name="goal", target=WORLD.goal, offset=FINGERS)
PERIOD = 0.0125


def run(behaviour, scene=SCENE):
    """The report, the endings by their last name, and the joints at every tick."""
    arm, graph = ls.sim.Arm(ROBOT, START, period=PERIOD), ls.Graph()
    joints = graph.joints(ROBOT, arm)
    endings, states = collected(act.perform(graph, arm, behaviour, joints, ROBOT, scene=scene)), collected(joints)
    report = graph.run(30, clock="virtual")
    return report, [(e.action.rpartition("/")[2], e) for e in endings], np.array([state.q for state in states])


def during(ending, q, period=PERIOD):
    return q[round(ending.started * 1e-9 / period) : round(ending.stamp * 1e-9 / period)]


def clearance(q, scene):
    body = Body(ROBOT)
    return min(body.clearance(each, scene) for each in q[::2])


def with_also(*obstacles):
    return ls.Scene(0, [*SCENE.obstacles, *obstacles])


def arrived(q):
    return np.abs(ROBOT.pose(q[-1]) @ se3.pose(FINGERS) - WORLD.goal).max() < 0.004


def test_the_graph_reach_gets_round_the_wall_that_traps_the_reflex_without_a_dip_in_speed():
    demo = load_demo("reach", {"seed": 2})
    endings, states = collected(demo.graph["endings"]), collected(demo.graph["joints"])
    assert not demo.results()["success"]
    assert demo.graph.run(clock="virtual").ok
    assert demo.results()["success"]
    assert [line.split(" at ")[0] for line in demo.results()["actions"]][:2] == ["react: failure", "plan: success"]
    assert [ending.action.rpartition("/")[2] for ending in endings] == ["react", "plan", "travel", "react", "reach"]
    assert "stuck" in endings[0].reason
    q = np.array([state.q for state in states])
    assert arrived(q)
    assert clearance(q, SCENE) > 0.025
    speed = np.linalg.norm(np.diff(during(endings[2], q, WORLD.arm.period), axis=0), axis=1)
    hull = np.minimum(np.maximum.accumulate(speed), np.maximum.accumulate(speed[::-1])[::-1])
    assert (hull - speed).max() < 0.08 * speed.max()


def test_an_upright_gripper_stays_within_its_tolerance_through_a_low_gap():
    pytest.importorskip("ompl")
    sill = ls.Obstacle("sill", ls.Box((0.56, 0.03, 0.16)), (0.6, 0, 0.08))
    lintel = ls.Obstacle("lintel", ls.Box((1.6, 1.6, 0.04)), (0.2, 0, 0.72))
    scene = ls.Scene(0, [SCENE.obstacles[0], sill, lintel])
    upright = tasks.Aim(name="upright", priority="path", direction=(0, 0, -1), tolerance=0.02)
    assert not run(act.reach([GOAL, upright], patience=0.2), scene)[0].ok
    report, _, q = run(act.reach([GOAL, upright], mode="planned", planner="rrt-connect"), scene)
    assert report.ok
    assert arrived(q)
    assert max(np.hypot(*ROBOT.pose(each)[:2, 2]) for each in q) < 0.02
    assert clearance(q, scene) > 0.025


@pytest.mark.parametrize(
    ("target", "limit", "message"),
    [
        ((0.6, 0, 0.2), 10, "the goal is in collision"),
        ((2, 0, 0.2), 10, "the goal is out of reach"),
        (WORLD.goal[:3, 3], 0.05, "planning ran out of time"),
    ],
)
def test_each_refusal_has_its_own_message_and_the_arm_holds_still(target, limit, message):
    goal = tasks.FramePose(target=target, offset=(0, 0, 0.06), weights=(0, 0, 0, 1, 1, 1))
    report, _, q = run(act.reach(goal, mode="planned", time_limit=limit))
    assert message in report.faults[0]
    assert np.abs(q - START).max() < 1e-9


def test_a_cancelled_search_ends():
    report, endings, q = run(act.first_success(act.reach(GOAL, mode="planned"), act.wait(0.05)))
    assert report.ok
    assert dict(endings)["plan"].outcome == "cancellation"
    assert np.abs(q - START).max() < 1e-9
    assert "plan" not in [thread.name for thread in threading.enumerate()]


def test_a_changed_scene_is_respected_before_and_during_the_travel():
    away = tasks.JointPosition(target=START - (1.0, 0, 0, 0, 0, 0))
    _, endings, q = run(act.reach(away, mode="planned"))
    travel = dict(endings)["travel"]
    way = during(travel, q)
    blocked = with_also(ls.Obstacle("ball", ls.Sphere(0.04), ROBOT.pose(way[len(way) // 2])[:3, 3]))

    def from_then(seconds):
        return rx.timer(seconds).pipe(ops.map(lambda _: blocked), ops.start_with(SCENE))

    # While it plans: the path is checked again, and another is found before the arm moves.
    report, _, q = run(act.reach(away, mode="planned"), from_then(0.01))
    assert report.ok
    assert clearance(q, blocked) > 0.025

    # While it travels: safety holds the arm, and the path's clock waits until the way is free.
    begun, pause = travel.started * 1e-9 + 0.1, travel.stamp * 1e-9 + 0.5
    scenes = rx.merge(from_then(begun), rx.timer(pause).pipe(ops.map(lambda _: SCENE)))
    report, _, q = run(act.reach(away, mode="planned", patience=None), scenes)
    assert report.ok
    assert clearance(q[: round(pause / PERIOD)], blocked) > 0.025
    assert max(np.linalg.norm(way - each, axis=1).min() for each in q) < 0.2
    assert max(np.abs(b - a).max() for a, b in pairwise(q)) / PERIOD < 0.45 * ROBOT.max_velocity[0]


def test_a_live_run_that_ran_out_of_time_and_then_planned_replays_bit_for_bit(tmp_path):
    def built():
        near = tasks.JointPosition(target=START - 0.1)
        behaviour = act.recover(
            act.reach(GOAL, mode="planned", time_limit=0.07),
            act.reach(near, mode="planned", time_limit=100, patience=None),
            on=act.TimedOut,
        )
        arm, graph = ls.sim.Arm(ROBOT, START, period=0.02), ls.Graph()
        return graph, collected(act.perform(graph, arm, behaviour, graph.joints(ROBOT, arm), ROBOT, scene=SCENE))

    (graph, live), (again, replayed) = built(), built()
    assert graph.run(record=tmp_path / "run.mcap").ok
    assert [ending.outcome for ending in live if ending.action.endswith("plan")] == ["failure", "success"]
    assert again.replay(tmp_path / "run.mcap", check=True).ok
    assert replayed == live


@pytest.mark.parametrize(
    ("behaviour", "plans"),
    [
        (act.retry(act.pick(WORLD.goal, rx.never()), 2, between=act.reach(GOAL)), False),
        (act.machine({"a": act.State(act.during(act.wait(1), act.recover(act.reach(GOAL), act.fail("no"))))}), False),
        (act.timeout(act.first_success(act.wait(1), act.reach(GOAL, mode="automatic").named("go")), 1), True),
        (act.sequence(act.wait(1), act.given(rx.never(), act.reach)), True),
        (act.recover(act.wait(1), lambda _: act.wait(1)), True),
        (act.sequence(rx.never()), True),
    ],
)
def test_only_a_behaviour_that_may_plan_has_a_planner(behaviour, plans, monkeypatch):
    placed = []
    monkeypatch.setattr(background_search, "place", lambda stage, where, **_: placed.append(where) or stage)
    arm, graph = ls.sim.Arm(ROBOT, START, period=PERIOD), ls.Graph()
    act.perform(graph, arm, behaviour, graph.joints(ROBOT, arm), ROBOT, where="thread")
    graph.run(0.02, clock="virtual")
    assert placed == ["thread"] * plans


@pytest.mark.parametrize(
    "bad",
    [
        {"mode": "auto"},
        {"planner": "a*"},
        {"seed": -1},
        {"speed": 2},
        {"time_limit": -1},
        {"without": 5},
        {"relax": 2},
        {"patience": None, "mode": "automatic"},
    ],
)
def test_bad_arguments_are_named(bad):
    with pytest.raises(ls.InputError, match=next(iter(bad))):
        act.reach(GOAL, **bad)
