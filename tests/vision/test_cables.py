import cv2
import numpy as np
import pytest
from scipy.spatial import KDTree

import liestream as ls
from liestream.sim.cables import CablePainter
from liestream.vision.cables.tracker import CableTracker
from tests.data import visp
from tests.vision.random_cables import random_cable


def seen(image, tracker=None, **more):
    return (tracker or CableTracker()).update(ls.Frame(stamp=0, image=image, **more))


def off(points, line):
    return KDTree(np.linspace(line[:-1], line[1:], 30).reshape(-1, 2)).query(points)[0].max()


def wave(phase=0.0):
    x = np.linspace(100, 540, 150)
    return np.column_stack([x, 240 + 60 * np.sin(x / 70 + phase)])


@pytest.mark.parametrize("crossings", range(4))
def test_a_drawn_cable_is_traced_by_equal_links(crossings):
    drawn = random_cable(500, crossings)
    cable = seen(drawn.image)
    assert max(off(cable.nodes, drawn.line), off(drawn.line, cable.nodes)) < 2
    assert np.ptp(np.linalg.norm(np.diff(cable.nodes, axis=0), axis=1)) < 1e-6
    assert len(cable.crossings) == crossings
    assert len(cable.grasps)
    for place in drawn.crossings:
        assert np.linalg.norm(cable.crossings - place, axis=1).min() < 4
        assert np.linalg.norm(cable.grasps - place, axis=1).min() > 20


def test_the_real_cable_is_traced_and_not_the_tags_or_the_keyboard():
    cable = seen(cv2.imread(str(visp("AprilTag/AprilTag.pgm")), cv2.IMREAD_GRAYSCALE))
    labelled = np.array([(624, 445), (592, 340), (593, 270), (560, 202), (520, 138), (420, 72)])  # model-labelled
    assert off(labelled, cable.nodes) < 5
    assert cable.nodes[:, 0].min() > 350


def test_a_moving_cable_is_tracked_and_traced_anew_after_a_jump():
    painter, tracker, tracked = CablePainter(1), CableTracker(), []
    starts = []
    for phase in (0, 0.06, 0.12, 0.18, 1.5):
        cable = seen(painter.paint(wave(phase), 6), tracker)
        assert max(off(cable.nodes, wave(phase)), off(wave(phase), cable.nodes)) < 2
        tracked.append(cable.tracked)
        starts.append(cable.ends[0, 0])
    assert tracked == [False, True, True, True, False]
    assert np.ptp(starts) < 3
    assert seen(painter.paint(wave() + 2000, 6), tracker) is None


def test_depth_gives_points_also_across_a_hole():
    lens = ls.Intrinsics(width=640, height=480, fx=500, fy=500, cx=320, cy=240)
    depth = np.tile(np.linspace(1, 1.639, 640, dtype=np.float32), (480, 1))
    depth[:, 300:330] = 0
    cable = seen(CablePainter(2).paint(wave(), 6), intrinsics=lens, depth=depth)
    truth = np.column_stack([(wave() - (320, 240)) / 500, np.ones(150)]) * (1 + wave()[:, :1] / 1000)
    assert KDTree(truth).query(cable.points)[0].max() < 0.008
    assert KDTree(truth[[0, -1]]).query(cable.in_space(cable.ends))[0].max() < 0.005


@pytest.mark.parametrize("shape", [(1, 1), (3, 200, 3), (120, 160)])
def test_noise_is_no_cable(shape):
    assert seen(np.random.default_rng(0).integers(0, 256, shape, np.uint8)) is None


@pytest.mark.parametrize("width", [0, float("nan"), 1000, "6"])
def test_a_bad_width_is_refused(width):
    with pytest.raises(ls.InputError, match="width"):
        ls.op.cable(width=width)
