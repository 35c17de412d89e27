from dataclasses import replace

import numpy as np
import pytest

from liestream.errors import Fault, InputError
from liestream.messages import JointCommand, JointState
from liestream.motion.controller import Controller
from liestream.robots.robot import Robot
from tests.motion.bench import UR_START, assert_within_limits, drive, moved, ns, reading, sampled, target

UR5E = Robot.ur5e()
START = UR5E.pose(UR_START)
GLIDE = target(START, velocity=np.array([0, 0, 0, 0, 0.2, 0]))
NAN_ELBOW = np.array([0, 0, np.nan, 0, 0, 0])
NOW = ns(0.4)


def gliding():
    run = drive(UR5E, UR_START, GLIDE, 0.4)
    return run.controller, run.q


BAD = {
    "reading's q is nan for elbow_joint": lambda q: (reading(q + NAN_ELBOW, NOW), GLIDE),
    "reading's dq is nan for elbow_joint": lambda q: (JointState(stamp=NOW, q=q, dq=NAN_ELBOW), GLIDE),
    r"has shape \(5,\), not \(6,\)": lambda q: (reading(q[:5], NOW), GLIDE),
    "stale: 51 ms old": lambda q: (reading(q, NOW - ns(0.051)), GLIDE),
    "in the future": lambda q: (reading(q, NOW + ns(0.01)), GLIDE),
    "not following: wrist_3_joint": lambda q: (reading(q + 0.3 * np.eye(6)[5], NOW), GLIDE),
    "velocity is not finite": lambda q: (reading(q, NOW), replace(GLIDE, velocity=NAN_ELBOW)),
    "pose is not finite": lambda q: (reading(q, NOW), replace(GLIDE, pose=START + np.inf)),
    "pose is not rigid": lambda q: (reading(q, NOW), replace(GLIDE, pose=START @ np.diag([1, 1, -1, 1]))),
    "pivot has shape": lambda q: (reading(q, NOW), replace(GLIDE, pivot=np.zeros(2))),
    "choose one of minimum-jerk": lambda q: (reading(q, NOW), replace(GLIDE, profile="fast")),
    "must be positive": lambda q: (reading(q, NOW), replace(GLIDE, max_speed=np.nan)),
    "stamp is nan": lambda q: (reading(q, NOW), replace(GLIDE, stamp=np.nan)),
    "setpoint's q is nan for elbow": lambda q: (reading(q, NOW), JointCommand(stamp=NOW, q=NAN_ELBOW, dq=q)),
    "not a ndarray": lambda q: (reading(q, NOW), START),
}


@pytest.mark.parametrize("message", BAD)
def test_a_fault_names_its_cause_and_changes_nothing(message):
    (controller, q), (twin, _) = gliding(), gliding()
    with pytest.raises(Fault, match=message):
        controller.step(NOW, *BAD[message](q[-1]))
    ours, theirs = (each.step(NOW, reading(q[-1], NOW), GLIDE) for each in (controller, twin))
    assert ours.q.tobytes() == theirs.q.tobytes()


def test_brake_stops_within_the_limits():
    controller, q = gliding()
    assert not controller.at_rest
    commands = [controller.brake(NOW) for _ in range(25)]
    assert controller.at_rest
    assert not commands[-1].dq.any()
    assert_within_limits(UR5E, np.vstack([q, [command.q for command in commands]]), 0.004)


def test_an_expired_target_holds_the_arm_until_the_next():
    first, second = replace(GLIDE, until=ns(0.5)), target(START)
    run = drive(UR5E, UR_START, lambda t: first if t < 1 else second, 2.0)
    assert run.rates(1)[120].any()
    assert not run.rates(1)[155:250].any()
    assert run.ends_at(START)


def test_a_joint_setpoint_expires_after_a_fifth_of_a_second():
    run = drive(UR5E, UR_START, JointCommand(stamp=0, q=UR_START, dq=np.full(6, 0.1)), 0.4)
    assert run.rates(1)[50].all()
    assert not run.rates(1)[60:].any()


def test_a_blocked_arm_is_a_fault_except_in_a_dry_run():
    with pytest.raises(Fault, match="not following: shoulder_pan_joint"):
        drive(UR5E, UR_START, GLIDE, 1.0, sense=lambda _: UR_START)
    assert drive(UR5E, UR_START, GLIDE, 1.0, sense=lambda _: UR_START, follows=False).controller.lag == 0


@pytest.mark.parametrize(("delay", "lag"), [(0.152, 0.0), (0.0, 0.15)])
def test_a_slow_arm_at_full_speed_is_no_fault(delay, lag):
    swings = sampled(
        lambda t: target(moved(START, rotvec=(0, 0, 1.5 * (-1) ** (t > 1))), profile="trapezoid"), rate=0.8
    )
    run = drive(UR5E, UR_START, swings, 3.5, 0.008, delay, lag)
    assert np.abs(run.q[3:] - run.actual).max() > 0.35
    assert run.controller.lag == pytest.approx(0.156, abs=0.015)


def test_late_readings_are_not_taken_for_lag():
    controller, sent = Controller(UR5E, 0.004, reading(UR_START)), [UR_START] * 6
    for tick in range(400):
        sent.append(controller.step(ns(0.004 * tick), reading(sent[-6], ns(0.004 * (tick - 5))), GLIDE).q)
    assert controller.lag == pytest.approx(0.004, abs=0.002)


def test_jitter_in_the_ticks_does_not_reach_the_arm():
    rng, controller, sent = np.random.default_rng(0), Controller(UR5E, 0.001, reading(UR_START)), [UR_START]
    for tick in range(1000):
        now = ns(0.001 * tick + rng.uniform(0, 5e-4))
        sent.append(controller.step(now, reading(sent[-1], now), GLIDE).q)
    assert np.abs(np.diff(sent[600:], 2, axis=0)).max() / 1e-6 < 0.5


def test_a_bad_start_is_refused():
    with pytest.raises(Fault, match="nan for elbow_joint"):
        Controller(UR5E, 0.002, reading(NAN_ELBOW))
    with pytest.raises(Fault, match="shape"):
        Controller(UR5E, 0.002, reading(np.zeros(7)))
    with pytest.raises(InputError, match="speed"):
        Controller(UR5E, 0.002, reading(UR_START), speed=50)
    with pytest.raises(InputError, match="period"):
        Controller(UR5E, 0, reading(UR_START))
