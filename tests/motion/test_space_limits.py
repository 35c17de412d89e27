"""Limits in space at the controller, judged by the fault benchmark's own kinematics."""

import numpy as np
import pytest

import liestream as ls
from benchmarks.faults_space import clearances, extent, tool_path
from liestream.motion.controller import Controller
from liestream.motion.joint_limits import JointLimits
from liestream.motion.setpoint_tracking.space_limiter import SpaceLimiter
from liestream.motion.trajectory.stop import Stop
from liestream.robots.outline import outline_of
from tests.motion.bench import FOREVER, UR_START, assert_within_limits, drive, moved, ns, reading, sampled, target

UR5E, PANDA = ls.Robot.ur5e(), ls.Robot.panda()
START = UR5E.pose(UR_START)
TIP = START[:3, 3]
TOOL_BOX = ls.Limits(tool_box=(TIP - 0.1, TIP + 0.1))
TABLE = ls.Limits(planes={"table": ((0, 0, 0), (0, 0, 1))})
PERIOD = 0.008


def limited(limits, setpoints, seconds, robot=UR5E, start=UR_START, period=PERIOD):
    return drive(robot.with_limits(limits), start, setpoints, seconds, period)


def speeds(robot, q, period=PERIOD):
    return np.linalg.norm(np.diff(tool_path(robot, np.array(q)), axis=0), axis=1) / period


def objective(**fields):
    return ls.tasks.Objective(stamp=0, until=FOREVER, **fields)


@pytest.mark.parametrize("period", [0.002, 0.02])
def test_the_tool_slides_along_a_wall_waits_there_calmly_and_follows_again(period):
    beyond, back = target(moved(START, (0.05, 0.3, -0.04))), target(moved(START, (0, -0.05, 0)))
    run = limited(TOOL_BOX, lambda t: beyond if t < 3 else back, 4.5, period=period)
    waiting = slice(round(2.5 / period), round(2.9 / period))
    assert clearances(UR5E, TOOL_BOX, run.q).min() > 0.003
    assert np.allclose(run.points()[waiting] - TIP, (0.05, 0.095, -0.04), atol=0.001)
    assert np.abs(run.rates(2)[waiting]).max() < 0.01
    assert set(run.limited[waiting]) == {"held back by the tool box's upper y"}
    assert run.angles(START).max() < 0.01
    assert run.ends_at(back.pose)
    assert run.limited[-1] is None


def test_the_tool_follows_a_moving_target_along_the_wall_at_the_speed_that_is_left():
    limits = ls.Limits(tool_box=(TIP - (1, 1, 0.02), TIP + 1), tool_speed=0.1)
    run = limited(limits, target(moved(START, (0, 0, -0.3)), velocity=np.array([0, 0, 0, 0, -0.08, 0])), 3)
    assert np.allclose(run.points()[-1] - TIP, (0, -0.24, -0.015), atol=0.003)
    assert np.abs(run.last(1, 2)).max() < 0.2


DIVES = {
    "tool": target(moved(START, (0, 0, -0.8))),
    "joints": sampled(lambda t: ls.JointCommand(stamp=ns(t), q=UR_START + 2 * np.eye(6)[1], dq=np.zeros(6))),
    "tasks": objective(tasks=[ls.tasks.FramePose(target=moved(START, (0, 0, -0.8)))], scene=ls.Scene()),
    "motion": objective(motion=target(moved(START, (0, 0, -0.8))), scene=ls.Scene()),
}


@pytest.mark.parametrize("kind", DIVES)
def test_the_links_stop_at_the_table_that_the_base_stands_on(kind):
    run = limited(TABLE, DIVES[kind], 3)
    room = clearances(UR5E, TABLE, run.q)
    assert room.min() > 0.002
    assert room[-1].min() < 0.006
    assert run.limited[-1] == "held back by the plane 'table'"


def test_an_elbow_keeps_out_of_a_wall_while_a_redundant_arm_reaches_its_goal():
    limits, goal = ls.Limits(box=((-0.275, -1, -1), (1, 1, 2))), moved(PANDA.pose(PANDA.home), (-0.15, 0.25, 0.1))
    assert clearances(PANDA, limits, drive(PANDA, PANDA.home, target(goal), 2, PERIOD).q).min() < -0.005
    run = limited(limits, target(goal), 3, PANDA, PANDA.home)
    assert clearances(PANDA, limits, run.q).min() > 0.002
    assert np.allclose(run.points()[-1], goal[:3, 3], atol=0.003)


def test_a_mobile_base_drives_on_the_floor_up_to_a_wall():
    robot = UR5E.on_base()
    limits = ls.Limits(planes={"floor": ((0, 0, 0), (0, 0, 1)), "wall": ((-0.8, 0, 0), (1, 0, 0))})
    away = sampled(lambda t: ls.JointCommand(stamp=ns(t), q=robot.home - np.eye(9)[0], dq=np.zeros(9)))
    run = limited(limits, away, 4, robot, robot.home)
    assert clearances(robot, limits, run.q).min() > -1e-9
    assert run.q[-1, 0] == pytest.approx(-0.8 + 0.3 + 0.005, abs=0.01)


def test_the_speed_is_absolute_where_max_speed_is_relative_to_the_target():
    fleeing = target(START, velocity=np.array([0, 0, 0, 0, -0.3, 0]), max_speed=0.05)
    assert speeds(UR5E, drive(UR5E, UR_START, fleeing, 1, PERIOD).q).max() > 0.29
    run = limited(ls.Limits(tool_speed=0.05), fleeing, 1)
    assert 0.047 < speeds(UR5E, run.q)[20:].min() <= speeds(UR5E, run.q).max() <= 0.05
    assert run.limited[-1] == "slowed by the tool's speed limit"


def test_limits_that_are_not_met_change_no_command():
    wide, goal = ls.Limits(box=((-2, -2, -1), (2, 2, 2)), tool_speed=2), target(moved(START, (0.05, 0.1, 0), (0, 0, 1)))
    assert (limited(wide, goal, 1).q == drive(UR5E, UR_START, goal, 1, PERIOD).q).all()


@pytest.mark.parametrize("seed", range(6))
def test_the_guard_alone_keeps_the_limits_whenever_the_arm_must_brake(monkeypatch, seed):
    monkeypatch.setattr(SpaceLimiter, "limit", lambda _, wanted, *__: wanted)
    random = np.random.default_rng(seed)
    robot = ls.Robot.ur5e(max_acceleration=random.uniform(2, 20, 6), max_jerk=random.uniform(30, 2000, 6))
    limits = ls.Limits(box=((-0.3, -0.2, -0.1), (0.55, 0.4, 0.85)), tool_speed=(0.1, 2)[seed % 2])
    controller, sent = Controller(robot.with_limits(limits), PERIOD, reading(UR_START)), [UR_START] * 3
    causes = set()
    for _ in range(6):
        lunge = target(moved(START, random.normal(0, 0.5, 3), random.normal(0, 0.5, 3)), profile="constant")
        for _ in range(random.integers(5, 80)):
            now = ns(PERIOD * len(sent))
            sent.append(controller.step(now, reading(sent[-1], now), lunge).q)
            causes.add(str(controller.limited)[:16])
        while not controller.at_rest:
            sent.append(controller.brake(ns(PERIOD * len(sent))).q)
    assert_within_limits(robot, np.array(sent + sent[-1:] * 3), PERIOD)
    assert clearances(robot, limits, np.array(sent)).min() >= 0
    assert speeds(robot, sent).max() <= limits.tool_speed
    assert ("slowed by the to", "held back by the")[seed % 2] in causes


@pytest.mark.parametrize("period", [0.001, 0.02])
def test_a_stop_keeps_the_limits_and_lies_in_its_hulls(period):
    random = np.random.default_rng(0)
    for _ in range(40):
        robot = ls.Robot.from_dh(
            [(0.3, 0, 0, 0)] * 3, max_acceleration=random.uniform(2, 40, 3), max_jerk=random.uniform(50, 5000, 3)
        )
        v, a = random.normal(0, 10 ** random.uniform(-3, 0), 3), robot.max_acceleration * random.uniform(-1, 1, 3)
        stop = Stop(JointLimits.of(robot, [0.0] * 3), period, ([0.0] * 3, v.tolist(), a.tolist()))
        q = np.array([-period * (2 * v - period * a), -period * v, 0 * v, *(step[0] for step in stop.steps())])
        for order, limit in ((2, robot.max_acceleration), (3, robot.max_jerk)):
            assert (np.abs(np.diff([*q, q[-1], q[-1]], order, axis=0)) / period**order <= 1.0001 * limit).all()
        directions, hulls = random.normal(size=(3, 50)), stop.hulls()
        velocities = np.diff(q[2:], axis=0)[: round(stop.ramp / period)] / period
        assert np.allclose(q[-1], hulls[4], rtol=1e-9, atol=1e-12)
        assert ((q[2:] @ directions).max(axis=0) <= (hulls[:5] @ directions).max(axis=0) + 1e-12).all()
        assert ((velocities @ directions).max(axis=0) <= (hulls[5:] @ directions).max(axis=0) + 1e-9).all()


@pytest.mark.parametrize("outside", [0.0, 0.03])
def test_an_arm_that_starts_outside_may_only_move_back_in(outside):
    limits = ls.Limits(tool_box=(TIP - (0.2, 0.2, -outside), TIP + 0.2))
    down, up = target(moved(START, (0.05, 0, -0.1))), target(moved(START, (0, 0, 0.1)))
    run = limited(limits, lambda t: up if 1.5 < t < 2.5 else down, 4)
    heights = run.points()[:, 2] - TIP[2]
    assert heights.min() > -1e-8
    assert run.points()[180, 0] - TIP[0] == pytest.approx(0.05, abs=0.002)
    assert heights[310] == pytest.approx(0.1, abs=0.001)
    assert heights[310:].min() == pytest.approx(outside + 0.005, abs=0.001)


def test_an_arm_far_outside_is_refused():
    upside_down = UR5E.with_limits(ls.Limits(planes={"table": ((0, 0, 0), (0, 0, -1))}))
    with pytest.raises(ls.Fault, match=r"starts outside its limits: \w+ is 0\.\d+ m beyond the plane 'table'.*normals"):
        Controller(upside_down, PERIOD, reading(UR_START))


SPECKS = np.random.default_rng(0).normal(size=(600, 3))
SHAPES = [
    ls.Cylinder(0.05, 0.2),
    ls.Box((0.1, 0.2, 0.05)),
    ls.Mesh(SPECKS / np.linalg.norm(SPECKS, axis=1)[:, None] * (0.05, 0.04, 0.15)),
]


@pytest.mark.parametrize("shape", SHAPES, ids=["cylinder", "box", "mesh"])
def test_the_outline_encloses_a_shape_closely(shape):
    outline = outline_of(ls.Robot.free_body(shape, (-1, -1, -1), (1, 1, 1)).with_limits(TABLE))
    directions = SPECKS[:300, ::-1] / np.linalg.norm(SPECKS[:300], axis=1)[:, None]
    spare = (outline.centres @ directions.T + outline.radii[:, None]).max(axis=0) - extent(shape, directions)
    assert -1e-6 < spare.min() <= spare.max() < 0.005
    assert len(outline.radii) < 50
