import numpy as np
import pytest
from scipy import signal

import liestream as ls
from tests.bench import NS


def test_the_arm_is_a_delay_and_a_first_order_lag():
    robot = ls.Robot.ur5e()
    arm, times = ls.sim.Arm(robot, period=0.001, delay=0.01, lag=0.02), np.arange(100) / 1000
    positions = []
    for stamp in range(0, NS // 10, NS // 1000):
        positions.append(arm.read(stamp).q[0] - robot.home[0])
        arm.write(ls.JointCommand(stamp=stamp, q=robot.home + 1, dq=np.zeros(6)))
    assert positions == pytest.approx([0] * 10 + list(signal.step(([1], [0.02, 1]), T=times[:90])[1]), abs=1e-9)
    assert arm.joints_at(50_500_000)[0] - robot.home[0] == pytest.approx(np.mean(positions[50:52]))
