"""From a person's box to their position in the base frame, whose z axis is assumed to point up."""

from collections import deque
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from liestream.attention.people.trend import Trend
from liestream.errors import InputError
from liestream.messages import Array, Frame, Intrinsics, People, Person
from liestream.streams.clock import nanoseconds
from liestream.vision.projection import normalise, pixels_of

_HALF_THICKNESS = 0.12  # metres from what the camera sees of a body to its middle
_REACH = 0.45  # metres from the trunk within which a depth pixel belongs to the body
_USUAL_WIDTH, _USUAL_HEIGHT = 0.5, 1.7
_MAX_DEPTH = 30.0
_EDGE = 2.0  # pixels from the border within which a box counts as cut off
_MEMORY = nanoseconds(2.0)
_GRID = np.stack(np.meshgrid((np.arange(15) + 0.5) / 15, np.linspace(0.005, 0.995, 61)), axis=-1).reshape(-1, 2)
_TRUNK = np.abs(_GRID - 0.5).max(axis=1) < 0.25


@dataclass
class _Body:
    seen: int
    path: Trend = field(default_factory=lambda: Trend(0.6))
    heights: deque[float] = field(default_factory=lambda: deque(maxlen=50))
    widths: deque[float] = field(default_factory=lambda: deque(maxlen=50))

    @property
    def height(self) -> float | None:
        return float(np.median(self.heights)) if self.heights else None


class _View:
    def __init__(self, lens: Intrinsics, camera_in_base: Array) -> None:
        self.lens, self.axes, self.origin = lens, camera_in_base[:3, :3], camera_in_base[:3, 3]
        self.size = np.array([lens.width, lens.height])

    def rays(self, pixels: Array) -> Array:
        """The rays through pixels, in base axes and scaled to one metre of depth."""
        return np.asarray(normalise(pixels, self.lens) @ self.axes[:, :2].T + self.axes[:, 2])

    def ends(self, box: Array) -> tuple[Array, Array]:
        """The pixels of the feet and the head, where the plumb line through its centre leaves a box."""
        centre, down = (box[:2] + box[2:]) / 2, -self.axes[2]
        ray = normalise(centre, self.lens)
        step = pixels_of(ray + 1e-3 * (down[:2] - ray * down[2]), self.lens)[0] - pixels_of(ray, self.lens)[0]
        step *= np.min((box[2:] - centre) / (np.abs(step) + 1e-9))
        return centre + step, centre - step

    def cuts(self, pixels: Array) -> bool:
        return bool((pixels < _EDGE).any() or (pixels > self.size - 1 - _EDGE).any())

    def behind(self, surface: Array) -> Array:
        away = surface - self.origin[:2]
        return np.asarray(surface + _HALF_THICKNESS * away / (np.hypot(*away) + 1e-9))


class Locator:
    """Locates people by a frame's depth, or else where the ray to their feet meets the floor at z = `floor` metres."""

    def __init__(self, floor: float | None = None) -> None:
        if floor is not None and not (isinstance(floor, int | float | np.number) and abs(floor) <= 100):
            raise InputError(f"floor is its z in the base frame, in metres from -100 to 100, not {floor!r}")
        self._floor = floor
        self._bodies: dict[int, _Body] = {}

    def locate(self, people: People, frame: Frame, camera_in_base: Array) -> People:
        """The same people with position, velocity and height. Those who cannot be located are left unchanged."""
        if frame.intrinsics is None:
            raise InputError("placing people needs the camera's intrinsics; see `liestream calibrate camera`")
        if frame.depth is None and self._floor is None:
            raise InputError("this camera gives no depth, so placing people needs floor=, its z in the base frame")
        if frame.depth is not None and frame.depth.shape != frame.image.shape[:2]:
            raise InputError(f"depth must be aligned to the image, {frame.image.shape[:2]}, not {frame.depth.shape}")
        view, stamp = _View(frame.intrinsics, camera_in_base), people.stamp
        self._bodies = {key: body for key, body in self._bodies.items() if stamp - body.seen < _MEMORY}
        return replace(people, people=tuple(self._located(person, frame, view) for person in people.people))

    def _located(self, person: Person, frame: Frame, view: _View) -> Person:
        body = self._bodies.setdefault(person.id, _Body(frame.stamp))
        box = np.clip(person.box, 0, np.tile(view.size, 2))
        if not (box[2:] - box[:2] >= 1).all():
            return person
        middle = None if frame.depth is None else self._by_depth(body, box, frame.depth, view)
        if middle is None and self._floor is not None:
            middle = _by_floor(body, box, view, self._floor)
        if middle is None:
            return person
        body.seen = frame.stamp
        position, velocity = body.path.add(frame.stamp, middle)
        return replace(person, position=position, velocity=velocity, height=body.height)

    def _by_depth(self, body: _Body, box: Array, depth: NDArray[np.floating], view: _View) -> Array | None:
        pixels = np.minimum(box[:2] + _GRID * (box[2:] - box[:2]), view.size - 1).astype(int)
        depths = depth[pixels[:, 1], pixels[:, 0]]
        valid = (depths > 0) & (depths < _MAX_DEPTH)
        if (valid & _TRUNK).sum() < 0.1 * _TRUNK.sum():
            return None
        points, trunk = view.origin + view.rays(pixels[valid]) * depths[valid, None], _TRUNK[valid]
        # Nearer than the median, since a loose box holds more of what lies behind than of what stands before.
        anchor = points[trunk][np.argsort(depths[valid][trunk])[int(0.35 * trunk.sum())]]
        close = np.hypot(*(points - anchor)[:, :2].T) < _REACH
        surface = np.median(points[close & trunk, :2], axis=0)
        top, bottom = points[close, 2].max(), points[close, 2].min() if self._floor is None else self._floor
        feet, head = view.ends(box)
        if not view.cuts(head) and (self._floor is not None or not view.cuts(feet)):
            body.heights.append(float(top - bottom))
        if self._floor is not None:
            top = bottom + (body.height or max(top - bottom, _USUAL_HEIGHT))
        return np.append(view.behind(surface), (top + bottom) / 2)


def _by_floor(body: _Body, box: Array, view: _View, floor: float) -> Array | None:
    feet, head = view.ends(box)
    down, up, centre = view.rays(np.array([feet, head, (box[:2] + box[2:]) / 2]))
    above = view.origin[2] - floor
    depth = above / -down[2] if above > 0 and down[2] < -above / _MAX_DEPTH else np.inf
    upright = abs(feet - head)[1] >= abs(feet - head)[0]
    breadth = (box[2] - box[0]) / view.lens.fx if upright else (box[3] - box[1]) / view.lens.fy
    if view.cuts(feet):  # the feet are out of sight, so the distance comes from the width
        by_width = view.origin + centre * (np.median(body.widths) if body.widths else _USUAL_WIDTH) / breadth
        place, limit = by_width[:2], view.origin[:2] + down[:2] * min(depth, _MAX_DEPTH)
        place = min(place, view.behind(limit), key=lambda point: float(np.hypot(*(point - view.origin[:2]))))
    elif np.isfinite(depth):
        place = view.behind(view.origin[:2] + depth * down[:2])
        distance = np.hypot(*(place - view.origin[:2]))
        if not view.cuts(head) and np.hypot(*up[:2]) > 0.3 * abs(up[2]):  # from straight above, height does not show
            body.heights.append(float(above + distance * up[2] / np.hypot(*up[:2])))
        if not view.cuts(box.reshape(2, 2)):
            middle = np.append(place, floor + (body.height or _USUAL_HEIGHT) / 2)
            body.widths.append(float(breadth * (middle - view.origin) @ view.axes[:, 2]))
    else:
        return None
    return np.append(place, floor + (body.height or _USUAL_HEIGHT) / 2)
