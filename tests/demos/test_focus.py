import math

import numpy as np
import pytest

import liestream as ls
from liestream.attention.people.gaze import RADIUS, Gaze
from liestream.demos.focus.world import Judge, figures
from liestream.demos.loader import load_demo
from liestream.lie import Association, se3
from liestream.messages import People, Person
from liestream.sim.people import LENS

LEVEL = np.array([[0.0, 0, 1, 0], [-1, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, 1]])


def test_the_camera_centres_one_person_glances_at_a_newcomer_and_returns(tmp_path):
    demo = load_demo("focus", {"seed": 6, "pictures": tmp_path})
    assert demo.graph.run(9, "virtual").ok
    results = demo.results()
    assert results["success"], results
    assert results["error_degrees"] < 1.5
    assert len(demo.finish()) == 2


def test_a_real_detector_needs_a_real_camera():
    with pytest.raises(ls.InputError, match="give a --camera"):
        load_demo("focus", {"model": "m.onnx"})


@pytest.mark.parametrize("aim", [lambda t: (0.5, 0.5), lambda t: (1, 0), lambda t: (t % 2 < 1, t % 2 >= 1)])
def test_the_judge_fails_averaging_never_glancing_and_dithering(aim):
    people = figures(LEVEL, 0)
    judge = Judge(people, -0.85)
    for seconds in np.arange(0, 10, 0.02):
        x, y = np.array(aim(seconds), float) @ [figure.path(seconds) for figure in people[:2]]
        judge.update(round(seconds * 1e9), lambda x=x, y=y: se3.pose((0, 0, 0), (0, 0, math.atan2(y, x))) @ LEVEL)
    assert not judge.results()["success"]


def pans(bearings, seconds, antis=True):
    """An ideal camera's pan in degrees to the right, ten times a second. Whoever comes back has a new track."""
    gaze, association, camera, tracks, result = Gaze(np.eye(4)), Association(RADIUS), np.eye(4), {}, []
    for step in range(10 * seconds):
        stamp, pan = step * 10**8, math.degrees(math.atan2(camera[0, 2], camera[2, 2]))
        seen = {who: at - pan for who, at in enumerate(bearings(step / 10)) if at is not None and abs(at - pan) < 35}
        tracks = {who: tracks.get(who, 100 * step + who) for who in seen}
        columns = {who: LENS.cx + LENS.fx * math.tan(math.radians(off)) for who, off in seen.items()}
        people = [Person(id=tracks[who], box=np.array([x - 9, 70, x + 9, 169]), score=1) for who, x in columns.items()]
        choice = gaze.update(People(stamp=stamp, people=tuple(people)), LENS, camera)
        for slot, (reflex, anti) in enumerate(zip(choice.reflexes, choice.antis, strict=True)):
            association.reflex(slot, reflex)
            if antis:
                association.intend(slot, anti)
        if (feature := association.result(stamp)) is not None:
            camera = feature.moved(feature.origin)
        result.append(pan)
    return np.array(result)


def test_without_anti_features_the_camera_centres_the_mean():
    def apart(t):
        return 2 + 5 * t, -6 - 5 * t

    assert pans(apart, 2)[-1] == pytest.approx(11, abs=0.2)
    assert pans(apart, 2, antis=False)[-1] == pytest.approx(-2, abs=0.2)


def test_it_returns_to_somebody_who_left_the_view_during_the_glance():
    pan = pans(lambda t: (0, min(10 + 15 * t, 50) if t > 1.2 else None), 7)
    assert pan.max() > 45
    assert np.abs(pan[35:]).max() < 0.5


def test_it_keeps_its_person_through_a_crossing_and_chooses_anew_when_they_are_gone():
    pan = pans(lambda t: (5 * t if t < 4 else None, 10), 8)
    assert np.abs(pan[10:40] - 0.5 * np.arange(9, 39)).max() < 0.2
    assert pan[-1] == pytest.approx(10, abs=0.2)


def test_a_crowd_does_not_displace_the_chosen_and_the_turn_is_bounded():
    assert np.abs(pans(lambda t: [0, *(np.arange(2, 32, 2) if t > 0.5 else ())], 3)).max() < 0.1
    assert pans(lambda t: [20 * t], 6).max() == pytest.approx(75, abs=0.1)
