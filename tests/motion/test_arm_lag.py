import numpy as np
import pytest
from scipy.signal import lfilter

from liestream.motion.estimation.arm_lag import LagEstimator

TIMES = np.arange(0, 12, 0.001)


def lagged(commands, delay, lag):
    late = np.array([np.interp(TIMES - delay, TIMES, joint) for joint in commands.T]).T
    keep = lag / (lag + 0.001)
    return lfilter([1 - keep], [1, -keep], late, axis=0)


def learn(commands, readings, estimator=None):
    estimator = estimator or LagEstimator(0.02, commands.shape[1])
    for command, measured in zip(commands[::20], readings[::20], strict=True):
        estimator.update(command, measured)
    return estimator.lag


WAVES = 0.1 * (1 - np.cos(np.outer(TIMES, [1.0, 1.7, 2.9])))


@pytest.mark.parametrize(("delay", "lag"), [(0, 0), (0.004, 0.008), (0.05, 0), (0, 0.05), (0.15, 0), (0.03, 0.12)])
def test_the_lag_is_learnt_from_coarse_noisy_and_offset_readings(delay, lag):
    noise = np.random.default_rng(0).normal(0, 5e-4, WAVES.shape)
    readings = np.round((lagged(WAVES, delay, lag) + noise + 0.02) / 0.0015) * 0.0015
    assert learn(WAVES, readings) == pytest.approx(delay + lag, abs=0.001, rel=0.04)


def test_one_quick_move_identifies_the_lag_and_standing_still_keeps_it():
    u = np.minimum(TIMES / 0.5, 1)[:, None]
    move = 0.5 * u**3 * (10 - 15 * u + 6 * u * u)
    readings = lagged(move, 0.01, 0.04) + np.random.default_rng(0).normal(0, 1e-3, move.shape)
    assert learn(move[:1000], readings[:1000]) == pytest.approx(0.05, abs=0.003)
    assert learn(move, readings) == pytest.approx(0.05, abs=0.003)


def test_a_changed_lag_is_learnt_anew():
    estimator = LagEstimator(0.02, 3)
    for lag in (0.08, 0.02, 0.02, 0.02):
        estimator.restart()
        learn(WAVES, lagged(WAVES, 0, lag), estimator)
    assert estimator.lag == pytest.approx(0.02, abs=0.003)
