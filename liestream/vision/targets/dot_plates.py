"""Plates of dots.

A homography maps any four points to any other four, so the blobs' positions alone do not identify a plate. Their
shapes do: mapped back to the plate by the homography of their centres, they must all be round and of one size.
"""

import itertools
import math
from dataclasses import KW_ONLY, dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from liestream.errors import InputError
from liestream.messages import Array, Image, Intrinsics
from liestream.vision import homography
from liestream.vision.images import Singles, grey_of
from liestream.vision.projection import normalise
from liestream.vision.targets.appearance import Artwork, Face, Footprints, ImageFace, coverage
from liestream.vision.targets.blobs import Blob, find_blobs
from liestream.vision.targets.finder import MeasuredPoints, PlanarFinder, window
from liestream.vision.targets.planar_pose import angle_between, mirrored_poses
from liestream.vision.targets.target import LARGEST_SIZE, Finder, register_target

Indices = NDArray[np.intp]

_LEVELS = 8  # thresholds for a search of the whole frame
_MOST_BLOBS = 200
_NEIGHBOURS = 8  # the other anchors are sought among this many blobs around the first
_WORST_SHAPE = 0.2  # relative error of a dot's radius in any direction
# What a radian of turn costs a labelling, in shape error: enough to outweigh blur, too little to keep a wrong one.
_TURN_COST, _TURN_COST_AT_FIRST = 0.07, 0.005
_UPRIGHT = np.diag([1.0, -1, -1, 1])
_PRINTED_RADIUS, _PRINTED_RIM = 9.0, 25.0  # mm; the default plate then fits A4 and Letter


@register_target("plate")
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
        if (extent := np.ptp(dots, axis=0).max()) > LARGEST_SIZE:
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
        """A new finder, for the frames of one camera."""
        return PlateFinder(self.points, self.dark)

    def face(self) -> Face:
        """Its picture, which unpacks as `(image, extent)`; see `ls.Target`."""
        return _PlateFace(self)


class _PlateFace(Face):
    def __init__(self, plate: DotPlate) -> None:
        gaps = [math.dist(*pair) for pair in itertools.combinations(plate.dots, 2)]
        self._plate, self._radius = plate, min(min(gaps) / 4, max(gaps) / 20)
        (x, y), rim = zip(*plate.dots, strict=True), 3 * self._radius
        self.extent = (min(x) - rim, max(x) + rim, min(y) - rim, max(y) + rim)

    def whiteness(self, pixels: Footprints) -> Singles:
        dots = np.zeros_like(pixels.x)
        reach = self._radius + np.minimum(pixels.width_x + pixels.width_y, self._radius) * 3
        for centre_x, centre_y in self._plate.dots:
            near = np.nonzero((np.abs(pixels.x - centre_x) < reach) & (np.abs(pixels.y - centre_y) < reach))
            x, y = pixels.x[near] - centre_x, pixels.y[near] - centre_y
            x_across, x_down, y_across, y_down = (slope[near] for slope in pixels.slopes)
            distance = np.hypot(x, y) + 1e-9
            width = np.hypot(x * x_across + y * y_across, x * x_down + y * y_down) / distance + 1e-9
            dots[near] += coverage(self._radius - distance, width)
        return 1 - dots if self._plate.dark else dots

    def artwork(self) -> Artwork:
        if self._plate != DotPlate():  # the printed radius and rim suit no other
            return ImageFace(*self).artwork()
        dots = 1000 * np.array(self._plate.dots)
        (across, down), (width, height) = np.ptp(dots, axis=0), 2 * (np.abs(dots).max(axis=0) + _PRINTED_RIM)
        caption = f"The dots' centres are {across:g} mm and {down:g} mm apart."
        background = [(-width / 2, -height / 2, width, height)]
        return Artwork(caption, (width, height), background, dots=tuple((x, y, _PRINTED_RADIUS) for x, y in dots))


@dataclass(frozen=True, eq=False)
class _Match:
    blobs: Indices  # one for each dot
    to_rays: Array
    radius: float  # metres
    error: float


def anchor_dots(dots: Array) -> Indices | None:
    """Four of N x 2 dots, three of them neighbours of the first, that fix a homography well. None if none do."""
    best, anchors = 0.02, None
    for first in np.argsort(-np.linalg.norm(dots - dots.mean(axis=0), axis=1), kind="stable")[:8]:
        nearest = np.argsort(np.linalg.norm(dots - dots[first], axis=1), kind="stable")[1:6]
        for others in itertools.combinations(nearest, 3):
            four = dots[[first, *others]]
            openness = np.abs(_signed_areas(four)).min() / np.linalg.norm(four - four[0], axis=1).max() ** 2
            if openness > best + 1e-6:
                best, anchors = openness, np.array([first, *others])
    return anchors


class PlateFinder(PlanarFinder):
    """Tracks one plate. Of the labellings of a symmetric plate it keeps the one nearest the last, upright at first."""

    def __init__(self, points: Array, dark: bool) -> None:
        super().__init__(points)
        anchors = anchor_dots(points[:, :2])
        assert anchors is not None
        self._dots, self._anchors, self._dark = points[:, :2], anchors, dark
        self._seen: list[Blob] = []

    def _measure(
        self, image: Image, intrinsics: Intrinsics, near: Array | None, reference: Array | None
    ) -> MeasuredPoints | None:
        bright = 255 - grey_of(image) if self._dark else grey_of(image)
        if near is not None and self._seen and (part := window(bright, near, margin=0.25)) is not None:
            level = float(np.mean([blob.background + blob.contrast / 2 for blob in self._seen]))
            blobs = find_blobs(part[0], [level], least_radius=min(blob.radius for blob in self._seen) / 2)
            if (measured := self._recognise(blobs, part[1], intrinsics, reference)) is not None:
                return measured
        darkest, brightest, *_ = cv2.minMaxLoc(bright)
        blobs = find_blobs(bright, np.linspace(darkest, brightest, _LEVELS + 2)[1:-1].tolist())
        return self._recognise(blobs, np.zeros(2), intrinsics, reference)

    def _recognise(
        self, blobs: list[Blob], origin: Array, intrinsics: Intrinsics, reference: Array | None
    ) -> MeasuredPoints | None:
        if len(blobs) < len(self._dots):
            return None
        blobs = sorted(blobs, key=lambda blob: -blob.contrast * blob.radius)[: max(_MOST_BLOBS, 2 * len(self._dots))]
        centres = np.array([blob.centre for blob in blobs]) + origin
        around = normalise(centres[:, None] + [(0, 0), (1, 0), (0, 1)], intrinsics).reshape(-1, 3, 2)
        rays, rays_per_pixel = around[:, 0], (around[:, 1:] - around[:, :1]).mT
        axes = rays_per_pixel @ np.array([blob.axes for blob in blobs])

        grown = (self._grow(four, rays, axes) for four in self._anchor_blobs(blobs, rays, axes))
        matches = [match for match in grown if match is not None]
        if not matches:
            return None
        match = min(matches, key=lambda match: match.error + self._rotation_cost(rays[match.blobs], reference))
        self._seen = [blobs[i] for i in match.blobs]
        each = np.array([blobs[i].variance * rays_per_pixel[i] @ rays_per_pixel[i].T for i in match.blobs])
        covariance = np.einsum("ij,iab->iajb", np.eye(len(each)), each).reshape(2 * len(each), -1)
        return MeasuredPoints(rays[match.blobs] - self._perspective_shift(match), covariance)

    def _anchor_blobs(self, blobs: list[Blob], rays: Array, axes: Array) -> Indices:
        """Each set of four blobs, in order, that could be the anchors."""
        radius, background, contrast = np.array([(blob.radius, blob.background, blob.contrast) for blob in blobs]).T
        alike = np.abs(np.log(radius / radius[:, None])) < math.log(2)
        alike &= np.abs(np.log(contrast / contrast[:, None])) < math.log(2.5)
        alike &= np.abs(background - background[:, None]) < 0.6 * contrast[:, None]
        apart = np.linalg.norm((rays - rays[:, None]) @ np.linalg.inv(axes).mT, axis=2)  # in radii, so on the plate
        apart[~alike | (apart < 2)] = np.inf
        sets = [
            (first, *others)
            for first, row in enumerate(apart)
            for others in itertools.permutations([i for i in np.argsort(row)[:_NEIGHBOURS] if row[i] < np.inf], 3)
        ]
        fours, anchors = np.array(sets, dtype=np.intp).reshape(-1, 4), self._dots[self._anchors]
        # The plate's y is up and the image's down, so the areas change sign.
        fours = fours[(_signed_areas(rays[fours]) * _signed_areas(anchors) < 0).all(axis=1)]
        errors, _ = _shape_errors(homography.fit(anchors, rays[fours]), anchors, axes[fours])
        return np.asarray(fours[errors < _WORST_SHAPE])

    def _grow(self, four: Indices, rays: Array, axes: Array) -> _Match | None:
        """Finds the other dots' blobs, outwards from the anchors."""
        dots, known, blobs = self._dots, self._anchors.tolist(), four.tolist()
        to_rays = homography.fit(dots[known], rays[blobs])
        for dot in np.argsort(np.linalg.norm(dots - dots[known].mean(axis=0), axis=1), kind="stable"):
            if dot in known:
                continue
            offsets = rays - homography.apply(to_rays, dots[dot : dot + 1])
            nearest = int(np.argmin((offsets**2).sum(axis=1)))
            if nearest in blobs or np.linalg.norm(np.linalg.solve(axes[nearest], offsets[nearest])) > 1:
                return None
            known.append(dot)
            blobs.append(nearest)
            to_rays = homography.fit(dots[known], rays[blobs])
        ordered = np.array(blobs)[np.argsort(known)]
        error, radius = _shape_errors(to_rays, dots, axes[ordered])
        match = _Match(ordered, to_rays, float(radius), float(error))
        return match if error < _WORST_SHAPE and not self._has_more_dots(match, rays, axes) else None

    def _has_more_dots(self, match: _Match, rays: Array, axes: Array) -> bool:
        """Whether the match is only part of some larger pattern, such as a calibration grid."""
        others = np.delete(np.arange(len(rays)), match.blobs)
        if not len(others):
            return False
        places = homography.apply(homography.inverse(match.to_rays), rays[others])
        low, high = self._dots.min(axis=0), self._dots.max(axis=0)
        close = (np.abs(places - (low + high) / 2) < 1.6 * (high - low)).all(axis=1)
        radii = np.linalg.svdvals(
            np.linalg.solve(homography.jacobians(match.to_rays, places[close]), axes[others[close]])
        )
        similar = places[close][(np.abs(radii / match.radius - 1) < _WORST_SHAPE).all(axis=1)]
        within = (np.abs(similar - (low + high) / 2) < (high - low) / 2 + match.radius).all(axis=1)
        return bool(within.any() or len(similar) > len(self._dots))

    def _rotation_cost(self, rays: Array, reference: Array | None) -> float:
        cost, attitude = (_TURN_COST_AT_FIRST, _UPRIGHT) if reference is None else (_TURN_COST, reference)
        return cost * min(angle_between(pose, attitude) for pose in mirrored_poses(self._points, rays))

    def _perspective_shift(self, match: _Match) -> Array:
        """The offset of each ellipse's centre from the image of its circle's centre c.

        The ellipse's centre is H (c c' - r^2 diag(1, 1, 0)) H' (0, 0, 1)', for the homography H and the radius r.
        Heikkila, Geometric Camera Calibration Using Circular Control Points, TPAMI 2000.
        """
        centres = np.column_stack([self._dots, np.ones(len(self._dots))]) @ match.to_rays.T
        ellipses = centres * centres[:, 2:] - match.radius**2 * (match.to_rays[:, :2] @ match.to_rays[2, :2])
        return np.asarray(ellipses[:, :2] / ellipses[:, 2:] - centres[:, :2] / centres[:, 2:])


def _signed_areas(four: Array) -> Array:
    """Twice the signed area of each of the four triangles of ... x 4 x 2 points."""
    a, b = four[..., [1, 2, 3, 0], :] - four, four[..., [2, 3, 0, 1], :] - four
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _shape_errors(to_rays: Array, dots: Array, axes: Array) -> tuple[Array, Array]:
    """How far the blobs are from equal circles on the plate, as a share of their radius; and that radius."""
    (a, b), (c, d) = np.moveaxis(homography.jacobians(to_rays, dots), (-2, -1), (0, 1))
    (p, q), (r, s) = np.moveaxis(axes, (-2, -1), (0, 1))
    area = np.abs(a * d - b * c) + 1e-30
    e, f, g, h = (d * p - b * r) / area, (d * q - b * s) / area, (a * r - c * p) / area, (a * s - c * q) / area
    turning, mirroring = np.hypot(e + h, f - g) / 2, np.hypot(e - h, f + g) / 2  # their sum and difference: the radii
    radii, ovality = np.maximum(turning, mirroring), np.minimum(turning, mirroring)
    radius = radii.mean(axis=-1, keepdims=True) + 1e-30
    return ((np.abs(radii - radius) + ovality) / radius).max(axis=-1), radius[..., 0]
