import numpy as np
import pytest

from liestream.sim.render import Renderer
from liestream.vision import DotPlate, Marker
from liestream.vision.targets import dot_plates
from tests.vision.scenes import CAMERA, error, facing, follow, frame, jittered, view

UNEVEN = ((-0.06, 0.05), (0.06, 0.05), (0.05, -0.05), (-0.06, -0.03), (0.01, 0.0))


@pytest.fixture
def renderer():
    return Renderer(CAMERA)


@pytest.mark.parametrize("plate", [DotPlate(), DotPlate(dark=True), DotPlate(UNEVEN)], ids=str)
@pytest.mark.parametrize("pose", [facing(0.6), facing(0.5, tilt=0.7, spin=0.4, x=0.1, y=0.05)])
def test_the_pose_is_right_and_within_its_covariance(renderer, plate, pose):
    errors, lengths = follow(renderer, plate, jittered(pose, 8))
    assert np.abs(errors[:, :3]).max() < np.radians(0.2)
    assert np.abs(errors[:, 3:]).max() < 0.0003
    assert 0.5 < lengths.mean() < 15


def test_a_symmetric_plate_keeps_its_dots_order_through_a_whole_turn(renderer):
    poses = [facing(0.6, tilt=0.2, spin=spin) for spin in np.linspace(0, 2 * np.pi, 25)]
    errors, _ = follow(renderer, DotPlate(), poses)
    assert np.abs(errors[:, :3]).max() < np.radians(0.5)


def test_a_symmetric_plate_starts_upright_unless_expected_otherwise(renderer):
    upside_down = facing(0.6, tilt=0.2, spin=np.pi)
    image = view(renderer, DotPlate(), upside_down)
    assert np.allclose(DotPlate().finder().find(image).pose, facing(0.6, tilt=0.2), atol=0.005)
    assert np.allclose(DotPlate().finder().find(image, upside_down).pose, upside_down, atol=0.005)


@pytest.mark.parametrize("spin", [1.5, 3.0, 4.5])
def test_an_uneven_plate_is_known_any_way_up(renderer, spin):
    plate, pose = DotPlate(UNEVEN), facing(0.5, tilt=0.3, spin=spin)
    assert np.abs(error(plate.finder().find(view(renderer, plate, pose)).pose, pose)).max() < 0.005


def test_the_whole_frame_is_searched_only_when_the_plate_is_not_where_predicted(renderer, monkeypatch):
    shapes, find_blobs = [], dot_plates.find_blobs
    monkeypatch.setattr(
        dot_plates,
        "find_blobs",
        lambda grey, *rest, **more: shapes.append(grey.shape) or find_blobs(grey, *rest, **more),
    )
    finder, everywhere = DotPlate().finder(), []
    for x in -0.25, -0.24, 0.25:
        shapes.clear()
        assert finder.find(view(renderer, DotPlate(), facing(0.8, x=x))).pose[0, 3] == pytest.approx(x, abs=0.001)
        everywhere.append((480, 640) in shapes)
    assert everywhere == [True, False, True]


@pytest.mark.parametrize(
    "other",
    [
        Marker("36h11", id=3, size=0.1),
        DotPlate(dark=True),
        DotPlate(((-0.1, 0.03), (0.1, 0.03), (0.1, -0.03), (-0.1, -0.03))),
        DotPlate(tuple((0.07 * column, 0.06 * row) for column in range(-2, 3) for row in range(-2, 3))),
    ],
    ids=["marker", "dark dots", "other proportions", "grid"],
)
def test_other_patterns_are_not_taken_for_the_plate(renderer, other):
    assert DotPlate().finder().find(view(renderer, other, facing(0.6, tilt=0.2))) is None


def test_a_plate_with_a_dot_out_of_view_is_not_found(renderer):
    assert DotPlate().finder().find(view(renderer, DotPlate(), facing(0.6, spin=0.7, x=0.25))) is None


def test_blank_frames_show_no_plate():
    for level in 0, 255:
        assert DotPlate().finder().find(frame(np.full((480, 640), level, np.uint8))) is None
