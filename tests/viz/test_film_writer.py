import cv2
import numpy as np
import pytest
from PIL import Image

from liestream.errors import Fault
from liestream.viz.film_writer import FilmWriter


@pytest.mark.parametrize("suffix", [".mp4", ".avi"])
@pytest.mark.parametrize("shape", [(31, 45), (32, 45, 3), (1, 1, 3)])
def test_a_video_keeps_every_frame_and_pads_an_odd_size(tmp_path, suffix, shape):
    with FilmWriter(path := tmp_path / f"film{suffix}", 30000 / 1001) as film:
        for level in (40, 120, 200):
            film.write(np.full(shape, level, np.uint8))
    video = cv2.VideoCapture(str(path))
    frames = [video.read()[1] for _ in range(3)]
    assert frames[0].shape == (shape[0] + shape[0] % 2, shape[1] + 1, 3)
    assert [frame.mean() for frame in frames] == pytest.approx([40, 120, 200], abs=5)


@pytest.mark.parametrize("palette", [64, np.array([[[255, 0, 0], [0, 0, 255]]], np.uint8)])
def test_a_gif_has_the_colours_and_the_rate(tmp_path, palette):
    with FilmWriter(tmp_path / "film.gif", 10, palette) as film:
        film.write(np.full((5, 7, 3), (255, 0, 0), np.uint8))
        film.write(np.full((5, 7, 3), (0, 0, 255), np.uint8))
    with Image.open(tmp_path / "film.gif") as gif:
        assert (gif.n_frames, gif.size, gif.info["duration"]) == (2, (7, 5), 100)
        assert gif.convert("RGB").getpixel((0, 0)) == (0, 0, 255)


def test_a_video_that_cannot_be_opened_or_loses_frames_fails(tmp_path):
    def write(path, *shapes):
        with FilmWriter(path, 10) as film:
            for shape in shapes:
                film.write(np.zeros(shape, np.uint8))

    with pytest.raises(Fault, match="cannot write 8x6"):
        write(tmp_path / "missing/film.mp4", (6, 8))
    with pytest.raises(Fault, match="holds 1 of 2 frames"):
        write(tmp_path / "film.mp4", (16, 16), (32, 32))  # OpenCV silently drops a frame of another size.
