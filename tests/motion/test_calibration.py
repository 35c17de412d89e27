"""A calibration as a value."""

import json
import math
import pickle

import numpy as np
import pytest

import liestream as ls
from liestream.graphs.recipes import _restored, _stored
from liestream.motion.cell.calibration import as_plain, check_calibration

MOUNT = ls.lie.se3.pose((0.01, 0.02, 0.03), (0.3, 0.2, 0.1))


@pytest.mark.parametrize("flaws", [{}, {"resonance": 7.1, "readout": -0.02, "backlash": [0.01, 1 / 300], "sag": 0.1}])
def test_it_survives_pickling_and_a_recipe_bit_for_bit(flaws):
    made = ls.Calibration(mount=MOUNT, **flaws)
    stored = json.dumps(_stored(made), allow_nan=False)
    for copy in (pickle.loads(pickle.dumps(made)), _restored(json.loads(stored))):
        assert as_plain(copy) == as_plain(made)
        assert copy.resonance == flaws.get("resonance", math.inf)
        assert np.array_equal(copy.backlash, flaws.get("backlash", 0))


@pytest.mark.parametrize(
    ("wrong", "words"),
    [
        ({"stamp_offset": 30}, "stamp_offset must be seconds"),
        ({"lag": math.nan}, "lag must be seconds"),
        ({"resonance": "7"}, "resonance must be hertz"),
        ({"backlash": [0.6, 0.6]}, "backlash must be radians"),
        ({"backlash": [0.01] * 6, "sag": [0] * 5}, "one entry a joint"),
        ({"fixed": "no"}, "True or False"),
        ({"mount": np.eye(3)}, "mount must be a 4x4"),
    ],
)
def test_a_wrong_value_is_named(wrong, words):
    with pytest.raises(ls.InputError, match=words):
        ls.Calibration(**{"mount": MOUNT} | wrong)


def test_another_arms_calibration_is_refused():
    check_calibration(ls.Calibration(mount=MOUNT, backlash=0.01, sag=[0] * 7), 7)
    with pytest.raises(ls.InputError, match="for 7 joints, but the robot has 6"):
        check_calibration(ls.Calibration(mount=MOUNT, sag=[0] * 7), 6)
