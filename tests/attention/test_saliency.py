from dataclasses import replace

import numpy as np
import pytest
import reactivex as rx

import liestream as ls
from liestream import op
from liestream.lie import se3
from tests.attention.drawn_scenes import frame, through, walker

LENS = ls.Intrinsics(width=480, height=360, fx=400, fy=400, cx=240, cy=180)


def looks(frames, **options):
    return [attended for _, attended in through(frames, op.attend(**{"sweep": False} | options))]


def two_walkers(count):
    return (frame(n, [walker(n), walker(n, 400, 220, -4)]) for n in range(count))


def test_neighbours_that_move_apart_are_two_regions():
    figures = [[walker(n, 200, speed=-4), walker(n, 238)] for n in range(2)]
    boxes = looks(frame(n, boxes) for n, boxes in enumerate(figures))[1].boxes
    assert np.abs(boxes[np.argsort(boxes[:, 0])] - figures[1]).max() < 12


def test_a_panning_camera_attends_only_to_what_moves():
    frames = [frame(n, [walker(n)], pan=5 * n) for n in range(2)]
    (box,) = looks(frames)[1].boxes
    assert np.abs(box - walker(1)).max() < 12
    said_to_stand = [(replace(each, intrinsics=LENS), ls.Pose(stamp=each.stamp, pose=np.eye(4))) for each in frames]
    assert np.ptp(looks(said_to_stand)[1].boxes[0, ::2]) > 400


def test_the_budget_holds():
    assert 3 <= sum(len(look.boxes) for look in looks(two_walkers(25), rate=4, sweep=True)) <= 5


@pytest.mark.parametrize("left_half", [[[0, 0, 240, 360]], np.array([[True, False]])])
def test_inhibited_boxes_and_masks_are_not_attended(left_half):
    seen = looks(two_walkers(6), inhibit=rx.subject.BehaviorSubject(left_half))
    assert np.vstack([look.boxes for look in seen])[:, 0].min() > 240
    assert seen[-1].inhibited[-1].tolist() == [0, 0, 240, 360]


def test_an_excited_region_is_inhibited_until_it_changes():
    frames = (frame(n, [walker(0)] if n >= 5 else []) for n in range(9))
    seen = looks(frames, excite=rx.subject.BehaviorSubject([[20, 80, 100, 220]]))
    assert [n for n, look in enumerate(seen) if "excitation" in look.causes] == [0, 5]


def test_an_expected_stimulus_excites():
    seen = ls.Frame(stamp=0, image=frame(0, []).image, intrinsics=LENS)
    expected = ls.Feature(stamp=0, until=1, twist=np.zeros(6), pose=se3.pose((1, 0, 4)))
    assert np.allclose(looks([(seen, expected)])[0].boxes, [[290, 130, 390, 230]])


def test_bad_input_is_named():
    with pytest.raises(ls.InputError, match="rate"):
        op.attend(rate=0)
    with pytest.raises(ls.InputError, match="four finite numbers"):
        looks(two_walkers(2), excite=rx.subject.BehaviorSubject([[1, 2, 3]]))
    with pytest.raises(ls.InputError, match="takes a Frame"):
        looks([np.zeros((4, 4))])
