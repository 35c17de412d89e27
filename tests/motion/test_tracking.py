import numpy as np
import pytest

from liestream.messages import JointCommand
from liestream.robots.robot import Robot
from tests.data import ARMS
from tests.motion.bench import UR_START, arm, drive, moved, ns, sampled, target

UR5E = Robot.ur5e()
START = UR5E.pose(UR_START)
PIVOT = np.array([0.0, 0.0, 0.3])
PROFILES = ["minimum-jerk", "s-ramp", "trapezoid", "constant"]


def speeds(run, pivot=(0, 0, 0)):
    return np.linalg.norm(np.diff(run.points(pivot), axis=0), axis=1) / run.period


def circling(t):
    way = 0.08 * np.array([np.sin(1.5 * t), np.cos(1.5 * t) - 1, 0])
    velocity = 0.12 * np.array([0, 0, 0, np.cos(1.5 * t), -np.sin(1.5 * t), 0])
    acceleration = -0.18 * np.array([0, 0, 0, np.sin(1.5 * t), np.cos(1.5 * t), 0])
    return target(moved(START, way), stamp=ns(t), pivot=PIVOT, velocity=velocity, acceleration=acceleration)


@pytest.mark.parametrize("profile", PROFILES)
def test_the_pivot_goes_straight_and_arrives_with_the_rotation(profile):
    way, turn = np.array([0.06, 0.03, -0.1]), np.array([0.2, -0.1, 0.5])
    goal = moved(START, way, turn, PIVOT)
    run = drive(UR5E, UR_START, target(goal, pivot=PIVOT, profile=profile), 1.2)
    travelled = run.points(PIVOT) - (START @ [*PIVOT, 1])[:3]
    progress = travelled @ way / (way @ way)
    assert np.abs(travelled - np.outer(progress, way)).max() < 1e-3
    assert 1 - run.angles(goal) / np.linalg.norm(turn) == pytest.approx(progress, abs=0.01)
    assert progress.max() < 1.005
    assert run.ends_at(goal)


def test_minimum_jerk_has_its_textbook_shape():
    run = drive(UR5E, UR_START, target(moved(START, (0.1, 0, 0)), max_speed=0.125), 1.6)
    u = np.minimum(np.arange(1, 401) * 0.004 / (1.875 * 0.1 / 0.125), 1)
    assert run.points()[:, 0] - START[0, 3] == pytest.approx(0.1 * (10 * u**3 - 15 * u**4 + 6 * u**5), abs=1e-4)


@pytest.mark.parametrize(("profile", "ramp"), [("constant", 0.04), ("trapezoid", 0.2), ("s-ramp", 0.28)])
def test_ramped_profiles_cruise_at_the_greatest_speed(profile, ramp):
    speed = speeds(drive(UR5E, UR_START, target(moved(START, (0.1, 0, 0)), profile=profile, max_speed=0.1), 1.5))
    assert speed.max() < 0.1005
    assert speed[90:230] == pytest.approx(0.1, rel=0.01)
    assert np.argmax(speed > 0.099) * 0.004 == pytest.approx(ramp, abs=0.025)


def test_max_turn_is_kept():
    goal = moved(START, (0.02, 0, 0), (0, 0, 0.6))
    run = drive(UR5E, UR_START, target(goal, max_turn=0.5, profile="trapezoid"), 1.6)
    assert np.abs(np.diff(run.angles(goal))).max() / run.period == pytest.approx(0.5, rel=0.01)


@pytest.mark.parametrize("period", [0.001, 0.008])
def test_noisy_estimates_neither_delay_a_move_nor_shake_the_arm(period):
    rng, goal = np.random.default_rng(0), moved(START, (0.06, 0.03, -0.1), (0.1, 0.1, 0.5), PIVOT)

    def noisy(t):
        return target(moved(goal, rng.normal(0, 2e-4, 3), rng.normal(0, 1e-3, 3), PIVOT), stamp=ns(t), pivot=PIVOT)

    run = drive(UR5E, UR_START, sampled(noisy), 2.0, period)
    errors = np.linalg.norm(run.points(PIVOT) - (goal @ [*PIVOT, 1])[:3], axis=1)
    assert errors[round(0.55 / period) :].max() < 0.002
    assert np.sqrt(np.mean(run.last(1.0, 2) ** 2)) < 0.3


def test_noise_in_the_orientation_leaves_the_pivot_still():
    rng = np.random.default_rng(0)
    noisy = sampled(lambda t: target(moved(START, rotvec=rng.normal(0, 0.01, 3), pivot=PIVOT), pivot=PIVOT))
    run = drive(UR5E, UR_START, noisy, 1.5)
    assert np.ptp(run.points(), axis=0).max() > 1e-3
    assert np.ptp(run.points(PIVOT), axis=0).max() < 1e-4


@pytest.mark.parametrize(("period", "delay", "lag"), [(0.001, 0.004, 0.008), (0.004, 0.0, 0.05), (0.02, 0.04, 0.0)])
def test_a_lagging_arm_stays_on_a_circling_target(period, delay, lag):
    run = drive(UR5E, UR_START, sampled(circling, latency=0.06), 3.0, period, delay, lag)
    for tick in range(round(2 / period), len(run.actual), 5):
        error = UR5E.pose(run.actual[tick]) - circling(tick * period).pose
        assert np.linalg.norm(error[:3, 3]) < 6e-4


def test_one_target_can_spin_the_tool_past_half_a_turn():
    spin = np.array([*START[:3, 2], 0, 0, 0]) * 2.0
    run = drive(UR5E, UR_START, target(START, velocity=spin), 2.5)
    assert run.q[-1] - UR_START == pytest.approx([0, 0, 0, 0, 0, 5.0], abs=0.02)


def test_a_reversed_target_turns_the_arm_round_promptly():
    there, back = (target(moved(START, (0, y, 0)), max_speed=0.3) for y in (0.3, -0.3))
    run = drive(UR5E, UR_START, lambda t: there if t < 0.8 else back, 4.5, 0.008)
    y = run.points()[:, 1]
    assert y.max() - y[100] < 0.03
    assert run.ends_at(back.pose)


@pytest.mark.parametrize("name", ARMS)
def test_every_arm_reaches_a_pose(name):
    robot = arm(name)
    goal = robot.pose(robot.home + np.random.default_rng(3).uniform(-0.4, 0.4, robot.dof))
    assert drive(robot, robot.home, target(goal), 2.0, 0.008).ends_at(goal)


def test_speed_scales_the_velocity_limits():
    run = drive(UR5E, UR_START, target(moved(START, rotvec=(0, 0, 1)), profile="trapezoid"), 1.0, speed=0.1)
    assert 0.25 < np.abs(run.rates(1)).max() <= 0.1 * np.pi


def test_joint_setpoints_are_followed_with_feed_forward():
    def wave(t):
        return JointCommand(stamp=ns(t), q=UR_START + 0.2 + 0.3 * np.sin(t), dq=np.full(6, 0.3 * np.cos(t)))

    run = drive(UR5E, UR_START, sampled(wave, rate=50), 2.0, lag=0.03)
    assert run.actual[-1] == pytest.approx(wave(1.996).q, abs=2.5e-3)
    assert run.last(0.5, 2).max() < 0.5


def test_a_joint_setpoint_beyond_a_limit_stops_gently_before_it():
    beyond = np.array([0.5, -1.7, 3.5, -1.57, -1.57, 0])
    run = drive(UR5E, UR_START, sampled(lambda t: JointCommand(stamp=ns(t), q=beyond, dq=np.zeros(6))), 2.5)
    assert run.q[-1] == pytest.approx(np.minimum(beyond, UR5E.upper), abs=0.005)
    assert run.limited[-1] == "at the limit of elbow_joint"
