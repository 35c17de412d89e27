from unittest.mock import Mock

import numpy as np

import liestream as ls
from liestream.runtime import motor_process
from liestream.runtime.motor import Drive, Motor, MotorInput
from tests.bench import SpyArm

ROBOT = ls.Robot.ur5e()
STILL = np.zeros(6)
GLIDE = ls.ToolTarget(
    stamp=0, until=10**10, pose=ROBOT.pose(ROBOT.home), pivot=STILL[:3], velocity=np.full(6, 0.2), acceleration=STILL
)


class Clock:
    time = 0

    def now(self):
        return self.time

    def sleep_until(self, stamp):
        self.time = max(self.time, stamp)


def test_an_invalid_reading_reaches_no_subscriber_while_the_arm_brakes():
    arm = SpyArm(ROBOT)
    motor = Motor(Drive(ROBOT, arm))
    for now in range(0, 200_000_000, 2_000_000):
        motor.tick(now, MotorInput(setpoint=GLIDE))
    arm.spoil = lambda state: ls.JointState(stamp=state.stamp, q=state.q * np.nan, dq=state.dq)
    ticks = [motor.tick(now + n * 2_000_000, MotorInput(halt=True)) for n in (1, 2, 3)]
    assert "the joint reading's q is nan" in ticks[0].fault
    assert [(tick.reading, tick.command.dq.any()) for tick in ticks] == [(None, True)] * 3


def test_a_non_numeric_reading_is_a_fault():
    arm = SpyArm(ROBOT, lambda state: ls.JointState(stamp=0, q="0.1,0.2", dq=state.dq))
    assert "must be arrays of numbers" in Motor(Drive(ROBOT, arm)).tick(0, MotorInput()).fault


def test_a_motor_loop_that_fails_brakes_before_it_halts_the_device(monkeypatch):
    for name in ("gc", "signal", "make_thread_realtime", "_collect_young_garbage"):  # these would outlast the test
        monkeypatch.setattr(motor_process, name, Mock())
    arm, channel = SpyArm(ROBOT), Mock(backlog=0, closed=False)
    channel.wait.return_value = [Clock(), (0, None, np.inf, GLIDE)]
    channel.receive.side_effect = [[]] * 100 + [OSError("no buffer space")]
    motor_process._run(channel, Drive(ROBOT, arm), None)
    assert "the motor loop failed: OSError: no buffer space" in str(channel.send.call_args_list[-2].args[0])
    assert arm.speed(0.19) > 0.1
    arm.assert_kept_limits_and_rests()
    assert arm.calls == ["open", "stop", "close"]
