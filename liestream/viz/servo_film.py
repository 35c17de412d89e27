"""A short animation of a visual servo: the camera's view beside a stick figure of the arm."""

from collections import deque
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from liestream.messages import Array, Frame, Image, JointState, MovingPose, Sighting
from liestream.robots import Robot
from liestream.robots.robot import link_origins
from liestream.runtime.graph import Graph
from liestream.streams.clock import NS
from liestream.streams.history import History
from liestream.vision.images import as_bgr
from liestream.viz.film_writer import FilmWriter

_HEIGHT, RATE, _MOST_SHOTS = 300, 10, 120
_GREEN, _ORANGE, _BLUE, _INK, _FAINT = (70, 200, 40), (20, 140, 255), (180, 110, 40), (60, 60, 60), (215, 215, 215)
_ACROSS, _UPWARD = np.array([0.6, -0.8, 0.0]), np.array([0.3, 0.225, 0.927])  # the view's axes, in the base frame


class Thumbnails(dict[int, tuple[Image, float]]):
    """Small BGR copies of `RATE` frames a second, up to twelve seconds: by stamp, the image and its scale."""

    def add(self, frame: Frame) -> Image | None:
        """Keeps the frame if one is due, and returns its copy, which may be drawn on."""
        if len(self) >= _MOST_SHOTS or (self and frame.stamp - max(self) < 0.99 * NS / RATE):
            return None
        scale = _HEIGHT / frame.image.shape[0]
        small = cv2.resize(frame.image, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)[:_HEIGHT]
        self[frame.stamp] = as_bgr(np.asarray(small, np.uint8)), scale
        return self[frame.stamp][0]


@dataclass
class _Shot:
    stamp: int
    links: Array
    target: Array | None
    pixels: Array | None = None


class ServoFilm:
    """Films the first twelve seconds of a graph's streams "joints", "camera", "sightings" and "target".

    `goal` is the pixels at which the target's points should be, and `outline` those points in the target's frame.
    """

    def __init__(self, graph: Graph, robot: Robot, goal: Array | None, outline: Array | None) -> None:
        self._robot, self._goal, self._outline = robot, goal, outline
        self._joints: History[JointState] = History(1.0)
        self._targets: deque[MovingPose] = deque(maxlen=1)
        self._thumbnails, self._shots = Thumbnails(), list[_Shot]()
        graph["joints"].subscribe(self._joints.add)
        graph["camera"].subscribe(self._frame)
        graph["sightings"].subscribe(self._sighting)
        graph["target"].subscribe(self._targets.append)

    def save(self, path: Path) -> bool:
        """Writes a GIF, and tells whether there was anything to show."""
        if not self._shots:
            return False
        shown = [shot.links for shot in self._shots] + [self._target_points(shot) for shot in self._shots]
        flat = _projected(np.concatenate(shown))
        centre, scale = (flat.max(axis=0) + flat.min(axis=0)) / 2, 0.72 * _HEIGHT / np.ptp(flat, axis=0).max()
        trail: deque[Array] = deque(maxlen=3 * RATE)
        with FilmWriter(path, RATE, palette=64) as film:
            for shot in self._shots:
                trail.append(shot.links[-1])
                film.write(np.hstack([self._camera_view(shot), self._arm_view(shot, np.array(trail), centre, scale)]))
        return True

    def _frame(self, frame: Frame) -> None:
        if (state := self._joints.newest) is not None and self._thumbnails.add(frame) is not None:
            target = self._targets[0].pose if self._targets else None
            self._shots.append(_Shot(frame.stamp, link_origins(self._robot, state.q), target))

    def _sighting(self, sighting: Sighting) -> None:
        if self._shots and self._shots[-1].stamp == sighting.stamp:
            self._shots[-1].pixels = sighting.pixels

    def _target_points(self, shot: _Shot) -> Array:
        if shot.target is None or self._outline is None:
            return np.empty((0, 3))
        return np.asarray(self._outline @ shot.target[:3, :3].T + shot.target[:3, 3])

    def _camera_view(self, shot: _Shot) -> Image:
        thumbnail, scale = self._thumbnails[shot.stamp]
        image = thumbnail.copy()
        for pixel in () if self._goal is None else self._goal:
            cv2.circle(image, _subpixel(pixel * scale), 7 * 16, _ORANGE, 2, cv2.LINE_AA, 4)
        for pixel in () if shot.pixels is None else shot.pixels:
            cv2.circle(image, _subpixel(pixel * scale), 3 * 16, _GREEN, -1, cv2.LINE_AA, 4)
        caption(image, "camera: found in green" + ("" if self._goal is None else ", goal in orange"))
        return image

    def _arm_view(self, shot: _Shot, trail: Array, centre: Array, scale: float) -> Image:
        image = np.full((_HEIGHT, _HEIGHT, 3), 250, np.uint8)

        def draw(points: Array, colour: tuple[int, int, int], width: int, closed: bool = False) -> Array:
            pixels: Array = (_projected(points) - centre) * scale + (_HEIGHT / 2, _HEIGHT / 2 + 10)
            cv2.polylines(image, [np.rint(pixels * 16).astype(np.int32)], closed, colour, width, cv2.LINE_AA, 4)
            return pixels

        for offset in np.linspace(-1, 1, 11):
            draw(np.array([[offset, -1, 0], [offset, 1, 0]]), _FAINT, 1)
            draw(np.array([[-1, offset, 0], [1, offset, 0]]), _FAINT, 1)
        if len(outline := self._target_points(shot)):
            draw(outline, _GREEN, 2, closed=True)
        draw(trail, _ORANGE, 1)
        for pixel in draw(shot.links, _BLUE, 6):
            cv2.circle(image, _subpixel(pixel), 3 * 16, _INK, -1, cv2.LINE_AA, 4)
        caption(image, f"arm at {shot.stamp / NS:.1f} s")
        return image


def _projected(points: Array) -> Array:
    return np.column_stack([points @ _ACROSS, -points @ _UPWARD])


def _subpixel(pixel: Array) -> tuple[int, int]:
    return round(pixel[0] * 16), round(pixel[1] * 16)


def caption(image: Image, words: str, ink: tuple[int, int, int] = _INK) -> None:
    """Writes on a pale strip along the top of the image."""
    image[:22] = 250
    cv2.putText(image, words, (6, 16), cv2.FONT_HERSHEY_SIMPLEX, 0.45, ink, 1, cv2.LINE_AA)
