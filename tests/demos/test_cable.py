import cv2
import numpy as np
import reactivex as rx
from reactivex import operators as ops

import liestream as ls
from liestream.demos.loader import load_demo
from tests.bench import NS, collected
from tests.vision.random_cables import random_cable


def test_a_knot_is_undone_and_teleoperation_shifts_the_path(monkeypatch):
    monkeypatch.setattr("liestream.demos.cable.world._CAMERA_PERIOD", 0.3)  # fewer frames to draw
    aside = ls.Feature(stamp=0, until=11 * NS, twist=[0, 0, 0, 0.06, 0, 0])
    demo = load_demo("cable", {"seed": 1}, [rx.interval(0.1).pipe(ops.map(lambda _: aside))])
    states = collected(demo.graph["joints"])
    assert demo.graph.run(clock="virtual").ok
    results = demo.results()
    assert results["success"]
    assert results["crossings_at_start"] == 1
    endings = [ending.partition(" at ")[0] for ending in results["actions"]]
    assert endings == ["grasp: success", "bring: failure", "unknot: success", "bring: success"]
    held_aside, last = (ls.Robot.ur5e().pose(states[n].q)[0, 3] for n in (round(10.9 / 0.008), -1))
    assert abs(held_aside - last - 0.06) < 0.01


def test_one_image_is_traced_without_an_arm(tmp_path):
    drawn = random_cable(501, 1)
    cv2.imwrite(str(tmp_path / "cable.png"), drawn.image)
    demo = load_demo("cable", {"video": tmp_path / "cable.png", "pictures": tmp_path / "out"})
    assert demo.graph.run(clock=demo.clock).ok
    assert np.allclose(demo.results()["crossings"], drawn.crossings, atol=3)
    assert cv2.imread(demo.finish()[0]).shape == drawn.image.shape
