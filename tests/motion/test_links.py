import numpy as np
import pytest
from scipy.signal import lsim

import liestream as ls
from liestream.motion.cell.links import DEFLECTIONS, PLAYS, STEP, TERMS, LinkModel
from tests.motion.bench import ns, reading

TIMES = np.arange(0, 2, 0.001)
MOTOR = 0.05 * (1 - np.cos(9 * TIMES)) * np.exp(-TIMES)


def links(**cell):
    model, weights = LinkModel(1, ls.Calibration(mount=np.eye(4), **cell)), np.zeros(TERMS)
    weights[[PLAYS.start, DEFLECTIONS.start]] = 1
    for t, q in zip(TIMES, MOTOR, strict=True):
        model.add(reading(np.array([q]), ns(t)))
    first, samples = model.between(0, ns(1.9), weights)
    return np.interp(TIMES[:1900], first / 1e9 + STEP * np.arange(len(samples)), samples[:, 0, 0])


@pytest.mark.parametrize(("hertz", "backlash"), [(4.0, 0.0), (7.0, 0.01), (15.0, 0.002)])
def test_a_calibrated_link_moves_as_scipy_integrates_it(hertz, backlash):
    geared, w = [0.0], 2 * np.pi * hertz
    for q in MOTOR[1:]:
        geared.append(np.clip(geared[-1], q - backlash / 2, q + backlash / 2))
    truth = lsim(([0.2 * w, w * w], [1, 0.2 * w, w * w]), geared, TIMES)[1][:1900]
    missed = np.abs(links(resonance=hertz, damping=0.1, backlash=backlash) - truth).max()
    assert missed < np.abs(MOTOR[:1900] - truth).max() / 20


def test_a_perfect_link_is_the_reading():
    assert links() == pytest.approx(MOTOR[:1900], abs=2e-5)
