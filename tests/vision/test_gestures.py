"""Gestures of drawn hands, against what was drawn."""

import json
import math

import cv2
import numpy as np
import pytest
import reactivex as rx
from reactivex import operators as ops

import liestream as ls
from liestream import op
from liestream.demos.loader import load_demo
from liestream.jobs.train_gestures import train_gestures
from liestream.sim.hands import Hand, examples
from liestream.sim.table import Placed, Table, catalogue
from liestream.vision.gestures.classifier import GestureModel
from liestream.vision.gestures.reader import GestureReader, gesture_of, largest_hand
from tests.data import ROOT

TABLE = np.full((240, 320, 3), (140, 120, 90), np.uint8)
HAND = Hand(900)
POINTING = HAND.draw(TABLE, "point", (150, 120), 0, 500)


def save_hands(folder, people):
    for number, (kind, image, _, _) in enumerate(examples(range(people))):
        (folder / kind).mkdir(exist_ok=True)
        cv2.imwrite(str(folder / kind / f"{number // 4}.bmp"), image)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hands")
    save_hands(folder, people=16)
    cv2.imwrite(str(folder / "point" / "empty.png"), TABLE)
    assert str(folder / "point" / "empty.png") in train_gestures(folder, folder / "hands.json")[1]
    return folder / "hands.json"


def test_gestures_of_people_outside_the_training_set_are_recognised(file):
    model, right, misses, turns = GestureModel.load(file), [], [], []
    for kind, image, place, angle in examples(range(2000, 2025)):
        seen = gesture_of(largest_hand(image), model)
        right.append(seen.kind == kind)
        misses.append(np.linalg.norm(seen.place - place))
        assert seen.probabilities.sum() == pytest.approx(1)
        if seen.kind == kind == "point":
            turns.append(math.remainder(math.atan2(*seen.direction[::-1]) - angle, math.tau))
            assert misses[-1] < 4
    assert np.mean(right) >= 0.96
    assert np.median(misses) < 10
    assert np.median(np.abs(turns)) < math.radians(2)


def test_features_vary_but_are_invariant_to_rotation_and_handedness():
    features = largest_hand(POINTING).features
    assert np.count_nonzero(features) > 0.8 * len(features)
    for image in (np.rot90(POINTING), np.rot90(POINTING, 3), POINTING[::-1]):
        assert largest_hand(image.copy()).features == pytest.approx(features, rel=0.1, abs=0.1)


def test_only_what_reaches_in_and_is_not_inhibited_is_a_hand(file):
    reader, severed = GestureReader(GestureModel.load(file)), POINTING.copy()
    severed[:, :10] = TABLE[:, :10]
    assert reader.read(POINTING) == ()  # taken for the table
    assert reader.read(TABLE) == ()  # its absence is no hand
    assert reader.read(severed) == ()
    assert reader.read(POINTING, inhibited=(POINTING != TABLE).any(axis=2)) == ()
    assert reader.read((TABLE * np.linspace(0.8, 1.1, 320)[:, None]).astype(np.uint8)) == ()
    assert [hand.kind for hand in reader.read(POINTING)] == ["point"]


def test_places_are_in_the_pixels_of_a_large_frame(file):
    reader = GestureReader(GestureModel.load(file))
    (hand,) = [reader.read(cv2.resize(image, None, fx=3, fy=3)) for image in (TABLE, POINTING)][1]
    assert hand.place == pytest.approx((451, 361), abs=6)


@pytest.mark.parametrize(
    ("kind", "count", "places", "expected"),
    [
        ("point", 8, [(200, 190), (300, 120), (220, 120), (60, 120)], [2]),
        ("point", 1, [(220, 120)], []),
        ("point", 8, [(260, 108), (260, 132)], []),
        ("hold_out", 8, [(220, 120)], []),
    ],
)
def test_pointing_selects_the_first_part_along_the_finger(file, kind, count, places, expected):
    images = [TABLE, *count * [HAND.draw(TABLE, kind, (150, 120), 0, 500)], TABLE]
    frames = rx.of(*(ls.Frame(stamp=n * 10**8, image=image) for n, image in enumerate(images)))
    parts = tuple(ls.Part(id=n, name=None, centre=np.array(at, float), angle=0, score=1) for n, at in enumerate(places))
    selected = frames.pipe(op.gestures(file), op.pointed_at(rx.of(ls.Parts(stamp=0, parts=parts))), ops.to_list())
    assert [part.id for part in selected.run()] == expected


@pytest.mark.parametrize("change", [{"version": 2}, {"format": 1}, {"features": [[1]]}, {"kinds": 3}, {"kinds": [[]]}])
def test_a_damaged_model_is_refused(file, tmp_path, change):
    (tmp_path / "bad.json").write_text(json.dumps(json.loads(file.read_text()) | change))
    with pytest.raises(ls.InputError, match=r"bad\.json is no gesture model"):
        op.gestures(tmp_path / "bad.json")


def test_training_refuses_bad_folders_and_keeps_existing_files(file, tmp_path):
    with pytest.raises(ls.InputError, match="exists"):
        train_gestures(file.parent, file)
    save_hands(tmp_path, people=1)
    with pytest.raises(ls.InputError, match="5 or more examples"):
        train_gestures(tmp_path, tmp_path / "m.json")
    (tmp_path / "point").rename(tmp_path / "pointing")
    with pytest.raises(ls.InputError, match="pointing is no gesture"):
        train_gestures(tmp_path, tmp_path / "m.json")
    assert not (tmp_path / "m.json").exists()


def test_the_part_that_was_meant_is_selected(file):
    """The manual's page runs a whole scene, which fails unless the arm then picks that part."""
    demo = load_demo("workspace", {"seed": 2, "model": str(file)})
    assert demo.graph.run(2.6, clock="virtual").ok
    results = demo.results()
    assert results["selected"] == [results["meant"]]


def test_a_video_is_perceived_without_an_arm(file, tmp_path):
    (first, one), (second, other), *_ = catalogue(0).items()
    table, parts = Table((320, 240)), [Placed(first, one, (250, 150), 1), Placed(second, other, (230, 50), 2)]
    for n in range(18):
        image = table.render(parts, n / 30)
        cv2.imwrite(str(tmp_path / f"{n}.bmp"), HAND.draw(image, "point", (160, 150), 0, 500) if n > 3 else image)
    demo = load_demo("workspace", {"video": tmp_path, "model": str(file)})
    assert demo.graph.run(clock=demo.clock).ok
    assert demo.results() == {"frames": 18, "parts": 2, "gestures": {"point": 14}, "selected": [first]}


def test_a_model_of_version_1_still_reads_hands():
    """It holds features, so this fails if their meaning changes. Never write the file anew."""
    model = GestureModel.load(ROOT / "tests/fixtures/gestures1.json")
    assert model.counts == {"point": 12, "grasp": 12, "hold_out": 12, "other": 12}
    seen = [(kind, gesture_of(largest_hand(image), model).kind) for kind, image, _, _ in examples([2000, 2001])]
    assert [pair for pair in seen if pair[0] != pair[1]] == []
