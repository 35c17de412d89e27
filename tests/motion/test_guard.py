from dataclasses import replace

import numpy as np
import pytest

from liestream.errors import Fault
from liestream.messages import JointCommand
from liestream.motion.joint_limits import JointLimits
from liestream.motion.safety.guard import Guard
from liestream.motion.trajectory.jerk_limiter import JerkLimiter
from liestream.robots.robot import Robot
from tests.data import ARMS
from tests.motion.bench import UR_START, arm, assert_within_limits, drive, moved, ns, sampled, target

UR5E = Robot.ur5e()


def guard_for(robot, period, start):
    return Guard(JointLimits.of(robot, list(start)), period, list(start))


@pytest.mark.parametrize("period", [0.001, 0.004, 0.02])
@pytest.mark.parametrize(("acceleration", "jerk"), [(10, 1000), (40, 100), (2, 5000)])
def test_any_wanted_velocities_keep_the_limits(period, acceleration, jerk):
    rng = np.random.default_rng(1)
    robot = Robot.from_dh(
        np.ones((3, 4)),
        lower=[-0.02, -0.3, 0.0],
        upper=[0.02, 0.3, 0.8],
        max_velocity=[3, 0.5, 2],
        max_acceleration=acceleration,
        max_jerk=jerk,
    )
    guard, rows = guard_for(robot, period, [0.0] * 3), [[0.0] * 3] * 3
    for _ in range(40):
        wanted = (rng.normal(size=3) * 10.0 ** rng.integers(-1, 3)).tolist()
        for _ in range(int(rng.choice([0.002, 0.03, 0.4]) / period) + 1):
            guard.move(wanted)
            rows.append(guard.q)
    assert_within_limits(robot, np.array(rows), period)
    assert np.ptp(rows, axis=0)[0] > 0.02


@pytest.mark.parametrize("name", ARMS)
@pytest.mark.parametrize(("seed", "period"), [(0, 0.002), (1, 0.008), (2, 0.02)])
def test_wild_setpoints_keep_the_limits(name, seed, period):
    robot, rng = arm(name), np.random.default_rng(seed)

    def wild(t):
        size, kind = 10.0 ** rng.uniform(-2, 1), rng.uniform()
        if kind < 0.1:
            return None
        if kind < 0.3:
            return JointCommand(stamp=ns(t), q=rng.normal(0, 4, robot.dof), dq=rng.normal(0, size, robot.dof))
        return target(
            moved(robot.pose(robot.home), rng.normal(0, size, 3), rng.normal(0, 2, 3)),
            stamp=ns(t),
            pivot=rng.normal(0, 0.2, 3),
            velocity=rng.normal(0, size, 6),
            acceleration=rng.normal(0, size, 6),
            profile=rng.choice(["minimum-jerk", "s-ramp", "trapezoid", "constant"]),
            max_speed=rng.choice([0.2, np.inf]),
        )

    start = rng.uniform(np.maximum(robot.lower, -3), np.minimum(robot.upper, 3))
    run = drive(robot, start, sampled(wild, rate=[20, 3, 1][seed]), 800 * period, period)
    assert np.abs(run.rates(2)).max() > 9


def test_braking_from_full_speed_is_prompt_straight_and_ends_exactly():
    guard, velocity = guard_for(UR5E, 0.002, UR_START), np.array([3.0, 1.0, -0.5, 0, 0, 0])
    for _ in range(200):
        guard.move(velocity.tolist())
    before, ticks = np.array(guard.q), 0
    while not guard.at_rest and ticks < 999:
        guard.brake()
        ticks += 1
    assert ticks * 0.002 == pytest.approx(3 / 10 + 10 / 1000, abs=0.005)
    way = np.array(guard.q) - before
    assert way / way[0] == pytest.approx(velocity / 3, abs=0.01)


def test_an_arm_that_starts_beyond_a_limit_can_only_come_back():
    start = [0, 0, 3.2, 0, 0, 0]
    guard = guard_for(UR5E, 0.002, start)
    for _ in range(50):
        guard.move([0, 0, 1.0, 0, 0, 0])
    assert guard.q == start
    for _ in range(200):
        guard.move([0, 0, -1.0, 0, 0, 0])
    assert guard.q[2] < 2.9


def test_a_velocity_that_is_not_finite_is_refused():
    guard = guard_for(UR5E, 0.002, UR_START)
    with pytest.raises(Fault, match="'elbow_joint': nan"):
        guard.move([0, 0, np.nan, 0, 0, 0])
    assert guard.at_rest


@pytest.mark.parametrize(
    ("field", "broken"),
    [("upper", "position"), ("velocity", "velocity"), ("acceleration", "acceleration"), ("jerk", "jerk")],
)
def test_the_guard_catches_a_limiter_that_is_wrong(field, broken, monkeypatch):
    def too_generous(limits, period):
        return JerkLimiter(replace(limits, **{field: [1.1 * x for x in getattr(limits, field)]}), period)

    def push():
        for _ in range(999):
            guard.move([0, 0, 9.0, 0, 0, 0])

    monkeypatch.setattr("liestream.motion.safety.guard.JerkLimiter", too_generous)
    guard = guard_for(UR5E, 0.002, np.zeros(6))
    with pytest.raises(Fault, match=f"{broken} limit of elbow_joint"):
        push()
