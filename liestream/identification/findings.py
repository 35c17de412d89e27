"""What an identification found, in the terms of `ls.Calibration`, and what else it learnt of the cell."""

import math
from dataclasses import dataclass

import numpy as np

from liestream.identification.fit import NEGLIGIBLE, SIGNIFICANT, Identified
from liestream.identification.observations import Log
from liestream.messages import Array
from liestream.motion.cell.calibration import Calibration
from liestream.vision.calibration.hand_eye import HandEye
from liestream.vision.calibration.refinement import LEAST_PIXELS, OUTLIER, sizes_of
from liestream.vision.calibration.views import pose_distances

_DOUBTFUL_SCALE, _DOUBTFUL_METRES, _DOUBTFUL_RADIANS = 0.05, 0.03, math.radians(5)
_POOR_FIT = 1.0  # pixels
_MANY_OUTLIERS = 0.1


@dataclass(frozen=True, kw_only=True, eq=False)
class Findings:
    """Times are in seconds, and lengths in metres at the target.

    Attributes:
        uncertainty: The standard errors of the calibration's fields. The mount's are six, angular first.
        latency: From the middle of an exposure to the sighting.
        jitter: The standard deviation of a stamp about its exposure.
        missing: The share of the camera's frames that gave no sighting.
        motion: The RMS distance of the target's points from their mean places, in pixels.
        noise, drift: The RMS of what the model misses: the part that changes from frame to frame, and the rest.
        levers: 3 x dof: how far each joint's radian moves the target in the camera frame.
    """

    calibration: Calibration
    uncertainty: dict[str, float | Array]
    hand_eye: HandEye
    joint_names: tuple[str, ...]
    duration: float
    frame_period: float
    latency: float
    jitter: float
    missing: float
    motion: float
    noise: float
    drift: float
    levers: Array
    encoder_noise: Array


def findings_of(found: Identified, log: Log, guess: Array | None, warnings: list[str]) -> Findings:
    """`guess` is the mount that was given, and `warnings` are those of the run."""
    seen, estimate, exposed = found.seen, found.solution.estimate, found.solution.prediction.exposed
    calibration, uncertainty = _values(found)
    errors = found.solution.prediction.errors
    good = (sizes_of(found.solution.errors) < OUTLIER) | (sizes_of(errors) < LEAST_PIXELS)
    misses = _pose_errors(found)[good]
    pixels = math.sqrt(2 * np.square(errors[good]).mean())
    noise = float(np.square(np.diff(misses[:, 3:], axis=0)).sum(axis=1).mean() / 2)
    radians, metres = (math.sqrt(np.square(part).sum(axis=1).mean()) for part in np.hsplit(misses, 2))
    hand_eye = HandEye(
        mount=estimate.mount,
        fixed=seen.fixed,
        target=estimate.anchor,
        latency=calibration.stamp_offset,
        views=len(seen),
        outliers=tuple(int(number) for number in seen.numbers[~good]),
        residual=(metres, radians),
        reprojection=pixels,
        uncertainty=(math.hypot(*found.errors["mount"][3:]), math.hypot(*found.errors["mount"][:3])),
        warnings=(*warnings, *_doubts(calibration, guess, pixels, 1 - float(good.mean()))),
    )
    stamps, period = np.array([sighting.stamp for sighting in log.sightings]) / 1e9, _frame_period(found, log)
    return Findings(
        calibration=calibration,
        uncertainty=uncertainty,
        hand_eye=hand_eye,
        joint_names=seen.robot.joint_names,
        duration=(log.readings[-1].stamp - log.readings[0].stamp) / 1e9,
        frame_period=period,
        latency=max(seen.age + calibration.stamp_offset, 0.0),
        jitter=float(np.std(seen.stamps - exposed)),
        missing=max(1 - (len(stamps) - 1) * period / float(np.ptp(stamps)), 0.0),
        motion=math.sqrt(2 * seen.pixels.var(axis=0).mean()),
        noise=math.sqrt(noise),
        drift=math.sqrt(max(metres**2 - noise, 0)),
        levers=_levers(found),
        encoder_noise=seen.motors.noise,
    )


def _values(found: Identified) -> tuple[Calibration, dict[str, float | Array]]:
    estimate, errors, motors = found.solution.estimate, found.errors, found.seen.motors
    ring, numbers = estimate.number("ring"), ("target_scale", "focal_scale", "stamp_offset", "readout")
    sagging = np.abs(motors.sag) > np.maximum(SIGNIFICANT * motors.sag_error, NEGLIGIBLE["sag"])
    calibration = Calibration(
        mount=estimate.mount,
        fixed=found.seen.fixed,
        **{name: estimate.number(name) for name in numbers},
        delay=motors.delay if motors.delay > NEGLIGIBLE["delay"] else 0.0,
        lag=motors.lag if motors.lag > NEGLIGIBLE["lag"] else 0.0,
        resonance=1 / ring if ring else math.inf,
        damping=estimate.number("damping"),
        backlash=estimate["backlash"],
        sag=np.where(sagging, motors.sag, 0.0),
        zeros=estimate["zeros"],
    )
    uncertainty: dict[str, float | Array] = {name: errors.number(name) for name in numbers}
    uncertainty |= {name: errors[name] for name in ("mount", "backlash", "zeros")}
    uncertainty |= {"delay": motors.delay_error, "lag": motors.lag_error, "sag": motors.sag_error}
    if ring:
        uncertainty |= {"resonance": errors.number("ring") / ring**2, "damping": errors.number("damping")}
    # The fit takes the stamps' mean for exact, but it is a mean of jitter.
    chance = float(np.std(found.seen.stamps - found.solution.prediction.exposed)) / math.sqrt(len(found.seen))
    uncertainty["stamp_offset"] = math.hypot(errors.number("stamp_offset"), chance)
    return calibration, uncertainty


def _pose_errors(found: Identified) -> Array:
    """N x 6: the turn of the target about its origin, and the shift, that would account for each view's errors."""
    seen, estimate = found.seen, found.solution.estimate
    by_anchor = estimate.geometry(seen).linearised(found.solution.prediction.joints)[1][..., 6:12]
    focal = np.array([[seen.intrinsics.fx], [seen.intrinsics.fy]]) * estimate["focal_scale"]
    rows = (by_anchor * focal).reshape(len(seen), -1, 6)
    return np.asarray(np.linalg.pinv(rows) @ found.solution.prediction.errors[..., None])[..., 0]


def _levers(found: Identified) -> Array:
    geometry, start = found.solution.estimate.geometry(found.seen), found.seen.angles[-1]
    moved = geometry.targets(start + 1e-6 * np.vstack([np.zeros_like(start), np.eye(len(start))]))[:, :3, 3]
    return np.asarray((moved[1:] - moved[0]).T / 1e-6)


def _frame_period(found: Identified, log: Log) -> float:
    """The fitted clock's, unless the stamps keep to no clock."""
    clock = found.seen.clock
    return clock.period if np.std(clock.jitter) < clock.period / 5 else log.camera_period


def _doubts(calibration: Calibration, guess: Array | None, pixels: float, outliers: float) -> list[str]:
    doubts = []
    if guess is not None:
        (metres,), (radians,) = pose_distances(guess[None], calibration.mount[None])
        if metres > _DOUBTFUL_METRES or radians > _DOUBTFUL_RADIANS:
            doubts.append(
                f"the mount that was given is {1000 * metres:.0f} mm and {math.degrees(radians):.0f} degrees from "
                "the one found"
            )
    if abs(calibration.target_scale - 1) > _DOUBTFUL_SCALE:
        doubts.append(f"the target is {calibration.target_scale:.3f} times its stated size; measure it")
    if abs(calibration.focal_scale - 1) > _DOUBTFUL_SCALE:
        doubts.append(
            f"the focal length is {calibration.focal_scale:.3f} times the stated one, so the other intrinsics are in "
            "doubt too; run `liestream calibrate camera`"
        )
    if pixels > _POOR_FIT:
        doubts.append(
            f"the model misses by {pixels:.1f} pixels; check the intrinsics, the robot's model, and that camera and "
            "target are held firmly"
        )
    if outliers > _MANY_OUTLIERS:
        doubts.append(f"{outliers:.0%} of the views are outliers; check that nothing moved the target or the camera")
    return doubts
