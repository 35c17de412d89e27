"""Boards are drawn here by tracing each pixel's ray through a known lens."""

import functools
import json

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from typer import Typer
from typer.testing import CliRunner

import liestream as ls
from liestream.cli.calibrate_camera import camera
from liestream.cli.output import command
from liestream.config.setup import load_setup
from liestream.vision.calibration.boards import BoardView, parse_board
from liestream.vision.calibration.lens_fit import fit_lens

LENS = ls.Intrinsics(width=640, height=480, fx=560, fy=563, cx=326, cy=234, distortion=(-0.2, 0.08, 0.001, -0.002))
GRID = np.mgrid[:480, :640][::-1].reshape(2, -1).T
PLACES = [(x, y) for x in (-0.105, 0, 0.105) for y in (-0.075, 0, 0.075)] + [(0.02, 0.01), (-0.02, 0)]


@functools.cache
def rays():
    return np.column_stack([ls.vision.normalise(GRID, LENS), np.ones(len(GRID))]).astype(np.float32)


def poses(tilt=0.5, reach=1.0):
    for index, (x, y) in enumerate(PLACES):
        turn = Rotation.from_rotvec([tilt * np.cos(2.4 * index), tilt * np.sin(2.4 * index), 0])
        yield (turn * Rotation.from_rotvec([0, 0, 1.5])).as_matrix(), np.array([reach * x, reach * y, 0.42])


@functools.cache
def photographs(kind):
    if kind == "chessboard":
        face, metres = np.kron(np.indices((10, 7)).sum(axis=0) % 2 * 255, np.ones((40, 40))), 0.02 / 40
    else:
        codes = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_5X5_250)
        face, metres = cv2.aruco.CharucoBoard((7, 9), 0.022, 0.0165, codes).generateImage((392, 504)), 0.022 / 56
    face = cv2.GaussianBlur(np.pad(face, 20, constant_values=255).astype(np.float32), (0, 0), 0.4 * 0.00075 / metres)
    images, random = [], np.random.default_rng(0)
    for turn, place in poses():
        hit = rays() @ np.linalg.inv(np.column_stack([turn[:, :2], place])).T
        at = hit[:, :2] / hit[:, 2:] / metres + (np.array(face.shape[::-1]) - 1) / 2
        seen = cv2.remap(face, at.reshape(480, 640, 2).astype(np.float32), None, cv2.INTER_LINEAR, borderValue=255)
        images.append((30 + 0.75 * seen + random.normal(0, 2, seen.shape)).astype(np.uint8))
    return images


def calibrate(folder, images, *options):
    for index, image in enumerate(images):
        cv2.imwrite(str(folder / f"{index}.pgm"), image)
    app = Typer()
    app.command()(command(camera))
    done = CliRunner().invoke(app, [*map(str, options), "--json"], catch_exceptions=False)
    return done.exit_code, json.loads(done.stdout)


def assert_true(lens):
    assert [lens.fx, lens.fy, lens.cx, lens.cy] == pytest.approx([560, 563, 326, 234], abs=1.5)
    inside = np.abs(GRID - (320, 240)).max(axis=1) < 230
    assert np.abs(ls.vision.project(rays()[inside][::97], lens) - GRID[inside][::97]).max() < 2


@pytest.mark.parametrize("kind", ["chessboard", "charuco"])
def test_the_lens_is_found_and_saved(tmp_path, kind):
    images = photographs(kind)
    out, setup = tmp_path / "c.yaml", tmp_path / "s.toml"
    status, said = calibrate(tmp_path, [*images, images[0]], tmp_path, "--board", kind, "--out", out, "--setup", setup)
    assert status == 0
    assert said["used"] < said["found"]
    assert_true(ls.vision.load_intrinsics(out))
    assert_true(load_setup(setup).intrinsics)
    assert "--force" in calibrate(tmp_path, [], tmp_path, "--out", out)[1]["error"]


def test_a_blurred_and_a_bent_view_are_left_out(tmp_path):
    images = photographs("chessboard")
    wave = GRID + np.column_stack([2 * np.sin(GRID[:, 1] / 25), np.zeros(len(GRID))])
    bent = cv2.remap(images[4], wave.reshape(480, 640, 2).astype(np.float32), None, cv2.INTER_LINEAR)
    _, said = calibrate(tmp_path, [*images[:4], bent, *images[5:-1], cv2.blur(images[-1], (7, 1))], tmp_path)
    assert (said["blurred"], said["outliers"]) == (1, 1)
    assert_true(ls.Intrinsics(**said["intrinsics"]))


def test_a_live_camera_that_shows_one_view_is_refused(tmp_path):
    status, said = calibrate(tmp_path, photographs("chessboard")[:1] * 6, "--camera", f"video:{tmp_path}")
    assert status == 2
    assert "only 1 of" in said["error"]


def test_another_board_is_named(tmp_path):
    _, said = calibrate(tmp_path, photographs("chessboard")[:1], tmp_path, "--board", "charuco")
    assert "in none of 1 images" in said["error"]


def corners(seed=0, **options):
    points, random = parse_board("chessboard").points, np.random.default_rng(seed)
    placed = ((points - points.mean(axis=0)) @ turn.T + place for turn, place in poses(**options))
    return [BoardView(points, ls.vision.project(p, LENS) + random.normal(0, 0.15, (54, 2)), 1.0) for p in placed]


@pytest.mark.parametrize("options", [{"tilt": 0}, {"tilt": 0.05}, {"reach": 0.1}])
def test_views_that_leave_the_lens_uncertain_are_refused_with_a_remedy(options):
    with pytest.raises(ls.InputError, match="tilt the board" if "tilt" in options else "add views"):
        fit_lens(corners(**options), (640, 480))


def test_the_uncertainty_matches_the_scatter():
    fits = [fit_lens(corners(seed), (640, 480)) for seed in range(10)]
    errors = [
        np.subtract([f.intrinsics.fx, f.intrinsics.fy, f.intrinsics.cx, f.intrinsics.cy], [560, 563, 326, 234])
        / f.uncertainty
        for f in fits
    ]
    assert 0.6 < np.sqrt(np.mean(np.square(errors))) < 1.5
