"""The things a camera can follow. A target's frame has x right, y up and z out of its face."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from numbers import Integral, Real
from typing import TypeAlias

import numpy as np

from liestream.errors import InputError
from liestream.messages import Array
from liestream.vision.targets import marker_families
from liestream.vision.targets.dot_plates import PlateFinder, anchor_dots
from liestream.vision.targets.finder import Finder
from liestream.vision.targets.markers import MarkerFinder

_LARGEST = 1.0  # metres; a greater number was most likely meant in millimetres or centimetres


@dataclass(frozen=True)
class Marker:
    """An AprilTag or ArUco marker, such as `Marker("36h11", id=3, size=0.06)`.

    `size` is the side of the black square in metres. The origin is at its centre.
    """

    family: str
    _: KW_ONLY
    id: int
    size: float

    def __post_init__(self) -> None:
        family = marker_families.family_name(self.family)
        count = len(marker_families.dictionary(family).bytesList)
        marker_id: object = self.id
        size: object = self.size
        if not isinstance(marker_id, Integral) or not 0 <= self.id < count:
            raise InputError(f"family {family} has no id {self.id!r}; give a whole number from 0 to {count - 1}")
        if not isinstance(size, Real) or not 0 < self.size < np.inf:
            raise InputError(f"a marker's size is the side of its black square in metres, above 0, not {self.size!r}")
        if self.size > _LARGEST:
            raise InputError(
                f"a marker's size is in metres, and {self.size:g} looks like millimetres or centimetres; "
                f"for {self.size:g} mm give size={self.size / 1000:g}"
            )
        for name, value in (("family", family), ("id", int(self.id)), ("size", float(self.size))):
            object.__setattr__(self, name, value)

    def __str__(self) -> str:
        return f"marker {self.family} id {self.id}"

    @property
    def points(self) -> Array:
        """The 4 x 3 corners in the marker's frame, in metres, clockwise from the top left."""
        return np.array([[-1, 1, 0], [1, 1, 0], [1, -1, 0], [-1, -1, 0]], dtype=np.float64) * (self.size / 2)

    def finder(self) -> Finder:
        """A fresh finder, for the frames of one camera."""
        return MarkerFinder(self.family, self.id, self.points)


@dataclass(frozen=True)
class DotPlate:
    """Four or more round dots of one size on a plain plate: bright on dark, or with `dark=True` dark on bright.

    `dots` holds the x and y of their centres in the plate's frame, in metres. Their size need not be known.
    """

    dots: tuple[tuple[float, float], ...] = ((-0.07, 0.06), (0.07, 0.06), (0.07, -0.06), (-0.07, -0.06))
    _: KW_ONLY
    dark: bool = False

    def __post_init__(self) -> None:
        try:
            dots = tuple((float(x), float(y)) for x, y in self.dots)
        except (TypeError, ValueError):
            raise InputError(f"dots are pairs of numbers, ((x, y), ...) in metres, not {self.dots!r}") from None
        if len(dots) < 4 or len(set(dots)) < len(dots) or not np.isfinite(dots).all():
            raise InputError(f"a plate needs four or more dots at different, finite places, not {dots}")
        if (extent := np.ptp(dots, axis=0).max()) > _LARGEST:
            raise InputError(
                f"dots are in metres, and a plate {extent:g} across looks like millimetres or centimetres; "
                "divide them by 1000 or 100"
            )
        if anchor_dots(np.array(dots)) is None:
            raise InputError("a plate needs four neighbouring dots of which no three lie on a line; move or add a dot")
        object.__setattr__(self, "dots", dots)
        object.__setattr__(self, "dark", bool(self.dark))

    def __str__(self) -> str:
        return f"plate of {len(self.dots)} {'dark' if self.dark else 'bright'} dots"

    @property
    def points(self) -> Array:
        """The N x 3 centres of the dots in the plate's frame, in metres."""
        return np.column_stack([self.dots, np.zeros(len(self.dots))])

    def finder(self) -> Finder:
        """A fresh finder, for the frames of one camera."""
        return PlateFinder(self.points, self.dark)


Target: TypeAlias = Marker | DotPlate


def parse_target(words: str) -> Target:
    """The target that a command line names: FAMILY:ID:SIZE such as "36h11:3:0.06", or "dots" for the default plate."""
    if words.strip().lower() == "dots":
        return DotPlate()
    try:
        family, number, size = words.split(":")
        marker_id, metres = int(number), float(size.replace(",", "."))
    except ValueError:
        raise InputError(f"a marker is FAMILY:ID:METRES, such as 36h11:3:0.06, or dots; not {words!r}") from None
    return Marker(family, id=marker_id, size=metres)


def target_words(target: Target) -> str:
    """The inverse of `parse_target`."""
    if isinstance(target, Marker):
        return f"{target.family}:{target.id}:{target.size!r}"
    if target != DotPlate():
        raise InputError(f"a {target} of your own has no short name; give it in Python")
    return "dots"
