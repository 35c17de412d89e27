import pickle

import numpy as np
import pytest

from liestream.errors import InputError
from liestream.vision import DotPlate, Marker
from tests.vision.scenes import CAMERA, frame

TAG = Marker("36h11", id=3, size=0.06)


@pytest.mark.parametrize("family", ["tag36h11", "DICT_APRILTAG_36H11", "apriltag_36h11"])
def test_a_family_may_be_spelled_as_other_libraries_do(family):
    assert Marker(family, id=np.int64(3), size=0.06) == TAG


@pytest.mark.parametrize("target", [TAG, DotPlate(np.array(DotPlate().dots), dark=True)], ids=str)
def test_a_target_can_go_to_another_process_and_be_a_key(target):
    assert pickle.loads(pickle.dumps(target)) in {target}


@pytest.mark.parametrize(
    ("family", "marker_id", "size", "message"),
    [
        ("36h11", 3, 60, r"millimetres.*size=0\.06"),
        ("36h11", 3, 0, "above 0"),
        ("36h11", 3, np.nan, "above 0"),
        ("36h11", 3, np.inf, "above 0"),
        ("36h11", 3, "0.06", "above 0"),
        ("36h11", 587, 0.06, "from 0 to 586"),
        ("36h11", 1.5, 0.06, "whole number"),
        ("41h12", 3, 0.06, "choose one of .*36h11"),
    ],
)
def test_a_bad_marker_is_refused(family, marker_id, size, message):
    with pytest.raises(InputError, match=message):
        Marker(family, id=marker_id, size=size)


@pytest.mark.parametrize(
    ("dots", "message"),
    [
        (((-70, 60), (70, 60), (70, -60), (-70, -60)), "millimetres"),
        (((0, 0), (0.1, 0), (0, 0.1)), "four or more"),
        (((0, 0), (0.1, 0), (0, 0.1), (0, 0.1)), "different"),
        (((0, 0), (0.1, 0), (0.2, 0), (0, 0.1)), "on a line"),
        ((0.07, 0.06), "pairs of numbers"),
    ],
)
def test_a_bad_plate_is_refused(dots, message):
    with pytest.raises(InputError, match=message):
        DotPlate(dots)


@pytest.mark.parametrize(
    ("image", "intrinsics", "message"),
    [
        (None, CAMERA, "did reading it fail"),
        (np.zeros((480, 640)), CAMERA, "not float64"),
        (np.zeros((480, 640, 4), np.uint8), CAMERA, "BGR"),
        (np.zeros((480, 640), np.uint8), None, "needs the camera's intrinsics"),
        (np.zeros((720, 1280), np.uint8), CAMERA, "is 1280x720 but its intrinsics are for 640x480"),
    ],
)
def test_a_bad_frame_is_refused(image, intrinsics, message):
    with pytest.raises(InputError, match=message):
        TAG.finder().find(frame(image, intrinsics))


def test_an_expectation_that_is_no_pose_is_refused():
    with pytest.raises(InputError, match="4x4"):
        TAG.finder().find(frame(np.zeros((480, 640), np.uint8)), np.zeros(3))
