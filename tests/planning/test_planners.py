"""The checker and our own planners, with MuJoCo as the judge of their paths."""

from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
import pytest

import liestream as ls
from liestream.errors import InputError
from liestream.motion.tasks import Aim, AvoidObstacles, FramePose, JointPosition, YieldToPeople
from liestream.planning.collision_checker import Checker
from liestream.planning.eet import eet
from liestream.planning.problem import Budget, Cancelled, OutOfTime, Problem
from liestream.planning.smoothing import retraced
from liestream.planning.task_tree import task_tree
from liestream.planning.tunnels import wavefront
from liestream.robots.body import Body, point_clearance

pytest.importorskip("mujoco")
from benchmarks.planning import joint_tree
from benchmarks.planning_scenes import POSITION, Judge, block, fixed_wall, maze, mobile_wall, open_table, shelf

PUCK = ls.Robot.free_body(ls.Sphere(0.05), (0, 0), (2, 2))
CUP = ls.Scene(
    0,
    [
        block("bottom", (1.0, 0.6, -1), (1.05, 1.4, 1)),
        block("left", (0.6, 1.35, -1), (1.0, 1.4, 1)),
        block("right", (0.6, 0.6, -1), (1.0, 0.65, 1)),
    ],
)
TRAP = Problem(PUCK, CUP, (0.8, 1, 0), [FramePose(target=(1.5, 1, 0), weights=POSITION)])
VARIANTS = {
    "eet": eet,
    "eet without repulsion": partial(eet, repel=False),
    "exploration": task_tree,
    "edges, strict": partial(task_tree, weights="edges", relax=0.0),
    "combined": partial(task_tree, weights="combined"),
    "task dispersion": partial(task_tree, sampler="task-dispersion"),
    "joint dispersion": partial(task_tree, sampler="joint-dispersion"),
    "joint tree": joint_tree,
}


def plan(planner, problem, seed=200, checks=20_000):
    return planner(problem, Checker(problem), seed, Budget(checks=checks))


def test_no_edge_tunnels_through_a_thin_wall_even_with_no_margin():
    speck = ls.Robot.free_body(ls.Sphere(0.001), (0, 0), (2, 2))
    problem = Problem(speck, ls.Scene(0, [block("foil", (1, 0, -1), (1.001, 2, 1))]), (0.5, 1, 0), [], margin=0)
    checker, judge = Checker(problem), Judge(problem)
    assert not judge.accepts([problem.start, np.array([1.5, 1, 0])], 0.01)
    assert not any(checker.edge(problem.start, np.array([x, 1, 0])) for x in np.linspace(1.1, 1.2, 30))
    before = checker.checks
    assert checker.edge(problem.start, np.array([0.8, 1, 0]))
    assert checker.checks - before == 10


def test_the_checker_names_the_violation_and_skips_ignored_obstacles():
    assert "bottom" in Checker(TRAP).violation(np.array([0.93, 1, 0]))
    assert "limit" in Checker(TRAP).violation(np.array([-0.1, 1, 0]))
    assert Checker(replace(TRAP, tasks=[AvoidObstacles(ignore=["bottom"])])).free(np.array([0.99, 1, 0]))
    assert not Checker(replace(TRAP, tasks=[AvoidObstacles(margin=0.2)])).free(TRAP.start)


def test_the_wavefront_is_a_chain_of_free_spheres():
    clearance = partial(point_clearance, Body(PUCK), scene=CUP)
    goal, lead = np.array([1.5, 1, 0]), np.array([[0.8, 1, 0, 0.2]])
    tunnel = wavefront(lead, goal, clearance, 0.05, np.array([1, 1, 0]), np.random.default_rng(0))
    assert (clearance(tunnel[:, :3]) >= tunnel[:, 3] - 1e-9).all()
    assert all(np.linalg.norm(a[:3] - b[:3]) <= a[3] + 1e-9 for a, b in pairwise(tunnel))
    assert np.linalg.norm(tunnel[-1, :3] - goal) < tunnel[-1, 3]


@pytest.mark.parametrize("name", VARIANTS)
def test_every_variant_leaves_a_trap(name):
    path = plan(VARIANTS[name], TRAP)
    assert Judge(TRAP).accepts(path, 0.03)
    assert Checker(TRAP).path(path)
    assert min(q[0] for q in path) < 0.6


@pytest.mark.parametrize("scene", [fixed_wall, mobile_wall, shelf])
def test_eet_goes_from_hole_to_hole(scene):
    assert Judge(problem := scene()).accepts(plan(eet, problem, checks=2000 if scene is shelf else 20_000), 0.03)


def test_eet_turns_a_long_load_round_in_a_side_passage_of_a_maze():
    """At this seed the box first arrives the wrong way round, with no room to turn there."""
    assert Judge(problem := maze()).accepts(plan(eet, problem, seed=101, checks=4500), 0.03)


def test_retracing_drops_needless_rotations():
    way = [(0.8, 1, 0), (0.4, 1, 2), (0.4, 1.6, -2), (1.5, 1.6, 3), (1.5, 1, 1)]
    path = retraced(Checker(TRAP), [q for a, b in pairwise(way) for q in np.linspace(a, b, 12)], Budget())
    assert Judge(TRAP).accepts(path, 0.03)
    assert np.abs(np.array(path)[:, 2]).max() < 0.01


def test_a_person_is_taken_to_have_come_nearer_since_they_were_seen():
    hand = ls.Obstacle("hand", ls.Sphere(0.05), (1.9, 1, 0), stamp=0, growth=0.0, kind="person")
    problem = replace(TRAP, scene=ls.Scene(0, [hand]), tasks=[YieldToPeople(margin=0.3)])
    assert Checker(problem).free(TRAP.start)
    assert not Checker(problem).free(np.array([1.55, 1, 0]))
    assert not Checker(replace(problem, now=10**9 // 2)).free(TRAP.start)


@pytest.mark.parametrize("planner", [eet, task_tree])
def test_a_gripper_stays_upright(planner):
    problem = open_table()
    problem = replace(problem, tasks=[*problem.tasks, Aim(direction=(0, 0, -1), priority="path", tolerance=0.05)])
    path = plan(planner, problem)
    assert Judge(problem).accepts(path, 0.03)
    between = [q for a, b in pairwise(path) for q in np.linspace(a, b, 5)]
    assert max(np.arccos(min(-problem.robot.pose(q)[2, 2], 1)) for q in between) < 0.05


@pytest.mark.parametrize("planner", [eet, task_tree])
def test_goals_relative_to_a_moving_link_and_in_joints(planner):
    robot = ls.Robot.panda().on_base()
    tasks = [FramePose(target=(0.3, 0.4, 0.9), relative_to="platform", weights=POSITION)]
    start = np.array([1, 2, 1, *robot.home[3:]])
    body = Body(robot)
    body.place(plan(planner, Problem(robot, ls.Scene(), start, tasks))[-1])
    assert np.linalg.solve(body.frame("platform")[0], body.frame(robot.tip)[0])[:3, 3] == pytest.approx(
        (0.3, 0.4, 0.9), abs=0.002
    )
    joints = replace(TRAP, tasks=[JointPosition(target=(1.5, 1, 1))])
    assert plan(planner, joints)[-1] == pytest.approx((1.5, 1, 1), abs=0.002)


@pytest.mark.parametrize("planner", [eet, task_tree, joint_tree])
def test_a_search_repeats_runs_out_and_can_be_cancelled(planner):
    assert np.array_equal(plan(planner, TRAP), plan(planner, TRAP))
    shut = replace(TRAP, scene=ls.Scene(0, [block("wall", (1, -3, -1), (1.05, 5, 1))]))
    checker = Checker(shut)
    with pytest.raises(OutOfTime, match="400 collision checks"):
        planner(shut, checker, 0, Budget(checks=400))
    assert 400 <= checker.checks < 410
    with pytest.raises(Cancelled):
        planner(shut, Checker(shut), 0, Budget(cancelled=lambda: True))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: replace(TRAP, start=(0, np.nan, 0)), "finite"),
        (lambda: plan(eet, replace(TRAP, tasks=[])), "nowhere to plan to"),
        (lambda: plan(partial(task_tree, sampler="best"), TRAP), "sampler is one of"),
        (lambda: plan(eet, TRAP, seed=-1), "seed"),
        (lambda: Checker(TRAP, 0), "resolution"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(InputError, match=words):
        call()
