"""The MuJoCo arm against Pinocchio and against statics."""

import pickle

import numpy as np
import pytest

import liestream as ls
from liestream.robots.dynamics import Dynamics

ROBOT, REST = ls.Robot.ur5e(), np.zeros(6)


def readings(arm, seconds, path=lambda _: ROBOT.home):
    arm.open()
    states = []
    for now in range(0, round(seconds * 1e9), 2_000_000):
        states.append(arm.read(now))
        arm.write(ls.JointCommand(stamp=now, q=path(now / 1e9), dq=REST))
    return states


def ideal(**options):
    return ls.sim.PhysicsArm(ROBOT, **{"payload": 0, "friction": 0, "noise": 0, **options})


def test_the_ur5e_stretched_out_holds_its_published_masses():
    arms = [0.2125, 0.425 + 0.3922 - 0.15, 0.8172, 0.8172, 0.8172]  # from the shoulder, by UR's table
    expected = 9.81 * np.dot([8.058, 2.846, 1.37, 1.3, 0.365], arms)
    assert abs(Dynamics(ROBOT).torque(REST, REST, REST)[1]) == pytest.approx(expected, rel=1e-3)


def test_torques_in_motion_are_the_rigid_bodies_and_the_rotors():
    states = readings(ideal(), 1, lambda t: ROBOT.home + 0.2 * (1 - np.cos(5 * t)))
    dynamics, rotors = Dynamics(ROBOT), np.array([0.66, 0.66, 0.22, 0.13, 0.13, 0.13])  # as the docs have them
    for before, state in zip(states[100::40], states[101::40], strict=True):
        middle = (before.q + state.q) / 2, (before.dq + state.dq) / 2, (state.dq - before.dq) / 0.002
        assert np.abs(state.tau - dynamics.torque(*middle) - rotors * middle[2]).max() < 0.2
    assert np.ptp([state.tau[1] for state in states]) > 20


@pytest.mark.parametrize("make", [ideal, lambda pushes: ls.sim.Arm(ROBOT, pushes=pushes)])
def test_a_push_shows_in_the_torques_and_hardly_moves_the_arm(make):
    wrench = np.array([0.5, 0, -1, 10, -5, 3])
    states = readings(
        pickle.loads(pickle.dumps(make(pushes=[ls.sim.Push(0.05, 1, wrench[3:], torque=wrench[:3])]))), 0.3
    )
    assert np.allclose(states[-1].tau - states[10].tau, -wrench @ ROBOT.jacobian(ROBOT.home), atol=0.05)
    assert np.abs(states[-1].q - ROBOT.home).max() < 0.005


def test_payload_friction_and_noise():
    bare, laden = (readings(ideal(payload=kg), 0.02)[-1].tau for kg in (0, 2))
    assert np.allclose(laden - bare, 2 * 9.81 * ROBOT.jacobian(ROBOT.home)[5], atol=0.25)
    turning = readings(ideal(friction=1), 0.5, lambda t: ROBOT.home + 0.5 * t * np.eye(6)[0])
    assert turning[-1].tau[0] == pytest.approx(1.32 + 0.5 * 2.64, abs=0.05)  # as docs/reference/contact.md has them
    first, again, other = (np.array([s.tau for s in readings(ideal(noise=1, seed=n), 0.4)]) for n in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    assert first[:, 0].std() == pytest.approx(0.2, rel=0.2)


def test_a_simulation_that_diverges_faults_and_does_not_restart(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # MuJoCo writes its warnings into a file
    with pytest.raises(ls.Fault, match="blew up"):
        readings(ideal(pushes=[ls.sim.Push(0.01, 1, (1e12, 0, 0))]), 0.1)


def test_bad_input_is_named():
    with pytest.raises(ls.InputError, match="no masses"):
        ls.sim.PhysicsArm(ls.Robot.from_dh([[0.3, 0, 0, 0]]))
    with pytest.raises(ls.InputError, match="three finite"):
        ls.sim.Push(0, 1, (1, 2))
    with pytest.raises(ls.InputError, match="pushes is a list"):
        ls.sim.Arm(ROBOT, pushes=ls.sim.Push(0, 1))
