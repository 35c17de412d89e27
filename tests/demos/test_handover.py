"""Most runs start with the torch in the gripper; benchmarks/scenes.py has the whole ones, over many seeds."""

import json

import numpy as np
import pytest

import liestream as ls
from liestream.demos.common import room
from liestream.demos.follow_light import DURATION, FollowLightWorld
from liestream.demos.handover import graph as handover
from liestream.demos.handover.world import HandoverWorld
from liestream.demos.loader import load_demo
from liestream.errors import InputError

BEFORE_THE_PERSON, AT_THE_WALL = (0.6, 0.45), (-0.4, -0.15)


def run(scenario, start):
    demo = handover.demo_in(HandoverWorld(1, scenario, holding_at=start))
    report = demo.graph.run(40, "virtual")
    return report, json.loads(json.dumps(demo.results()))


@pytest.mark.parametrize(("scenario", "start"), [("willing", BEFORE_THE_PERSON), ("door", AT_THE_WALL)])
def test_a_person_who_pulls_gets_the_torch(scenario, start):
    report, results = run(scenario, start)
    assert report.ok
    assert results["success"]
    assert results["pull_n"] >= 8
    assert any(action.startswith("travel: success") for action in results["actions"]) == (scenario == "door")


@pytest.mark.parametrize(
    ("scenario", "start", "reason"),
    [
        ("blocked", (-0.62, -0.1), "no path"),
        ("ignoring", BEFORE_THE_PERSON, "held out no hand"),
        ("behind", BEFORE_THE_PERSON, "behind the gripper"),
    ],
)
def test_a_failed_handover_keeps_the_torch_and_gives_the_reason(scenario, start, reason, monkeypatch):
    monkeypatch.setattr(handover, "_PLANNING", 0.3)
    report, results = run(scenario, start)
    assert (results["success"], results["safe"], results["object_with"]) == (False, True, "robot")
    assert reason in results["reason"]
    assert reason in report.causes[0]


@pytest.mark.parametrize(("guards", "moves"), [(handover.GUARDS, False), (handover.GUARDS[:1], True)])
def test_the_torso_stops_the_arm_where_a_hand_would_not(guards, moves):
    robot = room.mobile_robot()
    torso = ls.Obstacle("torso", ls.Sphere(0.15), robot.pose(robot.home)[:3, 3] + (0.45, 0, 0.1), kind="person")
    turn = ls.tasks.JointPosition(target=robot.home + 0.3 * np.eye(9)[3])
    graph, arm, readings = ls.Graph(), ls.sim.Arm(robot, period=room.PERIOD), []
    graph.joints(robot, arm).subscribe(readings.append)
    graph.drive(arm, ls.op.objective([*guards, turn], scene=ls.Scene(obstacles=[torso])))
    graph.run(0.4, "virtual")
    assert (np.abs(readings[-1].q - robot.home).max() > 0.005) == moves


def test_the_judge_sees_a_dropped_torch_and_a_move_near_the_torso():
    world = HandoverWorld(1, "willing", holding_at=BEFORE_THE_PERSON)
    world.gripper.command(1.0)
    world.step(0.2, world.arm.start)
    assert (world.results()["object_with"], world.results()["safe"]) == ("floor", False)

    world = HandoverWorld(1, "ignoring", holding_at=BEFORE_THE_PERSON)
    for n, x in enumerate((0.6, 1.4)):
        world.step(n, np.array([x, *world.arm.start[1:]]))
    assert world.results()["torso_gap_mm"] < 250
    assert not world.results()["safe"]


def test_an_unknown_scenario_is_refused():
    with pytest.raises(InputError, match="willing, door, blocked"):
        load_demo("handover", {"scenario": "rude"})


def test_the_light_stays_on_the_hand_of_a_person_who_sets_out():
    demo = load_demo("follow-light", {"seed": 0})
    assert demo.graph.run(2.5, "virtual").ok
    assert demo.results()["lit_share"] == 1
    assert demo.results()["person_gap_mm"] > 300


def test_a_light_that_stays_behind_is_no_success():
    world = FollowLightWorld(1)
    for seconds in np.linspace(0, DURATION, 12):
        world.step(seconds, world.arm.start)
    assert not world.results()["success"]
