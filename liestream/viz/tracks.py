"""Tracks of people as rows in the MOTChallenge layout, and drawn on a frame with the attended regions."""

import cv2
import numpy as np

from liestream.messages import Array, Attended, Frame, Image, People
from liestream.vision.images import as_bgr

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
    plain = as_bgr(frame.image)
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


def _corners(box: Array) -> tuple[tuple[int, int], tuple[int, int]]:
    left, top, right, bottom = np.rint(np.clip(box, -1e5, 1e5)).astype(int).tolist()
    return (left, top), (right, bottom)
