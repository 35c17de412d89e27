"""A robot, its scene and its tool's path, as a picture of four moments and as a short film."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import ArrayLike
from PIL import Image as Picture

from liestream.errors import InputError
from liestream.messages import Array, Box, Capsule, Cylinder, Image, JointState, Obstacle, Shape, Sphere
from liestream.messages.shapes import placement
from liestream.robots import Robot
from liestream.robots.body import Body
from liestream.streams.clock import NS
from liestream.viz.film_writer import FilmWriter
from liestream.viz.painter import Colour, Painter, Solid

_MOST_SHOTS, _FILM_SIZE, _PANEL_SIZE, _SUPERSAMPLING = 120, (560, 420), (640, 480), 2
_KINDS: dict[str, Colour] = {"solid": (205, 208, 212), "person": (150, 165, 80), "virtual": (40, 205, 255)}
_LINKS: tuple[Colour, ...] = ((215, 160, 95), (225, 218, 212))
_PATH, _INK = (30, 90, 240), (60, 55, 50)
_CORNERS = np.array(list(itertools.product((-0.5, 0.5), repeat=3)))
_RIMS = np.array([(math.cos(a), math.sin(a), z) for a in np.arange(24) * math.tau / 24 for z in (-0.5, 0.5)])


class _Shot(NamedTuple):
    stamp: int
    q: Array
    obstacles: tuple[Obstacle, ...]
    caption: str


class SceneFilm:
    """Keeps ten shots a second, and fewer in a run of over twelve seconds. Subscribe `joints` to the joint states.

    Args:
        robot: It is drawn with its collision shapes.
        obstacles: A function from a JointState to the obstacles to draw then. Virtual ones are translucent.
        title: The heading of the picture.
        colours: Red, green and blue from 0 to 255, by an obstacle's or a link's name up to its first "/".
        point: The point whose path is drawn, in metres in the tip frame.
        view: The viewpoint's azimuth and elevation, in radians.

    Attributes:
        caption: The text on the shots from now on.
    """

    def __init__(
        self,
        robot: Robot,
        obstacles: Callable[[JointState], Iterable[Obstacle]],
        *,
        title: str = "",
        colours: Mapping[str, tuple[int, int, int]],
        point: ArrayLike = (0.0, 0.0, 0.0),
        view: tuple[float, float],
    ) -> None:
        self._robot, self._body, self._obstacles, self._title, self._view = robot, Body(robot), obstacles, title, view
        self._colours = {name: (b, g, r) for name, (r, g, b) in colours.items()}
        self._point = placement(point, "the point whose path is drawn")[:, 3]
        self._shots: list[_Shot] = []
        self._step, self.caption = NS // 10, ""

    def joints(self, state: JointState) -> None:
        """Takes a joint state."""
        if self._shots and state.stamp - self._shots[-1].stamp < 0.99 * self._step:
            return
        self._shots.append(_Shot(state.stamp, state.q, tuple(self._obstacles(state)), self.caption))
        if len(self._shots) > _MOST_SHOTS:
            self._shots, self._step = self._shots[::2], 2 * self._step

    def save(self, stem: Path, moments: Sequence[float] = ()) -> list[str]:
        """Writes STEM.png and STEM.gif, and returns their paths. `moments` are up to four times (s) to picture."""
        shots = self._shots
        if not shots:
            return []
        solids = [self._solids(shot) for shot in shots]
        path = np.array([(self._robot.pose(shot.q) @ self._point)[:3] for shot in shots])
        extent = np.concatenate([_extent(s) for each in (*solids[::4], solids[-1]) for s in each])
        seconds = np.array([shot.stamp / NS for shot in shots])
        chosen = sorted([*moments, *np.linspace(seconds[-1], seconds[0], 4)][:4])

        def frame(painter: Painter, index: int, size: tuple[int, int]) -> Image:
            image, depth = painter.paint(solids[index])
            _draw_line(image, depth, painter.camera.pixels(path[: index + 1]), _PATH, 2 * image.shape[1] // size[0])
            small = np.asarray(cv2.resize(image, size, interpolation=cv2.INTER_AREA), np.uint8)
            _write(small, f"{seconds[index]:.1f} s  {shots[index].caption}", 0.5)
            return small

        fine = Painter(extent, (_SUPERSAMPLING * _PANEL_SIZE[0], _SUPERSAMPLING * _PANEL_SIZE[1]), *self._view)
        panels = [frame(fine, int(np.abs(seconds - moment).argmin()), _PANEL_SIZE) for moment in chosen]
        heading = np.full((40, 2 * _PANEL_SIZE[0], 3), panels[0][0, -1], np.uint8)
        _write(heading, self._title, 0.7)
        sheet = np.vstack([heading[: 40 if self._title else 0], np.hstack(panels[:2]), np.hstack(panels[2:])])
        quick = Painter(extent, _FILM_SIZE, *self._view)
        files = [f"{stem}.{ending}" for ending in ("png", "gif")]
        try:
            stem.parent.mkdir(parents=True, exist_ok=True)
            Picture.fromarray(sheet[..., ::-1]).save(files[0])
            with FilmWriter(Path(files[1]), 10, palette=sheet) as film:
                for index in range(len(shots)):
                    film.write(frame(quick, index, _FILM_SIZE))
        except OSError as error:
            raise InputError(
                f"{error.filename or stem}: {error.strerror}; give a place that can be written to"
            ) from None
        return files

    def _solids(self, shot: _Shot) -> list[Solid]:
        self._body.place(shot.q)
        own = self._body.shapes()
        links = list(dict.fromkeys(_group(piece) for piece in own))
        looks = [(piece, _LINKS[links.index(_group(piece)) % 2]) for piece in own]
        looks += [(obstacle, _KINDS[obstacle.kind]) for obstacle in shot.obstacles]
        solids = []
        for each, colour in looks:
            points, radius = _outline(each.shape)
            placed, opacity = points @ each.pose[:3, :3].T + each.pose[:3, 3], 0.45 if each.kind == "virtual" else 1.0
            solids.append(Solid(placed, radius, self._colours.get(_group(each), colour), opacity))
        return solids


def _group(obstacle: Obstacle) -> str:
    return obstacle.name.partition("/")[0]


def _outline(shape: Shape) -> tuple[Array, float]:
    """A Solid's points and radius. What has no thickness gets a millimetre."""
    if isinstance(shape, Sphere | Capsule):
        return np.outer((-0.5, 0.5), (0, 0, getattr(shape, "length", 0.0))), max(shape.radius, 1e-3)
    if isinstance(shape, Box):
        return _CORNERS * np.maximum(shape.size, 1e-3), 0.0
    if isinstance(shape, Cylinder):
        return _RIMS * np.maximum((shape.radius, shape.radius, shape.length), 1e-3), 0.0
    return shape.vertices, 0.0


def _extent(solid: Solid) -> Array:
    return np.reshape(solid.points[:, None] + 1.6 * solid.radius * _CORNERS, (-1, 3))


def _draw_line(image: Image, depth: Any, pixels: Array, colour: Colour, width: int) -> None:
    """Draws a polyline, thinner where something is in front of it."""
    columns, rows = (pixels[:, n].astype(int).clip(0, depth.shape[1 - n] - 1) for n in (0, 1))
    seen, fine = pixels[:, 2] > depth[rows, columns] - 2 * width, np.rint(pixels[:, :2] * 16).astype(np.int32)
    for n in range(len(fine) - 1):
        thickness = width if seen[n] and seen[n + 1] else max(width // 3, 1)
        cv2.polylines(image, [fine[n : n + 2]], False, colour, thickness, cv2.LINE_AA, 4)


def _write(image: Image, words: str, size: float) -> None:
    cv2.putText(image, words, (12, round(40 * size)), cv2.FONT_HERSHEY_SIMPLEX, size, _INK, 1, cv2.LINE_AA)
