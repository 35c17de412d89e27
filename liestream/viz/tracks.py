"""Files of tracks: a table in the MOT layout, and a video that shows them with the attention."""

from __future__ import annotations

from pathlib import Path

import cv2
import numpy as np

from liestream.errors import Fault
from liestream.messages import Array, Attended, Frame, Image, People

CODECS = {".mp4": "mp4v", ".avi": "MJPG"}

_ATTENDED, _INHIBITED, _TRACKED = (0, 215, 255), (255, 110, 40), (80, 230, 60)


def mot_rows(number: int, people: People) -> str:
    """A line for each person in the frame of this number: frame, id, left, top, width, height, score, -1, -1, -1."""
    rows = []
    for person in people.people:
        left, top, right, bottom = person.box
        box = f"{left:.2f},{top:.2f},{right - left:.2f},{bottom - top:.2f}"
        rows.append(f"{number},{person.id},{box},{person.score:.3f},-1,-1,-1\n")
    return "".join(rows)


def annotated(frame: Frame, attended: Attended, people: People) -> Image:
    """The frame in BGR, with inhibited regions tinted blue, attended ones in yellow and tracks in green."""
    plain = frame.image if frame.image.ndim == 3 else cv2.cvtColor(frame.image, cv2.COLOR_GRAY2BGR)
    tinted, unit = plain.copy(), max(1, round(min(plain.shape[:2]) / 540))
    for box in attended.inhibited:
        cv2.rectangle(tinted, *_corners(box), _INHIBITED, -1)
    image = np.asarray(cv2.addWeighted(plain, 0.7, tinted, 0.3, 0), np.uint8)

    def write(words: str, x: int, y: int, colour: tuple[int, int, int]) -> None:
        cv2.putText(image, words, (x, y), cv2.FONT_HERSHEY_SIMPLEX, 0.5 * unit, colour, unit, cv2.LINE_AA)

    for box in attended.boxes:
        cv2.rectangle(image, *_corners(box), _ATTENDED, unit)
    for person in people.people:
        (left, top), corner = _corners(person.box)
        cv2.rectangle(image, (left, top), corner, _TRACKED, 2 * unit)
        write(str(person.id), left, top - 4 * unit, _TRACKED)
    image[-22 * unit :, : 250 * unit] = 30
    for column, key in enumerate({"tracked": _TRACKED, "attended": _ATTENDED, "inhibited": _INHIBITED}.items()):
        write(key[0], (6 + 80 * column) * unit, len(image) - 6 * unit, key[1])
    return image


class VideoFile:
    """A video of the size of its first picture. The name's ending is one of `CODECS`."""

    def __init__(self, path: Path, fps: float) -> None:
        self._path, self._fps = path, fps
        self._writer: cv2.VideoWriter | None = None

    def write(self, image: Image) -> None:
        """Adds a picture in BGR."""
        height, width = image.shape[:2]  # OpenCV cuts odd sides to even ones, and the least to nothing
        image = np.pad(image, ((0, height % 2), (0, width % 2), (0, 0)), mode="edge") if (height | width) % 2 else image
        if self._writer is None:
            codec = cv2.VideoWriter.fourcc(*CODECS[self._path.suffix])
            self._writer = cv2.VideoWriter(str(self._path), codec, self._fps, image.shape[1::-1])
            if not self._writer.isOpened():
                raise Fault(f"OpenCV cannot write a {self._path.suffix} video here; try {' or '.join(CODECS)}")
        self._writer.write(image)

    def close(self) -> None:
        """Completes the file."""
        if self._writer is None:
            self._path.touch()
        else:
            self._writer.release()


def _corners(box: Array) -> tuple[tuple[int, int], tuple[int, int]]:
    left, top, right, bottom = np.rint(np.clip(box, -1e5, 1e5)).astype(int).tolist()
    return (left, top), (right, bottom)
