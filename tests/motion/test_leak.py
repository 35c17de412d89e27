"""The arm shakes by itself before a wandering target, so that the estimator is tested outside any loop."""

import numpy as np
import pytest

import liestream as ls
from liestream.lie import se3
from liestream.motion.cell.leak import OFFSET
from liestream.motion.cell.placement import ArmModel
from tests.bench import GOAL, MOUNT
from tests.motion.bench import ns

ROBOT = ls.Robot.ur5e()


def placed(late=0.0, fps=30, swing=0.01, outlier=0.0, calibration=None, held=False, **flaws):
    """The model, and the millimetres by which the last second's poses are off, without it and with it."""
    rng, arm = np.random.default_rng(0), ls.sim.Arm(ROBOT, flaws=ls.sim.Flaws(period=0.004, **flaws))
    model, rates = ArmModel(ROBOT, None if held else MOUNT, calibration), rng.uniform(5, 40, (3, 6))
    path = (lambda _: GOAL) if held else ls.sim.wander(ROBOT.pose(ROBOT.home) @ MOUNT @ GOAL, reach=0.02, turn=0.02)
    readings, raw, errors = [], [], []
    for tick in range(1000):
        t = 0.004 * tick
        readings.append(arm.read(ns(t)))
        model.add(readings[-1])
        q = ROBOT.home + swing * (10 / rates * (1 - np.cos(rates * t))).sum(axis=0)
        arm.write(ls.JointCommand(stamp=ns(t), q=q, dq=0 * q))
        if (exposure := len(errors) / fps + 0.05) < t - 0.12:
            tip, told = (
                ROBOT.pose(arm.joints_at(ns(exposure))),
                ROBOT.pose(readings[round((exposure + late) / 0.004)].q),
            )
            seen = tip @ GOAL if held else se3.inverse(tip @ MOUNT) @ path(exposure)
            seen[:3, 3] += rng.normal(0, 2e-5, 3) + (outlier if len(errors) == 2 * fps else 0.0)
            pose = model.place(ls.Pose(stamp=ns(exposure + late), pose=seen))
            raw.append((se3.inverse(told) @ seen if held else told @ MOUNT @ seen) - path(exposure + late))
            errors.append(pose.pose - path(pose.stamp / 1e9))
    return model, *(1e3 * np.linalg.norm(np.array(each)[-fps:, :3, 3].std(axis=0)) for each in (raw, errors))


@pytest.mark.parametrize(("late", "fps"), [(-0.02, 30), (0.01, 10), (0.03, 60), (0.09, 30)])
def test_wrong_stamps_are_learnt_and_undone(late, fps):
    model, raw, corrected = placed(late, fps)
    assert model.leak.values[OFFSET] == pytest.approx(late, abs=1.5e-3)
    assert corrected < min(raw / 5, 0.6)


def test_so_are_those_of_a_camera_that_sees_a_held_target():
    model, raw, corrected = placed(0.03, held=True)
    assert model.leak.values[OFFSET] == pytest.approx(0.03, abs=1.5e-3)
    assert corrected < raw / 10


@pytest.mark.parametrize("flaws", [{"resonance": 6.0}, {"backlash": 0.01}, {"resonance": 9.0, "backlash": 0.015}])
def test_ringing_and_backlash_are_taken_out(flaws):
    _, raw, corrected = placed(0.02, **flaws)
    assert corrected < raw / 4  # the slow part of backlash is left in


def test_a_perfect_cell_is_left_alone():
    model, _, corrected = placed()
    assert abs(model.leak.values[OFFSET]) < 3e-4
    assert corrected < 0.1


@pytest.mark.parametrize("outlier", [0.1, np.nan])
def test_an_outlier_does_not_bias_the_offset(outlier):
    assert placed(0.01, outlier=outlier)[0].leak.values[OFFSET] == pytest.approx(0.01, abs=1.5e-3)


def test_a_still_arm_leaves_the_offset_at_zero():
    assert placed(0.01, swing=0.0)[0].leak.values[OFFSET] == pytest.approx(0.0, abs=1e-9)


@pytest.mark.parametrize(("late", "overruled"), [(0.0, False), (0.04, True)])
def test_a_calibration_is_overruled_only_if_it_is_wrong(late, overruled):
    model, _, corrected = placed(late, calibration=ls.Calibration(mount=MOUNT, resonance=8.0), resonance=8.0)
    assert model.leak.overruled is overruled
    assert corrected < 1.0
