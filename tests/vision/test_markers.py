import cv2
import numpy as np
import pytest

from liestream.lie import se3
from liestream.sim.render import Renderer
from liestream.vision import Marker, find_markers
from liestream.vision.targets import markers
from tests.vision.scenes import CAMERA, error, facing, follow, frame, jittered, photographed, projected, smeared, view

TAG = Marker("36h11", id=3, size=0.06)


@pytest.fixture
def renderer():
    return Renderer(CAMERA)


@pytest.mark.parametrize(
    ("family", "codes"),
    [("36h11", "APRILTAG_36h11"), ("16h5", "APRILTAG_16h5"), ("4x4_50", "4X4_50"), ("6x6_250", "6X6_250")],
)
def test_the_pose_is_right_where_the_lens_distorts_most(family, codes):
    pose = facing(0.45, tilt=0.5, spin=2.0, x=0.17, y=-0.11)
    image = photographed(getattr(cv2.aruco, f"DICT_{codes}"), 7, 0.06, pose)
    sighting = Marker(family, id=7, size=0.06).finder().find(frame(image))
    assert np.abs(error(sighting.pose, pose)[:3]).max() < np.radians(0.2)
    assert np.abs(error(sighting.pose, pose)[3:]).max() < 0.0003
    assert np.abs(sighting.pixels - projected(sighting.points, pose)).max() < 0.08


@pytest.mark.parametrize(
    "spoil",
    [
        pytest.param(lambda image: image, id="sharp"),
        pytest.param(lambda image: cv2.GaussianBlur(image, (0, 0), 1.5), id="out of focus"),
        pytest.param(lambda image: smeared(image, 7), id="smeared"),
        pytest.param(lambda image: (255 * (image / 255) ** 0.45).astype(np.uint8), id="gamma"),
        pytest.param(lambda image: (image * np.linspace(0.1, 0.5, 640)[:, None]).astype(np.uint8), id="dim, uneven"),
    ],
)
def test_corners_are_unbiased(renderer, spoil):
    finder, offsets, depths = TAG.finder(), [], []
    for pose in jittered(facing(0.4, tilt=0.3, spin=0.2), 12):
        sighting = finder.find(frame(spoil(renderer.draw([(TAG, pose)]))))
        offsets.append(sighting.pixels - projected(TAG.points, pose))
        depths.append(sighting.pose[2, 3] - pose[2, 3])
    assert np.abs(np.mean(offsets, axis=0)).max() < 0.03
    assert abs(np.mean(depths)) < 0.0001


@pytest.mark.parametrize("noise", [0, 2])
@pytest.mark.parametrize("distance", [0.3, 0.6])
def test_a_marker_that_faces_the_camera_neither_flips_nor_gives_nan(distance, noise):
    errors, lengths = follow(Renderer(CAMERA, noise=noise), TAG, [facing(distance)] * 20)
    assert np.isfinite(lengths).all()
    assert np.abs(errors[:, :3]).max() < np.radians(0.75)


def test_the_tilt_follows_a_marker_that_rocks_through_square_on(renderer):
    errors, _ = follow(renderer, TAG, [facing(0.5, tilt=tilt) for tilt in np.linspace(-0.2, 0.2, 41)])
    assert np.abs(errors[:, :3]).max() < np.radians(0.5)


@pytest.mark.parametrize("noise", [2, 8])
@pytest.mark.parametrize("pose", [facing(0.3), facing(0.8), facing(0.4, 0.6, 0.3, 0.1, 0.06)])
def test_the_covariance_matches_the_errors(pose, noise):
    _, lengths = follow(Renderer(CAMERA, noise=noise), TAG, jittered(pose, 25))
    assert 6 / 2.5 < lengths.mean() < 6 * 2.5  # a chi-square of six degrees of freedom


def test_the_whole_frame_is_searched_only_when_the_marker_is_not_where_predicted(renderer, monkeypatch):
    shapes, detect = [], markers._detect
    monkeypatch.setattr(markers, "_detect", lambda *given: shapes.append(given[1].shape) or detect(*given))
    finder, left, right = TAG.finder(), facing(0.6, x=-0.2), facing(0.6, x=0.2)

    def searches_everywhere(pose, expected=None):
        shapes.clear()
        assert np.allclose(finder.find(view(renderer, TAG, pose), expected).pose[:3, 3], pose[:3, 3], atol=0.001)
        return (480, 640) in shapes

    assert searches_everywhere(left)
    assert not searches_everywhere(facing(0.6, x=-0.19))
    assert not searches_everywhere(right, expected=facing(0.62, x=0.19))
    assert searches_everywhere(left, expected=right)


def test_of_two_copies_the_expected_one_is_taken(renderer):
    poses = facing(0.4, x=-0.1), facing(0.6, x=0.15)
    image = frame(renderer.draw([(TAG, pose) for pose in poses]))
    for pose in poses:
        assert np.allclose(TAG.finder().find(image, pose).pose[:3, 3], pose[:3, 3], atol=0.001)


def test_a_marker_too_blurred_to_read_is_found_where_expected(renderer):
    pose = facing(0.5, tilt=0.3, spin=0.2)
    image = frame(smeared(renderer.draw([(TAG, pose)]), 15))
    assert TAG.finder().find(image) is None
    assert np.allclose(TAG.finder().find(image, pose).pose[:3, 3], pose[:3, 3], atol=0.005)


@pytest.mark.parametrize("family", ["36h11", "16h5", "4x4_50"])
def test_another_id_in_the_expected_place_is_not_taken(renderer, family):
    finder, pose = Marker(family, id=0, size=0.06).finder(), facing(0.5, tilt=0.1)
    for other in range(1, 11):
        assert finder.find(view(renderer, Marker(family, id=other, size=0.06), pose), pose) is None


def test_an_id_that_differs_by_one_cell_is_not_taken(renderer):
    lookalike = view(renderer, Marker("aruco_original", id=1022, size=0.06), facing(0.4, spin=np.pi))
    assert Marker("aruco_original", id=255, size=0.06).finder().find(lookalike, facing(0.4)) is None


def test_a_marker_is_lost_and_found_again(renderer):
    finder, pose = TAG.finder(), facing(0.4)
    assert finder.find(view(renderer, TAG, pose))
    for image in renderer.draw([]), np.zeros((480, 640), np.uint8), np.full((480, 640), 255, np.uint8):
        assert finder.find(frame(image), pose) is None
    assert finder.find(view(renderer, TAG, facing(0.7, x=0.2)))


@pytest.mark.parametrize(
    "expected",
    [np.eye(4), np.full((4, 4), np.nan), facing(-0.4), facing(1e-5), facing(1e6), facing(0.4, tilt=np.pi / 2)],
    ids=["at the lens", "nan", "behind", "too near", "too far", "edge on"],
)
def test_a_useless_expectation_does_no_harm(renderer, expected):
    pose = facing(0.4, tilt=0.3)
    assert np.allclose(TAG.finder().find(view(renderer, TAG, pose), expected).pose, pose, atol=0.003)


def test_find_markers_gives_each_ids_corners(renderer):
    placed = {i: se3.pose((0.1 * i - 0.1, 0, 0), (0, 0, 0)) @ facing(0.5, spin=i) for i in range(3)}
    found = find_markers(renderer.draw([(Marker("36h11", id=i, size=0.06), at) for i, at in placed.items()]), "36h11")
    assert list(found) == [0, 1, 2]
    for i, pose in placed.items():
        assert np.abs(found[i] - projected(TAG.points, pose)).max() < 0.2
