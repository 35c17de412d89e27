import shutil
import subprocess

import cv2
import numpy as np
import pytest
from typer.testing import CliRunner

import liestream as ls
from liestream.cli import app
from liestream.vision.calibration.boards import find_board, parse_board
from liestream.vision.targets.target import parse_target

PER_METRE = 5000  # pixels, at 127 an inch


def printed(folder, words, paper="a4"):
    if not shutil.which("pdftoppm"):
        pytest.skip("pdftoppm is absent")
    assert CliRunner().invoke(app, ["marker", words, "--out", str(folder / "m.pdf"), "--paper", paper]).exit_code == 0
    subprocess.run(["pdftoppm", "-r", "127", "-gray", "-singlefile", folder / "m.pdf", folder / "m"], check=True)
    return cv2.imread(str(folder / "m.pgm"), cv2.IMREAD_GRAYSCALE)


@pytest.mark.parametrize(("words", "paper"), [("36h11:3:0.06", "a4"), ("4x4_50:7:0.15", "letter"), ("dots", "a4")])
def test_the_finder_sees_the_page_at_true_size_with_the_printed_axes(tmp_path, words, paper):
    page = printed(tmp_path, words, paper)
    height, width = page.shape
    assert (width, height) == pytest.approx((1050, 1485) if paper == "a4" else (1080, 1397), abs=1)
    lens = ls.Intrinsics(width=width, height=height, fx=PER_METRE, fy=PER_METRE, cx=width / 2, cy=height / 2)
    seen = parse_target(words).finder().find(ls.Frame(stamp=0, image=page, intrinsics=lens))
    assert seen.pose[2, 3] == pytest.approx(1, abs=0.003)
    if words != "dots":  # which look the same upside down
        assert np.diag(seen.pose)[:3] == pytest.approx([1, -1, -1], abs=0.02)
    ruler = np.flatnonzero(page[height - 80, :600] < 200)
    assert np.ptp(ruler) == pytest.approx(0.1 * PER_METRE, abs=1.5)


@pytest.mark.parametrize("words", ["chessboard", "charuco", "charuco:6x8:0.025:4x4_50:0.018"])
def test_boards_are_whole_and_at_true_size(tmp_path, words):
    board = parse_board(words)
    view = find_board(printed(tmp_path, words, "letter"), board)
    assert len(view.pixels) == len(board.points)
    assert np.ptp(view.pixels, axis=0) == pytest.approx(PER_METRE * np.ptp(board.points[:, :2], axis=0), abs=1)


@pytest.mark.parametrize(("words", "said"), [("36h11:3:0.2", "at most 168 x 168"), ("chess", "chessboard or charuco")])
def test_refusals(tmp_path, words, said):
    done = CliRunner().invoke(app, ["marker", words, "--out", str(tmp_path / "m.pdf")])
    assert (done.exit_code, list(tmp_path.iterdir())) == (2, [])
    assert said in done.stderr
