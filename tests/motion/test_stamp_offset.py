import numpy as np
import pytest

from liestream.lie import se3
from liestream.messages import JointState, Pose
from liestream.motion.estimation.stamp_offset import StampOffsetEstimator
from tests.motion.bench import ns

RATES = np.array([9.0, 7.0, 5.0])


def place_all(error, fps=30, swing=0.02, outlier=0.0):
    """A camera on three slides swings before a wandering target. Gives the learner and the last second's errors."""
    rng, learner, errors = np.random.default_rng(0), StampOffsetEstimator(lambda joints: se3.pose(joints.q)), []

    def target(t):
        return 0.05 * np.sin([t, 1.5 * t, 2 * t])

    for frame in range(6 * fps):
        exposure = frame / fps
        stamp = exposure + error
        seen = target(exposure) - swing * np.sin(RATES * exposure) + rng.normal(0, 1e-5, 3)
        seen += outlier if frame == 2 * fps else 0.0
        joints = JointState(stamp=ns(stamp), q=swing * np.sin(RATES * stamp), dq=swing * RATES * np.cos(RATES * stamp))
        placed = learner.place(Pose(stamp=ns(stamp), pose=se3.pose(seen)), joints)
        errors.append(np.linalg.norm(placed.pose[:3, 3] - target(placed.stamp / 1e9)))
    return learner, errors[-fps:]


@pytest.mark.parametrize("fps", [10, 30, 60])
@pytest.mark.parametrize("error", [-0.02, 0.0, 0.01])
def test_wrong_stamps_are_learnt_and_undone(error, fps):
    learner, errors = place_all(error, fps)
    assert learner.seconds == pytest.approx(error, abs=1.5e-3)
    assert max(errors) < 6e-4  # uncorrected, 10 ms displace a measurement by up to 2.5 mm


@pytest.mark.parametrize("outlier", [0.1, np.nan])
def test_an_outlier_does_not_bias_the_offset(outlier):
    assert place_all(0.01, outlier=outlier)[0].seconds == pytest.approx(0.01, abs=1.5e-3)


def test_a_still_arm_leaves_the_offset_at_zero():
    assert place_all(0.01, swing=0.0)[0].seconds == 0.0
