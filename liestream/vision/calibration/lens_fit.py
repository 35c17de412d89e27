"""Intrinsic calibration from views of a board, with its uncertainty.

OpenCV minimises the reprojection error (Zhang, A Flexible New Technique for Camera Calibration, TPAMI 2000).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from liestream.errors import InputError
from liestream.messages import Array, Intrinsics
from liestream.vision.calibration.boards import BoardView

FEWEST_VIEWS, MOST_VIEWS = 5, 40
_ALIKE = 0.02  # of the image's size; views nearer than this repeat each other's errors
_LEAST_TILT = 15.0  # degrees between two views
_MOST_UNCERTAINTY = 0.01  # of the focal length
_WORST_ERROR = 0.002  # of the image's diagonal
_LEAST_COVERAGE = 0.3
_GRID = 24
_REGIONS = ("top left", "top", "top right", "left", "centre", "right", "bottom left", "bottom", "bottom right")
_MODELS = ((cv2.CALIB_FIX_K3, 4), (0, 5), (cv2.CALIB_RATIONAL_MODEL, 8))  # flags, and free coefficients
_TILT = "tilt the board by about 30 degrees to the left, right, up and down, close enough to fill a third of the image"


@dataclass(frozen=True)
class LensFit:
    """`error` is the RMS reprojection error, and `uncertainty` the standard deviations of fx, fy, cx, cy, in pixels.

    `used`, `blurred` and `outliers` index the views. `coverage` is the share of the image that the board has been
    seen in, and `uncovered` names the ninths of it where that is under a third.
    """

    intrinsics: Intrinsics
    error: float
    uncertainty: tuple[float, ...]
    coverage: float
    uncovered: tuple[str, ...]
    used: tuple[int, ...]
    blurred: tuple[int, ...]
    outliers: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class _Solution:
    lens: Intrinsics
    free: int
    error: float
    view_errors: Array
    poses: list[tuple[Array, Array]]  # rotation vector and position


def fit_lens(views: Sequence[BoardView], size: tuple[int, int]) -> LensFit:
    """Fits sharp, diverse views in images of this width and height, and refuses them if the lens stays uncertain."""
    sharpness = np.array([view.sharpness for view in views])
    sharp = sharpness >= 0.5 * np.percentile(sharpness, 75)
    chosen = _diverse(views, np.flatnonzero(sharp).tolist(), size)
    outliers: list[int] = []
    while True:
        if len(chosen) < FEWEST_VIEWS:
            raise InputError(
                f"only {len(chosen)} of {len(views)} views of the board are sharp, consistent and unlike each other; "
                f"take at least {FEWEST_VIEWS}, better 20: {_TILT}"
            )
        used = [views[index] for index in chosen]
        best = _solve(used, size, *_MODELS[1])
        worst = int(best.view_errors.argmax())
        if best.view_errors[worst] <= max(3 * float(np.median(best.view_errors)), 0.3):
            break
        outliers.append(chosen.pop(worst))  # one at a time, since a bad view spoils the errors of good ones
    solutions = [_solve(used, size, *_MODELS[0]), best, _solve(used, size, *_MODELS[2])]
    usable = [solution for solution in solutions if not _folds(solution.lens)] or solutions
    best = next(solution for solution in usable if solution.error <= 1.05 * min(other.error for other in usable))
    uncertainty = _uncertainty(used, best)
    coverage, uncovered = _coverage(used, size)
    _check(best, uncertainty, coverage, uncovered)
    blurred = tuple(np.flatnonzero(~sharp).tolist())
    return LensFit(
        best.lens, best.error, uncertainty, coverage, uncovered, tuple(sorted(chosen)), blurred, tuple(sorted(outliers))
    )


def _check(best: _Solution, uncertainty: tuple[float, ...], coverage: float, uncovered: tuple[str, ...]) -> None:
    lens = best.lens
    if best.error > _WORST_ERROR * np.hypot(lens.width, lens.height):
        raise InputError(
            f"no lens fits these views: {best.error:.1f} pixels of error remain. Fix the board to something flat, hold "
            "it still, and lock zoom and focus. Fisheye lenses are not supported"
        )
    normals = np.array([cv2.Rodrigues(turn)[0][:, 2] for turn, _ in best.poses])
    if np.abs(normals @ normals.T).min() > np.cos(np.radians(_LEAST_TILT)):
        raise InputError(f"the board faces the same way in every view, which cannot tell the focal length; {_TILT}")
    if not max(uncertainty) <= _MOST_UNCERTAINTY * lens.fx:
        raise InputError(f"these views leave the focal length or the centre uncertain by more than 1%; {_TILT}")
    if coverage < _LEAST_COVERAGE or _folds(lens):
        raise InputError(
            f"the board covers {coverage:.0%} of the image, which leaves the distortion open; "
            f"add views with it at the image's {', '.join(uncovered) or 'very corners'}"
        )


def _diverse(views: Sequence[BoardView], candidates: list[int], size: tuple[int, int]) -> list[int]:
    """Farthest-point sampling: starts from the sharpest view, and adds the one least like any chosen."""
    descriptors = np.array([_descriptor(views[index], size) for index in candidates])
    chosen = [int(np.argmax([views[index].sharpness for index in candidates]))]
    distance = np.full(len(candidates), np.inf)
    while len(chosen) < MOST_VIEWS:
        distance = np.minimum(distance, np.linalg.norm(descriptors - descriptors[chosen[-1]], axis=1))
        if distance.max() < _ALIKE:
            break
        chosen.append(int(distance.argmax()))
    return [candidates[index] for index in chosen]


def _descriptor(view: BoardView, size: tuple[int, int]) -> Array:
    """Place, size and perspective, whichever corner the detector took for the first."""
    pixels = view.pixels / max(size)
    centre, spread = pixels.mean(axis=0), float(np.linalg.norm(pixels.std(axis=0)))
    to_board, _ = cv2.findHomography(pixels - centre, view.points[:, :2])
    slope = np.zeros(2) if to_board is None else np.asarray(to_board[2, :2] / to_board[2, 2], dtype=np.float64)
    return np.array([*centre, 2 * spread, *(0.5 * slope)])


def _solve(views: Sequence[BoardView], size: tuple[int, int], flags: int, free: int) -> _Solution:
    points = [view.points.astype(np.float32) for view in views]
    pixels = [view.pixels.astype(np.float32) for view in views]
    # OpenCV's own first guess ignores distortion, and can be far off for a wide lens.
    guess = np.array([[max(size), 0, size[0] / 2], [0, max(size), size[1] / 2], [0, 0, 1.0]])
    until = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 60, 1e-9)
    try:
        error, k, distortion, turns, places, _, _, errors = cv2.calibrateCameraExtended(
            points, pixels, size, guess, np.zeros(8), flags=flags | cv2.CALIB_USE_INTRINSIC_GUESS, criteria=until
        )
        (fx, _, cx), (_, fy, cy), _ = k.tolist()
        coefficients = tuple(distortion.ravel()[: max(free, 5)])
        lens = Intrinsics(width=size[0], height=size[1], fx=fx, fy=fy, cx=cx, cy=cy, distortion=coefficients)
    except (cv2.error, InputError):
        raise InputError(f"these views do not determine the lens; {_TILT}") from None
    poses = [(np.asarray(turn, float), np.asarray(place, float)) for turn, place in zip(turns, places, strict=True)]
    return _Solution(lens, free, float(error), np.asarray(errors, float).ravel(), poses)


def _uncertainty(views: Sequence[BoardView], solution: _Solution) -> tuple[float, ...]:
    """sqrt(diag(s^2 inv(J'J))): s^2 is the residual variance, and J the Jacobian with the poses eliminated."""
    lens, blocks = solution.lens, []
    for view, (turn, place) in zip(views, solution.poses, strict=True):
        jacobian = np.asarray(cv2.projectPoints(view.points, turn, place, lens.matrix, np.array(lens.distortion))[1])
        of_pose, of_lens = np.linalg.qr(jacobian[:, :6])[0], jacobian[:, 6 : 10 + solution.free]
        blocks.append(of_lens - of_pose @ (of_pose.T @ of_lens))
    stacked = np.vstack(blocks)
    variance = solution.error**2 * (len(stacked) / 2) / (len(stacked) - 6 * len(views) - stacked.shape[1])
    _, strengths, directions = np.linalg.svd(stacked, full_matrices=False)
    spread = np.linalg.norm(directions[:, :4] / np.maximum(strengths, 1e-12)[:, None], axis=0)
    return tuple((np.sqrt(variance) * spread).tolist())


def _folds(lens: Intrinsics) -> bool:
    """Whether the radial model turns back before the image's corners, whose pixels would then have no ray."""
    k1, k2, _, _, k3, k4, k5, k6 = (*lens.distortion, 0, 0, 0)[:8]
    corner = np.hypot(max(lens.cx, lens.width - lens.cx) / lens.fx, max(lens.cy, lens.height - lens.cy) / lens.fy)
    radius = np.linspace(0, 5 * corner, 1000)
    seen = radius * np.polyval([k3, k2, k1, 1], radius**2) / np.polyval([k6, k5, k4, 1], radius**2)
    rising = np.logical_and.accumulate(np.diff(seen) > 0)
    return not (seen[1:][rising] >= corner).any()


def _coverage(views: Sequence[BoardView], size: tuple[int, int]) -> tuple[float, tuple[str, ...]]:
    seen = np.zeros((_GRID, _GRID), np.uint8)
    for view in views:
        cv2.fillConvexPoly(seen, cv2.convexHull((view.pixels / size * _GRID).astype(np.int32)), (1,))
    ninths = seen.reshape(3, _GRID // 3, 3, _GRID // 3).mean(axis=(1, 3)).ravel()
    return float(seen.mean()), tuple(name for name, share in zip(_REGIONS, ninths, strict=True) if share < 1 / 3)
