import sys
from itertools import pairwise

import numpy as np
import pytest

import liestream as ls
from liestream import tasks
from liestream.demos.reach import FINGERS, ReachWorld
from liestream.planning.collision_checker import Checker
from liestream.planning.goals import valid_start
from liestream.planning.ompl_planners import rrt_connect, trrt
from liestream.planning.problem import Budget, NoPlan, OutOfTime, Problem
from liestream.planning.route import route
from liestream.planning.time_parametrisation import Trajectory
from liestream.robots.body import Body

WORLD = ReachWorld(2)
ROBOT = WORLD.arm.robot
GOAL = tasks.FramePose(target=WORLD.goal, offset=FINGERS)


def problem(*more, scene=WORLD.scene):
    return Problem(ROBOT, scene, WORLD.arm.start, [GOAL, *more])


def planned(planner, asked, seed, checks=50_000):
    pytest.importorskip("ompl")
    return np.array(planner(asked, Checker(asked), seed, Budget(checks=checks)))


def finely(path, step):
    return [q for a, b in pairwise(path) for q in np.linspace(a, b, 2 + int(np.abs(b - a).sum() / step))]


def test_ompl_is_seeded_quiet_and_bounded(capfd):
    first, other, again = (planned(rrt_connect, problem(), seed) for seed in (1, 2, 1))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    assert capfd.readouterr() == ("", "")
    with pytest.raises(OutOfTime):
        planned(rrt_connect, problem(), 1, checks=30)


def test_trrt_keeps_the_cost_lower_than_rrt_connect():
    asked = problem(tasks.Aim(priority="cost", direction=(0, 0, -1)))

    def tilt(planner):
        paths = (finely(planned(planner, asked, seed), 0.1) for seed in range(2))
        return np.mean([max(np.arccos(np.clip(-ROBOT.pose(q)[2, 2], -1, 1)) for q in path) for path in paths])

    assert tilt(trrt) < 0.5 * tilt(rrt_connect)


def test_a_route_is_free_at_ten_times_the_resolution_and_timed_within_the_limits():
    pytest.importorskip("ompl")
    trajectory = Trajectory(ROBOT, route(problem(), rrt_connect, 0, lambda _: False), 0.5)
    q, dq = np.transpose([trajectory.at(t) for t in np.arange(0, trajectory.duration + 0.02, 0.01)], (1, 0, 2))
    body = Body(ROBOT)
    assert not any(body.collides(each, WORLD.scene, margin=0.015) for each in finely(q, 0.003))
    assert ROBOT.pose(q[-1]) @ (*FINGERS, 1) == pytest.approx(WORLD.goal[:, 3], abs=0.002)
    assert np.gradient(q, 0.01, axis=0) == pytest.approx(dq, abs=0.02)
    assert (np.abs(dq) <= 0.55 * ROBOT.max_velocity).all()
    assert (np.abs(np.diff(dq, axis=0)) / 0.01 <= ROBOT.max_acceleration).all()


def test_a_hairpin_is_taken_slowly_and_the_rest_of_the_way_is_not():
    base = ls.Robot.free_body(ls.Sphere(0.1), (0, 0), (3, 3), max_acceleration=3.0)
    along = np.linspace(-1, 1, 201)
    trajectory = Trajectory(base, np.column_stack((2 - 2 * np.hypot(along, 0.01), 1 + 0.2 * along, 0 * along)), 0.8)
    dq = np.array([trajectory.at(t)[1] for t in np.arange(0, trajectory.duration, 0.01)])
    assert trajectory.duration < 2 * 4 / 0.8
    assert (np.abs(np.diff(dq, axis=0)) / 0.01 <= base.max_acceleration).all()


def test_a_start_inside_a_margin_is_repaired_and_one_deep_in_collision_is_refused():
    fingers = (ROBOT.pose(WORLD.arm.start) @ (*FINGERS, 1))[:3]
    near = ls.Scene(0, [ls.Obstacle("ball", ls.Sphere(0.02), fingers - (0, 0, 0.04))])
    q = valid_start(Checker(problem(scene=near)))
    assert 0 < np.abs(q - WORLD.arm.start).max() < 0.1
    assert Body(ROBOT).clearance(q, near) >= 0.03
    with pytest.raises(NoPlan, match=r"no plan can start here: .*ball"):
        valid_start(Checker(problem(scene=ls.Scene(0, [ls.Obstacle("ball", ls.Sphere(0.7), fingers)]))))


def test_without_ompl_its_planners_name_the_extra_and_the_default_still_plans(monkeypatch):
    monkeypatch.setitem(sys.modules, "ompl", None)

    def run(**options):
        world, graph = ReachWorld(2), ls.Graph()
        reach = ls.act.reach(tasks.JointPosition(target=world.arm.start - 0.05), mode="planned", **options)
        ls.act.perform(graph, world.arm, reach, graph.joints(ROBOT, world.arm), ROBOT, scene=world.scene)
        return graph.run(30, clock="virtual")

    assert run().ok
    with pytest.raises(ls.InputError, match=r"liestream\[plan\]"):
        run(planner="rrt-connect")
