import numpy as np
import pinocchio as pin

import liestream as ls
from liestream.robots.dynamics import Dynamics
from tests.data import shared


def test_agrees_with_pinocchios_own_reader():
    path = shared("kuka-lwr4/kuka_lwr4.urdf")
    dynamics, model = Dynamics(ls.Robot.from_urdf(path, "lwr_7_link")), pin.buildModelFromUrdf(str(path))
    q, dq, ddq = np.random.default_rng(0).normal(size=(3, 7))
    truth = pin.rnea(model, model.createData(), q, dq, ddq)
    np.testing.assert_allclose(dynamics.torque(q, dq, ddq), truth, atol=1e-9)
    np.testing.assert_allclose(dynamics.regressor(q, dq, ddq) @ dynamics.parameters, truth, atol=1e-9)


def test_an_arm_without_inertias_takes_any_parameters():
    robot, random = ls.Robot.from_dh([(0.2, 1.0, 0.1, 0.0)] * 6), np.random.default_rng(1)
    motion, parameters = random.normal(size=(3, 6)), random.normal(size=60)
    parameters[20] = 0
    assert not Dynamics(robot).torque(*motion).any()
    wanted = Dynamics(robot).regressor(*motion) @ parameters
    np.testing.assert_allclose(Dynamics(robot, parameters).torque(*motion), wanted, atol=1e-4)
