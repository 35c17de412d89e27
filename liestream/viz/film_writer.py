"""Writes images, one at a time, to an animated GIF or a video."""

from pathlib import Path
from typing import Self

import cv2
from PIL import Image as Picture

from liestream.errors import Fault
from liestream.messages import Image
from liestream.vision.images import as_bgr

VIDEO_CODECS = {".mp4": "mp4v", ".avi": "MJPG"}


class FilmWriter:
    """A film of the size of its first image. Use it in a `with` block, which completes the file.

    Args:
        path: Its suffix, ".gif" or one of `VIDEO_CODECS`, chooses the format. A GIF is held in memory until the end.
        fps: Frames a second.
        palette: For a GIF, the number of colours to choose for each frame, or an image whose colours all frames
            share, which keeps them from flickering.
    """

    def __init__(self, path: Path, fps: float, palette: int | Image = 128) -> None:
        self._path, self._fps, self._count = path, fps, 0
        self._palette = (
            palette if isinstance(palette, int) else _rgb(palette).quantize(255, Picture.Quantize.MAXCOVERAGE)
        )
        self._gif: list[Picture.Image] = []
        self._video: cv2.VideoWriter | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        if self._video is not None:
            self._video.release()
        if error is not None:
            return
        if self._gif:
            first, *rest = self._gif
            first.save(self._path, save_all=True, append_images=rest, duration=round(1000 / self._fps), loop=0)
        elif self._video is None:
            self._path.touch()
        else:  # OpenCV's writer does not report a full disk.
            video = cv2.VideoCapture(str(self._path))
            written = video.get(cv2.CAP_PROP_FRAME_COUNT)
            video.release()
            if written != self._count:
                raise Fault(f"the video holds {max(written, 0):.0f} of {self._count} frames; is the disk full?")

    def write(self, image: Image) -> None:
        """Adds a BGR or grey image."""
        if self._path.suffix != ".gif":
            self._write_video(as_bgr(image))
        elif isinstance(self._palette, int):
            self._gif.append(_rgb(image).quantize(self._palette, Picture.Quantize.FASTOCTREE))
        else:
            self._gif.append(_rgb(image).quantize(palette=self._palette, dither=Picture.Dither.NONE))
        self._count += 1

    def _write_video(self, image: Image) -> None:
        (height, width), suffix = image.shape[:2], self._path.suffix
        even = cv2.copyMakeBorder(image, 0, height % 2, 0, width % 2, cv2.BORDER_REPLICATE)  # Codecs crop an odd size.
        if self._video is None:
            codec = cv2.VideoWriter.fourcc(*VIDEO_CODECS[suffix])
            self._video = cv2.VideoWriter(str(self._path), codec, self._fps, even.shape[1::-1])
        if not self._video.isOpened():
            others = " or ".join(other for other in VIDEO_CODECS if other != suffix)
            raise Fault(f"OpenCV cannot write {width}x{height} images as {suffix} here; try {others}")
        self._video.write(even)


def _rgb(image: Image) -> Picture.Image:
    return Picture.fromarray(as_bgr(image)[..., ::-1])
