import json

import numpy as np
import pytest

import liestream as ls
from liestream.demos.carry import DURATION, CarryWorld
from liestream.demos.lamp import FOCUS, LampWorld
from liestream.demos.loader import load_demo


def test_pick_from_a_conveyor_succeeds_and_replays(tmp_path):
    file = tmp_path / "pick.mcap"
    demo = load_demo("pick", {"conveyor": True, "seed": 3})
    assert demo.graph.run(clock="virtual", record=file).ok
    assert json.loads(json.dumps(demo.results()))["success"] is True
    assert ls.graphs.recorded(file).replay(file, check=True).ok


@pytest.mark.parametrize(("name", "figure", "least"), [("carry", "gave_way_mm", 100), ("lamp", "swung_deg", 15)])
def test_the_arm_makes_room_for_the_person(name, figure, least):
    demo = load_demo(name, {"seed": 1})
    assert demo.graph.run(clock="virtual").ok
    assert demo.results()["success"]
    assert demo.results()[figure] > least


def test_a_pick_that_is_cut_short_is_no_success():
    demo = load_demo("pick", {})
    demo.graph.run(0.3, "virtual")
    assert demo.results()["success"] is False


@pytest.mark.parametrize(("kind", "figure"), [(CarryWorld, "nearest_mm"), (LampWorld, "beam_gap_mm")])
def test_the_judges_fail_an_arm_that_does_not_make_room(kind, figure):
    world = kind(1)
    robot, q = world.arm.robot, world.arm.start
    for seconds in np.arange(0, DURATION, 0.2):
        goal = world._person(seconds)[2][:3, 3] + (-0.45, 0, 0.14) if kind is CarryWorld else world.spot + FOCUS
        for _ in range(5):
            q = q + np.linalg.solve(robot.jacobian(q), [0, 0, 0, *(goal - robot.pose(q)[:3, 3])])
        world.step(seconds, q)
    assert world.results()[figure] < 0
    assert not world.results()["success"]
