"""`run excite` and `run comply` on the physics arm."""

import numpy as np
import pytest

import liestream as ls
from liestream.demos.loader import load_demo
from liestream.graphs.excite import torque_regressor
from liestream.jobs.torque.train import train_torque
from liestream.motion.trajectory.excitation import Excitation, ExcitationDesigner
from liestream.robots.robot import link_origins
from tests.bench import assert_kept_limits_and_rests, collected

ROBOT = ls.Robot.ur5e()


@pytest.mark.parametrize("duration", [3, 40])
def test_a_design_keeps_every_bound_even_beside_a_limit(duration):
    robot = ls.Robot.panda()
    start = np.array([2.85, *robot.home[1:]])
    series = ExcitationDesigner(robot, torque_regressor(robot), start, 0.25, 0.15, 0).design(tries=2)
    motion, step = Excitation(start, series, duration), 0.02
    q, dq = np.array([motion.at(seconds) for seconds in np.arange(0, duration, step)]).swapaxes(0, 1)
    assert_kept_limits_and_rests(q, robot, step)
    assert np.allclose(q[[0, -1]], start)
    assert (np.abs(dq) <= 0.25 * robot.max_velocity).all()
    assert np.allclose(np.gradient(q, step, axis=0), dq, atol=0.01)
    assert np.linalg.norm([link_origins(robot, each) - link_origins(robot, start) for each in q], axis=2).max() < 0.15


def test_a_recorded_excitation_trains_a_model_that_complies(tmp_path):
    demo = load_demo("excite", {"reach": 0.2}, duration=8)
    commands = collected(demo.graph["commands"])
    assert demo.graph.run(demo.duration, clock="virtual", record=tmp_path / "free.mcap").ok
    assert_kept_limits_and_rests([command.q for command in commands], ROBOT, 0.002)
    assert np.allclose(commands[-1].q, ROBOT.home, atol=1e-3)
    assert 0.15 < demo.results()["farthest_m"] < 0.2
    unoptimised = ExcitationDesigner(ROBOT, torque_regressor(ROBOT), ROBOT.home, 1, 0.2, 0)
    assert demo.results()["condition"] < unoptimised.condition(unoptimised.design(tries=0)) / 2

    train_torque(tmp_path / "free.mcap", ROBOT, tmp_path / "arm.onnx", "rigid")
    demo = load_demo("comply", {"model": str(tmp_path / "arm.onnx"), "seed": 3})
    assert not demo.results()["success"]
    assert demo.graph.run(demo.duration, clock="virtual").ok
    results = demo.results()
    assert results["success"], results
    assert results["stopped_by"].startswith("hard contact")


def test_a_missing_model_and_bad_options_are_refused():
    with pytest.raises(ls.InputError, match="needs a --model"):
        load_demo("comply", {"arm": "tests.bench:SpyArm", "robot": "ur5e"})
    with pytest.raises(ls.InputError, match="reach"):
        load_demo("excite", {"reach": 300})
    with pytest.raises(ls.InputError, match="seed"):
        ls.graphs.excite(ROBOT, ls.sim.Arm(ROBOT), seed=-1)
