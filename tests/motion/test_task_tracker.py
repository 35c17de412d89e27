"""The controller with Objectives: priorities, safety and people."""

import pickle
import re
from dataclasses import dataclass, replace

import daqp
import numpy as np
import pytest

import liestream as ls
from liestream import tasks
from liestream.lie import se3
from liestream.motion.controller import Controller
from tests.bench import assert_kept_limits_and_rests
from tests.data import ARMS
from tests.motion.bench import FOREVER, arm, ns, reading, target

UR, PANDA = ls.Robot.ur5e(), ls.Robot.panda()
TIP = UR.pose(UR.home)
ASIDE = se3.pose((0, 0.4, 0)) @ TIP
EAGER = tasks.Follow(gain=15, max_rate=6.0)


def objective(*given, **fields):
    return tasks.Objective(**{"stamp": 0, "until": FOREVER, "tasks": given} | fields)


def drive(setpoint, seconds, robot=UR, period=0.008):
    """The positions until the end, and what limited each step. The stop that follows must keep the limits too."""
    controller, positions, limited = Controller(robot, period, reading(robot.home)), [robot.home], []
    for now in range(0, ns(seconds), ns(period)):
        given = setpoint(now) if callable(setpoint) else setpoint
        positions.append(controller.step(now, reading(positions[-1], now), given).q)
        limited.append(controller.limited)
    stop = []
    while not controller.at_rest:
        stop.append(controller.brake(now).q)
    assert_kept_limits_and_rests(positions + stop, robot, period)
    return np.array(positions), limited


def points(path, robot=UR):
    return np.array([robot.pose(q)[:3, 3] for q in path])


def test_a_motion_is_unchanged_alone_and_keeps_its_path_among_inactive_tasks():
    bare, _ = drive(motion := target(ASIDE), 1.5, period=0.002)
    assert np.array_equal(bare, drive(objective(motion=motion), 1.5, period=0.002)[0])
    guarded = objective(motion=motion, scene=ls.Scene())
    path, _ = drive(guarded, 1.5, period=0.002)
    assert np.abs(points(path) - points(bare)).max() < 0.005
    copies, _ = drive(lambda _: pickle.loads(pickle.dumps(guarded)), 0.3, period=0.002)
    assert np.array_equal(copies, path[: len(copies)])


@pytest.mark.parametrize(("higher", "lower", "strict"), [("path", "goal", 0), ("goal", "cost", 0), ("goal", "goal", 1)])
def test_a_lower_task_changes_a_higher_ones_velocity_by_under_one_percent(higher, lower, strict):
    quick = ls.Robot.panda(max_acceleration=1e5, max_jerk=1e9)  # so that the first command is the solution
    rng = np.random.default_rng(0)
    for _ in range(20):
        goal = quick.pose(quick.home)[:3, 3] + rng.normal(0, 0.1, 3)
        first = tasks.FramePose(target=goal, weights=(0, 0, 0, 1, 1, 1), priority=higher)
        posture, eager = quick.home + rng.normal(0, 1, 7), tasks.Follow(max_rate=3.0)
        second = tasks.JointPosition(target=posture, weights=100.0, priority=lower, control=eager)
        alone, both = (
            np.diff(drive(objective(*given, strict=bool(strict)), 0.008, quick)[0], axis=0)[0]
            for given in ([first], [first, second])
        )
        rows = quick.jacobian(quick.home)[3:]
        assert np.linalg.norm(rows @ (both - alone)) < 0.01 * np.linalg.norm(rows @ alone)
        assert np.linalg.norm(both - alone) > 0.1 * np.linalg.norm(alone)


@pytest.mark.parametrize("scale", [1e-5, 1.0, 1e5])
def test_tasks_of_one_priority_blend_by_the_ratio_of_their_weights(scale):
    light = tasks.JointPosition(name="light", target=UR.home + 0.01, weights=scale)
    heavy = tasks.JointPosition(target=UR.home, weights=2 * scale)
    assert drive(objective(light, heavy), 2, period=0.04)[0][-1] - UR.home == pytest.approx([0.002] * 6, abs=1e-4)


@pytest.mark.parametrize("robot", [UR, PANDA])
def test_a_lower_task_that_jumps_leaves_the_acceleration_to_the_higher(robot):
    tip = robot.pose(robot.home)
    hold = tasks.FramePose(target=tip, weights=(0, 0, 0, 1, 1, 1), priority="path")
    swings = [objective(hold, tasks.Aim(direction=(x, 0.5, -0.3), control=EAGER)) for x in (-1, 1)]
    path, _ = drive(lambda now: swings[now // ns(0.4) % 2], 1.2, robot)
    assert np.abs(np.diff(path, axis=0)).max() / 0.008 > 2
    assert np.linalg.norm(points(path, robot) - tip[:3, 3], axis=1).max() < 0.003


@pytest.mark.parametrize(
    ("level", "answer", "words"),
    [(0, (0.0, -2), "cycled"), (0, (np.nan, 1), "not finite"), (1, (0.0, -4), "iterations"), (1, (0.0, -1), "no room")],
)
def test_a_failed_solve_brakes_and_says_why(monkeypatch, level, answer, words):
    asked, solve = (
        objective(tasks.FramePose(target=ASIDE), tasks.Aim(priority="path", direction=TIP[:3, 2])),
        daqp.solve,
    )

    def failing(hessian, *rest):
        return (np.ones(len(hessian)), *answer, {}) if (len(hessian) < 6) == level else solve(hessian, *rest)

    def stack(now):
        if now > ns(0.2):
            monkeypatch.setattr(daqp, "solve", failing)
        return asked

    path, limited = drive(stack, 0.5)
    assert re.match(f"the QP failed: .*{words}", limited[-1])
    assert (path[25] != path[24]).any()
    assert (path[-1] == path[-5]).all()


def test_a_users_task_may_hold_arrays_and_return_them_read_only():
    @dataclass(frozen=True, kw_only=True)
    class Plane(tasks.Task):
        one_sided = True
        normal: np.ndarray

        def rows(self, at):
            return tasks.Rows(self.normal @ (at.q - UR.home) - 0.02, self.normal)

    def asked(_):
        fence = Plane(normal=np.broadcast_to(1.0, (1, 6)), priority="safety")
        return objective(fence, tasks.JointPosition(target=UR.home + 0.1))

    assert (drive(asked, 1.6, period=0.02)[0][-1] - UR.home).sum() == pytest.approx(0.02, abs=0.001)


@pytest.mark.parametrize("name", ARMS)
def test_a_makers_arm_reaches_and_is_held_back_by_an_obstacle(name):
    body = ls.Body(robot := arm(name))
    goal = np.clip(robot.home + 0.2, robot.lower + 0.1, robot.upper - 0.1)
    assert not body.collides(robot.home, ls.Scene())
    free = objective(tasks.JointPosition(target=goal, control=EAGER), scene=ls.Scene())
    assert not tasks.unmet(free, body, drive(free, 0.8, robot, period=0.02)[0][-1])
    goal = robot.home - np.eye(robot.dof)[0] * np.copysign(1.2, robot.home[0])
    scene = ls.Scene(0, [ls.Obstacle("ball", ls.Sphere(0.02), robot.pose(goal)[:3, 3])])
    path, limited = drive(objective(tasks.JointPosition(target=goal, control=EAGER), scene=scene), 1.4, robot, 0.02)
    assert "held back by AvoidObstacles" in limited
    assert 0.024 < min(body.clearance(q, scene) for q in path) < 0.05


def test_a_level_tool_stays_level_while_the_motion_would_tilt_it():
    tilted = ASIDE @ se3.pose(rotvec=(0.3, 0, 0))
    path, _ = drive(objective(tasks.Aim(direction=TIP[:3, 2], priority="path"), motion=target(tilted)), 2.5)
    assert max(np.linalg.norm(UR.pose(q)[:3, 2] - TIP[:3, 2]) for q in path) < 0.01
    assert np.linalg.norm(points(path)[-1] - ASIDE[:3, 3]) < 0.002


def test_an_infeasible_problem_brakes_and_names_the_tasks_in_conflict():
    near = tasks.MaxDistance(name="tether", distance=0.1, priority="safety", control=tasks.Hybrid())
    far = tasks.MinDistance(name="fence", distance=2.0, priority="safety", control=tasks.Hybrid(max_rate=0.1))
    free = objective(tasks.FramePose(target=ASIDE), scene=ls.Scene())
    torn = replace(free, tasks=[*free.tasks, replace(near, control=far.control), far])
    path, limited = drive(lambda now: free if now < ns(0.3) else torn, 0.8)
    assert limited[-1] == "tasks in conflict: tether, fence"
    assert (path[37] != path[36]).any()
    assert (path[-1] == path[-20]).all()


@pytest.mark.parametrize("gap", [0.01, -0.01])
def test_an_arm_inside_a_margin_moves_out_but_not_in(gap):
    body, ball = ls.Body(UR), ls.Obstacle("ball", ls.Sphere(0.05), TIP[:3, 3] - (0, 0, 0.2))
    lift = body.clearance(UR.home, ls.Scene(0, [ball])) - gap
    scene = ls.Scene(0, [replace(ball, pose=ball.pose[:3, 3] + (0, 0, lift))])
    for way, ends_clear in (((0, 0.2, 0.1), True), ((0, 0, -0.2), False)):
        asked = objective(tasks.FramePose(target=se3.pose(way) @ TIP), scene=scene)
        path, _ = drive(asked, 2, period=0.016)
        assert min(body.clearance(q, scene) for q in path) > gap - 0.0015
        assert not ends_clear or not tasks.unmet(asked, body, path[-1])


@pytest.mark.parametrize(("jerk", "seconds"), [(1000.0, 2.5), (40.0, 4)])
def test_a_fast_arm_stops_before_a_thin_wall(jerk, seconds):
    robot, goal = ls.Robot.ur5e(max_jerk=jerk), UR.home + np.array([3.0, 0, 0, 0, 0, 0])
    middle = robot.pose((UR.home + goal) / 2)[:3, 3]
    wall = ls.Box((0.4, 0.002, 2.0)), se3.pose(middle * (1.2, 1.2, 1), (0, 0, np.arctan2(middle[1], middle[0])))
    scene, body = ls.Scene(0, [ls.Obstacle("wall", *wall)]), ls.Body(robot)
    motion = ls.JointCommand(stamp=FOREVER, q=goal, dq=0 * goal)
    path, limited = drive(
        objective(tasks.AvoidObstacles(name="arm", links=body.links), motion=motion, scene=scene), seconds, robot
    )
    assert np.abs(np.diff(path, axis=0)).max() / 0.008 > 0.8
    assert 0.024 < min(body.clearance(q, scene) for q in path) < 0.06
    assert {"held back by arm", "held back by AvoidObstacles"} & set(limited)


def test_the_controllers_bound_an_error_each_in_its_way():
    def offset(control, start=0.0):
        first = (1, 0, 0, 0, 0, 0)
        bound = tasks.JointPosition(
            name="bound", target=UR.home - start, weights=first, priority="path", control=control
        )
        return (
            drive(objective(bound, tasks.JointPosition(target=UR.home + 0.3)), 6, period=0.04)[0][-1, :2] - UR.home[:2]
        )

    assert offset(tasks.Follow()) == pytest.approx([0, 0.3], abs=0.003)
    assert offset(tasks.Limit(width=0.1)) == pytest.approx([0.1, 0.3], abs=0.003)
    assert offset(tasks.Limit(width=0.1), start=0.2) == pytest.approx([0, 0.3], abs=0.003)
    assert offset(tasks.Hybrid(width=0.1), start=0.2) == pytest.approx([-0.15, 0.3], abs=0.003)
    assert offset(tasks.Stopping(width=0.1)) == pytest.approx([0.1, 0.1], abs=0.003)


def test_an_attractor_is_critically_damped():
    pulled = tasks.JointPosition(target=UR.home + 0.05, control=tasks.Follow.attractor(16.0, max_rate=5.0))
    path, _ = drive(objective(pulled), 2)
    t = 0.008 * np.arange(len(path))
    np.testing.assert_allclose(path[:, 0] - UR.home[0], 0.05 * (1 - (1 + 4 * t) * np.exp(-4 * t)), atol=0.001)


def test_relaxed_avoidance_passes_wider_and_still_arrives():
    body, scene = ls.Body(UR), ls.Scene(0, [ls.Obstacle("ball", ls.Sphere(0.03), TIP[:3, 3] + (0, 0.2, -0.1))])
    gaps = []
    for relax in (0.0, 1.0):
        asked = objective(tasks.FramePose(target=ASIDE), scene=scene, relax=relax)
        path, _ = drive(asked, 5, period=0.02)
        gaps.append(min(body.clearance(q, scene) for q in path))
        assert not tasks.unmet(asked, body, path[-1])
    assert gaps[1] > gaps[0] + 0.01


def test_the_dead_band_keeps_a_base_from_creeping_and_the_tool_arrives():
    robot = UR.on_base()
    goal = se3.pose((1.0, 0.5, 0)) @ robot.pose(robot.home)
    creeping = []
    for band in (0.0, 0.1):
        path, _ = drive(objective(tasks.FramePose(target=goal), dead_band=band), 4.5, robot, 0.016)
        speeds = np.linalg.norm(np.diff(path[:, :3], axis=0), axis=1) / 0.016
        creeping.append(0.016 * ((speeds > 1e-6) & (speeds < 0.099)).sum())
        assert np.abs(robot.pose(path[-1]) - goal).max() < 0.001
    assert creeping[1] < 0.25 < 1.0 < creeping[0]


def test_a_goal_out_of_reach_does_not_shake_the_arm():
    path, _ = drive(objective(tasks.FramePose(target=se3.pose(TIP[:3, 3] * (3, 3, 0)) @ TIP)), 6, period=0.016)
    assert np.abs(np.diff(path[-25:], axis=0)).max() / 0.016 < 0.03


def test_the_arm_slows_as_a_person_nears():
    speeds = []
    for away in (3.0, 0.4, 0.15):
        hand = ls.Obstacle("hand", ls.Sphere(0.05), TIP[:3, 3] - (0, 0, away), kind="person")
        path, limited = drive(objective(motion=target(se3.pose((0, 0, 0.3)) @ TIP), scene=ls.Scene(0, [hand])), 0.4)
        speeds.append(np.abs(np.diff(path, axis=0)).max())
    assert speeds[0] > 1.2 * speeds[1] > speeds[2] == 0
    assert limited[-1] == "stopped by YieldToPeople"


def test_a_bad_task_is_a_fault_that_names_it():
    with pytest.raises(ls.Fault, match=r"grip.*'nowhere' is not a link"):
        drive(objective(tasks.FramePose(name="grip", frame="nowhere")), 0.1)
    lost = ls.MovingPose(
        stamp=0, until=FOREVER, pose=TIP, velocity=np.array([0, 0, 0, np.nan, 0, 0]), acceleration=np.zeros(6)
    )
    with pytest.raises(ls.Fault, match="not finite"):
        drive(objective(tasks.FramePose(target=lost)), 0.1)


def test_episodes_judged_by_mujoco():
    pytest.importorskip("mujoco")
    from benchmarks.episodes import people_episode, static_episode

    for seed in (0, 5, 2, 7):  # each kind of goal, and both arms
        least, outcome = static_episode(seed)
        assert least > 0.005
        assert not outcome["limits"]
        assert outcome["travel"] > 0.3
    assert static_episode(1, safe=False)[1]["collided"]
    for seed in (0, 5):
        outcome = people_episode(seed)[1]
        assert outcome["touched"]
        assert not outcome["moving"]
        assert outcome["travel"] > 0.3
    assert people_episode(0, safe=False)[1]["moving"]
