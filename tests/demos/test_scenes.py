import json

import numpy as np
import pytest
from PIL import Image

import liestream as ls
from liestream.demos.carry.scene import DURATION, CarryWorld
from liestream.demos.lamp.scene import FOCUS, LampWorld
from liestream.demos.loader import load_demo
from liestream.messages import Box, Obstacle, Scene, Sphere
from liestream.viz.scene_film import SceneFilm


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
        goal = world._person(seconds)[2] + (-0.45, 0, 0.14) if kind is CarryWorld else world.spot + FOCUS
        for _ in range(5):
            q = q + np.linalg.solve(robot.jacobian(q), [0, 0, 0, *(goal - robot.pose(q)[:3, 3])])
        world.see(seconds, q)
    assert world.results()[figure] < 0
    assert not world.results()["success"]


def test_a_film_shows_what_is_in_front_and_stays_short(tmp_path):
    robot = ls.Robot.ur5e()
    things = (
        Obstacle("wall", Box((0.02, 0.6, 0.6)), (1.0, 0, 0.3)),
        Obstacle("hidden", Sphere(0.1), (0.8, 0, 0.3)),
        Obstacle("shown", Sphere(0.1), (1.2, 0, 0.3)),
    )
    film = SceneFilm(
        robot, Scene(obstacles=things), colours={"hidden": (0, 255, 0), "shown": (255, 0, 255)}, view=(0, 0.05)
    )
    for n in range(3):
        film.joints(ls.JointState(stamp=n * 10**8, q=robot.home + 0.1 * n, dq=np.zeros(6)))
    picture, movie = film.save(tmp_path / "new" / "film")
    red, green, blue = np.asarray(Image.open(picture), int).transpose(2, 0, 1)
    assert not (green > red + 100).any()
    assert ((red > green + 100) & (blue > green + 100)).mean() > 0.02
    with Image.open(movie) as frames:
        assert frames.n_frames == 3
    for n in range(3, 2000):
        film.joints(ls.JointState(stamp=n * 10**8, q=robot.home, dq=np.zeros(6)))
    assert len(film._shots) <= 120
