"""AprilTag and ArUco markers. OpenCV detects one roughly, and a fit of its whole pattern refines the corners."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from numbers import Integral, Real

import cv2
import numpy as np

from liestream.errors import InputError
from liestream.messages import Array, Image, Intrinsics
from liestream.vision.images import Singles, grey_of
from liestream.vision.projection import pixels_of
from liestream.vision.targets import marker_families
from liestream.vision.targets.appearance import Artwork, Face, Footprints, black_boxes, sample_grid
from liestream.vision.targets.finder import MeasuredPoints, PlanarFinder, window
from liestream.vision.targets.other_copies import OtherCopies
from liestream.vision.targets.pattern_fit import fit_pattern
from liestream.vision.targets.target import LARGEST_SIZE, Finder, register_target

_READABLE_CELL = 6.0  # pixels; the window is resized to this, so one threshold serves every distance


@register_target("marker")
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
        if not isinstance(self.id, int | Integral) or not 0 <= self.id < count:
            raise InputError(f"family {family} has no id {self.id!r}; give a whole number from 0 to {count - 1}")
        if not isinstance(self.size, float | Real) or not 0 < self.size < np.inf:
            raise InputError(f"a marker's size is the side of its black square in metres, above 0, not {self.size!r}")
        if self.size > LARGEST_SIZE:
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
        """A new finder, for the frames of one camera."""
        return MarkerFinder(self.family, self.id, self.points)

    def face(self) -> Face:
        """Its picture with a white border, which unpacks as `(image, extent)`; see `ls.Target`."""
        return _MarkerFace(marker_families.cells(self.family, self.id), self.size)


class _MarkerFace(Face):
    def __init__(self, cells: Image, size: float) -> None:
        self._cells, self._size, self._cell = cells, size, size / len(cells)
        self._texture = np.pad(cells, 1, constant_values=1).astype(np.float32)
        half = size / 2 + 1.5 * self._cell
        self.extent = (-half, half, -half, half)

    def whiteness(self, pixels: Footprints) -> Singles:
        return sample_grid(self._texture, (self._cell, self._cell), pixels.x, pixels.y, pixels)

    def artwork(self) -> Artwork:
        side = 1000 * self._size
        caption = f"The black square is {side:g} mm. Keep a white border around it."
        return Artwork(caption, (side, side), black_boxes(self._cells, 0, 0, side, side), side / len(self._cells))


def find_markers(image: Image, family: str) -> dict[int, Array]:
    """Every marker of a family in a grey or BGR image, by id. It needs no intrinsics.

    Each has 4 x 2 corners in pixels, clockwise from the marker's own top left.
    """
    grey = grey_of(image)
    height, width = grey.shape
    pinhole = Intrinsics(width=width, height=height, fx=width, fy=width, cx=width / 2, cy=height / 2)
    found: dict[int, Array] = {}
    for marker_id, rough in _detect(_detector(family, windows=(5, 15, 10)), grey):
        fitted = fit_pattern(grey, marker_families.cells(family, marker_id), rough, pinhole)
        if fitted is not None:
            found[marker_id] = pixels_of(fitted.rays, pinhole)
    return dict(sorted(found.items()))


class MarkerFinder(PlanarFinder):
    """Tracks one marker, and keeps to the same copy of it."""

    def __init__(self, family: str, marker_id: int, points: Array) -> None:
        super().__init__(points)
        self._id, self._cells = marker_id, marker_families.cells(family, marker_id)
        self._nearby, self._anywhere = _detector(family, windows=(15, 15, 10)), _detector(family, windows=(5, 25, 10))
        self._copies = OtherCopies(self._search)

    def _measure(
        self, image: Image, intrinsics: Intrinsics, near: Array | None, reference: Array | None
    ) -> MeasuredPoints | None:
        grey = grey_of(image)
        for rough in self._guesses(grey, near):
            if (fitted := fit_pattern(grey, self._cells, rough, intrinsics)) is not None:
                self._copies.found(grey, rough)
                return fitted
        return None

    def _guesses(self, grey: Image, near: Array | None) -> Iterator[Array]:
        """Rough corners, the cheapest first. Beside a known copy, a prediction that has aged might lead to that one."""
        if not self._copies.known:
            yield from self._guesses_near(grey, near)
        yield from _likeliest_first(self._copies.without(self._search(grey), near), near)

    def _guesses_near(self, grey: Image, near: Array | None) -> Iterator[Array]:
        if near is not None and (part := window(grey, near, margin=0.4)) is not None:
            patch, origin = part
            side = np.linalg.norm(near - np.roll(near, 1, axis=0), axis=1).min()
            zoom = float(np.clip(_READABLE_CELL * len(self._cells) / max(side, 1), 16 / min(patch.shape), 3))
            read = [(marker_id, corners + origin) for marker_id, corners in _detect(self._nearby, patch, zoom)]
            yield from _likeliest_first([corners for marker_id, corners in read if marker_id == self._id], near)
            # A marker too blurred or too small to decode may still be at the prediction, unless another id was read
            # there. The fit might accept that one: in the large dictionaries some ids differ by a single cell.
            others = (corners for marker_id, corners in read if marker_id != self._id)
            if not any(np.linalg.norm((corners - near).mean(axis=0)) < side / 2 for corners in others):
                yield near

    def _search(self, grey: Image) -> list[Array]:
        return [corners for marker_id, corners in _detect(self._anywhere, grey) if marker_id == self._id]


def _likeliest_first(copies: list[Array], near: Array | None) -> list[Array]:
    """The nearest to the prediction first, or without one the largest."""
    return sorted(copies, key=lambda c: float(-np.ptp(c, axis=0).sum() if near is None else np.abs(c - near).sum()))


def _detector(family: str, windows: tuple[int, int, int]) -> cv2.aruco.ArucoDetector:
    """`windows` is the least and the greatest size of the thresholding window, and the step between them."""
    options = cv2.aruco.DetectorParameters()
    options.adaptiveThreshWinSizeMin, options.adaptiveThreshWinSizeMax, options.adaptiveThreshWinSizeStep = windows
    options.cornerRefinementMethod = cv2.aruco.CORNER_REFINE_SUBPIX
    options.minMarkerDistanceRate = 0.05  # or the outline of a narrow white margin displaces the marker inside it
    return cv2.aruco.ArucoDetector(marker_families.dictionary(family), options)


def _detect(detector: cv2.aruco.ArucoDetector, grey: Image, zoom: float = 1.0) -> list[tuple[int, Array]]:
    image: cv2.typing.MatLike = grey
    halved = 1
    while zoom * halved < 0.5:
        image, halved = cv2.pyrDown(image), 2 * halved
    rest = zoom * halved
    if rest != 1:
        image = cv2.resize(image, None, fx=rest, fy=rest, interpolation=cv2.INTER_LINEAR)
    corners, ids, _ = detector.detectMarkers(image)
    return [
        (int(marker_id), ((np.asarray(quad, dtype=np.float64).reshape(4, 2) + 0.5) / rest - 0.5) * halved)
        for marker_id, quad in zip(np.ravel(ids) if len(corners) else (), corners, strict=True)
    ]
