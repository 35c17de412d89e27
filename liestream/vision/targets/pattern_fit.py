"""Locates a marker precisely by direct image alignment: a blurred model of its pattern is fitted to the pixels.

    minimise  sum over the pixels x near an edge of  rho(I(x) - black(p) - contrast(p) * white(p)),    p = H ray(x)

H is a homography onto the marker's plane, whose unit is a cell, from the centre: u to the right and v down. `white` is
the pattern with blur along each axis and with bloom (white bleeding into black), which would otherwise pass for a
change of distance. `black` and `contrast` are linear in p, and rho is the Geman-McClure loss. Raw pixels are compared
through the lens distortion, so nothing is interpolated. It is a variant of compositional Lucas-Kanade alignment (Baker
and Matthews, Lucas-Kanade 20 Years On, IJCV 2004).
"""

import math
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from liestream.messages import Array, Image, Intrinsics
from liestream.vision import homography
from liestream.vision.images import Singles
from liestream.vision.projection import normalise, pixels_of
from liestream.vision.targets.finder import MeasuredPoints

_WIDEST_CELL = 14.0  # pixels; a larger marker is halved first, which bounds the work
_MARGIN = 0.55  # cells of the white surround that are trusted
_MOST_STEPS = 8
_MOST_ROUNDS = 4
_CONVERGED = 0.03  # pixels; what remains after such a step is far smaller
_SHARPEST = 0.3  # pixels of blur: a pixel's own width gives this much
_CHUNK = 256  # products of this many pixels are too small for BLAS to start its threads, which costs more than it saves
_WARP, _BLUR, _BLOOM, _SKEW, _BLACK, _CONTRAST = slice(0, 8), slice(8, 10), 10, 11, slice(12, 15), slice(15, 18)
_SHIFTS = slice(2, 6, 3)  # of the warp: along u, and along v
_PARAMETERS = 18
_CORNERS = np.array([[-1.0, -1], [1, -1], [1, 1], [-1, 1]])
_ROUNDING = 1 / 12  # the variance of quantising to whole grey levels


@dataclass(frozen=True, eq=False)
class _Band:
    """The pixels near the pattern's edges. Arrays are chunks x rows x pixels, and the padding has no weight."""

    plane: Singles  # u, v and 1, where the pattern was when the band was chosen
    values: Singles
    weights: Singles
    cells_per_pixel: Singles  # along u and along v


def fit_pattern(grey: Image, cells: Image, rough: Array, intrinsics: Intrinsics) -> MeasuredPoints | None:
    """The corners of the pattern `cells`, from 4 x 2 pixels within about half a cell. None if it is not there."""
    square = len(cells) / 2 * _CORNERS
    to_rays = homography.fit(square, normalise(rough, intrinsics))
    model, half_width = _Model(cells), 2
    sides = np.linalg.norm(rough - np.roll(rough, 1, axis=0), axis=1)
    halvings = max(0, math.ceil(math.log2(max(sides.mean(), 1) / len(cells) / _WIDEST_CELL)))
    for _ in range(_MOST_ROUNDS):
        band = _choose_band(grey, cells, to_rays, intrinsics, halvings, half_width)
        if band is None or not model.fit(band):
            return None
        moved = np.abs(homography.apply(model.warp, square) - square).max() / band.cells_per_pixel.mean()
        to_rays = to_rays @ homography.inverse(model.warp)
        needed = 1.5 * float(model.blur.max())
        if model.converged and needed + max(0.0, moved - 1.0) < half_width + 0.5:
            break
        half_width = max(half_width, round(needed + 0.5))
    if band is None or not (model.converged and model.explains(band)):
        return None
    by_warp: Array = (homography.jacobians(to_rays, square) @ _warp_jacobians(square)).reshape(8, 8)
    return MeasuredPoints(homography.apply(to_rays, square), by_warp @ model.warp_covariance(band) @ by_warp.T)


def _choose_band(
    grey: Image, cells: Image, to_rays: Array, intrinsics: Intrinsics, halvings: int, half_width: int
) -> _Band | None:
    count, scale = len(cells), 2**halvings
    lattice = np.indices((count + 1, count + 1), dtype=np.float64)[::-1].reshape(2, -1).T - count / 2
    pixels = pixels_of(homography.apply(to_rays, lattice), intrinsics)
    size = np.array(grey.shape[::-1])
    if not (np.abs(pixels - size / 2) < size).all():
        return None
    left, top = np.maximum(pixels.min(axis=0) - (half_width + 3) * scale, 0).astype(int)
    right, bottom = np.maximum(pixels.max(axis=0) + (half_width + 4) * scale, 0).astype(int)
    patch: cv2.typing.MatLike = grey[top:bottom, left:right]
    if min(patch.shape) < count * scale:
        return None
    for _ in range(halvings):
        patch = cv2.pyrDown(patch)

    nodes = np.rint((pixels - (left, top)) * (16 / scale)).astype(np.int32).reshape(count + 1, count + 1, 2)
    padded = np.ones((count + 2, count + 2), np.uint8)
    padded[1:-1, 1:-1] = cells
    upright = np.stack([nodes[:-1], nodes[1:]], axis=2)[padded[1:-1, 1:] != padded[1:-1, :-1]]
    level = np.stack([nodes[:, :-1], nodes[:, 1:]], axis=2)[padded[1:, 1:-1] != padded[:-1, 1:-1]]
    edges = cv2.polylines(np.zeros(patch.shape, np.uint8), [*upright, *level], False, (1,), shift=4)
    near = cv2.dilate(edges, cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * half_width + 1, 2 * half_width + 1)))
    chosen = np.flatnonzero(near.view(bool))
    rows, columns = np.divmod(chosen, patch.shape[1])

    to_plane = homography.inverse(to_rays)
    x, y = normalise(np.column_stack([columns * scale + left, rows * scale + top]), intrinsics).T
    u, v, w = (a * x + b * y + c for a, b, c in to_plane)
    u, v = u / w, v / w
    inside = np.flatnonzero(np.maximum(np.abs(u), np.abs(v)) < count / 2 + _MARGIN)
    if len(inside) < 2 * count**2:
        return None
    table = np.ones((7, len(u)), np.float32)
    table[0], table[1], table[3] = u, v, patch[rows, columns]
    for row, along, (a, b, _) in ((5, u, to_plane[0]), (6, v, to_plane[1])):
        across, down = (a - along * to_plane[2, 0]) / intrinsics.fx, (b - along * to_plane[2, 1]) / intrinsics.fy
        table[row] = scale * np.sqrt(across**2 + down**2) / np.abs(w)
    table = table.take(np.concatenate([inside, inside[:1].repeat(-len(inside) % _CHUNK)]), axis=1)
    table[4, len(inside) :] = 0
    chunks = table.reshape(7, -1, _CHUNK)
    return _Band(chunks[:3], chunks[3], chunks[4], chunks[5:])


def _warp_jacobians(points: Array) -> Array:
    """How N x 2 points of the plane move with the eight entries of a homography near the identity."""
    return np.array([[[u, v, 1, 0, 0, 0, -u * u, -u * v], [0, 0, 0, u, v, 1, -u * v, -v * v]] for u, v in points])


def _times(matrix: Array | Singles, rows: Singles) -> Singles:
    """A small matrix times a stack of rows, chunk by chunk."""
    product = np.empty((len(matrix), *rows.shape[1:]), np.float32)
    np.matmul(matrix.astype(np.float32), rows.swapaxes(0, 1), out=product.swapaxes(0, 1))
    return product


def _products(left: Singles, right: Singles) -> Array:
    """The sum over all pixels of each row of `left` times each row of `right`."""
    return np.asarray((left.swapaxes(0, 1) @ right.transpose(1, 2, 0)).sum(axis=0, dtype=np.float64))


def _sums(groups: NDArray[np.intp], values: Singles, count: int) -> Array:
    """The sum of the values in each of `count` groups."""
    return np.asarray(np.bincount(groups, values.ravel(), count), dtype=np.float64)


def _implied_variance(gradient: Array, curvature: Array, fitted: int) -> float:
    """The variance of a pixel that would explain the offsets, pull / stiffness, left by `fitted` parameters."""
    present = curvature > 0.05 * curvature.max()
    return float((gradient[present] ** 2 / curvature[present]).sum() / max(present.sum() - fitted, 2))


class _Model:
    """The picture that a pattern gives, and its fit to a band by reweighted Gauss-Newton."""

    def __init__(self, cells: Image) -> None:
        self._cells = cells
        self._lines = (np.arange(len(cells) + 1) - len(cells) / 2).astype(np.float32)[:, None, None]
        # The pattern is a sum of quarter planes, one from each lattice point, and blur acts on each axis alone.
        self._quarters = np.diff(np.diff(np.pad(cells - 1.0, 1), axis=0), axis=1) / 4
        self._light = np.zeros((2, 3))  # black, and white less black: each a plane over u, v and 1
        self._bloom = 0.0
        self.blur = np.full(2, 0.9)  # standard deviations along u and v, in pixels
        self.warp = np.eye(3)  # from the band's plane to the fitted one
        self.converged = False

    def fit(self, band: _Band) -> bool:
        """Fits the model to the band. False if the fit diverges."""
        self.warp, self.converged = np.eye(3), False
        cell = 1 / float(band.cells_per_pixel.mean())
        corners = _warp_jacobians(len(self._cells) / 2 * _CORNERS)
        for _ in range(_MOST_STEPS):
            jacobian, residual = self._linearise(band)
            if not self._light[1, 2] > 4:
                return False
            # The floor keeps a sharp, clean image from counting its own edges as outliers.
            tolerated = max(6 * float(np.median(np.abs(residual[:, ::5]))), 0.1 * float(self._light[1, 2]))
            weighted = jacobian * (band.weights / (1 + (residual / tolerated) ** 2) ** 2)
            normal = _products(weighted, jacobian)
            self._inverse = np.linalg.inv(normal + np.diag(1e-6 * normal.diagonal() + 1e-6))
            step = self._inverse @ _products(weighted, residual[None])[:, 0]
            shift = float(np.abs(corners @ step[_WARP]).max())
            if not shift < 2:
                return False
            self.warp = (np.eye(3) + np.append(step[_WARP], 0).reshape(3, 3)) @ self.warp
            blur = np.clip(self.blur * np.exp(np.clip(step[_BLUR], -0.5, 0.5)), _SHARPEST, 0.8 * cell + _SHARPEST)
            self.converged = shift * cell < _CONVERGED * max(1, blur.max()) and np.abs(blur / self.blur - 1).max() < 0.1
            self.blur = blur
            self._bloom = min(4.0, max(-4.0, self._bloom + min(1.0, max(-1.0, float(step[_BLOOM])))))
            self._light += (step[_BLACK], step[_CONTRAST])
            if self.converged:
                break
        self._jacobian, self._weighted = jacobian, weighted
        self._residual = residual - _times(step[None], jacobian)[0]
        return True

    def explains(self, band: _Band) -> bool:
        """Whether the fitted pattern is what the band shows, in all but a few of its cells."""
        count, contrast = len(self._cells), self._light[1, 2]
        column, row = np.clip(band.plane[:2] + count / 2, 0, count - 1).astype(np.intp)
        cell = np.ravel(row * count + column)
        pixels = _sums(cell, band.weights, count**2)
        errors = _sums(cell, band.weights * self._residual**2, count**2)
        wrong = errors > (0.3 * contrast) ** 2 * pixels
        return bool(wrong.sum() <= count**2 // 32 and errors.sum() < (0.2 * contrast) ** 2 * pixels.sum())

    def warp_covariance(self, band: _Band) -> Array:
        """Scaled by how far the edges stand from their fitted places, since pixels do not err independently.

        A real camera's neighbouring pixels share their noise, and aliasing moves a whole line at once.
        """
        count = len(self._cells)
        place = band.plane[:2] + count / 2
        line = np.clip(np.rint(place), 0, count).astype(np.intp)
        line[1] += count + 1
        edge = (line * count + np.clip(place[::-1], 0, count - 1).astype(np.intp)).ravel()
        gradient, curvature = (
            _sums(edge, self._weighted[_SHIFTS] * factor, 2 * (count + 1) * count).reshape(-1, count)
            for factor in (self._residual, self._jacobian[_SHIFTS])
        )
        lines = zip(gradient.sum(axis=1).reshape(2, -1), curvature.sum(axis=1).reshape(2, -1), strict=True)
        of_lines = (_implied_variance(*axis, fitted=4) for axis in lines)
        variance = max(_implied_variance(gradient, curvature, fitted=9), *of_lines, _ROUNDING)
        return np.asarray(variance * self._inverse[_WARP, _WARP])

    def _edges(self, along: Singles, width: Singles) -> tuple[Singles, Singles, Singles]:
        """For each lattice line: the distance in widths, a blurred step from -1 to 1, and its slope by distance."""
        distance = along - self._lines
        distance /= width
        squared = distance * distance
        step = np.tanh(distance * (0.7979 + 0.0357 * squared))  # the error function, at a tenth of its cost
        return distance, step, (1 - step * step) * (0.7979 + 0.1071 * squared)

    def _linearise(self, band: _Band) -> tuple[Singles, Singles]:
        plane = _times(self.warp, band.plane)
        plane /= plane[2].copy()
        u, v, _ = plane
        width_u, width_v = band.cells_per_pixel * self.blur.astype(np.float32)[:, None, None]
        distance_u, step_u, slope_u = self._edges(u, width_u)
        distance_v, step_v, slope_v = self._edges(v, width_v)
        by_v = _times(self._quarters.T, step_v)
        change_u, change_v = slope_u * by_v, slope_v * _times(self._quarters, step_u)
        linear = np.clip(1 + (step_u * by_v).sum(axis=0), 0, 1)
        gain = math.exp(self._bloom)
        stretch = 1 / (1 + (gain - 1) * linear)
        white = gain * linear * stretch

        jacobian = np.empty((_PARAMETERS, *u.shape), np.float32)
        jacobian[_BLACK], jacobian[_CONTRAST] = plane, plane * white
        if not self._light.any():
            light = jacobian[_BLACK.start :] * band.weights
            normal = _products(light, light) + 1e-6 * np.eye(6)
            self._light[:] = np.linalg.solve(normal, _products(light, band.values[None])).reshape(2, 3)
        black, contrast = _times(self._light, plane)
        response = contrast * gain * stretch * stretch
        along_u, along_v = response * change_u.sum(axis=0) / width_u, response * change_v.sum(axis=0) / width_v
        jacobian[0:3], jacobian[3:6] = plane * along_u, plane * along_v
        jacobian[6:8] = plane[:2] * -(u * along_u + v * along_v)
        jacobian[_BLUR] = -response * (change_u * distance_u).sum(0), -response * (change_v * distance_v).sum(0)
        jacobian[_BLOOM] = contrast * white * (1 - white)
        # Blur that is oblique to the axes shows only at the cells' corners. It is allowed for, and not kept.
        jacobian[_SKEW] = response * (slope_u * _times(self._quarters.T, slope_v)).sum(axis=0)
        return jacobian, band.values - black - contrast * white
