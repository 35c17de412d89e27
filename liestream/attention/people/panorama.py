"""Splits a 360-degree equirectangular panorama into four perspective views, and merges the people found in them."""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import cv2
import numpy as np
from scipy.optimize import linear_sum_assignment

from liestream.errors import InputError
from liestream.messages import Array, Frame, Intrinsics, People, Person
from liestream.streams.clock import nanoseconds

VIEWS = 4
_QUARTER = math.tau / VIEWS
_HALF_WIDE, _HALF_HIGH = math.radians(55), math.radians(50)
_MAX_WIDTH = 2880  # pixels; a wider panorama is scaled down to this
_MIN_IOU = 0.3  # intersection over union, within the wedge that two views share
_MEMORY, _JUMP = nanoseconds(1.0), math.radians(12)  # within which a person who vanished at a seam is recognised again


def split(frame: Frame) -> list[Frame]:
    """Level views of 110 by 100 degrees, ahead, left, behind and right. The horizon is the panorama's middle row."""
    image = frame.image
    height, width = image.shape[:2]
    if not 64 <= width <= 32768 or not 1.98 * height <= width <= 12 * height:
        raise InputError(
            f"a 360-degree panorama is 64 to 32768 pixels wide and 2 to 12 times its height, not {width}x{height}"
        )
    if width > _MAX_WIDTH:
        image = np.asarray(cv2.resize(image, (_MAX_WIDTH, height * _MAX_WIDTH // width), interpolation=cv2.INTER_AREA))
    wrapped = cv2.copyMakeBorder(image, 0, 0, 1, 1, cv2.BORDER_WRAP)
    return [
        Frame(stamp=frame.stamp, image=np.asarray(cv2.remap(wrapped, *maps, cv2.INTER_LINEAR)), intrinsics=_lens(width))
        for maps in _maps(image.shape[1], image.shape[0])
    ]


def _lens(width: int) -> Intrinsics:
    focal = min(width, _MAX_WIDTH) / math.tau
    across, down = (2 * round(focal * math.tan(half)) for half in (_HALF_WIDE, _HALF_HIGH))
    return Intrinsics(width=across, height=down, fx=focal, fy=focal, cx=(across - 1) / 2, cy=(down - 1) / 2)


def _angles(lens: Intrinsics, column: Array, row: Array) -> tuple[Array, Array]:
    """The azimuth, anticlockwise from the view's axis, and the elevation above the horizon."""
    x, y = (column - lens.cx) / lens.fx, (row - lens.cy) / lens.fy
    return -np.arctan(x), -np.arctan2(y, np.hypot(x, 1))


@functools.lru_cache(maxsize=2)
def _maps(width: int, height: int) -> list[tuple[Any, Any]]:
    lens, scale = _lens(width), width / math.tau
    rows, columns = np.indices((lens.height, lens.width), dtype=np.float64)
    azimuth, elevation = _angles(lens, columns, rows)
    down = ((height - 1) / 2 - elevation * scale).astype(np.float32)
    across = [(width / 2 - (azimuth + view * _QUARTER) * scale) % width + 0.5 for view in range(VIEWS)]
    return [cv2.convertMaps(x.astype(np.float32), down, cv2.CV_16SC2) for x in across]


@dataclass(frozen=True, eq=False)
class _Observation:
    """A person in one view. `span` is the least azimuth and elevation, then the greatest, from that view's axis."""

    view: int
    person: Person
    span: Array

    @property
    def key(self) -> tuple[int, int]:
        return self.view, self.person.id

    @property
    def azimuth(self) -> float:
        return float(self.span[0] + self.span[2]) / 2

    @property
    def bearing(self) -> float:
        return math.remainder(self.azimuth + self.view * _QUARTER, math.tau)


class Merger:
    """Merges the tracks of the four views. An identity is handed on where two views see the same person."""

    def __init__(self) -> None:
        self._numbers = itertools.count(1)
        self._names: dict[tuple[int, int], tuple[int, int]] = {}  # a view's track: its identity, and when last seen
        self._last: dict[int, tuple[int, float]] = {}  # an identity: when last seen, and at what bearing

    def merge(self, views: Sequence[People], width: int, height: int) -> People:
        """Boxes are in pixels of the panorama. One that lies across its ends has its right edge beyond `width`."""
        stamp, lens = views[0].stamp, _lens(width)
        observed = [[_observe(view, person, lens) for person in people.people] for view, people in enumerate(views)]
        groups = sorted(_grouped(observed), key=lambda group: abs(group[0].azimuth))
        self._last = {name: last for name, last in self._last.items() if stamp - last[0] <= _MEMORY}
        self._names = {key: named for key, named in self._names.items() if stamp - named[1] <= 10 * _MEMORY}
        named: dict[int, list[_Observation]] = {}
        nameless = []
        for group in groups:
            known = {self._names[seen.key][0] for seen in group if seen.key in self._names} - named.keys()
            if known:
                named[min(known)] = group
            else:
                nameless.append(group)
        for group in nameless:
            named[self._vanished_near(group[0], named) or next(self._numbers)] = group
        for name, group in named.items():
            self._last[name] = stamp, group[0].bearing
            self._names.update({seen.key: (name, stamp) for seen in group})
        return People(stamp=stamp, people=tuple(_merged(name, named[name], width, height) for name in sorted(named)))

    def _vanished_near(self, seen: _Observation, present: dict[int, list[_Observation]]) -> int | None:
        if abs(seen.azimuth) < _QUARTER - _HALF_WIDE - _JUMP:
            return None
        gaps = {
            name: abs(math.remainder(bearing - seen.bearing, math.tau))
            for name, (_, bearing) in self._last.items()
            if name not in present
        }
        return min((name for name in gaps if gaps[name] < _JUMP), key=gaps.__getitem__, default=None)


def _observe(view: int, person: Person, lens: Intrinsics) -> _Observation:
    left, top, right, bottom = person.box - 0.5
    middle = (left + right) / 2
    azimuth, elevation = _angles(lens, np.array([right, left, middle, middle]), np.array([top, top, bottom, top]))
    return _Observation(view, person, np.array([azimuth[0], elevation[2], azimuth[1], elevation[3]]))


def _grouped(observed: list[list[_Observation]]) -> list[list[_Observation]]:
    """Each person's one or two observations, the more central first. Pairs come from a linear assignment on IoU."""
    groups: list[list[_Observation]] = []
    paired: set[_Observation] = set()
    low, high = [_QUARTER - _HALF_WIDE, -np.inf] * 2, [_HALF_WIDE, np.inf] * 2
    for view in range(VIEWS):
        here, there = ([seen for seen in observed[v % VIEWS] if seen not in paired] for v in (view, view + 1))
        if not here or not there:
            continue
        a = np.clip([seen.span for seen in here], low, high)[:, None]
        b = np.clip(np.array([seen.span for seen in there]) + [_QUARTER, 0] * 2, low, high)[None]
        shared = (np.minimum(a[..., 2:], b[..., 2:]) - np.maximum(a[..., :2], b[..., :2])).clip(0).prod(axis=-1)
        areas = (a[..., 2:] - a[..., :2]).prod(axis=-1) + (b[..., 2:] - b[..., :2]).prod(axis=-1)
        overlap = shared / (areas - shared + 1e-12)
        for row, column in zip(*linear_sum_assignment(overlap, maximize=True), strict=True):
            if overlap[row, column] > _MIN_IOU:
                groups.append(sorted((here[row], there[column]), key=lambda seen: abs(seen.azimuth)))
                paired.update(groups[-1])
    return groups + [[seen] for seen in itertools.chain(*observed) if seen not in paired]


def _merged(name: int, group: list[_Observation], width: int, height: int) -> Person:
    best, scale = group[0], width / math.tau
    span = best.span + [best.view * _QUARTER, 0] * 2
    if len(group) > 1 and np.abs(best.span[::2]).max() > 0.98 * _HALF_WIDE:  # so near that neither view has it all
        other = group[1].span[::2] - group[1].azimuth + math.remainder(group[1].bearing - best.bearing, math.tau)
        other += span[::2].mean()
        span[::2] = min(span[0], other[0]), max(span[2], other[1])
    left, (top, bottom) = (width / 2 - span[2] * scale) % width, np.clip(height / 2 - span[[3, 1]] * scale, 0, height)
    box = np.array([left, top, left + (span[2] - span[0]) * scale, bottom])
    return replace(best.person, id=name, box=box, bearing=math.remainder(span[::2].mean(), math.tau))
