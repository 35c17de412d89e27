"""Late ticks and stalls of the motor loop, and readings that wrap."""

import time
from dataclasses import replace

import numpy as np
import pytest
import reactivex as rx
from reactivex import operators as ops

import liestream as ls
from liestream.runtime.motor import Drive, Motor, MotorInput
from liestream.runtime.pacing import Pacer
from tests.bench import NS, SpyArm, assert_kept_limits_and_rests, collected

ROBOT, PAN, MS = ls.Robot.ur5e(), np.eye(6)[0], 10**6


def turning(arm, delays, rate, seconds=1.5, busy=lambda _: 0):
    """Ticks a motor that is woken `delays(index)` ns late, and whose write comes `busy(index)` ns after that."""
    motor, pacer, ticks, written = Motor(Drive(ROBOT, arm)), Pacer(arm.period, 0), [], [0]
    while not motor.done:
        now = max(pacer.due, written[-1]) + delays(len(ticks))
        setpoint = ls.JointCommand(stamp=now, q=ROBOT.home + rate * now / NS * PAN, dq=rate * PAN)
        written.append(now + busy(len(ticks)))
        ticks.append(motor.tick(now, MotorInput(now, setpoint, now > seconds * NS)))
        pacer.advance(now, written[-1], motor.load)
    return ticks, np.array([tick.command.q for tick in ticks]), np.array(written[1:])


@pytest.mark.parametrize("where", ["waking", "writing"])
def test_late_ticks_at_full_speed_keep_the_velocity_limit_on_true_time(where):
    late, never = (lambda index: 5 * MS * (index % 20 == 0)), (lambda _: 0)
    delays, busy = (late, never) if where == "waking" else (never, late)
    _, q, written = turning(SpyArm(ROBOT), delays, 4.0, busy=busy)
    assert 0.98 * np.pi < (np.diff(q[:, 0]) / np.diff(written) * NS).max() < 1.011 * np.pi


def test_a_slower_arm_keeps_its_rate_despite_jitter_and_a_slow_driver():
    random = np.random.default_rng(0)
    ticks, *_ = turning(SpyArm(ROBOT), lambda _: int(random.uniform(0, 0.8) * MS), 1.0, busy=lambda _: MS)
    assert ticks[700].now == pytest.approx(700 * 2 * MS, abs=MS)


@pytest.mark.parametrize(("stall", "lag", "sag"), [(0.2, 0.008, 0.0), (2.0, 0.008, 0.03), (0.03, 0.12, 0.03)])
def test_after_a_stall_the_commands_start_from_rest_without_a_jump(stall, lag, sag):
    arm = SpyArm(ROBOT, lambda state: replace(state, q=state.q - sag * (state.stamp > 0)), lag=lag)
    ticks, q, written = turning(arm, lambda index: round(stall * NS) * (index == 300), 0.5, seconds=stall + 2.5)
    assert not any(tick.fault for tick in ticks)
    assert q[299, 0] - q[298, 0] > 0.4 * 0.002
    assert np.abs(q[304] - q[299]).max() < 0.5 * 10 * 0.01**2
    assert_kept_limits_and_rests(q, ROBOT, 0.002, written)
    assert arm.commands[-100].dq[0] == pytest.approx(0.5, abs=0.05)


def test_an_arm_that_a_stall_left_short_of_its_command_is_not_resumed():
    def halted(state):  # as by a watchdog of its own, where it was
        return replace(arm.truth[min(399, len(arm.truth) - 1)], stamp=state.stamp)

    arm = SpyArm(ROBOT, halted, lag=0.1)
    ticks, q, _ = turning(arm, lambda index: NS * (index == 400), 2.0, seconds=3)
    assert "not following: shoulder_pan_joint" in ticks[400].fault
    assert len(q) == 401
    assert (q[400] == q[399]).all()


class Dozing(ls.sim.Arm):
    dozed = False

    def write(self, command):
        super().write(command)
        if command.dq[0] > 0.25 and not self.dozed:
            self.dozed = True
            time.sleep(0.2)


def test_a_live_stall_is_reported_and_replays_bit_for_bit(tmp_path):
    def build():
        graph, arm = ls.Graph(), Dozing(ROBOT, period=0.004)
        ramp = ops.map(lambda s: ls.JointCommand(stamp=s.stamp, q=ROBOT.home + 0.3 * s.stamp / NS * PAN, dq=0.3 * PAN))
        return graph, graph.drive(arm, graph.joints(ROBOT, arm).pipe(ops.sample(0.02), ramp))

    graph, commands = build()
    sent = collected(commands)
    commands.pipe(ops.filter(lambda command: command.dq[0] > 0.25), ops.skip(30)).subscribe(lambda _: graph.stop())
    report = graph.run(30, record=tmp_path / "run.mcap")
    stall = max(report.incidents, key=lambda incident: incident.end - incident.start)
    assert report.ok
    assert stall.end - stall.start > 0.2
    assert f"stalled for {stall.end - stall.start:.3f} s" in stall.cause
    assert_kept_limits_and_rests([each.q for each in sent], ROBOT, 0.004, [each.stamp for each in sent])
    again = build()[0].replay(tmp_path / "run.mcap", check=True)
    assert (again.ok, again.incidents) == (True, report.incidents)


def test_an_endless_joint_may_be_reported_within_one_turn():
    robot = ls.Robot.from_dh([(0.3, 0, 0, 0), (0.2, 0, 0, 0)], lower=(-np.inf, -2), upper=(np.inf, 2), max_velocity=6)
    arm = SpyArm(robot, lambda state: replace(state, q=(state.q + np.pi) % (2 * np.pi) - np.pi), start=(3, 0.5))
    graph, goal = ls.Graph(), np.array([10, 0.5])
    joints = collected(graph.joints(robot, arm))
    graph.drive(arm, rx.interval(0.1).pipe(ops.map(lambda n: ls.JointCommand(stamp=n * 10**8, q=goal, dq=0 * goal))))
    assert graph.run(3, "virtual").ok
    assert joints[-1].q == pytest.approx(goal, abs=1e-3)
