"""Ego-motion compensation: the part of the optical flow that the camera's own motion explains."""

import cv2
import numpy as np
from numpy.typing import ArrayLike, NDArray

from liestream.errors import InputError
from liestream.lie import so3
from liestream.messages import Array, Intrinsics
from liestream.vision.ibvs import interaction_matrix
from liestream.vision.projection import normalise, pixels_of

_MIN_DEPTH = 0.2  # metres; without depth, nothing is taken to be nearer
_WINDOW = 10 * np.array([(x, y) for x in (-1, 0, 1) for y in (-1, 0, 1)])  # the pixels that a point's flow mixes
_DEPTH_ERROR = 0.05
_MAX_CORRECTION = 0.5, 0.004  # of the camera's motion, and radians: what wrong mounts and stamps can account for
_STILL = 0.3  # pixels
_INLIER = 0.5  # pixels
_MIN_POINTS, _MAX_POINTS = 12, 300  # points that a fit needs, and uses
_RANSAC_SAMPLES = 48
_CELLS = 10  # along each side of the view


def ego_flow(
    points: ArrayLike,
    moved: ArrayLike,
    *,
    intrinsics: Intrinsics | None = None,
    camera_motion: Array | None = None,
    depth: ArrayLike | None = None,
) -> Array:
    """Of the flow from N x 2 pixels `points` to `moved`, the N x 2 part that a static scene would have shown.

    `camera_motion` is the new camera in the old one's frame, 4x4, and counts only with `intrinsics`. `depth` is in
    metres in the old frame: an image, or a number for each point, with 0 or NaN where there is none. Without a
    `camera_motion`, it is fitted to the flow, so pass all points, also those that stood still.
    """
    before, after = (np.asarray(pixels, dtype=np.float64).reshape(-1, 2) for pixels in (points, moved))
    if before.shape != after.shape or not np.isfinite(before.sum() + after.sum()):
        raise InputError(f"points and moved are the same number of finite pixels; got {len(before)} and {len(after)}")
    if not len(before):
        return np.zeros((0, 2))
    if camera_motion is None or intrinsics is None:
        return _from_fitted_motion(before, after)
    return _from_known_motion(before, after, intrinsics, camera_motion, depth)


def _from_known_motion(
    before: Array, after: Array, intrinsics: Intrinsics, motion: Array, depth: ArrayLike | None
) -> Array:
    """After the camera's motion (R, t), a static point on the ray x at inverse depth rho is seen along R^T (x - rho t).

    Each rho is fitted within its bounds. Reweighted Gauss-Newton steps then correct small errors in (R, t).
    """
    rays = np.column_stack([normalise(before, intrinsics), np.ones(len(before))])
    seen, (least, most) = normalise(after, intrinsics), _inverse_depth_bounds(before, depth)
    rotated, shift = rays @ motion[:3, :3], -motion[:3, 3] @ motion[:3, :3]

    def predict(rotated: Array, shift: Array) -> tuple[Array, Array, NDArray[np.bool_]]:
        """The prediction nearest to each seen point, its rho, and whether that is within its bounds."""
        off, along = seen * rotated[:, 2:] - rotated[:, :2], shift[:2] - seen * shift[2]
        free = np.sum(off * along, axis=1) / (np.sum(along**2, axis=1) + 1e-18)
        rho = np.clip(free, least, most)
        point = rotated + rho[:, None] * shift
        return point[:, :2] / np.maximum(point[:, 2:], 1e-3), rho, rho == free

    expected, rho, free = predict(rotated, shift)
    travel = np.linalg.norm(motion[:3, 3])
    angle = np.linalg.norm(so3.log(motion[:3, :3])) + travel * np.median(rho)
    if len(before) >= _MIN_POINTS and angle > 1e-6:  # an arm at rest needs no correction, whatever moves in view
        allowed = _MAX_CORRECTION[0] * np.array([angle] * 3 + [travel] * 3) + ([_MAX_CORRECTION[1]] * 3 + [0] * 3)
        total, pixel = np.zeros(6), 1 / intrinsics.fx
        for _ in range(4):
            # The step is the scene's twist, which is opposite to the camera's.
            jacobian, error = -interaction_matrix(expected, rho).reshape(-1, 2, 6) * allowed, seen - expected
            along = shift[:2] - seen * shift[2]
            along *= (free / (np.linalg.norm(along, axis=1) + 1e-18))[:, None]
            jacobian -= along[:, :, None] * np.einsum("ni,nij->nj", along, jacobian)[:, None]
            squares = np.sum(error**2, axis=1)
            scale = max(float(np.median(squares)), (0.2 * pixel) ** 2)
            weights = np.repeat(1 / (scale * (1 + squares / scale) ** 2), 2)
            rows = jacobian.reshape(-1, 6)
            step = np.linalg.solve((rows.T * weights) @ rows + 9 * np.eye(6), (rows.T * weights) @ error.ravel())
            total = np.clip(total + step, -1, 1)
            turn = so3.exp(total[:3] * allowed[:3])
            expected, rho, free = predict(rotated @ turn.T, shift + total[3:] * allowed[3:])
    return pixels_of(expected, intrinsics) - before


def _inverse_depth_bounds(pixels: Array, depth: ArrayLike | None) -> tuple[Array, Array]:
    """The bounds of each point's inverse depth. At a depth edge, the flow may be that of either side."""
    if depth is None:
        return np.zeros(len(pixels)), np.full(len(pixels), 1 / _MIN_DEPTH)
    metres = np.asarray(depth)
    if metres.ndim == 2:
        around = np.clip(np.rint(pixels).astype(int)[:, None] + _WINDOW, 0, np.array(metres.shape[::-1]) - 1)
        metres = metres[around[..., 1], around[..., 0]]
    elif metres.shape == (len(pixels),):
        metres = metres[:, None]
    else:
        raise InputError(f"depth is an image, or a number for each of {len(pixels)} points, not {metres.shape}")
    known = metres > 0
    rho = 1 / np.where(known, metres, np.inf).astype(np.float64)
    most = np.where(known.all(axis=1), 0, 1 / _MIN_DEPTH)
    return rho.min(axis=1) * (1 - _DEPTH_ERROR), np.maximum(most, rho.max(axis=1) * (1 + _DEPTH_ERROR))


def _from_fitted_motion(before: Array, after: Array) -> Array:
    """Plane plus parallax (Irani and Anandan, PAMI 1998): a RANSAC homography, and the parallax off that plane."""
    nothing, still = np.zeros_like(before), np.hypot(*(after - before).T) < _STILL
    moving = np.flatnonzero(~still)
    if len(moving) < max(_MIN_POINTS, len(before) // 5):
        return nothing
    some = moving[:: len(moving) // _MAX_POINTS + 1]
    plane, fits = cv2.findHomography(before[some], after[some], cv2.RANSAC, _INLIER, maxIters=60, confidence=0.99)
    if plane is None or fits.mean() < 0.15:
        return nothing
    on_plane = np.asarray(cv2.perspectiveTransform(before[None], plane)[0], dtype=np.float64)
    if _camera_is_still(before, still, np.hypot(*(on_plane - before).T) > 1.5 * _INLIER):
        return nothing
    return on_plane - before + _parallax(on_plane, after, ~still)


def _camera_is_still(pixels: Array, still: NDArray[np.bool_], should_move: NDArray[np.bool_]) -> bool:
    """Whether the camera is still, so that the fitted motion is that of people.

    People may have most of the corners, so cells of the view vote, not points. Still points among moving ones do not
    count, since faint corners seem still when the camera is slow.
    """
    cells = ((pixels - pixels.min(axis=0)) / (np.ptp(pixels, axis=0) + 1e-6) * _CELLS).astype(int) @ (1, _CELLS)
    count, stills, expected = (np.bincount(cells, weights) for weights in (None, still, should_move))
    resting, used = stills > 0.9 * count, np.count_nonzero(count)
    against = resting & (expected > 0.5 * count)
    return bool(
        resting.sum() > 0.55 * used or (against.sum() > 0.1 * used and _spread(pixels, against[cells]).max() > 0.6)
    )


def _spread(pixels: Array, chosen: NDArray[np.bool_]) -> Array:
    """The width and the height of the chosen points, as shares of those of all."""
    ordered = np.sort(pixels[chosen], axis=0)
    stray = len(ordered) // 20
    return np.asarray((ordered[-1 - stray] - ordered[stray]) / (np.ptp(pixels, axis=0) + 1e-9))


def _parallax(on_plane: Array, after: Array, moving: NDArray[np.bool_]) -> Array:
    """The residual flow along lines through one epipole, found by RANSAC. A fit over a small area is rejected."""
    rest = after - on_plane
    lengths = np.hypot(*rest.T)
    off = np.flatnonzero(moving & (lengths > _INLIER))
    if len(off) < max(_MIN_POINTS, moving.sum() // 10):
        return np.zeros_like(rest)
    places = (on_plane - on_plane.mean(axis=0)) / (np.ptp(on_plane) + 1e-9)
    normals = rest[off, ::-1] * (1, -1)
    lines = np.column_stack([normals, -np.sum(normals * places[off], axis=1)])

    def residuals(epipoles: Array) -> tuple[Array, Array]:
        x, y = (epipoles[:, axis, None] - epipoles[:, 2:] * places[off, axis] for axis in (0, 1))
        reach = np.sqrt(x * x + y * y) + 1e-12
        return np.abs(epipoles @ lines.T) / reach, reach

    first, second = np.random.default_rng(0).integers(len(off), size=(2, _RANSAC_SAMPLES))
    guesses = np.cross(lines[first], lines[second])
    miss, reach = residuals(guesses)
    best = np.argmin(np.minimum(miss, _INLIER).sum(axis=1) + len(off) * (first == second))
    agree = miss[best] < _INLIER
    if agree.sum() < _MIN_POINTS:
        return np.zeros_like(rest)
    weighted = lines[agree] / (reach[best, agree, None] + 0.05 * reach[best].mean())
    epipole = np.linalg.eigh(weighted.T @ weighted)[1][:, 0]
    if _spread(on_plane, np.isin(np.arange(len(rest)), off[agree])).max() < 0.5:
        return np.zeros_like(rest)
    along = epipole[:2] - epipole[2] * places
    along /= np.hypot(*along.T)[:, None] + 1e-12
    return np.asarray(along * np.sum(along * rest, axis=1)[:, None])
