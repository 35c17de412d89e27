"""Hand-eye calibration, eye-in-hand or eye-to-hand, with the time offset of the camera's stamps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from liestream.errors import InputError
from liestream.lie import as_floats, se3
from liestream.messages import Array, Sighting
from liestream.vision.calibration import diagnosis
from liestream.vision.calibration.delay import initial_guess
from liestream.vision.calibration.refinement import inliers, refine, residuals_of
from liestream.vision.calibration.views import Corners, Fit, PoseTrack, Views, pose_distances
from liestream.vision.projection import normalise

_MOST_FITTED = 3000  # views; the residuals are of all
_STOP_INTERVAL = 0.4  # s; tip poses further apart than this are stops, and the way between them is unknown
_MOST_DELAY_ERROR = 0.02  # s
_LONGEST_TOOL = 0.6  # m
_ENOUGH_VIEWS = 6


@dataclass(frozen=True, kw_only=True, eq=False)
class HandEye:
    """The result of a hand-eye calibration, in metres, radians and seconds.

    Attributes:
        mount: The camera in the tip frame, or if it is `fixed` in the base frame, 4x4.
        target: The target in the base frame, or with a fixed camera in the tip frame, 4x4.
        latency: How much later than the arm's the camera's stamps are for one instant, or None if that cannot be told.
        views: How many views had a pose of the tip.
        outliers: Those that were left out, as indices into the targets given.
        residual: The RMS distance and angle between the target as seen and as predicted, without the outliers.
        reprojection: The RMS distance in pixels, where there were any.
        uncertainty: The standard errors of the mount's position and rotation, if the views' errors are independent.
        warnings: Texts about what looks wrong, although the calibration succeeded.
    """

    mount: Array
    fixed: bool
    target: Array
    latency: float | None
    views: int
    outliers: tuple[int, ...]
    residual: tuple[float, float]
    reprojection: float | None
    uncertainty: tuple[float, float]
    warnings: tuple[str, ...]


def hand_eye(
    tips: ArrayLike,
    targets: ArrayLike | Sequence[Sighting],
    *,
    fixed: bool = False,
    tip_times: ArrayLike | None = None,
    target_times: ArrayLike | None = None,
) -> HandEye:
    """Finds the mount from N x 4 x 4 poses of the tip in the base frame, and of a target in the camera frame.

    With both times, in seconds, the two are paired by time and the latency is found too; otherwise by row. Sightings in
    place of the target's poses are fitted by their pixels. Raises InputError if the motion cannot determine the mount.
    """
    views, rows = views_of(tips, targets, fixed, tip_times, target_times)
    diagnosis.check_motion(views.track.poses, fixed)
    guess = initial_guess(views)
    known = views[views.covered(guess.fit.delay)]
    diagnosis.check_motion(known.carriers(guess.fit.delay), fixed)
    scale_warning = diagnosis.check_conventions(views, guess, fixed)

    fit, covariance = refine(known.thinned(_MOST_FITTED), guess.fit, free_delay=views.timed)
    timed = views.timed and math.sqrt(covariance[12, 12]) < _MOST_DELAY_ERROR
    if views.timed and not timed:
        fit, covariance = refine(known.thinned(_MOST_FITTED), replace(fit, delay=guess.fit.delay), free_delay=False)
    covered = views.covered(fit.delay)
    return _checked_result(views[covered], rows[covered], fit, covariance, fixed, timed, scale_warning)


def views_of(
    tips: ArrayLike,
    targets: ArrayLike | Sequence[Sighting],
    fixed: bool,
    tip_times: ArrayLike | None,
    target_times: ArrayLike | None,
) -> tuple[Views, Array]:
    """The views, and the index of each among the targets given."""
    corners = None
    if isinstance(targets, Sequence) and (sightings := [one for one in targets if isinstance(one, Sighting)]):
        points = sightings[0].points
        # A user's finder may report other points in each frame, or none. Then the poses are fitted.
        if len(points) >= 4 and all(np.array_equal(one.points, points) for one in sightings):
            rays = np.array([normalise(one.pixels, one.intrinsics) for one in sightings])
            corners = Corners(points, rays, sightings[0].intrinsics.fx)
        targets = [one.pose for one in sightings]
    carriers, seen = _poses(tips, "tips"), _poses(targets, "targets")
    carriers = se3.inverse(carriers) if fixed else carriers
    rows = np.arange(len(seen), dtype=np.float64)
    by_row = Views(PoseTrack(np.arange(len(carriers), dtype=np.float64), carriers), rows, seen, False, corners)
    if tip_times is None or target_times is None:
        if len(carriers) != len(seen):
            raise InputError(
                f"there are {len(carriers)} poses of the tip and {len(seen)} of the target; without times they are "
                "paired by row, so give as many of each, or a column t in both"
            )
        return by_row, rows

    moved, first = np.unique(_times(tip_times, len(carriers)), return_index=True)
    times, kept = np.unique(_times(target_times, len(seen)), return_index=True)
    diagnosis.check_count(min(len(moved), len(times)))
    track = PoseTrack(moved - moved[0], carriers[first])
    if (interval := float(np.median(np.diff(moved)))) <= _STOP_INTERVAL:
        return replace(by_row[kept], track=track, times=times - moved[0], timed=True), rows[kept]
    nearest = np.rint(np.interp(times, moved, np.arange(len(moved))))
    close = np.abs(moved[nearest.astype(int)] - times) < interval / 4
    if len(moved) == len(times) and not close.all():
        nearest, close = np.arange(len(times), dtype=np.float64), np.ones_like(close)
    diagnosis.check_count(int(close.sum()))
    return replace(by_row[kept], track=track, times=nearest)[close], rows[kept][close]


def _checked_result(
    views: Views, rows: Array, fit: Fit, covariance: Array, fixed: bool, timed: bool, scale_warning: str | None
) -> HandEye:
    diagnosis.check_count(len(views))
    carriers, good = views.carriers(fit.delay), inliers(views, fit)
    metres, radians = pose_distances(fit.expected(carriers), views.targets)
    distance = float(np.median(np.linalg.norm(views.targets[:, :3, 3], axis=1)))
    diagnosis.check_agreement(carriers, float(np.median(radians)), float(np.median(metres)), distance)
    diagnosis.check_motion(carriers[good], fixed)
    variances = np.diag(covariance)
    uncertainty = math.sqrt(variances[3:6].sum()), math.sqrt(variances[:3].sum())
    diagnosis.check_certainty(*uncertainty, scale_warning)

    warnings = [scale_warning] if scale_warning else []
    if views.timed and not timed:
        warnings.append("the latency cannot be told, since the arm hardly moved while the target was seen")
    if good.sum() < _ENOUGH_VIEWS:
        warnings.append(f"with {good.sum()} views a bad one goes unnoticed; take ten or more")
    if good.mean() < 0.75:
        warnings.append(
            f"{1 - good.mean():.0%} of the views are outliers; check that camera and target are held firmly"
        )
    if (length := float(np.linalg.norm((fit.anchor if fixed else fit.mount)[:3, 3]))) > _LONGEST_TOOL:
        warnings.append(
            f"the {'target' if fixed else 'camera'} comes out {length:.2f} m from the tip; if it is not, two of "
            "wrist or fixed, the tip's poses and the target's poses are inverted, which fits just as well"
        )
    pixels = None
    if views.corners is not None:
        pixels = _rms(residuals_of(views, fit, carriers)[good]) * math.sqrt(2) * views.corners.focal
    return HandEye(
        mount=fit.mount,
        fixed=fixed,
        target=fit.anchor,
        latency=fit.delay if timed else None,
        views=len(views),
        outliers=tuple(int(row) for row in rows[~good]),
        residual=(_rms(metres[good]), _rms(radians[good])),
        reprojection=pixels,
        uncertainty=uncertainty,
        warnings=tuple(warnings),
    )


def _rms(values: Array) -> float:
    return math.sqrt(np.mean(values**2))


def _poses(given: object, name: str) -> Array:
    poses = as_floats(given, name)  # type: ignore[arg-type]
    if poses.size and (poses.shape[1:] != (4, 4) or not np.abs(poses).max() < 1e9):
        raise InputError(f"{name} must be N x 4 x 4 finite poses in metres; they have the shape {poses.shape}")
    diagnosis.check_count(poses.size // 16)
    return poses


def _times(given: ArrayLike, count: int) -> Array:
    times = as_floats(given, "times")
    if times.shape != (count,) or not np.isfinite(times).all():
        raise InputError(f"give one finite time in seconds for each of the {count} poses, not shape {times.shape}")
    return times
