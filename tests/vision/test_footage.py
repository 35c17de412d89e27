import itertools

import cv2
import numpy as np
import pytest

from liestream.messages import Intrinsics
from liestream.vision import DotPlate, Marker, find_markers
from tests.data import visp
from tests.vision import footage
from tests.vision.scenes import error, frame


def test_all_twelve_steep_tags_are_found_at_their_reference_corners():
    photograph, reference = footage.uncalibrated(visp("AprilTag/AprilTag.pgm")), footage.reference_corners()
    found = find_markers(photograph.image, "36h11")
    assert list(found) == list(range(8, 20))
    for tag, corners in reference.items():
        assert np.abs(found[tag] - corners).max() < 1
        assert np.abs(Marker("36h11", id=tag, size=0.053).finder().find(photograph).pixels - corners).max() < 1


@pytest.mark.parametrize(("family", "name", "cells"), [("36h11", "36_11", 8), ("25h9", "25_09", 7)])
def test_poses_match_the_truth_of_visps_rendered_scenes(family, name, cells):
    folder = visp("AprilTag/benchmark/640x480")
    camera = Intrinsics(width=640, height=480, fx=700, fy=700, cx=319.5, cy=239.5)
    image = frame(cv2.imread(str(folder / f"tag{name}_640x480.png")), camera)
    for tag, with_margin in enumerate([0.25, 0.25, 0.25, 0.125, 0.125]):
        truth = np.loadtxt(folder / f"cMo_{tag}.txt") @ np.diag([-1, -1, 1, 1])  # OpenCV's tags are half a turn round
        sighting = Marker(family, id=tag, size=with_margin * cells / (cells + 2)).finder().find(image)
        assert np.linalg.norm(error(sighting.pose, truth)[:3]) < np.radians(0.6)
        assert np.linalg.norm(error(sighting.pose, truth)[3:]) < 0.012 * truth[2, 3]


def test_a_tag_in_a_real_arms_hand_stays_put_in_the_tip_frame():
    poses = [footage.FRANKA_TAG.finder().find(image).pose for image in footage.franka_frames()]
    scatter, camera_in_base = footage.franka_scatter(poses)
    assert scatter < 0.003
    assert np.linalg.norm(camera_in_base - (0.9540, -0.0512, 0.4762)) < 0.01  # Inria's estimate


def test_a_hand_held_plate_is_followed_with_its_dots_in_one_order():
    finder, frames = DotPlate().finder(), footage.plate_frames()
    sightings = [sighting for sighting in map(finder.find, frames) if sighting]
    assert len(frames) == 501
    assert len(sightings) >= 495
    pixels = np.array([sighting.pixels for sighting in sightings])
    distances = np.linalg.norm(pixels[1:, :, None] - pixels[:-1, None], axis=-1)
    assert (distances.argmin(axis=-1) == np.arange(4)).all()
    turns = [np.linalg.norm(error(after.pose, before.pose)[:3]) for before, after in itertools.pairwise(sightings)]
    assert max(turns) < np.radians(5)


@pytest.mark.parametrize("name", ["AprilTag/AprilTag.pgm", "Klimt/Klimt.pgm", "cube/image.0000.pgm"])
def test_no_plate_is_seen_in_cluttered_photographs(name):
    assert DotPlate().finder().find(footage.uncalibrated(visp(name))) is None
