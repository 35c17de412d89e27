import cv2
import numpy as np
import pytest

import liestream as ls
from benchmarks.ego_motion import MOTIONS, WAYS, attention, footage
from liestream.attention.ego_motion import ego_flow
from liestream.sim.camera import LENS
from tests.data import visp

MOTION = ls.lie.se3.pose((0.02, -0.005, 0.01), (0.01, -0.015, 0.02))


def static_flow(count=400):
    random = np.random.default_rng(0)
    depth = random.uniform(0.6, 4, count)
    points = np.column_stack([random.uniform(-0.38, 0.38, (count, 2)), np.ones(count)]) * depth[:, None]
    lens = np.zeros(3), np.zeros(3), LENS.matrix, np.array(LENS.distortion)
    later = (points - MOTION[:3, 3]) @ MOTION[:3, :3]
    return *(cv2.projectPoints(p, *lens)[0][:, 0] for p in (points, later)), depth


@pytest.mark.parametrize("with_depth", [True, False])
def test_a_known_motion_explains_the_static_points_only(with_depth):
    before, after, depth = static_flow()
    true = after - before
    after[:40] += (0, 5)
    ego = ego_flow(before, after, intrinsics=LENS, camera_motion=MOTION, depth=depth if with_depth else None)
    assert np.abs(ego - true)[40:].max() < 0.05
    assert np.hypot(*(after - before - ego)[:40].T).min() > 3


def test_only_depth_reveals_motion_along_the_epipolar_line():
    before, after, depth = static_flow()
    rest = {}
    for name, told in (("wrong", np.where(np.arange(400) < 20, 10 * depth, depth)), ("none", None)):
        ego = ego_flow(before, after, intrinsics=LENS, camera_motion=MOTION, depth=told)
        rest[name] = np.hypot(*(after - before - ego)[:20].T)
    assert rest["wrong"].min() > 1.5
    assert rest["none"].max() < 0.05


@pytest.mark.parametrize(("left", "right"), [(90, 550), (0, 450)])
def test_a_standing_camera_has_no_flow_though_a_person_fills_the_view(left, right):
    random = np.random.default_rng(1)
    before = np.vstack([random.uniform(0, (640, 480), (300, 2)), random.uniform((left, 0), (right, 480), (600, 2))])
    person = (before[:, :1] > left) & (before[:, :1] < right)
    after = before + person * (4, 1) + random.normal(0, 0.05, before.shape)
    assert not ego_flow(before, after).any()
    assert np.abs(ego_flow(before, after, intrinsics=LENS, camera_motion=np.eye(4))).max() < 1e-3


def test_bad_points_are_refused_and_few_are_not():
    with pytest.raises(ls.InputError, match="same number"):
        ego_flow(np.zeros((3, 2)), np.zeros((2, 2)))
    assert ego_flow([], []).shape == (0, 2)
    assert not ego_flow(np.zeros((20, 2)), np.ones((20, 2))).any()


@pytest.mark.parametrize("motion", ["forward", "all at once"])
def test_a_moving_camera_raises_little_attention_and_finds_what_moves(motion):
    folder = visp("Klimt").parent
    static, crossed = (list(footage(folder, MOTIONS[motion], 4, with_object)) for with_object in (False, True))
    raw = attention(static, None)[0]
    for way in WAYS:
        assert attention(static, way)[0] < 0.05 * raw, way
        assert attention(crossed, way)[1] == 1, way
