import cv2
import numpy as np
import pytest

import liestream as ls
from liestream.vision import load_intrinsics, save_intrinsics

LENS = ls.Intrinsics(width=640, height=480, fx=601.5, fy=602.25, cx=320.1, cy=239, distortion=(-0.1, 1e-05, 0, 0, 0.3))
ECHOED = """height: 480
width: 640
distortion_model: "plumb_bob"
D: [-0.1, 1e-05, 0.0, 0.0, 0.3]
K: [601.5, 0.0, 320.1, 0.0, 602.25, 239.0, 0.0, 0.0, 1.0]
---
height: 1
"""


def test_what_is_saved_loads_exactly(tmp_path):
    save_intrinsics(tmp_path / "c.yaml", LENS)
    assert load_intrinsics(tmp_path / "c.yaml") == LENS


@pytest.mark.parametrize("first_line", ["%YAML:1.0", "%YAML 1.2"])
def test_opencv_own_file(tmp_path, first_line):
    file = cv2.FileStorage(".yml", cv2.FILE_STORAGE_WRITE | cv2.FILE_STORAGE_MEMORY)
    fields = {"image_width": 640, "image_height": 480, "cameraMatrix": LENS.matrix}
    for name, value in (fields | {"dist_coeffs": np.array([LENS.distortion])}).items():
        file.write(name, value)
    (tmp_path / "c.yml").write_text(first_line + "\n" + file.releaseAndGetString().partition("\n")[2])
    assert load_intrinsics(tmp_path / "c.yml") == LENS


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_an_echoed_topic_as_any_shell_saves_it(tmp_path, encoding):
    (tmp_path / "c.yaml").write_text(ECHOED, encoding=encoding, newline="\r\n")
    assert load_intrinsics(tmp_path / "c.yaml") == LENS


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (ECHOED.replace("plumb_bob", "equidistant"), "'equidistant' is not supported"),
        ("fisheye_model: 1\n" + ECHOED, "'fisheye' is not supported"),
        (ECHOED.replace("width", "breadth"), "no image_width"),
        (ECHOED.replace("601.5, 0.0", "601.5, 2.0"), "without skew"),
        (ECHOED.replace("601.5", "nan"), "finite"),
        (ECHOED.replace("601.5", "!!python/name:math.pi ''"), "only numbers"),
        ("liestream_version: 2\n" + ECHOED, "upgrade"),
        ("a: 1\nb: }", "line 2"),
        ("[" * 100, "nested"),
        ('a: "\\U99999999"', "not valid YAML"),
        ("a: &x 1\nb: &x 2", "no camera_matrix"),
        (ECHOED.replace("640", "1e300"), "whole numbers of pixels"),
        ("", "no named fields"),
    ],
)
def test_refusals_name_the_file_and_the_cause(tmp_path, text, words):
    (tmp_path / "c.yaml").write_text(text)
    with pytest.raises(ls.InputError, match=f"c.yaml: .*{words}"):
        load_intrinsics(tmp_path / "c.yaml")
